"""The twin of a Keithley Series 2400 SourceMeter. Once triggered, it takes no command but an abort until it is idle.

The forms of its replies, its state after a reset and its status word are those of a real 2400 and 2420.
"""

import re
from collections.abc import Mapping
from math import inf
from typing import Any, ClassVar

from ..hardware.smu import SmuHardware
from ..scpi import ScpiError
from ..twin import LeftOver
from ..wafer import Wafer
from .keithley2400_commands import ELEMENTS, TEST_CURRENTS, add_commands, sweep_levels
from .source_meter import SourceMeterTwin
from .source_meter_channel import LONG, MOST_POINTS, NOT_MEASURED, OVERFLOW, Channel, Model, decades

_LOW_VOLTAGE = Model((0.2, 2, 20), decades(-6, 0), {21: 1.05}, 200e-6, 1e-9)
_HUNDRED_WATTS = Model((0.2, 2, 20, 100), (*decades(-5, 0), 3), {21: 3.15, 105: 1.05}, 200e-6, 10e-9)
_MODELS = {
    "2400": Model((0.2, 2, 20, 200), decades(-6, 0), {21: 1.05, 210: 0.105}, 200e-6, 1e-9),
    "2400-LV": _LOW_VOLTAGE,
    "2401": _LOW_VOLTAGE,
    "2410": Model((0.2, 2, 20, 1000), (*decades(-6, -3), 0.02, 0.1, 1), {21: 1.05, 1100: 0.021}, 200e-6, 1e-9),
    "2420": Model((0.2, 2, 20, 60), (*decades(-5, 0), 3), {21: 3.15, 63: 1.05}, 200e-6, 10e-9),
    "2425": _HUNDRED_WATTS,
    "2430": _HUNDRED_WATTS,
    "2440": Model((0.2, 2, 10, 40), (*decades(-5, 0), 5), {10.5: 5.25, 42: 1.05}, 200e-6, 10e-9),
}
_TRIGGER_TIME = 11e-3
_POINT_TIME = 0.8e-3
_AUTO_DELAY = 1e-3
_ACTS_AT_ONCE = re.compile(rb"\s*(:?ABORT?|\*RST)\b", re.IGNORECASE)


class Keithley2400Twin(SourceMeterTwin):
    table = _MODELS
    models = tuple(_MODELS)
    no_error = '0,"No error"'
    too_much_power = (826, "Attempt to exceed power limit")
    variants: ClassVar = {
        "an offset is in": ("the calculated data only", "every reading"),
        "after a list, the output": ("stays", "goes back"),
        "abort on compliance": ("exists", "does not exist"),
    }

    def __init__(self, roles: Mapping[str, Any], wafer: Wafer) -> None:
        super().__init__(roles, wafer)
        [(terminal, options)] = roles.items()
        self.meters[1] = Channel(SmuHardware(wafer, terminal, 5e-12, self.random))
        self.wired_to = options.terminals and options.terminals[:4].upper()
        self._is_on_gpib = not (options.is_serial or options.is_socket)
        # A reset changes none of these.
        self.interlock_enabled = True
        self.speaks_scpi = True
        self.line_frequency = 50
        self.zero_time = self.clock.elapsed
        self.trace: list[dict[str, float]] = []
        self._awaits_trigger = False
        add_commands(self)
        self.on("INITiate[:IMMediate]", self.initiate)
        self.on("*TRG", self._trigger)
        self.on_channel("ABORt", self.abort)
        self.on("FETCh?", self._fetch)
        self.on("READ?", self.read)
        self.reset()

    def left_overs(self) -> Mapping[str, LeftOver]:
        found = {
            "live output": ":SOUR:VOLT 0.7;:OUTP ON",
            "fixed ranges": ":SENS:CURR:RANG 1e-5;:SOUR:VOLT:RANG 2;:SOUR:SWE:RANG FIX",
            "filter": ":SENS:AVER:COUN 100;:SENS:AVER ON",
            "offset": ":CALC2:NULL:OFFS 0.05;:CALC2:NULL:STAT ON",
            "math": ":CALC:STAT ON",
            "no autozero": ":SYST:AZER OFF;:SENS:CURR:NPLC 0.01",
            "binary data": ":FORM SRE;:FORM:ELEM CURR,TIME",
            "one function": ":SENS:FUNC:CONC OFF",
            "sweep": ":SOUR:VOLT:STOP 1;:SOUR:VOLT:MODE SWE;:SOUR:SWE:DIR DOWN;:TRIG:COUN 11;:ARM:COUN 2;:SOUR:DEL 9",
            "triggers": ":ARM:SOUR BUS;:TRIG:SOUR TLIN;:TRIG:DEL 100",
            "output off after a reading": ":SOUR:CLE:AUTO ON",
            "four wires": ":SYST:RSEN ON",
            "open when off": ":OUTP:SMOD HIMP",
            "other terminals": ":ROUT:TERM FRON" if self.wired_to == "REAR" else ":ROUT:TERM REAR",
            "current source": ":SOUR:FUNC CURR;:SOUR:CURR 1e-6;:SENS:VOLT:PROT 1",
            "auto ohms": ':SENS:FUNC "RES"',
        }
        if self.variant["abort on compliance"] == "exists":
            found["abort on compliance"] = ":SOUR:SWE:CAB EARL"
        if self.model == "2430":
            found["pulses"] = ":SOUR:FUNC:SHAP PULS"
        return found

    def obstacles(self) -> Mapping[str, LeftOver]:
        return {"488.1 protocol": ":SYST:MEP:STAT 0", "over-voltage protection": ":SOUR:VOLT:PROT 20"}

    def identity(self) -> str:
        return f"KEITHLEY INSTRUMENTS INC.,MODEL {self.model},SIMULATED,C30   Mar 17 2006 09:29:29/A02  /K/J"

    def real(self, value: float) -> str:
        """A setting has no plus sign, unlike a reading."""
        return f"{value:.6E}"

    def integer(self, value: int) -> str:
        return str(value)

    def knows(self, header: str) -> bool:
        if ":SHAP" in header:
            return self.model == "2430"
        return ":CAB" not in header or self.variant["abort on compliance"] == "exists"

    def frame(self, data: bytes) -> tuple[list[bytes], bytes]:
        """On RS-232 a message ends in CR."""
        return super().frame(re.sub(rb"\r\n?", b"\n", data))

    def receive(self, message: bytes) -> bytes:
        if not _ACTS_AT_ONCE.match(message):
            self._wait()
        if self._is_on_gpib and not self.speaks_scpi and b"?" in message and b";" in message:
            self.queue_error(-440, "Query UNTERMINATED after indefinite response")
            return b""
        return super().receive(message)

    def abort(self, channel: Channel) -> None:
        self._awaits_trigger = False
        super().abort(channel)

    def is_blocked(self, channel: Channel) -> bool:
        return self.interlock_enabled and not self.interlock_closed

    def require_source_free(self, channel: Channel) -> None:
        if _is_ohmmeter(channel):
            raise ScpiError(825, "Invalid with auto-ohms on")

    def take_range(self, x: str, channel: Channel, value: float) -> float:
        self.require_source_free(channel)
        if x == channel["function"] and x in channel["measured"]:
            raise ScpiError(823, "Invalid with source read-back on")
        if self.ratings.range_for(x, value) > self.ratings.range_for(x, channel[f"{x} limit"]):
            raise ScpiError(824, "Cannot exceed compliance range")
        return super().take_range(x, channel, value)

    def apply(self, channel: Channel) -> None:
        """With auto ohms it is a current source, whose level follows the range of the resistance."""
        if _is_ohmmeter(channel):
            channel["function"] = "CURR"
            channel["CURR level"] = TEST_CURRENTS[channel["RES range"]]
            channel["VOLT limit"] = 21.0 if channel["RES range"] >= 20e6 else 2.1
        super().apply(channel)

    def read(self) -> str | bytes | None:
        self.initiate()
        return self._fetch()

    def initiate(self) -> None:
        channel = self.meters[1]
        if channel["arm count"] * channel["trigger count"] > MOST_POINTS:
            raise ScpiError(-221)
        for level in sweep_levels(channel):
            if level is not None:
                self.require_level(channel["function"], channel, level)
        if channel["auto off"]:
            self.switch(channel, True)
        if not channel["output"]:
            raise ScpiError(803, "Not permitted with OUTPUT off")
        channel.rows = []
        if channel["arm source"] in ("IMM", "TIM") and channel["trigger source"] == "IMM":
            self._run(channel)
        else:
            self._awaits_trigger = True

    def readings(self, rows: list[dict[str, float]]) -> str | bytes:
        channel = self.meters[1]
        if not rows:
            raise ScpiError(-230, "Data corrupt or stale")
        elements = [element for element in ELEMENTS if element in channel["elements"]]
        return self.numbers([row[element] for row in rows for element in elements])

    def numbers(self, values: list[float]) -> str | bytes:
        channel = self.meters[1]
        if channel["format"] == "ASC":
            return ",".join(f"{value:+.6E}" for value in values)
        return self.data(values, channel["format"], channel["byte order"])

    def row(self, channel: Channel) -> dict[str, float]:
        """A quantity that is not measured comes back as it was programmed, even in compliance."""
        if _is_ohmmeter(channel) and channel["RES auto"]:
            self._find_ohms_range(channel)
        found = self.sense(channel, channel["nplc"] * self._repeats(channel))
        if _is_ohmmeter(channel) and found["RES"] > 1.055 * channel["RES range"]:
            found["RES"] = OVERFLOW
        row = dict.fromkeys(LONG, NOT_MEASURED)
        row[channel["function"]] = channel.level
        for x in channel["measured"]:
            row[x] = found[x]
        if channel["null"] and self.variant["an offset is in"] == "every reading":
            row[channel["null feed"]] -= channel["null offset"]
        row["TIME"] = self.clock.elapsed - self.zero_time
        row["STAT"] = self._status(channel, OVERFLOW in row.values())
        if channel["trace control"] == "NEXT":
            self.trace.append(row)
            if len(self.trace) >= channel["trace points"]:
                channel["trace control"] = "NEV"
        return row

    def ends_early(self, channel: Channel) -> bool:
        is_sweep = channel[f"{channel['function']} mode"] != "FIX"
        return is_sweep and channel["abort on compliance"] != "NEV" and self.is_limited(channel)

    def end_sweep(self, channel: Channel) -> None:
        if channel["auto off"]:
            self.switch(channel, False)
        elif self.variant["after a list, the output"] == "goes back":
            channel.held = None
            self.apply(channel)

    def _status(self, channel: Channel, overflow: bool) -> int:
        is_limited = self.is_limited(channel)
        by_range = self.limit(channel) < channel[f"{channel.limited} limit"]
        bits = {
            0: overflow,
            1: channel["filter"],
            2: channel["terminals"] == "FRON",
            3: is_limited and not by_range,
            4: self.is_protected(channel),
            5: channel["math"],
            6: channel["null"],
            10: channel["ohms mode"] == "AUTO",  # whether or not it measures a resistance
            11: "VOLT" in channel["measured"],
            12: "CURR" in channel["measured"],
            13: "RES" in channel["measured"],
            14: channel["function"] == "VOLT",
            15: channel["function"] == "CURR",
            16: is_limited and by_range,
            17: channel["offset compensation"],
            22: channel["remote sense"],
            23: channel["shape"] == "PULS",
        }
        return sum(1 << bit for bit, is_set in bits.items() if is_set)

    def _find_ohms_range(self, channel: Channel) -> None:
        for scale in TEST_CURRENTS:
            channel["RES range"] = scale
            self.apply(channel)
            state = channel.hardware.state()
            resistance = state.voltage / state.current if state.current else inf
            if resistance <= 1.05 * scale:
                return

    def _run(self, channel: Channel) -> None:
        conversions = max(len(channel["measured"] - {"RES"}), 1) + 2 * channel["autozero"]
        conversions *= self._repeats(channel) * (1 + channel["offset compensation"])
        delay = channel["trigger delay"] + (_AUTO_DELAY if channel["auto delay"] else channel["delay"])
        seconds = _POINT_TIME + delay + conversions * channel["nplc"] / self.line_frequency
        levels = sweep_levels(channel)
        count = channel["arm count"] * channel["trigger count"]
        self.start(channel, [levels[n % len(levels)] for n in range(count)], seconds, _TRIGGER_TIME)

    def _repeats(self, channel: Channel) -> int:
        return int(channel["filter count"]) if channel["filter"] else 1

    def _trigger(self) -> None:
        channel = self.meters[1]
        if not (self._awaits_trigger and channel["arm source"] == "BUS" and channel["trigger source"] == "IMM"):
            raise ScpiError(-211, "Trigger ignored")
        self._awaits_trigger = False
        self._run(channel)

    def _fetch(self) -> str | bytes | None:
        self._wait()
        if self._awaits_trigger:
            return None
        return self.readings(self.meters[1].rows)


def _is_ohmmeter(channel: Channel) -> bool:
    return "RES" in channel["measured"] and channel["ohms mode"] == "AUTO"
