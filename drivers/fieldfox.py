"""Keysight FieldFox handheld analysers in NA mode, such as the N9913A with the options 210 and 211."""

from collections.abc import Iterator
from contextlib import contextmanager, suppress
from typing import Literal

from labauto.bench.laboratory import Laboratory
from labauto.bench.link import Connection, Dialect
from labauto.circuits.twoport import Real
from labauto.errors import InstrumentError, LimitError

from .numbered_vna import NumberedVna
from .scpi_vna import Commands
from .vna_sweep import SweepPlan

_SCPI = Dialect("FieldFox", identity=r"(Agilent|Keysight)[^,]*,\s*N99\d\d")
_LOWEST, _HIGHEST = -45.0, 3.0
_MOST_POINTS = 10_001
_SWITCH_OFF = {"output": "OUTP OFF", "alc": "SOUR:POW:ALC OFF", "lowest power": f"SOUR:POW {_LOWEST}"}


class FieldFox(NumberedVna):
    _commands = Commands(
        binary=("FORM REAL,64", "FORM:BORD SWAP"),
        text="FORM ASC,0",
        hold=("INIT:CONT 0",),
        frequencies="SENS:FREQ:DATA?",
        data="CALC:DATA:SDAT?",
        correction="SENS:CORR:USER:STAT",
        bandwidth="SENS:BWID",
        read_term="SENS:CORR:COEF? {term}",
        write_term="SENS:CORR:COEF {term},{data}",
        terms=tuple(
            f"{term},{load if term in ('ET', 'EL', 'EX') else source},{source}"
            for source, load in ((1, 2), (2, 1))
            for term in ("ED", "ES", "ER", "ET", "EL", "EX")
        ),
    )
    _spans = (("power", _LOWEST, _HIGHEST, " dBm"), ("if_bandwidth", 3, 100e3, " Hz"), ("averages", 1, 100, ""))
    _most_traces, _calc, _sense, _trigger = 4, "CALC", "SENS", "INIT"

    class Options(Connection):
        rf_off: Literal["output", "alc", "lowest power"] = "output"
        """How its firmware switches the RF off. Only the last, which leaves −45 dBm, is known to work on all."""

    def __init__(self, options: Options, laboratory: Laboratory) -> None:
        super().__init__(laboratory.link(options, _SCPI))
        self._rf_off, self._refused = options.rf_off, False
        self._level: float | None = None
        """The power to return to, while it is the power setting itself that keeps the RF off."""
        if (mode := self._word("INST:SEL?")) != "NA":  # NA mode would start at full power, whatever is under the probes
            raise InstrumentError(f"{self._link} is in {mode} mode; lift the probes, and choose NA under its Mode key")

    def switch_rf(self, on: bool) -> None:
        with self._explaining_rf_off():
            if not on:
                if self._rf_off != "output":
                    self._level = self._read_power()
                self._refused = True
                self._send(*self._commands.hold, _SWITCH_OFF[self._rf_off])
                self._refused = False
            elif self._rf_off == "output":
                self._send("OUTP ON")
        if on and self._rf_off != "output":
            level, self._level = self._read_power(), None
            self._change_power(level)

    def is_rf_on(self) -> bool:
        with self._explaining_rf_off():
            if self._rf_off == "output" and not self._number("OUTP?"):
                return False
            if (mode := self._word("SOUR:POW:ALC?")) == "MAN" and self._rf_off == "lowest power":
                return self._level is None or self._number("SOUR:POW?") > _LOWEST
            if self._refused and mode != "OFF":
                raise InstrumentError(f"{self._link} has not taken `{_SWITCH_OFF[self._rf_off]}`")
            return mode != "OFF"

    def measure_switch_terms(self) -> None:
        """Its ratios come with a factory correction, and no command for the waves behind them is known."""

    @contextmanager
    def _explaining_rf_off(self) -> Iterator[None]:
        try:
            yield
        except InstrumentError as error:
            others = " or ".join(f'"{way}"' for way in _SWITCH_OFF if way != self._rf_off)
            raise InstrumentError(
                f"{error}; if its firmware lacks that command, set rf_off = {others} in the bench file"
            ) from error

    def _plan(self, frequency: Real) -> SweepPlan:
        plan = super()._plan(frequency)
        if plan.kind != "linear" or not 2 <= len(frequency) <= _MOST_POINTS:
            raise LimitError(
                f"{self._link} has only linear sweeps of 2 to {_MOST_POINTS} points, and no {plan.kind} one of "
                f"{len(frequency)}; give `frequency` under [vna] one start, stop and points"
            )
        return plan

    def _count_points(self) -> int:
        return round(self._number("SENS:SWE:POIN?"))

    def _set_sweep(self, plan: SweepPlan) -> None:
        start, stop, points = plan.segments[0]
        self._send(f"SENS:FREQ:STAR {start!r}", f"SENS:FREQ:STOP {stop!r}", f"SENS:SWE:POIN {points}")

    def _read_power(self) -> float:
        """Unless it is levelled by hand, the setting says nothing, and the most that it can give is assumed."""
        if self._level is not None:
            return self._level
        return self._number("SOUR:POW?") if self._word("SOUR:POW:ALC?") in ("MAN", "OFF") else _HIGHEST

    def _set_power(self, power: float) -> None:
        if self._level is None:
            self._send(f"SOUR:POW {power!r}")
        else:
            self._level = power

    def _read_averages(self) -> int:
        return round(self._number("SENS:AVER:COUN?"))

    def _set_averages(self, averages: int) -> None:
        self._send("SENS:AVER:MODE SWE", f"SENS:AVER:COUN {averages}")

    def _averages_by_point(self) -> bool:
        return self._word("SENS:AVER:MODE?").startswith("POIN")

    def _define_measurements(self) -> None:
        try:
            super()._define_measurements()
        except InstrumentError as error:
            raise InstrumentError(f"{error}; S12 and S22 need its option 211") from error

    @contextmanager
    def _receiving_terms(self) -> Iterator[None]:
        """These two commands are the ENA's. Where they are unknown, the read-back shows if they were needed."""
        with suppress(InstrumentError):
            self._send("SENS:CORR:COEF:METH:SOLT2 1,2")
        yield
        with suppress(InstrumentError):
            self._send("SENS:CORR:COEF:SAVE")
