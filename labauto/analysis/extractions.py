"""The extractions that a campaign or a user can ask for, run on a source and stored beside their data."""

import time
from collections.abc import Iterator
from contextlib import closing, nullcontext
from dataclasses import replace
from typing import Literal

from labauto.errors import ExtractionError, InputError
from labauto.extraction.small_signal import Method, SmallSignalModel, small_signal
from labauto.results.logbook import Findings, Logbook
from labauto.results.storage import Location
from labauto.settings import Table

from .small_signal import findings
from .sources import DeviceData, Selection, read_each, read_one


class SmallSignal(Table):
    """One of a campaign's `[[extractions]]`."""

    kind: Literal["small-signal"] = "small-signal"
    method: Method = "auto"

    def model(self, data: DeviceData) -> SmallSignalModel:
        model = small_signal(data.measurements, method=self.method)
        simulated = bool(data.device and data.device["simulated"])
        return replace(model, warnings=data.warnings + model.warnings, simulated=simulated)

    def attempt(self, data: DeviceData, logbook: Logbook | None, now: float) -> SmallSignalModel | ExtractionError:
        """The model, or why there is none. Either is stored, if there is a logbook."""
        outcome: SmallSignalModel | ExtractionError
        try:
            outcome = self.model(data)
        except ExtractionError as error:
            outcome = error
        if logbook and data.device:
            found = Findings(error=str(outcome)) if isinstance(outcome, ExtractionError) else findings(outcome)
            runs = sorted({m.run_id for m in data.measurements if m.run_id is not None})
            logbook.add_extraction(data.device["id"], self.kind, self.model_dump(exclude={"kind"}), runs, found, now)
        return outcome


def extract_small_signal(
    source: Location,
    *,
    method: Method = "auto",
    lot: str | None = None,
    wafer: str | None = None,
    die: tuple[int, int] | None = None,
    device: str | None = None,
    simulated: bool | None = None,
    store: bool = False,
) -> SmallSignalModel:
    """The small-signal model from an MDIF file, a folder of Touchstone files, or one device of a results database.

    `lot`, `wafer`, `die`, `device` and `simulated` select that device, and `store` writes the model back.
    """
    data = read_one(source, Selection(lot, wafer, die, device, simulated))
    if store and data.device is None:
        raise InputError(f"{data.label} is no database, so the model cannot be stored in it")
    [(_, outcome)] = _attempt_all(source, iter([data]), method, store)
    if isinstance(outcome, ExtractionError):
        raise ExtractionError(f"{data.label}: {outcome}") from outcome
    return outcome


def extract_each(
    source: Location, selection: Selection, method: Method, store: bool
) -> Iterator[tuple[DeviceData, SmallSignalModel | ExtractionError]]:
    return _attempt_all(source, read_each(source, selection), method, store)


def _attempt_all(
    source: Location, devices: Iterator[DeviceData], method: Method, store: bool
) -> Iterator[tuple[DeviceData, SmallSignalModel | ExtractionError]]:
    extraction = SmallSignal.read({"method": method}, lambda keys: "method")
    with closing(Logbook(source)) if store else nullcontext() as logbook:
        for data in devices:
            yield data, extraction.attempt(data, logbook, time.time())
