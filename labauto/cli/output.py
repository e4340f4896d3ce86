"""What the commands share: their common options, and how they print."""

import json
import sys
from collections.abc import Iterable, Mapping, Sequence
from math import isfinite, isnan
from shutil import get_terminal_size
from textwrap import fill, indent
from typing import TYPE_CHECKING, Annotated, Any

import typer

if TYPE_CHECKING:
    from labauto.analysis.blocks import Note, Table


def _database(text: str) -> Any:
    """A server's URL goes no further as text, so that no command can print its password."""
    from labauto.results.server import SCHEME, Server

    return Server.at(text.strip()) if SCHEME.match(text.strip()) else text


AsJson = Annotated[bool, typer.Option("--json", help="Print one JSON document, in SI units.")]
Db = Annotated[
    str,
    typer.Option("--db", metavar="DB", callback=_database, help="The results database: a path or a postgresql:// URL."),
]
DEFAULT_DB = "results.db"

_SENTENCE = 24


def counted(number: int, noun: str) -> str:
    """Such as "1 device" and "3 devices"."""
    return f"{number} {noun}" if number == 1 else f"{number} {noun}s"


def print_json(document: Any) -> None:
    print(_json(document))


def print_json_list(documents: Iterable[Any]) -> None:
    """Each as it comes, so that a lot need not fit in memory."""
    before = "["
    for document in documents:
        print(before, indent(_json(document), "  "), sep="\n", end="")
        before = ","
    print("[]" if before == "[" else "\n]")


def _json(document: Any) -> str:
    return json.dumps(_plain(document), indent=2, allow_nan=False, default=str)


def warn(text: str) -> None:
    print(f"warning: {text}", file=sys.stderr)


def print_paragraph(text: str) -> None:
    print(fill(" ".join(text.split()), _text_width(), break_on_hyphens=False))


def print_definitions(texts: Mapping[str, str], margin: str = "") -> None:
    """Each name, with its text in a column beside it."""
    column = len(margin) + max(map(len, texts), default=0) + 2
    for name, text in texts.items():
        start = (margin + name).ljust(column)
        for line in text.split("\n"):
            wrapped = fill(
                line, _text_width(), initial_indent=start, subsequent_indent=" " * column, break_on_hyphens=False
            )
            print(wrapped or start.rstrip())
            start = " " * column


def _text_width() -> int:
    return min(max(get_terminal_size((120, 24)).columns, 60), 120)


def print_blocks(blocks: Sequence["Table | Note"], simulated: bool) -> None:
    """Print a view's tables and notes, with empty lines between them. The first caption marks simulated data."""
    from labauto.analysis.blocks import Note

    mark = ", from simulated data" if simulated else ""
    for i, block in enumerate(blocks):
        if i:
            print()
        if isinstance(block, Note):
            print(block.text)
            continue
        if block.caption:
            print(f"{block.caption}{mark}:")
            mark = ""
        if block.headings:
            print_table(block.headings, block.rows)
        else:
            _print_list(block.rows, "  " if block.caption else "")
    if mark:
        print("\nThese figures are from simulated data.")


def _print_list(rows: Sequence[Sequence[str]], margin: str) -> None:
    widths = [max(map(len, column)) for column in zip(*rows, strict=True)]
    for row in rows:
        cells = [_cell(text).ljust(width) for text, width in zip(row, widths, strict=True)]
        print(margin + "  ".join(cells).rstrip())


def print_table(names: Sequence[str], rows: Sequence[Sequence[Any]]) -> None:
    """Aligned columns. On a terminal they are made to fit, but no value is ever cut; in a pipe, a row is one line."""
    columns = [list(column) for column in zip(names, *([_cell(value) for value in row] for row in rows), strict=True)]
    room = get_terminal_size().columns if sys.stdout.isatty() else sys.maxsize
    if _width(columns) > room and len(rows) > 1:
        alike = [column for column in columns if len(set(column[1:])) == 1]
        if 0 < len(alike) < len(columns):
            print(fill("In every row: " + ", ".join(f"{each[0]}={each[1]}" for each in alike if each[1]), room))
            columns = [column for column in columns if column not in alike]
    notes = [""] * (len(rows) + 1)
    if _width(columns) > room and len(columns) > 1 and max(map(len, columns[-1])) > _SENTENCE:
        *columns, notes = columns  # such as an error, which then stands beneath its row
    if _width(columns) > room:
        _print_records([*columns, notes], room)
        return
    widths = [max(map(len, column)) for column in columns]
    head, *body = zip(*columns, strict=True)
    for row, note in zip((head, ["-" * width for width in widths], *body), ("", "", *notes[1:]), strict=True):
        print("  ".join(cell.ljust(width) for cell, width in zip(row, widths, strict=True)).rstrip())
        if note:
            print(fill(f"{notes[0]}: {note}", room, initial_indent="    ", subsequent_indent="    "))


def _width(columns: list[list[str]]) -> int:
    return sum(max(map(len, column)) + 2 for column in columns) - 2


def _print_records(columns: list[list[str]], room: int) -> None:
    """Where no table fits, each row is a paragraph."""
    head, *body = zip(*columns, strict=True)
    for row in body:
        lines = [""]
        for pair in (f"{name}={cell}  " for name, cell in zip(head, row, strict=True) if cell):
            if lines[-1].strip() and len(lines[-1] + pair) - 2 > room:
                lines.append("  ")
            lines[-1] += pair
        print("\n".join(line.rstrip() for line in lines))


def _cell(value: Any) -> str:
    if isinstance(value, bytes):
        return f"<{len(value)} bytes>"
    text = f"{value:.{6 if abs(value) < 1e9 or abs(value) > 1e10 else 13}g}" if isinstance(value, float) else str(value)
    return "" if value is None else "".join(c if c.isprintable() else " " for c in text)


def _plain(value: Any) -> Any:
    """JSON has no NaN, infinity or bytes: they become null, a string and hexadecimal."""
    if isinstance(value, dict):
        return {key: _plain(item) for key, item in value.items()}
    if isinstance(value, list | tuple):
        return [_plain(item) for item in value]
    if isinstance(value, float) and not isfinite(value):
        return None if isnan(value) else "Infinity" if value > 0 else "-Infinity"
    return value.hex() if isinstance(value, bytes) else value
