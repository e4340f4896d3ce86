"""Choosing a part of a sweep, and the straight line through it."""

import numpy as np

from labauto.circuits.twoport import Real

FEWEST_FREQUENCIES = 4


def band(frequency: Real, low: float, high: float) -> slice:
    """The frequencies between two fractions of the highest one, widened where that leaves too few."""
    start = int(np.searchsorted(frequency, low * frequency[-1]))
    stop = int(np.searchsorted(frequency, high * frequency[-1], side="right"))
    start = max(min(start, len(frequency) - FEWEST_FREQUENCIES), 0)
    return slice(start, max(stop, start + FEWEST_FREQUENCIES))


def slope(x: Real, y: Real) -> float:
    dx = x - x.mean()
    return float(dx @ (y - y.mean()) / (dx @ dx))
