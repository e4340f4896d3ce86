"""Agilent and Keysight PNAs from the E8364A on, and the Streamline, PXI and E5080 analysers.

A PNA gets the old command forms, which all of them have. The others get the new ones, which alone they are promised.
"""

import re
from contextlib import ExitStack, suppress
from dataclasses import replace

from pydantic import Field

from labauto.bench.laboratory import Laboratory
from labauto.bench.link import Dialect
from labauto.bench.link.models import any_of
from labauto.circuits.twoport import Complex
from labauto.errors import InstrumentError

from .left_overs import Usual
from .named_vna import NamedVna
from .scpi_vna import PARAMETERS
from .vna_channel import Commands, VnaOptions, fixture

_OLD_FORMS = Commands(
    binary=("FORM REAL,64", "FORM:BORD SWAP"),
    text="FORM ASC,0",
    hold=("SENS{c}:SWE:MODE HOLD", "TRIG:SOUR IMM"),
    frequencies="SENS{c}:X?",
    data="CALC{c}:DATA? SDATA",
    correction="SENS{c}:CORR",
    bandwidth="SENS{c}:BWID",
    read_term="CALC{c}:DATA? {term}",
    write_term="CALC{c}:DATA {term},{data}",
    terms=tuple(f"SCORR{n}" for n in (1, 2, 3, 6, 5, 4, 7, 8, 9, 12, 11, 10)),  # its fourth is the isolation
    before_terms=("SENS{c}:CORR:COLL:METH SPARSOLT",),
    after_terms=("SENS{c}:CORR:COLL:APPL",),
    left_overs=(
        Usual("a power slope", "SOUR{c}:POW:SLOP:STAT"),
        Usual("port 1 always on or off", "SOUR{c}:POW1:MODE", "AUTO"),
        Usual("port 2 always on or off", "SOUR{c}:POW2:MODE", "AUTO"),
    ),
    fixtures=(fixture("a port extension", "SENS{c}:CORR:EXT"), fixture("a fixture", "CALC{c}:FSIM:STAT")),
)
_NEW_FORMS = replace(  # `{m}` is the number of the selected measurement
    _OLD_FORMS,
    frequencies="CALC{c}:MEAS{m}:X?",
    data="CALC{c}:MEAS{m}:DATA:SDAT?",
    read_term="SENS{c}:CORR:CSET:DATA? {term}",
    write_term="SENS{c}:CORR:CSET:DATA {term},{data}",
    terms=(
        *("EDIR,1,1", "ESRM,1,1", "ERFT,1,1", "ETRT,2,1", "ELDM,2,1", "EXTLK,2,1"),
        *("EDIR,2,2", "ESRM,2,2", "ERFT,2,2", "ETRT,1,2", "ELDM,1,2", "EXTLK,1,2"),
    ),
    term_frequencies="SENS{c}:CORR:CSET:STIM?",
    before_terms=("SENS{c}:CORR:CSET:CRE",),  # a new set, beside the user's
    after_terms=("SENS{c}:CORR:CSET:SAVE",),
)
_MODELS = {
    **dict.fromkeys(("E835x", "E836x", "E880x", "N338x", "N52xx"), _OLD_FORMS),
    **dict.fromkeys(("E5080", "P50xx", "P937x", "M980x"), _NEW_FORMS),
}
_SCPI = Dialect("PNA", identity=rf"(Agilent|Keysight)[^,]*,\s*{any_of(_MODELS)}")
_SWITCH_TERMS = {"forward": "R2B,1", "reverse": "R1A,2"}  # two receivers, and the port that drives
_RANGING = "SYST:FCOR:CHAN{c}:RFR:STAT"


class Pna(NamedVna):
    models = tuple(_MODELS)

    class Options(VnaOptions):
        channel: int = Field(default=1, ge=1, le=200)
        """The channel that holds the calibration."""

    def __init__(self, options: Options, laboratory: Laboratory) -> None:
        link = laboratory.link(options, _SCPI)
        self._model = next(name for name in _MODELS if re.search(rf"(?i),\s*{any_of([name])}", link.identity))
        super().__init__(link, _MODELS[self._model], options, options.channel, laboratory.clock)
        self._numbers: dict[str, int] = {}
        """Of the measurements, by name. Only the new forms go by number."""

    def switch_rf(self, on: bool) -> None:
        """The switch is for all channels, and another that is sweeping would bring its own power."""
        if on:
            with suppress(InstrumentError):  # the earliest firmware may lack it
                self._send("SYST:CHAN:HOLD")
        self._send(f"OUTP {'ON' if on else 'OFF'}")

    def start(self) -> None:
        """One trigger is one sweep and not one average, so a whole group of sweeps is started."""
        averages = self._known_state().averages
        group = f"SENS{{c}}:SWE:GRO:COUN {averages}"
        if self._link.knows(group) and not self._sweeping:
            self._begin("SENS{c}:SWE:MODE GRO;*OPC")
            return
        self._send(*self._commands.hold)  # ends a sweep that was cut short, whose *OPC would pass for ours
        self._duration = 2 * averages * self._number("SENS{c}:SWE:TIME?")  # forward and reverse
        self._begin(group, "SENS{c}:SWE:MODE GRO;*OPC")
        self._link.remember(group, lambda: self._number("SENS{c}:SWE:GRO:COUN?") == averages)

    def measure_switch_terms(self) -> tuple[Complex, Complex] | None:
        if self._commands is _NEW_FORMS:
            return None  # they hold only with the factory's correction off, on which the user's calibration rests
        with ExitStack() as afterwards:
            for direction, ratio in _SWITCH_TERMS.items():
                self._define_by_name({direction: ratio})
                afterwards.callback(self._send, f"CALC{{c}}:PAR:DEL '{self._name(direction)}'")
            self.start()
            self._finish()
            return self._read("forward"), self._read("reverse")

    def _read_raw(self) -> Complex:
        """Receivers that choose their own range spoil a calibration in software, so the sweep is taken again."""
        if self._model not in ("E5080", "P50xx", "M980x") or not self._number_if_known(f"{_RANGING}?"):
            return super()._read_raw()
        try:
            self._send(f"{_RANGING} OFF")
            self.start()
            self._finish()
            return super()._read_raw()
        finally:
            self._send(f"{_RANGING} ON")

    def _read_power(self) -> float:
        roots = self._segments_with_own("POW") or ["SOUR{c}"]
        return max(self._number(f"{root}:POW{port}?") for root in roots for port in (1, 2))

    def _set_power(self, power: float) -> None:
        self._send(f"SOUR{{c}}:POW1 {power!r}", f"SOUR{{c}}:POW2 {power!r}")
        if self._segments():
            self._send("SENS{c}:SEGM:POW:CONT OFF")

    def _define_measurements(self) -> None:
        if self._commands is _OLD_FORMS:
            self._define_by_name({parameter: parameter for parameter in PARAMETERS})
            return
        self._read_numbers()
        missing = [parameter for parameter in PARAMETERS if self._name(parameter).upper() not in self._numbers]
        if missing:
            self._send(*(f"CALC{{c}}:PAR:EXT '{self._name(parameter)}','{parameter}'" for parameter in missing))
            self._read_numbers()
        self._select("S11")

    def _define_by_name(self, ratios: dict[str, str]) -> None:
        catalogue = self._word("CALC{c}:PAR:CAT?").split(",")
        for parameter, ratio in ratios.items():
            if self._name(parameter).upper() not in catalogue:
                self._send(f"CALC{{c}}:PAR:DEF '{self._name(parameter)}',{ratio}")

    def _read_numbers(self) -> None:
        numbers = re.findall(r"\d+", self._word("SYST:MEAS:CAT? {c}"))
        self._numbers = {self._word(f"SYST:MEAS{number}:NAME?"): int(number) for number in numbers}

    def _select(self, parameter: str) -> None:
        if self._commands is _OLD_FORMS:
            super()._select(parameter)
            return
        number = self._numbers.get(self._name(parameter).upper())
        if number is None:
            raise InstrumentError(
                f"{self._link} has not made its measurement of {parameter}; delete some of its traces"
            )
        self._fields["m"] = number
        self._send("CALC{c}:PAR:MNUM {m}")
