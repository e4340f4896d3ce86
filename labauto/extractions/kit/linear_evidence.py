"""The measured sweeps and noise figures that a kit's linear model is laid over, and the model at each of them."""

from collections.abc import Iterator, Mapping, Sequence
from dataclasses import dataclass, replace
from math import isfinite, nan
from typing import Any

import numpy as np

from labauto.analysis.sources import DeviceData
from labauto.analysis.stored import with_nan
from labauto.circuits.fet_model import Circuit, FetModel, bias_in_words
from labauto.circuits.geometry import Geometry, read_geometry
from labauto.circuits.twoport import Complex, Real
from labauto.extractions.small_signal.exports import is_inside_dummies
from labauto.extractions.small_signal.methods.sorting import remove_dummies
from labauto.extractions.small_signal.methods.usable import usable
from labauto.extractions.small_signal.points import to_model
from labauto.readings import Point
from labauto.readings.noise import NoiseReading

from . import ranges


@dataclass(frozen=True, eq=False)
class Setting:
    """Where something was measured. `bias` is how the model is set to that, and `circuit` what it then is."""

    point: Point
    bias: dict[str, float]
    circuit: Circuit

    @property
    def device(self) -> str:
        return f"{self.circuit.geometry or 'The device'} at {self.circuit.temperature:.4g} K"

    def __str__(self) -> str:
        text = f"{self.device}: {bias_in_words(*self.point.nominal, digits=3)}"
        if self.circuit.geometry and isfinite(self.point.ids):
            text += f", {abs(self.point.ids) / self.circuit.geometry.width:.3g} mA/mm"
        return text


@dataclass(frozen=True, eq=False)
class Sweep:
    """Measured S-parameters, at the model's ports."""

    setting: Setting
    frequency: Real
    s: Complex


@dataclass(frozen=True, eq=False)
class Figures:
    """Measured noise figures in dB, each behind its source reflection."""

    setting: Setting
    frequency: Real
    gamma: Complex
    nf_db: Real


def measured_sweeps(model: FetModel, measured: Sequence[DeviceData]) -> Iterator[Sweep]:
    """The biased sweeps, as the extraction took them."""
    swap_ports = model.provenance.get("options", {}).get("swap_ports", False)
    for data in measured:
        kept = to_model(replace(data, device=data.device or {}))[0]
        own = [m for m in kept if m.trace and not NoiseReading.stored_in(m)]
        if not any(m.point.nominal[1] and not m.structure for m in own):  # only a noise run has biased ones
            own = [m for m in kept if m.trace]
        if not any(not m.structure for m in own):
            continue
        sweeps = remove_dummies(usable(own, model.band, swap_ports, []), [])[1]
        hot = [swept for swept in sweeps if not swept.is_cold and swept.forward_ratio >= 0.5]
        least_vbs = min((abs(round(swept.point.body_bias, 2)) for swept in hot), default=0.0)
        for swept in hot:
            if abs(round(swept.point.body_bias, 2)) == least_vbs:
                trace = swept.bare if is_inside_dummies(model) else swept.at_the_tips
                yield Sweep(setting_of(model, data.geometry, swept.point, data.temperature), trace.frequency, trace.s)


def measured_noise(model: FetModel) -> Iterator[Figures]:
    """The noise figures, which a model keeps in its `extraction`."""
    found = model.extraction
    for device in found.get("devices") or ():
        for each in device.get("noise") or ():
            yield from _figures(model, read_geometry(device["geometry"]), each, each["figures"], each["temperature"])
    for point in [*(found.get("points") or ()), *(found.get("between") or ())]:
        if point.get("noise"):
            yield from _figures(model, None, point, point["noise"]["figures"], model.measured_at)


def what_was_measured(model: FetModel) -> list[tuple[str, str]]:
    """Each quantity with its range. Noise is mostly measured on fewer sizes than the rest, and in narrower bands."""
    found = ranges.described(model)
    frequencies: dict[Geometry | None, list[float]] = {}
    for figures in measured_noise(model) if model.has_noise else ():
        frequencies.setdefault(figures.setting.circuit.geometry, []).extend(figures.frequency)
    for size, known in frequencies.items():
        found.append((f"Noise figures of {size or 'the device'}", ranges.span(known, "Hz")))
    return found


def _figures(
    model: FetModel, size: Geometry | None, bias: Mapping[str, Any], figures: Sequence[Any], temperature: float
) -> Iterator[Figures]:
    rows = np.array([[each["frequency"], *each["gamma_source"], each["nf_db"]] for each in figures], float)
    if len(rows):
        frequency, real, imaginary, nf_db = rows[np.argsort(rows[:, 0], kind="stable")].T
        known = with_nan({name: bias.get(name) for name in ("vgs", "vds", "ids")})
        setting = setting_of(model, size, Point(known["vgs"], known["vds"], ids=known["ids"]), temperature)
        yield Figures(setting, frequency, real + 1j * imaginary, nf_db)


def setting_of(model: FetModel, size: Geometry | None, point: Point, temperature: float) -> Setting:
    """Each size has its own threshold, so a model of several is set to the measured current where it reaches that."""
    family = model.families[0]
    if len(ranges.sizes(model)) < 2:
        size = family.geometry
    drain = {"vds": point.vds} if isfinite(point.vds) else {}
    biases = []
    knows_current = family.knows_currents and isfinite(point.ids) and point.ids != 0
    if knows_current and (len(ranges.sizes(model)) > 1 or not isfinite(point.vgs)):
        biases.append({"ids": abs(point.ids), **drain})
    if isfinite(point.vgs) or not biases:
        biases.append(({"vgs": point.vgs} if isfinite(point.vgs) else {}) | drain)
    for bias in biases:
        circuit = model.at(geometry=size, temperature=temperature, corner="measured", **bias)  # type: ignore[arg-type]
        if abs(abs(circuit.ids) / bias.get("ids", nan) - 1) <= 0.05:
            break
    return Setting(point, bias, circuit)
