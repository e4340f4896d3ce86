"""Putting a kit together: each model's format writes its part, and one page shows them all."""

import json
import re
from collections.abc import Sequence
from dataclasses import dataclass, replace
from datetime import UTC, datetime
from os import PathLike
from pathlib import Path
from tempfile import TemporaryDirectory
from typing import Any

from labauto.analysis.blocks import Section, Table
from labauto.analysis.kit_part import KitPart
from labauto.analysis.models import format_of
from labauto.formats.text import require_file
from labauto.plugins import software
from labauto.report.page import whole_page
from labauto.report.records import Record
from labauto.results.storage import Location, is_database, path_of
from labauto.selection import Selection

from .folder import CONTENTS, place, require_folder
from .sources import Found, find_measurements, find_models

PAGE = "index.html"
_FIRST = "fet"
_MOST_SOURCES = 40


@dataclass(frozen=True)
class Kit:
    """A kit that was written. `files` says what each file is, by its name in the folder."""

    page: Path
    files: dict[str, str]
    warnings: list[str]


def export_kit(
    model: object, out: str | PathLike[str], *more: object, measurements: Location | None = None, **selection: Any
) -> Kit:
    """Write a folder for a circuit designer: subcircuits, Verilog-A, MDIF, test benches, and a page that shows them.

    `model`, and each of `more`, is a model, a model file or a database. `lot`, `wafer`, `die`, `device`, `simulated`
    and `temperature` select in a database. `measurements` is what a model was made from, if that has moved. No file is
    replaced but an unchanged one of an earlier kit.

    Example: `export_kit("family.json", "kit").warnings`
    """
    return write_kit([model, *more], Path(out), Selection(**selection), (), measurements)


def write_kit(
    models: Sequence[object], out: Path, selection: Selection, kinds: Sequence[str], measurements: Location | None
) -> Kit:
    """`kinds` names those whose models are taken from a database, if not the usual ones."""
    require_folder(out)
    if measurements is not None and not is_database(measurements) and not path_of(measurements).is_dir():
        require_file(path_of(measurements))
    found = find_models(models, selection, kinds)
    with TemporaryDirectory(prefix="labauto-kit-") as name:
        draft = Path(name)
        parts: list[KitPart] = []
        for each in found:
            parts.append(_part(each, _name(each, [part.name for part in parts]), draft, measurements))
        files = {PAGE: "start here: the range, the errors, and the models over the measurements"}
        for part in parts:
            files |= part.files
        files = dict(sorted(files.items(), key=lambda item: "/" in item[0]))
        files[CONTENTS] = "the SHA-256 of each file, by which a later kit spares those that you changed"
        records = [_record(each, part) for each, part in zip(found, parts, strict=True)]
        records.append(Record("The files", [Section("", tables=[Table("", [], list(files.items()))])]))
        page = whole_page("Model kit", out.resolve().name, [], families=records)
        (draft / PAGE).write_text("".join(page), encoding="utf-8")
        place(draft, out)
    warnings = list(parts[0].warnings)
    for part in parts[1:]:
        warnings += [f"{part.name}: {warning}" for warning in part.warnings]
    return Kit(out / PAGE, files, warnings)


def _name(found: Found, taken: Sequence[str]) -> str:
    """The first model is `fet`. Each further one has its kind in its name, as `fet_large_signal` has."""
    if not taken:
        return _FIRST
    kind = found.provenance.get("kind") or format_of(found.model)[0].nature
    name = f"{_FIRST}_{re.sub('[^a-z0-9]+', '_', str(kind).lower())}"
    if name in taken:
        name += f"_{len(taken) + 1}"
    return name


def _part(found: Found, name: str, draft: Path, measurements: Location | None) -> KitPart:
    model_format = format_of(found.model)[0]
    measured, missing = find_measurements(found, measurements)
    part = KitPart(name, draft, measured)
    model_format.export_kit(found.model, part)
    model_format.write(found.model, part.file(f"{name}.model.json", f"the model {name}, as labauto reads it"))
    part.warnings = list(dict.fromkeys(part.warnings + found.warnings + missing))
    return part


def _record(found: Found, part: KitPart) -> Record:
    sections = [*part.sections, _provenance(found)]
    sections[0] = replace(sections[0], warnings=[*part.warnings, *sections[0].warnings])
    nature = format_of(found.model)[0].nature
    title = f"{part.name}: the {nature} model" if nature != "other" else part.name
    simulated = found.provenance.get("simulated") or getattr(found.model, "simulated", False)
    return Record(title, sections, bool(simulated))


def _provenance(found: Found) -> Section:
    known = found.provenance
    about = [
        ["Extraction", str(known.get("kind", "not known"))],
        ["Its options", json.dumps(known.get("options", {}), ensure_ascii=False)],
        ["Extracted", f"{known.get('time', 'just now')}, by {known.get('software', 'an unknown program')}"],
        ["Exported", f"{datetime.now(UTC).isoformat(timespec='seconds')}, by {software()}"],
        ["Data", "SIMULATED, and of no real device" if known.get("simulated") else "not marked as simulated"],
    ]
    tables = [Table("", [], about)]
    sources = known.get("sources", ())
    if sources:
        caption = "Sources"
        if len(sources) > _MOST_SOURCES:
            caption = f"The first {_MOST_SOURCES} of {len(sources)} sources; the model's file has them all"
        listed = []
        for source in sources[:_MOST_SOURCES]:
            counts = [str(len(source[what])) for what in ("files", "runs")]
            listed.append([source["name"], f"{source['temperature']:g}", *counts, source["sha256"][:16]])
        tables.append(Table(caption, ["Name", "Temperature (K)", "Files", "Runs", "SHA-256 begins"], listed))
    return Section("Provenance", tables=tables)
