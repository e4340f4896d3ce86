"""What the files of one folder say of each other: which are dummies, and what holds for those that do not state it."""

import re
from collections.abc import Iterable, Sequence
from dataclasses import replace
from math import isnan, nan
from pathlib import Path

import numpy as np

from labauto.errors import InputError
from labauto.formats.given import Given
from labauto.formats.measurements.bias_notes import is_only_a_temperature, temperatures_in_name
from labauto.formats.measurements.data_file import DataFile, is_named_as_data, read_data
from labauto.formats.measurements.names import is_named, parted_words
from labauto.formats.text import NoDataError
from labauto.readings import AMBIENT, Measurement
from labauto.readings.packed import unpacked
from labauto.results.storage import is_database

PLACE = ("lot", "wafer", "die_x", "die_y", "device", "simulated")
"""The conditions that say which device a measurement is of."""
SIZE = ("fingers", "unit_width", "gate_length")
_DUMMIES = {"open", "short"}
_BIASED = {"channel", "cold", "hot", "vg", "vgs"}
_BESIDE_DATABASES = ("-wal", "-shm", "-owner", ".orphan", "-journal", ".lock", ".part")
_ROOM = 10.0
_GAIN = 1.2
_MORE_THAN_A_SHORT = 0.5
_MORE_THAN_AN_OPEN = 1e-6


def read_folder(path: Path, given: Given | None = None) -> tuple[list[Measurement], list[str]]:
    """For an extraction: the measurements of a file, or of a folder's files, and the warnings of them."""
    given = given or Given()
    files = []
    unread = []
    for each in files_in(path) if path.is_dir() else [path]:
        try:
            files.append(marked_as_named(read_data(each, given)))
        except NoDataError as error:
            if not path.is_dir():
                raise
            if is_named_as_data(each):
                unread.append(str(error))
    if not files:
        inner = sorted(p.name for p in path.iterdir() if p.is_dir() and not p.name.startswith("."))
        remedy = f"give the folder of one device, such as {path / inner[0]}" if inner else "check the path"
        cause = unread[0] if unread else remedy
        raise InputError(f"{path} holds no Touchstone, MDIF, MDM or other file of measurements; {cause}")
    warnings = [f"{cause}. That file is left out" for cause in unread]
    measurements = []
    for file in in_company(files, path) if path.is_dir() else files:
        warnings += file.warnings
        for m in file.measurements:
            if path.is_dir() and file.format == "table" and not file.exported and _is_unknown_sweep(m):
                continue
            if m.trace and isnan(m.point.vds) and not isnan(m.point.vgs) and is_named(file.path.stem, "pinch|cold"):
                m = replace(m, point=replace(m.point, vds=0.0))
                warnings.append(f"{file.path}: it gives no Vds, and is named as a cold FET, so Vds is taken as 0 V")
            _require_whole_bias(file, m)
            measurements.append(replace(m, conditions={"file": file.path.name, **m.conditions}))
    warnings += given.model_copy(update={"network": None}).unused(file.understood for file in files)
    return measurements, warnings


def _require_whole_bias(file: DataFile, m: Measurement) -> None:
    if m.trace and not m.structure and isnan(m.point.vgs) != isnan(m.point.vds) and isnan(m.point.ids):
        missing = "Vgs" if isnan(m.point.vgs) else "Vds"
        raise InputError(
            f"{file.path}: no {missing} is given; add comments or variables such as '! {missing} = 1 V', "
            f"or give --{missing.lower()}"
        )


def marked_as_named(file: DataFile) -> DataFile:
    """The curves of a file that is named as in `pulsed_25C` or `piv_3` are pulsed, whatever its format."""
    if file.exported or not is_named(file.path.stem, "puls|piv(?!ot)"):
        return file
    marked = [m if m.trace else replace(m, conditions={"pulse_width": nan, **m.conditions}) for m in file.measurements]
    return replace(file, measurements=marked)


def files_in(folder: Path) -> list[Path]:
    """But for hidden ones, a spreadsheet's locks, and databases, which only SQLite may open."""
    files = sorted(p for p in folder.iterdir() if p.is_file() and not p.name.startswith((".", "~$")))
    return [p for p in files if not p.name.endswith(_BESIDE_DATABASES) and not is_database(p)]


def in_company(files: Sequence[DataFile], folder: Path | None) -> list[DataFile]:
    """The files, with what their folder and the others tell of them: which are dummies, and the temperature."""
    files = [_as_dummy(file) for file in _rejoined(files)]
    found = _temperature_of_folder(files, folder)
    if found is None:
        return files
    kelvin, source = found
    for i, file in enumerate(files):
        if not file.exported and all(m.temperature == AMBIENT for m in file.measurements):
            file.understood.condition("temperature", kelvin, source)
            files[i] = _changed(file, temperature=kelvin)
    return files


def _temperature_of_folder(files: Sequence[DataFile], folder: Path | None) -> tuple[float, str] | None:
    """That in the folder's name, or else the room's if the files state that and no other. With where it is from."""
    named = temperatures_in_name(folder.resolve().name) if folder else []
    if len(named) == 1:
        return named[0], "the folder's name"
    above = folder.resolve().parent.name if folder else ""
    if not named and is_only_a_temperature(above):
        return temperatures_in_name(above)[0], "the name of the folder above"
    stated = set()
    for file in files:
        stated |= {m.temperature for m in file.measurements if not m.structure}
    stated.discard(AMBIENT)
    if stated and max(stated) - min(stated) < 1 and abs(min(stated) - AMBIENT) < _ROOM:
        return min(stated), "the folder's other files"
    return None


def without(names: Iterable[str], m: Measurement) -> Measurement:
    return replace(m, conditions={name: value for name, value in m.conditions.items() if name not in names})


def _is_unknown_sweep(m: Measurement) -> bool:
    """Whether it is a table over frequency that no kind has taken for its own, such as a cable's loss."""
    return bool(m.series) and not m.trace and not m.conditions.keys() & {"table", "pulse_width", "p_available"}


def _changed(file: DataFile, **fields: object) -> DataFile:
    return replace(file, measurements=[replace(m, **fields) for m in file.measurements])  # type: ignore[arg-type]


def _rejoined(files: Sequence[DataFile]) -> list[DataFile]:
    """An export puts the arrays that a point's file cannot hold in a second one. They go back to the first."""
    first: dict[object, tuple[list[Measurement], int]] = {}
    joined = []
    for file in files:
        if not file.exported:
            joined.append(file)
            continue
        kept: list[Measurement] = []
        joined.append(replace(file, measurements=kept))
        for m in file.measurements:
            key = (m.conditions.get("run_uuid"), m.n)
            if key not in first or None in key:
                first[key] = (kept, len(kept))
                kept.append(m)
            else:
                home, i = first[key]
                home[i] = replace(home[i], trace=home[i].trace or m.trace, series={**m.series, **home[i].series})
    return joined


def _as_dummy(file: DataFile) -> DataFile:
    """Marked as an open or a short, if its name says so and its data are not those of a working transistor."""
    words = set(re.findall("[a-z]+", parted_words(file.path.stem)))
    named = words & _DUMMIES
    if file.exported or len(named) != 1 or words & _BIASED or _is_alive(file.measurements):
        return file
    [structure] = named
    file.understood.condition("structure", structure, "the file's name")
    return _changed(file, structure=structure)


def _is_alive(measurements: Sequence[Measurement]) -> bool:
    """Whether it has gain under a bias or, at DC, a current that no open has at a voltage that no short has."""
    for m in unpacked(measurements):
        if abs(m.point.vds) > _MORE_THAN_A_SHORT:
            if m.trace and np.median(np.abs(m.trace.s[:, 1, 0])) > _GAIN:
                return True
            if not m.trace and abs(m.point.ids) > _MORE_THAN_AN_OPEN:
                return True
    return False
