"""Power figures as people read them, from their JSON: in the terminal, and in the report."""

from cmath import phase
from collections.abc import Iterator, Mapping, Sequence
from math import degrees, isfinite, nan
from typing import Any

from labauto.circuits.twoport import Z0

from .document import unit_of

Entry = Mapping[str, Any]
Table = tuple[list[str], list[list[str]]]

WAYS = ("equal_drive", "equal_compression")
LABELS = {
    "small_signal_gain_db": "Small-signal gain",
    "expansion_db": "Gain expansion",
    "p1db_in_dbm": "P1dB, input",
    "p1db_out_dbm": "P1dB, output",
    "p1db_from_peak_in_dbm": "1 dB below the peak gain, input",
    "p1db_from_peak_out_dbm": "1 dB below the peak gain, output",
    "p3db_in_dbm": "P3dB, input",
    "p3db_out_dbm": "P3dB, output",
    "psat_dbm": "Psat",
    "pae_p1db": "PAE at P1dB",
    "pae_peak": "Peak PAE",
    "efficiency_peak": "Peak drain efficiency",
    "h2_p1db_dbc": "2nd harmonic at P1dB",
    "h3_p1db_dbc": "3rd harmonic at P1dB",
    "oip3_dbm": "OIP3",
    "iip3_dbm": "IIP3",
    "oip3_low_dbm": "OIP3, lower sideband",
    "oip3_high_dbm": "OIP3, upper sideband",
    "p_out_dbm": "Best Pout",
    "pae": "Best PAE",
}
_POINT_COLUMNS = {
    "p_available_dbm": ("Drive (dBm)", 1),
    "p_out_dbm": ("Pout (dBm)", 1),
    "gain_db": ("Gain (dB)", 1),
    "pae": ("PAE (%)", 100),
    "ids": ("Id (mA)", 1e3),
    "igs": ("Ig (mA)", 1e3),
}
"""For each key of a point, its heading and the factor to that unit."""
_SIDEBANDS = {
    "im3_low_dbm": "IM3 low",
    "im3_high_dbm": "IM3 high",
    "im5_low_dbm": "IM5 low",
    "im5_high_dbm": "IM5 high",
}
_HARMONICS = ("2nd", "3rd")


def figures_table(entry: Entry) -> Table:
    """Return the headings and rows for a sweep, or for one way to read a load-pull, with any model's figures."""
    has_model = isinstance(entry.get("model"), Mapping)
    sides = [entry]
    if has_model:
        sides.append(entry["model"])
        headings = ["", "Measured", "Model", "Difference"]
    elif "model" in entry:
        headings = ["", "Measured"]
    else:  # a prediction
        headings = ["", "Model"]

    rows = []
    for name, label in LABELS.items():
        if name not in entry:
            continue
        figures = [label, *(_figure(side, name) for side in sides)]
        if has_model:
            figures.append(_difference(entry["difference"].get(name), name))
        rows.append(figures)
        if "gamma" in entry:
            loads = ["at the load", *(load_text(side["gamma"].get(name)) for side in sides)]
            if has_model:
                loads.append("")
            rows.append(loads)
    return headings, rows


def points_table(entry: Entry) -> Table:
    """Return the headings and rows for a predicted sweep, with a row for each drive."""
    has_two_tones = entry["tones"] == 2
    rows = []
    for point in entry["points"]:
        if has_two_tones:
            lines = [point[key] for key in _SIDEBANDS]
        else:
            lines = point["harmonics_dbm"][: len(_HARMONICS)]
        values = [point[key] * factor for key, (_, factor) in _POINT_COLUMNS.items()]
        values += [line - point["p_out_dbm"] for line in lines]
        cells = [f"{value:z.2f}" if isfinite(value) else "–" for value in values]
        rows.append([*cells, _remark(point)])
    headings = [heading for heading, _ in _POINT_COLUMNS.values()]
    line_names = _SIDEBANDS.values() if has_two_tones else _HARMONICS
    return [*headings, *(f"{name} (dBc)" for name in line_names), ""], rows


def ways_of(pull: Entry) -> Iterator[tuple[str, Entry]]:
    """Yield each way in which a load-pull was read, after its caption."""
    for name in WAYS:
        way = pull[name]
        if not isinstance(way, Mapping):
            continue
        if isfinite(way["drive_dbm"]):
            yield f"a drive of {way['drive_dbm']:.1f} dBm", way
        else:
            yield f"{way['compression_db']:g} dB of compression", way


def load_text(pair: Sequence[float] | float | None) -> str:
    """Write a load's reflection, given as [real, imaginary], in polar form and as an impedance."""
    if not isinstance(pair, Sequence):
        return "–"
    gamma = complex(*pair)
    z = complex(nan, nan)
    if gamma != 1:
        z = Z0 * (1 + gamma) / (1 - gamma)
    sign = "−" if z.imag < 0 else "+"
    return f"{abs(gamma):.2f} ∠ {round(degrees(phase(gamma)))}°, {z.real:.1f} {sign} j{abs(z.imag):.1f} Ω"


def _remark(point: Entry) -> str:
    if not isfinite(point["ids"]):
        return "not converged"
    if point["extrapolated"]:
        return "extrapolated"
    return ""


def _figure(side: Entry, name: str) -> str:
    if name not in side:
        return "–"
    if name in side["not_reached"]:
        return "not reached"
    if unit_of(name):
        text = f"{side[name]:.2f} {unit_of(name)}"
    else:
        text = f"{100 * side[name]:.1f} %"
    if name in side.get("extrapolated", ()):
        text += " (extrapolated)"
    return text


def _difference(value: float | None, name: str) -> str:
    if value is None or not isfinite(value):
        return "–"
    if unit_of(name):
        return f"{value:+z.2f} dB"
    return f"{100 * value:+z.1f} points"
