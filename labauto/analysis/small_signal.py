"""A small-signal model as it leaves the program: as rows of the `results` view, and as JSON."""

from typing import Any

from labauto.circuits import fet
from labauto.extraction.small_signal import SmallSignalModel
from labauto.results.logbook import Findings, Result

UNITS = fet.UNITS | {"ft": "Hz", "fmax": "Hz", "error": ""}


def findings(model: SmallSignalModel) -> Findings:
    first_run = model.points[0].measurement.run_id
    results = [
        Result(name, value, UNITS[name], first_run, uncertainty=model.uncertainty[name])
        for name, value in model.extrinsic.items()
    ]
    for point in model.points:
        at = (point.measurement.run_id, point.measurement.n)
        values = point.intrinsic | {"ft": point.ft, "fmax": point.fmax}
        results += [Result(name, value, UNITS[name], *at, point.uncertainty[name]) for name, value in values.items()]
        results.append(Result("error", point.error, UNITS["error"], *at))
    return Findings(model.method, results, model.warnings)


def document(model: SmallSignalModel) -> dict[str, Any]:
    points = [{key: value for key, value in vars(point).items() if key != "measurement"} for point in model.points]
    return vars(model) | {"points": points}
