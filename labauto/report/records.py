"""What a database knows about one device at one temperature, or about a family, gathered for its page."""

from collections import defaultdict
from collections.abc import Callable, Sequence
from dataclasses import dataclass
from functools import cache, cached_property, partial
from math import nan
from pathlib import PureWindowsPath
from typing import Any

from sqlalchemy import Select, select

from labauto.analysis.blocks import Section
from labauto.analysis.sources import DeviceData, geometry_of, read_runs
from labauto.analysis.stored import Stored, runs_behind
from labauto.readings import AMBIENT, Measurement
from labauto.results import schema
from labauto.results.database import Database, Row, latest_runs, rows, snapshot
from labauto.results.filters import Condition
from labauto.results.outdated import outdated_extractions
from labauto.results.questions import results_among
from labauto.results.unfinished import lacking_steps

from .dc_curves import dc_figures, section_of
from .results_view import result_tables
from .run_plots import listed_section, plots_of, plotted_section
from .views import Views

_run = schema.run.c
_campaign = schema.campaign.c
_DEVICES_BEHIND = """
    SELECT DISTINCT d.id, d.lot, d.wafer, d.die_x, d.die_y, d.simulated FROM extraction_run x
         JOIN run r ON r.id = x.run_id JOIN devices d ON d.id = r.device_id
    WHERE x.extraction_id = ?"""


@dataclass(frozen=True)
class Record:
    """The page of one device, or of a family. `device` is its row of the `devices` view, if it has one."""

    title: str
    sections: Sequence[Section] = ()
    simulated: bool = False
    device: Row | None = None
    temperature: float = nan
    runs: Sequence[Row] = ()
    problem: str | None = None
    """Why the device's last campaign did not give all that it should have."""
    notices: Sequence[str] = ()
    annotations: Sequence[Row] = ()
    unfinished: bool = False
    """Whether its last campaign still owes it a step, so that its bin may yet change."""

    @cached_property
    def files(self) -> dict[int | None, str]:
        """The name of the file that each imported run came from, on whichever system."""
        imported = {run["id"]: run["parameters"] for run in self.runs if run["sequence"] == schema.IMPORT}
        return {run_id: PureWindowsPath(about.get("file", "")).name for run_id, about in imported.items()}

    @property
    def key(self) -> str:
        return key_of(self.device, self.temperature) if self.device else "files"


def read_record(
    database: Database,
    views: Views,
    device: Row,
    temperature: float,
    live: bool = False,
    among: Sequence[Condition] = (),
) -> Record:
    """The page of a device, from those of its runs that meet the conditions `among`.

    If `live`, it has the points so far of a run that is under way.
    """
    log = select(schema.run, _campaign.name.label("campaign")).join(schema.campaign)
    every_run = rows(database, log.where(_run.device_id == device["id"], *among).order_by(_campaign.entered, _run.id))
    runs = {run["id"]: run for run in every_run if run["temperature"] == temperature}
    by_time = extractions_among(among).filter_by(device_id=device["id"])
    every_extraction = rows(database, by_time)
    tried = [each for each in every_extraction if each["temperature"] == temperature]
    problem = problem_of(device, temperature, every_run, tried)

    latest = latest_runs(database, device["id"], temperature, among)
    if live:
        latest += [run["id"] for run in runs.values() if run["status"] == "running" and run["id"] not in latest]
    measurements = read_runs(database, latest)
    by_run: dict[int | None, list[Measurement]] = defaultdict(list)
    for measurement in measurements:
        by_run[measurement.run_id].append(measurement)

    shown = {}
    for row in every_extraction:
        is_here = row["temperature"] == temperature or views.of(row["kind"]).on_every_page
        if is_here and row["error"] is None:
            shown[row["kind"]] = row
    found: dict[str, Stored] = {}
    for kind, row in shown.items():
        read = cache(partial(_measurements_behind, database, row, by_run))
        found[kind] = _stored(database, row, device["simulated"], temperature, read, device, found)
    outdated = [] if among else _outdated_kinds(database, device, shown, every_run)

    data = DeviceData(title_of(device), measurements, device, [], temperature, geometry_of(device))
    drawn, listed = _measured_sections([(runs[run_id], by_run[run_id]) for run_id in latest], data)
    sections = [
        *drawn,
        *_general_results(database, views, device, temperature, found, among, outdated),
        *views.device_sections(found, data, has_problem=bool(problem), outdated=outdated),
        *listed,
    ]
    notices = [
        f"The {kind} results are older than the runs: this device was measured again after they were extracted."
        for kind in outdated
    ]
    to_come = []
    if not among:  # a run that the filters leave out would seem to be lacking
        with snapshot(database) as connection:
            to_come = lacking_steps(connection, [_run.device_id == device["id"]]).get(device["id"], [])
    if to_come:
        notices.append(f"This device is {lack_of(to_come)}.")
    here = list(runs.values())
    annotations = _annotations(database, device, here)
    return Record(
        data.label, sections, data.simulated, device, temperature, here, problem, notices, annotations, bool(to_come)
    )


def lack_of(to_come: Sequence[tuple[str, float]]) -> str | None:
    """Say which sequences a device has still to get, and at which temperatures."""
    by_temperature = defaultdict(list)
    for sequence, temperature in to_come:
        by_temperature[temperature].append(sequence)
    if not by_temperature:
        return None
    parts = [f"{', '.join(sequences)} at {kelvin:g} K" for kelvin, sequences in by_temperature.items()]
    return f"unfinished: it has not had {'; '.join(parts)}"


def extractions_among(among: Sequence[Condition], *columns: Any) -> Select[Any]:
    """Those that read some run which meets the conditions, and are not excluded, from the earliest."""
    made = schema.extraction.c
    found = select(*(columns or [schema.extraction])).where(~made.excluded).order_by(made.entered)
    if not among:
        return found
    runs = schema.extraction_run.join(schema.run.join(schema.campaign))
    used = select(schema.extraction_run.c.extraction_id).select_from(runs).where(*among)
    return found.where(made.id.in_(used))


def read_families(database: Database, views: Views, devices: set[int], among: Sequence[Condition]) -> list[Record]:
    """The latest result of each kind that takes a family, for each temperature and each place of these devices."""
    kinds = [name for name, kind in views.kinds.items() if kind.takes_family]
    latest: dict[tuple[str, bool], Callable[[], list[Section]]] = {}
    for row in rows(database, extractions_among(among).where(schema.extraction.c.kind.in_(kinds))):
        members = rows(database, _DEVICES_BEHIND, row["id"])
        if members and not any(member["id"] in devices for member in members):
            continue
        title = f"{views.of(row['kind']).heading or row['kind']}: {_place_of(members)}"
        if row["temperature"] != AMBIENT:
            title += f", {row['temperature']:g} K"
        simulated = any(member["simulated"] for member in members)
        if row["error"] is None:
            latest[title, simulated] = partial(_family_sections, database, views, row, simulated, members)
        else:
            latest.setdefault((title, simulated), partial(list, [Section("No result", warnings=[row["error"]])]))
    return [Record(title, sections(), simulated) for (title, simulated), sections in latest.items()]


def _family_sections(database: Database, views: Views, row: Row, simulated: bool, members: list[Row]) -> list[Section]:
    read = partial(_measurements_behind, database, row, {})
    sections = views.sections(_stored(database, row, simulated, row["temperature"], read, None, {}))
    with snapshot(database) as connection:
        outdated = outdated_extractions(connection, [schema.device.c.id.in_([each["id"] for each in members])])
    if row["id"] in outdated:
        warning = "some of its devices were measured again after it was extracted"
        sections.insert(0, Section("Older than the runs", warnings=[warning]))
    return sections


def _outdated_kinds(database: Database, device: Row, shown: dict[str, Row], runs: Sequence[Row]) -> list[str]:
    if len({run["campaign_id"] for run in runs}) < 2:
        return []
    with snapshot(database) as connection:
        outdated = outdated_extractions(connection, [schema.device.c.id == device["id"]])
    return [kind for kind, row in shown.items() if row["id"] in outdated]


def _measured_sections(
    runs: Sequence[tuple[Row, list[Measurement]]], data: DeviceData
) -> tuple[list[Section], list[Section]]:
    """The runs that can be drawn, and those that are listed. Sweeps and other arrays are their kinds' to draw."""
    figures = []
    plotted = []
    listed = []
    for run, points in runs:
        if plots_of(run, points):
            plotted.append(plotted_section(run, points))
            continue
        own = list(dc_figures(points, data.geometry))
        if run["label"]:
            own = [figure | {"title": f"{figure['title']}, {run['label']}"} for figure in own]
        figures += own
        if points and not own and not any(m.trace or m.series for m in points):
            listed.append((run, points))
    return [*section_of(figures), *plotted], listed_section(listed)


def _annotations(database: Database, device: Row, runs: Sequence[Row]) -> list[Row]:
    """Its own notes, tags and attributes, and the operators and the exclusions of its runs."""
    change = schema.change.c
    of_runs = change.run_id.in_([run["id"] for run in runs])
    of_campaigns = change.campaign_id.in_({run["campaign_id"] for run in runs})
    found = select(schema.change).filter_by(holds=True).where(change.value.is_not(None))
    return rows(database, found.where((change.device_id == device["id"]) | of_runs | of_campaigns).order_by(change.id))


def title_of(device: Row) -> str:
    return "Die ({die_x}, {die_y}), {name}".format(**device)


def key_of(device: Row, temperature: float) -> str:
    """What a link calls a device's page."""
    return f"{device['id']}@{temperature:g}"


def problem_of(device: Row, temperature: float, every_run: Sequence[Row], extractions: Sequence[Row]) -> str | None:
    """Why a device has not given all that it should have.

    A verdict holds at every temperature. What failed and was then done again, or is still running, is no problem.
    """
    every_run = [run for run in every_run if not run["excluded"]]
    verdicts = [run for run in every_run if run["verdict"] and device["bin"] not in (None, "good")]
    runs = [run for run in every_run if run["temperature"] == temperature]
    last = {run["step"] or run["sequence"]: run for run in runs if run["campaign_id"] == runs[-1]["campaign_id"]}
    causes = verdicts[-1:] + [run for run in last.values() if run["status"] in ("failed", "interrupted")]
    if causes:
        run = causes[0]
        text = str(run["sequence"])
        if run["status"] != "done":
            text += f" ({run['status']})"
        return f"{text}: {run['error']}" if run["error"] else text
    errors = {each["kind"]: each["error"] for each in extractions}
    return next((f"{kind} extraction: {error}" for kind, error in errors.items() if error), None)


def _stored(
    database: Database,
    row: Row,
    simulated: bool,
    temperature: float,
    read: Callable[[], list[Measurement]],
    device: Row | None,
    beside: dict[str, Stored],
) -> Stored:
    return Stored(
        row["kind"],
        row["model"],
        row["warnings"],
        row["options"],
        bool(simulated),
        temperature,
        read,
        database=database,
        device=device,
        beside=beside,
    )


def _measurements_behind(
    database: Database, extraction: Row, at_hand: dict[int | None, list[Measurement]]
) -> list[Measurement]:
    """Runs whose points are `at_hand` are not read again."""
    run_ids = sorted(runs_behind(database, extraction))
    if all(run_id in at_hand for run_id in run_ids):
        return [measurement for run_id in run_ids for measurement in at_hand[run_id]]
    return read_runs(database, run_ids)


def _general_results(
    database: Database,
    views: Views,
    device: Row,
    temperature: float,
    found: dict[str, Stored],
    among: Sequence[Condition],
    outdated: Sequence[str],
) -> list[Section]:
    """The results and the warnings of sequences, and of the kinds that do not show them themselves."""
    view = results_among(among)
    result = view.c
    point = schema.point.c
    wanted = select(*result["kind", "run_id", "n", "frequency", "name", "value", "unit", "uncertainty"], _run.label)
    wanted = wanted.add_columns(*point["vgs", "vds", "vbs", "vgs_set", "vds_set"])
    source = view.join(schema.run, _run.id == result.run_id)
    source = source.outerjoin(schema.point, (point.run_id == result.run_id) & (point.n == result.n))
    wanted = wanted.select_from(source).where(result.device_id == device["id"], _run.temperature == temperature)
    wanted = wanted.where(result.kind.not_in(views.showing("device")))
    results = rows(database, wanted.where(result.n.is_(None) | result.kind.not_in(views.showing("points"))))
    warnings = []
    for kind, stored in found.items():
        if kind not in views.showing("warnings"):
            warnings += [f"{kind}: {text}" for text in stored.warnings]
    if not (results or warnings):
        return []
    title = "Figures from DC and from the sequences" if results else "Warnings of the extractions"
    return [Section(title, "", warnings, result_tables(results, views, outdated))]


def _place_of(dies: Sequence[Row]) -> str:
    if len({(die["lot"], die["wafer"], die["die_x"], die["die_y"]) for die in dies}) == 1:
        return "{lot} {wafer}, die ({die_x}, {die_y})".format(**dies[0])
    return ", ".join(sorted({"{lot} {wafer}".format(**die) for die in dies}))
