"""From a list of frequencies to the linear, log or segmented sweep that an analyser must be given for them."""

from dataclasses import dataclass
from typing import Literal, NamedTuple, Self

import numpy as np

from labauto.bench.roles.vna import RESOLUTION, is_same
from labauto.circuits.twoport import Real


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
            if i > first + 1 and abs(steps[i - 1] - steps[first]) > RESOLUTION:
                segments.append(_segment(frequency[first:i]))
                first = i
        return cls(frequency, "segmented", (*segments, _segment(frequency[first:])))


def _segment(frequency: Real) -> Segment:
    return Segment(float(frequency[0]), float(frequency[-1]), len(frequency))
