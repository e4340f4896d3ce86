"""Bounded Levenberg–Marquardt for many bias points that share some unknowns and each own the rest.

The normal equations of such a problem are an arrowhead of small blocks. Eliminating each point's own block first
makes the cost grow with the number of points, where a general solver's grows with its cube.
"""

from collections.abc import Callable, Collection, Iterator, Mapping, Sequence
from dataclasses import dataclass, field
from typing import Any

import numpy as np

from labauto.circuits.twoport import Real

Values = dict[str, Any]
"""Unknowns by name: floats where shared, and columns shaped (points, 1) where each point has its own."""

_DIFFERENCE_STEP = 1e-7
_BATCH = 24_000
"""Several unknowns are nudged in one call, while that gives no more residuals than this and so stays in the cache."""
_PARTS = 8
"""Into how many parts a point's residuals are cut, to see whether an unknown is the same in each."""


@dataclass(frozen=True)
class Range:
    """An unknown's typical size and its bounds."""

    scale: float
    lower: float = 0.0
    upper: float = np.inf

    def is_bound(self, value: Any) -> Any:
        return (value == self.lower) | (value == self.upper)

    def clip(self, value: Any) -> Any:
        """The nearest value in range. One that misses a bound by rounding alone is put exactly on it."""
        near = 1e-12 * self.scale
        return np.where(value < self.lower + near, self.lower, np.where(value > self.upper - near, self.upper, value))[
            ()
        ]


@dataclass(frozen=True)
class Group:
    """Points with one model. `residuals` takes the shared and own values, and returns (points, residuals).

    If some of the values have a further axis in front, shaped (trials, points, 1), then so has the result.
    """

    residuals: Callable[[Values], Real]
    own: Values = field(default_factory=dict)
    ignores: Collection[str] = ()
    """The shared unknowns that do not reach it."""


@dataclass(frozen=True)
class _Normal:
    """One group's normal equations for each point, in scaled unknowns: the shared ones first, then its own."""

    hessian: Real
    gradient: Real

    @classmethod
    def of(cls, jacobian: Real, residuals: Real) -> "_Normal":
        return cls(jacobian @ jacobian.mT, (jacobian @ residuals[..., None])[..., 0])


class Solver:
    """Holds the present estimate in `shared` and `own`; `minimise` improves it."""

    def __init__(self, shared: Values, groups: Sequence[Group], ranges: Mapping[str, Range]) -> None:
        self._groups, self._ranges = groups, ranges
        self.shared = self._moved(shared, np.zeros(len(shared)))
        self.own = [self._moved(group.own, np.zeros(len(group.own))) for group in groups]
        self.cost = self._cost(self.shared, self.own)

    def minimise(self, tolerance: float, iterations: int = 200) -> bool:
        """Iterate until a step gains less than `tolerance` of the cost. False if that never happens."""
        damping = 1e-6
        for _ in range(iterations):
            normals = [_Normal.of(*linear) for linear in self._linearise()]
            while True:
                shared, own = self._step(normals, damping)
                if (trial := self._cost(shared, own)) < self.cost:
                    break
                damping *= 8
                if damping > 1e6:
                    return bool(np.isfinite(self.cost))
            gain, self.cost, self.shared, self.own = 1 - trial / self.cost, trial, shared, own
            if gain < tolerance and damping < 1:
                return True
            damping = max(damping / 10, 1e-13)
        return False

    def uncertainties(self, shared_variance: float, own_variances: Sequence[Real]) -> tuple[Values, list[Values]]:
        """Standard uncertainties, given the variance of a residual: for the shared unknowns, and for each point."""
        n, normals = len(self.shared), [_Normal.of(*linear) for linear in self._linearise()]
        inverses = [_inverse(normal.hessian[:, n:, n:]) for normal in normals]
        couplings = [inv @ normal.hessian[:, n:, :n] for inv, normal in zip(inverses, normals, strict=True)]
        reduced = np.zeros((n, n))
        for normal, coupling in zip(normals, couplings, strict=True):
            reduced += (normal.hessian[:, :n, :n] - normal.hessian[:, :n, n:] @ coupling).sum(axis=0)
        covariance = _inverse(reduced) * shared_variance
        own = []
        for values, inv, coupling, variance in zip(self.own, inverses, couplings, own_variances, strict=True):
            inherited = np.einsum("pij,jk,pik->pi", coupling, covariance, coupling)
            own.append(self._unscaled(values, np.sqrt(np.einsum("pii->pi", inv) * variance[:, None] + inherited)))
        return self._unscaled(self.shared, np.sqrt(np.diag(covariance))), own

    def scatter(self) -> tuple[Values, list[Values]]:
        """The rms by which each unknown would move, were it alone fitted anew to each part of the residuals.

        A part counts by how well it shows the unknown. A group with too few residuals to be cut does not count.
        """
        n, own = len(self.shared), []
        shared = np.zeros((2, n, _PARTS))
        for values, (jacobian, residuals) in zip(self.own, self._linearise(), strict=True):
            sums = np.zeros((2, *jacobian.shape[:2], _PARTS))
            if (count := residuals.shape[1]) >= 8 * _PARTS:
                cuts = 8 * (np.arange(_PARTS) * count // (8 * _PARTS))
                sums[0] = np.add.reduceat(jacobian * residuals[:, None], cuts, axis=2)
                sums[1] = np.add.reduceat(jacobian**2, cuts, axis=2)
            shared += sums[:, :, :n].sum(axis=1)
            own.append(self._unscaled(values, _scatter(*sums[:, :, n:])))
        return self._unscaled(self.shared, _scatter(*shared)), own

    def _cost(self, shared: Values, own: Sequence[Values]) -> float:
        pairs = zip(self._groups, own, strict=True)
        return float(sum(np.sum(group.residuals(shared | values) ** 2) for group, values in pairs))

    def _linearise(self) -> Iterator[tuple[Real, Real]]:
        """Each group's Jacobian in scaled unknowns, shaped (points, unknowns, residuals), and its residuals."""
        for group, own in zip(self._groups, self.own, strict=True):
            values = self.shared | own
            residuals = group.residuals(values)
            jacobian = np.zeros((len(residuals), len(values), residuals.shape[1]))
            names, size = list(values), max(_BATCH // max(residuals.size, 1), 1)
            for kind in ([name for name in self.shared if name not in group.ignores], list(own)):
                for batch in (kind[i : i + size] for i in range(0, len(kind), size)):
                    steps = _DIFFERENCE_STEP * np.eye(len(batch))[..., None, None]
                    nudged = {n: values[n] + step * self._ranges[n].scale for n, step in zip(batch, steps, strict=True)}
                    slopes = (group.residuals(values | nudged) - residuals) / _DIFFERENCE_STEP
                    jacobian[:, [names.index(name) for name in batch]] = np.moveaxis(slopes, 0, 1)
            yield jacobian, residuals

    def _step(self, normals: Sequence[_Normal], damping: float) -> tuple[Values, list[Values]]:
        """A damped Gauss–Newton step. An unknown that would cross a bound stops on it, and the rest are solved anew."""
        n = len(self.shared)
        room = [self._room(self.shared | own, len(eq.gradient)) for own, eq in zip(self.own, normals, strict=True)]
        descent = -sum((normal.gradient[:, :n].sum(axis=0) for normal in normals), np.zeros(n))
        held, steps = [], []
        for normal, (down, up) in zip(normals, room, strict=True):
            pull = np.hstack([np.broadcast_to(descent, (len(down), n)), -normal.gradient[:, n:]])
            held.append(((down == 0) & (pull < 0)) | ((up == 0) & (pull > 0)))
            steps.append(np.zeros_like(pull))
        for _ in range(4):
            free = _solve_arrowhead(normals, n, damping, held, steps)
            steps = [np.clip(step, down, up) for step, (down, up) in zip(free, room, strict=True)]
            crossed = [step != wanted for step, wanted in zip(steps, free, strict=True)]
            if not any(mask.any() for mask in crossed):
                break
            held = [was | now for was, now in zip(held, crossed, strict=True)]
        own = [self._moved(values, step[:, n:]) for values, step in zip(self.own, steps, strict=True)]
        return self._moved(self.shared, steps[0][0, :n]), own

    def _room(self, values: Values, points: int) -> tuple[Real, Real]:
        """How far each unknown may move down and up, scaled and shaped (points, unknowns)."""
        x = np.hstack([np.empty((points, 0)), *(np.broadcast_to(value, (points, 1)) for value in values.values())])
        limits = [(r.scale, r.lower, r.upper) for r in map(self._ranges.__getitem__, values)]
        scale, lower, upper = np.reshape(limits, (-1, 3)).T
        return (lower - x) / scale, (upper - x) / scale

    def _moved(self, values: Values, step: Real) -> Values:
        changes = self._unscaled(values, step)
        return {name: self._ranges[name].clip(value + changes[name]) for name, value in values.items()}

    def _unscaled(self, names: Values, scaled: Real) -> Values:
        columns = scaled if scaled.ndim == 1 else scaled.T[..., None]
        return {name: column * self._ranges[name].scale for name, column in zip(names, columns, strict=True)}


def _solve_arrowhead(
    normals: Sequence[_Normal], n: int, damping: float, held: Sequence[Any], steps: Sequence[Real]
) -> list[Real]:
    """The step of all unknowns, of which the first `n` are shared, where those that are `held` keep their `steps`."""
    reduced, right, eliminated = np.zeros((n, n)), np.zeros(n), []
    for normal, mask, step in zip(normals, held, steps, strict=True):
        free = ~mask
        b = -(normal.gradient + (normal.hessian @ (step * mask)[..., None])[..., 0]) * free
        h = normal.hessian * free[:, :, None] * free[:, None, :]
        diagonal = np.einsum("pii->pi", h)
        floor = 1e-9 * diagonal.max(axis=1, keepdims=True, initial=0) + 1e-100  # an unknown without effect stays put
        diagonal += damping * (diagonal + floor) + mask
        own = np.linalg.solve(h[:, n:, n:], np.concatenate([h[:, n:, :n], b[:, n:, None]], axis=2))
        reduced += (h[:, :n, :n] - h[:, :n, n:] @ own[..., :n]).sum(axis=0)
        right += (b[:, :n] - (h[:, :n, n:] @ own[..., n:])[..., 0]).sum(axis=0)
        eliminated.append(own)
    shared = np.linalg.solve(reduced, right)
    free_steps = (
        np.hstack([np.tile(shared, (len(own), 1)), own[..., n] - own[..., :n] @ shared]) for own in eliminated
    )
    return [np.where(mask, step, free) for mask, step, free in zip(held, steps, free_steps, strict=True)]


def _scatter(gradient: Real, curvature: Real) -> Real:
    curvature = curvature + 1e-300
    total = curvature.sum(axis=-1)
    mean_square = (gradient**2 / curvature).sum(axis=-1) / total
    return np.asarray(np.sqrt(np.maximum(mean_square - (gradient.sum(axis=-1) / total) ** 2, 0)))


def _inverse(hessian: Real) -> Real:
    """The inverse of symmetric matrices. What the data cannot determine comes out huge, and not as an error."""
    size = np.sqrt(np.maximum(np.einsum("...ii->...i", hessian), 1e-12))
    norm = size[..., :, None] * size[..., None, :]
    values, vectors = np.linalg.eigh(hessian / norm)
    return np.asarray((vectors / np.maximum(values, 1e-14)[..., None, :]) @ vectors.mT / norm)
