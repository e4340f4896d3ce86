"""Breakdown, after Colangeli et al., Electronics 10, 134 (2021): the gate–drain voltage at a forced gate current."""

from dataclasses import replace

from labauto import Bias, LimitError, Run, Volts, sequence
from labauto.readings import Flag

from .parameters import Density, Step, steps

_FORCED = frozenset({Flag.GATE_COMPLIANCE, Flag.DRAIN_COMPLIANCE})


@sequence(stress=True)
def breakdown(
    run: Run,
    bias: Bias,
    *,
    vds: Volts,
    vgs: Volts | None = None,
    step: Step = 0.25,
    gate_current: Density = 0.3,
    drain_current: Density = 5.0,
) -> None:
    """Find the breakdown voltage: raise the drain of a pinched-off device until a current reaches its criterion.

    The two criteria are set as the SMUs' compliances, so neither current can be exceeded.

    Args:
        vds: The most that is applied.
        vgs: It must be at or beyond `pinch_off`. By default it is the gate's limit on the off side.
        step: The step of Vds.
        gate_current: The criterion for the gate's current.
        drain_current: The criterion for the drain's current.
    """
    if vgs is None:
        vgs = bias.vgs_span[0]
    width = bias.device.width
    if bias.device.sign * vgs > bias.device.sign * bias.device.pinch_off:
        raise LimitError(f"breakdown needs the device off; give a `vgs` at or beyond {bias.device.pinch_off:g} V")
    if gate_current * width > bias.gate_limit() or drain_current * width > bias.drain_limit(vds):
        raise LimitError("breakdown's `gate_current` and `drain_current` must lie within the limits; lower them")
    voltages = steps(0.0, vds, step)
    first_voltage = next(iter(voltages), 0.0)
    point = bias.apply(vgs, first_voltage)  # pinch-off is confirmed with the usual compliances
    run.log(point)
    with bias.restricted(igs=gate_current * width, ids=drain_current * width):
        for voltage in run.progress(voltages[1:]):
            point = bias.apply(vgs, voltage)
            run.log(replace(point, flags=point.flags - _FORCED))
            if point.flags & _FORCED:
                break
        bias.apply(vgs, 0.0)  # the gate stays this far off until the drain is down
    if Flag.DRAIN_COMPLIANCE in point.flags:
        run.result("bv_ds", abs(point.vds), "V")
    elif Flag.GATE_COMPLIANCE in point.flags:
        run.result("bv_gd", abs(point.vds - point.vgs), "V")
    else:
        run.result("bv_gd_above", abs(point.vds - point.vgs), "V")
        run.limit_reached(f"there is no breakdown up to Vds = {vds:g} V")
