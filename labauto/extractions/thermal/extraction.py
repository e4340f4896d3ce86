"""The thermal extraction: its model as JSON and as rows of the `results` view."""

from collections.abc import Iterator
from dataclasses import replace
from math import isfinite
from pathlib import Path
from typing import Any

from labauto.analysis.extraction import Extraction
from labauto.analysis.keywords import extract, keywords_of
from labauto.analysis.marks import characteristic, declared
from labauto.analysis.sources import DeviceData, Selection, given_in
from labauto.analysis.stored import Stored
from labauto.errors import ExtractionError
from labauto.readings import Measurement
from labauto.readings.pulsed import is_pulsed
from labauto.results.logbook import Findings, Result
from labauto.results.storage import Location, is_database, path_of

from .document import as_stored, plain
from .files import with_temperatures
from .methods.model import ThermalModel, thermal_model
from .options import ThermalOptions
from .stack import read_stack
from .tables import UNITS
from .view import ThermalView

_LAG_ROWS = {"gate_lag": ("gate_lag", ""), "drain_lag": ("drain_lag", ""), "ron": ("dynamic_ron", "Ω")}


class Thermal(ThermalOptions, Extraction[ThermalModel]):
    view = ThermalView()

    def model(self, data: DeviceData) -> ThermalModel:
        offered = [m for m in data.measurements if declared(m) != "none"]
        own = {id(m): m for m in offered if is_pulsed(m) or m.conditions.get("sequence") == "ac_conductance"}
        others = characteristic(m for m in offered if id(m) not in own)
        model = thermal_model([*others, *own.values()], self.sample_time, self.tau_th, self.sections)
        warnings = list(model.warnings)
        estimate = None
        try:
            estimate = self.stack.estimate(data.device) if self.stack else None
        except ExtractionError as error:
            warnings.append(f"3-D estimate: {error}")
        return replace(model, warnings=warnings, estimate=estimate)

    def document(self, model: ThermalModel) -> dict[str, Any]:
        return dict(plain(model))

    def findings(self, model: ThermalModel) -> Findings:
        """`Rth` is the best value, which the `points` view takes for the channel's temperature."""
        results = [*_method_results(model), *_lag_results(model)]
        method = "+".join(name for name in ("ac", "pulsed", "transient") if getattr(model, name)) or "lag"
        known = [result for result in results if isfinite(result.value)]
        return Findings(method, known, model.warnings, model=as_stored(model))

    @classmethod
    def brought_up_to_date(cls, stored: Stored) -> Stored:
        """Release 0.2.0 stored no curves, so its extraction is worked out again from its runs and options."""
        if stored.model is not None:
            return stored
        model = cls.model_validate(stored.options).model(DeviceData("", stored.read_measurements(), stored.device))
        return replace(stored, model=as_stored(model))

    def _read_one(self, source: Location, selection: Selection) -> DeviceData:
        data = super()._read_one(source, selection)
        if is_database(source):
            return data
        return with_temperatures(data, path_of(source), given_in(selection))


def _method_results(model: ThermalModel) -> Iterator[Result]:
    """Yield the best values, and each method's own. Each belongs to the run that its method rests on."""
    sweep = model.ac.measurement if model.ac else None
    crossing = model.pulsed.crossings[0].pulsed.measurements[0] if model.pulsed else None
    droop = model.transient.measurement if model.transient else None
    first: Measurement = sweep or crossing or droop or model.lag[0].curve.measurements[0]
    for part, at, names in (
        (model, first, {name: name for name in UNITS}),
        (model.ac, sweep, {"Rth": "Rth_ac", "Cth": "Cth_ac"}),
        (model.pulsed, crossing, {"Rth": "Rth_pulsed", "Rth_corrected": "Rth_corrected"}),
        (model.transient, droop, {"Cth": "Cth_transient"}),
        (model.estimate, first, {"Rth": "Rth_estimate"}),
    ):
        if part and at:
            for key, name in names.items():
                yield Result(name, getattr(part, key), UNITS.get(key, "K/W"), at.run_id, None, part.uncertainty[key])


def _lag_results(model: ThermalModel) -> Iterator[Result]:
    """Yield the lags and the dynamic Ron of each pulsed curve, at its point nearest to the knee."""
    for lag in model.lag:
        at = min(lag.curve.measurements, key=lambda m: abs(m.point.vds - lag.vds))
        for key, (name, unit) in _LAG_ROWS.items():
            if lag.uncertainty[key] or key == "ron":  # a curve's ratio to itself says nothing
                yield Result(name, getattr(lag, key), unit, at.run_id, at.n, lag.uncertainty[key])


@keywords_of(Thermal)
def extract_thermal(source: Location, **keywords: Any) -> ThermalModel:
    """Extract the thermal model from a folder of files, or from one device of a database at all its temperatures.

    `lot`, `wafer`, `die`, `device` and `simulated` select that device, and `store` writes the result back.
    `stack` is the file of a layer stack, for the 3-D estimate. The other keywords are the options of a campaign file.

    Example: `extract_thermal("results.db", device="W100").Rth`
    """
    if keywords.get("stack") is not None:
        keywords["stack"] = read_stack(Path(keywords["stack"]))
    return extract(Thermal, source, keywords)
