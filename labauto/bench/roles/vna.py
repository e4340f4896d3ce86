"""The role of `vna`."""

from collections.abc import Sequence
from dataclasses import dataclass
from typing import Annotated, Protocol

import numpy as np
from numpy.typing import NDArray
from pydantic import AfterValidator, Field

from labauto.readings import Calibration, Trace
from labauto.settings import Table
from labauto.units import Dbm, FrequencySweep, Hertz, show

RESOLUTION = 1.0  # Hz
_Frequencies = Sequence[float] | NDArray[np.float64]


def is_same(actual: _Frequencies, wanted: _Frequencies) -> bool:
    return len(actual) == len(wanted) and np.allclose(actual, wanted, rtol=1e-9, atol=RESOLUTION)


def describe(frequency: _Frequencies) -> str:
    return f"{len(frequency)} points from {show(frequency[0], 'Hz', 6)} to {show(frequency[-1], 'Hz', 6)}"


def _require_rising(frequency: tuple[float, ...]) -> tuple[float, ...]:
    if frequency[0] <= 0 or np.any(np.diff(frequency) <= 0):
        raise ValueError("the frequencies must be positive and rise, and segments must not overlap")
    return frequency


class VnaSetup(Table):
    """The campaign's `[vna]` table. What is left out stays as the analyser was calibrated."""

    frequency: Annotated[FrequencySweep, AfterValidator(_require_rising)] | None = None
    """The frequencies: a linear, logarithmic or segmented sweep."""
    power: Dbm | None = None
    """The power at the analyser's ports."""
    if_bandwidth: Annotated[Hertz, Field(gt=0)] | None = None
    """The IF bandwidth."""
    averages: Annotated[int, Field(ge=1, le=1024)] | None = None
    """How many sweeps are averaged."""
    allow_uncorrected: bool = False
    """Whether raw data may be logged, with the flag `uncorrected`. Otherwise they are refused."""


@dataclass(frozen=True, eq=False)
class VnaState:
    """An analyser's settings, as read back from it. `power` is in dBm, at the stronger port."""

    frequency: NDArray[np.float64]
    power: float
    if_bandwidth: float
    averages: int
    corrected: bool


class NetworkAnalyser(Protocol):
    """What the driver of a two-port vector network analyser must do."""

    def read_state(self) -> VnaState:
        """Read the settings. Raises `InstrumentError` for one of the last user's that would spoil the data."""

    def configure(self, setup: VnaSetup) -> None:
        """Get ready to take all four S-parameters. Raises `LimitError` for a setting that is beyond it.

        So does a sweep that would cost it its correction, unless `allow_uncorrected` is set. Both are then as before.
        """

    def switch_rf(self, on: bool) -> None:
        """Switch the RF on or off. While it is on, no channel may give the device more than `read_state` says."""

    def is_rf_on(self) -> bool:
        """Say whether the RF is on. Ask the instrument; never answer from memory."""

    def start(self) -> None:
        """Begin one measurement, averages included, and return at once.

        An analyser that is deaf while it sweeps may leave the sweep itself to `fetch`.
        """

    def fetch(self, raw: bool = False) -> Trace:
        """Wait for the end of that measurement. The trace is flagged if any of it is uncorrected.

        `raw` gives the uncorrected ratios whatever the analyser's own correction, and leaves that as it was.
        """

    def measure_switch_terms(self) -> tuple[NDArray[np.complex128], NDArray[np.complex128]] | None:
        """Measure the forward (a2/b2) and the reverse (a1/b1) switch term, in a sweep of their own.

        The RF must be on, and the probes on a thru. Returns None if the analyser cannot measure them.
        """

    def read_error_terms(self) -> Calibration | None:
        """Read the error terms that correct its present sweep. Returns None if its two-port correction is off."""

    def write_error_terms(self, calibration: Calibration) -> None:
        """Replace its calibration: it then sweeps the frequencies of this one, and corrects with it."""
