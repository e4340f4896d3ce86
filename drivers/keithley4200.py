"""One SMU of a Keithley 4200A-SCS, through the user mode of KXCI. The computer steps a sweep.

KXCI cannot be asked whether an output is on, nor for its level or its compliance. So:

- off is a source of 0 V, as on the other Keithleys, since a reading can confirm that;
- an output counts as on if this driver has switched it on, or if a reading finds a voltage or compliance there;
- each level is sent in one command with its compliance, so neither can arrive without the other;
- each reading must keep to that compliance.
"""

import re
from dataclasses import replace
from math import ceil, log10

from pydantic import Field

from labauto.bench.laboratory import Laboratory
from labauto.bench.link import Connection, Dialect
from labauto.bench.roles.smu import LINE_CYCLE, Reading, present_level
from labauto.errors import InstrumentError

from .smu import NO_READING, SMU_ROLES, Ratings, SmuDriver

# It may raise a compliance below 100 nA in silence, and nothing could find that out.
_MEDIUM_POWER = Ratings({21: 0.105, 210: 0.0105}, 100e-9, 0.2)
_HIGH_POWER = Ratings({21: 1.05, 210: 0.105}, 100e-9, 0.2)
_GPIB = Dialect("Keithley 4200A", identity=r",\s*KI4200", status_query="SP", status_reply=r"\d+", device_clear=False)
_LAN = replace(_GPIB, write_termination="\0", read_termination="\0")
_INTEGRATIONS = {0.1: "IT1", 1: "IT2", 10: "IT3"}  # by line cycles
_LIVE_VOLTAGE = 0.02
_OFF_COMPLIANCE = 10e-3
_REMEDY = "check its interlock, and in KCon that it has the 4200A command set and that this channel is an SMU"


class Keithley4200(SmuDriver):
    roles = SMU_ROLES
    models = ("KI4200A",)
    longest_integration = 10
    can_be_asked = False

    class Options(Connection):
        channel: int = Field(ge=1, le=8)
        """The number of the SMU."""
        nplc: float = Field(default=1.0, ge=0.1, le=10)
        """How many cycles of the mains each reading lasts. It is rounded up to 0.1, 1 or 10."""
        remote_sense: bool = False
        """Whether the Sense line runs to the probe. The instrument has no switch for it."""

    def __init__(self, options: Options, laboratory: Laboratory) -> None:
        link = laboratory.link(options, _LAN if options.is_socket else _GPIB)
        self._channel = options.channel
        cards = link.query("*OPT?")
        card = re.search(rf"\b(?P<high_power>HP)?SMU(?P<preamplifier>PA)?{self._channel}\b", cards)
        if not card:
            raise InstrumentError(f"{link} has no SMU{self._channel}, but {cards}; correct the channel, or KCon")
        ratings = _HIGH_POWER if card["high_power"] else _MEDIUM_POWER
        super().__init__(link, options, laboratory.clock, ratings, f"SMU{self._channel} of {link}")
        self.identity = f"{link.identity}; {card[0]}"
        self._lowest_range = 1e-9 if card["preamplifier"] else 100e-9
        version = re.search(r"V(\d+)\.(\d+)", link.identity)
        self._tells_errors = version is not None and (int(version[1]), int(version[2])) >= (1, 13)
        if self._tells_errors:
            self._send(":ERROR:LAST:CLEAR")
        self._switched_on = False
        self._become("V", 0.0, 100e-6)

    def hold(self) -> float | None:
        if not self.is_on():
            return None
        reading = self._spot()
        if self._switched_on and self._forces == "V":
            self._become("V", present_level(self._level, reading, self.remote_sense), self._compliance)
        else:  # with room for a current that grows as the device cools
            level = present_level(None, reading)
            self._become("V", level, self._compliance_to_hold(2 * reading.current, level))
        self.switch_output(True)
        return self._level

    def prepare(self) -> None:
        self._set_up("V", 100e-6)

    def prepare_current(self) -> None:
        self._set_up("I", 1.0)

    def read_compliance(self) -> float:
        """The one that goes out with each level."""
        return self._compliance

    def read_voltage_compliance(self) -> float:
        return self._compliance

    def switch_output(self, on: bool) -> None:
        self._switched_on = on
        if on:
            self._drive(self._level, self._compliance)
        else:
            self._tell(f"US;DV{self._channel},0,0,{_OFF_COMPLIANCE:.0E}")

    def is_on(self) -> bool:
        if self._switched_on:
            return True
        reading = self._spot()
        return reading.in_compliance or abs(reading.voltage) > _LIVE_VOLTAGE

    def measure(self) -> Reading:
        self._require_on(self._switched_on)
        reading = self._spot()
        limited = abs(reading.current if self._forces == "V" else reading.voltage)
        if 1.1 * self._compliance < limited < NO_READING:
            raise InstrumentError(f"{self._name} is at {limited:g}, beyond its compliance of {self._compliance:g}")
        return reading

    def _set_up(self, forces: str, compliance: float) -> None:
        self._tell("US;DR0;RS 7")  # no service requests, and all digits
        self._adjust()
        self._become(forces, 0.0, compliance)

    def _become(self, forces: str, level: float, compliance: float) -> None:
        self._forces = forces
        self._level = level
        self._compliance = compliance

    def _adjust(self) -> None:
        """It ranges by itself, but no lower than this."""
        current = min(max(self._range or 0, self._lowest_range), self.max_current(0) / 1.05)
        self._tell(f"US;RG {self._channel},{10 ** ceil(log10(current) - 1e-9):.0E}")

    def _limit_current(self, current: float) -> None:
        self._drive(self._level, current)

    def _limit_voltage(self, voltage: float) -> None:
        self._drive(self._level, voltage)

    def _force_voltage(self, voltage: float) -> None:
        self._drive(voltage, self._compliance)

    def _force_current(self, current: float) -> None:
        self._drive(current, self._compliance)

    def _drive(self, level: float, compliance: float) -> None:
        """A number may have twelve characters."""
        if self._switched_on:
            self._tell(f"US;D{self._forces}{self._channel},0,{level:.5E},{compliance:.5E}")
        self._become(self._forces, level, compliance)

    def _spot(self) -> Reading:
        cycles = min(cycles for cycles in _INTEGRATIONS if cycles >= self._nplc)
        self._tell(f"US;{_INTEGRATIONS[cycles]}")  # all channels share it
        current, limited = self._read("I", cycles)
        voltage, also_limited = self._read("V", cycles)
        return Reading(voltage, current, limited or also_limited)

    def _read(self, quantity: str, cycles: float) -> tuple[float, bool]:
        """A reply such as `NAI-14.747E-12` has a status, a channel, a quantity and a value.

        Any status but normal, compliance, or another channel's compliance spoils a reading, and may hide compliance.
        """
        question = f"US;T{quantity}{self._channel}"
        pattern = rf"([A-Z])[A-J]{quantity}\s*([-+]?[\d.]+E[-+]\d\d+)"
        try:
            found = self._link.query_match(question, pattern, 10 * cycles * LINE_CYCLE)  # it filters on the low ranges
        except InstrumentError as error:
            raise InstrumentError(f"{error}; {_REMEDY}") from error
        value = float(found[2]) if found[1] in "NCT" else NO_READING
        return value, found[1] == "C"

    def _tell(self, command: str) -> None:
        self._send(command)
        if not self._tells_errors:
            return
        error = self._link.query_match(":ERROR:LAST:GET", r"|.*\(-?\d+\)\.?")[0]
        if error and "(0)" not in error:
            self._send(":ERROR:LAST:CLEAR")
            raise InstrumentError(f"{self._name} reports '{error}' after `{command}`; {_REMEDY}")

    def _send(self, command: str) -> None:
        if self._options.is_socket:
            self._link.query_match(command, "ACK")  # it says so even to a command that it refuses
        else:
            self._link.send(command)
