"""Reading a results database. Nothing here can change one, and it may be read while a campaign is logging."""

import weakref
from collections import defaultdict
from collections.abc import Iterator, Sequence
from contextlib import contextmanager
from io import BytesIO
from math import nan
from typing import TYPE_CHECKING, Any

import numpy as np
from sqlalchemy import Connection, Executable, select

from labauto.errors import InputError
from labauto.readings import AMBIENT, Calibration, Measurement, Point, Series, Trace

from . import read_only, schema, server
from .storage import Location, explained, locate, open_for_reading

if TYPE_CHECKING:
    import pandas as pd
    import skrf

Row = dict[str, Any]


class Database:
    """A results database, by its path or URL. A file is not held open between calls.

    `path` is that file, or the server, which prints without its password.
    """

    def __init__(self, location: Location) -> None:
        self.path = locate(location)
        self._engine = open_for_reading(self.path)
        weakref.finalize(self, self._engine.dispose)

    def query(self, sql: str, *parameters: object) -> "pd.DataFrame":
        """The result of one read-only statement, with a parameter for each `?` in it."""
        import pandas as pd

        names, rows = self._execute(sql, parameters)
        return pd.DataFrame.from_records(rows, columns=names)

    def points(self, run_id: int) -> "pd.DataFrame":
        """A run's points, with a further column for each value that its sequence logged."""
        self._require_run(run_id)
        points = self.query("SELECT * FROM points WHERE run_id = ? ORDER BY n", int(run_id))
        values = self.query("SELECT n, name, value FROM point_values WHERE run_id = ?", int(run_id))
        values = values.astype({"value": float}).pivot(index="n", columns="name", values="value")
        return points.astype(dict.fromkeys((*schema.POINT_NUMBERS, "channel_temperature"), float)).join(values, on="n")

    def networks(self, run_id: int) -> "list[skrf.Network]":
        """A run's S-parameters. Each network's `params` has its point's fields, its `n` and its `structure`."""
        import skrf

        self._require_run(run_id)
        return [
            skrf.Network(
                f=m.trace.frequency,
                f_unit="Hz",
                s=m.trace.s,
                name=m.structure or str(m.point),
                params=vars(m.point) | {"n": m.n, "structure": m.structure},
            )
            for m in read_measurements(self, [run_id])
            if m.trace
        ]

    def _require_run(self, run_id: int) -> None:
        if not rows(self, select(schema.run.c.id).filter_by(id=int(run_id))):
            raise InputError(f"{self.path} has no run {run_id}; `labauto runs` lists them")

    def _execute(self, sql: str, parameters: Sequence[object]) -> read_only.Answer:
        with snapshot(self) as connection:
            return read_only.ask(connection, sql, parameters)


@contextmanager
def snapshot(database: Database) -> Iterator[Connection]:
    """A connection that sees the database as it was at one moment, whatever is logged meanwhile."""
    with explained(database.path), database._engine.connect() as connection:
        connection.begin()
        yield connection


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


def latest_runs(database: Database, device_id: int, temperature: float) -> list[int]:
    """A device's finished runs at a temperature: for each sequence, those of the last campaign that finished it."""
    run = schema.run.c
    done = select(run.id, run.sequence, run.step, run.campaign_id).filter_by(
        device_id=device_id, temperature=temperature, status="done"
    )
    found = rows(database, done.join(schema.campaign).order_by(schema.campaign.c.entered, run.id))
    last = {row["sequence"]: row["campaign_id"] for row in found}
    steps = {  # a step is done again after a stress that was repeated
        (row["sequence"], row["step"] or -row["id"]): row["id"]
        for row in found
        if row["campaign_id"] == last[row["sequence"]]
    }
    return sorted(steps.values())


def read_measurements(database: Database, run_ids: Sequence[int]) -> list[Measurement]:
    point, value, trace, ids = schema.point, schema.point_value, schema.trace, [int(each) for each in run_ids]
    statement = select(point, schema.run.c.sequence).join(schema.run).where(point.c.run_id.in_(ids))
    points = rows(database, statement.order_by(point.c.run_id, point.c.n))  # first, as a campaign may be adding more
    values: dict[tuple[int, int], dict[str, float]] = defaultdict(dict)
    for row in rows(database, select(value).where(value.c.run_id.in_(ids))):
        values[row["run_id"], row["n"]][row["name"]] = nan if row["value"] is None else row["value"]
    arrays: dict[tuple[int, int], list[Row]] = defaultdict(list)
    statement = select(trace, schema.axis.c.data.label("axis")).join(schema.axis).where(trace.c.run_id.in_(ids))
    for row in rows(database, statement):
        arrays[row["run_id"], row["n"]].append(row)
    return [_measurement(row, values[row["run_id"], row["n"]], arrays[row["run_id"], row["n"]]) for row in points]


def read_calibration(database: Database, calibration_id: int) -> Calibration:
    found = select(schema.calibration, schema.axis.c.data.label("frequency")).join(schema.axis)
    [row] = rows(database, found.where(schema.calibration.c.id == calibration_id))
    frequency = np.frombuffer(row["frequency"], "<f8")
    return Calibration(row["method"], frequency, np.frombuffer(row["data"], "<c16").reshape(-1, len(frequency)))


def _measurement(row: Row, values: dict[str, float], arrays: list[Row]) -> Measurement:
    numbers = {name: nan if row[name] is None else row[name] for name in schema.POINT_NUMBERS}
    point = Point(**numbers, flags=frozenset(filter(None, row["flags"].split(","))))
    trace, series = None, {}
    for array in arrays:
        axis = np.frombuffer(array["axis"], "<f8")
        if array["name"] == "s":
            trace = Trace(axis, np.frombuffer(array["data"], "<c16").reshape(-1, 2, 2))
        else:
            series[array["name"]] = Series(axis, np.load(BytesIO(array["data"]), allow_pickle=False))
    about = (row["temperature"], row["structure"], {**values, "sequence": row["sequence"]}, series)
    return Measurement(point, trace, row["run_id"], row["n"], *about)
