"""The three kinds of figure, as specifications for plotly.js: curves, charts of the complex plane, and wafer maps.

No user's text goes into a figure, for plotly would read it as markup.
"""

from collections.abc import Iterable, Mapping, Sequence
from dataclasses import dataclass
from math import isfinite, nan
from typing import Any

import numpy as np
from plotly.colors import sample_colorscale

from labauto.circuits.twoport import Complex, Real

Figure = dict[str, Any]

_MEASURED, _MODEL, _GRID, _FLAGGED = "#1f6fb2", "#d9531e", "#d5dae0", "#c0262d"
_FEW = (_MEASURED, _MODEL, "#2e8b57", "#8a5fbf")


@dataclass(frozen=True)
class Curve:
    label: str
    x: Sequence[float]
    y: Sequence[float]
    uncertainty: Sequence[float] | None = None
    flagged: Sequence[bool] = ()


def curves(
    title: str, x_title: str, y_title: str, family: Sequence[Curve], *, log: bool = False, legend: bool = True
) -> Figure:
    colours = (
        _FEW if len(family) <= len(_FEW) else sample_colorscale("Viridis", list(np.linspace(0.88, 0, len(family))))
    )
    data: list[dict[str, Any]] = []
    for curve, colour in zip(family, colours, strict=False):
        bars = {"array": _numbers(curve.uncertainty), "thickness": 1, "width": 2} if curve.uncertainty else {}
        style = {"line": {"color": colour, "width": 1.8}, "marker": {"size": 4}, "error_y": bars}
        data.append(
            {"name": curve.label, "x": _numbers(curve.x), "y": _numbers(curve.y), "mode": "lines+markers", **style}
        )
    if flagged := [
        (x, y) for curve in family for x, y, bad in zip(curve.x, curve.y, curve.flagged, strict=False) if bad
    ]:
        x, y = map(_numbers, zip(*flagged, strict=True))
        data.append(
            {"name": "at a limit", "x": x, "y": y, "mode": "markers", "marker": {"symbol": "x", "color": _FLAGGED}}
        )
    y_axis = {"type": "log", "exponentformat": "power", "dtick": 1} if log else {"rangemode": "tozero"}
    layout = {
        "xaxis": {"title": {"text": x_title}},
        "yaxis": {"title": {"text": y_title}, **y_axis},
        "showlegend": legend and len(family) <= 14,
    }
    return {"title": title, "data": data, "layout": layout}


def complex_plane(title: str, frequency: Real, measured: Complex, model: Complex | None, smith: bool) -> Figure:
    """A Smith chart, or a polar one. Both are drawn on plain axes, so that a reflection above one still shows."""
    size = float(np.abs(measured[np.isfinite(measured)]).max(initial=1e-9))
    step = 10 ** np.floor(np.log10(size))
    radius = 1.0 if smith else float(np.ceil(2 * size / step) * step / 2)
    # More points at the bottom of the band, where the locus moves fastest.
    shown = np.unique(np.round(np.linspace(0, 1, 45) ** 1.6 * (len(frequency) - 1)).astype(int))

    def locus(name: str, s: Complex, **style: Any) -> dict[str, Any]:
        points = {
            "x": _numbers(s[shown].real, 4),
            "y": _numbers(s[shown].imag, 4),
            "customdata": _numbers(frequency[shown] / 1e9, 4),
        }
        return {"name": name, **points, "hovertemplate": "%{customdata} GHz<br>%{x} + j·%{y}", **style}

    data = [
        locus("measured", measured, mode="markers", marker={"symbol": "circle-open", "size": 6, "color": _MEASURED})
    ]
    if model is not None:
        data.append(locus("model", model, mode="lines", line={"color": _MODEL, "width": 1.8, "shape": "spline"}))
    axis = {"visible": False, "range": [-1.04 * max(radius, size), 1.04 * max(radius, size)], "constrain": "domain"}
    layout = {
        "xaxis": axis,
        "yaxis": axis | {"scaleanchor": "x"},
        "showlegend": False,
        "margin": dict.fromkeys("lrtb", 6),
    }
    return {
        "title": title if smith else f"{title}, radius {radius:g}",
        "data": data,
        "layout": layout,
        "grid": ["smith" if smith else "polar", radius],
    }


def grids() -> dict[str, dict[str, Any]]:
    """The lines behind the charts of the complex plane, at unit radius. The page holds them once."""
    turn, gap = np.exp(2j * np.pi * np.linspace(0, 1, 91)), [complex(nan, nan)]
    along = np.concatenate([[0], np.geomspace(0.02, 500, 60)])
    circles = [r / (1 + r) + turn / (1 + r) for r in (0, 0.2, 0.5, 1, 2, 5)]
    arcs = [(along + 1j * x - 1) / (along + 1j * x + 1) for x in (0, 0.2, 0.5, 1, 2, 5, -0.2, -0.5, -1, -2, -5)]
    spokes = [np.array([-1, 1]) * np.exp(1j * np.radians(angle)) for angle in range(0, 180, 30)]
    lines = {"smith": circles + arcs, "polar": [turn * r for r in (0.25, 0.5, 0.75, 1)] + spokes}
    joined = {name: np.concatenate([part for line in parts for part in (line, gap)]) for name, parts in lines.items()}
    style = {"mode": "lines", "line": {"color": _GRID, "width": 1}, "hoverinfo": "skip"}
    return {name: {"x": _numbers(z.real), "y": _numbers(z.imag), **style} for name, z in joined.items()}


def wafer_map(title: str, values: Mapping[tuple[int, int], float], dead: Iterable[tuple[int, int]]) -> Figure:
    """`values` has every die, with NaN where there is no number. Those are grey, and the dead ones are crossed."""
    xs, ys = (
        [*range(min(i), max(i) + 1)] if max(i) - min(i) < 300 else sorted(set(i)) for i in zip(*values, strict=True)
    )
    cells = {"type": "heatmap", "x": xs, "y": ys, "xgap": 2, "ygap": 2, "hoverongaps": False}
    blank = [[0 if not isfinite(values.get((x, y), 0)) else None for x in xs] for y in ys]
    crosses = list(dead)
    data = [
        cells
        | {
            "z": blank,
            "colorscale": [[0, "#e3e6ea"], [1, "#e3e6ea"]],
            "showscale": False,
            "hovertemplate": "die (%{x}, %{y})<extra></extra>",
        },
        cells
        | {
            "z": [_numbers(values.get((x, y), nan) for x in xs) for y in ys],
            "colorscale": "Viridis",
            "colorbar": {"thickness": 10, "outlinewidth": 0, "len": 0.9},
            "hovertemplate": "die (%{x}, %{y}): %{z:.4g}<extra></extra>",
        },
        {
            "x": [x for x, _ in crosses],
            "y": [y for _, y in crosses],
            "mode": "markers",
            "marker": {"symbol": "x-thin", "size": 11, "line": {"color": _FLAGGED, "width": 2}},
            "hovertemplate": "die (%{x}, %{y}): dead<extra></extra>",
        },
    ]
    axis = {
        "showgrid": False,
        "zeroline": False,
        "showline": False,
        "constrain": "domain",
        "dtick": 1 + max(len(xs), len(ys)) // 12,
    }
    layout = {
        "xaxis": axis | {"range": [xs[0] - 0.5, xs[-1] + 0.5]},
        "yaxis": axis | {"range": [ys[0] - 0.5, ys[-1] + 0.5], "scaleanchor": "x"},
        "showlegend": False,
        "margin": {"l": 28, "r": 6, "t": 6, "b": 26},
    }
    return {"title": title, "data": data, "layout": layout}


def _numbers(values: Iterable[float], digits: int = 6) -> list[float | None]:
    return [float(f"{value:.{digits}g}") if isfinite(value) else None for value in values]
