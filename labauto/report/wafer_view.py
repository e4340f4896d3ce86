"""One kind of device across one wafer at one temperature: every result at every bias, to be mapped and counted."""

from collections.abc import Mapping, Sequence
from math import isnan, nan
from statistics import median
from typing import Any

import numpy as np
import pandas as pd

from labauto.analysis.blocks import unit_for
from labauto.analysis.view import View
from labauto.circuits.twoport import Real
from labauto.results.database import Row
from labauto.results.lots import CONDITION
from labauto.results.result_table import bias_text

from .figures import numbers, wafer_map
from .views import Views
from .words import better_way, is_share, words_for

_ENTRY = [name for name in CONDITION if name not in ("name", "temperature")]

Entry = dict[str, Any]
"""The results of one kind at one bias: a `label`, and `quantities`, of which the page shows the first few at once."""


def wafer_view(
    devices: Sequence[Row], results: pd.DataFrame, currents: Mapping[int, float], views: Views
) -> dict[str, Any]:
    """The `results` are comparable, with `gate` for Vgs as it was. The `currents` are mapped if there are none."""
    ids = [device["id"] for device in devices]
    results = results[[*_ENTRY, "name", "unit", "value", "ids", "gate", "device_id"]]
    results = results.assign(place=pd.Index(ids).get_indexer(pd.Index(results["device_id"])))
    groups = sorted(results.groupby(_ENTRY, dropna=False), key=lambda group: -_rank(group[1], views))
    groups[1:] = sorted(groups[1:], key=lambda group: [-np.inf if pd.isna(key) else key for key in group[0]])
    entries = [_entry(dict(zip(_ENTRY, key, strict=True)), found, len(ids), views) for key, found in groups]
    largest = _quantity("Id", "Largest |Id| measured (mA)", 1e-3, np.array([currents.get(each, nan) for each in ids]))
    dies = {(device["die_x"], device["die_y"]): device["fate"] for device in devices}
    dead = [die for die, fate in dies.items() if fate == "dead"]
    rejected = [die for die, fate in dies.items() if fate == "rejected"]
    return {
        "devices": devices,
        "map": wafer_map(list(dies), dead, rejected),
        "entries": entries or [{"label": "the largest current", "quantities": [largest]}],
    }


def _rank(results: pd.DataFrame, views: Views) -> float:
    """The bias that ranks highest is shown first."""
    name = views.of(results["kind"].iloc[0]).best_bias_by
    values = results["value"][results["name"] == name]
    return float(values.median()) if len(values) else 0.0


def _entry(condition: Mapping[str, Any], results: pd.DataFrame, count: int, views: Views) -> Entry:
    """Each result has the `place` of its device among so many."""
    view = views.of(condition["kind"])
    names = results["name"].to_numpy(object)
    places = results["place"].to_numpy()
    rows = results.groupby("name", sort=False).indices
    columns = {column: results[column].to_numpy() for column in ("value", "ids", "gate")}

    def by_device(name: str, column: str = "value") -> Real:
        found = np.full(count, nan)
        own = rows[name]
        found[places[own]] = columns[column][own]
        return found

    units = dict(zip(names, results["unit"].to_numpy(object), strict=True))
    values = {name: by_device(name) for name in units}
    if view.best_bias_by in units:  # of the bias, map what was not held
        name, column = ("Id", "ids") if isnan(condition["jd"]) else ("Vgs", "gate")
        values[name] = by_device(str(view.best_bias_by), column)
    listed = []
    for name in dict.fromkeys([*view.first_on_maps, *units]):
        if name not in values or np.isnan(values[name]).all():
            continue
        title, size = view.map_unit(name) or _unit_by_values(name, values[name], units.get(name, ""), view)
        listed.append(_quantity(name, title, size, values[name]))
    return {"label": _label(condition), "kind": condition["kind"], "quantities": listed}


def _unit_by_values(name: str, values: Real, si_unit: str, view: View) -> tuple[str, float]:
    unit, size = unit_for(float(np.nanmedian(values)), si_unit)
    if is_share(name, si_unit):
        unit = "%"
        size = 0.01
    return f"{words_for(name, view)} ({unit})".removesuffix(" ()"), size


def _label(at: Mapping[str, Any]) -> str:
    place = bias_text(at)
    kind = at["kind"].replace("_", " ")
    label = f"{kind} at {place}" if place else f"the figures of {kind}"
    return label if at["nth"] == 1 else f"{label}, no. {at['nth']}"


def _quantity(name: str, title: str, size: float, in_si: Real) -> dict[str, Any]:
    """Its `values` are in the order of the devices, and in a unit of this `size`."""
    values = in_si / size
    quantity = {"name": name, "title": title, "size": size, "values": numbers(values), "better": better_way(name)}
    finite = values[np.isfinite(values)].tolist()
    if not finite:
        return quantity | {"median": "–", "range": ""}
    span = f"{_three_digits(min(finite))} to {_three_digits(max(finite))}"
    return quantity | {"median": _three_digits(median(finite)), "range": span}


def _three_digits(value: float) -> str:
    return f"{value:.0f}" if 99.95 <= abs(value) < 1e6 else f"{value:#.3g}"
