"""The intrinsic elements in closed form. Each is fitted over a band, and none is read at one frequency."""

from typing import Any

import numpy as np

from labauto.circuits import fet
from labauto.circuits.twoport import Complex, Real, entries
from labauto.readings import Trace

from .bands import band


def intrinsic_elements(trace: Trace, extrinsic: fet.Elements) -> dict[str, float]:
    """Take off the shell, and read the three branches and the source of the π network that is left."""
    used = band(trace.frequency, 0.0, 0.6)  # errors of the shell grow with frequency
    frequency = trace.frequency[used]
    w, low = 2 * np.pi * frequency, band(frequency, 0.0, 0.15)
    y11, y12, y21, y22 = entries(fet.de_embed(frequency, trace.s[used], extrinsic))
    ggs, cgs, ri = _leaky_rc(w, y11 + y12, low)
    ggd, cgd, rj = _leaky_rc(w, -y12, low)
    yds = y22 + y12
    source = (y21 - y12) * (1 + 1j * w * cgs * ri)  # gm·exp(−jωτ)
    elements: dict[str, Any] = {
        "gm": np.mean(np.abs(source)),
        "tau": -np.unwrap(np.angle(source)) @ w / (w @ w),
        "Cgs": cgs,
        "Cgd": cgd,
        "Cds": yds.imag @ w / (w @ w),
        "Gds": np.mean(yds.real[low]),
        "Ri": ri,
        "Rj": rj,
        "Ggs": ggs,
        "Ggd": ggd,
    }
    return {name: max(float(value), 0.0) for name, value in elements.items()}


def _leaky_rc(w: Real, y: Complex, low: slice) -> tuple[float, float, float]:
    """G, C and R of y = G + 1/(R + 1/(jωC)). G is what is left of Re y as ω → 0."""
    g = max(float(np.polyfit((w[low] / w[-1]) ** 2, y[low].real, 1)[1]), 0.0)
    z = 1 / (y - g)
    weight = np.abs(y - g) ** 4  # equal errors in y become errors in z that fall as 1/|y|²
    c = 1 / max(float(np.average(-z.imag * w, weights=weight / w**2)), 1e9)
    return g, c, max(float(np.average(z.real, weights=weight)), 0.0)
