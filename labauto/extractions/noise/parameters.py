"""The extraction of the four noise parameters, from a source-pull or as a file states them."""

from collections.abc import Iterator, Sequence
from dataclasses import dataclass, field
from math import isfinite, nan
from typing import Any

import numpy as np

from labauto.analysis.keywords import extract, keywords_of
from labauto.analysis.sources import DeviceData
from labauto.circuits.noise import NoiseParameters as Parameters
from labauto.circuits.noise import NoisyTwoPort
from labauto.circuits.resampling import resampled
from labauto.circuits.twoport import Complex, Real
from labauto.errors import ExtractionError
from labauto.readings import Measurement, Point, Trace
from labauto.results.logbook import Findings, Result
from labauto.results.storage import Location

from .document import as_stored, bias_of, row_document
from .methods import parameters as four
from .methods.figure import frequencies
from .methods.parameters import ParameterRow
from .methods.points import by_bias, corrected, labelled, stated, trace_at
from .options import NoiseParametersOptions
from .sources import NoiseExtraction, dummies_in, why_none
from .view import ParametersView


@dataclass(frozen=True)
class ParametersAtBias:
    measurement: Measurement = field(repr=False)
    rows: list[ParameterRow]

    @property
    def point(self) -> Point:
        return self.measurement.point


@dataclass(frozen=True)
class MeasuredParameters:
    points: list[ParametersAtBias]
    warnings: list[str]
    simulated: bool = False


class NoiseParameters(NoiseParametersOptions, NoiseExtraction[MeasuredParameters]):
    view = ParametersView()

    def model(self, data: DeviceData) -> MeasuredParameters:
        warnings: list[str] = []
        found = [ParametersAtBias(m, _stated_rows(m)) for m in data.measurements if "noise" in m.series]
        sweeps = corrected(data.measurements, self.corrections(data), warnings) + stated(data.measurements, warnings)
        pulled = [sweep for sweep in sweeps if sweep.pulled]
        from_tables = [sweep for sweep in sweeps if sweep.method == "stated"]
        for group in by_bias(pulled or from_tables or sweeps):
            figures = [sweep.figure for sweep in group]
            notes: list[str] = []
            try:
                found.append(ParametersAtBias(group[0].measurement, four.noise_parameters(figures, notes)))
            except ExtractionError as error:
                notes.append(str(error))
            warnings += [labelled(group[0].point, note) for note in notes]
        if not found:
            remedy = "it needs a run of source_pull, a table of noise figures, or a Touchstone file with noise data"
            raise ExtractionError(why_none("source-pull", remedy, warnings[::-1] + data.warnings))
        found = [self._with_s_parameters(each, data, warnings) for each in found]
        for each in found:
            warnings += [labelled(each.point, doubt) for doubt in four.doubts(each.rows)]
        return MeasuredParameters(found, list(dict.fromkeys(warnings)))

    def document(self, model: MeasuredParameters) -> dict[str, Any]:
        rows = [row_document(row) | bias_of(each.point) for each in model.points for row in each.rows]
        return {
            "parameters": rows,
            "de_embedded": self.de_embed,
            "warnings": model.warnings,
            "simulated": model.simulated,
        }

    def findings(self, model: MeasuredParameters) -> Findings:
        results: list[Result] = []
        for each in model.points:
            results += row_results([row for row in each.rows if row.physical], each.measurement)
        method = "source-pull, de-embedded" if self.de_embed else "source-pull"
        return Findings(method, results, model.warnings, model=as_stored(self.document(model)))

    def _with_s_parameters(self, found: ParametersAtBias, data: DeviceData, warnings: list[str]) -> ParametersAtBias:
        """Add the associated gain, and take the dummies off if that is asked for. Both need S-parameters."""
        rows = list(found.rows)
        frequency = np.array([row.frequency for row in rows])
        trace = trace_at(found.measurement, data.measurements, frequency)
        if trace is None and self.de_embed:
            raise ExtractionError(
                labelled(found.point, "de-embedding needs S-parameters at the bias of the noise data")
            )
        if trace is None:
            return found
        spanned = (frequency >= trace.frequency.min() - 1) & (frequency <= trace.frequency.max() + 1)
        if self.de_embed:
            spanned[:] = True  # no row may keep its dummies, so `resampled` is left to refuse one that lies outside
        if not spanned.all():
            warnings.append(
                f"no associated gain at {frequencies(frequency[~spanned])}: there are no S-parameters there"
            )
        chosen = np.flatnonzero(spanned & np.isfinite([row.nfmin_db for row in rows]))
        if not len(chosen):
            return found
        some = [rows[i] for i in chosen]
        s = resampled(trace, frequency[chosen], "the device's S-matrix")
        device = NoisyTwoPort(s, four.parameters_of(some).correlation)
        if self.de_embed:
            open_s, short_s = _dummies(dummies_in(data.measurements), frequency[chosen])
            device = device.without_dummies(open_s, short_s, self.device_temperature(data, data.temperature))
        for i, row in zip(chosen, four.revised(some, device), strict=True):
            rows[i] = row
        return ParametersAtBias(found.measurement, rows)


def row_results(rows: Sequence[ParameterRow], measurement: Measurement) -> Iterator[Result]:
    """Yield the rows of the `results` view for the noise parameters at one bias."""
    for row in rows:
        for name, value, unit, spread in (
            ("nfmin_db", row.nfmin_db, "dB", "nfmin_db"),
            ("gamma_opt_re", row.gamma_opt.real, "", "gamma_opt"),
            ("gamma_opt_im", row.gamma_opt.imag, "", "gamma_opt"),
            ("rn", row.rn, "Ω", "rn"),
            ("nf50_db", row.nf50_db, "dB", ""),
            ("associated_gain_db", row.associated_gain_db, "dB", ""),
        ):
            if isfinite(value):
                uncertainty = row.uncertainty.get(spread, nan)
                yield Result(name, value, unit, measurement.run_id, measurement.n, uncertainty, row.frequency)


def _stated_rows(measurement: Measurement) -> list[ParameterRow]:
    block = measurement.series["noise"]
    return four.rows_of(block.axis, Parameters.from_columns(block.values))


def _dummies(traces: dict[str, Trace], frequency: Real) -> tuple[Complex, Complex | None]:
    """Return the S-parameters of the open, and of the short if there is one."""
    if "open" not in traces:
        raise ExtractionError("de-embedding needs a dummy named open, and better a short too")
    short = None
    if "short" in traces:
        short = resampled(traces["short"], frequency, "the short dummy")
    return resampled(traces["open"], frequency, "the open dummy"), short


@keywords_of(NoiseParameters)
def extract_noise_parameters(source: Location, **keywords: Any) -> MeasuredParameters:
    """Extract NFmin, Γopt and Rn from a table, a Touchstone file, a folder, or one device of a results database.

    `lot`, `wafer`, `die`, `device`, `simulated` and `temperature` select that device, and `store` writes the result
    back. The other keywords are the options of a campaign file.

    Example: `extract_noise_parameters("source-pull.csv").points[0].rows[0].nfmin_db`
    """
    return extract(NoiseParameters, source, keywords)
