"""Agilent and Keysight ENA E5071C and E5061B. The E5080 takes the PNA's commands."""

from collections.abc import Iterator
from contextlib import contextmanager
from dataclasses import replace

from pydantic import Field

from labauto.bench.laboratory import Laboratory
from labauto.bench.link import Dialect
from labauto.bench.link.models import any_of
from labauto.errors import InstrumentError

from .left_overs import Usual
from .numbered_vna import NumberedVna
from .vna_channel import KEYSIGHT_TERMS, Commands, VnaOptions, fixture
from .vna_sweep import SweepPlan

_E5071C = Commands(
    binary=("FORM:DATA REAL", "FORM:BORD SWAP"),
    text="FORM:DATA ASC",
    hold=("TRIG:SOUR BUS", "INIT{c}:CONT OFF", "ABOR"),
    frequencies="SENS{c}:FREQ:DATA?",
    data="CALC{c}:DATA:SDAT?",
    correction="SENS{c}:CORR:STAT",
    bandwidth="SENS{c}:BAND",
    read_term="SENS{c}:CORR:COEF? {term}",
    write_term="SENS{c}:CORR:COEF {term},{data}",
    terms=KEYSIGHT_TERMS,
    left_overs=(
        Usual("a trigger for each point", "TRIG:POIN"),
        Usual("one trigger for a whole average", "TRIG:AVER"),
        Usual("a power slope", "SOUR{c}:POW:SLOP:STAT"),
    ),
    fixtures=(fixture("a port extension", "SENS{c}:CORR:EXT"), fixture("a fixture", "CALC{c}:FSIM:STAT")),
)
_E5061B = replace(_E5071C, left_overs=(*_E5071C.left_overs, Usual("an automatic IF bandwidth", "SENS{c}:BWA")))
_MODELS = {"E5071C": _E5071C, "E5061B": _E5061B}
_SCPI = Dialect("ENA", identity=rf"(Agilent|Keysight)[^,]*,\s*{any_of(_MODELS)}")
_PLAIN_TABLE = "5,0,0,0,0,0"  # start and stop, and no column for IF bandwidth, power, delay or time


class Ena(NumberedVna):
    models = tuple(_MODELS)
    _most_traces = 4
    _calc = "CALC{c}"
    _sense = "SENS{c}"
    _trigger = "INIT{c};:TRIG:SING"
    _sweep_time = "SENS{c}:SWE:TIME?"

    class Options(VnaOptions):
        channel: int = Field(default=1, ge=1, le=160)
        """The channel that holds the calibration."""

    def __init__(self, options: Options, laboratory: Laboratory) -> None:
        link = laboratory.link(options, _SCPI)
        model = next(name for name in _MODELS if name in link.identity.upper())
        super().__init__(link, _MODELS[model], options, options.channel)

    def switch_rf(self, on: bool) -> None:
        """The switch is for all channels, so they are held first. In one message, neither can be lost alone."""
        if not on:
            self._send("OUTP OFF")
        if self._is_biasing():
            self._send("SOUR:BIAS:ENAB OFF")
        if on:
            if self._is_biasing():
                raise InstrumentError(f"{self._link} does not switch its DC bias off; do so on its front panel")
            channels = range(1, round(self._number("SERV:CHAN:COUN?")) + 1)
            holds = [f"INIT{channel}:CONT OFF" for channel in channels]
            self._send(";:".join([*holds, "ABOR", "OUTP ON"]))

    def is_rf_on(self) -> bool:
        return bool(self._number("OUTP?")) or self._is_biasing()

    def measure_switch_terms(self) -> None:
        """No source shows a command for them."""

    def _is_biasing(self) -> bool:
        """An E5061B may have a source of up to 40 V at port 1."""
        return self._commands is _E5061B and bool(self._number_if_known("SOUR:BIAS:ENAB?"))

    def _count_points(self) -> int | None:
        if self._read_sweep_type("SENS{c}:SWE:TYPE?", "SEGM") != "SEGM":
            return round(self._number("SENS{c}:SWE:POIN?"))
        self._send(self._commands.text)
        layout, _, has_bandwidth, has_power = self._link.query_match(
            self._spelt("SENS{c}:SEGM:DATA?"), r"([^,]+),([^,]+),([^,]+),([^,]+),.*"
        ).groups()
        if float(layout) not in (5, 6) or float(has_bandwidth) or float(has_power):
            raise InstrumentError(
                f"{self._link} sweeps segments with their own power or IF bandwidth; take out those columns"
            )
        return None

    def _set_sweep(self, plan: SweepPlan) -> None:
        if plan.kind == "segmented":
            rows = ",".join(f"{start!r},{stop!r},{points}" for start, stop, points in plan.segments)
            self._send(self._commands.text, f"SENS{{c}}:SEGM:DATA {_PLAIN_TABLE},{len(plan.segments)},{rows}")
        else:
            self._set_span(plan.segments[0])
        self._send(f"SENS{{c}}:SWE:TYPE {plan.word}")

    def _read_power(self) -> float:
        if self._number("SOUR{c}:POW:PORT:COUP?"):
            return self._number("SOUR{c}:POW?")
        return max(self._number(f"SOUR{{c}}:POW:PORT{port}?") for port in (1, 2))

    def _set_power(self, power: float) -> None:
        self._send("SOUR{c}:POW:PORT:COUP ON", f"SOUR{{c}}:POW {power!r}")

    def _averages_by_point(self) -> bool:
        return False

    @contextmanager
    def _receiving_terms(self) -> Iterator[None]:
        """The help of one model ends with `COEF:SAVE`, and that of another with `COLL:SAVE`."""
        self._send("SENS{c}:CORR:COEF:METH:SOLT2 1,2")
        yield
        try:
            self._send("SENS{c}:CORR:COEF:SAVE")
        except InstrumentError:
            self._send("SENS{c}:CORR:COLL:SAVE")
