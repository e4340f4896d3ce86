"""What a large-signal model had to assume, and where it should not be trusted."""

from collections.abc import Sequence

import numpy as np

from labauto.circuits.large_signal.core import Channel
from labauto.circuits.large_signal.model import LargeSignalModel
from labauto.extractions.small_signal.methods.model import HotPoint
from labauto.units import show

from .biases import Biases
from .comparison import Comparison

_LIMITS = {"dc_error": ("drain currents", 0.02), "s_error": ("S-parameters", 0.05)}
"""For each error: what it is an error of, and the size above which it is warned of."""
_RESIDUE = 0.15
"""Of a capacitance's largest value."""
_TRAPPED = 0.03
_OFF = 0.02
_ON = 0.1
"""Shares of the highest current: what traps may move unremarked, and where the channel counts as off, and as on."""
_STRAY = 0.25
"""An error of the S-parameters that is warned of even at a single bias."""
_HOTTEST = 800.0


def has_knee(channel: Channel, at: Biases) -> bool:
    """Tell whether the knee was measured: at some point, a fair current grows at least half as fast as Vds."""
    ids = channel(at.vgs, at.vds, at.temperature)
    at_higher_vds = channel(at.vgs, at.vds * 1.01, at.temperature)
    return bool(np.any((ids > 0.35 * ids.max()) & (at_higher_vds > 1.005 * ids)))


def assumptions(model: LargeSignalModel, at: Biases, knee: bool, has_open_cold: bool) -> list[str]:
    found = []
    if not knee and has_open_cold:
        found.append("the knee was not measured, so it comes from the cold points' channel resistance")
    elif not knee:
        found.append(
            "neither the knee nor an open cold channel was measured, so the knee is a guess, and so are saturated "
            "power and efficiency"
        )
    ids = model.channel(at.vgs, at.vds, at.temperature)
    if ids[at.vds >= np.median(at.vds)].min() > _OFF * ids.max():
        found.append("pinch-off was not measured under drain bias, so the transfer curve is continued straight to it")
    if not model.junctions.saturation_current:
        found.append("the gate was not seen to conduct forward, so it only leaks")
    change = "DC goes over into RF behaviour"
    if model.traps:
        change = "beside what the traps do, DC goes over into RF behaviour"
    return [*found, f"{change} with a time constant of {show(model.lags.tau_trap, 's')}"]


def about_coverage(channel: Channel, at: Biases, hot: Biases, assumed: list[str], warned: list[str]) -> None:
    """Note where there are curves but no S-parameters. Neither the errors nor the measured region show that."""
    ids = channel(hot.vgs, hot.vds, hot.temperature) / channel(at.vgs, at.vds, at.temperature).max()
    if ids.max() < _ON:
        warned.append("no S-parameters were measured with the channel on, so its capacitances and delay are a guess")
    elif ids.min() > _ON or np.ptp(hot.vds) < np.ptp(at.vds) / 3:
        assumed.append(
            "the hot S-parameters cover less than the curves, so the capacitances are continued over the rest; measure "
            "them from pinch-off to an open channel, at a low and a high Vds"
        )


def about_gain(hot: Sequence[HotPoint], at: Biases) -> list[str]:
    """Warn of a sweep with current but no gain. The tables can bend to explain one, so the errors would not show it."""
    gm = np.array([point.intrinsic["gm"] for point in hot])
    is_saturated = (at.ids > 2 * _ON * at.ids.max()) & (at.vds > at.vds.max() / 2)
    usual = np.quantile(gm, 0.9, method="lower")  # one spoilt sweep can give any gm at all
    dead = np.flatnonzero(is_saturated & (gm < _OFF * usual))
    if not len(dead):
        return []
    return [f"at {hot[dead[0]].measurement.point} the device carries current and has no gain: check that sweep's bias"]


def about_heat(model: LargeSignalModel) -> list[str]:
    hottest = model.region.temperature[1]
    if hottest > _HOTTEST and model.heating.Rth > 0:
        return [
            f"with an Rth of {model.heating.Rth:.4g} K/W the channel was at up to {hottest:.0f} K, which few devices "
            "survive: check Rth and its unit"
        ]
    return []


def about_traps(pulse_lag: float) -> list[str]:
    if pulse_lag > _TRAPPED:
        return [
            f"traps that the model lacks move the pulsed currents by up to {pulse_lag:.0%} of the highest, so it may "
            "promise too much power"
        ]
    return []


def about_errors(found: Comparison, left_out: dict[str, float], residue: dict[str, float]) -> list[str]:
    warnings = []
    stray = [error for *_, error in found.swept if error > _STRAY]
    worst = {
        "dc_error": found.dc[np.argmax(np.abs(found.ids - [m.point.ids for m in found.dc]))].point,
        "s_error": max(found.swept, key=lambda each: each[-1])[0].point,
    }
    if stray and found.s_error <= _LIMITS["s_error"][1]:  # the median hides them
        warnings.append(
            f"the model misses the S-parameters by up to {max(stray):.0%} at {len(stray)} of the biases, most at "
            f"{worst['s_error']}: check their bias and their calibration"
        )
    for name, (what, limit) in _LIMITS.items():
        error = getattr(found, name)
        if error > limit:
            warnings.append(
                f"the model misses the {what} by {error:.1%}, most at {worst[name]}: look for a wrong unit or bias, "
                "a compliance, drift between the runs, oscillation, or a wrong shell"
            )
        elif left_out[name] > limit:
            warnings.append(f"the model misses the {what} by {left_out[name]:.1%} at biases left out; measure more")
    return warnings + [
        f"no conserved charge has the extracted {name}: the nearest misses it by {residue[name]:.0%}"
        for name in ("Cgs", "Cgd")
        if residue[name] > _RESIDUE
    ]
