"""The role of `gate` and `drain`."""

from collections.abc import Callable, Sequence
from dataclasses import dataclass
from typing import Protocol, runtime_checkable

from labauto.errors import InstrumentError
from labauto.readings import is_overflow

LINE_CYCLE = 1 / 50
"""The longer of the two, for estimates of how long a reading takes."""


@dataclass(frozen=True)
class Reading:
    """What an SMU really applies and delivers, which in compliance is not what it was set to."""

    voltage: float
    current: float
    in_compliance: bool


def present_level(programmed: float | None, reading: Reading) -> float:
    """For `hold`: after a sweep, or in compliance, an output is not where it was set. A current source has no level."""
    if not is_overflow(reading.voltage) and (programmed is None or abs(reading.voltage - programmed) > 0.01):
        return reading.voltage
    if programmed is None:
        raise InstrumentError("a current source cannot read its own voltage; switch it off by hand")
    return programmed


class Smu(Protocol):
    """A voltage source that measures."""

    remote_sense: bool
    """Whether it holds and reads the voltage at the probe, so that the cable drops none of it."""

    def max_current(self, voltage: float) -> float:
        """The most that it can deliver at this voltage. Raises `LimitError` if the voltage is beyond it."""

    def hold(self) -> float | None:
        """Stop any sweep, and keep the present voltage as a voltage source. Returns it, or None if it is off."""

    def prepare(self) -> None:
        """With the output off, become a source of 0 V."""

    def set_compliance(self, current: float) -> None: ...

    def read_compliance(self) -> float:
        """Ask the instrument; never answer from memory.

        One that has no compliance while it is off answers with the one to come. Its `switch_output` must then come
        on at 0 V, read that back, and go off again and raise if it differs.
        """

    def force_voltage(self, voltage: float) -> None: ...

    def switch_output(self, on: bool) -> None: ...

    def is_on(self) -> bool:
        """Ask the instrument; never answer from memory."""

    def measure(self) -> Reading:
        """Raises `InstrumentError` if the output has gone off."""

    def sweep(self, voltages: Sequence[float], settle: float) -> list[Reading]:
        """Step and measure on the instrument, under the present compliance, and stay at the last voltage.

        Ctrl-C must act within about a second, however long the sweep.
        """


@runtime_checkable
class OverlappingSmu(Protocol):
    """What an SMU may have besides, so that gate and drain are read at the same time."""

    def start_reading(self) -> Callable[[], Reading]:
        """Begin what `measure` does, and return at once. The result waits for that reading; `hold` drops it."""
