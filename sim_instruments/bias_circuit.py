"""The circuit that biases whatever is under the probes: two SMUs, their cables, and a pulse source beside them."""

from collections.abc import Callable
from dataclasses import replace
from typing import Any

import numpy as np

from labauto.bench.roles.smu import Reading
from labauto.circuits.twoport import Real

from .damage import HARMLESS_BIAS
from .hardware.pulse import SOURCE_RESISTANCE, PulseHead
from .physics.dc_solver import Drive, OperatingPoint, solve
from .physics.parts import Part
from .physics.pulse_solver import Response, respond
from .physics.transistor import Transistor
from .wiring import Wiring, floating_source

_SHORT = 0.02  # ohms


class BiasCircuit:
    def __init__(self, wiring: Wiring, cables: tuple[float, float]) -> None:
        """`cables` are the resistances of the gate SMU's cable, and of the drain SMU's."""
        self.wiring = wiring
        self.drives = {"gate": Drive(0.0, 1e-3), "drain": Drive(0.0, 1e-3)}
        """What each SMU is set to, by its role."""
        self.head = PulseHead()
        self._cables = dict(zip(self.drives, cables, strict=True))

    def delivered(self) -> dict[str, Drive]:
        """What reaches the probe of each terminal. With a wiring mistake, it is not what that SMU is set to."""
        return {terminal: self._delivered_to(terminal) for terminal in self.drives}

    def is_live(self) -> bool:
        """Whether a probe has a voltage that would harm a device if it landed or lifted now."""
        levels = [drive.voltage for drive in self.delivered().values()]
        for output in self.head.outputs.values():
            levels += [output.base, output.top]
        return any(abs(level) > HARMLESS_BIAS for level in levels)

    def cable(self, terminal: str) -> float:
        """The resistance between a terminal and the point at which its SMU holds the voltage."""
        if self._delivered_to(terminal).remote_sense:
            return 0.0
        return self._cables[self.wiring.far_end(terminal)]

    def solve(self, device: Transistor | Part, ambient: float) -> OperatingPoint:
        """The DC point. A terminal that has the pulse source rests at its base, and is read at the probe."""
        drives = self.delivered()
        cables = {terminal: self.cable(terminal) for terminal in drives}
        for terminal, output in self.head.outputs.items():
            drives[terminal] = Drive(output.resting, np.inf)
            cables[terminal] = self._pulse_resistance(terminal)

        def solve_with(gate: Drive, drain: Drive) -> OperatingPoint:
            return solve(device, gate, drain, (cables["gate"], cables["drain"]), ambient)

        def source_current(gate: Drive, drain: Drive) -> float:
            found = solve_with(gate, drain)
            return found.gate.current + found.drain.current

        source = self._source_voltage(source_current, drives)
        point = solve_with(drives["gate"].counted_from(source), drives["drain"].counted_from(source))
        readings = {"gate": point.gate, "drain": point.drain}
        for terminal in self.head.outputs:
            readings[terminal] = _raised(readings[terminal], -readings[terminal].current * cables[terminal])
        return OperatingPoint(readings["gate"], readings["drain"], point.inner, source)

    def respond(self, device: Transistor, rest: OperatingPoint) -> Response:
        """What a device does in the pulses, which start from the point `rest`."""
        head = self.head
        time = head.times()
        gate = np.full_like(time, rest.gate.voltage)
        if "gate" in head.outputs:
            gate = head.outputs["gate"].voltage(time)
        supply = head.outputs["drain"].voltage(time)
        supply = supply + self.into_pulse_source("drain", supply) * head.resistance
        return respond(device, rest, time, head.period, gate, supply, head.resistance)

    def read_device(self, smu: str, point: OperatingPoint) -> Reading:
        """What an SMU reads of a device at this operating point."""
        at_terminals = {"gate": _raised(point.gate, point.source), "drain": _raised(point.drain, point.source)}
        return self.wiring.sensed(smu, self.drives[smu], at_terminals)

    def read_short(self, smu: str) -> Reading:
        """What an SMU reads on a structure that shorts the gate and the drain to the source."""

        def read(terminal: str, drive: Drive) -> Reading:
            resistance = self.cable(terminal) + _SHORT
            current = float(np.clip(drive.voltage / resistance, -drive.limit, drive.limit))
            return Reading(current * resistance, current, abs(current) == drive.limit)

        def source_current(gate: Drive, drain: Drive) -> float:
            return read("gate", gate).current + read("drain", drain).current

        drives = self.delivered()
        source = self._source_voltage(source_current, drives)
        at_terminals = {}
        for terminal, drive in drives.items():
            at_terminals[terminal] = _raised(read(terminal, drive.counted_from(source)), source)
        return self.wiring.sensed(smu, self.drives[smu], at_terminals)

    def read_open(self, smu: str) -> Reading:
        """What an SMU reads while the probes touch nothing that conducts."""
        at_terminals = {terminal: Reading(drive.voltage, 0.0, False) for terminal, drive in self.delivered().items()}
        return self.wiring.sensed(smu, self.drives[smu], at_terminals)

    def read_pulse_source(self, smu: str) -> Reading:
        """What an SMU reads while the pulse source is connected to its terminal too."""
        drive = self.drives[smu]
        current = float(self.into_pulse_source(smu, self.head.outputs[smu].resting))
        return Reading(drive.voltage, current, abs(current) == drive.limit)

    def into_pulse_source(self, terminal: str, voltage: Real | float) -> Any:
        """The current from an SMU into the pulse source, which is at `voltage`. The device's share is left out."""
        drive = self.drives[terminal]
        current = (drive.voltage - voltage) / (self._pulse_resistance(terminal) + self.cable(terminal))
        return np.clip(current, -drive.limit, drive.limit)

    def _delivered_to(self, terminal: str) -> Drive:
        smu = self.wiring.far_end(terminal)
        return self.wiring.delivered(smu, self.drives[smu])

    def _pulse_resistance(self, terminal: str) -> float:
        """Between the pulse source's open-circuit voltage and a probe. Only the drain has a sense resistor."""
        return self.head.resistance if terminal == "drain" else SOURCE_RESISTANCE

    def _source_voltage(self, source_current: Callable[[Drive, Drive], float], drives: dict[str, Drive]) -> float:
        if not self.wiring.source_floats:
            return 0.0
        return floating_source(source_current, drives["gate"], drives["drain"])


def _raised(reading: Reading, volts: float) -> Reading:
    if not volts:
        return reading
    return replace(reading, voltage=reading.voltage + volts)
