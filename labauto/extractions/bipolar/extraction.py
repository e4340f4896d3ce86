"""The bipolar extraction."""

from collections import Counter
from collections.abc import Sequence
from dataclasses import dataclass, replace
from math import nan
from typing import Any

import numpy as np

from labauto.analysis import by_curve
from labauto.analysis.by_curve import FittedCurve
from labauto.analysis.keywords import extract, keywords_of
from labauto.analysis.sources import DeviceData
from labauto.analysis.sweeps import Sweep
from labauto.errors import ExtractionError
from labauto.fitting.estimates import Estimates
from labauto.results.storage import Location

from .curves import find_curves, is_gummel
from .methods.early import early_figures
from .methods.gummel import gummel_figures
from .options import BipolarOptions
from .view import FIGURES, BipolarView

_SURE = 0.2
"""An Early voltage with less than this relative uncertainty is good enough to stand for the device."""


@dataclass(frozen=True, kw_only=True)
class BipolarModel(by_curve.CurveModel):
    """Vbe keeps its sign. All others are magnitudes, for npn and pnp alike."""

    beta_max: float = nan
    vbe_at_beta_max: float = nan
    ic_at_beta_max: float = nan
    n_collector: float = nan
    Is_collector: float = nan
    n_base: float = nan
    Is_base: float = nan
    early_voltage: float = nan


class Bipolar(BipolarOptions, by_curve.CurveExtraction[BipolarModel]):
    view = BipolarView()
    figures = FIGURES

    def model(self, data: DeviceData) -> BipolarModel:
        curves, warnings = by_curve.fit_each(find_curves(data.measurements), self._figures)
        warnings += by_curve.flagged_points(data)
        gummels = [curve for curve in curves if "vbe" in curve.drawn]
        outputs = [curve for curve in curves if "vce" in curve.drawn]
        chosen = []
        missing: dict[str, str] = {}
        if gummels:
            # Avalanche lowers Ib, so the plot with the least voltage on the collector comes first.
            gummels.sort(key=lambda curve: abs(float(curve.conditions.get("vcb", curve.conditions.get("vce", 0)))))
            chosen.append(by_curve.main_curve(gummels, warnings))
            warnings += by_curve.unstated_temperature(chosen[0])
            temperature = chosen[0].conditions["temperature"]
            outputs = [curve for curve in outputs if curve.conditions["temperature"] == temperature]
        else:
            missing |= dict.fromkeys(("beta_max", "n_collector", "n_base"), "there is no Gummel plot")
        with_early = [curve for curve in outputs if curve.values]
        if with_early:
            chosen.append(_coolest(with_early, warnings))
        elif outputs:
            causes = Counter(curve.missing["early_voltage"] for curve in outputs)
            missing["early_voltage"] = causes.most_common(1)[0][0]
        else:
            missing["early_voltage"] = "there is no output curve"
        if not chosen:
            raise ExtractionError(f"there is no Gummel plot, and no Early voltage: {missing['early_voltage']}")
        model = by_curve.model_from(BipolarModel, chosen, curves, warnings)
        return replace(model, missing=model.missing | missing)

    def _figures(self, curve: Sweep) -> Estimates:
        if not is_gummel(curve):
            vce, vbe, ic = curve.against("vce", "vbe", "ic")
            return early_figures(vbe, vce, ic)
        vbe, vce, ib, ic = curve.against("vbe", "vce", "ib", "ic")
        if not np.isfinite(ib).all():
            raise ExtractionError("the Gummel plot has no base current; if a column holds it, name it with --column")
        return gummel_figures(vbe, vce, ib, ic, curve.points[0].temperature, self.currents)


def _coolest(outputs: Sequence[FittedCurve], warnings: list[str]) -> FittedCurve:
    """Self-heating changes the slope. So of the curves that show it well, take the lowest, at a forced Ib if any is."""

    def doubt(curve: FittedCurve) -> float:
        return curve.uncertainty["early_voltage"] / curve.values["early_voltage"]

    sure = [curve for curve in outputs if doubt(curve) < _SURE] or [min(outputs, key=doubt)]
    best = min(sure, key=lambda curve: ("ib" not in curve.conditions, curve.drawn["output_fit"][0]))
    voltages = [curve.values["early_voltage"] for curve in sure]
    if max(voltages) > 1.3 * min(voltages):
        warnings.append(
            f"the output curves give Early voltages from {min(voltages):.0f} V to {max(voltages):.0f} V, "
            f"as self-heating or avalanche would; the device's is that of: {best.label}"
        )
    return best


@keywords_of(Bipolar)
def extract_bipolar(source: Location, **keywords: Any) -> BipolarModel:
    """Extract a bipolar transistor's figures from a file, a folder of files, or one device of a results database.

    `currents` are the lowest and the highest collector current to fit the ideality between.

    Example: `extract_bipolar("gummel.mdm").beta_max`
    """
    return extract(Bipolar, source, keywords)
