"""The idealities and the current gain, from a Gummel plot: Ib and Ic against Vbe."""

from math import hypot

import numpy as np

from labauto.circuits.twoport import Real
from labauto.errors import ExtractionError
from labauto.extractions.diode.methods.junction import LEAST_POINTS, Rise, fit_junction, rise_of
from labauto.fitting.estimates import Estimates, Span
from labauto.fitting.linear import local_fit

SATURATED = -0.3
"""Below this Vcb the collector's junction conducts too."""


def gummel_figures(
    vbe: Real, vce: Real, ib: Real, ic: Real, temperature: float, currents: tuple[float, float] | None = None
) -> Estimates:
    """Fit both junctions, and find the peak of β. `vbe` must rise.

    A pnp transistor is known by its negative Vbe where the collector carries most.
    `currents` are the lowest and the highest Ic to fit, in place of the range that the data suggest.
    """
    sign = 1 if vbe[np.argmax(np.abs(ic))] > 0 else -1
    active = (sign * (vce - vbe) >= SATURATED) & (sign * vbe >= 0)
    if active.sum() < LEAST_POINTS:
        raise ExtractionError("the transistor is saturated; take the Gummel plot at Vcb = 0 V")
    v = sign * vbe[active][::sign]
    base = _forward(ib[active][::sign])
    collector = _forward(ic[active][::sign])

    found = Estimates()
    found.draw(vbe=sign * v, ib=np.abs(base), ic=np.abs(collector))
    rises = {}
    for name, short, current in (("collector", "ic", collector), ("base", "ib", base)):
        try:
            rise = rise_of(v, current)
            rises[name] = rise
            emitter = (base + collector)[rise.index]  # the drop is mostly that of the emitter's resistance
            junction = fit_junction(rise, temperature, emitter, currents if name == "collector" else None)
        except ExtractionError as error:
            found.refuse(f"for the {name}, {error}", f"n_{name}", f"Is_{name}")
            continue
        fitted = rise.i[junction.used]
        found.add(f"n_{name}", *junction.ideality, Span.of(fitted, "A"))
        found.add(f"Is_{name}", *junction.saturation_current, Span.of(fitted, "A"))
        found.draw(**{f"{short}_fit_at": sign * junction.line, f"{short}_fit": fitted})
    if len(rises) == 2:
        _add_gain(found, rises["base"], rises["collector"], sign)
    else:
        found.refuse("Ib and Ic do not both stand clear of the noise", "beta_max")
    if not found.values:
        raise ExtractionError(found.missing["n_collector"])
    return found


def _forward(current: Real) -> Real:
    """Files count a current into its terminal or out of it."""
    return current if current[-1] > 0 else -current


def _add_gain(found: Estimates, base: Rise, collector: Rise, sign: int) -> None:
    """β = Ic/Ib, where both are clear of the noise. Its peak is where it is surely highest, whatever the noise."""
    _, in_base, in_collector = np.intersect1d(base.index, collector.index, return_indices=True)
    if len(in_base) < LEAST_POINTS:
        found.refuse("Ib and Ic stand clear of the noise together at too few points", "beta_max")
        return
    v = base.v[in_base]
    ic = collector.i[in_collector]
    beta = ic / base.i[in_base]
    errors = np.hypot(base.errors[in_base], collector.errors[in_collector])
    peak = int(np.argmax(beta * (1 - 3 * errors)))
    smooth = local_fit(v, beta, v[peak], degree=3)
    # The true peak lies between two points, and may be higher by an eighth of the second difference.
    bend = np.abs(np.diff(beta[max(peak - 1, 0) : peak + 2], 2)).sum() / 8
    uncertainty = hypot(smooth.value_uncertainty, beta[peak] * errors[peak], bend)
    found.add("beta_max", smooth.value, uncertainty, Span.of([sign * v[peak]], "V"))
    found.add("vbe_at_beta_max", sign * v[peak])
    found.add("ic_at_beta_max", ic[peak])
    found.draw(beta_at=ic, beta=beta)
    if peak in (0, len(beta) - 1):
        found.warnings.append("β is highest at an end of the range that was measured, so its peak may lie beyond")
    if smooth.value < 1:
        found.warnings.append("β is below 1: the transistor is dead, or two of its terminals have changed places")
