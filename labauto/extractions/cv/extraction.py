"""The C-V extraction."""

from dataclasses import dataclass
from functools import partial
from math import nan, pi
from typing import Any

import numpy as np

from labauto.analysis import by_curve
from labauto.analysis.keywords import extract, keywords_of
from labauto.analysis.sources import DeviceData
from labauto.analysis.sweeps import Sweep, sweeps_of
from labauto.errors import ExtractionError
from labauto.fitting.estimates import Estimates
from labauto.results.storage import Location

from .methods.figures import cv_figures
from .options import CvOptions
from .view import FIGURES, CvView

_SILICON = 11.7
_MOST_DISSIPATION = 10.0
"""Where G exceeds ωC so many times, a small error of phase is a large one of C."""


@dataclass(frozen=True, kw_only=True)
class CvModel(by_curve.CurveModel):
    """Every curve gives the first three. The others are those of a flat curve, a junction's or a gate's."""

    C0: float = nan
    C_min: float = nan
    C_max: float = nan
    vc1: float = nan
    vc2: float = nan
    Cj0: float = nan
    Vj: float = nan
    m: float = nan
    doping: float = nan
    v_step: float = nan
    sheet_density: float = nan
    sheet_density_end: float = nan
    C_area: float = nan
    eot: float = nan


class Cv(CvOptions, by_curve.CurveExtraction[CvModel]):
    view = CvView()
    figures = FIGURES

    def model(self, data: DeviceData) -> CvModel:
        area = self.area or by_curve.size_of(data, "area")
        if not area and data.device and data.device["kind"] == "fet" and data.geometry:
            area = data.geometry.width * (data.geometry.gate_length or 0.0)
        curves, warnings = by_curve.fit_each(sweeps_of(data.measurements, "c"), partial(self._figures, area))
        main = by_curve.main_curve(curves, warnings)
        if self.permittivity is None and "doping" in main.drawn:
            warnings.append(f"depth and doping are for silicon's permittivity, {_SILICON}; else give --permittivity")
        return by_curve.model_from(CvModel, [main], curves, warnings + by_curve.flagged_points(data))

    def _figures(self, area: float | None, sweep: Sweep) -> Estimates:
        v, c, g, frequency = sweep.against("v", "c", "g", "frequency")
        leaky = np.abs(g) > _MOST_DISSIPATION * 2 * pi * frequency * np.abs(c)
        why = f"G exceeds {_MOST_DISSIPATION:g} times ωC"
        if leaky.all():
            raise ExtractionError(f"it conducts too much to show a capacitance: {why}; use a higher frequency")
        found = cv_figures(v[~leaky], c[~leaky] - self.stray, area, self.permittivity or _SILICON)
        if leaky.any():
            found.warnings.append(f"points where {why} are left out: {leaky.sum()} of {len(v)}")
        return found


@keywords_of(Cv)
def extract_cv(source: Location, **keywords: Any) -> CvModel:
    """Extract the figures of a C-V curve from a file, a folder of files, or one device of a results database.

    `area` gives doping and thickness, `permittivity` is the semiconductor's, and `stray` is a capacitance to take off.

    Example: `extract_cv("junction.mdm", area="10000 um2").doping`
    """
    return extract(Cv, source, keywords)
