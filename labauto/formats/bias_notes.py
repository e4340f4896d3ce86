"""The bias of a sweep, from what people write in comments, variables and file names."""

import re
from collections.abc import Iterable
from math import isclose, nan

from labauto.errors import InputError
from labauto.readings import Point

_NAMES = {
    "vgs": ("vgs", "vg", "v1", "vgate"),
    "vds": ("vds", "vd", "v2", "vdrain"),
    "igs": ("igs", "ig", "i1", "igate"),
    "ids": ("ids", "id", "i2", "idrain"),
}
_QUANTITY = {name: quantity for quantity, names in _NAMES.items() for name in names}
_PREFIX = {"": 1.0, "m": 1e-3, "u": 1e-6, "µ": 1e-6, "μ": 1e-6, "n": 1e-9, "p": 1e-12}
_UNIT = r"[munpµμ]?[va]"
_VALUE = r"(?P<value>[-+]?(?:\d+(?:[.,p]\d+|\.)?|\.\d+)(?:e[-+]?\d+)?)"
_IN_TEXT = re.compile(
    rf"(?<![a-z0-9])(?P<name>{'|'.join(_QUANTITY)})(?:_?(?:set|meas))?\s*(?:[(\[](?:(?P<given>{_UNIT})|\w+)[)\]])?"
    rf"\s*[=:]\s*\"?{_VALUE}[ \t]*(?P<unit>[a-zµμ]+\b(?![ \t]*[=:(\[]))?",
    re.IGNORECASE,
)
_IN_NAME = re.compile(
    rf"(?<![a-z])(?P<name>vgs?|vds?)[=_ ]?(?P<minus>m|n|neg)?{_VALUE}(?P<unit>m?v(?![gd]))?(?!\d|_\d+v?(?:_|$))",
    re.IGNORECASE,
)


def quantity_named(name: str) -> str | None:
    """Which of vgs, vds, igs and ids a variable or column is, if any."""
    return _QUANTITY.get(name.lower())


def stated_in_text(text: str, where: str) -> list[tuple[str, float]]:
    """Statements such as `Vgs = -1.5 V`, `Id(mA): 20` or `V1_SET(real) = -6`."""
    found = []
    for match in _IN_TEXT.finditer(text.replace("−", "-")):
        quantity, unit = _QUANTITY[match["name"].lower()], (match["unit"] or match["given"] or "").lower()
        base = "v" if quantity[0] == "v" else "a"
        if unit.startswith(("volt", "amp")):
            unit = unit[0]
        if unit.removesuffix(base) not in _PREFIX:
            if base == "v":
                raise InputError(f"{where}: '{match[0].strip()}' is no voltage; write it in V or mV")
            continue  # such as "ID: 7 wafer", which is no current
        found.append((quantity, _number(match["value"]) * _PREFIX[unit.removesuffix(base)]))
    return found


def stated_in_name(stem: str) -> list[tuple[str, float]]:
    """Voltages in a file's name, such as `Vgs=-1.5V`, `vd_5p0` or `Vg-250mV`."""
    return [
        (
            _QUANTITY[match["name"].lower()],
            _number(match["value"]) * (-1 if match["minus"] else 1) * _PREFIX[(match["unit"] or "v")[:-1].lower()],
        )
        for match in _IN_NAME.finditer(stem)
    ]


def point_from(statements: Iterable[tuple[str, float]], where: str, remedy: str) -> Point:
    """The bias that the statements agree on. A set value and its read-back may differ a little; the last counts."""
    values: dict[str, float] = {}
    for quantity, value in statements:
        if quantity[0] == "v" and not isclose(values.get(quantity, value), value, rel_tol=0.05, abs_tol=0.02):
            raise InputError(
                f"{where}: {quantity.capitalize()} is given as both {values[quantity]:g} V and {value:g} V; remove one"
            )
        values[quantity] = value
    if missing := [quantity.capitalize() for quantity in ("vgs", "vds") if quantity not in values]:
        raise InputError(f"{where}: no {' or '.join(missing)} is given; {remedy}")
    return Point(values["vgs"], values["vds"], values.get("igs", nan), values.get("ids", nan))


def _number(text: str) -> float:
    return float(re.sub("[,pP]", ".", text))
