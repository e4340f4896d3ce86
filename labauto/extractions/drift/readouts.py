"""Finding each figure's readouts among the points of a stress."""

from collections.abc import Iterator, Sequence
from dataclasses import replace
from math import isfinite

from labauto.analysis.sweeps import Sweep, grouped, number_of, unflagged
from labauto.errors import ExtractionError
from labauto.readings import Measurement

_NO_FIGURES = {"stress_time", "readout_delay", "curve", "width", "gate_length", "fingers", "unit_width"}


def find_readouts(measurements: Sequence[Measurement]) -> list[Sweep]:
    """Return a sweep for each figure, with the conditions `figure` and `unit`, of `value` against `stress_time`."""
    timed = [m for m in measurements if isfinite(number_of(m, "stress_time"))]
    if not timed:
        raise ExtractionError("no point has a stress time; run a `stress` step, or name a column 'Stress time (s)'")
    readouts = [m for m in timed if "figure" in m.conditions]
    if not readouts:
        readouts = [each for m in timed if "file" in m.conditions for each in _one_for_each_column(m)]
    readouts = [m for m in readouts if isfinite(number_of(m, "value")) and number_of(m, "stress_time") >= 0]
    if not readouts:
        raise ExtractionError("no readout of the stress has given a figure")
    return grouped(unflagged(readouts), ("file", "sheet", "label", "figure", "unit"))


def is_stepped(readouts: Sweep) -> bool:
    """Whether the stress was raised on the way."""
    steps = {number_of(m, "stress_step") for m in readouts.points if number_of(m, "stress_time") > 0}
    return len({step for step in steps if isfinite(step)}) > 1


def _one_for_each_column(m: Measurement) -> Iterator[Measurement]:
    """A table has a row for each readout, and a column for each figure."""
    figures = {name: (value, "") for name, value in m.conditions.items() if name not in _NO_FIGURES}
    figures |= {"ids": (m.point.ids, "A"), "igs": (m.point.igs, "A")}
    for name, (value, unit) in figures.items():
        yield replace(m, conditions={**m.conditions, "figure": name, "value": value, "unit": unit})
