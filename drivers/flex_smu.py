"""What the drivers of SMUs that speak FLEX share. A channel has a switch, and no compliance while that is open."""

from abc import abstractmethod
from dataclasses import dataclass, replace
from math import ceil, log10
from typing import Any

from labauto.bench.clock import Clock
from labauto.bench.link import Link
from labauto.bench.roles.smu import Reading, present_level
from labauto.errors import InstrumentError

from .smu import NO_READING, Ratings, SmuDriver

NUMBER = r"\s*([-+]?[\d.]+(?:E[-+]?\d+)?)"
TWO_WATTS: dict[float, float] = {20: 0.1, 40: 0.05, 100: 0.02}
HIGH_POWER: dict[float, float] = {20: 1.0, 40: 0.5, 100: 0.125, 200: 0.05}


@dataclass(frozen=True)
class Module(Ratings):
    lowest_range: float = 1e-9
    """Of the current, in amperes."""
    has_series_resistor: bool = True


@dataclass(frozen=True)
class Output:
    forces: str
    """`V` or `I`."""
    level: float
    compliance: float


_SAME_LEVEL = 0.01  # volts
_COMPLIANCE_UNITS = {"V": "A", "I": "V"}  # by what is forced
_ZERO_VOLTS = Output("V", 0.0, 100e-6)
_ZERO_AMPERES = Output("I", 0.0, 1.0)


class FlexSmu(SmuDriver):
    longest_integration = 100

    def __init__(self, link: Link, options: Any, clock: Clock, module: Module) -> None:
        super().__init__(link, options, clock, module, f"channel {options.channel} of {link}")
        self._channel: int = options.channel
        self._module = module
        self._wanted = _ZERO_VOLTS
        """What it is to be when its switch closes. An open channel refuses a compliance, so that waits here."""

    def hold(self) -> float | None:
        self._link.send("AB")
        output = self._output()
        if output is None:
            return None
        reading = self.measure()
        if output.forces == "V":
            level = present_level(output.level, reading, self.remote_sense)
            compliance = output.compliance
        else:
            level = present_level(None, reading)
            compliance = self._compliance_to_hold(output.level, level)
        if 1.01 * compliance < abs(reading.current) < NO_READING:  # a sweep has left its own compliance behind
            compliance = 1.1 * abs(reading.current)
        self._wanted = Output("V", 0.0, min(compliance, self.max_current(level)))
        held = replace(self._wanted, level=level)
        is_there = abs(reading.voltage - level) <= _SAME_LEVEL  # a spoilt reading may hide where a sweep has stopped
        if held != output or not is_there:  # a compliance that is not sent cannot arrive wrong
            self._force_and_confirm(held)
        return level

    def prepare(self) -> None:
        self._set_up()
        self._wanted = _ZERO_VOLTS

    def prepare_current(self) -> None:
        self._set_up()
        self._wanted = _ZERO_AMPERES

    def read_compliance(self) -> float:
        return self._compliance("V")

    def read_voltage_compliance(self) -> float:
        return self._compliance("I")

    def switch_output(self, on: bool) -> None:
        if not on:
            self._open_switch()
        elif not self.is_on():
            try:
                self._close_switch()
            except InstrumentError:
                self._open_switch()
                raise

    def is_on(self) -> bool:
        return self._output() is not None

    def measure(self) -> Reading:
        output = self._output()
        if output is None:
            raise self._gone_off()
        return self._spot(self._range_code(output))

    @abstractmethod
    def _set_up(self) -> None:
        """Clear what the last user has left, while the switch is open."""

    @abstractmethod
    def _spot(self, current_range: int) -> Reading: ...

    def _connect(self) -> None:
        self._link.send(f"CN {self._channel}")

    def _close_switch(self) -> None:
        """It closes at 0 V. The compliance is confirmed at once, which is the first moment at which it can be."""
        wanted = self._wanted
        self._connect()
        self._force(wanted.forces, 0.0, wanted.compliance)
        actual = self._source_of(wanted.forces).compliance
        self._require_taken(actual, wanted.compliance, _COMPLIANCE_UNITS[wanted.forces])

    def _open_switch(self) -> None:
        try:
            if self.is_on():
                self._link.send(f"DZ {self._channel}")  # the switch does not open under a high voltage
        finally:
            self._link.send(f"CL {self._channel}")

    def _compliance(self, forces: str) -> float:
        if self.is_on():
            return self._source_of(forces).compliance
        return self._wanted.compliance

    def _limit_current(self, current: float) -> None:
        self._limit("V", current)

    def _limit_voltage(self, voltage: float) -> None:
        self._limit("I", voltage)

    def _limit(self, forces: str, compliance: float) -> None:
        if self.is_on():
            self._force(forces, self._source_of(forces).level, compliance)
        self._wanted = replace(self._wanted, forces=forces, compliance=compliance)

    def _force_voltage(self, voltage: float) -> None:
        self._force("V", voltage)

    def _force_current(self, current: float) -> None:
        self._force("I", current)

    def _force(self, forces: str, level: float, compliance: float | None = None) -> None:
        """Without a compliance, the channel keeps the one that it has."""
        command = f"D{forces} {self._channel},0,{level:.9G}"
        if compliance is not None:
            command += f",{compliance:.9G}"
        self._link.send(command)

    def _force_and_confirm(self, output: Output) -> None:
        self._limit_and_confirm(
            send=lambda: self._force(output.forces, output.level, output.compliance),
            read=lambda: self._source_of(output.forces).compliance,
            compliance=output.compliance,
            unit=_COMPLIANCE_UNITS[output.forces],
        )

    def _adjust(self) -> None:
        """Each reading brings its own integration time and range."""

    def _range_code(self, output: Output) -> int:
        """0 is automatic. The fixed ranges are decades: -20 is 1 A, and -11 is 1 nA."""
        if self._range is None or output.forces == "I":
            return 0
        current = max(min(self._range, output.compliance), self._module.lowest_range)
        return -(20 + ceil(log10(current) - 1e-9))

    def _output(self) -> Output | None:
        """What the instrument says that this channel is set to, or None if its switch is open."""
        channel = self._channel
        found = self._link.query_match(
            f"*LRN? {channel}", rf"CL\s*{channel}|D([VI])\s*{channel},\s*-?\d+,{NUMBER},{NUMBER}(?:,\s*-?\d+)+"
        )
        if not found[1]:
            return None
        return Output(found[1].upper(), float(found[2]), abs(float(found[3])))

    def _source_of(self, forces: str) -> Output:
        output = self._output()
        if output is None:
            raise self._gone_off()
        if output.forces != forces:
            other = "current" if forces == "V" else "voltage"
            raise InstrumentError(f"{self._name} was made a {other} source by someone else; leave the SMUs alone")
        return output
