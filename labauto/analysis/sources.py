"""Where an extraction's data come from: a file, a folder, or a selection from a database."""

import re
from collections.abc import Iterable, Iterator
from dataclasses import dataclass, field, replace
from pathlib import Path

from sqlalchemy import select

from labauto.circuits.geometry import Geometry, geometry_in
from labauto.errors import InputError
from labauto.formats import mdif, mdm, touchstone
from labauto.formats.text import require_file
from labauto.readings import AMBIENT, Measurement
from labauto.results import schema
from labauto.results.database import Database, Row, latest_runs, read_measurements, rows, temperatures
from labauto.results.storage import Location, is_database, path_of

_SUFFIXES = (*touchstone.SUFFIXES, *mdif.SUFFIXES, *mdm.SUFFIXES)
_CHECKS = {
    *("bias_servo", "breakdown", "burn_in", "device_check", "gummel"),
    *("population_screening", "qualification", "screening", "threshold"),
}
_DUMMIES = {"open", "short"}
_BIASED = {"channel", "cold", "hot", "vg", "vgs"}


@dataclass(frozen=True)
class Selection:
    """Which devices of a database. Simulated ones are taken if asked for, or if no measured one matches."""

    lot: str | None = None
    wafer: str | None = None
    die: tuple[int, int] | None = None
    device: str | None = None
    simulated: bool | None = None
    temperature: float | None = None


@dataclass(frozen=True)
class DeviceData:
    """One device's measurements. `device` is its row of the `devices` view, if they come from a database."""

    label: str
    measurements: list[Measurement]
    device: Row | None = None
    warnings: list[str] = field(default_factory=list)
    temperature: float = AMBIENT
    geometry: Geometry | None = None


def read_one(source: Location, selection: Selection) -> DeviceData:
    path = path_of(source)
    if is_database(path):
        database = Database(path)
        devices = _select(database, selection)
        if len(devices) > 1:
            one = devices[0]
            raise InputError(
                f"{path}: {len(devices)} devices match; choose one by lot, wafer, die and device, "
                f"as in --die={one['die_x']},{one['die_y']} --device {one['name']}, or take them all with --each"
            )
        first, *others = _at_temperatures(database, devices, selection)
        if others:
            known = _kelvins(temperature for _, temperature in (first, *others))
            raise InputError(f"{path}: it was measured at {known}; choose with --temperature, or take all with --each")
        return read_device(database, *first)
    if not path.is_dir():
        require_file(path)
    if replace(selection, temperature=None) != Selection():
        raise InputError(f"{path} is no database, so there is nothing to select from; leave the selection out")
    data = _at_temperature(path, read_files(path), selection.temperature)
    return replace(data, geometry=geometry_in(path.resolve().name if path.is_dir() else path.stem))


def read_each(source: Location, selection: Selection) -> Iterator[DeviceData]:
    """Every selected device of a database at each of its temperatures, but for those binned dead."""
    database = Database(source)
    found = _at_temperatures(database, _select(database, selection), selection)
    return (read_device(database, device, temperature) for device, temperature in found if device["bin"] != "dead")


def read_device(database: Database, device: Row, temperature: float) -> DeviceData:
    label = "{lot} {wafer}, die ({die_x}, {die_y}), {name}".format(**device)
    measurements = read_measurements(database, latest_runs(database, device["id"], temperature))
    sized = device["fingers"] and device["unit_width"]
    geometry = Geometry(device["fingers"], device["unit_width"], device["gate_length"]) if sized else None
    label = label if temperature == AMBIENT else f"{label}, {temperature:g} K"
    return DeviceData(label, measurements, device, [], temperature, geometry)


def read_family(source: Location, selection: Selection) -> list[DeviceData]:
    """Devices of different geometries: a folder's subfolders and files that are named for one, or those of one die."""
    path = path_of(source)
    if is_database(path):
        family = [data for data in read_each(path, selection) if data.geometry and _is_sound(data.device)]
        places = {(d["lot"], d["wafer"], d["die_x"], d["die_y"]) for data in family if (d := data.device)}
        if len(places) > 1:
            raise InputError(
                "{}: {} dies match; choose one, as in --die={},{}".format(path, len(places), *min(places)[2:])
            )
        if len(known := {data.temperature for data in family}) > 1:
            raise InputError(f"{path}: it was measured at {_kelvins(known)}; choose with --temperature")
    else:
        if not path.is_dir():
            require_file(path)
        inner = (
            sorted(p for p in path.iterdir() if p.is_dir() or p.suffix.lower() in _SUFFIXES) if path.is_dir() else []
        )
        family = [read_one(p, selection) for p in inner if geometry_in(p.name) and not p.name.startswith(".")]
    if not family:
        raise InputError(
            f"{path} holds no family: it needs working devices, or subfolders named as 4x050 or 4x050_60nm"
        )
    by_geometry = {data.geometry: data for data in family}
    for data in (data for data in family if by_geometry[data.geometry] is not data):
        raise InputError(f"{data.label} and {by_geometry[data.geometry].label} are both {data.geometry}; keep one")
    if len({data.geometry is not None and data.geometry.gate_length is None for data in family}) > 1:
        raise InputError(f"{path}: some of the names give a gate length; give it in all, as in 4x050_60nm")
    return family


def characteristic(measurements: Iterable[Measurement]) -> list[Measurement]:
    """Without the points of checks, searches and stresses, and DC points with the bulk away from the source."""
    return [
        m
        for m in measurements
        if m.conditions.get("sequence") not in _CHECKS and (m.trace or not m.conditions.get("vbs"))
    ]


def _is_sound(device: Row | None) -> bool:
    return device is not None and device["bin"] in (None, "good")


def _at_temperatures(database: Database, devices: list[Row], selection: Selection) -> list[tuple[Row, float]]:
    found = [(device, temperature) for device in devices for temperature in temperatures(database, device["id"])]
    if (wanted := selection.temperature) is None:
        return found
    if not (near := [(device, temperature) for device, temperature in found if abs(temperature - wanted) < 0.5]):
        known = _kelvins(temperature for _, temperature in found)
        raise InputError(f"{database.path}: nothing was measured at {wanted:g} K; choose from {known}")
    return near


def _select(database: Database, selection: Selection) -> list[Row]:
    x, y = selection.die or (None, None)
    wanted = {"lot": selection.lot, "wafer": selection.wafer, "die_x": x, "die_y": y, "name": selection.device}
    given = {name: value for name, value in (wanted | {"simulated": selection.simulated}).items() if value is not None}
    devices = rows(database, select(schema.device).filter_by(**given).order_by(schema.device.c.id))
    if not devices:
        raise InputError(f'{database.path}: no device matches; `labauto query "SELECT * FROM devices"` lists them')
    return [device for device in devices if not device["simulated"]] or devices


def read_files(path: Path) -> list[Measurement]:
    """A file's measurements, or those of every file in a folder. `conditions["file"]` names the one each came from."""
    paths = [path]
    if path.is_dir():
        paths = sorted(p for p in path.iterdir() if p.suffix.lower() in _SUFFIXES and not p.name.startswith("."))
    if not paths:
        inner = sorted(p.name for p in path.iterdir() if p.is_dir() and not p.name.startswith("."))
        remedy = f"give the folder of one device, such as {path / inner[0]}" if inner else "check the path"
        raise InputError(f"{path} holds no Touchstone, MDIF or MDM file; {remedy}")
    return [
        replace(m, structure=_dummy_named(p) if path.is_dir() else None, conditions={**m.conditions, "file": p.name})
        for p in paths
        for m in _read_file(p)
    ]


def _at_temperature(path: Path, measurements: list[Measurement], wanted: float | None) -> DeviceData:
    """Dummies serve at every temperature."""
    known = sorted({m.temperature for m in measurements if not m.structure})
    if wanted is None:
        return DeviceData(str(path), measurements, temperature=known[0] if len(known) == 1 else AMBIENT)
    if not (near := [temperature for temperature in known if abs(temperature - wanted) < 0.5]):
        raise InputError(f"{path}: nothing was measured at {wanted:g} K; choose from {_kelvins(known)}")
    return DeviceData(str(path), [m for m in measurements if m.structure or m.temperature in near], None, [], near[0])


def _kelvins(known: Iterable[float]) -> str:
    return ", ".join(f"{temperature:g} K" for temperature in sorted(set(known)))


def _read_file(path: Path) -> list[Measurement]:
    if path.suffix.lower() in mdif.SUFFIXES:
        return mdif.read_mdif(path)
    if path.suffix.lower() in mdm.SUFFIXES:
        return mdm.read_mdm(path)
    if path.suffix.lower() in touchstone.SUFFIXES:
        return [touchstone.read_touchstone(path)]
    raise InputError(f"{path} is no results database, and its name does not end in {', '.join(_SUFFIXES)}")


def _dummy_named(path: Path) -> str | None:
    words = set(re.findall("[a-z]+", re.sub("([a-z])([A-Z])", r"\1 \2", path.stem).lower()))
    named = words & _DUMMIES
    return named.pop() if len(named) == 1 and not words & _BIASED else None
