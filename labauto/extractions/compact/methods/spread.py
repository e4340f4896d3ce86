"""The uncertainty of fitted parameters, when the cost counts each measured value several times and in several ways.

σ²·(JᵀJ)⁻¹ does not hold for such a cost. So errors like those that the fit leaves are drawn at random, and are carried
through the cost and the linearised fit: the wild bootstrap of Wu (Ann. Stat. 14, 1261, 1986). They are drawn in two
ways, and the larger variance counts: for each point alone, which is right for noise, and for each curve as a whole,
which is right for a model that misses the device.
"""

from collections.abc import Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np
from numpy.typing import NDArray
from scipy.ndimage import median_filter, uniform_filter1d
from scipy.sparse.csgraph import connected_components

from labauto.circuits.twoport import Real

from .search import Problem, bounded_step, pull_of

DRAWS = 200
_NEIGHBOURS = 7
_OUTLIER = 6.0
_START_OFF_BY = 0.5
_ALIKE = 0.99


@dataclass(frozen=True)
class Spread:
    deviations: Real
    """The standard uncertainty of each unknown, in units of its range."""
    correlations: Real


def without_outliers(errors: Real) -> Real:
    """The errors, each cut to a few times the size of its neighbours'. The points run along the first axis."""
    window = (_NEIGHBOURS,) + (1,) * (errors.ndim - 1)
    most = _OUTLIER * median_filter(np.abs(errors), size=window, mode="mirror")
    return np.asarray(np.clip(errors, -most, most))


def noise_like(errors: Real, random: np.random.Generator) -> Real:
    """`DRAWS` sets of independent errors. Each is as large as the rms of the errors around it."""
    variance = uniform_filter1d(errors**2, _NEIGHBOURS, axis=0, mode="mirror")
    return np.asarray(np.sqrt(np.abs(variance)) * random.standard_normal((DRAWS, *errors.shape)))


def misfit_like(errors: Real, curve: NDArray[Any], random: np.random.Generator) -> Real:
    """`DRAWS` sets of the errors themselves, in which each curve has a sign at random."""
    place = np.unique(curve, return_inverse=True)[1]
    signs = random.choice([-1.0, 1.0], (DRAWS, place.max() + 1))[:, place]
    return np.asarray(errors * signs.reshape(signs.shape + (1,) * (errors.ndim - 1)))


def spread_of(problem: Problem, x: Real, jacobian: Real, residuals: Real, draws: Sequence[Real], points: int) -> Spread:
    """The uncertainties at the end `x` of a fit to so many measured `points`.

    Each of `draws` is shaped (DRAWS, residuals). They, the `jacobian` and the `residuals` have their robust weights.
    """
    count = len(x)
    pull = pull_of(residuals)
    u, singular, vt = np.linalg.svd(jacobian, full_matrices=False)
    inverse = vt.T * (singular / (singular**2 + pull)) @ u.T
    # What the data do not show is set by the pull towards the start, and so may be off by much of its range.
    unresolved = _START_OFF_BY * (np.eye(count) - inverse @ jacobian)

    lost_to_the_fit = points / max(points - count, 1)
    covariances = []
    for drawn in draws:
        moves = inverse @ drawn.T
        covariances.append(lost_to_the_fit * moves @ moves.T / len(drawn) + unresolved @ unresolved.T)
    variances = np.max([np.diag(each) for each in covariances], axis=0)

    # A fit that has stopped short of its minimum is off by the way that remains.
    seen_from_start = u.T @ (residuals - jacobian @ x)
    minimum = bounded_step(singular[:, None] * vt, seen_from_start, pull, problem.lower, problem.upper)
    scale = np.sqrt(np.diag(covariances[0])) + 1e-150
    return Spread(np.sqrt(variances + (minimum - x) ** 2), covariances[0] / np.outer(scale, scale))


def alike_groups(correlations: Real) -> list[list[int]]:
    """The groups of unknowns that the data cannot tell apart: each is closely correlated with another of its group."""
    count, group = connected_components(np.abs(correlations) > _ALIKE, directed=False)
    members = [np.flatnonzero(group == number).tolist() for number in range(count)]
    return [each for each in members if len(each) > 1]
