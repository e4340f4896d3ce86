"""The bias, temperature and size of a device, from what people write in comments, variables and file names."""

import re
from collections.abc import Iterable, Sequence
from itertools import pairwise
from math import isclose

from labauto.errors import InputError
from labauto.formats.tables.cells import cell_number
from labauto.formats.tables.headings import Unit, plain_name, split_heading, unit_named
from labauto.units import ZERO_CELSIUS

from .variables import IDENTITY, UNITLESS, AboveGround, Value, is_electrical, terminals, variable_key

_NAMES = {
    "vgs": ("vgs", "vg", "v1", "vgate", "vbe", "gatevoltage", "gatebias", "gatesourcevoltage"),
    "vds": ("vds", "vd", "v2", "vdrain", "vce", "drainvoltage", "drainbias", "drainsourcevoltage"),
    "vbs": ("vbs", "vsub", "vbulk", "vbody", "bulkvoltage", "bodybias", "substratebias"),
    "vss": ("vs",),
    "vb": ("vb",),  # the bulk's or the base's, as the file's columns will show
    "igs": ("igs", "ig", "i1", "igate"),
    "ids": ("ids", "id", "i2", "idrain", "ic"),
}
_QUANTITY = {name: quantity for quantity, names in _NAMES.items() for name in names}
_FROM_SOURCE = ("vgs", "vds", "vbs", "vbe", "vce", "v1", "v2", "gatesourcevoltage", "drainsourcevoltage")
_COLLECTOR = re.compile(r"(?<![a-z])[vi]_?ce?\s*[=:(]", re.IGNORECASE)
_PREFIX = {"": 0, "m": -3, "u": -6, "µ": -6, "μ": -6, "n": -9, "p": -12}
_UNIT = r"[munpµμ]?[va]"
_VALUE = r"(?P<value>[-+]?(?:\d+(?:[.,p]\d+|\.)?|\.\d+)(?:e[-+]?\d+)?)"
_SHORT_NAMES = [f"{name[0]}_?{name[1:]}" for name in _QUANTITY if len(name) <= 7]  # Vgs, V_gs
_LONG_NAMES = ["[_ -]?".join(name) for name in _QUANTITY if len(name) > 7]  # gate voltage, gate-source voltage
_SPELT = "|".join(_SHORT_NAMES + _LONG_NAMES)
_IN_TEXT = re.compile(  # such as Vgs = -1.5 V, Id(mA): 20
    rf"(?<![a-z0-9])(?P<name>{_SPELT})(?:_?(?:set|meas))?"
    rf"\s*(?:[(\[](?:(?P<given>{_UNIT})|\w+)[)\]]|/\s*(?P<per>{_UNIT}))?"
    rf"\s*[=:]\s*\"?{_VALUE}[ \t]*(?P<unit>[a-zµμ]+\b(?![ \t]*[=:(\[]))?",
    re.IGNORECASE,
)
_OF_A_SWEEP = re.compile(
    r"(?<![a-z])(?:max|min|maximum|minimum|start|stop|step|delta|initial|final|limit|compliance|steps of)[ _.]+$", re.I
)
"""Before a name, as in `Max Vd = 10 V`, it makes the value another than the bias."""
_PER_SIZE = re.compile(r" *(?:(?:/|_?per_?|_) *[mcuµμ]m|/ *m)(?:\^?2|²)?(?![a-z])", re.IGNORECASE)
"""After a current, as in `Id = 100 mA/mm`, it makes the value a density, and not the device's current."""
_IN_NAME = re.compile(  # such as Vgs=-1.5V, vd_5p0, Vgm250mV
    rf"(?<![a-z])(?P<name>v_?[gd]s?)[=_ ]?(?P<minus>m|n|neg)?(?>{_VALUE})(?P<unit>m?v(?![gd]))?",
    re.IGNORECASE,
)
# What follows the first number in `Vd_0_5V` or `Vg-2to0`
_END_OF_RANGE = re.compile(r"(?:_-?|-|~|_?to_?)(?P<end>[\d.]+)(?P<unit>m?v)?(?![a-z\d.])", re.IGNORECASE)
_ANNEAL_BEFORE = re.compile(r"(?:anneal(?:ed|ing)?|rta|bake[d]?)[=_ -]?$", re.IGNORECASE)
_ANNEAL_AFTER = re.compile(r"[_ -]?(?:\d+ ?(?:min|hr?)(?![a-z])|anneal)", re.IGNORECASE)
_RESISTOR = re.compile(r"(?<![a-z])(?:r|r[gdslbc]|rload|rgate|res|resistor)[=_ -]?$", re.IGNORECASE)
_IN_NAME_DECIMAL = r"\d+(?:[.p]\d+)?"
_CURRENT_IN_NAME = re.compile(rf"(?<![a-z])(ids?[=_ ]?)({_IN_NAME_DECIMAL})([mu]?)a(?![a-z])", re.IGNORECASE)
_DATA_SHEET_BIAS = re.compile(  # such as 2V20mA
    rf"(?<![a-z\d.])(?<![a-z]-)({_IN_NAME_DECIMAL})v[_ -]?({_IN_NAME_DECIMAL})([mu])a(?![a-z])", re.IGNORECASE
)
_DEGREES = re.compile(  # such as 85C, T=300K, m40degC
    rf"(?<![A-Za-z\d.])(?P<named>(?i:t|temp|chuck)[=_ ]?)?(?P<minus>-|m|neg)?(?P<value>{_IN_NAME_DECIMAL})"
    r" ?(?P<unit>K|C|(?i:°c|degc))(?![A-Za-z\d])"
)
# Such as W10u0 or Lg60nm
_SIZE_IN_NAME = re.compile(r"(?<![A-Za-z\d])([WL])[gG]?[=_]?(\d+)(?:([un])(\d+)|([.p]\d+)?([unµ])m?)(?![A-Za-z\d])")
_NUMBER_AND_UNIT = re.compile(rf"{_VALUE}\s*(?P<unit>\D{{0,10}})", re.IGNORECASE)
_ASSIGNED = re.compile(  # such as gate length (um) = 0.25, T: 25 C
    r"(?<![\w.])(?P<name>(?:(?:gate|channel|chuck|ambient|unit|finger|total) )?[^\W\d]{1,20}"
    r"(?: ?[(\[][^)\]]{1,8}[)\]]| ?/ ?[°a-zµμ]{1,4})?)"
    rf"\s*[=:]\s*\"?(?P<text>{_VALUE}(?: ?(?:°|deg)? ?[a-zµμ℃]+\b(?![ \t]*[=:]))?)",
    re.IGNORECASE,
)
# A whole line such as `Wafer: W07`
_LABELLED = re.compile(r"\s*(?:var +)?([a-z_ ]{3,12}?)\s*[=:]\s*\"?([^\s=:,;\"]{1,60})\"?\s*", re.IGNORECASE)
_SPACED = re.compile(  # such as Temperature 25 C
    r"\s*([a-z][a-z_ ]{0,24}(?:[(\[][^)\]]{1,8}[)\]])?) ([-+]?[.\d]+(?:,\d+)?(?:e[-+]?\d+)? ?\D{0,6})", re.IGNORECASE
)
_RANGE = re.compile(  # such as `= 0 to 2 V` and `= 1, 2, 3`, which give no single value
    r"[=:]\s*[-+]?[\d.]+ ?(?:m?v)?\s*(?:to|and|\.\.+|…|~|:|[,;] |-(?=\d))\s*[-+]?[\d.]+ ?(?:m?v)?\s*"
    r"(?=[,;:()]|$|(?:in|step|steps|by|and|at)\b|v[gd])",
    re.IGNORECASE,
)
# The end of a heading such as `Id (mA) @ Vg = 1 V`
_IN_HEADING = re.compile(r"(?:[@(\[,_]| at | )*(?<![a-z])(?:v_[gdb]s?|(?:gate |drain )?[a-z]+) ?=.*", re.IGNORECASE)
# A heading such as `Id @ 25C (mA)`: its name, its temperature and its unit
_AT_TEMPERATURE = re.compile(r"(.+?)(?: ?@ ?| at |, ?| |_)\(?([-+−]?\d+(?:\.\d+)? ?(?:°?C|degC|K))\)?( ?[(\[].*)?")
_DESCRIBING = ("temperature", f"temperature{UNITLESS}", "width", "unit_width", "gate_length", "fingers")


def stated_in_text(text: str, where: str) -> list[tuple[str, float]]:
    """The biases in statements such as `Vgs = -1.5 V`, `Id(mA): 20` or `V1_SET(real) = -6`."""
    found = []
    text = text.replace("−", "-")
    for match in _IN_TEXT.finditer(text):
        quantity = _QUANTITY[plain_name(match["name"])]
        is_voltage = quantity.startswith("v")
        unit = (match["unit"] or match["given"] or match["per"] or "").lower()
        if unit.startswith(("volt", "amp")):
            unit = unit[0]
        is_label = match["name"] == "ID" and not unit and re.fullmatch(r"ID\s*[=:]\s*\d+\s*", match[0])
        if is_label or _OF_A_SWEEP.search(text[max(0, match.start() - 20) : match.start()]):
            continue
        if not is_voltage and _PER_SIZE.match(text, match.end()):
            continue
        prefix = unit.removesuffix("v" if is_voltage else "a")
        if quantity in ("vss", "vb") and (prefix not in _PREFIX or _is_no_terminal(match)):
            continue
        if prefix in _PREFIX:
            value = _scaled(match["value"], prefix)
            is_grounded = is_voltage and plain_name(match["name"]) not in _FROM_SOURCE
            found.append((quantity, AboveGround(value) if is_grounded else value))
        elif is_voltage and len(match["name"]) < 8:  # but "ID: 7 wafer" is just no current
            raise InputError(f"{where}: '{match[0].strip()}' is no voltage; write it in V or mV")
    return found


def _is_no_terminal(statement: re.Match[str]) -> bool:
    """Of a `Vs` or a `Vb`: the first also ends the unit cm²/Vs, and beside a collector neither is a FET's."""
    return statement.string[: statement.start()].endswith("/") or bool(_COLLECTOR.search(statement.string))


def stated_in_name(stem: str) -> list[tuple[str, float]]:
    """The voltages in a file's name, such as `Vgs=-1.5V`, `vd_5p0` or `Vg-250mV`. A range, `Vd_0_-1V`, gives none."""
    found = []
    for match in _IN_NAME.finditer(stem):
        if not _begins_a_range(match):
            volts = _scaled(match["value"], (match["unit"] or "v")[:-1])
            found.append((_QUANTITY[plain_name(match["name"])], -volts if match["minus"] else volts))
    return found


def _begins_a_range(voltage: re.Match[str]) -> bool:
    """In `Vd_0_5V` the second number ends a range. In `Vd5V_2` and `Vd-20-1` it counts the files."""
    end = _END_OF_RANGE.match(voltage.string, voltage.end())
    if not end:
        return False
    if end["unit"] or end[0].lower().startswith(("_-", "~", "to", "_to")):
        return True
    return not voltage["unit"] and (end[0][0] == "_" or _number(voltage["value"]) == 0)


def currents_in_name(stem: str) -> list[tuple[str, float]]:
    """The current in a name such as `Id20mA`. A bare `2V20mA`, as data sheets name their files, is the drain's bias."""
    current = _CURRENT_IN_NAME.search(stem)
    if current and _PER_SIZE.match(stem, current.end()):
        return []
    if current:
        return [("ids", _scaled(current[2], current[3]))]
    bias = _DATA_SHEET_BIAS.search(stem)
    if bias and not stated_in_name(stem):
        if _PER_SIZE.match(stem, bias.end()):
            return [("vds", _number(bias[1]))]
        return [("vds", _number(bias[1])), ("ids", _scaled(bias[2], bias[3]))]
    return []


def temperatures_in_name(stem: str) -> list[float]:
    """Each temperature that a name could mean, in kelvin.

    The hyphen of `fet-40C` may be a minus. A `4C` is rather a die's label, the `10K` of `Rg_10K` a resistor,
    and `150C-30min` an anneal.
    """
    found = []
    for match in _DEGREES.finditer(stem):
        value = _number(match["value"])
        is_kelvin = match["unit"] == "K"
        before = stem[: match.start()]
        is_label = match["unit"] == "C" and value < 10 and match["value"] != "0"
        is_resistor = is_kelvin and _RESISTOR.search(before)
        is_anneal = _ANNEAL_BEFORE.search(before) or _ANNEAL_AFTER.match(stem, match.end())
        if not match["named"] and (is_label or is_resistor or is_anneal):
            continue
        if match["minus"]:
            values = [-value]
        elif not match["named"] and not is_kelvin and re.search(r"[^\W_]-$", before):
            values = [value, -value]
        else:
            values = [value]
        kelvins = values if is_kelvin else [round(celsius + ZERO_CELSIUS, 9) for celsius in values]
        found += [kelvin for kelvin in kelvins if 0 < kelvin < 1000]
    return list(dict.fromkeys(found))


def is_only_a_temperature(name: str) -> bool:
    """Whether a name such as `25C` or `T=300K` is a temperature and nothing more."""
    return bool(_DEGREES.fullmatch(name)) and len(temperatures_in_name(name)) == 1


def size_in_name(stem: str) -> dict[str, Value]:
    """The width and the gate length in a name such as `W10u0_L0u13` or `W100um_Lg60nm`."""
    size: dict[str, Value] = {}
    for letter, whole, inner_prefix, decimals, fraction, prefix in _SIZE_IN_NAME.findall(stem):
        name = "width" if letter == "W" else "gate_length"
        if decimals:  # the prefix stands for the decimal point, as in 0u13
            size[name] = _scaled(f"{whole}.{decimals}", inner_prefix)
        else:
            size[name] = _scaled(whole + fraction, prefix)
    return size


def stated_in_comments(comments: Sequence[str], where: str, swept: bool = False) -> dict[str, Value]:
    """The bias, temperature, size, lot, wafer and device that comments state, a line each or in a small table.

    Above data that may be `swept` over the bias, a voltage with several values is no mistake, and states nothing.
    """
    lines = [_as_statement(comment) for comment in comments]
    bias = []
    for above, below in pairwise(lines):
        bias += _tabulated(above, below)
    bias += stated_in_text("\n".join(_RANGE.sub("", line) for line in lines), where)
    if swept:
        last = dict(bias)
        several = {quantity for quantity, value in bias if quantity[0] == "v" and value != last[quantity]}
        bias = [(quantity, value) for quantity, value in bias if quantity not in several]
    return _described(lines) | agreed(bias, where)


def _as_statement(comment: str) -> str:
    """A comment without its sign. `Temperature 25 C` becomes `Temperature = 25 C`."""
    line = re.sub(r"^[\s#!%/]+", "", comment[:1000]).replace("−", "-")
    spaced = _SPACED.fullmatch(line)
    return f"{spaced[1]} = {spaced[2]}" if spaced else line


def _described(lines: list[str]) -> dict[str, Value]:
    """What the lines say of the device and its temperature. The chuck's temperature counts before the room's."""
    stated: dict[str, Value] = {}
    for line in lines:
        labelled = _LABELLED.fullmatch(line)
        if labelled and variable_key(labelled[1], Unit("")) in IDENTITY:
            stated[variable_key(labelled[1], Unit(""))] = labelled[2]
        for match in _ASSIGNED.finditer(line):
            name = match["name"]
            if "width" in stated:  # beside a width, a plain length is the gate's
                name = re.sub(r"(?i)^length\b", "lg", name)
            key, value = read_variable(name, match["text"], as_spice=False)
            if key in _DESCRIBING and isinstance(value, float) and not (key in stated and is_ambient(name)):
                stated[key] = value
    return stated


def is_ambient(name: str) -> bool:
    """Whether a temperature's name says that it is the room's."""
    return "amb" in name.lower()


def stated_in_heading(heading: str) -> tuple[str, dict[str, Value]]:
    """A heading such as `Id (mA) @ Vg = 1 V` without its statement, and what that states."""
    statement = _IN_HEADING.search(heading[:200]) if "=" in heading else None
    if not statement:
        return _at_temperature(heading)
    rest = heading[: statement.start()].strip()
    text = statement[0].strip("@()[],_ ")
    unit = re.search(r"[)\]]?\s*[(\[]([munpµμ]?A(?:/[muµμ]m)?)$", text)  # as in `Id, Vg = 1 V (mA)`
    if unit:
        rest = f"{rest} ({unit[1]})".strip()
        text = text[: unit.start()]
    return rest, stated_in_comments([text], f"'{heading}'")


def _at_temperature(heading: str) -> tuple[str, dict[str, Value]]:
    """A terminal's heading such as `Id (mA) @ 25C` without its temperature, and that."""
    match = _AT_TEMPERATURE.fullmatch(heading[:200])
    if not match:
        return heading, {}
    rest = match[1] + (match[3] or "")
    kelvins = temperatures_in_name(match[2].replace("−", "-").lstrip("+"))
    may_be_resistor = match[2].endswith("K") and not re.search("@| at ", heading)
    if len(kelvins) != 1 or may_be_resistor or not is_electrical(split_heading(rest)[0]):
        return heading, {}
    return rest, {"temperature": kelvins[0]}


def read_variable(heading: str, text: str, as_spice: bool = True) -> tuple[str, Value]:
    """What a variable is kept as, and its value in SI units. Either may have the unit; SPICE's `temp` is in °C."""
    name, unit = split_heading(heading)
    text = text.strip().strip('"').strip().replace("−", "-")
    if variable_key(name, unit) in IDENTITY:
        return variable_key(name, unit), text
    value = cell_number(text)
    match = _NUMBER_AND_UNIT.fullmatch(text)
    if value is None and match:
        own = _unit_after_number(match["unit"], name)
        if own:
            value = _number(match["value"])
            unit = own
    if value is None:
        return variable_key(name, Unit("")), text
    if as_spice and heading.lower() == "temp" and not unit.symbol and value < 200:
        unit = Unit("K", zero=ZERO_CELSIUS)
    return variable_key(name, unit), unit.convert(value)


def _unit_after_number(written: str, name: str) -> Unit | None:
    if written == "u":
        return Unit("", -6)
    if written == "m" and terminals([name]):
        return Unit("", -3)
    return unit_named(written.replace("deg ", "deg"))


def agreed(statements: Iterable[tuple[str, float]], where: str) -> dict[str, Value]:
    """The bias that the statements agree on. A set value and its read-back may differ a little; the last counts."""
    values: dict[str, float] = {}
    for quantity, value in statements:
        if quantity[0] == "v" and not is_same_voltage(values.get(quantity, value), value):
            raise InputError(
                f"{where}: {quantity.capitalize()} is given as both {values[quantity]:g} V and {value:g} V; remove one"
            )
        values[quantity] = value
    return dict(values)


def is_same_voltage(one: float, other: float) -> bool:
    """Whether two voltages are as near as a set value and its read-back."""
    return isclose(one, other, rel_tol=0.05, abs_tol=0.02)


def _tabulated(above: str, below: str) -> list[tuple[str, float]]:
    """The bias under headings such as `Vd(V) Id(mA)`, with a number for each in the next line."""
    headings = re.findall(r"[^\s(\[]+(?: ?[(\[]\w+[)\]])?", above)
    numbers = [cell_number(word) for word in below.split()]
    if len(headings) != len(numbers) or None in numbers:
        return []
    values = dict(read_variable(heading, repr(number)) for heading, number in zip(headings, numbers, strict=True))
    found = []
    for name, terminal in terminals(values).items():
        if terminal.quantity in _NAMES:
            value = float(values[name])
            found.append((terminal.quantity, AboveGround(value) if terminal.grounded else value))
    return found


def _scaled(number: str, prefix: str) -> float:
    return Unit("", _PREFIX[prefix.lower()]).convert(_number(number))


def _number(text: str) -> float:
    return float(re.sub("[,pP]", ".", text))
