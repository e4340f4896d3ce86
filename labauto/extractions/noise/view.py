"""The noise of one device, from the JSON of its noise extractions: against frequency, source reflection and bias."""

from collections import defaultdict
from collections.abc import Iterator, Mapping, Sequence
from math import isfinite, nan
from typing import Any

import numpy as np

from labauto.analysis.blocks import Choice, Section, Table, with_spread
from labauto.analysis.stored import Stored
from labauto.analysis.view import View
from labauto.circuits.decibels import from_db
from labauto.circuits.noise import NoiseParameters
from labauto.circuits.twoport import Real
from labauto.report.figures import Curve, Figure, curves, fitted, thinned
from labauto.units import show

from .plane_view import source_plane
from .tables import (
    figure_tables,
    label_of,
    measured_points,
    model_tables,
    noisy_points,
    parameter_tables,
    parameters_table,
    temperature_cells,
)

Rows = Sequence[Mapping[str, Any]]

_GHZ = "Frequency (GHz)"
_NEAR_50_OHM = 0.25


class _NoiseView(View):
    heading = "Noise"
    shows = frozenset({"points"})


class YFactorView(_NoiseView):
    place = 20

    def summary(self, stored: Stored) -> list[Table]:
        return figure_tables(stored.document)

    def sections(self, stored: Stored) -> list[Section]:
        figures = [row for row in stored.document["noise_figure"] if not isfinite(row["state"])]
        choices = []
        for label, rows in _by_bias(stored.document["noise_figure"]).items():
            choices.append(Choice(label, tables=figure_tables({"noise_figure": rows})))
        readings = _by_choice("Noise figures and their budgets", "", choices)
        if not figures:
            return readings
        hint = "Corrected for the chains and the receiver, at the source reflection that the device saw."
        return [Section("Noise figure", hint, figures=list(_measured_figures(figures))), *readings]


class ParametersView(_NoiseView):
    place = 21

    def summary(self, stored: Stored) -> list[Table]:
        return parameter_tables(stored.document)

    def sections(self, stored: Stored) -> list[Section]:
        """The menu opens at the bias of the lowest NFmin."""
        biases = _by_bias(stored.document["parameters"])
        choices = []
        for label, rows in biases.items():
            figures = list(_parameter_figures(rows, []))
            hint, planes = _plane(rows)
            choices.append(Choice(label, [*figures, *planes], hint, parameter_tables({"parameters": rows})))
        lowest = [np.nan_to_num(_middle(rows)["nfmin_db"], nan=np.inf) for rows in biases.values()]
        return _by_choice("Noise parameters, as measured", "", choices, int(np.argmin(lowest or [0])))


class ModelView(_NoiseView):
    place = 22
    counts_as_modelled = True

    def summary(self, stored: Stored) -> list[Table]:
        return model_tables(stored.document)

    def sections(self, stored: Stored) -> list[Section]:
        """The menu opens at the best bias."""
        model = stored.document
        points = measured_points(model)
        choices = []
        for point in noisy_points(model):
            hint, planes = _plane(point["noise"]["parameters"])
            if point["noise"]["origin"] != "measured":
                hint = f"No noise was measured at this bias; its temperatures follow from the others. {hint}"
            tables = [parameters_table("The model's noise parameters", point["noise"]["parameters"])]
            choices.append(Choice(label_of(point), [*_model_figures(point["noise"]), *planes], hint, tables))
        labels = [choice.label for choice in choices]
        first = 0
        if points and label_of(_middle(model["best_bias"])) in labels:
            first = labels.index(label_of(_middle(model["best_bias"])))
        found = _by_choice("Noise model", "Circles are measured, and lines are the model.", choices, first)
        if points:
            hint = "± is one standard uncertainty, with the bench's budget."
            trends = [*_bias_figures(model, points), *_width_figures(model)]
            found.append(Section("Noise against bias and width", hint, (), [_temperatures(model, points)], trends))
        spectra = list(_spectra(model))
        if spectra:
            hint = "Lines are the flicker, burst and white terms."
            found.append(Section("Low-frequency noise", hint, figures=spectra))
        return found


def _by_choice(title: str, hint: str, biases: Sequence[Choice], first: int = 0) -> list[Section]:
    """Make a section with a menu of the biases, if there are any."""
    if not biases:
        return []
    return [Section(title, hint, menu="Bias", choices=biases, first_choice=first)]


def _temperatures(model: Mapping[str, Any], points: Rows) -> Table:
    middle = len(model["best_bias"]) // 2
    best = model["best_bias"][middle]
    lines = []
    for point in points:
        noise = point["noise"]
        row = noise["parameters"][middle]
        nfmin = _fixed(row["nfmin_db"], 2)
        if len(points) > 1 and row["nfmin_db"] == best["nfmin_db"]:
            nfmin += ", lowest"
        bias = [_fixed(point["vgs"], 3), _fixed(point["vds"], 3), _fixed(point["ids"] * 1e3, 2)]
        figures = [_fixed(noise["error_db"], 3), nfmin, _fixed(row["associated_gain_db"], 1)]
        lines.append([*bias, *temperature_cells(noise), *figures])
    headings = ["Vgs (V)", "Vds (V)", "Id (mA)", "Tg (K)", "Td (K)", "NF error (dB)", "NFmin (dB)", "Gain (dB)"]
    return Table(f"With NFmin and the associated gain at {show(best['frequency'], 'Hz')}", headings, lines)


def _fixed(value: float, places: int) -> str:
    return with_spread(value, places=places)


def _middle(items: Sequence[Any]) -> Any:
    return items[len(items) // 2]


def _by_bias(rows: Rows) -> dict[str, list[Mapping[str, Any]]]:
    found = defaultdict(list)
    for row in rows:
        found[label_of(row)].append(row)
    return found


def _column(rows: Rows, name: str) -> Real:
    return np.array([row[name] for row in rows], dtype=float)


def _ghz(rows: Rows) -> Real:
    return _column(rows, "frequency") / 1e9


def _measured_figures(figures: Rows) -> Iterator[Figure]:
    """One curve for each bias, with a gap between the bands of two methods."""
    biases = list(_by_bias(figures).items())
    for name, title in (("nf_db", "Noise figure"), ("gain_db", "Available gain")):
        family = []
        for label, rows in biases:
            gaps = [i for i in range(1, len(rows)) if rows[i]["method"] != rows[i - 1]["method"]]
            columns = (_ghz(rows), _column(rows, name), [row["uncertainty"][name] for row in rows])
            x, y, spread = (np.insert(column, gaps, nan).tolist() for column in columns)
            family.append(Curve(label, x, y, spread if len(biases) < 4 else None))
        yield curves(title, _GHZ, "dB", family, legend=name == "gain_db" and len(family) > 1)


def _model_figures(noise: Mapping[str, Any]) -> Iterator[Figure]:
    """Draw the model at one bias: its noise factor at 50 Ω, its noise parameters, and its associated gain."""
    parameters = noise["parameters"]
    near = [row for row in noise["figures"] if np.hypot(*row["gamma_source"]) < _NEAR_50_OHM]
    if near:
        near.sort(key=lambda row: row["frequency"])
        # A reading's own source is not quite 50 Ω. The model says what that changes, and it is taken off.
        model_db = _column(near, "model_50_db")
        measured_db = _column(near, "nf_db") - _column(near, "model_db") + model_db
        x = _ghz(near) ** 2
        curve_pair = (Curve("", x, from_db(measured_db)), Curve("", x, from_db(model_db)))
        yield fitted("F50 against f²", "f² (GHz²)", "Noise factor", [curve_pair])
    measured = [pair["measured"] for pair in noise["source_pull"]]
    yield from _parameter_figures(measured, [pair["model"] for pair in noise["source_pull"]] or parameters)
    gain = Curve("", _ghz(parameters), _column(parameters, "associated_gain_db"))
    yield fitted("Associated gain", _GHZ, "dB", [(Curve("", [], []), gain)], from_zero=True)


def _parameter_figures(measured: Rows, model: Rows) -> Iterator[Figure]:
    """Draw the four noise parameters against frequency: the `measured` as points, and the `model` as lines."""

    def columns(rows: Rows) -> Iterator[Curve]:
        gamma = _column(rows, "gamma_opt").reshape(-1, 2) @ [1, 1j]
        angle = np.angle(gamma)
        known = np.isfinite(gamma)
        angle[known] = np.unwrap(angle[known])
        for values in (_column(rows, "nfmin_db"), _column(rows, "rn"), np.abs(gamma), np.degrees(angle)):
            yield Curve("", _ghz(rows), values)

    titles = (("NFmin", "dB"), ("Rn", "Ω"), ("|Γopt|", ""), ("Angle of Γopt", "degrees"))
    for (title, unit), points, line in zip(titles, columns(measured), columns(model), strict=True):
        yield fitted(title, _GHZ, unit, [(points, line)], from_zero=True)


def _plane(parameters: Rows) -> tuple[str, list[Figure]]:
    """The figures against the source's reflection in the middle of the band, and a hint that says so."""
    valid = [row for row in parameters if isfinite(row["nfmin_db"]) and row["rn"] > 0]
    if not valid:
        return "", []
    row = _middle(valid)
    noise = NoiseParameters.from_columns(np.array([row["nfmin_db"], complex(*row["gamma_opt"]), row["rn"]]))
    s = np.array(row["s"]) @ [1, 1j] if isinstance(row["s"], list) else None
    states = [(complex(*state["gamma_source"]), state["nf_db"]) for state in row.get("states", ())]
    figures = list(source_plane(noise, s, states, [complex(*gamma) for gamma in row.get("outliers", ())]))
    hint = f"The charts of the source's reflection are at {show(row['frequency'], 'Hz')}. ★ is Γopt"
    if states:
        hint += ", and ○ a state of the tuner"
    return f"{hint}.", figures


def _bias_figures(model: Mapping[str, Any], points: Rows) -> Iterator[Figure]:
    """Draw NFmin, the gain, Td and Tg against |Id|, or against Vgs if Id is not known. Each Vds has a curve."""
    if len(points) < 2:
        return
    if all(isfinite(point["ids"]) for point in points):
        x_title = "|Id| (mA)"
        places = [abs(point["ids"]) * 1e3 for point in points]
    else:
        x_title = "Vgs (V)"
        places = [point["vgs"] for point in points]

    middle = len(model["best_bias"]) // 2
    rows = []
    for point, x in zip(points, places, strict=True):
        parameters = point["noise"]["parameters"][middle]
        uncertainty = point["noise"]["uncertainty"] | parameters.get("uncertainty", {})
        rows.append(point["noise"] | parameters | {"uncertainty": uncertainty, "x": x, "vds": round(point["vds"], 1)})
    by_vds = defaultdict(list)
    for row in sorted(rows, key=lambda row: (row["vds"], row["x"])):
        by_vds[f"Vds = {row['vds']:g} V"].append(row)

    at = show(model["best_bias"][middle]["frequency"], "Hz")
    for name, title, unit in (
        ("nfmin_db", f"NFmin at {at}", "dB"),
        ("associated_gain_db", f"Associated gain at {at}", "dB"),
        ("Td", "Td", "K"),
        ("Tg", "Tg", "K"),
    ):
        family = []
        for label, some in by_vds.items():
            bars = [_error_bar(row, name) for row in some]
            family.append(Curve(label, _column(some, "x"), _column(some, name), bars))
        yield curves(title, x_title, unit, family)


def _error_bar(noise: Mapping[str, Any], name: str) -> float:
    """A temperature that was held has none."""
    if name in ("Tg", "Td") and name not in noise["fitted"]:
        return nan
    return float(noise["uncertainty"].get(name, nan))


def _width_figures(model: Mapping[str, Any]) -> Iterator[Figure]:
    """Draw NFmin and the gain against the unit width, at three frequencies."""
    rows = model.get("widths")
    if not rows:
        return
    known = sorted({row["frequency"] for row in rows})
    by_frequency = {}
    for i in thinned(len(known), 3):
        by_frequency[show(known[i], "Hz")] = [row for row in rows if row["frequency"] == known[i]]
    for name, title in (("nfmin_db", "NFmin"), ("associated_gain_db", "Associated gain")):
        family = []
        for label, some in by_frequency.items():
            family.append(Curve(label, _column(some, "unit_width") * 1e6, _column(some, name)))
        yield curves(f"{title}, by ideal scaling", "Unit width (µm)", "dB", family)


def _spectra(model: Mapping[str, Any]) -> Iterator[Figure]:
    slow = model.get("low_frequency")
    if not isinstance(slow, Mapping):
        return
    pairs = []
    for spectrum in slow["spectra"]:
        label = f"Id = {show(spectrum['ids'], 'A', 3)}"
        frequency = spectrum["frequency"]
        pairs.append((Curve(label, frequency, spectrum["density"]), Curve(label, frequency, spectrum["model"])))
    figure = fitted("Noise of the drain current", "Frequency (Hz)", "A²/Hz", pairs)
    for axis in ("xaxis", "yaxis"):
        figure["layout"][axis] |= {"type": "log", "exponentformat": "power", "dtick": 1}
    yield figure
