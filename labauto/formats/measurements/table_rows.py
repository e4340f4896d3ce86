"""A table as a kind of extraction sees it: its rows, with their bias, and the columns that the kind declares."""

import re
from collections.abc import Sequence
from dataclasses import dataclass, field, replace
from math import nan

import numpy as np
from numpy.typing import NDArray

from labauto.circuits.twoport import Complex, Real
from labauto.errors import InputError
from labauto.formats.tables.declared import TableColumn
from labauto.formats.tables.headings import plain_name, unit_named
from labauto.formats.tables.pairs import joined, not_a_pair, parts_in
from labauto.formats.tables.table import Column, DataTable
from labauto.readings import Measurement

from .arrays import Columns, gathered, paired
from .blocks import Block, interpret, sweep_of, with_stated
from .names import is_named
from .quantities import Quantity, declared_values, find
from .row_status import flags_of_status, with_flags
from .variables import Value, terminals

_NUMBER = r"[-+]?\d+(?:[.,]\d+)?(?:e[-+]?\d+)?"
_UNIT_IN_HEADING = r"(?:[ _]*[(\[_/]([^\s)\]=:]+)[)\]]?)?"


@dataclass(eq=False)
class TableRows:
    """One table, for the `from_table` of a kind whose readings are more than a number for each row.

    Example:
        def from_table(rows):
            if not rows.has(LIGHT):
                return None  # it is some other table
            light = rows.read(LIGHT)
            return [replace(m, structure="dark" if light[i] == 0 else None) for i, m in enumerate(rows.points())]
    """

    table: DataTable
    quantities: list[Quantity]
    notes: Sequence[str]
    """The lines of text that hold for it."""
    stated: dict[str, Value]
    """The bias, temperature and size that its notes and headings state."""
    settings: Block
    """What the instrument's settings add: sources that are no column, and compliances."""
    taken: dict[Quantity, tuple[str, Real]] = field(default_factory=dict)
    """The columns that a kind has read, with their declared names and their values."""
    read_in_notes: dict[str, float] = field(default_factory=dict)
    """The settings that a kind has found in the notes."""

    def __len__(self) -> int:
        return len(self.table.lines)

    @property
    def label(self) -> str:
        """The name of its file with its place there, which tells it from other tables."""
        path = self.table.sheet.path
        return path.name + self.where(0).removeprefix(str(path))

    @property
    def has_s_parameters(self) -> bool:
        """Whether some of its columns are those of a network."""
        return has_network({each.key: each.values for each in self.quantities})

    def where(self, row: int | None = None) -> str:
        """The file, and the line of a row, for a message."""
        return self.table.where(row)

    def is_named(self, words: str) -> bool:
        """Whether a word in the name of its file or sheet begins as this pattern does."""
        return is_named(f"{self.table.sheet.path.stem} {self.table.sheet.name}", words)

    def find(self, wanted: TableColumn) -> Column | None:
        """The column, with its heading and its unit, if the table has it."""
        quantity = find(self.quantities, wanted)
        return quantity.column if quantity else None

    def has(self, *alternatives: TableColumn) -> bool:
        """Whether the table has any of these columns."""
        return any(map(self.find, alternatives))

    def read(self, wanted: TableColumn) -> Real:
        """Its value in each row, in its declared unit. That is NaN if the table neither has it nor states it."""
        quantity = find(self.quantities, wanted)
        if quantity is None:
            return np.full(len(self), self.setting(wanted) if wanted.is_setting else nan)
        values = declared_values(self.table, quantity.column, wanted)
        self.taken[quantity] = (wanted.name, values)
        return values

    def read_complex(self, stems: tuple[str, ...], akin: str = "") -> Complex | None:
        """A complex number from two columns, such as `gamma re` and `gamma im` for the stem `gamma`.

        Half a pair is refused. So, if there is no pair, is a column whose heading holds the word `akin`.
        """
        table = replace(self.table, columns=[quantity.column for quantity in self.quantities])
        parts = parts_in(table, stems)
        if parts:
            return joined(table, parts, stems[0])
        stray = next((column for column in table.columns if akin and akin in plain_name(column.heading)), None)
        if stray:
            raise not_a_pair(table, stray, stems[0])
        return None

    def setting(self, wanted: TableColumn) -> float:
        """The last statement such as `Pulse width = 200 ns` or `Pulse width (ns): 200` in the notes, or else NaN."""
        names = "|".join(re.sub(r"\\ |_", "[ _]?", re.escape(name)) for name in wanted.names)
        pattern = rf"(?<![a-z])({names}){_UNIT_IN_HEADING}[ \t]*[=:, ][ \t]*({_NUMBER})[ \t]*((?:deg ?|° ?)?[^\s,;]*)"
        statements = re.findall(pattern, "\n".join(self.notes).replace("−", "-"), re.IGNORECASE)
        for name, in_heading, number, written in reversed(statements):
            unit = unit_named(written.rstrip(".")) or unit_named(in_heading)
            value = float(number.replace(",", "."))
            if unit and unit.symbol == wanted.unit:
                value = unit.convert(value)
            elif written or in_heading or wanted.unit == "K":
                if len(name) <= 2:  # so it may well be something else
                    continue
                example = "25 C" if wanted.unit == "K" else f"{number} {wanted.unit}".strip()
                said = f"{name} = {number} {written}".strip()
                raise InputError(f"{self.where()}: the unit of '{said}' is not clear; write '{example}'")
            self.read_in_notes[wanted.name] = value
            return value
        return nan

    def bias(self, quantity: str) -> Real | None:
        """The column of `vgs`, `vds`, `igs` or `ids`, if the table has one."""
        numbers = {each.key: each.values for each in self.quantities if each.is_numeric}
        keys = [key for key, terminal in terminals(numbers).items() if terminal.quantity == quantity]
        return numbers[keys[0]] if keys else None

    def take_as_bias(self, wanted: TableColumn) -> None:
        """Let a column be the bias that it is declared as, such as `vds`, if no other is."""
        quantity = find(self.quantities, wanted)
        if quantity and self.bias(wanted.name) is None:
            quantity.values = declared_values(self.table, quantity.column, wanted)
            quantity.key = wanted.name

    def points(self) -> list[Measurement]:
        """A measurement for each row, with its bias and temperature, and with the columns that were not read."""
        block = self.block()
        block.columns.setdefault("temperature", np.full(len(self), block.constants.get("temperature", nan)))
        return interpret([block])  # which has a row for each, even if all other columns were read

    def sweep(self, chosen: NDArray[np.intp], frequency: Real) -> Measurement:
        """The rows with the `chosen` numbers as one measurement, with each column as a series over `frequency`."""
        block = replace(self, taken={}).block()
        block.columns["frequency"] = frequency
        return interpret([sweep_of(block, chosen, ())])[0]

    def block(self) -> Block:
        """The columns that no kind has read, with all that is stated of them."""
        columns = {each.key: each.values for each in self.quantities if each not in self.taken}
        for quantity in self.taken:
            if quantity.key == "temperature":
                columns[quantity.key] = quantity.values
        for quantity in self.quantities:
            flags = flags_of_status(quantity.column.name, quantity.values)
            if flags and "frequency" not in columns:
                columns = with_flags(columns, flags)
        if self.table.is_cut:
            columns = with_flags(columns, [""] * (len(self) - 1) + ["cut_short"])
        block = replace(self.settings, where=self.where(0), columns=columns | self.settings.columns)
        return with_stated(block, self.stated)


def has_network(columns: Columns) -> bool:
    """Whether some columns make up a matrix, as those of S-parameters do."""
    numbers = {name: values[:1] for name, values in columns.items() if values.dtype.kind == "f"}
    return any(values.ndim == 3 for values in gathered(paired(numbers)).values())
