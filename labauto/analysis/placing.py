"""Which device each imported measurement is of: as the user says, or else its file, or else the file's place."""

from collections import defaultdict
from collections.abc import Iterator, Mapping, Sequence
from dataclasses import dataclass, replace
from math import isfinite
from pathlib import Path
from typing import Any

from labauto.circuits.geometry import geometry_in
from labauto.device import KINDS, QUANTITIES, DeviceKind
from labauto.errors import InputError
from labauto.formats.measurements.bias_notes import is_only_a_temperature
from labauto.formats.measurements.data_file import DataFile
from labauto.formats.measurements.mdm import SIZE_LABEL
from labauto.formats.measurements.points import is_transistor
from labauto.readings import AMBIENT, KIND, Measurement, stretches

from .folders import PLACE, SIZE

UNKNOWN = "unknown"
_TRUE = (1, "true", "True", "TRUE", "yes")
_TELLING = (*PLACE, "width", "gate_length", "temperature_set")
"""The conditions that can tell two runs of a file apart."""


@dataclass(frozen=True)
class Place:
    lot: str
    wafer: str
    die: tuple[int, int]
    device: str
    simulated: bool

    def __str__(self) -> str:
        return f"{self.lot} {self.wafer}, die {self.die}, {self.device}"


@dataclass(frozen=True)
class ImportedRun:
    place: Place
    kind: DeviceKind
    size: dict[str, Any]
    """As far as it is known: by the keys of `SIZE`, and `width`."""
    temperature: float
    measurements: list[Measurement]
    key: object
    """What tells it from the file's other runs at its place."""


class Placing:
    """For the files of one folder, or for a file that stands alone. `given` has keys of `PLACE` and `SIZE`.

    `met` has the size of each device that earlier folders of this import have named, and gets those of this one.
    """

    def __init__(self, files: Sequence[DataFile], home: Path, given: Mapping[str, Any], met: dict[Any, str]) -> None:
        self._files = files
        self._home = _without_temperature(home.resolve(), files)
        self._given = given
        self._name = self._home.stem if home.is_file() else self._home.name
        self._stated: dict[str, set[Any]] = defaultdict(set)
        self._sizes: dict[Any, set[str]] = defaultdict(set)
        """The sizes that go by each name of a device. Those without a name are under None."""
        self._of_whole_files: set[Any] = set()
        """The devices that have a file to themselves."""
        self._has_transistor = False
        for file in files:
            if not file.exported and not _is_dummy(file):
                self._take_note(file)
        self._namesakes: dict[Any, str] = {}
        """The size of each device that has the name of one of another size in an earlier folder."""
        where = tuple(frozenset(self._stated[key]) for key in PLACE if key != "device")
        for device, labels in self._sizes.items():
            if device is None or len(labels) != 1:
                continue
            [label] = labels
            if met.setdefault((where, device), label) != label:
                self._namesakes[device] = label

    def _take_note(self, file: DataFile) -> None:
        devices = set()
        for m, _ in _parts(file):
            self._has_transistor |= is_transistor(m.conditions)
            devices.add(m.conditions.get("device"))
            self._sizes[m.conditions.get("device")] |= {_label(file, m)} - {""}
            for key in m.conditions.keys() & PLACE:
                self._stated[key].add(m.conditions[key])
        if len(devices) == 1:
            self._of_whole_files |= devices - {None}

    def runs(self, file: DataFile) -> list[ImportedRun]:
        """One for each device and temperature."""
        if _is_dummy(file):
            beside = self._beside_devices(file)
            if beside:
                return beside
        groups: dict[tuple[Place, int | None, float], list[Measurement]] = defaultdict(list)
        for m, alike in _parts(file):
            groups[self._place(file, m), m.run_id, _asked_temperature(m)] += alike
        runs = []
        for number, ((place, run_id, temperature), group) in enumerate(groups.items()):
            kind = _kind(file, group[0])
            runs.append(ImportedRun(place, kind, self._size(file, group[0]), temperature, group, (run_id, number)))
        return runs

    def _beside_devices(self, dummy: DataFile) -> list[ImportedRun]:
        """A dummy gets a run beside each of the folder's runs of S-parameters, where extractions look for it."""
        served: dict[tuple[Place, int], ImportedRun] = {}
        for file in self._files:
            if not _is_dummy(file) and any(m.trace for m in file.measurements):
                served |= {(run.place, round(run.temperature)): run for run in self.runs(file)}
        own = dummy.measurements[0].temperature
        near = {key: run for key, run in served.items() if abs(run.temperature - own) < 1 and own != AMBIENT}
        chosen = near or served
        return [replace(run, measurements=dummy.measurements, key=kelvin) for (_, kelvin), run in chosen.items()]

    def _place(self, file: DataFile, m: Measurement) -> Place:
        said = {}
        if not file.exported:
            said = {key: next(iter(values)) for key, values in self._stated.items() if len(values) == 1}
        said |= {key: value for key, value in m.conditions.items() if key in PLACE}
        device, wafer = self._device_and_wafer(file, m, said.pop("device", None))
        if "device" in self._given:
            wafer = UNKNOWN
        said = {"lot": UNKNOWN, "wafer": wafer, "device": device} | said | dict(self._given)
        die = (_whole(said.get("die_x", 0), "die_x", file), _whole(said.get("die_y", 0), "die_y", file))
        simulated = said.get("simulated") in _TRUE
        return Place(_text(said["lot"]), _text(said["wafer"]), die, _text(said["device"]), simulated)

    def _device_and_wafer(self, file: DataFile, m: Measurement, stated: Any) -> tuple[str, str]:
        """A device that nobody names has the name of its folder, and the folder above that stands for its wafer."""
        label = _label(file, m)
        is_one_of_several = bool(label) and len(self._sizes[m.conditions.get("device")]) > 1 and not file.exported
        if stated in self._namesakes:
            return f"{_text(stated)}_{self._namesakes[stated]}", UNKNOWN
        if stated is not None and is_one_of_several:
            return f"{_text(stated)}_{label}", UNKNOWN
        if stated is not None:
            return _text(stated), UNKNOWN
        if is_one_of_several:
            return label, self._name
        is_apart = self._has_transistor and _kind(file, m) in ("diode", "resistor")
        if is_apart or len(self._of_whole_files) > 1:  # the folder is of several devices, so it cannot name this one
            return file.path.stem, UNKNOWN
        return self._name or UNKNOWN, self._home.parent.name or UNKNOWN

    def _size(self, file: DataFile, m: Measurement) -> dict[str, Any]:
        said = {key: x for key, x in m.conditions.items() if isinstance(x, float) and isfinite(x) and x > 0}
        if "fingers" in said and "width" in said:
            said.setdefault("unit_width", said["width"] / said["fingers"])
        kind = _kind(file, m)
        if kind not in QUANTITIES and not (file.exported and "fingers" in said):
            # It has no fingers, and a modelling tool gives a junction the W and L of a transistor that is not there.
            said = {key: said[key] for key in ("width", "gate_length") if key in said and kind != "diode"}
        named = None
        if kind in QUANTITIES and not file.exported:
            named = geometry_in(file.path.stem) or geometry_in(self._name)
        size = {key: self._given.get(key) or said.get(key) or getattr(named, key, None) for key in SIZE}
        if size["fingers"]:
            size["fingers"] = _whole(size["fingers"], "fingers", file)
        if self._given.get("fingers") and self._given.get("unit_width"):
            return size | {"width": self._given["fingers"] * self._given["unit_width"]}
        return size | {"width": said.get("width")}


def _without_temperature(home: Path, files: Sequence[DataFile]) -> Path:
    """The path that names a device: `dut/25C` and `25C/dut` are both `dut`. A resistor's `10K` is its name."""
    kinds = {m.conditions.get(KIND) for file in files for m in file.measurements[:1]}
    if not home.is_dir() or ("resistor" in kinds and home.name.endswith("K")):
        return home
    if is_only_a_temperature(home.name):
        return home.parent
    if is_only_a_temperature(home.parent.name):
        return home.parent.parent / home.name
    return home


def _parts(file: DataFile) -> Iterator[tuple[Measurement, list[Measurement]]]:
    """A file's measurements in parts that are of one device and run, each with its first."""
    part: list[Measurement] = []
    before = None
    for alike in stretches(file.measurements):
        m = alike[0]
        key = (*map(m.conditions.get, _TELLING), m.run_id, m.structure, _asked_temperature(m))
        if part and key != before:
            yield part[0], part
            part = []
        part += alike
        before = key
    if part:
        yield part[0], part


def _asked_temperature(m: Measurement) -> float:
    for kelvin in (m.conditions.get("temperature_set"), m.temperature):
        if isinstance(kelvin, float) and isfinite(kelvin):
            return kelvin
    return AMBIENT


def _kind(file: DataFile, m: Measurement) -> DeviceKind:
    stated = m.conditions.get(KIND, "fet")
    for kind in KINDS:
        if kind == stated:
            return kind
    raise InputError(f"{file.path}: {KIND} is '{stated}'; choose from: {', '.join(KINDS)}")


def _is_dummy(file: DataFile) -> bool:
    return not file.exported and bool(file.measurements and file.measurements[0].structure)


def _label(file: DataFile, m: Measurement) -> str:
    """The size that a measurement is of, as a name."""
    geometry = geometry_in(file.path.stem)
    if geometry:
        return str(geometry)
    if SIZE_LABEL in m.conditions:
        return str(m.conditions[SIZE_LABEL])
    lengths = {"W": m.conditions.get("width"), "L": m.conditions.get("gate_length")}
    return "_".join(f"{letter}{x * 1e6:g}um" for letter, x in lengths.items() if isinstance(x, float))


def _text(name: object) -> str:
    return f"{name:g}" if isinstance(name, float) else str(name)


def _whole(value: object, name: str, file: DataFile) -> int:
    if not isinstance(value, int | float) or not abs(value) < 10**6 or value != int(value):
        raise InputError(f"{file.path}: {name} is {value}, and must be a whole number")
    return int(value)
