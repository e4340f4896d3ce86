"""Slopes of measured curves, which noise would spoil if they were plain differences. Voltages rise throughout."""

from dataclasses import dataclass

import numpy as np
from numpy.typing import NDArray

from labauto.circuits.twoport import Real

_WANTED = 0.005
"""The window of the fit grows until the noise of a slope is this share of the steepest."""
_MOST_POINTS = 400
_ABOVE_FLOOR = 30


@dataclass(frozen=True, eq=False)
class Slopes:
    """A smoothed curve, with its slope and the noise of that slope."""

    x: Real
    y: Real
    slope: Real
    noise: Real

    @property
    def peak(self) -> int:
        """Where it is steepest. The ends, whose slopes are the least sure, do not win by their noise."""
        return int(np.argmax(self.slope - 2 * self.noise))


def slopes(x: Real, y: Real) -> Slopes:
    """Smooth a curve and find its slope, by a cubic through each point's neighbours.

    It takes five points on a clean curve, and as many as are needed on a noisy one.
    """
    if len(x) > _MOST_POINTS:
        x = _thinned(x)
        y = _thinned(y)
    scatter = _scatter(x, y)
    half = 2
    while True:
        size = min(2 * half + 1, len(x))
        first = np.clip(np.arange(len(x)) - half, 0, len(x) - size)
        windows = first[:, None] + np.arange(size)
        to_value, to_slope = _weights(x[windows] - x[:, None])
        smooth = (to_value * y[windows]).sum(axis=1)
        slope = (to_slope * y[windows]).sum(axis=1)
        found = Slopes(x, smooth, slope, scatter * np.linalg.norm(to_slope, axis=1))
        if np.median(found.noise) <= _WANTED * found.slope[found.peak] or half >= len(x) // 6:
            return _without_overshoot(found, y, windows)
        half += max(1, half // 3)


def _thinned(values: Real) -> Real:
    return np.array([part.mean() for part in np.array_split(values, _MOST_POINTS)])


def _without_overshoot(found: Slopes, y: Real, windows: NDArray[np.intp]) -> Slopes:
    """Beside a sharp knee a cubic is steeper than the curve is anywhere. There, the steepest chord counts.

    A true peak can lie above its chords, but only by a part of what they fall off by on both of its sides.
    """
    if windows.shape[1] < 5:
        return found
    chords = np.diff(y[windows], axis=1) / np.diff(found.x[windows], axis=1)
    steepest = chords.max(axis=1)
    fall = steepest - np.maximum(chords[:, 0], chords[:, -1])
    is_centred = windows[:, windows.shape[1] // 2] == np.arange(len(y))
    overshoots = is_centred & (found.slope > steepest + fall / 2)
    return Slopes(found.x, np.where(overshoots, y, found.y), np.where(overshoots, steepest, found.slope), found.noise)


def spikes(x: Real, y: Real) -> NDArray[np.bool_]:
    """Single readings far off the curve, as a change of range or a probe's bounce gives. A knee is not one.

    It stands out from the noise, and without it its neighbours lie on a smooth curve.
    """
    kept = np.ones(len(x), dtype=bool)
    least = max(6 * _scatter(x, y), 0.002 * np.ptp(y))
    cleared: set[int] = set()
    while kept.sum() >= max(9, 0.9 * len(x)):
        inner = np.flatnonzero(kept)[2:-2]
        misses = np.abs(_misses(x[kept], y[kept]))
        suspects = [(miss, i) for miss, i in zip(misses, inner, strict=True) if miss > least and i not in cleared]
        if not suspects:
            break
        miss, i = max(suspects)
        kept[i] = False
        near = np.abs(np.flatnonzero(kept)[2:-2] - i) <= 2
        if np.abs(_misses(x[kept], y[kept]))[near].max(initial=0) > max(miss / 6, least / 2):
            kept[i] = True
            cleared.add(i)
    return ~kept


def exponential_part(x: Real, y: Real) -> tuple[Real, Real]:
    """The last points over which a current rises steadily, as far down as it stands well clear of the noise."""
    start = len(y) - 1
    while start > 0 and 0 < y[start - 1] < y[start] * 1.05:
        start -= 1
    floor = np.abs(y[max(start - 3, 0) : start + 1]).mean() if start else 0.0
    clear = np.flatnonzero(y[start:] > _ABOVE_FLOOR * floor) + start
    return x[clear], y[clear]


def steepest_decade(x: Real, y: Real) -> tuple[float, int, int] | None:
    """The fewest volts for a decade of a positive current, and the first and last point that they are fitted to."""
    decades = np.log10(y)
    found = []
    for i, j in enumerate(np.searchsorted(np.maximum.accumulate(decades), decades + 1)):
        if not i < j < len(x):
            continue
        rise = np.polyfit(x[i : j + 1] - x[i], decades[i : j + 1], 1)[0]
        if rise > 0:
            found.append((float(1 / rise), i, int(j)))
    return min(found, default=None)


def _weights(offsets: Real) -> tuple[Real, Real]:
    """What each neighbour adds to the value and to the slope of their cubic, at an offset of zero."""
    scale = np.abs(offsets).max(axis=1, keepdims=True)
    inverse = np.linalg.pinv((offsets / scale)[..., None] ** np.arange(min(4, offsets.shape[1])))
    return inverse[:, 0], inverse[:, 1] / scale


def _misses(x: Real, y: Real) -> Real:
    """How far each inner point lies off the cubic through its four neighbours, scaled to be as large as the noise."""
    index = np.arange(2, len(x) - 2)[:, None] + np.array([-2, -1, 1, 2])
    value, _ = _weights(x[index] - x[2:-2, None])
    return np.asarray((y[2:-2] - (value * y[index]).sum(1)) / np.sqrt(1 + (value**2).sum(1)))


def _scatter(x: Real, y: Real) -> float:
    """The noise of a reading where the current is high, since it grows with the current."""
    if len(x) < 9:
        return 0.0
    misses = np.abs(_misses(x, y))
    high = np.abs(y[2:-2]) >= 0.2 * np.percentile(np.abs(y), 90)
    if high.sum() >= 5:
        misses = misses[high]
    return float(np.median(misses) / 0.6745)  # of a normal distribution, that is the standard deviation
