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
        u = 1 / x if self.form == "inverse" else x
        p = 1 + sum(a * (u - 1) ** power for power, a in enumerate(self.coefficients, 1))
        return 1 / p if self.form == "reciprocal" else p


@dataclass(frozen=True)
class Rule:
    """An element's ratio to that of a reference device: a factor for N/N0 times one for Wu/Wu0."""

    fingers: Factor
    unit_width: Factor

    def __call__(self, geometry: Geometry, reference: Geometry) -> Any:
        n, r = geometry.fingers / reference.fingers, geometry.unit_width / reference.unit_width
        return self.fingers(n) * self.unit_width(r)


CONSTANT, _RISING, _FALLING = Factor(), Factor("polynomial", (1.0,)), Factor("inverse", (1.0,))


def ideal_rule(name: str) -> Rule:
    """Fingers in parallel, with nothing at their ends: pads, leads and the delay stay as they are."""
    if name == "Rg":
        return Rule(_FALLING, _RISING)
    if name.startswith(("Cp", "L", "tau")):
        return Rule(CONSTANT, CONSTANT)
    return Rule(_FALLING, _FALLING) if name.startswith("R") else Rule(_RISING, _RISING)
