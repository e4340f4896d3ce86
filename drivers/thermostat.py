"""What the drivers of thermal chucks share. Their controllers all count in tenths of a degree Celsius."""

from abc import ABC, abstractmethod
from math import inf

from labauto.bench.clock import Clock
from labauto.bench.link import Link
from labauto.bench.roles.chuck import ChuckSpan
from labauto.errors import InstrumentError
from labauto.units import ZERO_CELSIUS

CHUCK_REMEDY = "check its thermal chuck, and that one's span"
_RESOLUTION = 0.1
_WINDOW = 1.0
_WAKING = 30.0  # seconds


class Thermostat(ABC):
    """Fills the role of `chuck` from four exchanges with a controller, all in °C."""

    def __init__(self, link: Link, span: ChuckSpan, clock: Clock) -> None:
        self._link = link
        self._span = span
        self._clock = clock
        self._target: float | None = None
        self._awake_by = inf

    def set_temperature(self, temperature: float) -> None:
        """Begin to heat or cool to a temperature in kelvin, and confirm that the controller has taken it."""
        self._span.require_within(temperature)
        self._target = round(temperature - ZERO_CELSIUS, 1) + 0.0  # the sum turns -0.0 into 0.0
        self._aim_at(self._target)
        self._awake_by = self._clock.now() + _WAKING
        self._confirm_target("check the span of its chuck")

    def read_temperature(self) -> float:
        """The chuck's temperature, in kelvin."""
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
        """A controller that is idle is no fault until it has had a target for a while."""
        if not controlling and self._clock.now() > self._awake_by:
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
