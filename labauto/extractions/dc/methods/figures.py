"""The DC figures of a FET, from its transfer curves, its output curves and its gate diode.

Voltages keep their sign. Currents, conductances and resistances are magnitudes, whatever the polarity. A figure that
the data cannot give is NaN.
"""

from collections.abc import Iterable, Iterator, Sequence
from dataclasses import dataclass, field
from math import isfinite, nan
from typing import Any

import numpy as np

from labauto.errors import ExtractionError
from labauto.fitting.estimates import Estimates
from labauto.readings import Measurement

from .body import body_effect
from .channel import (
    COLD,
    Channel,
    Output,
    Transfer,
    channels,
    output_figures,
    transfer_figures,
    with_current_shifts,
    with_threshold_shifts,
)
from .curves import Curve, find_curves
from .gate_diode import Diode, fit_diode
from .reasons import why_no_curve

_LEAST_IDSS_VDS = 0.5


@dataclass(frozen=True)
class DcFigures:
    """The figures of each curve, and those of the whole device. `at` has the bias at which each of the latter holds."""

    transfer: list[Transfer]
    output: list[Output]
    warnings: list[str]
    width: float = nan
    idss: float = nan
    imax: float = nan
    gm_max: float = nan
    ron: float = nan
    gate_leakage: float = nan
    diode_is: float = nan
    diode_n: float = nan
    diode_r: float = nan
    at: dict[str, dict[str, float]] = field(default_factory=dict)
    runs: dict[str, int | None] = field(default_factory=dict, repr=False)
    """The run that each of the device's figures comes from."""
    simulated: bool = False
    hysteresis: float = nan
    """The largest of any transfer curve."""
    vth0: float = nan
    gamma: float = nan
    two_phi: float = nan
    body_effect: Estimates | None = field(default=None, repr=False)
    """The fit behind the last three, with their uncertainties. None without curves at several body biases."""


@dataclass(frozen=True)
class _Figure:
    """What one curve offers for a figure of the whole device."""

    value: float
    vgs: float
    vds: float
    curve: Curve

    @property
    def bias(self) -> dict[str, float]:
        bias = {"vgs": self.vgs, "vds": self.vds}
        if _body_bias(self.curve):
            bias["vbs"] = _body_bias(self.curve)
        return bias


def dc_figures(measurements: Sequence[Measurement], width: float = nan, threshold_jd: float = 10.0) -> DcFigures:
    """Find the curves among some measurements, and return the figures of each and of the whole device.

    `width` is the total gate width. Where it is NaN, a curve's own `width` counts, if it has one. `threshold_jd`
    is the current density that defines `vth`, in A/m.
    """
    by_gate, by_drain = find_curves(measurements, branches=True)
    if not by_gate and not by_drain:
        raise ExtractionError(why_no_curve(measurements))
    gated = list(channels(curve for curve in by_gate if abs(curve.held) > COLD))
    drained = list(channels(by_drain))
    transfer = with_threshold_shifts([transfer_figures(c, threshold_jd * _width(c.curve, width)) for c in gated])
    output = with_current_shifts([output_figures(channel) for channel in drained])
    warnings = _warnings(measurements, gated + drained, transfer)

    curves = _without_body_bias([*by_gate, *by_drain])
    widths = {str(_width(curve, width)) for curve in curves}  # as text, since no NaN equals another
    signs = [channel.sign for channel in gated + drained]
    if len(widths) > 1 or len({curve.temperature for curve in curves}) > 1 or len(set(signs)) > 1:
        warnings.append("these are several devices or temperatures, so only each curve's own figures are given")
        return DcFigures(transfer, output, warnings)

    conducting = _conducting(gated + drained, measurements)
    candidates = {
        "idss": _idss(gated, drained),
        "imax": map(_highest_current, conducting),
        "gm_max": map(_peak_gm, transfer, gated),
        "ron": _on_resistances(output, drained, conducting),
        "gate_leakage": _leakages(by_gate, signs[0] if signs else None),
        "hysteresis": map(_hysteresis, transfer, gated),
    }
    values: dict[str, Any] = {}
    at = {}
    runs = {}
    for name, figures in candidates.items():
        known = [figure for figure in figures if figure.curve in curves and isfinite(figure.value)]
        if known:
            best = _best(name, known)
            values[name] = best.value
            at[name] = best.bias
            runs[name] = best.curve.measurements[0].run_id

    found = _diode([curve for curve in by_gate if abs(curve.held) <= COLD and curve in curves])
    if found:
        diode, curve = found
        of_diode = {"diode_is": diode.saturation_current, "diode_n": diode.ideality, "diode_r": diode.r}
        values |= of_diode
        runs |= dict.fromkeys(of_diode, curve.measurements[0].run_id)

    body = body_effect(transfer)
    if body:
        of_body = {name: value for name, value in body.values.items() if name != "vds"}
        values |= of_body | {"body_effect": body}
        warnings += body.warnings
        run_id = next(t.measurement.run_id for t in transfer if t.vds == body.values["vds"])
        runs |= dict.fromkeys(of_body, run_id)

    if not values:
        warnings.append(_why_no_figure(gated + drained, conducting))
    return DcFigures(transfer, output, warnings, width=_width(curves[0], width), at=at, runs=runs, **values)


def _warnings(measurements: Sequence[Measurement], swept: Sequence[Channel], transfer: Sequence[Transfer]) -> list[str]:
    warnings = []
    flagged = sum(bool(m.point.flags) for m in measurements)
    if flagged:
        warnings.append(f"flagged points are left out: {flagged} of {len(measurements)}")
    spikes = sum(channel.spikes for channel in swept)
    if spikes:
        warnings.append(f"readings that lie far off their curves are left out: {spikes}")
    at_ends = {t.vds for t in transfer if t.vgs_at_gm_max in (t.curve["vgs"][0], t.curve["vgs"][-1])}
    if at_ends:
        listed = ", ".join(f"{vds:g}" for vds in sorted(at_ends))
        warnings.append(f"at Vds = {listed} V, gm is highest at an end of the curve, so its peak may lie beyond")
    return warnings


def _why_no_figure(swept: Sequence[Channel], conducting: Sequence[Channel]) -> str:
    if not swept:
        cause = "no curve has a drain current at a Vds other than 0 V, and the gate's current is no diode's"
    elif not conducting:
        cause = "its drain current never stands clear of its gate current, so it is off, leaky or wrongly wired"
    else:
        cause = "no curve without body bias turns it on"
    return f"there is no figure of the whole device: {cause}"


def _best(name: str, figures: Sequence[_Figure]) -> _Figure:
    """Choose the one that stands for the device: Idss at the highest Vds, the lowest Ron, and else the largest."""
    if name == "idss":
        return max(figures, key=lambda figure: abs(figure.vds))
    if name == "ron":
        return min(figures, key=lambda figure: figure.value)
    return max(figures, key=lambda figure: abs(figure.value))


def _width(curve: Curve, given: float) -> float:
    own = curve.conditions.get("width", nan)
    if isfinite(given) or isinstance(own, str):
        return given
    return own


def _body_bias(curve: Curve) -> float:
    vbs = curve.conditions.get("vbs", 0.0)
    return 0.0 if isinstance(vbs, str) else vbs


def _without_body_bias(curves: list[Curve]) -> list[Curve]:
    """Keep the curves without body bias, or else those with the least."""
    least = min(abs(_body_bias(curve)) for curve in curves)
    return [curve for curve in curves if abs(_body_bias(curve)) == least]


def _idss(gated: Iterable[Channel], drained: Iterable[Channel]) -> Iterator[_Figure]:
    """Yield Id at Vgs = 0 V, from each curve that passes there with enough Vds."""
    for each in gated:
        if abs(each.curve.held) >= _LEAST_IDSS_VDS and each.x[0] - COLD <= 0 <= each.x[-1] + COLD:
            current = np.exp(np.interp(0.0, each.x, np.log(np.maximum(np.abs(each.y), 1e-30))))
            yield _Figure(float(current), 0.0, each.curve.held, each.curve)
    for each in drained:
        if abs(each.curve.held) <= COLD and each.x[-1] >= _LEAST_IDSS_VDS:
            yield _Figure(float(each.y[-1]), 0.0, float(each.sign * each.x[-1]), each.curve)


def _conducting(swept: Iterable[Channel], measurements: Sequence[Measurement]) -> list[Channel]:
    """Select the curves that turn the device on. One at pinch-off, as in a burn-in, says nothing of Imax or Ron."""
    currents = [abs(m.point.ids) for m in measurements if isfinite(m.point.ids) and not m.point.flags]
    most = max(currents, default=0.0)
    found = []
    for channel in swept:
        # Ig is taken where Id is highest, since a saturated bipolar transistor's base takes much more.
        highest = channel.nearest(channel.x[np.argmax(channel.y)])
        gate = abs(np.nan_to_num(highest.point.igs))
        if channel.y.max() > max(most / 100, 10 * gate):
            found.append(channel)
    return found


def _peak_gm(figures: Transfer, channel: Channel) -> _Figure:
    return _Figure(figures.gm_max, figures.vgs_at_gm_max, figures.vds, channel.curve)


def _hysteresis(figures: Transfer, channel: Channel) -> _Figure:
    return _Figure(figures.hysteresis, figures.vth_extrapolated, figures.vds, channel.curve)


def _on_resistances(output: Sequence[Output], drained: Sequence[Channel], on: Sequence[Channel]) -> Iterator[_Figure]:
    for figures, channel in zip(output, drained, strict=True):
        if channel in on:
            yield _Figure(figures.ron, figures.vgs, 0.0, channel.curve)


def _highest_current(channel: Channel) -> _Figure:
    i = int(np.argmax(channel.y))
    return _Figure(float(channel.y[i]), *channel.nearest(channel.x[i]).point.nominal, channel.curve)


def _leakages(by_gate: Iterable[Curve], sign: int | None) -> Iterator[_Figure]:
    """Yield |Ig| at that end of each sweep of the gate which turns the device off. `sign` is −1 for a p-channel."""
    for curve in by_gate:
        forward = sign
        if forward is None:  # no curve shows the channel, so the diode tells the polarity
            forward = -1 if _diode_of(curve, -1) else 1
        i = 0 if forward > 0 else -1
        if forward * curve.voltage[i] <= COLD:
            yield _Figure(abs(float(curve.igs[i])), *curve.measurements[i].point.nominal, curve)


def _diode(cold: Sequence[Curve]) -> tuple[Diode, Curve] | None:
    """Fit the gate diode to the longest sweep at Vds = 0 that shows one, in either direction."""
    for curve in sorted(cold, key=lambda curve: -len(curve.voltage)):
        both_ways = [_diode_of(curve, 1), _diode_of(curve, -1)]
        diodes = [diode for diode in both_ways if diode]
        if diodes:
            return min(diodes, key=lambda diode: diode.ideality), curve
    return None


def _diode_of(curve: Curve, sign: int) -> Diode | None:
    return fit_diode(sign * curve.voltage[::sign], sign * curve.igs[::sign], curve.temperature)
