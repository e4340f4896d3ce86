"""Finding the curves among bias points, whatever their order, and the slopes along them."""

from collections.abc import Sequence
from typing import Any

import numpy as np
from numpy.typing import NDArray
from scipy import sparse

from labauto.circuits.twoport import Real

Indices = NDArray[np.intp]

_SAME_VOLTAGE = 5e-3
_FEWEST_FOR_A_SLOPE = 3


def levels(readings: Real, same: float = _SAME_VOLTAGE) -> Indices:
    """Number the settings at which some readings were taken, from the lowest.

    Readings are of one setting if they differ by less than `same`, and by less than a tenth of the usual step.
    """
    values, place = np.unique(readings, return_inverse=True)
    gaps = np.diff(values)
    if gaps.sum() <= same:
        return np.zeros(len(readings), np.intp)
    # Half of the span lies in gaps that are larger than the usual step, so many tiny gaps do not count.
    rising = np.sort(gaps)
    usual_step = rising[np.searchsorted(np.cumsum(rising), gaps.sum() / 2)]
    is_new = gaps > min(same, usual_step / 10)
    return np.asarray(np.concatenate([[0], np.cumsum(is_new)])[place])


def groups(*keys: NDArray[Any]) -> list[Indices]:
    """The points that agree in all these columns."""
    if not len(keys[0]):
        return []
    place = np.unique(np.column_stack(keys), axis=0, return_inverse=True)[1].ravel()
    order = np.argsort(place, kind="stable")
    return np.split(order, np.flatnonzero(np.diff(place[order])) + 1)


def curves_along(level: Indices, held: Sequence[NDArray[Any]]) -> list[Indices]:
    """The curves on which `level` rises while the `held` columns stay. Of repeats at one level, the first counts."""
    curves = []
    for group in groups(*held):
        first = np.unique(level[group], return_index=True)[1]
        if len(first) >= _FEWEST_FOR_A_SLOPE:
            curves.append(group[first])
    return curves


def slope_matrix(x: Real, curves: Sequence[Indices]) -> Any:
    """The sparse matrix that turns values into their slopes against `x`, as `numpy.gradient` takes them.

    The model's slopes are taken in the same way as the measured ones, so coarse steps favour neither. The row of a
    point that is on no curve is empty.
    """
    rows = [np.empty(0, np.intp)]
    columns = [np.empty(0, np.intp)]
    factors = [np.empty(0)]
    for curve in curves:
        steps = np.diff(x[curve])
        if not np.all(steps):
            continue
        # A point's slope is a mean of the two beside it, in which the shorter step counts for more.
        share_of_next = np.concatenate([[1.0], steps[:-1] / (steps[:-1] + steps[1:]), [0.0]])
        for points, share in ((curve[:-1], share_of_next[:-1]), (curve[1:], 1 - share_of_next[1:])):
            rows += [points, points]
            columns += [curve[1:], curve[:-1]]
            factors += [share / steps, -share / steps]
    places = (np.concatenate(rows), np.concatenate(columns))
    return sparse.csr_array((np.concatenate(factors), places), shape=(len(x), len(x)))


def spread_over(level: Indices, most: int, power: float = 1.0) -> NDArray[np.bool_]:
    """Which points lie on at most so many of the levels. A `power` above one takes more of the lowest."""
    present = np.unique(level)
    if len(present) <= most:
        return np.ones(len(level), bool)
    spare = len(present) - most
    chosen = np.arange(most) + np.round(spare * np.linspace(0, 1, most) ** power).astype(int)
    return np.isin(level, present[chosen])
