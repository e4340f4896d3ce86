"""The operating point of a transistor between two sources that each have a current limit."""

from collections.abc import Callable
from dataclasses import dataclass
from math import copysign

import numpy as np
from scipy.optimize import brentq

from labauto.bench.roles import Reading

from .transistor import Inner, Transistor

_NUDGE = np.array([1e-6, 1e-6, 1e-4])
_PROBES = np.hstack([np.zeros((3, 1)), np.diag(_NUDGE)])
_LARGEST_STEP = np.array([0.5, 5.0, 100.0])


@dataclass(frozen=True)
class Drive:
    """A source that holds `voltage` until it delivers `limit`. A current source is the same, seen from its limit."""

    voltage: float
    limit: float


OPEN_CIRCUIT = Drive(0.0, 1e-15)


@dataclass(frozen=True)
class OperatingPoint:
    gate: Reading
    drain: Reading
    inner: Inner


def solve(device: Transistor, gate: Drive, drain: Drive, cables: tuple[float, float], ambient: float) -> OperatingPoint:
    rg, rd, rs = device.shell["Rg"] + cables[0], device.shell["Rd"] + cables[1], device.shell["Rs"]
    state = np.array([min(device.sign * gate.voltage, 0.5) * device.sign, 0.0, ambient])

    def forced(vg: float, vd: float) -> tuple[float, float]:
        """Both currents with both voltages forced, by Newton's method on the inner voltages and the temperature."""
        nonlocal state
        for iteration in range(400):
            vgs, vds, temperature = state[:, None] + _PROBES
            ig, id_ = device.currents(vgs, vds, temperature)
            source = (ig + id_) * rs
            heat = device.rth * np.minimum(np.abs(id_ * vds), 1e3 / device.rth)
            error = np.array([vgs + ig * rg + source - vg, vds + id_ * rd + source - vd, temperature - ambient - heat])
            step = np.linalg.solve((error[:, 1:] - error[:, :1]) / _NUDGE, -error[:, 0])
            if np.all(np.abs(step) < 1e-3 * _NUDGE):
                return float(ig[0]), float(id_[0])
            reach = _LARGEST_STEP / (1 + iteration // 20)  # shorter steps break a cycle around the knee
            state = state + np.clip(step, -reach, reach)
            state[2] = max(state[2], ambient)
        raise ArithmeticError(f"the simulated device has no operating point at Vg = {vg:g} V, Vd = {vd:g} V")

    def with_gate_at(vg: float) -> tuple[float, float, float]:
        vd = _limited(drain, lambda vd: forced(vg, vd)[1], vg)
        return vd, *forced(vg, vd)

    vg = _limited(gate, lambda vg: with_gate_at(vg)[1], drain.voltage)
    vd, ig, id_ = with_gate_at(vg)
    inner = Inner(*map(float, state))
    return OperatingPoint(Reading(vg, ig, vg != gate.voltage), Reading(vd, id_, vd != drain.voltage), inner)


def _limited(drive: Drive, current: Callable[[float], float], other: float) -> float:
    """The voltage that a source ends at. The load is passive, so its current turns between 0 V and the `other` source."""
    wanted = current(drive.voltage)
    if abs(wanted) <= drive.limit:
        return drive.voltage
    far = min(0.0, other) - 1e-3 if wanted > 0 else max(0.0, other) + 1e-3
    return float(brentq(lambda v: current(v) - copysign(drive.limit, wanted), drive.voltage, far, xtol=1e-9))
