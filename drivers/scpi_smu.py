"""What the drivers of SMUs that speak SCPI share. They differ in their headers, their set-up and their readings."""

from abc import abstractmethod
from collections.abc import Mapping
from dataclasses import dataclass
from typing import ClassVar, Literal, NamedTuple

from pydantic import Field

from labauto.bench.link import Connection
from labauto.bench.roles.smu import Reading, present_level
from labauto.errors import InstrumentError

from .noise_drive import NoiseDrive
from .smu import SMU_ROLES, SmuDriver

Function = Literal["VOLT", "CURR"]
"""What an SMU forces."""
OTHER: dict[Function, Function] = {"VOLT": "CURR", "CURR": "VOLT"}

_SHORTEST_INTEGRATION = 0.01


@dataclass(frozen=True)
class Headers:
    """The defaults are those of a Keithley 2400."""

    source: str = ":SOUR"
    sense: str = ":SENS"
    output: str = ":OUTP"
    function: str = ":SOUR:FUNC"
    current_limit: str = ":SENS:CURR:PROT"
    voltage_limit: str = ":SENS:VOLT:PROT"
    abort: str = ":ABOR"


class KeithleyOptions(Connection):
    """The keys of a 2400 and of a 2450."""

    channel: ClassVar[int] = 1
    """It has only one, so no two roles can share its address."""
    nplc: float = Field(default=1.0, ge=0.01, le=10)
    """How many cycles of the mains each reading lasts."""
    remote_sense: bool = False
    """Whether the sense lines run to the probe, so that the voltage is held there."""
    terminals: Literal["front", "rear"] | None = None
    """Which terminals are used. By default they stay as they were chosen on the instrument."""


class Row(NamedTuple):
    """A reading with the instrument's status word."""

    voltage: float
    current: float
    status: float


class ScpiSmu(SmuDriver, NoiseDrive):
    roles = (*SMU_ROLES, "noise_source")
    _headers = Headers()
    _function: Function = "VOLT"
    _compliance_bits: ClassVar[int]
    _faults: ClassVar[Mapping[int, str]]
    """The bits of the status word under which the output is not what was asked for, each with its remedy."""

    def hold(self) -> float | None:
        headers = self._headers
        self._link.send(headers.abort)
        if not self.is_on():
            return None
        self._link.send(*self._meters(), f"{headers.source}:VOLT:RANG:AUTO 1")
        is_voltage_source = self._link.query_match(f"{headers.function}?", "VOLT|CURR|MEM")[0] == "VOLT"
        self._take_function("VOLT" if is_voltage_source else "CURR")
        self._require_on(self.is_on())
        reading = self._reading(self._spot())
        if is_voltage_source:
            level = present_level(self._link.query_number(f"{headers.source}:VOLT?"), reading, self.remote_sense)
            self.force_voltage(level)
            return level
        return self._become_voltage_source(reading)

    def prepare(self) -> None:
        self._prepare("VOLT")

    def prepare_current(self) -> None:
        self._prepare("CURR")

    def read_compliance(self) -> float:
        return abs(self._link.query_number(f"{self._headers.current_limit}?"))

    def read_voltage_compliance(self) -> float:
        return abs(self._link.query_number(f"{self._headers.voltage_limit}?"))

    def switch_output(self, on: bool) -> None:
        self._link.send(f"{self._headers.output} {'ON' if on else 'OFF'}")

    def is_on(self) -> bool:
        return bool(self._link.query_number(f"{self._headers.output}?"))

    def measure(self) -> Reading:
        self._require_on(self.is_on())  # while it is off, a reading gets no reply, or switches it on
        return self._sound_reading(self._spot())

    @abstractmethod
    def _meters(self) -> list[str]:
        """The commands that make a reading true, and that leave a live output as it is."""

    @abstractmethod
    def _set_up(self, function: Function) -> list[str]:
        """The commands that make it a source of zero, with its output off."""

    @abstractmethod
    def _spot(self) -> Row: ...

    def _take_function(self, function: Function) -> None:
        """Note what a live output forces."""
        self._function = function

    def _prepare(self, function: Function) -> None:
        self._function = function
        for commands in (*self._meters(), *self._set_up(function)):
            self._confirm(commands)

    def _become_voltage_source(self, reading: Reading) -> float | None:
        headers = self._headers
        level = present_level(None, reading)
        compliance = self._compliance_to_hold(reading.current, level)
        command = f"{headers.current_limit} {compliance:.9g}"
        self._limit_and_confirm(lambda: self._link.send(command), self.read_compliance, compliance)
        self.force_voltage(level)
        is_on = self._link.query_number(f"{headers.function} VOLT;{headers.sense}:CURR:RANG:AUTO 1;{headers.output}?")
        self._take_function("VOLT")
        return level if is_on else None  # a change of function may switch it off

    def _limit_current(self, current: float) -> None:
        if self._range is None:
            self._link.send(f"{self._headers.current_limit} {current:.9g}")
            return
        # A fixed range and the compliance each restrict the other, so the range gives way first.
        self._confirm(f"{self._headers.sense}:CURR:RANG:AUTO 1")
        self._link.send(f"{self._headers.current_limit} {current:.9g}")
        self._confirm(self._fixed_range(self._range, current))

    def _limit_voltage(self, voltage: float) -> None:
        self._link.send(f"{self._headers.voltage_limit} {voltage:.9g}")

    def _force_voltage(self, voltage: float) -> None:
        self._link.send(f"{self._headers.source}:VOLT {voltage:.9g}")

    def _force_current(self, current: float) -> None:
        self._link.send(f"{self._headers.source}:CURR {current:.9g}")

    def _adjust(self) -> None:
        if not self.is_on():
            return
        self._confirm(self._integration())
        if self._function == "CURR":
            return
        if self._range is None:
            self._confirm(f"{self._headers.sense}:CURR:RANG:AUTO 1")
        else:
            self._confirm(self._fixed_range(self._range, self.read_compliance()))

    def _fixed_range(self, wanted: float, compliance: float) -> str:
        sense = self._headers.sense
        return f"{sense}:CURR:RANG:AUTO 0;{sense}:CURR:RANG {min(wanted, compliance):.9g}"

    def _integration(self) -> str:
        sense = self._headers.sense
        nplc = max(self._nplc, _SHORTEST_INTEGRATION)
        return f"{sense}:CURR:NPLC {nplc:.9g};{sense}:VOLT:NPLC {nplc:.9g}"

    def _find_envelope(self) -> Mapping[float, float]:
        """It tells its most voltage and its most current. It refuses by itself where it cannot give both."""
        voltage = self._link.query_number(f"{self._headers.source}:VOLT? MAX")
        current = self._link.query_number(f"{self._headers.source}:CURR? MAX")
        return {voltage: current}

    def _reading(self, row: Row) -> Reading:
        return Reading(row.voltage, row.current, bool(int(row.status) & self._compliance_bits))

    def _sound_reading(self, row: Row) -> Reading:
        for bit, fault in self._faults.items():
            if int(row.status) & bit:
                raise InstrumentError(f"{self._name} {fault}")
        return self._reading(row)

    def _confirm(self, commands: str) -> None:
        """Send commands with a question, whose reply proves that they arrived."""
        self._link.query_match(f"{commands};*OPC?", r"\+?1")

    def _send_if_known(self, command: str) -> None:
        """Clear a setting that some firmware lacks. One that lacks the command cannot have the setting."""
        try:
            self._link.send(command)
        except InstrumentError as error:
            if "error -113" not in str(error):
                raise
