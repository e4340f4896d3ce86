"""What a driver must do to fill each role. The guards call these; sequences never do."""

from collections.abc import Sequence
from dataclasses import dataclass
from typing import TYPE_CHECKING, Annotated, Any, ClassVar, Protocol

import numpy as np
from numpy.typing import NDArray
from pydantic import AfterValidator, Field

from labauto.device import Site
from labauto.readings import Trace
from labauto.settings import Table
from labauto.units import Dbm, FrequencySweep, Hertz

if TYPE_CHECKING:
    from .laboratory import Laboratory


class Driver(Protocol):
    """Making one connects. That must change nothing at the device: no reset, no output, no move."""

    roles: ClassVar[tuple[str, ...]]
    """The tables of the bench file that it can fill."""
    Options: ClassVar[type[Table]]
    """Its keys in such a table."""
    identity: str

    def __init__(self, options: Any, laboratory: "Laboratory") -> None: ...


@dataclass(frozen=True)
class Reading:
    """What an SMU really applies and delivers, which in compliance is not what it was set to."""

    voltage: float
    current: float
    in_compliance: bool


class Smu(Protocol):
    """A voltage source that measures: the role of `gate` and `drain`."""

    def max_current(self, voltage: float) -> float:
        """The most that it can deliver at this voltage. Raises `LimitError` if the voltage is beyond it."""

    def hold(self) -> float | None:
        """Stop any sweep, and keep the present voltage as a voltage source. Returns it, or None if it is off."""

    def prepare(self) -> None:
        """With the output off, become a source of 0 V."""

    def set_compliance(self, current: float) -> None: ...

    def read_compliance(self) -> float:
        """Ask the instrument; never answer from memory."""

    def force_voltage(self, voltage: float) -> None: ...

    def switch_output(self, on: bool) -> None: ...

    def is_on(self) -> bool:
        """Ask the instrument; never answer from memory."""

    def measure(self) -> Reading:
        """Raises `InstrumentError` if the output has gone off."""

    def sweep(self, voltages: Sequence[float], settle: float) -> list[Reading]:
        """Step and measure on the instrument, under the present compliance, and stay at the last voltage."""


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
    """The role of `vna`."""

    def read_state(self) -> VnaState: ...

    def configure(self, setup: VnaSetup) -> None:
        """Get ready to take all four S-parameters. Raises `LimitError` for a setting that is beyond it."""

    def switch_rf(self, on: bool) -> None: ...

    def is_rf_on(self) -> bool: ...

    def start(self) -> None:
        """Begin one measurement, averages included, and return at once."""

    def fetch(self) -> Trace:
        """Wait for the end of that measurement. The trace is flagged if any of it is uncorrected."""


class Prober(Protocol):
    """The role of `prober`."""

    def in_contact(self) -> bool:
        """True also if it cannot be known."""

    def separate(self) -> None: ...

    def move_to(self, site: Site) -> None: ...

    def contact(self) -> None: ...
