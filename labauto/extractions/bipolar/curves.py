"""Finding a bipolar transistor's Gummel plots and output curves, by what each holds constant."""

from collections import defaultdict
from collections.abc import Sequence
from math import isfinite

import numpy as np

from labauto.analysis.marks import for_dc_figures
from labauto.analysis.sweeps import Sweep, grouped, unflagged
from labauto.circuits.twoport import Real
from labauto.errors import ExtractionError
from labauto.extractions.dc.methods.families import LEAST_POINTS, levels
from labauto.readings import KIND, Measurement
from labauto.readings.branches import BRANCH

_APART = ("file", "sheet", "label", BRANCH)


def find_curves(measurements: Sequence[Measurement]) -> list[Sweep]:
    """Find the curves. Each has among its conditions the one of `vcb`, `vce`, `ib` and `vbe` that is held."""
    steady = [m for m in for_dc_figures(measurements) if not m.structure and "pulse_width" not in m.conditions]
    bipolar = [m for m in steady if m.conditions.get(KIND) == "bipolar"]
    if not bipolar:
        kinds = " and a ".join(sorted({str(m.conditions.get(KIND, "fet")) for m in steady})) or "dummy or a stress"
        raise ExtractionError(f"these are measurements of a {kinds}; if it is a bipolar transistor, give --kind")
    whole = [m for m in bipolar if isfinite(m.point.vgs + m.point.vds + m.point.ids)]
    if not whole:
        raise ExtractionError("no point has all of Vbe, Vce and Ic; name them with --column, or give Vce with --vds")
    # The biases of S-parameters are a last resort: they are few, and the bias tees leak.
    whole = [m for m in whole if not (m.trace or m.series)] or whole
    curves = []
    for source in grouped(unflagged(whole), _APART):
        curves += _curves_of(source)
    if not curves:
        raise ExtractionError(f"there is no curve: it takes {LEAST_POINTS} points at one Vcb, Vce, Ib or Vbe")
    return curves


def is_gummel(curve: Sweep) -> bool:
    return "vcb" in curve.conditions or "vce" in curve.conditions


def _curves_of(source: Sweep) -> list[Sweep]:
    """Split one run or file into curves. The quantity that takes the fewest levels is the one that was held."""
    vbe = _as_set(source, "vbe")
    vce = _as_set(source, "vce")
    vcb = source.column("vcb_set")
    held = {
        "vcb": levels((vcb if np.isfinite(vcb).all() else vce - vbe).tolist()),
        "vce": levels(vce.tolist()),
        "vbe": levels(vbe.tolist()),
    }
    ib = _as_set(source, "ib")
    if np.isfinite(ib).all():
        held["ib"] = [float(f"{current:.3g}") for current in ib]
    name = min(held, key=lambda name: len(set(held[name])))
    lines = defaultdict(list)
    for m, level in zip(source.points, held[name], strict=True):
        lines[level].append(m)
    long_enough = {level: points for level, points in lines.items() if len(points) >= LEAST_POINTS}
    return [Sweep(points, source.conditions | {name: level}) for level, points in long_enough.items()]


def _as_set(source: Sweep, name: str) -> Real:
    """What was asked for, where that is known, and else the readings."""
    asked = source.column(f"{name}_set")
    return asked if np.isfinite(asked).all() else source.column(name)
