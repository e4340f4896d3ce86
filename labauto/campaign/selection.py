"""Which devices a campaign, or one of its steps, is for."""

from math import isclose
from typing import Annotated, Any

from pydantic import BeforeValidator

from labauto.device import Device, Die
from labauto.settings import Table
from labauto.units import Kelvin, Metres

ONE_OR_MORE = BeforeValidator(lambda given: given if isinstance(given, list | tuple) else [given])
UNBINNED = "unbinned"


class Select(Table):
    """A device is taken if it meets every key that is given, each by any one of its values."""

    name: Annotated[tuple[str, ...], ONE_OR_MORE] = ()
    fingers: Annotated[tuple[int, ...], ONE_OR_MORE] = ()
    unit_width: Annotated[tuple[Metres, ...], ONE_OR_MORE] = ()
    gate_length: Annotated[tuple[Metres, ...], ONE_OR_MORE] = ()
    region: tuple[Die, Die] | None = None
    """Two opposite corners, both included."""
    exclude: tuple[Die, ...] = ()
    bin: Annotated[tuple[str, ...], ONE_OR_MORE] = ()
    """As the database has it. A device that has none is `unbinned`."""

    def takes_device(self, device: Device) -> bool:
        sizes = ("fingers", "unit_width", "gate_length")
        named = not self.name or device.name in self.name
        return named and all(_among(getattr(device, size), getattr(self, size)) for size in sizes)

    def takes_die(self, die: Die) -> bool:
        spans = zip(*(self.region or (die, die)), strict=True)
        return die not in self.exclude and all(min(span) <= i <= max(span) for i, span in zip(die, spans, strict=True))

    def takes_bin(self, name: str | None) -> bool:
        return not self.bin or (name or UNBINNED) in self.bin


class StepSelect(Select):
    temperature: Annotated[tuple[Kelvin, ...], ONE_OR_MORE] = ()

    def takes_temperature(self, temperature: float) -> bool:
        return _among(temperature, self.temperature)


def _among(value: float, wanted: tuple[Any, ...]) -> bool:
    return not wanted or any(isclose(value, each) for each in wanted)
