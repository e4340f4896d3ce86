"""The roles of `rf_drive` and, for a second tone, `rf_drive_2`: a generator that reaches the gate. Levels are dBm."""

from typing import Protocol


class Generator(Protocol):
    """What the driver of a generator that drives the gate must do. Levels are in dBm."""

    lowest_level: float
    """The least that it can be set to."""

    def set_carrier(self, frequency: float, level: float) -> None:
        """Set a plain carrier, and leave the output on or off. Raises `LimitError` for a frequency beyond it."""

    def read_carrier(self) -> tuple[float, float]:
        """Return the frequency and the level. Ask the instrument; never answer from memory."""

    def switch_rf(self, on: bool) -> None:
        """Switch the output on or off."""

    def is_rf_on(self) -> bool:
        """Say whether the output is on. Ask the instrument; never answer from memory."""

    def is_levelled(self) -> bool:
        """Wait until it has settled, and say whether it gives the level that it is set to."""
