"""What the drivers of thermal chucks share. Their controllers all count in tenths of a degree Celsius."""

from abc import ABC, abstractmethod

from labauto.bench.link import Link
from labauto.bench.roles.chuck import ZERO_CELSIUS, ChuckSpan
from labauto.errors import InstrumentError

_RESOLUTION = 0.1
_WINDOW = 1.0


class Thermostat(ABC):
    """Fills the role of `chuck` from four exchanges with a controller, all in °C."""

    _link: Link
    _span: ChuckSpan
    _target: float | None = None

    def set_temperature(self, temperature: float) -> None:
        self._span.require_within(temperature)
        self._target = round(temperature - ZERO_CELSIUS, 1) + 0.0
        self._aim_at(self._target)
        self._confirm_target("check the span of its chuck")

    def read_temperature(self) -> float:
        return self._read_celsius() + ZERO_CELSIUS

    def is_settled(self) -> bool:
        """The reading must agree, for a controller's word may still be about its last target."""
        target = self._confirm_target("was it changed at the controller?")
        return self._is_steady() and abs(self._read_celsius() - target) <= _WINDOW

    def _confirm_target(self, remedy: str) -> float:
        target = self._read_target()
        if self._target is not None and not abs(target - self._target) < _RESOLUTION / 2:
            raise InstrumentError(f"{self._link} aims at {target:g} °C, and not at {self._target:g} °C; {remedy}")
        return target

    def _require_control(self, controlling: bool, state: str) -> None:
        """A controller that is idle is no fault until it has been given a target."""
        if not controlling and self._target is not None:
            raise InstrumentError(
                f"{self._link} will not reach {self._target:g} °C, for its chuck is {state}; see to its controller"
            )

    @abstractmethod
    def _aim_at(self, target: float) -> None: ...

    @abstractmethod
    def _read_target(self) -> float: ...

    @abstractmethod
    def _read_celsius(self) -> float: ...

    @abstractmethod
    def _is_steady(self) -> bool:
        """Whether the controller says that it is at its target. Raises `InstrumentError` if it reports a fault."""
