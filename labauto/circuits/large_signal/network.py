"""A nonlinear transistor as a solver sees it: a core of nodes, inside the linear shell."""

from dataclasses import dataclass
from typing import Protocol

import numpy as np

from .. import fet
from ..twoport import Complex, Real

_NUDGE = 1e-5


class Core(Protocol):
    """Node 0 is the inner gate and node 1 the inner drain, against the inner source.

    What leaves any further node sums to zero. Such a node need not be a place in the circuit: a delayed voltage is one,
    and so is the channel's rise in temperature, into which the dissipated power flows.
    """

    def admittance(self, frequency: Real) -> Complex:
        """Of all that is linear, shaped (frequency, node, node)."""

    def flows(self, v: Real) -> tuple[Real, Real]:
        """The other currents, and the charges, that leave each node. All three are shaped (node, ...)."""


@dataclass(frozen=True)
class Network:
    core: Core
    shell: fet.Elements
    topology: fet.Topology = fet.PLAIN

    def chain(self, frequency: Real) -> Complex:
        """Return the matrix from the voltages and currents at the core to those at the ports: (frequency, 4, 4)."""
        chain = np.tile(np.eye(4, dtype=complex), (len(frequency), 1, 1))
        for shunt, layer in reversed(fet.layers(frequency, self.shell, self.topology)):
            if shunt:
                chain[:, 2:] += layer @ chain[:, :2]
            else:
                chain[:, :2] += layer @ chain[:, 2:]
        return chain

    def slopes(self, v: Real) -> Real:
        """The core's conductances and capacitances at these voltages, shaped (2, node, by node, ...)."""
        nudges = _NUDGE * np.eye(len(v)).reshape(len(v), len(v), *[1] * (v.ndim - 1))
        above = np.array(self.core.flows(v[:, None] + nudges))
        below = np.array(self.core.flows(v[:, None] - nudges))
        return np.asarray((above - below) / (2 * _NUDGE))

    def small_signal(self, frequency: Real, v: Real) -> Complex:
        """Return the admittance matrix of all the core's nodes, around their DC values `v`."""
        conductance, capacitance = self.slopes(v)
        susceptance = 2 * np.pi * frequency[:, None, None] * capacitance
        return np.asarray(self.core.admittance(frequency) + conductance + 1j * susceptance)

    def s_parameters(self, frequency: Real, v: Real) -> Complex:
        """Return the S-parameters at the ports, for a small signal around the nodes' DC values `v`."""
        y = self.small_signal(frequency, v)
        # No current enters the further nodes from outside, so they can be eliminated.
        outer = y[:, :2, :2] - y[:, :2, 2:] @ np.linalg.solve(y[:, 2:, 2:], y[:, 2:, :2])
        return fet.embed(frequency, outer, self.shell, self.topology)
