"""Capacitances over bias, as data for the fit."""

import re
from collections import defaultdict
from collections.abc import Sequence
from dataclasses import dataclass
from math import isfinite, pi
from pathlib import Path
from typing import Self

import numpy as np

from labauto.analysis.marks import declared
from labauto.analysis.sweeps import number_of
from labauto.circuit_simulators.raw import Vectors
from labauto.circuits.twoport import Real
from labauto.readings import Measurement

from .methods import grid
from .observed import Miss, Observed, Plot, Setup, line
from .recipe import Kind
from .specimens import Specimen, sweep_of

_GOOD = 0.01
_USUAL_FREQUENCY = 1e6
_NUDGE = 1e-6
"""Added to each bias, since VACASK's BSIM4 gives a junction no capacitance at exactly 0 V."""
_ROLES: dict[Kind, dict[str, str]] = {
    "fet": {"g": "gate", "d": "drain", "s": "source", "b": "bulk"},
    "bipolar": {"b": "gate", "c": "drain", "e": "source", "s": "bulk"},
}
_NAMED = re.compile(r"c_?[gdsbce]_?[gdsbce]{1,3}")
_Terminals = tuple[str, tuple[str, ...]]
"""The terminal that has the bias and the signal, and those whose current the meter reads. The others are grounded."""


@dataclass(frozen=True, eq=False)
class Capacitances(Observed):
    kind = "cv"
    weights = {"cv": 1.0}  # noqa: RUF012
    figure_names = ("c_gate", "c_junction")

    high: str = "gate"
    low: tuple[str, ...] = ("drain", "source", "bulk")
    frequency: float = _USUAL_FREQUENCY

    @classmethod
    def read(cls, specimen: Specimen, device: Kind, roles: Sequence[str], warnings: list[str]) -> list[Self]:
        sweeps = defaultdict(list)
        of_others = set()
        for m in specimen.measurements:
            if declared(m) != "none" and not m.point.flags and isfinite(number_of(m, "v") + number_of(m, "c")):
                foreign = _foreign_name(m, device)
                if foreign:
                    of_others.add(f"the capacitance {foreign} of {Path(str(m.conditions.get('file', specimen))).name}")
                    continue
                frequency = number_of(m, "frequency")
                sweeps[sweep_of(m), _terminals(m, device), frequency if frequency > 0 else _USUAL_FREQUENCY].append(m)
        for what in sorted(of_others):
            warnings.append(f"{what} is left out: a {device} has no such terminals; --column renames it")
        unfitted = _unfitted_names(specimen.measurements)
        if unfitted:
            warnings.append(
                f"{specimen}: {', '.join(unfitted)} is not fitted; give each capacitance a file of its own, with one "
                "column of voltages that is headed V"
            )
        found = []
        for (_, (high, low), frequency), measurements in sweeps.items():
            low = tuple(role for role in low if role in roles)
            is_junction = device == "fet" and "gate" not in (high, *low)
            if high not in roles or not low:
                warnings.append(f"{specimen}: a capacitance at a terminal that the model lacks is left out")
            elif is_junction and not (specimen.size.drain_area or specimen.size.source_area):
                warnings.append(f"{specimen}: a junction's capacitance is left out, since its area is not stated")
            else:
                points = {name: np.array([number_of(m, name) for m in measurements]) for name in ("v", "c")}
                points["curve"] = np.nan_to_num([number_of(m, "curve") for m in measurements])
                if device == "diode" and points["c"][points["v"].argmax()] < points["c"][points["v"].argmin()]:
                    points["v"] = -points["v"]  # a junction's capacitance falls towards reverse bias
                found.append(cls(specimen, points, high, low, frequency))
        return [each for each in found if np.any(each.measured > 0)]

    @property
    def measured(self) -> Real:
        return self.points["c"]

    def setup(self) -> Setup:
        nodes = {self.high: "high", **dict.fromkeys(self.low, "low")}
        lines = ["vhigh (high 0) vsource dc=bias[k] mag=1", "vlow (low 0) vsource dc=0"]
        return Setup(nodes, lines, {"bias": self.points["v"] + _NUDGE}, f"ac values=[{self.frequency!r}]", ["di(vlow)"])

    def simulated(self, results: Vectors) -> Real:
        return np.asarray(results["vlow:flow(br)"].imag / (2 * pi * self.frequency))

    def residuals(self, values: Real, floor: float) -> dict[str, Real]:
        return {"cv": (values - self.measured) / self._largest / _GOOD}

    def misses(self, values: Real) -> dict[str, Miss]:
        return {"cv_error": Miss((values - self.measured) / self._largest)}

    @property
    def _largest(self) -> float:
        return float(np.quantile(np.abs(self.measured), 0.98))

    def figures(self, polarity: int) -> dict[str, float]:
        """The highest capacitance for each square metre of the gate, or of a junction that is not forward biased."""
        size = self.specimen.size.figures
        if "gate" in (self.high, *self.low):
            c_gate = self._largest / (size["width"] * size["gate_length"])
            return {"c_gate": c_gate, "c_in": self._largest, "c_least": float(np.abs(self.measured).min())}
        at_no_bias = float(self.measured[np.argmin(np.abs(self.points["v"]))])
        return {"c_junction": at_no_bias / np.nan_to_num(size["junction_area"], nan=1.0)}

    def plots(self, values: Real) -> list[Plot]:
        v = self.points["v"]
        lines = [line("", v[curve], self.measured[curve], values[curve]) for curve in grid.groups(self.points["curve"])]
        return [Plot(f"Capacitance from the {self.high} to the {', '.join(self.low)}", "V (V)", "C (F)", lines)]


def _unfitted_names(measurements: Sequence[Measurement]) -> list[str]:
    """The columns of capacitances that stand beside another, or beside a transistor's voltages."""
    values = defaultdict(set)
    for m in measurements:
        for name, value in m.conditions.items():
            if _NAMED.fullmatch(name) and isinstance(value, float) and value != m.conditions.get("c"):
                values[name].add(value)
    return [name for name, own in values.items() if len(own) > 1]


def _foreign_name(m: Measurement, device: Kind) -> str | None:
    """Its name, if that has the terminals of another kind of transistor, as `cbc` has for a FET."""
    for name, value in m.conditions.items():
        if value != m.conditions["c"]:
            continue
        kinds = [kind for kind, roles in _ROLES.items() if re.fullmatch(f"c_?[{''.join(roles)}]{{2}}", name)]
        if kinds and device != "diode" and device not in kinds:
            return name
    return None


def _terminals(m: Measurement, device: Kind) -> _Terminals:
    """They are in the capacitance's name, such as `cgd`, `cg_sdb` or `cbd`. Without one it is that of the gate."""
    if device == "diode":
        return "drain", ("source",)
    roles = _ROLES[device]
    letters = "".join(roles)
    for name, value in m.conditions.items():
        # In cgc, the c stands for the channel: the source and the drain.
        spelt = "cgsd" if name == "cgc" else name
        named = re.fullmatch(f"c_?([{letters}])_?([{letters}]+)", spelt)
        if not named or value != m.conditions["c"] or named[1] in named[2]:
            continue
        first, others = named.groups()
        if m.conditions.get("swept") == f"v{others}":
            first, others = others, first
        return roles[first], tuple(roles[letter] for letter in others)
    return "gate", ("drain", "source", "bulk")
