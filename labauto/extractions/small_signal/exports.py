"""A linear model as a subcircuit at one bias, and as S-parameters with noise parameters."""

import re
from collections.abc import Mapping, Sequence
from itertools import product
from math import inf, isfinite
from pathlib import Path
from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from labauto.circuits.fet_model import Circuit, FetModel, bias_in_words
from labauto.circuits.twoport import Real
from labauto.errors import InputError
from labauto.formats.measurements.mdif_writer import write_mdif
from labauto.formats.measurements.touchstone import write_touchstone
from labauto.formats.models.linear_schematic import LinearSchematic
from labauto.formats.models.spice import write_subcircuit
from labauto.readings import Measurement, Point, Series, Trace
from labauto.units import show

NO_NOISE = "this model has no noise: none was fitted, so believe no noise figure that a simulator gets from it"
NO_LINEAR_NOISE = f"{NO_NOISE}. If you have noise figures, use `labauto extract noise` or `labauto extract scaling`"
_FREQUENCIES = 201
_ASSIGNMENT = re.compile(r"\s*=\s*")
_BIAS_VARIABLES = {"vgs": "Vgs", "ids": "Ids", "jd": "JD"}


def as_subcircuit(model: FetModel, path: Path, name: str, **where: Any) -> list[str]:
    circuit = model.at(**where)
    schematic = LinearSchematic.of(circuit, model.band[1])
    bias = bias_in_words(circuit.vgs, circuit.vds)
    if isfinite(circuit.ids):
        bias += f", Ids = {show(circuit.ids, 'A')}"
    notes = [*origin(model, circuit, where), f"Small-signal circuit at {bias}; it draws no bias current"]
    notes.append(f"Its elements are those at {circuit.temperature:g} K, whatever the simulator's temperature")
    if circuit.noise:
        notes.append("Its noise follows the simulator's temperature, but for that of the channel")
    write_subcircuit(schematic, path, name, [*notes, *circuit.warnings, *schematic.warnings])
    return cautions(model) + circuit.warnings + schematic.warnings


def as_touchstone(model: FetModel, path: Path, frequency: ArrayLike | None = None, **where: Any) -> list[str]:
    circuit = model.at(**where)
    sweep, beyond = frequencies(model.band, frequency)
    write_touchstone(evaluated(circuit, sweep), path, origin(model, circuit, where) + _safe(circuit.warnings + beyond))
    return cautions(model) + circuit.warnings + beyond


def as_mdif(model: FetModel, path: Path, frequency: ArrayLike | None = None, **where: Any) -> list[str]:
    """Write a grid of `vds` and one of `vgs`, `ids` and `jd`; or else the biases that were measured."""
    along = {name: where.pop(name) for name in _BIAS_VARIABLES if name in where}
    vds = where.pop("vds", ())
    if len(along) > 1:
        raise InputError("give the bias as Vgs, as a current or as a current density, and not as two of them")
    if bool(along) != bool(vds):
        raise InputError("give both Vgs and Vds for a grid, or a current for Vgs; or neither for the measured biases")
    if along:
        [(name, values)] = along.items()
        biases: list[dict[str, Any]] = [{name: value, "vds": drain} for value, drain in grid(values, vds)]
        labels = [{_BIAS_VARIABLES[name]: bias[name], "Vds": bias["vds"]} for bias in biases]
    else:
        biases, labels = _measured_biases(model)
    circuits = [model.at(**bias, **where) for bias in biases]
    sweep, beyond = frequencies(model.band, frequency)
    warnings = [*dict.fromkeys(warning for circuit in circuits for warning in circuit.warnings), *beyond]
    notes = origin(model, circuits[0], where) + _safe(warnings)
    write_mdif([evaluated(circuit, sweep) for circuit in circuits], path, notes, labels)
    return cautions(model) + warnings


def _measured_biases(model: FetModel) -> tuple[list[dict[str, float]], list[dict[str, float]]]:
    """Each bias as `FetModel.at` takes it, and as the file names it. Without any Vgs they go by the drain current."""
    family = model.families[0]
    cores = family.points
    if all(isfinite(core.vgs) for core in cores) or not family.knows_currents:
        shift = model.change()["vth"]  # from the die that was measured to a typical one
        biases = [{"vgs": core.vgs + shift, "vds": core.vds} for core in cores]
        return biases, [{"Vgs": round(core.vgs + shift, 3), "Vds": core.vds_set} for core in cores]
    if family.geometry:
        densities = [abs(core.ids) / family.geometry.width for core in cores]
        biases = [{"jd": jd, "vds": core.vds} for jd, core in zip(densities, cores, strict=True)]
        return biases, [{"JD": jd, "Vds": core.vds_set} for jd, core in zip(densities, cores, strict=True)]
    biases = [{"ids": core.ids, "vds": core.vds} for core in cores]
    return biases, [{"Ids": core.ids, "Vds": core.vds_set} for core in cores]


def grid(vgs: Sequence[float], vds: Sequence[float]) -> list[tuple[float, float]]:
    """Every Vgs for each Vds in turn."""
    return [(gate, drain) for drain, gate in product(vds, vgs)]


def frequencies(band: tuple[float, float], given: ArrayLike | None) -> tuple[Real, list[str]]:
    """The frequencies of an export, by default over the `band` of the fit; and a warning if they go beyond it."""
    low, high = band
    sweep = np.linspace(low, high, _FREQUENCIES) if given is None else np.array(given, float, ndmin=1)
    if not (len(sweep) and np.all(np.diff(sweep) > 0) and 0 <= sweep[0] <= sweep[-1] < inf):
        raise InputError("the frequencies must rise, from zero or above")
    if sweep[-1] > 1.001 * high:
        return sweep, [f"the model was fitted up to {show(high, 'Hz')}, and is extrapolated beyond"]
    return sweep, []


def cautions(model: FetModel) -> list[str]:
    """What every export of this model warns of."""
    return [NO_LINEAR_NOISE] * (not model.has_noise) + warned_of(model.extraction)


def warned_of(extraction: Mapping[str, Any]) -> list[str]:
    """The warnings of the extraction that made a model. Every export of it repeats them."""
    return [f"the extraction warned: {warning}" for warning in extraction.get("warnings") or ()]


def warning_notes(extraction: Mapping[str, Any]) -> list[str]:
    """The same for a file's heading."""
    return _safe(warned_of(extraction))


def _safe(warnings: Sequence[str]) -> list[str]:
    """A reader must not take a bias that a warning names for that of the file."""
    return [_ASSIGNMENT.sub(" of ", warning).replace("±", "+-") for warning in warnings]


def evaluated(circuit: Circuit, frequency: Real) -> Measurement:
    """A circuit's S-parameters, and its noise parameters if it has noise."""
    series = {}
    above_zero = frequency[frequency > 0]
    if circuit.noise and len(above_zero):
        series["noise"] = Series(above_zero, circuit.noisy(above_zero).parameters.columns())
    point = Point(circuit.vgs, circuit.vds, ids=circuit.ids)
    return Measurement(point, Trace(frequency, circuit.s_parameters(frequency)), series=series)


def is_inside_dummies(model: FetModel) -> bool:
    """Whether the model's ports lie inside the dummies, and not at the probe tips."""
    devices = model.extraction.get("devices") or [model.extraction]
    return bool(devices[0].get("method") == "dummy")


def ports_of(model: FetModel) -> str:
    """Say where the model's ports lie."""
    if is_inside_dummies(model):
        return "Its ports lie inside the dummies"
    return "Its ports lie at the probe tips, pads included"


def origin(model: FetModel, circuit: Circuit | None = None, where: Mapping[str, Any] = {}) -> list[str]:
    """The start of a file's heading. Without a `circuit`, the file holds every size."""
    data = "SIMULATED data" if model.provenance.get("simulated") else "S-parameters"
    size = circuit.geometry if circuit else None
    notes = [f"Model of {size or 'a FET'}, extracted from {data}", ports_of(model)]
    if circuit and model.process:
        notes.append(f"It is the corner {where.get('corner', 'typical')} of the process")
    if circuit and "temperature" in where:
        notes.append(f"Temperature = {circuit.temperature:g} K")
    return notes + _safe(cautions(model))
