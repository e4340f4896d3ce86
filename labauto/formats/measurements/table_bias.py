"""Which of a table's columns are the bias: among several that could be, or where none plainly is."""

import re
from collections.abc import Collection
from dataclasses import replace

import numpy as np

from labauto.errors import InputError
from labauto.formats.tables.headings import Unit, plain_name, split_heading
from labauto.formats.tables.table import DataTable
from labauto.formats.understanding import Understanding

from .bias_notes import is_ambient
from .quantities import BY_HEADING, Quantity
from .reheading import has_factor, is_function
from .variables import electrical_unit, is_electrical, is_setting, rivals, terminal_word, variable_key

_NEGATED = re.compile(r"[-−]\s*(.+)")
_MAGNITUDE = re.compile(r"\|(.+)\|(.*)|abs[ _]?\((.+)\)(.*)|abs[ _]?(.+)", re.IGNORECASE)
_PER_WIDTH = re.compile(r"(?:[ij]_?ds?|j|drain current|(?:drain )?current density)(?: ?/ ?w)?", re.IGNORECASE)
_WHOSE = r"(?:smu\d?|ch\d|channel\d|anode|cathode|source|measured|applied|bias|dc|forward|reverse|diode|[abk])?"
_WHICH = r"(?:anode|cathode|bias|dc|ak|[afkr])?(?:meas|measured|sim)?"
_TWO_TERMINAL = {
    "v": ("V", re.compile(rf"{_WHOSE}(?:v|volts?|voltage){_WHICH}|u|(?:dc)?bias")),
    "i": ("A", re.compile(rf"{_WHOSE}(?:i|amps?|current){_WHICH}")),
    "c": ("F", re.compile(r"c|c[ps](?:ab)?|cap|capacitance")),
}
_BETWEEN_TERMINALS = re.compile(r"c_?[gdsbce]_?[gdsbce]{1,3}")
_UNSURE = {"1", "2", "dd", "gg"}
"""A port's number, or a supply that may feed the device through a resistor."""
_OTHER_TERMINALS = ({"tgs", "tg", "topgate"}, {"bgs", "bg", "backgate"}, _UNSURE)
_SECOND_TERMINAL = re.compile(r".*cathode.*|[bk][vi]|[vi]k")


def quantities_named(found: list[Quantity]) -> set[str]:
    """Which of vgs, ids and the like the columns give."""
    return set(rivals(quantity.key for quantity in found if quantity.is_numeric))


def settle_repeats(table: DataTable, found: list[Quantity], understood: Understanding) -> None:
    """Leave no two columns with one key. Of two that hold the same, the second goes."""
    first_with: dict[str, Quantity] = {}
    for quantity in sorted(found, key=lambda each: is_ambient(each.column.name)):
        first = first_with.setdefault(quantity.key, quantity)
        if first is quantity:
            continue
        if _are_alike(first, quantity):
            found.remove(quantity)
            understood.pass_over(f"{quantity.column.label} in column {quantity.column.position}, which is a copy")
        elif quantity.key == "temperature" and is_ambient(quantity.column.name):
            quantity.key = "ambient_temperature"
        elif is_electrical(quantity.key) or quantity.key in ("frequency", "temperature"):
            raise InputError(
                f"{table.where()}: two columns are headed as {quantity.column.label}, and they differ; rename one, "
                f"or leave it out with --column {quantity.column.position}=ignore"
            )
        else:
            quantity.key = f"{quantity.key}_{quantity.column.position}"


def settle_rivals(
    table: DataTable, found: list[Quantity], formulas: Collection[str], understood: Understanding
) -> None:
    """Where `DrainI` and `Ids` could both be the drain's current, keep the measured one from being displaced.

    It is the one that the user names, or else one that is none of the file's `formulas`, or else one with a unit,
    or else the first: people add their own columns on the right.
    """

    def rank(quantity: Quantity) -> tuple[bool, bool, bool, int]:
        column = quantity.column
        is_formula = plain_name(column.name) in formulas or plain_name(column.heading) in formulas
        return not quantity.evidence.startswith("--column"), is_formula, not column.stated_unit.symbol, column.position

    by_key = {quantity.key: quantity for quantity in found if quantity.is_numeric}
    for name, keys in rivals(by_key).items():
        candidates = [by_key[key] for key in keys if not is_setting(key)]
        if not any(each.evidence.startswith("--column") for each in candidates):
            candidates = [each for each in candidates if _is_same_terminal(each, candidates[0])]
        if len(candidates) < 2:
            continue
        best, *others = sorted(candidates, key=rank)
        for other in others:
            is_known = rank(best)[:2] < rank(other)[:2]
            if not is_known and name[0] == "v" and not _is_rescaled(best, other):
                continue  # such as Vd above ground, beside Vds
            other.key += "_other"
            if not is_known and not _are_alike(best, other):
                understood.doubt(
                    f"{table.where()}: {best.column.label} and {other.column.label} could both be "
                    f"{name.capitalize()}, and they differ; the first is taken. For the second, give "
                    f'--column "{other.heading}={name.capitalize()}"'
                )


def take_signed(table: DataTable, found: list[Quantity], understood: Understanding) -> None:
    """Take `-Id` or `|Id|` for the current, if the table has no plain one."""
    for pattern in (_NEGATED, _MAGNITUDE):
        for quantity in found:
            match = pattern.fullmatch(quantity.column.heading.partition("@")[0].strip())
            if not match or not quantity.is_numeric:
                continue
            name, unit = split_heading(" ".join(filter(None, match.groups())))
            key = variable_key(name, unit)
            if not is_electrical(key) or set(rivals([key])) <= quantities_named(found):
                continue
            if unit.decades and not quantity.column.unit.decades:  # the unit is inside, as in `abs(Id (mA))`
                quantity.values = quantity.values * 10.0**unit.decades
            quantity.key = key
            if pattern is _NEGATED:
                quantity.values = 0.0 - quantity.values
                quantity.evidence += ", with the sign turned"
            else:
                understood.doubt(f"{table.where()}: {quantity.column.label} is taken for {name}, whose sign is lost")


def take_density(table: DataTable, found: list[Quantity], width: float | None, understood: Understanding) -> bool:
    """Make a current of `Id (mA/mm)`, if the table has none. Gives whether the gate's `width` served for that."""
    densities = [each for each in found if each.column.stated_unit.symbol == "A/m" and each.is_numeric]
    widths = next((each.values for each in found if each.key == "width"), width)
    has_served = False
    for quantity in densities:
        name = quantity.column.name
        key = "ids" if _PER_WIDTH.fullmatch(name) else variable_key(name, Unit("A"))
        if electrical_unit(key) != "A" or set(rivals([key])) <= quantities_named(found):
            continue
        if widths is None:
            understood.doubt(
                f"{table.where()}: {quantity.column.label} is a current for each width of gate, so it gives no "
                "current without the device's size; give that, as in --geometry 2x50"
            )
            continue
        quantity.key = key
        quantity.values = quantity.values * widths
        quantity.evidence += ", times the gate's width"
        has_served = True
    return has_served


def take_unnamed_current(table: DataTable, found: list[Quantity], understood: Understanding) -> None:
    """Take the one column under a heading such as `Vg = 1 V` for the drain's current."""
    unnamed = [each for each in found if each.column.heading and not each.column.name and each.is_numeric]
    named = quantities_named(found)
    if len(unnamed) == 1 and named & {"vgs", "vds"} and "ids" not in named:
        unnamed[0].key = "ids"
        unnamed[0].evidence = "its place beside a voltage"
        if unnamed[0].column.stated_unit.symbol != "A":
            understood.doubt(
                f"{table.where()}: its headings state a bias and no quantity, so their columns are taken for Id in "
                "amperes; if they are not, head them as in 'Id (mA) @ Vg = 1 V'"
            )


def take_two_terminals(found: list[Quantity]) -> bool:
    """Name the columns `v`, `i` and `c`, if they are those of a device with two terminals. Gives whether they are."""
    first: dict[str, list[Quantity]] = {key: [] for key in _TWO_TERMINAL}
    second_voltage = None
    for quantity in found:
        key = _two_terminal_key(quantity)
        is_second = _SECOND_TERMINAL.fullmatch(plain_name(quantity.column.name))
        if key and not is_second:
            first[key].append(quantity)
        elif key == "v":
            second_voltage = quantity
    if len(first["v"]) != 1 or len(first["i"]) > 1 or not (first["i"] or first["c"]):
        return False
    for quantity in first["c"][:1]:
        if _BETWEEN_TERMINALS.fullmatch(quantity.key):  # such as Cgd: only its name tells where it was measured
            found.append(replace(quantity))
    for key, quantities in first.items():
        for quantity in quantities[:1]:
            quantity.key = key
    if second_voltage:
        first["v"][0].values = first["v"][0].values - second_voltage.values
        first["v"][0].evidence += f", less {second_voltage.column.label}"
    return True


def doubt_bias(table: DataTable, found: list[Quantity], stated: Collection[str], understood: Understanding) -> None:
    """Warn where curves have no current or have gaps, or where a heading does not plainly name its terminal."""
    named = quantities_named(found)
    unknown = [each for each in found if each.is_numeric and not is_electrical(each.key)]
    unknown = [each for each in unknown if each.key not in ("temperature", "width", "gate_length")]
    is_explained = any(each.column.stated_unit.symbol in ("F", "A/m") for each in unknown)
    if unknown and not is_explained and "ids" not in {*named, *stated} and named != {"vgs", "igs"}:
        likeliest = next((each for each in unknown if plain_name(each.column.name)[:1] in "ij"), unknown[-1])
        understood.doubt(f"{table.where()}: no drain current is found among {table.listed}; {_remedy(likeliest)}")
    by_key = {quantity.key: quantity for quantity in found if quantity.is_numeric}
    for name, (key, *_) in rivals(by_key).items():
        quantity = by_key[key]
        gaps = np.flatnonzero(np.isnan(quantity.values))
        if name in ("vgs", "vds", "ids") and 0 < len(gaps) < len(table.lines):
            understood.doubt(
                f"{table.where(int(gaps[0]))}: there is no number under {quantity.column.label}, so it is stored as "
                f"unknown; that holds for {len(gaps)} of {len(table.lines)} rows"
            )
        if name in ("vgs", "vds") and quantity.evidence == BY_HEADING and terminal_word(key) in _UNSURE:
            understood.doubt(
                f"{table.where()}: {quantity.column.label} is taken for {name.capitalize()}, though it does not name "
                f'that terminal; confirm or correct that, as in --column "{quantity.heading}={name.capitalize()}"'
            )


def _remedy(current: Quantity) -> str:
    """How to have a column taken for the drain's current."""
    column = current.column
    if is_function(column):
        return f"{column.label} is a logarithm or a root, so save the current itself in a column"
    if has_factor(column):
        return (
            f"{column.label} has a factor, so name it with the unit that its numbers have: "
            f'if that is mA, give --column "{column.heading}=Id (mA)"'
        )
    return f'if there is one, name it, as in --column "{column.heading or column.position}=Id"'


def _two_terminal_key(quantity: Quantity) -> str:
    column = quantity.column
    symbol = column.stated_unit.symbol
    is_derived = re.search(r"(?i)^[-−|]|abs|err|std|dev|limit|range|compliance|set", column.name)
    if not quantity.is_numeric or is_derived or is_function(column) or has_factor(column):
        return ""
    for key, (unit, pattern) in _TWO_TERMINAL.items():
        if symbol == unit or (not symbol and pattern.fullmatch(plain_name(column.name))):
            return key
    return ""


def _is_same_terminal(one: Quantity, other: Quantity) -> bool:
    """A top gate and a back gate are not, and neither are `Vg` and a `V1` that may be anything."""
    words = {terminal_word(one.key), terminal_word(other.key)}
    if electrical_unit(one.key) == "A":
        words -= {"dd", "gg"}  # a supply's current is the terminal's
    return all(words <= group or not words & group for group in _OTHER_TERMINALS)


def _are_alike(one: Quantity, other: Quantity) -> bool:
    if one.is_numeric and other.is_numeric:
        return bool(np.allclose(one.values, other.values, rtol=1e-3, atol=0, equal_nan=True))
    return bool(np.array_equal(one.values, other.values))


def _is_rescaled(one: Quantity, other: Quantity) -> bool:
    """Whether one is the other in another unit or with another sign."""
    with np.errstate(all="ignore"):
        ratio = other.values / one.values
    ratio = ratio[np.isfinite(ratio)]
    if not ratio.size or not np.allclose(ratio, ratio[0], rtol=1e-3):
        return False
    return bool(ratio[0] < 0 or ratio[0] > 900 or 0 < ratio[0] < 1 / 900)
