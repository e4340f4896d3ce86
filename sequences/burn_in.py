"""Burn-in, after Colangeli et al., Electronics 10, 134 (2021): fresh GaN devices drift until they have had it."""

from typing import Annotated

from labauto import Bias, DeadDeviceError, Point, Run, Volts, sequence
from labauto.bench.bias.servo import OutOfReachError
from labauto.settings import within
from labauto.units import VoltsPerSecond

from .parameters import Density, Dwell, Step, steps

_OVERDRIVE = 0.5  # volts above threshold at which the current is compared, if no `vgs` is given
_STEP_DOWN = 0.5  # volts


@sequence(stress=True, once=True)
def burn_in(
    run: Run,
    bias: Bias,
    *,
    ramp_vds: Volts = 13.0,
    step: Step = 1.0,
    dwell: Dwell = 1.0,
    hold_vds: Volts = 15.0,
    hold: Dwell = 15.0,
    rate: Annotated[VoltsPerSecond, within(1e-3, 1e3, "1 mV/s to 1 V/ms")] = 1.0,
    vds: Volts = 4.0,
    vgs: Volts | None = None,
    threshold_jd: Density = 10.0,
) -> None:
    """Settle a fresh device, by a stress on the drain with the gate pinched off.

    The threshold and the current at `vgs` and `vds` show the drift.

    Args:
        ramp_vds: The top of the staircase that the drain climbs.
        step: The height of each stair.
        dwell: The time on each stair.
        hold_vds: The plateau after the staircase.
        hold: The time on the plateau.
        rate: The rate of the way down, which goes in steps of 0.5 V.
        vds: Where the way down ends, and where the drift is measured.
        vgs: Where the current is compared. By default it is 0.5 V above the first threshold.
        threshold_jd: The current density that defines the threshold.
    """
    off = bias.device.pinch_off
    sign = bias.device.sign
    threshold_before = _threshold(run, bias, threshold_jd, vds)
    if vgs is None:
        vgs = sign * min(sign * threshold_before + _OVERDRIVE, sign * bias.vgs_span[1])
    before = bias.apply(vgs, vds)
    run.log(before)

    run.log(bias.apply(off, 0.0))
    stairs = [(voltage, dwell) for voltage in steps(0.0, ramp_vds, step)]
    for voltage, seconds in run.progress([*stairs, (hold_vds, hold)]):
        for point in bias.hold(off, voltage, seconds):
            _log_and_check(run, point)
    # Down to `vds` at `rate`. Each step has its own time, so the time that the readings take does not add up.
    due = run.now()
    last = hold_vds
    for voltage in steps(hold_vds, vds, _STEP_DOWN):
        _log_and_check(run, bias.apply(off, voltage))
        due += abs(voltage - last) / rate
        last = voltage
        run.wait(max(0.0, due - run.now()))

    after = bias.apply(vgs, vds)
    run.log(after)
    threshold_after = _threshold(run, bias, threshold_jd, vds)
    run.result("vth_before", threshold_before, "V")
    run.result("vth_after", threshold_after, "V")
    run.result("vth_drift", threshold_after - threshold_before, "V")
    if not (before.flags or after.flags):
        run.result("ids_before", before.ids, "A")
        run.result("ids_after", after.ids, "A")
        run.result("ids_drift", after.ids / before.ids - 1, "")


def _threshold(run: Run, bias: Bias, jd: float, vds: float) -> float:
    """Measure the threshold. A device that has none is not stressed: out of contact, it would count as burnt in."""
    try:
        point = bias.servo(jd, vds)
    except OutOfReachError as error:
        if not vds or jd * bias.device.width >= bias.drain_limit(vds):  # no fault of the device's
            raise
        raise DeadDeviceError(f"it has no threshold, or the probes are not in contact: {error}") from error
    run.log(point)
    return point.vgs


def _log_and_check(run: Run, point: Point) -> None:
    run.log(point)
    if point.flags:
        raise DeadDeviceError(f"it does not stand the burn-in: {', '.join(sorted(point.flags))} at {point}")
