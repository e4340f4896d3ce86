"""Pulses as what is slow in a device meets them: the voltages and the power through one period, in flat steps.

The heat and each trap follow those steps with their time constants. Each period is like the last, so what the earlier
pulses of a train leave behind is included.
"""

from collections.abc import Sequence
from dataclasses import dataclass, replace
from functools import lru_cache
from itertools import pairwise
from math import inf, isfinite
from typing import Any

import numpy as np
from scipy import sparse
from scipy.special import exprel

from labauto.circuits.large_signal.core import Heating
from labauto.circuits.large_signal.traps import Terminal, Trap
from labauto.circuits.twoport import Real
from labauto.extractions.thermal.methods.model import SAMPLE_SHARE, SAMPLE_TIME
from labauto.readings import Measurement, is_overflow
from labauto.readings.pulsed import Pulse

from .biases import Biases, Surroundings

_RINGING = 100e-9
"""The time after the leading edge that is not read from a waveform."""
_FLAT = 0.97
"""The share of a pulse that is clear of its trailing edge."""
_STEPS = 24
"""Into how many steps a waveform is averaged. They grow in length as time goes on."""
_SHAPE_WEIGHT = 2.0
"""How many times more exact a waveform's shape is than its level."""


@dataclass(frozen=True)
class _Step:
    """A stretch of a pulse, with the voltages and the current at the terminals."""

    length: float
    vgs: float
    vds: float
    ids: float
    is_read: bool = False
    """Whether the current was measured here. In the other steps it only heats."""


class Pulses:
    """The readings of many pulses, and what the heat and the traps are at each.

    With `waveforms`, a long pulse gives a reading for each step of its waveform. Without, it gives its end only.
    """

    def __init__(self, measurements: Sequence[Measurement], around: Surroundings, waveforms: bool = False) -> None:
        periods = [_period(Pulse.of(m), waveforms) for m in measurements]
        # The arrays are shaped (pulse, step). Each row ends with the pause, and has empty steps before it if need be.
        longest = max(map(len, periods), default=1)
        table = np.zeros((5, len(periods), longest))
        for row, (*steps, pause) in enumerate(periods):
            padding = [replace(pause, length=0.0)] * (longest - len(steps) - 1)
            table[:, row] = np.transpose([list(vars(step).values()) for step in (*steps, *padding, pause)])
        self._lengths, vgs, vds, ids, is_read = table
        self._is_read = is_read > 0
        self._vgs = around.sign * (vgs - around.resistance[0, 1] * ids)
        self._vds = around.sign * (vds - around.resistance[1, 1] * ids)
        self._power = vds * ids
        self._follow = lru_cache(maxsize=32)(self._follow_anew)  # a fit changes one time constant at a time

        self.quiescent = {"gate": around.sign * vgs[:, -1], "drain": around.sign * vds[:, -1]}
        """The voltages at the terminals between pulses, mirrored to an n-channel device."""
        self.gate_step = self._read(self._vgs - self._vgs[:, -1:])
        self.drain_step = self._read(self._vds - self._vds[:, -1:])
        """How far each reading lies from its quiescent point."""
        self.pulsed_gate = self._read(np.where(vgs != vgs[:, -1:], around.sign * vgs, 0.0))
        """The gate's voltage where a pulse source gave it, and zero elsewhere. It is as set, and was not measured."""

        self.measurements = [measurements[row] for row in np.nonzero(self._is_read)[0].tolist()]
        starts = np.cumsum(self._lengths[:, :-1], axis=1) - self._lengths[:, :-1]
        self.times = (starts + self._lengths[:, :-1] / 2)[self._is_read[:, :-1]]
        self.terminal_vds = self._read(vds)
        self.terminal_ids = self._read(ids)
        """For each reading: the point that it is of, the time since the pulse began, and what was read."""

        chuck = self._read(np.array([m.temperature for m in measurements])[:, None])
        self.readings = Biases(
            vgs=self._read(self._vgs),
            vds=self._read(self._vds),
            igs=np.full_like(chuck, np.nan),
            ids=self._read(around.sign * ids),
            chuck=chuck,
            power=self._read(self._power),
            temperature=chuck + around.heating.Rth * self.heating_power(around.heating),
        )

    def weights(self) -> Any:
        """Return the sparse matrix that weighs the misses of the readings, each of them over its expected error.

        The readings of one waveform share the oscilloscope's offset and gain. So their mean counts as one reading, and
        their shape, which has the time constants, counts in full.
        """
        blocks = [np.zeros((0, 0))]
        for count in self._is_read.sum(axis=1):
            mean = np.full((count, count), 1 / count)
            blocks.append(mean / np.sqrt(count) + _SHAPE_WEIGHT * (np.eye(count) - mean))
        return sparse.block_diag(blocks)

    def heating_power(self, heating: Heating) -> Real:
        """Return, for each reading, the steady power that would make the channel as hot as it is then."""
        sections = zip(heating.network.shares, heating.network.taus, strict=True)
        return np.asarray(sum(share * self._follow("power", tau, tau) for share, tau in sections))

    def excess(self, trap: Trap) -> Real:
        """Return, for each reading, by how many volts a trap holds more than it would there at DC."""
        held = self._follow(trap.terminal, trap.fill_time, trap.empty_time)
        return np.asarray(held - trap.stress(self.readings.vgs, self.readings.vds))

    def filling_step(self, terminal: Terminal) -> Real:
        """Return how far each reading lies from its quiescent point, in the direction that fills this trap."""
        if terminal == "gate":
            return -self.gate_step
        return self.drain_step

    def _follow_anew(self, what: str, rise_time: float, fall_time: float) -> Real:
        """Return the mean, over each reading, of a state that follows `what` upwards and downwards with these times."""
        targets = {"power": self._power, "gate": -self._vgs, "drain": self._vds}[what]
        means = np.zeros_like(targets)
        start = targets[:, -1]
        for _ in range(2):  # the first round finds the state that a period ends in as it began
            state = start
            decays = np.zeros(len(start))
            for step, target in enumerate(targets.T):
                decay = self._lengths[:, step] / np.where(target > state, rise_time, fall_time)
                means[:, step] = target + (state - target) * exprel(-decay)
                state = target + (state - target) * np.exp(-decay)
                decays += decay
            start = start + (state - start) / -np.expm1(-decays)
        return self._read(means)

    def _read(self, values: Real) -> Real:
        return np.asarray(np.broadcast_to(values, self._is_read.shape)[self._is_read])


def _period(pulse: Pulse, waveforms: bool) -> list[_Step]:
    """Return the steps of one pulse, and then the pause."""
    steps = []
    if waveforms and pulse.is_transient:
        steps = _waveform_steps(pulse)
    steps = steps or _flat_steps(pulse)
    width = sum(step.length for step in steps)
    pause = pulse.pulse_period - width if pulse.pulse_period > width else inf
    quiescent_vgs = pulse.quiescent_vgs if isfinite(pulse.quiescent_vgs) else pulse.point.vgs
    quiescent_ids = float(np.nan_to_num(pulse.quiescent_ids))
    return [*steps, _Step(pause, quiescent_vgs, pulse.quiescent_vds, quiescent_ids)]


def _flat_steps(pulse: Pulse) -> list[_Step]:
    """Return a pulse with a flat top: before its reading, during it, and after it."""
    share = 0.95 if pulse.is_transient else SAMPLE_SHARE
    middle = next(time for time in (pulse.sample_time, share * pulse.pulse_width, SAMPLE_TIME) if isfinite(time))
    window = min(float(np.nan_to_num(pulse.sample_window)), 2 * middle)
    after = float(np.fmax(pulse.pulse_width - middle - window / 2, 0.0))
    reading = _Step(window, pulse.point.vgs, pulse.point.vds, pulse.point.ids, is_read=True)
    before = replace(reading, length=middle - window / 2, is_read=False)
    return [before, reading, replace(before, length=after)]


def _waveform_steps(pulse: Pulse) -> list[_Step]:
    """Return a long pulse as the means of its waveforms, or nothing if those cannot be used."""
    if pulse.vds_waveform is None or pulse.ids_waveform is None or not isfinite(pulse.pulse_width):
        return []
    time = pulse.ids_waveform.axis
    both = np.array([pulse.vds_waveform.values, pulse.ids_waveform.values], float)
    if len(time) < _STEPS or is_overflow(both).any() or not np.isfinite(both).all():
        return []
    spacing = float(np.median(np.diff(time)))
    first = max(_RINGING, 2 * spacing)
    last = _FLAT * pulse.pulse_width
    if not first < last <= time[-1]:
        return []

    edges = np.unique(np.searchsorted(time, np.geomspace(first, last, _STEPS + 1)))
    steps = []
    for start, stop in pairwise(edges):
        vds, ids = both[:, start:stop].mean(axis=1)
        steps.append(_Step(time[stop] - time[start], pulse.point.vgs, vds, ids, is_read=True))
    if not steps:
        return []
    ringing = replace(steps[0], length=time[edges[0]] - spacing / 2, is_read=False)
    end = replace(steps[-1], length=pulse.pulse_width - last, is_read=False)
    return [ringing, *steps, end]
