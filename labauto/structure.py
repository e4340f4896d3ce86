"""A calibration standard or a dummy, as the campaign file describes it."""

from collections.abc import Mapping
from math import sqrt
from typing import Annotated, Any, Literal, Self

import numpy as np
from pydantic import Field, model_validator

from labauto.circuits import standards
from labauto.circuits.twoport import Z0, Complex, Real
from labauto.device import Die, Pads
from labauto.errors import InputError, suggest
from labauto.settings import MisplacedError, within
from labauto.units import Farads, Henries, Metres, Ohms, OhmsPerSecond, Seconds

_LINE = ("length", "permittivity", "delay", "impedance", "loss")
_DEFINED_BY = {
    "open": ("capacitance", "polynomial", *_LINE),
    "short": ("inductance", "polynomial", *_LINE),
    "load": ("resistance", "inductance", "capacitance", *_LINE),
    "thru": _LINE,
    "line": _LINE,
}


class Structure(Pads):
    """An open, a short or a load is a pair, one on each port, and may lie behind a length of line."""

    kind: Literal["open", "short", "load", "thru", "line", "open dummy", "short dummy"]
    """Which standard or dummy it is."""
    die: Die | None = None
    """The one die that has it. If none is given, every die has one."""
    plane: Literal["tips", "coaxial"] = "tips"
    """A coaxial standard takes the place of the bias tees and probes, at the ends of the analyser's cables."""
    by_hand: bool = False
    """Whether the operator lands the probes on it, as on a calibration substrate."""

    capacitance: Annotated[Farads, within(-1e-12, 1e-12, "-1 pF to 1 pF")] = 0.0
    """Of an open or a load: the capacitance to ground. It may be negative."""
    inductance: Annotated[Henries, within(-1e-9, 1e-9, "-1 nH to 1 nH")] | None = None
    """Of a short or a load: the inductance in series."""
    resistance: Annotated[Ohms, within(1, 1e4, "1 ohm to 10 kohm")] = Z0
    """Of a load: its resistance."""
    polynomial: tuple[Annotated[float, within(-1e-18, 1e-18, "-1e-18 to 1e-18")], ...] = Field((), max_length=3)
    """An open's C1, C2 and C3 in F/Hz, F/Hz² and F/Hz³, or a short's L1, L2 and L3 likewise."""

    length: Annotated[Metres, within(0, 1, "0 m to 1 m")] | None = None
    """The length of a thru, a line, or the offset before a termination. It needs `permittivity` or `delay`."""
    permittivity: Annotated[float, within(1, 100, "1 to 100")] | None = None
    """The line's effective permittivity, which turns its `length` into a delay."""
    delay: Annotated[Seconds, within(0, 1e-8, "0 s to 10 ns")] | None = None
    """The delay, one way, of a thru, a line, or the offset before a termination."""
    impedance: Annotated[Ohms, within(5, 500, "5 ohm to 500 ohm")] = Z0
    """The line's impedance, without its loss."""
    loss: Annotated[OhmsPerSecond, within(0, 1e12, "0 to 1000 Gohm/s")] | None = None
    """The line's resistance at 1 GHz over its delay, as a kit's data sheet gives it."""

    @model_validator(mode="before")
    @classmethod
    def _connect_coaxial_by_hand(cls, given: Any) -> Any:
        if not isinstance(given, Mapping):
            return given
        keys = {key.lower(): value for key, value in given.items()}
        if keys.get("plane") == "coaxial" and "by_hand" not in keys:
            return {**given, "by_hand": True}
        return given

    @model_validator(mode="after")
    def _check_definition(self) -> Self:
        known = _DEFINED_BY.get(self.kind, ())
        for key in sorted({key for keys in _DEFINED_BY.values() for key in keys}.difference(known)):
            if getattr(self, key) != type(self).model_fields[key].default:
                raise MisplacedError(f'a structure of kind "{self.kind}" has no {key}; remove it', key)
        if self.delay is not None and self.permittivity is not None:
            raise MisplacedError("the delay is given too, and each follows from the other; remove one", "permittivity")
        if self.length and self.delay is None and self.permittivity is None:
            raise MisplacedError("give the line's effective `permittivity` too, or its `delay`", "length")
        if self.kind == "line" and not self.transit:
            raise MisplacedError("a line needs its `length` and effective `permittivity`, or its `delay`", "kind")
        if self.plane == "coaxial" and (self.is_dummy or not self.by_hand):
            raise MisplacedError("what is coaxial is a standard that is connected by hand; remove this key", "plane")
        return self

    @property
    def is_dummy(self) -> bool:
        return self.kind not in _DEFINED_BY

    @property
    def transit(self) -> float:
        """The line's delay, whichever way it was given."""
        if self.delay is not None:
            return self.delay
        return (self.length or 0.0) * sqrt(self.permittivity or 1.0) / standards.LIGHT

    def defined(self, frequency: Real) -> Complex:
        """The S-parameters that a standard's definition gives it."""
        if self.is_dummy:
            raise InputError(f"'{self.name}' is a dummy, which has no definition; name a standard")
        line = standards.line(frequency, self.transit, self.impedance, self.loss or 0.0)
        if self.kind in ("thru", "line"):
            return line
        rise: Any = np.polynomial.polynomial.polyval(frequency, (0.0, *self.polynomial))
        if self.kind == "open":
            return standards.pair(line, standards.termination(frequency, None, self.capacitance + rise))
        resistance = self.resistance if self.kind == "load" else 0.0
        series = resistance + 2j * np.pi * frequency * ((self.inductance or 0.0) + rise)
        return standards.pair(line, standards.termination(frequency, series, self.capacitance))


def choose(structures: Mapping[str, Structure], key: str, name: str | None, *kinds: str) -> Structure:
    """The structure that a step's parameter `key` names or, if it names none, the only one of these kinds."""
    fitting = [each.name for each in structures.values() if not kinds or each.kind in kinds]
    wanted = " or ".join(f'"{kind}"' for kind in kinds)
    if name is None:
        if not fitting:
            raise InputError(f"there is no structure of kind {wanted}; add one under [[structures]]")
        if len(fitting) > 1:
            raise InputError(f"`{key}` could be any of {', '.join(fitting)}; name one")
        return structures[fitting[0]]
    if name not in structures:
        remedy = suggest(name, fitting) if fitting else "add it"
        raise InputError(f"`{key}`: the campaign has no [[structures]] named '{name}'; {remedy}")
    if name not in fitting:
        raise InputError(f"`{key}`: '{name}' is of kind \"{structures[name].kind}\"; name one of kind {wanted}")
    return structures[name]
