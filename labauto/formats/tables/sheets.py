"""The cells of a spreadsheet as text, whether it was saved as delimited text, xlsx, xls or Parquet."""

import importlib
import io
import re
import warnings
import zipfile
from collections.abc import Callable, Iterable, Iterator
from dataclasses import dataclass, field
from functools import cached_property, lru_cache
from pathlib import Path
from types import ModuleType
from typing import Any

from labauto.errors import InputError
from labauto.formats.text import MOST_BYTES, read_text, require_file, require_size

from .headings import unit_named
from .listings import plain_listing
from .splitting import LINE_BREAK, Row, filled, split_text

_FEW_ROWS = 1_000_000
_FEW_CELLS = 5_000_000
_MOST_CELLS_IN_A_BYTE = 4
"""A reading takes several bytes however it is packed. Only constants and counts pack tighter than this."""


@dataclass(frozen=True)
class Sheet:
    """One sheet of a workbook, or the whole of a text."""

    path: Path
    name: str
    """Empty, unless the file is a workbook."""
    rows: list[Row] = field(repr=False)
    """Those that are not empty."""
    separator: str = ""
    text: str = field(default="", repr=False)
    """Like the `separator`, it is empty in a workbook."""

    def where(self, line: int | None = None) -> str:
        """The file, the sheet and a line of it, for a message."""
        place = str(self.path)
        word = "line"
        if self.name:
            place += f", sheet '{self.name}'"
            word = "row"
        if line is not None:
            place += f", {word} {line}"
        return place

    def line(self, number: int) -> str:
        """A line of the text as it is written. The first is number 1."""
        return self._lines[number - 1] if self.text else ""

    @cached_property
    def _lines(self) -> list[str]:
        return self.text.split("\n")


def read_sheets(path: Path) -> list[Sheet]:
    """A file's sheets. Its kind is told from its content, for instruments give the ending .xls to text and xlsx too."""
    reader = _binary_reader(path)
    if reader is None:
        return [text_sheet(path, read_text(path))]
    try:
        with warnings.catch_warnings(action="ignore"):  # of styles and extensions, which do not matter here
            sheets = []
            for name, rows in reader(path):
                numbered = enumerate(map(_texts, rows), 1)
                sheets.append(Sheet(path, name, filled(numbered)))
            return sheets
    except InputError:
        raise
    except Exception as error:  # each library has errors of its own for a damaged file, and lets others through
        raise InputError(f"{path} is not a readable workbook ({error}); is it damaged, or cut short?") from error


def text_sheet(path: Path, text: str) -> Sheet:
    """The text of the file at `path`, as rows of cells."""
    text = plain_listing(text)
    rows, separator = split_text(text)
    return Sheet(path, "", rows, separator, text)


def is_workbook(path: Path) -> bool:
    """Whether a file is xlsx, xls or Parquet."""
    return _binary_reader(path) is not None


def parquet_library(path: Path) -> ModuleType:
    """`pyarrow.parquet`, or an error that says how to install it."""
    try:
        return importlib.import_module("pyarrow.parquet")
    except ImportError:
        raise InputError(f"{path}: Parquet needs pyarrow; install it with `pip install 'labauto[parquet]'`") from None


def _texts(values: Iterable[object]) -> list[str]:
    return ["" if value is None else str(value).strip().replace("\n", LINE_BREAK) for value in values]


_Sheets = Iterator[tuple[str, Iterable[Iterable[object]]]]


def _binary_reader(path: Path) -> Callable[[Path], _Sheets] | None:
    """The reader for a file's first four bytes, or None for a text."""
    readers = {b"PK\x03\x04": _xlsx, b"\xd0\xcf\x11\xe0": _xls, b"PAR1": _parquet}
    require_file(path)
    try:
        require_size(path, path.stat().st_size)
        with path.open("rb") as file:
            return readers.get(file.read(4))
    except OSError as error:
        raise InputError(f"{path} cannot be read: {error.strerror}") from error


def _xlsx(path: Path) -> _Sheets:
    import openpyxl  # it is slow to load, and seldom needed

    with zipfile.ZipFile(path) as archive:
        require_size(path, sum(member.file_size for member in archive.infolist()))
    book = openpyxl.load_workbook(io.BytesIO(path.read_bytes()), read_only=True, data_only=True)
    for sheet in book.worksheets:
        sheet.reset_dimensions()  # programs other than Excel state them wrongly
        yield sheet.title, (map(_with_shown_unit, row) for row in sheet.iter_rows())


def _with_shown_unit(cell: Any) -> object:
    """A cell's value, with the unit that its format shows after the number."""
    if type(cell.value) not in (int, float):
        return cell.value
    unit = _unit_of_format(cell.number_format)
    return f"{cell.value} {unit}" if unit else cell.value


@lru_cache(maxsize=256)
def _unit_of_format(number_format: str) -> str:
    """The unit in a format such as `0.000" uA"`. One that also scales the number, as `0.0,," MHz"` does, gives none."""
    match = re.fullmatch(r'[#,]*[0#?]+(?:\.[0#?]*)?(?:E[-+]0+)?([ "\\].*)', number_format.partition(";")[0])
    text = re.sub(r'["\\ ]', "", match[1]) if match else ""
    return text if unit_named(text) else ""


def _xls(path: Path) -> _Sheets:
    import xlrd

    def values(row: list[Any]) -> list[object]:
        """The value of a cell with an error would be the error's number."""
        return ["#N/A" if cell.ctype == xlrd.XL_CELL_ERROR else cell.value for cell in row]

    for sheet in xlrd.open_workbook(file_contents=path.read_bytes(), logfile=io.StringIO()).sheets():
        yield sheet.name, map(values, sheet.get_rows())


def _parquet(path: Path) -> _Sheets:
    file = parquet_library(path).ParquetFile(io.BytesIO(path.read_bytes()))
    about = file.metadata
    groups = [about.row_group(i) for i in range(about.num_row_groups)]
    cells = 0
    for group in groups:
        cells += sum(group.column(i).num_values for i in range(group.num_columns))
    size = path.stat().st_size
    if (about.num_rows > _FEW_ROWS or cells > _FEW_CELLS) and cells > _MOST_CELLS_IN_A_BYTE * size:
        raise InputError(
            f"{path}: its {size / 1e3:,.0f} kB unpack to {about.num_rows:,} rows and {cells:,} values, which would "
            f"fill the memory; split it into files of at most {_FEW_ROWS:,} rows and {_FEW_CELLS:,} values"
        )
    unpacked = sum(group.total_byte_size for group in groups)
    require_size(path, unpacked)
    yield "", _parquet_rows(path, file, rows_at_once=min(MOST_BYTES // max(unpacked, 1), 10_000))


def _parquet_rows(path: Path, file: Any, rows_at_once: int) -> Iterator[Iterable[object]]:
    """A few at a time, since a long text that is stored once may stand in every row."""
    yield file.schema_arrow.names
    size = 0
    for batch in file.iter_batches(batch_size=rows_at_once):
        size += batch.nbytes
        require_size(path, size)
        yield from zip(*(column.to_pylist() for column in batch.columns), strict=True)
