"""Writing IC-CAP's MDM. One file has one header, so its blocks all have the same columns, over the same axis."""

import re
from collections import defaultdict
from collections.abc import Iterable, Sequence
from dataclasses import replace
from itertools import product
from math import isfinite
from pathlib import Path

import numpy as np

from labauto.formats.text import comment_lines, write_text
from labauto.readings import Measurement
from labauto.units import ZERO_CELSIUS

from .arrays import Columns, real_columns
from .blocks import Block
from .own_layout import AXES, S_COLUMNS, array_blocks, axis_name, curves_of, escape, statements

_SOURCES = {
    "vg": "V G GROUND DEFAULT 0",
    "vd": "V D GROUND DEFAULT 0",
    "point": "P point DEFAULT",
    "freq": "F",
    "axis": "T",
}
_OUTPUTS = {"vgs_v": "V G GROUND", "vds_v": "V D GROUND", "igs_a": "I G GROUND", "ids_a": "I D GROUND"}

Inputs = dict[str, list[float]]
"""The values of each, from the one that changes fastest."""


def mdm_parts(measurements: Sequence[Measurement]) -> list[list[Block]]:
    """The blocks of each file that these measurements need."""
    parts: dict[object, list[Block]] = defaultdict(list)
    for block in (block for m in measurements for block in array_blocks(m)):
        assert block.axis is not None
        parts[block.axis.tobytes(), *block.columns].append(block)
    curves = curves_of(m for m in measurements if not array_blocks(m))
    return [*parts.values(), *([curve] for curve in curves)]


def write_mdm(blocks: list[Block], path: Path, notes: Iterable[str] = ()) -> Path:
    """The inputs are vg and vd where the points form a grid of them. Else the input `point` counts them."""
    if blocks[0].axis is None:
        inputs, blocks = _as_curves(blocks[0])
    else:
        inputs = _inputs_of_sweeps(blocks)
    currents = [name for name in ("igs_a", "ids_a") if all(name in block.constants for block in blocks)]
    lines = ["! VERSION = 6.00 (labauto)", *comment_lines("!", notes), *_header(inputs, blocks[0], currents)]
    along, *stepped = inputs
    stepped.reverse()  # so that the one that changes fastest is the last
    for block, held in zip(blocks, product(*(inputs[name] for name in stepped)), strict=True):
        columns = {along: np.array(inputs[along])} | _outputs(block, currents)
        lines += ["", "BEGIN_DB"]
        lines += [f"! {line}" for line in statements(block.constants)]
        lines += [f" ICCAP_VAR {name} {value!r}" for name, value in zip(stepped, held, strict=True)]
        lines += ["", f" #{' '.join(columns)}"]
        lines += [f"  {' '.join(map(repr, row))}" for row in np.column_stack(list(columns.values())).tolist()]
        lines.append("END_DB")
    return write_text(path, "\n".join([*lines, ""]))


def _as_curves(points: Block) -> tuple[Inputs, list[Block]]:
    """The inputs of some DC points, and a block for each sweep of the first input."""
    count = len(points.columns["n"])
    biases = zip(_nominal(points.columns, "g", count), _nominal(points.columns, "d", count), strict=True)
    inputs = _inputs(list(biases))
    length = len(next(iter(inputs.values())))
    curves = []
    for start in range(0, count, length):
        columns = {name: values[start : start + length] for name, values in points.columns.items()}
        curves.append(replace(points, columns=columns))
    return inputs, curves


def _inputs_of_sweeps(blocks: list[Block]) -> Inputs:
    biases = []
    for block in blocks:
        numbers = {name: np.array([x]) for name, x in block.constants.items() if not isinstance(x, str)}
        biases.append((_nominal(numbers, "g", 1)[0], _nominal(numbers, "d", 1)[0]))
    first = blocks[0]
    assert first.axis is not None
    along = "freq" if axis_name(first) == AXES[0] else "axis"
    return {along: first.axis.tolist()} | _inputs(biases)


def _header(inputs: Inputs, first: Block, currents: list[str]) -> list[str]:
    lines = ["BEGIN_HEADER", " ICCAP_INPUTS"]
    for order, (name, values) in enumerate(inputs.items(), 1):
        lines.append(f"  {name} {_SOURCES[name]} LIST {order} {len(values)} {' '.join(map(repr, values))}")
    lines += [" ICCAP_OUTPUTS", *_declared(_outputs(first, currents))]
    kelvin = first.constants.get("temperature_k")
    if isinstance(kelvin, float):
        lines += [" ICCAP_VALUES", f'  TEMP "{kelvin - ZERO_CELSIUS:.6g}"']
    return [*lines, "END_HEADER"]


def _nominal(columns: Columns, terminal: str, count: int) -> list[float]:
    name = next((name for name in (f"v{terminal}s_set_v", f"v{terminal}s_v") if name in columns), None)
    return list(columns[name].tolist()) if name else [np.nan] * count


def _inputs(biases: list[tuple[float, float]]) -> Inputs:
    gate, drain = (list(dict.fromkeys(values)) for values in zip(*biases, strict=True))
    if len(gate) * len(drain) == len(biases) and all(map(isfinite, gate + drain)):
        if biases == list(product(gate, drain)) and len(drain) > 1:
            return {"vd": drain, "vg": gate}
        if biases == [(vg, vd) for vd in drain for vg in gate]:
            return {"vg": gate, "vd": drain}
    return {"point": list(map(float, range(len(biases))))}


def _outputs(block: Block, currents: list[str]) -> Columns:
    """A sweep repeats its DC currents in each row. A column named as an input has its first letter coded."""
    count = 0 if block.axis is None else len(block.axis)
    columns = {name: np.full(count, block.constants[name]) for name in currents}
    for name, values in block.columns.items():
        if name in S_COLUMNS:
            columns |= {f"R:S({name[2:-1]})": values.real, f"I:S({name[2:-1]})": values.imag}
        else:
            coded = re.sub(r"^(?=(?:vg|vd|point|freq|axis)$).", lambda first: f"%{ord(first[0]):X}", escape(name))
            columns |= real_columns({coded: values})
    return columns


def _declared(columns: Columns) -> list[str]:
    lines = []
    if "R:S(1,1)" in columns:
        lines.append("  S S G D GROUND DEFAULT M")
    for name in columns:
        if name in _OUTPUTS:
            lines.append(f"  {name} {_OUTPUTS[name]} DEFAULT M")
        elif ":" not in name:
            lines.append(f"  {name} U")
    return lines
