"""Rohde & Schwarz ZNA, ZNB and ZVA network analysers."""

import re
from dataclasses import replace

from pydantic import Field

from labauto.bench.laboratory import Laboratory
from labauto.bench.link import Dialect
from labauto.bench.link.models import any_of

from .left_overs import LeftOvers, Usual
from .named_vna import NamedVna
from .scpi_vna import PARAMETERS
from .vna_channel import Commands, VnaOptions, fixture

_ZERO = r"[-+]?0(\.0*)?(E[-+]?\d+)?"
_NETWORKS = "CALC{c}:TRAN:VNET"
_LANGUAGE = Usual("another analyser's language", "SYST:LANG", remedy="choose its own under Setup", reads="SCPI|DEF.*")


def _left_overs_at(port: int) -> tuple[Usual, ...]:
    power = f"SOUR{{c}}:POW{port}"
    remedy = "the RF limit would not hold, so set it to 0 dB on top of the channel's power"
    return (
        Usual(f"a power offset at port {port}", f"{power}:OFFS", remedy=remedy, reads=rf"{_ZERO}(,\s*CPAD\w*)?"),
        Usual(f"the source of port {port} off", f"{power}:STAT", 1),
        Usual(f"the source of port {port} always on", f"{power}:PERM"),
    )


def _fixtures_at(port: int) -> tuple[Usual, ...]:
    return (
        fixture(f"a length offset at port {port}", f"SENS{{c}}:CORR:EDEL{port}:TIME"),
        fixture(f"a loss offset at port {port}", f"SENS{{c}}:CORR:LOSS{port}"),
        fixture(f"a DC loss offset at port {port}", f"SENS{{c}}:CORR:LOSS{port}:OFFS"),
        fixture(f"de-embedding at port {port}", f"{_NETWORKS}:SEND:DEEM{port}"),
        fixture(f"embedding at port {port}", f"{_NETWORKS}:SEND:EMB{port}"),
        fixture(f"a reference impedance at port {port}", f"SENS{{c}}:PORT{port}:ZREF", rf"\+?50(\.0*)?(,\s*{_ZERO})?"),
    )


_ZVA = Commands(
    binary=("FORM REAL,64", "FORM:BORD SWAP"),
    text="FORM ASC,0",
    hold=("INIT:CONT OFF", "TRIG{c}:SOUR IMM"),  # it holds every channel
    frequencies="CALC{c}:DATA:STIM?",
    data="CALC{c}:DATA? SDAT",
    correction="SENS{c}:CORR",
    bandwidth="SENS{c}:BAND",
    read_term="SENS{c}:CORR:CDAT? {term}",
    write_term="SENS{c}:CORR:CDAT {term},{data}",
    terms=(  # the port that drives comes first
        *("'DIRECTIVITY',1,0", "'SRCMATCH',1,0", "'REFLTRACK',1,0", "'TRANSTRACK',1,2", "'LOADMATCH',1,2", ""),
        *("'DIRECTIVITY',2,0", "'SRCMATCH',2,0", "'REFLTRACK',2,0", "'TRANSTRACK',2,1", "'LOADMATCH',2,1", ""),
    ),
    term_frequencies="SENS{c}:CORR:STIM?",
    before_terms=("SENS{c}:CORR:COLL:METH:DEF 'labauto',TOSM,1,2", "SENS{c}:CORR:COLL:SAVE:SEL:DEF"),
    left_overs=(Usual("a power slope", "SOUR{c}:POW:SLOP"), *_left_overs_at(1), *_left_overs_at(2)),
    fixtures=(
        *_fixtures_at(1),
        *_fixtures_at(2),
        fixture("de-embedding of a port pair", f"{_NETWORKS}:PPA:DEEM1"),
        fixture("embedding of a port pair", f"{_NETWORKS}:PPA:EMB1"),
        fixture("de-embedding of a ground loop", f"{_NETWORKS}:GLO:DEEM"),
        fixture("embedding of a ground loop", f"{_NETWORKS}:GLO:EMB"),
    ),
)
_ZNA = replace(
    _ZVA,
    hold=("INIT:CONT:ALL OFF", "TRIG{c}:SOUR IMM"),
    left_overs=(*_ZVA.left_overs, Usual("its channel's measurement off", "CONF:CHAN{c}:MEAS", 1)),
)
_MODELS = {"ZNA": _ZNA, "ZNB": _ZNA, "ZVA": _ZVA}
_SCPI = Dialect("ZNA, ZNB or ZVA", identity=rf"Rohde.{{1,3}}Schwarz,\s*({any_of(_MODELS)})")


class Zna(NamedVna):
    models = tuple(_MODELS)

    class Options(VnaOptions):
        channel: int = Field(default=1, ge=1, le=200)
        """The channel that holds the calibration."""

    def __init__(self, options: Options, laboratory: Laboratory) -> None:
        link = laboratory.link(options, _SCPI)
        [model] = re.findall(_SCPI.identity, link.identity, re.IGNORECASE)
        super().__init__(link, _MODELS[model.upper()], options, options.channel, laboratory.clock)
        self._language = LeftOvers(link, [_LANGUAGE])

    def switch_rf(self, on: bool) -> None:
        """The switch is for all channels, so they are held first. In one message, neither can be lost alone."""
        self._send(f"{self._commands.hold[0]};:OUTP ON" if on else "OUTP OFF")

    def start(self) -> None:
        averages = self._known_state().averages
        self._send(*self._commands.hold)
        time = "SENS{c}:SEGM:SWE:TIME:SUM?" if self._has_segments else "SENS{c}:SWE:TIME?"
        self._duration = averages * self._number(time)
        self._begin(f"SENS{{c}}:SWE:COUN {averages};:INIT:SCOP SING;:INIT{{c}};*OPC")

    def measure_switch_terms(self) -> None:
        """No source says whether its uncorrected ratios still hold the switch's error."""

    def _count_points(self) -> int:
        self._language.clear()  # first, since nothing else would mean the same
        return super()._count_points()

    def _read_power(self) -> float:
        roots = self._segments_with_own("POW") or ["SOUR{c}"]
        return max(self._number(f"{root}:POW?") for root in roots)

    def _set_power(self, power: float) -> None:
        self._send(f"SOUR{{c}}:POW {power!r}")
        if self._segments_with_own("POW"):
            self._send("SENS{c}:SEGM:POW:CONT OFF")

    def _define_measurements(self) -> None:
        catalogue = self._word("CALC{c}:PAR:CAT?").split(",")
        for parameter in PARAMETERS:
            if self._name(parameter).upper() not in catalogue:
                self._send(f"CALC{{c}}:PAR:SDEF '{self._name(parameter)}','{parameter}'")
        self._select("S11")

    def _corrects(self) -> bool:
        """`CORR?` may say yes with no calibration, so the trace's label is read: Cal, Cai, Ca? or Cav."""
        return bool(re.match(r"CA[LIV?](?!\s*OFF)", self._word("SENS{c}:CORR:SST?")))
