"""Touchstone files, versions 1 and 2, with their noise parameters, and their bias in comments or in the name.

scikit-rf's `Network` would first try to unpickle the file, which runs code, so only its Touchstone reader is used.
"""

import io
import re
from collections.abc import Iterable
from dataclasses import replace
from math import isfinite
from pathlib import Path
from typing import Any

import numpy as np

from labauto.circuits.fet import Via
from labauto.circuits.twoport import Z0, Complex, Real
from labauto.errors import InputError
from labauto.formats.given import Given
from labauto.formats.tables.cells import cell_number
from labauto.formats.text import FREQUENCY_UNITS, comment_lines, read_text, write_text
from labauto.formats.understanding import Understanding
from labauto.readings import Measurement, Point, Series

from .arrays import NOISE, Columns, noise_parameters, referred, s_from, scattered, to_complex
from .bias_notes import agreed, stated_in_comments, stated_in_name
from .blocks import Block, Contents, with_stated
from .own_layout import NOISE_COLUMNS, measurements_of, remarks, stated
from .touchstone_text import (
    Line,
    Options,
    TouchstoneText,
    count_ports,
    port_impedances,
    rows_and_noise,
    split_touchstone,
)

NOISE_REMARK = "noise_remark"
"""The series of the numbers that trail noise rows as comments, such as a gain or the noise figure at 50 Ω."""
_IN_A_LINE = 8


def read_touchstone(path: Path) -> Measurement:
    """Read a two-port file. A bias that the file does not give is NaN, as a dummy's is."""
    [measurement] = measurements_of(parse_touchstone(path, read_text(path)).blocks)
    if measurement.trace is None:
        raise InputError(f"{path} holds no two-port data")
    point = measurement.point
    own = [(name, x) for name, x in (("vgs", point.vgs), ("vds", point.vds)) if isfinite(x)]
    bias: dict[str, Any] = agreed(stated_in_name(path.stem) + own, str(path))
    return replace(measurement, point=replace(point, **bias))


def read_via(path: Path) -> Via:
    """The impedance of a via hole, from a one-port file."""
    if path.suffix.lower() != ".s1p":
        raise InputError(f"{path}: give the via as a one-port Touchstone file, whose name ends in .s1p")
    [measurement] = measurements_of(parse_touchstone(path, read_text(path)).blocks)
    found = measurement.series.get("s1p")
    if found is None:
        raise InputError(f"{path} holds no one-port data")
    frequency, first = np.unique(found.axis, return_index=True)
    s = found.values[first, 0, 0][frequency > 0]
    if not len(s) or not np.all(np.abs(s - 1) > 1e-9):
        raise InputError(f"{path} holds no finite impedance above 0 Hz")
    z = Z0 * (1 + s) / (1 - s)
    return Via(tuple(frequency[frequency > 0].tolist()), tuple(z.real.tolist()), tuple(z.imag.tolist()))


def parse_touchstone(path: Path, text: str, given: Given | None = None) -> Contents:
    """Read the text of a Touchstone file. Its columns have no names, so nothing that is `given` bears on them."""
    file = split_touchstone(path, text)
    options = file.options or Options()
    ports = count_ports(path, file)
    rows, noise = rows_and_noise(path, file, ports)
    understood = Understanding()
    frequency, s, z0 = _at_50_ohm(path, file, rows, ports, understood)
    _doubt(path, file, rows, z0, understood)
    constants = stated(file.comments, str(path))
    is_own = bool(constants)
    if not is_own:
        said = stated_in_comments(file.comments, str(path))
        constants = with_stated(Block(str(path), {}, {}), said).constants
        for name, value in said.items():
            understood.condition(name, value, "a comment")
    name = "s"
    if is_own and ports != 2:
        name = f"s{ports}p"
    blocks = [Block(str(path), constants, scattered({name: s}), frequency)]
    if noise:
        axis = np.array([line.numbers[0] for line in noise]) * FREQUENCY_UNITS[options.unit]
        columns = _noise_columns(file, noise, float(z0[0, 0].real), is_own)
        blocks.append(Block(str(path), constants, columns, axis))
    return Contents(blocks, remarks(file.comments), understood=understood)


def _at_50_ohm(
    path: Path, file: TouchstoneText, rows: list[list[float]], ports: int, understood: Understanding
) -> tuple[Real, Complex, Complex]:
    """The frequencies in rising order, the S-parameters at 50 Ω, and the impedances that the file had them at."""
    options = file.options or Options()
    order = sorted(range(len(rows)), key=rows.__getitem__)
    frequency, s, z0 = _network(path, file, options, [rows[i] for i in order], ports)
    evidence = "the option line" if file.options else "the standard, as there is no option line"
    understood.column("column 1", "frequency", _spelt(options.unit), frequency, evidence)
    waves = "power"
    source = "the option line or [Reference]"
    impedances = port_impedances(path, file, ports, len(rows))
    if impedances is not None:
        z0 = impedances[order]
        source = "its Port Impedance comments"
        definition = re.search(r"S-parameter uses the (power|pseudo|traveling) definition", "\n".join(file.comments))
        waves = definition[1] if definition else "traveling"  # as a field solver's are
    if np.any(z0 != Z0):
        understood.condition("reference", ", ".join(_ohms(z) for z in z0[0][:4]), f"{source}; converted to 50 Ω")
    s = referred(s, z0, str(path), waves)
    understood.column(options.parameter.upper(), "s", options.form.upper(), s, evidence)
    return frequency, s, z0


def _noise_columns(file: TouchstoneText, noise: list[Line], z0: float, is_own: bool) -> Columns:
    """NFmin in dB, Γopt at 50 Ω and Rn in ohms. `z0` is the impedance of port 1."""
    _, nfmin_db, magnitude, angle, rn = np.array([line.numbers for line in noise]).T
    if "version" not in file.keywords:  # version 1 gives Rn over the reference resistance
        rn = rn * (file.options or Options()).resistance.real
    values = noise_parameters(nfmin_db, to_complex(magnitude, angle, "ma"), rn, z0)
    names = NOISE_COLUMNS if is_own else ("nfmin_db", "gamma_opt", "rn")
    columns = dict(zip(names, values.T, strict=True))
    trailing = [cell_number(line.remark) for line in noise]
    if None not in trailing:
        columns[NOISE_REMARK] = np.array(trailing)
    return columns


def _doubt(path: Path, file: TouchstoneText, rows: list[list[float]], z0: Complex, understood: Understanding) -> None:
    options = file.options or Options()
    if options.parameter == "s" and np.all(z0 == 1):
        understood.doubt(
            f"{path}: it is referred to 1 Ω, and is converted to 50 Ω; if the analyser meant its own 50 Ω, write R 50"
        )
    if options.form == "ma" and np.any(np.array(rows)[:, 1::2] < 0):
        understood.doubt(
            f"{path}: it is read as magnitudes and angles, but some magnitudes are negative; "
            "give it the right option line, such as '# GHz S RI R 50' or '# GHz S DB R 50'"
        )
    is_raw = any("not renormalized" in comment.lower() for comment in file.comments)
    if is_raw and not file.impedances and "reference" not in file.keywords:
        understood.doubt(f"{path}: it is not renormalised, and gives no port impedances; export it at 50 Ω")


def _spelt(unit: str) -> str:
    return unit[:-2].upper().replace("K", "k") + "Hz"


def _ohms(z: complex) -> str:
    return f"{z:.4g} Ω" if z.imag else f"{z.real:.4g} Ω"


def network_of(measurement: Measurement) -> Series | None:
    """Its S-parameters, of any number of ports."""
    if measurement.trace:
        return Series(measurement.trace.frequency, measurement.trace.s)
    return next((x for name, x in measurement.series.items() if name == f"s{x.values.shape[-1]}p"), None)


def write_touchstone(measurement: Measurement, path: Path, notes: Iterable[str] = ()) -> Path:
    """Write S-parameters and noise, with the bias in comments.

    The file is of version 1, unless its noise starts too high for that version to tell it from the S-parameters.
    """
    network = network_of(measurement)
    assert network is not None
    options = "# Hz S RI R 50"
    rows = data_rows(network.axis, network.values)
    noise = measurement.series.get(NOISE) if measurement.trace else None
    if noise is None or not len(noise.axis):
        lines = [options, *rows]
    elif noise.axis[0] < network.axis[-1]:
        lines = [options, *rows, "! Noise parameters", *_remarked_noise_rows(measurement, Z0)]
    else:
        lines = ["[Version] 2.0", options, "[Number of Ports] 2", "[Two-Port Data Order] 21_12"]
        lines += [f"[Number of Frequencies] {len(network.axis)}", f"[Number of Noise Frequencies] {len(noise.axis)}"]
        lines += ["[Network Data]", *rows, "[Noise Data]", *_remarked_noise_rows(measurement, 1.0), "[End]"]
    heading = comment_lines("!", [*notes, *_bias_lines(measurement.point)])
    return write_text(path, "\n".join([*heading, *lines, ""]))


def _remarked_noise_rows(measurement: Measurement, resistance: float) -> list[str]:
    noise = measurement.series[NOISE]
    rows = noise_rows(noise, resistance)
    trailing = measurement.series.get(NOISE_REMARK)
    if trailing is None or not np.array_equal(trailing.axis, noise.axis):
        return rows
    return [f"{row} ! {number!r}" for row, number in zip(rows, trailing.values.tolist(), strict=True)]


def _bias_lines(point: Point) -> list[str]:
    units = {"vgs": "V", "vds": "V", "vbs": "V", "igs": "A", "ids": "A"}
    known = [name for name in units if isfinite(getattr(point, name))]
    return [f"{name.capitalize()} = {getattr(point, name):.9g} {units[name]}" for name in known]


def data_rows(frequency: Real, s: Complex) -> list[str]:
    """Real and imaginary parts, with every digit. A two-port has S11, S21, S12, S22; a larger matrix goes by rows."""
    ports = s.shape[1]
    if ports == 2:
        s = s.mT.reshape(-1, 1, 4)
    parts = np.ascontiguousarray(s, complex).view(np.float64)
    lines = []
    for f, matrix in zip(frequency.tolist(), parts.tolist(), strict=True):
        start = f"{f!r} "
        for row in matrix:
            for i in range(0, len(row), _IN_A_LINE):
                lines.append(start + " ".join(map(repr, row[i : i + _IN_A_LINE])))
                start = ""
    return lines


def noise_rows(noise: Series, resistance: float) -> list[str]:
    """The frequency, NFmin in dB, Γopt as magnitude and angle, and Rn over `resistance`."""
    nfmin, gamma_opt, rn = noise.values.T
    table = [noise.axis, nfmin.real, np.abs(gamma_opt), np.angle(gamma_opt, deg=True), rn.real / resistance]
    return [" ".join(map(repr, row)) for row in np.column_stack(table).tolist()]


def _network(
    path: Path, file: TouchstoneText, options: Options, rows: list[list[float]], ports: int
) -> tuple[Real, Complex, Complex]:
    """The frequencies, the S-parameters, and the impedances that they are referred to."""
    from skrf.io.touchstone import Touchstone  # it is slow to load, and other formats do without

    if "reference" in file.keywords and len(file.keywords["reference"].split()) != ports:
        raise InputError(f"{path}: [Reference] needs an impedance for each of the {ports} ports")
    is_normalised = "version" not in file.keywords  # as Y, Z, G and H are in version 1
    parameter = "s" if is_normalised else options.parameter
    lines = ["[Version] 2.0", f"# hz {parameter} {options.form} r {options.resistance}", f"[Number of Ports] {ports}"]
    if "reference" in file.keywords:
        lines.append(f"[Reference] {file.keywords['reference'].replace(',', '.')}")
    for name in ("two-port data order", "matrix format", "mixed-mode order"):
        if name in file.keywords:
            lines.append(f"[{name}] {file.keywords[name]}")
    lines.append("[Network Data]")
    lines += [" ".join(map(repr, row)) for row in rows]
    source = io.StringIO("\n".join(lines) + "\n")
    source.name = "file.ts"
    try:
        with np.errstate(all="ignore"):
            read = Touchstone(source)
    except (ValueError, IndexError, KeyError, TypeError, AttributeError, np.linalg.LinAlgError) as error:
        raise InputError(f"{path} is not a readable Touchstone file: {error}") from error
    s = s_from(options.parameter, read.s, 1.0, str(path)) if is_normalised else read.s
    return np.asarray(read.f, dtype=float) * FREQUENCY_UNITS[options.unit], s, np.asarray(read.z0, complex)
