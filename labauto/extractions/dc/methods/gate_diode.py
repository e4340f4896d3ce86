"""The gate diode from its Gummel plot: I = Is·(exp((V − I·R)/(n·Ut)) − 1) + G·V, where G is its leakage.

The kind `diode` leaves the leaky part of a curve out. A gate's sweep is short and often leaks along most of it, so here
the leakage is a part of the equation.
"""

from dataclasses import dataclass
from math import log, nan

import numpy as np
from scipy.optimize import least_squares
from scipy.special import wrightomega

from labauto.circuits.twoport import Real
from labauto.extractions.diode.methods.junction import thermal_voltage

from .slopes import exponential_part, steepest_decade

_IDEALITY = (0.5, 10.0)
"""Beyond these, what rises is no junction."""
_LEAST_POINTS = 6


@dataclass(frozen=True)
class Diode:
    """`r` is NaN if the current was too small to show it."""

    saturation_current: float
    ideality: float
    r: float


def fit_diode(voltage: Real, current: Real, temperature: float) -> Diode | None:
    """Fit the equation to a sweep whose forward voltage and current are positive.

    The result is None if the current never rises as a junction's does, as with an insulated gate.

    Real junctions carry more at low bias than the equation allows, so the fit starts a decade below the steepest one.
    """
    ut = thermal_voltage(temperature)
    forward = (voltage > ut) & np.isfinite(current)  # nearer to zero, I/V is the meters' noise
    if forward.sum() < _LEAST_POINTS:
        return None
    v, i = exponential_part(voltage[forward], current[forward])
    # A resistor's current gains a decade too, close to 0 V; its conductance never does.
    steepest = steepest_decade(v, i / v)
    if steepest is None or len(v) < _LEAST_POINTS:
        return None
    volts_per_decade, foot, top = steepest
    ideality = volts_per_decade / log(10) / ut
    if not _IDEALITY[0] < ideality < _IDEALITY[1]:
        return None
    start = [log(i[top]) - v[top] / (ideality * ut), ideality, 0.1, 0.1]
    first = min(int(np.argmax(i >= i[foot] / 10)), len(v) - _LEAST_POINTS)
    v = v[first:]
    i = i[first:]

    def residuals(unknowns: Real) -> Real:
        """R is in units of Ut at the highest current, and G in units of the lowest point's conductance."""
        log_is = unknowns[0]
        a = unknowns[1] * ut
        r = unknowns[2] * ut / i[-1]
        g = unknowns[3] * i[0] / v[0]
        junction = a / r * wrightomega(log(r / a) + log_is + (v + np.exp(log_is) * r) / a) - np.exp(log_is)
        return np.asarray(np.log(np.maximum(junction + g * v, 1e-300) / i))

    fit = least_squares(residuals, start, bounds=([-np.inf, 0.3, 1e-9, 0], [np.inf, 100, np.inf, 2]), x_scale="jac")
    variance = np.linalg.pinv(fit.jac.T @ fit.jac)[2, 2] * 2 * fit.cost / (len(v) - 4)
    log_is, ideality, r, _ = map(float, fit.x)
    is_seen = r**2 > max(9 * variance, 1e-8)
    return Diode(float(np.exp(log_is)), ideality, float(r * ut / i[-1]) if is_seen else nan)
