"""Keysight FieldFox handheld analysers in NA mode, such as the N9913A with the options 210 and 211."""

import logging
from collections.abc import Iterator
from contextlib import contextmanager, suppress
from typing import Literal

from labauto.bench.laboratory import Laboratory
from labauto.bench.link import Dialect
from labauto.circuits.twoport import Real
from labauto.errors import InstrumentError, LimitError

from .left_overs import Usual
from .numbered_vna import NumberedVna
from .vna_channel import KEYSIGHT_TERMS, Commands, VnaOptions, fixture
from .vna_sweep import SweepPlan

_SCPI = Dialect("FieldFox", identity=r"(Agilent|Keysight)[^,]*,\s*N99\d\d")
_COMMANDS = Commands(
    binary=("FORM REAL,64", "FORM:BORD SWAP"),  # which order that is, the frequencies show
    text="FORM ASC,0",
    hold=("INIT:CONT 0",),
    frequencies="SENS:FREQ:DATA?",
    data="CALC:DATA:SDAT?",
    correction="SENS:CORR:USER:STAT",
    bandwidth="SENS:BWID",
    read_term="SENS:CORR:COEF? {term}",
    write_term="SENS:CORR:COEF {term},{data}",
    terms=KEYSIGHT_TERMS,
    left_overs=(Usual("an external trigger", "TRIG:SOUR", "INT"),),
    fixtures=(fixture("a port extension", "SENS:CORR:EXT"),),
)
_LOWEST = -45.0  # dBm
_HIGHEST = 3.0
_MOST_POINTS = 10_001
_SWITCH_OFF = {  # what follows the hold
    "output": ("OUTP OFF",),
    "alc": ("SOUR:POW:ALC OFF",),
    "hold": (),
    "lowest power": (f"SOUR:POW {_LOWEST}",),
}

_log = logging.getLogger(__name__)


class FieldFox(NumberedVna):
    models = ("N99xx",)
    _spans = (("power", _LOWEST, _HIGHEST, " dBm"), ("if_bandwidth", 3, 100e3, " Hz"), ("averages", 1, 100, ""))
    _most_traces = 4
    _calc = "CALC"
    _sense = "SENS"
    _trigger = "INIT"
    _sweep_time = "SENS:SWE:TIME?"

    class Options(VnaOptions):
        rf_off: Literal["output", "alc", "hold", "lowest power"] | None = None
        """How its firmware switches the RF off. By default "output" if it has that, and else "lowest power"."""

    def __init__(self, options: Options, laboratory: Laboratory) -> None:
        super().__init__(laboratory.link(options, _SCPI), _COMMANDS, options)
        mode = self._word("INST:SEL?")
        if mode != "NA":  # NA mode would start at full power, whatever is under the probes
            raise InstrumentError(f"{self._link} is in {mode} mode; lift the probes, and choose NA under its Mode key")
        self._rf_off = options.rf_off or self._find_rf_switch()
        self._refused = False
        self._may_sweep = True
        self._level: float | None = None
        """The power to return to, while it is the power setting itself that keeps the RF off."""

    def switch_rf(self, on: bool) -> None:
        self._may_sweep = on
        if not on:
            self._switch_off()
        elif self._rf_off == "output":
            with self._explaining_rf_off():
                self._send("OUTP ON")
        elif self._rf_off != "hold":
            level = self._read_power()
            self._level = None
            self._change_power(level)

    def is_rf_on(self) -> bool:
        if self._rf_off == "hold":
            return self._may_sweep or bool(self._number("INIT:CONT?"))
        with self._explaining_rf_off():
            if self._rf_off == "output" and not self._number("OUTP?"):
                return False
            mode = self._word("SOUR:POW:ALC?")
            if mode == "MAN" and self._rf_off == "lowest power":
                return self._level is None or self._number("SOUR:POW?") > _LOWEST
            if self._refused and mode != "OFF":
                raise InstrumentError(f"{self._link} has not taken `{_SWITCH_OFF[self._rf_off][0]}`")
            return mode != "OFF"

    def measure_switch_terms(self) -> None:
        """Its ratios come with a factory correction, and no command for the waves behind them is known."""

    def _find_rf_switch(self) -> str:
        if self._number_if_known("OUTP?") is not None:
            return "output"
        _log.warning(
            f"{self._link} has no output switch, so between sweeps it is held at {_LOWEST:g} dBm, and stays there "
            "afterwards; give `power` under [vna] in the campaign, and `rf_off` in the bench file to end this warning"
        )
        return "lowest power"

    def _switch_off(self) -> None:
        with self._explaining_rf_off():
            if self._rf_off in ("alc", "lowest power"):
                self._level = self._read_power()
            self._refused = True
            self._send(*self._commands.hold, *_SWITCH_OFF[self._rf_off])
            self._refused = False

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
        self._set_span(plan.segments[0])

    def _read_power(self) -> float:
        """Unless it is levelled by hand, the setting says nothing, and the most that it can give is assumed."""
        if self._level is not None:
            return self._level
        if self._word("SOUR:POW:ALC?") in ("MAN", "OFF"):
            return self._number("SOUR:POW?")
        return _HIGHEST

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
