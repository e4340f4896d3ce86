"""What every kind of extraction does: run on one device or on each, and store what it finds beside the data."""

import time
from collections.abc import Generator, Iterator, Mapping
from contextlib import closing, nullcontext
from dataclasses import replace
from functools import partial
from itertools import groupby
from numbers import Real
from typing import Any, ClassVar, Generic, Protocol, TypeVar

from labauto import plugins
from labauto.errors import ExtractionError, InputError, LabautoError
from labauto.results.logbook import Findings, Logbook
from labauto.results.storage import Location, is_database
from labauto.settings import Table

from .sources import DeviceData, Selection, read_each, read_one
from .spreading import Where, spread


class Model(Protocol):
    @property
    def warnings(self) -> list[str]: ...


M = TypeVar("M", bound=Model)


class Extraction(Table, Generic[M]):
    """A subclass's fields are its options: the keys of a campaign's `[[extractions]]`, and of its command."""

    kind: ClassVar[str]
    across_temperatures: ClassVar[bool] = False
    """Whether it needs a device's data at all temperatures together. Its results are then stored at the lowest."""
    builds_on: ClassVar[tuple[str, ...]] = ()
    """The kinds whose stored models it wants in `DeviceData.models`. It has no other way to the database."""

    def model(self, data: DeviceData) -> M:
        """Raises `ExtractionError` if the data cannot give one."""
        raise NotImplementedError

    def document(self, model: M) -> Mapping[str, Any]:
        """The model as JSON."""
        raise NotImplementedError

    def findings(self, model: M) -> Findings:
        """The model as rows of the `results` view."""
        raise NotImplementedError

    def attempt(self, data: DeviceData, store: bool = True) -> tuple[M | ExtractionError, Findings]:
        """The model, or why there is none, and what to store of either. One device of many may fail in any way."""
        try:
            model = self.model(data)
            return model, self._storable(model) if store else Findings()
        except Exception as error:
            why = str(error) if isinstance(error, LabautoError) else f"{type(error).__name__}: {error}"
            return ExtractionError(why), Findings(error=why)

    def is_installed(self) -> bool:
        """Only then may a worker import it. Any other module could be a script that drives a bench."""
        entry = plugins.installed("extraction").get(self.kind.lower())
        return entry is not None and entry.load() is type(self)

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
            try:
                model = self.model(data)
            except ExtractionError as error:
                if logbook:
                    self.store(Findings(error=str(error)), data, logbook, time.time())
                raise ExtractionError(f"{data.label}: {error}") from error
            if logbook:
                self.store(self._storable(model), data, logbook, time.time())
        return model

    def each(
        self, source: Location, selection: Selection, store: bool, workers: Where = None
    ) -> Generator[tuple[DeviceData, M | ExtractionError], None, None]:
        """Wherever the `workers` are, only this thread reads the database and writes to it."""
        devices = self._read_each(source, selection)
        attempts = spread(partial(self.attempt, store=store), devices, workers, self.is_installed())
        with closing(Logbook(source)) if store else nullcontext() as logbook, closing(attempts):
            for data, attempt in attempts:
                outcome, found = attempt if isinstance(attempt, tuple) else (attempt, Findings(error=str(attempt)))
                if logbook:
                    self.store(found, data, logbook, time.time())
                yield data, outcome

    def _storable(self, model: M) -> Findings:
        """The database would refuse these too, but that would stop a whole campaign."""
        found = self.findings(model)
        for result in found.results:
            if result.run_id is None or not isinstance(result.value, Real):
                raise ExtractionError(f"the result {result.name} needs a real value, and the run_id of a measurement")
        return found

    def _read_one(self, source: Location, selection: Selection) -> DeviceData:
        if self.across_temperatures and is_database(source):
            devices = self._read_each(source, selection)
            if (first := next(devices, None)) and not next(devices, None):
                return first
        return read_one(source, selection, self.builds_on)  # which also says why a selection is not of one device

    def _read_each(self, source: Location, selection: Selection) -> Iterator[DeviceData]:
        devices = read_each(source, selection, self.builds_on)
        if not self.across_temperatures:
            return devices
        return (joined(list(parts)) for _, parts in groupby(devices, lambda data: data.device))


def joined(parts: list[DeviceData]) -> DeviceData:
    """One device's data at several temperatures, from the lowest, as one."""
    return replace(parts[0], measurements=[measurement for part in parts for measurement in part.measurements])
