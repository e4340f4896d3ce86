"""One kind of device across one wafer at one temperature: every result at every bias, to be mapped and counted."""

from collections.abc import Mapping, Sequence
from math import isnan, nan
from typing import Any

import numpy as np
import pandas as pd

from labauto.analysis.small_signal import UNITS, SmallSignal
from labauto.results.database import Row
from labauto.results.lots import CONDITION
from labauto.units import show

from . import quantities
from .figures import numbers, wafer_map

_FIRST = ("Id", "Vgs", "gm", "ft", "fmax", "Cgs", "Cgd", "Gds", "error")
_ENTRY = [name for name in CONDITION if name not in ("name", "temperature")]

Entry = dict[str, Any]
"""The results of one kind at one bias: a `label`, and `quantities`, of which the page shows the first few at once."""


def wafer_view(devices: Sequence[Row], results: pd.DataFrame, currents: Mapping[int, float]) -> dict[str, Any]:
    """The `results` are comparable, with `gate` for Vgs as it was. The `currents` are mapped if there are none."""
    ids = [device["id"] for device in devices]
    groups = sorted(results.groupby(_ENTRY, dropna=False), key=lambda group: -_speed(group[1]))
    groups[1:] = sorted(groups[1:], key=lambda group: [-np.inf if pd.isna(key) else key for key in group[0]])
    entries = [_entry(dict(zip(_ENTRY, key, strict=True)), found, ids) for key, found in groups]
    largest = _quantity("Largest |Id| measured (mA)", np.array([currents.get(each, nan) * 1e3 for each in ids]))
    dies = {(device["die_x"], device["die_y"]): device["fate"] for device in devices}
    dead, rejected = ([die for die in dies if dies[die] == fate] for fate in ("dead", "rejected"))
    return {
        "devices": devices,
        "map": wafer_map(list(dies), dead, rejected),
        "entries": entries or [{"label": "the largest current", "quantities": [largest]}],
    }


def _speed(results: pd.DataFrame) -> float:
    """The bias of the highest median fT is shown first."""
    ft = results["value"][results["name"] == "ft"]
    return float(ft.median()) if len(ft) else 0.0


def _entry(condition: Mapping[str, Any], results: pd.DataFrame, ids: list[int]) -> Entry:
    modelled = condition["kind"] == SmallSignal.kind
    values = results.pivot(index="device_id", columns="name", values="value").reindex(ids)
    units = dict(zip(results["name"], results["unit"], strict=True))
    if modelled and (at := results[results["name"] == "ft"].set_index("device_id")).size:
        name, column = ("Id", "ids") if isnan(condition["jd"]) else ("Vgs", "gate")
        values[name] = at[column]
    listed = []
    for name in (name for name in dict.fromkeys([*(_FIRST if modelled else ()), *units]) if name in values):
        if values[name].isna().all():
            continue
        if modelled and (name in UNITS or name in _FIRST):
            title, size = quantities.heading(name), quantities.unit(name)[1]
        else:
            unit, size = quantities.unit_for(float(values[name].median()), units[name])
            title = f"{name} ({unit})".removesuffix(" ()")
        listed.append(_quantity(title, values[name].to_numpy() / size))
    return {"label": _label(condition), "quantities": listed}


def _label(at: Mapping[str, Any]) -> str:
    told = {"jd": "JD = {:g} mA/mm", "vgs": "Vgs = {:g} V", "vds": "Vds = {:g} V"}
    parts = [text.format(at[name]) for name, text in told.items() if not isnan(at[name])]
    parts += [] if isnan(at["frequency"]) else [show(at["frequency"], "Hz")]
    label = f"{at['kind']} at {', '.join(parts)}" if parts else f"the figures of {at['kind']}"
    return label if at["nth"] == 1 else f"{label}, no. {at['nth']}"


def _quantity(title: str, values: Any) -> dict[str, Any]:
    """Its `values` are in the order of the devices."""
    finite = values[np.isfinite(values)]
    low, median, high = map(_three_digits, np.quantile(finite, (0, 0.5, 1))) if len(finite) else "–––"
    return {"title": title, "values": numbers(values), "median": median, "range": f"{low} to {high}"}


def _three_digits(value: float) -> str:
    return f"{value:.0f}" if 99.95 <= abs(value) < 1e6 else f"{value:#.3g}"
