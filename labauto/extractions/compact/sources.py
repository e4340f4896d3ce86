"""Reading a source as one device or as a family of sizes, whichever it holds."""

from collections.abc import Sequence
from itertools import groupby
from pathlib import Path

from labauto.analysis.extraction import joined
from labauto.analysis.family import Family
from labauto.analysis.sources import DeviceData, given_in, read_each, read_one, with_given
from labauto.circuits.geometry import geometry_in
from labauto.errors import InputError
from labauto.formats.measurements.data_file import is_named_as_data
from labauto.results.storage import Location, is_database, path_of
from labauto.selection import Selection

from .specimens import Size


def read_several(source: Location, selection: Selection, builds_on: Sequence[str]) -> Family | None:
    """The working transistors of one die, or a folder's subfolders or files named for sizes. None for one device.

    A folder of files that state their own sizes counts as one device here, and is sorted later.
    """
    if is_database(source):
        members = _of_one_die(source, selection, builds_on)
    else:
        members = _of_folder(path_of(source), selection)
    return Family.of(source, members) if members else None


def _of_one_die(source: Location, selection: Selection, builds_on: Sequence[str]) -> list[DeviceData]:
    geometry = given_in(selection).size
    as_stored = Selection(**selection.given) if geometry else selection
    members: list[DeviceData] = []
    place = None
    for device, parts in groupby(read_each(source, as_stored, builds_on), lambda data: data.device):
        assert device is not None
        own_place = [device[key] for key in ("lot", "wafer", "die_x", "die_y")]
        if place not in (None, own_place):
            raise InputError(
                f"{source}: several dies match; choose one, as in --die={place[2]},{place[3]}, or fit each device "
                "with --each"
            )
        place = own_place
        members.append(joined(list(parts)))
    if len(members) < 2:
        return []
    sound = [data for data in members if data.device and data.device["bin"] in (None, "good")]
    if geometry:
        sound = [data for data in sound if data.geometry and Size.of(data.geometry).fits(geometry)]
    return sound


def _of_folder(path: Path, selection: Selection) -> list[DeviceData]:
    if not path.is_dir():
        return []
    inner = [each for each in sorted(path.iterdir()) if not each.name.startswith(".")]
    files = [each for each in inner if each.is_file() and is_named_as_data(each)]
    folders = [each for each in inner if each.is_dir()]
    sizes = {each: geometry_in(each.name) for each in (*files, *folders)}
    if len(set(sizes.values()) - {None}) < 2:
        return [] if files else [read_one(each, selection) for each in folders]

    given = given_in(selection)
    chosen = [each for each, size in sizes.items() if size and (not given.size or Size.of(size).fits(given.size))]
    if not chosen:
        known = ", ".join(sorted({str(size) for size in sizes.values() if size}))
        raise InputError(f"{path} has no device that is {given.size}; choose from {known}, or leave --geometry out")
    by_name = with_given(Selection(**selection.given), given.model_copy(update={"geometry": None}))
    members = [read_one(each, by_name) for each in chosen]
    unnamed = [each.name for each in files if sizes[each] is None]
    if unnamed:
        members[0].warnings.append(f"no size is in the names of {', '.join(unnamed)}, so they are left out")
    return members
