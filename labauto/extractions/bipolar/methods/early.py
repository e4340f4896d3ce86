"""The Early voltage, from an output curve: Ic = Ic0·(1 + Vcb/VA), as with VAF in Gummel and Poon's model."""

import numpy as np

from labauto.circuits.twoport import Real
from labauto.fitting.estimates import Estimates, Fit, Span, fit_linear, roughness

_LEAST_POINTS = 5
_LEAST_VCB = -0.1
"""Below this, saturation begins to show in the slope."""
_STRAIGHT = 0.01
"""A straight part stays within this share of its own rise from its line, or else within its noise."""


def early_figures(vbe: Real, vce: Real, ic: Real) -> Estimates:
    """Fit the straight part of an output curve, between saturation and avalanche. `vce` must rise."""
    found = Estimates()
    found.draw(vce=vce, output=np.abs(ic))
    sign = 1 if max(vce, key=abs) > 0 else -1
    active = sign * (vce - vbe) >= _LEAST_VCB
    if active.sum() < _LEAST_POINTS:
        found.refuse(f"fewer than {_LEAST_POINTS} points are out of saturation; sweep Vce further", "early_voltage")
        return found
    voltage = vce[active][::sign]
    vcb = sign * (vce - vbe)[active][::sign]
    current = np.abs(ic[active][::sign])

    used, line, is_straight = _straight_part(vcb, current)
    at_zero, slope = line.values
    if slope < -3 * line.uncertainties[1]:
        found.refuse("Ic falls as Vce rises, because the transistor heats itself; use a lower Ib", "early_voltage")
    elif slope < 3 * line.uncertainties[1]:
        found.refuse("the slope of Ic is lost in its noise; sweep Vce further", "early_voltage")
    elif not is_straight or at_zero < slope:
        found.refuse("Ic has no straight part between saturation and avalanche", "early_voltage")
    else:
        found.add("early_voltage", *line.derived(lambda a, b: a / b), Span.of(voltage[used], "V"))
        found.draw(output_fit_at=voltage[used], output_fit=at_zero + slope * vcb[used])
    return found


def _straight_part(x: Real, y: Real) -> tuple[slice, Fit, bool]:
    """Drop points from the end where that helps more, until the rest is straight or only a third is left."""
    noise = roughness(x, y)
    used = slice(0, len(x))
    line = fit_linear([1.0, x], y)
    while True:
        if np.std(line.residuals) <= max(1.5 * noise, _STRAIGHT * np.ptp(y[used]) / 3):
            return used, line, True
        if used.stop - used.start <= max(_LEAST_POINTS, len(x) / 3):
            return used, line, False
        shorter = [slice(used.start + 1, used.stop), slice(used.start, used.stop - 1)]
        tried = [(part, fit_linear([1.0, x[part]], y[part])) for part in shorter]
        used, line = min(tried, key=lambda each: float(np.std(each[1].residuals)))
