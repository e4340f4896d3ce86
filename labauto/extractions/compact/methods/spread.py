"""The uncertainty of fitted parameters, when the cost counts each measured value several times and in several ways.

σ²·(JᵀJ)⁻¹ does not hold for such a cost. So errors like those that the fit leaves are drawn at random, and are carried
through the cost and the linearised fit: the wild bootstrap of Wu (Ann. Stat. 14, 1261, 1986). They are drawn in three
ways, and the largest variance counts:

- each point's error gets a sign at random, which is right for noise;
- each curve's errors get one sign, which is right for a model that misses the device;
- each residual is as large as is usual in its part of the cost. That guards a parameter which rests on so few points
  that the fit has taken their errors away.
"""

from collections.abc import Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np
from numpy.typing import NDArray
from scipy.sparse.csgraph import connected_components

from labauto.circuits.twoport import Real

from .search import Problem, bounded_step, pull_of

DRAWS = 200
_START_OFF_BY = 0.5
_ALIKE = 0.99


@dataclass(frozen=True)
class Spread:
    deviations: Real
    """The standard uncertainty of each unknown, in units of its range."""
    correlations: Real


def with_random_signs(errors: Real, group: NDArray[Any], random: np.random.Generator) -> Real:
    """`DRAWS` sets of the errors, in which the points of each group have one sign at random."""
    place = np.unique(group, return_inverse=True)[1]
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

    usual = np.empty(len(residuals))
    largest = np.empty(len(residuals))
    for part in problem.parts:
        usual[part] = np.sqrt(np.mean(residuals[part] ** 2))
        largest[part] = np.abs(residuals[part]).max()
    # On a logarithmic scale, the linearised effect of an outlier can be far beyond its real one.
    moves = [inverse @ np.clip(drawn, -2 * largest, 2 * largest).T / np.sqrt(DRAWS) for drawn in draws]
    moves.append(inverse * usual)
    lost_to_the_fit = points / max(points - count, 1)
    covariances = [lost_to_the_fit * each @ each.T + unresolved @ unresolved.T for each in moves]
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
