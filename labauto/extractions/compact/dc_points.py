"""Choosing a specimen's DC points, and laying them out as columns."""

from collections.abc import Sequence
from math import isfinite, isnan
from typing import Any

import numpy as np
from numpy.typing import NDArray

from labauto.analysis.marks import characteristic, for_dc_figures
from labauto.analysis.sweeps import number_of
from labauto.readings import KIND, Measurement

from .methods import grid
from .recipe import Kind
from .specimens import Specimen, sweep_of

Columns = dict[str, NDArray[Any]]


def dc_points(specimen: Specimen, device: Kind, has_bulk: bool, warnings: list[str]) -> dict[bool, Columns]:
    """The points whose gate was forced by a voltage, under False, and by a current, under True."""
    sweeps: dict[object, list[Measurement]] = {}
    for m in _usable(specimen, device, has_bulk, warnings):
        sweeps.setdefault(sweep_of(m), []).append(m)
    tables: dict[bool, list[Columns]] = {}
    for number, measurements in enumerate(sweeps.values()):
        table = _columns(measurements, device)
        by_current = device == "bipolar" and _is_forced_by_current(table)
        table |= _levels(table, measurements, by_current)
        table["sweep"] = np.full(len(measurements), number)
        table["curve"] = _curves(table) + number * len(specimen.measurements)
        tables.setdefault(by_current, []).append(table)
    joined = {}
    for by_current, alike in tables.items():
        joined[by_current] = {name: np.concatenate([table[name] for table in alike]) for name in alike[0]}
    return joined


def _usable(specimen: Specimen, device: Kind, has_bulk: bool, warnings: list[str]) -> list[Measurement]:
    if device == "fet":
        steady = characteristic(specimen.measurements, body_bias=True)
    else:  # a Gummel plot counts among the checks
        steady = [m for m in for_dc_figures(specimen.measurements) if "pulse_width" not in m.conditions]
    if device == "diode":
        found = [m for m in steady if isfinite(number_of(m, "v") + number_of(m, "i"))]
    else:
        found = [m for m in steady if m.conditions.get(KIND, "fet") == device]
        found = [m for m in found if isfinite(m.point.vds + m.point.ids)]
        found = [m for m in found if isfinite(m.point.vgs) or (device == "bipolar" and isfinite(m.point.igs))]
    sound = [m for m in found if not m.point.flags]
    if len(sound) < len(found):
        warnings.append(f"{specimen}: {len(found) - len(sound)} flagged points are left out")
    if has_bulk:
        return sound
    on_source = [m for m in sound if abs(_vbs(m)) < 0.01]
    if len(on_source) < len(sound):
        warnings.append(
            f"{specimen}: {len(sound) - len(on_source)} points with body bias are left out: the model has no bulk"
        )
    return on_source


def _vbs(m: Measurement) -> float:
    for value in (m.point.vbs, m.point.vbs_set, m.conditions.get("vbs")):
        if isinstance(value, float) and not isnan(value):
            return value
    return 0.0


def _columns(measurements: Sequence[Measurement], device: Kind) -> Columns:
    if device != "diode":
        table = {
            name: np.array([getattr(m.point, name) for m in measurements]) for name in ("vgs", "vds", "igs", "ids")
        }
        return table | {"vbs": np.array([_vbs(m) for m in measurements])}
    v = np.array([number_of(m, "v") for m in measurements])
    i = np.array([number_of(m, "i") for m in measurements])
    # The largest current is taken to flow forwards, whichever way round the diode and the meter were connected.
    top = np.argmax(np.abs(i))
    nothing = np.zeros(len(v))
    return {
        "vgs": nothing,
        "vds": v * np.sign(v[top]),
        "igs": nothing + np.nan,
        "ids": i * np.sign(i[top]),
        "vbs": nothing,
    }


def _is_forced_by_current(table: Columns) -> bool:
    """A base current that takes a few values, while the base's voltage takes many, was forced."""
    if not np.isfinite(table["igs"]).all():
        return False
    if not np.isfinite(table["vgs"]).all():
        return True
    currents = _current_levels(table["igs"]).max() + 1
    return bool(3 * currents <= len(table["igs"]) and currents < grid.levels(table["vgs"], 2e-4).max() + 1)


def _current_levels(current: NDArray[Any]) -> grid.Indices:
    return grid.levels(np.arcsinh(current / 1e-12), 0.005)


def _levels(table: Columns, measurements: Sequence[Measurement], by_current: bool) -> Columns:
    """The number of each point's setting. What was asked for tells it best, where that is known."""
    settings = {}
    for name in ("vgs", "vds", "vbs"):
        asked = np.array([getattr(m.point, f"{name}_set") for m in measurements])
        settings[name] = asked if np.isfinite(asked).all() else table[name]
    return {
        "gate_level": _current_levels(table["igs"]) if by_current else grid.levels(settings["vgs"]),
        "drain_level": grid.levels(settings["vds"]),
        "bulk_level": grid.levels(settings["vbs"]),
    }


def _curves(table: Columns) -> NDArray[Any]:
    """The number of each point's curve, as it was measured: a new one begins where a slower voltage steps."""
    steps = np.diff([table["gate_level"], table["drain_level"], table["bulk_level"]]) != 0
    is_slow = steps.sum(axis=1) < steps.shape[1] / 2
    return np.concatenate([[0], np.cumsum(steps[is_slow].any(axis=0))])
