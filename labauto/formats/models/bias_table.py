"""A linear model's table over bias, as formulas. They give what `fet_table.look_up` gives."""

from collections.abc import Callable, Collection, Sequence
from functools import reduce
from itertools import pairwise
from math import floor, isfinite, log10
from typing import Any, NamedTuple

import numpy as np

from labauto.circuits.fet_table import SAME_CURRENT, SAME_VOLTAGE, Core, as_curves
from labauto.circuits.twoport import Real

from .formula import above_zero, monotone_curve
from .netlist import Value

Naming = Callable[[str, Value], Value]
"""Gives a formula a name, so that it is worked out once."""

_VGS, _VDS, _IDS = range(3)
_TINY = 1e-12
_NEAREST_CURVES = 1e-3
"""In volts. It only keeps a simulator's first guess from dividing by zero."""


class Bias(NamedTuple):
    """Where a table is read. It goes by `ids` if `by_current` is above zero, and else by `vgs`."""

    vgs: Value
    ids: Value
    by_current: Value
    vds: Value


class BiasTable:
    """Monotone cubics along each curve, and then across the curves to Vds. They stop at their ends."""

    def __init__(self, points: Sequence[Core]) -> None:
        self._names, self._curves = as_curves(points)
        self._all = np.vstack(self._curves)
        self.knows_vgs = isfinite(self._all[:, _VGS].sum())
        self.knows_vds = isfinite(self._all[:, _VDS].sum())
        self.knows_ids = isfinite(self._all[:, _IDS].sum())

    def look_up(self, wanted: Collection[str], bias: Bias, named: Naming) -> dict[str, Value]:
        """Return each wanted column that has no gap. One that is the same everywhere comes as a number."""
        places = []
        for k, curve in enumerate(self._curves):
            middle = float(curve[:, _VDS].mean())
            places.append(middle + named(f"vds_{k}", self._along(curve, curve[:, _VDS] - middle, bias)))
        widths = [np.maximum(high - low, _NEAREST_CURVES) for low, high in pairwise(places)]
        parts = []
        for k, width in enumerate(widths):
            parts.append(named(f"part_{k}", np.minimum(np.maximum((bias.vds - places[k]) / width, 0.0), 1.0)))

        found = {}
        for column, name in enumerate(self._names):
            values = self._all[:, column]
            if name not in wanted or not np.isfinite(values).all():
                continue
            if not np.ptp(values):
                found[name] = float(values[0])
                continue
            # In ngspice a variable may be a node's voltage, which is only solved well if it is near 1.
            scale = 10.0 ** floor(log10(np.abs(values).max()))
            on_curves = []
            for k, curve in enumerate(self._curves):
                on_curves.append(named(f"{name}_{k}", self._along(curve, curve[:, column] / scale, bias)))
            secants = []
            for k, width in enumerate(widths):
                secants.append(named(f"{name}_rise_{k}", (on_curves[k + 1] - on_curves[k]) / width))
            found[name] = scale * named(f"{name}_table", _across(on_curves[0], secants, widths, parts))
        return found

    def excess(self, bias: Bias) -> Value:
        """Return what is above zero where the bias lies outside the table."""
        if not self.knows_vds:
            return 0.0
        every_vds = self._all[:, _VDS]
        slack = np.maximum(0.02 * np.abs(bias.vds), SAME_VOLTAGE)
        excesses = [_beyond(bias.vds, every_vds, slack)]
        middles = [float(curve[:, _VDS].mean()) for curve in self._curves]
        for k, curve in enumerate(self._curves):
            excess = self._either(
                bias,
                _beyond(bias.vgs, curve[:, _VGS], SAME_VOLTAGE),
                _beyond(bias.ids, np.abs(curve[:, _IDS]), SAME_CURRENT * bias.ids),
            )
            # A curve counts until Vds is nine tenths of the way to the next.
            if k > 0:
                excess = np.minimum(excess, bias.vds - (0.9 * middles[k - 1] + 0.1 * middles[k]))
            if k < len(middles) - 1:
                excess = np.minimum(excess, 0.9 * middles[k + 1] + 0.1 * middles[k] - bias.vds)
            excesses.append(excess)
        return reduce(np.maximum, excesses)

    def _along(self, curve: Real, values: Real, bias: Bias) -> Value:
        if not (np.ptp(values) > 0 and (self.knows_vgs or self.knows_ids)):
            return float(values[0])
        by_vgs = monotone_curve(curve[:, _VGS], values, bias.vgs) if self.knows_vgs else 0.0
        by_ids = monotone_curve(np.abs(curve[:, _IDS]), values, bias.ids) if self.knows_ids else 0.0
        return self._either(bias, by_vgs, by_ids)

    def _either(self, bias: Bias, by_vgs: Value, by_ids: Value) -> Value:
        if self.knows_vgs and self.knows_ids:
            return above_zero(bias.by_current, by_ids, by_vgs)
        return by_ids if self.knows_ids else by_vgs


def _beyond(x: Value, known: Real, slack: Value) -> Value:
    if not isfinite(known.sum()):
        return 0.0
    return np.maximum(float(known.min()) - x, x - float(known.max())) - slack


def _across(first: Value, secants: Sequence[Value], widths: Sequence[Value], parts: Sequence[Value]) -> Value:
    """Add up the rise of each interval's cubic, as far as the wanted Vds goes into it: `parts` run from 0 to 1."""
    if len(secants) < 2:
        return first + sum(secant * width * t for secant, width, t in zip(secants, widths, parts, strict=True))
    slopes = [_end_slope(secants[:2], widths[:2])]
    slopes += [_inner_slope(secants[k : k + 2], widths[k : k + 2]) for k in range(len(secants) - 1)]
    slopes.append(_end_slope(secants[:-3:-1], widths[:-3:-1]))
    total = first
    for k, (secant, width, t) in enumerate(zip(secants, widths, parts, strict=True)):
        bow = (1 - t) * (slopes[k] - secant) - t * (slopes[k + 1] - secant)
        total = total + width * t * (secant + (1 - t) * bow)
    return total


def _inner_slope(secants: Sequence[Any], widths: Sequence[Any]) -> Value:
    """The weighted harmonic mean of Fritsch and Butland (1984), which is zero where the secants differ in sign."""
    before, after = secants
    weight_before = 2 * widths[1] + widths[0]
    weight_after = widths[1] + 2 * widths[0]
    product = (before * np.abs(after) + np.abs(before) * after) / 2
    below = weight_before * np.abs(after) + weight_after * np.abs(before) + _TINY
    return (weight_before + weight_after) * product / below


def _end_slope(secants: Sequence[Any], widths: Sequence[Any]) -> Value:
    """That of the parabola through the last three points, kept between zero and three times the last secant."""
    last, inner = secants
    slope = last + (last - inner) * widths[0] / (widths[0] + widths[1])
    return np.minimum(np.maximum(slope, np.minimum(3 * last, 0.0)), np.maximum(3 * last, 0.0))
