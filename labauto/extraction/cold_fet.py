"""Extrinsic elements in closed form from cold points (Vds = 0). They start and anchor the joint refinement.

`pinch_off` follows Crupi et al., Microw. Opt. Technol. Lett. (2015), doi 10.1002/mop.28983; `forward_cold` follows
Colangeli et al., Electronics 10, 134 (2021). Gate voltages are signed so that the channel opens upward.
"""

from collections.abc import Sequence
from itertools import product

import numpy as np
from scipy.optimize import least_squares, minimize_scalar

from labauto.circuits import fet
from labauto.circuits.twoport import Complex, Real, entries, inverse, s_to_y
from labauto.readings import Trace

from .bands import band, slope

_TOP = (0.6, 1.0)
_MIDDLE = (0.1, 0.4)
_BOTTOM = (0.0, 0.1)


def output_admittance(trace: Trace) -> complex:
    """Y22 at the bottom of the band: capacitive if the channel is pinched off, conductive if it is open."""
    y22 = s_to_y(trace.s[band(trace.frequency, *_BOTTOM)])[:, 1, 1]
    return complex(np.median(y22.real), np.median(y22.imag))


def port_capacitances(pinched: Trace) -> tuple[float, float, float]:
    """Gate–source, gate–drain and drain–source capacitance at low frequency, pads included."""
    low = band(pinched.frequency, *_BOTTOM)
    w = 2 * np.pi * pinched.frequency[low]
    y11, y12, _, y22 = entries(s_to_y(pinched.s[low]))
    cgs, cgd, cds = (max(float(y.imag @ w / (w @ w)), 1e-17) for y in (y11 + y12, -y12, y22 + y12))
    return cgs, cgd, cds


def pinch_off(pinched: Trace) -> dict[str, float]:
    """The shell from one pinched-off point.

    The core is three capacitors, so Re Z would be flat but for the pads. Cpg and Cpd are those that make it flat;
    R and L then follow from the slopes at the top of the band.
    """
    cgs, _, cds = port_capacitances(pinched)
    upper = band(pinched.frequency, _MIDDLE[0], 1.0)
    w = 2 * np.pi * pinched.frequency[upper]

    def pads(shares: Real) -> dict[str, float]:
        return {"Cpg": shares[0] * cgs, "Cpd": shares[1] * cds, "Cpgd": 0.0}

    def rise(shares: Real) -> Real:
        r = _z_inside(pinched, pads(shares))[upper].real.reshape(-1, 4)
        weight = (w / w[-1]) ** 2  # Re Z of a capacitor is noisy at low frequency
        return np.asarray(((r - np.average(r, axis=0, weights=weight**2)) * weight[:, None]).ravel())

    start = min(map(np.array, product(np.linspace(0.02, 0.9, 6), repeat=2)), key=lambda x: np.sum(rise(x) ** 2))
    shell = pads(least_squares(rise, start, bounds=(0, 0.98)).x)
    top = band(pinched.frequency, *_TOP)
    resistance, inductance = _slopes(pinched.frequency[top], _z_inside(pinched, shell)[top])
    return shell | _leads("R", resistance) | _leads("L", inductance)


def forward_cold(
    pinched: Trace, opened: Sequence[Trace], vgs: Real, vth: float | None, vth_range: tuple[float, float]
) -> dict[str, float]:
    """The shell, and the channel's K and Vth, from a pinched-off point and open-channel points at several `vgs`.

    With the gate junction taken out of Z11, what still depends on bias is the channel, Rch = K/(Vgs − Vth). The
    resistances are the intercepts of Re Z against it. Without a `vth`, the one that straightens that line is taken.
    """
    cgs, cgd, cds = port_capacitances(pinched)
    cpg = max(cgs - cgd, 0.1 * cgs)  # a pinched-off core is about symmetric
    shell = {"Cpg": cpg, "Cpd": min(cpg, 0.5 * cds), "Cpgd": 0.0}
    resistances, inductances = [], []
    for trace in opened:
        z = _z_inside(trace, shell)
        gg, cg = gate_junction(trace, shell)
        z[:, 0, 0] -= 1 / (gg + 2j * np.pi * trace.frequency * cg)
        middle = band(trace.frequency, *_MIDDLE)
        resistances.append(np.median(z[middle].real, axis=0).ravel())
        inductances.append(_slopes(trace.frequency[middle], z[middle])[1])
    r = np.array(resistances)

    def regress(threshold: float) -> tuple[Real, float]:
        """The intercepts of R11, R12, R21 and R22 and the slope K, of which they hold 1/3, 1/2, 1/2 and 1."""
        x = 1 / (vgs - threshold)
        k = max(slope(x, r[:, 3]), 1e-3)
        return r - k * x[:, None] * np.array([1 / 3, 1 / 2, 1 / 2, 1]), k

    if vth is None:
        vth = float(minimize_scalar(lambda v: np.var(regress(v)[0][:, 3]), bounds=vth_range, method="bounded").x)
    intercepts, k = regress(vth)
    leads = _leads("R", intercepts.mean(axis=0).reshape(2, 2)) | _leads("L", inductances[int(np.argmax(vgs))])
    return shell | leads | {"K": k, "Vth": vth}


def gate_junction(opened: Trace, pads: fet.Elements) -> tuple[float, float]:
    """Gg and Cg of an open-channel point, by linear least squares.

    Z11 = R + jωL + 1/(Gg + jωCg) multiplies out to Z11·(Gg + jωCg) = a + jωb − ω²c with a = 1 + R·Gg. That is linear
    once a is known, and R·Gg is small under mild conduction, so a few rounds settle it.
    """
    lower = band(opened.frequency, 0.0, _MIDDLE[1])
    z11 = _z_inside(opened, pads)[lower, 0, 0]
    w_top = 2 * np.pi * opened.frequency[lower][-1]
    jx = 2j * np.pi * opened.frequency[lower] / w_top
    terms = np.column_stack([z11, jx * z11, -jx, -(jx**2)])
    system, target = np.vstack([terms.real, terms.imag]), np.repeat([1.0, 0.0], len(jx))
    gg, bg, b, _ = np.linalg.lstsq(system, target)[0]
    a = 1 / np.clip(1 - b / bg * gg, 0.1, 1)
    return max(float(gg * a), 0.0), max(float(bg * a / w_top), 1e-16)


def _z_inside(trace: Trace, pads: fet.Elements) -> Complex:
    return inverse(s_to_y(trace.s) - fet.pad_y(trace.frequency, pads))


def _slopes(frequency: Real, z: Complex) -> tuple[Real, Real]:
    """R and L of each Zij, from ω²·Re Z and ω·Im Z against ω². A series capacitance falls into the intercept."""
    w = 2 * np.pi * frequency
    resistance = [slope(w**2, w**2 * zij.real) for zij in entries(z)]
    inductance = [slope(w**2, w * zij.imag) for zij in entries(z)]
    return np.reshape(resistance, (2, 2)), np.reshape(inductance, (2, 2))


def _leads(kind: str, m: Real) -> dict[str, float]:
    """The gate, drain and source arms of a T network."""
    common = max(float(m[0, 1] + m[1, 0]) / 2, 0.0)
    arms = {"g": m[0, 0] - common, "d": m[1, 1] - common, "s": common}
    return {kind + lead: max(float(value), 0.0) for lead, value in arms.items()}
