"""MDIF: `VAR` lines give the bias, and each `BEGIN` … `END` block holds a sweep or a curve.

Columns are found by name, never by position, for writers disagree on the order of S12 and S21. Both the general
layout (`S[2,1](complex)`) and the ACDATA layout (`n21x n21y`, under a Touchstone option line) are read.
"""

import re
from collections.abc import Sequence
from dataclasses import replace
from itertools import pairwise
from pathlib import Path
from urllib.parse import unquote

import numpy as np

from labauto.circuits.twoport import Real
from labauto.errors import InputError
from labauto.formats.given import Given
from labauto.formats.tables.cells import cell_number
from labauto.formats.tables.headings import Unit, unit_named
from labauto.formats.text import FREQUENCY_UNITS, read_numbers

from .arrays import Columns, gathered, noise_parameters, referred, s_from, scattered, to_complex
from .awr_load_pull import CONVENTION, WAVES, load_pull_point
from .bias_notes import read_variable, stated_in_comments
from .blocks import Block, Contents, swept, with_stated
from .mdif_text import TextBlock, Word, split_mdif
from .own_layout import AXES, NOISE_COLUMNS, remarks, stated
from .renaming import with_given_headings
from .touchstone_text import Options, read_option_line
from .variables import variable_key

SUFFIXES = (".mdif", ".mdf")
_ENTRY = re.compile(r"n(?:(\d)(\d)|(\d+)_(\d+))x", re.IGNORECASE)


def parse_mdif(path: Path, text: str, given: Given) -> Contents:
    found, notes = split_mdif(path, text)
    if any(stated(block.comments, block.where) for block in found):
        return Contents([_own(block) for block in found], remarks(notes))
    contents = Contents([], remarks(notes))
    understood = contents.understood
    about = stated_in_comments(notes, str(path), swept=True)
    for name, value in about.items():
        understood.condition(name, value, "a comment")
    header: dict[str, complex] = {}
    for each in found:
        if not each.lines and len(found) > 1:
            understood.pass_over(f"the empty block {each.name.upper()}")
            continue
        columns = _columns(each, is_own=False)
        if each.name.startswith("dscr") and len(each.lines) == 1:  # it describes the blocks that follow
            about |= dict(map(read_variable, [name for name, _ in each.named], each.lines[0][1]))
            continue
        if each.name == "header" and len(found) > 1 and all(len(values) == 1 for values in columns.values()):
            header = {name: complex(values[0]) for name, values in columns.items() if values.dtype.kind in "fc"}
            contents.notes.extend(f"{name} = {values[0]}" for name, values in columns.items())
            continue
        block = with_given_headings(Block(each.where, each.constants, columns), given, understood)
        block = with_stated(block, about | stated_in_comments(each.comments, each.where))
        if "frequency" not in block.columns and all(name in block.columns for name in WAVES):
            contents.measurements.append(load_pull_point(block, header))
            for name, values in block.columns.items():
                understood.column(name, name, "", values, "its name")
            understood.doubt(f"{path}: {CONVENTION}")
        else:
            contents.blocks.extend(swept(block))
    return replace(contents, blocks=_under_same_bias(contents.blocks))


def _own(block: TextBlock) -> Block:
    """A block that labauto wrote."""
    columns = _columns(block, is_own=True)
    axis = next((columns.pop(name) for name in ("frequency", *AXES) if name in columns), None)
    return Block(block.where, stated(block.comments, block.where), columns, axis)


def _columns(block: TextBlock, is_own: bool) -> Columns:
    """By what they are kept as, in SI units."""
    is_touchstone = bool(block.options) or any(_ENTRY.fullmatch(name) for name, _ in block.named)
    options = read_option_line(block.options, block.where) if is_touchstone else Options(unit="hz", form="ri")
    columns = Columns()
    for name, kind, cells, second_parts in block.cells():
        unit = unit_named(kind) or Unit("")
        key = unquote(name) if is_own and not is_touchstone else variable_key(name.replace(" ", ""), unit)
        if key in columns:
            raise InputError(f"{block.where}: two columns are named {name}; rename one")
        if second_parts is not None:
            columns[key] = to_complex(_numbers(cells), _numbers(second_parts), options.form)
        elif kind in ("string", "2") or cells[0][1].startswith('"'):
            columns[key] = np.array([cell.strip('"').strip() for _, cell in cells])
        elif key == "frequency" and not unit.symbol:
            columns[key] = _numbers(cells) * FREQUENCY_UNITS[options.unit]
        elif unit.decades or unit.zero or unit.factor != 1:
            columns[key] = np.array([unit.convert(value) for value in _numbers(cells).tolist()])
        else:
            columns[key] = _numbers(cells)
    return _as_touchstone(columns, options, block.where, is_own) if is_touchstone else columns


def _as_touchstone(columns: Columns, options: Options, where: str, is_own: bool) -> Columns:
    """With pairs such as n21x and n21y made into S-parameters at 50 Ω, or into noise parameters."""
    for match in filter(None, map(_ENTRY.fullmatch, list(columns))):
        pair = (match[0], f"{match[0][:-1]}y")
        if not all(name in columns and columns[name].dtype == float for name in pair):
            raise InputError(f"{where}: the column {pair[0]} needs its partner {pair[1]}")
        row = match[1] or match[3]
        column = match[2] or match[4]
        columns[f"s[{row},{column}]"] = to_complex(columns.pop(pair[0]), columns.pop(pair[1]), options.form)
    z0 = options.resistance.real
    if all(name in columns and columns[name].dtype.kind in "fc" for name in ("nfmin", "s[1,1]", "rn")):
        noise = noise_parameters(columns.pop("nfmin"), columns.pop("s[1,1]"), columns.pop("rn") * z0, z0)
        names = NOISE_COLUMNS if is_own else ("nfmin", "sopt", "rn")
        return columns | dict(zip(names, noise.T, strict=True))
    arrays = gathered(columns, loosely=False)
    if "s" in arrays and arrays["s"].ndim == 3 and arrays["s"].shape[1] == arrays["s"].shape[2]:
        s = s_from(options.parameter, arrays["s"], 1.0, where)
        arrays["s"] = referred(s, options.resistance, where)
    return scattered(arrays)


def _numbers(cells: Sequence[Word]) -> Real:
    numbers = []
    for where, word in cells:
        number = cell_number(word)
        numbers.append(read_numbers(word, where)[0] if number is None else number)
    return np.array(numbers)


def _under_same_bias(blocks: list[Block]) -> list[Block]:
    """A block of noise belongs to the S-parameters before it, even if a current is stated only in their block."""
    for i, (before, block) in enumerate(pairwise(blocks), 1):
        if "nfmin" in block.columns and block.constants.items() <= before.constants.items():
            blocks[i] = replace(block, constants=before.constants)
    return blocks
