"""What lies between an instrument and a probe's tip: Touchstone files, plain losses, and the blocks of `two_tier`."""

import re
from collections.abc import Iterable
from pathlib import Path
from typing import Annotated, Literal

import numpy as np
from pydantic import AfterValidator, BeforeValidator

from labauto.circuits.resampling import resampled
from labauto.circuits.twoport import Complex, Real, matrix
from labauto.errors import ExtractionError, InputError
from labauto.formats.measurements.touchstone import read_touchstone
from labauto.readings import Measurement, Trace
from labauto.settings import Written

Chains = Literal["two_tier", "files"]
"""With `two_tier`, a chain is what lies beyond the bias tee, if anything does. With `files`, it reaches the tip."""

_PLAIN = re.compile(r"(\d{1,2}(\.\d*)?|\.\d+)\s*dB(\s+(loss|gain))?", re.IGNORECASE | re.ASCII)
_MOST_PASSIVE = 1.02


def _require_part(text: str) -> str:
    text = text.strip()
    if not (_PLAIN.fullmatch(text) or re.search(r"(?i)\.(s\dp|ts)$", text)):
        raise ValueError(f'"{text}" is no part of a chain; write "1.5 dB loss", "30 dB gain", or a file as "pad.s2p"')
    return text


Chain = Annotated[
    tuple[Annotated[str, AfterValidator(_require_part)], ...],
    BeforeValidator(lambda given: given if isinstance(given, list | tuple) else [given]),
    Written(str, list[str]),
]
"""Its parts, in the order in which the signal meets them."""


def file_of(text: str, folder: Path) -> Path | None:
    """None for a part that is a plain loss or gain."""
    return None if _PLAIN.fullmatch(text) else folder / Path(text).expanduser()


def read_part(text: str, folder: Path) -> Trace | Complex:
    """A file's S-parameters, or those that a matched pad or amplifier has at any frequency."""
    path = file_of(text, folder)
    if path:
        return _read(path)
    factor = 10 ** (float(text.lower().partition("db")[0]) / 20)
    if text.lower().endswith("gain"):
        return matrix(0, 0, factor, 0)
    return matrix(0, 1 / factor, 1 / factor, 0)


def at(frequency: Real, trace: Trace, what: str) -> Complex:
    try:
        return resampled(trace, frequency, what)
    except ExtractionError as error:
        raise InputError(str(error)) from error


def from_file(path: Path | None, frequency: Real) -> Complex | None:
    """A passive chain, as a noise bench needs it."""
    if path is None:
        return None
    s = at(frequency, _read(path), str(path))
    if not np.all(np.abs(s[:, 1, 0]) < _MOST_PASSIVE):
        raise InputError(f"{path} has gain, and a chain must be passive; count an amplifier as part of the receiver")
    return s


def bias_tee(two_tier: Iterable[Measurement], side: Literal["input", "output"], frequency: Real) -> Complex:
    """With its probe, from what that sequence logged. Port 1 is where the signal enters."""
    blocks = [each.trace for each in two_tier if each.structure == f"{side} block"]
    if not blocks or blocks[-1] is None:
        raise InputError(
            "the bias tees and probes are not known; add `two_tier` under [[setup]], "
            'or give Touchstone files with chains = "files"'
        )
    return at(frequency, blocks[-1], f"the {side} block of two_tier")


def _read(path: Path) -> Trace:
    trace = read_touchstone(path).trace
    assert trace is not None
    return trace
