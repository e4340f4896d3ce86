"""Figures of a device's DC curves, from which a recipe starts its parameters. They need only be roughly right.

The voltages and currents that go in are those of an n-type device: a p-type one has its signs turned first.
"""

from collections.abc import Sequence
from math import nan

import numpy as np
from scipy.ndimage import median_filter

from labauto.circuits.twoport import Real

from .grid import Indices

_ENOUGH_FOR_A_PEAK = 8


def transfer_figures(vgs: Real, vds: Real, ids: Real, curves: Sequence[Indices]) -> dict[str, float]:
    """`vth` is where the tangent at peak gm meets zero, at the lowest Vds. `beta` is that gm over that Vds."""
    driven = [curve for curve in curves if np.median(vds[curve]) > 0.003 * vds.max() + 1e-3]
    driven = [curve for curve in driven if len(curve) >= _ENOUGH_FOR_A_PEAK] or driven
    driven = [curve for curve in driven if np.all(np.diff(vgs[curve]))]
    if not driven:
        return {}
    peaks = [_peak(vgs[curve], ids[curve]) for curve in driven]
    lowest = int(np.argmin([np.median(vds[curve]) for curve in driven]))
    gm, vth, _ = peaks[lowest]
    gm_max, _, vgs_peak = max(peaks)
    if not gm > 0:
        return {}
    return {"vth": vth, "beta": gm / float(np.median(vds[driven[lowest]])), "gm_max": gm_max, "vgs_peak": vgs_peak}


def _peak(vgs: Real, ids: Real) -> tuple[float, float, float]:
    """The highest gm, where its tangent meets zero, and its Vgs."""
    if len(ids) >= _ENOUGH_FOR_A_PEAK:
        ids = median_filter(ids, 3, mode="nearest")  # it leaves a rising curve as it is, but for its outliers
    gm = np.gradient(ids, vgs)
    if len(ids) >= _ENOUGH_FOR_A_PEAK:
        gm = median_filter(gm, 3, mode="nearest")
    top = int(np.argmax(gm))
    if not gm[top] > 0:
        return 0.0, nan, nan
    return float(gm[top]), float(vgs[top] - ids[top] / gm[top]), float(vgs[top])


def on_resistance(vds: Real, ids: Real) -> float:
    """The least Vds over Id."""
    on = (ids > 0.02 * ids.max()) & (vds > 0.003 * vds.max())
    return float(np.quantile(vds[on] / ids[on], 0.01)) if on.any() else nan


def off_current(vgs: Real, ids: Real) -> float:
    """The highest current at the lowest Vgs, or 0 if the device is not off there."""
    leakage = float(np.abs(ids[vgs <= vgs.min() + 0.01]).max())
    return leakage if leakage < 0.01 * ids.max() else 0.0


def noise_current(vds: Real, ids: Real) -> float:
    """The size of the readings that flow against the voltage, which only noise and offsets do."""
    against = (ids * vds < 0) & (np.abs(vds) > 0.02 * np.abs(vds).max())
    return float(np.median(np.abs(ids[against]))) if against.sum() >= 3 else 0.0
