"""Contours over the plane of the load's reflection, and load lines over the plane of the bias."""

from collections.abc import Iterator, Mapping, Sequence
from math import isfinite, nan
from typing import Any

import numpy as np

from labauto.circuits.twoport import Complex, Real
from labauto.report.figures import Figure, numbers

from .tables import Entry, load_text

INK = "#1c2733"
_MEASURED = "#1f6fb2"
_MODEL = "#d9531e"
_BAD = "#c0262d"
_QUANTITIES = {"p_out_dbm": ("Pout (dBm)", 1), "pae": ("PAE (%)", 100)}
_LINES = ("#2e8b57", "#1f6fb2", "#d9531e")
_REGION = {"mode": "none", "fill": "toself", "fillcolor": "#e4edf5", "hoverinfo": "skip", "name": "measured"}
_CROSS = {"symbol": "x-thin", "size": 5, "line": {"color": _BAD, "width": 1.1}}

Trace = dict[str, Any]


def load_plane(way: Entry, name: str, at: str) -> Figure:
    """Draw the contours of `p_out_dbm` or of `pae`, on that part of the Smith chart which the loads cover."""
    label, scale = _QUANTITIES[name]
    gamma = np.array([complex(*load["gamma"]) for load in way["loads"]])
    data = []
    sides = [(way["model"], _MODEL)] if isinstance(way["model"], Mapping) else []
    for side, colour in [*sides, (way, _MEASURED)]:
        data += [_contour(each, scale, colour) for each in side["contours"].get(name, ())]
    for known, symbol in ((True, "circle"), (False, "circle-open")):
        loads = [load for load in way["loads"] if isfinite(load[name]) == known]
        hover = []
        for load in loads:
            value = f"{scale * load[name]:.2f}" if known else "left out"
            hover.append(f"{load_text(load['gamma'])}: {value}")
        data.append(_marks([x["gamma"] for x in loads], {"symbol": symbol, "size": 4, "color": "#5d6b7a"}, hover))
    for side, _ in sides:
        outside = [load["gamma"] for load in side["loads"] if load["extrapolated"]]
        data.append(_marks(outside, _CROSS, ["the model is extrapolated"] * len(outside)))
    for side, colour in [*sides, (way, _MEASURED)]:
        best = side["gamma"].get(name)
        if isinstance(best, Sequence):
            star = {"symbol": "star", "size": 11, "color": colour, "line": {"color": "#fff", "width": 0.6}}
            data.append(_marks([best], star, [f"{load_text(best)}: {scale * side[name]:.2f}"]))
    reach = max(np.ptp(gamma.real), np.ptp(gamma.imag), 0.4) / 2 + 0.1
    x = _axis_around(gamma.real, reach)
    y = _axis_around(gamma.imag, reach)
    texts = [_text("50 Ω", -0.04j, "#8793a0"), *_labels(way["contours"][name], scale, gamma)]
    layout = {"xaxis": x, "yaxis": y | {"scaleanchor": "x"}, "showlegend": False, "annotations": texts}
    layout |= {"margin": dict.fromkeys("lrtb", 6)}
    return {"title": f"{label} at {at}", "data": data, "layout": layout, "grid": ["smith", 1]}


def _axis_around(values: Real, reach: float) -> dict[str, Any]:
    middle = (values.min() + values.max()) / 2
    return {"visible": False, "constrain": "domain", "range": numbers([middle - reach, middle + reach])}


def load_line_figures(drawn: Entry) -> list[Figure]:
    """Draw the load lines inside the shell: Id over the model's curves, and Vgs over the region that was measured."""
    low, high, vgs_low, vgs_high, ids_low, ids_high = np.transpose(drawn["region"])
    grey = {"mode": "lines", "line": {"color": "#a9b4c0", "width": 1}, "showlegend": False}
    behind_currents = [_boxes(low, high, 1e3 * ids_low, 1e3 * ids_high)]
    for curve in drawn["curves"]:
        points = {"x": numbers(drawn["vds"], 4), "y": numbers(1e3 * np.array(curve["ids"]), 4)}
        behind_currents.append(points | grey | {"name": f"Vgs = {curve['vgs']:.2f} V"})
    behind_voltages = [_boxes(low, high, vgs_low, vgs_high)]
    title = f"The model's load line, over its curves at {drawn['temperature']:.0f} K"
    return [
        _plane(title, "Id (mA)", behind_currents, drawn, "ids", 1e3),
        _plane("Its voltages, over the measured region", "Inner Vgs (V)", behind_voltages, drawn, "vgs"),
    ]


def _plane(title: str, y_title: str, data: list[Trace], drawn: Entry, name: str, scale: float = 1.0) -> Figure:
    outside: list[tuple[float, float]] = []
    for line, colour in zip(drawn["lines"], _LINES[-len(drawn["lines"]) :], strict=True):
        x = line["vds"]
        y = [scale * value for value in line[name]]
        style = {"mode": "lines", "line": {"color": colour, "width": 1.8}, "name": f"{line['drive_dbm']:.1f} dBm"}
        data.append({"x": numbers([*x, x[0]], 4), "y": numbers([*y, y[0]], 4), **style})
        beyond = [(a, b) for a, b, is_outside in zip(x, y, line["outside"], strict=True) if is_outside]
        outside += beyond[:: max(len(x) // 64, 1)]  # more crosses would hide the line
    if outside:
        data.append(_xy(np.array([complex(*pair) for pair in outside])) | {"mode": "markers", "marker": _CROSS})
        data[-1]["name"] = "outside"
    layout = {"xaxis": {"title": {"text": "Inner Vds (V)"}}, "yaxis": {"title": {"text": y_title}}}
    legend = {"orientation": "h", "x": 0, "y": 1, "yanchor": "bottom", "traceorder": "normal"}
    return {"title": title, "data": data, "layout": layout | {"legend": legend}}


def _boxes(left: Real, right: Real, bottom: Real, top: Real) -> Trace:
    """Draw shaded rectangles as one trace. A NaN ends each."""
    corners = [left + 1j * bottom, right + 1j * bottom, right + 1j * top, left + 1j * top, left * complex(nan, nan)]
    return _xy(np.transpose(corners).ravel()) | _REGION


def _contour(contour: Entry, scale: float, colour: str) -> Trace:
    line = {"color": colour, "width": 1.4}
    if colour != _MEASURED:
        line |= {"width": 1.1, "dash": "4px,3px"}
    hover = f"{scale * contour['level']:.1f}<extra></extra>"
    return _xy(_along(contour)) | {"mode": "lines", "line": line, "hovertemplate": hover}


def _labels(contours: Sequence[Entry], scale: float, loads: Complex) -> Iterator[dict[str, Any]]:
    """Label the contours on the side of the furthest load, where there is most room. Every other is turned aside."""
    for i, contour in enumerate(contours):
        points = _along(contour)
        centre = np.nanmean(_along(contours[0]))
        towards = (loads[np.argmax(abs(loads - centre))] - centre) * np.exp(0.5j * (-1) ** i)
        at = complex(points[np.nanargmin(abs(np.angle((points - centre) * towards.conjugate())))])
        yield _text(f"{scale * contour['level']:.1f}", at, _MEASURED) | {"bgcolor": "#fff", "borderpad": 0}


def _along(contour: Entry) -> Complex:
    """Return the points of a contour, with a NaN after each path to break the line there."""
    return np.array([complex(*pair) for path in contour["paths"] for pair in (*path, (nan, nan))])


def _text(text: str, at: complex, colour: str) -> dict[str, Any]:
    return {"x": at.real, "y": at.imag, "text": text, "showarrow": False, "font": {"size": 10, "color": colour}}


def _marks(pairs: Sequence[Sequence[float]], marker: Mapping[str, Any], texts: Sequence[str]) -> Trace:
    style = {"mode": "markers", "marker": marker, "text": texts, "hovertemplate": "%{text}<extra></extra>"}
    return _xy(np.array([complex(*pair) for pair in pairs])) | style


def _xy(points: Complex) -> Trace:
    return {"x": numbers(points.real, 4), "y": numbers(points.imag, 4)}
