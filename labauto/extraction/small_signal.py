"""The small-signal model of one device: closed forms first, then one fit to the cold and hot points together."""

from collections.abc import Sequence
from dataclasses import dataclass, field
from typing import Literal

import numpy as np

from labauto.circuits import fet
from labauto.circuits.twoport import Complex, Real
from labauto.errors import ExtractionError
from labauto.readings import Measurement

from . import cold_fet
from .fitting import Anchor, Dataset, Fit, columns, fit, model_error
from .intrinsic import intrinsic_elements
from .merit import cut_off_frequencies
from .solver import Range, Values
from .sorting import Sorted, Swept, sort_measurements
from .threshold import extrapolated_threshold

Method = Literal["auto", "pinch-off", "forward-cold"]

_SCALES = {"F": 1e-13, "H": 1e-10, "Ω": 10.0, "S": 1e-2, "s": 1e-12}
_RANGES = {name: Range(_SCALES[unit]) for name, unit in fet.UNITS.items()} | {
    "K": Range(10.0, lower=1e-6),
    "Gg": Range(_SCALES["S"]),
    "Cg": Range(_SCALES["F"], lower=1e-18),
    "Cds_open": Range(_SCALES["F"]),
}
_OPTIONAL = ("Cpgd", "Rj", "Ggs", "Ggd")
"""Many devices have none of these, so that one ending at zero deserves no warning."""
_POOR_ERROR = 0.05


@dataclass(frozen=True)
class HotPoint:
    """The model at one bias. `uncertainty` covers the intrinsic elements, `ft` and `fmax`."""

    vgs: float
    vds: float
    ids: float
    intrinsic: dict[str, float]
    uncertainty: dict[str, float]
    on_bound: list[str]
    error: float
    ft: float
    fmax: float
    measurement: Measurement = field(repr=False)


@dataclass(frozen=True)
class SmallSignalModel:
    """One shell of extrinsic elements, with their standard uncertainties, and the core at each hot point."""

    method: str
    extrinsic: dict[str, float]
    uncertainty: dict[str, float]
    on_bound: list[str]
    warnings: list[str]
    points: list[HotPoint]
    simulated: bool = False
    """True if the data are known to come from a simulated bench."""


def small_signal(measurements: Sequence[Measurement], *, method: Method = "auto") -> SmallSignalModel:
    """Model a common-source FET from cold and hot S-parameters. Points without a trace serve for the threshold."""
    data = sort_measurements(measurements)
    vth = extrapolated_threshold((m.point for m in measurements if not m.point.flags), data.sign)
    try:
        with np.errstate(all="ignore"):  # a trial step may overflow; it is then refused for its cost
            method, result = _fit_device(data, method, vth)
            points = [_hot_point(swept, i, result) for i, swept in enumerate(data.hot)]
    except (np.linalg.LinAlgError, ValueError) as error:
        raise ExtractionError(f"these S-parameters do not suit a common-source FET ({error})") from error
    extrinsic = {name: float(result.shared[name]) for name in fet.EXTRINSIC}
    uncertainty = {name: float(result.shared_uncertainty[name]) for name in fet.EXTRINSIC}
    on_bound = [name for name in fet.EXTRINSIC if result.shared_on_bound[name]]
    warnings = data.warnings + _fit_warnings(method, result, points)
    return SmallSignalModel(method, extrinsic, uncertainty, on_bound, warnings, points)


def _fit_device(data: Sorted, method: Method, vth: float | None) -> tuple[Method, Fit]:
    vgs = np.array([data.sign * swept.point.vgs for swept in data.opened])
    vth_range = (data.sign * data.pinched[0].point.vgs - 1.0, vgs.min(initial=np.inf) - 0.05)
    if vth is not None and not vth_range[0] < vth < vth_range[1]:
        vth = None
    biases, needed = len(np.unique(vgs.round(2))), 3 if vth is None else 2
    if method == "auto":
        method = "forward-cold" if biases >= needed else "pinch-off"
    if method == "forward-cold" and (biases < needed or vth_range[0] >= vth_range[1]):
        raise ExtractionError(
            f"forward-cold needs cold points at {needed} or more Vgs above threshold, and there are {biases}: "
            "measure more, or use pinch-off"
        )

    ranges, deepest = dict(_RANGES), data.pinched[0].trace
    if method == "pinch-off":
        shell = cold_fet.pinch_off(deepest)
        cold = [_pinched_dataset(data.pinched, shell)]
    else:
        shell = cold_fet.forward_cold(deepest, [swept.trace for swept in data.opened], vgs, vth, vth_range)
        shell["Cds_open"] = 0.0
        ranges["Vth"] = Range(1.0, *vth_range)
        cold = [_pinched_dataset(data.pinched, shell), _open_dataset(data.opened, vgs, shell)]
    anchors = _anchors(shell, 0.1 if method == "forward-cold" else 0.3)
    cold_fit = fit(shell, cold, ranges, anchors)

    cold = [Dataset(dataset.traces, dataset.model, own) for dataset, own in zip(cold, cold_fit.own, strict=True)]
    traces = [swept.trace for swept in data.hot]
    hot = Dataset(traces, fet.s_parameters, columns([intrinsic_elements(trace, cold_fit.shared) for trace in traces]))
    # Where gm is next to nothing τ is free to run away, and would take what gm there is with it.
    tau = hot.own["tau"][np.argmax(hot.own["gm"]), 0]
    ranges["tau"] = Range(_SCALES["s"], upper=max(2 * tau, 0.25 / max(trace.frequency[-1] for trace in traces)))
    return method, fit(cold_fit.shared, [hot, *cold], ranges, anchors)


def _pinched_dataset(pinched: Sequence[Swept], shell: fet.Elements) -> Dataset:
    """Three capacitors, which may leak."""
    starts = []
    for swept in pinched:
        cgs, cgd, cds = cold_fet.port_capacitances(swept.trace)
        core = {"Cgs": cgs - shell["Cpg"], "Cgd": cgd - shell["Cpgd"], "Cds": cds - shell["Cpd"]}
        starts.append(core | dict.fromkeys(("Ggs", "Ggd", "Gds"), 0.0))
    return Dataset([swept.trace for swept in pinched], fet.s_parameters, columns(starts))


def _open_dataset(opened: Sequence[Swept], vgs: Real, shell: fet.Elements) -> Dataset:
    """An RC line whose resistance is K/(Vgs − Vth)."""

    def model(frequency: Real, v: Values) -> Complex:
        rch = v["K"] / (vgs[:, None] - v["Vth"])
        return fet.embed(frequency, fet.open_channel_y(frequency, rch, v["Gg"], v["Cg"], v["Cds_open"]), v)

    junctions = [dict(zip(("Gg", "Cg"), cold_fet.gate_junction(swept.trace, shell), strict=True)) for swept in opened]
    return Dataset([swept.trace for swept in opened], model, columns(junctions))


def _anchors(shell: fet.Elements, trust: float) -> dict[str, Anchor]:
    """The cold-FET resistances, each good to the fraction `trust` of their mean; Vth; and a Cpgd near zero."""
    spread = trust * max(float(np.mean([shell["Rg"], shell["Rd"], shell["Rs"]])), 0.1)
    anchors = {name: Anchor(shell[name], spread) for name in ("Rg", "Rd", "Rs")}
    anchors["Cpgd"] = Anchor(0.0, 2e-15)
    if "Vth" in shell:
        anchors["Vth"] = Anchor(shell["Vth"], 0.1)
    return anchors


def _hot_point(swept: Swept, i: int, result: Fit) -> HotPoint:
    intrinsic = {name: float(result.own[0][name][i, 0]) for name in fet.INTRINSIC}
    uncertainty = {name: float(result.own_uncertainty[0][name][i, 0]) for name in fet.INTRINSIC}
    (ft, uncertainty["ft"]), (fmax, uncertainty["fmax"]) = cut_off_frequencies(swept.trace)
    error = model_error(fet.s_parameters(swept.trace.frequency, result.shared | intrinsic), swept.trace.s)
    point = swept.point
    if not np.isfinite(error):
        raise ValueError(f"the fit at {point} has no finite result")
    on_bound = [name for name in fet.INTRINSIC if result.own_on_bound[0][name][i, 0]]
    return HotPoint(point.vgs, point.vds, point.ids, intrinsic, uncertainty, on_bound, error, ft, fmax, swept.source)


def _fit_warnings(method: Method, result: Fit, points: Sequence[HotPoint]) -> list[str]:
    warnings = []
    if not result.converged:
        warnings.append("the fit did not converge: treat every element as a rough estimate")
    if poor := [point for point in points if point.error > _POOR_ERROR]:
        worst = max(poor, key=lambda point: point.error)
        warnings.append(
            f"the circuit fits poorly at {len(poor)} of {len(points)} points; "
            f"the worst error is {worst.error:.1%}, at {worst.measurement.point}"
        )
    if result.misfit > 0.5 and max(point.error for point in points) > 1e-3:
        warnings.append(
            "the residuals are not noise: the resistances are held near their cold-FET values, "
            "and the uncertainties are widened"
        )
        if method == "pinch-off":
            warnings.append(
                "a lossy pinched-off core passes for series resistance, so Rg, Rd and Rs may be off by more than "
                "their uncertainties: add open-channel cold points, and use forward-cold"
            )
    for name in (name for name in fet.UNITS if name not in _OPTIONAL):
        if count := sum(name in point.on_bound for point in points):
            warnings.append(f"{name} ends on a bound at {count} of {len(points)} points")
        elif name in fet.EXTRINSIC and result.shared_on_bound[name]:
            warnings.append(f"{name} ends on its bound of zero")
        elif name in fet.EXTRINSIC and result.shared[name] < result.shared_uncertainty[name]:
            warnings.append(f"the data do not determine {name}: its uncertainty exceeds its value")
    return warnings
