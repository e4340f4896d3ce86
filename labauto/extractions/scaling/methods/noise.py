"""The noise of a scalable model, from whichever of its devices have noise figures.

Tg and Td belong to the channel and not to the layout, so they hold for any size at the same current density and Vds.
They are fitted inside the scalable model's own circuit, which therefore gives back the figures that were measured.
"""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass, replace
from math import isfinite, log, nan

import numpy as np

from labauto.circuits import noise
from labauto.circuits.decibels import to_db
from labauto.circuits.fet_model import Family, FetModel
from labauto.circuits.fet_table import Core, look_up
from labauto.circuits.noise_fet import WITH_WIDTH
from labauto.circuits.twoport import Real
from labauto.extractions.noise.methods.figure import NoiseFigure
from labauto.extractions.noise.methods.joint import AtTheTips
from labauto.extractions.noise.methods.model import ABOVE_THE_BAND, noise_model
from labauto.extractions.noise.methods.result import NoiseAtBias, NoiseModel
from labauto.extractions.noise.methods.temperatures import GateTemperature
from labauto.extractions.small_signal.methods.model import SmallSignalModel
from labauto.readings import Point
from labauto.units import show

from .changes import continued
from .model import at_the_bias_of
from .samples import Sample

_SAME_CURRENT = 0.05
_SAME_VOLTAGE = 0.02
_WELL_DETERMINED = 0.02
"""If the scatter of the figures leaves Tg this sure, each die and temperature gets a Tg of its own."""


@dataclass(frozen=True)
class NoiseCheck:
    """The noise figures of one device at one bias, beside those of the finished model."""

    sample: Sample
    point: Point
    figures: NoiseFigure
    modelled_db: Real

    @property
    def error_db(self) -> float:
        return float(np.sqrt(np.mean((self.modelled_db - self.figures.nf_db) ** 2)))


def fit_noise(sample: Sample, circuit: SmallSignalModel, gate: GateTemperature | None = None) -> NoiseModel:
    """Fit Tg and Td of one device inside a circuit. `gate` takes the place of what the user said of Tg."""
    data = sample.noise
    assert data is not None
    # One frequency is enough for the noise parameters, since the scalable model gives its own.
    options = replace(data.options, gate=gate or data.options.gate, frequencies=circuit.bands["fit"][1:])
    fit = noise_model(replace(circuit, geometry=sample.geometry), data.sweeps, data.dummies, data.slow, options)
    # Whoever evaluates the model above its band is told so then.
    return replace(fit, warnings=[warning for warning in fit.warnings if warning != ABOVE_THE_BAND])


def as_modelled(model: FetModel, sample: Sample, own: SmallSignalModel) -> SmallSignalModel:
    """Put the scalable model's elements in the place of a device's own, at each bias that it has."""
    points = []
    for point in own.points:
        circuit = at_the_bias_of(model, sample.geometry, point.vgs, point.vds, point.ids)
        points.append(point if circuit.warnings else replace(point, intrinsic=circuit.intrinsic))
    shell = model.at(geometry=sample.geometry).extrinsic
    extrinsic = {name: value + own.dummies.get(name, 0.0) for name, value in shell.items()}
    return replace(own, extrinsic=extrinsic, extras=dict(model.topology.extras), topology=model.topology, points=points)


def with_noise_tables(model: FetModel, fits: Mapping[Sample, NoiseModel], warnings: list[str]) -> FetModel:
    """Give each gate length a table of noise sources over bias: from its own devices, or else from the nearest."""
    families = []
    for family in model.families:
        distances = {
            sample: abs(log((sample.geometry.gate_length or 1) / (family.gate_length or 1))) for sample in fits
        }
        nearest = [sample for sample in fits if distances[sample] == min(distances.values())]
        if family.gate_length and distances[nearest[0]]:
            warnings.append(
                f"no noise was measured at a gate of {show(family.gate_length, 'm')}, "
                f"so it gets the Tg and Td of {nearest[0].geometry}, which may not suit it"
            )
        tables = []
        for sample in nearest:
            cooler = 1.0 if sample.is_at(model.measured_at) else model.measured_at / sample.temperature
            tables.append([_on_the_reference(family, sample, each, cooler) for each in fits[sample].measured])
        families.append(replace(family, noise=_pooled(tables)))
    return replace(model, families=tuple(families))


def gate_for(model: FetModel, fits: Mapping[Sample, NoiseModel], sample: Sample) -> GateTemperature:
    """Say how to treat Tg in a device that is compared with the model: mostly as the model's, in step with T."""
    assert sample.noise is not None
    found = [each.temperatures for fit in fits.values() for each in fit.measured]
    scatter = [each.budget.get("Tg", {}).get("scatter", np.inf) / each.sources["Tg"] for each in found]
    if sample.noise.options.gate == "fit" or np.median(scatter) < _WELL_DETERMINED:
        return "fit"
    usual = np.median([core.intrinsic["Tg"] for core in model.families[0].noise])
    return float(usual * sample.temperature / model.measured_at)


def checks(model: FetModel, sample: Sample, fit: NoiseModel) -> list[NoiseCheck]:
    """Lay the model of the measured die over a device's noise figures, at the same current density."""
    assert sample.noise is not None and fit.circuit is not None
    response = AtTheTips(model.topology, sample.noise.dummies, fit.circuit.dummies)
    found = []
    for each in fit.measured:
        assert each.figures is not None
        point = each.point
        circuit = at_the_bias_of(model, sample.geometry, point.vgs, point.vds, point.ids, each.sources["Ta"])
        device = response(each.figures.frequency, circuit.extrinsic | circuit.intrinsic, circuit.noise)
        modelled_db = to_db(noise.noise_factor(device.correlation, each.figures.gamma_source))
        found.append(NoiseCheck(sample, point, each.figures, modelled_db))
    return found


def _on_the_reference(family: Family, sample: Sample, measured: NoiseAtBias, cooler: float) -> Core:
    """Carry one bias to the family's reference device, at the same current density."""
    assert family.geometry is not None
    wider = family.geometry.width / sample.geometry.width
    point = measured.point
    sources = dict(measured.sources)
    for name in sources.keys() & WITH_WIDTH:
        sources[name] *= wider
    for name in ("Ta", "Tg"):
        sources[name] *= cooler
    vgs = point.vgs
    ids = point.ids * wider
    alike = continued(family.points, vgs, abs(ids), point.vds)
    if alike and isfinite(ids):
        vgs = alike["vgs"]
    elif alike:
        ids = alike["ids"]
    return Core(vgs, point.vds, ids, point.nominal[1], sources)


def _pooled(tables: Sequence[list[Core]]) -> tuple[Core, ...]:
    """Join the tables of several devices, with the mean where they share a bias.

    Sources that only one has, such as flicker noise, are taken from that one for all.
    """
    richest = max(tables, key=lambda cores: (len(cores[0].intrinsic), len(cores)))
    groups = [[core] for core in richest]
    for core in (core for cores in tables if cores is not richest for core in cores):
        others = look_up(richest, core.vgs, nan, core.vds, [])
        whole = replace(core, intrinsic={name: core.intrinsic.get(name, others[name]) for name in richest[0].intrinsic})
        group = next((group for group in groups if _is_same_bias(group[0], core)), None)
        if group:
            group.append(whole)
        else:
            groups.append([whole])
    pooled = []
    for group in groups:
        vgs, vds, ids = np.mean([(core.vgs, core.vds, core.ids) for core in group], axis=0).tolist()
        sources = {name: float(np.mean([core.intrinsic[name] for core in group])) for name in group[0].intrinsic}
        pooled.append(Core(vgs, vds, ids, group[0].vds_set, sources))
    return tuple(pooled)


def _is_same_bias(a: Core, b: Core) -> bool:
    if abs(a.vds_set - b.vds_set) > _SAME_VOLTAGE:
        return False
    return abs(a.ids - b.ids) <= _SAME_CURRENT * abs(a.ids) or not abs(a.vgs - b.vgs) > _SAME_VOLTAGE
