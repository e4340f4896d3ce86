"""One kind of device across one wafer at one temperature: its maps and its statistics."""

from collections import defaultdict
from dataclasses import dataclass, field
from math import nan
from typing import Any

import numpy as np

from . import quantities
from .figures import Die, Figure, wafer_map
from .records import DeviceRecord, is_set_aside
from .results_view import mapped

_MAPPED = ("gm", "ft", "fmax", "Cgs", "Cgd")
_LISTED = ("Gds", "error")
_Bias = tuple[bool, float, float]
"""Whether it was set by current density; Vds; and that density or else Vgs."""


@dataclass
class WaferView:
    """Takes devices one at a time, and keeps only the few numbers that it needs of each."""

    devices: dict[Die, dict[str, Any]] = field(default_factory=dict)
    _by_bias: dict[_Bias, dict[Die, dict[str, float]]] = field(default_factory=lambda: defaultdict(dict))
    _results: dict[tuple[str, str, str], dict[Die, float]] = field(default_factory=lambda: defaultdict(dict))
    _largest_current: dict[Die, float] = field(default_factory=dict)

    def add(self, record: DeviceRecord) -> None:
        assert record.device is not None
        die = (record.device["die_x"], record.device["die_y"])
        self.devices[die] = record.device | {
            "key": record.key,
            "problem": record.problem,
            "measured": bool(record.runs),
            "modelled": bool(record.modelled),
            "set_aside": is_set_aside(record.device),
        }
        if is_set_aside(record.device):
            return
        currents = [abs(m.point.ids) for run in record.measured for m in run if not m.point.flags and not m.structure]
        self._largest_current[die] = max(currents, default=nan)
        for key, value in mapped(record.results).items():
            self._results[key][die] = value
        for swept, point in record.modelled.points if record.modelled else ():
            (vgs, vds), density = swept.point.nominal, record.densities.get((swept.source.run_id, swept.source.n))
            values = {name: point[name] for name in (*_MAPPED, *_LISTED)} | {"Id": point["ids"], "Vgs": point["vgs"]}
            self._by_bias[density is not None, round(vds, 3), vgs if density is None else density][die] = values

    def figures(self) -> list[dict[str, Any]]:
        """One entry for each bias, with that of the highest median fT first; then one for each kind of result."""
        fastest = sorted(self._by_bias, key=lambda bias: np.median(np.nan_to_num(self._column(bias, "ft"))))[-1:]
        entries = [self._at(bias) for bias in dict.fromkeys([*fastest, *sorted(self._by_bias)])]
        entries += [self._of(kind) for kind in dict.fromkeys(kind for kind, _, _ in self._results)]
        currents = {"Largest |Id| measured (mA)": {die: ids * 1e3 for die, ids in self._largest_current.items()}}
        return entries or [self._entry("the largest current", currents, currents)]

    def _column(self, bias: _Bias, name: str) -> list[float]:
        return [values[name] / quantities.unit(name)[1] for values in self._by_bias[bias].values()]

    def _at(self, bias: _Bias) -> dict[str, Any]:
        by_density, vds, level = bias
        names = ("Vgs" if by_density else "Id", *_MAPPED)
        shown = {
            quantities.heading(name): dict(zip(self._by_bias[bias], self._column(bias, name), strict=True))
            for name in (*names, *_LISTED)
        }
        label = f"JD = {level:g} mA/mm, Vds = {vds:g} V" if by_density else f"Vgs = {level:g} V, Vds = {vds:g} V"
        return self._entry(label, shown, dict(list(shown.items())[: len(names)]))

    def _of(self, wanted: str) -> dict[str, Any]:
        shown = {}
        for (kind, title, si_unit), values in self._results.items():
            if kind == wanted:
                unit, size = quantities.unit_for(float(np.median(np.nan_to_num(list(values.values())))), si_unit)
                shown[f"{title} ({unit})".removesuffix(" ()")] = {die: value / size for die, value in values.items()}
        return self._entry(f"the figures of {wanted}", shown, shown)

    def _entry(
        self, label: str, listed: dict[str, dict[Die, float]], maps: dict[str, dict[Die, float]]
    ) -> dict[str, Any]:
        return {
            "label": label,
            "maps": [self._map(title, values) for title, values in maps.items()],
            "statistics": [[title, *_statistics(list(values.values()))] for title, values in listed.items()],
        }

    def _map(self, title: str, values: dict[Die, float]) -> Figure:
        dead = [die for die, device in self.devices.items() if device["bin"] == "dead"]
        others = [die for die, device in self.devices.items() if device["set_aside"] and die not in dead]
        return wafer_map(title, dict.fromkeys(self.devices, nan) | values, dead, others)


def _statistics(values: list[float]) -> list[str]:
    """The median, and the range."""
    if not (finite := [value for value in values if np.isfinite(value)]):
        return ["–", ""]
    return [_three_digits(float(np.median(finite))), f"{_three_digits(min(finite))} to {_three_digits(max(finite))}"]


def _three_digits(value: float) -> str:
    return f"{value:.0f}" if abs(value) >= 99.95 else f"{value:#.3g}"
