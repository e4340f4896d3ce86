"""The PSA E444xA and the X-series signal analysers: each a spectrum analyser and, in zero span, a noise receiver.

Both roles may be on one analyser, so each measurement sets all that it depends on. Traces are averaged in watts.
"""

from collections.abc import Callable
from contextlib import suppress
from math import nan, sqrt

import numpy as np
from pydantic import Field

from labauto.bench.laboratory import Laboratory
from labauto.bench.link import Connection, Dialect
from labauto.bench.link.models import any_of
from labauto.bench.roles.noise_receiver import NoisePowers, NoiseSetup, NoiseState
from labauto.bench.roles.noise_source import NoiseSource
from labauto.bench.roles.spectrum_analyser import CurrentAmplifier, PowerTrace
from labauto.circuits.twoport import Real
from labauto.errors import InstrumentError, LimitError
from labauto.readings import Flag
from labauto.units import show

from .left_overs import LeftOvers
from .signal_analysers import MODELS, X_SERIES

_SCPI = Dialect("PSA", identity=rf"(Agilent|Keysight)[^,]*,\s*{any_of(MODELS)}")
_LOWEST_AC = 20e6
_WIDEST = 8e6
_LONGEST = 2000.0
_DWELL = 16e-3  # for each average
_TRACE_POINTS = 601
_ZERO_SPAN_POINTS = 101
_TONE_ATTENUATION = 20
_MOST_AT_MIXER = -10.0  # dBm
_MOST_AT_PREAMPLIFIER = -30.0


class Psa:
    roles = ("spectrum_analyser", "noise_receiver")
    models = tuple(MODELS)
    drives_source = False  # its rear 28 V belongs to an option, and has no confirmed command

    class Options(Connection):
        attenuation: int = Field(default=10, ge=0, le=70, multiple_of=2)
        """The input attenuation in dB, in steps of 2. A plain N9010 may have steps of 10. A tone is read with at
        least 20."""
        preamplifier: bool = False
        """Whether the preamplifier is on: a PSA's option 1DS, up to 3 GHz, or that of the X-series over its full
        band."""
        amplifier: CurrentAmplifier | None = None
        """For `low_frequency_noise`: the current amplifier on the drain."""

    def __init__(self, options: Options, laboratory: Laboratory) -> None:
        self._link = laboratory.link(options, _SCPI)
        self._clock = laboratory.clock
        self._options = options
        self.identity = self._link.identity
        self.amplifier = options.amplifier
        self._model = next(model for name, model in MODELS.items() if name in self.identity.upper())
        self._highest = self._model.highest
        self._left_overs = LeftOvers(self._link, self._model.left_overs)
        self._state: NoiseState | None = None
        self._source: NoiseSource | None = None
        self._started = False

    def read_bandwidth(self) -> float:
        return self._link.query_number("BAND?")

    def trace(self, start: float, stop: float, bandwidth: float, seconds: float) -> PowerTrace:
        self._require_within(start, stop, bandwidth, seconds)
        points = _TRACE_POINTS if stop > start else _ZERO_SPAN_POINTS
        taken, seconds = self._set_up(bandwidth, seconds, points, (start + stop) / 2, stop - start)
        power = self._sweep(seconds, points)
        return PowerTrace(np.linspace(start, stop, points), power, self._model.noise_bandwidth * taken)

    def tone(self, frequency: float, seconds: float = 0.01, meanwhile: Callable[[], object] | None = None) -> float:
        self._require_within(frequency, frequency, _WIDEST, seconds)
        _, seconds = self._set_up(min(3e6, max(frequency / 10, 1)), seconds, _ZERO_SPAN_POINTS, frequency, peak=True)
        return float(np.max(self._sweep(seconds, _ZERO_SPAN_POINTS, meanwhile, peak=True)))

    def read_state(self) -> NoiseState:
        if self._state:
            return NoiseState(self._state.frequency, self.read_bandwidth(), self._state.averages)
        centre = self._link.query_number("FREQ:CENT?")
        return NoiseState(np.array([centre]), self.read_bandwidth(), 1)

    def read_enr(self) -> None:
        return None

    def configure(self, setup: NoiseSetup) -> NoiseState:
        bandwidth = setup.bandwidth or self.read_bandwidth()
        seconds = setup.averages * _DWELL
        self._require_within(setup.frequency[0], setup.frequency[-1], bandwidth, seconds)
        self._state = None
        self._started = False
        taken, _ = self._set_up(bandwidth, seconds, _ZERO_SPAN_POINTS, setup.frequency[0])
        self._state = NoiseState(np.array(setup.frequency), taken, setup.averages)
        return self._state

    def start(self, source: NoiseSource | None = None) -> None:
        if self._state is None:
            raise InstrumentError(f"{self._link} has not been set up; call configure before start")
        self._source = source
        self._started = True

    def fetch(self) -> NoisePowers:
        state = self._state
        source = self._source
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
        is_overloaded = np.isnan(cold).any() or (source and np.isnan(hot).any())
        flags = frozenset({Flag.OVERFLOW} if is_overloaded else ())
        scatter = 1 / sqrt(self._model.noise_bandwidth * state.bandwidth * seconds)
        return NoisePowers(state.frequency, hot, cold, nan, scatter, flags)

    def _require_within(self, start: float, stop: float, bandwidth: float, seconds: float) -> None:
        if self._highest is None:
            self._choose_swept_analysis()
            self._highest = self._link.query_number("FREQ:STOP? MAX")
        limits = {
            f"from 3 Hz up to {show(self._highest, 'Hz')}": 3 <= start <= stop <= self._highest,
            "in 1 Hz to 8 MHz": 1 <= bandwidth <= _WIDEST,
            "for 1 ms to 2000 s": 1e-3 <= seconds <= _LONGEST,
        }
        for limit, is_kept in limits.items():
            if not is_kept:
                raise LimitError(f"{self._link} measures only {limit}; ask for that")
        if start < _LOWEST_AC and self._is_ac_coupled():
            raise InstrumentError(  # DC at its input destroys the mixer, so that choice stays with a person
                f"{self._link} is AC-coupled, and reads low under 20 MHz; make sure that no DC reaches its input, "
                "and select DC coupling on its front panel"
            )

    def _is_ac_coupled(self) -> bool:
        if self._model is X_SERIES:  # those for the highest frequencies have no choice
            return self._link.query_if_known("INP:COUP?") not in ("DC", None)
        return self._model.may_be_ac_coupled and self._link.query_match("INP:COUP?", "AC|DC")[0] == "AC"

    def _choose_swept_analysis(self) -> None:
        """An X-series analyser has many modes and measurements, each with settings of its own."""
        self._link.query_numbers("INST:SEL SA;*OPC?", 1, duration=30)  # the mode may have to be loaded
        if self._link.query("CONF?").strip('"') != "SAN":
            self._link.send("CONF:SAN:NDEF")  # without a preset

    def _set_up(
        self, bandwidth: float, seconds: float, points: int, centre: float, span: float = 0.0, peak: bool = False
    ) -> tuple[float, float]:
        """Returns the bandwidth and the sweep time that it has taken, which are the nearest that it has."""
        link = self._link
        attenuation, preamplifier = self._input(peak)
        detector = "POS" if peak else "AVER"
        if self._model is X_SERIES:
            self._choose_swept_analysis()
            if preamplifier:
                with suppress(InstrumentError):  # its option may have only the low band
                    link.send("POW:GAIN:BAND FULL")
        preamplifier_commands = []
        if preamplifier or link.query_number("POW:GAIN?"):  # one that has none may refuse even to switch it off
            preamplifier_commands.append(f"POW:GAIN {preamplifier:d}")
        link.send(
            "INST:SEL SA",
            "INIT:CONT OFF",
            "ABOR",
            *self._model.set_up,
            f"POW:ATT:AUTO OFF;:POW:ATT {attenuation}",
            *preamplifier_commands,
            f"DISP:WIND:TRAC:Y:RLEV {self._most(peak):g};:UNIT:POW DBM",
            f"AVER OFF;:AVER:TYPE RMS;:{self._model.detector} {detector}",
            f"BAND {bandwidth:.9g};:BAND:VID 50e6;:SWE:POIN {points}",
            "FORM REAL,32;:FORM:BORD SWAP",
        )
        self._left_overs.clear_once()
        self._tune(centre, span)
        link.send(f"SWE:TIME {seconds:.9g}")
        taken, time, found = link.query_numbers("BAND?;:SWE:TIME?;:POW:ATT?", 3)
        detection = link.query_match(f"{self._model.detector}?;:AVER:TYPE?", r"(\w+);(\w+)").groups()
        if found != attenuation:
            raise InstrumentError(
                f"{link} has not taken {attenuation} dB attenuation, but {found:g} dB; if it has coarser steps, "
                "give it an `attenuation` that it has"
            )
        if not (0.75 < taken / bandwidth < 1.25 and time > 0.9 * seconds and detection == (detector, "RMS")):
            raise InstrumentError(f"{link} has not taken its bandwidth, time or detector; preset it")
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
        is_reading = (dbm > -300) & (dbm <= self._most(peak))  # above that it is overloaded
        return np.asarray(1e-3 * 10 ** (np.where(is_reading, dbm, nan) / 10))

    def _input(self, peak: bool) -> tuple[int, bool]:
        """The attenuation and the preamplifier. A tone is far stronger than noise."""
        if peak:
            return max(self._options.attenuation, _TONE_ATTENUATION), False
        return self._options.attenuation, self._options.preamplifier

    def _most(self, peak: bool) -> float:
        """The highest dBm at its input that it reads truly."""
        attenuation, preamplifier = self._input(peak)
        return min(attenuation + (_MOST_AT_PREAMPLIFIER if preamplifier else _MOST_AT_MIXER), 30.0)
