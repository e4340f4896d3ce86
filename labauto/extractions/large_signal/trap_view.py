"""The traps of a large-signal model: what was found, and the pulses that it was found from."""

from collections.abc import Mapping, Sequence
from typing import Any

import numpy as np

from labauto.analysis.blocks import Section, Table, percent
from labauto.report.figures import Curve, Figure, fitted
from labauto.units import show

_HINT = (
    "Circles are measured, and lines are the fit of the traps. A curve is named by the quiescent Vgs and Vds that its "
    "pulses start from. Collapse is the most that a trap moved a pulse's current, as a share of the highest current."
)


def trap_table(fit: Mapping[str, Any]) -> list[Table]:
    """Return one row for each terminal. A result of release 0.2.0 says nothing of traps, and has no table."""
    if not fit.get("traps"):
        return []
    rows = []
    for terminal, trap in fit["traps"].items():
        if not isinstance(trap, Mapping):
            rows.append([terminal, "not checked", "", "", ""])
        elif not isinstance(trap["follows"], str):
            rows.append([terminal, "none found", "", "", ""])
        else:
            times = [show(trap[name], "s", 2) for name in ("fill_time", "empty_time")]
            rows.append([terminal, f"{trap['collapse']:.0%}", trap["follows"], *times])
    return [Table("Traps", ["", "collapse", "follows", "fills in", "empties in"], rows)]


def trap_sections(fit: Mapping[str, Any], curves: Sequence[Mapping[str, Any]]) -> list[Section]:
    """Draw the pulsed curves at each Vgs that several quiescent points share, then the rest, then the long pulses."""
    if not curves:
        return []
    short = [curve for curve in curves if not _is_long(curve)]
    by_gate: dict[float, list[Mapping[str, Any]]] = {}
    for curve in short:
        by_gate.setdefault(curve["vgs"], []).append(curve)
    figures = []
    others = []
    for vgs, family in sorted(by_gate.items()):
        if len(family) > 1:
            figures.append(_figure(f"Pulsed curves at Vgs = {vgs:g} V", "Vds (V)", family, "from {start}"))
        else:
            others += family
    if others:
        figures.append(_figure("Pulsed curves", "Vds (V)", others, "Vgs {vgs:g} V from {start}"))
    long = [curve for curve in curves if _is_long(curve)]
    if long:
        label = "{start} → ({vgs:g}, {vds:g}) V"
        figures.append(_figure("Long pulses", "Time (µs)", long, label, x_unit=1e-6, log="x"))
    hint = f"{_HINT} The fit misses the pulses by {percent(fit['pulse_error'])} of it."
    return [Section("Its traps", hint, tables=trap_table(fit), figures=figures)]


def _is_long(curve: Mapping[str, Any]) -> bool:
    return curve["vds"] is not None and bool(np.isfinite(curve["vds"]))


def _figure(
    title: str, x_title: str, curves: Sequence[Mapping[str, Any]], label: str, x_unit: float = 1.0, log: str = ""
) -> Figure:
    pairs = []
    for curve in curves:
        name = label.format(start="({:g}, {:g}) V".format(*curve["quiescent"]), vgs=curve["vgs"], vds=curve["vds"])
        x = np.array(curve["x"]) / x_unit
        measured = Curve(name, x, 1e3 * np.array(curve["ids"]))
        pairs.append((measured, Curve(name, x, 1e3 * np.array(curve["ids_model"]))))
    figure = fitted(title, x_title, "Id (mA)", pairs, from_zero=True, log=log)
    figure["layout"]["legend"] = {"orientation": "h", "y": -0.32, "yanchor": "top", "tracegroupgap": 0}
    return figure
