"""The campaign's `[wafer]` table: which dies there are, and the order in which to visit them."""

from collections import Counter
from itertools import pairwise, product
from math import ceil, dist, hypot
from pathlib import Path
from typing import Annotated, Any, Literal, Self

import numpy as np
from pydantic import Field, model_validator

from labauto.device import Die
from labauto.errors import InputError
from labauto.formats.bench.die_list import read_dies
from labauto.settings import MisplacedError, Table, within
from labauto.units import Metres

MOST_DIES = 100_000
_MOST_FOR_NEAREST_FIRST = 3000  # its cost is the square of this

_Pitch = Annotated[Metres, within(1e-5, 0.5, "10 um to 0.5 m")]
_Shift = Annotated[Metres, within(-0.5, 0.5, "-0.5 m to 0.5 m")]


class Wafer(Table):
    """The `[wafer]` table. A die is [x, y]: its column, counted to the right, and its row, counted upwards."""

    lot: str = Field(min_length=1)
    """The lot's name. Lot, wafer, die and device together identify a transistor in the database."""
    name: str = Field(min_length=1)
    """The wafer's name."""
    dies: Annotated[tuple[Die, ...], Field(min_length=1, max_length=MOST_DIES)] | None = None
    """A list such as [[0, 0], [1, 0]], or the name of a CSV file."""
    map: str | None = None
    """A CSV file of dies, in place of `dies`."""
    diameter: Annotated[Metres, within(1e-3, 0.5, "1 mm to 0.5 m")] | None = None
    """In place of `dies`: take every whole die of a round wafer of this diameter. It needs `pitch`."""
    edge_exclusion: Annotated[Metres, within(0, 0.25, "0 to 250 mm")] = 0.0
    """With `diameter`: the rim that a die must keep out of."""
    centre: tuple[_Shift, _Shift] = (0.0, 0.0)
    """With `diameter`: the wafer's centre, from the centre of die (0, 0)."""
    pitch: tuple[_Pitch, _Pitch] | None = None
    """The distance between dies: one length, or one for x and one for y. Without it, the prober steps by its own
    map."""
    reference: Die = (0, 0)
    """The die on which the prober's home is set."""
    order: Literal["short", "listed"] = "short"
    """The order of the dies. "short" is the shortest of the listed order, two serpentines and nearest-first."""
    confirm: bool = True
    """Whether the operator confirms a motorised prober's alignment before the probes first land."""

    @model_validator(mode="before")
    @classmethod
    def _take_short_forms(cls, given: Any) -> Any:
        """A square die may have one pitch, and `dies` may name a file."""
        if not isinstance(given, dict):
            return given
        taken = {}
        for key, value in given.items():
            is_text = isinstance(value, str)
            taken["map" if key.lower() == "dies" and is_text else key] = (
                (value, value) if key.lower() == "pitch" and not isinstance(value, list | tuple) else value
            )
        return taken

    @model_validator(mode="after")
    def _check_dies(self) -> Self:
        if sum(source is not None for source in (self.dies, self.map, self.diameter)) != 1:
            raise MisplacedError("give one of `dies`, as a list or as the name of a CSV file, and `diameter`", "dies")
        if self.diameter and not self.pitch:
            raise MisplacedError('a diameter needs the dies\' pitch, as in pitch = ["5 mm", "4 mm"]', "pitch")
        for die in (die for die, count in Counter(self.dies or ()).items() if count > 1):
            raise MisplacedError(f"die {list(die)} is listed twice; remove one", "dies")
        return self

    def read_dies(self, folder: Path) -> list[Die]:
        return read_dies(folder / Path(self.map).expanduser()) if self.map else list(self.dies or self._whole_dies())

    def route(self, dies: list[Die]) -> list[Die]:
        """The shortest of a few ways through these dies. The listed order stays unless another saves a whole step."""
        if self.order == "listed":
            return dies
        px, py = self.pitch or (1.0, 1.0)
        places = {(x, y): (x * px, y * py) for x, y in dies}
        routes = [dies, _serpentine(dies, along=0), _serpentine(dies, along=1)]
        if len(dies) <= _MOST_FOR_NEAREST_FIRST:
            routes.append(_nearest_first(routes[1], places))

        def length(route: list[Die]) -> float:
            return sum(dist(places[a], places[b]) for a, b in pairwise(route)) + (route is not dies) * min(px, py)

        return min(routes, key=length)

    def _whole_dies(self) -> list[Die]:
        assert self.diameter and self.pitch
        radius, (px, py), (cx, cy) = self.diameter / 2 - self.edge_exclusion, self.pitch, self.centre
        if (count := np.pi * radius**2 / (px * py)) > MOST_DIES:
            raise InputError(f"this wafer has some {count:,.0f} dies, and may have {MOST_DIES:,}; check the pitch")
        xs, ys = (range(ceil((c - radius) / p), ceil((c + radius) / p)) for c, p in ((cx, px), (cy, py)))
        dies = [
            (x, y)
            for y, x in product(reversed(ys), xs)
            if hypot(abs(x * px - cx) + px / 2, abs(y * py - cy) + py / 2) <= radius + 1e-12
        ]
        if not dies:
            raise InputError("no whole die fits on this wafer; check the diameter, the pitch and the edge exclusion")
        return dies


def _serpentine(dies: list[Die], along: int) -> list[Die]:
    lines = {line: i for i, line in enumerate(sorted({die[1 - along] for die in dies}, reverse=True))}
    return sorted(dies, key=lambda die: (i := lines[die[1 - along]], -die[along] if i % 2 else die[along]))


def _nearest_first(dies: list[Die], places: dict[Die, tuple[float, float]]) -> list[Die]:
    points, order = np.array([complex(*places[die]) for die in dies]), [0]
    while len(order) < len(dies):
        here, points[order[-1]] = points[order[-1]], np.inf
        order.append(int(np.argmin(np.abs(points - here))))
    return [dies[i] for i in order]
