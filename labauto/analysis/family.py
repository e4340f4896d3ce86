"""Kinds of extraction that take several devices together, such as the sizes on one die."""

from collections.abc import Iterator, Sequence
from dataclasses import dataclass
from pathlib import Path
from typing import Any, ClassVar, Generic

from labauto.errors import InputError
from labauto.results.storage import Location, locate
from labauto.selection import Selection

from .extraction import Extraction, M
from .provenance import provenance
from .sources import DeviceData, read_family


@dataclass(frozen=True)
class Family(DeviceData):
    """Several devices. Its `measurements` are those of all its `members`, and it has no `device` of its own."""

    members: Sequence[DeviceData] = ()

    @classmethod
    def of(cls, source: Location, members: Sequence[DeviceData]) -> "Family":
        return cls(
            label_of(source),
            [measurement for data in members for measurement in data.measurements],
            warnings=[f"{data.geometry}: {warning}" for data in members for warning in data.warnings],
            temperature=members[0].temperature,
            exports_simulation=any(data.simulated for data in members),
            members=members,
        )


class FamilyExtraction(Extraction[M], Generic[M]):
    """A kind that takes the devices of one die, or the subfolders of a folder. It writes `family_model`."""

    takes_family = True
    joins_dies_from: ClassVar[int | None] = None
    """Set by a kind that takes all temperatures together. A campaign of so many dies gives it all at once."""

    def family_model(self, family: Family) -> M:
        """Extract the model. Raises `ExtractionError` if the data cannot give one."""
        raise NotImplementedError

    def family_in(self, source: Location, selection: Selection) -> DeviceData:
        """Read the selected devices as this kind takes them."""
        return self._read_one(source, selection)

    def model(self, data: DeviceData) -> M:
        if not isinstance(data, Family):
            raise self._takes_no_single_device()
        return self.family_model(data)

    def provenance_of(self, data: DeviceData) -> dict[str, Any]:
        members = data.members if isinstance(data, Family) else ()
        return provenance(self, members or [data])

    def _read_one(self, source: Location, selection: Selection) -> DeviceData:
        return Family.of(source, read_family(source, selection))

    def _read_each(self, source: Location, selection: Selection) -> Iterator[DeviceData]:
        raise self._takes_no_single_device()

    def _takes_no_single_device(self) -> InputError:
        return InputError(f"{self.kind} takes a family of devices, not each one; use `labauto extract {self.kind}`")


def label_of(source: Location) -> str:
    """A source's name for messages, without a server's password."""
    place = locate(source)
    return str(source if isinstance(place, Path) else place)
