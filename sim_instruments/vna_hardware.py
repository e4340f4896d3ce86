"""What every simulated network analyser has behind its commands: noisy receivers and an imperfect test set."""

import numpy as np

from labauto.circuits.twoport import Complex, Real, entries, matrix

from .wafer import Wafer

_NOISE = 2e-4
"""Of each part of a ratio, at −20 dBm and 1 kHz of IF bandwidth."""
_TRACE_NOISE = 1e-4
"""The part that is in proportion to the ratio itself."""


def sweep_time(points: int, if_bandwidth: float) -> float:
    """One direction, with its band switching."""
    return 1.1 * points / if_bandwidth + 0.05


def measure(
    wafer: Wafer, frequency: Real, if_bandwidth: float, sweeps: int, corrected: bool, random: np.random.Generator
) -> Complex:
    """The S-parameters that the analyser shows: at the probe tips if `corrected`, and at its receivers if not."""
    shape = (len(frequency), 2, 2)
    noise, jitter = random.normal(size=(2, *shape)) + 1j * random.normal(size=(2, *shape))
    if wafer.rf_power is None:
        return np.asarray(noise / np.sqrt(2))  # a ratio of noise to noise
    s = wafer.s_parameters(frequency)
    if not corrected:
        s = _through_test_set(frequency, s)
    floor = _NOISE * 10 ** ((-20 - wafer.rf_power) / 20)
    return np.asarray(s + np.sqrt(if_bandwidth / 1e3 / sweeps) * (floor * noise + _TRACE_NOISE * s * jitter))


def _through_test_set(frequency: Real, s: Complex) -> Complex:
    """The error model of an E8364B's raw ports, behind some 30 cm of cable each."""

    def term(decibels: tuple[float, float, float], delay: float) -> Complex:
        loss = np.interp(frequency, (1e9, 15e9, 47e9), decibels)
        return np.asarray(10 ** (-loss / 20) * np.exp(-2j * np.pi * frequency * delay))

    directivity, source, load = term((24, 16, 13), 0.2e-9), term((23, 14, 5.5), 0.5e-9), term((23, 10, 7), 0.7e-9)
    tracking = term((0.5, 1.5, 2), 2.8e-9)
    s11, s12, s21, s22 = entries(s)
    det = s11 * s22 - s12 * s21
    forward = tracking / (1 - source * s11 - load * s22 + source * load * det)
    reverse = tracking / (1 - load * s11 - source * s22 + source * load * det)
    return matrix(
        directivity + forward * (s11 - load * det),
        reverse * s12,
        forward * s21,
        directivity + reverse * (s22 - load * det),
    )
