"""A scalable model against the devices that it was made from: each element against width and against gate length."""

from collections.abc import Iterator, Mapping, Sequence
from dataclasses import replace
from math import isfinite, nan
from typing import Any

import numpy as np

from labauto.analysis.blocks import Choice, Note, Section, Table, percent
from labauto.analysis.stored import Stored, with_nan
from labauto.analysis.view import View
from labauto.circuits.fet_model import FetModel
from labauto.circuits.geometry import Geometry, read_geometry
from labauto.extractions.small_signal import quantities
from labauto.extractions.small_signal.model_format import LINEAR
from labauto.extractions.small_signal.view import element_list
from labauto.report.figures import Curve, Figure, fitted
from labauto.units import show

from . import variation_view
from .methods.model import at_the_bias_of

Entry = dict[str, Any]

_ELEMENTS = ("gm", "Gds", "Cgs", "Cgd", "Cds", "tau", "Ri", "Rj", "Rsub")
_ELEMENTS_OF_SHELL = ("Rg", "Rd", "Rs", "Lg", "Ld", "Ls", "Cpg", "Cpd")
_GATE = "Cgs + Cgd"
_AXES = {"unit_width": ("Unit width (µm)", 1e-6), "fingers": ("Fingers", 1), "gate_length": ("Gate length (µm)", 1e-6)}


class ScalingView(View):
    heading = "Scalable model"
    shows = frozenset({"device", "points", "warnings"})

    def summary(self, stored: Stored) -> list[Table | Note]:
        assert stored.model is not None
        found = stored.document
        circuit = with_nan(stored.model.get("predicted", found))
        bias = f"Vgs = {show(circuit['vgs'], 'V')}, Vds = {show(circuit['vds'], 'V')}"
        caption = f"{circuit['geometry']} at {bias}, Ids = {show(circuit['ids'], 'A')}"
        if variation_view.part(found, "temperature_law") or variation_view.part(circuit, "noise"):
            caption += f", {circuit['temperature']:g} K"
        rows = []
        for device in found["devices"]:
            note = "left out" if device["left_out"] else ""
            rows.append([_label(device), device["method"], percent(device["error"]), note])
        blocks: list[Table | Note] = [
            element_list(caption, _elements(circuit), circuit.get("uncertainty", {})),
            Table("", ["device", "method", "error", ""], rows),
        ]
        lengths = _lengths(found)
        if lengths:
            speed = f"2π·L·fT is {lengths['vsat']:.3g} m/s at the shortest gate"
            blocks.append(Note(f"fT falls as 1/L^{lengths['exponent']:.2f}; {speed}"))
        return blocks + variation_view.summary(found, circuit)

    def sections(self, stored: Stored) -> list[Section]:
        model = LINEAR.from_document(stored.model, "the scalable model")
        found = stored.document
        by_width = _choices(_against_width(model, found))
        by_length = _choices(_against_length(model, found))
        hint = _hint(found, bool(by_width))
        sections = [Section("The devices", hint, found["warnings"], [_devices_table(found["devices"])])]
        if by_width:
            sections.append(Section("Elements against width", size="small", menu="Gate length", choices=by_width))
        if by_length:
            sections.append(Section("Elements against gate length", size="small", menu="Size", choices=by_length))
        return sections + variation_view.sections(model, found)


def _label(device: Entry) -> str:
    """Its size, after its name if that says something else."""
    name = device.get("name", "")
    if name in device["geometry"]:
        return str(device["geometry"])
    return f"{name}: {device['geometry']}"


def _choices(figures: Iterator[tuple[str, list[Figure]]]) -> list[Choice]:
    return [Choice(label, own) for label, own in figures]


def _lengths(found: Entry) -> Entry:
    """What the gate lengths say of fT. It is empty for a family of one length."""
    return variation_view.part(found, "gate_length")


def _elements(circuit: Entry) -> dict[str, float]:
    return {**circuit["extrinsic"], **circuit["intrinsic"]}


def _quantities(circuit: Entry) -> dict[str, float]:
    """The elements, and what else Crupi et al., Electronics 6, 62 (2017) plot against the gate length."""
    elements = _elements(circuit)
    return elements | {"Id": abs(circuit["ids"]), _GATE: elements["Cgs"] + elements["Cgd"]}


def _density(found: Entry) -> float:
    return float(found["ids"] / read_geometry(found["geometry"]).width)


def _hint(found: Entry, has_widths: bool) -> str:
    hint = f"At Vds = {show(found['vds'], 'V', 3)} and Vgs = {show(found['vgs'], 'V', 3)}"
    if has_widths and isfinite(_density(found)):
        hint += f", or across widths {_density(found):.4g} mA/mm"
    hint += " · ○ each device by itself  ━ the model"
    if any(device["left_out"] for device in found["devices"]):
        hint += "  ✕ left out of it"
    if _lengths(found):
        hint += f" · 2π·L·fT is {_lengths(found)['vsat'] / 1000:.3g} km/s at the shortest gate"
    return hint


def _devices_table(devices: Sequence[Entry]) -> Table:
    headings = ["Device"]
    for device in devices:
        headings.append(_label(device) + " (left out)" * device["left_out"])
    methods = ["Method", *(device["method"] for device in devices)]
    errors = ["Error of the scalable model (%)", *(quantities.cell("error", d["error"], digits=2) for d in devices)]
    return Table("", headings, [methods, errors], wide=True)


def _against_width(model: FetModel, found: Entry) -> Iterator[tuple[str, list[Figure]]]:
    """At each gate length that has several sizes, from the shortest."""
    for family in model.families:
        length = family.gate_length
        label = "not stated" if length is None else show(length, "m")
        devices = [d for d in found["devices"] if length is None or d["gate_length"] == length]
        if len({d["unit_width"] for d in devices}) > 1:
            groups = {}
            for fingers in sorted({d["fingers"] for d in devices}):
                groups[f"{fingers} fingers"] = [d for d in devices if d["fingers"] == fingers]
            yield label, list(_against(model, found, "unit_width", groups))
        elif len(devices) > 1:
            yield label, list(_against(model, found, "fingers", {"": devices}))


def _against_length(model: FetModel, found: Entry) -> Iterator[tuple[str, list[Figure]]]:
    """At the size of the reference device, and at each other that has several gate lengths."""
    if not _lengths(found):
        return
    reference = str(replace(read_geometry(found["geometry"]), gate_length=None))
    sizes = [device["geometry"].partition("_")[0] for device in found["devices"]]
    for size in dict.fromkeys([reference, *sizes]):
        alike = [device for device, own in zip(found["devices"], sizes, strict=True) if own == size]
        if size == reference or len(alike) > 1:
            yield size, [_ft(_lengths(found)), *_against(model, found, "gate_length", {"": alike})]


def _against(model: FetModel, found: Entry, axis: str, groups: Mapping[str, Sequence[Entry]]) -> Iterator[Figure]:
    """A figure for each element: the devices' own values as points, and the model as a line for each group."""
    x_title, x_size = _AXES[axis]
    every = [device[axis] for devices in groups.values() for device in devices]
    x = np.geomspace(min(every), max(every), 15)
    lines = {
        label: [_model_at(model, found, devices[0], axis, each) for each in x] for label, devices in groups.items()
    }
    names = [*_ELEMENTS, *_ELEMENTS_OF_SHELL]
    if axis == "gate_length":
        names = list(dict.fromkeys(["Id", "gm", _GATE, *names]))
    for name in names:
        if not _quantities(found)[name] > 0:
            continue
        unit, size = quantities.unit("Cgs" if name == _GATE else name)
        pairs = []
        for label, devices in groups.items():
            places = [device[axis] / x_size for device in devices]
            values = [_quantities(device)[name] / size for device in devices]
            points = Curve(label, places, values, flagged=[device["left_out"] for device in devices])
            line = Curve(label, x / x_size, [elements[name] / size for elements in lines[label]])
            pairs.append((points, line))
        yield fitted(f"{quantities.symbol(name)} ({unit})", x_title, "", pairs, from_zero=True, legend=len(groups) > 1)


def _model_at(model: FetModel, found: Entry, like: Entry, axis: str, value: Any) -> dict[str, float]:
    """Like the devices' own values, widths are compared at one current density and gate lengths at one Vgs."""
    length = like["gate_length"] if isfinite(like["gate_length"]) else None
    geometry = replace(Geometry(like["fingers"], like["unit_width"], length), **{axis: value})
    ids = nan if axis == "gate_length" else _density(found) * geometry.width
    circuit = at_the_bias_of(model, geometry, found["vgs"], found["vds"], ids)
    return _quantities(vars(circuit))


def _ft(lengths: Entry) -> Figure:
    x, y = np.array([(each["gate_length"] * 1e6, each["ft"] / 1e9) for each in lengths["lengths"]]).T
    law = x ** -lengths["exponent"]
    line = law * np.exp(np.mean(np.log(y / law)))
    title = f"Peak fT (GHz) ∝ 1/L^{lengths['exponent']:.2f}"
    return fitted(title, "Gate length (µm)", "", [(Curve("", x, y), Curve("", x, line))], log="xy")
