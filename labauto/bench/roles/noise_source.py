"""The role of `noise_source`: the 28 V that drives it, where the receiver has none to give."""

from typing import Protocol


class NoiseSource(Protocol):
    """What a driver must do that switches the 28 V of a noise source."""

    def switch_noise(self, on: bool) -> None:
        """Switch the source on or off, and let it settle. Raises `InstrumentError` if its drive is wrong."""
