"""One scalable, bias-dependent model from a family of devices.

Each device is modelled by itself first. For each gate length, the extrinsic elements then get rules and are fitted
jointly, and the intrinsic ones get rules from their ratios to a reference device at equal current density.
"""

from collections import Counter
from collections.abc import Collection, Mapping, Sequence
from dataclasses import dataclass, replace
from functools import partial
from math import isfinite, log, nan, pi
from typing import Any

import numpy as np

from labauto.circuits import fet
from labauto.circuits.fet_model import Circuit, Core, Family, FetModel
from labauto.circuits.geometry import Geometry
from labauto.errors import ExtractionError
from labauto.extractions.small_signal.methods.choice import RICHER
from labauto.extractions.small_signal.methods.fitting import model_error
from labauto.extractions.small_signal.methods.model import SmallSignalModel, describe, explained
from labauto.extractions.small_signal.methods.plan import Options, Richer, make_plan
from labauto.extractions.small_signal.methods.refinement import AddEvidence, refine, without_idle_extras
from labauto.extractions.small_signal.methods.spread import Budget
from labauto.extractions.small_signal.methods.start import topology_of
from labauto.extractions.small_signal.methods.usable import at_one_body_bias
from labauto.fitting.bands import slope
from labauto.readings import Measurement

from .family_fit import Alone, cores_inside, fit_family
from .rules import Chosen, choose_rule

POOR_ERROR = 0.05
_AVERAGED_OUT = ("noise", "placement", "contact")
"""These causes differ from device to device, so the rule's own uncertainty holds them."""


@dataclass(frozen=True)
class Member:
    """A device of the family, with its own model. `error` is the median of the scalable model's over its biases."""

    geometry: Geometry
    model: SmallSignalModel
    error: float
    left_out: bool


@dataclass(frozen=True)
class ScalingModel:
    fet: FetModel
    members: list[Member]
    gate_length: dict[str, Any] | None
    """With two or more lengths: n of fT ∝ 1/Lⁿ as `exponent`, `vsat`, and each length's peak intrinsic fT."""
    warnings: list[str]
    rules: list[dict[str, Chosen]]
    """For each of the model's families, the rules that were fitted to it, with their uncertainties."""

    def budget(self, circuit: Circuit) -> dict[str, Budget]:
        """Return the parts of the standard uncertainty of each element of `self.fet.at(...)`.

        `rule` comes from the scatter of the devices about the rule, and grows where that is extrapolated. The other
        parts are those that all the devices share, as the most similar device has them at the nearest bias.
        """
        geometry = circuit.geometry
        assert geometry is not None
        like = min((m for m in self.members if not m.left_out), key=lambda m: _distance(m.geometry, geometry))
        point = min(like.model.points, key=lambda p: np.nan_to_num(np.hypot(p.vgs - circuit.vgs, p.vds - circuit.vds)))
        measured = like.model.shell | point.intrinsic
        shared = like.model.budget | point.budget
        i = [family.gate_length for family in self.fet.families].index(like.geometry.gate_length)
        reference = self.fet.families[i].geometry
        assert reference is not None

        found = {}
        for name, value in (circuit.extrinsic | circuit.intrinsic).items():
            ratio = 1.0
            if measured[name] > 0:
                ratio = value / measured[name]
            if name in self.rules[i]:
                found[name] = {c: ratio * part for c, part in shared[name].items() if c not in _AVERAGED_OUT}
                found[name]["rule"] = value * self.rules[i][name].relative_uncertainty(geometry, reference)
            else:  # a lone device of its gate length
                found[name] = {cause: ratio * part for cause, part in shared[name].items()}
        return found


def scaling(
    devices: Mapping[Geometry, Sequence[Measurement]],
    options: Options,
    leave_out: Collection[Geometry] = (),
    hold_resistances: bool = False,
    evidence: Mapping[Geometry, AddEvidence | None] | None = None,
) -> ScalingModel:
    """Model a family. The devices in `leave_out` take no part in the model, and so show how well it predicts.

    A device's `evidence`, such as its noise figures, joins its own fit.
    """
    alone = _each_alone(devices, options, evidence or {})
    used = {geometry: each for geometry, each in alone.items() if geometry not in leave_out}
    extras = _mean_extras(list(used.values()))

    families = []
    rules = []
    for length in sorted({geometry.gate_length for geometry in used}, key=lambda length: length or 0):
        members = {geometry: each for geometry, each in used.items() if geometry.gate_length == length}
        with explained():
            family, its_rules = _family(members, extras, hold_resistances)
        families.append(family)
        rules.append(its_rules)
    richest = max(families, key=lambda family: len(family.measured))
    families = [_with_rules_of(richest, family) for family in families]

    bands = np.array([each.plan.bands["fit"] for each in used.values()])
    band = (float(bands[:, 0].min()), float(bands[:, 1].max()))
    topology = without_idle_extras(replace(next(iter(used.values())).model.topology, extras=extras))
    scalable = FetModel(topology, band, tuple(families))
    every = [Member(g, one.model, median_error(scalable, g, one), g in leave_out) for g, one in alone.items()]
    return ScalingModel(scalable, every, _against_length(families), _warnings(every), rules)


def at_the_bias_of(
    model: FetModel, geometry: Geometry, vgs: float, vds: float, ids: float, temperature: float | None = None
) -> Circuit:
    """Evaluate the measured die at equal current density, which takes out the spread of the threshold; else at Vgs."""
    at = partial(model.at, geometry=geometry, vds=vds, temperature=temperature, corner="measured")
    if isfinite(ids) and all(isfinite(core.ids) for family in model.families for core in family.points):
        circuit = at(jd=ids / geometry.width)
        if abs(circuit.ids - ids) <= 0.05 * abs(ids):
            return circuit
    return at(vgs=vgs)


def _each_alone(
    devices: Mapping[Geometry, Sequence[Measurement]], options: Options, evidence: Mapping[Geometry, AddEvidence | None]
) -> dict[Geometry, Alone]:
    """Model each device by itself, with the shell that most of them have."""

    def one(geometry: Geometry, options: Options) -> Alone:
        try:
            with explained():
                left_out: list[str] = []
                measurements = at_one_body_bias(devices[geometry], "points", left_out)
                plan = make_plan(measurements, options)
                plan.data.warnings.extend(left_out)
                refined = refine(plan, evidence.get(geometry))
                return Alone(plan, refined, describe(plan, refined, measurements))
        except ExtractionError as error:
            raise ExtractionError(f"{geometry}: {error}") from error

    alone = {geometry: one(geometry, options) for geometry in devices}
    bare = [str(geometry) for geometry, each in alone.items() if each.model.dummies]
    if 0 < len(bare) < len(alone):
        raise ExtractionError(f"only {', '.join(bare)} can have dummies removed; choose one --method for all")
    [((pads, richer), _)] = Counter(map(_shell_of, alone.values())).most_common(1)
    for geometry, each in alone.items():
        if _shell_of(each) != (pads, richer):
            alone[geometry] = one(geometry, replace(options, pads=pads, richer=richer))
    return alone


def _shell_of(alone: Alone) -> tuple[fet.Placement, tuple[Richer, ...]]:
    topology = topology_of(alone.refined.fit.problem)
    return topology.pads, tuple(kind for kind in RICHER if RICHER[kind].keys() <= topology.extras.keys())


def _mean_extras(devices: Sequence[Alone]) -> dict[str, float]:
    """The pads and the lines of a family are of one layout."""
    extras = [topology_of(alone.refined.fit.problem).extras for alone in devices]
    return {name: float(np.mean([each[name] for each in extras])) for name in extras[0]}


def _family(
    members: Mapping[Geometry, Alone], extras: Mapping[str, float], hold_resistances: bool
) -> tuple[Family, dict[str, Chosen]]:
    """Model the devices of one gate length. The reference is the one with the most biases, and of middle width."""
    geometries = sorted(members, key=lambda geometry: geometry.width)
    middle = geometries[(len(geometries) - 1) // 2]
    reference = max(geometries, key=lambda g: (len(members[g].model.points), -abs(log(g.width / middle.width))))
    if len(geometries) == 1:
        return replace(members[reference].model.fet.families[0], geometry=reference), {}

    shell = {}
    for name in fet.EXTRINSIC:
        values = np.array([alone.model.shell[name] for alone in members.values()])
        scatter = np.array([alone.scatter(alone.model.budget[name]) for alone in members.values()])
        shell[name] = choose_rule(name, list(members), reference, values, scatter)
    shell = fit_family(members, reference, shell, held=("Rg", "Rd", "Rs") * hold_resistances)
    cores = {}
    for geometry, alone in members.items():
        its_shell = {name: max(chosen.values([geometry], reference)[0], 0.0) for name, chosen in shell.items()}
        cores[geometry] = cores_inside(alone, {**its_shell, **extras})

    extrinsic = {name: chosen.scale for name, chosen in shell.items()}
    table = FetModel(fet.PLAIN, (0, 0), (Family(reference, extrinsic, cores[reference]),))
    ratios = [_ratios(table, reference, geometry, cores[geometry], members[geometry]) for geometry in geometries]
    core = {}
    for name in fet.INTRINSIC:
        values, scatter = np.transpose([each[name] for each in ratios])
        core[name] = choose_rule(name, geometries, reference, values, scatter)
    points = []
    for point in cores[reference]:
        points.append(replace(point, intrinsic={name: v * core[name].scale for name, v in point.intrinsic.items()}))
    rules = {name: chosen.rule for name, chosen in (shell | core).items()}
    return Family(reference, extrinsic, tuple(points), rules, tuple(geometries)), shell | core


def _with_rules_of(richest: Family, family: Family) -> Family:
    """A gate length with one device borrows another's rules, if it has that one's reference size; else it is ideal."""
    if family.rules or family.geometry is None:
        return family
    if richest.geometry == replace(family.geometry, gate_length=richest.gate_length):
        return replace(family, rules=richest.rules, measured=richest.measured)
    return family


def _ratios(
    table: FetModel, reference: Geometry, geometry: Geometry, cores: Sequence[Core], alone: Alone
) -> dict[str, tuple[float, float]]:
    """Return each element's ratio to the reference device's, over the biases that they share, and its uncertainty."""
    narrower = reference.width / geometry.width
    alike = [at_the_bias_of(table, reference, core.vgs, core.vds, core.ids * narrower) for core in cores]
    shared = [i for i, circuit in enumerate(alike) if not circuit.warnings]
    if not shared:
        raise ExtractionError(
            f"{geometry} shares no bias with {reference}: measure both at the same Vds, and the same current density"
        )
    ratios = {}
    for name in fet.INTRINSIC:
        own = np.array([cores[i].intrinsic[name] for i in shared])
        other = np.array([alike[i].intrinsic[name] for i in shared])
        scatter = np.array([alone.scatter(alone.model.points[i].budget[name]) for i in shared])
        weight = 1 / (scatter**2 + (2e-3 * np.maximum(own, other)) ** 2 + 1e-60)
        norm = weight @ other**2
        if norm > 0:
            ratios[name] = (weight @ (own * other) / norm, np.sqrt(len(shared) / norm))
        else:
            ratios[name] = (1.0, 1e6)  # the reference has none of it
    return ratios


def median_error(scalable: FetModel, geometry: Geometry, alone: Alone, temperature: float | None = None) -> float:
    """Return the model's error in a device's S-parameters, as the median over its biases."""
    if len(scalable.families) == 1 and geometry.gate_length != scalable.families[0].gate_length:
        return nan
    errors = []
    for swept in alone.plan.data.hot:
        point = swept.point
        circuit = at_the_bias_of(scalable, geometry, point.vgs, point.vds, point.ids, temperature)
        errors.append(model_error(circuit.s_parameters(swept.trace.frequency), swept.trace.s))
    return float(np.median(errors))


def _warnings(members: Sequence[Member]) -> list[str]:
    """Put the model's own misses first, and name together the devices that were warned of alike."""
    found = [f"the scalable model misses {m.geometry} by {m.error:.1%}" for m in members if m.error > POOR_ERROR]
    devices: dict[str, list[str]] = {}
    for member in members:
        if not member.left_out:
            for warning in member.model.warnings:
                devices.setdefault(warning, []).append(str(member.geometry))
    return found + [f"{', '.join(names)}: {warning}" for warning, names in devices.items()]


def _distance(a: Geometry, b: Geometry) -> tuple[float, float]:
    """First in gate length, and then in size."""
    in_length = abs(log((a.gate_length or 1) / (b.gate_length or 1)))
    return in_length, abs(log(a.fingers / b.fingers)) + abs(log(a.unit_width / b.unit_width))


def _against_length(families: Sequence[Family]) -> dict[str, Any] | None:
    """Fit fT ∝ 1/Lⁿ, after Crupi et al., Electronics 6, 62 (2017). n is 2 for a long channel, and 1 at saturation."""
    if len(families) < 2:
        return None
    lengths = np.array([family.gate_length for family in families], dtype=float)
    ft = np.array([fet.intrinsic_ft(family.fastest.intrinsic) for family in families])
    rows = []
    for length, its_ft in zip(lengths.tolist(), ft.tolist(), strict=True):
        rows.append({"gate_length": length, "ft": its_ft, "velocity": 2 * pi * length * its_ft})
    return {"exponent": -slope(np.log(lengths), np.log(ft)), "vsat": rows[0]["velocity"], "lengths": rows}
