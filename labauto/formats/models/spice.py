"""A netlist as a SPICE subcircuit.

One whose values are plain numbers is of nothing but R, L, C and G, which any SPICE reads. A formula of parameters alone
becomes a `.param`. One that depends on a voltage or on the temperature is called live here, and needs ngspice's
behavioural sources. None of those gives a current, since ngspice 39 leaves them out when it multiplies an instance by
`m`.
"""

from collections.abc import Iterable, Iterator
from math import inf, pi
from pathlib import Path

import numpy as np

from labauto.circuits.noise import BOLTZMANN
from labauto.errors import InputError
from labauto.formats.text import comment_lines, write_text

from .formula import Formula
from .netlist import Check, Element, Netlist, Noise, Value, folded, require_name, voltage

_NOISY = 1e6
_NOMINAL = 300.15
"""The resistance that all noise is copied from, and the temperature at which it has that value."""
_FARADS = 1e-12
_HENRIES = 1e-9
"""A charge is a voltage on this scale, and then the flux in this inductance, whose voltage is the charge's current."""


def write_subcircuit(netlist: Netlist, path: Path, name: str, notes: Iterable[str]) -> None:
    """Write the subcircuit, with the `notes` as its heading."""
    write_text(path, "\n".join([*comment_lines("*", notes), *subcircuit_lines(netlist, name), ""]))


def subcircuit_lines(netlist: Netlist, name: str, devices: Iterable[str] = ()) -> list[str]:
    """The subcircuit, with the lines of any further `devices` in it."""
    require_name(name, "subcircuit")
    defaults = [f"{parameter.name}={parameter.default:.13g}" for parameter in netlist.parameters]
    statements = [
        " ".join([".subckt", name, *netlist.pins, *defaults]),
        *_Subcircuit(netlist).body(),
        *devices,
        f".ends {name}",
    ]
    lines = []
    for statement in statements:
        lines += folded(statement, "", "+ ")
    return lines


class _Subcircuit:
    """SPICE has no variables, so a live one is the voltage of a node."""

    def __init__(self, netlist: Netlist) -> None:
        self._netlist = netlist
        self._names = {"ambient": "(temper + 273.15)"}
        self._live = {"ambient"}
        for name, formula in netlist.variables.items():
            if self._is_live(formula):
                self._live.add(name)
            self._names[name] = f"V({name})" if name in self._live else name

    def body(self) -> Iterator[str]:
        netlist = self._netlist
        for name, formula in netlist.variables.items():
            if name not in self._live:
                yield f".param {name} = {self._value(formula)}"
        for element in netlist.elements:
            yield from self._element(element)
        for node, (target, tau) in netlist.lags.items():
            yield from (f"G{node} {node} 0 {node} to_{node} 1", f"C{node} {node} 0 {self._value(tau)}")
            yield self._node(f"to_{node}", target)
        for name, flow in netlist.flows.items():
            yield from self._flow(name, *flow)
        if any(not noise.per_kelvin for noise in netlist.noises):
            yield f".model noise_r R (tc1={1 / _NOMINAL:.9e} tnom={_NOMINAL - 273.15:g})"
        for noise in netlist.noises:
            yield from self._noise(noise)
        for check in netlist.checks:
            yield from self._check(check)
        for name, formula in (netlist.variables | netlist.readings).items():
            if name in self._live or name in netlist.readings:
                yield self._node(name, formula)

    def _element(self, element: Element) -> Iterator[str]:
        """A live L or C is a fixed one, in series with a source that makes up the difference."""
        name, a, b, value, control = element
        control = control or (a, b)
        inner = f"in_{name}"
        if not self._is_live(value):
            nodes = [a, b, *control] if name[0] == "G" else [a, b]
            yield f"{name} {' '.join(nodes)} {self._value(value)}"
        elif name[0] == "G":
            yield from (f"{name} {a} {b} {inner} 0 1", self._node(inner, value * voltage(*control)))
        elif name[0] == "R":
            yield from self._element(Element(f"G{name}", a, b, 1 / value))
            yield from self._noise(Noise(name, a, b, 4 * BOLTZMANN / value, per_kelvin=True))
        elif name[0] == "C":
            yield f"{name} {a} {inner} {_FARADS:g}"
            yield self._node(inner, (1 - value / _FARADS) * voltage(a, b), b)
        else:
            yield f"{name} {a} {inner} {_HENRIES:g}"
            yield self._node(inner, (value / _HENRIES - 1) * voltage(a, inner), b)

    def _flow(self, name: str, a: str, b: str, current: Formula, charge: Formula) -> Iterator[str]:
        yield from (f"Gi{name} {a} {b} i{name} 0 1", self._node(f"i{name}", current))
        if charge:
            yield from (f"Gq{name} {a} {b} dq{name} 0 1", self._node(f"q{name}", charge / _FARADS))
            yield f"Gdq{name} 0 dq{name} q{name} 0 {_FARADS / _HENRIES:g}"
            yield f"Ldq{name} dq{name} 0 {_HENRIES:g}"

    def _noise(self, noise: Noise) -> Iterator[str]:
        """The noise of a resistor is copied.

        ngspice 39 ignores a resistor's own `temp` there. So for a noise that does not follow the temperature, the
        resistor grows as the temperature does, and its noise current stays the same.
        """
        node = f"noise_{noise.name}"
        model = "" if noise.per_kelvin else "noise_r"
        if noise.exponent:
            yield f"G{node} {node} s {node} s 1"
            for i, (share, corner) in enumerate(_lorentzians(noise.exponent)):
                yield from _noisy_node(f"{node}{i}", model, corner)
                yield f"G{node}{i}_part {node} s {node}{i} s {np.sqrt(share):.9e}"
        else:
            yield from _noisy_node(node, model, noise.corner)
        of_resistor = 4 * BOLTZMANN / _NOISY * (1.0 if noise.per_kelvin else _NOMINAL)
        gain = np.sqrt(np.maximum(noise.density / of_resistor, 1e-30))  # at zero, a root has no slope
        yield from self._element(Element(f"Gn{noise.name}", noise.a, noise.b, gain, (node, "s")))

    def _check(self, check: Check) -> Iterator[str]:
        """A subcircuit cannot print. But in any analysis ngspice names a diode whose grading coefficient is 1."""
        grading = f"{{(({check.excess.written(self._names)}) > 0.0) ? 1.0 : 0.5}}"
        yield f".model {check.name} D (m={grading})"
        yield f"D_{check.name} s s {check.name}"

    def _node(self, node: str, formula: Formula, reference: str = "0") -> str:
        return f"B{node} {node} {reference} V = {formula.written(self._names)}"

    def _value(self, value: Value) -> str:
        if isinstance(value, Formula):
            return f"{{{value.written(self._names)}}}"
        return f"{value:.9e}"

    def _is_live(self, value: Value) -> bool:
        return isinstance(value, Formula) and ("V(" in value.text or not self._live.isdisjoint(value.names))


def _noisy_node(node: str, model: str, corner: float) -> Iterator[str]:
    """The noise current of a resistor flows into one siemens, and into a capacitor if it has a corner."""
    yield f"R{node} {node} s {_NOISY:g} {model}"
    yield f"G{node} {node} s {node} s 1"
    if corner < inf:
        yield f"C{node} {node} s {1 / (2 * pi * corner):.9e}"


def _lorentzians(exponent: float) -> list[tuple[float, float]]:
    """Densities and corners whose sum is 1/f^exponent from 1 Hz to 100 GHz. The end ones stand for all beyond."""
    if not 0 < exponent < 2:
        raise InputError(
            f"flicker noise that falls as 1/f^{exponent:g} cannot be written; FFE must lie between 0 and 2"
        )
    corners = np.geomspace(1e-2, 1e13, 31)
    ratio = np.sqrt(10)
    densities = 2 / np.pi * np.sin(np.pi * exponent / 2) * np.log(ratio) / corners**exponent
    densities[[0, -1]] /= 1 - ratio ** -np.array([2 - exponent, exponent])
    return list(zip(densities.tolist(), corners.tolist(), strict=True))
