"""A small-signal circuit as a SPICE subcircuit, of nothing but R, L, C, controlled sources and a lossless line."""

import re
from collections.abc import Iterable, Sequence
from itertools import count
from pathlib import Path

import numpy as np
from scipy.optimize import nnls

from labauto.circuits import fet
from labauto.circuits.fet_model import Circuit
from labauto.errors import InputError

from .text import comment_lines, write_text


def write_spice(circuit: Circuit, path: Path, name: str = "fet", notes: Iterable[str] = ()) -> list[str]:
    """The pins are gate, drain and source. Returns warnings, for the file may only come near a via's impedance."""
    if not re.fullmatch(r"[A-Za-z]\w*", name, re.ASCII):
        raise InputError(f"'{name}' cannot name a subcircuit; use a letter, then letters, digits and underscores")
    netlist = _Netlist()
    warnings = netlist.build(circuit)
    lines = [*comment_lines("*", [*notes, *circuit.warnings, *warnings]), f".subckt {name} g d s", *netlist.lines]
    write_text(path, "\n".join([*lines, f".ends {name}", ""]))
    return warnings


class _Netlist:
    """An element that is zero is left out: SPICE would put a milliohm in the place of no resistance."""

    def __init__(self) -> None:
        self.lines: list[str] = []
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
        if v["tau"]:  # a copy of the voltage across Cgs goes down a matched line
            self.lines += [f"Etau t1 {s} {control} 1", f"Ttau t1 {s} t2 {s} Z0=50 TD={v['tau']:.9e}", f"Rtau t2 {s} 50"]
            control = f"t2 {s}"
        self.lines.append(f"Gm {d} {s} {control} {v['gm']:.9e}")
        return warnings

    def _add(self, name: str, a: str, b: str, value: float) -> None:
        if value:
            self.lines.append(f"{name} {a} {b} {value:.9e}")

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
