"""The figures of one transfer curve or one output curve, and the hysteresis between the two ways of a sweep."""

from collections.abc import Iterable, Iterator, Sequence
from dataclasses import dataclass, field, replace
from math import nan

import numpy as np
from scipy.interpolate import PchipInterpolator

from labauto.circuits.twoport import Real
from labauto.readings import Measurement
from labauto.readings.branches import BRANCH

from .curves import Curve
from .families import LEAST_POINTS, Conditions
from .slopes import exponential_part, slopes, spikes, steepest_decade

COLD = 5e-3
"""Below this Vds a sweep of the gate shows its diode, and not the channel."""
_STRAIGHT = 0.25
"""Ron rests on the points whose Vds/Id is within about this share of the first ones'."""
_SATURATED = 0.25
"""The last share of an output curve, over which gds is taken."""


@dataclass(frozen=True)
class Transfer:
    """`curve` has `vgs`, `ids` and `gm` along it, and `measurement` is the point at the peak of gm."""

    vds: float
    gm_max: float
    vgs_at_gm_max: float
    vth_extrapolated: float
    vth: float
    subthreshold_slope: float
    """In volts for a decade."""
    temperature: float
    conditions: Conditions
    curve: dict[str, list[float]] = field(repr=False)
    measurement: Measurement = field(repr=False)
    hysteresis: float = nan
    """Of a sweep out and back: `vth_extrapolated` on the way back, less that on the way out."""


@dataclass(frozen=True)
class Output:
    """`curve` has `vds`, `ids` and `gds` along it, and `measurement` is its last point."""

    vgs: float
    ron: float
    gds: float
    ids_max: float
    temperature: float
    conditions: Conditions
    curve: dict[str, list[float]] = field(repr=False)
    measurement: Measurement = field(repr=False)
    current_hysteresis: float = nan
    """Of a sweep out and back: the current on the way back less that on the way out, where they differ most."""


@dataclass(frozen=True, eq=False)
class Channel:
    """A curve as an n-channel device would give it, without its spikes."""

    curve: Curve
    sign: int
    x: Real
    y: Real
    spikes: int

    def nearest(self, x: float) -> Measurement:
        return self.curve.measurements[int(np.argmin(np.abs(self.curve.voltage - self.sign * x)))]


def channels(curves: Iterable[Curve]) -> Iterator[Channel]:
    """Turn each curve that has enough points into a `Channel`.

    A p-channel device is known by its negative Vds. Files count the current into the drain or out of it.
    """
    for curve in curves:
        known = np.isfinite(curve.ids)
        if known.sum() < LEAST_POINTS:
            continue
        sign = 1 if max((m.point.vds for m in curve.measurements), key=abs) > 0 else -1
        x = sign * curve.voltage[known][::sign]
        y = curve.ids[known][::sign]
        if np.median(y[-3:]) < 0:
            y = -y
        off = spikes(x, y)
        yield Channel(curve, sign, x[~off], y[~off], int(off.sum()))


def transfer_figures(channel: Channel, threshold_current: float) -> Transfer:
    """Find gm, both thresholds and the subthreshold slope of one transfer curve.

    The extrapolated threshold is where the tangent at the peak of gm meets zero; Vds/2 is not taken off.
    """
    curve = channel.curve
    sign = channel.sign
    x = channel.x
    y = channel.y
    smooth = slopes(x, y)
    peak = smooth.peak
    gm = vgs = vth = swing = nan
    if smooth.slope[peak] > 5 * smooth.noise[peak]:  # else the gate does not control this current
        gm = float(smooth.slope[peak])
        vgs = float(smooth.x[peak])
    if gm > 0 and peak > 0:
        vth = vgs - float(smooth.y[peak]) / gm
    below = x <= vth
    if below.sum() >= 2:
        steepest = steepest_decade(*exponential_part(x[below], y[below]))
        if steepest:
            swing = steepest[0]
    return Transfer(
        curve.held,
        gm,
        sign * vgs,
        sign * vth,
        sign * _crossing(x, y, threshold_current),
        swing,
        curve.temperature,
        curve.conditions,
        {"vgs": (sign * smooth.x).tolist(), "ids": smooth.y.tolist(), "gm": smooth.slope.tolist()},
        channel.nearest(smooth.x[peak]),
    )


def _crossing(x: Real, y: Real, level: float) -> float:
    """Where the current rises through a level for the last time. Its logarithm is the smoother there."""
    if not y.min() < level <= y[-1]:
        return nan
    i = int(np.flatnonzero(y < level)[-1])
    if y[i] <= 0:
        return float(np.interp(level, y[i : i + 2], x[i : i + 2]))
    near = [j for j in range(max(i - 1, 0), min(i + 3, len(x))) if y[j] > 0]
    roots = PchipInterpolator(x[near], np.log(y[near] / level)).roots(extrapolate=False)
    return float(roots[-1]) if len(roots) else float(x[i + 1])


def output_figures(channel: Channel) -> Output:
    """Find Ron, gds and the highest current of one output curve."""
    curve = channel.curve
    x = channel.x
    y = channel.y
    smooth = slopes(x, y)
    last = x >= min(x[-3], (1 - _SATURATED) * x[-1])
    gds = float(np.polyfit(x[last], y[last], 1)[0])
    return Output(
        curve.held,
        _on_resistance(x, y),
        gds,
        float(y.max()),
        curve.temperature,
        curve.conditions,
        {"vds": (channel.sign * smooth.x).tolist(), "ids": smooth.y.tolist(), "gds": smooth.slope.tolist()},
        channel.nearest(x[-1]),
    )


def _on_resistance(x: Real, y: Real) -> float:
    """Vds/Id as Vds goes to zero, from the points below half the highest current. NaN if the steps miss them."""
    rising = np.flatnonzero((x > COLD) & (y > 0) & (np.maximum.accumulate(y) <= y.max() / 2))
    if not len(rising) or x[rising[0]] > x[-1] / 4:
        return nan
    chords = x[rising] / y[rising]
    first_chords = np.sort(chords[: len(chords) // 10 + 1])
    near_zero = first_chords[len(chords) // 20]  # their median
    straight = rising[np.abs(np.log(chords / near_zero)) <= _STRAIGHT]
    degree = min(len(straight) // 2 + 1, 3)
    terms = x[straight, None] ** np.arange(1, degree + 1)
    conductance = float(np.linalg.lstsq(terms, y[straight])[0][0])
    return 1 / conductance if conductance > 0 else nan


def with_threshold_shifts(curves: Sequence[Transfer]) -> list[Transfer]:
    """The transfer curves, with the `hysteresis` of those that went out and back."""
    found = list(curves)
    for out, back in _both_ways(curves):
        shift = curves[back].vth_extrapolated - curves[out].vth_extrapolated
        for i in (out, back):
            found[i] = replace(curves[i], hysteresis=shift)
    return found


def with_current_shifts(curves: Sequence[Output]) -> list[Output]:
    """The output curves, with the `current_hysteresis` of those that went out and back."""
    found = list(curves)
    for out, back in _both_ways(curves):
        vds_out = np.array(curves[out].curve["vds"])
        vds_back = np.array(curves[back].curve["vds"])
        rising = np.argsort(vds_out)
        ids_out = np.interp(vds_back, vds_out[rising], np.array(curves[out].curve["ids"])[rising], nan, nan)
        shifts = np.nan_to_num(curves[back].curve["ids"] - ids_out)
        for i in (out, back):
            found[i] = replace(curves[i], current_hysteresis=float(max(shifts, key=abs)))
    return found


def _both_ways(curves: Sequence[Transfer | Output]) -> Iterator[tuple[int, int]]:
    """The places of each way out, and of its way back, which follows it."""
    for i in range(1, len(curves)):
        out = curves[i - 1].conditions
        if out.get(BRANCH) == "out" and curves[i].conditions == out | {BRANCH: "back"}:
            yield i - 1, i
