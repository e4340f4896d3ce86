"""The small-signal circuit of a FET. From the ports inward: pads, series L and R, then the core.

Elements are mappings from their usual symbols to SI values. A value may be an array that broadcasts against the
frequency, which evaluates many biases at once. An element that is left out is zero.
"""

from collections.abc import Mapping
from typing import Any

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
    "Ggs": "S",
    "Ggd": "S",
}
UNITS = EXTRINSIC | INTRINSIC


def intrinsic_y(frequency: Real, elements: Elements) -> Complex:
    """The core of a biased FET. With capacitances alone, that of a pinched-off one."""
    gm, tau, cgs, cgd, cds, gds, ri, rj, ggs, ggd = (elements.get(name, 0.0) for name in INTRINSIC)
    jw = 2j * np.pi * frequency
    k = 1 / (1 + jw * (cgs * ri))  # the share of Vgs that lies across Cgs, and controls gm
    ygs = jw * cgs * k + ggs
    ygd = jw * cgd / (1 + jw * (cgd * rj)) + ggd
    return matrix(ygs + ygd, -ygd, k * gm * np.exp(-jw * tau) - ygd, gds + jw * cds + ygd)


def open_channel_y(frequency: Real, rch: Any, gg: Any, cg: Any, cds: Any) -> Complex:
    """The core at Vds = 0 with the channel open: a uniform RC line under the gate junction, with Cds across it."""
    jw = 2j * np.pi * frequency
    theta = np.sqrt(rch * (gg + jw * cg))
    a = theta / (rch * np.tanh(theta))
    a_less_b = theta * np.tanh(theta / 2) / rch  # θ·(coth θ − csch θ)/Rch, without the cancellation
    return matrix(2 * a_less_b, -a_less_b, -a_less_b, a + jw * cds)


def pad_y(frequency: Real, elements: Elements) -> Complex:
    cpg, cpd, cpgd = (elements.get(name, 0.0) for name in ("Cpg", "Cpd", "Cpgd"))
    jw = 2j * np.pi * frequency
    return matrix(jw * (cpg + cpgd), -jw * cpgd, -jw * cpgd, jw * (cpd + cpgd))


def series_z(frequency: Real, elements: Elements) -> Complex:
    jw = 2j * np.pi * frequency
    zg, zd, zs = (elements.get(f"R{lead}", 0.0) + jw * elements.get(f"L{lead}", 0.0) for lead in "gds")
    return matrix(zg + zs, zs, zs, zd + zs)


def embed(frequency: Real, core_y: Complex, extrinsic: Elements) -> Complex:
    """The S-parameters at the ports of a core inside its shell."""
    return y_to_s(in_series(core_y, series_z(frequency, extrinsic)) + pad_y(frequency, extrinsic))


def de_embed(frequency: Real, s: Complex, extrinsic: Elements) -> Complex:
    """The admittance of the core, from S-parameters at the ports."""
    return in_series(s_to_y(s) - pad_y(frequency, extrinsic), -series_z(frequency, extrinsic))


def s_parameters(frequency: Real, elements: Elements) -> Complex:
    """The whole circuit, from its extrinsic and intrinsic elements together."""
    return embed(frequency, intrinsic_y(frequency, elements), elements)
