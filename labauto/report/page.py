"""Putting the report together, as one file that needs no network."""

import json
from collections import defaultdict
from collections.abc import Iterator
from importlib.resources import files
from os import PathLike
from pathlib import Path
from typing import Any

from jinja2 import Environment, PackageLoader, StrictUndefined
from plotly.offline import get_plotlyjs

from labauto.circuits import fet
from labauto.errors import InputError
from labauto.plugins import software
from labauto.results.database import Database, rows, temperatures
from labauto.results.storage import Location, is_database
from labauto.units import show

from . import quantities
from .device_view import device_figures
from .figures import grids
from .records import read_record
from .wafer_view import WaferView

_DEVICES = "SELECT * FROM devices ORDER BY simulated, lot, wafer, name, die_y DESC, die_x"


def write_report(db: Location, out: str | PathLike[str]) -> Path:
    """Write the report of everything in a database, and return its path."""
    database, path = Database(db), Path(out)
    if path.is_dir() or is_database(path):
        raise InputError(f"{path} is a {'folder' if path.is_dir() else 'database'}; give the name of an HTML file")
    wafers: dict[tuple[str, str, str, bool], WaferView] = defaultdict(WaferView)

    def devices() -> Iterator[dict[str, Any]]:
        """One at a time, as the page is written, so that memory does not grow with the wafer."""
        for device in rows(database, _DEVICES):
            record = read_record(database, device, temperatures(database, device["id"])[0])
            wafers[device["lot"], device["wafer"], device["name"], bool(device["simulated"])].add(record)
            yield {"record": record, "figures": device_figures(record)}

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
        database=database.path.name,
        software=software(),
        devices=devices(),
        wafers=wafers,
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
