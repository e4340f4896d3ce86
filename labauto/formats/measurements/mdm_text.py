"""The text of an MDM file, taken apart into its header and its curves. Nothing is interpreted here."""

import re
from dataclasses import dataclass, field
from math import nan
from pathlib import Path

import numpy as np

from labauto.errors import InputError
from labauto.formats.text import read_numbers

from .arrays import Columns

GROUND = "ground"
_GROUNDS = (GROUND, "gnd", "default", "0", "")
_SECTIONS = ("begin_header", "user_inputs", "iccap_inputs", "iccap_outputs", "iccap_values")
_SPICE_NUMBER = re.compile(r"([-+]?(?:\d+[.,]?\d*|\.\d+))(e[-+]?\d{1,3}|meg|[afpnumkgt])?", re.ASCII)
_SPICE_SUFFIXES = {"a": -18, "f": -15, "p": -12, "n": -9, "u": -6, "m": -3, "k": 3, "meg": 6, "g": 9, "t": 12}


@dataclass(frozen=True)
class Variable:
    """An input or an output of the header, in lower case."""

    mode: str
    """Such as v, i, c, f or s."""
    node: str
    other: str
    """The node that a voltage is taken from."""
    is_input: bool
    limit: float = nan
    """The compliance of an input's source."""


@dataclass
class Header:
    variables: dict[str, Variable] = field(default_factory=dict)
    inputs: list[str] = field(default_factory=list)
    """Their names as they are written."""
    values: dict[str, str] = field(default_factory=dict)
    comments: list[str] = field(default_factory=list)
    constants: dict[str, float] = field(default_factory=dict)
    """The inputs that the header holds at one value."""
    points: int | None = 1
    """How many rows the sweeps of the inputs come to in all, if that can be told."""


@dataclass
class Curve:
    where: str
    constants: dict[str, float] = field(default_factory=dict)
    comments: list[str] = field(default_factory=list)
    names: list[str] = field(default_factory=list)
    rows: list[list[float]] = field(default_factory=list)

    @property
    def columns(self) -> Columns:
        return dict(zip(self.names, np.array(self.rows).T, strict=True))


def split_mdm(path: Path, text: str) -> tuple[Header, list[Curve]]:
    """The header, and the curves that have any rows."""
    header = Header()
    curves: list[Curve] = []
    section = ""
    for number, raw in enumerate(text.split("\n"), 1):
        line, _, comment = raw.partition("!")
        words = line.split()
        if not words:
            if comment.strip():
                comments = curves[-1].comments if section == "data" else header.comments
                comments.append(comment.strip())
            continue
        where = f"{path}, line {number}"
        keyword = words[0].lower()
        if keyword == "begin_db":
            if section == "data":
                break
            section = "data"
            curves.append(Curve(where))
        elif keyword in ("end_header", "end_db"):
            section = ""
        elif keyword in _SECTIONS:
            section = keyword
        elif section == "iccap_values":
            value = raw.split()[1:] if '"' in line else words[1:]  # inside quotes, ! starts no comment
            header.values[words[0]] = " ".join(value).strip('" ')
        elif section.endswith("puts") and len(words) > 1:
            _declare(header, words, is_input=section.endswith("inputs"))
        elif section == "data":
            _add_line(curves[-1], words, where)
        else:
            raise InputError(f"{where}: expected BEGIN_HEADER or BEGIN_DB, as in an MDM file, not '{raw.strip()[:40]}'")
    if section == "data":
        raise InputError(f"{curves[-1].where}: this block has no END_DB; is the file cut short?")
    if not any(curve.rows for curve in curves):
        raise InputError(f"{path} holds no data")
    for curve in curves:
        _require_whole_names(curve)
    return header, [curve for curve in curves if curve.rows]


def spice_number(text: str) -> float | None:
    """A number such as `130.0n`, or None if the text is none."""
    match = _SPICE_NUMBER.fullmatch(text.lower().replace("−", "-"))
    if match is None:
        return None
    suffix = match[2] or ""
    exponent = f"e{_SPICE_SUFFIXES[suffix]}" if suffix in _SPICE_SUFFIXES else suffix
    return float(match[1].replace(",", ".") + exponent)


def _declare(header: Header, words: list[str], is_input: bool) -> None:
    """A source's line is: name, mode, two nodes, unit, compliance, and its sweep."""
    name, mode, *rest = (word.lower() for word in words)
    padded = rest + [""] * 4  # the line of an output or of a frequency is shorter
    node, other, _, limit = padded[:4]
    compliance = None
    if is_input and mode in ("v", "i"):
        compliance = spice_number(limit)
    header.variables[name] = Variable(mode, _node(node), _node(other), is_input, compliance or nan)
    if is_input:
        header.inputs.append(words[0])
        _note_sweep(header, name, [mode, *rest])


def _note_sweep(header: Header, name: str, words: list[str]) -> None:
    """Sweeps are written as `LIN order start stop count`, `LIST order count values`, `CON value` or `SYNC …`."""
    text = " ".join(words)
    counted = re.search(r"\b(?:lin \d+ \S+ \S+|list \d+) (\d{1,9})(?: |$)", text)
    held = re.search(r"\bcon (\S+)$", text)
    value = spice_number(held[1]) if held else None
    if value is not None:
        header.constants[name] = value
    elif counted and header.points is not None:
        header.points *= int(counted[1])
    elif not re.search(r"\bl?sync\b", text):
        header.points = None


def _node(word: str) -> str:
    return GROUND if word in _GROUNDS else word


def _add_line(curve: Curve, words: list[str], where: str) -> None:
    if words[0].lower() in ("iccap_var", "user_var") and len(words) == 3:
        value = spice_number(words[2])
        if value is None:
            [value] = read_numbers(words[2], where)
        curve.constants[words[1]] = value
    elif words[0].startswith("#") and not curve.rows:
        curve.names = " ".join(words)[1:].split()
    elif len(words) != len(curve.names):
        raise InputError(f"{where}: the block's # line names {len(curve.names)} columns, not {len(words)}")
    else:
        curve.rows.append(read_numbers(" ".join(words), where))


def _require_whole_names(curve: Curve) -> None:
    """No column is named twice, and the real and the imaginary part of each complex one are both there."""
    if len(set(curve.names)) < len(curve.names):
        twice = max(curve.names, key=curve.names.count)
        raise InputError(f"{curve.where}: two columns are named {twice}; rename one")
    names = {name.lower() for name in curve.names}
    for name in sorted(names):
        partner = {"r:": "i:", "i:": "r:"}.get(name[:2])
        if partner and partner + name[2:] not in names:
            raise InputError(f"{curve.where}: the column {(partner + name[2:]).upper()} is missing")
