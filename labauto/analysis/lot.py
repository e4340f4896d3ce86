"""Any kind of extraction on every device of a database."""

from collections.abc import Iterator
from contextlib import closing
from dataclasses import dataclass, replace
from typing import Any

from labauto.errors import ExtractionError
from labauto.results.database import Row
from labauto.results.storage import Location
from labauto.selection import Selection

from .extraction import Extraction
from .keywords import read_keywords
from .kinds import load_kind, require_kind
from .spreading import Where

Kind = str | type[Extraction[Any]]
"""The name of an installed extraction, or the class of any."""


@dataclass(frozen=True)
class Extracted:
    """One device at one temperature. `device` is its row of the `devices` view; `error` says why it has no model."""

    device: Row
    temperature: float
    model: Any
    warnings: list[str]
    error: str | None


def extract_each(kind: Kind, db: Location, *, workers: Where = None, **given: Any) -> Iterator[Extracted]:
    """Extract the model of each device that is not dead, one by one as your loop asks for them. None is stored.

    `lot`, `wafer`, `die`, `device`, `simulated` and `temperature` select the devices. Further keywords are the
    options of that kind. `workers` is a `concurrent.futures` executor, a number of processes, or the address of a Dask
    scheduler; by default a lot that is worth it gets all cores.

    Example:
        for found in extract_each("on-off", "results.db", wafer="W01"):
            print(found.device["die_x"], found.error or found.model)
    """
    return _each(*_read(kind, given), db, False, workers)


def store_each(kind: Kind, db: Location, *, workers: Where = None, **given: Any) -> list[Extracted]:
    """Extract the model of each device and store it in the database. The keywords are those of `extract_each`.

    The list says how each device fared, and holds no models.
    """
    return [replace(found, model=None) for found in _each(*_read(kind, given), db, True, workers)]


def _read(kind: Kind, given: dict[str, Any]) -> tuple[Extraction[Any], Selection]:
    found = load_kind(kind) if isinstance(kind, str) else require_kind(kind)
    return read_keywords(found, given)


def _each(
    extraction: Extraction[Any], selection: Selection, db: Location, store: bool, workers: Where
) -> Iterator[Extracted]:
    with closing(extraction.each(db, selection, store, workers)) as outcomes:
        for data, outcome in outcomes:
            assert data.device is not None
            if isinstance(outcome, ExtractionError):
                yield Extracted(data.device, data.temperature, None, [], str(outcome))
            else:
                yield Extracted(data.device, data.temperature, outcome, outcome.warnings, None)
