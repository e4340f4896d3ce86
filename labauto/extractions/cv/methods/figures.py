"""The figures of one C-V curve. Its shape says which it has: it is flat, a junction's, or a gate's."""

from math import hypot

import numpy as np
from scipy.constants import elementary_charge, epsilon_0
from scipy.interpolate import CubicSpline, PchipInterpolator

from labauto.circuits.twoport import Real
from labauto.errors import ExtractionError
from labauto.fitting.estimates import Estimates, Span, fit_linear, roughness
from labauto.fitting.linear import local_fit

from .depletion import add_doping, add_junction, draw_profile

_FLAT = 0.02
"""A capacitor changes by less than this share along its curve."""
_SILICA = 3.9
_LEAST_POINTS = 5
_LEAST_TO_SMOOTH = 20
"""With fewer points, the bends of a curve cannot be told from its noise."""
_COARSE = 0.25
"""A step is not resolved if it makes this share of its height between two points."""
_FULLY_ON = 0.9
"""A channel is on where its capacitance has made this share of its step."""
_DENSITIES = ("sheet_density", "sheet_density_end")
_NO_AREA = "the area is not known; give --area"


def cv_figures(v: Real, c: Real, area: float | None, permittivity: float) -> Estimates:
    """Find the figures of one curve. `v` must rise. `permittivity` is the semiconductor's relative one."""
    if np.median(c) <= 0:
        raise ExtractionError("its capacitance is not positive; it leaks too much, or the open correction is too large")
    noise = roughness(v, c)
    found = Estimates()
    found.draw(v=v, c=c)
    if v[0] - 1e-3 <= 0 <= v[-1] + 1e-3:
        found.add("C0", *_value_at(v, c, 0.0, noise), Span.of([0.0], "V"))
    else:
        found.refuse("the sweep does not reach 0 V", "C0")
    for name, place in (("C_min", np.argmin(c)), ("C_max", np.argmax(c))):
        found.add(name, *_value_at(v, c, v[place], noise), Span.of([v[place]], "V"))
    if len(v) < _LEAST_POINTS:
        found.warnings.append(f"with fewer than {_LEAST_POINTS} points, the curve's shape is not fitted")
        return found

    if len(v) < _LEAST_TO_SMOOTH and _FLAT * c.max() <= np.ptp(c) < 6 * noise:
        found.warnings.append(f"{len(v)} points are too few to tell the curve's shape from noise, so it is not fitted")
    elif np.ptp(c) < max(_FLAT * c.max(), 6 * noise):
        _add_coefficients(found, v, c)
        _add_thickness(found, "C0" if "C0" in found.values else "C_max", area)
    elif _has_plateau(v, c):
        _add_step(found, v, c, area, noise)
        _add_thickness(found, "C_max", area)
        if area:
            draw_profile(found, v, c, area, permittivity * epsilon_0, noise)
    else:
        reverse = add_junction(found, v, c)
        if area:
            add_doping(found, v[reverse], c[reverse], area, permittivity * epsilon_0)
            draw_profile(found, v[reverse], c[reverse], area, permittivity * epsilon_0, noise)
        else:
            found.refuse(_NO_AREA, "doping")
    return found


def _value_at(v: Real, c: Real, at: float, noise: float) -> tuple[float, float]:
    """Smoothed, unless that moves it by more than the noise, as it does where a clean curve bends.

    It never lies beyond the readings.
    """
    if len(v) < _LEAST_POINTS:
        return float(np.interp(at, v, c)), np.nan
    if len(v) < _LEAST_TO_SMOOTH:
        between = float(PchipInterpolator(v, c)(np.clip(at, v[0], v[-1])))
        return between, hypot(noise, between - np.interp(at, v, c))
    measured = float(np.clip(CubicSpline(v, c)(at), c.min(), c.max()))
    smooth = local_fit(v, c, at, degree=3)
    if abs(smooth.value - measured) > 3 * noise:
        return measured, 2 * noise
    value = float(np.clip(smooth.value, c.min(), c.max()))
    return value, hypot(smooth.value_uncertainty, noise, smooth.value - measured)


def _has_plateau(v: Real, c: Real) -> bool:
    """A junction is steepest at its highest capacitance. A gate's levels off there."""
    steps = np.linspace(v[0], v[-1], min(len(v), 21))
    coarse = np.interp(steps, v, c)
    slopes = np.abs(np.gradient(coarse))
    top = int(np.argmax(coarse))
    # Far forward, a junction conducts, and the meter's reading collapses beyond a sharp peak.
    is_broad = np.sum(coarse > coarse[top] - 0.1 * np.ptp(coarse)) >= 3
    return bool(is_broad and slopes[top] < 0.5 * slopes.max())


def _add_coefficients(found: Estimates, v: Real, c: Real) -> None:
    """C = C0·(1 + vc1·V + vc2·V²)."""
    fit = fit_linear([1.0, v, v**2], c)
    span = Span.of(v, "V")
    if "C0" in found.values:
        found.add("C0", fit.values[0], fit.uncertainties[0], span)
    found.add("vc1", *fit.derived(lambda c0, first, _: first / c0), span)
    found.add("vc2", *fit.derived(lambda c0, _, second: second / c0), span)
    found.draw(c_fit_at=v, c_fit=c - fit.residuals)


def _add_thickness(found: Estimates, name: str, area: float | None) -> None:
    if not area:
        found.refuse(_NO_AREA, "C_area", "eot")
        return
    capacitance = found.values[name]
    share = found.uncertainty[name] / capacitance
    thickness = _SILICA * epsilon_0 * area / capacitance
    found.add("C_area", capacitance / area, share * capacitance / area, found.ranges[name])
    found.add("eot", thickness, share * thickness, found.ranges[name])


def _add_step(found: Estimates, v: Real, c: Real, area: float | None, noise: float) -> None:
    """Where the capacitance is halfway up, and the charge that a channel has gained since pinch-off."""
    foot = int(np.argmin(c))
    top = int(np.argmax(c))
    way = 1 if top > foot else -1
    voltage = v[foot::way]
    above = c[foot::way] - found.values["C_min"]
    half = (found.values["C_max"] - found.values["C_min"]) / 2
    after = max(int(np.argmax(above >= half)), 1)
    slope = (above[after] - above[after - 1]) / (voltage[after] - voltage[after - 1])
    middle = voltage[after] - (above[after] - half) / slope
    # A straight line between two points misses a step that is narrower than their distance.
    rise = abs(above[after] - above[after - 1]) / (2 * half)
    found.add("v_step", middle, hypot(noise / slope, rise * (voltage[after] - voltage[after - 1]) / 4))
    if np.abs(np.diff(c)).max() > _COARSE * np.ptp(c):
        found.warnings.append("too few points lie on the capacitance's step, so its figures are rough; sweep finer")
    if found.values["C_min"] > 0.5 * found.values["C_max"]:
        found.refuse("the capacitance never falls to half, so no channel is pinched off", *_DENSITIES)
    elif not area:
        found.refuse(_NO_AREA, *_DENSITIES)
    else:
        _add_densities(found, voltage, above, area, noise)


def _add_densities(found: Estimates, voltage: Real, above: Real, area: float, noise: float) -> None:
    """The sheet density ∫(C − C_min)·dV/(q·area), at 0 V and at the sweep's end.

    `voltage` starts at pinch-off, and `above` is C − C_min. C_min is that of edges and pads, which hold no channel.
    """
    way = 1 if voltage[-1] > voltage[0] else -1
    height = found.values["C_max"] - found.values["C_min"]
    ends = {"sheet_density_end": voltage[-1]}
    if "C0" not in found.values:
        found.refuse("the sweep does not reach 0 V", "sheet_density")
    elif way * found.values["v_step"] >= 0 or found.values["C0"] - found.values["C_min"] < _FULLY_ON * height:
        found.refuse("the channel is not fully on at 0 V; see sheet_density_end", "sheet_density")
    else:
        ends["sheet_density"] = 0.0
    for name, end in ends.items():
        steps = np.append(voltage[way * voltage < way * end], end)
        charge = abs(np.trapezoid(np.interp(steps, voltage[::way], above[::way]), steps))
        from_step = found.uncertainty["v_step"] * height
        from_floor = hypot(found.uncertainty["C_min"], noise / len(steps) ** 0.5) * np.ptp(steps)
        size = elementary_charge * area
        found.add(name, charge / size, hypot(from_step, from_floor) / size, Span.of(steps, "V"))
