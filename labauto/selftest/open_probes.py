"""The checks with the probes in the air: sense leads, leakage, ramps and sweeps."""

from contextlib import ExitStack, suppress

from labauto.errors import InstrumentError
from labauto.units import show

from . import faults
from .checklist import Checklist
from .meter import CONDUCTS, Meter, describe, is_at

_SMALL_VOLTAGE = 0.05
_SOAK = 2.0  # seconds in which a bias tee's capacitor takes up its charge
_SWEEP = (0.0, 0.2, 0.5, 1.0, 0.7, 0.1, -0.4, -1.0, -0.3)
"""In parts of the most voltage. Its steps are uneven and turn, so that no staircase can pass for it."""


def check_level(meter: Meter, checklist: Checklist) -> bool:
    """Try the first small voltage. Returns whether this SMU may be given more."""
    level = min(_SMALL_VOLTAGE, meter.most_voltage)
    with meter.on(compliance=1e-3):
        reading = meter.read_at(level)
        is_wrong = not is_at(reading, level)
        if is_wrong:
            # Once the guard has refused this reading too, its way down starts from the level and not from the reading.
            with suppress(InstrumentError):
                meter.source.try_sense_leads(level)
    fault = None
    if is_wrong:
        fault = faults.WRONG_LEVEL
        if meter.source.smu.remote_sense and reading.voltage < -level / 2:
            fault = faults.SENSE_EXCHANGED
        elif abs(reading.current) > CONDUCTS:
            fault = faults.SHORTED
        elif meter.source.smu.remote_sense:
            fault = faults.SENSE_OFF
        fault = fault.of(role=meter.role)
    checklist.note(f"{meter.role} level", f"set to {show(level, 'V')}, it reads {describe(reading)}", fault)
    return not is_wrong


def check_leakage(meter: Meter, others: list[Meter], most: float, checklist: Checklist) -> bool:
    """The `others` hold 0 V, so that a leak to them counts too. Returns False if the path is shorted."""
    voltage = meter.most_voltage
    with ExitStack() as held:
        for each in (meter, *others):
            held.enter_context(each.on(compliance=1e-3))
        forward = meter.read_at(voltage, _SOAK)
        reverse = meter.read_at(-voltage, _SOAK)
    # The meter's offset cancels in the difference. A leak that goes one way only still shows, at half its size.
    leakage = abs(forward.current - reverse.current) / (2 * voltage)
    is_shorted = leakage > CONDUCTS / 3
    fault = None
    if is_shorted:
        fault = faults.SHORTED.of(role=meter.role)
    elif leakage > most:
        fault = faults.LEAKS.of(role=meter.role)
    detail = f"{show(leakage, 'A', 2)} at 1 V, where {show(most, 'A')} is allowed"
    checklist.note(f"{meter.role} leakage", detail, fault, leakage)
    return not is_shorted


def check_ramp(meter: Meter, checklist: Checklist) -> None:
    """Read the output at each step of a ramp, up and down again."""
    source = meter.source
    check = f"{meter.role} ramp"
    top = meter.most_voltage
    with meter.on(compliance=1e-3):
        readings = []
        for end in (top, 0.0):
            for level in source.ramp_levels(source.level, end):
                source.smu.force_voltage(level)
                readings.append((level, meter.read_at(level)))
    for level, reading in readings:
        if not is_at(reading, level):
            detail = f"at the step to {show(level, 'V')}, it reads {describe(reading)}"
            checklist.note(check, detail, faults.WRONG_LEVEL.of(role=meter.role))
            return
    checklist.note(check, f"it follows {len(readings)} steps, to {show(top, 'V')} and back")


def check_sweep(meter: Meter, checklist: Checklist) -> None:
    """The instrument's own sweep must take each voltage in its turn, wait at each, and stay at the last."""
    with meter.on(compliance=1e-3):
        problem = _sweep_problem(meter)
    fault = faults.WRONG_SWEEP.of(role=meter.role) if problem else None
    detail = problem or f"it takes {len(_SWEEP)} voltages in their order, waits at each, and stays at the last"
    checklist.note(f"{meter.role} sweep", detail, fault)


def _sweep_problem(meter: Meter) -> str | None:
    source = meter.source
    levels = [part * meter.most_voltage for part in _SWEEP]
    started = source.clock.now()
    readings = source.sweep(levels)
    seconds = source.clock.now() - started
    afterwards = source.smu.measure()
    if len(readings) != len(levels):
        return f"it gives {len(readings)} readings for {len(levels)} voltages"
    for level, reading in zip(levels, readings, strict=True):
        if not is_at(reading, level):
            return f"at the point of {show(level, 'V')}, it reads {describe(reading)}"
    waits = len(levels) * source.ramp.settle
    if seconds < 0.9 * waits:
        return f"it takes {show(seconds, 's', 2)}, although its waits alone are {show(waits, 's', 2)}"
    if not is_at(afterwards, levels[-1]):
        return f"it ends at {show(afterwards.voltage, 'V', 3)}, and not at {show(levels[-1], 'V')}"
    return None
