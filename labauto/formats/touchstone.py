"""Two-port Touchstone files, versions 1 and 2, with their bias in comments or in the name.

scikit-rf's `Network` would first try to unpickle the file, which runs code, so only its Touchstone reader is used.
That reader takes numbers wherever they fall, so the rows are checked here first, where an error can name its line.
"""

import io
import re
from math import nan
from pathlib import Path

import numpy as np
from skrf.io.touchstone import Touchstone

from labauto.circuits.twoport import renormalise
from labauto.errors import InputError
from labauto.readings import Measurement, Point, Trace

from .bias_notes import point_from, stated_in_name, stated_in_text
from .text import read_numbers, read_text

SUFFIXES = (".s2p", ".ts")
FREQUENCY_UNITS = {"hz": 1.0, "khz": 1e3, "mhz": 1e6, "ghz": 1e9}
_ROW, _NOISE_ROW = 9, 5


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


def _trace(path: Path, lines: list[str]) -> Trace:
    version_2 = any(re.match(r"\[version\]", line, re.IGNORECASE) for line in lines)
    options = next(((i, line) for i, line in enumerate(lines, 1) if line.startswith("#")), (0, "#"))
    option_line = "# {} {} {} r {}".format(*read_options(options[1], f"{path}, line {options[0]}"))
    body = [line for line in lines if not line.startswith("#")] if version_2 else _rows(path, lines)
    source = io.StringIO("\n".join([option_line, *body, ""]))
    source.name = "file.ts" if version_2 else "file.s2p"
    try:
        file = Touchstone(source)
        frequency, s = file.get_sparameter_arrays()
    except (ValueError, IndexError, KeyError, TypeError, np.linalg.LinAlgError) as error:
        raise InputError(f"{path} is not a readable Touchstone file: {error}") from error
    if len(frequency) == 0 or s.shape[1:] != (2, 2):
        raise InputError(f"{path} holds no two-port data")
    return Trace(np.asarray(frequency, dtype=float), renormalise(s, np.real(file.z0)))


def _rows(path: Path, lines: list[str]) -> list[str]:
    """The network data of a version 1 file, one frequency to a row. A row may run over several lines."""
    rows: list[list[float]] = []
    where = ""
    for number, line in enumerate(lines, 1):
        if not line or line.startswith("#"):
            continue
        values = read_numbers(line, f"{path}, line {number}")
        if rows and len(rows[-1]) < _ROW:
            rows[-1] += values
        elif rows and len(values) == _NOISE_ROW and values[0] <= rows[-1][0]:
            break
        else:
            rows.append(values)
            where = f"{path}, line {number}"
        if len(rows[-1]) > _ROW or len(rows[-1]) % 2 == 0:
            break
    if not rows:
        raise InputError(f"{path} holds no data")
    if len(rows[-1]) != _ROW:
        raise InputError(f"{where}: a two-port row needs {_ROW} numbers, a frequency and four pairs")
    return [" ".join(map(repr, row)) for row in sorted(rows)]
