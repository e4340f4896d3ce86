"""The Agilent PSA E444xA: a spectrum analyser and, in zero span, a noise receiver.

Both roles may be on one analyser, so each measurement sets all that it depends on. Traces are averaged in watts.
"""

import re
from collections.abc import Callable
from math import nan, sqrt

import numpy as np
from pydantic import Field

from labauto.bench.laboratory import Laboratory
from labauto.bench.link import Connection, Dialect
from labauto.bench.roles.noise_receiver import NoisePowers, NoiseSetup, NoiseState
from labauto.bench.roles.noise_source import NoiseSource
from labauto.bench.roles.spectrum_analyser import CurrentAmplifier, PowerTrace
from labauto.circuits.twoport import Real
from labauto.errors import InstrumentError, LimitError
from labauto.readings import Flag
from labauto.units import show

_SCPI = Dialect("PSA", identity=r"(Agilent|Keysight)[^,]*,\s*E444[035678]A")
_HIGHEST = {"E4443A": 6.7e9, "E4445A": 13.2e9, "E4440A": 26.5e9, "E4447A": 42.98e9, "E4446A": 44e9, "E4448A": 50e9}
_AC_COUPLED, _LOWEST_AC = ("E4440A", "E4443A", "E4445A"), 20e6
_WIDEST, _LONGEST = 8e6, 2000.0
_NOISE_BANDWIDTH = 1.056  # over the resolution bandwidth
_DWELL = 16e-3  # for each average
_TRACE_POINTS, _ZERO_SPAN_POINTS = 601, 101
_TONE_ATTENUATION = 20
_MOST_AT_MIXER, _MOST_AT_PREAMPLIFIER = -10.0, -30.0  # dBm


class Psa:
    roles = ("spectrum_analyser", "noise_receiver")
    drives_source = False  # its rear 28 V belongs to an option, and has no confirmed command

    class Options(Connection):
        attenuation: int = Field(default=10, ge=0, le=70, multiple_of=2)
        """In dB."""
        preamplifier: bool = False
        amplifier: CurrentAmplifier | None = None

    def __init__(self, options: Options, laboratory: Laboratory) -> None:
        self._link, self._clock, self._options = laboratory.link(options, _SCPI), laboratory.clock, options
        self.identity, self.amplifier = self._link.identity, options.amplifier
        self._model = re.findall(r"E444\dA", self.identity.upper())[0]
        self._state: NoiseState | None = None
        self._source: NoiseSource | None = None
        self._started = False

    def read_bandwidth(self) -> float:
        return self._link.query_number("BAND?")

    def trace(self, start: float, stop: float, bandwidth: float, seconds: float) -> PowerTrace:
        self._require_within(start, stop, bandwidth, seconds)
        points = _TRACE_POINTS if stop > start else _ZERO_SPAN_POINTS
        taken, seconds = self._set_up(bandwidth, seconds, points, (start + stop) / 2, stop - start)
        return PowerTrace(np.linspace(start, stop, points), self._sweep(seconds, points), _NOISE_BANDWIDTH * taken)

    def tone(self, frequency: float, seconds: float = 0.01, meanwhile: Callable[[], object] | None = None) -> float:
        self._require_within(frequency, frequency, _WIDEST, seconds)
        _, seconds = self._set_up(min(3e6, max(frequency / 10, 1)), seconds, _ZERO_SPAN_POINTS, frequency, peak=True)
        return float(np.max(self._sweep(seconds, _ZERO_SPAN_POINTS, meanwhile, peak=True)))

    def read_state(self) -> NoiseState:
        state = self._state
        frequency = state.frequency if state else np.array([self._link.query_number("FREQ:CENT?")])
        return NoiseState(frequency, self.read_bandwidth(), state.averages if state else 1)

    def read_enr(self) -> None:
        return None

    def configure(self, setup: NoiseSetup) -> NoiseState:
        bandwidth, seconds = setup.bandwidth or self.read_bandwidth(), setup.averages * _DWELL
        self._require_within(setup.frequency[0], setup.frequency[-1], bandwidth, seconds)
        self._state, self._started = None, False
        taken, _ = self._set_up(bandwidth, seconds, _ZERO_SPAN_POINTS, setup.frequency[0])
        self._state = NoiseState(np.array(setup.frequency), taken, setup.averages)
        return self._state

    def start(self, source: NoiseSource | None = None) -> None:
        if self._state is None:
            raise InstrumentError(f"{self._link} has not been set up; call configure before start")
        self._source, self._started = source, True

    def fetch(self) -> NoisePowers:
        state, source = self._state, self._source
        if state is None or not self._started:
            raise InstrumentError(f"{self._link} has no sweep under way; call start before fetch")
        self._started = False
        _, seconds = self._set_up(state.bandwidth, state.averages * _DWELL, _ZERO_SPAN_POINTS, state.frequency[0])

        def read(frequency: float) -> float:
            self._tune(frequency, 0.0)
            return float(np.mean(self._sweep(seconds, _ZERO_SPAN_POINTS)))

        hot = np.full(len(state.frequency), nan)
        if source:  # once for the whole sweep, since a relay wears
            try:
                source.switch_noise(True)
                hot = np.array([read(frequency) for frequency in state.frequency])
            finally:
                source.switch_noise(False)
        cold = np.array([read(frequency) for frequency in state.frequency])
        flags = frozenset({Flag.OVERFLOW} if np.isnan(hot + cold if source else cold).any() else ())
        return NoisePowers(
            state.frequency, hot, cold, nan, 1 / sqrt(_NOISE_BANDWIDTH * state.bandwidth * seconds), flags
        )

    def _require_within(self, start: float, stop: float, bandwidth: float, seconds: float) -> None:
        limits = {
            f"from 3 Hz up to {show(_HIGHEST[self._model], 'Hz')}": 3 <= start <= stop <= _HIGHEST[self._model],
            "in 1 Hz to 8 MHz": 1 <= bandwidth <= _WIDEST,
            "for 1 ms to 2000 s": 1e-3 <= seconds <= _LONGEST,
        }
        for limit in (limit for limit, kept in limits.items() if not kept):
            raise LimitError(f"{self._link} measures only {limit}; ask for that")
        if (
            start < _LOWEST_AC
            and self._model in _AC_COUPLED
            and self._link.query_match("INP:COUP?", "AC|DC")[0] == "AC"
        ):
            raise InstrumentError(  # DC at its input destroys the mixer, so that choice stays with a person
                f"{self._link} is AC-coupled, and reads low under 20 MHz; make sure that no DC reaches its input, "
                "and select DC coupling on its front panel"
            )

    def _set_up(
        self, bandwidth: float, seconds: float, points: int, centre: float, span: float = 0.0, peak: bool = False
    ) -> tuple[float, float]:
        """Returns the bandwidth and the sweep time that it has taken, which are the nearest that it has."""
        link, (attenuation, preamplifier) = self._link, self._input(peak)
        link.send(
            "INST:SEL SA",
            "INIT:CONT OFF",
            "ABOR",
            "CAL:AUTO ALER",  # an alignment would step the gain between two readings
            f"POW:ATT:AUTO OFF;:POW:ATT {attenuation}",
            # One that has no preamplifier may refuse even to switch it off.
            *([f"POW:GAIN {preamplifier:d}"] if preamplifier or link.query_number("POW:GAIN?") else []),
            f"DISP:WIND:TRAC:Y:RLEV {self._most(peak):g};:UNIT:POW DBM",
            f"AVER OFF;:AVER:TYPE RMS;:DET {'POS' if peak else 'AVER'}",
            f"BAND {bandwidth:.9g};:BAND:VID 50e6;:SWE:POIN {points}",
            "FORM REAL,32;:FORM:BORD SWAP",
        )
        self._tune(centre, span)
        link.send(f"SWE:TIME {seconds:.9g}")
        taken, time, found = link.query_numbers("BAND?;:SWE:TIME?;:POW:ATT?", 3)
        detector = link.query_match("DET?;:AVER:TYPE?", r"(\w+);(\w+)").groups()
        if not (0.75 < taken / bandwidth < 1.25 and time > 0.9 * seconds and found == attenuation) or detector != (
            "POS" if peak else "AVER",
            "RMS",
        ):
            raise InstrumentError(f"{link} has not taken its bandwidth, time, attenuation or detector; preset it")
        return taken, time

    def _tune(self, centre: float, span: float) -> None:
        """In one message with a reply, so that a reading can never be that of the last frequency."""
        commands = f"FREQ:SPAN 0;:FREQ:CENT {centre:.3f};:FREQ:SPAN {span:.3f};:FREQ:CENT?;:FREQ:SPAN?"
        if not np.allclose(self._link.query_numbers(commands, 2), (centre, span), rtol=1e-9, atol=1):
            raise InstrumentError(f"{self._link} has not gone to {show(centre, 'Hz')}; keep within its range")

    def _sweep(
        self, seconds: float, points: int, meanwhile: Callable[[], object] | None = None, peak: bool = False
    ) -> Real:
        link = self._link
        link.query_number("*ESR?")
        link.send("INIT;*OPC")
        end = self._clock.now() + seconds
        if meanwhile:
            meanwhile()
            if self._clock.now() > end:
                raise InstrumentError(f"{link} ended its {seconds:.3g} s before the tone did; give it more time")
        left = max(end - self._clock.now(), 0.0)
        link.wait_for_opc(left, "its sweep")
        dbm = link.query_block("TRAC:DATA? TRACE1", "<f4", points).astype(float)
        return np.asarray(1e-3 * 10 ** (np.where((dbm > -300) & (dbm <= self._most(peak)), dbm, nan) / 10))

    def _input(self, peak: bool) -> tuple[int, bool]:
        """The attenuation and the preamplifier. A tone is far stronger than noise."""
        options = self._options
        return (
            (max(options.attenuation, _TONE_ATTENUATION), False)
            if peak
            else (options.attenuation, options.preamplifier)
        )

    def _most(self, peak: bool) -> float:
        attenuation, preamplifier = self._input(peak)
        return min(attenuation + (_MOST_AT_PREAMPLIFIER if preamplifier else _MOST_AT_MIXER), 30.0)
