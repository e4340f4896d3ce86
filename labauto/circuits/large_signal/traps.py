"""Traps: slow charges near the channel, which make the current collapse under pulses and under RF drive.

The form is that of Jardel et al., IEEE Trans. MTT 55, 2660 (2007): one state for each trap, with a time to fill and a
time to empty. A trap's *stress* is the voltage that fills it, which is Vds for the drain's and −Vgs for the gate's. The
state is the stress that the trap *holds*. At DC the two are equal, and the trap does nothing that the DC curves lack.
"""

from dataclasses import dataclass
from typing import Any, Literal

import numpy as np

Terminal = Literal["gate", "drain"]

_ONSET = 0.1
"""The volts over which the slower of a trap's two rates goes over into the faster."""
_ALIKE = 2.0
_UNLIKE = 30.0
"""The ratios of the two times up to which a trap is said to follow the mean, and from which on the peak."""


@dataclass(frozen=True)
class Trap:
    """What a trap does for each volt that it holds in excess of its present stress, and how fast it follows."""

    terminal: Terminal
    shift: float
    """By how many volts it lowers the voltage that controls the channel."""
    scale: float
    """By what share it lowers the channel's current."""
    fill_time: float
    empty_time: float

    @property
    def follows(self) -> str:
        """What it holds under RF drive, in words. A trap that fills much faster than it empties holds the peak."""
        ratio = self.empty_time / self.fill_time
        if ratio >= _UNLIKE:
            return "peak"
        if ratio > _ALIKE:
            return "between mean and peak"
        if ratio >= 1 / _ALIKE:
            return "mean"
        return "below the mean"

    @property
    def tau(self) -> float:
        """The slower of its two times, which is the one that a small signal sees."""
        return max(self.fill_time, self.empty_time)

    def stress(self, vgs: Any, vds: Any) -> Any:
        """Return the voltage that fills it, in an n-channel device."""
        if self.terminal == "gate":
            return -vgs
        return vds

    def haste(self, ahead: Any) -> Any:
        """Return what makes it faster in one direction, in τ·d(held)/dt = ahead + haste.

        `ahead` is the stress less what the trap holds.
        """
        faster_by = self.tau / min(self.fill_time, self.empty_time) - 1
        direction = 1.0 if self.fill_time < self.empty_time else -1.0
        lead = np.maximum(direction * ahead, 0.0)
        square = lead * lead
        return direction * faster_by * lead * square / (square + _ONSET**2)

    def acting_on(self, control: Any, share: Any, excess: Any) -> tuple[Any, Any]:
        """Return the controlling voltage and the share of the current that are left with this trap's `excess`."""
        if self.scale:
            share = share * (1 - np.tanh(self.scale * excess))
        return control - self.shift * excess, share
