"""Quantities as people write them, such as "40 GHz" and "10 mA/mm", and the parameter types that take them.

Reading is strict, and does not go through quantiphy, which takes "1,5 V" for 15 V and "300 K" for 300 000. A unit
takes only the prefixes that make sense at a probe station, so a slip of case ("5 MA") cannot raise a limit.
"""

import re
from collections.abc import Mapping
from dataclasses import dataclass, replace
from decimal import Decimal
from math import floor, inf, isfinite, isnan
from numbers import Real
from typing import Annotated, Any

from pydantic import BeforeValidator, ValidationInfo
from quantiphy import Quantity

from labauto.errors import InputError, suggest
from labauto.settings import IN_FILE, Written, doubt, within

MOST_SWEEP_POINTS = 100_000
ZERO_CELSIUS = 273.15

_SMALL = {"": "1", "m": "1e-3", "u": "1e-6", "µ": "1e-6", "μ": "1e-6", "n": "1e-9", "p": "1e-12"}
_LARGE = {"": "1", "k": "1e3", "M": "1e6", "G": "1e9", "T": "1e12"}
_QUANTITY = re.compile(r"([-+]?(?:\d+(?:\.\d*)?|\.\d+)(?:[eE][-+]?\d{1,3})?)\s*(.*)", re.ASCII | re.DOTALL)


@dataclass(frozen=True, eq=False)
class Kind:
    """A kind of quantity: its spellings, each with its size in SI, and whether a file may give it without a unit."""

    name: str
    example: str
    spellings: Mapping[str, str | Decimal]
    bare: bool = True
    usual: float = inf
    """A bare number beyond this was probably meant in a smaller unit."""

    def __call__(self, given: object, info: ValidationInfo) -> float:
        """As a validator. In Python, unlike in a file, a bare number is always SI."""
        in_file = info.context == IN_FILE
        value = self.read(given, in_file)
        if in_file and abs(value) > self.usual and not str(given).strip()[-1].isalpha():
            unit = next(iter(self.spellings))
            doubt(
                given,
                f'{given} has no unit, so it is taken as {value:g} {unit}; if you mean "{given} m{unit}", write that',
            )
        return value

    def read(self, given: object, in_file: bool = True) -> float:
        if isinstance(given, bool) or not isinstance(given, Real | str):
            raise InputError(f'expected {self.name}, such as "{self.example}"')
        text = given.replace("−", "-").strip() if isinstance(given, str) else repr(float(given))
        if re.search(r"\d,\d", text):
            raise InputError(f'"{given}" has a comma, which could be a decimal mark or group thousands; use a point')
        match = _QUANTITY.fullmatch(text)
        unit = "".join(match[2].split()) if match else None
        if unit == "" and not self.bare and (in_file or isinstance(given, str)):
            raise InputError(f'{given} needs its unit, as in "{self.example}"')
        if match is None or (unit and unit not in self.spellings):
            raise InputError(f'"{given}" is not {self.name}; write it as in "{self.example}"')
        value = Decimal(match[1])
        if unit:
            value *= Decimal(self.spellings[unit])
        if self is TEMPERATURE and unit not in ("", "K"):
            value += Decimal(str(ZERO_CELSIUS))
        if not isfinite(float(value)):
            raise InputError(f'"{given}" is too large')
        return float(value)


def _spell(prefixes: Mapping[str, str], *units: str) -> dict[str, str]:
    return {prefix + unit: size for prefix, size in prefixes.items() for unit in units}


def _per(unit: str, below: Mapping[str, str]) -> dict[str, Decimal]:
    """The unit with each small prefix, over each of the units `below`, such as mA/mm."""
    sizes = {}
    for upper, upper_size in _spell(_SMALL, unit).items():
        for lower, lower_size in below.items():
            sizes[f"{upper}/{lower}"] = Decimal(upper_size) / Decimal(lower_size)
    return sizes


_WIDTHS = {"m": "1", "mm": "1e-3", "um": "1e-6", "µm": "1e-6", "μm": "1e-6"}
_SIDES = {"m": "1", "cm": "1e-4", "mm": "1e-6", "um": "1e-12", "µm": "1e-12", "μm": "1e-12"}
_AREAS = {side + square: size for side, size in _SIDES.items() for square in ("2", "²", "^2")}
_HERTZ = _spell(_LARGE, "Hz")
VOLTAGE = Kind("a voltage", "1.5 V", _spell(_SMALL, "V", "v"), usual=210)
CURRENT = Kind("a current", "20 mA", _spell(_SMALL, "A", "a"), usual=3)
TIME = Kind("a time", "10 ms", _spell(_SMALL, "s") | {"min": "60", "h": "3600"})
FREQUENCY = Kind("a frequency", "40 GHz", _HERTZ | {f(k): v for k, v in _HERTZ.items() for f in (str.lower, str.upper)})
RESISTANCE = Kind("a resistance", "0.5 ohm", _spell({"": "1", "m": "1e-3", "k": "1e3"}, "ohm", "Ohm", "ohms", "Ω", "Ω"))
SLEW_RATE = Kind("a ramp rate", "20 V/s", _spell(_SMALL, "V/s") | {"V/ms": "1e3"})
RF_POWER = Kind("an RF power", "-20 dBm", dict.fromkeys(("dBm", "dbm", "DBM"), "1"), bare=False)
DECIBELS = Kind("a ratio in decibels", "3 dB", dict.fromkeys(("dB", "db", "DB"), "1"), bare=False)
LENGTH = Kind("a length", "50 um", _spell(_SMALL, "m"), bare=False)
TEMPERATURE = Kind("a temperature", "25 °C", dict.fromkeys(("K", "C", "°C", "degC"), "1"), bare=False)
CURRENT_DENSITY = Kind("a current per gate width", "10 mA/mm", _per("A", _WIDTHS), bare=False)
POWER_DENSITY = Kind("a power per gate width", "4 W/mm", _per("W", _WIDTHS), bare=False)
POWER = Kind("a power", "50 mW", _spell(_SMALL, "W"), bare=False)
AREA = Kind("an area", "100 um2", _AREAS, bare=False)
CURRENT_PER_AREA = Kind("a current per area", "1 mA/um2", _per("A", _AREAS), bare=False)
POWER_PER_AREA = Kind("a power per area", "1 mW/um2", _per("W", _AREAS), bare=False)
CAPACITANCE = Kind("a capacitance", "-9.3 fF", {"F": "1", "pF": "1e-12", "fF": "1e-15", "aF": "1e-18"})
INDUCTANCE = Kind("an inductance", "2.4 pH", {"H": "1", "nH": "1e-9", "pH": "1e-12", "fH": "1e-15"})
OFFSET_LOSS = Kind("an offset loss", "2.2 Gohm/s", dict.fromkeys(("Gohm/s", "GOhm/s", "GΩ/s"), "1e9"), bare=False)
LINE_CAPACITANCE = Kind(
    "a capacitance per length",
    "1.5 pF/cm",
    {"F/m": "1", "pF/m": "1e-12", "pF/cm": "1e-10", "pF/mm": "1e-9", "fF/mm": "1e-12", "fF/um": "1e-9"},
    bare=False,
)


@dataclass(frozen=True)
class SweepOf:
    """Reads a sweep: one value, a list, or a table of `start`, `stop` and either `step` or `points`."""

    kind: Kind

    def __call__(self, given: Any) -> tuple[float, ...]:
        if isinstance(given, Mapping):
            values = self._stepped({str(key).lower(): value for key, value in given.items()})
            _doubt_one_point(given, values, self.kind)
            return values
        if isinstance(given, str) or not hasattr(given, "__len__"):
            return (self.kind.read(given),)
        _require_count(len(given))
        return tuple(map(self.kind.read, given))

    def _stepped(self, given: Mapping[str, Any]) -> tuple[float, ...]:
        keys = ("start", "stop", "step", "points")
        _require_known(given, keys)
        if given.keys() not in ({"start", "stop", "step"}, {"start", "stop", "points"}):
            raise InputError("a sweep needs start, stop, and either step or points")
        start = self.kind.read(given["start"])
        stop = self.kind.read(given["stop"])
        if "points" in given:
            count = given["points"]
            if not isinstance(count, int) or count < 2:
                raise InputError("points must be a whole number, 2 or more")
            _require_count(count)
            step = (stop - start) / (count - 1)
        else:
            step = abs(self.kind.read(given["step"]))
            if not step:
                raise InputError("step must not be zero")
            _require_count(abs(stop - start) / step + 1)
            count = floor(abs(stop - start) / step + 1e-9) + 1  # it never passes stop
            step = step if stop >= start else -step
        decimals = 18 if self.kind is CURRENT else 13
        return tuple(round(float(f"{start + i * step:.13g}"), decimals) + 0.0 for i in range(count))


@dataclass(frozen=True)
class SegmentsOf:
    """As `SweepOf`, but a table may have `spacing = "log"`, and a list may hold tables, which are its segments."""

    kind: Kind

    def __call__(self, given: Any) -> tuple[float, ...]:
        if isinstance(given, Mapping):
            values = self._segment({str(key).lower(): value for key, value in given.items()})
            _doubt_one_point(given, values, self.kind)
            return values
        if not isinstance(given, list | tuple) or not any(isinstance(part, Mapping) for part in given):
            return SweepOf(self.kind)(given)
        joined: list[float] = []
        for number, part in enumerate(given, 1):
            try:
                segment = self(part)
            except InputError as error:
                raise InputError(f"in segment {number}, {error}") from None
            joined += segment[1:] if joined and segment[0] == joined[-1] else segment  # they may share an end
            _require_count(len(joined))
        return tuple(joined)

    def _segment(self, given: dict[str, Any]) -> tuple[float, ...]:
        _require_known(given, ("start", "stop", "step", "points", "spacing"))
        spacings = ("linear", "log")
        spacing = str(given.pop("spacing", "linear")).strip().lower()
        if spacing not in (*spacings, "lin", "logarithmic"):
            raise InputError(f"there is no spacing '{spacing}'; {suggest(spacing, spacings)}")
        linear = SweepOf(self.kind)(given)
        if spacing.startswith("lin"):
            return linear
        start = self.kind.read(given["start"])
        stop = self.kind.read(given["stop"])
        steps = len(linear) - 1
        is_signed = self.kind in (VOLTAGE, CURRENT)
        if "step" in given or start * stop <= 0 or (start < 0 and not is_signed):
            side = "on one side of zero" if is_signed else "above zero"
            raise InputError(f"a log sweep needs a start and a stop {side}, and points instead of a step")
        return tuple(float(f"{start * (stop / start) ** (i / steps):.13g}") for i in range(steps + 1))


def _density_sweep(given: object, info: ValidationInfo) -> tuple[float, ...]:
    """In Python, unlike in a file, a bare number is SI."""
    return SweepOf(CURRENT_DENSITY if info.context == IN_FILE else replace(CURRENT_DENSITY, bare=True))(given)


def _doubt_one_point(given: Mapping[str, Any], values: tuple[float, ...], kind: Kind) -> None:
    table = {str(key).lower(): value for key, value in given.items()}
    if len(values) == 1 and kind.read(table["start"]) != kind.read(table["stop"]):
        doubt(given, f"step = {table['step']} is more than the whole sweep, so it has one point; check its unit")


def _require_known(given: Mapping[str, Any], keys: tuple[str, ...]) -> None:
    for key in given:
        if key not in keys:
            raise InputError(f"a sweep has no key '{key}'; {suggest(key, keys)}")


def _require_count(count: float) -> None:
    if not 1 <= count <= MOST_SWEEP_POINTS:
        raise InputError(f"this sweep has {count:,.0f} points, and may have from 1 to {MOST_SWEEP_POINTS:,}")


def show(value: float, unit: str, digits: int = 4) -> str:
    """A value with an SI prefix, such as "216 fF"."""
    if isnan(value):
        return "–"
    return str(Quantity(value, unit).render(prec=digits - 1)).replace(f" u{unit}", f" µ{unit}")


def celsius(temperature: float) -> str:
    """A temperature in kelvin as text in °C, as a controller's display has it."""
    return f"{round(temperature - ZERO_CELSIUS, 1) + 0.0:g} °C"


Volts = Annotated[float, BeforeValidator(VOLTAGE)]
"""A voltage, as the type of a parameter. A file may give "1.5 V", and the function gets 1.5."""
Amperes = Annotated[float, BeforeValidator(CURRENT)]
"""A current, as the type of a parameter. A file may give "20 mA", and the function gets 0.02."""
Seconds = Annotated[float, BeforeValidator(TIME)]
"""A time, as the type of a parameter. A file may give "10 ms" or "2 h", and the function gets seconds."""
Hertz = Annotated[float, BeforeValidator(FREQUENCY)]
"""A frequency, as the type of a parameter. A file may give "40 GHz", and the function gets 4e10."""
Ohms = Annotated[float, BeforeValidator(RESISTANCE)]
Farads = Annotated[float, BeforeValidator(CAPACITANCE)]
Henries = Annotated[float, BeforeValidator(INDUCTANCE)]
OhmsPerSecond = Annotated[float, BeforeValidator(OFFSET_LOSS)]
FaradsPerMetre = Annotated[float, BeforeValidator(LINE_CAPACITANCE)]
VoltsPerSecond = Annotated[float, BeforeValidator(SLEW_RATE)]
Dbm = Annotated[float, BeforeValidator(RF_POWER)]
Decibels = Annotated[float, BeforeValidator(DECIBELS)]
Metres = Annotated[float, BeforeValidator(LENGTH)]
SquareMetres = Annotated[float, BeforeValidator(AREA)]
Kelvin = Annotated[float, BeforeValidator(TEMPERATURE)]
CurrentDensity = Annotated[float, BeforeValidator(CURRENT_DENSITY)]
"""A current per gate width, as the type of a parameter. The function gets A/m, which is the same number as mA/mm."""
PowerDensity = Annotated[float, BeforeValidator(POWER_DENSITY)]
"""In W/m."""
Sweep = Annotated[tuple[float, ...], BeforeValidator(SweepOf(VOLTAGE))]
"""Voltages in the order in which they are applied, as the type of a parameter. The function gets a tuple.

A file may give one value, a list, or a table such as `{ start = "0 V", stop = "5 V", step = "0.5 V" }`.
"""
DENSITY_MAGNITUDE = within(1e-9, 1e4, "1 pA/mm to 10 A/mm, whatever the polarity")
DensitySweep = Annotated[
    tuple[Annotated[float, DENSITY_MAGNITUDE], ...], BeforeValidator(_density_sweep), Written(SweepOf(CURRENT_DENSITY))
]
"""Currents per gate width, as the type of a parameter. They are written as a `Sweep` is, and without a sign."""
FrequencySweep = Annotated[tuple[float, ...], BeforeValidator(SegmentsOf(FREQUENCY))]
SegmentSweep = Annotated[tuple[float, ...], BeforeValidator(SegmentsOf(VOLTAGE))]
"""As `Sweep`, but it may be logarithmic or in segments."""
TimeSweep = Annotated[tuple[float, ...], BeforeValidator(SegmentsOf(TIME))]
