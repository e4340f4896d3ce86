"""A `Transistor` under RF drive, between two sources that each have a current limit, by harmonic balance."""

from collections.abc import Callable
from dataclasses import dataclass
from functools import cache
from math import copysign

import numpy as np
from scipy.optimize import brentq

from labauto.bench.roles.smu import Reading
from labauto.circuits import fet
from labauto.circuits.large_signal.balance import Solution, balance
from labauto.circuits.large_signal.network import Network
from labauto.circuits.large_signal.tones import Impedance, Tones
from labauto.circuits.twoport import Complex, Real
from labauto.errors import ConvergenceError

from .dc_solver import MOST_HEATING, Drive, OperatingPoint
from .transistor import Inner, Transistor

# The nodes of the core. `_CONTROL` is the delayed Vgs that the channel follows, and `_HEAT` the rise in kelvin.
# From `_TRAPS` on, each trap of the kind "peak" has a node for the voltage that it holds.
_GATE, _DRAIN, _BEHIND_RI, _BEHIND_RJ, _CONTROL, _HEAT, _TRAPS = range(7)
_LEAST_RESISTANCE = 1e-3
# How much faster a trap fills than it empties, for each volt by which its terminal passes it. A gate swings a tenth as
# far as a drain, so with these both come equally near their peaks.
_FILLING = {_GATE: 3000.0, _DRAIN: 300.0}
_STRIDES = 0.05 * 2.0 ** np.arange(12)  # volts by which a source in compliance is sought from where it was set


@dataclass(frozen=True)
class _Core:
    """The intrinsic transistor as harmonic balance wants it: a linear part, and currents and charges in time."""

    device: Transistor
    elements: dict[str, float]
    """Those of the quiescent point, for what is linear."""
    ambient: float

    @property
    def peak_traps(self) -> dict[int, int]:
        """For each terminal whose trap holds a peak, the node of that trap."""
        lags = self.device.lags
        terminals = []
        if lags.gate_lag and lags.gate_trap == "peak":
            terminals.append(_GATE)
        if lags.drain_lag and lags.drain_trap == "peak":
            terminals.append(_DRAIN)
        return {terminal: node for node, terminal in enumerate(terminals, _TRAPS)}

    def admittance(self, frequency: Real) -> Complex:
        """The linear part's nodal matrix at each frequency."""
        elements = self.elements
        lags = self.device.lags
        jw = 2j * np.pi * frequency
        size = _TRAPS + len(self.peak_traps)
        y = np.zeros((len(frequency), size, size), complex)
        for node, name in ((_BEHIND_RI, "Ri"), (_BEHIND_RJ, "Rj")):
            ends = np.eye(size)[_GATE] - np.eye(size)[node]
            y += np.outer(ends, ends) / max(elements[name], _LEAST_RESISTANCE)
        y[:, _DRAIN, _DRAIN] += jw * elements["Cds"] / (1 + jw * elements["Cds"] * elements["Rsub"])
        unfollowed = jw * lags.trap_time / (1 + jw * lags.trap_time)
        y[:, _CONTROL, _CONTROL] = 1
        y[:, _CONTROL, _BEHIND_RI] = -np.exp(-jw * elements["tau"])
        y[:, _CONTROL, _GATE] = -lags.shift(unfollowed, 0)
        y[:, _CONTROL, _DRAIN] = -lags.shift(0, unfollowed)
        y[:, _HEAT, _HEAT] = 1 / lags.thermal_impedance(jw, self.device.rth)
        per_volt = {_GATE: lags.shift(1, 0), _DRAIN: lags.shift(0, 1)}
        for terminal, trap in self.peak_traps.items():
            y[:, trap, trap] = 1 + jw * lags.trap_time
            y[:, trap, terminal] = -1
            y[:, _CONTROL, terminal] = -per_volt[terminal]
            y[:, _CONTROL, trap] = per_volt[terminal]
        return y

    def flows(self, v: Real) -> tuple[Real, Real]:
        """The nonlinear current into each node, and the charge on it, for the nodes' voltages over time."""
        device = self.device
        current = np.zeros_like(v)
        charge = np.zeros_like(v)
        filling_way = {_GATE: -device.sign, _DRAIN: device.sign}
        for terminal, trap in self.peak_traps.items():
            way = filling_way[terminal]
            current[trap] = -_FILLING[terminal] * way * np.maximum(way * (v[terminal] - v[trap]), 0) ** 2
        temperature = self.ambient + np.clip(v[_HEAT], -self.ambient / 2, MOST_HEATING)
        current[_GATE], current[_DRAIN] = device.currents(v[_GATE], v[_DRAIN], temperature, v[_CONTROL])
        current[_HEAT] = -current[_DRAIN] * v[_DRAIN]
        charge[_BEHIND_RI] = device.end_charge(v[_BEHIND_RI])
        charge[_BEHIND_RJ] = device.end_charge(v[_BEHIND_RJ] - v[_DRAIN])
        charge[_DRAIN] = -charge[_BEHIND_RJ]
        return current, charge


def network_of(device: Transistor, quiescent: Inner, ambient: float) -> Network:
    """The device for harmonic balance. At low drive it has the device's own S-parameters."""
    return Network(_Core(device, device.elements(quiescent), ambient), device.shell, fet.Topology(device.pads))


def solve_driven(
    network: Network,
    supplies: tuple[Drive, Drive],
    tones: Tones,
    available: list[float],
    terminations: tuple[Impedance, Impedance],
    ambient: float,
    start: Solution | None,
) -> tuple[OperatingPoint, Solution]:
    """What the SMUs read, and the solution on every line. Raises `ConvergenceError`.

    `available` has the watts of each tone at the gate. `supplies` and `terminations` are the gate's and the drain's.
    """
    gate, drain = supplies

    @cache
    def forced(vg: float, vd: float) -> Solution:
        nonlocal start
        start = balance(network, (vg, vd), tones, available, *terminations, start=start)
        return start

    @cache
    def drain_voltage(vg: float) -> float:
        return _limited(drain, lambda vd: forced(vg, vd).current[_DRAIN, 0].real)

    vg = _limited(gate, lambda vg: forced(vg, drain_voltage(vg)).current[_GATE, 0].real)
    vd = drain_voltage(vg)
    found = forced(vg, vd)
    at_gate = Reading(vg, float(found.current[_GATE, 0].real), in_compliance=vg != gate.voltage)
    at_drain = Reading(vd, float(found.current[_DRAIN, 0].real), in_compliance=vd != drain.voltage)
    inner = Inner(found.rest[_GATE], found.rest[_DRAIN], ambient + found.rest[_HEAT])
    return OperatingPoint(at_gate, at_drain, inner), found


def _limited(drive: Drive, current: Callable[[float], float]) -> float:
    """Where a source ends up. A load that rectifies is not passive, so nothing says beforehand how far that is."""
    near = drive.voltage
    wanted = current(near)
    if abs(wanted) <= drive.limit:
        return drive.voltage
    limit = copysign(drive.limit, wanted)
    for far in drive.voltage - np.sign(wanted) * _STRIDES:
        if (current(far) - limit) * wanted <= 0:
            return float(brentq(lambda v: current(v) - limit, near, far, xtol=1e-5))
        near = far
    raise ConvergenceError("under this drive, no voltage keeps the simulated device within its compliance")
