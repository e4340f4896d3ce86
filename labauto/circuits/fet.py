"""The small-signal circuit of a FET: a shell of pads and series L and R, around the core.

Elements are mappings from their usual symbols to SI values. A value may be an array that broadcasts against the
frequency, which evaluates many biases at once. An element that is left out is zero.
"""

from collections.abc import Mapping
from dataclasses import dataclass
from typing import Any, Literal

import numpy as np

from .twoport import Complex, Entries, Real, admittances, behind, beside, entries, j_omega, matrix, negative, scattering

Elements = Mapping[str, Any]
Branches = tuple[Complex, Complex, Complex, Complex]
"""A core as a π network: its admittances gate–source, gate–drain and drain–source, and its transadmittance."""

EXTRINSIC = {"Cpg": "F", "Cpd": "F", "Cpgd": "F", "Lg": "H", "Ld": "H", "Ls": "H", "Rg": "Ω", "Rd": "Ω", "Rs": "Ω"}
INTRINSIC = {
    "gm": "S",
    "tau": "s",
    "Cgs": "F",
    "Cgd": "F",
    "Cds": "F",
    "Gds": "S",
    "Ri": "Ω",
    "Rj": "Ω",
    "Rsub": "Ω",
    "Ggs": "S",
    "Ggd": "S",
}
UNITS = EXTRINSIC | INTRINSIC
PADS = ("Cpg", "Cpd", "Cpgd")

Placement = Literal["outside", "split", "inside"]
LAYERS: dict[Placement, tuple[float | tuple[str, ...], ...]] = {
    "outside": (1.0, ("Lg", "Ld", "Ls", "Rg", "Rd", "Rs")),
    "split": (0.5, ("Lg", "Ld", "Ls"), 0.5, ("Rg", "Rd", "Rs")),
    "inside": (("Lg", "Ld"), 1.0, ("Ls", "Rg", "Rd", "Rs")),
}
"""The shell from the ports inward. A number is that share of the pads in shunt; names are elements in series."""


@dataclass(frozen=True)
class Via:
    """The impedance of a via hole against frequency. It lies in series with Ls."""

    frequency: tuple[float, ...]
    resistance: tuple[float, ...]
    reactance: tuple[float, ...]

    def impedance(self, frequency: Real) -> Complex:
        """Beyond its table, that of the resistance and the inductance at the nearer end."""
        inductive = np.interp(frequency, self.frequency, np.divide(self.reactance, self.frequency))
        return np.asarray(np.interp(frequency, self.frequency, self.resistance) + 1j * frequency * inductive)


@dataclass(frozen=True)
class Topology:
    """How the shell is built, whatever the values of its elements."""

    pads: Placement = "outside"
    via: Via | None = None


PLAIN = Topology()


def intrinsic_y(frequency: Real, elements: Elements) -> Complex:
    """The core of a biased FET. With capacitances alone, that of a pinched-off one."""
    return matrix(*pi_y(intrinsic_branches(frequency, elements)))


def intrinsic_branches(frequency: Real, elements: Elements) -> Branches:
    gm, tau, cgs, cgd, cds, gds, ri, rj, rsub, ggs, ggd = (elements.get(name, 0.0) for name in INTRINSIC)
    jw = j_omega(frequency)
    k = across(jw, cgs, ri)  # this share of Vgs controls gm
    source = k * gm * delay(frequency, tau)
    return jw * cgs * k + ggs, jw * cgd * across(jw, cgd, rj) + ggd, jw * cds * across(jw, cds, rsub) + gds, source


def open_channel_y(frequency: Real, rch: Any, gg: Any, cg: Any, cds: Any, rsub: Any = 0.0) -> Complex:
    """The core at Vds = 0 with the channel open: a uniform RC line under the gate junction, with Cds across it."""
    jw = j_omega(frequency)
    _, to_gate, along = line(rch, gg + jw * cg)
    return matrix(2 * to_gate, -to_gate, -to_gate, to_gate + along + jw * cds * across(jw, cds, rsub))


def line(resistance: Any, admittance: Complex) -> tuple[Complex, Complex, Complex]:
    """A uniform line's θ, its admittance from either end to the gate, and that between its ends."""
    theta = np.sqrt(resistance * admittance)
    t, y = np.tanh(theta / 2), theta / resistance
    return theta, y * t, y * (1 - t * t) / (2 * t)  # coth θ − csch θ without the cancellation, and csch θ


def across(jw: Complex, capacitance: Any, resistance: Any) -> Any:
    """The share of a voltage that reaches a capacitor behind a resistor."""
    return _low_pass(jw.imag * (capacitance * resistance)) if np.count_nonzero(resistance) else 1.0


def delay(frequency: Real, tau: Any) -> Any:
    """exp(−jωτ), as the all-pass of tan(ωτ/2): a complex exponential takes several times as long."""
    return 2 * _low_pass(np.tan(frequency * (np.pi * tau))) - 1 if np.ndim(tau) or tau else 1.0


def _low_pass(x: Real) -> Complex:
    """1/(1 + jx), without a complex division."""
    k = np.empty(np.shape(x), complex)
    k.real = real = 1 / (1 + x * x)
    k.imag = -x * real
    return k


def pi_y(branches: Branches) -> Entries:
    ygs, ygd, yds, source = branches
    return ygs + ygd, -ygd, source - ygd, yds + ygd


def pad_y(frequency: Real, elements: Elements) -> Complex:
    return matrix(*_pads(j_omega(frequency), elements))


def series_z(frequency: Real, elements: Elements) -> Complex:
    return matrix(*_leads(j_omega(frequency), elements))


def embed(frequency: Real, core_y: Complex, extrinsic: Elements, topology: Topology = PLAIN) -> Complex:
    """The S-parameters at the ports of a core inside its shell."""
    return matrix(*at_the_ports(entries(core_y), shell(frequency, extrinsic, topology)))


def at_the_ports(y: Entries, shell: list[tuple[bool, Entries]]) -> Entries:
    for shunt, layer in reversed(shell):
        y = beside(y, layer) if shunt else behind(y, layer)
    return scattering(y)


def de_embed(frequency: Real, s: Complex, extrinsic: Elements, topology: Topology = PLAIN) -> Complex:
    """The admittance of the core, from S-parameters at the ports."""
    y = admittances(entries(s))
    for shunt, layer in shell(frequency, extrinsic, topology):
        y = beside(y, negative(layer)) if shunt else behind(y, negative(layer))
    return matrix(*y)


def s_parameters(frequency: Real, elements: Elements, topology: Topology = PLAIN) -> Complex:
    """The whole circuit, from its extrinsic and intrinsic elements together."""
    return matrix(*at_the_ports(pi_y(intrinsic_branches(frequency, elements)), shell(frequency, elements, topology)))


def intrinsic_ft(elements: Elements) -> float:
    capacitance = elements["Cgs"] + elements["Cgd"]
    return float(elements["gm"] / (2 * np.pi * capacitance)) if capacitance else np.nan


def layers(frequency: Real, elements: Elements, topology: Topology) -> list[tuple[bool, Complex]]:
    """Each layer's Y if it is in shunt, and else its Z."""
    return [(shunt, matrix(*layer)) for shunt, layer in shell(frequency, elements, topology)]


def shell(frequency: Real, elements: Elements, topology: Topology) -> list[tuple[bool, Entries]]:
    """The `layers`, as entries."""
    found, jw = [], j_omega(frequency)
    for layer in LAYERS[topology.pads]:
        if isinstance(layer, tuple):
            via = topology.via.impedance(frequency) if topology.via and "Ls" in layer else 0.0
            found.append((False, _leads(jw, {name: elements.get(name, 0.0) for name in layer}, via)))
        else:
            found.append((True, _pads(jw, elements, layer)))
    return found


def _pads(jw: Complex, elements: Elements, share: float = 1.0) -> Entries:
    cpg, cpd, cpgd = (share * elements.get(name, 0.0) for name in PADS)
    mutual = jw * -cpgd
    return jw * (cpg + cpgd), mutual, mutual, jw * (cpd + cpgd)


def _leads(jw: Complex, elements: Elements, via: Any = 0.0) -> Entries:
    lg, ld, ls, rg, rd, rs = (elements.get(name, 0.0) for name in ("Lg", "Ld", "Ls", "Rg", "Rd", "Rs"))
    common = jw * ls + (rs + via)
    return jw * lg + rg + common, common, common, jw * ld + rd + common
