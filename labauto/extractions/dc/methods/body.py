"""The body effect: Vth = Vth0 + gamma·(√(2φ − Vbs) − √(2φ)), from transfer curves at several body biases."""

from collections import defaultdict
from collections.abc import Sequence
from math import hypot, isfinite

import numpy as np

from labauto.circuits.twoport import Real
from labauto.fitting.estimates import Estimates, Fit, Span, fit_linear, fit_nonlinear
from labauto.fitting.solver import Range

from .channel import Transfer

_USUAL_TWO_PHI = 0.7
_TWO_PHI_DOUBT = 0.15
"""Volts. Silicon's 2φ lies about so near the usual value, whatever its doping."""
_MOST_FORWARD = 0.4
"""Beyond this forward bias the bulk's junction conducts."""
_RANGES = {"vth0": Range(1.0, -np.inf), "gamma": Range(0.3, -np.inf), "two_phi": Range(0.7, 0.3, 1.3)}


def body_effect(transfer: Sequence[Transfer]) -> Estimates | None:
    """Fit the extrapolated thresholds at the lowest Vds that has several body biases. Return None if none has."""
    by_vds: dict[float, dict[float, list[float]]] = defaultdict(lambda: defaultdict(list))
    for curve in transfer:
        vbs = curve.conditions.get("vbs", 0.0)
        if isinstance(vbs, str):
            continue
        forward_by = np.sign(curve.vds) * vbs
        if isfinite(curve.vth_extrapolated) and forward_by <= _MOST_FORWARD:
            by_vds[curve.vds][float(vbs)].append(curve.vth_extrapolated)
    stepped = [vds for vds, thresholds in by_vds.items() if len(thresholds) > 1]
    if not stepped:
        return None
    vds = min(stepped, key=abs)
    biases = sorted(by_vds[vds])
    vth = np.array([np.mean(by_vds[vds][vbs]) for vbs in biases])
    found = fit_body_effect(np.array(biases), vth, 1 if vds > 0 else -1)
    found.add("vds", vds)
    return found


def fit_body_effect(vbs: Real, vth: Real, sign: int) -> Estimates:
    """Fit Vth0, gamma and 2φ. `sign` is −1 for a p-channel device.

    Vth0 keeps its sign, and gamma is positive for both polarities.
    A few thresholds seldom fix 2φ. It is then assumed, and that doubt counts towards the uncertainty.
    """
    reverse = -sign * vbs

    def depth(two_phi: float) -> Real:
        return np.asarray(sign * (np.sqrt(np.maximum(two_phi + reverse, 0.0)) - np.sqrt(two_phi)))

    def line(two_phi: float) -> Fit:
        return fit_linear([1.0, depth(two_phi)], vth)

    def misses(vth0: float, gamma: float, two_phi: float) -> Real:
        return vth0 + gamma * depth(two_phi) - vth

    found = Estimates()
    span = Span.of(vbs, "V")
    two_phi = _USUAL_TWO_PHI
    fit = line(two_phi)
    if len(vbs) >= 4:
        free = fit_nonlinear(misses, {"vth0": fit.values[0], "gamma": fit.values[1], "two_phi": two_phi}, _RANGES)
        if free.uncertainties[2] < _TWO_PHI_DOUBT and not _RANGES["two_phi"].is_bound(free.values[2]):
            fit = free
            two_phi = free.values[2]
            found.add("two_phi", two_phi, free.uncertainties[2], span)
    from_two_phi = np.zeros(2)
    if "two_phi" not in found.values:
        found.refuse(f"these thresholds do not fix it, so gamma is for {_USUAL_TWO_PHI} V", "two_phi")
        from_two_phi = line(two_phi + _TWO_PHI_DOUBT).values - fit.values
    for index, name in enumerate(("vth0", "gamma")):
        found.add(name, fit.values[index], hypot(np.nan_to_num(fit.uncertainties[index]), from_two_phi[index]), span)
    if fit.values[1] < 0:
        found.warnings.append("the threshold falls under reverse body bias, which no body effect does; check Vbs")
    found.draw(vbs=vbs, vth=vth, vth_fit_at=vbs, vth_fit=fit.values[0] + fit.values[1] * depth(two_phi))
    return found
