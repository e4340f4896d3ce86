"""What every kind of extraction does: run on one device or on each, and store what it finds beside the data."""

import time
from collections.abc import Iterator, Mapping
from contextlib import closing, nullcontext
from dataclasses import replace
from itertools import groupby
from typing import Any, ClassVar, Generic, Protocol, TypeVar

from labauto.errors import ExtractionError, InputError
from labauto.results.logbook import Findings, Logbook
from labauto.results.storage import Location, is_database
from labauto.settings import Table

from .sources import DeviceData, Selection, read_each, read_one


class Model(Protocol):
    @property
    def warnings(self) -> list[str]: ...


M = TypeVar("M", bound=Model)


class Extraction(Table, Generic[M]):
    """A subclass's fields are its options: the keys of a campaign's `[[extractions]]`, and of its command."""

    kind: ClassVar[str]
    across_temperatures: ClassVar[bool] = False
    """Whether it needs a device's data at all temperatures together. Its results are then stored at the lowest."""

    def model(self, data: DeviceData) -> M:
        """Raises `ExtractionError` if the data cannot give one."""
        raise NotImplementedError

    def document(self, model: M) -> Mapping[str, Any]:
        """The model as JSON."""
        raise NotImplementedError

    def findings(self, model: M) -> Findings:
        """The model as rows of the `results` view."""
        raise NotImplementedError

    def attempt(self, data: DeviceData, logbook: Logbook | None, now: float) -> M | ExtractionError:
        """The model, or why there is none. Either is stored, if there is a logbook."""
        outcome: M | ExtractionError
        try:
            outcome = self.model(data)
        except ExtractionError as error:
            outcome = error
        if logbook:
            found = Findings(error=str(outcome)) if isinstance(outcome, ExtractionError) else self.findings(outcome)
            self.store(found, data, logbook, now)
        return outcome

    def store(self, found: Findings, data: DeviceData, logbook: Logbook, now: float, **columns: Any) -> None:
        assert data.device is not None
        runs = sorted({m.run_id for m in data.measurements if m.run_id is not None})
        about = {"device_id": data.device["id"], "temperature": data.temperature, "kind": self.kind}
        logbook.add_extraction(found, runs, now, options=self.model_dump(mode="json"), **about, **columns)

    def one(self, source: Location, selection: Selection, store: bool) -> M:
        data = self._read_one(source, selection)
        if store and data.device is None:
            raise InputError(f"{data.label} is no database, so the model cannot be stored in it")
        with closing(Logbook(source)) if store else nullcontext() as logbook:
            outcome = self.attempt(data, logbook, time.time())
        if isinstance(outcome, ExtractionError):
            raise ExtractionError(f"{data.label}: {outcome}") from outcome
        return outcome

    def each(
        self, source: Location, selection: Selection, store: bool
    ) -> Iterator[tuple[DeviceData, M | ExtractionError]]:
        devices = self._read_each(source, selection)
        with closing(Logbook(source)) if store else nullcontext() as logbook:
            for data in devices:
                yield data, self.attempt(data, logbook, time.time())

    def _read_one(self, source: Location, selection: Selection) -> DeviceData:
        if self.across_temperatures and is_database(source):
            devices = self._read_each(source, selection)
            if (first := next(devices, None)) and not next(devices, None):
                return first
        return read_one(source, selection)  # which also says why a selection is not of one device

    def _read_each(self, source: Location, selection: Selection) -> Iterator[DeviceData]:
        devices = read_each(source, selection)
        if not self.across_temperatures:
            return devices
        return (joined(list(parts)) for _, parts in groupby(devices, lambda data: data.device))


def joined(parts: list[DeviceData]) -> DeviceData:
    """One device's data at several temperatures, from the lowest, as one."""
    return replace(parts[0], measurements=[measurement for part in parts for measurement in part.measurements])
