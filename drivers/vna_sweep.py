"""From a list of frequencies to the linear, log or segmented sweep that an analyser must be given for them."""

from dataclasses import dataclass
from typing import Literal, NamedTuple, Self

import numpy as np

from labauto.circuits.twoport import Real
from labauto.units import show

_RESOLUTION = 1.0  # Hz


class Segment(NamedTuple):
    start: float
    stop: float
    points: int


@dataclass(frozen=True, eq=False)
class SweepPlan:
    """A linear or log sweep has one segment. Those of a segmented one are linear."""

    frequency: Real
    kind: Literal["linear", "log", "segmented"]
    segments: tuple[Segment, ...]

    @classmethod
    def through(cls, frequency: Real) -> Self:
        whole = _segment(frequency)
        if is_same(frequency, np.linspace(*whole)):
            return cls(frequency, "linear", (whole,))
        if is_same(frequency, np.geomspace(*whole)):
            return cls(frequency, "log", (whole,))
        segments, first, steps = [], 0, np.diff(frequency)
        for i in range(2, len(frequency)):
            if i > first + 1 and abs(steps[i - 1] - steps[first]) > _RESOLUTION:
                segments.append(_segment(frequency[first:i]))
                first = i
        return cls(frequency, "segmented", (*segments, _segment(frequency[first:])))


def is_same(actual: Real, wanted: Real) -> bool:
    return len(actual) == len(wanted) and np.allclose(actual, wanted, rtol=1e-9, atol=_RESOLUTION)


def describe(frequency: Real) -> str:
    return f"{len(frequency)} points from {show(frequency[0], 'Hz', 6)} to {show(frequency[-1], 'Hz', 6)}"


def _segment(frequency: Real) -> Segment:
    return Segment(float(frequency[0]), float(frequency[-1]), len(frequency))
