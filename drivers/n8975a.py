"""The N8973A, N8974A and N8975A noise figure analysers, with a smart source such as the N4002A or a plain one."""

from math import nan, sqrt
from typing import Literal

import numpy as np
from numpy.typing import NDArray
from scipy.constants import Boltzmann

from labauto.bench.laboratory import Laboratory
from labauto.bench.link import Connection, Dialect
from labauto.bench.roles.noise_receiver import NoisePowers, NoiseSetup, NoiseState
from labauto.bench.roles.noise_source import NoiseSource
from labauto.circuits.noise import T0
from labauto.errors import InstrumentError, LimitError
from labauto.formats.bench.enr import EnrTable
from labauto.readings import Flag, is_overflow
from labauto.units import show

_SCPI = Dialect("N8975A", identity=r"(Agilent|Keysight)[^,]*,\s*N897[345]A")
_LOWEST = 10e6
_HIGHEST = 26.5e9  # of the N8975A. The read-back shows where the others end.
_MOST_POINTS = 401
_MOST_AVERAGES = 999
_BANDWIDTHS = (100e3, 200e3, 400e3, 1e6, 2e6, 4e6)
_SECONDS_A_POINT = 0.05  # at 4 MHz
_SCATTER = 0.004  # of one reading at 4 MHz, if it dwells for 16 ms; in a narrower band it dwells longer
_ENR = "CORR:ENR:TABL"
_NO_TABLE = [10e6, 0.0, 20e6, 0.0]
_LOADING = 1.0  # seconds
_USUAL_COLD = 296.5
_AGREEMENT = 0.2  # dB
_NUMBER = r"\s*[-+]?[\d.]+(?:E[-+]?\d+)?\s*"


class N8975A:
    roles = ("noise_receiver",)
    models = ("N8973A", "N8974A", "N8975A")
    drives_source = True

    class Options(Connection):
        source: Literal["smart", "plain"] = "smart"
        """A smart source holds its own ENR table. That of a plain one must have been entered at the analyser."""

    def __init__(self, options: Options, laboratory: Laboratory) -> None:
        self._link = laboratory.link(options, _SCPI)
        self._smart = options.source == "smart"
        self._enr: EnrTable | None = None
        self._state: NoiseState | None = None
        self._has_thermometer = False
        self._started = False
        self.identity = self._link.identity

    def read_state(self) -> NoiseState:
        number = self._link.query_number
        mode = self._link.query_match("FREQ:MODE?", r"(SWE|FIX|LIS)\w*")[1].upper()
        if mode == "SWE":
            frequency = np.linspace(number("FREQ:STAR?"), number("FREQ:STOP?"), round(number("SWE:POIN?")))
        elif mode == "FIX":
            frequency = self._read_list("FREQ:FIX?")
        else:
            frequency = self._read_list("FREQ:LIST:DATA?")
        bandwidth = number("BAND?")
        averages = round(number("AVER:COUN?")) if number("AVER?") else 1
        return NoiseState(frequency, bandwidth, averages)

    def read_enr(self) -> EnrTable:
        table = self._load_from_source() if self._smart else self._read_list(f"{_ENR}:DATA?")
        if not len(table) or len(table) % 2:
            raise InstrumentError(f"{self._link} holds no ENR table; enter that of the noise source")
        frequency = table[::2]
        enr_db = table[1::2]
        rising = np.argsort(frequency)
        self._enr = EnrTable(frequency[rising], enr_db[rising])
        return self._enr

    def configure(self, setup: NoiseSetup) -> NoiseState:
        self._require_within_limits(setup)
        self.read_enr().at(setup.frequency)  # raises where the table does not reach
        self._state = None
        self._started = False
        self._link.send(
            "INIT:CONT OFF",  # each sweep across 3 GHz wears a mechanical switch
            "ABOR",
            "AVER:MODE POIN",  # and sweep averaging would cross it once for each average
            "CONF:MODE:DUT AMPL",
            f"SOUR:NOIS {'SNS' if self._smart else 'NORM'}",
            "CORR:LOSS:BEF:STAT OFF",
            "CORR:LOSS:AFT:STAT OFF",
            *_sweep_commands(setup),
        )
        self._try("CORR:ENR:MODE TABL")
        self._try("CORR:TCOL:USER OFF")
        self._has_thermometer = self._smart and self._try("CORR:TCOL:SNS ON")
        state = self.read_state()
        if not _is_taken(setup, state):
            raise InstrumentError(
                f"{self._link} has not taken its frequencies, bandwidth or averages; keep to its range, or preset it"
            )
        self._state = state
        return state

    def start(self, source: NoiseSource | None = None) -> None:
        if self._state is None:
            raise InstrumentError(f"{self._link} has not been set up; call configure before start")
        self._link.send("ABOR")  # ends a sweep that was cut short, whose *OPC would pass for ours
        self._link.query_number("*ESR?")
        self._link.send("INIT;*OPC")
        self._started = True

    def fetch(self) -> NoisePowers:
        link = self._link
        state = self._state
        if state is None or not self._started:
            raise InstrumentError(f"{link} has no sweep under way; call start before fetch")
        self._started = False
        count = len(state.frequency)
        duration = count * state.averages * _SECONDS_A_POINT * sqrt(_BANDWIDTHS[-1] / state.bandwidth)
        link.wait_for_opc(duration, "its sweep")
        shape = "ARR" if count > 1 else "SCAL"

        def read(result: str) -> NDArray[np.float64]:
            values = np.array(link.query_numbers(f"FETC:{shape}:{result}", count))
            return np.where(is_overflow(values), nan, values)

        hot_db = read("UNC:PHOT? DB")
        cold_db = read("UNC:PCOL? DB")
        figure_db = read("UNC:NFIG? DB")
        cold_temperature = float(np.mean(read("TCOL?"))) if self._has_thermometer else nan
        self._require_agreement(state.frequency, hot_db - cold_db, figure_db, cold_temperature)
        ktb = Boltzmann * T0 * state.bandwidth  # its decibels count from this, and not from a milliwatt
        hot = ktb * 10 ** (hot_db / 10)
        cold = ktb * 10 ** (cold_db / 10)
        flags = frozenset({Flag.OVERFLOW} if np.isnan(hot + cold).any() else ())
        scatter = _SCATTER * (_BANDWIDTHS[-1] / state.bandwidth) ** 0.25 / sqrt(state.averages)
        return NoisePowers(state.frequency, hot, cold, cold_temperature, scatter, flags)

    def _require_within_limits(self, setup: NoiseSetup) -> None:
        limits = {
            "from 10 MHz to 26.5 GHz": setup.frequency[0] >= _LOWEST and setup.frequency[-1] <= _HIGHEST,
            f"at most {_MOST_POINTS} frequencies": len(setup.frequency) <= _MOST_POINTS,
            f"with at most {_MOST_AVERAGES} averages": setup.averages <= _MOST_AVERAGES,
            f"in {', '.join(show(b, 'Hz') for b in _BANDWIDTHS)}": setup.bandwidth in (None, *_BANDWIDTHS),
        }
        for limit, is_kept in limits.items():
            if not is_kept:
                raise LimitError(f"{self._link} measures only {limit}; ask for that")

    def _require_agreement(
        self, frequency: NDArray[np.float64], y_db: NDArray[np.float64], figure_db: NDArray[np.float64], cold: float
    ) -> None:
        """No manual was at hand for the cold power and the unit, so they must give the analyser's own noise figure."""
        assert self._enr is not None
        if np.isnan(cold):
            cold = _USUAL_COLD
        hot = T0 * (1 + self._enr.at(frequency))
        te = T0 * (10 ** (figure_db / 10) - 1)  # the noise temperature that its noise figure stands for
        y = (hot + te) / (cold + te)
        if np.any(np.abs(10 * np.log10(y) - y_db) > _AGREEMENT):
            raise InstrumentError(
                f"the hot and cold powers of {self._link} do not give its own noise figure; was its ENR table or its "
                "cold temperature changed? If not, report this with a recording"
            )

    def _load_from_source(self) -> NDArray[np.float64]:
        """Nothing says when the load has ended, so the table is blanked first: the last source's must not pass."""
        link = self._link
        query = f"{_ENR}:DATA?"
        before = self._read_list(query).tolist()
        readings = [_NO_TABLE]

        def is_loaded() -> bool:
            readings.append(self._read_list(query).tolist())
            return readings[-1] == readings[-2] != _NO_TABLE

        link.send(f"{_ENR}:DATA {','.join(map(repr, _NO_TABLE))}")
        try:
            link.send(f"{_ENR}:SNS")
            link.wait_until(is_loaded, _LOADING, "reading its noise source")
        except InstrumentError as error:
            if before:
                link.send(f"{_ENR}:DATA {','.join(map(repr, before))}")
            raise InstrumentError(
                f'{link} cannot read the ENR table of its noise source; connect that, or set source = "plain"'
            ) from error
        return np.array(readings[-1])

    def _read_list(self, query: str) -> NDArray[np.float64]:
        reply = self._link.query_match(query, f"(?:{_NUMBER}(?:,{_NUMBER})*)?", duration=1.0)[0]
        return np.array(reply.split(",") if reply else [], dtype=float)

    def _try(self, command: str) -> bool:
        """Whether it takes a command that was not confirmed from its manual."""
        try:
            self._link.send(command)
        except InstrumentError:
            return False
        return True


def _sweep_commands(setup: NoiseSetup) -> list[str]:
    """A list needs two frequencies or more, so one alone is a fixed frequency."""
    frequencies = ",".join(f"{frequency:.0f}" for frequency in setup.frequency)
    if len(setup.frequency) > 1:
        commands = [f"FREQ:LIST:DATA {frequencies}", "FREQ:MODE LIST"]
    else:
        commands = [f"FREQ:FIX {frequencies}", "FREQ:MODE FIX"]
    if setup.bandwidth:
        commands.append(f"BAND {setup.bandwidth:.0f}")
    return [*commands, f"AVER:COUN {setup.averages}", f"AVER {int(setup.averages > 1)}"]


def _is_taken(setup: NoiseSetup, state: NoiseState) -> bool:
    if len(state.frequency) != len(setup.frequency) or state.averages != setup.averages:
        return False
    if setup.bandwidth and state.bandwidth != setup.bandwidth:
        return False
    return np.allclose(state.frequency, setup.frequency, rtol=0, atol=1e3)
