"""One kind of device across one wafer: its maps and its statistics, at each bias."""

from collections import defaultdict
from dataclasses import dataclass, field
from math import nan
from typing import Any

import numpy as np

from . import quantities
from .figures import wafer_map
from .records import DeviceRecord

_MAPPED = ("Id", "gm", "ft", "fmax", "Cgs", "Cgd")
_LISTED = (*_MAPPED, "Gds", "error")

Die = tuple[int, int]


@dataclass
class WaferView:
    """Takes devices one at a time, and keeps only the few numbers that it needs of each."""

    devices: dict[Die, dict[str, Any]] = field(default_factory=dict)
    _by_bias: dict[tuple[float, float], dict[Die, dict[str, float]]] = field(default_factory=lambda: defaultdict(dict))
    _largest_current: dict[Die, float] = field(default_factory=dict)

    def add(self, record: DeviceRecord) -> None:
        die = (record.device["die_x"], record.device["die_y"])
        self.devices[die] = record.device | {
            "problem": record.problem,
            "measured": bool(record.runs),
            "modelled": bool(record.modelled),
        }
        if record.device["bin"] == "dead":
            return
        currents = [abs(m.point.ids) for run in record.measured.values() for m in run if not m.point.flags]
        self._largest_current[die] = max(currents, default=nan)
        for measurement, values in record.modelled:
            self._by_bias[measurement.point.nominal][die] = values.value | {"Id": measurement.point.ids}

    def figures(self) -> list[dict[str, Any]]:
        """One entry for each bias. That of the highest median fT comes first."""
        if not self._by_bias:
            currents = {die: current * 1e3 for die, current in self._largest_current.items()}
            return [{"label": "any", "maps": [self._map("Largest |Id| measured (mA)", currents)], "statistics": []}]
        best = max(
            self._by_bias, key=lambda bias: np.median(np.nan_to_num([v["ft"] for v in self._by_bias[bias].values()]))
        )
        return [self._at(bias) for bias in dict.fromkeys([best, *sorted(self._by_bias, key=lambda bias: bias[::-1])])]

    def _at(self, bias: tuple[float, float]) -> dict[str, Any]:
        shown = {
            name: {die: v[name] / quantities.unit(name)[1] for die, v in self._by_bias[bias].items()}
            for name in _LISTED
        }
        return {
            "label": "Vgs = {:g} V, Vds = {:g} V".format(*bias),
            "maps": [self._map(quantities.heading(name), shown[name]) for name in _MAPPED],
            "statistics": [[quantities.heading(name), *_statistics(list(shown[name].values()))] for name in _LISTED],
        }

    def _map(self, title: str, values: dict[Die, float]) -> dict[str, Any]:
        dead = [die for die, device in self.devices.items() if device["bin"] == "dead"]
        return wafer_map(title, dict.fromkeys(self.devices, nan) | values, dead)


def _statistics(values: list[float]) -> list[str]:
    """The median, and the range."""
    if not (finite := [value for value in values if np.isfinite(value)]):
        return ["–", ""]
    return [_three_digits(float(np.median(finite))), f"{_three_digits(min(finite))} to {_three_digits(max(finite))}"]


def _three_digits(value: float) -> str:
    return f"{value:.0f}" if abs(value) >= 99.95 else f"{value:#.3g}"
