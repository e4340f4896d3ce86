"""Diodes, resistors and capacitors: telling them from a transistor and from each other, and naming their curve.

Such a device keeps every column under the file's own name. It also gets `v`, and `i` or `c`, so that an extraction
need not know those names.
"""

import re
from dataclasses import replace
from pathlib import Path

import numpy as np

from labauto.circuits.twoport import Real
from labauto.device import QUANTITIES, DeviceKind
from labauto.formats.given import Given
from labauto.formats.understanding import Understanding
from labauto.readings import KIND

from .blocks import Block
from .variables import terminals

_NAMED: dict[DeviceKind, str] = {
    "diode": r"diode|junction",
    "resistor": r"(?<![a-z])(?:res|resistor|sheet|tlm)(?![a-z])",
}
_STRAIGHT = 3.0
"""A resistor's I/V changes by less than this factor along its curve."""


def kind_of_curve(voltage: Real, current: Real, name: str) -> tuple[DeviceKind, str]:
    """What a device with two terminals is, and the evidence. Where its curve does not tell, its file's `name` may."""
    known = np.isfinite(voltage) & np.isfinite(current)
    highest = np.abs(voltage[known]).max(initial=0)
    biased = known & (np.abs(voltage) > 0.05 * highest)
    conductance = current[biased] / voltage[biased]
    if len(conductance) >= 3:
        low, high = np.percentile(conductance * np.sign(np.median(conductance)), [10, 90])
        if low > 0 and high < _STRAIGHT * low and not re.search(_NAMED["diode"], name.lower()):
            return "resistor", "its straight curve"
        if np.abs(conductance).max() > 1e3 * np.percentile(np.abs(conductance), 10) > 0:
            return "diode", "its steep curve"
    named = _kind_in(name)
    if named:
        return named, "the file's name"
    return "passive", "its two terminals"


def as_two_terminal(block: Block, given: Given, path: Path, understood: Understanding) -> Block:
    """A table's block with its kind, if it has a `v` with an `i` or a `c`, and no gate or drain. Else the block."""
    if block.axis is not None or KIND in block.constants:
        return block
    columns = dict(block.columns)
    known = terminals(columns)
    if given.kind is not None and given.kind not in QUANTITIES:
        for key, terminal in known.items():  # as a diode's Vd and Id
            columns.setdefault(terminal.quantity[0], columns[key])
    elif known or given.kind:
        return block
    numbers = {name for name, values in columns.items() if values.dtype.kind == "f"}
    if "v" not in numbers or not numbers & {"i", "c"}:
        return block
    kind: DeviceKind
    if given.kind:
        kind = given.kind
        source = "--kind"
    elif "c" in numbers:
        kind = "capacitor"
        source = "its column of capacitances"
    else:
        kind, source = kind_of_curve(columns["v"], columns["i"], path.stem)
    understood.condition(KIND, kind, source)
    return replace(block, constants=block.constants | {KIND: kind}, columns=columns)


def _kind_in(name: str) -> DeviceKind | None:
    return next((kind for kind, pattern in _NAMED.items() if re.search(pattern, name.lower())), None)
