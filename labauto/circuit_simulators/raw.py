"""The raw files in which SPICE-like simulators write their results, binary or as text."""

import re
from pathlib import Path
from typing import Any

import numpy as np
from numpy.typing import NDArray

from labauto.errors import InputError

Vectors = dict[str, NDArray[Any]]
"""The results of one analysis, by the simulator's names and in its order. The first is the axis, if there is one."""

_END_OF_HEADER = re.compile(rb"^(Binary|Values):\r?\n", re.MULTILINE)


def read_raw(path: Path) -> list[Vectors]:
    """Read each analysis of a raw file. Those of an AC analysis are complex, and so is its frequency.

    Example: `read_raw(Path("op.raw"))[0]["vd:flow(br)"]`
    """
    content = path.read_bytes()
    analyses = []
    while content.strip():
        end = _END_OF_HEADER.search(content)
        if end is None:
            raise InputError(f"{path} is no raw file, or the simulator did not finish it; run the simulation again")
        names, points, is_complex = _header(path, content[: end.start()].decode(errors="replace"))
        read = _binary if end[1] == b"Binary" else _text
        values, content = read(content[end.end() :], points, len(names), is_complex)
        if values.size != points * len(names):
            raise InputError(f"{path} ends before its {points} points do; run the simulation again")
        table = values.reshape(points, len(names))
        analyses.append(dict(zip(names, table.T, strict=True)))
    return analyses


def _header(path: Path, text: str) -> tuple[list[str], int, bool]:
    """The names of the vectors, the number of points, and whether they are complex."""
    points = re.search(r"^No\. Points:\s*(\d+)", text, re.MULTILINE)
    flags = re.search(r"^Flags:(.*)", text, re.MULTILINE)
    names = re.findall(r"^\s+\d+\s+(\S+)", text.partition("\nVariables:")[2], re.MULTILINE)
    if not (points and flags and names):
        raise InputError(f"{path} is no raw file: its header lacks the flags, the variables or the number of points")
    return names, int(points[1]), "complex" in flags[1]


def _binary(body: bytes, points: int, vectors: int, is_complex: bool) -> tuple[NDArray[Any], bytes]:
    """The values, and what follows them."""
    kind = np.dtype(complex if is_complex else float)
    count = min(points * vectors, len(body) // kind.itemsize)
    return np.frombuffer(body, kind, count), body[count * kind.itemsize :]


def _text(body: bytes, points: int, vectors: int, is_complex: bool) -> tuple[NDArray[Any], bytes]:
    """The values, and what follows them. Each point begins with its number."""
    own, title, rest = body.partition(b"Title:")
    words = own.replace(b",", b" ").split()
    in_a_point = 1 + vectors * (2 if is_complex else 1)
    del words[::in_a_point]
    values = np.array(words, dtype=float)
    if is_complex:
        values = values[: len(values) // 2 * 2].view(complex)
    return values, title + rest
