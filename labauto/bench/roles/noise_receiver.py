"""The role of `noise_receiver`: a receiver, with the noise source that it switches.

It gives raw powers and no noise figure, since the corrections for what lies between source, device and receiver are
made later, from what was stored. A sequence that names the role gets the driver itself.
"""

from dataclasses import dataclass
from typing import Annotated, Protocol

import numpy as np
from numpy.typing import ArrayLike, NDArray
from pydantic import AfterValidator, Field

from labauto.errors import LimitError
from labauto.settings import Table
from labauto.units import FrequencySweep, Hertz, show

T0 = 290.0
"""The reference temperature of noise figures and of ENR, in kelvin."""


def _require_rising(frequency: tuple[float, ...]) -> tuple[float, ...]:
    if frequency[0] <= 0 or np.any(np.diff(frequency) <= 0):
        raise ValueError("the frequencies must be positive and rise")
    return frequency


class NoiseSetup(Table):
    """What to measure. A `bandwidth` that is left out stays as the receiver has it."""

    frequency: Annotated[FrequencySweep, AfterValidator(_require_rising)]
    bandwidth: Annotated[Hertz, Field(gt=0)] | None = None
    averages: Annotated[int, Field(ge=1)] = 1


@dataclass(frozen=True, eq=False)
class NoiseState:
    """A receiver's settings, as read back from it."""

    frequency: NDArray[np.float64]
    bandwidth: float
    averages: int


@dataclass(frozen=True, eq=False)
class EnrTable:
    """A noise source's excess noise ratio, as its maker calibrated it: Thot = T0·(1 + ENR)."""

    frequency: NDArray[np.float64]
    enr_db: NDArray[np.float64]

    def at(self, frequency: ArrayLike) -> NDArray[np.float64]:
        """The ENR as a ratio. It is interpolated in dB, and never extrapolated."""
        wanted, low, high = np.asarray(frequency, dtype=float), self.frequency[0], self.frequency[-1]
        if not np.all((low <= wanted) & (wanted <= high)):
            raise LimitError(
                f"the noise source's ENR is known from {show(low, 'Hz')} to {show(high, 'Hz')} only; stay within that"
            )
        return np.asarray(10 ** (np.interp(wanted, self.frequency, self.enr_db) / 10))


@dataclass(frozen=True, eq=False)
class NoisePowers:
    """One sweep, with the source on and off. A point that could not be read is NaN, and flags the sweep."""

    frequency: NDArray[np.float64]
    hot: NDArray[np.float64]
    cold: NDArray[np.float64]
    """Both in watts, with the receiver's own noise and gain. They compare only with those of the same setup."""
    cold_temperature: float
    """Of the source when it is off, in kelvin. NaN if it has no thermometer."""
    flags: frozenset[str] = frozenset()


class NoiseReceiver(Protocol):
    def read_state(self) -> NoiseState: ...

    def read_enr(self) -> EnrTable:
        """The table of the source that is connected now."""

    def configure(self, setup: NoiseSetup) -> NoiseState:
        """Raises `LimitError` for a setting that is beyond the receiver or the source, and then changes none."""

    def start(self) -> None:
        """Begin one sweep, averages included, and return at once."""

    def fetch(self) -> NoisePowers:
        """Wait for the end of that sweep."""
