"""Measurements as one table, in CSV, TSV, xlsx or Parquet: a row for each point, or for each frequency of its sweeps.

The columns up to `frequency_hz` or `axis` describe the point, and those after it hold its arrays.
"""

import csv
import re
import zipfile
from collections.abc import Callable, Iterable, Iterator, Sequence
from functools import partial
from itertools import chain, groupby
from math import isfinite
from pathlib import Path

import numpy as np

from labauto.circuits.twoport import Real
from labauto.errors import InputError
from labauto.formats.tables.aligning import require_no_more_numbers
from labauto.formats.tables.cells import cell_number
from labauto.formats.tables.sheets import Sheet, parquet_library
from labauto.formats.tables.splitting import Row
from labauto.formats.text import replacing
from labauto.readings import Measurement

from .arrays import real_columns
from .blocks import Block, Contents
from .own_layout import AXES, BIAS, MARK, array_blocks, axis_name, constants_of
from .variables import IDENTITY, Value

_FIRST = (MARK, "lot", "wafer", "die_x", "die_y", "device", "simulated", "sequence", "run_id", "n", *BIAS)
_WHOLE = (MARK, "die_x", "die_y", "simulated", "run_id", "n", "fingers")
_TEXT = (*IDENTITY, "sequence", "structure", "flags", "file", "run_uuid")
_FORMULA = ("=", "+", "-", "@", "'")
_XLSX_ROWS = 1_048_576
_XLSX_COLUMNS = 16_384

_Cells = list[Value | None]


def write_table(measurements: Sequence[Measurement], path: Path, kind: str) -> Path:
    """Write the measurements to a file of the `kind` csv, tsv, xlsx or parquet."""
    return write_rows(*_table(measurements), path, kind)


def write_rows(headings: list[str], rows: list[_Cells], path: Path, kind: str, are_points: bool = True) -> Path:
    """Write any table. Text stays text, and no number loses a digit."""
    write: dict[str, Callable[[list[_Cells], Path], None]] = {"csv": _csv, "tsv": _tsv, "parquet": _parquet}
    write["xlsx"] = partial(_xlsx, are_points=are_points)
    if kind == "parquet":
        parquet_library(path)
    if kind == "xlsx" and (len(rows) >= _XLSX_ROWS or len(headings) > _XLSX_COLUMNS):
        size = f"{len(rows):,} rows" if len(rows) >= _XLSX_ROWS else f"{len(headings):,} columns"
        raise InputError(f"{path}: {size} are more than a sheet holds; select less, or use CSV or Parquet")
    with replacing(path) as unfinished:
        write[kind]([[*headings], *rows], unfinished)
    return path


def is_own_table(sheet: Sheet) -> bool:
    """Whether `write_table` wrote it."""
    return any(MARK in cells for _, cells in sheet.rows[:20])


def parse_own_table(sheet: Sheet) -> Contents:
    """The blocks of a table that `write_table` wrote, and that a spreadsheet may have saved again."""
    start = next(i for i, (_, cells) in enumerate(sheet.rows) if MARK in cells)
    written = sheet.rows[start][1]
    headings = [_unguarded(cell) for cell in written]
    rows = [row for row in sheet.rows[start + 1 :] if row[1] != written]
    require_no_more_numbers(sheet, rows, len(headings))
    width = next((i for i, heading in enumerate(headings) if heading in AXES), len(headings))

    def point_and_arrays(row: Row) -> tuple[list[str], list[bool]]:
        cells = row[1]
        return cells[:width], list(map(bool, cells[width:]))

    return Contents([_block(sheet, headings, width, list(group)) for _, group in groupby(rows, point_and_arrays)])


def _block(sheet: Sheet, headings: list[str], width: int, rows: list[Row]) -> Block:
    """Rows of one point that have the same arrays. The first `width` columns describe the point."""
    line, cells = rows[0]
    constants = {}
    arrays = {}
    for i, (heading, cell) in enumerate(zip(headings, cells, strict=False)):
        if cell and i < width:
            constants[heading] = _value(heading, cell)
        elif cell:
            arrays[re.sub(r"^s([12])([12])(?=_re$|_im$)", r"s[\1,\2]", heading)] = _numbers(sheet, rows, i)
    if not arrays:
        return Block(sheet.where(line), constants, {MARK: np.array([constants.get(MARK, "")] * len(rows))})
    axis = next((name for name in AXES if name in arrays), None)
    if axis is None:
        raise InputError(f"{sheet.where(line)}: the frequency is missing")
    along = arrays.pop(axis)
    return Block(sheet.where(line), constants, arrays, along)


def _value(name: str, cell: str) -> Value:
    number = cell_number(cell)
    if number is None or name in _TEXT or cell.startswith("'"):
        return _unguarded(cell)
    return number


def _numbers(sheet: Sheet, rows: list[Row], column: int) -> Real:
    numbers = []
    for line, cells in rows:
        number = cell_number(cells[column])
        if number is None:
            raise InputError(f"{sheet.where(line)}: '{cells[column][:40]}' is not a number")
        numbers.append(number)
    return np.array(numbers)


def _table(measurements: Sequence[Measurement]) -> tuple[list[str], list[_Cells]]:
    """The headings and the rows."""
    points = [constants_of(m) for m in measurements]
    sweeps = [list(map(_arrays, array_blocks(m))) for m in measurements]
    left = _headings(points, _FIRST)
    right = _headings(chain.from_iterable(sweeps), AXES)
    rows: list[_Cells] = []
    for constants, own_sweeps in zip(points, sweeps, strict=True):
        described = [_as_written(name, constants.get(name)) for name in left]
        if not own_sweeps:
            rows.append(described + [None] * len(right))
        for sweep in own_sweeps:
            empty = [None] * len(next(iter(sweep.values())))
            columns = [sweep.get(name, empty) for name in right]
            rows += [[*described, *cells] for cells in zip(*columns, strict=True)]
    return left + right, rows


def _headings(records: Iterable[Iterable[str]], first: Sequence[str]) -> list[str]:
    """Every name that any record has. Those of `first` lead, and the others follow as they come."""
    names = dict.fromkeys(chain.from_iterable(records))
    return [name for name in first if name in names] + [name for name in names if name not in first]


def _as_written(name: str, value: Value | None) -> Value | None:
    """A count is written as 3, and not as 3.0."""
    if name in _WHOLE and isinstance(value, float) and value.is_integer():
        return int(value)
    return value


def _arrays(block: Block) -> dict[str, list[float]]:
    assert block.axis is not None
    columns = {axis_name(block): block.axis} | real_columns(block.columns)
    return {re.sub(r"^s\[([12]),([12])\]", r"s\1\2", name): values.tolist() for name, values in columns.items()}


def _plain(text: str) -> str:
    return re.sub(r"[\x00-\x1f\ud800-\udfff\ufffe\uffff]", " ", text).strip()


def _guarded(text: str) -> str:
    """A spreadsheet would run text that starts like a formula. After an apostrophe, it does not."""
    plain = _plain(text)
    return f"'{plain}" if plain.startswith(_FORMULA) else plain


def _unguarded(cell: str) -> str:
    return cell[1:] if cell.startswith("'") and cell[1:].startswith(_FORMULA) else cell


def _csv(rows: list[_Cells], path: Path, separator: str = ",") -> None:
    with path.open("w", encoding="utf-8", newline="") as file:
        writer = csv.writer(file, delimiter=separator)
        for row in rows:
            writer.writerow([_guarded(x) if isinstance(x, str) else x for x in row])


def _tsv(rows: list[_Cells], path: Path) -> None:
    _csv(rows, path, "\t")


def _xlsx(rows: list[_Cells], path: Path, are_points: bool) -> None:
    from openpyxl import Workbook
    from openpyxl.cell import Cell, WriteOnlyCell

    book = Workbook(write_only=True)
    sheet = book.create_sheet("Measurements" if are_points else "Results")
    sheet.freeze_panes = "A2"

    def cells(row: Sequence[Value | None]) -> Iterator[Cell | None]:
        """Their kinds are set here, for openpyxl would make a formula of `=…`, and drop a number's last digit."""
        for x in row:
            if x is None:
                yield None
                continue
            cell = WriteOnlyCell(sheet, _plain(str(x)))
            cell.data_type = "s" if isinstance(x, str) or not isfinite(x) else "n"
            yield cell

    for row in rows:
        sheet.append(list(cells(row)))
    book.save(path)
    if not are_points:
        return
    with zipfile.ZipFile(path, "a") as archive:
        archive.comment = MARK.encode()  # by which it is known as ours, until a spreadsheet saves someone's edits


def _parquet(rows: list[_Cells], path: Path) -> None:
    import pyarrow as pa

    arrays = []
    for place in range(len(rows[0])):
        column = [row[place] for row in rows[1:]]
        if any(isinstance(x, str) for x in column):  # a column has one type
            arrays.append(pa.array([None if x is None else str(x) for x in column]))
        else:
            arrays.append(pa.array(column))
    with path.open("wb") as file:
        parquet_library(path).write_table(pa.Table.from_arrays(arrays, names=rows[0]), file)
