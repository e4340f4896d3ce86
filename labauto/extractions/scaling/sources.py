"""Finding a scalable model's data: the sizes of every die at every temperature, in a database or in folders."""

from collections import Counter
from collections.abc import Callable, Iterator, Sequence
from dataclasses import dataclass, replace
from pathlib import Path

from labauto.analysis.family import Family, label_of
from labauto.analysis.folders import files_in
from labauto.analysis.sources import DeviceData, given_in, read_each, read_one, with_given
from labauto.circuits.geometry import geometry_in
from labauto.errors import InputError
from labauto.formats.measurements.bias_notes import is_only_a_temperature, temperatures_in_name
from labauto.formats.measurements.data_file import is_named_as_data
from labauto.formats.text import require_file
from labauto.readings import AMBIENT
from labauto.results.storage import Location, is_database, path_of
from labauto.selection import TEMPERATURE_MARGIN, Selection

from .methods.samples import SAME_TEMPERATURE

Completion = Callable[[DeviceData, Path], DeviceData]
"""Adds to a device's data what else its folder holds, such as the chains of a noise bench."""

_DEEPEST = 3
"""Folders may be nested so deep above a device: a wafer, a die and a temperature."""


@dataclass(frozen=True)
class Devices(Family):
    """Each of the `members` is one device at one temperature. `dies` has the name of each one's die."""

    dies: Sequence[str] = ()


def read_devices(source: Location, selection: Selection, complete: Completion) -> Devices:
    """Read every working device that has S-parameters and a known size."""
    if is_database(source):
        found = list(_in_database(source, selection))
    else:
        path = path_of(source)
        if not path.is_dir():
            require_file(path)
        found = list(_in_folder(path, (), selection, complete)) if path.is_dir() else []
    warnings: list[str] = []
    swept = [(die, data) for die, data in _joined(found, warnings) if _sweeps(data)]
    label = label_of(source)
    if not swept:
        needs = "working devices with S-parameters, or subfolders named as 4x050 or 4x050_60nm"
        of_one = "For a single device, use `labauto extract small-signal` or `labauto extract noise`"
        raise InputError(f"{label} holds no family: it needs {needs}. {of_one}")
    members = [data for _, data in swept]
    if len({data.geometry is not None and data.geometry.gate_length is None for data in members}) > 1:
        raise InputError(f"{label}: some of the names give a gate length; give it in all, as in 4x050_60nm")

    known = {(die, data.geometry) for die, data in swept}
    unswept = [data.label for die, data in found if data.measurements and (die, data.geometry) not in known]
    if unswept:
        warnings.append(f"devices without S-parameters are left out: {len(unswept)}, such as {unswept[0]}")
    # Its result is stored at the temperature of the sizes, and each device's warnings go with that device.
    family = replace(Family.of(source, members), warnings=warnings, temperature=_most_usual(members))
    return Devices(**vars(family), dies=[die for die, _ in swept])


def _most_usual(members: Sequence[DeviceData]) -> float:
    count = Counter(data.temperature for data in members)
    return max(count, key=lambda temperature: (count[temperature], -abs(temperature - AMBIENT)))


def _in_database(source: Location, selection: Selection) -> Iterator[tuple[str, DeviceData]]:
    for data in read_each(source, selection):
        assert data.device is not None
        if data.geometry and data.device["bin"] in (None, "good"):
            yield "{lot} {wafer}, die ({die_x}, {die_y})".format(**data.device), data


def _in_folder(
    folder: Path, above: tuple[str, ...], selection: Selection, complete: Completion
) -> Iterator[tuple[str, DeviceData]]:
    """A folder holds sizes, or else dies. Either may also hold folders that are named for a temperature."""
    entries = sorted(path for path in folder.iterdir() if not path.name.startswith("."))
    sizes = [path for path in entries if geometry_in(path.name) and (path.is_dir() or is_named_as_data(path))]
    die = "/".join(name for name in above if not is_only_a_temperature(name))
    for path in sizes:
        for data in _of_one_size(path, above, selection, complete):
            yield die, data
    if len(above) < _DEEPEST:
        for path in entries:
            if path.is_dir() and path not in sizes and (not sizes or is_only_a_temperature(path.name)):
                yield from _in_folder(path, (*above, path.name), selection, complete)


def _of_one_size(
    path: Path, above: tuple[str, ...], selection: Selection, complete: Completion
) -> Iterator[DeviceData]:
    """Yield a device at each temperature: those that its files state, and those of its folders' names."""
    inner = []
    if path.is_dir():
        inner = sorted(each for each in path.iterdir() if each.is_dir() and is_only_a_temperature(each.name))
    places = [path, *inner]
    if inner and not any(map(is_named_as_data, files_in(path))):
        places = inner
    for place in places:
        names = [*filter(is_only_a_temperature, above), *([place.name] if place.is_dir() else [])]
        named = [found[0] for found in map(temperatures_in_name, names) if len(found) == 1]
        chosen = selection
        if named and selection.temperature is not None:
            if not selection.takes("temperature", named[-1], TEMPERATURE_MARGIN):
                continue
        elif named and not (place.is_dir() and named[-1] in temperatures_in_name(place.name)):
            chosen = with_given(replace(selection, temperature=named[-1]), given_in(selection))
        data = read_one(place, chosen)
        if place.is_dir():
            data = complete(data, place)
        if place in inner:
            data = replace(data, geometry=geometry_in(path.name))
        yield from _by_temperature(data)


def _by_temperature(data: DeviceData) -> Iterator[DeviceData]:
    """Dummies serve at every temperature."""
    known = sorted({m.temperature for m in data.measurements if not m.structure})
    if len(known) < 2:
        yield data
        return
    for temperature in known:
        there = [m for m in data.measurements if m.structure or m.temperature == temperature]
        yield replace(data, measurements=there, temperature=temperature)


def _joined(found: Sequence[tuple[str, DeviceData]], warnings: list[str]) -> list[tuple[str, DeviceData]]:
    """Join a device's data at nearly equal temperatures. A die may have each size only once."""
    groups: list[tuple[str, list[DeviceData]]] = []
    by_place: dict[object, list[list[DeviceData]]] = {}
    for die, data in found:
        alike = by_place.setdefault((die, data.geometry), [])
        group = next((g for g in alike if abs(g[0].temperature - data.temperature) < SAME_TEMPERATURE), None)
        if group is None:
            alike.append([data])
            groups.append((die, alike[-1]))
        else:
            group.append(data)

    joined = []
    twins = []
    for die, group in groups:
        first = max(group, key=_sweeps)
        parts = [data for data in group if _is_same_device(data, first)]
        others = [data for data in group if not _is_same_device(data, first) and _sweeps(data)]
        if others and first.device is None:
            raise InputError(f"{first.label} and {others[0].label} are both {first.geometry}; keep one")
        twins += others
        measurements = [m for data in parts for m in data.measurements if data is first or not m.structure]
        if len(parts) > 1:
            measurements = [replace(m, temperature=first.temperature) for m in measurements]
        joined.append((die, replace(first, measurements=measurements)))
    if twins:
        warnings.append(f"a second device of one size on a die is left out: {len(twins)}, such as {twins[0].label}")
    return joined


def _is_same_device(a: DeviceData, b: DeviceData) -> bool:
    if a.device and b.device:
        return bool(a.device["id"] == b.device["id"])
    return a.label == b.label


def _sweeps(data: DeviceData) -> int:
    return sum(m.trace is not None and not m.structure for m in data.measurements)
