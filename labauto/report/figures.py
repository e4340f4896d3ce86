"""The kinds of figure, as specifications for plotly.js: curves, fits, charts of the complex plane, and wafer maps.

No user's text goes into a figure, for plotly would read it as markup.

A figure may follow the menu of its section. Where it takes an array, give it one with a row for each choice; where it
takes a text or a range, give it `each([...])`. The page then picks the part that belongs to the choice.
"""

import re
from base64 import b64encode
from collections.abc import Iterable, Sequence
from dataclasses import dataclass
from functools import cache
from math import nan
from typing import Any

import numpy as np
from numpy.typing import NDArray
from pydantic_core import from_json

from labauto.analysis.blocks import Figure as Figure
from labauto.circuits.twoport import Complex, Real

Die = tuple[int, int]

_MEASURED = "#1f6fb2"
_MODEL = "#d9531e"
_GRID = "#d5dae0"
_FLAGGED = "#c0262d"
_FEW = (_MEASURED, _MODEL, "#2e8b57", "#8a5fbf")
_CROSS = {"symbol": "x-thin", "size": 9, "line": {"color": _FLAGGED, "width": 1.6}}
_LOG_TICKS = [float(f"{m}e{p}") for p in range(-3, 4) for m in (1, 2, 5)]


@dataclass(frozen=True)
class Curve:
    """The points of one curve. The `label` is its legend, and `uncertainty` gives error bars in y."""

    label: str
    x: Iterable[float]
    y: Iterable[float]
    uncertainty: Sequence[float] | None = None
    flagged: Sequence[bool] = ()


def curves(
    title: str, x_title: str, y_title: str, family: Sequence[Curve], *, log: bool = False, legend: bool = True
) -> Figure:
    """Draw a family of curves, with a cross on each flagged point. With `log`, the y axis is logarithmic."""
    data: list[dict[str, Any]] = []
    for curve, colour in zip(family, _colours(len(family)), strict=False):
        bars = {}
        if curve.uncertainty:
            bars = {"array": numbers(curve.uncertainty), "thickness": 1, "width": 2}
        style = {"line": {"color": colour, "width": 1.8}, "marker": {"size": 4}, "error_y": bars}
        data.append(
            {"name": curve.label, "x": numbers(curve.x), "y": numbers(curve.y), "mode": "lines+markers", **style}
        )
    data += _crosses("at a limit", family)
    y_axis = {"type": "log", "exponentformat": "power"} if log else {"rangemode": "tozero"}
    layout = {
        "xaxis": {"title": {"text": x_title}},
        "yaxis": {"title": {"text": y_title}, **y_axis},
        "showlegend": legend,
    }
    return {"title": title, "data": data, "layout": layout}


def fitted(
    title: str,
    x_title: str,
    y_title: str,
    pairs: Sequence[tuple[Curve, Curve]],
    *,
    span: tuple[float, float] | Real | None = None,
    from_zero: bool = False,
    log: str = "",
    legend: bool = True,
) -> Figure:
    """Points, each set with the line that explains it. `log` names the logarithmic axes, and `span` is that of y."""
    data: list[dict[str, Any]] = []
    for (points, line), colour in zip(pairs, _colours(len(pairs)), strict=False):
        marker = {"symbol": "circle-open", "size": 5, "color": colour}
        both = {"name": points.label, "legendgroup": str(len(data))}
        data.append(both | {"x": numbers(points.x), "y": numbers(points.y), "mode": "markers", "marker": marker})
        line_colour = colour if len(pairs) > 1 else _MODEL
        style = {"mode": "lines", "line": {"color": line_colour, "width": 1.4}}
        data.append(both | {"x": numbers(line.x), "y": numbers(line.y), "showlegend": False, **style})
    data += _crosses("left out", [points for points, _ in pairs])
    x_axis = _log_axis(points.x for points, _ in pairs) if "x" in log else {}
    y_axis = _log_axis(points.y for points, _ in pairs) if "y" in log else {}
    if span is not None:
        y_axis["range"] = numbers(span)
    elif from_zero:
        y_axis["rangemode"] = "tozero"
    layout = {
        "xaxis": {"title": {"text": x_title}, **x_axis},
        "yaxis": {"title": {"text": y_title}, **y_axis},
        "showlegend": legend and bool(pairs[0][0].label),
        "legend": {"orientation": "h", "x": 0, "y": 1, "yanchor": "bottom", "tracegroupgap": 0},
    }
    return {"title": title, "data": data, "layout": layout}


def _log_axis(columns: Iterable[Iterable[float]]) -> dict[str, Any]:
    """It has ticks at 1, 2 and 5 for numbers that are easily written out, and else at powers of ten."""
    for column in columns:
        values = np.array(list(column), dtype=float).ravel()  # a figure with a menu has a row for each choice
        if any(0 < value < _LOG_TICKS[0] / 2 or value > 2 * _LOG_TICKS[-1] for value in values):
            return {"type": "log", "exponentformat": "power"}
    return {"type": "log", "tickvals": _LOG_TICKS}


@cache
def thinned(count: int, most: int = 40, power: float = 1.0) -> NDArray[np.int_]:
    """Which of so many frequencies to draw. A `power` above one takes more of the lowest."""
    chosen = np.unique(np.round(np.linspace(0, 1, most) ** power * (count - 1)).astype(int))
    chosen.flags.writeable = False  # every caller gets this same array
    return chosen


def complex_plane(title: str, frequency: Real, measured: Complex, model: Complex | None, smith: bool) -> Figure:
    """A Smith chart, or a polar one. Both are drawn on plain axes, so that a reflection above one still shows.

    The arrays may have a row for each choice of the section's menu.
    """
    frequency = np.atleast_2d(frequency)
    measured = np.atleast_2d(measured)
    size = np.abs(measured).max(axis=1, where=np.isfinite(measured), initial=1e-9)
    radius = np.ones_like(size)
    if not smith:
        half_step = 10 ** np.floor(np.log10(size)) / 2
        radius = np.ceil(size / half_step) * half_step
    shown = thinned(frequency.shape[1], 45, 1.6)  # the locus moves fastest at the bottom of the band
    if frequency.shape[1] <= 45:
        shown = np.arange(frequency.shape[1])
    gigahertz = numbers(frequency[:, shown] / 1e9, 4)

    def locus(name: str, s: Complex, **style: Any) -> dict[str, Any]:
        points = {"x": numbers(s[:, shown].real, 4), "y": numbers(s[:, shown].imag, 4), "customdata": gigahertz}
        return {"name": name, **points, "hovertemplate": "%{customdata} GHz<br>%{x} + j·%{y}", **style}

    circles = {"symbol": "circle-open", "size": 6, "color": _MEASURED}
    data = [locus("measured", measured, mode="markers", marker=circles)]
    if model is not None:
        line = {"color": _MODEL, "width": 1.8, "shape": "spline"}
        data.append(locus("model", np.atleast_2d(model), mode="lines", line=line))
    reach = 1.04 * np.clip(size, radius, 1.5 * radius)
    axis = {"visible": False, "range": numbers(np.column_stack([-reach, reach]), 3), "constrain": "domain"}
    layout = {
        "xaxis": axis,
        "yaxis": axis | {"scaleanchor": "x"},
        "showlegend": False,
        "margin": dict.fromkeys("lrtb", 6),
    }
    figure = {"title": title, "data": data, "layout": layout, "grid": ["smith", 1], "marks_frequencies": True}
    if smith:
        return figure
    radii = numbers(radius)
    if len(radii) == 1:
        return figure | {"title": f"{title}, radius {radii[0]:g}", "grid": ["polar", radii[0]]}
    return figure | {"title": each(f"{title}, radius {r:g}" for r in radii), "grid": ["polar", each(radii)]}


def grids() -> dict[str, dict[str, Any]]:
    """The lines behind the charts of the complex plane, at unit radius. The page holds them once."""
    turn = np.exp(2j * np.pi * np.linspace(0, 1, 91))
    along = np.concatenate([[0], np.geomspace(0.02, 500, 60)])
    circles = [r / (1 + r) + turn / (1 + r) for r in (0, 0.2, 0.5, 1, 2, 5)]
    arcs = [(along + 1j * x - 1) / (along + 1j * x + 1) for x in (0, 0.2, 0.5, 1, 2, 5, -0.2, -0.5, -1, -2, -5)]
    spokes = [np.array([-1, 1]) * np.exp(1j * np.radians(angle)) for angle in range(0, 180, 30)]
    lines = {"smith": circles + arcs, "polar": [turn * r for r in (0.25, 0.5, 0.75, 1)] + spokes}
    style = {"mode": "lines", "line": {"color": _GRID, "width": 1}, "hoverinfo": "skip"}
    traces = {}
    for name, parts in lines.items():
        joined = np.concatenate([np.append(line, complex(nan, nan)) for line in parts])  # plotly lifts its pen at NaN
        traces[name] = {"x": numbers(joined.real), "y": numbers(joined.imag), **style}
    return traces


def wafer_map(dies: Sequence[Die], dead: Sequence[Die], set_aside: Sequence[Die]) -> Figure:
    """Every die in grey, and marked if it has a bin. The page fills in the `z` of the second trace, for any result."""
    xs = _places([x for x, _ in dies])
    ys = _places([y for _, y in dies])
    across = max(len(xs), len(ys))
    gap = int(across < 16) + int(across < 30)
    cells = {"type": "heatmap", "x": xs, "y": ys, "xgap": gap, "ygap": gap, "hoverongaps": False}
    present = dict.fromkeys(dies, 0)
    grey = {
        "z": [[present.get((x, y)) for x in xs] for y in ys],
        "colorscale": [[0, "#e3e6ea"], [1, "#e3e6ea"]],
        "showscale": False,
        "hovertemplate": "die (%{x}, %{y})<extra></extra>",
    }
    coloured = {
        "colorscale": "Viridis",
        "colorbar": {"thickness": 10, "outlinewidth": 0, "len": 0.9},
        "hovertemplate": "die (%{x}, %{y}): %{z:.4g}<extra></extra>",
    }
    size = min(11, max(150 / across, 3))
    crosses = _marked_dies("dead", dead, "x-thin", _FLAGGED, size)
    rings = _marked_dies("set aside", set_aside, "circle-open", "#c77700", size)
    axis = {"showgrid": False, "zeroline": False, "showline": False, "constrain": "domain", "dtick": 1 + across // 12}
    layout = {
        "xaxis": axis | {"range": [xs[0] - 0.5, xs[-1] + 0.5]},
        "yaxis": axis | {"range": [ys[0] - 0.5, ys[-1] + 0.5], "scaleanchor": "x"},
        "showlegend": False,
        "margin": {"l": 28, "r": 6, "t": 6, "b": 26},
    }
    return {"data": [cells | grey, cells | coloured, crosses, rings], "layout": layout}


def _places(used: Sequence[int]) -> list[int]:
    """The columns or the rows of a map, with the empty ones between, unless those would be too many."""
    if max(used) - min(used) < 300:
        return list(range(min(used), max(used) + 1))
    return sorted(set(used))


def _marked_dies(name: str, dies: Sequence[Die], symbol: str, colour: str, size: float) -> dict[str, Any]:
    return {
        "name": name,
        "x": [x for x, _ in dies],
        "y": [y for _, y in dies],
        "mode": "markers",
        "marker": {"symbol": symbol, "size": size, "color": colour, "line": {"color": colour, "width": size / 5}},
        "hovertemplate": f"die (%{{x}}, %{{y}}): {name}<extra></extra>",
    }


@cache
def _colours(count: int) -> Sequence[str]:
    if count <= len(_FEW):
        return _FEW
    from plotly.colors import sample_colorscale  # only here, so that an extraction which draws nothing never loads it

    return list(sample_colorscale("Viridis", list(np.linspace(0.88, 0, count))))


def _crosses(name: str, family: Sequence[Curve]) -> list[dict[str, Any]]:
    """The flagged points of some curves, if there are any."""
    flagged = []
    for curve in family:
        if any(curve.flagged):
            flagged += [(x, y) for x, y, bad in zip(curve.x, curve.y, curve.flagged, strict=False) if bad]
    if not flagged:
        return []
    x, y = map(numbers, zip(*flagged, strict=True))
    return [{"name": name, "x": x, "y": y, "mode": "markers", "marker": _CROSS}]


def numbers(values: Iterable[float], digits: int = 5) -> Any:
    """Rounded, so that they are short as JSON. What is not finite becomes None.

    A page has tens of thousands, so they are printed and read back all at once.
    """
    if isinstance(values, np.ndarray) and values.ndim == 2:
        return _rows(values, digits)
    plain = tuple(values.tolist() if isinstance(values, np.ndarray) else values)
    text = (f"%.{digits}g," * len(plain) % plain).removesuffix(",")
    if "n" in text:
        text = re.sub("-?(nan|inf)", "null", text)
    return from_json(f"[{text}]")


def each(values: Iterable[Any]) -> Any:
    """One value for each choice of the section's menu, to stand wherever a figure takes a single one."""
    return {"each": list(values)}


def _rows(values: Real, digits: int) -> Any:
    """A row for each choice. Those of curves are 16-bit floats, whose three digits are finer than a screen."""
    if (values == values[0]).all():
        return numbers(values[0], digits)
    is_short = values.shape[1] <= 2
    is_too_large = np.abs(values).max(where=np.isfinite(values), initial=0) > 65504
    if is_short or is_too_large:
        return {"rows": b64encode(values.astype("<f4").tobytes()).decode(), "width": values.shape[1], "bytes": 4}
    return {"rows": b64encode(_as_steps(values)).decode(), "width": values.shape[1], "bytes": 2}


def _as_steps(values: Real) -> bytes:
    """Give 16-bit floats in a form that compresses well, and loses nothing. `fromSteps` in sections.js undoes it.

    Neighbours in bias and in frequency are alike, so the differences of their bits are small numbers.
    """
    bits = values.astype("<f2").view("<i2")
    steps = np.diff(bits, axis=0, prepend=np.int16(0))
    steps = np.diff(steps, axis=1, prepend=np.int16(0))
    unsigned = (steps << 1) ^ (steps >> 15)  # 0, −1, 1, −2 become 0, 1, 2, 3
    low_and_high = np.frombuffer(unsigned.astype("<i2").tobytes(), np.uint8).reshape(-1, 2)
    return low_and_high.T.tobytes()  # the high bytes, which are mostly zero, stand together
