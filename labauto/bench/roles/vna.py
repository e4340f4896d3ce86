"""The role of `vna`."""

from dataclasses import dataclass
from typing import Annotated, Protocol

import numpy as np
from numpy.typing import NDArray
from pydantic import AfterValidator, Field

from labauto.readings import Trace
from labauto.settings import Table
from labauto.units import Dbm, FrequencySweep, Hertz


def _require_linear(frequency: tuple[float, ...]) -> tuple[float, ...]:
    if frequency[0] <= 0 or np.any(np.diff(frequency) <= 0):
        raise ValueError("the frequencies must be positive and rise")
    if not np.allclose(frequency, np.linspace(frequency[0], frequency[-1], len(frequency)), rtol=1e-9):
        raise ValueError("the frequencies must be evenly spaced; give start, stop and points")
    return frequency


class VnaSetup(Table):
    """The campaign's `[vna]` table. What is left out stays as the analyser was calibrated."""

    frequency: Annotated[FrequencySweep, AfterValidator(_require_linear)] | None = None
    power: Dbm | None = None
    if_bandwidth: Annotated[Hertz, Field(gt=0)] | None = None
    averages: Annotated[int, Field(ge=1, le=1024)] | None = None
    allow_uncorrected: bool = False


@dataclass(frozen=True, eq=False)
class VnaState:
    """An analyser's settings, as read back from it. `power` is in dBm, at the stronger port."""

    frequency: NDArray[np.float64]
    power: float
    if_bandwidth: float
    averages: int
    corrected: bool


class NetworkAnalyser(Protocol):
    def read_state(self) -> VnaState: ...

    def configure(self, setup: VnaSetup) -> None:
        """Get ready to take all four S-parameters. Raises `LimitError` for a setting that is beyond it."""

    def switch_rf(self, on: bool) -> None: ...

    def is_rf_on(self) -> bool: ...

    def start(self) -> None:
        """Begin one measurement, averages included, and return at once."""

    def fetch(self) -> Trace:
        """Wait for the end of that measurement. The trace is flagged if any of it is uncorrected."""
