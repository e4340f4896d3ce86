"""The DC curves of one device, as they were measured."""

from collections import defaultdict
from collections.abc import Iterator, Sequence
from itertools import pairwise
from math import isfinite
from typing import TypeVar

from labauto.analysis.blocks import Section
from labauto.analysis.marks import characteristic
from labauto.circuits.geometry import Geometry
from labauto.readings import Measurement, Point
from labauto.readings.branches import BRANCH, with_branches

from .figures import Curve, Figure, curves

T = TypeVar("T")

VOLTAGES = ("Vgs", "Vds")


def dc_sections(runs: Sequence[Sequence[Measurement]], geometry: Geometry | None) -> list[Section]:
    """One section with the curves of all the runs, or none if they hold no curves."""
    return section_of([figure for run in runs for figure in dc_figures(run, geometry)])


def section_of(figures: Sequence[Figure]) -> list[Section]:
    return [Section("DC curves", figures=figures, size="large")] if figures else []


def by_held_voltage(items: Sequence[T], biases: Sequence[tuple[float, float]], swept: int) -> dict[str, list[T]]:
    """Items by the voltage that is held, each family in the order of the one that is `swept` (0 for Vgs, 1 for Vds)."""
    held = 1 - swept
    families = defaultdict(list)
    for bias, item in sorted(zip(biases, items, strict=True), key=lambda each: (each[0][held], each[0][swept])):
        families[bias[held]].append(item)
    labelled: dict[str, list[T]] = defaultdict(list)
    for voltage, family in families.items():
        told = f"= {voltage:g} V" if isfinite(voltage) else "not known"
        labelled[f"{VOLTAGES[held]} {told}"] += family
    return labelled


def dc_figures(run: Sequence[Measurement], geometry: Geometry | None) -> Iterator[Figure]:
    """A run without arrays is DC curves, unless it is a check or a stress. The voltage that changes most is swept."""
    size = geometry.width if geometry else 1e-3
    per = "/mm" if geometry else ""
    if run and run[0].conditions.get("sequence") == "gummel":
        biased = [m.point for m in run if m.point.nominal[0]]  # at 0 V there is only noise
        diode = Curve("", [p.vgs for p in biased], [abs(p.igs) / size for p in biased])
        yield curves("Gate diode", "Vgs (V)", f"|Ig| (mA{per})", [diode], log=True, legend=False)
    if any(m.trace or m.series or m.structure for m in run):
        return
    measurements = [m for m in characteristic(run, body_bias=True) if isfinite(m.point.ids)]
    biases = [m.point.nominal for m in measurements]
    # A voltage that is not known makes no steps.
    gate_steps = sum(abs(a[0] - b[0]) > 0 for a, b in pairwise(biases))
    drain_steps = sum(abs(a[1] - b[1]) > 0 for a, b in pairwise(biases))
    if max(gate_steps, drain_steps) < 2:
        return
    swept = int(drain_steps > gate_steps)
    families = _curves_of(by_held_voltage(with_branches(measurements, swept), biases, swept))
    if swept:
        yield _output_curves(families, size, per)
    else:
        yield from _transfer_curves(families, size, per)


def _curves_of(families: dict[str, list[Measurement]]) -> dict[str, list[Point]]:
    """Each body bias, and each way of a sweep that goes out and back, is a curve of its own."""
    found = defaultdict(list)
    for held, family in families.items():
        for m in family:
            label = held
            if m.point.body_bias:
                label += f", Vbs = {m.point.body_bias:g} V"
            if m.conditions.get(BRANCH) in ("out", "back"):
                label += f", {m.conditions[BRANCH]}"
            found[label].append(m.point)
    return found


def _output_curves(families: dict[str, list[Point]], size: float, per: str) -> Figure:
    lines = []
    for label, points in families.items():
        flagged = [bool(p.flags) for p in points]
        lines.append(Curve(label, [p.vds for p in points], [p.ids / size for p in points], flagged=flagged))
    return curves("Output curves", "Vds (V)", f"Id (mA{per})", lines)


def _transfer_curves(families: dict[str, list[Point]], size: float, per: str) -> Iterator[Figure]:
    currents = []
    slopes = []
    magnitudes = []
    for label, points in families.items():
        vgs = [p.vgs for p in points]
        flagged = [bool(p.flags) for p in points]
        currents.append(Curve(label, vgs, [p.ids / size for p in points], flagged=flagged))
        slopes.append(_transconductance(label, points, size))
        magnitudes.append(Curve(f"|Id|, {label}", vgs, [abs(p.ids) / size for p in points], flagged=flagged))
        if any(isfinite(p.igs) for p in points):
            magnitudes.append(Curve(f"|Ig|, {label}", vgs, [abs(p.igs) / size for p in points]))
    yield curves("Transfer curves", "Vgs (V)", f"Id (mA{per})", currents)
    yield curves("DC transconductance", "Vgs (V)", f"gm (mS{per})", slopes)
    yield curves("Drain and gate current", "Vgs (V)", f"mA{per}", magnitudes, log=True)


def _transconductance(label: str, points: Sequence[Point], size: float) -> Curve:
    """The slope between each two neighbours that are not flagged."""
    middles = []
    slopes = []
    for a, b in pairwise(points):
        if not (a.flags or b.flags) and a.nominal != b.nominal and a.vgs != b.vgs:
            middles.append((a.vgs + b.vgs) / 2)
            slopes.append((b.ids - a.ids) / (b.vgs - a.vgs) / size)
    return Curve(label, middles, slopes)
