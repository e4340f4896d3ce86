"""A FET's small-signal circuit as a netlist. Its values are numbers here; `ScalableSchematic` gives it formulas."""

from collections.abc import Mapping
from math import ceil, inf, pi
from typing import Any

import numpy as np

from labauto.circuits import fet
from labauto.circuits.fet_model import Circuit
from labauto.circuits.noise import BOLTZMANN, CHARGE

from .formula import Formula
from .netlist import LEAST_RESISTANCE, Netlist, Value

_LEAST_CONDUCTANCE = 1e-15
_DELAY_ERROR = 1e-6
"""In radians, at the top of the band."""
_MOST_DELAY_SECTIONS = 6


class LinearSchematic(Netlist):
    """`warnings` says where it only comes near the model."""

    warnings: list[str]

    @classmethod
    def of(cls, circuit: Circuit, top: float) -> "LinearSchematic":
        """Describe a circuit at one size and bias, for frequencies up to `top`. Its noise follows the temperature."""
        schematic = LinearSchematic()
        values = circuit.extrinsic | circuit.intrinsic | circuit.noise
        schematic._circuit(values, circuit.topology, 2 * pi * top * values["tau"])
        return schematic

    def _circuit(self, v: Mapping[str, Any], topology: fet.Topology, phase: float) -> None:
        """Write the elements and the noise sources. `phase` is ωτ at the top of the band.

        If Ta is a number, it is the ambient at which Tg holds, and Tg rises in proportion to the simulator's.
        """
        (g, d, s), self.warnings = self._shell(v, topology)
        behind_ri = self._gate_resistance(s, v)
        self._add("Cgs", g, behind_ri, v["Cgs"])
        self._add("Cgd", g, self._series("Rj", d, v["Rj"]), v["Cgd"])
        self._add("Cds", d, self._series("Rsub", s, v["Rsub"]), v["Cds"])
        self._leak("Rgs", g, s, v["Ggs"])
        self._leak("Rgd", g, d, v["Ggd"])
        self._add("Gm", d, s, v["gm"], self._delayed((g, behind_ri), v["tau"], phase))
        if "Td" not in v:
            self._leak("Rds", d, s, v["Gds"])
            return
        self._add("Gds", d, s, v["Gds"])
        self._noise("Td", d, s, 4 * BOLTZMANN * v["Td"] * v["Gds"])
        self._noise("shot_gs", g, s, 2 * CHARGE * v.get("shot_gs", 0.0))
        self._noise("shot_gd", g, d, 2 * CHARGE * v.get("shot_gd", 0.0))
        self._noise("flicker", d, s, v.get("flicker", 0.0), exponent=v.get("FFE", 0.0))
        if 0 < v.get("fc", 0.0) < inf:
            self._noise("burst", d, s, v.get("burst", 0.0), corner=v["fc"])

    def _gate_resistance(self, source: str, v: Mapping[str, Any]) -> str:
        """Write Ri, and return the node beyond it.

        Its noise lies across Cgs, whose voltage controls gm. That is how the gate's and the drain's noise correlate.
        """
        ri = v["Ri"]
        if "Tg" not in v or (not isinstance(ri, Formula) and ri <= LEAST_RESISTANCE):
            return self._series("Ri", source, ri)
        beyond = next(self._nodes)
        conductance = 1 / np.maximum(ri, LEAST_RESISTANCE)
        self._add("Gi", source, beyond, conductance)
        density = 4 * BOLTZMANN * v["Tg"] * conductance
        if isinstance(v["Ta"], Formula):
            self._noise("Tg", source, beyond, density)
        else:
            self._noise("Tg", source, beyond, density / v["Ta"], per_kelvin=True)
        return beyond

    def _leak(self, name: str, a: str, b: str, conductance: Value) -> None:
        if isinstance(conductance, Formula) or conductance > _LEAST_CONDUCTANCE:
            self._add(name, a, b, 1 / np.maximum(conductance, _LEAST_CONDUCTANCE))

    def _delayed(self, control: tuple[str, str], tau: Value, phase: float) -> tuple[str, str]:
        """Return two nodes whose voltage is that of `control`, later by `tau`. Verilog-A compilers have no delay line.

        Each section is Padé's all-pass of second order, which misses the phase by (ωτ)⁵/720. That is the input less
        twice the voltage of a parallel resonator with G = 1, L = τ/2 and C = τ/6.
        """
        if not tau:
            return control
        needed = ceil((phase**5 / 720 / _DELAY_ERROR) ** 0.25)
        sections = min(max(needed, 1), _MOST_DELAY_SECTIONS)
        for i in range(sections):
            resonator = f"tank{i}"
            output = f"delayed{i}"
            self._add(f"Gtank{i}_in", "s", resonator, 1.0, control)
            self._add(f"Gtank{i}", resonator, "s", 1.0)
            self._add(f"Ltank{i}", resonator, "s", tau / (2 * sections))
            self._add(f"Ctank{i}", resonator, "s", tau / (6 * sections))
            self._add(f"Gdelayed{i}_in", "s", output, 1.0, control)
            self._add(f"Gdelayed{i}_tank", output, "s", 2.0, (resonator, "s"))
            self._add(f"Gdelayed{i}", output, "s", 1.0)
            control = (output, "s")
        return control
