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

from .search import Problem, bounded_step, pull_of, robust_weights

DRAWS = 200
_START_OFF_BY = 0.5
_MOST_LEVERAGE = 0.7
_RESIDUALS_OF_A_POINT = 3
"""About so many residuals carry one point's error, as a current is in gm and gds too. Their leverages add."""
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

    Each of `draws` holds changes of the `residuals`, shaped (DRAWS, residuals).
    """
    count = len(x)
    weights = robust_weights(residuals, problem.parts)
    jacobian = jacobian * weights[:, None]
    residuals = residuals * weights
    pull = pull_of(residuals)
    # A residual loses weight as it grows, so it holds the fit less firmly than its weight says.
    firmness = np.sqrt(np.maximum(2 * weights**2 - 1, 0))
    _, singular, vt = np.linalg.svd(jacobian * firmness[:, None], full_matrices=False)
    compliance = vt.T / (singular**2 + pull) @ vt
    inverse = compliance @ jacobian.T
    # What the data do not show is set by the pull towards the start, and so may be off by much of its range.
    unresolved = _START_OFF_BY * pull * compliance
    # The fit has taken this share of each residual away (MacKinnon and White, J. Econometrics 29, 305, 1985).
    leverage = np.minimum(_RESIDUALS_OF_A_POINT * np.sum(jacobian * inverse.T, axis=1), _MOST_LEVERAGE)

    usual = np.empty(len(residuals))
    largest = np.empty(len(residuals))
    for part in problem.parts:
        usual[part] = np.sqrt(np.mean(residuals[part] ** 2))
        largest[part] = np.abs(residuals[part]).max()
    # On a logarithmic scale, the linearised effect of an outlier can be far beyond its real one.
    limited = [np.clip(weights * drawn, -2 * largest, 2 * largest) for drawn in draws]
    moves = [inverse @ (drawn / (1 - leverage)).T / np.sqrt(DRAWS) for drawn in limited]
    moves.append(inverse * usual)
    lost_to_the_fit = points / max(points - count, 1)
    covariances = [lost_to_the_fit * each @ each.T + unresolved @ unresolved.T for each in moves]
    variances = np.max([np.diag(each) for each in covariances], axis=0)

    # A fit that has stopped short of its minimum is off by the way that remains.
    q, r = np.linalg.qr(jacobian)
    minimum = bounded_step(r, q.T @ (residuals - jacobian @ x), pull, problem.lower, problem.upper)
    scale = np.sqrt(np.diag(covariances[0])) + 1e-150
    return Spread(np.sqrt(variances + (minimum - x) ** 2), covariances[0] / np.outer(scale, scale))


def alike_groups(correlations: Real) -> list[list[int]]:
    """The groups of unknowns that the data cannot tell apart: each is closely correlated with another of its group."""
    count, group = connected_components(np.abs(correlations) > _ALIKE, directed=False)
    members = [np.flatnonzero(group == number).tolist() for number in range(count)]
    return [each for each in members if len(each) > 1]
