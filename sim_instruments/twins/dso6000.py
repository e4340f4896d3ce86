"""The twin of an InfiniiVision scope whose probes are on both ends of the sense resistor.

Each range of each channel has its own errors of gain and offset. A reading has noise and 8 bits; an average keeps 12.
"""

from collections.abc import Mapping
from dataclasses import dataclass
from functools import partial
from math import ceil
from typing import Any, ClassVar

import numpy as np
from numpy.typing import NDArray

from labauto.circuits.twoport import Real

from ..scpi import Choice, Number, Parameter, ScpiError, ScpiTwin, Switch
from ..twin import LeftOver
from ..wafer import Wafer

_GAIN_ERROR = 0.008  # a standard deviation
_OFFSET_ERROR = 1.5  # this and the next two are in steps of the converter
_NOISE = 0.7
_BOW = 0.03
_POINTS = 1000
_SAMPLE_RATE = 2e9
_REARM = 1e-3
_SETTING_TIME = 5e-3
_TRIGGER_TOP = 2.5  # volts


@dataclass
class _Channel:
    probe: float = 1.0
    span: float = 40.0
    offset: float = 0.0
    shown: bool = True
    impedance: str = "ONEM"
    coupling: str = "DC"
    limited: bool = False
    inverted: bool = False


@dataclass(frozen=True, eq=False)
class _Record:
    time: Real
    words: NDArray[np.int64]
    span: float
    offset: float
    count: int


class _BlockedError(Exception):
    """It waits for a trigger, and answers nothing."""


class Dso6000Twin(ScpiTwin):
    models = ("DSO6032A", "DSO-X 2024A", "DSO-X 3014T", "MSO-X 3054A", "DSO-X 4034A")
    variants: ClassVar = {"the impedance of a 2000 X": ("can be named", "is no command")}

    def __init__(self, roles: Mapping[str, Any], wafer: Wafer) -> None:
        super().__init__(roles, wafer)
        self.probes = [roles["scope"].probe] * 2
        """The attenuation of those that are really fitted, for a test to change."""
        kinds: dict[str, tuple[str, Parameter]] = {
            "DISPlay": ("shown", Switch()),
            "IMPedance": ("impedance", Choice("ONEMeg", "FIFTy")),
            "COUPling": ("coupling", Choice("AC", "DC")),
            "BWLimit": ("limited", Switch()),
            "INVert": ("inverted", Switch()),
            "PROBe": ("probe", Number(0.1, 1000)),
            "RANGe": ("span", Number(0, 1e9, "V")),
            "OFFSet": ("offset", Number(-1e9, 1e9, "V")),
        }
        for word, (name, kind) in kinds.items():
            self.on(f"CHANnel#:{word}", partial(self._set_channel, name, kind))
            self.on(f"CHANnel#:{word}?", partial(self._show_channel, name, kind))
        self.on("CHANnel#:SCALe", lambda n, text: self._set_channel("span", Number(0, 1e9), n, _eight_times(text)))
        self.on("CHANnel#:SCALe?", lambda n: self.real(self._channel(n).span / 8))
        self.setting("TIMebase:MODE", "time_mode", Choice("MAIN", "WINDow", "XY", "ROLL"))
        self.setting("TIMebase:RANGe", "length", Number(20e-9, 500, "S", clips=True))
        self.setting("TIMebase:POSition", "position", Number(-500, 500, "S"))
        references = ["LEFT", "CENTer", "RIGHt"]
        if "-X" in self.model:
            references.append("CUSTom")
            self.setting("TIMebase:REFerence:LOCation", "location", Number(0, 1))
        self.setting("TIMebase:REFerence", "reference", Choice(*references))
        self.setting("ACQuire:MODE", "memory", Choice("RTIMe", "SEGMented"))
        self.setting("EXTernal:PROBe", "trigger_probe", Number(0.1, 1000))
        self.setting("TRIGger:HOLDoff", "hold_off", Number(40e-9, 10, "S"))
        if self._has_zones:
            self.setting("TRIGger:ZONE:STATe", "zone", Switch())
        self.setting("TRIGger:MODE", "trigger_mode", Choice("EDGE"))
        self.setting("TRIGger[:EDGE]:SOURce", "trigger_source", Choice("CHANnel1", "CHANnel2", "EXTernal"))
        self.setting("TRIGger[:EDGE]:LEVel", "level", Number(-1e3, 1e3, "V"))
        self.setting("TRIGger[:EDGE]:SLOPe", "slope", Choice("POSitive", "NEGative"))
        self.setting("TRIGger:SWEep", "sweep", Choice("AUTO", "NORMal"))
        self.setting("ACQuire:TYPE", "acquisition", Choice("NORMal", "AVERage"))
        self.setting("ACQuire:COUNt", "count", Number(2, 65536, whole=True))
        self.setting("ACQuire:COMPlete", "complete", Number(100, 100, whole=True))
        self.setting("WAVeform:SOURce", "source", Choice("CHANnel1", "CHANnel2"))
        self.setting("WAVeform:FORMat", "format", Choice("BYTE", "WORD", "ASCii"))
        self.setting("WAVeform:UNSigned", "unsigned", Switch())
        self.setting("WAVeform:BYTeorder", "byte_order", Choice("MSBFirst", "LSBFirst"))
        self.setting("WAVeform:POINts", "points", Number(100, 8e6, whole=True))
        self.setting("WAVeform:POINts:MODE", "points_mode", Choice("NORMal", "MAXimum", "RAW"))
        self.on("WAVeform:PREamble?", self._preamble)
        self.on("WAVeform:DATA?", self._data)
        self.on("DIGitize", self._digitize)
        self.on("SINGle", partial(self._run, single=True))
        self.on("RUN", partial(self._run, single=False))
        self.on("STOP", lambda: setattr(self, "running", False))
        self.on("OPERegister:CONDition?", lambda: self.integer(8 * self.running))
        self.reset()

    def identity(self) -> str:
        return f"AGILENT TECHNOLOGIES,{self.model},SIMULATED,04.10.0239"

    def left_overs(self) -> Mapping[str, LeftOver]:
        found: dict[str, LeftOver] = {
            "a segmented memory": "ACQ:MODE SEGM",
            "an inverted channel": "CHAN2:INV ON",
            "AC coupling": "CHAN1:COUP AC",
            "a probe on the trigger input": "EXT:PROB 0.1",
            "a hold-off": "TRIG:HOLD 5",
            "a rolling screen": "TIM:MODE ROLL",
        }
        if "-X" in self.model:
            found["a reference of its own"] = "TIM:REF CUST;REF:LOC 0.25"
        if self._has_zones:
            found["a zone trigger"] = "TRIG:ZONE:STAT ON"
        return found

    def knows(self, header: str) -> bool:
        lacks_impedance = "-X 2" in self.model and self.variant["the impedance of a 2000 X"] == "is no command"
        return not (lacks_impedance and ":IMP" in header)

    @property
    def _has_zones(self) -> bool:
        return self.model in ("DSO-X 3014T", "DSO-X 4034A")

    def reset(self) -> None:
        self.channels = {1: _Channel(), 2: _Channel(shown=False)}
        self.time_mode = "MAIN"
        self.length = 1e-3
        self.position = 0.0
        self.reference = "CENT"
        self.location = 0.5

        self.trigger_mode = "EDGE"
        self.trigger_source = "CHAN1"
        self.trigger_probe = 1.0
        self.level = 0.0
        self.slope = "POS"
        self.sweep = "AUTO"
        self.hold_off = 60e-9
        self.zone = False

        self.acquisition = "NORM"
        self.memory = "RTIM"
        self.count = 8
        self.complete = 100
        self.running = True

        self.source = "CHAN1"
        self.format = "BYTE"
        self.unsigned = True
        self.byte_order = "MSBF"
        self.points = _POINTS
        self.points_mode = "NORM"
        self._records: dict[int, _Record] = {}

    def receive(self, message: bytes) -> bytes:
        try:
            return super().receive(message)
        except _BlockedError:
            return b""

    def _channel(self, n: int) -> _Channel:
        if n not in self.channels:
            raise ScpiError(-114)
        return self.channels[n]

    def _set_channel(self, name: str, kind: Parameter, n: int, text: str) -> None:
        """What is beyond a range is clipped without an error. A new probe rescales the rest."""
        channel = self._channel(n)
        value = kind.parse(text)
        if value != getattr(channel, name):
            self.clock.sleep(_SETTING_TIME)
        if name == "probe":
            channel.span = channel.span * value / channel.probe
            channel.offset = channel.offset * value / channel.probe
        setattr(channel, name, value)
        scale = min(max(channel.span / 8 / channel.probe, 2e-3), 5.0)  # volts for each division, at its input
        reach = channel.probe * _most_offset(scale)
        channel.span = 8 * scale * channel.probe
        channel.offset = min(max(channel.offset, -reach), reach)

    def _show_channel(self, name: str, kind: Parameter, n: int) -> str:
        return kind.show(getattr(self._channel(n), name), self)

    def _is_triggered(self) -> bool:
        """Only the external trigger is wired."""
        is_crossed = 0 < self.level / self.trigger_probe < _TRIGGER_TOP
        return self.trigger_source == "EXT" and self.wafer.head.triggering and is_crossed and not self.zone

    def _run(self, single: bool) -> None:
        self.running = not (single and (self._is_triggered() or self.sweep == "AUTO"))
        self._records = {}
        if not self.running:
            self._acquire([n for n, channel in self.channels.items() if channel.shown], 1)

    def _digitize(self, *names: str) -> None:
        if self.time_mode != "MAIN" or (self.memory == "SEGM" and self.acquisition == "AVER"):
            raise ScpiError(-221)
        chosen = [int(Choice("CHANnel1", "CHANnel2").parse(name)[-1]) for name in names]
        if chosen:
            for n, channel in self.channels.items():
                channel.shown = n in chosen
        if self.sweep == "NORM" and not self._is_triggered():
            self._records = {}
            raise _BlockedError
        self.running = False
        shown = [n for n, channel in self.channels.items() if channel.shown]
        self._acquire(shown, self.count if self.acquisition == "AVER" else 1)

    def _acquire(self, channels: list[int], count: int) -> None:
        points = min(_POINTS, round(self.length * _SAMPLE_RATE))
        before = {"LEFT": 0.1, "CENT": 0.5, "RIGH": 0.9, "CUST": self.location}[self.reference]
        time = self.position + self.length * (np.arange(points) / points - before)
        each = max(self.length, self.hold_off)
        if self._is_triggered():
            volts = self.wafer.head_voltages(time)
            each = max(each, self.wafer.head.period)
        else:  # a pulse is then all but never on the screen
            volts = self.wafer.head_voltages(np.full(points, -1.0))
        self.clock.sleep(count * (each + _REARM))
        self._records = {n: self._convert(n, time, volts[n - 1], count) for n in channels}

    def _convert(self, n: int, time: Real, volts: Real, count: int) -> _Record:
        channel = self.channels[n]
        gain, offset, bow = self.wafer.generator("scope", n, f"{channel.span / channel.probe:.4g}").normal(size=3)
        volts = volts * channel.probe / self.probes[n - 1] * (1 + _GAIN_ERROR * gain)
        if channel.coupling == "AC":
            volts = volts - volts.mean()
        if channel.inverted:
            volts = -volts
        steps = (volts - channel.offset) / channel.span * 256
        steps = 128 + steps + _OFFSET_ERROR * offset + _BOW * bow * (1 - (steps / 128) ** 2)
        if count == 1:
            words = 256 * np.round(steps + _NOISE * self.random.normal(size=len(steps)))
        else:  # the noise spreads each reading over the converter's steps
            noise = np.sqrt((_NOISE**2 + 1 / 12) / count) * self.random.normal(size=len(steps))
            words = 16 * np.round(16 * (steps + noise))
        return _Record(time, np.clip(words, 0x0100, 0xFF00).astype(np.int64), channel.span, channel.offset, count)

    def _record(self) -> tuple[_Record, int]:
        """The record of the chosen channel, and the stride at which its points are sent."""
        record = self._records.get(int(self.source[-1]))
        if record is None:
            raise ScpiError(-230, "Data corrupt or stale")
        return record, ceil(len(record.time) / self.points)

    def _words(self) -> NDArray[np.int64]:
        record, stride = self._record()
        if self.points_mode == "RAW" and record.count > 1:  # an average has no raw record
            return record.words[:0]
        return record.words[::stride]

    def _preamble(self) -> str:
        record, stride = self._record()
        codes = 256 if self.format == "BYTE" else 65536
        format_code = {"BYTE": 0, "WORD": 1, "ASC": 4}[self.format]
        type_code = 2 if record.count > 1 else 0  # averaged, or normal
        whole = (format_code, type_code, len(self._words()), record.count)
        # Each axis has its step, its origin, and the point or the code that is at the origin.
        across = (self.real(stride * (record.time[1] - record.time[0])), self.real(record.time[0]), self.integer(0))
        upward = (self.real(record.span / codes), self.real(record.offset), self.integer(codes // 2 * self.unsigned))
        return ",".join((*map(self.integer, whole), *across, *upward))

    def _data(self) -> bytes:
        record, _ = self._record()
        words = self._words()
        if self.format == "ASC":
            data = ",".join(f"{v: .5e}" for v in (words - 32768) * record.span / 65536 + record.offset).encode()
        else:
            size = 1 if self.format == "BYTE" else 2
            codes = words >> 8 * (2 - size)
            order = ">" if self.byte_order == "MSBF" else "<"
            if self.unsigned:
                data = codes.astype(f"{order}u{size}").tobytes()
            else:
                data = (codes - 256**size // 2).astype(f"{order}i{size}").tobytes()
        return b"#8%08d" % len(data) + data


def _most_offset(scale: float) -> float:
    """In volts at its input, for so many volts a division."""
    if scale < 10e-3:
        return 5
    if scale <= 0.2:
        return 20
    return 75


def _eight_times(text: str) -> str:
    """The screen has eight divisions."""
    return repr(8 * Number(0, 1e8, "V").parse(text))
