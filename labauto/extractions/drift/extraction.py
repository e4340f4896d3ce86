"""The drift extraction."""

from dataclasses import asdict, dataclass, field
from math import isfinite, nan
from typing import Any

import numpy as np

from labauto.analysis.by_curve import flagged_points
from labauto.analysis.extraction import Extraction, Model
from labauto.analysis.keywords import extract, keywords_of
from labauto.analysis.sources import DeviceData
from labauto.analysis.sweeps import Sweep, labels_of
from labauto.errors import ExtractionError
from labauto.results.logbook import Findings, Result
from labauto.results.storage import Location

from .columns import COLUMNS
from .methods.power_law import LAW, add_power_law, drift_of
from .options import DriftOptions
from .readouts import find_readouts, is_stepped
from .view import DriftView


@dataclass(frozen=True, kw_only=True)
class FigureDrift:
    """One figure's `first` value, its `change` by the last readout, and the law: change = A·tⁿ, with t in seconds."""

    unit: str
    first: float
    change: float
    A: float = nan
    n: float = nan
    time_to_limit: float = nan
    uncertainty: dict[str, float]
    missing: dict[str, str]
    drawn: dict[str, list[float]] = field(repr=False)
    run_id: int | None = None


@dataclass(frozen=True, kw_only=True)
class DriftModel(Model):
    figures: dict[str, FigureDrift]
    limit: float


class Drift(DriftOptions, Extraction[DriftModel]):
    view = DriftView()
    columns = COLUMNS

    def model(self, data: DeviceData) -> DriftModel:
        found = [each for each in find_readouts(data.measurements) if np.ptp(each.column("stress_time")) > 0]
        if not found:
            raise ExtractionError("no figure was read at two stress times")
        about = [{key: value for key, value in each.conditions.items() if key != "unit"} for each in found]
        figures = {}
        warnings = flagged_points(data)
        for readouts, label in zip(found, labels_of(about), strict=True):
            figure = str(readouts.conditions["figure"])
            name = label if figure in label.split(", ") else f"{label}, {figure}".removeprefix(", ")
            figures[name] = self._drift(readouts)
            warnings += [warning for warning in _doubts(readouts) if warning not in warnings]
        return DriftModel(figures=figures, limit=self.limit, warnings=warnings)

    def document(self, model: DriftModel) -> dict[str, Any]:
        return asdict(model)

    def findings(self, model: DriftModel) -> Findings:
        """Each result is named for its figure, as `idss_n` is."""
        results = []
        for name, drift in model.figures.items():
            for key, unit in {"change": drift.unit, "A": drift.unit, "n": "", "time_to_limit": "s"}.items():
                if key in drift.uncertainty:
                    value = getattr(drift, key)
                    results.append(Result(f"{name}_{key}", value, unit, drift.run_id, None, drift.uncertainty[key]))
        return Findings("power law", results, model.warnings)

    def _drift(self, readouts: Sweep) -> FigureDrift:
        time, values = readouts.against("stress_time", "value")
        found = drift_of(time, values)
        if is_stepped(readouts):
            found.refuse("the stress was raised in steps, and a power law holds only for a steady one", *LAW)
        else:
            add_power_law(found, time, values, self.limit)
        return FigureDrift(
            unit=str(readouts.conditions.get("unit", "")),
            uncertainty=found.uncertainty,
            missing=found.missing,
            drawn=found.drawn,
            run_id=readouts.points[-1].run_id,
            **found.values,
        )


def _doubts(readouts: Sweep) -> list[str]:
    doubts = []
    time = readouts.column("stress_time")
    if time.min() > 0:
        doubts.append("there is no fresh readout, so each change is from the first readout under stress")
    delays = [delay for delay in readouts.column("readout_delay")[time > 0] if isfinite(delay)]
    if delays and max(delays) > 3 * min(delays) + 1:
        doubts.append("the readouts came after unequal delays, and drift recovers meanwhile, so n may be off")
    return doubts


@keywords_of(Drift)
def extract_drift(source: Location, **keywords: Any) -> DriftModel:
    """Extract the drift of each figure of a stress, from a table or from one device of a results database.

    Each figure is fitted as change = A·tⁿ. `limit` is the change, as a share of its fresh value, whose time is wanted.

    Example: `extract_drift("results.db", die=(0, 0)).figures["idss"].n`
    """
    return extract(Drift, source, keywords)
