"""Fitting the unknowns that trade with others along a narrow, curved valley, where a joint fit can only creep.

An access line trades so with the pads and the leads. Without cold points, so do the resistances with the core. Here
those unknowns take a Gauss–Newton step by themselves, and then all the others are fitted to them again.
"""

from collections.abc import Sequence
from dataclasses import replace

import numpy as np
from scipy.optimize import lsq_linear

from labauto.circuits import fet
from labauto.circuits.twoport import Real

from .fitting import COARSE, FINE, Fit, fit
from .problem import Problem
from .spread import profile

_MOST_STEPS = 10


def has_valleys(problem: Problem) -> bool:
    return bool(_in_valleys(problem))


def fit_along_valleys(problem: Problem) -> Fit:
    """Fit a problem that may have such unknowns. It is close to its minimum afterwards, but not yet on it."""
    names = _in_valleys(problem)
    best = fit(problem.holding({name: problem.shared[name] for name in names}), COARSE, iterations=30)
    for _ in range(_MOST_STEPS * bool(names)):
        better = _one_step(best, replace(best.problem, ranges=problem.ranges), names)
        if better is None:
            break
        best = better
    return replace(best, problem=replace(best.problem, ranges=problem.ranges))


def best_step(problem: Problem, names: Sequence[str], hessian: Real, gradient: Real) -> tuple[dict[str, float], float]:
    """Return the Gauss–Newton step of some unknowns within their bounds, and the fall in cost that it promises."""
    ranges = [problem.ranges[name] for name in names]
    scale, lower, upper = np.transpose([(each.scale, each.lower, each.upper) for each in ranges])
    now = np.array([problem.shared[name] for name in names])
    values, vectors = np.linalg.eigh(hessian)
    root = np.sqrt(np.maximum(values, 1e-10 * values.max()) + 1e-30)
    target = -(vectors.T @ gradient) / root
    found = lsq_linear(root[:, None] * vectors.T, target, ((lower - now) / scale, (upper - now) / scale), "bvls")
    step = np.clip(found.x * scale, lower - now, upper - now)
    return dict(zip(names, step.tolist(), strict=True)), float(target @ target - 2 * found.cost)


def _in_valleys(problem: Problem) -> list[str]:
    names = [name for name in problem.shared if name in fet.EXTRAS]
    if not problem.datasets.keys() & {"pinched", "opened"}:
        names += ["Rg", "Rd", "Rs"]
    return [name for name in names if problem.is_free(name)]


def _one_step(now: Fit, problem: Problem, names: Sequence[str]) -> Fit | None:
    """Return a better fit, unless no step promises or gives one."""
    step, gain = best_step(problem, names, *profile(problem, names))
    if gain < 0.3 * now.chance:
        return None
    tolerance = max(0.03 * gain / (now.cost + now.count), FINE)
    for share in (1.0, 0.3):
        moved = {name: problem.shared[name] + share * change for name, change in step.items()}
        trial = fit(problem.holding(moved), tolerance, iterations=10)
        if trial.cost < now.cost:
            return trial
    return None
