"""Putting the report together, as one file that needs no network."""

import json
from collections import defaultdict
from collections.abc import Iterable, Iterator
from importlib.resources import files
from itertools import groupby
from os import PathLike
from pathlib import Path
from typing import Any

from jinja2 import Environment, PackageLoader, StrictUndefined
from plotly.offline import get_plotlyjs
from sqlalchemy import select

from labauto.analysis import scaling, small_signal
from labauto.analysis.sources import DeviceData
from labauto.circuits import fet
from labauto.errors import InputError
from labauto.extraction.scaling import ScalingModel
from labauto.extraction.small_signal import SmallSignalModel
from labauto.formats.model_file import from_document, to_document
from labauto.plugins import software
from labauto.readings import AMBIENT
from labauto.results import schema
from labauto.results.database import Database, rows
from labauto.results.storage import Location, is_database
from labauto.units import show

from . import quantities
from .device_view import device_figures
from .figures import grids
from .records import DeviceRecord, Modelled, read_record
from .results_view import result_tables
from .scaling_view import scaling_view
from .wafer_view import WaferView

_DEVICES = "SELECT * FROM devices ORDER BY simulated, lot, wafer, name, die_y DESC, die_x"
_TEMPERATURES = """
    SELECT DISTINCT d.lot, d.wafer, d.name, d.simulated, r.temperature
    FROM runs r JOIN devices d ON d.id = r.device_id ORDER BY r.temperature"""
_BENCH = "SELECT * FROM results WHERE device_id IS NULL AND kind != ? ORDER BY extraction_id"
_KIND = ("lot", "wafer", "name", "simulated")


def write_report(db: Location, out: str | PathLike[str]) -> Path:
    """Write the report of everything in a database, and return its path."""
    database = Database(db)
    wafers: dict[tuple[Any, ...], WaferView] = defaultdict(WaferView)
    temperatures = defaultdict(list)
    for row in rows(database, _TEMPERATURES):
        temperatures[tuple(row[name] for name in _KIND)].append(row["temperature"])

    def records() -> Iterator[DeviceRecord]:
        """One at a time, as the page is written, so that memory does not grow with the wafer."""
        for device in rows(database, _DEVICES):
            kind = tuple(device[name] for name in _KIND)
            for temperature in temperatures[kind] or [AMBIENT]:
                record = read_record(database, device, temperature)
                wafers[*kind, temperature].add(record)
                yield record

    return _write(
        Path(out),
        "Wafer report",
        database.path.name,
        records(),
        wafers=wafers,
        heated=any(known != [AMBIENT] for known in temperatures.values()),
        families=_stored_families(database),
        bench=result_tables(rows(database, _BENCH, scaling.KIND)),
        events=rows(database, "SELECT * FROM events ORDER BY id"),
    )


def write_model_report(model: SmallSignalModel, data: DeviceData, out: Path) -> Path:
    """The page of one device, which need not be in a database."""
    modelled = Modelled.of(from_document(to_document(small_signal.kept(model)), data.label), data)
    runs = [list(run) for _, run in groupby(data.measurements, lambda m: (m.run_id, m.conditions.get("file")))]
    title = data.label if data.device else Path(data.label).resolve().name
    return _write(out, "Small-signal model", title, [DeviceRecord(title, data.geometry, runs, modelled)])


def write_scaling_report(model: ScalingModel, source: str, out: Path) -> Path:
    title = Path(source).resolve().name
    return _write(out, "Scalable model", title, [], families=[scaling_view(scaling.kept(model), title)])


def _stored_families(database: Database) -> list[dict[str, Any]]:
    """The latest scalable model of each die and temperature."""
    latest = {}
    for row in rows(database, select(schema.extraction).filter_by(kind=scaling.KIND).order_by(schema.extraction.c.id)):
        about = row["model"]["provenance"]
        die = about["sources"][0]["name"].partition("), ")[0] + ")"
        latest[die, row["temperature"], about["simulated"]] = row["model"]
    return [
        scaling_view(from_document(model, str(database.path)), die if kelvin == AMBIENT else f"{die}, {kelvin:g} K")
        for (die, kelvin, _), model in latest.items()
    ]


def _write(path: Path, heading: str, source: str, records: Iterable[DeviceRecord], **parts: Any) -> Path:
    if path.is_dir() or is_database(path):
        raise InputError(f"{path} is a {'folder' if path.is_dir() else 'database'}; give the name of an HTML file")
    environment = Environment(
        loader=PackageLoader(__package__, "."),
        autoescape=True,
        undefined=StrictUndefined,
        trim_blocks=True,
        lstrip_blocks=True,
    )
    environment.policies["json.dumps_kwargs"] = {"separators": (",", ":")}
    environment.filters["from_json"] = json.loads
    page = environment.get_template("page.html").stream(
        {"wafers": None, "heated": False, "families": [], "bench": [], "events": []} | parts,
        heading=heading,
        source=source,
        software=software(),
        devices=({"record": record, "figures": device_figures(record)} for record in records),
        result_tables=result_tables,
        grids=grids(),
        quantities=quantities,
        fet=fet,
        show=show,
        plotly=get_plotlyjs(),
        **{kind: files(__package__).joinpath(f"page.{kind}").read_text(encoding="utf-8") for kind in ("css", "js")},
    )
    unfinished = path.with_name(f"{path.name}.part")
    try:
        path.parent.mkdir(parents=True, exist_ok=True)
        try:
            page.dump(str(unfinished), encoding="utf-8")
            unfinished.replace(path)
        finally:
            unfinished.unlink(missing_ok=True)
    except OSError as error:
        raise InputError(f"{path} cannot be written ({error.strerror}); choose another place") from error
    return path
