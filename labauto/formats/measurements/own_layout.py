"""How labauto lays its own measurements out in blocks, so that any format gives them back as they were.

Names in this layout are taken as they stand: nothing is recognised, converted or guessed.
"""

import re
from collections.abc import Iterable, Iterator, Mapping, Sequence
from dataclasses import replace
from itertools import groupby
from math import isnan, nan
from urllib.parse import quote, unquote

import numpy as np

from labauto.errors import InputError
from labauto.formats.tables.cells import cell_number
from labauto.readings import AMBIENT, Measurement, Point, Series, Trace

from .arrays import NOISE, Columns, gathered, scattered, to_complex
from .blocks import Block, by_point, interpret, rows_of
from .variables import Value

MARK = "labauto_format"
VERSION = 1
_UNITS = {"v": "v", "i": "a"}
"""By the first letter of a number's name."""
BIAS = {f"{name}_{_UNITS[name[0]]}": name for name in Point.__annotations__ if name != "flags"}
"""Each number of a `Point`, by its heading, such as `vgs_v`."""
AXES = ("frequency_hz", "axis")
S_COLUMNS = ("s[1,1]", "s[1,2]", "s[2,1]", "s[2,2]")
NOISE_COLUMNS = ("nfmin_db", "gamma_opt", "rn_ohm")
QUOTED = "> "
"""It begins each comment that an export repeats from the file which was imported."""
_FIELDS = (MARK, "run_id", "n", *BIAS, "temperature_k", "structure", "flags", *AXES)
_STATEMENT = re.compile(r'@(\S+)\s*=\s*(?:"([^"]*)"|(\S+))')
_LOWEST_RF = 1e5


def constants_of(m: Measurement) -> dict[str, Value]:
    """All of a measurement but its arrays. A condition that has the name of a field gets a trailing underscore."""
    flags = m.point.flags
    if m.trace:
        flags |= m.trace.flags
    constants: dict[str, Value | None] = {MARK: VERSION, "run_id": m.run_id, "n": m.n}
    for heading, name in BIAS.items():
        value = getattr(m.point, name)
        if not isnan(value):
            constants[heading] = value
    constants["temperature_k"] = m.temperature
    constants["structure"] = m.structure
    constants["flags"] = ",".join(sorted(flags)) or None
    for name, value in m.conditions.items():
        if name.rstrip("_") in _FIELDS:
            name += "_"
        constants[name] = value
    return {name: value for name, value in constants.items() if value is not None}


def array_blocks(m: Measurement) -> list[Block]:
    """A measurement's arrays, in a block for each axis. That of the S-parameters is the first."""
    arrays = dict(m.series)
    if m.trace:
        arrays = {"s": Series(m.trace.frequency, m.trace.s)} | arrays
    on_axis: dict[bytes, Block] = {}
    constants = constants_of(m)
    for name, series in arrays.items():
        block = on_axis.setdefault(series.axis.tobytes(), Block("", constants, {}, series.axis))
        if name == NOISE and series.values.shape[1:] == (3,):
            nfmin, gamma_opt, rn = series.values.T
            block.columns.update(zip(NOISE_COLUMNS, (nfmin.real, gamma_opt, rn.real), strict=True))
        else:
            block.columns.update(scattered({name: series.values}))
    return [block for block in on_axis.values() if block.axis is not None and len(block.axis)]


def curves_of(measurements: Iterable[Measurement]) -> Iterator[Block]:
    """Points without arrays, in a block for each stretch of them that has the same run, text and names."""

    for _, group in groupby(map(constants_of, measurements), _form):
        rows = list(group)
        constants = {}
        columns = Columns()
        for name, value in rows[0].items():
            if name in ("n", *BIAS) or any(row[name] != value for row in rows):
                columns[name] = np.array([row[name] for row in rows], float)
            else:
                constants[name] = value
        yield Block("", constants, columns)


def _form(row: dict[str, Value]) -> tuple[list[str], dict[str, Value]]:
    """What the points of one block must share: the names that they have, their run and their texts."""
    shared = {name: value for name, value in row.items() if isinstance(value, str) or name == "run_id"}
    return list(row), shared


def axis_name(block: Block) -> str:
    """The heading of a block's axis.

    A database does not say what a series runs along. One that stays below 100 kHz may be a time.
    """
    assert block.axis is not None
    is_rf = block.columns.keys() & {S_COLUMNS[0], NOISE_COLUMNS[0]} or block.axis.max() > _LOWEST_RF
    frequency, other = AXES
    return frequency if is_rf else other


def escape(name: str) -> str:
    """A name as one word of plain ASCII, which no format takes for a keyword or a comment."""
    return quote(name, safe="[],/")


def statements(constants: Mapping[str, Value]) -> list[str]:
    """The constants as lines for a file's comments, such as `@lot = "A7"`."""
    lines = []
    for name, value in constants.items():
        if isinstance(value, str):
            value = '"' + quote(value, safe=" ,/:()+") + '"'
        lines.append(f"@{escape(name)} = {value!s}")
    return lines


def stated(comments: Iterable[str], where: str) -> dict[str, Value]:
    """What `statements` wrote, or nothing if these comments are another program's."""
    matches = list(filter(None, (_STATEMENT.fullmatch(line.strip()) for line in comments)))
    if not any(match[1] == MARK for match in matches):
        return {}
    constants: dict[str, Value] = {}
    for match in matches:
        name, text, number = match.groups()
        value = cell_number(number) if number else unquote(text)
        if value is None:
            raise InputError(f"{where}: in '{match[0][:60]}', the value is no number")
        constants[unquote(name)] = value
    return constants


def remarks(comments: Sequence[str]) -> list[str]:
    """The comments that are worth keeping. Of labauto's own, those are the ones that it quotes from an earlier file."""
    if "Written by labauto" in comments[:2] and any(line.startswith((QUOTED, "@")) for line in comments):
        return [line.removeprefix(QUOTED) for line in comments if line.startswith(QUOTED)]
    return list(comments)


def measurements_of(blocks: Sequence[Block]) -> list[Measurement]:
    """The measurements in blocks of labauto's own layout, or of any other."""
    return _restore(blocks) if is_own(blocks) else interpret(blocks)


def is_own(blocks: Sequence[Block]) -> bool:
    """Whether labauto wrote these blocks."""
    return any(MARK in block.constants for block in blocks)


def _restore(blocks: Sequence[Block]) -> list[Measurement]:
    measurements = []
    for first, *others in by_point(blocks):
        if first.axis is None:
            measurements += [_measurement(row, first.where) for row in rows_of(first)]
            continue
        series: dict[str, Series] = {}
        for block in (first, *others):
            series |= _series(block)
        s = series.pop("s", None)
        if s and s.values.shape[1:] != (2, 2):
            raise InputError(f"{first.where}: one of the four S-parameters is missing")
        trace = Trace(s.axis, s.values.astype(complex)) if s else None
        point = _measurement(dict(first.constants), first.where)
        measurements.append(replace(point, trace=trace, series=series))
    return measurements


def _series(block: Block) -> dict[str, Series]:
    """The arrays that `array_blocks` spread over the columns of a block."""
    assert block.axis is not None
    columns: Columns = {}
    for name, values in block.columns.items():
        stem = name[:-3]
        if name.endswith(("_re", "_im")) and {f"{stem}_re", f"{stem}_im"} <= block.columns.keys():
            columns[stem] = to_complex(block.columns[f"{stem}_re"], block.columns[f"{stem}_im"], "ri")
        else:
            columns[name] = values
    if columns.keys() >= {*NOISE_COLUMNS}:
        columns[NOISE] = np.stack([columns.pop(name) for name in NOISE_COLUMNS], axis=-1)
    return {name: Series(block.axis, values) for name, values in gathered(columns, loosely=False).items()}


def _measurement(row: dict[str, Value], where: str) -> Measurement:
    """The point that `constants_of` wrote. Its fields are taken out of `row`, and the rest are its conditions."""
    version = row.pop(MARK, None)
    if version != VERSION:
        if isinstance(version, float) and version > VERSION:
            raise InputError(f"{where} has format {version:g}, and this labauto knows {VERSION}; upgrade labauto")
        raise InputError(f"{where}: its {MARK} is missing or damaged; export it again")

    def number(name: str, default: float = nan) -> float:
        value = row.pop(name, default)
        if isinstance(value, str):
            raise InputError(f"{where}: {name} is '{value[:40]}', which is no number")
        return value

    def count(name: str) -> int | None:
        value = number(name)
        return int(value) if abs(value) < 2**53 else None

    flags = frozenset(filter(None, str(row.pop("flags", "")).split(",")))
    point = Point(**{name: number(heading) for heading, name in BIAS.items()}, flags=flags)
    run_id = count("run_id")
    n = count("n")
    temperature = number("temperature_k", AMBIENT)
    structure = str(row.pop("structure", "")) or None
    conditions = {}
    for name, value in row.items():
        if name.rstrip("_") in _FIELDS:
            name = name.removesuffix("_")
        conditions[name] = value
    return Measurement(point, None, run_id, n, temperature, structure, conditions)
