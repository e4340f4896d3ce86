"""Touchstone files, versions 1 and 2, with their bias in comments or in the name.

scikit-rf's `Network` would first try to unpickle the file, which runs code, so only its Touchstone reader is used.
That reader takes numbers wherever they fall, so the rows are checked here first, where an error can name its line.
"""

import io
import re
from collections.abc import Iterable
from math import isfinite, nan
from pathlib import Path

import numpy as np
from skrf.io.touchstone import Touchstone

from labauto.circuits.fet import Via
from labauto.circuits.twoport import Z0, renormalise
from labauto.errors import InputError
from labauto.readings import Measurement, Point, Trace

from .bias_notes import point_from, stated_in_name, stated_in_text
from .text import comment_lines, read_numbers, read_text, write_text

SUFFIXES = (".s2p", ".ts")
FREQUENCY_UNITS = {"hz": 1.0, "khz": 1e3, "mhz": 1e6, "ghz": 1e9}
_NOISE_ROW = 5
_PORTS = {1: "one-port", 2: "two-port"}


def read_touchstone(path: Path) -> Measurement:
    """A file that says nothing of its bias has NaN for it, as a dummy does. One that gives half of it is refused."""
    lines = read_text(path).split("\n")
    trace = _trace(path, [" ".join(line.partition("!")[0].split()) for line in lines])
    comments = "\n".join(line.partition("!")[2] for line in lines)
    statements = stated_in_name(path.stem) + stated_in_text(comments, str(path))
    if not any(quantity[0] == "v" for quantity, _ in statements):
        return Measurement(Point(nan, nan), trace)
    return Measurement(
        point_from(statements, str(path), "add comments such as '! Vgs = -2 V' and '! Vds = 5 V'"), trace
    )


def read_via(path: Path) -> Via:
    """The impedance of a via hole, from a one-port file."""
    if path.suffix.lower() != ".s1p":
        raise InputError(f"{path}: give the via as a one-port Touchstone file, whose name ends in .s1p")
    trace = _trace(path, [" ".join(line.partition("!")[0].split()) for line in read_text(path).split("\n")], ports=1)
    frequency, first = np.unique(trace.frequency, return_index=True)
    s = trace.s[first, 0, 0][frequency > 0]
    if not len(s) or not np.all(np.abs(s - 1) > 1e-9):
        raise InputError(f"{path} holds no finite impedance above 0 Hz")
    z = Z0 * (1 + s) / (1 - s)
    return Via(*(tuple(part.tolist()) for part in (frequency[frequency > 0], z.real, z.imag)))


def write_touchstone(measurement: Measurement, path: Path, notes: Iterable[str] = ()) -> Path:
    """Version 1, with the bias in comments."""
    trace, point = measurement.trace, measurement.point
    assert trace is not None
    bias = zip(("Vgs", "Vds", "Igs", "Ids"), (point.vgs, point.vds, point.igs, point.ids), "VVAA", strict=True)
    heading = comment_lines("!", [*notes, *(f"{name} = {x:.9g} {unit}" for name, x, unit in bias if isfinite(x))])
    return write_text(path, "\n".join([*heading, "# Hz S RI R 50", *data_rows(trace), ""]))


def data_rows(trace: Trace) -> list[str]:
    """The frequency, then S11, S21, S12 and S22 as real and imaginary parts, with every digit."""
    parts = np.ascontiguousarray(trace.s.mT).reshape(-1, 4).view(np.float64)
    return [" ".join(map(repr, row)) for row in np.column_stack([trace.frequency, parts]).tolist()]


def read_options(line: str, where: str) -> tuple[str, str, str, float]:
    """Frequency unit, parameter, number format and resistance of an option line, in any order and with defaults."""
    unit, parameter, form, resistance = "ghz", "s", "ma", 50.0
    words = iter(line.lower().lstrip("#").split())
    for word in words:
        if word in FREQUENCY_UNITS:
            unit = word
        elif word in ("s", "y", "z", "g", "h"):
            parameter = word
        elif word in ("ri", "ma", "db"):
            form = word
        elif word == "r" and (resistance := read_numbers(next(words, "0"), where)[0]) > 0:
            pass
        else:
            raise InputError(f"{where}: '{word}' does not belong in an option line, such as '# GHz S RI R 50'")
    return unit, parameter, form, resistance


def _trace(path: Path, lines: list[str], ports: int = 2) -> Trace:
    version_2 = any(re.match(r"\[version\]", line, re.IGNORECASE) for line in lines)
    options = next(((i, line) for i, line in enumerate(lines, 1) if line.startswith("#")), (0, "#"))
    option_line = "# {} {} {} r {}".format(*read_options(options[1], f"{path}, line {options[0]}"))
    body = [line for line in lines if not line.startswith("#")] if version_2 else _rows(path, lines, ports)
    source = io.StringIO("\n".join([option_line, *body, ""]))
    source.name = "file.ts" if version_2 else f"file.s{ports}p"
    try:
        file = Touchstone(source)
        frequency, s = file.get_sparameter_arrays()
    except (ValueError, IndexError, KeyError, TypeError, np.linalg.LinAlgError) as error:
        raise InputError(f"{path} is not a readable Touchstone file: {error}") from error
    if len(frequency) == 0 or s.shape[1:] != (ports, ports):
        raise InputError(f"{path} holds no {_PORTS[ports]} data")
    if ports == 1:
        z = np.real(file.z0)[..., None]
        return Trace(np.asarray(frequency, dtype=float), (z * (1 + s) - Z0 * (1 - s)) / (z * (1 + s) + Z0 * (1 - s)))
    return Trace(np.asarray(frequency, dtype=float), renormalise(s, np.real(file.z0)))


def _rows(path: Path, lines: list[str], ports: int) -> list[str]:
    """The network data of a version 1 file, one frequency to a row. A row may run over several lines."""
    rows: list[list[float]] = []
    where, width = "", 1 + 2 * ports**2
    for number, line in enumerate(lines, 1):
        if not line or line.startswith("#"):
            continue
        values = read_numbers(line, f"{path}, line {number}")
        if rows and len(rows[-1]) < width:
            rows[-1] += values
        elif rows and len(values) == _NOISE_ROW and values[0] <= rows[-1][0]:
            break
        else:
            rows.append(values)
            where = f"{path}, line {number}"
        if len(rows[-1]) > width or len(rows[-1]) % 2 == 0:
            break
    if not rows:
        raise InputError(f"{path} holds no data")
    if len(rows[-1]) != width:
        raise InputError(f"{where}: a {_PORTS[ports]} row needs {width} numbers: a frequency, and a pair for each Sij")
    return [" ".join(map(repr, row)) for row in sorted(rows)]
