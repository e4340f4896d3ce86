"""The noise model: the model as JSON and as rows of the `results` view."""

from collections.abc import Iterator, Sequence
from dataclasses import replace
from math import isfinite, nan
from typing import Any

import numpy as np

from labauto.analysis.keywords import extract, keywords_of
from labauto.analysis.sources import DeviceData
from labauto.circuits.fet_model import FetModel
from labauto.circuits.noise_fet import SOURCES
from labauto.errors import ExtractionError
from labauto.extractions.small_signal import extraction as small_signal
from labauto.extractions.small_signal.model_format import LINEAR
from labauto.readings import Measurement
from labauto.readings.noise import Spectrum
from labauto.results.logbook import Findings, Result
from labauto.results.storage import Location

from .gathering import NoiseFitting, for_the_circuit, spectra_in
from .methods import spectrum as noise_spectrum
from .methods.model import NoiseAtBias, NoiseModel, as_evidence, noise_model
from .methods.parameters import ParameterRow
from .options import NoiseModelOptions
from .parameters import row_document, row_results
from .sources import as_stored, why_none
from .view import ModelView
from .y_factor import bias_of

SPECTRA = "spectra"
"""The method of a model that rests on low-frequency spectra alone, and so has no circuit."""


class Noise(NoiseModelOptions, NoiseFitting[NoiseModel]):
    needs_s_parameters = True
    view = ModelView()
    model_format = LINEAR

    def model(self, data: DeviceData) -> NoiseModel:
        warnings: list[str] = []
        spectra, slow = spectra_in(data, warnings)
        found = self.noise_in(data, slow, warnings)
        if found:
            circuit = small_signal.circuit_of(for_the_circuit(data), self, as_evidence(found))
            circuit = replace(circuit, simulated=data.simulated, provenance=self.provenance_of(data))
            model = noise_model(circuit, found.sweeps, found.dummies, slow, found.options)
        elif slow:
            model = NoiseModel(None, [], {}, slow, [])
        else:
            remedy = "it needs a noise run, a table such as noise.csv, or a Touchstone file with noise data"
            raise ExtractionError(why_none("noise figure", remedy, warnings[::-1] + data.warnings))
        every = [*(model.circuit.warnings if model.circuit else ()), *warnings, *model.warnings]
        model = replace(model, widths=model.against_width(self.widths), spectra=spectra)
        return replace(model, warnings=list(dict.fromkeys(every)))

    def document(self, model: NoiseModel) -> dict[str, Any]:
        return document(model)

    def findings(self, model: NoiseModel) -> Findings:
        results = [result for point in model.points for result in _results(point)]
        if slow := model.low_frequency:
            results += [
                Result(name, value, noise_spectrum.UNITS[name], model.spectra[0].run_id, None, slow.uncertainty[name])
                for name, value in slow.terms.items()
                if isfinite(value)
            ]
        if model.circuit is None:
            return Findings(SPECTRA, results, model.warnings, model=as_stored(document(model)))
        return Findings(model.circuit.method, results, model.warnings)

    @classmethod
    def kept_model(cls, model: NoiseModel) -> FetModel:
        return replace(model.fet, extraction=document(model))


def document(model: NoiseModel) -> dict[str, Any]:
    """That of the small-signal model, with `noise` at each point. It is null where nothing is known of it."""
    circuit = small_signal.document(model.circuit) if model.circuit else {"points": []}
    for point, hot in zip(circuit["points"], model.circuit.points if model.circuit else (), strict=True):
        point["noise"] = next((_noise(each) for each in model.points if each.hot is hot), None)
    between = [each for each in model.points if each.hot is None]
    slow = model.low_frequency
    return circuit | {
        "between": [bias_of(p.point) | {"intrinsic": p.intrinsic, "noise": _noise(p)} for p in between],
        "surfaces": {name: vars(surface) for name, surface in model.surfaces.items()},
        "best_bias": [brief(row) | bias_of(point.point) for point, row in model.best],
        "widths": [{"unit_width": width} | brief(row) for width, rows in model.widths.items() for row in rows],
        "low_frequency": slow and _slow(slow, model.spectra),
        "warnings": model.warnings,
        "simulated": model.simulated,
    }


def brief(row: ParameterRow, *more: str) -> dict[str, Any]:
    keys = ("frequency", "nfmin_db", "gamma_opt", "rn", "nf50_db", "associated_gain_db", *more)
    return {key: value for key, value in row_document(row).items() if key in keys}


def _slow(slow: noise_spectrum.LowFrequency, measurements: Sequence[Measurement]) -> dict[str, Any]:
    spectra = []
    for m, white in zip(measurements, slow.white, strict=True):
        if spectrum := Spectrum.stored_in(m):
            f = spectrum.frequency
            shown = np.unique(np.abs(np.log(f / np.geomspace(f.min(), f.max(), 100)[:, None])).argmin(axis=1))
            columns = {"frequency": f, "density": spectrum.current, "model": slow.density(f, m.point.ids) + white}
            spectra.append(bias_of(m.point) | {"white": white} | {k: v[shown].tolist() for k, v in columns.items()})
    return slow.terms | {"uncertainty": slow.uncertainty, "error_db": slow.error_db, "spectra": spectra}


def _noise(point: NoiseAtBias) -> dict[str, Any]:
    found, figures = point.temperatures, []
    if (f := point.figures) and point.modelled_db is not None:
        columns = (f.frequency, f.nf_db, f.gamma_source.real, f.gamma_source.imag, *point.modelled_db)
        figures = [
            {"frequency": frequency, "nf_db": nf_db, "gamma_source": [re, im], "model_db": there, "model_50_db": at_50}
            for frequency, nf_db, re, im, there, at_50 in np.transpose(columns).tolist()
        ]
    return found.sources | {
        "origin": "measured" if point.figures else "surface",
        "fitted": list(found.fitted),
        "uncertainty": found.uncertainty,
        "budget": found.budget,
        "error_db": found.error_db,
        "channel_factor": _channel_factor(point),
        "parameters": [brief(row, "s", "uncertainty", "budget") for row in point.parameters],
        "figures": figures,
        "source_pull": [{"measured": brief(a), "model": brief(b)} for a, b in point.source_pull],
        "source_pull_error_db": point.source_pull_error_db,
    }


def _channel_factor(point: NoiseAtBias) -> float:
    """The drain's noise as a share of 4·k·Ta·gm. A long channel has 2/3."""
    gm = point.intrinsic["gm"]
    return point.sources["Td"] * point.intrinsic["Gds"] / (point.sources["Ta"] * gm) if gm else nan


def _results(point: NoiseAtBias) -> Iterator[Result]:
    at, found = (point.measurement.run_id, point.measurement.n), point.temperatures
    yield from (Result(name, found.sources[name], SOURCES[name], *at, found.uncertainty[name]) for name in ("Tg", "Td"))
    if isfinite(found.error_db):
        yield Result("nf_error_db", found.error_db, "dB", *at)
    yield from row_results(point.parameters, point.measurement)


@keywords_of(Noise)
def extract_noise(source: Location, **keywords: Any) -> NoiseModel:
    """Extract the small-signal model with its noise, from a folder of files or one device of a results database.

    `lot`, `wafer`, `die`, `device`, `simulated` and `temperature` select that device, and `store` writes the result
    back. The other keywords are the options of a campaign file.

    Example: `save_model(extract_noise("results.db", die=(0, 0), shot=True), "noisy.json")`
    """
    return extract(Noise, source, keywords)
