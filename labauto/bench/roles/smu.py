"""The role of `gate` and `drain`: what every source-measure unit (SMU) must do, and what it may do besides."""

from collections.abc import Callable, Sequence
from dataclasses import dataclass
from typing import Protocol, runtime_checkable

from labauto.errors import InstrumentError
from labauto.readings import is_overflow

LINE_CYCLE = 1 / 50
"""In seconds, on 50 Hz mains. It is for estimates of how long a reading takes, which on 60 Hz is less."""


@dataclass(frozen=True)
class Reading:
    """What an SMU really applies and delivers, which in compliance is not what it was set to."""

    voltage: float
    current: float
    in_compliance: bool


def present_level(programmed: float | None, reading: Reading, remote_sense: bool = False) -> float:
    """The voltage at which an output really is, for `hold`. `programmed` is None for a current source.

    After a sweep, or in compliance, an output is not where it was set. The reading then counts.
    """
    if is_overflow(reading.voltage):
        if programmed is None:
            raise InstrumentError("a current source cannot read its own voltage; switch it off by hand")
        return programmed
    if remote_sense and programmed is not None and reading.voltage * programmed < 0:
        return programmed  # its sense leads may be exchanged, and to follow the reading would throw the output over
    if programmed is None or abs(reading.voltage - programmed) > 0.01:
        return reading.voltage
    return programmed


class Smu(Protocol):
    """What the driver of an SMU must do: force a voltage under a current limit, and measure both."""

    remote_sense: bool
    """Whether it holds and reads the voltage at the probe, so that the cable drops none of it."""

    def max_current(self, voltage: float) -> float:
        """Return the most current that it can give at this voltage. Raises `LimitError` if the voltage is beyond it."""

    def hold(self) -> float | None:
        """Stop any sweep, and keep the present voltage as a voltage source. Returns it, or None if it is off."""

    def prepare(self) -> None:
        """With the output off, become a source of 0 V."""

    def set_compliance(self, current: float) -> None:
        """Limit the current to this magnitude. Raises `LimitError`, and sends nothing, if it cannot."""

    def read_compliance(self) -> float:
        """Return the current limit. Ask the instrument; never answer from memory.

        One that has no compliance while it is off answers with the one to come. Its `switch_output` must then come
        on at 0 V, read that back, and go off again and raise if it differs.
        """

    def force_voltage(self, voltage: float) -> None:
        """Go to this voltage in one step. Raises `LimitError`, and sends nothing, if it is beyond the SMU."""

    def switch_output(self, on: bool) -> None:
        """Switch the output on or off, with no ramp."""

    def is_on(self) -> bool:
        """Say whether the output is on. Ask the instrument; never answer from memory."""

    def measure(self) -> Reading:
        """Read the voltage and the current. Raises `InstrumentError` if the output has gone off."""

    def sweep(self, voltages: Sequence[float], settle: float) -> list[Reading]:
        """Step, wait `settle` seconds and measure, under the present compliance, and stay at the last voltage.

        Ctrl-C must act within about a second, however long the sweep.
        """


@runtime_checkable
class OverlappingSmu(Protocol):
    """What an SMU may have besides, so that gate and drain are read at the same time."""

    def start_reading(self) -> Callable[[], Reading]:
        """Begin what `measure` does, and return at once. The result waits for that reading; `hold` drops it."""


@runtime_checkable
class CurrentSource(Protocol):
    """What an SMU may have besides, so that it can force a current under a voltage compliance.

    The order is that of a voltage source: `prepare_current`, `set_voltage_compliance`, `switch_output(True)`, and then
    `force_current`. A reading is `in_compliance` at the voltage limit. `hold` and `prepare` each make it a voltage
    source again, and only then may `force_voltage`, `set_compliance` and `sweep` be called.
    """

    def prepare_current(self) -> None:
        """With the output off, become a source of 0 A. Once it is on, its terminal floats within the compliance."""

    def set_voltage_compliance(self, voltage: float) -> None:
        """Limit the voltage to this magnitude. Raises `LimitError`, and sends nothing, if it cannot."""

    def read_voltage_compliance(self) -> float:
        """Return the voltage limit, in the same way as `read_compliance` returns the current limit."""

    def force_current(self, current: float) -> None:
        """Go to this current in one step. Raises `LimitError` if the SMU cannot give it at its voltage compliance."""


@runtime_checkable
class AdjustableSmu(Protocol):
    """What an SMU may have besides, so that a step can choose how it measures.

    Both can be called with the output on or off. They move no output, and hold until they are called with None.
    """

    def set_integration(self, nplc: float | None) -> None:
        """Integrate each reading for at least this many line cycles. None goes back to the bench file's `nplc`.

        Raises `LimitError` if the SMU cannot integrate for so long.
        """

    def set_current_range(self, current: float | None) -> None:
        """Read a voltage source's current on the range that holds this magnitude. None goes back to autoranging.

        A range above that of the compliance may be lowered to it. A current beyond the range is never a wrong number:
        it is read on a higher range, or as an overflow, or it is held at the end of the range and is `in_compliance`.
        """
