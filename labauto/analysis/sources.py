"""Where an extraction's data come from: a file, a folder, or a selection from a database."""

from collections.abc import Iterable, Iterator, Mapping, Sequence
from dataclasses import dataclass, field, replace
from pathlib import Path
from shlex import quote
from typing import Any

from sqlalchemy import select

from labauto.circuits.geometry import Geometry, geometry_in
from labauto.errors import InputError
from labauto.formats.given import Given
from labauto.formats.measurements.data_file import is_named_as_data
from labauto.formats.measurements.networks import choice_made, with_network
from labauto.formats.text import require_file
from labauto.readings import AMBIENT, KIND, Measurement
from labauto.results import schema
from labauto.results.database import Database, Row, latest_runs, read_measurements, rows, temperatures
from labauto.results.filters import device_conditions
from labauto.results.schema import IMPORT
from labauto.results.storage import Location, Place, is_database, path_of
from labauto.selection import TEMPERATURE_MARGIN, read_die
from labauto.selection import Selection as Selection
from labauto.units import TEMPERATURE

from .calibrations import read_checks, with_calibrations
from .folders import PLACE, SIZE, read_folder, without
from .marks import characteristic
from .stored import latest_extraction

OF_EXPORT = ("run_uuid", "unix_time", "temperature_set")
"""The conditions by which an export tells of a point's run."""


@dataclass(frozen=True)
class DeviceData:
    """One device's measurements, as an extraction gets them from files or from a database.

    `label` names the device in messages. `device` is its row of the `devices` view, or None for files. `warnings` are
    those of the files' readers. `temperature` is in kelvin.
    """

    label: str
    measurements: list[Measurement]
    device: Row | None = None
    warnings: list[str] = field(default_factory=list)
    temperature: float = AMBIENT
    geometry: Geometry | None = None
    """Its fingers, unit width and gate length, if they are known."""
    models: Mapping[str, Mapping[str, Any]] = field(default_factory=dict)
    """By kind, the `Findings.model` of its latest extraction at this temperature, for the kinds that were asked for."""
    exports_simulation: bool = False
    """Whether its files are an export of simulated data. Ask `simulated`, which covers databases too."""
    checks: Sequence[Measurement] = ()
    """The sweeps by which its campaign verified the calibration, as `calibrations.read_checks` gives them."""

    @property
    def simulated(self) -> bool:
        """Whether the measurements come from a simulated bench."""
        return self.exports_simulation or bool(self.device and self.device["simulated"])

    @property
    def characteristic(self) -> list[Measurement]:
        """The transistor's own steady curves and sweeps."""
        return characteristic(self.measurements)


@dataclass(frozen=True)
class Reading(Selection):
    """A selection, with what the user tells the readers of the files that it selects from."""

    told: Given = field(default_factory=Given)


def with_given(selection: Selection, given: Given) -> Selection:
    """A selection that carries these options to wherever its files are read. Their temperature selects too."""
    if given == Given():
        return selection
    keys = selection.given
    if given.temperature is not None:
        keys.setdefault("temperature", given.temperature)
    return Reading(**keys, told=given.model_copy(update={"temperature": None}))


def given_in(selection: Selection) -> Given:
    """The options for reading files that a selection carries."""
    return selection.told if isinstance(selection, Reading) else Given()


def read_one(source: Location, selection: Selection, builds_on: Sequence[str] = ()) -> DeviceData:
    """One device's measurements at one temperature."""
    given = given_in(selection)
    if is_database(source):
        return _as_given(_read_selected(Database(source), selection, builds_on), given)
    return _read_files(path_of(source), selection, given)


def _read_selected(database: Database, selection: Selection, builds_on: Sequence[str]) -> DeviceData:
    devices = _select(database, selection)
    if len(devices) > 1:
        one = devices[0]
        raise InputError(
            f"{database.path}: {len(devices)} devices match; choose one by lot, wafer, die and device, "
            f"as in --die={one['die_x']},{one['die_y']} --device {quote(one['name'])}, or take them all with --each"
        )
    first, *others = _at_temperatures(database, devices, selection)
    if others:
        known = _kelvins(temperature for _, temperature in (first, *others))
        remedy = "choose with --temperature, or take all with --each"
        raise InputError(f"{database.path}: it was measured at {known}; {remedy}")
    return read_device(database, *first, builds_on)


def _as_given(data: DeviceData, given: Given) -> DeviceData:
    """A stored device with the user's geometry and choice of S-parameters. All else was settled as it was stored."""
    for_files = [option for option in given.options() if option not in ("--geometry", "--network")]
    if for_files:
        raise InputError(f"{for_files[0]} is for reading files, and this is a database; give it to `labauto import`")
    return _with_network(replace(data, geometry=given.size or data.geometry), given)


def _read_files(path: Path, selection: Selection, given: Given) -> DeviceData:
    """The selection's temperature chooses among those that the files state. If they state none, it is theirs."""
    wanted = _temperature_of(selection)
    if given.overrule and wanted is not None:
        given = given.model_copy(update={"temperature": wanted})
    found, warnings = read_folder(path, given)
    if wanted is not None and all(m.temperature == AMBIENT for m in found):
        found = [replace(m, temperature=wanted) for m in found]
    found = _of_one_device(path, found, selection)
    exported = next((m.conditions for m in found if "run_uuid" in m.conditions), {})
    simulated = bool(exported.get("simulated"))
    if simulated:
        warnings.append(f"{path} holds simulated data")
    named = geometry_in(path.resolve().name if path.is_dir() else path.stem)
    geometry = given.size or _geometry_among(exported) or named
    data = _at_temperature(path, list(map(_as_measured, found)), wanted)
    return _with_network(replace(data, warnings=warnings, geometry=geometry, exports_simulation=simulated), given)


def _temperature_of(selection: Selection) -> float | None:
    """The one temperature of a selection in kelvin, whether it is written as 358.15 or as "85C"."""
    if selection.temperature is None:
        return None
    return TEMPERATURE.read(selection.temperature, in_file=False)


def _geometry_among(conditions: Mapping[str, float | str]) -> Geometry | None:
    fingers, unit_width, length = (conditions.get(key) for key in SIZE)
    if not (isinstance(fingers, float) and isinstance(unit_width, float) and fingers >= 1 and unit_width > 0):
        return None
    return Geometry(int(fingers), unit_width, float(length) if length else None)


def _with_network(data: DeviceData, given: Given) -> DeviceData:
    """Where there are several sets of S-parameters: with the one that the user chose, or else with a warning."""
    if given.network is None:
        return replace(data, warnings=data.warnings + choice_made(data.measurements))
    measurements, had_choice = with_network(data.measurements, given.network)
    unused = [] if had_choice else Given(network=given.network).unused([])
    return replace(data, measurements=measurements, warnings=data.warnings + unused)


def read_each(source: Location, selection: Selection, builds_on: Sequence[str] = ()) -> Iterator[DeviceData]:
    """Every selected device of a database at each of its temperatures, but for those binned dead."""
    database = Database(source)
    found = _at_temperatures(database, _select(database, selection), selection)
    alive = (read_device(database, device, at, builds_on) for device, at in found if device["bin"] != "dead")
    return (_as_given(data, given_in(selection)) for data in alive)


def read_device(database: Database, device: Row, temperature: float, builds_on: Sequence[str] = ()) -> DeviceData:
    """Read a device's latest runs at one temperature, and the stored models of the kinds in `builds_on`."""
    label = "{lot} {wafer}, die ({die_x}, {die_y}), {name}".format(**device)
    measurements = read_runs(database, latest_runs(database, device["id"], temperature))
    measurements = [replace(m, temperature=temperature) if "file" in m.conditions else m for m in measurements]
    if device["kind"] != "fet":
        measurements = [replace(m, conditions={**m.conditions, KIND: device["kind"]}) for m in measurements]
    if temperature != AMBIENT:
        label += f", {temperature:g} K"
    stored = (latest_extraction(database, device, kind, temperature=temperature) for kind in builds_on)
    models = {row["kind"]: row["model"] for row in stored if row and row["model"]}
    measurements = with_calibrations(database, measurements)
    checks = read_checks(database, measurements)
    return DeviceData(label, measurements, device, [], temperature, geometry_of(device), models, checks=checks)


def geometry_of(device: Row) -> Geometry | None:
    if not (device["fingers"] and device["unit_width"]):
        return None
    return Geometry(device["fingers"], device["unit_width"], device["gate_length"])


def read_runs(database: Database, run_ids: Sequence[int]) -> list[Measurement]:
    """Read the points of some runs.

    An imported run has its conditions of text among its parameters: one for all points, or a list with each one's.
    """
    run = schema.run.c
    imported = rows(database, select(run.id, run.parameters).where(run.id.in_(run_ids), run.sequence == IMPORT))
    texts = {row["id"]: row["parameters"].get("text", {}) for row in imported}
    measurements = read_measurements(database, run_ids)
    for i, m in enumerate(measurements):
        if m.run_id not in texts:
            continue
        conditions = dict(m.conditions)
        for name, stored in texts[m.run_id].items():
            text = stored if isinstance(stored, str) else stored[m.n]
            if text:
                conditions[name] = text
        measurements[i] = replace(m, conditions=conditions)
    return measurements


def read_family(source: Location, selection: Selection) -> list[DeviceData]:
    """Read devices of different geometries: those of one die, or a folder's subfolders and files named for one."""
    if is_database(source):
        place = Database(source).path
        family = _family_of_die(source, place, selection)
    else:
        place = path_of(source)
        family = _family_in_folder(place, selection)
    if not family:
        raise InputError(
            f"{place} holds no family: it needs working devices, or subfolders named as 4x050 or 4x050_60nm"
        )
    by_geometry = {data.geometry: data for data in family}
    repeated = [data for data in family if by_geometry[data.geometry] is not data]
    if repeated:
        one = repeated[0]
        raise InputError(f"{one.label} and {by_geometry[one.geometry].label} are both {one.geometry}; keep one")
    lacks_length = [data.geometry is not None and data.geometry.gate_length is None for data in family]
    if any(lacks_length) and not all(lacks_length):
        raise InputError(f"{place}: some of the names give a gate length; give it in all, as in 4x050_60nm")
    return family


def _family_of_die(db: Location, place: Place, selection: Selection) -> list[DeviceData]:
    family = [data for data in read_each(db, selection) if data.geometry and _is_sound(data.device)]
    devices = [data.device for data in family if data.device]
    dies = {(device["lot"], device["wafer"], device["die_x"], device["die_y"]) for device in devices}
    if len(dies) > 1:
        x, y = min(dies)[2:]
        raise InputError(f"{place}: {len(dies)} dies match; choose one, as in --die={x},{y}")
    known = {data.temperature for data in family}
    if len(known) > 1:
        raise InputError(f"{place}: it was measured at {_kelvins(known)}; choose with --temperature")
    return family


def _family_in_folder(folder: Path, selection: Selection) -> list[DeviceData]:
    if not folder.is_dir():
        require_file(folder)
        return []
    inner = sorted(path for path in folder.iterdir() if path.is_dir() or is_named_as_data(path))
    return [read_one(path, selection) for path in inner if geometry_in(path.name) and not path.name.startswith(".")]


def _is_sound(device: Row | None) -> bool:
    return device is not None and device["bin"] in (None, "good")


def _at_temperatures(database: Database, devices: list[Row], selection: Selection) -> list[tuple[Row, float]]:
    """Each device with each of its temperatures that the selection takes."""
    found = []
    for device in devices:
        found += [(device, temperature) for temperature in temperatures(database, device["id"])]
    if selection.temperature is None:
        return found
    near = [(device, at) for device, at in found if selection.takes("temperature", at, TEMPERATURE_MARGIN)]
    if not near:
        known = _kelvins(temperature for _, temperature in found)
        wanted = _kelvins(span.low for span in selection.choices["temperature"])
        raise InputError(f"{database.path}: nothing was measured at {wanted}; choose from {known}")
    return near


def _select(database: Database, selection: Selection) -> list[Row]:
    """Simulated devices are taken if they are asked for, or if no measured one matches."""
    matching = select(schema.device).where(*device_conditions(selection))
    if selection.simulated is not None:
        matching = matching.filter_by(simulated=selection.simulated)
    devices = rows(database, matching.order_by(schema.device.c.id))
    if not devices:
        raise InputError(f'{database.path}: no device matches; `labauto query "SELECT * FROM devices"` lists them')
    return [device for device in devices if not device["simulated"]] or devices


def _as_measured(m: Measurement) -> Measurement:
    """Without what only says where it is from. Its temperature is the one that was asked for, and not a reading."""
    asked, fingers, width = (m.conditions.get(key) for key in ("temperature_set", "fingers", "unit_width"))
    if isinstance(fingers, float) and isinstance(width, float):
        m = replace(m, conditions={"width": fingers * width, **m.conditions})
    if isinstance(asked, float):
        m = replace(m, temperature=asked)
    return without((*PLACE, *OF_EXPORT), m)


def _of_one_device(path: Path, measurements: list[Measurement], selection: Selection) -> list[Measurement]:
    """One file may hold several devices, and so may the files of an export. Any other folder is of one."""
    wanted = {key: value for key, value in selection.given.items() if key in PLACE}
    if selection.die is not None:
        wanted["die_x"], wanted["die_y"] = read_die(selection.die)
    stated = {key for key in wanted if any(key in m.conditions for m in measurements)}
    if stated != set(wanted):
        raise InputError(f"{path} is no database, so there is nothing to select from; leave the selection out")
    chosen = [m for m in measurements if all(m.conditions.get(key, value) == value for key, value in wanted.items())]
    places = {tuple(map(m.conditions.get, PLACE)) for m in chosen if path.is_file() or "run_uuid" in m.conditions}
    if len(places) > 1 or not chosen:
        raise InputError(f"{path}: {len(places)} devices match; choose one by --lot, --wafer, --die and --device")
    return chosen


def _at_temperature(path: Path, measurements: list[Measurement], wanted: float | None) -> DeviceData:
    """Keep the measurements at the wanted temperature, or all if none is wanted. Dummies serve at every one."""
    known = sorted({m.temperature for m in measurements if not m.structure})
    if wanted is None:
        return DeviceData(str(path), measurements, temperature=known[0] if len(known) == 1 else AMBIENT)
    near = [temperature for temperature in known if abs(temperature - wanted) < TEMPERATURE_MARGIN]
    if not near:
        remedy = f"choose from {_kelvins(known)}, or add --overrule if the files are wrong"
        raise InputError(f"{path}: nothing was measured at {wanted:g} K; {remedy}")
    chosen = [m for m in measurements if m.structure or m.temperature in near]
    return DeviceData(str(path), chosen, temperature=near[0])


def _kelvins(known: Iterable[float]) -> str:
    return ", ".join(f"{temperature:g} K" for temperature in sorted(set(known)))
