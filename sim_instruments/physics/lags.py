"""What is slow in a transistor: its heat, and its traps. Both act on the equations that give its DC curves.

The channel's rise is the sum of RC sections, which together have the device's Rth. A trap follows its terminal with
one time constant, and shifts the gate's voltage by a share of what it has not yet followed. At DC it has followed
all, so traps leave the DC curves as they are.

A trap fills as the drain rises, or as the gate falls. One of the kind "mean" is as slow to fill as to empty. One of the
kind "peak" fills at once, so a pulse sees it only while it empties, and under RF drive it holds the signal's peak. To a
small signal both kinds are slow both ways.
"""

from collections.abc import Callable
from dataclasses import dataclass
from typing import Any, Literal

import numpy as np

from labauto.circuits.twoport import Complex, Real, matrix

TrapKind = Literal["mean", "peak"]


@dataclass(frozen=True)
class Lags:
    sections: tuple[tuple[float, float], ...] = ((1.0, 2.5e-6),)
    """Each one's share of Rth, and its time constant."""
    gate_lag: float = 0.0
    drain_lag: float = 0.0
    """The volts at the gate for each volt of a fresh step at the gate, and at the drain."""
    trap_time: float = 50e-6
    slow_heat: bool = True
    """Whether the S-parameters show the heat. Otherwise they are those at a fixed temperature, at any frequency."""
    gate_trap: TrapKind = "mean"
    drain_trap: TrapKind = "peak"

    def shift(self, gate_step: Any, drain_step: Any) -> Any:
        """The shift of the gate's voltage, by the steps that the traps have yet to follow."""
        return self.drain_lag * drain_step - self.gate_lag * gate_step

    def shift_in_pulse(self, gate_step: Real, drain_step: Real, sign: int) -> Real:
        """The shift by the large steps of a pulse. A "peak" trap has at once followed those that fill it."""
        if self.gate_trap == "peak":
            gate_step = sign * np.maximum(sign * gate_step, 0)
        if self.drain_trap == "peak":
            drain_step = sign * np.minimum(sign * drain_step, 0)
        return np.asarray(self.shift(gate_step, drain_step))

    def thermal_impedance(self, jw: Any, rth: float) -> Any:
        """Zth = Rth · Σ share / (1 + jωτ), in K/W."""
        return rth * sum(share / (1 + jw * tau) for share, tau in self.sections)

    def admittance(
        self, frequency: Real, current: Callable[[Any, Any, Any], Any], point: tuple[float, float, float], rth: float
    ) -> Complex:
        """What they add to the core's Y. `current` is the drain's, and `point` its Vgs, Vds and temperature."""
        if not (self.slow_heat or self.gate_lag or self.drain_lag):
            return np.zeros((2, 2), complex)
        nudges = np.diag([1e-5, 1e-5, 1e-3])
        at = np.array(point)[:, None]
        gm, gds, by_heat = (current(*(at + nudges)) - current(*(at - nudges))) / (2 * np.diag(nudges))
        ids = current(*point)
        vds = point[1]

        jw = 2j * np.pi * np.asarray(frequency)
        unfollowed = jw * self.trap_time / (1 + jw * self.trap_time)  # the share of a signal that a trap lags behind
        zth = self.thermal_impedance(jw, rth) * self.slow_heat
        feedback = 1 - by_heat * zth * vds  # more current heats the channel, which lowers the current
        y21 = gm * (1 + self.shift(unfollowed, 0)) / feedback
        y22 = (gds + gm * self.shift(0, unfollowed) + by_heat * zth * ids) / feedback
        return matrix(np.zeros_like(jw), 0, y21 - gm, y22 - gds)
