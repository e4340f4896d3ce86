"""Putting the report together, as one file that needs no network."""

import gc
import gzip
from base64 import b64encode
from collections.abc import Iterable, Iterator, Sequence
from contextlib import contextmanager
from dataclasses import replace
from functools import cache
from importlib.resources import files
from itertools import groupby
from os import PathLike
from pathlib import Path
from typing import Any

from jinja2 import Environment, PackageLoader, StrictUndefined
from plotly.offline import get_plotlyjs

from labauto.analysis.blocks import Section, Table
from labauto.analysis.family import Family
from labauto.analysis.sources import DeviceData
from labauto.analysis.stored import Stored
from labauto.analysis.view import View
from labauto.errors import ExtractionError, InputError
from labauto.formats.text import replacing
from labauto.plugins import software
from labauto.results.database import Database, rows, snapshot
from labauto.results.filters import Condition
from labauto.results.storage import Location, is_database, locate
from labauto.units import show

from . import markup
from .dc_curves import dc_sections
from .figures import grids
from .overview import read_overview
from .records import Record, read_record, title_of
from .views import Views

MOST_UNPACKED = 100
"""In a report with more pages of devices than this, they are compressed, and the browser unpacks the one it shows."""


def write_report(db: Location, out: str | PathLike[str], **filters: Any) -> Path:
    """Write the report of a database as one HTML file, and return its path. It takes the filters of `Database`.

    Example: `write_report("results.db", "report.html", wafer="W01")`
    """
    with _with_rare_garbage_searches():
        return _write_report(Database(db), Path(out), filters)


def _write_report(database: Database, out: Path, filters: dict[str, Any]) -> Path:
    views = Views()
    overview = read_overview(database, filters)
    if overview["filters"] and not overview["wafers"]:
        raise InputError("no device fits these filters, so no report was written; `labauto devices` lists them")
    listed = [(device, wafer["temperature"]) for wafer in overview["wafers"] for device in wafer["devices"]]

    def pages() -> Iterator[str]:
        """One at a time, as the file is written, so that memory does not grow with the wafer."""
        for device, temperature in listed:
            page = device_page(database, views, device["id"], temperature, overview["heated"], among=overview["among"])
            yield page if len(listed) <= MOST_UNPACKED else _packed(device["key"], page)

    with snapshot(database):
        return _write(out, whole_page("Wafer report", database.path.name, pages(), **overview))


def write_result(view: View, stored: Stored, data: DeviceData, source: str, out: Path) -> Path:
    """Write the page of one extraction's result, which need not be in a database."""
    heading = view.heading or stored.kind
    sections = view.sections(stored)
    if not sections:
        sections = [Section(heading, tables=[block for block in view.summary(stored) if isinstance(block, Table)])]
    if "warnings" not in view.shows:
        sections[0] = replace(sections[0], warnings=[*stored.warnings, *sections[0].warnings])
    title = data.label if data.device else _source_name(source)
    if isinstance(data, Family):
        family = Record(f"{heading}: {title}", sections, stored.simulated)
        return _write(out, whole_page(heading, title, [], families=[family]))
    runs = [list(run) for _, run in groupby(data.measurements, lambda m: (m.run_id, m.conditions.get("file")))]
    record = Record(title, [*sections, *dc_sections(runs, data.geometry)], stored.simulated)
    return _write(out, whole_page(heading, title, [_device_page(record)]))


def whole_page(heading: str, source: str, devices: Iterable[str], **parts: Any) -> Iterator[str]:
    """The report, piece by piece. With a `version` it is the live one, whose updates need no `scripts`."""
    absent: dict[str, Any] = {
        "wafers": None,
        "yields": [],
        "heated": False,
        "families": [],
        "bench": [],
        "events": [],
        "version": None,
        "unfinished": [],
        "filters": {},
    }
    about = {"heading": heading, "source": source, "devices": devices, "scripts": True}
    return _environment().get_template("page.html").generate(absent | about | parts)


def device_page(
    database: Database,
    views: Views,
    device_id: int,
    temperature: float,
    heated: bool,
    live: bool = False,
    among: Sequence[Condition] = (),
) -> str:
    """The page of one device, or nothing if there is no such device.

    One whose data cannot be drawn says why, and costs no other its page.
    """
    found = rows(database, "SELECT * FROM devices WHERE id = ?", device_id)
    if not found:
        return ""
    device = found[0]
    try:
        with snapshot(database):
            record = read_record(database, views, device, temperature, live, among)
    except (ExtractionError, InputError) as error:
        problem = f"It cannot be drawn: {error}"
        record = Record(title_of(device), (), device["simulated"], device, temperature, problem=problem)
    return _device_page(record, heated)


@contextmanager
def _with_rare_garbage_searches() -> Iterator[None]:
    """Each page makes so many objects that Python would search them for garbage again and again."""
    thresholds = gc.get_threshold()
    gc.set_threshold(max(thresholds[0], 200_000) if thresholds[0] else 0)
    try:
        yield
    finally:
        gc.set_threshold(*thresholds)


def _source_name(source: str) -> str:
    """For a page's title: without the folders above it, or a server's password."""
    place = locate(source)
    return place.resolve().name if isinstance(place, Path) else place.name


def _device_page(record: Record, heated: bool = False) -> str:
    return _environment().get_template("device.html").render(record=record, heated=heated)


def _packed(key: str, page: str) -> str:
    data = b64encode(gzip.compress(page.encode(), 4, mtime=0)).decode()
    return f'<script type="application/gzip" data-device="{key}">{data}</script>'


@cache
def _environment() -> Environment:
    environment = Environment(
        loader=PackageLoader(__package__, "."),
        autoescape=True,
        undefined=StrictUndefined,
        trim_blocks=True,
        lstrip_blocks=True,
        auto_reload=False,
    )
    environment.filters |= {
        "figures_of": markup.figures_of,
        "script_json": markup.script_json,
        "table_rows": markup.table_rows,
    }
    environment.globals |= {
        "software": software(),
        "grids": grids(),
        "show": show,
        "plotly": get_plotlyjs,
        "text_of": lambda name: files(__package__).joinpath(name).read_text(encoding="utf-8"),
    }
    return environment


def _write(path: Path, page: Iterable[str]) -> Path:
    if path.is_dir() or is_database(path):
        raise InputError(f"{path} is a {'folder' if path.is_dir() else 'database'}; give the name of an HTML file")
    if path.is_file() and path.stat().st_size and not _is_a_page(path):
        raise InputError(f"{path} exists and is no web page, so it is not overwritten; give the name of an HTML file")
    with replacing(path, even_a_users=True) as unfinished, unfinished.open("w", encoding="utf-8") as file:
        file.writelines(page)
    return path


def _is_a_page(path: Path) -> bool:
    with path.open("rb") as file:
        return path.suffix.lower() in (".html", ".htm") or file.read(15).lower() == b"<!doctype html>"
