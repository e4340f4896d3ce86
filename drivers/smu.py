"""What the drivers of all SMUs share: a model's ratings, and the refusal of whatever is beyond them."""

from abc import ABC, abstractmethod
from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass, replace
from math import inf
from typing import Any, ClassVar

from labauto.bench.clock import Clock
from labauto.bench.link import Link
from labauto.bench.roles.smu import Reading
from labauto.errors import InstrumentError, LimitError

SMU_ROLES: tuple[str, ...] = ("gate", "drain", "bulk", "sense_high", "sense_low")
NO_READING = 199.999e99
"""It stands for a reading that the instrument has marked as spoilt, and is stored as an overflow."""


@dataclass(frozen=True)
class Ratings:
    """One row of a driver's table of models."""

    envelope: Mapping[float, float]
    """The most current up to each voltage, from the lowest voltage on. It is empty if no source confirms it."""
    least_current: float = 0.0
    least_voltage: float = 0.0
    """The lowest compliances. Where one is not known, the instrument's own refusal counts."""


class SmuDriver(ABC):
    """Fills `Smu`, `CurrentSource` and `AdjustableSmu` from the exchanges that each family supplies."""

    longest_integration: ClassVar[float]
    """In line cycles."""

    def __init__(self, link: Link, options: Any, clock: Clock, ratings: Ratings, name: str = "") -> None:
        self._link = link
        self._options = options
        self._clock = clock
        self._name = name or str(link)
        self._ratings = replace(ratings, envelope=ratings.envelope or self._find_envelope())
        self._nplc: float = options.nplc
        self._range: float | None = None
        self._voltage_compliance = 0.0
        self.identity = link.identity
        self.remote_sense: bool = options.remote_sense

    def max_current(self, voltage: float) -> float:
        for highest, current in self._ratings.envelope.items():
            if abs(voltage) <= highest:
                return current
        raise LimitError(f"{voltage:g} V is beyond the {max(self._ratings.envelope):g} V of {self._name}")

    def set_compliance(self, current: float) -> None:
        self._require_within(current, self._ratings.least_current, self.max_current(0), "A")
        self._limit_current(current)

    def set_voltage_compliance(self, voltage: float) -> None:
        self._require_within(voltage, self._ratings.least_voltage, max(self._ratings.envelope), "V")
        self._limit_voltage(voltage)
        self._voltage_compliance = voltage

    def force_voltage(self, voltage: float) -> None:
        self.max_current(voltage)
        self._force_voltage(voltage)

    def force_current(self, current: float) -> None:
        most = self.max_current(self._voltage_compliance)
        if not abs(current) <= most:
            raise LimitError(
                f"{current:g} A is beyond the {most:g} A that {self._name} gives at {self._voltage_compliance:g} V"
            )
        self._force_current(current)

    def set_integration(self, nplc: float | None) -> None:
        if nplc is not None and not 0 < nplc <= self.longest_integration:
            raise LimitError(
                f"{self._name} integrates for up to {self.longest_integration:g} line cycles, not {nplc:g}"
            )
        self._nplc = nplc or self._options.nplc
        self._adjust()

    def set_current_range(self, current: float | None) -> None:
        if current is not None and not 0 < current <= self.max_current(0):
            raise LimitError(f"{self._name} has no range for {current:g} A; its highest is {self.max_current(0):g} A")
        self._range = current
        self._adjust()

    def sweep(self, voltages: Sequence[float], settle: float) -> list[Reading]:
        """The computer times each step. A family that can sweep on its own does that instead."""
        for voltage in voltages:
            self.max_current(voltage)
        readings = []
        for voltage in voltages:
            self._force_voltage(voltage)
            self._clock.sleep(settle)
            readings.append(self.measure())
        return readings

    def _find_envelope(self) -> Mapping[float, float]:
        """For a model whose envelope no source confirms."""
        voltage = getattr(self._options, "max_voltage", inf)
        current = getattr(self._options, "max_current", inf)
        if inf in (voltage, current):
            raise InstrumentError(
                f"labauto does not know the limits of {self._name}; "
                "give its max_voltage and max_current in the bench file, from its data sheet"
            )
        return {voltage: current}

    def _compliance_to_hold(self, current: float, voltage: float) -> float:
        """A compliance under which a voltage source goes on giving this current."""
        enough = max(1.1 * abs(current), 1e-6, self._ratings.least_current)
        return min(enough, self.max_current(voltage))

    def _limit_and_confirm(
        self, send: Callable[[], None], read: Callable[[], float], compliance: float, unit: str = "A"
    ) -> None:
        """Send a compliance that no guard knows of, and read it back.

        A wrong one is sent once more before the error, since the output is live and would come down under it.
        """
        send()
        if not _is_taken(read(), compliance):
            send()
            self._require_taken(read(), compliance, unit)

    def _require_taken(self, actual: float, compliance: float, unit: str) -> None:
        if not _is_taken(actual, compliance):
            raise InstrumentError(
                f"{self._name} has a compliance of {actual:g} {unit} where {compliance:g} {unit} was set"
            )

    def _require_within(self, compliance: float, least: float, most: float, unit: str) -> None:
        if not (compliance > 0 and least <= compliance <= most):
            raise LimitError(
                f"a compliance of {compliance:g} {unit} is outside the {least:g} to {most:g} {unit} of {self._name}"
            )

    def _gone_off(self) -> InstrumentError:
        return InstrumentError(f"the output of {self._name} has gone off; check its interlock")

    def _require_on(self, on: object) -> None:
        if not on:
            raise self._gone_off()

    @abstractmethod
    def measure(self) -> Reading: ...

    @abstractmethod
    def _adjust(self) -> None:
        """Make a new `_nplc` or `_range` take effect on an output that is on."""

    @abstractmethod
    def _limit_current(self, current: float) -> None: ...

    @abstractmethod
    def _limit_voltage(self, voltage: float) -> None: ...

    @abstractmethod
    def _force_voltage(self, voltage: float) -> None: ...

    @abstractmethod
    def _force_current(self, current: float) -> None: ...


def _is_taken(actual: float, compliance: float) -> bool:
    return 0.9 * compliance <= actual <= 1.01 * compliance


def find_model(link: Link, models: Mapping[str, Ratings]) -> str:
    """The longest name of the table that the instrument's identity has in the place of its model."""
    said = link.identity.split(",")[1].strip()
    fitting = [name for name in models if name.upper() in said.upper()]
    if not fitting:
        raise InstrumentError(f"{link} is a {said}; this driver knows {', '.join(models)}")
    return max(fitting, key=len)
