"""A transistor under a train of pulses, once each period is like the last.

It has no capacitance here: within a nanosecond its current is that of its DC equations, at the present temperature
and with the present traps. Those two are filters of the waveforms, so all times are solved at once, by relaxation.
"""

from dataclasses import dataclass
from functools import lru_cache

import numpy as np

from labauto.circuits.twoport import Real

from .dc_solver import MOST_HEATING, OperatingPoint
from .transistor import Transistor

_NUDGE = 1e-7  # amperes


@dataclass(frozen=True, eq=False)
class Response:
    """The waveforms of one pulse. The voltages are those at the probes."""

    time: Real
    vgs: Real
    vds: Real
    igs: Real
    ids: Real
    temperature: Real


def respond(
    device: Transistor, rest: OperatingPoint, time: Real, period: float, gate: Real, drain: Real, resistance: float
) -> Response:
    """Solve the waveforms at each `time`. Outside those times the device is at `rest`.

    `gate` is the gate's voltage, and `drain` that of a source behind `resistance`.
    """
    lags = device.lags
    inner = rest.inner
    resting_power = abs(rest.drain.current * inner.vds)
    rs = device.shell["Rs"]
    loop = resistance + device.shell["Rd"] + rs

    # Two matrices: from power to the channel's rise, and from a voltage to the part that a trap has not yet followed.
    times = time.tobytes()
    heating = device.rth * sum(share * _filter(times, period, tau) for share, tau in lags.sections)
    unfollowed = np.eye(len(time)) - _filter(times, period, lags.trap_time)

    # The current lies between zero and that into a short.
    low = np.minimum(drain, 0) / loop - 1e-3
    high = np.maximum(drain, 0) / loop + 1e-3
    ids = drain / loop
    temperature = np.full_like(time, inner.temperature)
    shift = np.zeros_like(time)
    for _ in range(200):
        # One step of Newton's method for the current, with the heat and the traps held.
        tried = ids + np.array([[0.0], [_NUDGE]])
        igs, found = device.currents(gate - tried * rs + shift, drain - tried * loop, temperature)
        error = tried - found
        step = np.clip(ids - error[0] * _NUDGE / (error[1] - error[0]), low, high) - ids
        ids = ids + step

        # Then the heat and the traps that this current brings.
        vgs = gate - ids * rs
        vds = drain - ids * loop
        rise = np.minimum(heating @ (np.abs(ids * vds) - resting_power), MOST_HEATING)
        moved = np.abs(inner.temperature + rise - temperature).max()
        temperature = inner.temperature + rise
        shift = lags.shift_in_pulse(unfollowed @ (vgs - inner.vgs), unfollowed @ (vds - inner.vds), device.sign)
        if np.abs(step).max() < 1e-8 and moved < 1e-3:
            break
    return Response(time, gate, drain - ids * resistance, igs[0], ids, temperature)


@lru_cache(maxsize=16)
def _filter(times: bytes, period: float, tau: float) -> Real:
    """The matrix from a waveform that repeats, and is zero between its pulses, to its low pass."""
    time = np.frombuffer(times)
    lengths = np.diff(time)
    since = time[:, None] - time[None, 1:]  # from the end of each interval, in this period or the last
    weights = np.exp(-np.where(since < 0, since + period, since) / tau) * np.expm1(-lengths / tau)
    weights = weights / np.expm1(-period / tau) / 2  # an interval has the mean of its ends
    return np.asarray(np.pad(weights, ((0, 0), (0, 1))) + np.pad(weights, ((0, 0), (1, 0))))
