"""How an element changes with the number of fingers and with their width."""

from dataclasses import dataclass
from typing import Any, Literal

from .geometry import Geometry

Form = Literal["polynomial", "inverse", "reciprocal"]


@dataclass(frozen=True)
class Factor:
    """With p(u) = 1 + a1·(u − 1) + a2·(u − 1)² …, the forms are p(x), p(1/x) and 1/p(x). Each is 1 at x = 1."""

    form: Form = "polynomial"
    coefficients: tuple[float, ...] = ()

    def __call__(self, x: Any) -> Any:
        u = x
        if self.form == "inverse":
            u = 1 / x
        p: Any = 0.0
        for a in reversed(self.coefficients):  # Horner's rule needs no power, so a netlist can spell it
            p = (a + p) * (u - 1)
        p = 1 + p
        if self.form == "reciprocal":
            return 1 / p
        return p


@dataclass(frozen=True)
class Rule:
    """An element's ratio to that of a reference device: a factor for N/N0 times one for Wu/Wu0."""

    fingers: Factor
    unit_width: Factor

    def __call__(self, geometry: Geometry, reference: Geometry) -> Any:
        by_fingers = self.fingers(geometry.fingers / reference.fingers)
        return by_fingers * self.unit_width(geometry.unit_width / reference.unit_width)


CONSTANT = Factor()
_RISING = Factor("polynomial", (1.0,))
_FALLING = Factor("inverse", (1.0,))


def ideal_rule(name: str) -> Rule:
    """Return the rule of fingers in parallel, with nothing at their ends: pads, leads and the delay do not change."""
    if name == "Rg":
        return Rule(_FALLING, _RISING)
    if name.startswith(("Cp", "L", "tau")):
        return Rule(CONSTANT, CONSTANT)
    if name.startswith("R"):
        return Rule(_FALLING, _FALLING)
    return Rule(_RISING, _RISING)
