"""Checking what was read against physics. Nothing is changed: each check says what looks wrong, and what to do."""

from collections.abc import Iterator, Sequence
from math import nan
from operator import attrgetter

import numpy as np

from labauto.circuits.twoport import Real
from labauto.formats.tables.headings import split_heading
from labauto.formats.understanding import Understanding
from labauto.readings import KIND, Measurement
from labauto.readings.packed import bias_column
from labauto.units import ZERO_CELSIUS, show

from .quantities import LOWEST_BAND

_HOTTEST = 500.0
"""In kelvin. Few chucks go higher, and a room's temperature in kelvin, taken for °C, comes to 570 K."""
_MOST_DENSITY = 1e4
"""In A/m. The best transistors carry about a third of these 10 A/mm."""
_MOST_VOLTS = {"vgs": 250.0, "vds": 10e3}
_HIGHEST_FREQUENCY = 2e12
_MOST_REFLECTION = 3.0
"""An unstable device may reflect more than it gets, but hardly so much over half of a sweep."""
_LARGEST = {"width": 1.0, "gate_length": 0.01}
"""In metres."""
_LEAST_POINTS = 5
_COLUMNS = "check the columns with `labauto import --dry-run`, and name them with --column"


def doubts_of(measurements: Sequence[Measurement], understood: Understanding, width: float = nan) -> list[str]:
    """What is hard to believe of a file's measurements. `width` is the device's, if the user has given it."""
    doubts = [*_of_temperature(measurements), *_of_sweeps([m for m in measurements if m.trace])]
    conditions = measurements[0].conditions
    if conditions.get(KIND, "fet") != "fet":
        return doubts
    bias = {name: bias_column(measurements, name) for name in ("vgs", "vds", "igs", "ids", "vbs")}
    stated = conditions.get("width")
    if np.isnan(width):
        doubts += _of_geometry(measurements[0])
    if np.isnan(width) and isinstance(stated, float):
        width = stated
    doubts += _of_sizes(bias, width, understood)
    if not any(m.trace or m.series for m in measurements[:1]) and "p_available" not in conditions:
        doubts += _of_curves(bias, understood)
    return doubts


def _of_temperature(measurements: Sequence[Measurement]) -> Iterator[str]:
    hottest = max(map(attrgetter("temperature"), measurements))
    if hottest > _HOTTEST:
        celsius = hottest - ZERO_CELSIUS
        yield (
            f"its temperature is taken as {celsius:g} °C, which is {hottest:g} K; "
            f"if it means {celsius:g} K, give --temperature {celsius:g}K --overrule"
        )


def _of_geometry(m: Measurement) -> Iterator[str]:
    for name, most in _LARGEST.items():
        length = m.conditions.get(name)
        if isinstance(length, float) and length > most:
            yield f"its {name.replace('_', ' ')} is taken as {show(length, 'm')}; if that is wrong, give --geometry"


def _of_sweeps(measurements: Sequence[Measurement]) -> Iterator[str]:
    traces = [m.trace for m in measurements if m.trace and len(m.trace.frequency)]
    if not traces:
        return
    highest = max(trace.frequency[-1] for trace in traces)
    if highest > _HIGHEST_FREQUENCY:
        yield f"its frequencies reach {show(highest, 'Hz')}; check their unit"
    elif highest < LOWEST_BAND:
        yield f"its frequencies reach only {show(highest, 'Hz')}; check their unit"
    sizes = np.array([np.median(np.abs(trace.s), axis=0) for trace in traces])
    reflection = np.median(np.maximum(sizes[:, 0, 0], sizes[:, 1, 1]))
    if np.isnan(sizes).any():
        yield "some of its S-parameters are no numbers"
    elif reflection > _MOST_REFLECTION:
        yield (
            f"its |S11| or |S22| is about {reflection:.3g}, so angles or decibels seem to be read as something else; "
            "check the format that it states, such as the RI, MA or DB of an option line"
        )
    elif np.median(sizes[:, 0, 1]) > max(1.1, 3 * np.median(sizes[:, 1, 0])):
        yield "its gain is in S12 and not in S21, so port 1 seems to be the drain; extract it with --swap-ports"


def _of_sizes(bias: dict[str, Real], width: float, understood: Understanding) -> Iterator[str]:
    current = _largest(bias["ids"])
    remedy = 'if the column is in mA or µA, say so as in --column "Id=Id (mA)"'
    if width > 0 and current / width > _MOST_DENSITY:
        yield f"its drain current reaches {show(current, 'A')}, in a device only {show(width, 'm')} wide; {remedy}"
    elif not width > 0 and current > 1 and not _has_unit("ids", understood):
        yield f"its drain current has no unit, and is taken to reach {show(current, 'A')}; {remedy}"
    for name, most in _MOST_VOLTS.items():
        if _largest(bias[name]) > most:
            voltage = show(_largest(bias[name]), "V")
            yield f"its {name.capitalize()} reaches {voltage}; if the column is in mV, say so with --column"


def _of_curves(bias: dict[str, Real], understood: Understanding) -> Iterator[str]:
    for name in ("vgs", "vds"):
        if _counts_rows(bias[name]) and not _has_unit(name, understood):
            yield f"its {name.capitalize()} goes up by 1 in every row, as a row's number does; {_COLUMNS}"
    drain = _largest(bias["ids"])
    gate = _largest(bias["igs"])
    if np.isnan(bias["ids"]).all():
        is_said = any("current" in doubt for doubt in understood.doubts)  # by its reader, who knows the headings
        if np.isnan(bias["igs"]).all() and np.isfinite(bias["vgs"] + bias["vds"]).any() and not is_said:
            yield f"no current was found in it; {_COLUMNS}"
    elif gate > max(10 * drain, 1e-6) and _largest(bias["vds"]) > 0.1:
        yield (
            f"its gate current reaches {show(gate, 'A')}, and its drain current only {show(drain, 'A')}: "
            f"the gate leaks, or the two have changed places; {_COLUMNS}"
        )
    else:
        how = _ignores_gate(bias)
        if how:
            yield f"its drain current does not follow the gate, for it {how}: the device is dead, or else {_COLUMNS}"


def _counts_rows(voltage: Real) -> bool:
    """A short sweep from zero in steps of 1 V is too usual to doubt."""
    if len(voltage) < _LEAST_POINTS or not np.all(np.diff(voltage) == 1):
        return False
    return bool(voltage[0] == 1 or (voltage[0] == 0 and len(voltage) > 12))


def _ignores_gate(bias: dict[str, Real]) -> str:
    """How the current fails to follow the gate, at the Vds and Vbs where it is highest. Empty if it does follow."""
    vgs = bias["vgs"]
    ids = bias["ids"]
    vds = np.round(np.nan_to_num(bias["vds"], nan=1.0), 2)
    vbs = np.round(np.nan_to_num(bias["vbs"]), 2)
    usable = np.isfinite(vgs + ids) & (np.abs(vds) >= 0.02)
    if not usable.any():
        return ""
    top = np.argmax(np.where(usable, np.abs(ids), -1))
    curve = usable & (vds == vds[top]) & (vbs == vbs[top])
    levels, level_of_row = np.unique(vgs[curve], return_inverse=True)
    if len(levels) < _LEAST_POINTS or np.ptp(levels) < 0.9:
        return ""
    current = np.bincount(level_of_row, ids[curve]) / np.bincount(level_of_row)
    if np.ptp(current) <= 0.02 * np.abs(current).max():
        return "hardly changes"
    if len(current) > 4 * _LEAST_POINTS:  # so that the noise on a long curve does not add up
        current = np.array([part.mean() for part in np.array_split(current, 4 * _LEAST_POINTS)])
    if np.abs(np.diff(current)).sum() > 3 * np.ptp(current):
        return "only scatters"
    return ""


def _has_unit(quantity: str, understood: Understanding) -> bool:
    """Whether the file or the user gave a unit for this quantity's column. So it is for one that is no column."""
    columns = [column for column in understood.columns if column.quantity == quantity]
    return all(
        split_heading(column.heading)[1].symbol or column.unit not in ("", "V", "A") or _is_declared(column.evidence)
        for column in columns
    )


def _is_declared(evidence: str) -> bool:
    return "--column" in evidence or "node" in evidence


def _largest(values: Real) -> float:
    return float(np.abs(values[np.isfinite(values)]).max(initial=0))
