"""The diode extraction."""

from dataclasses import dataclass
from functools import partial
from math import nan
from typing import Any

from labauto.analysis import by_curve
from labauto.analysis.keywords import extract, keywords_of
from labauto.analysis.sources import DeviceData
from labauto.analysis.sweeps import Sweep, sweeps_of
from labauto.fitting.estimates import Estimates
from labauto.results.storage import Location

from .methods.figures import add_barrier, diode_figures
from .options import DiodeOptions
from .view import FIGURES, DiodeView

_PER_SQUARE_CENTIMETRE = 1e4


@dataclass(frozen=True, kw_only=True)
class DiodeModel(by_curve.CurveModel):
    """I = Is·(exp((V − I·Rs)/(n·Ut)) − 1). All are magnitudes, whichever sign of the voltage is forward."""

    n: float = nan
    Is: float = nan
    Rs: float = nan
    r_top: float = nan
    leakage: float = nan
    Js: float = nan
    barrier: float = nan


class Diode(DiodeOptions, by_curve.CurveExtraction[DiodeModel]):
    view = DiodeView()
    figures = FIGURES

    def model(self, data: DeviceData) -> DiodeModel:
        area = self.area or by_curve.size_of(data, "area")
        sweeps = sweeps_of(data.measurements, "i", kinds=("diode", "passive"))
        curves, warnings = by_curve.fit_each(sweeps, partial(self._figures, area))
        main = by_curve.main_curve(curves, warnings)
        warnings += by_curve.unstated_temperature(main) + by_curve.flagged_points(data)
        return by_curve.model_from(DiodeModel, [main], curves, warnings)

    def _figures(self, area: float | None, sweep: Sweep) -> Estimates:
        temperature = sweep.points[0].temperature
        v, i = sweep.against("v", "i")
        found = diode_figures(v, i, temperature, self.currents)
        if area:
            found.add("Js", found.values["Is"] / area, found.uncertainty["Is"] / area)
        if area and self.richardson:
            add_barrier(found, temperature, area, self.richardson * _PER_SQUARE_CENTIMETRE)
        elif self.richardson:
            found.refuse("the area is not known; give --area", "barrier")
        return found


@keywords_of(Diode)
def extract_diode(source: Location, **keywords: Any) -> DiodeModel:
    """Extract a diode's figures from a file, a folder of files, or one device of a results database.

    `currents` are the lowest and the highest to fit. `area` gives Js, and with `richardson` a Schottky barrier.

    Example: `extract_diode("junction.mdm", temperature="27 C").n`
    """
    return extract(Diode, source, keywords)
