"""Compares the output that a page of the manual shows with what its example has really printed.

A line of `...` stands for any lines, and `...` within a line for any text. The widths of columns do not count. A
number may differ in its last digits, since those change with the versions of the numerical libraries.
"""

import re
from functools import cache

ANYTHING = "..."
RELATIVE_TOLERANCE = 0.005
_NUMBER = r"(\d+(?:\.\d+)?)"
_PROGRESS_BAR = re.compile(r"\[[# ]{10}\] ")


def agrees(shown, printed):
    """Whether `printed` is what the page shows."""
    expected = _lines(shown)
    found = _lines(printed)

    @cache
    def rest_agrees(i, j):
        if i == len(expected):
            return j == len(found)
        if expected[i] == ANYTHING:
            return any(rest_agrees(i + 1, later) for later in range(j, len(found) + 1))
        return j < len(found) and _line_agrees(expected[i], found[j]) and rest_agrees(i + 1, j + 1)

    return rest_agrees(0, 0)


def _lines(text):
    """The lines that count, without the padding that the widths of a table's columns give them."""
    lines = []
    for line in text.splitlines():
        if line.strip() and not _PROGRESS_BAR.match(line):
            lines.append(re.sub("--+", "--", " ".join(line.split())))
    return lines


def _line_agrees(shown, printed):
    parts = re.split(_NUMBER, shown)
    patterns = [re.escape(text).replace(re.escape(ANYTHING), ".*?") for text in parts[0::2]]
    match = re.fullmatch(_NUMBER.join(patterns), printed)
    return bool(match) and all(map(_number_agrees, parts[1::2], match.groups()))


def _number_agrees(shown, printed):
    """A number may be off by the relative tolerance, or by two in its last decimal."""
    decimals = shown.partition(".")[2]
    allowed = RELATIVE_TOLERANCE * float(shown)
    if decimals:
        allowed = max(allowed, 2.01 * 10 ** -len(decimals))
    return abs(float(shown) - float(printed)) <= allowed
