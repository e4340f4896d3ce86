"""Storing the runs of imported files. Each file is one transaction, and its content makes the ids of its runs."""

import time
from collections import Counter, defaultdict
from dataclasses import replace
from hashlib import sha256
from math import isfinite
from pathlib import PurePath
from typing import Any
from uuid import UUID

import numpy as np
from sqlalchemy import Connection, select, tuple_

from labauto.circuits.twoport import Real
from labauto.formats.measurements.data_file import DataFile
from labauto.formats.measurements.own_layout import array_blocks
from labauto.readings import KIND, Measurement, stretches, with_bulk
from labauto.readings.packed import Packed, bias_column, count_points, unpacked
from labauto.results import schema
from labauto.results.database import Database, read_measurements, rows
from labauto.results.logbook import Logbook
from labauto.results.schema import IMPORT
from labauto.results.storage import Location
from labauto.selection import TEMPERATURE_MARGIN

from .folders import PLACE, SIZE
from .placing import ImportedRun, Place
from .sources import OF_EXPORT

_CONTENT = 18
"""So many of the first characters of a run's uuid come from its file's content, and the others from its place."""
_OF_THE_RUN = {*PLACE, *SIZE, *OF_EXPORT, KIND}
"""Conditions that are stored with the device or the run, and not with each point."""
_DIGEST = 2
"""How the ids of runs are made. A run whose parameters do not say has them from the first way."""


class ImportLog:
    """The imports of one database: those that it has, and those that one command adds."""

    def __init__(self, db: Location, name: str) -> None:
        self._name = name
        self._logbook = Logbook(db)
        self._database = Database(db)
        self._names: Counter[str] = Counter()
        self._campaigns: dict[bool, int] = {}
        self._contents: set[str] = set()
        self._paths: set[str] = set()
        self._earlier: dict[str, dict[object, list[int]]] = defaultdict(dict)
        """Runs with ids of the first kind, by their file's name, and then by their campaign and its path."""
        run = schema.run.c
        imports = select(run.id, run.uuid, run.campaign_id, run.parameters).filter_by(sequence=IMPORT)
        for row in rows(self._database, imports):
            path = row["parameters"].get("file", "")
            self._contents.add(row["uuid"][:_CONTENT])
            self._paths.add(path)
            self._names[_name_in(path)] += 1
            if row["parameters"].get("digest") != _DIGEST:
                of_name = self._earlier[_name_in(path)]
                of_name.setdefault((row["campaign_id"], path), []).append(row["id"])

    def close(self) -> None:
        self._logbook.close()

    def holds(self, file: DataFile, digest: str) -> bool:
        """Whether the database has this content from an earlier import, or is the one that it was exported from."""
        if digest in self._contents or self.holds_under_earlier_ids(file):
            return True
        if not file.exported:
            return False
        return all(map(self._logbook.has_run, {str(m.conditions.get("run_uuid")) for m in file.measurements}))

    def holds_under_earlier_ids(self, file: DataFile, place: Place | None = None) -> bool:
        """Whether it has this file, at this place or at any, under ids of the first kind.

        Those cannot be made again, so a file of the same name is compared by its numbers.
        """
        for run_ids in self._earlier.get(file.path.name, {}).values():
            if place is None or place in self._places(run_ids):
                stored = read_measurements(self._database, run_ids)
                if set(map(_fingerprint, stored)) == set(map(_fingerprint, unpacked(file.measurements))):
                    return True
        return False

    def _places(self, run_ids: list[int]) -> list[Place]:
        devices = select(schema.device).join(schema.run).where(schema.run.c.id.in_(run_ids))
        found = rows(self._database, devices)
        return [Place(d["lot"], d["wafer"], (d["die_x"], d["die_y"]), d["name"], d["simulated"]) for d in found]

    def has_other_version(self, file: DataFile, digest: str) -> bool:
        """Whether a file at this path was imported before, with other numbers."""
        return str(file.path.resolve()) in self._paths and digest not in self._contents

    def namesake(self, file: DataFile, run_ids: list[int]) -> str | None:
        """The path of another file of the same name that the device of these runs has at the same temperature.

        Two folders whose files name one device may well be of two, if a header was copied and not changed.
        """
        self._names[file.path.name] += 1
        if self._names[file.path.name] == 1:  # so that a folder of a thousand files takes no thousand queries
            return None
        run = schema.run.c
        ours = select(run.device_id, run.temperature).where(run.id.in_(run_ids))
        beside = (
            select(run.parameters).filter_by(sequence=IMPORT).where(tuple_(run.device_id, run.temperature).in_(ours))
        )
        for row in rows(self._database, beside):
            path = str(row["parameters"].get("file", ""))
            if _name_in(path) == file.path.name and path != str(file.path.resolve()):
                return path
        return None

    def store(self, file: DataFile, runs: list[ImportedRun], digest: str) -> dict[int, ImportedRun]:
        """Add those runs of a file that are not there yet, all or none. Returns them by their ids."""
        now = time.time()
        campaigns = dict(self._campaigns)  # one that is rolled back with its file must be forgotten too
        stored = {}
        with self._logbook.together() as connection:
            for run in runs:
                of_place = sha256(repr((run.place, run.key)).encode()).hexdigest()
                uuid = str(UUID((digest.replace("-", "") + of_place)[:32]))
                if self._logbook.has_run(uuid):
                    continue
                simulated = run.place.simulated
                if simulated not in campaigns:
                    about = {"simulated": simulated, "mode": {}, "plan": {}, "files": {}}
                    campaigns[simulated] = self._logbook.add_campaign(f"import of {self._name}", now, **about)
                columns = self._device_and_temperature(connection, run)
                stored[self._log(file, run, now, uuid=uuid, campaign_id=campaigns[simulated], **columns)] = run
                self._logbook.end_campaign(campaigns[simulated], now)
        self._campaigns = campaigns
        return stored

    def _device_and_temperature(self, connection: Connection, run: ImportedRun) -> dict[str, Any]:
        """A temperature within 0.5 K of one that the device has is that one, as 27 °C is 300 K."""
        place = run.place
        device_id = self._logbook.find_device(
            place.lot, place.wafer, place.die, place.device, place.simulated, kind=run.kind, **run.size
        )
        known = connection.scalars(select(schema.run.c.temperature).filter_by(device_id=device_id).distinct())
        near = [kelvin for kelvin in known if abs(kelvin - run.temperature) < TEMPERATURE_MARGIN]
        return {"device_id": device_id, "temperature": min(near, default=run.temperature)}

    def _log(self, file: DataFile, run: ImportedRun, now: float, **columns: Any) -> int:
        """A point's values are numbers, so its text goes into its run's parameters, where `read_runs` finds it."""
        points: list[Measurement] = []
        times: list[float] = []
        numbers: list[dict[str, float]] = []
        texts: list[tuple[dict[str, str], int]] = []
        for alike in stretches(run.measurements):
            conditions = alike[0].conditions
            own = {name: value for name, value in conditions.items() if name not in _OF_THE_RUN}
            at = conditions.get("unix_time")
            times += [at if isinstance(at, float) and isfinite(at) else now] * len(alike)
            numbers += [{name: x for name, x in own.items() if not isinstance(x, str)}] * len(alike)
            texts.append(({name: x for name, x in own.items() if isinstance(x, str)}, count_points(alike)))
            points += map(_with_bulk, alike) if file.exported else alike
        parameters = {"file": str(file.path.resolve()), "format": file.format, "notes": file.notes, "digest": _DIGEST}
        parameters["text"] = {"file": file.path.name} | _joined(texts)
        columns |= {"sequence": IMPORT, "parameters": parameters, "instruments": {}, "stress": False}
        run_id = self._logbook.begin_run(now, **columns)
        self._logbook.add_points(run_id, points, times, numbers)
        self._logbook.end_run(run_id, "done", now)
        return run_id


def digest_of(file: DataFile) -> str:
    """The start of its runs' ids. It comes from numbers and names, so it is the same however the file was saved."""
    digest = sha256()
    for name in schema.POINT_NUMBERS:
        digest.update(name.encode() + _as_bytes(bias_column(file.measurements, name)))
    for alike in stretches(file.measurements):
        m = alike[0]
        conditions = sorted(item for item in m.conditions.items() if item[0] not in ("file", "table"))
        digest.update(repr((len(alike), m.temperature, m.run_id, m.n, m.structure, conditions)).encode())
    for m in file.measurements:
        if isinstance(m, Packed):
            for name, values in sorted(m.values.items()):
                digest.update(name.encode() + _as_bytes(values))
        for block in array_blocks(m) if m.trace or m.series else ():
            for name, column in {"": block.axis, **block.columns}.items():
                digest.update(name.encode() + np.asarray(column, "<c16").tobytes())
    return str(UUID(digest.hexdigest()[:32]))[:_CONTENT]


def _as_bytes(values: Real) -> bytes:
    """The same on any computer. NaN has several patterns of bits, so it is given one."""
    unknown = np.isnan(values)
    return b"" if unknown.all() else np.where(unknown, np.nan, values).astype("<f8").tobytes()


def _name_in(path: str) -> str:
    """Of a path from any system."""
    return PurePath(path.replace("\\", "/")).name


def _fingerprint(m: Measurement) -> str:
    """Enough of a point to know it again."""
    point = m.point
    arrays = [m.trace.s] if m.trace else [series.values for series in m.series.values()]
    sums = [f"{np.nansum(np.abs(values)):.9g}" for values in arrays]
    return repr([f"{x:.9g}" for x in (point.vgs, point.vds, point.igs, point.ids)] + sorted(sums))


def _with_bulk(m: Measurement) -> Measurement:
    """An export of the first format has the bulk only among the further values."""
    return replace(m, point=with_bulk(m.point, m.conditions))


def _joined(texts: list[tuple[dict[str, str], int]]) -> dict[str, Any]:
    """By name: the text that all points share, or else a list with each one's."""
    joined: dict[str, Any] = {}
    for name in dict.fromkeys(name for own, _ in texts for name in own):
        if len({own.get(name) for own, _ in texts}) == 1:
            joined[name] = texts[0][0][name]
            continue
        joined[name] = []
        for own, count in texts:
            joined[name] += [own.get(name)] * count
    return joined
