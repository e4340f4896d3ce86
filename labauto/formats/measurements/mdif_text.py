"""The text of an MDIF file, taken apart into blocks, each with the variables that hold for it."""

import re
from collections.abc import Iterator
from dataclasses import dataclass, field, replace
from pathlib import Path

from labauto.errors import InputError

from .bias_notes import read_variable
from .variables import Value, terminals

_COLUMN = re.compile(r"((?:[^\s(\[]|\[[^\]]*\]|\(\d+,\s*\d+\))+)(?:\s*\((\w+)\))?")
_VARIABLE = re.compile(r"([^=]+?)\s*(?:\((?:real|int|integer|string|complex|[0-4])\))?\s*=(.*)", re.IGNORECASE)
_COMPLEX = ("complex", "3")

Word = tuple[str, str]
"""Where a word is, and its text."""


@dataclass
class TextBlock:
    where: str
    name: str
    constants: dict[str, Value]
    comments: list[str] = field(default_factory=list)
    header: str = ""
    options: str = ""
    lines: list[tuple[str, list[str]]] = field(default_factory=list)
    """Where each line of data is, and its words."""

    @property
    def named(self) -> list[tuple[str, str]]:
        """Each column's name, and the type or the unit in its brackets."""
        return [(name, kind.lower()) for name, kind in _COLUMN.findall(self.header)]

    def cells(self) -> Iterator[tuple[str, str, list[Word], list[Word] | None]]:
        """Each column's name and type, and its words. A complex one has those of its second part too."""
        width = sum(_width(kind) for _, kind in self.named)
        by_column = zip(*self._rows(width), strict=True)
        for name, kind in self.named:
            first = list(next(by_column))
            yield name, kind, first, list(next(by_column)) if kind in _COMPLEX else None

    def _rows(self, width: int) -> Iterator[list[Word]]:
        """A row may run over several lines, but each must end with a line."""
        if not self.lines or not width:
            raise InputError(f"{self.where}: the block holds no data under a % line that names its columns")
        row: list[Word] = []
        for where, words in self.lines:
            row += [(where, word) for word in words]
            if len(row) > width:
                break
            if len(row) == width:
                yield row
                row = []
        if row:
            raise InputError(f"{row[0][0]}: the header calls for {width} numbers in a row")


@dataclass
class _Compact:
    """AWR's short form names the variables and the columns once. Each block is then only its numbers."""

    variables: list[str] = field(default_factory=list)
    pattern: TextBlock | None = None
    """Its lines have a V for each column that the row has a value in, and an M where that is missing."""
    lines: list[tuple[str, list[str]]] = field(default_factory=list)

    def blocks(self) -> Iterator[TextBlock]:
        assert self.pattern is not None
        count = len(self.variables) + len(self.pattern.lines)
        if not self.pattern.lines or len(self.lines) % count:
            where = self.lines[-1][0] if self.lines else self.pattern.where
            raise InputError(f"{where}: each block needs {count} lines, as BEGIN<> says; is the file cut short?")
        for start in range(0, len(self.lines), count):
            lines = self.lines[start : start + count]
            constants = dict(self.pattern.constants)
            for name, (where, words) in zip(self.variables, lines, strict=False):
                constants |= _variable(f"{name} = {' '.join(words)}", where) or {}
            rows = zip(self.pattern.lines, lines[len(self.variables) :], strict=True)
            filled = [(where, self._filled(marks, words)) for (_, marks), (where, words) in rows]
            yield replace(self.pattern, where=lines[0][0], constants=constants, lines=filled)

    def _filled(self, marks: list[str], words: list[str]) -> list[str]:
        assert self.pattern is not None
        row = []
        rest = list(words)
        for mark, (_, kind) in zip(marks, self.pattern.named, strict=False):
            if mark.upper() == "M":
                row += ["nan"] * _width(kind)
            else:
                row += rest[: _width(kind)]
                del rest[: _width(kind)]
        return row + rest


def split_mdif(path: Path, text: str) -> tuple[list[TextBlock], list[str]]:
    """The blocks, and the comments before the first VAR or BEGIN."""
    variables: dict[str, Value] = {}  # each holds until it is given again
    blocks: list[TextBlock] = []
    notes: list[str] = []
    compact = _Compact()
    block = None
    for number, raw in enumerate(text.split("\n"), 1):
        line = raw.partition("!")[0].strip()
        where = f"{path}, line {number}"
        keyword = line.split(maxsplit=1)[0].upper() if line else "REM"
        if keyword == "REM" or (block is None and line.startswith("#")):
            comment = re.sub(r"(?i)^\s*(?:[!#]|REM)", "", raw).strip()
            if comment and block:
                block.comments.append(comment)
            elif comment and not variables and not blocks:
                notes.append(comment)
        elif keyword == "VAR" and (variable := _variable(line[3:], where)):
            variables |= variable
        elif block is not None and keyword in ("BEGIN", "BEGIN<>"):
            break
        elif block is not None and keyword in ("END", "END<>"):
            block = None
        elif block is not None:
            _add_line(block, line, where)
        elif keyword == "BEGIN":
            block = TextBlock(where, line[5:].strip().lower(), dict(variables))
            blocks.append(block)
        elif keyword == "VAR<>" and compact.pattern is None:
            compact.variables.append(line[5:].strip())
        elif keyword == "BEGIN<>" and compact.pattern is None:
            block = compact.pattern = TextBlock(where, line[7:].strip().lower(), dict(variables))
        elif compact.pattern is not None and re.match(r'[-+.\d"]', line):
            compact.lines.append((where, _words(line)))
        else:
            raise InputError(f"{where}: expected VAR or BEGIN, as in an MDIF file, but found '{line[:40]}'")
    if block is not None:
        raise InputError(f"{block.where}: this block has no END; is the file cut short?")
    if compact.pattern is not None:
        blocks += compact.blocks()
    return blocks, notes


def _add_line(block: TextBlock, line: str, where: str) -> None:
    if line.startswith("%"):
        block.header += " " + line[1:]
    elif line.startswith("#"):
        variable = _variable(line[1:], where)
        if variable:
            block.constants |= variable
        else:
            block.options = re.sub(r"\bac\b|[()]|\bfc\b[^)]*", " ", line.lower())
    elif block.header and not block.lines and _continues_header(line):
        block.header += " " + line
    else:
        block.lines.append((where, _words(line)))


def _continues_header(line: str) -> bool:
    """AWR wraps a long header with no % on the further lines. They are known by names such as N21X or S21(3)."""
    return all(re.fullmatch(r"(?i)n\d+(?:_\d+)?[xy]|nfmin|rn|[a-z]\S*\(\w+\)", word) for word in line.split())


def _words(line: str) -> list[str]:
    return re.findall(r'"[^"]*"|\S+', line)


def _width(kind: str) -> int:
    return 2 if kind in _COMPLEX else 1


def _variable(text: str, where: str) -> dict[str, Value] | None:
    """The one variable that a text such as `Vg(real) = -1` gives, if it gives one."""
    match = _VARIABLE.fullmatch(text.strip())
    if match is None:
        return None
    key, value = read_variable(match[1], match[2])
    if terminals([match[1]]) and (isinstance(value, str) or not terminals([key])):
        raise InputError(f"{where}: '{match[2].strip()[:40]}' is no value for {match[1]}; write it as in -1.5 or 20 mA")
    return {key: value}
