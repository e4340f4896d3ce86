"""A circuit in no particular language, which the writers of SPICE and of Verilog-A only have to spell.

It has a FET's shell ready made. `Schematic` adds the core of a large-signal model, and `LinearSchematic` a linear one.
"""

import re
from collections.abc import Mapping, Sequence
from itertools import count
from math import ceil, inf
from textwrap import wrap
from typing import Any, NamedTuple

import numpy as np
from scipy.optimize import nnls

from labauto.circuits import fet
from labauto.circuits.fet_shell import SKIN_FREQUENCY
from labauto.errors import InputError

from .formula import Formula

Value = Any
"""A number, or a `Formula`."""
Sections = Sequence[tuple[float, float]]
"""Each is a resistance in parallel with an inductance, or one of them alone where the other is zero."""

AMBIENT: Value = Formula("{ambient}")
"""The simulator's temperature, in kelvin."""
LEAST_RESISTANCE = 1e-6
"""A smaller one would only spoil the simulator's matrix."""
_SECTION_DELAY = 0.1e-12
_MOST_SECTIONS = 40


class Parameter(NamedTuple):
    """What a designer may set. `allowed` is a range as Verilog-A writes it."""

    name: str
    default: float
    allowed: str
    meaning: str


class Element(NamedTuple):
    """The first letter of its name says what it is: R, L, C or G.

    R makes thermal noise at the simulator's temperature. G makes none: it is a current from `a` to `b`, in proportion
    to the voltage between the nodes of `control`, or else between its own.
    """

    name: str
    a: str
    b: str
    value: Value
    control: tuple[str, str] | None = None


class Noise(NamedTuple):
    """A noise current between two nodes, of density/f^exponent or of density/(1 + (f/corner)²), in A²/Hz.

    With `per_kelvin` the density is multiplied by the simulator's temperature, which any SPICE can do.
    """

    name: str
    a: str
    b: str
    density: Value
    exponent: float = 0.0
    corner: float = inf
    per_kelvin: bool = False


class Check(NamedTuple):
    """The simulator warns if `excess` is above zero. It may depend on parameters and on `AMBIENT`, but on no voltage.

    ngspice can only show the `name`, so that should read as a sentence.
    """

    name: str
    excess: Formula
    message: str


class Netlist:
    """The parts of a subcircuit or a module.

    `variables` are formulas, each of those before it. `lags` are nodes whose voltage follows a formula after a time
    constant. `flows` are a current and a charge between two nodes. `readings` are nodes for the user to look at.
    """

    def __init__(self, parameters: Sequence[Parameter] = ()) -> None:
        self.pins = ["g", "d", "s"]
        self.parameters = list(parameters)
        self.variables: dict[str, Formula] = {}
        self.elements: list[Element] = []
        self.lags: dict[str, tuple[Formula, Formula]] = {}
        self.flows: dict[str, tuple[str, str, Formula, Formula]] = {}
        self.readings: dict[str, Formula] = {}
        self.noises: list[Noise] = []
        self.checks: list[Check] = []
        self._nodes = (f"n{i}" for i in count(1))

    def _add(self, name: str, a: str, b: str, value: Value, control: tuple[str, str] | None = None) -> None:
        """An element that is zero is left out: SPICE would put a milliohm in the place of no resistance."""
        if value:
            self.elements.append(Element(name, a, b, value, control))

    def _noise(self, name: str, a: str, b: str, density: Value, **spectrum: Any) -> None:
        """Add a `Noise`, unless it is zero."""
        if density:
            self.noises.append(Noise(name, a, b, density, **spectrum))

    def _variable(self, name: str, formula: Value) -> Value:
        """What is needed often is worked out once. A number stays one, and a formula that has a name keeps it."""
        if not isinstance(formula, Formula) or re.fullmatch(r"V\([\w,]+\)", formula.text):
            return formula
        for known, same in self.variables.items():
            if formula.text in (same.text, f"{{{known}}}"):
                return Formula(f"{{{known}}}")
        self.variables[name] = formula
        return Formula(f"{{{name}}}")

    def _lag(self, node: str, target: Formula, tau: Value) -> Formula:
        """Return `target` as it is after a time constant."""
        if not tau:
            return target
        self.lags[node] = target, Formula.of(tau)
        return voltage(node)

    def _shell(self, v: fet.Elements, topology: fet.Topology) -> tuple[list[str], list[str]]:
        """Write the shell. Return the inner gate, drain and source; and warnings, for a via is only approximated."""
        extras = topology.extras
        at = {"g": "g", "d": "d", "s": "s"}
        warnings: list[str] = []
        for lead in "gd":
            if extras.get(f"delay_{lead}"):
                at[lead] = self._line(lead, extras[f"delay_{lead}"], extras[f"Z{lead}"])
        for i, layer in enumerate(fet.LAYERS[topology.pads]):
            if not isinstance(layer, tuple):
                self._pads(at, {**v, **extras}, layer, suffix=str(i) * (layer != 1))
                continue
            if "Ls" in layer and topology.via:
                sections, miss = _foster(topology.via)
                at["s"] = self._sections("via", at["s"], sections)
                if miss > 1e-3:
                    warnings.append(f"the via is written as resistors and inductors, which miss it by {miss:.2g} Ω")
            for name in layer:
                lead = name[1]
                at[lead] = self._series(name, at[lead], v[name])
                if name[0] == "R" and extras.get(f"skin_{lead}"):
                    at[lead] = self._sections(f"skin{lead}", at[lead], _skin_sections(extras[f"skin_{lead}"]))
        return list(at.values()), warnings

    def _pads(self, at: Mapping[str, str], v: fet.Elements, share: float, suffix: str) -> None:
        for name, a, b in zip(fet.PADS, "gdg", "ssd", strict=True):
            loss = f"R{name[1:]}"
            if v[name]:
                behind_the_loss = self._series(loss + suffix, at[b], v.get(loss, 0.0) / share)
                self._add(name + suffix, at[a], behind_the_loss, share * v[name])

    def _line(self, lead: str, delay: float, impedance: float) -> str:
        """Write an access line as a ladder of π sections, which every simulator takes. Return the node beyond it."""
        pieces = min(ceil(delay / _SECTION_DELAY), _MOST_SECTIONS)
        capacitance = delay / impedance / pieces
        node = lead
        for i in range(pieces):
            self._add(f"Cline{lead}{i}a", node, "s", capacitance / 2)
            node = self._series(f"Lline{lead}{i}", node, delay * impedance / pieces)
            self._add(f"Cline{lead}{i}b", node, "s", capacitance / 2)
        return node

    def _series(self, name: str, outer: str, value: Value) -> str:
        """Write an element in series, and return the node beyond it."""
        least = LEAST_RESISTANCE if name[0] == "R" else 0.0
        if not value or (not isinstance(value, Formula) and value <= least):
            return outer
        if least:
            value = np.maximum(value, least)
        inner = next(self._nodes)
        self._add(name, outer, inner, value)
        return inner

    def _sections(self, name: str, node: str, sections: Sections) -> str:
        """Write sections in series, and return the node beyond them."""
        for i, (resistance, inductance) in enumerate(sections):
            if inductance:
                beyond = self._series(f"L{name}{i}", node, inductance)
                self._add(f"R{name}{i}", node, beyond, resistance)
                node = beyond
            else:
                node = self._series(f"R{name}{i}", node, resistance)
        return node


def voltage(*nodes: str) -> Formula:
    """That of one node, or that between two."""
    return Formula(f"V({','.join(nodes)})")


def require_name(name: str, of: str) -> None:
    if not re.fullmatch(r"[A-Za-z]\w*", name, re.ASCII):
        raise InputError(f"'{name}' cannot name a {of}; use a letter, then letters, digits and underscores")


def folded(statement: str, first: str, later: str) -> list[str]:
    """On lines that begin with these, and that any simulator takes whole."""
    return wrap(statement, 120, initial_indent=first, subsequent_indent=later, break_on_hyphens=False)


def _foster(via: fet.Via) -> tuple[Sections, float]:
    """Fit a via with a resistor, an inductor, and parallel pairs of both. Also return their worst miss."""
    frequency = np.array(via.frequency)
    top = via.frequency[-1]
    corners = np.geomspace(top / 300, 3 * top, 10)
    pair_terms = [1 / (1 - 1j * corner / frequency) for corner in corners]
    terms = np.transpose([np.ones_like(frequency), 1j * frequency / top, *pair_terms])
    z = via.impedance(frequency)
    sizes = nnls(np.vstack([terms.real, terms.imag]), np.concatenate([z.real, z.imag]), maxiter=1000)[0]
    sizes[sizes < 1e-6] = 0.0
    pairs = [(r, r / (2 * np.pi * corner)) for r, corner in zip(sizes[2:], corners, strict=True)]
    return [(sizes[0], 0.0), (0.0, sizes[1] / (2 * np.pi * top)), *pairs], float(np.abs(terms @ sizes - z).max())


def _skin_sections(skin: float) -> Sections:
    """Return pairs whose sum is skin·(1 + j)·√(f/1 GHz), to 0.1 % from 100 MHz to 300 GHz.

    They are the integral √s = ∫ √c·s/(s + c)·d(ln c)/π, in steps of half a decade. The end ones stand for all beyond.
    """
    corners = np.geomspace(1e6, 1e14, 17)
    ratio = np.sqrt(10)
    resistances = skin * np.sqrt(2 * corners / SKIN_FREQUENCY) * np.log(ratio) / np.pi
    resistances[[0, -1]] /= 1 - 1 / np.sqrt(ratio)
    return list(zip(resistances.tolist(), (resistances / (2 * np.pi * corners)).tolist(), strict=True))
