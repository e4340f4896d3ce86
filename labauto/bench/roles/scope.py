"""The role of `scope`. Channel 1 is on the supply's end of the sense resistor, and channel 2 on the drain's."""

from dataclasses import dataclass
from typing import Protocol

import numpy as np
from numpy.typing import NDArray

from labauto.errors import InstrumentError


class UntriggeredError(InstrumentError):
    """No trigger came, so there is no waveform."""


@dataclass(frozen=True)
class Screen:
    """What both channels show: volts at the probes' tips, and seconds from the trigger."""

    low: float
    high: float
    start: float
    stop: float


@dataclass(frozen=True, eq=False)
class Capture:
    """`volts` is shaped (channel, time). It is NaN where a channel was clipped."""

    time: NDArray[np.float64]
    volts: NDArray[np.float64]

    @property
    def clipped(self) -> bool:
        return bool(np.isnan(self.volts).any())


class Oscilloscope(Protocol):
    """What the driver of the pulse bench's oscilloscope must do."""

    def read_screen(self) -> Screen:
        """Read what channel 1 is set to show, and change nothing."""

    def capture(self, screen: Screen, averages: int, period: float | None) -> Capture:
        """Capture both channels at once, at a high impedance, averaged over fresh acquisitions.

        With a `period`, each waits for the external trigger, and `UntriggeredError` is raised if none comes. Without,
        it runs free. Raises `LimitError` for a screen that it cannot show.
        """
