"""The twin of a Keithley 2450, 2460, 2461 or 2470. It measures one function, and keeps most settings for each."""

from collections.abc import Mapping
from math import inf
from typing import Any, ClassVar

import numpy as np

from ..hardware.smu import LINE_CYCLE, SmuHardware
from ..scpi import Choice, Number, ScpiError, ScpiTwin, Switch, unquote
from ..twin import LeftOver
from ..wafer import Wafer
from .source_meter import SourceMeterTwin
from .source_meter_channel import LONG, OTHER, Channel, Model, decades, function_named, quoted_function

_SEVEN_AMPERES = Model(
    (0.2, 2, 7, 10, 20, 100), (*decades(-6, 0), 4, 5, 7), {7.35: 7.35, 10.5: 5.25, 21: 4.2, 105: 1.05}, 0.2, 1e-6
)
_MODELS = {
    "2450": Model((0.02, 0.2, 2, 20, 200), decades(-8, 0), {21: 1.05, 210: 0.105}, 0.02, 1e-9),
    "2460": _SEVEN_AMPERES,
    "2461": _SEVEN_AMPERES,
    "2470": Model((0.2, 2, 20, 200, 1000), decades(-8, 0), {21: 1.05, 210: 0.105, 1100: 0.0105}, 0.2, 1e-9),
}
_ELEMENTS = Choice("READing", "SOURce", "SOURSTATus", "RELative")
_POINT_TIME = 1e-3


class _Protection:
    def parse(self, text: str) -> float:
        return inf if text.upper() == "NONE" else Number(2, 1000).parse(text.upper().removeprefix("PROT"))

    def show(self, value: float, twin: ScpiTwin) -> str:
        return "NONE" if value == inf else f"PROT{value:g}"


class Keithley2450Twin(SourceMeterTwin):
    table = _MODELS
    models = tuple(_MODELS)
    no_error = '0,"No error;0;0 0"'
    variants: ClassVar = {
        "numbers": ("1.000000E-03", "0.001"),
        "a new source function": ("keeps the output on", "switches it off"),
        "a new measure function": ("keeps the source function", "changes it"),
    }

    def __init__(self, roles: Mapping[str, Any], wafer: Wafer) -> None:
        super().__init__(roles, wafer)
        [(terminal, options)] = roles.items()
        self.meters[1] = Channel(SmuHardware(wafer, terminal, 0.5e-12, self.random))
        self.wired_to = options.terminals and options.terminals[:4].upper()
        self.language = "SCPI"
        self.setting("*LANG", "language", Choice("SCPI", "TSP", "SCPI2400"))
        self.keep("OUTPut#[:STATe]", "output", Switch(), False, self.take_output)
        self.keep("ROUTe:TERMinals", "terminals", Choice("FRONt", "REAR"), "FRON", self.switching_off("terminals"))
        self.keep("SOURce#:FUNCtion[:MODE]", "function", Choice("VOLTage", "CURRent"), "VOLT", self._take_function)
        self.keep("SOURce#:VOLTage:PROTection[:LEVel]", "protection", _Protection(), inf)
        self.keep("[:SENSe#]:COUNt", "count", Number(1, 300_000, whole=True), 1)
        self.keep("FORMat[:DATA]", "format", Choice("ASCii", "SREal"), "ASC")
        self.keep("FORMat:ASCii:PRECision", "digits", Number(0, 16, whole=True), 0)
        self.remember("measured", "CURR")
        self.on_channel("[:SENSe#]:FUNCtion[:ON]", self._take_measured)
        self.on_channel("[:SENSe#]:FUNCtion[:ON]?", lambda channel: quoted_function(channel["measured"]))
        self.on("SYSTem:LFRequency?", lambda: "50")
        self.on("SYSTem:CLEar", self.errors.clear)
        self._add_quantity("VOLT", "SOURce#:CURRent:VLIMit", 21.0)
        self._add_quantity("CURR", "SOURce#:VOLTage:ILIMit", 105e-6)
        self._add_buffer()
        self.reset()

    def left_overs(self) -> Mapping[str, LeftOver]:
        return {
            "full buffer": ":TRAC:POIN 10;:TRAC:FILL:MODE ONCE;:SENS:COUN 10;:READ?;:SENS:COUN 1",
            "live output": ":SOUR:VOLT 0.7;:OUTP ON",
            "fixed ranges": ":SENS:CURR:RANG 1e-6;:SOUR:VOLT:RANG 2",
            "high lowest range": ":SENS:CURR:RANG:AUTO:LLIM 1",
            "offset": ":SENS:CURR:REL 1e-3;:SENS:CURR:REL:STAT ON;:SENS:VOLT:REL 0.3;:SENS:VOLT:REL:STAT ON",
            "math": ":CALC:CURR:MATH:MMF 2;:CALC:CURR:MATH:STAT ON",
            "filter": ":SENS:CURR:AVER:COUN 100;:SENS:CURR:AVER ON;:SENS:CURR:NPLC 10",
            "many readings": ":SENS:COUN 1000",
            "long delay": ":SOUR:VOLT:DEL 100",
            "no read-back": ":SOUR:VOLT:READ:BACK OFF",
            "high capacitance": ":SOUR:VOLT:HIGH:CAP ON",
            "few digits": ":FORM:ASC:PREC 2",
            "binary data": ":FORM SRE",
            "four wires": ":SENS:CURR:RSEN ON",
            "open when off": ":OUTP:VOLT:SMOD HIMP",
            "other terminals": ":ROUT:TERM FRON" if self.wired_to == "REAR" else ":ROUT:TERM REAR",
            "current source": ':SENS:FUNC "VOLT";:SOUR:FUNC CURR;:SOUR:CURR 1e-6;:SOUR:CURR:VLIM 1',
        }

    def obstacles(self) -> Mapping[str, LeftOver]:
        return {
            "TSP": "*LANG TSP",
            "2400 emulation": "*LANG SCPI2400",
            "over-voltage protection": ":SOUR:VOLT:PROT PROT20",
        }

    def identity(self) -> str:
        return f"KEITHLEY INSTRUMENTS,MODEL {self.model},SIMULATED,1.7.3c"

    def real(self, value: float) -> str:
        digits = self.meters[1]["digits"] or 7
        return f"{value:.{digits}g}" if self.variant["numbers"] == "0.001" else f"{value:.{digits - 1}E}"

    def integer(self, value: int) -> str:
        return str(value)

    def next_error(self) -> str:
        if not self.errors:
            return self.no_error
        code, text = self.errors.popleft()
        return f'{code},"{text};1;2020/01/01 12:00:00.000"'

    def knows(self, header: str) -> bool:
        if self.language == "SCPI" or header.startswith("*"):
            return True
        return self.language == "SCPI2400" and header.startswith(":SYST")

    def senses_remotely(self, channel: Channel) -> bool:
        return bool(channel[f"{channel['measured']} remote sense"])

    def off_mode(self, channel: Channel) -> str:
        return str(channel[f"{channel['function']} off mode"])

    def limit(self, channel: Channel) -> float:
        """A fixed range raises a limit that is far below it, with no more than a warning."""
        x = channel.limited
        if not channel[f"{x} auto"]:
            share = 0.106 if self.model == "2470" else 0.001
            channel[f"{x} limit"] = max(channel[f"{x} limit"], share * channel[f"{x} range"])
        return super().limit(channel)

    def row(self, channel: Channel) -> dict[str, float]:
        forced = channel["function"]
        x = channel["measured"]
        found = self.sense(channel, channel[f"{x} nplc"])
        reading = found[x] - channel[f"{x} offset"] * channel[f"{x} relative"]
        if channel[f"{x} math"]:
            reading *= channel[f"{x} factor"]
        reads_back = channel[f"{forced} read-back"]
        bits = {
            4: self.is_protected(channel),
            8: reads_back,
            32: self.is_limited(channel),
            64: self.senses_remotely(channel),
            128: channel["output"],
        }
        return {
            "READ": reading,
            "SOUR": found[forced] if reads_back else channel.level,
            "SOURSTAT": sum(bit for bit, is_set in bits.items() if is_set),
            "REL": self.clock.elapsed,
        }

    def end_sweep(self, channel: Channel) -> None:
        self.switch(channel, False)

    def _add_quantity(self, x: str, limit: str, default_limit: float) -> None:
        def take_delay(channel: Channel, seconds: float) -> float:
            channel[f"{x} auto delay"] = False
            return seconds

        source = f"SOURce#:{LONG[x]}"
        sense = f"[:SENSe#]:{LONG[x]}[:DC]"
        self.add_source(x, source, limit, default_limit)
        self.add_meter(x, sense, self.ratings.range_for(x, default_limit))
        self.keep(f"{source}:READ:BACK", f"{x} read-back", Switch(), True)
        self.keep(f"{source}:DELay", f"{x} delay", Number(0, 10_000), 0.0, take_delay)
        self.keep(f"{source}:DELay:AUTO", f"{x} auto delay", Switch(), True)
        self.keep(f"{source}:HIGH:CAPacitance", f"{x} high capacitance", Switch(), False)
        self.keep(f"{sense}:NPLCycles", f"{x} nplc", Number(0.01, 10), 1.0)
        self.keep(f"{sense}:AZERo[:STATe]", f"{x} autozero", Switch(), True)
        self.keep(f"{sense}:AVERage[:STATe]", f"{x} filter", Switch(), False)
        self.keep(f"{sense}:AVERage:COUNt", f"{x} filter count", Number(1, 100, whole=True), 10)
        self.keep(f"{sense}:RELative", f"{x} offset", self.span(x), 0.0)
        self.keep(f"{sense}:RELative:STATe", f"{x} relative", Switch(), False)
        self.keep(f"{sense}:RSENse", f"{x} remote sense", Switch(), False, self.switching_off(f"{x} remote sense"))
        self.keep(f"CALCulate#:{LONG[x]}[:DC]:MATH:STATe", f"{x} math", Switch(), False)
        self.keep(f"CALCulate#:{LONG[x]}[:DC]:MATH:MMFactor", f"{x} factor", Number(-1e12, 1e12), 1.0)
        off_modes = Choice("NORMal", "HIMPedance", "ZERO", "GUARd")
        self.keep(f"OUTPut#:{LONG[x]}[:DC]:SMODe", f"{x} off mode", off_modes, "NORM")
        self.on_channel(f"SOURce#:SWEep:{LONG[x]}:LINear", self._take_sweep)

    def _add_buffer(self) -> None:
        """Only `defbuffer1` is simulated."""

        def resize(channel: Channel, size: str, name: str = '"defbuffer1"') -> None:
            self._rows(channel, name).clear()
            channel["capacity"] = Number(10, 1e6, whole=True).parse(size)

        def take_fill_mode(channel: Channel, mode: str, name: str = '"defbuffer1"') -> None:
            self._rows(channel, name)
            channel["fill mode"] = Choice("CONTinuous", "ONCE").parse(mode)

        def stored(channel: Channel, first: str, last: str, name: str = '"defbuffer1"', *elements: str) -> str | bytes:
            rows = self._rows(channel, name)
            index = Number(1, len(rows), whole=True)
            return self._reply(channel, rows[int(index.parse(first)) - 1 : int(index.parse(last))], elements)

        self.remember("capacity", 100_000)
        self.remember("fill mode", "CONT")
        self.remember("sweep", ([], 0.0))
        self.on_channel("TRACe:POINts", resize)
        self.on_channel("TRACe:POINts?", lambda channel, name='"defbuffer1"': str(channel["capacity"]))
        self.on_channel("TRACe:FILL:MODE", take_fill_mode)
        self.on_channel("TRACe:CLEar", lambda channel, name='"defbuffer1"': self._rows(channel, name).clear())
        self.on_channel("TRACe:ACTual?", lambda channel, name='"defbuffer1"': str(len(self._rows(channel, name))))
        self.on_channel("TRACe:DATA?", stored)
        self.on_channel("READ?", self._read)
        self.on_channel("MEASure?", self._read)
        self.on_channel("INITiate[:IMMediate]", self._initiate)
        self.on_channel("ABORt", self.abort)

    def _take_function(self, channel: Channel, function: str) -> str:
        if function != channel["function"] and self.variant["a new source function"] == "switches it off":
            channel["output"] = False
        channel.held = None
        return function

    def _take_measured(self, channel: Channel, text: str) -> None:
        x = Choice(*OTHER).parse(function_named(text))  # resistance is not simulated
        if x != channel["measured"] and self.variant["a new measure function"] == "changes it":
            channel["function"] = self._take_function(channel, OTHER[x])
        channel["measured"] = x
        self.apply(channel)

    def _take_sweep(self, channel: Channel, start: str, stop: str, points: str, delay: str = "0", *_rest: str) -> None:
        span = self.span(channel["function"])
        count = int(Number(2, 1e6, whole=True).parse(points))
        levels = np.linspace(span.parse(start), span.parse(stop), count)
        channel["sweep"] = (levels.tolist(), max(Number(-1, 10_000).parse(delay), 0.0))

    def _initiate(self, channel: Channel) -> None:
        levels, delay = channel["sweep"]
        if levels:
            channel.rows = []
            self.switch(channel, True)
            self.start(channel, levels, delay + self._reading_time(channel))

    def _reading_time(self, channel: Channel) -> float:
        forced = channel["function"]
        x = channel["measured"]
        conversions = 1 + channel[f"{forced} read-back"] + 2 * channel[f"{x} autozero"]
        if channel[f"{x} filter"]:
            conversions *= channel[f"{x} filter count"]
        delay = 0.0 if channel[f"{forced} auto delay"] else channel[f"{forced} delay"]
        return float(_POINT_TIME + delay + conversions * channel[f"{x} nplc"] * LINE_CYCLE)

    def _read(self, channel: Channel, name: str = '"defbuffer1"', *elements: str) -> str | bytes:
        """It reads with its output off, too."""
        rows = self._rows(channel, name)
        if self.busy:
            raise ScpiError(-213)
        if channel["fill mode"] == "ONCE" and len(rows) >= channel["capacity"]:
            raise ScpiError(4915, "Attempting to store past capacity of reading buffer")
        self.clock.sleep(channel["count"] * self._reading_time(channel))
        rows += [self.row(channel)] * channel["count"]
        del rows[: -channel["capacity"]]
        return self._reply(channel, rows[-1:], elements)

    def _rows(self, channel: Channel, name: str) -> list[dict[str, float]]:
        if unquote(name) != "defbuffer1":
            raise ScpiError(-224)
        return channel.rows

    def _reply(self, channel: Channel, rows: list[dict[str, float]], elements: tuple[str, ...]) -> str | bytes:
        names = [_ELEMENTS.parse(element) for element in elements or ("READ",)]
        cells = [(name, row[name]) for row in rows for name in names]
        if channel["format"] == "ASC":
            return ",".join(f"{value:.0f}" if name == "SOURSTAT" else self.real(value) for name, value in cells)
        if "SOURSTAT" in names:
            raise ScpiError(1133, "Parameter 2, Syntax error, expected valid name parameters")
        return self.data([value for _, value in cells], "SRE", "SWAP")
