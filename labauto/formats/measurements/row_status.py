"""The flags that a column such as `Status` gives its rows."""

import re

import numpy as np
from numpy.typing import NDArray

from labauto.formats.tables.headings import plain_name
from labauto.readings import Flag

from .arrays import Columns
from .points import FLAGS

_STATUS = re.compile(r".*(?:status|state|remarks?|comments?|notes?|warnings?|errors?)\d?")
_YES_OR_NO = re.compile(r"(?:in|is|at|hit)?compliance(?:hit|reached|flag|status|state)?")
_DENIED = re.compile(r"\b(?:no|not|non|without|below|within)\b")
_FAULTS = {
    Flag.COMPLIANCE.value: re.compile(r"complian|\bcompl?\b|\bcmpl\b|\blimit|\bclamp|\bclipp"),
    Flag.OVERFLOW.value: re.compile(r"over[ -]?(?:flow|range|load)|\bovf"),
    "invalid": re.compile(r"\b(?:invalid|error)\b|oscillat"),
}
_LETTERS = {"N": "", "T": "", "C": Flag.COMPLIANCE.value, "V": Flag.OVERFLOW.value, "X": "invalid"}
"""Of HP's and Keysight's analysers: normal, another channel in compliance, this one, over range, oscillating."""


def flags_of_status(name: str, values: NDArray[np.generic]) -> list[str]:
    """A flag, or an empty text, for each row. The list is empty if the column says nothing of faults."""
    name = plain_name(name)
    is_text = values.dtype.kind == "U"
    if not (_YES_OR_NO.fullmatch(name) or (is_text and _STATUS.fullmatch(name))):
        return []
    cells = values.tolist()
    distinct = set(cells)
    flags: dict[object, str]
    if not is_text:  # a number that never changes is the limit itself
        flags = {0: "", 1: Flag.COMPLIANCE.value} if distinct == {0, 1} else {}
    elif "status" in name and distinct <= {"", *_LETTERS}:
        flags = dict(_LETTERS.items())
    else:
        flags = {cell: _flag(name, cell.lower().replace("_", " ")) for cell in distinct}
    found = [flags.get(cell, "") for cell in cells]
    return found if any(found) else []


def with_flags(columns: Columns, flags: list[str]) -> Columns:
    """The columns, with a further flag for each row in their column `flags`."""
    earlier = columns[FLAGS].tolist() if FLAGS in columns else [""] * len(flags)
    joined = [f"{old},{new}".strip(",") for old, new in zip(earlier, flags, strict=True)]
    return columns | {FLAGS: np.array(joined)}


def _flag(name: str, cell: str) -> str:
    if _YES_OR_NO.fullmatch(name) and cell in ("yes", "y", "true"):
        return Flag.COMPLIANCE.value
    if _DENIED.search(cell):
        return ""
    return next((flag for flag, words in _FAULTS.items() if words.search(cell)), "")
