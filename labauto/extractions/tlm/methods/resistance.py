"""A resistor's resistance at 0 V, from its current against its voltage."""

from math import hypot, inf, isfinite

import numpy as np
from numpy.typing import NDArray

from labauto.circuits.twoport import Real
from labauto.errors import ExtractionError
from labauto.fitting.estimates import Estimates, Span, fit_linear
from labauto.units import show

_LEAST_POINTS = 7
"""For a cubic. With fewer, the curve is taken as straight."""
_OHMIC = 0.1
"""A resistor's V/I changes by less than this share along its curve."""
_METER = 5e-4
"""A source-measure unit reads a ratio of voltage and current to about this share, however many points it takes."""


def resistance_figures(v: Real, i: Real) -> Estimates:
    """Find R from the slope at 0 V, since heat, depletion and saturation bend the curve. `v` must rise."""
    if len(v) == 1:
        return _from_one_point(v, i)
    found = Estimates()
    at_top = np.abs(i) > 0.9995 * np.abs(i).max()
    if at_top.sum() > 2 and (~at_top).sum() >= 3:  # a file may not state its compliance
        found.warnings.append(f"points at the highest current are left out, as in compliance: {at_top.sum()}")
        v = v[~at_top]
        i = i[~at_top]
    conductance, uncertainty, used = _slope_at_zero(v, i)
    ends = [end for end in (0, -1) if abs(v[end]) > 0.1 * np.abs(v).max()]
    chords = np.abs(i[ends] / v[ends])
    if chords.max() > 10 * (abs(conductance) + 3 * uncertainty) or chords.max() > 30 * chords.min() > 0:
        raise ExtractionError("its curve is far from straight, as a diode's is; use `labauto extract diode`")
    if conductance == 0 or abs(conductance) <= 3 * uncertainty:
        raise ExtractionError(f"its current, at most {show(np.abs(i).max(), 'A', 2)}, has no clear slope; is it open?")
    resistance = 1 / abs(conductance)
    found.add("R", resistance, resistance * hypot(uncertainty * resistance, _METER), Span.of(v[used], "V"))
    found.draw(v=v, i=i, i_fit_at=v[[0, -1]], i_fit=conductance * v[[0, -1]])
    change = max(1 / (chords * resistance + 1e-300) - 1, key=abs)
    if change < -_OHMIC:
        found.warnings.append(f"V/I falls by {-change:.0%} along the curve, so the contacts may not be ohmic")
    if change > _OHMIC:
        found.warnings.append(f"V/I rises by {change:.0%} along the curve, from heat or saturation; R is that at 0 V")
    return found


def _from_one_point(v: Real, i: Real) -> Estimates:
    if v[0] == 0 or i[0] == 0:
        raise ExtractionError("its only point has no voltage or no current")
    found = Estimates(warnings=["R is V/I of a single point, so the meter's offsets are in it"])
    found.add("R", abs(v[0] / i[0]), span=Span.of(v, "V"))
    found.draw(v=v, i=i)
    return found


def _slope_at_zero(v: Real, i: Real) -> tuple[float, float, NDArray[np.intp]]:
    """Try polynomials through ever fewer points near 0 V, and keep the surest slope, with the points' places.

    What a slope changes by with two further powers counts towards its uncertainty.
    """
    line = fit_linear([1.0, v], i)
    best = (float(line.values[1]), float(line.uncertainties[1]), np.arange(len(v)))
    least = inf
    nearest = np.argsort(np.abs(v), kind="stable")
    count = len(v)
    while count >= _LEAST_POINTS:
        used = np.sort(nearest[:count])
        fits = [fit_linear([v[used] ** power for power in range(degree + 1)], i[used]) for degree in (1, 3, 5)]
        for fit, richer in ((fits[0], fits[1]), (fits[1], fits[2])):
            doubt = hypot(fit.uncertainties[1], fit.values[1] - richer.values[1])
            if isfinite(doubt) and doubt < least:
                least = doubt
                best = (float(fit.values[1]), doubt, used)
        count //= 2
    return best
