"""The file of a large-signal model, and its exports."""

import re
from collections.abc import Callable, Iterator, Sequence
from pathlib import Path
from typing import Any
from warnings import catch_warnings

from numpy.typing import ArrayLike
from pydantic_core import to_json

from labauto.circuits import fet
from labauto.circuits.geometry import Geometry
from labauto.circuits.large_signal.model import LargeSignalModel
from labauto.errors import InputError, ValidityWarning
from labauto.extractions.small_signal.model_format import (
    ShellFormat,
    frequencies,
    grid,
    name_faults,
    topology_faults,
    value_faults,
    warned_of,
    warning_notes,
)
from labauto.formats.measurements.mdif_writer import write_mdif
from labauto.formats.measurements.touchstone import write_touchstone
from labauto.formats.models.schematic import Schematic
from labauto.formats.models.spice import write_subcircuit
from labauto.formats.models.verilog_a import write_verilog_a
from labauto.readings import Measurement, Point, Trace

from . import heading


class NonlinearFormat(ShellFormat[LargeSignalModel]):
    name = "labauto-large-signal-model"
    model_type = LargeSignalModel
    nature = "nonlinear"

    def export_spice(self, model: LargeSignalModel, path: Path, name: str, **where: Any) -> list[str]:
        geometry = where.pop("geometry", None)
        if where:
            given = next(iter(where))
            raise InputError(f"a large-signal subcircuit is biased by the circuit around it; leave out {given}")
        return _export_circuit(write_subcircuit, _sized(model, geometry), path, name)

    def export_verilog_a(self, model: LargeSignalModel, path: Path, name: str, **where: Any) -> list[str]:
        return _export_circuit(write_verilog_a, _sized(model, where.get("geometry")), path, name)

    def export_touchstone(self, model: LargeSignalModel, path: Path, **where: Any) -> list[str]:
        model = _sized(model, where.pop("geometry", None))
        if "jd" in where or "vgs" not in where or "vds" not in where:
            raise InputError("a large-signal model has no bias of its own; give Vgs and Vds, and no current density")
        bias = (where.pop("vgs"), where.pop("vds"))
        sweeps, notes, warnings = _linearised(model, [bias], **where)
        write_touchstone(sweeps[0], path, notes)
        return warnings

    def export_mdif(self, model: LargeSignalModel, path: Path, **where: Any) -> list[str]:
        if "vgs" not in where or "vds" not in where:
            raise InputError("a large-signal model has no biases of its own; give both Vgs and Vds for a grid")
        model = _sized(model, where.get("geometry"))
        sweeps, notes, warnings = _linearised(model, grid(where["vgs"], where["vds"]), where.get("frequency"))
        write_mdif(sweeps, path, notes)
        return warnings

    def fault(self, model: LargeSignalModel) -> str | None:
        return next(_faults(model), None)


NONLINEAR = NonlinearFormat()


def _sized(model: LargeSignalModel, geometry: Geometry | str | None) -> LargeSignalModel:
    return model if geometry is None else model.scaled(geometry)


def _export_circuit(write: Callable[..., None], model: LargeSignalModel, path: Path, name: str) -> list[str]:
    schematic = Schematic(model)
    write(schematic, path, name, heading.heading(model, schematic))
    return warned_of(model.extraction) + heading.scaling_warnings(model) + schematic.warnings


def _linearised(
    model: LargeSignalModel,
    biases: Sequence[tuple[float, float]],
    frequency: ArrayLike | None = None,
    temperature: float | None = None,
) -> tuple[list[Measurement], list[str], list[str]]:
    """The S-parameters at each bias, the file's notes, and the warnings.

    The notes name no voltage, since a reader could take it for the bias.
    """
    sweep, beyond = frequencies(model.band, frequency)
    with catch_warnings(action="ignore", category=ValidityWarning):  # they are returned
        points = [model.at(vgs=vgs, vds=vds, temperature=temperature) for vgs, vds in biases]
    sweeps = []
    for bias, point in zip(biases, points, strict=True):
        sweeps.append(Measurement(Point(*bias, ids=point.ids), Trace(sweep, point.s_parameters(sweep))))
    notes = [*heading.origin(model), f"Linearised on a chuck at {temperature or model.temperature:.5g} K"]
    notes += warning_notes(model.extraction)
    warnings = warned_of(model.extraction) + heading.scaling_warnings(model)
    doubts = [point.warnings for point in points if point.warnings]
    if doubts:
        outside = f"biases outside what was measured: {len(doubts)} of {len(points)}"
        notes.append(outside)
        if len(points) > 1:
            warnings.append(outside)
        warnings += doubts[0]
    return sweeps, notes + beyond, warnings + beyond


def _faults(model: LargeSignalModel) -> Iterator[str]:
    yield from name_faults(model.extrinsic, fet.EXTRINSIC)
    for name, part in vars(model).items():
        if name not in ("provenance", "extraction") and re.search(rb"NaN|Infinity", to_json(part)):
            yield f"{name} holds a number that is not finite"
    channel = model.channel
    gate = model.junctions
    heat = model.heating.network
    lags = {name: value for name, value in vars(model.lags).items() if not name.startswith("rf_")}
    yield from value_faults({**model.extrinsic, **lags, **vars(gate), "Rth": model.heating.Rth})
    scales = [channel.unit, channel.knee, gate.ideality, gate.ceiling]
    if min(model.temperature, channel.temperature, gate.temperature, *scales) <= 0:
        yield "its temperatures, and its unit, knee, ideality and ceiling must be above zero"
    if not (len(heat.shares) == len(heat.taus) > 0 and min(*heat.shares, *heat.taus) > 0):
        yield "each thermal section needs a share and a time constant above zero"
    if not model.region.strips:
        yield "its region needs a strip"
    yield from topology_faults(model.topology)
