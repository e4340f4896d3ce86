"""The roles of `rf_drive` and, for a second tone, `rf_drive_2`: a generator that reaches the gate. Levels are dBm."""

from typing import Protocol


class Generator(Protocol):
    """What the driver of a generator that drives the gate must do. Levels are in dBm."""

    lowest_level: float
    """The least that it can be set to."""

    def set_carrier(self, frequency: float, level: float) -> None:
        """A plain carrier; the output stays as it is. Raises `LimitError` for a frequency that is beyond it."""

    def read_carrier(self) -> tuple[float, float]:
        """Its frequency and its level. Ask the instrument; never answer from memory."""

    def switch_rf(self, on: bool) -> None:
        """Switch the output on or off."""

    def is_rf_on(self) -> bool:
        """Ask the instrument; never answer from memory."""

    def is_levelled(self) -> bool:
        """Wait until it has settled, and say whether it gives the level that it is set to."""
