"""Calibration standards as a kit's data sheet defines them: a termination behind a length of lossy line."""

import numpy as np

from .twoport import Z0, Complex, Real, entries, matrix

LIGHT = 299_792_458.0
"""Its speed, in m/s."""


def line(frequency: Real, delay: float, impedance: float, loss: float) -> Complex:
    """`delay` and `impedance` are those without loss. `loss` is the skin effect's, in Ω/s at 1 GHz."""
    jw = 2j * np.pi * frequency
    slowing = np.sqrt(1 + (1 + 1j) * loss * np.sqrt(frequency / 1e9) / (jw * impedance))
    r, t = (impedance * slowing - Z0) / (impedance * slowing + Z0), np.exp(-jw * delay * slowing)
    reflected, passed = r * (1 - t**2) / (1 - (r * t) ** 2), t * (1 - r**2) / (1 - (r * t) ** 2)
    return matrix(reflected, passed, passed, reflected)


def termination(frequency: Real, series: Complex | None, capacitance: Real | float) -> Complex:
    """The reflection of a capacitance across the impedance `series`, or across nothing."""
    y = 2j * np.pi * frequency * capacitance
    if series is None:
        return np.asarray((1 - Z0 * y) / (1 + Z0 * y))
    z = series / (1 + series * y)
    return np.asarray((z - Z0) / (z + Z0))


def pair(offset: Complex, reflection: Complex) -> Complex:
    """The same termination on both ports, each behind the two-port `offset`."""
    s11, s12, s21, s22 = entries(offset)
    seen = s11 + s12 * s21 * reflection / (1 - s22 * reflection)
    return matrix(seen, 0, 0, seen)
