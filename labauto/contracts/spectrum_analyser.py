"""The contract of a `spectrum_analyser`. It is judged near 3 GHz, behind the amplifier of the simulated noise bench."""

from math import isnan
from typing import Any

import numpy as np
from scipy.constants import Boltzmann

from labauto.bench.roles.spectrum_analyser import SpectrumAnalyser
from labauto.circuits.twoport import matrix
from labauto.errors import LimitError

from . import expect, expect_error

_FREQUENCY = 3e9


def reads_its_bandwidth(analyser: SpectrumAnalyser) -> None:
    expect(0 < analyser.read_bandwidth() < 1e10, "its bandwidth is in hertz")


def averages_noise_as_power(analyser: SpectrumAnalyser, wafer: Any) -> None:
    """In dB it would come out at 0.56 of the truth, and in volts at 0.79."""
    _connect(wafer, None)
    for span, bandwidth in ((0.0, 1e6), (1e8, 2.9e6)):
        traces = []
        truth = []
        for hot in (False, True):
            wafer.noise.source_on = hot
            trace = analyser.trace(_FREQUENCY - span / 2, _FREQUENCY + span / 2, bandwidth, 1.0)
            traces.append(trace)
            truth.append(Boltzmann * wafer.noise.received(trace.frequency, hot, bandwidth, True)[0])
        expect(np.ptp(trace.frequency) == span and trace.power.shape == trace.frequency.shape, "it sweeps the span")
        ratio = np.mean(traces[1].power - traces[0].power) / trace.noise_bandwidth / np.mean(truth[1] - truth[0])
        expect(abs(ratio - 1) < 0.02, f"it reads the density of noise, and not {ratio:.3f} times that")


def reads_a_tone_that_comes_meanwhile(analyser: SpectrumAnalyser, wafer: Any) -> None:
    _connect(wafer, None)
    power = analyser.tone(_FREQUENCY, 1.0, lambda: wafer.apply_rf(-45.0))
    truth = wafer.noise.received(np.array([_FREQUENCY]), False, 1e6, True)[1][0]
    expect(abs(power / truth - 1) < 0.01, f"it reads a tone of {truth:.3g} W, and not {power:.3g} W")


def gives_no_number_in_overload(analyser: SpectrumAnalyser, wafer: Any) -> None:
    _connect(wafer, 0.0)
    expect(isnan(analyser.tone(_FREQUENCY)), "a tone that overloads it is NaN")
    expect(np.isnan(analyser.trace(_FREQUENCY, _FREQUENCY, 1e6, 0.1).power).all(), "and so is its trace")


def refuses_what_is_beyond_it(analyser: SpectrumAnalyser, wafer: Any) -> None:
    for start, stop, bandwidth in ((1e9, 2e12, 1e6), (2e9, 1e9, 1e6), (1e9, 2e9, 1e12)):
        with expect_error(LimitError, f"{start} to {stop} Hz in {bandwidth} Hz raises a LimitError"):
            analyser.trace(start, stop, bandwidth, 1.0)


def _connect(wafer: Any, rf_power: float | None) -> None:
    wafer.between_tips = lambda frequency: matrix(np.zeros_like(frequency), 1, 1, 0)
    wafer.apply_rf(rf_power)


HARMLESS = (reads_its_bandwidth,)
JUDGED = (
    averages_noise_as_power,
    reads_a_tone_that_comes_meanwhile,
    gives_no_number_in_overload,
    refuses_what_is_beyond_it,
)
