"""The role of `noise_receiver`: a receiver that reads with a noise source on and off.

It gives raw powers and no noise figure, since the corrections for what lies between source, device and receiver are
made later, from what was stored. A sequence that names the role gets the driver itself.
"""

from dataclasses import dataclass
from typing import Annotated, Protocol

import numpy as np
from numpy.typing import NDArray
from pydantic import Field

from labauto.bench.frequencies import Frequencies
from labauto.formats.bench.enr import EnrTable
from labauto.settings import Table
from labauto.units import Hertz

from .noise_source import NoiseSource


class NoiseSetup(Table):
    """What to measure. A `bandwidth` that is left out stays as the receiver has it."""

    frequency: Frequencies
    bandwidth: Annotated[Hertz, Field(gt=0)] | None = None
    averages: Annotated[int, Field(ge=1)] = 1


@dataclass(frozen=True, eq=False)
class NoiseState:
    """A receiver's settings, as read back from it."""

    frequency: NDArray[np.float64]
    bandwidth: float
    averages: int


@dataclass(frozen=True, eq=False)
class NoisePowers:
    """One sweep, with the source on and off. A point that could not be read is NaN, and flags the sweep."""

    frequency: NDArray[np.float64]
    hot: NDArray[np.float64]
    cold: NDArray[np.float64]
    """Both in watts, with the receiver's own noise and gain. They compare only with those of the same setup."""
    cold_temperature: float
    """Of the source when it is off, in kelvin. NaN if it has no thermometer."""
    scatter: float
    """The relative standard deviation of one power, as bandwidth and time dictate."""
    flags: frozenset[str] = frozenset()


class NoiseReceiver(Protocol):
    """What the driver of a noise receiver must do. It gives raw powers, with the noise source on and off."""

    drives_source: bool
    """Whether it switches a noise source by itself."""

    def read_state(self) -> NoiseState:
        """Ask the instrument for its settings."""

    def read_enr(self) -> EnrTable | None:
        """Read the ENR table of the source that is connected, or None if it is not known. Thot = T0·(1 + ENR)."""

    def configure(self, setup: NoiseSetup) -> NoiseState:
        """Set the receiver up, and return its settings as they are read back.

        Raises `LimitError` for a setting that is beyond the receiver or the source, and then changes none.
        """

    def start(self, source: NoiseSource | None = None) -> None:
        """Begin one sweep, averages included, and return at once. It may leave the sweep itself to `fetch`.

        One that drives no source switches this one, and leaves it off. Given none, its hot powers are NaN.
        """

    def fetch(self) -> NoisePowers:
        """Wait for the end of the sweep that `start` began, and return its powers."""
