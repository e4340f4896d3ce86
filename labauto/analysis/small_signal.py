"""The small-signal extraction: its options, and its model as JSON and as rows of the `results` view."""

from dataclasses import replace
from typing import Any

from labauto.circuits import fet
from labauto.extraction.small_signal import Method, SmallSignalModel, small_signal
from labauto.results.logbook import Findings, Result
from labauto.results.storage import Location
from labauto.settings import dotted

from .extraction import Extraction
from .sources import DeviceData, Selection

UNITS = fet.UNITS | {"ft": "Hz", "fmax": "Hz", "error": ""}


class SmallSignal(Extraction[SmallSignalModel]):
    kind = "small-signal"
    method: Method = "auto"

    def model(self, data: DeviceData) -> SmallSignalModel:
        model = small_signal(data.measurements, method=self.method)
        simulated = bool(data.device and data.device["simulated"])
        return replace(model, warnings=data.warnings + model.warnings, simulated=simulated)

    def document(self, model: SmallSignalModel) -> dict[str, Any]:
        points = [{key: value for key, value in vars(p).items() if key != "measurement"} for p in model.points]
        return vars(model) | {"points": points}

    def findings(self, model: SmallSignalModel) -> Findings:
        first_run = model.points[0].measurement.run_id
        results = [
            Result(name, value, UNITS[name], first_run, uncertainty=model.uncertainty[name])
            for name, value in model.extrinsic.items()
        ]
        for point in model.points:
            at = (point.measurement.run_id, point.measurement.n)
            values = point.intrinsic | {"ft": point.ft, "fmax": point.fmax}
            results += [
                Result(name, value, UNITS[name], *at, point.uncertainty[name]) for name, value in values.items()
            ]
            results.append(Result("error", point.error, UNITS["error"], *at))
        return Findings(model.method, results, model.warnings)


def extract_small_signal(
    source: Location,
    *,
    method: Method = "auto",
    lot: str | None = None,
    wafer: str | None = None,
    die: tuple[int, int] | None = None,
    device: str | None = None,
    simulated: bool | None = None,
    store: bool = False,
) -> SmallSignalModel:
    """The small-signal model from an MDIF file, a folder of Touchstone files, or one device of a results database.

    `lot`, `wafer`, `die`, `device` and `simulated` select that device, and `store` writes the model back.
    """
    extraction = SmallSignal.read({"method": method}, dotted, in_file=False)
    return extraction.one(source, Selection(lot, wafer, die, device, simulated), store)
