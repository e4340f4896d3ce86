"""The extraction of noise figures from raw powers, by Y-factor or from a cold source."""

from collections.abc import Iterator
from dataclasses import dataclass
from math import isfinite, nan
from typing import Any

import numpy as np

from labauto.analysis.keywords import extract, keywords_of
from labauto.analysis.sources import DeviceData
from labauto.errors import ExtractionError
from labauto.results.logbook import Findings, Result
from labauto.results.storage import Location

from .document import as_stored, figure_rows
from .methods.points import Corrected, corrected
from .options import YFactorOptions
from .sources import NoiseExtraction, why_none
from .view import YFactorView


@dataclass(frozen=True)
class NoiseFigures:
    """Each sweep's `figure`, with the `point` at which it holds."""

    sweeps: list[Corrected]
    warnings: list[str]
    simulated: bool = False


class YFactor(YFactorOptions, NoiseExtraction[NoiseFigures]):
    view = YFactorView()

    def model(self, data: DeviceData) -> NoiseFigures:
        warnings: list[str] = []
        sweeps = corrected(data.measurements, self.corrections(data), warnings)
        if not any(np.isfinite(sweep.figure.nf_db).any() for sweep in sweeps):
            remedy = (
                "it needs a run of y_factor or cold_source, or a table with cal_hot, cal_cold, dut_hot and dut_cold"
            )
            raise ExtractionError(why_none("noise reading", remedy, warnings[::-1] + data.warnings))
        return NoiseFigures(sweeps, list(dict.fromkeys(warnings)))

    def document(self, model: NoiseFigures) -> dict[str, Any]:
        rows = [row for sweep in model.sweeps for row in figure_rows(sweep)]
        return {"noise_figure": rows, "warnings": model.warnings, "simulated": model.simulated}

    def findings(self, model: NoiseFigures) -> Findings:
        results: list[Result] = []
        for sweep in model.sweeps:
            results += _results(sweep)
        method = " and ".join(sorted({sweep.method for sweep in model.sweeps}))
        return Findings(method, results, model.warnings, model=as_stored(self.document(model)))


def _results(sweep: Corrected) -> Iterator[Result]:
    at = (sweep.measurement.run_id, sweep.measurement.n)
    for row in figure_rows(sweep):
        if not isfinite(row["nf_db"]):
            continue
        for name, uncertainty in row["uncertainty"].items():
            yield Result(name, row[name], "dB", *at, uncertainty, row["frequency"])
        for name, value in zip(("gamma_source_re", "gamma_source_im"), row["gamma_source"], strict=True):
            yield Result(name, value, "", *at, nan, row["frequency"])


@keywords_of(YFactor)
def extract_y_factor(source: Location, **keywords: Any) -> NoiseFigures:
    """Extract noise figure and gain from raw powers: in a table, a folder, or one device of a results database.

    `lot`, `wafer`, `die`, `device`, `simulated` and `temperature` select that device, and `store` writes the result
    back. The other keywords are the options of a campaign file.

    Example: `extract_y_factor("results.db", die=(0, 0)).sweeps[0].figure.nf_db`
    """
    return extract(YFactor, source, keywords)
