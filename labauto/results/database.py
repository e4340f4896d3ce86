"""Reading a results database. Nothing here can change one, and it may be read while a campaign is logging."""

import logging
import threading
import weakref
from collections.abc import Iterator, Sequence
from contextlib import contextmanager
from typing import TYPE_CHECKING, Any

import numpy as np
from sqlalchemy import Connection, Executable, select

from labauto.errors import InputError
from labauto.readings import AMBIENT, Calibration, Measurement

from . import read_only, schema, server
from .filters import Condition, Filter, unknown_names
from .points import measurements
from .storage import Location, explained, locate, open_for_reading

if TYPE_CHECKING:
    import pandas as pd
    import skrf

Row = dict[str, Any]

_log = logging.getLogger("labauto")


class Database:
    """A results database, by its path or URL. A file is not held open between calls.

    Its questions share the keywords of `Selection`, and import pandas only once they are asked. `path` is that file, or
    the server, which prints without its password.
    """

    _stays_unchanged = False

    def __init__(self, location: Location) -> None:
        self.path = locate(location)
        self._engine = open_for_reading(self.path, self._stays_unchanged)
        self._held = threading.local()
        weakref.finalize(self, self._engine.dispose)

    def query(self, sql: str, *parameters: object) -> "pd.DataFrame":
        """The result of one read-only statement, with a parameter for each `?` in it."""
        import pandas as pd

        names, rows = self._execute(sql, parameters)
        return pd.DataFrame.from_records(rows, columns=names)

    def devices(self, **filters: Any) -> "pd.DataFrame":
        """List the devices. Their `tags`, `notes` and attributes are columns too, where some device has those."""
        from . import questions, result_table

        with snapshot(self) as connection:
            found = questions.devices(connection, checked_filter(connection, filters))
            return found.join(result_table.annotation_columns(connection, found.set_index("id"), ["id"]), on="id")

    def runs(self, **filters: Any) -> "pd.DataFrame":
        """List the runs: of every status, simulated or not, unless the filters say otherwise."""
        from . import questions

        with snapshot(self) as connection:
            return questions.runs(connection, checked_filter(connection, filters))

    def points(self, run_id: int | None = None, **filters: Any) -> "pd.DataFrame":
        """List the points, with a column for each further value. Of one run by its id, the flagged ones come too."""
        from . import questions

        with snapshot(self) as connection:
            return questions.points(connection, self._of_points(connection, run_id, filters))

    def networks(self, run_id: int | None = None, **filters: Any) -> "list[skrf.Network]":
        """The S-parameters of those `points` that have any. Each network's `params` is its row of that frame."""
        from . import questions

        with snapshot(self) as connection:
            return questions.networks(connection, self._of_points(connection, run_id, filters))

    def series(self, name: str, run_id: int | None = None, **filters: Any) -> "pd.DataFrame":
        """Those `points` that have a `Series` of this name, with it in a column of that name.

        "s" gives the S-parameters as plain arrays, which is faster than `networks`.
        """
        from . import questions

        with snapshot(self) as connection:
            return questions.series(connection, self._of_points(connection, run_id, filters), name)

    def results(self, *wanted: str, **filters: Any) -> "pd.DataFrame":
        """Extracted numbers: all, or those wanted by name ("ft") or by a limit ("ft > 100 GHz")."""
        from . import questions

        with snapshot(self) as connection:
            where = checked_filter(connection, filters)
            found = questions.results(connection, questions.read_wanted(connection, wanted, where), where)
            return questions.warn_if_outdated(found)

    def table(self, *wanted: str, wide: bool = False, **filters: Any) -> "pd.DataFrame":
        """Those `results` with what is known of their devices, as `labauto export results` writes them.

        If `wide`, it has one row for each device and temperature, and a column for each result at each bias.
        """
        from . import result_table

        with snapshot(self) as connection:
            found = self.results(*wanted, **filters)
            make = result_table.wide_table if wide else result_table.long_table
            return make(connection, found, Filter(connection, filters))

    def statistics(self, *wanted: str, by: str = "wafer", **filters: Any) -> "pd.DataFrame":
        """Of those `results`, for each "wafer" or "lot", and for each device's name, bias and temperature."""
        from . import lots, questions

        with snapshot(self) as connection:
            where = checked_filter(connection, filters)
            return lots.statistics(connection, questions.read_wanted(connection, wanted, where), by, where)

    def yields(self, *limits: str, by: str = "wafer", **filters: Any) -> "pd.DataFrame":
        """How many devices of each "wafer" or "lot" are good: not dead, not rejected, and within the limits."""
        from . import lots, questions

        with snapshot(self) as connection:
            where = checked_filter(connection, filters)
            return lots.yields(connection, questions.read_wanted(connection, limits, where), by, where)

    def provenance(self, *wanted: str, **filters: Any) -> list[Row]:
        """For each extraction behind those `results`: its `device`, `results`, `extraction`, `runs`, `calibrations`."""
        from .provenance import provenance

        found = self.results(*wanted, **filters)
        with snapshot(self) as connection:
            return provenance(connection, found)

    def _of_points(self, connection: Connection, run_id: int | None, filters: dict[str, Any]) -> list[Condition]:
        if run_id is not None:
            if connection.scalar(select(schema.run.c.id).filter_by(id=int(run_id))) is None:
                raise InputError(f"{self.path} has no run {run_id}; `labauto runs` lists them")
            filters = filters | {"run": int(run_id)}
        return checked_filter(connection, filters).of_points(whole_runs=run_id is not None)

    def _execute(self, sql: str, parameters: Sequence[object]) -> read_only.Answer:
        with snapshot(self) as connection:
            return read_only.ask(connection, sql, parameters)


class Original(Database):
    """A database that is only copied from. If it is a file of an older format, it stays so, for its own labauto."""

    _stays_unchanged = True


@contextmanager
def snapshot(database: Database) -> Iterator[Connection]:
    """A connection that sees the database as it was at one moment. This thread's reads inside all share it."""
    held = vars(database._held)
    with explained(database.path):
        if held:
            yield held["connection"]
            return
        with database._engine.connect() as connection:
            connection.begin()
            try:
                yield held.setdefault("connection", connection)
            finally:
                held.clear()


def checked_filter(connection: Connection, filters: dict[str, Any]) -> Filter:
    """A user's filters. A name that the database does not have gets a warning, with the nearest that it has."""
    where = Filter(connection, filters)
    for text in unknown_names(connection, where):
        _log.warning("%s", text)
    return where


def live_campaigns(database: Database) -> set[int]:
    """Those that some station is running now. Only a server knows."""
    with snapshot(database) as connection:
        return server.live_campaigns(connection) if isinstance(database.path, server.Server) else set()


def rows(database: Database, statement: Executable | str, *parameters: object) -> list[Row]:
    """The rows of a SQLAlchemy statement, or of read-only SQL."""
    if isinstance(statement, str):
        names, found = database._execute(statement, parameters)
        return [dict(zip(names, row, strict=True)) for row in found]
    with snapshot(database) as connection:
        return [dict(row) for row in connection.execute(statement).mappings()]


def temperatures(database: Database, device_id: int) -> list[float]:
    """Those at which a device has runs, from the lowest. One that has no runs is at the ambient."""
    found = select(schema.run.c.temperature).filter_by(device_id=device_id).distinct()
    return sorted(row["temperature"] for row in rows(database, found)) or [AMBIENT]


def latest_runs(database: Database, device_id: int, temperature: float, among: Sequence[Condition] = ()) -> list[int]:
    """A device's finished runs at a temperature: for each sequence, those of the last campaign that finished it.

    An import adds to a device, and replaces nothing. Excluded runs do not count, nor those that fail the conditions.
    """
    run = schema.run.c
    done = select(run.id, run.sequence, run.step, run.campaign_id).filter_by(
        device_id=device_id, temperature=temperature, status="done", excluded=False
    )
    found = rows(database, done.join(schema.campaign).where(*among).order_by(schema.campaign.c.entered, run.id))
    last = {row["sequence"]: row["campaign_id"] for row in found}
    steps = {  # a step is done again after a stress that was repeated
        (row["sequence"], row["step"] or -row["id"]): row["id"]
        for row in found
        if row["campaign_id"] == last[row["sequence"]] or row["sequence"] == schema.IMPORT
    }
    return sorted(steps.values())


def read_measurements(database: Database, run_ids: Sequence[int]) -> list[Measurement]:
    with snapshot(database) as connection:
        return measurements(connection, [int(each) for each in run_ids])


def read_calibration(database: Database, calibration_id: int) -> Calibration:
    found = select(schema.calibration, schema.axis.c.data.label("frequency")).join(schema.axis)
    [row] = rows(database, found.where(schema.calibration.c.id == calibration_id))
    frequency = np.frombuffer(row["frequency"], "<f8")
    return Calibration(row["method"], frequency, np.frombuffer(row["data"], "<c16").reshape(-1, len(frequency)))
