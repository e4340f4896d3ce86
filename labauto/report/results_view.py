"""The figures that sequences and `extract dc` give, whatever their names, as tables."""

from collections import defaultdict
from collections.abc import Sequence
from dataclasses import dataclass
from math import isfinite, nan

from labauto.analysis.dc import OUTPUT_UNITS
from labauto.results.database import Row

from . import quantities


@dataclass(frozen=True)
class ResultTable:
    kind: str
    headings: list[str]
    rows: list[list[str]]


def result_tables(results: Sequence[Row]) -> list[ResultTable]:
    """One row for each run or curve. Rows of one kind that hold the same figures share a table."""
    lines: dict[tuple[str, int, int | None], list[Row]] = defaultdict(list)
    for row in results:
        lines[row["kind"], row["run_id"], row["n"]].append(row)
    tables: dict[tuple[str, ...], ResultTable] = {}
    for (kind, _, n), line in lines.items():
        headings = [*([] if n is None else ["Curve"]), *(row["name"] for row in line)]
        cells = [*([] if n is None else [curve_of(line[0])]), *map(_cell, line)]
        if n is None and (table := tables.get((kind,))) and not set(headings) & set(table.headings):
            table.headings.extend(headings)  # figures of the whole device, though from several of its runs
            table.rows[0].extend(cells)
        else:
            key = (kind,) if n is None and (kind,) not in tables else (kind, *headings)
            tables.setdefault(key, ResultTable(kind, headings, [])).rows.append(cells)
    return list(tables.values())


def curve_of(row: Row) -> str:
    held = "vgs" if row["name"] in OUTPUT_UNITS else "vds"
    return f"{held.capitalize()} = {_number(row[held] if row[f'{held}_set'] is None else row[f'{held}_set']):.4g} V"


def _cell(row: Row) -> str:
    text, uncertainty = quantities.with_unit(_number(row["value"]), row["unit"]), _number(row["uncertainty"])
    return f"{text} ± {quantities.with_unit(uncertainty, row['unit'], 2)}" if isfinite(uncertainty) else text


def _number(value: float | None) -> float:
    return nan if value is None else value
