"""The small-signal circuit of a FET: a shell of pads and series L and R, around the core.

Elements are mappings from their usual symbols to SI values. A value may be an array that broadcasts against the
frequency, which evaluates many biases at once. An element that is left out is zero.
"""

from collections.abc import Mapping
from dataclasses import dataclass
from typing import Any, Literal

import numpy as np

from .twoport import Complex, Real, in_series, matrix, s_to_y, y_to_s

Elements = Mapping[str, Any]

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
    gm, tau, cgs, cgd, cds, gds, ri, rj, rsub, ggs, ggd = (elements.get(name, 0.0) for name in INTRINSIC)
    jw = 2j * np.pi * frequency
    k = 1 / (1 + jw * (cgs * ri))  # the share of Vgs that lies across Cgs, and controls gm
    ygs = jw * cgs * k + ggs
    ygd = _lossy(jw, cgd, rj) + ggd
    return matrix(ygs + ygd, -ygd, k * gm * np.exp(-jw * tau) - ygd, gds + _lossy(jw, cds, rsub) + ygd)


def open_channel_y(frequency: Real, rch: Any, gg: Any, cg: Any, cds: Any, rsub: Any = 0.0) -> Complex:
    """The core at Vds = 0 with the channel open: a uniform RC line under the gate junction, with Cds across it."""
    jw = 2j * np.pi * frequency
    theta = np.sqrt(rch * (gg + jw * cg))
    a = theta / (rch * np.tanh(theta))
    a_less_b = theta * np.tanh(theta / 2) / rch  # θ·(coth θ − csch θ)/Rch, without the cancellation
    return matrix(2 * a_less_b, -a_less_b, -a_less_b, a + _lossy(jw, cds, rsub))


def pad_y(frequency: Real, elements: Elements) -> Complex:
    cpg, cpd, cpgd = (elements.get(name, 0.0) for name in PADS)
    jw = 2j * np.pi * frequency
    return matrix(jw * (cpg + cpgd), -jw * cpgd, -jw * cpgd, jw * (cpd + cpgd))


def series_z(frequency: Real, elements: Elements) -> Complex:
    jw = 2j * np.pi * frequency
    zg, zd, zs = (elements.get(f"R{lead}", 0.0) + jw * elements.get(f"L{lead}", 0.0) for lead in "gds")
    return matrix(zg + zs, zs, zs, zd + zs)


def embed(frequency: Real, core_y: Complex, extrinsic: Elements, topology: Topology = PLAIN) -> Complex:
    """The S-parameters at the ports of a core inside its shell."""
    y = core_y
    for shunt, layer in reversed(layers(frequency, extrinsic, topology)):
        y = y + layer if shunt else in_series(y, layer)
    return y_to_s(y)


def de_embed(frequency: Real, s: Complex, extrinsic: Elements, topology: Topology = PLAIN) -> Complex:
    """The admittance of the core, from S-parameters at the ports."""
    y = s_to_y(s)
    for shunt, layer in layers(frequency, extrinsic, topology):
        y = y - layer if shunt else in_series(y, -layer)
    return y


def s_parameters(frequency: Real, elements: Elements, topology: Topology = PLAIN) -> Complex:
    """The whole circuit, from its extrinsic and intrinsic elements together."""
    return embed(frequency, intrinsic_y(frequency, elements), elements, topology)


def intrinsic_ft(elements: Elements) -> float:
    capacitance = elements["Cgs"] + elements["Cgd"]
    return float(elements["gm"] / (2 * np.pi * capacitance)) if capacitance else np.nan


def layers(frequency: Real, elements: Elements, topology: Topology) -> list[tuple[bool, Complex]]:
    """Each layer's Y if it is in shunt, and else its Z."""
    found, pads = [], pad_y(frequency, elements)
    for layer in LAYERS[topology.pads]:
        if not isinstance(layer, tuple):
            found.append((True, pads if layer == 1 else layer * pads))
            continue
        z = series_z(frequency, {name: elements.get(name, 0.0) for name in layer})
        if topology.via and "Ls" in layer:
            z += topology.via.impedance(frequency)[..., None, None]
        found.append((False, z))
    return found


def _lossy(jw: Any, capacitance: Any, resistance: Any) -> Any:
    """The admittance of a capacitor behind a resistor."""
    return jw * capacitance / (1 + jw * (capacitance * resistance)) if np.any(resistance) else jw * capacitance
