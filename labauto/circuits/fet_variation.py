"""How a FET changes with temperature, and from die to die.

Both are told as a change: a table in which `vth` is a shift of the threshold in volts, and every other entry is the
natural logarithm of a factor. So changes add, and no element can turn negative. The factors are on `ids`, on the
elements, and on the noise temperatures, and they hold at equal Vgs − Vth.

The arithmetic here takes numbers, and also the `Formula` of a netlist.
"""

from collections.abc import Iterable, Iterator, Mapping
from dataclasses import dataclass, field
from math import inf
from typing import Any

import numpy as np

from . import fet
from .geometry import Geometry

Change = dict[str, float]

VARIED = ("vth", "ids", *fet.UNITS, "Tg", "Td")
"""What a change may have an entry for. One that it lacks is zero."""


def weighted_sum(parts: Iterable[tuple[Any, Mapping[str, Any]]]) -> dict[str, Any]:
    """Add up some changes, each times its weight. The result has every entry."""
    total: dict[str, Any] = dict.fromkeys(VARIED, 0.0)
    for weight, change in parts:
        for name, size in change.items():
            total[name] = total[name] + weight * size
    return total


@dataclass(frozen=True)
class TemperatureLaw:
    """With x = ln(T/T0), the change is x·terms[0] + x²·terms[1]. With one term, each element goes as a power of T."""

    terms: tuple[Change, ...]
    measured: tuple[float, ...] = ()
    """The temperatures of the S-parameters, in kelvin."""
    noise_measured: tuple[float, ...] = ()
    """The temperatures of the noise figures."""

    def change(self, temperature: Any, reference: float) -> dict[str, Any]:
        x = np.log(temperature / reference)
        return weighted_sum(zip((x, x * x), self.terms, strict=False))


UNMEASURED = TemperatureLaw(({"Tg": 1.0},))
"""Where nothing was measured, Tg follows the ambient and Td stays, as Pospieszalski (1989) found them to do."""


@dataclass(frozen=True)
class Process:
    """The spread of a wafer or a lot. A die is `typical` + Σ z[k]·modes[k], where each z is normal and independent."""

    typical: Change
    """From the die that the model was measured on to the mean of all."""
    modes: tuple[Change, ...]
    """Each is one standard deviation of a way in which the dies differ, the largest first."""
    corners: dict[str, tuple[float, ...]] = field(default_factory=dict)
    """The z of `slow` and of `fast`."""
    dies: int = 0
    nearest_die: str = ""
    """The real die that is nearest to typical."""
    geometry: Geometry | None = None
    """The size that the spread was measured on."""

    def deviation(self, name: str) -> float:
        """Return the standard deviation of one entry: in volts for `vth`, and else as a share of the value."""
        return float(np.linalg.norm([mode.get(name, 0.0) for mode in self.modes]))


def variation_faults(temperature: float | None, law: TemperatureLaw | None, process: Process | None) -> Iterator[str]:
    """Say what is wrong with these parts of a model that was read from a file."""
    changes: list[Change] = []
    temperatures = [] if temperature is None else [temperature]
    if law:
        changes += law.terms
        temperatures += [*law.measured, *law.noise_measured]
        if len(law.terms) not in (1, 2) or not law.measured:
            yield "its temperature law needs one or two terms, and the temperatures that were measured"
    if process:
        changes += [process.typical, *process.modes]
        if any(len(z) != len(process.modes) or not np.isfinite(z).all() for z in process.corners.values()):
            yield "each corner needs a number for each mode of the process"
    if not all(0 < kelvin < inf for kelvin in temperatures):
        yield "its temperatures must be in kelvin, and above zero"
    for change in changes:
        for name, size in change.items():
            if name not in VARIED:
                yield f"{name} cannot change with temperature or process; those that can are {', '.join(VARIED)}"
            if not abs(size) < 100:
                yield f"the change of {name} with temperature or process cannot be {size}"
