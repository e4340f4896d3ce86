"""Files of rows and cells: which reader of tables each one goes to."""

from pathlib import Path

from labauto.formats.given import Given
from labauto.formats.tables.cells import cell_reading
from labauto.formats.tables.sheets import Sheet, text_sheet
from labauto.formats.tables.splitting import COMMENT
from labauto.formats.text import NoDataError

from .blocks import Contents
from .easyexpert import is_easyexpert, parse_easyexpert
from .own_table import is_own_table, parse_own_table
from .table_data import parse_tables

TABLE_ENDINGS = (".csv", ".tsv", ".xls", ".xlsx", ".xlsm", ".parquet")


def parse_text_table(path: Path, text: str, given: Given) -> tuple[str, Contents]:
    """The format's name and the contents of a text that is not Touchstone, MDIF, MDM or CITIfile."""
    sheet = text_sheet(path, text)
    if not (path.suffix.lower() in TABLE_ENDINGS or is_easyexpert(sheet) or _is_mostly_numbers(sheet)):
        raise NoDataError(f"{path} is of no format that labauto reads, and holds no table of numbers")
    return parse_sheets([sheet], given)


def parse_sheets(sheets: list[Sheet], given: Given) -> tuple[str, Contents]:
    """The format's name and the contents of a file's sheets."""
    if not sheets:
        return "table", Contents([])
    own = next(filter(is_own_table, sheets), None)
    if own:
        return "table", parse_own_table(own)
    if is_easyexpert(sheets[0]):
        return "easyexpert", parse_easyexpert(sheets, given)
    return "table", parse_tables(sheets, given)


def _is_mostly_numbers(sheet: Sheet) -> bool:
    """As a table is, and notes or a licence are not. A listing may have more settings than rows."""
    last = [cells for _, cells in sheet.rows[-300:] if not cells[0].startswith(COMMENT)]
    numbers = [sum(cell_reading(cell) is not None for cell in cells if cell) for cells in last]
    rows = sum(2 * count > len(cells) for count, cells in zip(numbers, last, strict=True))
    return 3 * rows > len(last) or sum(count == len(cells) > 1 for count, cells in zip(numbers, last, strict=True)) > 4
