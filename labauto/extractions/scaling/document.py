"""A scalable model as JSON: the prediction first, and then what it rests on."""

from collections.abc import Sequence
from dataclasses import asdict, replace
from math import nan
from typing import Any

import numpy as np

from labauto.circuits import fet
from labauto.circuits.fet_model import Circuit, FetModel
from labauto.extractions.noise.document import brief
from labauto.extractions.noise.methods.parameters import rows_of
from labauto.extractions.small_signal.methods.spread import total

from .methods.changes import Observed
from .methods.model import Member, at_the_bias_of
from .methods.noise import NoiseCheck
from .methods.process import Lot, at_one_current
from .methods.whole import AtTemperature, WholeModel

Entry = dict[str, Any]

_OF_A_CIRCUIT = ("vgs", "vds", "ids", "extrinsic", "intrinsic")
_FREQUENCIES = 5
_STEP = 0.1
"""In standard deviations: the step along a mode from which the spread of a figure is found."""


def document(model: WholeModel, predicted: Circuit, frequency: Sequence[float] | None = None) -> Entry:
    """Each device has its own elements at a bias like that of the prediction. What was not measured is null."""
    families = []
    for family, fitted in zip(model.fet.families, model.rules, strict=True):
        rules = {name: asdict(rule) for name, rule in family.rules.items()}
        uncertainty = {name: chosen.coefficient_uncertainties() for name, chosen in fitted.items()}
        families.append({"reference": str(family.geometry), "rules": rules, "uncertainty": uncertainty})
    return {
        **prediction(model, predicted, frequency),
        "pads": predicted.topology.pads,
        "extras": predicted.topology.extras,
        "warnings": model.warnings + predicted.warnings,
        "lacks": model.fet.lacks(),
        "simulated": model.fet.provenance.get("simulated", False),
        "die": model.die,
        "gate_length": model.gate_length,
        "families": families,
        "devices": [_device(model, member, predicted) for member in model.members],
        "noise_from": [str(sample) for sample in model.noise_fits],
        "temperature_law": _temperature_law(model),
        "process": model.lot and _process(model, model.lot, _frequencies(model, frequency)),
    }


def prediction(model: WholeModel, circuit: Circuit, frequency: Sequence[float] | None) -> Entry:
    """One circuit of the model, with the uncertainties of its elements, and its noise parameters."""
    budget = model.budget(circuit)
    noise = None
    if circuit.noise:
        where = np.array(_frequencies(model, frequency))
        device = circuit.noisy(where)
        noise = circuit.noise | {"parameters": [brief(row) for row in rows_of(where, device.parameters, device.s)]}
    return {
        "geometry": str(circuit.geometry),
        "temperature": circuit.temperature,
        **{name: getattr(circuit, name) for name in _OF_A_CIRCUIT},
        "uncertainty": {name: total(parts) for name, parts in budget.items()},
        "budget": budget,
        "noise": noise,
    }


def _frequencies(model: WholeModel, given: Sequence[float] | None) -> list[float]:
    """By default, a few round ones across those of the noise figures."""
    if given or not model.noise_checks:
        return list(given or ())
    known = np.concatenate([check.figures.frequency for check in model.noise_checks])
    return sorted({float(f"{f:.2g}") for f in np.linspace(known.min(), known.max(), _FREQUENCIES)})


def _device(model: WholeModel, member: Member, like: Circuit) -> Entry:
    """Widths are compared at one current density, and gate lengths at one Vgs."""
    geometry = member.geometry
    ids = nan
    if like.geometry and like.geometry.gate_length == geometry.gate_length:
        ids = like.ids * geometry.width / like.geometry.width
    own = at_the_bias_of(replace(member.model, geometry=geometry).fet, geometry, like.vgs, like.vds, ids)
    checks = [c for c in model.noise_checks if (c.sample.die, c.sample.geometry) == (model.die, geometry)]
    return {
        "geometry": str(geometry),
        "name": model.names[geometry],
        **asdict(geometry),
        "method": member.model.method,
        "left_out": member.left_out,
        "error": member.error,
        **{name: getattr(own, name) for name in _OF_A_CIRCUIT},
        "uncertainty": member.model.uncertainty,
        "noise": [_noise_figures(check) for check in checks],
    }


def _noise_figures(check: NoiseCheck) -> Entry:
    own = check.figures
    figures = []
    for frequency, nf_db, gamma, model_db in zip(
        own.frequency.tolist(), own.nf_db.tolist(), own.gamma_source.tolist(), check.modelled_db.tolist(), strict=True
    ):
        source = [gamma.real, gamma.imag]
        figures.append({"frequency": frequency, "nf_db": nf_db, "gamma_source": source, "model_db": model_db})
    return {
        **{name: getattr(check.point, name) for name in ("vgs", "vds", "ids")},
        "temperature": check.sample.temperature,
        "error_db": check.error_db,
        "figures": figures,
    }


def _temperature_law(model: WholeModel) -> Entry | None:
    law = model.fet.temperature_law
    if law is None:
        return None
    return {
        "reference": model.fet.measured_at,
        **asdict(law),
        "uncertainty": dict(model.slope_uncertainty),
        "devices": [_at_temperature(each) for each in model.temperatures],
    }


def _at_temperature(device: AtTemperature) -> Entry:
    sample = device.observed.sample
    return {
        "die": sample.die,
        "geometry": str(sample.geometry),
        "temperature": sample.temperature,
        "left_out": device.left_out,
        "error": device.error,
        "change": device.observed.change,
    }


def _process(model: WholeModel, lot: Lot, frequency: Sequence[float]) -> Entry:
    """The figures of the corners and of each die, all at the current density of the typical die's usual bias."""
    process = lot.process
    typical = model.fet.at(geometry=process.geometry)
    middle = frequency[len(frequency) // 2] if frequency else nan

    def figures(of: FetModel, **where: Any) -> dict[str, float]:
        return _figures(at_one_current(of, typical, **where), middle)

    def of_a_die(die: Observed) -> Entry:
        own = figures(replace(model.fet, process=replace(process, typical=die.change)))
        return {"die": die.sample.die, "outlier": die in lot.outliers, **own, "change": die.change}

    corners = {corner: figures(model.fet, corner=corner) for corner in ("slow", "typical", "fast")}
    squares = dict.fromkeys(corners["typical"], 0.0)
    for step in _STEP * np.eye(len(process.modes)):
        above = figures(model.fet, z=step.tolist())
        below = figures(model.fet, z=(-step).tolist())
        for name in squares:
            squares[name] += ((above[name] - below[name]) / (2 * _STEP)) ** 2
    entries = {}
    for name, observed in lot.observed.items():
        entries[name] = {"observed": observed, "scatter": lot.scatter[name], "process": process.deviation(name)}
    return {
        "geometry": str(process.geometry),
        "count": process.dies,
        "nearest_die": process.nearest_die,
        "vds": typical.vds,
        "ids": typical.ids,
        "frequency": middle,
        "corners": corners,
        "deviation": {name: float(np.sqrt(square)) for name, square in squares.items()},
        "entries": entries,
        "dies": [of_a_die(die) for die in (*lot.dies, *lot.outliers)],
    }


def _figures(circuit: Circuit, frequency: float) -> dict[str, float]:
    found = {"vgs": circuit.vgs, **{name: circuit.intrinsic[name] for name in ("gm", "Cgs", "Cgd", "Gds")}}
    found["ft_intrinsic"] = fet.intrinsic_ft(circuit.intrinsic)
    if circuit.noise:
        found["Td"] = circuit.noise["Td"]
        found["nfmin_db"] = float(circuit.noisy(frequency).parameters.nfmin_db[0])
    return found
