"""What every kind of extraction does: run on one device or on each, and store what it finds beside the data."""

import time
from collections.abc import Iterator, Mapping
from contextlib import closing, nullcontext
from typing import Any, ClassVar, Generic, Protocol, TypeVar

from labauto.errors import ExtractionError, InputError
from labauto.results.logbook import Findings, Logbook
from labauto.results.storage import Location
from labauto.settings import Table

from .sources import DeviceData, Selection, read_each, read_one


class Model(Protocol):
    @property
    def warnings(self) -> list[str]: ...


M = TypeVar("M", bound=Model)


class Extraction(Table, Generic[M]):
    """A subclass's fields are its options: the keys of a campaign's `[[extractions]]`, and of its command."""

    kind: ClassVar[str]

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
        if logbook and data.device:
            found = Findings(error=str(outcome)) if isinstance(outcome, ExtractionError) else self.findings(outcome)
            runs = sorted({m.run_id for m in data.measurements if m.run_id is not None})
            about = {"device_id": data.device["id"], "temperature": data.temperature, "kind": self.kind}
            logbook.add_extraction(found, runs, now, options=self.model_dump(mode="json"), **about)
        return outcome

    def one(self, source: Location, selection: Selection, store: bool) -> M:
        data = read_one(source, selection)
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
        devices = read_each(source, selection)
        with closing(Logbook(source)) if store else nullcontext() as logbook:
            for data in devices:
                yield data, self.attempt(data, logbook, time.time())
