"""Breakdown, from the currents of a pinched-off device at a high drain voltage.

What flows beyond the model's own leakage and channel is fitted as I = I0·exp((V − V0)/slope). That is done for the
gate's current against Vdg, and for the rest of the drain's current against Vds.
"""

from typing import Literal

import numpy as np

from labauto.circuits.large_signal.core import Breakdown, Channel, Junctions
from labauto.circuits.twoport import Real

from .biases import Biases

_LEAST_CURRENT = 1e-4
"""The share of the highest drain current from which a current may be breakdown. It is about 0.1 mA/mm."""
_FITTED = 0.03
"""Points count from this share of the highest current of the breakdown."""
_SOFTEST = 0.15
"""A current that takes more than this share of its voltage to grow by e is leakage."""


def gate_breakdown(at: Biases, junctions: Junctions, highest: float) -> tuple[Breakdown, ...]:
    """Find the breakdown from drain to gate, if the points show one. `highest` is the highest drain current."""
    to_source, to_drain = junctions(at.vgs, at.vgs - at.vds, at.temperature)
    return _exponential("gate", at.vds - at.vgs, -at.igs, -(to_source + to_drain), highest)


def drain_breakdown(at: Biases, channel: Channel, highest: float) -> tuple[Breakdown, ...]:
    """Find the breakdown from drain to source, in the points of a `breakdown` run."""
    through_source = at.ids + np.nan_to_num(at.igs)
    expected = channel(at.vgs, at.vds, at.temperature) + 0.1 * np.abs(np.nan_to_num(at.igs))  # two meters differ
    return _exponential("source", at.vds, through_source, expected, highest)


def _exponential(
    to: Literal["gate", "source"], voltage: Real, current: Real, expected: Real, highest: float
) -> tuple[Breakdown, ...]:
    extra = current - expected
    stands_out = (extra > 0.5 * np.abs(expected)) & (voltage > 0)
    if not np.any(stands_out & (extra > _LEAST_CURRENT * highest)):
        return ()
    fitted = stands_out & (extra > _FITTED * extra[stands_out].max())
    if len(np.unique(voltage[fitted].round(2))) < 3:
        return ()
    top = float(voltage[fitted].max())
    # The highest points count most, since the leakage that is taken off is least there.
    steepness, level = np.polyfit(voltage[fitted] - top, np.log(extra[fitted]), 1, w=np.sqrt(extra[fitted]))
    if steepness * _SOFTEST * top < 1:
        return ()
    return (Breakdown(to, top, float(np.exp(level)), float(1 / steepness)),)
