"""What the three noise extractions give, as JSON. A complex number is written as [real, imaginary]."""

from collections.abc import Iterator, Sequence
from math import nan
from typing import Any

import numpy as np

from labauto.analysis.stored import as_json
from labauto.circuits.twoport import Real
from labauto.extractions.small_signal import extraction as small_signal
from labauto.readings import Measurement, Point
from labauto.readings.noise import Spectrum

from .methods.parameters import ParameterRow
from .methods.points import Corrected
from .methods.result import NoiseAtBias, NoiseModel
from .methods.spectrum import LowFrequency

Document = dict[str, Any]

_DRAWN_FREQUENCIES = 100


def as_stored(document: Document) -> Document:
    """Wrap an extraction's JSON as a database keeps it, for the report."""
    return {"format": "labauto-noise", "version": 1, "extraction": as_json(document)}


def bias_of(point: Point) -> dict[str, float]:
    return {"vgs": point.vgs, "vds": point.vds, "ids": point.ids}


def figure_rows(sweep: Corrected) -> Iterator[Document]:
    """Yield the noise figure and the gain at each frequency of one sweep."""
    figure = sweep.figure
    nf_uncertainty = figure.uncertainty_db
    gain_uncertainty = np.broadcast_to(figure.gain_uncertainty_db, figure.frequency.shape)
    for i, gamma in enumerate(figure.gamma_source.tolist()):
        yield {
            "frequency": float(figure.frequency[i]),
            "nf_db": float(figure.nf_db[i]),
            "gain_db": float(figure.gain_db[i]),
            "gamma_source": _pair(gamma),
            "uncertainty": {"nf_db": float(nf_uncertainty[i]), "gain_db": float(gain_uncertainty[i])},
            "budget": {cause: float(term[i]) for cause, term in figure.budget.items()},
            "fault": figure.faults.get(i),
            "method": sweep.method,
            "state": sweep.state,
            **bias_of(sweep.point),
        }


def row_document(row: ParameterRow) -> Document:
    """Return the noise parameters at one frequency, with all that is known of their fit."""
    s = None
    if row.s:
        s = [list(map(_pair, line)) for line in row.s]
    return {
        **vars(row),
        "gamma_opt": _pair(row.gamma_opt),
        "s": s,
        "states": [{"gamma_source": _pair(gamma), "nf_db": nf_db} for gamma, nf_db in row.states],
        "outliers": [_pair(gamma) for gamma in row.outliers],
    }


def brief(row: ParameterRow, *more: str) -> Document:
    """Return the main keys of `row_document`, and any `more`."""
    keys = ("frequency", "nfmin_db", "gamma_opt", "rn", "nf50_db", "associated_gain_db", *more)
    return {key: value for key, value in row_document(row).items() if key in keys}


def document(model: NoiseModel) -> Document:
    """Return the JSON of the small-signal model, with `noise` at each point. That is null where none is known."""
    circuit: Document = {"points": []}
    if model.circuit:
        circuit = small_signal.document(model.circuit)
        for point, hot in zip(circuit["points"], model.circuit.points, strict=True):
            point["noise"] = next((_noise(each) for each in model.points if each.hot is hot), None)

    between = []
    for each in model.points:
        if each.hot is None:
            between.append(bias_of(each.point) | {"intrinsic": each.intrinsic, "noise": _noise(each)})
    widths = []
    for width, rows in model.widths.items():
        widths += [{"unit_width": width} | brief(row) for row in rows]
    return circuit | {
        "between": between,
        "surfaces": {name: vars(surface) for name, surface in model.surfaces.items()},
        "best_bias": [brief(row) | bias_of(point.point) for point, row in model.best],
        "widths": widths,
        "low_frequency": model.low_frequency and _low_frequency(model.low_frequency, model.spectra),
        "warnings": model.warnings,
        "simulated": model.simulated,
    }


def _noise(point: NoiseAtBias) -> Document:
    found = point.temperatures
    return found.sources | {
        "origin": "measured" if point.figures else "surface",
        "fitted": list(found.fitted),
        "uncertainty": found.uncertainty,
        "budget": found.budget,
        "error_db": found.error_db,
        "channel_factor": _channel_factor(point),
        "parameters": [brief(row, "s", "uncertainty", "budget") for row in point.parameters],
        "figures": list(_fitted_figures(point)),
        "source_pull": [{"measured": brief(measured), "model": brief(model)} for measured, model in point.source_pull],
        "source_pull_error_db": point.source_pull_error_db,
    }


def _fitted_figures(point: NoiseAtBias) -> Iterator[Document]:
    """Yield each figure that was fitted, with the model's at the same source and at 50 Ω."""
    figures = point.figures
    if figures is None or point.modelled_db is None:
        return
    at_the_source, at_50_ohm = point.modelled_db
    for i, gamma in enumerate(figures.gamma_source.tolist()):
        yield {
            "frequency": float(figures.frequency[i]),
            "nf_db": float(figures.nf_db[i]),
            "gamma_source": _pair(gamma),
            "model_db": float(at_the_source[i]),
            "model_50_db": float(at_50_ohm[i]),
        }


def _channel_factor(point: NoiseAtBias) -> float:
    """Return the drain's noise as a share of 4·k·Ta·gm. A long channel has 2/3."""
    gm = point.intrinsic["gm"]
    if not gm:
        return nan
    return point.sources["Td"] * point.intrinsic["Gds"] / (point.sources["Ta"] * gm)


def _low_frequency(slow: LowFrequency, measurements: Sequence[Measurement]) -> Document:
    spectra = []
    for m, white in zip(measurements, slow.white, strict=True):
        spectrum = Spectrum.stored_in(m)
        if not spectrum:
            continue
        shown = _evenly_in_the_logarithm(spectrum.frequency)
        modelled = slow.density(spectrum.frequency, m.point.ids) + white
        curves = {"frequency": spectrum.frequency, "density": spectrum.current, "model": modelled}
        drawn = {name: values[shown].tolist() for name, values in curves.items()}
        spectra.append(bias_of(m.point) | {"white": white} | drawn)
    return slow.terms | {"uncertainty": slow.uncertainty, "error_db": slow.error_db, "spectra": spectra}


def _evenly_in_the_logarithm(frequency: Real) -> np.typing.NDArray[np.intp]:
    """Return the indices of the frequencies that are nearest to an even logarithmic grid."""
    grid = np.geomspace(frequency.min(), frequency.max(), _DRAWN_FREQUENCIES)
    distances = np.abs(np.log(frequency / grid[:, None]))
    return np.unique(distances.argmin(axis=1))


def _pair(value: complex) -> list[float]:
    return [value.real, value.imag]
