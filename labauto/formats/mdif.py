"""Multi-bias MDIF: `VAR` lines give the bias, and each `BEGIN` … `END` block holds a sweep.

Columns are found by name, never by position, for writers disagree on the order of S12 and S21. Both the general
layout (`S[2,1](complex)`) and the ACDATA layout (`n21x n21y`, under a Touchstone option line) are read.
"""

import re
from collections.abc import Iterable, Iterator
from dataclasses import dataclass, field
from math import isfinite
from pathlib import Path

import numpy as np

from labauto.circuits.twoport import Z0, Complex, Real, matrix, renormalise
from labauto.errors import InputError
from labauto.readings import Measurement, Trace

from .bias_notes import point_from, quantity_named, stated_in_text
from .text import comment_lines, read_numbers, read_text, write_text
from .touchstone import FREQUENCY_UNITS, data_rows, read_options

SUFFIXES = (".mdif", ".mdf")
_COLUMN = re.compile(r"([^\s(\[]+(?:\[[^\]]*\]|\(\d,\s*\d\))?)\s*(?:\((\w+)\))?")
# IC-CAP writes S.m for what was measured, beside S.s for what it simulated.
_S_COLUMN = re.compile(r"(?:.*(?<!\bs)\.)?[sn](?:\.m)?[\[(]?([12]),?\s*([12])[\])]?(x?)")


@dataclass
class _Block:
    where: str
    bias: list[tuple[str, float]]
    header: str = ""
    options: str = ""
    numbers: list[float] = field(default_factory=list)
    line_ends: list[tuple[int, int]] = field(default_factory=list)
    """For each line of data, its number and how many values there are up to its end."""


def read_mdif(path: Path) -> list[Measurement]:
    measurements = [_measurement(path, block) for block in _blocks(path) if _has_s(block.header)]
    if not measurements:
        raise InputError(f"{path} has no block with S-parameter columns, such as S[2,1] or n21x")
    return measurements


def write_mdif(measurements: Iterable[Measurement], path: Path, notes: Iterable[str] = ()) -> Path:
    """In the ACDATA layout, which a circuit simulator can sweep by the variables Vgs and Vds."""
    lines = comment_lines("!", notes)
    for measurement in measurements:
        point, trace = measurement.point, measurement.trace
        assert trace is not None
        if not isfinite(point.vgs + point.vds):
            raise InputError(f"{path}: an MDIF file needs the bias of each sweep; write Touchstone instead")
        lines += ["VAR Vgs = {:.9g}\nVAR Vds = {:.9g}".format(*point.nominal), "BEGIN ACDATA", "# Hz S RI R 50"]
        lines += [f"! Ids = {point.ids:.9g} A"] * isfinite(point.ids)
        lines += ["% F n11x n11y n21x n21y n12x n12y n22x n22y", *data_rows(trace), "END", ""]
    return write_text(path, "\n".join(lines))


def _has_s(header: str) -> bool:
    return any(_S_COLUMN.fullmatch(name) for name, _ in _COLUMN.findall(header))


def _blocks(path: Path) -> Iterator[_Block]:
    variables: dict[str, list[tuple[str, float]]] = {}  # each holds until it is given again
    block = None
    for number, raw in enumerate(read_text(path).split("\n"), 1):
        line, where = raw.partition("!")[0].strip(), f"{path}, line {number}"
        keyword = line.split(maxsplit=1)[0].upper() if line else "REM"
        if keyword == "REM":
            if block and (comment := re.match(r"\s*!\s*(i[dg]s?\s*=.*)", raw, re.IGNORECASE)):
                block.bias += stated_in_text(comment[1], where)
            continue
        if keyword == "VAR":
            variables[line[3:].partition("=")[0].strip().lower()] = stated_in_text(line, where)
        elif keyword == "BEGIN" and block is None:
            block = _Block(where, [statement for stated in variables.values() for statement in stated])
        elif block is None:
            raise InputError(f"{where}: expected VAR or BEGIN, as in an MDIF file, but found '{line[:40]}'")
        elif keyword == "BEGIN":
            break
        elif keyword == "END":
            yield block
            block = None
        elif line.startswith("%"):
            block.header += " " + line[1:].lower()
        elif line.startswith("#") and "=" in line:
            block.bias += stated_in_text(line, where)
        elif line.startswith("#"):
            block.options = re.sub(r"\bac\b|[()]|\bfc\b[^)]*", " ", line.lower())
        elif _has_s(block.header):
            block.numbers += read_numbers(line, where)
            block.line_ends.append((number, len(block.numbers)))
    if block is not None:
        raise InputError(f"{block.where}: this block has no END; is the file cut short?")


def _measurement(path: Path, block: _Block) -> Measurement:
    position, width = {}, 0
    for name, kind in _COLUMN.findall(block.header):
        position[name] = width
        width += 2 if kind in ("complex", "3") else 1
    table = _table(path, block, width)
    found = {match[1] + match[2]: match for name in position if (match := _S_COLUMN.fullmatch(name))}
    if len(found) < 4 or max(position[match[0]] for match in found.values()) + 2 > width:
        raise InputError(f"{block.where}: the block needs all four S-parameters, each as a pair of numbers")

    acdata = any(match[3] for match in found.values())
    unit, parameter, form, z0 = (
        read_options(block.options, block.where) if block.options or acdata else ("hz", "s", "ri", Z0)
    )
    if parameter != "s":
        raise InputError(f"{block.where}: the block holds {parameter.upper()}-parameters; save it as S-parameters")
    starts = [position[found[ij][0]] for ij in ("11", "12", "21", "22")]
    s = matrix(*(_complex(table[:, i], table[:, i + 1], form) for i in starts))
    ports = [table[0, position[name]] if name in position else z0 for name in ("portz[1]", "portz[2]")]
    for name, i in position.items():  # a DC current that is repeated in every row, such as OUT.Id.m
        if (quantity := quantity_named(name.removesuffix(".m").rpartition(".")[2])) in ("igs", "ids"):
            block.bias.append((quantity, float(table[0, i])))
    point = point_from(block.bias, block.where, "put lines such as 'VAR Vgs = -2' and 'VAR Vds = 5' before the block")
    return Measurement(point, Trace(table[:, 0] * FREQUENCY_UNITS[unit], renormalise(s, ports)))


def _table(path: Path, block: _Block, width: int) -> Real:
    """The block's numbers in rows. A row may run over several lines, but each must end with a line."""
    ends = {count for _, count in block.line_ends}
    if not block.numbers:
        raise InputError(f"{block.where}: the block holds no data")
    for start in range(0, len(block.numbers), width):
        if start + width not in ends:
            number = next(number for number, count in block.line_ends if count > start)
            raise InputError(f"{path}, line {number}: the header calls for {width} numbers in a row")
    return np.reshape(block.numbers, (-1, width))


def _complex(first: Real, second: Real, form: str) -> Complex:
    if form == "ri":
        return np.asarray(first + 1j * second)
    return np.asarray((10 ** (first / 20) if form == "db" else first) * np.exp(1j * np.radians(second)))
