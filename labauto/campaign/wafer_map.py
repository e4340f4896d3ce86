"""The campaign's `[wafer]` table: which dies there are, and the order in which to visit them."""

from collections import Counter, defaultdict
from itertools import pairwise, product
from math import ceil, dist, hypot
from pathlib import Path
from typing import Annotated, Any, Literal, Self

import numpy as np
from pydantic import Field, model_validator

from labauto.device import Die
from labauto.errors import InputError
from labauto.formats.bench.die_list import read_dies
from labauto.settings import MisplacedError, Table, Written, within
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
    dies: Annotated[tuple[Die, ...], Field(min_length=1, max_length=MOST_DIES), Written(list[Die], Path)] | None = None
    """A list such as [[0, 0], [1, 0]], or the name of a CSV file."""
    map: str | None = None
    """A CSV file of dies, in place of `dies`."""
    diameter: Annotated[Metres, within(1e-3, 0.5, "1 mm to 0.5 m")] | None = None
    """In place of `dies`: take every whole die of a round wafer of this diameter. It needs `pitch`."""
    edge_exclusion: Annotated[Metres, within(0, 0.25, "0 to 250 mm")] = 0.0
    """With `diameter`: the rim that a die must keep out of."""
    centre: tuple[_Shift, _Shift] = (0.0, 0.0)
    """With `diameter`: the wafer's centre, from the centre of die (0, 0)."""
    pitch: Annotated[tuple[_Pitch, _Pitch], Written(_Pitch, tuple[_Pitch, _Pitch])] | None = None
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
        taken: dict[str, Any] = {}
        for key, value in given.items():
            if key.lower() == "dies" and isinstance(value, str):
                taken["map"] = value
            elif key.lower() == "dies" and _is_one_die(value):
                raise MisplacedError(f"each die needs brackets of its own; for one die, write [{value}]", key)
            elif key.lower() == "pitch" and not isinstance(value, list | tuple):
                taken[key] = (value, value)
            else:
                taken[key] = value
        return taken

    @model_validator(mode="after")
    def _check_dies(self) -> Self:
        if sum(source is not None for source in (self.dies, self.map, self.diameter)) != 1:
            raise MisplacedError("give one of `dies`, as a list or as the name of a CSV file, and `diameter`", "dies")
        if self.diameter and not self.pitch:
            raise MisplacedError('a diameter needs the dies\' pitch, as in pitch = ["5 mm", "4 mm"]', "pitch")
        twice = [die for die, count in Counter(self.dies or ()).items() if count > 1]
        if twice:
            raise MisplacedError(f"die {list(twice[0])} is listed twice; remove one", "dies")
        return self

    def read_dies(self, folder: Path) -> list[Die]:
        """All the wafer's dies. The name of a `map` counts from this folder."""
        if self.map:
            return read_dies(folder / Path(self.map).expanduser())
        return list(self.dies or self._whole_dies())

    def route(self, dies: list[Die]) -> list[Die]:
        """The shortest of a few ways through these dies. The listed order stays unless another saves a whole step."""
        if self.order == "listed":
            return dies
        pitch_x, pitch_y = self.pitch or (1.0, 1.0)
        places = {(x, y): (x * pitch_x, y * pitch_y) for x, y in dies}
        routes = [_serpentine(dies, along=0), _serpentine(dies, along=1)]
        if len(dies) <= _MOST_FOR_NEAREST_FIRST:
            routes.append(_nearest_first(routes[0], places))

        def length(route: list[Die]) -> float:
            return sum(dist(places[a], places[b]) for a, b in pairwise(route))

        shortest = min(routes, key=length)
        if length(shortest) + min(pitch_x, pitch_y) < length(dies):
            return shortest
        return dies

    def _whole_dies(self) -> list[Die]:
        assert self.diameter and self.pitch
        radius = self.diameter / 2 - self.edge_exclusion
        pitch_x, pitch_y = self.pitch
        centre_x, centre_y = self.centre
        count = np.pi * radius**2 / (pitch_x * pitch_y)
        if count > MOST_DIES:
            raise InputError(f"this wafer has some {count:,.0f} dies, and may have {MOST_DIES:,}; check the pitch")
        columns = range(ceil((centre_x - radius) / pitch_x), ceil((centre_x + radius) / pitch_x))
        rows = range(ceil((centre_y - radius) / pitch_y), ceil((centre_y + radius) / pitch_y))
        dies = []
        for y, x in product(reversed(rows), columns):
            far_corner = hypot(abs(x * pitch_x - centre_x) + pitch_x / 2, abs(y * pitch_y - centre_y) + pitch_y / 2)
            if far_corner <= radius + 1e-12:
                dies.append((x, y))
        if not dies:
            raise InputError("no whole die fits on this wafer; check the diameter, the pitch and the edge exclusion")
        return dies


def _serpentine(dies: list[Die], along: int) -> list[Die]:
    """Row by row if `along` is 0, and column by column if it is 1. Every other line runs backwards."""
    lines: dict[int, list[Die]] = defaultdict(list)
    for die in dies:
        lines[die[1 - along]].append(die)
    route = []
    for count, line in enumerate(sorted(lines, reverse=True)):
        route += sorted(lines[line], reverse=count % 2 == 1)
    return route


def _nearest_first(dies: list[Die], places: dict[Die, tuple[float, float]]) -> list[Die]:
    """From the first die, always on to the nearest one that is left."""
    points = np.array([complex(*places[die]) for die in dies])
    order = [0]
    while len(order) < len(dies):
        here = points[order[-1]]
        points[order[-1]] = np.inf
        order.append(int(np.argmin(np.abs(points - here))))
    return [dies[i] for i in order]


def _is_one_die(value: object) -> bool:
    return isinstance(value, list) and len(value) == 2 and all(isinstance(each, int) for each in value)
