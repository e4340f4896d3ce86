"""All that differs for the recordings of old releases. No driver or guard knows of these.

A recording of format 1 or 2 holds only traffic. Whoever changes what a driver sends adds rules here, until
tests/bench/test_old_recordings.py passes again. Whoever adds a check to a guard gives it a name in `Check`.
"""

import re
from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass, field
from functools import partial
from typing import Any

from labauto.bench.bias.guard import Bias
from labauto.bench.checks import Check
from labauto.bench.link import Link
from labauto.bench.roles.smu import OverlappingSmu, Reading

from .file import Heading
from .migration import Added, Conversation, Removed, Reworded, Rule


@dataclass(frozen=True)
class Release:
    traffic: Mapping[str, Sequence[Rule]] = field(default_factory=dict)
    """How each driver's traffic has changed since, by the driver's name."""
    checks_not_made: frozenset[Check] = frozenset()
    works_in_turn: bool = False
    """It read one SMU after the other, and sent every setting each time."""


def _usual(header: str, reply: str) -> Added:
    """Today's driver asks for a setting that may be left over. The old one took it to be as usual."""
    return Added(rf"\*CLS;:(?:{header})\?", reply)


def _read_back(query: str, command: str) -> Added:
    """Today's driver asks for a value that it has just sent. `command` has that value as its group."""

    def reply(said: Conversation) -> str:
        sent = said.last_sent(command)
        return sent[1] if sent else ""

    return Added(query, reply)


def _flex_output(said: Conversation) -> str:
    """The reply to `*LRN?` of a channel that has taken the last voltage and compliance that it was sent."""
    channel = said.message.split()[-1]
    sent = said.last_sent(rf"DV {channel},0,([^,]+),([^,]+)")
    return f"DV{channel},0,{sent[1]},{sent[2]},0,0" if sent else ""


_ALL_OTHERS_OFF = _usual(".*", "0")

_SINCE_FORMAT_2: dict[str, list[Rule]] = {
    "keithley2600": [
        # Offsets, the filter and the power limit are cleared.
        Added(r"smu.\.measure\.rel\.enablei = .* end print\(1\)", "1"),
        Reworded(r"^smu.\.measure\.rel\.enablei = .* = 0 (?=smu.\.measure\.delay)", ""),
        # A sweep settles by the source's delay, clears its trigger events, and is polled by its status.
        Reworded(r"(smu.)\.source\.delay = (\S+) (?:\S+\.stimulus = 0 )+", r"\1.measure.delay = \2 "),
        Reworded(r"(?<=\(\) )(smu.)\.source\.delay = 0 (\S+ = \S+) ", r"\2 \1.measure.delay = \1.DELAY_AUTO "),
        Removed(r"print\(labauto_v\.n\)"),
        Added(r"print\(status\.operation\.sweeping\.condition\)", "0"),
        # The compliance under which a current source is held is read back.
        _read_back(r"print\(smu.\.source\.limiti\)", r"smu.\.source\.limiti = (\S+)"),
    ],
    "keithley2400": [
        Added(r":SYST:MEP:STAT\?", "1"),
        Added(r":(CALC2:NULL:STAT|SOUR:SWE:RANG) .*;\*OPC\?", "1"),
        Added(r":CALC2:NULL:STAT .*|:SOUR:SWE:CAB NEV"),
        # A current source that is made a voltage source is asked whether it has stayed on.
        Removed(":SENS:CURR:RANG:AUTO 1;:SOUR:FUNC VOLT"),
        Added(r":SOUR:FUNC VOLT;:SENS:CURR:RANG:AUTO 1;:OUTP\?", "1"),
        _read_back(r":SENS:CURR:PROT\?", r":SENS:CURR:PROT (\S+)"),
    ],
    "b1500": [
        Added("CM 0|TM 1"),
        # A live output is sent its setting only if that must change, and the compliance is then read back.
        Removed(r"DV \d+,0,[^,]+,[^,]+"),
        Added(r"\*LRN\? [1-9]0?", _flex_output),
    ],
    "8114a": [Added(":OUTP:IMP:INT 50OHM|:TRIG:SOUR IMM;.*")],
    "sentio": [Added(r"\*LOCAL")],
    "nucleus": [Added(":syst:oper:mode local", "COMPLETE")],
    "pna": [
        _usual(r"SOUR\d+:POW\d:MODE", "AUTO"),
        _ALL_OTHERS_OFF,
        # Segments may have an IF bandwidth of their own. They are looked for once more, to ask for that.
        Added(r"SENS\d+:SEGM:BWID:CONT OFF"),
        Added(r"SENS\d+:SEGM:BWID:CONT\?", "0"),
        Added(r"SENS\d+:(SWE:TYPE|SEGM:COUN|SEGM\d+)\?", lambda said: said.last_reply(re.escape(said.message))),
    ],
    "fieldfox": [_usual("OUTP", "1"), _usual("TRIG:SOUR", "INT"), _ALL_OTHERS_OFF],
    "vectorstar": [_usual(r"SOUR\d+:MODBB:.*", ""), _ALL_OTHERS_OFF],
    "psa": [_usual("TRAC1:MODE", "WRIT"), _usual("TRIG:SOUR", "IMM"), _ALL_OTHERS_OFF],
    "e8257d": [
        _usual("POW:MODE", "FIX"),
        _usual("UNIT:POW", "DBM"),
        _usual("POW:ALC:SOUR", "INT"),
        _usual("POW:ALC|FREQ:MULT", "1"),
        _ALL_OTHERS_OFF,
        Added(r"FREQ\? MAX", "2e10"),
    ],
    "e4417a": [_ALL_OTHERS_OFF],
    "dso6000": [_usual("ACQ:MODE", "RTIM"), _usual("EXT:PROB", "1"), _usual("TRIG:HOLD", "6E-08"), _ALL_OTHERS_OFF],
    "maury": [  # a command that it refused is tried in a second spelling, which then fails alike
        Added(r"PORT:\w+:(TUNE \S+, \S+|TUNER1:CHAR:FILE .*\.tunx)"),
        Added(r"SYSTEM:ERROR\?", lambda said: said.last_reply(r"SYSTEM:ERROR\?")),
    ],
}

_SINCE_FORMAT_1: dict[str, list[Rule]] = {
    "keithley2600": [
        # The way down reads the present voltage with a short integration time.
        Reworded(r"local nplc = \S+ \S+ = 0\.1 (local i, v = \S+) \S+ = nplc", r"\1"),
    ],
}

_CHECKS_OF_FORMAT_3 = {
    Check.WIRING,
    Check.PINCH_OFF_BEFORE_A_SWEEP,
    Check.EVERY_OUTPUT,
    Check.SIGNALS_OFF_BEFORE_A_MOVE,
    Check.STALLS,
}
"""For a recording whose heading does not list its checks."""


def release_of(heading: Heading) -> Release:
    if heading.checks is not None:
        return Release(checks_not_made=frozenset(check for check in Check if check.name not in heading.checks))
    if heading.format > 2:
        return Release(checks_not_made=frozenset(Check) - _CHECKS_OF_FORMAT_3)
    traffic = dict(_SINCE_FORMAT_2)
    if heading.format == 1:
        for driver, rules in _SINCE_FORMAT_1.items():
            traffic[driver] = [*traffic.get(driver, ()), *rules]
    return Release(traffic, checks_not_made=frozenset(Check), works_in_turn=heading.format == 1)


def work_in_turn(part: Any) -> None:
    """Take from a guard, a driver or a link the ways to save time that the release of format 1 did not have."""
    changes: dict[str, Any] = {}
    if isinstance(part, Bias):
        changes["apply_with"] = lambda vna, vgs, vds: (part.apply(vgs, vds), vna.measure())
    if isinstance(part, OverlappingSmu):
        changes["start_reading"] = partial(_read_at_once, part)
    if isinstance(part, Link):
        changes["remember"] = lambda setting, holds: None
    vars(part).update(changes)


def _read_at_once(smu: Any) -> Callable[[], Reading]:
    reading: Reading = smu.measure()
    return lambda: reading
