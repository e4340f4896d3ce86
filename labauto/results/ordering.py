"""The order in which people sort lots and wafers: W2 comes before W10."""

import re
from collections.abc import Sequence
from typing import Any

import pandas as pd


def natural_order(name: str) -> list[Any]:
    """A key that sorts W2 before W10."""
    parts = re.split(r"([0-9]+)", name)
    return [int(part) if place % 2 else part for place, part in enumerate(parts)]


def in_order(table: pd.DataFrame, columns: Sequence[str] = ("lot", "wafer")) -> pd.DataFrame:
    """Sort by those of the columns that the table has. Rows that are alike in them keep their order."""
    present = [name for name in columns if name in table]
    return table.sort_values(present, key=_sort_key, kind="stable", na_position="first", ignore_index=True)


def _sort_key(column: pd.Series) -> pd.Series:
    if column.name not in ("lot", "wafer"):
        return column
    names = sorted(column.dropna().unique(), key=lambda name: (natural_order(name), name))
    return column.map({name: place for place, name in enumerate(names)})
