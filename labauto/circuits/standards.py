"""Calibration standards as a kit's data sheet defines them: a termination behind a length of lossy line."""

import numpy as np

from .twoport import Z0, Complex, Real, input_reflection, matrix

LIGHT = 299_792_458.0
"""The speed of light, in m/s."""


def line(frequency: Real, delay: float, impedance: float, loss: float) -> Complex:
    """Return the S-parameters of a lossy line.

    `delay` and `impedance` are those that it would have without loss. `loss` is the skin effect's, in Ω/s at 1 GHz.
    """
    jw = 2j * np.pi * frequency
    slowing = np.sqrt(1 + (1 + 1j) * loss * np.sqrt(frequency / 1e9) / (jw * impedance))
    lossy_impedance = impedance * slowing
    r = (lossy_impedance - Z0) / (lossy_impedance + Z0)  # the reflection at each end
    t = np.exp(-jw * delay * slowing)  # the transmission from one end to the other
    s11 = r * (1 - t**2) / (1 - (r * t) ** 2)
    s21 = t * (1 - r**2) / (1 - (r * t) ** 2)
    return matrix(s11, s21, s21, s11)


def termination(frequency: Real, series: Complex | None, capacitance: Real | float) -> Complex:
    """Return the reflection of a capacitance across the impedance `series`, or across an open if that is None."""
    y = 2j * np.pi * frequency * capacitance
    if series is None:
        return np.asarray((1 - Z0 * y) / (1 + Z0 * y))
    z = series / (1 + series * y)
    return np.asarray((z - Z0) / (z + Z0))


def pair(offset: Complex, reflection: Complex) -> Complex:
    """Return the S-parameters of the same termination on both ports, each behind the two-port `offset`."""
    seen = input_reflection(offset, reflection)
    return matrix(seen, 0, 0, seen)
