"""The role of `chuck`. Temperatures are in kelvin."""

from typing import Protocol


class Chuck(Protocol):
    def set_temperature(self, temperature: float) -> None:
        """Begin to heat or cool, and return at once. Raises `LimitError` if it is beyond the chuck."""

    def read_temperature(self) -> float:
        """NaN if it cannot be known."""

    def is_settled(self) -> bool:
        """Whether it has reached the temperature that was set. Raises `InstrumentError` if it never will."""
