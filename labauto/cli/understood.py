"""Showing what `labauto import` understood of its files: in full for a dry run, and else in a line for each layout."""

from collections import defaultdict
from collections.abc import Sequence
from dataclasses import asdict
from math import isnan
from typing import Any

from labauto.analysis.importing import Imported
from labauto.formats.understanding import ColumnRead, ConditionRead
from labauto.readings import KIND
from labauto.units import show

from .output import counted, print_table

_UNITS = {
    **dict.fromkeys(("vgs", "vds", "vbs", "vb", "vss", "vgs_set", "vds_set", "v", "vbe", "vce", "vse", "ve"), "V"),
    **dict.fromkeys(("igs", "ids", "ibs", "iss", "i", "ib", "ic", "ie", "isub"), "A"),
    **dict.fromkeys(("width", "unit_width", "gate_length"), "m"),
    "c": "F",
    "frequency": "Hz",
}
_IN_SHORT = ("vgs", "vds", "vbs", "temperature", "structure", KIND, "reference")
"""The conditions that the short form shows. The device and its size are in the table above it."""
_MOST_LAYOUTS = 12
_MOST_COLUMNS = 8


def warnings_of(outcomes: Sequence[Imported]) -> list[str]:
    """Those of all files. One that several files share is given once, with a count."""
    paths = defaultdict(list)
    for outcome in outcomes:
        for warning in outcome.warnings:
            if warning.startswith(f"{outcome.path}: "):
                paths[warning.removeprefix(f"{outcome.path}: ")].append(str(outcome.path))
            else:
                paths[warning] = []
    return [f"{first_of(files)}: {text}" if files else text for text, files in paths.items()]


def document(outcome: Imported) -> dict[str, Any]:
    """For `--json`."""
    understood = asdict(outcome.understood)
    return vars(outcome) | {"understood": {key: understood[key] for key in ("columns", "conditions", "passed_over")}}


def first_of(names: Sequence[str]) -> str:
    if len(names) > 1:
        return f"{names[0]}, and {len(names) - 1} more"
    return "".join(names)


def print_in_full(outcomes: Sequence[Imported]) -> None:
    for outcome in outcomes:
        if outcome.status == "skipped":
            print(f"Passed over: {outcome.error}\n")
        if outcome.status != "read":
            continue
        understood = outcome.understood
        points = counted(outcome.points, "point")
        print(f"{outcome.path}: {outcome.format}, {points}, of {first_of(outcome.devices)}")
        if understood.columns:
            rows = [[c.heading, c.quantity, c.unit, *_ends(c), c.evidence] for c in understood.columns]
            print_table(["column", "read as", "unit", "from", "to", "known by"], rows)
        for condition in understood.conditions:
            print(f"{_stated(condition)}, from {condition.source}")
        known = [each.name for each in understood.conditions] + [column.quantity for column in understood.columns]
        if "temperature" not in known:
            print("temperature is not stated")
        for what in understood.passed_over:
            print(f"passed over: {what}")
        print()


def print_in_short(outcomes: Sequence[Imported]) -> None:
    """Files that were read alike share a line. A bias that a file states itself is left out."""
    layouts = defaultdict(list)
    for outcome in outcomes:
        understood = outcome.understood
        if outcome.status != "imported" or not understood.columns:
            continue
        columns = [_short(column) for column in understood.columns]
        if len(columns) > _MOST_COLUMNS:
            columns[_MOST_COLUMNS:] = [f"and {len(columns) - _MOST_COLUMNS} more"]
        parts = [", ".join(columns)]
        parts += [f"{_stated(each)} from {each.source}" for each in understood.conditions if _is_worth_a_look(each)]
        parts += [f"passed over: {what}" for what in understood.passed_over]
        layouts["; ".join(parts)].append(outcome.path.name)
    for text, names in list(layouts.items())[:_MOST_LAYOUTS]:
        print(f"{first_of(names)}: {text}")
    if len(layouts) > _MOST_LAYOUTS:
        print(f"{len(layouts) - _MOST_LAYOUTS} more layouts are not shown; --dry-run shows every file")


def _is_worth_a_look(condition: ConditionRead) -> bool:
    if condition.name in ("vgs", "vds", "vbs", "vbe", "vce"):
        return condition.source not in ("the file", "a comment")
    return condition.name in _IN_SHORT and condition.value != "fet"


def _short(column: ColumnRead) -> str:
    unit = f" in {column.unit}" if column.unit else ""
    if column.heading.lower() == column.quantity:
        return column.quantity + unit
    return f"{column.heading} as {column.quantity}{unit}"


def _ends(column: ColumnRead) -> tuple[str, str]:
    if isnan(column.low):
        return "", ""
    return _number(column.quantity, column.low), _number(column.quantity, column.high)


def _stated(condition: ConditionRead) -> str:
    value = condition.value
    return f"{condition.name} = {value if isinstance(value, str) else _number(condition.name, value)}"


def _number(quantity: str, value: float) -> str:
    if quantity == "temperature":
        return f"{value:g} K"
    return show(value, _UNITS[quantity]) if quantity in _UNITS else f"{value:.4g}"
