"""The device's cut-off frequencies, from its measured S-parameters."""

from math import nan

import numpy as np

from labauto.circuits.twoport import Real, current_gain, s_to_y, unilateral_gain
from labauto.readings import Trace

from .bands import FEWEST_FREQUENCIES, slope

_SLOPE_TOLERANCE = 0.3
"""The most that ln(f·gain) may drift and scatter over an octave for the gain to count as falling at 20 dB/decade."""


def cut_off_frequencies(trace: Trace) -> tuple[tuple[float, float], tuple[float, float]]:
    """fT from |h21| and fmax from Mason's U, each with its uncertainty. NaN where there is no gain to follow."""
    y = s_to_y(trace.s)
    return (
        unity_gain_frequency(trace.frequency, current_gain(y)),
        unity_gain_frequency(trace.frequency, np.sqrt(np.maximum(unilateral_gain(y), 0))),
    )


def unity_gain_frequency(frequency: Real, gain: Real) -> tuple[float, float]:
    """Extrapolate an amplitude gain at −20 dB/decade, from the octave in which it keeps best to that slope.

    The uncertainty is the drift and scatter over that octave. Where no octave keeps to the slope but the gain falls
    through one inside the sweep, that crossing is the answer.
    """
    usable = np.isfinite(gain) & (gain > 1)
    x, product = np.log(frequency[usable]), np.log(frequency[usable] * gain[usable])
    candidates = []
    for start in np.unique(np.searchsorted(x, np.linspace(x[0], x[-1], 40))) if len(x) else ():
        stop = max(int(np.searchsorted(x, x[start] + np.log(2))) + 1, start + FEWEST_FREQUENCIES)
        if stop <= len(x):
            octave = product[start:stop]
            deviation = abs(slope(x[start:stop], octave)) * np.log(2) + np.std(octave)
            candidates.append((float(deviation), float(np.exp(np.median(octave)))))
    if candidates and (best := min(candidates))[0] < _SLOPE_TOLERANCE:
        return best[1], best[0] * best[1]
    falls = np.flatnonzero((gain[:-1] > 1) & (gain[1:] <= 1) & (gain[1:] > 0))
    if len(falls) != 1:
        return nan, nan
    pair = [falls[0] + 1, falls[0]]
    crossing = np.exp(np.interp(0, np.log(gain[pair]), np.log(frequency[pair])))
    return float(crossing), float(frequency[pair[0]] - frequency[pair[1]]) / 2
