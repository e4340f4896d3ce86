"""What every kind of extraction does: run on one device or on each, and store what it finds beside the data."""

import time
from collections.abc import Generator, Iterator, Mapping
from contextlib import closing, nullcontext
from dataclasses import dataclass, field, fields, is_dataclass, replace
from functools import partial
from itertools import groupby
from numbers import Real
from typing import Any, ClassVar, Generic, Protocol, TypeVar, cast

from labauto import plugins
from labauto.errors import ExtractionError, InputError, LabautoError
from labauto.formats.tables.declared import TableColumn
from labauto.results.logbook import Findings, Logbook
from labauto.results.storage import Location, is_database
from labauto.selection import Selection

from .model_format import ModelFormat
from .options import Options
from .provenance import provenance, runs_of
from .sources import DeviceData, given_in, read_each, read_one, with_given
from .spreading import Where, spread
from .stored import Stored, as_json
from .view import View

_FORMAT = {"format": "labauto-extraction", "version": 1}
"""What is stored for the view of a kind that has no format of its own."""


class HasWarnings(Protocol):
    @property
    def warnings(self) -> list[str]: ...


M = TypeVar("M", bound=HasWarnings)


@dataclass(frozen=True, kw_only=True)
class Model:
    """A base for what an extraction returns. labauto fills these fields in, and keeps the kind's own warnings."""

    warnings: list[str] = field(default_factory=list)
    simulated: bool = False
    provenance: dict[str, Any] = field(default_factory=dict)


class Extraction(Options, Generic[M]):
    """One kind of extraction. Its fields are its options, as `Options` describes.

    A kind writes `model`, `document` and `findings`. It may name its `columns`, its `view` and its `model_format`.
    docs/extending/own-extraction.md has a whole example.
    """

    builds_on: ClassVar[tuple[str, ...]] = ()
    """The kinds whose stored models it wants in `DeviceData.models`. It has no other way to the database."""
    columns: ClassVar[tuple[TableColumn, ...]] = ()
    """What it reads from tables, beyond the voltages and currents that labauto knows."""
    view: ClassVar[View] = View()
    """Its tables and figures, for the terminal and the report."""
    model_format: ClassVar[ModelFormat[Any] | None] = None
    """How its model is saved and exported."""

    @classmethod
    def __pydantic_init_subclass__(cls, **keywords: Any) -> None:
        cls.has_model_file = cls.model_format is not None

    # What a kind writes.

    def model(self, data: DeviceData) -> M:
        """Extract the model. Raises `ExtractionError` if the data cannot give one."""
        raise NotImplementedError

    def document(self, model: M) -> Mapping[str, Any]:
        """Return the model as a dictionary for JSON, as `--json` prints it."""
        raise NotImplementedError

    def findings(self, model: M) -> Findings:
        """Return the model's numbers, as rows of the `results` view."""
        raise NotImplementedError

    @classmethod
    def kept_model(cls, model: M) -> Any:
        """Return the part of a model that its `model_format` saves and exports. By default that is all of it."""
        return model

    @classmethod
    def brought_up_to_date(cls, stored: Stored) -> Stored:
        """Add to a result that an earlier release stored whatever the view needs and that release did not keep."""
        return stored

    # What every kind gets.

    def stamped(self, model: M, data: DeviceData) -> M:
        """Fill in a model's `warnings`, `simulated` and `provenance` from its data, where it has such fields.

        Extend this if your model holds them deeper inside.
        """
        if not is_dataclass(model):
            return model
        names = {each.name for each in fields(model) if each.init}
        stamps: dict[str, Any] = {}
        if "warnings" in names:
            unsaid = [warning for warning in data.warnings if warning not in model.warnings]
            stamps["warnings"] = [*unsaid, *model.warnings]
        if "simulated" in names:
            stamps["simulated"] = data.simulated
        if "provenance" in names:
            stamps["provenance"] = self.provenance_of(data)
        return cast(M, replace(cast(Any, model), **stamps))

    def provenance_of(self, data: DeviceData) -> dict[str, Any]:
        """Say where a model of these data comes from: the software, the options, and the files or runs."""
        return provenance(self, [data])

    def model_of(self, data: DeviceData) -> M:
        """Extract the `model`, and return it `stamped` with where it came from."""
        return self.stamped(self.model(data), data)

    def document_of(self, model: M, data: DeviceData) -> dict[str, Any]:
        """Return the `document`, marked as simulated if the data are."""
        document = dict(self.document(model))
        if data.simulated:
            document["simulated"] = True
        return document

    def findings_of(self, model: M, data: DeviceData) -> Findings:
        """Return the `findings`, with all the warnings, and with what the model's format and the view need."""
        found = self.findings(model)
        kept = found.model
        if kept is None and self.model_format:
            kept = self.model_format.to_document(self.kept_model(model))
        if type(self.view) is not View and "extraction" not in (kept or {}):
            kept = {**(kept or _FORMAT), "extraction": as_json(self.document_of(model, data))}
        return replace(found, warnings=found.warnings or model.warnings, model=kept)

    def as_stored(self, model: M, data: DeviceData) -> Stored:
        """Return a model that was just made, in the form in which the view would get it from a database."""
        found = self.findings_of(model, data)
        return Stored(
            self.kind,
            found.model,
            found.warnings,
            self.model_dump(mode="json"),
            data.simulated,
            data.temperature,
            read_measurements=lambda: data.measurements,
            results=found.results,
            device=data.device,
        )

    def attempt(self, data: DeviceData, store: bool = True) -> tuple[M | ExtractionError, Findings]:
        """Extract one device of many, and raise nothing.

        It returns the model or the error, and the findings to store of either. Without `store`, a model's are empty.
        """
        try:
            model = self.model_of(data)
            return model, self._storable(model, data) if store else Findings()
        except Exception as error:
            why = reason(error)
            return ExtractionError(why), Findings(error=why)

    def is_installed(self) -> bool:
        """Tell whether this kind is installed, so that a worker may import it.

        Any other module could be a script that drives a bench.
        """
        entry = plugins.installed("extraction").get(self.kind.lower())
        return entry is not None and entry.load() is type(self)

    def store(self, found: Findings, data: DeviceData, logbook: Logbook, now: float, **columns: Any) -> None:
        """Write the findings to the database, with the runs that they rest on."""
        logbook.add_extraction(
            found,
            runs_of(data.measurements),
            now,
            options=self.model_dump(mode="json"),
            device_id=data.device["id"] if data.device else None,
            temperature=data.temperature,
            kind=self.kind,
            **columns,
        )

    def one(self, source: Location, selection: Selection, store: bool) -> M:
        """Extract the model of a file, a folder, or one device of a database. With `store`, the database keeps it."""
        return self.one_with_data(source, selection, store)[1]

    def one_with_data(self, source: Location, selection: Selection, store: bool) -> tuple[DeviceData, M]:
        """Extract the one device that the selection takes, and return its data with its model."""
        data = self._read_one(source, selection)
        if store and not is_database(source):
            raise InputError(f"{data.label} is no database, so the model cannot be stored in it")
        with closing(Logbook(source)) if store else nullcontext() as logbook:
            try:
                model = self.model_of(data)
            except ExtractionError as error:
                if logbook:
                    self.store(Findings(error=str(error)), data, logbook, time.time())
                # What the reader of a file doubted is often the true cause.
                unsaid = [f". Note: {warning}" for warning in data.warnings[:2] if warning not in str(error)]
                raise ExtractionError(f"{data.label}: {error}{''.join(unsaid)}") from error
            if logbook:
                self.store(self._storable(model, data), data, logbook, time.time())
        return data, model

    def data_of_each(self, db: Location, selection: Selection) -> list[DeviceData]:
        """Read the data that `each` would extract from, for a caller that stores the results itself."""
        return list(self._read_each(db, selection))

    def each(
        self, source: Location, selection: Selection, store: bool, workers: Where = None
    ) -> Generator[tuple[DeviceData, M | ExtractionError], None, None]:
        """Extract each selected device of a database, and yield its data with its model or its error.

        Wherever the `workers` are, only this thread reads the database and writes to it.
        """
        devices = self._read_each(source, selection)
        attempts = spread(partial(self.attempt, store=store), devices, workers, self.is_installed())
        with closing(Logbook(source)) if store else nullcontext() as logbook, closing(attempts):
            for data, attempt in attempts:
                if isinstance(attempt, ExtractionError):  # the worker was lost
                    attempt = (attempt, Findings(error=str(attempt)))
                outcome, found = attempt
                if logbook:
                    self.store(found, data, logbook, time.time())
                yield data, outcome

    def _storable(self, model: M, data: DeviceData) -> Findings:
        """The database would refuse these too, but that would stop a whole campaign."""
        found = self.findings_of(model, data)
        for result in found.results:
            if result.run_id is None or not isinstance(result.value, Real):
                raise ExtractionError(f"the result {result.name} needs a real value, and the run_id of a measurement")
        return found

    def _read_one(self, source: Location, selection: Selection) -> DeviceData:
        if self.across_temperatures and is_database(source):
            devices = self._read_each(source, selection)
            first = next(devices, None)
            if first and not next(devices, None):
                return first
        if self.columns and not is_database(source):  # the reader knows those of installed kinds only
            selection = with_given(selection, given_in(selection).model_copy(update={"layouts": (type(self),)}))
        return read_one(source, selection, self.builds_on)  # which also says why a selection is not of one device

    def _read_each(self, source: Location, selection: Selection) -> Iterator[DeviceData]:
        devices = read_each(source, selection, self.builds_on)
        if not self.across_temperatures:
            return devices
        return (joined(list(parts)) for _, parts in groupby(devices, lambda data: data.device))


def joined(parts: list[DeviceData]) -> DeviceData:
    """One device's data at several temperatures, from the lowest, as one."""
    return replace(parts[0], measurements=[measurement for part in parts for measurement in part.measurements])


def reason(error: Exception) -> str:
    """Why something failed, in words. An error that labauto did not expect is named by its type too."""
    return str(error) if isinstance(error, LabautoError) else f"{type(error).__name__}: {error}"
