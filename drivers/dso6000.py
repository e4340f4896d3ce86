"""Agilent InfiniiVision 6000 oscilloscopes, such as the DSO6032A."""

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

_SCPI = Dialect("DSO6000", identity=r"(AGILENT|KEYSIGHT)[^,]*,\s*[DM]SO\s*6\d\d\d")
_CHANNELS = (1, 2)
_RUNNING = 8
_LOWEST, _HIGHEST = 0x0100, 0xFF00  # at or beyond these, a word is a hole or is clipped
_REARM, _FREE_RUN = 2e-3, 0.05  # seconds for each acquisition, at most
_POLL, _PATIENCE = 0.01, 0.5


class Dso6000:
    roles = ("scope",)

    class Options(Connection):
        probe: float = Field(default=10.0, ge=0.1, le=1000)
        """The attenuation of both probes."""
        trigger_level: Annotated[Volts, within(-8, 8, "-8 V to 8 V")] = 1.0
        """At the external trigger input."""

    def __init__(self, options: Options, laboratory: Laboratory) -> None:
        self._link, self._clock, self._options = laboratory.link(options, _SCPI), laboratory.clock, options
        self.identity = self._link.identity

    def read_screen(self) -> Screen:
        span, middle, time = self._link.query_numbers(":CHAN1:RANG?;:CHAN1:OFFS?;:TIM:POS?", 3)
        length = self._link.query_number(":TIM:RANG?")
        before = {"L": 0.1, "C": 0.5, "R": 0.9}[self._link.query_match(":TIM:REF?", r"([LCR])\w+")[1].upper()]
        return Screen(middle - span / 2, middle + span / 2, time - before * length, time + (1 - before) * length)

    def capture(self, screen: Screen, averages: int, period: float | None) -> Capture:
        if not 1 <= averages <= 65536:
            raise LimitError(f"{self._link} cannot take {averages} averages")
        self._show(screen)
        # To run free it waits for a level that never comes, since a slow trigger would still set its pace.
        source, level = ("EXT", self._options.trigger_level) if period else ("CHAN1", screen.high)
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
        (time, first), (_, second) = (self._read(channel, averages) for channel in _CHANNELS)
        slack = 0.02 * (screen.stop - screen.start)
        if len(first) != len(second) or time[0] > screen.start + slack or time[-1] < screen.stop - slack:
            raise InstrumentError(
                f"{self._link} has recorded from {show(time[0], 's')} to {show(time[-1], 's')}, and not from "
                f"{show(screen.start, 's')} to {show(screen.stop, 's')}; leave its front panel alone"
            )
        return Capture(time, np.array([first, second]))

    def _show(self, screen: Screen) -> None:
        """All is set each time, since a hand at the front panel would void a calibration. It clips in silence."""
        span, middle = screen.high - screen.low, (screen.high + screen.low) / 2
        if not (span > 0 and screen.stop > screen.start):
            raise LimitError(f"{self._link} cannot show an empty screen")
        vertical = f"DISP 1;PROB {self._options.probe:.6G};IMP ONEM;COUP DC;BWL 0;RANG {span:.6G};OFFS {middle:.6G}"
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
        _, _, points, count, dt, t0, i0, dv, v0, code0 = self._link.query_numbers(":WAV:PRE?", 10)
        if count != averages or points < 2:
            raise InstrumentError(
                f"{self._link} has {points:g} points from {count:g} of {averages} averages; leave its front panel alone"
            )
        codes = self._link.query_block(":WAV:DATA?", ">u2", int(points)).astype(float)
        volts = np.where((codes > _LOWEST) & (codes < _HIGHEST), (codes - code0) * dv + v0, np.nan)
        return (np.arange(len(codes)) - i0) * dt + t0, volts
