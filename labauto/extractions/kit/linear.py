"""A linear model's part of a kit: its netlists, its MDIF file, its test benches and its part of the page."""

from collections.abc import Iterator
from itertools import product
from pathlib import Path
from textwrap import wrap
from typing import Any

import numpy as np

from labauto.analysis.kit_part import KitPart
from labauto.circuits.fet_model import FetModel
from labauto.circuits.geometry import Geometry
from labauto.extractions.small_signal.exports import cautions, evaluated, origin
from labauto.formats.measurements.mdif_writer import write_mdif
from labauto.formats.models.scalable_schematic import READINGS, ScalableSchematic
from labauto.formats.models.spice import write_subcircuit
from labauto.formats.models.verilog_a import write_verilog_a

from . import ranges
from .linear_benches import write_benches
from .linear_evidence import what_was_measured
from .linear_page import PADS_AT_THE_SOURCE, add_sections

_MDIF_FREQUENCIES = 51
_MDIF_NAMES = {"vgs": "Vgs", "jd": "JD", "ids": "Ids"}


def add_linear(model: FetModel, part: KitPart) -> None:
    """Put a linear model into a kit."""
    schematic = ScalableSchematic(model)
    lacks = [sentence for sentence in model.lacks() if "has no noise" not in sentence]  # `cautions` has that
    part.warnings += cautions(model) + lacks + schematic.warnings
    notes = _heading(model, schematic, lacks)
    what = "the linear model" if model.has_noise else "the linear model, WITHOUT noise,"
    write_subcircuit(schematic, part.file(f"{part.name}.cir", f"{what} for ngspice"), part.name, notes)
    write_verilog_a(schematic, part.file(f"{part.name}.va", f"{what} in Verilog-A"), part.name, notes)
    grid = ranges.bias_grid(model)
    if grid:
        what = "S-parameters and noise" if model.has_noise else "S-parameters, WITHOUT noise,"
        part.warnings += _write_mdif(model, grid, part.file(f"{part.name}.mdif", f"{what} over size and bias"))
    else:
        part.warnings.append("the bias of this model is not known, so the kit has no MDIF file")
    write_benches(model, schematic.parameters, part)
    add_sections(model, schematic.parameters, part)


def _heading(model: FetModel, schematic: ScalableSchematic, lacks: list[str]) -> list[str]:
    """A netlist travels without the page, so it says how it is used and where it holds."""
    notes = [*origin(model), *lacks, *schematic.warnings]
    notes += [f"{name}: {model.provenance[name]}" for name in ("software", "time") if name in model.provenance]
    notes.append("It is a small-signal circuit. Its bias is a parameter, and it draws no bias current")
    notes.append("The pins are gate, drain and source. The simulator's temperature is the ambient")
    notes.append(PADS_AT_THE_SOURCE)
    notes += [f"Parameter {p.name} = {p.default:g}: {p.meaning}" for p in schematic.parameters]
    notes += [f"The voltage of the node {node} is {READINGS[node]}" for node in schematic.readings]
    notes += [f"Measured: {quantity}: {text}" for quantity, text in what_was_measured(model)]
    notes.append(
        "Beyond its biases the model stays as at the nearest; beyond its sizes and temperatures it is extrapolated. "
        "The simulator then warns, but not of a frequency. ngspice's warning speaks of a grading coefficient, and "
        "names a part such as d_wu_is_outside_the_measured_range: read that name"
    )
    plain = (note.replace("\\", "/") for note in notes)  # a backslash that ends a comment would take in the next line
    return [line for note in plain for line in wrap(note, 116, subsequent_indent="    ")]


def _write_mdif(model: FetModel, grid: ranges.BiasGrid, path: Path) -> list[str]:
    """Simulators want a full grid, so every measured number of fingers goes with every measured width."""
    frequency = np.linspace(*model.band, _MDIF_FREQUENCIES)
    sweeps = []
    labels = []
    outside = 0
    for (size, of_size), vds, along in product(_size_grid(model), grid.vds, grid.along):
        bias: dict[str, Any] = {grid.name: along, "vds": vds}
        circuit = model.at(geometry=size, **bias)
        sweeps.append(evaluated(circuit, frequency))
        labels.append(of_size | {_MDIF_NAMES[grid.name]: along, "Vds": vds})
        outside += bool(circuit.warnings)
    notes = [*origin(model), f"It holds at {model.measured_at:g} K" + ", for a typical die" * bool(model.process)]
    notes.append("nf is the number of fingers. wu is the width of one, and any lg the gate length, in metres")
    warnings = []
    if outside:
        warnings.append(f"{outside} of the {len(sweeps)} blocks of {path.name} lie outside what was measured")
    write_mdif(sweeps, path, notes + warnings, labels)
    return warnings


def _size_grid(model: FetModel) -> Iterator[tuple[Geometry | None, dict[str, float]]]:
    """Each size, with its variables in the file."""
    known = ranges.sizes(model)
    if not known:
        yield None, {}
    fingers = sorted({size.fingers for size in known})
    widths = sorted({size.unit_width for size in known})
    for family, nf, wu in product(model.families, fingers, widths):
        variables = {"nf": float(nf), "wu": wu}
        if len(model.families) > 1:
            variables = {"lg": family.gate_length or 0.0, **variables}
        yield Geometry(nf, wu, family.gate_length), variables
