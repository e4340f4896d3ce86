"""What every format comes down to: blocks of named constants and columns. Here they become measurements."""

from collections import defaultdict
from collections.abc import Iterable, Iterator, Mapping, Sequence
from dataclasses import dataclass, field, replace
from typing import Any

import numpy as np

from labauto.circuits.twoport import Real
from labauto.errors import InputError
from labauto.formats.understanding import Understanding
from labauto.readings import Measurement, Series, Trace

from .arrays import NOISE, Columns, gathered, paired, real_columns, take_noise, take_s
from .points import points_of
from .variables import AboveGround, Value, terminals

_ABOVE_GROUND = {"vgs": "vg", "vds": "vd", "vbs": "vsub"}


@dataclass(frozen=True, eq=False)
class Block:
    """With an `axis`, the rows are one point's sweep over it. Without, each row is a point. All is in SI units."""

    where: str
    constants: dict[str, Value]
    columns: Columns
    axis: Real | None = None
    compliance: dict[str, float] = field(default_factory=dict)
    """The limit of each current that has one, by its name."""


@dataclass(frozen=True)
class Contents:
    """What a format's reader finds. The `notes` are the file's header and comments."""

    blocks: list[Block]
    notes: list[str] = field(default_factory=list)
    warnings: list[str] = field(default_factory=list)
    understood: Understanding = field(default_factory=Understanding)
    measurements: list[Measurement] = field(default_factory=list)
    """Those that the reader has made itself. They follow those of the blocks."""


def with_stated(block: Block, stated: Mapping[str, Value]) -> Block:
    """With what its comments state, but for a bias that it has a variable or a column for."""
    own = {terminal.quantity for terminal in terminals([*block.constants, *block.columns]).values()}
    has_source = "vss" in own or "vss" in stated
    added: dict[str, Value] = {}
    for name, value in stated.items():
        if name in own or (name == "vb" and "vbs" in own):
            continue
        if isinstance(value, AboveGround):
            added[_ABOVE_GROUND.get(name, name) if has_source else name] = float(value)
        else:
            added[name] = value
    return replace(block, constants=added | block.constants)


def swept(block: Block, by: Sequence[str] = ()) -> list[Block]:
    """If it has a column of frequencies: a sweep over them for each value of the columns `by`. Else itself."""
    if "frequency" not in block.columns:
        return [block]
    rows = defaultdict(list)
    for i in range(len(block.columns["frequency"])):
        rows[tuple(str(block.columns[name][i]) for name in by)].append(i)
    return [sweep_of(block, chosen, by) for chosen in rows.values()]


def sweep_of(block: Block, rows: Any, held: Sequence[str]) -> Block:
    """Some rows of a block as a sweep over their frequencies, in which the columns `held` are constants."""
    columns = {name: values[rows] for name, values in block.columns.items()}
    axis = columns.pop("frequency")
    if axis.dtype.kind != "f" or not np.all(np.isfinite(axis)):
        raise InputError(f"{block.where}: a frequency is missing, or is no number")
    constants = block.constants | {name: columns.pop(name)[:1].tolist()[0] for name in held}
    return replace(block, constants=constants, columns=columns, axis=axis)


def rows_of(block: Block) -> Iterator[dict[str, Value]]:
    """Each row of a block that has no axis, with the block's constants."""
    columns = real_columns(block.columns)
    for row in zip(*(values.tolist() for values in columns.values()), strict=True):
        yield block.constants | {name: value for name, value in zip(columns, row, strict=True) if value != ""}


def by_point(blocks: Iterable[Block]) -> list[list[Block]]:
    """Sweeps under the same constants belong to one point, as S and noise do, unless they repeat a column."""
    points: list[list[Block]] = []
    latest: dict[str, list[Block]] = {}
    for block in blocks:
        key = repr(sorted(block.constants.items()))
        numbers = {name for name, values in block.columns.items() if values.dtype.kind in "fc"}
        if block.axis is None:
            points.append([block])
        elif key in latest and not any(numbers & other.columns.keys() for other in latest[key]):
            latest[key].append(block)
        else:
            points.append([block])
            latest[key] = points[-1]
    return points


def interpret(blocks: Iterable[Block], packed: bool = False) -> list[Measurement]:
    """The measurements that blocks hold. Whatever is no bias, temperature or two-port is kept as well."""
    measurements = []
    for first, *others in by_point(blocks):
        if first.axis is None and first.columns:
            measurements += points_of(first.constants, real_columns(first.columns), first.compliance, packed)
        elif first.axis is not None:
            measurements.append(_sweep([first, *others]))
    return measurements


def _sweep(blocks: list[Block]) -> Measurement:
    """The one point that these sweeps belong to."""
    values = dict(blocks[0].constants)
    trace = None
    series = {}
    for axis, columns in _on_each_axis(blocks):
        for name in [name for name, column in columns.items() if column.dtype.kind not in "fc"]:
            texts = filter(None, columns.pop(name).tolist())
            values[name] = ", ".join(dict.fromkeys(texts))
        arrays = gathered(paired(columns))
        found = take_s(arrays, blocks[0].where)
        if found:
            name, s = found
            if s.shape[1] == 2 and trace is None:
                trace = Trace(axis, s)
                if name != "s":
                    values["s_name"] = name
            else:
                series[f"s{s.shape[1]}p"] = Series(axis, s)
        noise = take_noise(arrays)
        if noise is not None:
            series[NOISE] = Series(axis, noise)
        for name, array in arrays.items():
            _keep(name, Series(axis, array), values, series)
    [point] = points_of(values, {}, {})
    return replace(point, trace=trace, series=series)


def _on_each_axis(blocks: list[Block]) -> Iterator[tuple[Real, Columns]]:
    """The columns of all blocks that share their frequencies, from the lowest frequency."""
    on_axis: dict[bytes, tuple[Real, Columns]] = {}
    for block in blocks:
        assert block.axis is not None
        _, columns = on_axis.setdefault(block.axis.tobytes(), (block.axis, {}))
        columns.update(block.columns)
    for axis, columns in on_axis.values():
        order = np.argsort(axis, kind="stable")
        yield axis[order], {name: column[order] for name, column in columns.items()}


def _keep(name: str, found: Series, values: dict[str, Value], series: dict[str, Series]) -> None:
    """Put an array among a point's `series`, or among its `values` if it is the same at all frequencies."""
    array = found.values
    if array[0].size == 1:
        array = array.reshape(-1)
    if name != NOISE and array.ndim == 1 and not np.any(array.imag):
        array = array.real
    is_real = array.ndim == 1 and not np.iscomplexobj(array)
    is_reading = name == "temperature" or terminals([name])
    if is_real and is_reading and np.isfinite(array).any():  # it was read again at each frequency
        values[name] = float(np.median(array[np.isfinite(array)]))
    if is_real and np.all(array == array[0]):
        values[name] = float(array[0])
    else:
        series["s_further" if name == "s" else name] = Series(found.axis, array)
