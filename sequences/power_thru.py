"""The power bench on a thru, whose gain is known: a wrong chain shows before any device meets the drive."""

from collections.abc import Iterator
from math import isnan
from typing import Annotated, Any

import numpy as np

from labauto import DriftError, InputError, Probes, RfDrive, Run, sequence
from labauto.bench.power.guard import PowerReading, Signal
from labauto.circuits.decibels import to_db
from labauto.circuits.twoport import input_reflection
from labauto.settings import within
from labauto.structure import Structure, choose
from labauto.units import Decibels, show

from .parameters import DriveSweep, Frequencies

_Tolerance = Annotated[Decibels, within(0.01, 3, "0.01 to 3 dB")]
_LOADS = (0.5, -0.5)  # at these a wrong phase or mismatch shows, and the reflection's sensor has something to read
_SPACING = 2e6
_ANALYSER_SLACK = 1.0  # dB: it gives only ratios, and is less exact than a sensor


def _check(structures: dict[str, Structure], parameters: dict[str, Any]) -> None:
    if choose(structures, "structure", parameters["structure"], "thru", "line").plane != "tips":
        raise InputError("the chains end at the probes' tips; name a thru that they land on as `structure`")


@sequence(check=_check, extract="none")
def power_thru(
    run: Run,
    probes: Probes,
    rf: RfDrive,
    *,
    frequency: Frequencies,
    drive: DriveSweep,
    structure: str | None = None,
    tolerance: _Tolerance = 0.2,
) -> None:
    """Check each receiver of the power bench through a thru.

    Include the highest drive, since that is where an amplifier would compress.

    Args:
        frequency: The fundamental, and then each harmonic that the drive can reach.
        structure: The name of the thru or the line. It is needed only where there are several.
        tolerance: How far a sensor may be off. The analyser may be 1 dB further off, since only its ratios count.
    """
    thru = probes.land(choose(probes.structures, "structure", structure, "thru", "line").name)
    worst = 0.0
    for f in run.progress(frequency):
        for what, reading in _readings(run, rf, f, drive, first=f == frequency[0]):
            run.log(reading.point, structure=f"power {thru.name}", **reading.logged())
            where = f"on the thru at {show(f, 'Hz')} and {what}"
            if reading.point.flags:
                raise DriftError(f"{where}, a receiver is outside its span; check the chains, or change the drive")
            for role, error, slack in _errors(reading, thru):
                if not abs(error) <= tolerance + slack:
                    raise DriftError(
                        f"{where}, [{role}] is {error:+.2f} dB off; check its `chain`, those of the drive and the "
                        "tuner, and that no amplifier compresses"
                    )
                if role == "output_sensor":
                    worst = max(worst, abs(error))
    run.result("power_error_db", worst, "dB")


def _readings(
    run: Run, rf: RfDrive, frequency: float, drive: tuple[float, ...], first: bool
) -> Iterator[tuple[str, PowerReading]]:
    """The tuner and the second tone are tried at the first frequency."""
    rf.prepare(Signal(frequency), drive, run.from_setup("two_tier"))
    for each in drive:
        yield f"{each:g} dBm", rf.apply(each)
    if first and "load_tuner" in rf.roles:
        for load in _LOADS:
            rf.tune(load)
            yield f"a load of {load:g}", rf.apply(drive[-1])
        rf.tune(0)
    if first and {"rf_drive_2", "spectrum_analyser"} <= rf.roles:
        each = max(drive[0], drive[-1] - 6.03)  # the same peak, if the sweep reaches that far down
        rf.prepare(Signal(frequency, spacing=_SPACING), [each], run.from_setup("two_tier"))
        yield "two tones", rf.apply(each)


def _errors(reading: PowerReading, thru: Structure) -> Iterator[tuple[str, float, float]]:
    """Each role, the dB by which its reading is off, and how many more it may be than the output's sensor."""
    s = thru.defined(np.array([reading.signal.frequency]))[0]
    source = reading.gamma_source.values[0]
    load = reading.gamma_load.values[0]
    gamma_in = input_reflection(s, load)
    incident = reading.p_available * (1 - abs(source) ** 2) / abs(1 - source * gamma_in) ** 2
    delivered = incident * abs(s[1, 0] / (1 - s[1, 1] * load)) ** 2 * (1 - abs(load) ** 2)
    errors = to_db(reading.spectrum.values[reading.signal.driven] / delivered)
    if reading.signal.spacing:
        yield "rf_drive_2", float(errors[1] - errors[0]), 0.0
    yield "output_sensor", float(errors[0]), 0.0
    if not isnan(reading.analyser_ratio):
        yield "spectrum_analyser", float(to_db(reading.analyser_ratio)), _ANALYSER_SLACK
    if not isnan(reading.p_in) and abs(gamma_in) > 0.3:
        # A scalar reading cannot take off what the source's side reflects.
        slack = float(-2 * to_db(1 - min(2 * abs(source) / abs(gamma_in), 0.9)))
        reflected = reading.p_available - reading.p_in
        yield "reflection_sensor", float(to_db(reflected / incident / abs(gamma_in) ** 2)), slack
