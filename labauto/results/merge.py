"""Adding one database to another, and backing one up. The source is read as it was at one moment, and never changed."""

import os
import sqlite3
from collections.abc import Iterator, Mapping
from contextlib import closing
from dataclasses import dataclass
from itertools import islice
from pathlib import Path
from tempfile import TemporaryDirectory
from typing import Any

from sqlalchemy import Connection, Table, func, insert, select

from labauto.errors import DatabaseError, InputError

from . import changes, schema
from .database import Original, Row, snapshot
from .logbook import Logbook
from .storage import Location, explained, locate, path_of, require_whole

_run = schema.run.c
_campaign = schema.campaign.c
_IDENTITY = ("lot", "wafer", "die_x", "die_y", "name", "simulated")


@dataclass
class Merged:
    """How many of each were added."""

    campaigns: int = 0
    runs: int = 0
    points: int = 0
    extractions: int = 0


def merge_databases(source: Location, into: Location) -> Merged:
    """Add the database `source` to the database `into`, and return how many campaigns, runs and points were added.

    What `into` holds already is not added again, and a campaign that has gone on is brought up to date. After an error
    nothing is added. `source` is never changed.

    Example: `merge_databases("station2.db", "all.db").runs`
    """
    database = Original(source)
    require_whole(database.path)
    target = locate(into)
    if (
        isinstance(target, Path)
        and isinstance(database.path, Path)
        and target.exists()
        and target.samefile(database.path)
    ):
        raise InputError(f"{target} cannot be merged into itself; give another database")
    with closing(Logbook(target)) as logbook:
        logbook.take_over()  # on a file, so long a transaction would stall a campaign
        with snapshot(database) as reading, logbook.together() as writing:
            return _Merge(reading, writing, logbook).run()


def back_up(db: Location, out: str | os.PathLike[str]) -> Path:
    """Copy the database `db` to the new SQLite file `out`, and return its path.

    The database may be in use, or on a server. The copy appears whole or not at all, and replaces no file.
    """
    database = Original(db)
    path = path_of(out)
    if path.exists():
        raise InputError(f"{path} exists, and a backup replaces nothing; choose a new name")
    path.parent.mkdir(parents=True, exist_ok=True)
    with TemporaryDirectory(prefix=".backup-", dir=path.parent) as beside, TemporaryDirectory() as local:
        if not isinstance(database.path, Path):  # by way of a local disk, as `out` may be on a network drive
            staged = Path(local, "results.db")
            merge_databases(database.path, staged)
            database = Original(staged)
        copy = Path(beside, path.name)
        with snapshot(database) as reading, explained(path), closing(sqlite3.connect(copy)) as target:
            reading.connection.backup(target)
            target.execute("PRAGMA user_version = 0")  # the original's log is not this copy's; see stale_log
            target.execute("PRAGMA journal_mode = DELETE")  # so that it can be read wherever it is kept
            if target.execute("PRAGMA quick_check(1)").fetchone() != ("ok",):
                raise DatabaseError(f"{database.path} is damaged, so no backup was made; keep the earlier ones")
        copy.replace(path)
    return path


class _Merge:
    """Rows are known again by their uuid, digest or place, and get new ids."""

    def __init__(self, source: Connection, target: Connection, logbook: Logbook) -> None:
        self._source = source
        self._target = target
        self._logbook = logbook
        self._ids: dict[str, dict[int, int]] = {
            f"{name}_id": {} for name in ("device", "campaign", "run", "axis", "calibration", "extraction")
        }
        self._added = Merged()

    def run(self) -> Merged:
        before = _last_measured(self._target)
        self._devices()
        growing = []
        for campaign in self._rows(schema.campaign):
            growing += self._campaign(campaign)
        for table in (schema.axis, schema.calibration):
            for row in self._rows(table):
                self._find_or_add(table, "digest", row)
        for run_id in growing:
            self._points(run_id)
        self._extractions()
        self._events_and_wafers()
        self._changes()
        self._bins(before)
        return self._added

    def _devices(self) -> None:
        """Either database may have renamed devices. Those that both hold take their latest names first."""
        ids = self._ids["device_id"]
        devices = list(self._rows(schema.device))
        sisters = self._sisters_in_target(devices)
        for row in devices:
            if _group(row) in sisters:
                place = self._names(sisters[_group(row)]) | {key: row[key] for key in ("die_x", "die_y", "simulated")}
                known = self._target.scalar(select(schema.device.c.id).filter_by(**place))
                if known is not None:
                    ids.setdefault(row["id"], known)
        self._changes()
        for row in devices:
            names = row
            if row["id"] in ids:
                names = self._names(ids[row["id"]])
            elif _group(row) in sisters:
                names = self._names(sisters[_group(row)])
            die = (row["die_x"], row["die_y"])
            about = {key: value for key, value in row.items() if key not in ("id", "bin", *_IDENTITY)}
            identity = (names["lot"], names["wafer"], die, names["name"], row["simulated"])
            ids[row["id"]] = self._logbook.find_device(*identity, **about)

    def _sisters_in_target(self, devices: list[Row]) -> dict[tuple[Any, ...], int]:
        """Find the devices that both hold, by a run that they share. For each wafer and name, return one of them."""
        runs = select(_run.uuid, _campaign.uuid, _run.device_id).join(schema.campaign)
        runs = runs.where(_run.device_id.is_not(None))
        ours = {(run, campaign): device_id for run, campaign, device_id in self._target.execute(runs)}
        ids = self._ids["device_id"]
        for run, campaign, device_id in self._source.execute(runs):
            if (run, campaign) in ours:
                ids[device_id] = ours[run, campaign]
        return {_group(row): ids[row["id"]] for row in devices if row["id"] in ids}

    def _names(self, device_id: int) -> Row:
        names = select(*schema.device.c["lot", "wafer", "name"]).where(schema.device.c.id == device_id)
        return dict(self._target.execute(names).mappings().one())

    def _changes(self) -> None:
        """Add the changes to whatever has its new id by now. Of two changes to one thing, the later holds."""
        known = set(self._target.scalars(select(schema.change.c.uuid)))
        new = []
        for row in self._rows(schema.change):
            is_placed = any(row[key] in self._ids[key] for key in ("device_id", "run_id", "campaign_id"))
            if is_placed and row["uuid"] not in known:
                new.append(row)
        self._copy(schema.change, iter(new))
        changes.carry_out(self._target)

    def _campaign(self, row: Row) -> list[int]:
        """Returns the runs that may have new points. Of two copies of a campaign, the one that got further holds."""
        source_id = row["id"]
        row["claimed"] = False  # its program, if it is alive, holds the other database
        known = self._target.scalar(select(_campaign.id).filter_by(uuid=row["uuid"]))
        ahead = known is None or _progress(self._source, source_id) > _progress(self._target, known)
        campaign_id = self._find_or_add(schema.campaign, "uuid", row)
        self._added.campaigns += known is None
        if ahead:
            chosen = row["plan"].get("chosen")
            if chosen:
                row["plan"]["chosen"] = [self._ids["device_id"][each] for each in chosen]
            self._logbook.update(schema.campaign, campaign_id, **self._translated(row))
        growing = []
        for run in self._rows(schema.run, campaign_id=source_id):
            if run["status"] == "running":
                run |= {"status": "interrupted", "error": "it had not ended when it was copied here"}
            ours = self._target.execute(select(_run.campaign_id).filter_by(uuid=run["uuid"])).first()
            run_id = self._find_or_add(schema.run, "uuid", run)
            self._added.runs += ours is None
            if ours and ours.campaign_id == campaign_id and ahead:  # else it is one file, imported into both
                self._logbook.update(schema.run, run_id, **self._translated(run))
            if ours is None or ahead:
                growing.append(run["id"])
        return growing

    def _points(self, run_id: int) -> None:
        ours = select(func.max(schema.point.c.n)).filter_by(run_id=self._ids["run_id"][run_id])
        last = self._target.scalar(ours)
        for table in (schema.point, schema.point_value, schema.point_text, schema.trace):
            new = (row for row in self._rows(table, run_id=run_id) if last is None or row["n"] > last)
            count = self._copy(table, new)
            if table is schema.point:
                self._added.points += count

    def _extractions(self) -> None:
        known = set(self._target.scalars(select(schema.extraction.c.uuid)))
        for row in (row for row in self._rows(schema.extraction) if row["uuid"] not in known):
            for source in (row["model"] or {}).get("provenance", {}).get("sources", ()):
                source["runs"] = [self._ids["run_id"][run_id] for run_id in source.get("runs", ())]
            self._find_or_add(schema.extraction, "uuid", row)
            for table in (schema.extraction_run, schema.result):
                self._copy(table, self._rows(table, extraction_id=row["id"]))
            self._added.extractions += 1

    def _events_and_wafers(self) -> None:
        event = schema.event.c
        wafer = schema.simulated_wafer.c
        told = set(map(tuple, self._target.execute(select(event.campaign_id, event.time, event.text))))
        ids = self._ids["campaign_id"]
        events = self._rows(schema.event)
        self._copy(schema.event, (e for e in events if (ids[e["campaign_id"]], e["time"], e["text"]) not in told))
        kept = set(map(tuple, self._target.execute(select(wafer.lot, wafer.wafer))))
        wafers = self._rows(schema.simulated_wafer)
        self._copy(schema.simulated_wafer, (row for row in wafers if (row["lot"], row["wafer"]) not in kept))

    def _bins(self, ours: Mapping[int, tuple[float, int]]) -> None:
        """A device keeps the bin that the later campaign left it in. Last of all, as this holds up others' binning."""
        theirs = _last_measured(self._source)
        bins = {row.id: row.bin for row in self._target.execute(select(schema.device.c.id, schema.device.c.bin))}
        for row in self._rows(schema.device):
            device_id = self._ids["device_id"][row["id"]]
            later = theirs.get(row["id"], (0, 0)) >= ours.get(device_id, (0, 0))
            if row["bin"] and row["bin"] != bins[device_id] and (later or not bins[device_id]):
                self._logbook.update(schema.device, device_id, bin=row["bin"])

    def _rows(self, table: Table, **key: int) -> Iterator[Row]:
        found = select(table).filter_by(**key).order_by(*table.primary_key)
        return (dict(row) for row in self._source.execute(found).mappings())

    def _translated(self, row: Row) -> Row:
        """A row without its own id, and with the target's ids for the rows that it refers to."""
        translated = {name: value for name, value in row.items() if name != "id"}
        for name, ids in self._ids.items():
            if translated.get(name) is not None:
                translated[name] = ids[translated[name]]
        return translated

    def _find_or_add(self, table: Table, key: str, row: Row) -> int:
        rest = self._translated(row)
        identity = {key: rest.pop(key)}
        new_id = self._logbook.find_or_add(table, identity, rest)
        self._ids[f"{table.name}_id"][row["id"]] = new_id
        return new_id

    def _copy(self, table: Table, rows: Iterator[Row]) -> int:
        count = 0
        while batch := [self._translated(row) for row in islice(rows, 500)]:
            self._target.execute(insert(table), batch)
            count += len(batch)
        return count


def _group(device: Row) -> tuple[Any, ...]:
    return device["lot"], device["wafer"], device["name"], device["simulated"]


def _progress(connection: Connection, campaign_id: int) -> tuple[Any, ...]:
    """What can only grow as a campaign goes on."""
    runs = select(func.count(), func.count(_run.finished)).where(_run.campaign_id == campaign_id)
    points = select(func.count()).select_from(schema.point.join(schema.run)).where(_run.campaign_id == campaign_id)
    events = select(func.count()).where(schema.event.c.campaign_id == campaign_id)
    finished = select(func.count(_campaign.finished)).where(_campaign.id == campaign_id)
    return tuple(count for each in (runs, points, events, finished) for count in connection.execute(each).one())


def _last_measured(connection: Connection) -> dict[int, tuple[float, int]]:
    """For each device, when its last campaign was entered, and how many runs it has."""
    found = select(_run.device_id, func.max(_campaign.entered), func.count()).select_from(
        schema.run.join(schema.campaign)
    )
    return {
        device_id: (entered, runs) for device_id, entered, runs in connection.execute(found.group_by(_run.device_id))
    }
