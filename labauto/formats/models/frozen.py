"""A linear circuit at one bias and size, as a SPICE subcircuit."""

from collections.abc import Iterable, Mapping
from math import inf
from pathlib import Path

import numpy as np

from labauto.circuits.fet_model import Circuit
from labauto.circuits.noise import BOLTZMANN, CHARGE
from labauto.circuits.noise_fet import WITH_WIDTH
from labauto.errors import InputError
from labauto.formats.text import comment_lines, write_text

from .netlist import Netlist, require_name

_NOISY, _NOMINAL = 1e6, 300.15
"""The resistance that all noise is copied from, and the temperature at which it has that value."""
_FARADS, _HENRIES = 1e-12, 1e-9
"""A charge is a voltage on this scale, and then the flux in this inductance, whose voltage is the charge's current."""


def write_spice(circuit: Circuit, path: Path, name: str = "fet", notes: Iterable[str] = ()) -> list[str]:
    """The pins are gate, drain and source. Returns warnings, for the file may only come near a via's impedance."""
    require_name(name, "subcircuit")
    netlist = _Netlist(circuit.noise)
    warnings = netlist.build(circuit)
    lines = [*comment_lines("*", [*notes, *circuit.warnings, *warnings]), f".subckt {name} g d s", *netlist.lines]
    write_text(path, "\n".join([*lines, f".ends {name}", ""]))
    return warnings


class _Netlist(Netlist):
    def __init__(self, noise: Mapping[str, float]) -> None:
        super().__init__()
        self._noise = noise
        self.lines = [f".model noise_r R (tc1={1 / _NOMINAL:.9e} tnom={_NOMINAL - 273.15:g})"] if noise else []

    def build(self, circuit: Circuit) -> list[str]:
        v = circuit.intrinsic
        (g, d, s), warnings = self._shell(circuit.extrinsic, circuit.topology)
        behind = self._series("Ri", s, v["Ri"])
        self._add("Cgs", g, behind, v["Cgs"])
        self._add("Cgd", g, self._series("Rj", d, v["Rj"]), v["Cgd"])
        self._add("Cds", d, self._series("Rsub", s, v["Rsub"]), v["Cds"])
        for name, a, b in (("Ggs", g, s), ("Ggd", g, d), ("Gds", d, s)):
            self._add(f"R{name[1:]}", a, b, 1 / v[name] if v[name] > 1e-15 else 0.0)
        control = f"{g} {behind}"
        if v["tau"]:  # a copy of the voltage across Cgs goes down a line, into a match that makes no noise
            self.lines += [
                f"Etau t1 {s} {control} 1",
                f"Ttau t1 {s} t2 {s} Z0=50 TD={v['tau']:.9e}",
                f"Gtau t2 {s} t2 {s} 0.02",
            ]
            control = f"t2 {s}"
        self.lines.append(f"Gm {d} {s} {control} {v['gm']:.9e}")
        self._further_noise(g, d, s)
        return warnings

    def _add(self, name: str, a: str, b: str, value: float) -> None:
        """A resistor's noise would follow the simulation's temperature, and ngspice 39 ignores a `temp` of its own.

        So in a model with noise each is a conductance that makes none, beside a source of its noise.
        """
        if value and name[0] == "R" and self._noise:
            kelvin = self._noise[{"Ri": "Tg", "Rds": "Td"}.get(name, "Ta")]
            self.lines += [f"* {name} = {value:.6g} ohm at {kelvin:.6g} K", f"G{name} {a} {b} {a} {b} {1 / value:.9e}"]
            self._noise_current(name, a, b, 4 * BOLTZMANN * kelvin / value)
        elif value:
            self.lines.append(f"{name} {a} {b} {value:.9e}")

    def _noise_current(self, name: str, a: str, b: str, density: float, corner: float = inf) -> None:
        """Copied from a resistor that grows as the temperature does, so that its noise current stays the same."""
        if density:
            node, gain = next(self._nodes), np.sqrt(density * _NOISY / (4 * BOLTZMANN * _NOMINAL))
            self.lines += [f"Rn{name} {node} s {_NOISY:g} noise_r", f"Gl{name} {node} s {node} s 1"]
            self._add(f"Cn{name}", node, "s", 1 / (2 * np.pi * corner))
            self.lines.append(f"Gn{name} {a} {b} {node} s {gain:.9e}")

    def _further_noise(self, g: str, d: str, s: str) -> None:
        shot_gs, shot_gd, flicker, burst = (self._noise.get(name, 0.0) for name in WITH_WIDTH)
        self._noise_current("shotgs", g, s, 2 * CHARGE * shot_gs)
        self._noise_current("shotgd", g, d, 2 * CHARGE * shot_gd)
        if corner := self._noise.get("fc"):
            self._noise_current("burst", d, s, burst, corner)
        for i, spectrum in enumerate(_lorentzians(flicker, self._noise.get("FFE", 0.0)) if flicker else ()):
            self._noise_current(f"flicker{i}", d, s, *spectrum)


def _lorentzians(size: float, exponent: float) -> list[tuple[float, float]]:
    """Densities and corners whose sum is size/f^exponent from 1 Hz to 100 GHz. The end ones stand for all beyond."""
    if not 0 < exponent < 2:
        raise InputError(
            f"flicker noise that falls as 1/f^{exponent:g} cannot be written; FFE must lie between 0 and 2"
        )
    corners, ratio = np.geomspace(1e-2, 1e13, 31), np.sqrt(10)
    densities = size * 2 / np.pi * np.sin(np.pi * exponent / 2) * np.log(ratio) / corners**exponent
    densities[[0, -1]] /= 1 - ratio ** -np.array([2 - exponent, exponent])
    return list(zip(densities.tolist(), corners.tolist(), strict=True))
