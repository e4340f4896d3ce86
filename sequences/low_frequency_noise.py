"""The spectrum of the drain current, for its flicker and burst noise."""

from dataclasses import replace
from typing import Annotated

import numpy as np
from pydantic import Field

from labauto import Bias, DensitySweep, InputError, Run, Sweep, sequence
from labauto.bench.roles.spectrum_analyser import SpectrumAnalyser
from labauto.circuits.twoport import Z0, Real
from labauto.readings import Flag
from labauto.readings.noise import Spectrum

from .noise.settings import Plane
from .parameters import Frequencies, check_biases

_FIVE_DECADES = tuple(np.round(np.geomspace(100, 10e6, 21)))
_SHARE = 0.1  # of each frequency that its bandwidth is, so that 1/f is flat within it
_SHORTEST = 0.02  # seconds for a reading
_WIDEST = 1e6  # hertz of bandwidth
_STEP = 0.98  # of Vds, for the output conductance


@sequence(check=check_biases)
def low_frequency_noise(
    run: Run,
    bias: Bias,
    spectrum_analyser: SpectrumAnalyser,
    *,
    vds: Sweep,
    vgs: Sweep | None = None,
    jd: DensitySweep | None = None,
    frequency: Frequencies = _FIVE_DECADES,
    scatter: Annotated[float, Field(ge=0.005, le=0.1)] = 0.05,
) -> None:
    """Measure the spectrum of the drain current's noise at low frequencies.

    The bench's own noise is read first, with the device pinched off.

    Args:
        vds: The drain voltages.
        vgs: The gate voltages, at each `vds`. Give these or `jd`.
        jd: The current densities, in place of `vgs`.
        frequency: The frequencies at which the noise is read.
        scatter: The relative scatter that a reading may have. A smaller one takes longer.
    """
    amplifier = spectrum_analyser.amplifier
    if amplifier is None:
        raise InputError(
            "the drain's current amplifier is not known; add [spectrum_analyser.amplifier] to the bench file"
        )
    f = np.array(frequency)
    load = amplifier.input_resistance

    def density() -> Real:
        bandwidths = np.clip(_SHARE * f, 1, _WIDEST)
        times = np.maximum(1 / (bandwidths * scatter**2), _SHORTEST)
        traces = map(spectrum_analyser.trace, f, f, bandwidths, times)
        return np.array([np.mean(trace.power) / trace.noise_bandwidth for trace in traces])

    bias.apply(bias.device.pinch_off, 0.0)
    floor = density()
    for point, asked in run.progress(Plane(run, bias, vgs, jd, vds)):
        if point.flags:
            run.log(point, **asked)
            continue
        found = density()
        gds = 0.0
        if load:
            gds = _output_conductance(bias)
        spectrum = Spectrum(f, found, amplifier.transimpedance**2 / Z0, floor, load, gds, scatter)
        flags = frozenset[str]()
        if np.isnan(found + floor).any():
            flags = frozenset({Flag.OVERFLOW})
        run.log(replace(point, flags=flags), **spectrum.logged(), **asked)


def _output_conductance(bias: Bias) -> float:
    """Measure gds, which takes a share of the noise current. Self-heating can make it negative; it is then zero."""
    here = bias.measure()
    lower = bias.apply(here.vgs_set, _STEP * here.vds_set or bias.device.sign * 0.01)
    return max((here.ids - lower.ids) / (here.vds - lower.vds), 0.0)
