"""The twin of a Keysight B2900 with one or two channels. Unless it is told not to, a reading switches its output on."""

import re
from collections.abc import Mapping
from functools import partial
from typing import Any, ClassVar

from ..hardware.smu import LINE_CYCLE, SmuHardware
from ..scpi import Choice, Number, ScpiError, Switch, with_long_exponent
from ..twin import LeftOver
from ..wafer import Wafer
from .source_meter import SourceMeterTwin
from .source_meter_channel import LONG, MOST_POINTS, NOT_MEASURED, OVERFLOW, Channel, Model, decades, function_named

_ENVELOPE: dict[float, float] = {6: 3.03, 21: 1.515, 210: 0.105}
_PLAIN = Model((0.2, 2, 20, 200), (*decades(-7, 0), 1.5, 3), _ENVELOPE, 0.02, 1e-9)
_PRECISE = Model((0.2, 2, 20, 200), (*decades(-8, 0), 1.5, 3), _ENVELOPE, 0.02, 1e-9)
_MODELS = dict.fromkeys(("B2902A", "B2901A", "B2902B", "B2901B"), _PLAIN)
_MODELS |= dict.fromkeys(("B2912A", "B2911A", "B2912B", "B2911B"), _PRECISE)
_ELEMENTS = ("VOLT", "CURR", "RES", "TIME", "STAT", "SOUR")
"""A reading has them in this order, however they were asked for."""
_POINT_TIME = 1e-3


class B2900Twin(SourceMeterTwin):
    table = _MODELS
    models = tuple(_MODELS)
    floats_when_off = ("NORM", "HIZ")
    range_limits_output = False
    variants: ClassVar = {
        "compliance sets the bit": ("2", "4"),
        "an offset is in": ("the calculated data only", "every reading", "no command of this name"),
        "numbers": ("+1.000000E-03", "+1.00000000E-003"),
    }

    def __init__(self, roles: Mapping[str, Any], wafer: Wafer) -> None:
        super().__init__(roles, wafer)
        self._terminals = {options.channel: role for role, options in roles.items()}
        for number in range(1, int(self.model[4]) + 1):
            self.meters[number] = Channel(SmuHardware(wafer, self._terminals.get(number), 1e-12, self.random))
        self._add_source()
        self._add_sense()
        self._add_output()
        self._add_triggers()
        self.reset()

    def left_overs(self) -> Mapping[str, LeftOver]:
        for_each_channel = {
            "live output": ":SOUR#:VOLT 0.7;:OUTP# ON",
            "fixed ranges": ":SENS#:CURR:RANG 1e-6;:SOUR#:VOLT:RANG 2",
            "high lowest range": ":SENS#:CURR:RANG:AUTO:LLIM 1",
            "off at compliance": ":OUTP#:PROT 1",
            "off after a reading": ":OUTP#:OFF:AUTO 1",
            "open when off": ":OUTP#:OFF:MODE HIZ",
            "high capacitance": ":OUTP#:HCAP 1",
            "four wires": ":SENS#:REM 1",
            "one function": ':SENS#:FUNC:OFF "VOLT"',
            "auto ohms": ':SENS#:FUNC "RES";:SENS#:RES:MODE AUTO',
            "pulses": ":SOUR#:FUNC:SHAP PULS",
            "list": ":SOUR#:VOLT:MODE LIST;:TRIG#:COUN 50;:TRIG#:SOUR BUS;:TRIG#:ACQ:DEL 100",
            "current source": ":SOUR#:FUNC:MODE CURR;:SOUR#:CURR 1e-6",
            "binary data": ":FORM REAL,32;:FORM:ELEM:SENS CURR,TIME",
        }
        if self.variant["an offset is in"] != "no command of this name":
            for_each_channel["offset"] = ":CALC#:OFFS 1e-3;:CALC#:OFFS:STAT 1"
        wired = [str(number) for number in self.meters if number in self._terminals]
        return {name: "\n".join(text.replace("#", n) for n in wired) for name, text in for_each_channel.items()}

    def identity(self) -> str:
        return f"Keysight Technologies,{self.model},SIMULATED,3.4.2011.5100"

    def real(self, value: float) -> str:
        if self.variant["numbers"] == "+1.000000E-03":
            return f"{value:+.6E}"
        return with_long_exponent(f"{value:+.8E}")

    def knows(self, header: str) -> bool:
        return ":OFFS" not in header or self.variant["an offset is in"] != "no command of this name"

    def apply(self, channel: Channel) -> None:
        super().apply(channel)
        if channel["off at compliance"] and self.is_limited(channel):
            self.switch(channel, False)

    def row(self, channel: Channel) -> dict[str, float]:
        if "RES" in channel["measured"] and channel["ohms mode"] == "AUTO":
            channel.update({"function": "CURR", "CURR level": 1e-3})
            self.apply(channel)
        found = self.sense(channel, channel["nplc"])
        row = dict.fromkeys(LONG, NOT_MEASURED)
        for x in channel["measured"]:
            row[x] = found[x]
        if channel["relative"] and self.variant["an offset is in"] == "every reading":
            row["CURR"] -= channel["offset"]
        bits = {
            1: channel["function"] == "CURR",
            int(self.variant["compliance sets the bit"]): self.is_limited(channel),
            8192: OVERFLOW in (row["VOLT"], row["CURR"]),
        }
        status = sum(bit for bit, is_set in bits.items() if is_set)
        return row | {"TIME": self.clock.elapsed, "STAT": status, "SOUR": channel.level}

    def end_sweep(self, channel: Channel) -> None:
        if not channel["stays at the end"]:
            channel.held = None
        if channel["auto off"]:
            channel["output"] = False
        self.apply(channel)

    def _add_source(self) -> None:
        function = "[:SOURce#]:FUNCtion"
        self.keep(f"{function}:MODE", "function", Choice("VOLTage", "CURRent"), "VOLT")
        self.keep(f"{function}[:SHAPe]", "shape", Choice("DC", "PULSe"), "DC")
        self.keep(f"{function}:TRIGgered:CONTinuous", "stays at the end", Switch(), False)
        for x, limit in (("VOLT", 2.0), ("CURR", 100e-6)):
            source = f"[:SOURce#]:{LONG[x]}"
            sense = f"SENSe#:{LONG[x]}[:DC]"
            self.add_source(x, source, f"{sense}:PROTection", limit)
            self.add_meter(x, sense, self.ratings.range_for(x, limit))
            self.add_list(x, f"[:SOURce#]:LIST:{LONG[x]}")
            self.keep(f"{source}:MODE", f"{x} mode", Choice("FIXed", "LIST"), "FIX")
            self.keep(f"{source}[:LEVel]:TRIGgered[:AMPLitude]", f"{x} triggered", self.span(x), 0.0)
            self.keep(f"{sense}:NPLCycles", "nplc", Number(4e-4, 100), 0.1)

    def _add_sense(self) -> None:
        def choose(on: bool, channel: Channel, *texts: str) -> None:
            named = frozenset(map(function_named, texts))
            channel["measured"] = channel["measured"] | named if on else channel["measured"] - named

        def take_format(channel: Channel, name: str, bits: str = "32") -> None:
            Choice("32").parse(bits)
            channel["format"] = Choice("ASCii", "REAL").parse(name)

        def take_elements(channel: Channel, first: str, *rest: str) -> None:
            names = Choice(*LONG.values(), "TIME", "STATus", "SOURce")
            channel["elements"] = frozenset(map(names.parse, (first, *rest)))

        self.remember("measured", frozenset({"VOLT", "CURR"}))
        self.on_channel("SENSe#:FUNCtion[:ON]", partial(choose, True))
        self.on_channel("SENSe#:FUNCtion:OFF", partial(choose, False))
        self.keep("SENSe#:RESistance:MODE", "ohms mode", Choice("MANual", "AUTO"), "MAN")
        self.keep("SENSe#:REMote", "remote sense", Switch(), False)
        self.keep("CALCulate#:OFFSet", "offset", Number(-1e20, 1e20), 0.0)
        self.keep("CALCulate#:OFFSet:STATe", "relative", Switch(), False)
        self.remember("format", "ASC")  # the first channel keeps these two for both
        self.remember("elements", frozenset(_ELEMENTS))
        self.on_channel("FORMat[:DATA]", take_format)
        self.on_channel("FORMat:ELEMents:SENSe", take_elements)
        self.on("MEASure?", partial(self._measure, None))
        for x, name in LONG.items():
            self.on(f"MEASure:{name}[:DC]?", partial(self._measure, x))

    def _add_output(self) -> None:
        self.keep("OUTPut#[:STATe]", "output", Switch(), False, self.take_output)
        self.keep("OUTPut#:ON:AUTO", "auto on", Switch(), True)
        self.keep("OUTPut#:OFF:AUTO", "auto off", Switch(), False)
        self.keep("OUTPut#:OFF:MODE", "off mode", Choice("NORMal", "HIZ", "ZERO"), "NORM")
        self.keep("OUTPut#:PROTection[:STATe]", "off at compliance", Switch(), False)
        self.keep("OUTPut#:HCAPacitance[:STATe]", "high capacitance", Switch(), False)
        self.keep("OUTPut#:LOW", "low terminal", Choice("FLOat", "GROund"), "GRO")

    def _add_triggers(self) -> None:
        self.keep("TRIGger#[:ALL]:COUNt", "count", Number(1, MOST_POINTS, whole=True), 1)
        self.keep("TRIGger#[:ALL]:SOURce", "trigger source", Choice("AINT", "BUS"), "AINT")
        self.keep("TRIGger#:ACQuire:DELay", "delay", Number(0, 1e5), 0.0)
        self.on("INITiate[:IMMediate][:ALL]", self._initiate)
        self.on("ABORt[:ALL]", lambda listed="(@1)": self.abort(self._listed(listed)))
        self.on("FETCh:ARRay?", self._fetch)

    def _listed(self, text: str) -> Channel:
        """The channel of a list such as `(@2)`."""
        match = re.fullmatch(r"\(@(\d)\)", text)
        if not match:
            raise ScpiError(-224)
        return self.channel_at(int(match[1]))

    def _come_on(self, channel: Channel) -> None:
        if channel["auto on"] and not channel["output"]:
            self.switch(channel, True)

    def _measure(self, x: str | None, listed: str = "(@1)") -> str | bytes:
        channel = self._listed(listed)
        self._come_on(channel)
        self.clock.sleep(_POINT_TIME + channel["nplc"] * LINE_CYCLE)
        row = self.row(channel)
        if channel["auto off"]:
            self.switch(channel, False)
        return self._reply([row], {x} if x else self.meters[1]["elements"])

    def _initiate(self, listed: str = "(@1)") -> None:
        channel = self._listed(listed)
        x = channel["function"]
        levels = channel[f"{x} list"] if channel[f"{x} mode"] == "LIST" else [channel[f"{x} triggered"]]
        self._come_on(channel)
        channel.rows = []
        if channel["trigger source"] == "AINT":
            seconds = _POINT_TIME + channel["delay"] + channel["nplc"] * LINE_CYCLE
            self.start(channel, [levels[n % len(levels)] for n in range(channel["count"])], seconds)

    def _fetch(self, listed: str = "(@1)") -> str | bytes:
        self._wait()
        rows = self._listed(listed).rows or [dict.fromkeys(_ELEMENTS, NOT_MEASURED)]
        return self._reply(rows, self.meters[1]["elements"])

    def _reply(self, rows: list[dict[str, float]], wanted: set[str]) -> str | bytes:
        elements = [element for element in _ELEMENTS if element in wanted]
        return self.data([row[element] for row in rows for element in elements], self.meters[1]["format"], "NORM")
