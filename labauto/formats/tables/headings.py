"""The name and the unit in a column's heading, such as `Id (mA)`, `Id/mA` or `frequency_hz`."""

import re
from dataclasses import dataclass, field, replace
from math import degrees, inf

_SMALL = {"": 0, "m": -3, "u": -6, "n": -9, "p": -12, "f": -15}
_LARGE = {"": 0, "k": 3, "m": 6, "g": 9, "t": 12}
_BRACKETED = re.compile(r"(.*)[(\[]([^()\[\]]*)[)\]]")
_TRAILING = (
    re.compile(r"(.+?)(?: in |[_/, ]+)([^_/, ]+/[^_/, ]+)"),  # Id mA/mm
    re.compile(r"(.+?)(?: in |[_/, ]+)([^_/, ]+)"),  # Gate length/um
)
_TEMPERATURE = re.compile(r"t.*|.*(?:temp|chuck|ambient).*")
_TIME = re.compile(r"(?i)time|duration|elapsed|^t$|^t[_ ]")
_SECONDS_IN = {"min": 60, "minutes": 60, "h": 3600, "hr": 3600, "hrs": 3600, "hours": 3600}
"""These are units only after the name of a time: `L (H)` is in henries, and `Vth (min)` is the lowest."""


@dataclass(frozen=True)
class Unit:
    """How to get from the numbers in a file to SI units: times ten to the `decades`, times `factor`, plus `zero`."""

    symbol: str
    """What the values are in once they are converted: an SI unit, dB, dBm or deg. Any other stays as it is written."""
    decades: int = 0
    factor: float = 1.0
    zero: float = 0.0
    written: str = field(default="", compare=False)
    """As the file has it, such as `mA`."""

    def convert(self, value: float) -> float:
        """The value in SI units. The decimal point is moved, so that 0.07 mA is the very same number as 7e-5 A."""
        if self.decades and abs(value) < inf:
            digits, _, exponent = repr(value).partition("e")
            value = float(f"{digits}e{int(exponent or 0) + self.decades}")
        if self.zero:
            return round(value * self.factor + self.zero, 9)
        return value * self.factor


def _spell(prefixes: dict[str, int], symbol: str, *spellings: str) -> dict[str, Unit]:
    """A unit with each prefix, in each of its spellings."""
    units = {}
    for prefix, decades in prefixes.items():
        for spelling in (symbol.lower(), *spellings):
            units[prefix + spelling] = Unit(symbol, decades)
    return units


# In lower case: no megaamperes flow at a probe station, and nothing is swept in millihertz.
_UNITS = {
    **_spell(_SMALL, "V", "volt", "volts"),
    **_spell(_SMALL, "A", "amp", "amps", "ampere", "amperes"),
    **_spell(_SMALL, "W", "watt", "watts"),
    **_spell(_SMALL, "F", "farad", "farads"),
    **_spell(_SMALL, "H"),
    **_spell(_SMALL, "m"),
    **_spell(_SMALL, "s", "sec", "seconds"),
    **_spell(_LARGE, "Hz"),
    **_spell({"": 0, "m": -3, "k": 3}, "ohm", "ohms", "ω"),
    **dict.fromkeys(("k", "°k", "kelvin"), Unit("K")),
    **dict.fromkeys(("c", "°c", "℃", "degc", "celsius"), Unit("K", zero=273.15)),
    **dict.fromkeys(("°f", "degf"), Unit("K", factor=5 / 9, zero=459.67 * 5 / 9)),
    **dict.fromkeys(("deg", "degree", "degrees", "°"), Unit("deg")),
    "kv": Unit("V", 3),
    "cm": Unit("m", -2),
    "rad": Unit("deg", factor=degrees(1)),
    "db": Unit("dB"),
    "dbm": Unit("dBm"),
}
_SPELT_PREFIX = re.compile(r"(?i)^(?:(m)illi|micro|(n)ano|(p)ico)-?(?=[a-z])")
_POWER_OF_TEN = re.compile(r"[x\xd7*]?(?:1[eE]|10\^|10(?=-))([-+]?\d{1,2})[*·]?(.+)")


def unit_named(text: str) -> Unit | None:
    """The unit that a text such as `mA`, `°C`, `mA/mm` or `1e-6 A` names, if it is one."""
    plain = re.sub("Â?[µμ]", "u", "".join(text.split())).replace("º", "°").replace("−", "-")
    # In another code page than it is read in, the sign of a degree comes as one to three other characters.
    plain = re.sub(r"^[^ -~]{1,3}(?=[cC]$)", "°", plain)
    plain = _SPELT_PREFIX.sub(lambda prefix: (prefix[1] or prefix[2] or prefix[3] or "u").lower(), plain)
    decades = 0
    scaled = _POWER_OF_TEN.fullmatch(plain)
    if scaled:
        decades = int(scaled[1])
        plain = scaled[2]
    unit = _plain_unit(plain)
    if unit is None:
        return None
    return replace(unit, decades=unit.decades + decades, written=text.strip())


def _plain_unit(text: str) -> Unit | None:
    above, per, below = text.lower().partition("/")
    unit = _UNITS.get(above)
    if unit and per:
        side = re.sub(r"(\^?2|²)$", "", below)
        length = _UNITS.get(side)
        if length and length.symbol == "m" and side != below:
            return Unit(f"{unit.symbol}/m2", unit.decades - 2 * length.decades)
        if length and length.symbol == "m":
            return Unit(f"{unit.symbol}/m", unit.decades - length.decades)
        return None
    if unit and unit.symbol == "ohm" and text[0] == "M":
        return Unit("ohm", 6)
    return unit


def plain_name(text: str) -> str:
    """A name without case, spaces and punctuation, so that `V_GS` is `vgs`."""
    return re.sub(r"[\W_]", "", text.lower().replace("\N{GREEK SMALL LETTER GAMMA}", "gamma"))


def split_heading(heading: str) -> tuple[str, Unit]:
    """The name in a heading as it is written, and its unit, whose symbol is empty if there is none."""
    heading = heading.translate({0xFF08: "(", 0xFF09: ")"})  # as East Asian keyboards give them
    bracketed = _BRACKETED.fullmatch(heading)
    if bracketed and bracketed[1].strip() and not re.fullmatch(r"[\d, ]+", bracketed[2]):
        inside = bracketed[2].strip().removeprefix("in ")
        name = bracketed[1].strip(" _,")
        if _TIME.search(name) and inside.lower() in _SECONDS_IN:
            return name, Unit("s", factor=_SECONDS_IN[inside.lower()], written=inside)
        return name, unit_named(inside) or Unit(inside, written=inside)
    for pattern in _TRAILING:
        trailing = pattern.fullmatch(heading) if len(heading) < 200 else None
        unit = unit_named(trailing[2]) if trailing else None
        if trailing and unit and not _is_part_of_the_name(plain_name(trailing[1]), unit):
            return trailing[1], unit
    return heading, Unit("")


def _is_part_of_the_name(name: str, unit: Unit) -> bool:
    """The `s` of `I_s` is no second, and the `c` of `V_c` no degree."""
    if unit.written == "W" and name in ("id", "ids"):  # over the gate's width
        return True
    if unit.symbol == "K" and not _TEMPERATURE.fullmatch(name):
        return True
    return name in ("v", "i", "r", "c", "g") and unit.symbol not in ("V", "A", "ohm") and len(unit.written) == 1
