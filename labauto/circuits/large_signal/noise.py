"""The noise of a large-signal model. Each source follows the momentary state, so it holds under drive too.

    channel     4k·T·g + 2q·|Id|·Γ²       g is the conductance of the part of the channel that is not saturated
    Ri and Rj   4k·T·R                    voltages, which reach the charges and the channel as the signal does
    junctions   4k·T·G + 2q·|I|           the leakage's thermal noise, and shot noise
    slow        KF·|Id|^AF/f^FFE and KB·|Id|^CF/(1 + (f/fc)²), across the channel

T is the channel's temperature. The resistors of the shell make thermal noise at the chuck's.
"""

from collections.abc import Sequence
from dataclasses import dataclass, replace
from math import inf
from typing import Any, NamedTuple

import numpy as np

from .. import fet
from ..noise import BOLTZMANN, CHARGE, NoisyTwoPort, thermal, transformed
from ..twoport import Real
from .core import DRAIN, GATE, LAGGED_VGD, LAGGED_VGS, Core, Inside
from .network import Network
from .splines import Surface

_LEAST_CURRENT = 1e-15
"""In amperes. |I| is rounded over as much, so that it has a slope everywhere."""


class Source(NamedTuple):
    """A noise current from one of the core's nodes to another, or else to the inner source.

    Its spectrum is density/f^exponent/(1 + (f/corner)²). Into a lagged node, it counts as a voltage.
    """

    name: str
    node: int
    other: int | None
    density: Any
    exponent: float = 0.0
    corner: float = inf


@dataclass(frozen=True)
class SlowNoise:
    """Flicker or burst noise of the density size·|Id|^power."""

    size: float
    power: float
    exponent: float = 0.0
    corner: float | None = None


@dataclass(frozen=True)
class Noise:
    """`excess` is the table of ln Γ² over the two `coordinates`. `Ri` and `Rj` are in ohms."""

    excess: Surface
    Ri: float
    Rj: float
    shot: bool
    """Whether the gate's current was measured, so that its shot noise is known."""
    currents: tuple[float, float]
    voltages: tuple[float, float]
    """The lowest and the highest |Id| and |Vds| at which noise was measured."""
    slow: tuple[SlowNoise, ...] = ()

    def sources(self, core: Core, at: Inside) -> list[Source]:
        """Return every source in the core, at one state."""
        four_kt = 4 * BOLTZMANN * at.temperature
        current = _magnitude(at.channel)
        open_channel = at.share * core.channel.open_conductance(at.control, at.vds, at.temperature)
        suppression = np.exp(self.excess(*coordinates(at.channel / core.channel.unit, at.vds)))
        found = [Source("channel", DRAIN, None, four_kt * open_channel + 2 * CHARGE * current * suppression)]

        junctions = [("gs", None, core.junctions.Ggs, at.to_source), ("gd", DRAIN, core.junctions.Ggd, at.to_drain)]
        for name, other, leakage, through in junctions:
            density = four_kt * leakage
            if self.shot:
                density = density + 2 * CHARGE * _magnitude(through)
            found.append(Source(name, GATE, other, density))
        if core.lags.tau_gs:
            found.append(Source("Ri", LAGGED_VGS, None, four_kt * self.Ri))
        if core.lags.tau_gd:
            found.append(Source("Rj", LAGGED_VGD, None, four_kt * self.Rj))
        for number, slow in enumerate(self.slow, 1):
            density = slow.size * np.exp(slow.power * np.log(current))
            found.append(Source(f"slow{number}", DRAIN, None, density, slow.exponent, slow.corner or inf))
        return found

    def scaled(self, wider: float, ri_factor: float, rj_factor: float) -> "Noise":
        """Return the noise of a device `wider` times as wide. At one current density, it grows with the width."""
        return replace(
            self,
            Ri=self.Ri * ri_factor,
            Rj=self.Rj * rj_factor,
            currents=(wider * self.currents[0], wider * self.currents[1]),
            slow=tuple(replace(slow, size=slow.size * wider ** (1 - slow.power)) for slow in self.slow),
        )

    def warnings(self, ids: float, vds: float) -> list[str]:
        """Say if a bias lies well outside those at which noise was measured."""
        least_current, most_current = self.currents
        least_voltage, most_voltage = self.voltages
        has_current = 0.8 * least_current <= abs(ids) <= 1.2 * most_current
        if has_current and 0.8 * least_voltage <= abs(vds) <= 1.2 * most_voltage:
            return []
        return [f"the noise is extrapolated: it was measured {self.measured_at}"]

    @property
    def measured_at(self) -> str:
        milliamperes = " to ".join(dict.fromkeys(f"{1e3 * current:.3g} mA" for current in self.currents))
        volts = " to ".join(dict.fromkeys(f"{voltage:.3g} V" for voltage in self.voltages))
        return f"at Id = {milliamperes} and Vds = {volts}"


def coordinates(relative_current: Any, vds: Any) -> tuple[Any, Any]:
    """Return the axes of the table of Γ²: ln|Id|, with Id in the channel's `unit`, and |Vds|. Both are rounded."""
    return np.log(relative_current * relative_current + 1e-4) / 2, np.sqrt(vds * vds + 1e-4)


def noisy(network: Network, v: Real, sources: Sequence[Source], chuck: float, frequency: Real) -> NoisyTwoPort:
    """Return the S-parameters and the noise at the ports, for a small signal around the nodes' DC values `v`."""
    y = network.small_signal(frequency, v)
    # What a current into each node adds to the short-circuit currents of the inner gate and drain.
    from_further_nodes = -y[:, :2, 2:] @ np.linalg.inv(y[:, 2:, 2:])
    reach = np.concatenate([np.broadcast_to(np.eye(2), (len(frequency), 2, 2)), from_further_nodes], axis=-1)

    at_nodes = np.zeros_like(y)
    for source in sources:
        ends = np.zeros(len(v))
        ends[source.node] = 1
        if source.other is not None:
            ends[source.other] = -1
        spectrum = source.density / frequency**source.exponent / (1 + (frequency / source.corner) ** 2)
        at_nodes += spectrum[:, None, None] * np.outer(ends, ends) / (4 * BOLTZMANN)
    currents = transformed(reach, at_nodes)
    currents += thermal(network.core.admittance(frequency)[:, :2, :2], chuck)  # of Rsub

    device = NoisyTwoPort.from_admittance(reach @ y[:, :, :2], currents)
    return device.inside(fet.layers(frequency, network.shell, network.topology), chuck)


def _magnitude(current: Any) -> Any:
    return np.sqrt(current * current + _LEAST_CURRENT**2)
