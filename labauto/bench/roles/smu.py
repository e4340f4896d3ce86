"""The role of `gate` and `drain`."""

from collections.abc import Sequence
from dataclasses import dataclass
from typing import Protocol


@dataclass(frozen=True)
class Reading:
    """What an SMU really applies and delivers, which in compliance is not what it was set to."""

    voltage: float
    current: float
    in_compliance: bool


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
        """Ask the instrument; never answer from memory."""

    def force_voltage(self, voltage: float) -> None: ...

    def switch_output(self, on: bool) -> None: ...

    def is_on(self) -> bool:
        """Ask the instrument; never answer from memory."""

    def measure(self) -> Reading:
        """Raises `InstrumentError` if the output has gone off."""

    def sweep(self, voltages: Sequence[float], settle: float) -> list[Reading]:
        """Step and measure on the instrument, under the present compliance, and stay at the last voltage."""
