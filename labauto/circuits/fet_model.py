"""A FET's small-signal model over bias, size, temperature and process, and the circuit at one of each."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field, replace
from math import exp, inf, isclose, isfinite, log, nan
from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from labauto.errors import InputError, suggest
from labauto.readings import AMBIENT
from labauto.units import show

from . import fet
from .fet_table import Core as Core
from .fet_table import bias_in_words as bias_in_words
from .fet_table import look_up
from .fet_variation import UNMEASURED, Process, TemperatureLaw, weighted_sum
from .geometry import Geometry, read_geometry
from .noise import NoisyTwoPort
from .noise_fet import SOURCES, WITH_WIDTH, noisy_fet
from .scaling_rules import Rule, ideal_rule
from .twoport import Complex

_SAME_TEMPERATURE = 2.0
"""By how many kelvin a temperature may lie beyond those that were measured, unremarked."""


@dataclass(frozen=True)
class Circuit:
    """Every element at one bias, size and temperature. `warnings` says where that lies outside what was measured."""

    geometry: Geometry | None
    vgs: float
    vds: float
    ids: float
    extrinsic: dict[str, float]
    intrinsic: dict[str, float]
    topology: fet.Topology
    warnings: list[str]
    noise: dict[str, float] = field(default_factory=dict)
    """The noise sources, if the model has any."""
    temperature: float = AMBIENT

    def noisy(self, frequency: ArrayLike) -> NoisyTwoPort:
        """Return its S-parameters with its noise, whose `parameters` are NFmin, Γopt and Rn."""
        if not self.noise:
            raise InputError("this model has no noise; make one that has with `labauto extract noise`")
        return noisy_fet(
            np.array(frequency, float, ndmin=1), self.extrinsic | self.intrinsic, self.noise, self.topology
        )

    def s_parameters(self, frequency: ArrayLike) -> Complex:
        """Return its S-parameters, shaped (frequency, 2, 2) and referred to 50 Ω."""
        return fet.s_parameters(np.array(frequency, float, ndmin=1), self.extrinsic | self.intrinsic, self.topology)


@dataclass(frozen=True)
class Family:
    """The devices of one gate length: a reference device, and the rules that lead from it to the others."""

    geometry: Geometry | None
    extrinsic: dict[str, float]
    points: tuple[Core, ...]
    rules: dict[str, Rule] = field(default_factory=dict)
    """An element without one scales ideally."""
    measured: tuple[Geometry, ...] = ()
    noise: tuple[Core, ...] = ()
    """The biases at which noise was measured, each with the core's noise sources as its `intrinsic`."""

    @property
    def gate_length(self) -> float | None:
        if self.geometry is None:
            return None
        return self.geometry.gate_length

    @property
    def fastest(self) -> Core:
        return max(self.points, key=lambda core: np.nan_to_num(fet.intrinsic_ft(core.intrinsic)))

    @property
    def usual(self) -> Core:
        """The fastest; or, where noise was measured, the nearest bias at which it was."""
        best = self.fastest

        def distance(core: Core) -> float:
            along = core.vgs - best.vgs
            if not isfinite(along):
                along = (core.ids - best.ids) / (abs(best.ids) or nan)
            return float(np.hypot(along, (core.vds - best.vds) / 5))

        return min(self.noise, key=distance, default=best)

    @property
    def knows_currents(self) -> bool:
        return all(isfinite(core.ids) for core in self.points)

    def table(
        self, vgs: float, jd: float, vds: float, warnings: list[str], ids: float = nan, shift: float = 0.0
    ) -> dict[str, float]:
        """Look up the reference device's bias, elements and noise sources.

        `jd`, or the reference device's own current `ids`, replaces `vgs` unless it is NaN. `shift` is as for `look_up`.
        """
        if isfinite(jd) and self.geometry:
            ids = jd * self.geometry.width
        if (isfinite(jd) or isfinite(ids)) and not self.knows_currents:
            raise InputError("this model does not know its current densities; give the bias as Vgs")
        if isfinite(jd) and not self.geometry:
            raise InputError("this model does not know its current densities; give the bias as Vgs or as a current")
        values = self.extrinsic | look_up(self.points, vgs, ids, vds, warnings, "elements", shift)
        if self.noise:
            sources = look_up(self.noise, vgs, ids, vds, warnings, "noise sources", shift)
            values |= {name: sources[name] for name in SOURCES if name in sources}
        return values

    def scaled(
        self, table: Mapping[str, Any], fingers: Any, unit_width: Any, change: Mapping[str, Any], temperature: Any
    ) -> dict[str, Any]:
        """Carry what `table` gave to another size, through a `FetModel.change`, and to a temperature in kelvin.

        Each argument may hold numbers, or the `Formula` of a netlist. A temperature of None leaves Ta as it is.
        """
        values = dict(table)
        if self.geometry:
            more = fingers / self.geometry.fingers
            longer = unit_width / self.geometry.unit_width
            for name in values.keys() & fet.UNITS.keys():
                rule = self.rules.get(name, ideal_rule(name))
                values[name] = values[name] * np.maximum(rule.fingers(more) * rule.unit_width(longer), 0.0)
            for name in values.keys() & {"ids", *WITH_WIDTH}:
                values[name] = values[name] * more * longer
        for name in values.keys() & change.keys():
            values[name] = values[name] * np.exp(change[name])
        if "vgs" in values:
            values["vgs"] = values["vgs"] + change["vth"]
        if "Ta" in values and temperature is not None:
            values["Ta"] = temperature
        return values


@dataclass(frozen=True)
class FetModel:
    """One family for each gate length, from the shortest. `band` is the frequencies that it was fitted over."""

    topology: fet.Topology
    band: tuple[float, float]
    families: tuple[Family, ...]
    provenance: Mapping[str, Any] = field(default_factory=dict)
    extraction: Mapping[str, Any] = field(default_factory=dict)
    """The JSON of the extraction that made it, with its uncertainties and warnings. `at` does not read it."""
    temperature: float | None = None
    """That of its tables, in kelvin. Read it as `measured_at`, since a file need not have it."""
    temperature_law: TemperatureLaw | None = None
    process: Process | None = None

    @property
    def has_noise(self) -> bool:
        return bool(self.families[0].noise)

    @property
    def measured_at(self) -> float:
        """The ambient at which its tables hold, in kelvin."""
        if self.temperature is not None:
            return self.temperature
        if self.has_noise:
            return self.families[0].noise[0].intrinsic["Ta"]
        source: Mapping[str, Any] = next(iter(self.provenance.get("sources", ())), {})
        return float(source.get("temperature") or AMBIENT)

    def lacks(self) -> list[str]:
        """Say, in a sentence for each, which of noise, temperature and process the model does not have."""
        found = []
        if not self.has_noise:
            found.append("this model has no noise: none was fitted")
        if not self.temperature_law:
            found.append(f"this model was measured at {self.measured_at:g} K alone, so its elements ignore temperature")
        if not self.process:
            found.append("this model is of one die, so it has no corners and no statistics")
        return found

    def at(
        self,
        *,
        vgs: float | None = None,
        vds: float | None = None,
        jd: float | None = None,
        geometry: Geometry | str | None = None,
        temperature: float | None = None,
        corner: str = "typical",
        z: Sequence[float] | None = None,
        ids: float | None = None,
    ) -> Circuit:
        """Return the circuit at `vds`, at `vgs` or the current density `jd` in A/m, and at a `temperature` in kelvin.

        The drain current `ids` may take the place of `jd`. What is not given is as for the first reference device, at
        the bias of its highest intrinsic fT, or the nearest to that at which noise was measured.

        A model with a `process` has the corners `typical`, `slow` and `fast`; `measured` is the die that its sizes were
        measured on. `z` moves away from the corner, by so many standard deviations of each of the process's modes.

        Example: `model.at(vgs=-1.5, vds=5, geometry="4x070", temperature=358).s_parameters([10e9, 20e9])`
        """
        if vgs is not None and (jd is not None or ids is not None):
            raise InputError("give the bias as Vgs or as a current density, and not as both")
        if jd is not None and ids is not None:
            raise InputError("give the bias as a current or as a current density, and not as both")
        geometry = self._whole_geometry(geometry)
        if vgs is None:
            jd, ids = self._by_current(jd, ids, geometry)
        warnings = self._beyond_its_temperatures(temperature)
        typical = float(corner != "measured")
        change = self.change(temperature, self._place(corner, z), typical)
        usual = self.families[0].usual
        if vgs is None:
            vgs = usual.vgs + self.change(typical=typical)["vth"]
        if vds is None:
            vds = usual.vds
        density = nan if jd is None else abs(jd) / exp(change["ids"])
        current = nan if ids is None else abs(ids) / exp(change["ids"])

        rows = []
        neighbours = self._neighbours(geometry, warnings)
        for family, _ in neighbours:
            table = family.table(vgs - change["vth"], density, vds, warnings, current, shift=change["vth"])
            size = (nan, nan)
            if geometry and family.geometry:
                size = (geometry.fingers, geometry.unit_width)
                warnings += _extrapolations(geometry, [family.geometry, *family.measured])
            rows.append(family.scaled(table, *size, change, temperature))
        shares = [share for _, share in neighbours]
        v = {}
        for name in rows[0]:
            v[name] = _blend([float(row[name]) for row in rows], shares, is_element=name in fet.UNITS)
        return Circuit(
            geometry,
            v["vgs"],
            v["vds"],
            v["ids"],
            extrinsic={name: v[name] for name in fet.EXTRINSIC},
            intrinsic={name: v[name] for name in fet.INTRINSIC},
            topology=self.topology,
            warnings=list(dict.fromkeys(warnings)),
            noise={name: v[name] for name in SOURCES if name in v},
            temperature=temperature or self.measured_at,
        )

    def monte_carlo(self, count: int, seed: int | None = None, **where: Any) -> list[Circuit]:
        """Draw so many dies of the process. `where` is as for `at`.

        Example: `np.std([die.intrinsic["gm"] for die in model.monte_carlo(200, seed=1, jd=100, vds=5)])`
        """
        draws = np.random.default_rng(seed).normal(size=(count, len(self._process().modes)))
        return [self.at(z=z, **where) for z in draws.tolist()]

    def change(self, temperature: Any = None, z: Sequence[Any] = (), typical: Any = 1.0) -> dict[str, Any]:
        """Return how a die at a temperature differs from the tables, as `fet_variation` describes a change.

        `z` has a weight for each mode of the process. `typical` is 1 for the lot's mean, and 0 for the measured die.
        Each may be a number, or the `Formula` of a netlist.
        """
        parts: list[tuple[Any, Mapping[str, Any]]] = []
        if temperature is not None:
            law = self.temperature_law or UNMEASURED
            parts.append((1.0, law.change(temperature, self.measured_at)))
        if self.process:
            parts.append((typical, self.process.typical))
            parts += zip(z, self.process.modes, strict=False)
        return weighted_sum(parts)

    def _by_current(
        self, jd: float | None, ids: float | None, geometry: Geometry | None
    ) -> tuple[float | None, float | None]:
        """Return the density if the size is known, and else the current. Without any Vgs, the usual one serves."""
        family = self.families[0]
        if jd is None and ids is None and not isfinite(family.usual.vgs) and family.knows_currents:
            ids = family.usual.ids
            geometry = family.geometry
        if ids is not None and geometry:
            return ids / geometry.width, None
        return jd, ids

    def _process(self) -> Process:
        if self.process is None:
            remedy = "give `labauto extract scaling` the dies of a wafer or a lot"
            raise InputError(f"this model is of one die, so it has no corners and no statistics; {remedy}")
        return self.process

    def _place(self, corner: str, z: Sequence[float] | None) -> list[float]:
        """Return the weight of each mode."""
        if corner in ("typical", "measured") and z is None:
            return []
        process = self._process()
        centre = (0.0,) * len(process.modes)
        corners = {"typical": centre, "measured": centre, **process.corners}
        if corner not in corners:
            raise InputError(f"this model has no corner '{corner}'; {suggest(corner, corners)}")
        if z is None:
            z = centre
        if len(z) != len(centre):
            raise InputError(f"z needs {len(centre)} numbers, one for each mode of the process, and has {len(z)}")
        return [a + b for a, b in zip(corners[corner], z, strict=True)]

    def _beyond_its_temperatures(self, temperature: float | None) -> list[str]:
        if temperature is None:
            return []
        if not 0 < temperature < inf:
            raise InputError(f"a temperature is in kelvin, and above zero; it cannot be {temperature:g}")
        if abs(temperature - self.measured_at) <= _SAME_TEMPERATURE:
            return []
        law = self.temperature_law
        if law is None:
            follows = ": only the noise of its resistors follows" * self.has_noise
            return [f"this model was measured at {self.measured_at:g} K alone, so its elements stay as there{follows}"]
        warnings = _extrapolated(temperature, law.measured, "elements")
        if self.has_noise and len(law.noise_measured) > 1:
            warnings = warnings or _extrapolated(temperature, law.noise_measured, "noise temperatures")
        elif self.has_noise:
            warnings.append("noise was measured at one temperature, so Td stays as there and Tg follows the ambient")
        return warnings

    def _whole_geometry(self, asked: Geometry | str | None) -> Geometry | None:
        """Fill in what was not asked for from the first reference device."""
        own = self.families[0].geometry
        if isinstance(asked, str):
            asked = read_geometry(asked)
        if asked is None:
            return own
        if own is None:
            raise InputError("this model does not know its own geometry; extract it from a folder named as 4x050 is")
        if asked.gate_length is not None:
            return asked
        if len(self.families) > 1:
            raise InputError(f"this model has several gate lengths; give one, as in {own}")
        return replace(asked, gate_length=own.gate_length)

    def _neighbours(self, geometry: Geometry | None, warnings: list[str]) -> list[tuple[Family, float]]:
        """Return the one or two families nearest in gate length, each with its share on a logarithmic scale."""
        if geometry is None or geometry.gate_length is None:
            return [(self.families[0], 1.0)]
        wanted = geometry.gate_length
        lengths = [family.gate_length or nan for family in self.families]
        for family, length in zip(self.families, lengths, strict=True):
            if isclose(length, wanted):
                return [(family, 1.0)]
        if len(lengths) == 1:
            raise InputError("this model was not measured at that gate length, nor at two to interpolate between")
        if not lengths[0] < wanted < lengths[-1]:
            span = f"{show(lengths[0], 'm')} to {show(lengths[-1], 'm')}"
            warnings.append(f"a gate of {show(wanted, 'm')} is outside what was measured ({span}), and is extrapolated")
        i = int(np.clip(np.searchsorted(lengths, wanted), 1, len(lengths) - 1))
        share = log(wanted / lengths[i - 1]) / log(lengths[i] / lengths[i - 1])
        return [(self.families[i - 1], 1 - share), (self.families[i], share)]


def _extrapolated(temperature: float, measured: Sequence[float], what: str) -> list[str]:
    low = min(measured)
    high = max(measured)
    if low - _SAME_TEMPERATURE <= temperature <= high + _SAME_TEMPERATURE:
        return []
    return [f"{temperature:g} K is outside what was measured ({low:g} K to {high:g} K), so the {what} are extrapolated"]


def _extrapolations(geometry: Geometry, measured: Sequence[Geometry]) -> list[str]:
    """Warn of a number of fingers, or a unit width, beyond those that were measured."""
    warnings = []
    for axis, text in (("fingers", "{:g} fingers".format), ("unit_width", lambda x: f"{show(x, 'm')} per finger")):
        known = [getattr(each, axis) for each in measured]
        wanted = getattr(geometry, axis)
        if not 0.999 * min(known) <= wanted <= 1.001 * max(known):
            span = " to ".join(dict.fromkeys([text(min(known)), text(max(known))]))
            warnings.append(f"{text(wanted)} is outside what was measured ({span}), so the rules are extrapolated")
    return warnings


def _blend(values: Sequence[float], shares: Sequence[float], is_element: bool) -> float:
    """Elements follow a power law in the gate length, unless one of them is zero."""
    if len(values) > 1 and is_element and min(values) > 0:
        return float(np.prod(np.power(values, shares)))
    mean = sum(value * share for value, share in zip(values, shares, strict=True))
    if is_element:
        return max(mean, 0.0)
    return mean
