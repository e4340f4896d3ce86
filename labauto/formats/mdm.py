"""IC-CAP's MDM: a header that says which terminal each variable belongs to, then one block for each curve.

A bipolar transistor reads as a FET would: its base is the gate, its collector the drain and its emitter the source.
"""

import re
from collections import defaultdict
from dataclasses import dataclass, field
from math import nan
from pathlib import Path

import numpy as np

from labauto.circuits.twoport import matrix
from labauto.errors import InputError
from labauto.readings import AMBIENT, Measurement, Point, Trace

from .bias_notes import quantity_named
from .text import read_numbers, read_text

SUFFIXES = (".mdm",)
_FET = {"g": "g", "gate": "g", "d": "d", "drain": "d", "s": "s", "source": "s", "b": "b", "bulk": "b"}
_BIPOLAR = {"b": "g", "base": "g", "c": "d", "collector": "d", "e": "s", "emitter": "s", "s": "b"}
_GEOMETRY = {"w": "width", "l": "gate_length", "nf": "fingers"}
_SPICE_NUMBER = re.compile(r"([-+]?(?:\d+[.,]?\d*|\.\d+))(e[-+]?\d{1,2}|meg|[afpnumkgt])?", re.ASCII)
_SPICE_SUFFIXES = {"a": -18, "f": -15, "p": -12, "n": -9, "u": -6, "m": -3, "k": 3, "meg": 6, "g": 9, "t": 12}

_ENTRIES = ((1, 1), (1, 2), (2, 1), (2, 2))

_Row = dict[str, float]


@dataclass(frozen=True)
class _Terminal:
    quantity: str
    grounded: bool
    """It is a voltage above ground, and not above the source."""


@dataclass
class _Header:
    variables: dict[str, list[str]] = field(default_factory=dict)
    """For each input and output: its mode (v, i, f, s …), its two nodes, and the rest of its line."""
    inputs: list[str] = field(default_factory=list)
    values: dict[str, str] = field(default_factory=dict)

    def names(self, mode: str) -> list[str]:
        return [name for name, words in self.variables.items() if words[0] == mode]


def read_mdm(path: Path) -> list[Measurement]:
    """One measurement for each row of a DC curve, or for each bias of a frequency sweep.

    `conditions` has the file's other variables, the bulk's `vbs`, the geometry in SI units (`width`, `gate_length`,
    `fingers`), the `curve`'s number, and what is `swept` along it. `s_name` says which S-parameters were read.
    """
    header, blocks = _parse(path)
    terminals = _terminals(header)
    frequency = next(iter(header.names("f")), "freq")
    about: dict[str, float | str] = {}
    for label, text in header.values.items():
        if (name := _GEOMETRY.get(label.removeprefix("main."))) and (value := _spice_number(text)) is not None:
            about[name] = value
    temperature = _temperature(path, header)

    sweeps: dict[object, list[tuple[int, _Row]]] = defaultdict(list)
    for curve, (columns, rows) in enumerate(blocks):
        for i, row in enumerate(rows):
            bias = tuple(row.get(name) for name in header.inputs if name != frequency)
            key = (curve, i) if frequency not in row else (curve if frequency in columns else None, bias)
            sweeps[key].append((curve, row))
    measurements = []
    for sweep in sweeps.values():
        curve, first = sweep[0]
        point, others = _point(path, first, terminals)
        swept = blocks[curve][0][0]
        conditions: dict[str, float | str] = {
            **about,
            **others,
            "curve": curve,
            "swept": _terminal(swept, terminals).quantity,
        }
        conditions.pop(frequency, None)
        trace = None
        if frequency in first and (s_name := _s_name(header, first)):
            conditions["s_name"] = s_name
            trace = _trace(path, [row for _, row in sweep], frequency, s_name)
        measurements.append(Measurement(point, trace, temperature=temperature, conditions=conditions))
    return measurements


def _parse(path: Path) -> tuple[_Header, list[tuple[list[str], list[_Row]]]]:
    """The header, and each block's column names and rows. A row holds its block's variables too."""
    header, section, opened = _Header(), "", ""
    blocks: list[tuple[list[str], list[_Row]]] = []
    constants: _Row = {}
    for number, raw in enumerate(read_text(path).lower().split("\n"), 1):
        words, where = raw.partition("!")[0].split(), f"{path}, line {number}"
        if not words:
            continue
        if words[0] == "begin_db" and section == "data":
            break
        if words[0] == "begin_db":
            section, opened, constants = "data", where, {}
            blocks.append(([], []))
        elif words[0] in ("end_header", "end_db"):
            section = ""
        elif words[0] in ("begin_header", "user_inputs", "iccap_inputs", "iccap_outputs", "iccap_values"):
            section = words[0]
        elif section == "iccap_values":
            header.values[words[0]] = " ".join(words[1:]).strip('" ')
        elif section.endswith("puts") and len(words) > 1:
            header.variables[words[0]] = [*words[1:], "", ""]
            header.inputs += [words[0]] * section.endswith("inputs")
        elif section != "data":
            raise InputError(f"{where}: expected BEGIN_HEADER or BEGIN_DB, as in an MDM file, not '{raw.strip()[:40]}'")
        elif words[0] in ("iccap_var", "user_var") and len(words) == 3:
            constants[words[1]] = read_numbers(words[2], where)[0]
        elif words[0].startswith("#"):
            blocks[-1][0][:] = " ".join(words)[1:].split()
        elif len(words) != len(blocks[-1][0]):
            raise InputError(f"{where}: the block's # line names {len(blocks[-1][0])} columns, not {len(words)}")
        else:
            row = dict(zip(blocks[-1][0], read_numbers(" ".join(words), where), strict=True))
            blocks[-1][1].append(constants | row)
    if section == "data":
        raise InputError(f"{opened}: this block has no END_DB; is the file cut short?")
    if not any(rows for _, rows in blocks):
        raise InputError(f"{path} holds no data")
    return header, blocks


def _terminals(header: _Header) -> dict[str, _Terminal]:
    """What each voltage and current is, such as vgs or ids: by its node, or else by its name."""
    electrical = {name: words for name, words in header.variables.items() if words[0] in ("v", "i")}
    nodes = {words[1] for words in electrical.values()}
    roles = _BIPOLAR if nodes & {"c", "collector"} and not nodes & {"d", "drain"} else _FET
    found = {}
    for name, (mode, node, other, *_) in electrical.items():
        if node in roles and roles.get(other, "s") == "s":
            found[name] = _Terminal(f"{mode}{roles[node]}s", grounded=mode == "v" and other not in roles)
    return found


def _terminal(name: str, terminals: dict[str, _Terminal]) -> _Terminal:
    return terminals.get(name) or _Terminal(quantity_named(name) or name, grounded=False)


def _point(path: Path, row: _Row, terminals: dict[str, _Terminal]) -> tuple[Point, _Row]:
    """The bias of a row, with its voltages taken from the source, and the row's other real values."""
    real = {_terminal(name, terminals): value for name, value in row.items() if ":" not in name}
    source = real.pop(_Terminal("vss", grounded=True), 0.0)
    values = {t.quantity: round(value - source, 12) + 0.0 if t.grounded else value for t, value in real.items()}
    if not values.keys() & {"vgs", "vds"} and not any(":" in name for name in row):
        raise InputError(f"{path}: no variable is a gate or drain voltage; name their nodes G and D in the header")
    vgs, vds, igs, ids = (values.pop(name, nan) for name in ("vgs", "vds", "igs", "ids"))
    return Point(vgs, vds, igs, ids), values


def _s_name(header: _Header, row: _Row) -> str | None:
    """The first S-parameters of the header: IC-CAP lists those it measured before those it derived."""
    return next((name for name in (*header.names("s"), "s") if f"r:{name}(2,1)" in row), None)


def _trace(path: Path, rows: list[_Row], frequency: str, name: str) -> Trace:
    rows = sorted(rows, key=lambda row: row[frequency])
    try:
        sij = [[complex(row[f"r:{name}({i},{j})"], row[f"i:{name}({i},{j})"]) for row in rows] for i, j in _ENTRIES]
    except KeyError as error:
        raise InputError(f"{path}: the column {error.args[0].upper()} is missing; save all four S-parameters") from None
    return Trace(np.array([row[frequency] for row in rows]), matrix(*sij))


def _temperature(path: Path, header: _Header) -> float:
    if not (text := header.values.get("temp")):
        return AMBIENT
    if (celsius := _spice_number(text)) is None:
        raise InputError(f"{path}: TEMP is '{text}'; give it as a number, in °C")
    return round(celsius + 273.15, 6)


def _spice_number(text: str) -> float | None:
    if not (match := _SPICE_NUMBER.fullmatch(text.replace("−", "-"))):
        return None
    suffix = match[2] or ""
    return float(match[1].replace(",", ".") + (f"e{_SPICE_SUFFIXES[suffix]}" if suffix in _SPICE_SUFFIXES else suffix))
