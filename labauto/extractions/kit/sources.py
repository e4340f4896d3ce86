"""Finding a kit's models in files or in a database, and the measurements that each was made from."""

import re
from collections.abc import Iterator, Mapping, Sequence
from contextlib import suppress
from dataclasses import dataclass, field, replace
from os import PathLike
from pathlib import Path, PureWindowsPath
from typing import Any

from sqlalchemy import select

from labauto.analysis.family import label_of
from labauto.analysis.kinds import load_kind
from labauto.analysis.models import Kind, format_of, kinds_with, load_model, stored_model
from labauto.analysis.provenance import fingerprint
from labauto.analysis.sources import DeviceData, geometry_of, read_one, read_runs
from labauto.circuits.geometry import geometry_in
from labauto.errors import InputError
from labauto.readings import AMBIENT
from labauto.results import schema
from labauto.results.database import Database, Row, rows
from labauto.results.filters import device_conditions
from labauto.results.storage import Location, is_database, path_of
from labauto.selection import TEMPERATURE_MARGIN, Selection


@dataclass(frozen=True)
class Found:
    """A model, with the file or the database that it is from."""

    model: Any
    origin: Location | None = None
    warnings: list[str] = field(default_factory=list)

    @property
    def provenance(self) -> Mapping[str, Any]:
        return getattr(self.model, "provenance", None) or {}


def find_models(given: Sequence[object], selection: Selection, kinds: Sequence[str]) -> list[Found]:
    """Each is a model, a model file or a database. A linear model comes first, since the first is called `fet`."""
    found = []
    has_database = False
    for each in given:
        if not isinstance(each, str | PathLike):
            found.append(Found(format_of(each)[1]))
        elif is_database(each):
            has_database = True
            found += _in_database(each, selection, kinds)
        else:
            found.append(Found(load_model(each), each))
    if not found:
        raise InputError("a kit needs a model; make one with `labauto extract scaling SOURCE --save FILE`")
    if not has_database and (kinds or selection != Selection()):
        raise InputError("no database is given, so there is nothing to select; give only the model files")
    return sorted(found, key=lambda each: format_of(each.model)[0].nature != "linear")


def _in_database(db: Location, selection: Selection, named: Sequence[str]) -> list[Found]:
    """The models of the kinds that are named; or else the linear and each nonlinear one; or else any other."""
    if named:
        return [_of_kind(db, selection, load_kind(name, "--kind")) for name in dict.fromkeys(named)]
    nonlinear = [*kinds_with("nonlinear"), *kinds_with("nonlinear", of_family=True)]
    found = [_of_kind(db, selection, kind) for kind in nonlinear if _devices_with(db, selection, [kind])]
    scalable = kinds_with("linear", of_family=True)
    if selection.device is None and _devices_with(db, selection, scalable):
        return [Found(stored_model(db, selection, scalable), db), *found]
    linear = kinds_with("linear")
    devices = _devices_with(db, selection, linear)
    if len(devices) == 1:
        return [Found(stored_model(db, _only(devices[0], selection, linear[0]), linear), db), *found]
    remedy = "add one with `labauto extract scaling DB --store`"
    if not (devices or found):
        found = [_of_kind(db, selection, kind) for kind in kinds_with("other") if _devices_with(db, selection, [kind])]
    if not (devices or found):
        raise InputError(f"{label_of(db)} holds no model of such a device; {remedy}")
    if devices:
        unjoined = f"{len(devices)} devices have a linear model, and no scalable model joins them"
        remedy += ", or choose a device with --die and --device"
        if not found:
            raise InputError(f"{label_of(db)}: {unjoined}; {remedy}")
        found[0].warnings.append(f"the kit has no linear model: {unjoined}; {remedy}")
    return found


def _of_kind(db: Location, selection: Selection, kind: Kind) -> Found:
    """Of several devices that have such a model, the one that got it last."""
    if kind.takes_family:
        return Found(stored_model(db, selection, [kind]), db)
    devices = _devices_with(db, selection, [kind])
    warnings = []
    if len(devices) > 1:
        taken = "{name} of die ({die_x}, {die_y})".format(**devices[0])
        remedy = "for another, add its model file from `labauto export model`"
        warnings.append(f"{len(devices)} devices have a {kind.kind} model, and that of {taken} is taken; {remedy}")
    if devices:
        selection = _only(devices[0], selection, kind)
    return Found(stored_model(db, selection, [kind]), db, warnings)


def _devices_with(db: Location, selection: Selection, kinds: Sequence[Kind]) -> list[Row]:
    """The selected devices that have a model of these kinds, the latest first. Measured ones go before simulated.

    Each has the `temperature` of its model, or of that which is nearest to the room's.
    """
    extraction = schema.extraction.c
    device = schema.device
    behind = device.join(schema.run).join(schema.extraction_run).join(schema.extraction)
    wanted = select(device, extraction.entered, extraction.temperature).select_from(behind)
    wanted = wanted.where(*device_conditions(selection), extraction.kind.in_([kind.kind for kind in kinds]))
    wanted = wanted.where(extraction.error.is_(None), extraction.excluded.is_(False))
    if selection.simulated is not None:
        wanted = wanted.where(device.c.simulated == selection.simulated)
    devices: dict[int, Row] = {}
    for row in rows(Database(db), wanted.distinct().order_by(extraction.entered.desc())):
        both = (devices.get(row["id"], row), row)
        devices[row["id"]] = min(both, key=lambda each: abs(each["temperature"] - AMBIENT))
    return [row for row in devices.values() if not row["simulated"]] or list(devices.values())


def _only(device: Row, selection: Selection, kind: Kind) -> Selection:
    """Narrow a selection to one device, and to one temperature unless the kind takes them all."""
    temperature = None if kind.across_temperatures else selection.temperature or device["temperature"]
    die = (device["die_x"], device["die_y"])
    return Selection(device["lot"], device["wafer"], die, device["name"], bool(device["simulated"]), temperature)


def find_measurements(found: Found, given: Location | None) -> tuple[list[DeviceData], list[str]]:
    """Return the measurements that a model's provenance names, and warnings of those that are missing or changed.

    What is only found under a like name, and has other contents, is not taken.
    """
    sources = _of_its_own_die(found)
    if given is None and found.origin is not None and is_database(found.origin):
        given = found.origin
    measured = []
    changed = []
    for source in sources:
        candidates = list(_candidates(source, found.origin, given))
        same = [data for data in candidates if _is_the_source(data, source)]
        if candidates and not same and given is not None and not is_database(given):
            changed.append(candidates[0].label)
            same = candidates
        measured += same[:1]
    warnings = []
    if changed:
        warnings.append(
            f"these measurements are shown, but their SHA-256 is not that of the model's sources: {', '.join(changed)}"
        )
    if len(measured) < len(sources) or not sources:
        which = f"of {len(sources) - len(measured)} of its {len(sources)} devices " if measured else ""
        remedy = "give their folder or database with --measurements"
        if not sources:
            remedy = "the model does not say what it was made from"
        elif given is not None:
            remedy = f"{label_of(given)} does not hold them"
        warnings.append(f"the measurements {which}were not at hand, so the page does not show them; {remedy}")
    return measured, warnings


def _is_the_source(data: DeviceData, source: Mapping[str, Any]) -> bool:
    """A database never changes a run, so there it is enough that the runs are those of the same device."""
    if data.device and source["name"].startswith("{lot} {wafer}, die ({die_x}, {die_y}), {name}".format(**data.device)):
        return True
    return fingerprint(data) == source.get("sha256")


def _of_its_own_die(found: Found) -> list[Mapping[str, Any]]:
    """A model of a process has the sources of a whole lot. Its tables are those of one die."""
    sources = list(found.provenance.get("sources", ()))
    die = (getattr(found.model, "extraction", None) or {}).get("die")
    if not (die and isinstance(die, str)):
        return sources
    pattern = re.compile(rf"(?<!\w){re.escape(die)}(?!\w)")
    return [source for source in sources if pattern.search(source["name"].replace("\\", "/"))] or sources


def _candidates(source: Mapping[str, Any], origin: Location | None, given: Location | None) -> Iterator[DeviceData]:
    if given is not None and is_database(given):
        yield from _stored_runs(Database(given), source)
        return
    for path in _places(source["name"], origin, given):
        for selection in (Selection(), Selection(temperature=source["temperature"])):
            with suppress(InputError):
                yield from _at_its_temperature(read_one(path, selection), source, path)
                break


def _places(name: str, origin: Location | None, given: Location | None) -> list[Path]:
    """Where a source may be: under what the user gave, or else where it was, from here or from the model's file."""
    if given is None:
        places = [Path(name)]
        if origin is not None:
            places.append(path_of(origin).parent / name)
    else:
        parts = [part for part in PureWindowsPath(name).parts if part.strip("\\") not in ("", "..")]
        places = [path_of(given).joinpath(*parts[start:]) for start in range(len(parts) + 1)]
    places = [place for place in dict.fromkeys(places) if place.exists() and not is_database(place)]
    return places if given is None else places[:1]


def _at_its_temperature(data: DeviceData, source: Mapping[str, Any], path: Path) -> Iterator[DeviceData]:
    """Some kinds take a folder's files at one temperature, and others all of them."""
    wanted = source["temperature"]
    data = replace(data, temperature=wanted, geometry=data.geometry or geometry_in(path.parent.name))
    there = [m for m in data.measurements if m.structure or abs(m.temperature - wanted) < TEMPERATURE_MARGIN]
    if any(not m.structure for m in there):
        yield replace(data, measurements=there)
    yield data


def _stored_runs(database: Database, source: Mapping[str, Any]) -> Iterator[DeviceData]:
    measurements = read_runs(database, source["runs"])
    own = next((m for m in measurements if not m.structure), None)
    if own:
        query = "SELECT d.* FROM devices d JOIN run r ON r.device_id = d.id WHERE r.id = ?"
        [device] = rows(database, query, own.run_id)
        yield DeviceData(source["name"], measurements, device, [], source["temperature"], geometry_of(device))
