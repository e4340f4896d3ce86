"""A diode's figures from one curve of its current against its voltage."""

from math import hypot, log

import numpy as np

from labauto.circuits.twoport import Real
from labauto.errors import ExtractionError
from labauto.fitting.estimates import Estimates, Span, fit_linear
from labauto.units import show

from .junction import Junction, Rise, fit_junction, local_ideality, rise_of, thermal_voltage


def diode_figures(v: Real, i: Real, temperature: float, currents: tuple[float, float] | None = None) -> Estimates:
    """Fit one curve. `v` must rise. Either sign may be forward, and the current may be counted either way."""
    sign, rise, junction = _forward(v, i, temperature, currents)
    found = Estimates()
    fitted = rise.i[junction.used]
    span = Span.of(fitted, "A")
    found.add("n", *junction.ideality, span)
    found.add("Is", *junction.saturation_current, span)
    _add_resistance(found, rise, junction, temperature)
    _add_leakage(found, sign * v, i, rise)

    n, n_uncertainty = junction.ideality
    if n + 3 * n_uncertainty < 0.97:
        found.warnings.append(f"no junction has an ideality below 1; was it really at {temperature:g} K?")
    if n > 2.2:
        found.warnings.append("an ideality above 2 means tunnelling, leakage, several junctions in series or breakdown")
    if span.high < 30 * span.low:
        found.warnings.append("the equation holds over less than 1.5 decades, so n and Is describe only that part")
    if abs(rise.offset) > 3 * rise.floor:
        found.warnings.append(f"the current has an offset of {show(abs(rise.offset), 'A', 2)}, which is taken off")
    at, ideality = local_ideality(rise, temperature)
    found.draw(v=v, i=np.abs(i), i_fit_at=sign * junction.line, i_fit=fitted)
    found.draw(current=at, ideality=ideality, ideality_fit_at=[span.low, span.high], ideality_fit=[n, n])
    return found


def add_barrier(found: Estimates, temperature: float, area: float, richardson: float) -> None:
    """Thermionic emission: the barrier is Ut·ln(area·A*·T²/Is), with Richardson's constant A* in A/(m²·K²)."""
    ut = thermal_voltage(temperature)
    saturation = found.values["Is"]
    barrier = ut * log(area * richardson * temperature**2 / saturation)
    found.add("barrier", barrier, ut * found.uncertainty["Is"] / saturation)


def _forward(v: Real, i: Real, temperature: float, currents: tuple[float, float] | None) -> tuple[int, Rise, Junction]:
    """Forward is the side that conducts at the lower voltage. The other may reach a higher current, in breakdown."""
    strong = np.abs(i) >= 0.01 * np.abs(i).max()
    sign = 1 if min(v[strong], key=abs) >= 0 else -1
    if np.all(sign * v <= 0):
        sign = -sign
    voltage = sign * v[::sign]
    current = i[::sign]
    if current[-1] < 0:
        current = -current
    rise = rise_of(voltage, current)
    junction = fit_junction(rise, temperature, currents=currents)
    if junction.line.min() > 6:
        raise ExtractionError("its current rises only beyond 6 V, which is breakdown; sweep it forward")
    return sign, rise, junction


def _add_resistance(found: Estimates, rise: Rise, junction: Junction, temperature: float) -> None:
    """From the fit, if that holds up to the top of the curve. Else from the slope there, less the junction's n·Ut/I."""
    top = slice(min(int(np.argmax(rise.i >= 0.8 * rise.i[-1])), len(rise.i) - 3), None)
    i = rise.i[top]
    volts_per_e = junction.ideality[0] * thermal_voltage(temperature)
    line = fit_linear([1.0, i], rise.v[top] - volts_per_e * np.log(i))
    own_slope = volts_per_e / i[-1]
    if junction.is_exact and junction.used.stop == len(rise.i):
        resistance, uncertainty = junction.resistance
        span = Span.of(rise.i[junction.used], "A")
    else:
        # High injection may double the junction's own slope, and one curve cannot tell that from a resistance.
        resistance = line.values[1]
        uncertainty = hypot(line.uncertainties[1], volts_per_e / i.mean())
        span = Span.of(i, "A")
    if resistance > 3 * uncertainty:
        found.add("Rs", resistance, uncertainty, span)
        found.add("r_top", line.values[1] + own_slope, line.uncertainties[1], Span.of(i, "A"))
    else:
        found.refuse(f"up to {show(i[-1], 'A', 2)}, its drop does not stand out from the junction's voltage", "Rs")


def _add_leakage(found: Estimates, v: Real, i: Real, rise: Rise) -> None:
    """At the most reverse voltage, which is negative in `v`."""
    end = int(np.argmin(v))
    if v[end] > -0.1:
        return
    limit = 3 * rise.floor + 2 * abs(rise.offset)
    if abs(i[end]) > limit:
        found.add("leakage", abs(i[end]), hypot(rise.floor, rise.offset) or np.nan, Span.of([-v[end]], "V"))
    else:
        found.refuse(f"it is below the meter's noise and offset of {show(limit, 'A', 2)}", "leakage")
