"""Writing MDIF: S-parameters and noise for a circuit simulator, or all that a database holds of some points."""

from collections.abc import Iterable, Mapping, Sequence
from dataclasses import replace
from itertools import groupby
from math import isfinite
from pathlib import Path

import numpy as np

from labauto.circuits.twoport import Z0, Real
from labauto.errors import InputError
from labauto.formats.text import comment_lines, write_text
from labauto.readings import Measurement

from .arrays import NOISE, real_columns
from .blocks import Block
from .own_layout import array_blocks, axis_name, constants_of, curves_of, escape, statements
from .touchstone import data_rows, noise_rows


def write_mdif(
    measurements: Iterable[Measurement],
    path: Path,
    notes: Iterable[str] = (),
    variables: Sequence[Mapping[str, float]] | None = None,
) -> Path:
    """S-parameters and noise in the ACDATA layout, which a circuit simulator can sweep by the variables Vgs and Vds.

    Vbs is a third variable if any sweep has a body bias. `variables` gives each sweep others in their place.
    """
    sweeps = list(measurements)
    if variables is None:
        has_body_bias = any(m.point.body_bias for m in sweeps)
        names = ("Vgs", "Vds", "Vbs") if has_body_bias else ("Vgs", "Vds")
        variables = [dict(zip(names, (*m.point.nominal, m.point.body_bias), strict=False)) for m in sweeps]
    lines = comment_lines("!", notes)
    for m, own in zip(sweeps, variables, strict=True):
        point = m.point
        if not isfinite(sum(own.values())):
            raise InputError(f"{path}: an MDIF file needs the bias of each sweep; write Touchstone instead")
        lines += [f"VAR {name} = {value:.9g}" for name, value in own.items()]
        comments = [f"! Ids = {point.ids:.9g} A"] if isfinite(point.ids) else []
        lines += _two_port(m, comments)
    return write_text(path, "\n".join(lines))


def write_whole_mdif(measurements: Sequence[Measurement], path: Path, notes: Iterable[str] = ()) -> Path:
    """As `write_mdif`, with blocks for DC curves and other arrays, and all else in comments.

    Where Vgs and Vds do not tell the blocks apart, the variable `sweep` counts them.
    """
    biases = {m.point.nominal for m in measurements if (m.trace or m.series) and isfinite(sum(m.point.nominal))}
    is_grid = len(biases) == len(measurements)
    parts: list[Measurement | Block] = []
    for has_arrays, group in groupby(measurements, lambda m: bool(array_blocks(m))):
        alike = list(group)
        parts += alike if has_arrays else curves_of(alike)
    lines = comment_lines("!", notes)
    for number, part in enumerate(parts, 1):
        if is_grid and isinstance(part, Measurement):
            lines.append("VAR Vgs = {!r}\nVAR Vds = {!r}".format(*part.point.nominal))
        else:
            lines.append(f"VAR sweep = {number}")
        lines += _general(part) if isinstance(part, Block) else _arrays(part)
    return write_text(path, "\n".join(lines))


def _arrays(m: Measurement) -> list[str]:
    """The blocks of all that a point has along an axis."""
    lines = []
    if m.trace:
        lines += _two_port(m, [f"! {line}" for line in statements(constants_of(m))])
        m = replace(m, trace=None, series={name: series for name, series in m.series.items() if name != NOISE})
    for block in array_blocks(m):
        lines += _general(block)
    return lines


def _two_port(measurement: Measurement, comments: list[str]) -> list[str]:
    assert measurement.trace is not None
    rows = data_rows(measurement.trace.frequency, measurement.trace.s)
    lines = ["BEGIN ACDATA", "# Hz S RI R 50", *comments, "% F n11x n11y n21x n21y n12x n12y n22x n22y", *rows, "END"]
    noise = measurement.series.get(NOISE)
    if noise:
        lines += ["BEGIN NDATA", "# Hz S MA R 50", *comments, "% F nfmin n11x n11y rn", *noise_rows(noise, Z0), "END"]
    return [*lines, ""]


def _general(block: Block) -> list[str]:
    """A block in the general layout, whose header gives each column's name and type."""
    kind = "curve"
    columns = block.columns
    if block.axis is not None:
        kind = "series"
        columns = {axis_name(block): block.axis} | columns
    headings = []
    parts: list[Real] = []
    for name, values in columns.items():
        number_type = "complex" if np.iscomplexobj(values) else "real"
        headings.append(f"{escape(name)}({number_type})")
        parts += real_columns({name: values}).values()
    rows = [" ".join(map(repr, row)) for row in np.column_stack(parts).tolist()]
    comments = [f"! {line}" for line in statements(block.constants)]
    return [f"BEGIN {kind}", *comments, f"% {' '.join(headings)}", *rows, "END", ""]
