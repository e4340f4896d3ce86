"""The equations inside the shell: the channel, the gate's junctions, the charges, and what lags behind.

They are those of an n-channel device, which `sign` mirrors. Apart from the splines they are plain arithmetic without
branches, so that a circuit simulator can be given the same ones.
"""

from collections.abc import Sequence
from dataclasses import dataclass
from math import log
from typing import Any, Literal, NamedTuple

import numpy as np
from scipy.constants import Boltzmann, elementary_charge

from .. import thermal
from ..twoport import Complex, Real
from .splines import Ramp, Surface
from .traps import Trap

NODES = GATE, DRAIN, LAGGED_VGS, LAGGED_VGD, CONTROL, RISE = range(6)
HELD = slice(len(NODES), None)
"""After those nodes comes one for each trap, with the voltage that it holds."""
LEAST_KNEE = 0.05
"""In volts. No channel saturates below about twice the thermal voltage; |Vds| is rounded over as much."""
_MOST_BREAKDOWN = 1000.0
"""A breakdown's current goes on straight from this multiple of the highest that was measured."""


@dataclass(frozen=True)
class Channel:
    """The channel's current: Id = S·tanh(Vds/(S/G + 50 mV))·(T/T0)^−n.

        S    the saturated current, `unit`·ln(1 + exp(`saturation`))
        G    the conductance at Vds = 0, `unit`·ln(1 + exp(`conductance`))/`knee`
        n    the table `cooling`
        T0   `temperature`

    Id is zero at Vds = 0, and rises with both S and G. Written so, the tables are nearly straight through the
    threshold, and have no corner there at which a spline would ring.
    """

    unit: float
    saturation: Surface
    conductance: Surface
    cooling: Surface
    threshold_shift: float
    """By how many volts the threshold falls for each kelvin."""
    temperature: float
    knee: float = 1.0

    def __call__(self, vgs: Any, vds: Any, temperature: Any) -> Any:
        gate, drain, warmth = self.coordinates(vgs, vds, temperature)
        return self.current(
            self.saturation(gate, drain), self.conductance(gate), self.cooling(gate, drain), vds, warmth
        )

    def coordinates(self, vgs: Any, vds: Any, temperature: Any) -> tuple[Any, Any, Any]:
        """Return the gate's voltage against the lower end of the channel, a rounded |Vds|, and a bounded ln(T/T0)."""
        drain = np.sqrt(vds * vds + LEAST_KNEE**2)
        warmth = 2 * np.tanh(np.log(temperature / self.temperature) / 2)
        gate = vgs + (drain - vds) / 2 + self.threshold_shift * self.temperature * warmth
        return gate, drain, warmth

    def current(self, saturation: Any, conductance: Any, cooling: Any, vds: Any, warmth: Any) -> Any:
        """Return Id from the three tables' values."""
        s = np.logaddexp(0.0, saturation)
        g = np.logaddexp(0.0, conductance) + 1e-12
        return self.unit * s * np.tanh(vds / (self.knee * s / g + LEAST_KNEE)) * np.exp(-cooling * warmth)

    def open_conductance(self, vgs: Any, vds: Any, temperature: Any) -> Any:
        """Return the slope that the tanh gives Id. It is the whole conductance at Vds = 0, and none in saturation."""
        gate, drain, warmth = self.coordinates(vgs, vds, temperature)
        s = np.logaddexp(0.0, self.saturation(gate, drain))
        g = np.logaddexp(0.0, self.conductance(gate)) + 1e-12
        knee = self.knee * s / g + LEAST_KNEE
        saturated = np.tanh(vds / knee)
        return self.unit * s / knee * (1 - saturated * saturated) * np.exp(-self.cooling(gate, drain) * warmth)


@dataclass(frozen=True)
class Junctions:
    """Two like diodes, each with its own leakage. Above the current `ceiling` the exponential goes on straight."""

    saturation_current: float
    ideality: float
    barrier: float
    """In volts. It sets how the saturation current grows from that at `temperature`."""
    temperature: float
    ceiling: float
    Ggs: float
    Ggd: float

    def __call__(self, vgs: Any, vgd: Any, temperature: Any) -> tuple[Any, Any]:
        """Return the currents from the gate to the source, and from the gate to the drain."""
        if not self.saturation_current:
            return self.Ggs * vgs, self.Ggd * vgd
        volts_per_kelvin = self.ideality * Boltzmann / elementary_charge
        offset = log(self.saturation_current / self.ceiling) + self.barrier / (volts_per_kelvin * self.temperature)

        def forward(v: Any) -> Any:
            return self.ceiling * _limited_exp(offset + (v - self.barrier) / (volts_per_kelvin * temperature))

        reverse = forward(0.0)
        return forward(vgs) - reverse + self.Ggs * vgs, forward(vgd) - reverse + self.Ggd * vgd


@dataclass(frozen=True)
class Breakdown:
    """A current from the drain to the gate or to the source, which grows by e for each `slope` volts between them.

    It is `current` at `voltage`, the highest that was measured.
    """

    to: Literal["gate", "source"]
    voltage: float
    current: float
    slope: float

    def __call__(self, across: Any) -> Any:
        def rising(v: Any) -> Any:
            return _limited_exp((v - self.voltage) / self.slope - log(_MOST_BREAKDOWN))

        return _MOST_BREAKDOWN * self.current * (rising(across) - rising(0.0))


@dataclass(frozen=True)
class Charges:
    """The stored charges: one for each junction, and tables over Vgs and Vds for the rest.

    They are functions of the voltages, and so they are conserved.
    """

    gate_source: Ramp
    gate_drain: Ramp
    gate: Surface
    drain: Surface

    def __call__(self, vgs: Any, vgd: Any) -> tuple[Any, Any]:
        """Return the charges on the gate and on the drain."""
        vds = vgs - vgd
        between = self.gate_drain(vgd)
        return self.gate_source(vgs) + between + self.gate(vgs, vds), self.drain(vgs, vds) - between


@dataclass(frozen=True)
class Lags:
    """The linear part of the core: its delays, Cds, and the difference between DC and RF.

    The charges follow Vgs after `tau_gs` = Ri·Cgs, and Vgd after `tau_gd` = Rj·Cgd.

    The channel follows the lagged Vgs after a further `tau`. What is faster than `tau_trap` in Vgs and in Vds adds to
    that by the shares `rf_gate` and `rf_drain`. So the RF output conductance exceeds that at DC by `rf_drain`·gm, and
    a channel that is pinched off stays so.
    """

    tau: float = 0.0
    tau_gs: float = 0.0
    tau_gd: float = 0.0
    Cds: float = 0.0
    Rsub: float = 0.0
    rf_gate: float = 0.0
    rf_drain: float = 0.0
    tau_trap: float = 10e-6

    def admittance(self, frequency: Real) -> Complex:
        """Return the admittance matrix of all the nodes. The row of `RISE` is left at zero."""
        s = 2j * np.pi * frequency
        y = np.zeros((len(frequency), len(NODES), len(NODES)), complex)
        y[:, DRAIN, DRAIN] = s * self.Cds / (1 + s * self.Cds * self.Rsub)

        y[:, LAGGED_VGS, LAGGED_VGS] = 1 + s * self.tau_gs
        y[:, LAGGED_VGS, GATE] = -1

        y[:, LAGGED_VGD, LAGGED_VGD] = 1 + s * self.tau_gd
        y[:, LAGGED_VGD, GATE] = -1
        y[:, LAGGED_VGD, DRAIN] = 1

        # exp(−sτ) is replaced by the second-order all-pass, which a circuit simulator can build exactly.
        s_tau = s * self.tau
        all_pass = 1 - s_tau / (1 + s_tau / 2 + s_tau**2 / 12)
        high_pass = s * self.tau_trap / (1 + s * self.tau_trap)
        y[:, CONTROL, CONTROL] = 1
        y[:, CONTROL, DRAIN] = -self.rf_drain * high_pass
        y[:, CONTROL, LAGGED_VGS] = -all_pass * (1 + self.rf_gate * high_pass)
        return y


@dataclass(frozen=True)
class Heating:
    """With an `Rth` of zero, the channel stays at the chuck's temperature."""

    Rth: float = 0.0
    network: thermal.Network = thermal.Network((1.0,), (1e-6,))  # noqa: RUF009 (it is frozen)


class Inside(NamedTuple):
    """The core's state at one moment, mirrored to an n-channel device."""

    vds: Any
    control: Any
    share: Any
    """The controlling voltage, and the share of the channel's current, that the traps leave."""
    temperature: Any
    channel: Any
    to_source: Any
    to_drain: Any
    """The currents from the drain to the source, from the gate to the source, and from the gate to the drain."""
    power: Any


@dataclass(frozen=True)
class Core:
    """A core for `network.Network`, on a chuck. `access` is Rs + Rd, whose loss heats the channel as well."""

    sign: int
    channel: Channel
    junctions: Junctions
    charges: Charges
    lags: Lags
    heating: Heating
    access: float
    chuck: Any
    traps: tuple[Trap, ...] = ()
    breakdown: tuple[Breakdown, ...] = ()

    def admittance(self, frequency: Real) -> Complex:
        further = (0, len(self.traps))
        y = np.pad(self.lags.admittance(frequency), ((0, 0), further, further))
        y[:, RISE, RISE] = 1 / self.heating.network.impedance(frequency)
        for node, trap in enumerate(self.traps, len(NODES)):
            y[:, node, node] = 1 + 2j * np.pi * frequency * trap.tau
            y[:, node, CONTROL] = -trap.stress(self.sign, 0)
            y[:, node, DRAIN] = -trap.stress(0, self.sign)
        return y

    def flows(self, v: Real) -> tuple[Real, Real]:
        gate, drain, steady_rise = self.currents(v[GATE], v[DRAIN], v[CONTROL], v[RISE], list(v[HELD]))
        current, charge = np.zeros((2, *v.shape))
        current[GATE] = gate
        current[DRAIN] = drain
        current[RISE] = -steady_rise
        stresses = self.stresses(v[CONTROL], v[DRAIN])
        for node, (trap, stress) in enumerate(zip(self.traps, stresses, strict=True), len(NODES)):
            current[node] = -trap.haste(stress - v[node])
        charge[GATE], charge[DRAIN] = self.stored(v[LAGGED_VGS], v[LAGGED_VGD])
        return current, charge

    def currents(self, vgs: Any, vds: Any, control: Any, rise: Any, held: Sequence[Any] = ()) -> tuple[Any, Any, Any]:
        """Return the currents into the gate and the drain, and the rise in temperature that their power leads to."""
        at = self.inside(vgs, vds, control, rise, held)
        return *self.into_terminals(at), self.heating.Rth * at.power

    def into_terminals(self, at: Inside) -> tuple[Any, Any]:
        """Return the currents into the gate and the drain."""
        return self.sign * (at.to_source + at.to_drain), self.sign * (at.channel - at.to_drain)

    def inside(self, vgs: Any, vds: Any, control: Any, rise: Any, held: Sequence[Any] = ()) -> Inside:
        """Work out the state from the nodes' values. Without the voltages that they have `held`, traps are at rest."""
        stresses = self.stresses(control, vds)
        vgs = self.sign * vgs
        vds = self.sign * vds
        control = self.sign * control
        share = 1.0
        for trap, stress, holds in zip(self.traps, stresses, held, strict=False):
            control, share = trap.acting_on(control, share, holds - stress)

        temperature = np.maximum(self.chuck + rise, 1.0)
        channel = share * self.channel(control, vds, temperature)
        to_source, to_drain = self.junctions(vgs, vgs - vds, temperature)
        power = channel * (vds + self.access * channel)
        for path in self.breakdown:
            if path.to == "gate":
                avalanche = path(vds - vgs)
                to_drain = to_drain - avalanche
                power = power + avalanche * (vds - vgs)
            else:
                avalanche = path(vds)
                channel = channel + avalanche
                power = power + avalanche * vds
        return Inside(vds, control, share, temperature, channel, to_source, to_drain, power)

    def stresses(self, control: Any, vds: Any) -> list[Any]:
        """Return the voltage that fills each trap. At DC, that is what it holds."""
        return [trap.stress(self.sign * control, self.sign * vds) for trap in self.traps]

    def stored(self, vgs: Any, vgd: Any) -> tuple[Any, Any]:
        """The charges on the gate and the drain."""
        gate, drain = self.charges(self.sign * vgs, self.sign * vgd)
        return self.sign * gate, self.sign * drain


def at_rest(vgs: Any, vds: Any, rise: Any) -> Real:
    """Return the `NODES` at DC, where each lagged voltage equals the one that it follows."""
    return np.array([vgs, vds, vgs, vgs - vds, vgs, rise])


def _limited_exp(x: Any) -> Any:
    """exp(x), continued as a straight line above zero, so that a step of Newton's cannot overflow."""
    return np.exp(np.minimum(x, 0.0)) + np.maximum(x, 0.0)
