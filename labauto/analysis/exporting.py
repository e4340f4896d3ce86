"""Exporting a database's measurements, with all that is known of each, so that an import gives them back."""

import os
import re
from collections import defaultdict
from collections.abc import Callable
from dataclasses import dataclass, replace
from functools import partial
from pathlib import Path
from typing import Any, NamedTuple

from sqlalchemy import select

from labauto.errors import InputError, suggest
from labauto.formats.measurements.arrays import NOISE
from labauto.formats.measurements.mdif_writer import write_whole_mdif
from labauto.formats.measurements.mdm_writer import mdm_parts, write_mdm
from labauto.formats.measurements.own_layout import QUOTED, constants_of, statements
from labauto.formats.measurements.own_table import write_table
from labauto.formats.measurements.touchstone import NOISE_REMARK, network_of, write_touchstone
from labauto.readings import KIND, Measurement
from labauto.results import schema
from labauto.results.database import Database, Row, rows, snapshot
from labauto.results.filters import Filter
from labauto.results.schema import IMPORT
from labauto.results.storage import Location

from .folders import PLACE, SIZE
from .sources import read_runs

FORMATS = ("touchstone", "mdif", "mdm", "csv", "tsv", "xlsx", "parquet")
_RUNS_AT_ONCE = 500

_Runs = list[tuple[Row, list[Measurement]]]
"""Each run, with its points."""


class _Planned(NamedTuple):
    """A file that is to be written. `part` tells it from the other files of its run."""

    part: str
    ending: str
    write: Callable[[Path], Path]


@dataclass(frozen=True)
class Exported:
    files: list[Path]
    points: int
    warnings: list[str]


def export_data(db: Location, out: str | os.PathLike[str], format: str | None = None, **filters: Any) -> Exported:
    """Write a database's measurements to files, with the dummies. It takes the filters of `Database`.

    `format` is touchstone, mdif, mdm, csv, tsv, xlsx or parquet. If `out` has the ending of a format, it is the one
    file to write. Otherwise it is a folder, and you must give the `format`. The result has the `files`, the number of
    `points`, and the `warnings`.

    Example: `export_data("results.db", "sweeps", format="touchstone", wafer="W01")`
    """
    path = Path(out)
    ending = re.sub(r"^s\d+p$|^ts$", "touchstone", path.suffix.lower()[1:]).replace("mdf", "mdif")
    kind = format.lower() if format else ending
    if format and kind not in FORMATS:
        raise InputError(f"there is no format '{format}'; {suggest(format, FORMATS)}")
    if kind not in FORMATS:
        raise InputError(
            f"{path}: end it in .csv, .tsv, .xlsx, .parquet, .mdif, .mdm or .s2p, or give a folder and --format"
        )
    if ending in FORMATS and ending != kind:
        raise InputError(f"{path} is no name for a {kind} file; change its ending, or leave the format out")
    database = Database(db)
    times, warnings = _chosen(database, filters)
    runs = _read(database, times)
    count = sum(len(points) for _, points in runs)
    if kind == ending:
        return Exported([_one_file(runs, path, kind, warnings)], count, warnings)
    return Exported(_folder(runs, path, kind), count, warnings)


def _folder(runs: _Runs, path: Path, kind: str) -> list[Path]:
    """Files for each run, in a subfolder for each device if there are several."""
    if path.is_file():
        raise InputError(f"{path} is a file; give a folder, or a name with the format's ending")
    places = {tuple(run[key] for key in PLACE) for run, _ in runs}
    files = []
    for run, points in runs:
        folder = path
        if len(places) > 1:
            folder = path / _safe("{lot}_{wafer}_{die_x}_{die_y}_{device}".format(**run))
        origin = Path(str(points[0].conditions.get("file", run["sequence"]))).stem
        stem = _safe(f"run{run['id']}_{origin}")
        for file in _planned(points, _notes([run]), kind):
            files.append(file.write(folder / f"{stem}{file.part}{file.ending}"))
    return files


def _one_file(runs: _Runs, path: Path, kind: str, warnings: list[str]) -> Path:
    points = [m for _, of_run in runs for m in of_run]
    planned = _planned(points, _notes([run for run, _ in runs]), kind)
    in_format = [file for file in planned if kind != "touchstone" or file.ending != ".csv"]
    remedy = f"narrow it, or give a folder and --format {kind}, or write CSV"
    if not in_format:
        raise InputError(f"{path}: the selection has no S-parameters; {remedy}")
    if len(in_format) > 1:
        raise InputError(f"{path}: the selection needs {len(in_format)} files in this format; {remedy}")
    [file] = in_format
    if kind == "touchstone" and path.suffix.lower() != file.ending:
        raise InputError(f"{path}: for these S-parameters the name must end in {file.ending}")
    if len(planned) > 1:
        warnings.append(f"{path} cannot hold the DC points and further arrays; a folder and --format {kind} keep them")
    return file.write(path)


def _planned(points: list[Measurement], notes: list[str], kind: str) -> list[_Planned]:
    if kind == "touchstone":
        return _as_touchstone(points, notes)
    if kind == "mdif":
        return [_Planned("", ".mdif", partial(write_whole_mdif, points, notes=notes))]
    if kind != "mdm":
        return [_Planned("", f".{kind}", partial(write_table, points, kind=kind))]
    parts = mdm_parts(points)
    files = []
    for number, blocks in enumerate(parts, 1):
        part = _numbered(number, len(parts)) if len(parts) > 1 else ""
        files.append(_Planned(part, ".mdm", partial(write_mdm, blocks, notes=notes)))
    return files


def _as_touchstone(points: list[Measurement], notes: list[str]) -> list[_Planned]:
    """A file for each sweep. What Touchstone cannot hold goes into a table beside them."""
    files = []
    rest = []
    for m in points:
        network = network_of(m)
        if network is None:
            rest.append(m)
            continue
        ports = network.values.shape[1]
        part = _numbered(m.n, points[-1].n)
        if m.structure:
            part += f"_{_safe(m.structure)}"
        comments = [*statements(constants_of(m)), *notes]
        files.append(_Planned(part, f".s{ports}p", partial(write_touchstone, m, notes=comments)))
        written = []
        if m.trace is None:
            written = [f"s{ports}p"]
        elif NOISE in m.series:
            written = [NOISE, NOISE_REMARK]
        others = {name: series for name, series in m.series.items() if name not in written}
        if others:
            rest.append(replace(m, trace=None, series=others))
    if rest:
        files.append(_Planned("_others", ".csv", partial(write_table, rest, kind="csv")))
    return files


def _numbered(number: int | None, last: int | None) -> str:
    """With as many digits as the last has, so that names sort as numbers do."""
    return f"_{number:0{len(str(last))}}"


def _chosen(database: Database, filters: dict[str, Any]) -> tuple[dict[int, dict[int | None, float]], list[str]]:
    """The time of each point that the filters let through, by its run and its number; and the warnings."""
    point = schema.point.c
    with snapshot(database) as connection:
        where = Filter(connection, filters).without_frequency()
    source = schema.run.join(schema.campaign).outerjoin(schema.device).join(schema.point)
    matching = select(point.run_id, point.n, point.time).select_from(source)
    matching = matching.where(*where.devices, *where.runs, *where.points)
    if not where.given.keys() & {"run", "sequence"}:  # the bench's own runs must be asked for
        matching = matching.where(schema.run.c.device_id.is_not(None))
    sound = rows(database, matching.where(*where.sound()).order_by(point.run_id, point.n))
    unsound = len(rows(database, matching.where(where.sound()[0]))) - len(sound)
    warnings = []
    if unsound:
        warnings.append(f"{unsound} flagged or unfinished points are left out; --flagged and --unfinished take them")
    if not sound:
        why = warnings[0] if unsound else "no measurement matches; `labauto runs` lists them"
        raise InputError(f"{database.path}: {why}")
    times: dict[int, dict[int | None, float]] = defaultdict(dict)
    for row in sound:
        times[row["run_id"]][row["n"]] = row["time"]
    return times, warnings


def _read(database: Database, times: dict[int, dict[int | None, float]]) -> _Runs:
    """Those runs and points. Each point has its place and its time as conditions."""
    device = schema.device.c
    run = schema.run.c
    about = select(run.id, run.uuid, run.sequence, run.temperature, run.parameters, schema.campaign.c.simulated)
    about = about.add_columns(device.name.label("device"), device.kind, *(device[key] for key in (*PLACE[:4], *SIZE)))
    about = about.select_from(schema.run.join(schema.campaign).outerjoin(schema.device)).order_by(run.id)
    ids = list(times)
    runs = []
    for start in range(0, len(ids), _RUNS_AT_ONCE):
        some = ids[start : start + _RUNS_AT_ONCE]
        points = defaultdict(list)
        for m in read_runs(database, some):
            points[m.run_id].append(m)
        for row in rows(database, about.where(run.id.in_(some))):
            at = times[row["id"]]
            runs.append((row, [_described(m, row, at[m.n]) for m in points[row["id"]] if m.n in at]))
    return runs


def _described(m: Measurement, run: Row, time: float) -> Measurement:
    about: dict[str, float | str] = {}
    for key in (*PLACE, *SIZE):
        if isinstance(run[key], str):
            about[key] = run[key]
        elif run[key] is not None:
            about[key] = float(run[key])
    if run["kind"] not in (None, "fet"):
        about[KIND] = run["kind"]
    about["run_uuid"] = run["uuid"]
    if m.conditions["sequence"] != IMPORT:
        about["unix_time"] = time
    if run["temperature"] != m.temperature:
        about["temperature_set"] = run["temperature"]
    return replace(m, conditions=about | {name: x for name, x in m.conditions.items() if name not in about})


def _notes(runs: list[Row]) -> list[str]:
    """Whether they are simulated, and the comments of the file that a single run was imported from."""
    notes = []
    if any(run["simulated"] for run in runs):
        notes.append("Simulated data")
    if len(runs) == 1 and runs[0]["sequence"] == IMPORT:
        notes += [QUOTED + note for note in runs[0]["parameters"].get("notes", [])]
    return notes


def _safe(name: str) -> str:
    """As one part of a path on any system, whatever a user has called a lot or a device."""
    return re.sub(r"[^\w+-]", "_", name, flags=re.ASCII)[:100]
