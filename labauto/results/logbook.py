"""Writing to a results database. What a call adds is on the disk, whole, before it returns, whatever the signal."""

from collections import deque
from collections.abc import Iterator, Mapping, Sequence
from contextlib import contextmanager, suppress
from dataclasses import dataclass, field, replace
from datetime import UTC, datetime
from hashlib import sha256
from itertools import groupby
from math import isclose, nan
from pathlib import Path
from socket import gethostname
from typing import Any, Literal
from uuid import uuid4

import numpy as np
from numpy.typing import ArrayLike
from sqlalchemy import Connection, Table, func, insert, select, update
from sqlalchemy.exc import IntegrityError

from labauto.device import KINDS, Device, DeviceKind, Die
from labauto.errors import InputError
from labauto.plugins import software
from labauto.readings import Calibration, Measurement
from labauto.readings.packed import count_points

from . import schema, server
from .many_points import insert_points
from .points import point_rows
from .server import Server
from .storage import Location, locate
from .writer import Writer

Status = Literal["running", "done", "failed", "interrupted", "skipped"]


@dataclass(frozen=True)
class Result:
    """One extracted number, which becomes a row of the `results` view.

    Example: `Result("ron", 2.4, "Ω", run_id, uncertainty=0.1)`
    """

    name: str
    value: float
    """In SI units."""
    unit: str
    """Without a prefix, such as "Hz". It is empty for a plain number."""
    run_id: int | None
    """The run that it was extracted from."""
    n: int | None = None
    """The point of that run at which it holds, or None if it holds for the whole device."""
    uncertainty: float = nan
    """Its standard uncertainty, in the same unit."""
    frequency: float | None = None
    """The frequency at which it holds, if it depends on that."""


@dataclass(frozen=True)
class Findings:
    """What an extraction found, or the `error` that says why it found nothing."""

    method: str | None = None
    results: Sequence[Result] = ()
    warnings: Sequence[str] = field(default_factory=list)
    error: str | None = None
    model: Mapping[str, Any] | None = None
    """The model as its file would hold it."""


class Logbook:
    """Writes campaigns, runs, points and extractions to a database, which it makes if there is none.

    Without `sync`, a point is committed but does not wait for the disk. All else still waits, such as a run's end.
    """

    def __init__(self, location: Location, sync: bool = True) -> None:
        self.path = locate(location)
        self._sync = sync
        self._writer = Writer(self.path)
        self._connection = self._writer.connection
        self._word = Path(f"{self.path}.unwritten") if isinstance(self.path, Path) else None
        self._recent: deque[tuple[Table, bytes, int]] = deque(maxlen=16)
        """Axes and calibrations with their ids. To compare one costs far less than its digest and a query."""

    def close(self) -> None:
        self._writer.close()

    def take_over(self) -> None:
        """Mark the runs that were killed: those still `running` whose campaign is not alive.

        A file has one campaign at a time, which this becomes. A server has many, and each must `claim` its own.
        """
        self._writer.lock()
        why = "the program was killed"
        if isinstance(self.path, Server):
            why += ", or lost this server"
        elif self._word and self._word.exists():
            why = "the database could not be written, as when its disk is full"
        run = schema.run.c
        with self.together() as connection:
            running = connection.execute(select(run.id, run.campaign_id).filter_by(status="running")).all()
            alive = server.live_campaigns(connection) if isinstance(self.path, Server) else set()
            killed = [run_id for run_id, campaign_id in running if campaign_id not in alive]
            marked = update(schema.run).where(run.id.in_(killed), run.status == "running")
            connection.execute(marked.values(status="interrupted", error=why))
            if isinstance(self.path, Path):
                connection.execute(update(schema.campaign).filter_by(claimed=True).values(claimed=False))
        if self._word:
            with suppress(OSError):
                self._word.unlink()

    def leave_word(self) -> None:
        """Say for `take_over` that a run could not be ended. An empty file finds room even on a full disk."""
        if self._word:
            with suppress(OSError):
                self._word.touch()

    def claim(self, campaign_id: int) -> None:
        """Show other programs that this campaign is alive, until the logbook closes or its process ends."""
        self._writer.claim(campaign_id)
        if isinstance(self.path, Path):
            self.update(schema.campaign, campaign_id, claimed=True)

    def tell_activity(self, campaign_id: int, activity: Mapping[str, Any]) -> None:
        """Say how far a campaign has come. That is no measurement, so it does not wait for the disk."""
        with self._writer.transaction(synced=False):
            self.update(schema.campaign, campaign_id, activity=activity)

    def add_campaign(self, name: str, time: float, **columns: Any) -> int:
        with self._writer.transaction():
            row = {"name": name, "started": _utc(time), "software": software(), "station": gethostname()}
            return self._insert(schema.campaign, **self._entry(schema.campaign) | row | columns)

    def device_id(self, lot: str, wafer: str, die: Die, device: Device, simulated: bool) -> int:
        return self.find_device(lot, wafer, die, device.name, simulated, kind=device.kind, **device.sizes)

    def find_device(
        self,
        lot: str,
        wafer: str,
        die: Die,
        name: str,
        simulated: bool = False,
        fingers: float | None = None,
        unit_width: float | None = None,
        gate_length: float | None = None,
        width: float | None = None,
        kind: DeviceKind = "fet",
        area: float | None = None,
    ) -> int:
        """The id of a device, which is added if it is new. Geometry that was unknown is filled in, and never changed.

        A simulated device is never the real one at the same place. Of two kinds, it keeps the more telling.
        """
        x, y = map(int, die)
        identity = {"lot": lot, "wafer": wafer, "die_x": x, "die_y": y, "name": name, "simulated": bool(simulated)}
        geometry = {"fingers": fingers, "unit_width": unit_width, "gate_length": gate_length, "area": area}
        geometry["width"] = fingers * unit_width if fingers and unit_width else width
        given = {key: value for key, value in geometry.items() if value is not None}
        with self._writer.transaction() as connection:
            device_id = self.find_or_add(schema.device, identity, given | {"kind": kind})
            known = connection.execute(select(schema.device).filter_by(id=device_id)).mappings().one()
            for key, value in given.items():
                if known[key] is not None and not isclose(known[key], value):
                    raise InputError(
                        f"{self.path} has die {die}, {name} of this wafer with {key} = {known[key]:g}, "
                        f"and not {value:g}; correct it, or use another name or database"
                    )
            learnt: dict[str, Any] = {key: value for key, value in given.items() if known[key] is None}
            if KINDS.index(kind) < KINDS.index(known["kind"]):
                learnt["kind"] = kind
            if learnt:
                self.update(schema.device, device_id, **learnt)
        return device_id

    def find_or_add(self, table: Table, identity: Mapping[str, Any], rest: Mapping[str, Any]) -> int:
        """The id of the row of that identity, within a transaction. Another station may be adding it just now."""
        found = select(table.c.id).filter_by(**identity)
        known = self._connection.scalar(found)
        if known is None:
            try:
                with self._connection.begin_nested():
                    return self._insert(table, **identity, **rest)
            except IntegrityError:
                known = self._connection.scalar(found)
                if known is None:
                    raise
        return int(known)

    def update(self, table: Table, row_id: int, **columns: Any) -> None:
        with self._writer.transaction() as connection:
            connection.execute(update(table).filter_by(id=row_id).values(columns))

    def end_campaign(self, campaign_id: int, time: float) -> None:
        with self.together():
            self.update(schema.campaign, campaign_id, finished=_utc(time))

    def add_event(self, campaign_id: int, time: float, text: str) -> None:
        with self.together():
            self._insert(schema.event, campaign_id=campaign_id, time=_utc(time), text=text)

    def keep_wafer(self, lot: str, wafer: str, state: Any) -> None:
        """What a simulated wafer has been through."""
        with self._writer.transaction() as connection:
            key = {"lot": lot, "wafer": wafer}
            if not connection.execute(update(schema.simulated_wafer).filter_by(**key).values(state=state)).rowcount:
                with suppress(IntegrityError), connection.begin_nested():  # another rehearsal was first
                    connection.execute(insert(schema.simulated_wafer), key | {"state": state})

    def begin_run(self, time: float, uuid: str | None = None, **columns: Any) -> int:
        """A `uuid` made from a file's content lets the same run be known again, in any database."""
        with self._writer.transaction():
            return self._insert(schema.run, uuid=uuid or str(uuid4()), status="running", started=_utc(time), **columns)

    def has_run(self, uuid: str) -> bool:
        with self._writer.transaction() as connection:
            return connection.scalar(select(schema.run.c.id).filter_by(uuid=uuid)) is not None

    def end_run(self, run_id: int, status: Status, time: float, error: str | None = None, **columns: Any) -> None:
        with self.together():
            self.update(schema.run, run_id, status=status, finished=_utc(time), error=error, **columns)

    def add_point(self, measurement: Measurement, time: float, values: Mapping[str, float | str]) -> None:
        self._writer.add(point_rows(measurement, time, values, self._axis_id, self._calibration_id), self._sync)

    def add_points(
        self,
        run_id: int,
        measurements: Sequence[Measurement],
        times: Sequence[float],
        values: Sequence[Mapping[str, float]],
    ) -> None:
        """Add all points of a run in one transaction, numbered from 0. Each has its time and its further values."""
        n = 0
        start = 0
        with self._writer.transaction() as connection:
            for has_arrays, alike in groupby(measurements, lambda m: bool(m.trace or m.series)):
                points = list(alike)
                part = slice(start, start + len(points))
                if has_arrays:
                    for i, m in enumerate(points):
                        self.add_point(replace(m, run_id=run_id, n=n + i), times[start + i], values[start + i])
                else:
                    insert_points(connection, run_id, n, points, times[part], values[part])
                n += count_points(points)
                start = part.stop

    def add_extraction(self, findings: Findings, runs: Sequence[int], time: float, **columns: Any) -> None:
        """The `columns` are its `device_id`, `temperature`, `kind` and `options`."""
        about = {name: getattr(findings, name) for name in ("method", "warnings", "error", "model")}
        with self.together():
            about |= self._entry(schema.extraction)
            extraction_id = self._insert(schema.extraction, time=_utc(time), software=software(), **about, **columns)
            key = {"extraction_id": extraction_id}
            if runs:
                self._connection.execute(insert(schema.extraction_run), [key | {"run_id": run_id} for run_id in runs])
            if findings.results:
                self._connection.execute(insert(schema.result), [key | vars(result) for result in findings.results])

    @contextmanager
    def together(self) -> Iterator[Connection]:
        """Make the calls inside one transaction, and then fold it into the main file."""
        with self._writer.transaction() as connection:
            yield connection
        self._writer.checkpoint()

    def _entry(self, table: Table) -> dict[str, Any]:
        """`entered` is this computer's time, but never runs backwards.

        Ids cannot say which row is the later once databases are merged, nor can the bench's clock, which a rehearsal
        runs hours ahead.
        """
        last = self._connection.scalar(select(func.max(table.c.entered))) or 0.0
        return {"uuid": str(uuid4()), "entered": max(datetime.now(UTC).timestamp(), last + 1e-3)}

    def _insert(self, table: Table, **row: Any) -> int:
        key = self._connection.execute(insert(table), row).inserted_primary_key
        assert key is not None
        return int(key[0])

    def _axis_id(self, frequency: ArrayLike) -> int:
        data = np.asarray(frequency, "<f8").tobytes()
        return self._insert_once(schema.axis, data, data=data)

    def _calibration_id(self, calibration: Calibration, run_id: int | None) -> int:
        row = {"method": calibration.method, "axis_id": self._axis_id(calibration.frequency)}
        data = np.asarray(calibration.terms, "<c16").tobytes()
        content = calibration.method.encode() + np.asarray(calibration.frequency, "<f8").tobytes() + data
        return self._insert_once(schema.calibration, content, run_id=run_id, data=data, **row)

    def _insert_once(self, table: Table, content: bytes, **row: Any) -> int:
        for known_table, known_content, known_id in self._recent:
            if known_table is table and known_content == content:
                return known_id
        with self._writer.transaction():
            row_id = self.find_or_add(table, {"digest": sha256(content).hexdigest()}, row)
        if not self._connection.in_transaction():  # else it may yet be rolled back
            self._recent.appendleft((table, content, row_id))
        return row_id


def _utc(time: float) -> datetime:
    return datetime.fromtimestamp(time, UTC).replace(tzinfo=None)
