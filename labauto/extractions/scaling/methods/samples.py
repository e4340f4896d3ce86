"""The devices that a scalable model is made from, and the part that each one plays in it.

The sizes of one die at one temperature give the model's tables and rules. The same devices at other temperatures give
its temperature law, and one size on all the dies gives its process.
"""

from collections import Counter
from collections.abc import Sequence
from dataclasses import dataclass, field

import numpy as np

from labauto.circuits.geometry import Geometry
from labauto.extractions.noise.methods.model import NoiseData
from labauto.extractions.small_signal.methods.plan import Options
from labauto.extractions.small_signal.methods.usable import COLD_VDS
from labauto.readings import AMBIENT, Measurement, Point

SAME_TEMPERATURE = 4.0
"""Data within so many kelvin count as of one temperature, such as those of the room and of a chuck at 25 °C."""
_NEARLY_ALL = 0.8


@dataclass(frozen=True, eq=False)
class Sample:
    """One device at one temperature. `die` names its die, and is empty for a folder of one die."""

    die: str
    geometry: Geometry
    temperature: float
    measurements: Sequence[Measurement] = field(repr=False)
    options: Options = field(default_factory=Options, repr=False)
    noise: NoiseData | None = field(default=None, repr=False)
    warnings: Sequence[str] = ()
    """Those of reading and sorting its data."""
    name: str = ""
    """The device's name in its database."""

    def __str__(self) -> str:
        return f"{self.die}, {self.geometry} at {self.temperature:g} K".removeprefix(", ")

    @property
    def hot(self) -> list[Point]:
        """The biases of its S-parameters, but for the cold ones."""
        points = [m.point for m in self.measurements if m.trace and not m.structure]
        return [point for point in points if not abs(point.nominal[1]) < COLD_VDS]

    def is_at(self, temperature: float) -> bool:
        return abs(self.temperature - temperature) < SAME_TEMPERATURE


def base_family(samples: Sequence[Sample]) -> list[Sample]:
    """Choose the die and the temperature with the most sizes; then those with noise; then the nearest to the room's."""
    families: dict[tuple[str, float], list[Sample]] = {}
    for sample in samples:
        known = (key for key in families if key[0] == sample.die and sample.is_at(key[1]))
        families.setdefault(next(known, (sample.die, sample.temperature)), []).append(sample)
    on_its_die = Counter(sample.die for sample in samples)

    def merit(family: list[Sample]) -> tuple[float, ...]:
        has_noise = any(sample.noise for sample in family)
        from_the_room = round(abs(family[0].temperature - AMBIENT) / SAME_TEMPERATURE)
        return len(family), has_noise, -from_the_room, on_its_die[family[0].die]

    best = max(map(merit, families.values()))
    candidates = [family for family in families.values() if merit(family) == best]
    most = max(map(_sweeps, candidates))
    return _most_ordinary([family for family in candidates if _sweeps(family) >= _NEARLY_ALL * most])


def for_temperature(samples: Sequence[Sample], base: Sequence[Sample]) -> list[Sample]:
    """Choose the devices that were measured at several temperatures: on the model's own die, if it has such."""
    count = Counter((sample.die, sample.geometry) for sample in samples)
    repeated = [sample for sample in samples if count[sample.die, sample.geometry] > 1]
    own = [sample for sample in repeated if sample.die == base[0].die]
    if any(sample.noise and not sample.is_at(base[0].temperature) for sample in own):
        return own
    if own:
        with_noise = {(s.die, s.geometry) for s in repeated if s.noise and not s.is_at(base[0].temperature)}
        return [sample for sample in repeated if sample in own or (sample.die, sample.geometry) in with_noise]
    return repeated


def for_process(samples: Sequence[Sample], base: Sequence[Sample], size: Geometry | None) -> list[Sample]:
    """Choose one size at one temperature: that on the most dies; then that with the most noise data."""
    groups: dict[tuple[Geometry, float], list[Sample]] = {}
    for sample in samples:
        if size in (None, sample.geometry):
            known = (key for key in groups if key[0] == sample.geometry and sample.is_at(key[1]))
            groups.setdefault(next(known, (sample.geometry, sample.temperature)), []).append(sample)
    middle = np.median([sample.geometry.width for sample in base])

    def merit(group: list[Sample]) -> tuple[float, ...]:
        with_noise = sum(sample.noise is not None for sample in group)
        from_the_middle = abs(np.log(group[0].geometry.width / middle))
        return len(group), group[0].is_at(base[0].temperature), with_noise, -from_the_middle

    return max(groups.values(), key=merit, default=[])


def _sweeps(family: Sequence[Sample]) -> int:
    return sum(m.trace is not None for sample in family for m in sample.measurements)


def _most_ordinary(families: Sequence[list[Sample]]) -> list[Sample]:
    """Take the die whose gate voltages and currents are nearest to the median's, so that it is no outlier."""
    biases = []
    for family in families:
        biases.append(np.mean([(point.vgs, point.ids) for sample in family for point in sample.hot], axis=0))
    table = np.nan_to_num(biases)
    off = np.abs(table - np.median(table, axis=0))
    usual = np.median(off, axis=0) + 0.01 * np.abs(table).max(axis=0) + 1e-30
    return families[int(np.argmin((off / usual).sum(axis=1)))]
