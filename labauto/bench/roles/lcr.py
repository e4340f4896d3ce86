"""The role of `lcr`: a meter of capacitance and conductance that has a DC bias of its own."""

from dataclasses import dataclass
from typing import Protocol


@dataclass(frozen=True)
class Admittance:
    """A capacitance and the conductance in parallel with it. Both are NaN if the meter gave no sound reading."""

    c: float
    g: float


class LcrMeter(Protocol):
    """What the driver of an LCR meter must do. It reads with none of the meter's own corrections."""

    def require_within(self, bias: float, frequency: float, level: float) -> None:
        """Raise `LimitError`, and send nothing, if it cannot give this bias, or this test signal of `level` V rms."""

    def prepare(self) -> None:
        """With the bias off, clear whatever its last user left that would change a reading, and go to 0 V."""

    def set_signal(self, frequency: float, level: float) -> None:
        """Apply the test signal."""

    def quieten(self) -> None:
        """Lower the test signal as far as it goes."""

    def set_bias(self, voltage: float) -> None:
        """Go to this voltage in one step."""

    def read_bias(self) -> float:
        """The voltage that it is set to, or zero while its bias is off. Ask the instrument."""

    def switch_bias(self, on: bool) -> None:
        """Switch the bias on or off, with no ramp."""

    def is_on(self) -> bool:
        """Whether it has a bias, or more than its least test signal. Ask the instrument; never answer from memory."""

    def measure(self, averages: int) -> Admittance:
        """Take one new reading, which is the mean of so many `averages`."""
