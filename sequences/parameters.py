"""Kinds of parameter that several sequences share."""

from collections.abc import Callable, Mapping
from dataclasses import replace
from itertools import pairwise
from typing import Annotated, Any

from pydantic import AfterValidator, BeforeValidator, Field, ValidationInfo

from labauto import Bias, CurrentDensity, InputError, Seconds, Sweep, Volts
from labauto.bench.frequencies import Frequencies as Frequencies  # sequences take it from here
from labauto.bench.kinds import BodyBiases
from labauto.settings import IN_FILE, Written, within
from labauto.structure import Structure
from labauto.units import DECIBELS, DENSITY_MAGNITUDE, RF_POWER, SweepOf


def _drives(given: object, info: ValidationInfo) -> tuple[float, ...]:
    """Read a sweep of the drive. Its step is in dB. In Python, unlike in a file, a bare number is dBm."""
    in_file = info.context == IN_FILE
    if isinstance(given, Mapping):
        table = dict(given)
        for key, value in given.items():
            if str(key).lower() == "step":
                table[key] = f"{DECIBELS.read(value, in_file)} dBm"
        given = table
    drives = SweepOf(replace(RF_POWER, bare=not in_file))(given)
    if any(b <= a for a, b in pairwise(drives)):
        raise ValueError("the drive must rise, so that the sweep can stop in time")
    return drives


Density = Annotated[CurrentDensity, DENSITY_MAGNITUDE]
"""A current per gate width, as a magnitude."""
DriveSweep = Annotated[
    tuple[float, ...],
    BeforeValidator(_drives),
    Written(SweepOf(RF_POWER)),
    Field(
        description="The power available at the gate, in each tone: one value, or a rising sweep whose `step` is in dB."
    ),
]
Step = Annotated[Volts, within(1e-3, 10, "1 mV to 10 V, whatever the polarity")]
Dwell = Annotated[Seconds, within(0, 86_400, "0 to 24 h")]
BodySweep = Annotated[
    Sweep,
    AfterValidator(BodyBiases),
    Field(description="The body biases. All is measured at each of them. By default the bulk is at 0 V."),
]
"""Values of Vbs, which are checked against the limits with the file."""


def at_each_vbs(bias: Bias, vbs: tuple[float, ...] | None, measure: Callable[[], None]) -> None:
    """Repeat a measurement at each body bias. Without any, it is done once, with the bulk at 0 V."""
    if vbs is None:
        measure()
        return
    for voltage in vbs:
        with bias.body(voltage):
            measure()


def check_biases(structures: dict[str, Structure], parameters: dict[str, Any]) -> None:
    if (parameters["vgs"] is None) == (parameters["jd"] is None):
        raise InputError("give either `vgs` or `jd`")


def steps(start: float, stop: float, step: float) -> list[float]:
    """List the voltages after `start`, a `step` apart, and at last `stop` itself: steps(0, 2.5, 1) is [1, 2, 2.5]."""
    if stop == start:
        return []
    count = int(abs(stop - start) / step - 1e-9)
    if stop < start:
        step = -step
    return [*(round(start + i * step, 9) for i in range(1, count + 1)), stop]
