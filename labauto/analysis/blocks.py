"""The plain blocks that a result is shown with: tables, notes and figures. The terminal and the report draw them."""

import re
from collections.abc import Sequence
from dataclasses import dataclass
from math import floor, isfinite, log10, nan
from typing import Any, Literal

Figure = dict[str, Any]
"""A title, and the data and the layout for plotly.js. `labauto.report.figures` makes the usual ones."""

PLUS_MINUS = " ± "
_PREFIXES = dict(zip(range(-15, 13, 3), ["f", "p", "n", "µ", "m", "", "k", "M", "G", "T"], strict=True))
_PER_WIDTH = {"A/m": "mA/mm", "S/m": "mS/mm"}
_WITH_POWER = re.compile(r"1/|[^\W\d²³]+[²³⁻^\d]")
"""A unit such as m², A²/Hz or 1/V. A prefix would be raised to the power too: 1 pm² is not 1e-12 m²."""


@dataclass(frozen=True)
class Table:
    """Rows of text. A table without `headings` is a list, with a name at the start of each row."""

    caption: str
    headings: Sequence[str]
    rows: Sequence[Sequence[str]]
    wide: bool = False
    """Whether it takes the whole width of a page. Each uncertainty then stands beneath its value."""


@dataclass(frozen=True)
class Note:
    """A sentence or two below the tables and figures of a `Section`."""

    text: str


@dataclass(frozen=True)
class Choice:
    """One entry of a section's menu, such as a bias, with the figures and the tables that only it shows."""

    label: str
    figures: Sequence[Figure] = ()
    hint: str = ""
    tables: Sequence[Table] = ()


@dataclass(frozen=True)
class Section:
    """One part of a page: a title, then warnings, tables, figures and notes, in this order."""

    title: str
    hint: str = ""
    warnings: Sequence[str] = ()
    tables: Sequence[Table] = ()
    figures: Sequence[Figure] = ()
    notes: Sequence[Note] = ()
    size: Literal["small", "square", "medium", "large"] = "medium"
    """How much room each figure gets."""
    menu: str = ""
    """What the reader chooses among the `choices`, such as "Bias". The menus of one name on a page move together."""
    choices: Sequence[Choice] = ()
    shared_legend: bool = False
    """Whether the curves of the first figure are named once, beside the title, for all the figures."""
    first_choice: int = 0
    """The choice that is shown until the reader makes one."""


def with_spread(value: float, spread: float = nan, unit: str = "", places: int | None = None) -> str:
    """A value with its standard uncertainty, both in one unit: `with_spread(18.25e-9, 0.27e-9, "J/K")` gives
    "18.25 ± 0.27 nJ/K".

    Both have so many decimal `places`. By default the value has four digits, or more if the spread needs them.
    """
    if not isfinite(value):
        return "–"
    if _WITH_POWER.match(unit) and places is None:
        return with_power_of_ten(value, spread, unit)
    if unit:
        unit, size = unit_for(value or spread, unit)
        value /= size
        spread /= size
    if places is None:
        places = _places(value, spread)
    text = f"{value:z.{places}f}"
    if isfinite(spread):
        text += f"{PLUS_MINUS}{spread:.{places}f}"
    return f"{text} {unit}" if unit else text


def with_power_of_ten(value: float, spread: float, unit: str) -> str:
    """A value in a unit that takes no prefix. A very large or small one is written as "(1.20 ± 0.03)e17 cm⁻³"."""
    if value == 0 or not isfinite(value) or 1e-3 <= abs(value) < 1e5:
        return f"{with_spread(value, spread)} {unit}".strip()
    power = floor(log10(abs(value)))
    return f"({with_spread(value / 10.0**power, spread / 10.0**power)})e{power} {unit}".strip()


def unit_for(typical: float, si_unit: str) -> tuple[str, float]:
    """The unit in which values near a `typical` one read best, and its size in SI."""
    if not takes_prefix(si_unit) or not 0 < abs(typical) < 1e15:
        return _PER_WIDTH.get(si_unit, si_unit), 1.0
    power = max(3 * floor(log10(abs(typical)) / 3), -15)
    return _PREFIXES[power] + si_unit, 10.0**power


def takes_prefix(si_unit: str) -> bool:
    """Whether engineers write it with a prefix, as they do fF and GHz, but not dB or K/W."""
    if _WITH_POWER.match(si_unit):
        return False
    return si_unit not in ("", "K", *_PER_WIDTH) and not si_unit.startswith(("dB", "K/"))


def percent(share: float) -> str:
    return f"{share:.2%}" if isfinite(share) else "–"


def _places(value: float, spread: float) -> int:
    places = 3
    if value:
        places = max(3 - floor(log10(abs(value))), 0)
    if 0 < spread < 1:
        first_digit = -floor(log10(spread))
        places = min(max(places, first_digit), places + 2)
    return places
