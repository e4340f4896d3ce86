"""What the commands share: their common options, and how they print."""

import json
import sys
from collections.abc import Sequence
from math import isfinite, isnan
from typing import Annotated, Any

import typer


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


def print_json(document: Any) -> None:
    print(json.dumps(_plain(document), indent=2, allow_nan=False, default=str))


def warn(text: str) -> None:
    print(f"warning: {text}", file=sys.stderr)


def print_table(names: Sequence[str], rows: Sequence[Sequence[Any]]) -> None:
    """Aligned columns. No value is ever cut to fit the terminal."""
    cells = [list(names), *([_cell(value) for value in row] for row in rows)]
    widths = [max(map(len, column)) for column in zip(*cells, strict=True)]
    for line in (cells[0], ["-" * width for width in widths], *cells[1:]):
        print("  ".join(cell.ljust(width) for cell, width in zip(line, widths, strict=True)).rstrip())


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
