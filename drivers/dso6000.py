"""Agilent and Keysight InfiniiVision oscilloscopes: the 6000 series, and the 2000, 3000 and 4000 X-series."""

import re
from math import isclose
from typing import Annotated

import numpy as np
from numpy.typing import NDArray
from pydantic import Field

from labauto.bench.laboratory import Laboratory
from labauto.bench.link import Connection, Dialect
from labauto.bench.roles.scope import Capture, Screen, UntriggeredError
from labauto.errors import InstrumentError, LimitError
from labauto.settings import within
from labauto.units import Volts, show

from .left_overs import LeftOvers, Usual

_SCPI = Dialect("DSO6000", identity=r"(AGILENT|KEYSIGHT)[^,]*,\s*[DM]SO(\s*6|-?X\s*[234])\d\d\d")
_CHANNELS = (1, 2)
_LEFT_OVERS = (
    Usual("a segmented memory or equivalent-time sampling", "ACQ:MODE", "RTIM"),
    Usual("channel 1 inverted", "CHAN1:INV"),
    Usual("channel 2 inverted", "CHAN2:INV"),
    Usual("a probe factor on its trigger input", "EXT:PROB", 1),
    Usual("a hold-off", "TRIG:HOLD", 60e-9, reads=r".*E-0*[789]"),  # any below a microsecond will do
)
_ZONE = Usual("a zone trigger", "TRIG:ZONE:STAT")
_BEFORE_REFERENCE = {"LEFT": 0.1, "CENT": 0.5, "RIGH": 0.9}  # shares of the screen
_RUNNING = 8
_LOWEST = 0x0100  # at or beyond these two, a word is a hole or is clipped
_HIGHEST = 0xFF00
_REARM = 2e-3  # seconds for each acquisition, at most
_FREE_RUN = 0.05
_POLL = 0.01
_PATIENCE = 0.5


class Dso6000:
    roles = ("scope",)
    models = tuple(f"{kind}{series}xxx" for kind in ("DSO", "MSO") for series in ("6", "-X 2", "-X 3", "-X 4"))

    class Options(Connection):
        probe: float = Field(default=10.0, ge=0.1, le=1000)
        """The attenuation of both probes."""
        trigger_level: Annotated[Volts, within(-8, 8, "-8 V to 8 V")] = 1.0
        """At the external trigger input."""

    def __init__(self, options: Options, laboratory: Laboratory) -> None:
        self._link = laboratory.link(options, _SCPI)
        self._clock = laboratory.clock
        self._options = options
        self.identity = self._link.identity
        self._has_50_ohms = not re.search(r"SO-?X\s*2", self.identity)
        has_zones = re.search(r"SO-?X\s*(3\d+[TG]|4)", self.identity)
        self._left_overs = LeftOvers(self._link, (*_LEFT_OVERS, _ZONE) if has_zones else _LEFT_OVERS)

    def read_screen(self) -> Screen:
        span, middle, time = self._link.query_numbers(":CHAN1:RANG?;:CHAN1:OFFS?;:TIM:POS?", 3)
        length = self._link.query_number(":TIM:RANG?")
        reference = self._link.query_match(":TIM:REF?", r"(LEFT|CENT|RIGH|CUST)\w*")[1].upper()
        before = _BEFORE_REFERENCE.get(reference) or self._link.query_number(":TIM:REF:LOC?")
        return Screen(middle - span / 2, middle + span / 2, time - before * length, time + (1 - before) * length)

    def capture(self, screen: Screen, averages: int, period: float | None) -> Capture:
        if not 1 <= averages <= 65536:
            raise LimitError(f"{self._link} cannot take {averages} averages")
        self._show(screen)
        # To run free it waits for a level that never comes, since a slow trigger would still set its pace.
        source = "EXT" if period else "CHAN1"
        level = self._options.trigger_level if period else screen.high
        self._link.send(
            f":TRIG:MODE EDGE;:TRIG:SOUR {source};:TRIG:EDGE:SLOP POS;:TRIG:LEV {level:.6G}",
            f":TRIG:SWE {'NORM' if period else 'AUTO'};:ACQ:TYPE NORM;:ACQ:COMP 100",
        )
        if period:
            self._require_trigger(period + screen.stop - screen.start)
        if averages > 1:
            self._link.send(f":ACQ:TYPE AVER;:ACQ:COUN {averages}")
        each = max(period or _FREE_RUN, screen.stop - screen.start) + _REARM
        self._link.query_match(":DIG CHAN1,CHAN2;*OPC?", r"\+?1", averages * each)
        time, first = self._read(1, averages)
        _, second = self._read(2, averages)
        slack = 0.02 * (screen.stop - screen.start)
        if len(first) != len(second) or time[0] > screen.start + slack or time[-1] < screen.stop - slack:
            raise InstrumentError(
                f"{self._link} has recorded from {show(time[0], 's')} to {show(time[-1], 's')}, and not from "
                f"{show(screen.start, 's')} to {show(screen.stop, 's')}; leave its front panel alone"
            )
        return Capture(time, np.array([first, second]))

    def _show(self, screen: Screen) -> None:
        """All is set each time, since a hand at the front panel would void a calibration. It clips in silence."""
        span = screen.high - screen.low
        middle = (screen.high + screen.low) / 2
        if not (span > 0 and screen.stop > screen.start):
            raise LimitError(f"{self._link} cannot show an empty screen")
        self._left_overs.clear_once()
        impedance = "IMP ONEM;" if self._has_50_ohms else ""
        vertical = f"DISP 1;PROB {self._options.probe:.6G};{impedance}COUP DC;BWL 0;RANG {span:.6G};OFFS {middle:.6G}"
        self._link.send(
            *(f":CHAN{n}:{vertical}" for n in _CHANNELS),
            f":TIM:MODE MAIN;REF CENT;RANG {screen.stop - screen.start:.6G};POS {(screen.start + screen.stop) / 2:.6G}",
        )
        for n in _CHANNELS:
            kept, centre = self._link.query_numbers(f":CHAN{n}:RANG?;OFFS?", 2)
            if not (isclose(kept, span, rel_tol=0.01) and isclose(centre, middle, abs_tol=0.01 * span)):
                raise LimitError(
                    f"{self._link} cannot show {screen.low:g} V to {screen.high:g} V through probes of "
                    f"{self._options.probe:g}:1; fit others, and give their `probe` in [scope]"
                )

    def _require_trigger(self, period: float) -> None:
        """Without one an average would block it, and over a raw socket nothing could free it again."""
        self._link.query(":STOP;*OPC?")
        self._link.send(":SING")
        deadline = self._clock.now() + _PATIENCE + 3 * period
        while int(self._link.query_number(":OPER:COND?")) & _RUNNING:
            if self._clock.now() > deadline:
                self._link.send(":STOP")
                raise UntriggeredError(
                    f"{self._link} is not triggered; connect the pulse source's trigger output to its external "
                    "trigger input, and check `trigger_level` in [scope]"
                )
            self._clock.sleep(_POLL)

    def _read(self, channel: int, averages: int) -> tuple[NDArray[np.float64], NDArray[np.float64]]:
        """Words keep the bits that averaging gains. Each channel has a preamble of its own."""
        self._link.send(f":WAV:SOUR CHAN{channel};FORM WORD;UNS 1;BYT MSBF;POIN:MODE NORM;:WAV:POIN 1000")
        preamble = self._link.query_numbers(":WAV:PRE?", 10)
        points, count = preamble[2:4]
        dt, t0, i0 = preamble[4:7]  # the seconds between two points, and the time of the point i0
        dv, v0, code0 = preamble[7:]  # the volts between two codes, and the voltage of code0
        if count != averages or points < 2:
            raise InstrumentError(
                f"{self._link} has {points:g} points from {count:g} of {averages} averages; leave its front panel alone"
            )
        codes = self._link.query_block(":WAV:DATA?", ">u2", int(points)).astype(float)
        volts = np.where((codes > _LOWEST) & (codes < _HIGHEST), (codes - code0) * dv + v0, np.nan)
        return (np.arange(len(codes)) - i0) * dt + t0, volts
