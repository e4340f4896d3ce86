"""The file of a linear model, and its exports. The noise model and the scalable model have the same."""

import re
from collections.abc import Collection, Iterator, Mapping, Sequence
from dataclasses import replace
from itertools import product
from math import inf, isfinite, nan
from pathlib import Path
from typing import Any, Protocol, TypeVar

import numpy as np
from numpy.typing import ArrayLike

from labauto.analysis.model_format import ModelFormat
from labauto.circuits import fet
from labauto.circuits.fet_model import Circuit, FetModel, bias_in_words
from labauto.circuits.fet_variation import variation_faults
from labauto.circuits.geometry import Geometry
from labauto.circuits.noise_fet import SOURCES
from labauto.circuits.twoport import Real
from labauto.errors import InputError
from labauto.formats.measurements.mdif_writer import write_mdif
from labauto.formats.measurements.touchstone import write_touchstone
from labauto.formats.models.frozen import write_spice
from labauto.readings import Measurement, Point, Series, Trace
from labauto.units import show

_FREQUENCIES = 201
_ASSIGNMENT = re.compile(r"\s*=\s*")


class _HasAShell(Protocol):
    @property
    def topology(self) -> fet.Topology: ...


M = TypeVar("M", bound=_HasAShell)


class ShellFormat(ModelFormat[M]):
    """The file of a model that has a FET's shell. Version 2 adds the `extras` of its topology.

    A model without extras is written as version 1, which every release can read.
    """

    version = 2

    def to_document(self, model: M) -> dict[str, Any]:
        document = super().to_document(model)
        if not model.topology.extras:
            del document["topology"]["extras"]
            document["version"] = 1
        return document

    def from_document(self, document: Any, where: str) -> M:
        if isinstance(document, Mapping) and document.get("version") == 1:
            document = {**document, "version": self.version}
        return super().from_document(document, where)


class LinearFormat(ShellFormat[FetModel]):
    name = "labauto-model"
    model_type = FetModel
    nature = "linear"

    def to_document(self, model: FetModel) -> dict[str, Any]:
        """Version 3 adds temperature and process. A release that would pass over them must refuse the file."""
        document = super().to_document(model)
        for key in ("temperature", "temperature_law", "process"):
            if document[key] is None:
                del document[key]
        if model.temperature_law or model.process:
            document["version"] = 3
        return document

    def from_document(self, document: Any, where: str) -> FetModel:
        if isinstance(document, Mapping) and document.get("version") == 3:
            document = {**document, "version": self.version}
        return super().from_document(document, where)

    def export_spice(self, model: FetModel, path: Path, name: str, **where: Any) -> list[str]:
        circuit = model.at(**where)
        bias = bias_in_words(circuit.vgs, circuit.vds)
        notes = [*_notes(model, circuit), f"Small-signal circuit at {bias}; it draws no bias current"]
        return warned_of(model.extraction) + circuit.warnings + write_spice(circuit, path, name, notes)

    def export_verilog_a(self, model: FetModel, path: Path, name: str, **where: Any) -> list[str]:
        raise InputError("this needs a large-signal model; make one with `labauto extract large-signal`")

    def export_touchstone(
        self, model: FetModel, path: Path, frequency: ArrayLike | None = None, **where: Any
    ) -> list[str]:
        circuit = model.at(**where)
        sweep, warnings = frequencies(model.band, frequency)
        write_touchstone(_evaluated(circuit, sweep), path, _notes(model, circuit))
        return warned_of(model.extraction) + circuit.warnings + warnings

    def export_mdif(
        self,
        model: FetModel,
        path: Path,
        frequency: ArrayLike | None = None,
        vgs: Sequence[float] = (),
        vds: Sequence[float] = (),
        geometry: Geometry | str | None = None,
        **where: Any,
    ) -> list[str]:
        if bool(vgs) != bool(vds):
            raise InputError("give both Vgs and Vds for a grid, or neither for the biases that were measured")
        if vgs:
            biases = labels = grid(vgs, vds)
        else:
            cores = model.families[0].points
            biases = [(core.vgs, core.vds) for core in cores]
            labels = [(round(core.vgs, 3), core.vds_set) for core in cores]
        circuits = [model.at(vgs=gate, vds=drain, geometry=geometry) for gate, drain in biases]
        sweep, beyond = frequencies(model.band, frequency)
        sweeps = []
        for circuit, label in zip(circuits, labels, strict=True):
            sweeps.append(replace(_evaluated(circuit, sweep), point=Point(*label, ids=circuit.ids)))
        write_mdif(sweeps, path, _notes(model, circuits[0]))
        warnings = [warning for circuit in circuits for warning in circuit.warnings]
        return warned_of(model.extraction) + list(dict.fromkeys(warnings)) + beyond

    def prepared(self, document: Mapping[str, Any]) -> Mapping[str, Any]:
        return {**document, "families": _unknown_bias_as_nan(document.get("families"))}

    def fault(self, model: FetModel) -> str | None:
        return next(_faults(model), None)


LINEAR = LinearFormat()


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


def name_faults(table: Mapping[str, float], names: Collection[str]) -> Iterator[str]:
    """What is wrong with a table of elements that should have just these `names`."""
    for name in sorted(table.keys() ^ set(names)):
        yield f"{name} is missing" if name in names else f"{name} is no element here"


def value_faults(table: Mapping[str, float]) -> Iterator[str]:
    for name, value in table.items():
        if not (isfinite(value) and value >= 0):
            yield f"{name} must be a number, zero or above"


def warned_of(extraction: Mapping[str, Any]) -> list[str]:
    """The warnings of the extraction that made a model. Every export of it repeats them."""
    return [f"the extraction warned: {warning}" for warning in extraction.get("warnings") or ()]


def warning_notes(extraction: Mapping[str, Any]) -> list[str]:
    """The same for a file's heading. A reader must not take a bias that they name for that of the file."""
    return [_ASSIGNMENT.sub(" of ", warning).replace("±", "+-") for warning in warned_of(extraction)]


def topology_faults(topology: fet.Topology) -> Iterator[str]:
    extras = topology.extras
    yield from name_faults(extras, extras.keys() & fet.EXTRAS.keys())
    yield from value_faults(extras)
    for lead in "gd":
        if f"delay_{lead}" in extras and not extras.get(f"Z{lead}"):
            yield f"delay_{lead} needs the impedance of its line, Z{lead}, above zero"
    via = topology.via
    if via and not 0 < len(via.frequency) == len(via.resistance) == len(via.reactance):
        yield "the via needs a resistance and a reactance for each frequency"


def _faults(model: FetModel) -> Iterator[str]:
    if not model.families or not all(family.points for family in model.families):
        yield "it needs a family, and each family a point"
    for family in model.families:
        yield from name_faults(family.extrinsic, fet.EXTRINSIC)
        yield from value_faults(family.extrinsic)
        for core in family.points:
            yield from name_faults(core.intrinsic, fet.INTRINSIC)
            yield from value_faults(core.intrinsic)
        for core in family.noise:
            names = set(core.intrinsic)
            if names != set(family.noise[0].intrinsic) or not {"Ta", "Tg", "Td"} <= names <= set(SOURCES):
                yield f"each bias of its noise needs Ta, Tg and Td, and the same ones of {', '.join(SOURCES)}"
            yield from value_faults(core.intrinsic)
    if len({bool(family.noise) for family in model.families}) > 1:
        yield "either all its families must have noise, or none"
    lengths = [family.gate_length or 0.0 for family in model.families]
    if len(lengths) > 1 and (lengths != sorted(set(lengths)) or not lengths[0]):
        yield "its families must each have a gate length, and go from the shortest"
    yield from topology_faults(model.topology)
    yield from variation_faults(model.temperature, model.temperature_law, model.process)


def _unknown_bias_as_nan(value: Any, key: str = "") -> Any:
    if isinstance(value, dict):
        return {name: _unknown_bias_as_nan(item, name) for name, item in value.items()}
    if isinstance(value, list):
        return [_unknown_bias_as_nan(item) for item in value]
    return nan if value is None and key in ("vgs", "vds", "ids", "vds_set") else value


def _evaluated(circuit: Circuit, frequency: Real) -> Measurement:
    """A circuit's S-parameters, and its noise parameters if it has noise."""
    series = {}
    above_zero = frequency[frequency > 0]
    if circuit.noise and len(above_zero):
        series["noise"] = Series(above_zero, circuit.noisy(above_zero).parameters.columns())
    point = Point(circuit.vgs, circuit.vds, ids=circuit.ids)
    return Measurement(point, Trace(frequency, circuit.s_parameters(frequency)), series=series)


def _notes(model: FetModel, circuit: Circuit) -> list[str]:
    origin = "SIMULATED data" if model.provenance.get("simulated") else "S-parameters"
    devices = model.extraction.get("devices") or [model.extraction]
    plane = "inside the dummies" if devices[0].get("method") == "dummy" else "at the probe tips, pads included"
    what = f"Model of {circuit.geometry or 'a FET'}, extracted from {origin}"
    return [what, f"Its ports lie {plane}", *warning_notes(model.extraction)]
