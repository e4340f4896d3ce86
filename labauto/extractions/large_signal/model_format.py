"""The file of a large-signal model, and its exports."""

import re
from collections.abc import Callable, Iterator, Mapping, Sequence
from pathlib import Path
from typing import Any
from warnings import catch_warnings

from numpy.typing import ArrayLike
from pydantic_core import to_json

from labauto.analysis.kit_part import KitPart
from labauto.circuits import fet
from labauto.circuits.geometry import Geometry
from labauto.circuits.large_signal.model import LargeSignalModel
from labauto.circuits.large_signal.noise import Noise
from labauto.circuits.large_signal.response import OperatingPoint
from labauto.circuits.large_signal.scaling import Scaling
from labauto.circuits.twoport import Real
from labauto.errors import InputError, ValidityWarning
from labauto.extractions.small_signal.exports import NO_NOISE, frequencies, grid, warned_of, warning_notes
from labauto.extractions.small_signal.model_format import ShellFormat, name_faults, topology_faults, value_faults
from labauto.formats.measurements.mdif_writer import write_mdif
from labauto.formats.measurements.touchstone import write_touchstone
from labauto.formats.models.schematic import Schematic
from labauto.formats.models.spice import write_subcircuit
from labauto.formats.models.verilog_a import write_verilog_a
from labauto.readings import Measurement, Point, Series, Trace

from . import heading

_OF_VERSION_3 = ("traps", "breakdown", "noise", "scaling")


class NonlinearFormat(ShellFormat[LargeSignalModel]):
    name = "labauto-large-signal-model"
    model_type = LargeSignalModel
    nature = "nonlinear"

    def to_document(self, model: LargeSignalModel) -> dict[str, Any]:
        """A release that would pass over the parts of version 3 must refuse a file that has any."""
        document = super().to_document(model)
        for name in _OF_VERSION_3:
            if document[name]:
                document["version"] = 3
            else:
                del document[name]
        return document

    def from_document(self, document: Any, where: str) -> LargeSignalModel:
        if isinstance(document, Mapping) and document.get("version") == 3:
            document = {**document, "version": self.version}
        return super().from_document(document, where)

    def export_spice(self, model: LargeSignalModel, path: Path, name: str, **where: Any) -> list[str]:
        return _export_circuit(write_subcircuit, model, path, name, **where)

    def export_verilog_a(self, model: LargeSignalModel, path: Path, name: str, **where: Any) -> list[str]:
        return _export_circuit(write_verilog_a, model, path, name, **where)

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

    def export_kit(self, model: LargeSignalModel, part: KitPart) -> None:
        from labauto.extractions.kit.large_signal import add_large_signal  # only here, since that builds on this kind

        add_large_signal(self, model, part)

    def fault(self, model: LargeSignalModel) -> str | None:
        return next(_faults(model), None)


NONLINEAR = NonlinearFormat()


def _sized(model: LargeSignalModel, geometry: Geometry | str | None) -> LargeSignalModel:
    return model if geometry is None else model.scaled(geometry)


def _warnings(model: LargeSignalModel) -> list[str]:
    """What every export of this model warns of."""
    warnings = warned_of(model.extraction) + heading.scaling_warnings(model)
    if model.noise is None:
        warnings.append(NO_NOISE)
    return warnings


def _export_circuit(
    write: Callable[..., None],
    model: LargeSignalModel,
    path: Path,
    name: str,
    geometry: Geometry | str | None = None,
    thermal_pin: bool = False,
    **bias: Any,
) -> list[str]:
    if bias:
        raise InputError(f"a large-signal subcircuit is biased by the circuit around it; leave out {next(iter(bias))}")
    model = _sized(model, geometry)
    schematic = Schematic(model, thermal_pin)
    write(schematic, path, name, heading.heading(model, schematic))
    warnings = _warnings(model) + schematic.warnings
    if thermal_pin and not model.heating.Rth:
        warnings.append("the model has no Rth, so its curves hold their own heating, and the thermal pin adds to that")
    return warnings


def _linearised(
    model: LargeSignalModel,
    biases: Sequence[tuple[float, float]],
    frequency: ArrayLike | None = None,
    temperature: float | None = None,
) -> tuple[list[Measurement], list[str], list[str]]:
    """The S-parameters and any noise at each bias, the file's notes, and the warnings.

    The notes name no voltage, since a reader could take it for the bias.
    """
    sweep, beyond = frequencies(model.band, frequency)
    with catch_warnings(action="ignore", category=ValidityWarning):  # they are returned
        points = [model.at(vgs=vgs, vds=vds, temperature=temperature) for vgs, vds in biases]
        sweeps = [_evaluated(point, bias, sweep) for bias, point in zip(biases, points, strict=True)]
    notes = [*heading.origin(model), f"Linearised on a chuck at {temperature or model.temperature:.5g} K"]
    notes += warning_notes(model.extraction)
    warnings = _warnings(model)
    doubts = [point.warnings for point in points if point.warnings]
    if doubts:
        outside = f"biases outside what was measured: {len(doubts)} of {len(points)}"
        notes.append(outside)
        if len(points) > 1:
            warnings.append(outside)
        warnings += doubts[0]
    unmeasured_noise = [point.noise_warnings[0] for point in points if point.noise_warnings]
    return sweeps, notes + beyond, warnings + unmeasured_noise[:1] + beyond


def _evaluated(point: OperatingPoint, bias: tuple[float, float], frequency: Real) -> Measurement:
    series = {}
    above_zero = frequency[frequency > 0]
    if point.noise_sources and len(above_zero):
        series["noise"] = Series(above_zero, point.noisy(above_zero).parameters.columns())
    return Measurement(Point(*bias, ids=point.ids), Trace(frequency, point.s_parameters(frequency)), series=series)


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
    if any(min(trap.fill_time, trap.empty_time) <= 0 for trap in model.traps):
        yield "each trap needs a time to fill and a time to empty above zero"
    if any(min(path.voltage, path.current, path.slope) <= 0 for path in model.breakdown):
        yield "a breakdown needs a voltage, a current and a slope above zero"
    if model.noise:
        yield from _noise_faults(model.noise)
    if model.scaling:
        yield from _scaling_faults(model.scaling, model.geometry)


def _noise_faults(noise: Noise) -> Iterator[str]:
    if min(noise.Ri, noise.Rj) < 0:
        yield "a noise resistance is negative"
    for slow in noise.slow:
        if slow.size < 0 or (slow.corner is not None and slow.corner <= 0):
            yield "flicker and burst noise need a size of zero or above, and a corner above zero"


def _scaling_faults(scaling: Scaling, own: Geometry | None) -> Iterator[str]:
    if own is None:
        yield "a model with a scaling needs its own geometry"
    elif any(rule(own, scaling.reference or own) <= 0 for rule in scaling.rules.values()):
        yield "a scaling rule is not above zero at the model's own size"
    if (scaling.rth_offset or 0.0) < 0:
        yield "rth_offset is negative"
