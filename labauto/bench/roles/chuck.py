"""The role of `chuck`. Temperatures are in kelvin."""

from typing import Annotated, Protocol, Self

from pydantic import model_validator

from labauto.bench.file import Stage
from labauto.errors import LimitError
from labauto.settings import MisplacedError, Table, within
from labauto.units import ZERO_CELSIUS, Kelvin, celsius

_Bound = Annotated[Kelvin, within(1, 1273.15, "1 K to 1000 °C")]


class ChuckSpan(Table):
    """The temperatures that a chuck and its probes may be taken to. No controller can be asked for them."""

    min_temperature: _Bound = ZERO_CELSIUS - 60
    """The lowest temperature that the chuck and the probes may be taken to."""
    max_temperature: _Bound = ZERO_CELSIUS + 300
    """The highest temperature that the chuck and the probes may be taken to."""

    @model_validator(mode="after")
    def _check_span(self) -> Self:
        for key in self.model_fields_set & ChuckSpan.model_fields.keys():
            if isinstance(self, Stage):  # one driver fills both tables, and under [prober] it would limit nothing
                raise MisplacedError("this is a limit of the chuck; move it to [chuck]", key)
            if self.min_temperature >= self.max_temperature:
                raise MisplacedError("min_temperature must be below max_temperature; give both", key)
        return self

    def require_within(self, temperature: float) -> None:
        """Raise `LimitError` for a temperature outside this span."""
        if not round(self.min_temperature, 6) <= round(temperature, 6) <= round(self.max_temperature, 6):
            raise LimitError(
                f"{celsius(temperature)} is beyond the chuck's {celsius(self.min_temperature)} to "
                f"{celsius(self.max_temperature)}; if it can do more, set min_temperature or max_temperature in [chuck]"
            )


class Chuck(Protocol):
    """What the driver of a thermal chuck must do. Temperatures are in kelvin."""

    def set_temperature(self, temperature: float) -> None:
        """Begin to heat or cool, and return at once. Raises `LimitError` if it is beyond the chuck."""

    def read_temperature(self) -> float:
        """Read the temperature. It is NaN if it cannot be known."""

    def is_settled(self) -> bool:
        """Whether it has reached the temperature that was set. Raises `InstrumentError` if it never will."""
