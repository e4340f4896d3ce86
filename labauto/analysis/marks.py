"""Which points an extraction may take. A sequence declares it, and each point carries it, into exports as well."""

from collections.abc import Iterable
from typing import Literal

from labauto.readings import Measurement
from labauto.readings.pulsed import is_pulsed

from .folders import without

Extract = Literal["all", "dc", "none"]
MARKS: dict[Extract, dict[str, float]] = {"all": {}, "dc": {"for_dc_only": 1.0}, "none": {"not_for_extraction": 1.0}}
"""What is logged with each point of a sequence that declares this."""

_UNMARKED: dict[object, Extract] = {
    **dict.fromkeys(("ac_conductance", "bias_servo", "device_check", "gummel", "threshold"), "dc"),
    **dict.fromkeys(("population_screening", "qualification", "screening"), "dc"),
    **dict.fromkeys(("breakdown", "burn_in"), "none"),
}
"""Version 0.1.0 stored no marks, so its points are known by their sequences. This list is closed."""


def characteristic(measurements: Iterable[Measurement], body_bias: bool = False) -> list[Measurement]:
    """The transistor's own steady curves and sweeps.

    Left out are the points of checks, searches, stresses and pulses. So are DC points with the bulk off the source,
    unless `body_bias` asks for them.
    """
    found = []
    for m in measurements:
        is_wanted = body_bias or m.trace or not (m.point.body_bias or m.conditions.get("vbs"))
        if is_wanted and not is_pulsed(m) and declared(m) == "all":
            found.append(m)
    return found


def for_dc_figures(measurements: Iterable[Measurement]) -> list[Measurement]:
    """Checks and searches too. Their mark comes off, or it would be taken for a setting of their curves."""
    return [without(tuple(MARKS["dc"]), m) for m in measurements if declared(m) != "none"]


def declared(m: Measurement) -> Extract:
    """Which extractions may take a point: all of them, only those of DC figures, or none."""
    if m.conditions.get("for_dc_only") == 1:
        return "dc"
    if m.conditions.get("not_for_extraction") == 1:
        return "none"
    if "p_available" in m.conditions:  # under RF drive, whoever measured it
        return "none"
    return _UNMARKED.get(m.conditions.get("sequence"), "all")
