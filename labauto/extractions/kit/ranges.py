"""Where a linear model was measured: as numbers for a kit's grids and benches, and as text for its files and page."""

from collections.abc import Sequence
from dataclasses import dataclass
from math import exp

import numpy as np

from labauto.circuits.fet_model import FetModel
from labauto.circuits.fet_table import Core, as_curves
from labauto.circuits.geometry import Geometry
from labauto.formats.models.bias_table import BiasTable
from labauto.units import show

_MOST_GATE_VALUES = 7
_MOST_DRAIN_VALUES = 7
_MOST_CURVES_TOLD = 12


@dataclass(frozen=True)
class BiasGrid:
    """Biases of a typical die. `name` is the parameter that goes along each curve: vgs, jd or ids."""

    name: str
    along: list[float]
    vds: list[float]


def sizes(model: FetModel) -> list[Geometry]:
    found = [size for family in model.families for size in (family.geometry, *family.measured) if size]
    return list(dict.fromkeys(found))


def temperatures(model: FetModel) -> list[float]:
    return sorted(model.temperature_law.measured) if model.temperature_law else [model.measured_at]


def bias_grid(model: FetModel, by_current: bool = False) -> BiasGrid | None:
    """A full grid, within what all the curves have in common if there is any. None if no bias is known."""
    family = model.families[0]
    curves = as_curves(family.points)[1]
    table = BiasTable(family.points)
    if not (table.knows_vds and (table.knows_vgs or table.knows_ids)):
        return None
    typical = model.change()
    if table.knows_vgs and not (by_current and table.knows_ids):
        name = "vgs"
        measured = [curve[:, 0] + typical["vth"] for curve in curves]
    else:
        name = "jd" if family.geometry else "ids"
        width = family.geometry.width if family.geometry else 1.0
        measured = [np.abs(curve[:, 2]) * exp(typical["ids"]) / width for curve in curves]
    low = max(values.min() for values in measured)
    high = min(values.max() for values in measured)
    if low >= high:
        low = min(values.min() for values in measured)
        high = max(values.max() for values in measured)
    count = min(max(map(len, measured)), _MOST_GATE_VALUES)
    along = [float(f"{value:.4g}") for value in np.linspace(low, high, count)]
    vds = [round(float(curve[:, 1].mean()), 2) for curve in curves]
    kept = np.unique(np.linspace(0, len(vds) - 1, _MOST_DRAIN_VALUES).round().astype(int))
    return BiasGrid(name, list(dict.fromkeys(along)), [vds[i] for i in kept])


def described(model: FetModel) -> list[tuple[str, str]]:
    """Each quantity with the range that was measured."""
    known = sizes(model)
    found = [("Frequency", span(model.band, "Hz"))]
    if known:
        found.append(("Sizes", ", ".join(map(str, sorted(known, key=lambda size: (size.fingers, size.width))))))
    for family in model.families:
        length = f", gate of {show(family.gate_length or 0, 'm')}" * (len(model.families) > 1)
        found += _biases(f"Elements{length}", family.points, family.geometry)
        if family.noise:
            found += _biases(f"Noise{length}", family.noise, family.geometry)
    found.append(("Temperature", ", ".join(f"{kelvin:g} K" for kelvin in temperatures(model))))
    if model.temperature_law and model.has_noise:
        of_noise = model.temperature_law.noise_measured or [model.measured_at]
        found.append(("Temperature of the noise data", ", ".join(f"{kelvin:g} K" for kelvin in of_noise)))
    if model.process:
        process = model.process
        found.append(
            ("Process", f"{process.dies} dies of {process.geometry}; nearest to typical: {process.nearest_die}")
        )
    return found


def _biases(what: str, points: Sequence[Core], size: Geometry | None) -> list[tuple[str, str]]:
    curves = as_curves(points)[1]
    if len(curves) > _MOST_CURVES_TOLD:
        curves = [np.vstack(curves)]
        what += " (the outer limits of all curves)"
    found = []
    for curve in curves:
        vgs, vds, ids = curve[:, :3].T
        parts = []
        if np.isfinite(vgs).all():
            parts.append(f"Vgs {span(vgs, 'V')}")
        if np.isfinite(ids).all() and size:
            densities = (f"{value:.4g}" for value in (abs(ids).min() / size.width, abs(ids).max() / size.width))
            parts.append(f"{' to '.join(dict.fromkeys(densities))} mA/mm")
        elif np.isfinite(ids).all():
            parts.append(f"Ids {span(ids, 'A')}")
        at = f" at Vds {span(vds.round(1), 'V')}" if np.isfinite(vds).all() else ""
        found.append((what + at, ", which is ".join(parts) or "one bias, which is not known"))
    return found


def span(values: Sequence[float] | np.ndarray, unit: str) -> str:
    """The least and the greatest of the values, as in 1 GHz to 50 GHz."""
    ends = (f"{end:.3g} V" if unit == "V" else show(end, unit, 3) for end in (min(values), max(values)))
    return " to ".join(dict.fromkeys(ends))
