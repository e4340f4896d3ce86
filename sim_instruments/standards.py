"""The standards of the self-test, as the SMUs and the VNA see them through the cables and their mistakes."""

from collections.abc import Callable
from math import copysign, expm1

import numpy as np
from scipy.optimize import brentq

from labauto.bench.operator import Standard
from labauto.bench.roles.smu import Reading
from labauto.circuits.twoport import Z0, Complex, Real, matrix

from .bias_circuit import BiasCircuit
from .physics.dc_solver import Drive

_CONTACT = 0.02  # ohms
# A small silicon diode, as a 1N4148
_SATURATION = 2.5e-9  # amperes
_SLOPE = 0.045  # volts in which its current grows by a factor of e
_DIODE_SERIES = 0.6  # ohms


def read(circuit: BiasCircuit, standard: Standard, smu: str) -> Reading:
    """What an SMU reads while the probes are on a standard."""
    drives = circuit.delivered()
    at_terminals = {terminal: Reading(drive.voltage, 0.0, False) for terminal, drive in drives.items()}
    terminal = standard.terminal
    if standard.kind == "thru":
        resistance = circuit.cable("gate") + circuit.cable("drain") + 2 * _CONTACT
        at_terminals |= _across_a_thru(drives["gate"], drives["drain"], resistance)
    elif terminal in drives and not circuit.wiring.source_floats:
        at_terminals[terminal] = _into(drives[terminal], _current_of(standard, circuit.cable(terminal)))
    return circuit.wiring.sensed(smu, circuit.drives[smu], at_terminals)


def read_further(drive: Drive, standard: Standard, smu: str) -> Reading:
    """What the SMU of a further terminal, such as the bulk, reads. Its cable has no resistance and no mistakes."""
    if standard.terminal != smu:
        return Reading(drive.voltage, 0.0, False)
    return _into(drive, _current_of(standard, cable=0.0))


def s_parameters(standard: Standard, frequency: Real) -> Complex:
    """From the gate's tip to the drain's. A diode without bias is an open."""
    one = np.ones_like(frequency)
    if standard.kind == "thru":
        return matrix(0 * one, 1, 1, 0)
    reflections = {"gate": 1.0, "drain": 1.0}
    if standard.terminal and standard.kind in ("resistor", "short"):
        ohms = _ohms(standard)
        reflections[standard.terminal] = (ohms - Z0) / (ohms + Z0)
    return matrix(reflections["gate"] * one, 0, 0, reflections["drain"])


def _ohms(standard: Standard) -> float:
    return _CONTACT + (standard.ohms if standard.kind == "resistor" else 0.0)


def _current_of(standard: Standard, cable: float) -> Callable[[float], float]:
    """The current as a function of the voltage at the SMU."""

    def through_diode(voltage: float) -> float:
        def excess(junction: float) -> float:
            return junction + (cable + _DIODE_SERIES) * _SATURATION * expm1(junction / _SLOPE) - voltage

        junction = brentq(excess, min(voltage, 0.0) - 1.0, 2.0)
        return _SATURATION * expm1(junction / _SLOPE)

    if standard.kind == "diode":
        return through_diode
    return lambda voltage: voltage / (cable + _ohms(standard))


def _into(drive: Drive, current_at: Callable[[float], float]) -> Reading:
    """The reading of a source whose load takes more current as its voltage rises."""
    current = current_at(drive.voltage)
    if abs(current) <= drive.limit or drive.voltage == 0:
        return Reading(drive.voltage, current, False)
    limit = copysign(drive.limit, current)
    voltage = brentq(lambda voltage: current_at(voltage) - limit, -drive.voltage, drive.voltage)
    return Reading(float(voltage), limit, True)


def _across_a_thru(gate: Drive, drain: Drive, resistance: float) -> dict[str, Reading]:
    """If the current is limited, the source with the lower limit gives way, and the other holds its voltage."""
    wanted = (gate.voltage - drain.voltage) / resistance
    limit = min(gate.limit, drain.limit)
    current = float(np.clip(wanted, -limit, limit))
    at_gate = Reading(gate.voltage, current, False)
    at_drain = Reading(drain.voltage, -current, False)
    if current != wanted and gate.limit <= drain.limit:
        at_gate = Reading(drain.voltage + current * resistance, current, True)
    elif current != wanted:
        at_drain = Reading(gate.voltage - current * resistance, -current, True)
    return {"gate": at_gate, "drain": at_drain}
