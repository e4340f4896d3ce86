"""Robust, bounded least squares for residuals that are dear, and that sometimes cannot be had at all.

It is the iteration of Levenberg and Marquardt (J. SIAM 11, 431, 1963), with four changes:

- The slopes cost a simulation for each unknown, and a trial only one. So two dampings are tried at once, and each step
  is corrected with the old slopes. That follows the curved valleys of a model with many parameters.
- The damping is the same for all unknowns, in units of their ranges. One that the data hardly show moves little.
- Before each step the residuals get Cauchy's weights anew, so that outliers count for little (Holland and Welsch,
  Commun. Stat. A6, 813, 1977).
- Each unknown is pulled weakly towards its start, by a `pull` that shrinks with what the fit leaves. Without it, a
  parameter runs to an absurd value for a gain that means nothing.
"""

from collections.abc import Callable, Sequence
from dataclasses import dataclass
from math import inf

import numpy as np
from scipy.optimize import lsq_linear

from labauto.circuits.twoport import Real
from labauto.fitting.uncertainty import noise_and_misfit

_NUDGE = 2e-5
_CORRECTIONS = 2
_DAMPING_RATIO = 6.0
_MOST_TRIES = 6
_OUTLIER = 5.0
"""A residual has half its weight at so many times the size that a tenth of its part exceed."""
_SCANNED = 9
_PULL_OF_MISFIT = 0.02
"""An unknown moves over its whole range only to gain at least this share of the misfit."""


@dataclass(frozen=True)
class Problem:
    """The unknowns are scaled, so that each is 0 at its start, and 1 is about its whole range."""

    residuals: Callable[[Sequence[Real]], list[Real | None]]
    """Takes several sets of the unknowns at once. It gives None for a set that cannot be simulated."""
    lower: Real
    upper: Real
    parts: Sequence[slice]
    """The stretches of the residuals that are alike in size."""


def robust_weights(residuals: Real, parts: Sequence[slice]) -> Real:
    """The factor on each residual: the root of Cauchy's weight."""
    weights = np.ones(len(residuals))
    for part in parts:
        usual = np.quantile(np.abs(residuals[part]), 0.9)
        if usual > 0:
            weights[part] = 1 / np.hypot(1, residuals[part] / (_OUTLIER * usual))
    return weights


def pull_of(residuals: Real) -> float:
    """The factor on each unknown's square in the cost. For noise alone it says only that each is within its range."""
    noise, misfit = noise_and_misfit(residuals, len(residuals))
    return float(noise / len(residuals) + _PULL_OF_MISFIT * misfit) + 1e-20


def slopes(problem: Problem, x: Real, residuals: Real, nudge: float = _NUDGE) -> Real:
    """The Jacobian by differences. Where a bound or a failed simulation bars one side, it takes the other."""
    jacobian = np.zeros((len(residuals), len(x)))
    missing = list(range(len(x)))
    for step in (nudge, -nudge):
        free = [i for i in missing if problem.lower[i] <= x[i] + step <= problem.upper[i]]
        nudged = problem.residuals([x + step * np.eye(len(x))[i] for i in free])
        for i, found in zip(free, nudged, strict=True):
            if found is not None:
                jacobian[:, i] = (found - residuals) / step
                missing.remove(i)
    return jacobian


def minimise(
    problem: Problem, x: Real, residuals: Real, tolerance: float, iterations: int, tell: Callable[[float], None]
) -> tuple[Real, bool]:
    """Improve `x`, whose `residuals` are given, until two steps in a row gain less than the share `tolerance`.

    Returns the best unknowns, and whether that happened. `tell` gets the cost after each step.
    """
    damping = 10.0
    small_gains = 0
    for _ in range(iterations):
        model = _Linearised(problem, x, residuals)
        for _ in range(_MOST_TRIES):
            best = model.best_trial([damping, damping / _DAMPING_RATIO])
            if best.cost < model.cost:
                break
            damping *= _DAMPING_RATIO**2
        else:
            return x, True
        x = best.x
        residuals = best.residuals
        damping = max(best.damping / 2, 1e-7)
        tell(float(residuals @ residuals))
        small_gains = small_gains + 1 if best.cost > (1 - tolerance) * model.cost else 0
        if small_gains == 2:
            return x, True
    return x, False


@dataclass(frozen=True)
class _Trial:
    x: Real
    residuals: Real
    cost: float
    damping: float


class _Linearised:
    """The slopes, the weights and the pull at one place, from which steps are tried."""

    def __init__(self, problem: Problem, x: Real, residuals: Real) -> None:
        self._problem = problem
        self._x = x
        self._residuals = residuals
        self._weights = robust_weights(residuals, problem.parts)
        self._root_of_pull = np.sqrt(pull_of(self._weights * residuals))
        jacobian = slopes(problem, x, residuals) * self._weights[:, None]
        self._q, self._r = np.linalg.qr(np.vstack([jacobian, self._root_of_pull * np.eye(len(x))]))
        self.cost = self._trial(x, residuals, 0.0).cost

    def best_trial(self, dampings: Sequence[float]) -> _Trial:
        """The best of each damping's step and its corrections. A damping counts in units of the present cost."""
        best = _Trial(self._x, self._residuals, inf, dampings[0])
        trials = [self._trial(self._x, self._residuals, damping) for damping in dampings]
        for _ in range(1 + _CORRECTIONS):
            places = [self._corrected(trial) for trial in trials]
            outcomes = zip(trials, places, self._problem.residuals(places), strict=True)
            trials = [self._trial(x, found, old.damping) for old, x, found in outcomes if found is not None]
            best = min([best, *trials], key=lambda trial: trial.cost)
        return best

    def _corrected(self, trial: _Trial) -> Real:
        """Where the step ends if the residuals change with the old slopes from those of the trial."""
        lower = self._problem.lower
        upper = self._problem.upper
        seen_from_x = self._q.T @ self._terms(trial.x, trial.residuals) - self._r @ (trial.x - self._x)
        step = bounded_step(self._r, seen_from_x, trial.damping * self.cost + 1e-20, lower - self._x, upper - self._x)
        return np.asarray(np.clip(self._x + step, lower, upper))

    def _trial(self, x: Real, residuals: Real, damping: float) -> _Trial:
        terms = self._terms(x, residuals)
        return _Trial(x, residuals, float(terms @ terms), damping)

    def _terms(self, x: Real, residuals: Real) -> Real:
        return np.concatenate([self._weights * residuals, self._root_of_pull * x])


def bounded_step(jacobian: Real, residuals: Real, damping: float, down: Real, up: Real) -> Real:
    """The step between `down` and `up` that makes |residuals + jacobian·step|² + damping·|step|² least."""
    count = jacobian.shape[1]
    matrix = np.vstack([jacobian / np.sqrt(damping), np.eye(count)])
    wanted = np.concatenate([-residuals / np.sqrt(damping), np.zeros(count)])
    return np.asarray(lsq_linear(matrix, wanted, bounds=(down, up), method="bvls").x)


def scan(problem: Problem, x: Real, residuals: Real) -> tuple[Real, Real]:
    """Try each unknown over its range, and move the one that gains most. Go on while that gains a fifth.

    This brings a start that is far off, such as a threshold of the wrong sign, to where slopes can lead on.
    """
    for _ in range(len(x) + 1):
        places = []
        for i in range(len(x)):
            low = problem.lower[i] if np.isfinite(problem.lower[i]) else x[i] - 1
            high = problem.upper[i] if np.isfinite(problem.upper[i]) else x[i] + 1
            # The ends are passed over, since a part of a model is often switched off there, and has no slope.
            for value in np.linspace(max(low, x[i] - 1), min(high, x[i] + 1), 2 * _SCANNED + 1)[1:-1]:
                places.append(np.where(np.arange(len(x)) == i, value, x))
        cost = 0.8 * float(residuals @ residuals)
        best = None
        for place, found in zip(places, problem.residuals(places), strict=True):
            if found is not None and found @ found < cost:
                cost = float(found @ found)
                best = (place, found)
        if best is None:
            break
        x, residuals = best
    return x, residuals
