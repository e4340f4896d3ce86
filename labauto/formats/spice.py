"""A small-signal circuit as a SPICE subcircuit, of nothing but R, L, C, controlled sources and a lossless line."""

import re
from collections.abc import Iterable, Mapping, Sequence
from itertools import count
from math import inf
from pathlib import Path

import numpy as np
from scipy.optimize import nnls

from labauto.circuits import fet
from labauto.circuits.fet_model import Circuit
from labauto.circuits.noise import BOLTZMANN, CHARGE
from labauto.circuits.noise_fet import WITH_WIDTH
from labauto.errors import InputError

from .text import comment_lines, write_text

_NOISY, _NOMINAL = 1e6, 300.15
"""The resistance that all noise is copied from, and the temperature at which it has that value."""


def write_spice(circuit: Circuit, path: Path, name: str = "fet", notes: Iterable[str] = ()) -> list[str]:
    """The pins are gate, drain and source. Returns warnings, for the file may only come near a via's impedance."""
    if not re.fullmatch(r"[A-Za-z]\w*", name, re.ASCII):
        raise InputError(f"'{name}' cannot name a subcircuit; use a letter, then letters, digits and underscores")
    netlist = _Netlist(circuit.noise)
    warnings = netlist.build(circuit)
    lines = [*comment_lines("*", [*notes, *circuit.warnings, *warnings]), f".subckt {name} g d s", *netlist.lines]
    write_text(path, "\n".join([*lines, f".ends {name}", ""]))
    return warnings


class _Netlist:
    """An element that is zero is left out: SPICE would put a milliohm in the place of no resistance."""

    def __init__(self, noise: Mapping[str, float]) -> None:
        self._noise = noise
        self.lines = [f".model noise_r R (tc1={1 / _NOMINAL:.9e} tnom={_NOMINAL - 273.15:g})"] if noise else []
        self._nodes = (f"n{i}" for i in count(1))

    def build(self, circuit: Circuit) -> list[str]:
        v, at, warnings = circuit.extrinsic | circuit.intrinsic, {"g": "g", "d": "d", "s": "s"}, list[str]()
        for i, layer in enumerate(fet.LAYERS[circuit.topology.pads]):
            if isinstance(layer, tuple):
                if "Ls" in layer and circuit.topology.via:
                    at["s"], warnings = self._via(circuit.topology.via, at["s"])
                for name in layer:
                    at[name[1]] = self._series(name, at[name[1]], v[name])
            else:
                for name, a, b in zip(fet.PADS, "gdg", "ssd", strict=True):
                    self._add(name if layer == 1 else f"{name}{i}", at[a], at[b], layer * v[name])
        g, d, s = at.values()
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

    def _series(self, name: str, outer: str, value: float) -> str:
        """Returns the node beyond it. A resistance of under a microhm would only spoil the simulator's matrix."""
        if value <= (1e-6 if name[0] == "R" else 0.0):
            return outer
        self._add(name, outer, inner := next(self._nodes), value)
        return inner

    def _via(self, via: fet.Via, node: str) -> tuple[str, list[str]]:
        sections, miss = _foster(via)
        for i, (resistance, inductance) in enumerate(sections):
            beyond = self._series(f"Lvia{i}", node, inductance) if inductance else None
            if beyond:
                self._add(f"Rvia{i}", node, beyond, resistance)
            node = beyond or self._series(f"Rvia{i}", node, resistance)
        return node, [f"the via is written as resistors and inductors, which miss it by {miss:.2g} Ω"] * (miss > 1e-3)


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


def _foster(via: fet.Via) -> tuple[Sequence[tuple[float, float]], float]:
    """In series: a resistor, an inductor, and parallel pairs of both for the skin effect. Also their worst miss."""
    frequency, top = np.array(via.frequency), via.frequency[-1]
    corners = np.geomspace(top / 300, 3 * top, 10)
    terms = np.array(
        [np.ones_like(frequency), 1j * frequency / top, *(1 / (1 - 1j * c / frequency) for c in corners)]
    ).T
    z = via.impedance(frequency)
    sizes = nnls(np.vstack([terms.real, terms.imag]), np.concatenate([z.real, z.imag]), maxiter=1000)[0]
    sizes[sizes < 1e-6] = 0.0
    pairs = [(r, r / (2 * np.pi * corner)) for r, corner in zip(sizes[2:], corners, strict=True)]
    return [(sizes[0], 0.0), (0.0, sizes[1] / (2 * np.pi * top)), *pairs], float(np.abs(terms @ sizes - z).max())
