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
    """Reads a results database. `location` is the path of a file, or a `postgresql://` URL.

    Every method but `query` takes the same filters as keywords, such as `wafer="W01"`, `die=(0, 1)` or `vds="3..5"`.
    docs/data/database.md lists them. All numbers come back in SI units. A file is not held open between calls, and may
    be read while a campaign logs to it. `path` is that file, or the server, which prints without its password.

    Example: `Database("results.db").results("ft", wafer="W01")`
    """

    _stays_unchanged = False

    def __init__(self, location: Location) -> None:
        self.path = locate(location)
        self._engine = open_for_reading(self.path, self._stays_unchanged)
        self._held = threading.local()
        weakref.finalize(self, self._engine.dispose)

    def query(self, sql: str, *parameters: object) -> "pd.DataFrame":
        """Run one SELECT statement, and return its rows. Give one of the `parameters` for each `?` in it.

        Example: `db.query("SELECT * FROM runs WHERE sequence = ?", "gummel")`
        """
        import pandas as pd

        names, rows = self._execute(sql, parameters)
        return pd.DataFrame.from_records(rows, columns=names)

    def devices(self, **filters: Any) -> "pd.DataFrame":
        """List the devices that the filters take, with their place, size and bin.

        Their `tags`, `notes` and attributes are columns too, if any device has those.
        """
        from . import questions, result_table

        with snapshot(self) as connection:
            found = questions.devices(connection, checked_filter(connection, filters))
            return found.join(result_table.annotation_columns(connection, found.set_index("id"), ["id"]), on="id")

    def runs(self, **filters: Any) -> "pd.DataFrame":
        """List the runs that the filters take. By default, unfinished and simulated ones are among them."""
        from . import questions

        with snapshot(self) as connection:
            return questions.runs(connection, checked_filter(connection, filters))

    def points(self, run_id: int | None = None, **filters: Any) -> "pd.DataFrame":
        """List the measured points, with a column for each further value that was logged.

        A `run_id` gives all points of that run. Without it, flagged points and those of unfinished runs are left out,
        unless you give `flagged=True` or `unfinished=True`.
        """
        from . import questions

        with snapshot(self) as connection:
            return questions.points(connection, self._of_points(connection, run_id, filters))

    def networks(self, run_id: int | None = None, **filters: Any) -> "list[skrf.Network]":
        """Return the S-parameters of each point that has any, as scikit-rf networks.

        The arguments are those of `points`. A network's `params` holds its point's bias, device and run.
        """
        from . import questions

        with snapshot(self) as connection:
            return questions.networks(connection, self._of_points(connection, run_id, filters))

    def series(self, name: str, run_id: int | None = None, **filters: Any) -> "pd.DataFrame":
        """List the points that have an array of this `name`. The column of that name holds each one's `Series`.

        The other arguments are those of `points`. The name "s" gives the S-parameters as plain arrays, which is faster
        than `networks`.
        """
        from . import questions

        with snapshot(self) as connection:
            return questions.series(connection, self._of_points(connection, run_id, filters), name)

    def results(self, *wanted: str, **filters: Any) -> "pd.DataFrame":
        """List the extracted numbers, a row for each. They are those of each device's latest extraction.

        Each of `wanted` is the name of a result, such as "ft", or a limit on it, such as "ft > 100 GHz". Without any,
        all results are listed.
        """
        from . import questions

        with snapshot(self) as connection:
            where = checked_filter(connection, filters)
            found = questions.results(connection, questions.read_wanted(connection, wanted, where), where)
            return questions.warn_if_outdated(found)

    def table(self, *wanted: str, wide: bool = False, **filters: Any) -> "pd.DataFrame":
        """List the results together with each device's size, bin, tags, notes and attributes.

        This is the table that `labauto export results` writes. `wanted` is as for `results`. It has a row for each
        result, unless it is `wide`: then it has a row for each device and temperature, and a column for each result at
        each bias.

        Example: `db.table("ft", "gm", wide=True, wafer="W01")`
        """
        from . import result_table

        with snapshot(self) as connection:
            found = self.results(*wanted, **filters)
            make = result_table.wide_table if wide else result_table.long_table
            return make(connection, found, Filter(connection, filters))

    def statistics(self, *wanted: str, by: str = "wafer", **filters: Any) -> "pd.DataFrame":
        """Give the count, median, mean, standard deviation and range of results.

        `wanted` is as for `results`, and `by` is "wafer" or "lot". Each device name, bias and temperature has a row of
        its own. Dead and rejected devices are left out, unless you give a `bin`.
        """
        from . import lots, questions

        with snapshot(self) as connection:
            where = checked_filter(connection, filters)
            return lots.statistics(connection, questions.read_wanted(connection, wanted, where), by, where)

    def yields(self, *limits: str, by: str = "wafer", **filters: Any) -> "pd.DataFrame":
        """Count the good devices: those that are neither dead nor rejected, and meet all `limits`.

        A limit is written as "ft > 100 GHz". `by` is "wafer" or "lot". A filter such as `vds=5` says at which bias the
        limits must hold.
        """
        from . import lots, questions

        with snapshot(self) as connection:
            where = checked_filter(connection, filters)
            return lots.yields(connection, questions.read_wanted(connection, limits, where), by, where)

    def provenance(self, *wanted: str, **filters: Any) -> list[Row]:
        """Tell where results came from. `wanted` is as for `results`.

        Each extraction behind them gives one dictionary, with the keys `device`, `results`, `extraction`, `runs` and
        `calibrations`.
        """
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
