"""How one device differs from the scalable model: by a shift of its threshold, and by a factor on each element.

Temperature and process are both found from such differences. The device is fitted inside the model's own pads and
inductances, which neither changes, and which would only add their scatter to the elements that do change.
"""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass, replace
from math import exp, inf, isfinite, log, nan

import numpy as np

from labauto.circuits import fet
from labauto.circuits.fet_model import Family, FetModel
from labauto.circuits.fet_table import Core, look_up
from labauto.circuits.fet_variation import Change, weighted_sum
from labauto.circuits.geometry import Geometry
from labauto.circuits.twoport import Real
from labauto.errors import ExtractionError
from labauto.extractions.noise.methods.result import NoiseModel
from labauto.extractions.small_signal.methods.choice import RICHER
from labauto.extractions.small_signal.methods.model import HotPoint, describe, explained
from labauto.extractions.small_signal.methods.plan import Method, make_plan
from labauto.extractions.small_signal.methods.refinement import refine
from labauto.extractions.small_signal.methods.usable import at_one_body_bias

from .family_fit import Alone
from .samples import Sample

_RESISTANCES = ("Rg", "Rd", "Rs")
_SHOW_THE_THRESHOLD = ("ids", "gm", "Cgs", "Cgd")
_OWN_TO_A_DEVICE = ("noise", "placement", "contact")
"""The causes of error that differ from one landing to the next. A calibration moves all the devices alike."""
_USUAL_MISS = 0.01
"""By what share an element may miss the model at one bias, whatever its uncertainty."""
_USUAL_FACTOR = 0.15
"""Where the biases cannot tell a shift from factors, factors are taken to be of about this size."""
_REACH_IN_VOLTS = 0.06
_REACH_IN_CURRENT = 0.25
"""How far beyond its ends a table is continued, to compare a device with it."""
_SURE_IN_VOLTS = 0.02
_NUDGE = 0.005
_ROUNDS = 3


@dataclass(frozen=True, eq=False)
class Observed:
    """A device's change from the model. It has only the entries that its data show."""

    sample: Sample
    alone: Alone
    change: Change
    errors: dict[str, Real]
    """For each entry, by how much each independent error of the measurement moves it."""
    noise: NoiseModel | None = None

    def uncertainty(self, name: str) -> float:
        return float(np.linalg.norm(self.errors[name]))


def observe(model: FetModel, sample: Sample, like: Sample, with_dummies: bool) -> Observed:
    """Fit a device, and compare it with the model. `like` is a device of the model, and may lend it dummies."""
    alone = _inside_the_shell(model, sample, like, with_dummies)
    family = family_of(model, sample.geometry)
    shift = _threshold_shift(family, sample.geometry, alone.model.points)
    pairs = _paired(family, sample.geometry, alone.model.points, shift)
    names = ["ids", *fet.INTRINSIC]
    if alone.plan.data.opened:
        names += _RESISTANCES

    change = {"vth": shift}
    errors = {}
    for name in names:
        own = np.array([_values(alone.model.points[i], alone.model.shell)[name] for i in pairs])
        modelled = np.array([values[name] for values in pairs.values()])
        if not (np.isfinite(own).all() and np.isfinite(modelled).all() and modelled.any()):
            continue
        # The ratio is fitted to all the biases. Each counts by its own accuracy, and less towards pinch-off.
        scatter = np.array([alone.scatter(alone.model.points[i].budget.get(name, {})) for i in pairs])
        weight = _strengths(pairs) ** 2 / (scatter**2 + (_USUAL_MISS * modelled) ** 2 + 1e-60)
        estimator = weight * modelled / (weight @ modelled**2)
        ratio = float(estimator @ own)
        if ratio > 0:
            change[name] = log(ratio)
            errors[name] = _errors(alone, name, dict(zip(pairs, estimator / ratio, strict=True)))
    errors["vth"] = np.zeros_like(next(iter(errors.values())))
    return Observed(sample, alone, change, errors)


def with_noise(model: FetModel, observed: Observed, noise: NoiseModel) -> Observed:
    """Add the factors on the noise temperatures that were fitted to the device."""
    geometry = observed.sample.geometry
    family = family_of(model, geometry)
    assert family.geometry is not None
    to_the_table = family.geometry.width / geometry.width / exp(observed.change.get("ids", 0.0))
    pairs = []
    for each in noise.measured:
        point = each.point
        table = continued(family.noise, point.vgs - observed.change["vth"], abs(point.ids) * to_the_table, point.vds)
        if table:
            pairs.append((each.temperatures, table))
    if not pairs:
        raise ExtractionError("its noise was measured at no bias at which the model has noise")

    change = dict(observed.change)
    of_noise = {}
    for column, name in enumerate(("Tg", "Td")):
        if name in pairs[0][0].fitted or name == "Td":
            change[name] = float(np.mean([log(own.sources[name] / table[name]) for own, table in pairs]))
            scatter = [own.changes.by_cause["scatter"][:, column] / own.sources[name] for own, _ in pairs]
            of_noise[name] = np.nan_to_num(np.mean(scatter, axis=0))
    errors = {name: np.pad(each, (0, len(of_noise["Td"]))) for name, each in observed.errors.items()}
    errors |= {name: np.pad(each, (len(observed.errors["vth"]), 0)) for name, each in of_noise.items()}
    return replace(observed, change=change, errors=errors, noise=noise)


def family_of(model: FetModel, geometry: Geometry) -> Family:
    for family in model.families:
        if family.gate_length == geometry.gate_length:
            return family
    raise ExtractionError("the model has no device of its gate length")


def continued(cores: Sequence[Core], vgs: float, ids: float, vds: float) -> dict[str, float] | None:
    """Look a bias up by its current, or else by Vgs. Return None if it is well outside the table.

    A little beyond its ends the table is continued by its mirror image, so that it keeps its slope. `beyond` says
    by how many volts.
    """
    if not (isfinite(ids) and all(isfinite(core.ids) for core in cores)):
        ids = nan
    found = look_up(cores, vgs, ids, vds, [])
    is_far = abs(found["vgs"] - vgs) > _REACH_IN_VOLTS
    if isfinite(ids):
        is_far = abs(abs(found["ids"]) - ids) > _REACH_IN_CURRENT * ids
    if len(cores) == 1 and abs(found["vgs"] - vgs) < _NUDGE:  # all are measured at one Vgs, whatever their current
        is_far = False
    if is_far or abs(found["vds"] - vds) > max(0.1, 0.05 * abs(vds)):
        return None
    is_inside = not abs(found["vgs"] - vgs) > 1e-6
    if isfinite(ids):
        is_inside = abs(abs(found["ids"]) - ids) <= 1e-3 * ids
    if is_inside:
        return found | {"beyond": 0.0}
    mirrored = look_up(cores, 2 * found["vgs"] - vgs, 2 * abs(found["ids"]) - ids, vds, [])
    beyond = abs(found["vgs"] - mirrored["vgs"])
    return {name: 2 * found[name] - mirrored[name] for name in found} | {"beyond": float(np.nan_to_num(beyond))}


def _inside_the_shell(model: FetModel, sample: Sample, like: Sample, with_dummies: bool) -> Alone:
    """Fit a device with the model's circuit. Its resistances are held too, unless cold points show them."""
    measurements = [m for m in sample.measurements if not m.structure]
    method: Method = "auto"
    if with_dummies:
        method = "dummy"
        dummies = {m.structure: m for m in (*like.measurements, *sample.measurements) if m.structure and m.trace}
        measurements += dummies.values()
    topology = model.topology
    richer = tuple(kind for kind in RICHER if RICHER[kind].keys() & topology.extras.keys())
    options = replace(sample.options, method=method, pads=topology.pads, richer=richer, vth=None)
    circuit = model.at(geometry=sample.geometry)
    with explained():
        measurements = at_one_body_bias(measurements, "points", [])
        plan = make_plan(measurements, options)
        held = {name: topology.extras.get(name, idle) for kind in richer for name, idle in RICHER[kind].items()}
        for name, value in circuit.extrinsic.items():
            if name not in _RESISTANCES or not plan.data.opened:
                held[name] = value + (plan.in_dummies[name].value if name in plan.in_dummies else 0.0)
        bounds = {name: (value, value) for name, value in held.items()}
        for name in ("Rj", "Rsub"):  # they are in every device's circuit, or in none
            is_in = any(core.intrinsic[name] for core in family_of(model, sample.geometry).points)
            bounds[name] = (0.0, inf if is_in else 0.0)
        plan = replace(plan, options=replace(options, bounds={**bounds, **options.bounds}))
        refined = refine(plan)
        return Alone(plan, refined, replace(describe(plan, refined, measurements), geometry=sample.geometry))


def _threshold_shift(family: Family, geometry: Geometry, points: Sequence[HotPoint]) -> float:
    """Find the shift along Vgs after which current, gm and capacitances differ from the model by constant factors."""
    assert family.geometry is not None
    if not np.isfinite([point.vgs for point in points] + [core.vgs for core in family.points]).all():
        if len(family.points) > 1:
            raise ExtractionError("it cannot be compared with the model, since Vgs is not known")
        return 0.0
    at_equal_current = []
    for point in points:
        ids = abs(point.ids) * family.geometry.width / geometry.width
        found = continued(family.points, point.vgs, ids, point.vds)
        if found:
            at_equal_current.append((point.intrinsic["gm"], point.vgs - found["vgs"]))
    strong = sorted(at_equal_current)[len(at_equal_current) // 2 :]
    shift = float(np.median([difference for _, difference in strong] or [0.0]))

    for _ in range(_ROUNDS):  # Gauss–Newton
        pairs = _paired(family, geometry, points, shift)
        nudged = _paired(family, geometry, points, shift + _NUDGE)
        pairs = {i: values for i, values in pairs.items() if i in nudged}
        along = 0.0
        length = 1e-9
        for name in _SHOW_THE_THRESHOLD:
            table = np.array([(_values(points[i], {})[name], pairs[i][name], nudged[i][name]) for i in pairs])
            if not (len(table) and np.all(table > 0, axis=1).any()):
                continue
            weight = (_strengths(pairs) / _USUAL_MISS) ** 2 * np.all(table > 0, axis=1)
            own, modelled, moved = np.log(np.where(table > 0, table, 1.0)).T
            miss = own - modelled
            slope = (moved - modelled) / _NUDGE
            total = weight.sum() + _USUAL_FACTOR**-2  # the factor takes up what all the biases have in common
            along += weight @ (slope * miss) - (weight @ slope) * (weight @ miss) / total
            length += weight @ slope**2 - (weight @ slope) ** 2 / total
        shift += float(np.clip(along / length, -0.2, 0.2))
    return shift


def _paired(
    family: Family, geometry: Geometry, points: Sequence[HotPoint], shift: float
) -> dict[int, dict[str, float]]:
    """For each of a device's biases that the model has too, return the model's values at that size."""
    pairs = {}
    for i, point in enumerate(points):
        found = continued(family.points, point.vgs - shift, nan, point.vds)
        if found:
            table = family.extrinsic | found | {"ids": abs(found["ids"])}
            pairs[i] = family.scaled(table, geometry.fingers, geometry.unit_width, weighted_sum([]), None)
    if not any(values["gm"] > 0 for values in pairs.values()):
        raise ExtractionError("it shares no bias with the model; measure all at the same Vds and current densities")
    return pairs


def _strengths(pairs: Mapping[int, Mapping[str, float]]) -> Real:
    """Return 1 where gm is over half of its peak, and less towards pinch-off and beyond the model's table."""
    beyond = np.array([values["beyond"] for values in pairs.values()]) / _SURE_IN_VOLTS
    gm = np.array([values["gm"] for values in pairs.values()])
    return np.asarray(np.clip(2 * gm / gm.max(), 0.0, 1.0) ** 2 / (1 + beyond**2))


def _values(point: HotPoint, shell: Mapping[str, float]) -> dict[str, float]:
    return {**shell, **point.intrinsic, "ids": abs(point.ids)}


def _errors(alone: Alone, name: str, estimator: Mapping[int, float]) -> Real:
    """Return how each of a device's own errors moves Σ estimator·element over its biases. Currents count as exact."""
    shifts = alone.model.shifts
    pick = np.array([float(each == name) for each in shifts.names])
    common = np.concatenate([each for cause, each in shifts.common.items() if cause in _OWN_TO_A_DEVICE], axis=1)
    at_all_biases = np.sum([share * common[i] @ pick for i, share in estimator.items()], axis=0)
    at_one_bias = [share * shifts.own["noise"][i] @ pick for i, share in estimator.items()]
    return np.asarray(alone.roughness * np.concatenate([at_all_biases, *at_one_bias]))
