"""Output power, harmonics and intermodulation against the drive."""

from cmath import rect
from collections.abc import Iterable
from math import inf, radians
from typing import Annotated, Any

from pydantic import Field

from labauto import Bias, Hertz, OutOfReachError, RfDrive, Run, Volts, sequence
from labauto.bench.power.guard import NoDriveError, Signal
from labauto.bench.power.receivers import TOO_WEAK
from labauto.circuits.decibels import to_db
from labauto.settings import Table, within
from labauto.units import Decibels, show

from .parameters import Density, DriveSweep, check_biases

Compression = Annotated[
    Decibels,
    within(0.1, 30, "0.1 to 30 dB"),
    Field(description="The drive stops rising once the gain is this far below its highest."),
]
Harmonics = Annotated[int, Field(ge=1, le=7)]
_GATE_SHARE = 0.5  # of its compliance, at which a sweep stops unless it is told otherwise


class Load(Table):
    """A reflection at the drain's tip."""

    magnitude: Annotated[float, Field(ge=0, lt=1)]
    """The magnitude of the reflection."""
    degrees: Annotated[float, within(-360, 360, "-360 to 360")] = 0.0
    """The angle of the reflection."""

    def __complex__(self) -> complex:
        return rect(self.magnitude, radians(self.degrees))


@sequence(check=check_biases, extract="none")
def power_sweep(
    run: Run,
    bias: Bias,
    rf: RfDrive,
    *,
    frequency: Hertz,
    drive: DriveSweep,
    vds: Volts,
    vgs: Volts | None = None,
    jd: Density | None = None,
    harmonics: Harmonics = 1,
    load: Load | None = None,
    compression: Compression = 3.0,
    gate_current: Density | None = None,
) -> None:
    """Measure output power and gain against the drive of one tone.

    Args:
        frequency: The frequency of the tone.
        vds: The quiescent Vds. The voltages stay as they are under drive.
        vgs: The quiescent Vgs. Give this or `jd`.
        jd: The quiescent current density, in place of `vgs`.
        harmonics: How many harmonics are read, the fundamental included.
        load: The reflection at the drain. The tuner takes its nearest state. By default it is 50 Ω.
        gate_current: The drive stops rising once the gate draws this much. By default that is half of the limit.
    """
    rf.prepare(Signal(frequency, harmonics), drive, run.from_setup("two_tier"))
    _sweep(run, bias, rf, drive, (vgs, jd, vds), load, compression, gate_current)


@sequence(check=check_biases, extract="none")
def two_tone(
    run: Run,
    bias: Bias,
    rf: RfDrive,
    *,
    frequency: Hertz,
    drive: DriveSweep,
    vds: Volts,
    vgs: Volts | None = None,
    jd: Density | None = None,
    spacing: Hertz = 2e6,
    load: Load | None = None,
    compression: Compression = 3.0,
    gate_current: Density | None = None,
) -> None:
    """Measure the intermodulation of two equal tones, of the third and the fifth order.

    Args:
        frequency: Midway between the tones.
        vds: The quiescent Vds. The voltages stay as they are under drive.
        vgs: The quiescent Vgs. Give this or `jd`.
        jd: The quiescent current density, in place of `vgs`.
        spacing: The distance between the tones.
        load: The reflection at the drain. The tuner takes its nearest state. By default it is 50 Ω.
        gate_current: The drive stops rising once the gate draws this much. By default that is half of the limit.
    """
    rf.prepare(Signal(frequency, spacing=spacing), drive, run.from_setup("two_tier"))
    _sweep(run, bias, rf, drive, (vgs, jd, vds), load, compression, gate_current)


def _sweep(
    run: Run,
    bias: Bias,
    rf: RfDrive,
    drive: Iterable[float],
    asked: tuple[float | None, float | None, float],
    load: Load | None,
    compression: float,
    gate_current: float | None,
) -> None:
    if load:
        rf.tune(complex(load))
    try:
        quiescent(run, bias, rf, *asked)
        stop = climb(run, bias, rf, run.progress(drive), compression, gate_current)
        if stop:
            run.limit_reached(f"the drive stops {stop}")
    except (OutOfReachError, NoDriveError) as error:
        run.limit_reached(str(error))
    if load:
        rf.tune(0)


def quiescent(
    run: Run, bias: Bias, rf: RfDrive, vgs: float | None, jd: float | None, vds: float
) -> tuple[float, float]:
    """Go to the bias with the RF off, and log it. Return the voltages at the SMUs."""
    if vgs is not None:
        bias.apply(vgs, vds)
    elif jd is not None:
        bias.servo(jd, vds)
    idle = rf.measure()
    run.log(idle.point, **idle.logged())
    return idle.point.nominal


def climb(
    run: Run,
    bias: Bias,
    rf: RfDrive,
    drives: Iterable[float],
    compression: float,
    gate_current: float | None,
    **logged: Any,
) -> str | None:
    """Raise the drive and log each reading, then switch the RF off. If it stopped at a limit, return where and why."""
    if gate_current:
        most_igs = gate_current * bias.device.width
    else:
        most_igs = _GATE_SHARE * bias.gate_limit()
    best_gain = -inf
    stop = None
    for drive in drives:
        reading = rf.apply(drive)
        point = reading.point
        run.log(point, **reading.logged(), **logged)
        gain = float(to_db(reading.p_out / reading.p_available))
        flags = point.flags - {TOO_WEAK}
        if flags:
            stop = f"with the flag {', '.join(sorted(flags))}"
        elif abs(point.igs) >= most_igs:
            stop = f"where the gate current is {show(point.igs, 'A', 3)}"
        elif not point.flags:
            best_gain = max(best_gain, gain)
            if best_gain - gain >= compression:
                stop = f"where the gain is compressed by {best_gain - gain:.1f} dB"
        if stop:
            break
    rf.switch_off()
    if stop is None:
        return None
    return f"at {to_db(reading.p_available / 1e-3):.1f} dBm, {stop}"
