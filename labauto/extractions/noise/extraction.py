"""The extraction of the noise model: the small-signal circuit with its noise sources."""

from collections.abc import Iterator
from dataclasses import replace
from math import isfinite
from typing import Any

from labauto.analysis.keywords import extract, keywords_of
from labauto.analysis.sources import DeviceData
from labauto.circuits.fet_model import FetModel
from labauto.circuits.noise_fet import SOURCES
from labauto.errors import ExtractionError
from labauto.extractions.small_signal import extraction as small_signal
from labauto.extractions.small_signal.model_format import LINEAR
from labauto.results.logbook import Findings, Result
from labauto.results.storage import Location

from .document import as_stored, document
from .gathering import NoiseFitting, for_the_circuit, spectra_in
from .methods.model import as_evidence, noise_model
from .methods.result import NoiseAtBias, NoiseModel
from .methods.spectrum import UNITS as SPECTRUM_UNITS
from .methods.spectrum import LowFrequency
from .options import NoiseModelOptions
from .parameters import row_results
from .sources import why_none
from .view import ModelView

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
            warnings = circuit.warnings + warnings
        elif slow:
            model = NoiseModel(None, [], {}, slow, [])
        else:
            remedy = "it needs a noise run, a table such as noise.csv, or a Touchstone file with noise data"
            raise ExtractionError(why_none("noise figure", remedy, warnings[::-1] + data.warnings))
        warnings = list(dict.fromkeys(warnings + model.warnings))
        return replace(model, widths=model.against_width(self.widths), spectra=spectra, warnings=warnings)

    def document(self, model: NoiseModel) -> dict[str, Any]:
        return document(model)

    def findings(self, model: NoiseModel) -> Findings:
        results: list[Result] = []
        for point in model.points:
            results += _results(point)
        if model.low_frequency:
            results += _spectrum_results(model.low_frequency, model.spectra[0].run_id)
        if model.circuit is None:
            return Findings(SPECTRA, results, model.warnings, model=as_stored(document(model)))
        return Findings(model.circuit.method, results, model.warnings)

    @classmethod
    def kept_model(cls, model: NoiseModel) -> FetModel:
        return replace(model.fet, extraction=document(model))


def _results(point: NoiseAtBias) -> Iterator[Result]:
    at = (point.measurement.run_id, point.measurement.n)
    found = point.temperatures
    for name in ("Tg", "Td"):
        yield Result(name, found.sources[name], SOURCES[name], *at, found.uncertainty[name])
    if isfinite(found.error_db):
        yield Result("nf_error_db", found.error_db, "dB", *at)
    yield from row_results(point.parameters, point.measurement)


def _spectrum_results(slow: LowFrequency, run_id: int | None) -> Iterator[Result]:
    for name, value in slow.terms.items():
        if isfinite(value):
            yield Result(name, value, SPECTRUM_UNITS[name], run_id, None, slow.uncertainty[name])


@keywords_of(Noise)
def extract_noise(source: Location, **keywords: Any) -> NoiseModel:
    """Extract the small-signal model with its noise, from a folder of files or one device of a results database.

    `lot`, `wafer`, `die`, `device`, `simulated` and `temperature` select that device, and `store` writes the result
    back. The other keywords are the options of a campaign file.

    Example: `save_model(extract_noise("results.db", die=(0, 0), shot=True), "noisy.json")`
    """
    return extract(Noise, source, keywords)
