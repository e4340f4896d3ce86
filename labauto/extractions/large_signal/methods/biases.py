"""Measured points as the core saw them: its inner voltages and its temperature, mirrored to an n-channel device.

    Vgs' = Vgs − Id·Rs          Vds' = Vds − Id·(Rs + Rd)          Tj = Tchuck + Rth·P

The code also takes off the drop that the gate's current causes.
"""

from collections.abc import Sequence
from dataclasses import dataclass
from typing import Self

import numpy as np

from labauto.circuits.large_signal.core import Heating
from labauto.circuits.twoport import Real
from labauto.readings import Measurement


@dataclass(frozen=True, eq=False)
class Surroundings:
    """What lies between the terminals and the core. `resistance` is the shell's at DC."""

    sign: int
    resistance: Real
    heating: Heating

    @property
    def access(self) -> float:
        """Rs + Rd."""
        return float(self.resistance[1, 1])


@dataclass(frozen=True, eq=False)
class Biases:
    """Arrays with one value for each point. A current that was not measured is NaN."""

    vgs: Real
    vds: Real
    igs: Real
    ids: Real
    chuck: Real
    power: Real
    temperature: Real
    """The channel's."""

    @classmethod
    def of(cls, measurements: Sequence[Measurement], around: Surroundings) -> Self:
        """Convert steady points. `pulses.Pulses` does the same for pulsed ones."""
        outer = np.array([(m.point.vgs, m.point.vds) for m in measurements]).reshape(-1, 2).T
        currents = np.array([(m.point.igs, m.point.ids) for m in measurements]).reshape(-1, 2).T
        vgs, vds = around.sign * (outer - around.resistance @ np.nan_to_num(currents))
        igs, ids = around.sign * currents
        chuck = np.array([m.temperature for m in measurements])
        power = outer[1] * np.nan_to_num(currents[1])
        return cls(vgs, vds, igs, ids, chuck, power, chuck + around.heating.Rth * power)

    def joined(self, other: Self) -> Self:
        """Return these points, and then the others."""
        return type(self)(**{name: np.append(values, getattr(other, name)) for name, values in vars(self).items()})
