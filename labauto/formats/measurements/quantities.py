"""What each column of a table is taken for, and its values in SI units."""

import re
from collections.abc import Sequence
from dataclasses import dataclass, replace
from typing import Any

import numpy as np
from numpy.typing import NDArray

from labauto.errors import InputError
from labauto.formats.given import IGNORE, Given
from labauto.formats.tables.declared import TableColumn
from labauto.formats.tables.headings import Unit, plain_name, unit_named
from labauto.formats.tables.table import Column, DataTable, is_count
from labauto.formats.understanding import Understanding

from .reheading import reheaded
from .variables import IDENTITY, electrical_unit, is_electrical, rivals, variable_key

BY_HEADING = "its heading"
LOWEST_BAND = 2000.0
"""No network analyser's sweep ends below this many hertz."""
_NO_FLAGS = {"ok", "none", "nan"}
_UNIT_STATEMENT = re.compile(
    r"(?<![\w.])(?P<name>(?:(?:gate|drain|source|bulk|base|collector) )?[a-z]\w{0,30})(?: units?)?"
    r"(?:\s+(?:(?:is|are)\s+)?in\s+|\s*[(\[/:=]\s*)"
    r"(?P<unit>[^\W\d][^\s,;()\[\].=:]*+|°[CF])(?![)\]]?\s*[=:])",  # but `Id (mA) = 5` is of that number alone
    re.IGNORECASE,
)
_UNIT_LIST = re.compile(r"[#!%/* ]*(?:units?|einheit(?:en)?)\b\s*[:=]?\s*(.+)", re.IGNORECASE)


@dataclass(eq=False)
class Quantity:
    """A column that has been read."""

    column: Column
    """With the heading that the user gave it, if any."""
    heading: str
    """As the file has it."""
    key: str
    """What it is kept as."""
    values: NDArray[Any]
    evidence: str

    @property
    def is_numeric(self) -> bool:
        """Whether its values are numbers, and not text."""
        return self.values.dtype.kind == "f"


def quantities_of(table: DataTable, notes: Sequence[str], given: Given, understood: Understanding) -> list[Quantity]:
    """Each column that holds anything. One of text stays text, unless its name calls for numbers."""
    found = []
    for original in table.columns:
        column, evidence = _identified(table, original, notes, given, understood)
        label = original.heading or f"column {original.position}"
        if column is None:
            understood.pass_over(f"{original.label}, as --column says")
        elif not column.heading and _is_index(table, column):
            understood.pass_over("column 1, which has no heading and counts the rows")
        elif any(column.cells) or is_electrical(column.name):
            key = _key(column)
            found.append(Quantity(column, label, key, _values(table, column, key), evidence))
        else:
            understood.pass_over(f"{original.label}, which is empty")
    _require_hertz(table, found)
    _require_matching_units(table, found)
    return found


def take_declared(table: DataTable, found: list[Quantity], declared: Sequence[TableColumn]) -> list[str]:
    """Give the columns that kinds of extraction have declared their names. Gives a warning of each in a wrong unit."""
    doubts = []
    for wanted in declared:
        quantity = find(found, wanted)
        if quantity is None or is_electrical(quantity.key) or quantity.key in ("temperature", "frequency"):
            continue
        try:
            quantity.values = declared_values(table, quantity.column, wanted)
        except InputError as error:
            doubts.append(f"{error}. As it is, it is not taken for {wanted.name}")
        else:
            quantity.key = wanted.name
    return doubts


def find(found: Sequence[Quantity], wanted: TableColumn) -> Quantity | None:
    """The first column with one of the declared names. A letter or two, such as `t`, needs the right unit too."""
    for name in map(plain_name, wanted.names):
        for quantity in found:
            column = quantity.column
            is_named = name in (plain_name(column.name), plain_name(column.heading))
            if is_named and (len(name) > 2 or (quantity.is_numeric and _may_be_in(column, wanted.unit))):
                return quantity
    return None


def declared_values(table: DataTable, column: Column, wanted: TableColumn) -> NDArray[np.float64]:
    """A column in the unit that was declared for it. A power needs its unit, and may be in dBm."""
    if wanted.is_setting:
        column = filled_down(column)
    if wanted.unit != "W":
        return table.values(column, wanted.unit, gaps=True)
    unit = column.stated_unit.symbol
    if unit not in ("W", "dBm"):
        raise InputError(f"{table.where()}: {column.label} needs a unit of power; head it '{column.name} (dBm)'")
    values = table.values(column, unit, gaps=True)
    is_wrong = values < 0 if unit == "W" else np.isfinite(values) & (values > 200)
    if is_wrong.any():
        row = int(np.argmax(is_wrong))
        raise InputError(f"{table.where(row)}: {values[row]:g} is no power, under {column.label}; check its unit")
    return values if unit == "W" else np.asarray(10 ** (values / 10) / 1e3)


def filled_down(column: Column) -> Column:
    """With each empty cell as the one above it."""
    if "" not in column.cells:
        return column
    cells = column.cells[:1]
    for cell in column.cells[1:]:
        cells.append(cell or cells[-1])
    return replace(column, cells=cells)


def _is_index(table: DataTable, column: Column) -> bool:
    return column.position == 1 and any(each.heading for each in table.columns) and is_count(column.cells)


def _may_be_in(column: Column, unit: str) -> bool:
    symbol = column.stated_unit.symbol
    return not unit or symbol in ("", unit) or (unit == "W" and symbol.lower() in ("dbm", "dbc", "db"))


def _identified(
    table: DataTable, column: Column, notes: Sequence[str], given: Given, understood: Understanding
) -> tuple[Column | None, str]:
    """The column with its name and unit, from the user, its heading or a comment, and which of these it was."""
    heading = given.heading_for(understood, column.position, column.heading, column.name)
    evidence = BY_HEADING
    if heading is not None:
        if heading.lower() == IGNORE:
            return None, ""
        column = reheaded(column, heading, table.where(), understood)
        evidence = "--column"
    elif not column.heading:
        return column, "its position"
    if column.stated_unit.symbol or not column.name or not column.is_numeric:
        return column, evidence
    noted = _unit_in_notes(column.name, notes) or _unit_in_list(table, column, notes)
    if noted:
        return replace(column, unit=noted), f"{evidence}, and the unit in a comment"
    return column, evidence


def _unit_in_notes(name: str, notes: Sequence[str]) -> Unit | None:
    """The unit in a note such as `Id in mA`, `drain current [mA]` or, failing those, `all currents in mA`."""
    expected = electrical_unit(name)
    general = None
    for note in notes:
        for named, written in _UNIT_STATEMENT.findall(note[:500]):
            unit = unit_named(written)
            if unit is None or (expected and unit.symbol.removesuffix("/m") != expected):
                continue
            if expected and rivals([named]).keys() == rivals([name]).keys():
                return unit
            if plain_name(named) == plain_name(name) and (expected or len(name) > 2):
                return unit
            if expected and named.lower().removesuffix("s") in ("voltage", "current"):
                general = unit
    return general


def _unit_in_list(table: DataTable, column: Column, notes: Sequence[str]) -> Unit | None:
    """The unit in a note such as `Units: V, V, mA`: by the column's place, or else the only one that suits it."""
    expected = electrical_unit(column.name)
    for note in reversed(notes):
        listed = _UNIT_LIST.fullmatch(note[:500])
        if not listed:
            continue
        words = [word for word in re.findall(r"[^\s,;|()\[\]]+", listed[1]) if word != "and"]
        units = [unit_named(word) for word in words]
        suitable = {unit for unit in units if unit and unit.symbol.removesuffix("/m") == expected}
        if len(units) == table.columns[-1].position:
            own = units[column.position - 1]
            if own in suitable or not expected:
                return own
        if len(suitable) > 1:
            raise InputError(
                f"{table.where()}: '{note}' does not show which unit {column.label} has; "
                "list one for each column, or put it in the heading"
            )
        if suitable:
            return suitable.pop()
    return None


def _key(column: Column) -> str:
    if not column.name:
        return f"column_{column.position}"
    if column.name == "ID" and not column.is_numeric:
        return "id_text"
    if plain_name(column.name) in ("flag", "flags") and not column.is_numeric:
        return "flags"
    return variable_key(column.name, column.stated_unit)


def _values(table: DataTable, column: Column, key: str) -> NDArray[Any]:
    if key == "flags":
        return np.array([_flags(cell) for cell in column.cells])
    # A voltage that stands only in the first row of each curve, as merged cells leave it, holds for the others.
    is_sparse = 2 * column.cells.count("") >= len(column.cells)
    if key == "temperature" or (is_sparse and (key in (*IDENTITY, "frequency") or electrical_unit(key) == "V")):
        column = filled_down(column)
    if key not in IDENTITY and (column.is_numeric or is_electrical(key) or key == "frequency"):
        unit = column.stated_unit.symbol or electrical_unit(key) or ("Hz" if key == "frequency" else "")
        try:
            return table.values(column, unit, gaps=True)
        except InputError:
            if unit or not _may_be_labels(column):
                raise
    return np.array([re.sub(r"^(\d+)\.0$", r"\1", cell) for cell in column.cells])


def _may_be_labels(column: Column) -> bool:
    """A column such as `Sample` may mix `1`, `2` and `2b`. It has no fractions, as readings have."""
    return not any(re.search(r"\d[.,]\d*[1-9]", cell) for cell in column.cells)


def _flags(cell: str) -> str:
    words = re.findall(r"[a-z_]+", cell.lower())
    return ",".join(word for word in words if word not in _NO_FLAGS)


def _require_matching_units(table: DataTable, found: list[Quantity]) -> None:
    """Refuse a column such as `Id (V)`, whose name and unit disagree, if no other column is that quantity."""
    named = rivals(quantity.key for quantity in found)
    for quantity in found:
        name = quantity.column.name
        is_swapped = {electrical_unit(name), quantity.column.stated_unit.symbol} == {"V", "A"}
        if is_swapped and (rivals([name]).keys() - named.keys()) & {"vgs", "vds", "ids"}:
            table.values(quantity.column, electrical_unit(name), gaps=True)  # which says so, with the line


def _require_hertz(table: DataTable, found: list[Quantity]) -> None:
    has_s = any(re.search(r"s\W?[12]\W?[12]", column.heading.lower()) for column in table.columns)
    for quantity in found:
        is_bare = quantity.key == "frequency" and not quantity.column.stated_unit.symbol
        if is_bare and has_s and np.all(quantity.values < LOWEST_BAND):
            raise InputError(
                f"{table.where()}: {quantity.column.label} seems not to be in Hz; head it as in 'Frequency (GHz)'"
            )
