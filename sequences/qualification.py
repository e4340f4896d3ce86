"""Cheap checks that a device is the transistor that the campaign takes it for, before long sweeps are spent on it."""

from collections.abc import Iterator, Mapping
from dataclasses import replace
from itertools import pairwise
from typing import Annotated, Any, Literal

import numpy as np
from pydantic import Field

from labauto import Bias, InputError, Point, Run, Vna, Volts, sequence
from labauto.readings import Flag

from .parameters import Density
from .threshold import at_density

Gate = Literal["diode", "insulated", "either"]


def _check(_: object, parameters: Mapping[str, Any]) -> None:
    if not parameters["off_current"] <= parameters["threshold_jd"] < parameters["jd"]:
        raise InputError("`off_current`, `threshold_jd` and `jd` must rise in that order; set those that do not")


@sequence(check=_check, extract="dc", results={"vth": "V", "s21_on": "", "s21_off": ""})
def qualification(
    run: Run,
    bias: Bias,
    vna: Vna | None = None,
    *,
    vds: Volts = 4.0,
    jd: Density = 100.0,
    threshold_jd: Density = 10.0,
    off_current: Density = 5.0,
    gate: Gate = "either",
    gate_current: Density = 0.1,
    min_gain: Annotated[float, Field(ge=0)] = 1.0,
    margin: Annotated[float, Field(ge=0, le=1)] = 0.02,
) -> None:
    """Bin the device `good`, or reject it as `unqualified` at the first check that it fails.

    Args:
        vds: The drain voltage of the checks.
        jd: The current density at which the device is on.
        threshold_jd: The current density that defines the threshold.
        off_current: The most that the drain may pass when pinched off.
        gate: The kind of gate that is accepted.
        gate_current: Where the gate counts as conducting. It is never driven harder forward.
        min_gain: The least |S21| at `jd`. Lower it for a device with less than 10 mS of gm, which cannot drive 50 Ω.
        margin: How far |S11|, |S12| and |S22| may exceed 1, for the calibration's error.
    """

    def faults() -> Iterator[str]:
        yield from _gate_faults(run, bias, gate, min(gate_current * bias.device.width, bias.gate_limit()))
        off = bias.apply(bias.device.pinch_off, vds)
        run.log(off)
        if off.flags or abs(off.ids) > off_current * bias.device.width:
            yield f"it does not pinch off: it passes {abs(off.ids) / bias.device.width:.3g} mA/mm at {off}"
        low = at_density(run, bias, threshold_jd, vds)
        if low is None:
            yield f"it does not reach {threshold_jd:g} mA/mm at Vds = {vds:g} V"
            return
        on = at_density(run, bias, jd, vds)
        if on is None:
            yield f"it does not reach {jd:g} mA/mm at Vds = {vds:g} V"
            return
        yield from _channel_faults(run, bias, low, on)
        if vna:
            yield from _rf_faults(run, bias, vna, on, min_gain, margin)

    fault = next(faults(), None)  # nothing is measured after the first fault
    if fault:
        run.reject(fault, "unqualified")
    else:
        run.bin("good")


def _gate_faults(run: Run, bias: Bias, expected: Gate, conducting: float) -> Iterator[str]:
    """A diode blocks at pinch-off, conducts forward, and at half that voltage passes far less than half the current."""
    reverse = bias.apply(bias.device.pinch_off, 0.0)
    run.log(reverse)
    if abs(reverse.igs) >= conducting:
        yield f"the gate leaks {abs(reverse.igs) / bias.device.width:.3g} mA/mm at {reverse}"
    with bias.restricted(igs=conducting):
        forward = bias.apply(bias.vgs_span[1], 0.0)
        run.log(replace(forward, flags=forward.flags - {Flag.GATE_COMPLIANCE}))
        conducts = Flag.GATE_COMPLIANCE in forward.flags
        if conducts:
            half = bias.apply(forward.vgs / 2, 0.0)
            run.log(half)
            if abs(half.igs) > conducting / 4:
                yield "the gate conducts like a resistor"
    if expected == "insulated" and conducts:
        yield f"the gate conducts at Vgs = {forward.vgs:.2f} V"
    if expected == "diode" and not conducts:
        yield f"the gate is no diode: it blocks up to Vgs = {forward.vgs:.2f} V"


def _channel_faults(run: Run, bias: Bias, low: Point, on: Point) -> Iterator[str]:
    sign = bias.device.sign
    run.result("vth", low.vgs, "V")
    mode = "depletion" if sign * low.vgs < 0 else "enhancement"
    if mode != bias.device.mode:
        yield f"its threshold of {low.vgs:.2f} V makes it {mode}-mode, and not {bias.device.mode}-mode"
    between = bias.apply((low.vgs_set + on.vgs_set) / 2, on.vds_set)
    run.log(between)
    if not all(sign * a.vgs < sign * b.vgs and sign * a.ids < sign * b.ids for a, b in pairwise((low, between, on))):
        yield "its current does not rise with Vgs"


def _rf_faults(run: Run, bias: Bias, vna: Vna, on: Point, min_gain: float, margin: float) -> Iterator[str]:
    for state, vgs in (("on", on.vgs_set), ("off", bias.device.pinch_off)):
        point = bias.apply(vgs, on.vds_set)
        trace = vna.measure()
        run.log(point, s=trace)
        if trace.flags:
            run.limit_reached(f"the S-parameters are not judged, as they are flagged {', '.join(sorted(trace.flags))}")
            continue
        gain = float(abs(trace.s[np.argmin(trace.frequency), 1, 0]))
        run.result(f"s21_{state}", gain, "")
        if (state == "on" and gain <= min_gain) or (state == "off" and gain >= 1):
            yield f"|S21| is {gain:.3g} at the lowest frequency, with the device {state}"
        for i, j in ((0, 0), (0, 1), (1, 1)):
            most = np.abs(trace.s[:, i, j]).max()
            if most > 1 + margin:
                yield f"|S{i + 1}{j + 1}| reaches {most:.3g} with the device {state}; check the calibration too"
