"""A device's figures of merit: from its measured S-parameters, and from its elements."""

from collections.abc import Callable
from dataclasses import dataclass
from math import nan

import numpy as np
from numpy.typing import NDArray
from scipy.ndimage import median_filter

from labauto.circuits import fet
from labauto.circuits.twoport import Z0, Complex, Real, current_gain, entries, s_to_y, unilateral_gain
from labauto.fitting.bands import FEWEST_FREQUENCIES
from labauto.readings import Trace

_SLOPE_TOLERANCE = 0.3
"""The most that ln(f·gain) may drift and scatter over an octave for the gain to count as falling at 20 dB/decade."""
_GOOD_SLOPE = 0.05
_LEAST_USABLE = 0.9
"""The share of an octave's frequencies that must have a gain."""
_NUDGE = 1e-4


@dataclass(frozen=True)
class CutOff:
    """The frequency at which a gain falls to one. It is NaN where there is no gain to follow."""

    value: float = nan
    uncertainty: float = nan
    """By how much the gain drifts from its ideal slope, and scatters about it."""
    used: tuple[int, ...] = ()
    """Which of the sweep's frequencies it rests on."""


def h21(s: Complex) -> Real:
    """Return the current gain, which falls to one at fT."""
    return current_gain(s_to_y(s))


def root_of_u(s: Complex) -> Real:
    """Return the square root of Mason's U, which falls to one at fmax."""
    return np.sqrt(np.maximum(unilateral_gain(s_to_y(s)), 0))


def cut_off_slopes(cut_off: CutOff, gain_of: Callable[[Complex], Real], s: Complex, changes: Complex) -> Real:
    """Return by how much small changes of the S-parameters, shaped (change, 2, 2, frequency), move a cut-off."""
    if not cut_off.used:
        return np.full(len(changes), nan)
    used = list(cut_off.used)
    nudged = s[used] + _NUDGE * np.moveaxis(changes[..., used], -1, 1)
    ratio = gain_of(nudged) / gain_of(s[used])
    return np.asarray(cut_off.value * (ratio.mean(axis=1) - 1) / _NUDGE)


def stability_and_gain(s: Complex) -> dict[str, Real]:
    """Return Rollett's K, the μ of Edwards and Sinsky, MSG, and MAG, which is NaN unless μ ≥ 1."""
    s11, s12, s21, s22 = entries(s)
    with np.errstate(divide="ignore", invalid="ignore"):
        delta = s11 * s22 - s12 * s21
        loop = np.abs(s12 * s21)
        k = (1 - np.abs(s11) ** 2 - np.abs(s22) ** 2 + np.abs(delta) ** 2) / (2 * loop)
        mu = (1 - np.abs(s11) ** 2) / (np.abs(s22 - delta * s11.conj()) + loop)
        msg = np.abs(s21 / s12)
        mag = np.where(mu >= 1, msg / (k + np.sqrt(k**2 - 1)), nan)
        return {"k": k, "mu": mu, "msg_db": 10 * np.log10(msg), "mag_db": 10 * np.log10(mag)}


def designers_misses(trace: Trace, model: Complex) -> dict[str, float]:
    """Return the model's largest miss in gain (MAG, or else MSG), the frequency of that, and its largest miss in K.

    Only frequencies at which the device has gain count. A running median takes the noise out first.
    """
    modelled = stability_and_gain(model)
    measured = stability_and_gain(trace.s)
    measured_db = np.fmin(measured["mag_db"], measured["msg_db"])
    gain_miss = np.fmin(modelled["mag_db"], modelled["msg_db"]) - measured_db
    width = 1 + 2 * max(len(trace.frequency) // 40, 2)

    def smoothed(curve: Real) -> Real:
        return np.asarray(median_filter(curve, width, mode="mirror"))

    has_gain = smoothed(measured_db) > 0
    if not has_gain.any():
        return {"gain_error_db": nan, "gain_error_frequency": nan, "k_error": nan}
    gain_miss = np.abs(smoothed(gain_miss)) * has_gain
    k_miss = np.abs(smoothed(modelled["k"] - measured["k"])) * has_gain
    return {
        "gain_error_db": float(gain_miss.max()),
        "gain_error_frequency": float(trace.frequency[gain_miss.argmax()]),
        "k_error": float(k_miss.max()),
    }


def feedback(elements: fet.Elements) -> float:
    """Return D = 1 + gm·Rs + Gds·(Rs + Rd). The terminals show a small current of the channel divided by D."""
    return float(1 + elements["gm"] * elements["Rs"] + elements["Gds"] * (elements["Rs"] + elements["Rd"]))


def at_the_terminals(elements: fet.Elements) -> dict[str, float]:
    """Return what Rs and Rd leave of gm and Gds, to compare with DC curves, and the S21 of those at low frequency."""
    gm_ext = elements["gm"] / feedback(elements)
    gds_ext = elements["Gds"] / feedback(elements)
    return {"gm_ext": gm_ext, "gds_ext": gds_ext, "s21_low": -2 * gm_ext / (1 / Z0 + gds_ext)}


def unity_gain_frequency(frequency: Real, gain: Real) -> CutOff:
    """Extrapolate an amplitude gain at −20 dB/decade, from the octave in which it keeps best to that slope.

    Where none keeps to the slope well, but the gain falls through one inside the sweep, that crossing is the answer.
    """
    extrapolated = _extrapolated(frequency, gain)
    falls = np.flatnonzero((gain[:-1] > 1) & (gain[1:] <= 1) & (gain[1:] > 0))
    if len(falls) != 1 or extrapolated.uncertainty < _GOOD_SLOPE * extrapolated.value:
        return extrapolated
    before = int(falls[0])
    pair = [before + 1, before]
    crossing = np.exp(np.interp(0, np.log(gain[pair]), np.log(frequency[pair])))
    return CutOff(float(crossing), float(frequency[before + 1] - frequency[before]) / 2, tuple(pair))


def _extrapolated(frequency: Real, gain: Real) -> CutOff:
    usable = np.flatnonzero(np.isfinite(gain) & (gain > 1))
    x = np.log(frequency[usable])
    product = np.log(frequency[usable] * gain[usable])
    octaves = _without_gaps(_octaves(x), usable)
    if not len(octaves):
        return CutOff()
    share = octaves / octaves.sum(axis=1, keepdims=True)
    dx = x - (share @ x)[:, None]
    dy = product - (share @ product)[:, None]
    drift = np.abs(np.sum(share * dx * dy, axis=1) / np.sum(share * dx**2, axis=1)) * np.log(2)
    deviation = drift + np.sqrt(np.sum(share * dy**2, axis=1))
    if not deviation.min() < _SLOPE_TOLERANCE:
        return CutOff()
    best = octaves[np.argmin(deviation)]
    found = float(np.exp(np.median(product[best])))
    return CutOff(found, float(deviation.min()) * found, tuple(usable[best].tolist()))


def _without_gaps(octaves: NDArray[np.bool_], usable: NDArray[np.intp]) -> NDArray[np.bool_]:
    """Drop the octaves in which the gain is often lost, as U is in noise. What is left of them agrees only by luck."""
    kept = []
    for octave in octaves:
        inside = usable[octave]
        kept.append(len(inside) >= _LEAST_USABLE * (inside[-1] - inside[0] + 1))
    return np.asarray(octaves[np.array(kept, bool)])


def _octaves(x: Real) -> NDArray[np.bool_]:
    """Mark, in each row, the logarithms of frequency that lie within one of up to 40 octaves."""
    if not len(x):
        return np.zeros((0, 0), bool)
    starts = np.unique(np.searchsorted(x, np.linspace(x[0], x[-1], 40)))
    stops = np.maximum(np.searchsorted(x, x[starts] + np.log(2)) + 1, starts + FEWEST_FREQUENCIES)
    index = np.arange(len(x))
    inside = (index >= starts[:, None]) & (index < stops[:, None])
    return np.asarray(inside[stops <= len(x)])
