"""Figures of a junction's current, from which the recipes of diodes and bipolar transistors start.

The voltages and currents that go in are positive where the junction conducts.
"""

from math import exp, log, nan

import numpy as np

from labauto.circuits.twoport import Real

_VOLTS_PER_KELVIN = 8.617333e-5
_ABOVE_THE_NOISE = 2e-10
_WINDOW = log(30.0)
"""The ideality is read over this range of the current's logarithm."""


def junction_figures(voltage: Real, current: Real, temperature: float) -> dict[str, float]:
    """`ideality` and `i_sat` are of the steepest stretch. `r_series` is what the highest current lacks of that."""
    thermal = _VOLTS_PER_KELVIN * temperature
    conducts = (voltage > 2 * thermal) & (current > _ABOVE_THE_NOISE)
    order = np.argsort(voltage[conducts])
    v = voltage[conducts][order]
    # No current counts for more than any at a higher voltage, which passes over noise and single spikes.
    level = np.minimum.accumulate(np.log(current[conducts][order])[::-1])[::-1]
    if len(v) < 3 or level[-1] <= level[0]:
        return {}
    window = min(_WINDOW, (level[-1] - level[0]) / 2)
    lower = np.linspace(level[0], level[-1] - window, 30)
    rise = np.interp(lower + window, level, v) - np.interp(lower, level, v)
    steepest = int(np.argmin(rise))
    slope = max(float(rise[steepest]) / window, thermal)
    log_i_sat = lower[steepest] - float(np.interp(lower[steepest], level, v)) / slope
    drop = v[-1] - slope * (level[-1] - log_i_sat)
    return {"ideality": slope / thermal, "i_sat": exp(log_i_sat), "r_series": max(drop, 0.1 * slope) / exp(level[-1])}


def current_gain(base: Real, collector: Real) -> float:
    """Nearly the highest Ic/Ib. Avalanche takes Ib through zero, so the very highest means nothing."""
    forward = (base > _ABOVE_THE_NOISE) & (collector > base)
    if not forward.any():
        return nan
    return float(np.quantile(collector[forward] / base[forward], 0.75))


def breakdown_voltage(voltage: Real, current: Real) -> float:
    """The highest reverse voltage, if the current there is many times that at four fifths of it."""
    reverse = voltage < 0
    if reverse.sum() < 3:
        return nan
    order = np.argsort(-voltage[reverse])
    v = -voltage[reverse][order]
    i = np.abs(current[reverse][order])
    before = max(float(np.interp(0.8 * v[-1], v, i)), _ABOVE_THE_NOISE)
    return float(v[-1]) if i[-1] > 30 * before else nan
