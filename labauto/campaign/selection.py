"""The `[select]` tables of a campaign file: which devices a campaign, or one of its steps, is for."""

from functools import cached_property
from typing import Annotated

from pydantic import BeforeValidator

from labauto.device import Device, DeviceKind, Die
from labauto.selection import Selection
from labauto.settings import Table
from labauto.units import Kelvin, Metres


def _as_list(given: object) -> object:
    if isinstance(given, list | tuple):
        return given
    return [given]


ONE_OR_MORE = BeforeValidator(_as_list)


class SelectTable(Table):
    """The keys of `[select]`. Those that a query has too are judged by a `Selection`, so both take the same devices."""

    name: Annotated[tuple[str, ...], ONE_OR_MORE] = ()
    """Only the devices of these names."""
    kind: Annotated[tuple[DeviceKind, ...], ONE_OR_MORE] = ()
    """Only the devices of these kinds."""
    fingers: Annotated[tuple[int, ...], ONE_OR_MORE] = ()
    """Only the FETs with so many fingers."""
    unit_width: Annotated[tuple[Metres, ...], ONE_OR_MORE] = ()
    """Only the FETs with fingers of these widths."""
    gate_length: Annotated[tuple[Metres, ...], ONE_OR_MORE] = ()
    """Only the FETs of these gate lengths."""
    region: tuple[Die, Die] | None = None
    """Only the dies between two opposite corners, both included."""
    exclude: tuple[Die, ...] = ()
    """Dies to leave out."""
    bin: Annotated[tuple[str, ...], ONE_OR_MORE] = ()
    """Only the devices that the database has in these bins; "unbinned" for none. It is read when the campaign begins
    or, in a step, when that is reached."""

    @cached_property
    def selection(self) -> Selection:
        keys = self.model_dump(exclude={"region", "exclude", "kind"})
        keys["device"] = keys.pop("name")
        return Selection.of({key: values for key, values in keys.items() if values})

    def takes_device(self, device: Device) -> bool:
        if self.kind and device.kind not in self.kind:
            return False
        if device.kind != "fet" and (self.fingers or self.unit_width or self.gate_length):
            return False
        sizes = ("fingers", "unit_width", "gate_length")
        is_named = self.selection.takes("device", device.name)
        return is_named and all(self.selection.takes(size, getattr(device, size)) for size in sizes)

    def takes_die(self, die: Die) -> bool:
        if die in self.exclude:
            return False
        if self.region is None:
            return True
        (x1, y1), (x2, y2) = self.region
        return min(x1, x2) <= die[0] <= max(x1, x2) and min(y1, y2) <= die[1] <= max(y1, y2)

    def takes_bin(self, name: str | None) -> bool:
        return self.selection.takes("bin", name)


class StepSelectTable(SelectTable):
    """The keys of `[steps.select]`."""

    temperature: Annotated[tuple[Kelvin, ...], ONE_OR_MORE] = ()
    """Only at these temperatures."""

    def takes_temperature(self, temperature: float) -> bool:
        return self.selection.takes("temperature", temperature)
