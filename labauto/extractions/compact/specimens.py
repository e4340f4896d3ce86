"""Sorting a source's measurements by the size of the device, its temperature and its polarity."""

from collections import Counter, defaultdict
from collections.abc import Sequence
from dataclasses import asdict, dataclass, replace
from math import isclose, isnan, nan

import numpy as np

from labauto.analysis.family import Family
from labauto.analysis.sources import DeviceData
from labauto.analysis.sweeps import number_of
from labauto.circuits.geometry import Geometry
from labauto.errors import ExtractionError
from labauto.fitting.clusters import chuck_settings
from labauto.readings import Measurement
from labauto.readings.branches import BRANCH

from .shell import Shell

_JUNCTIONS = ("drain_area", "source_area", "drain_perimeter", "source_perimeter")


@dataclass(frozen=True)
class Size:
    """A device's size in metres. What is not known is None."""

    width: float | None = None
    """Of all fingers together."""
    gate_length: float | None = None
    fingers: float | None = None
    area: float | None = None
    drain_area: float | None = None
    source_area: float | None = None
    drain_perimeter: float | None = None
    source_perimeter: float | None = None

    @classmethod
    def of(cls, geometry: Geometry) -> "Size":
        return cls(geometry.width, geometry.gate_length, geometry.fingers)

    @property
    def figures(self) -> dict[str, float]:
        """As a recipe's arithmetic takes them. What is not known is NaN."""
        figures = {name: nan if value is None else value for name, value in asdict(self).items()}
        figures["unit_width"] = figures["width"] / (self.fingers or 1)
        figures["junction_area"] = self.area or self.drain_area or self.source_area or nan
        return figures

    def fits(self, geometry: Geometry) -> bool:
        """Whether it has that width, and that gate length if both give one."""
        if self.width is None or not isclose(self.width, geometry.width, rel_tol=1e-3):
            return False
        if self.gate_length is None or geometry.gate_length is None:
            return True
        return isclose(self.gate_length, geometry.gate_length, rel_tol=1e-3)

    def __str__(self) -> str:
        if self.drain_area and self.drain_area > 10 * (self.width or 0) * (self.gate_length or 0):
            return f"a junction of {self.drain_area * 1e12:g} µm²"
        if self.width is None:
            return f"{self.area * 1e12:g} µm²" if self.area else "the device"
        fingers = round(self.fingers or 1)
        return str(Geometry(fingers, self.width / fingers, self.gate_length))


@dataclass(frozen=True, eq=False)
class Specimen:
    """What was measured of one size at one temperature."""

    size: Size
    temperature: float
    measurements: Sequence[Measurement]
    source: DeviceData
    """All that is known of the device, with its dummies and its stored models."""
    shell: Shell | None = None

    def __str__(self) -> str:
        return f"{self.size}, {self.temperature:g} K"


def sweep_of(m: Measurement) -> tuple[object, ...]:
    """What the points of one measurement share, such as a family of output curves."""
    return (m.run_id, *(m.conditions.get(name) for name in ("file", "sheet", BRANCH)))


def specimens_of(data: DeviceData, warnings: list[str]) -> list[Specimen]:
    """Each size at each temperature. The dummies stay in each one's `source`."""
    specimens = []
    for member in data.members if isinstance(data, Family) else [data]:
        for size, measurements in _by_size(member, warnings).items():
            for setting in chuck_settings(measurements):
                near = [m for m in measurements if setting[0] <= m.temperature <= setting[-1]]
                specimens.append(Specimen(size, float(np.median(setting)), near, member))
    return specimens


def _by_size(data: DeviceData, warnings: list[str]) -> dict[Size, list[Measurement]]:
    """The files state the sizes. A geometry chooses among several, and stands in for a single one."""
    area = data.device["area"] if data.device and data.device["kind"] != "fet" else None
    stated = defaultdict(list)
    for m in data.measurements:
        if not m.structure:
            stated[_stated_size(m, area)].append(m)
    geometry = data.geometry
    if geometry is None:
        return stated

    known = [size for size in stated if size.width is not None]
    chosen = [size for size in known if size.fits(geometry)]
    if known and not chosen:
        listed = ", ".join(dict.fromkeys(map(str, known)))
        if len({(size.width, size.gate_length) for size in known}) > 1:
            raise ExtractionError(f"no device is {geometry}; choose from {listed}, or leave --geometry out for all")
        warnings.append(f"the files say that the device is {listed}, and it is taken as {geometry}")
        chosen = known
    sized: dict[Size, list[Measurement]] = defaultdict(list)
    for size, measurements in stated.items():
        if size in chosen or size.width is None:
            length = geometry.gate_length or size.gate_length
            sized[replace(size, width=geometry.width, gate_length=length, fingers=geometry.fingers)] += measurements
    return sized


def _stated_size(m: Measurement, area: float | None) -> Size:
    sizes = {"area": area} if area else {}
    for name in ("width", "gate_length", "fingers", "area", *_JUNCTIONS):
        value = m.conditions.get(name)
        if isinstance(value, float) and (value > 0 or (value == 0 and name in _JUNCTIONS)):
            sizes[name] = value
    unit_width = m.conditions.get("unit_width")
    if "width" not in sizes and isinstance(unit_width, float) and unit_width > 0:
        sizes["width"] = unit_width * sizes.get("fingers", 1)
    return Size(**sizes)


def of_one_polarity(specimens: list[Specimen], wanted: str | None, warnings: list[str]) -> tuple[list[Specimen], int]:
    """The transistors of the wanted polarity, or else of the commoner, and its sign: 1 for n and -1 for p."""
    signs = [_signs_of_sweeps(specimen.measurements) for specimen in specimens]
    counts = Counter(sign for each in signs for sign in each)
    sign = -1 if counts[-1] > counts[1] else 1
    if wanted:
        sign = 1 if wanted == "n" else -1
    other = "p" if sign == 1 else "n"
    if counts[-sign] and not counts[sign]:
        raise ExtractionError(f"by the sign of Vds, all its devices are {other}-type; leave --polarity out")
    if counts[-sign] and not wanted:
        warnings.append(f"{counts[-sign]} points of a {other}-type device are left out; --polarity {other} fits those")
    kept = []
    for specimen, own in zip(specimens, signs, strict=True):
        measurements = [m for m, its in zip(specimen.measurements, own, strict=True) if its != -sign]
        kept.append(replace(specimen, measurements=measurements))
    return kept, sign


def _signs_of_sweeps(measurements: Sequence[Measurement]) -> list[int]:
    """For each point, the side to which its sweep takes Vds. It is 0 for a sweep that goes to both or to neither."""
    voltages = defaultdict(list)
    for m in measurements:
        vds = number_of(m, "vds")
        voltages[sweep_of(m)].append(0.0 if isnan(vds) else vds)
    signs = {}
    for sweep, values in voltages.items():
        up = max(*values, 0.0)
        down = -min(*values, 0.0)
        signs[sweep] = int(up > 2 * down + 0.01) - int(down > 2 * up + 0.01)
    return [signs[sweep_of(m)] for m in measurements]
