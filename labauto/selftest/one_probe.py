"""The checks with one probe on a standard, and the others in the air.

A standard under both probes looks the same whichever way the cables go. Under one probe, it shows which SMU is there.
"""

from collections.abc import Mapping

from labauto.bench.roles.smu import Reading
from labauto.units import show

from . import faults
from .checklist import Checklist
from .meter import CONDUCTS, BothWays, Meter, describe

_CONTACT = 0.3  # ohms that a clean probe and its standard may add


def check_cables(reached_from: Mapping[str, list[str]], checklist: Checklist) -> None:
    """`reached_from` has, for each probe, the SMUs that drove a current through a standard under it."""
    none_conducts = len(reached_from) > 1 and not any(reached_from.values())
    for probe, smus in reached_from.items():
        named = " and ".join(f"the {smu} SMU" for smu in smus) or "no SMU"
        if smus == [probe]:
            fault = None
        elif none_conducts:
            fault = faults.SOURCE_OFF
        elif not smus:
            fault = faults.CABLE_OFF.of(role=probe)
        elif len(smus) == 1 and reached_from.get(smus[0]) == [probe]:
            first, second = sorted((probe, smus[0]), key=list(reached_from).index)
            fault = faults.EXCHANGED.of(role=first, other=second)
        else:
            fault = faults.MISLED.of(role=probe, other=named)
        checklist.note(f"{probe} cable", f"{named} reaches the {probe} probe", fault)


def check_compliance(meter: Meter, resistance: float, checklist: Checklist) -> bool:
    """Ask for more current than the limit: in both directions, and in a sweep. Returns False if more has flowed."""
    limit = min(1e-3, meter.most_current / 4, meter.most_voltage / (4 * max(resistance, 1.0)))
    readings = {}
    with meter.on(limit):
        readings["backwards"] = _read_beyond(meter, limit, sign=-1)
        readings["forwards"] = _read_beyond(meter, limit, sign=1)
        beyond = meter.source.level
        meter.source.ramp_to(0.0)
        readings["in a sweep"] = meter.source.sweep([0.0, beyond])[-1]
    check = f"{meter.role} compliance"
    for name, reading in readings.items():
        is_too_much = abs(reading.current) > 1.1 * limit
        if is_too_much:
            fault = faults.NO_LIMIT
        elif abs(reading.current) < 0.9 * limit:
            fault = faults.WRONG_SWEEP if name == "in a sweep" else faults.LOW_LIMIT
        elif not reading.in_compliance:
            fault = faults.SILENT_LIMIT
        else:
            continue
        detail = f"under a limit of {show(limit, 'A', 3)}, it gives {describe(reading)} {name}"
        checklist.note(check, detail, fault.of(role=meter.role))
        return not is_too_much
    checklist.note(check, f"it holds {show(limit, 'A', 3)} forwards, backwards and in a sweep")
    return True


def _read_beyond(meter: Meter, limit: float, sign: int) -> Reading:
    """Read at twice the voltage at which the current has reached its limit."""
    meter.raise_until(limit, sign)
    return meter.read_at(sign * min(2 * abs(meter.source.level), meter.most_voltage))


def check_cable_resistance(meter: Meter, on_short: BothWays, checklist: Checklist) -> None:
    measured = on_short.resistance
    expected = meter.source.resistance
    remote_sense = meter.source.smu.remote_sense
    fault = None
    if abs(measured - expected) > _CONTACT + 0.1 * expected:
        # Many SMUs fall back on their own terminals when a sense lead is off. Only the cable's resistance shows that.
        fault = faults.SENSE_OFF if remote_sense else faults.CABLE_RESISTANCE
        fault = fault.of(role=meter.role, ohms=measured)
    if remote_sense:
        detail = f"{measured:.2f} Ω, where remote sense should leave none"
    else:
        detail = f"{measured:.2f} Ω, where the bench file has {expected:g} Ω"
    checklist.note(f"{meter.role} cable resistance", detail, fault, measured)


def check_resistor(meter: Meter, on_resistor: BothWays, cable: float, ohms: float, checklist: Checklist) -> None:
    """The SMU's volts over its amperes, less the `cable`, must be the known `ohms`."""
    measured = on_resistor.resistance - cable
    fault = None
    if not abs(measured - ohms) <= _CONTACT + 0.02 * ohms:
        fault = faults.WRONG_RESISTOR.of(role=meter.role)
    checklist.note(f"{meter.role} resistor", f"{measured:.2f} Ω for the resistor of {ohms:g} Ω", fault, measured)


def check_swept_currents(meter: Meter, on_resistor: BothWays, checklist: Checklist) -> None:
    """A sweep's voltages may be only the settings, handed back. The currents in a resistor show what it really did."""
    top = on_resistor.forward.voltage
    levels = [part * top for part in (0.0, 0.5, 1.0, 0.25, -0.5, 0.0)]
    with meter.on():
        one_by_one = [meter.read_at(level) for level in levels]
        swept = meter.source.sweep(levels)
    check = f"{meter.role} swept currents"
    for single, reading in zip(one_by_one, swept, strict=False):  # the count is judged in the open
        if not abs(reading.current - single.current) <= 0.03 * abs(on_resistor.forward.current):
            detail = f"the sweep reads {describe(reading)}, and a single reading {describe(single)}"
            checklist.note(check, detail, faults.WRONG_SWEEP.of(role=meter.role))
            return
    checklist.note(check, f"{len(levels)} points on the resistor are as when they are read one by one")


def check_polarity(meter: Meter, on_diode: BothWays, checklist: Checklist) -> bool:
    """The diode must conduct when the SMU is positive. Returns whether it is the other way."""
    forward = abs(on_diode.forward.current)
    reverse = abs(on_diode.reverse.current)
    is_reversed = reverse > max(10 * forward, CONDUCTS)
    fault = None
    if is_reversed:
        fault = faults.REVERSED.of(role=meter.role)
    elif not forward > max(10 * reverse, CONDUCTS):
        fault = faults.NO_DIODE.of(role=meter.role)
    detail = f"the diode takes {describe(on_diode.forward)}, and {describe(on_diode.reverse)}"
    checklist.note(f"{meter.role} polarity", detail, fault)
    return is_reversed
