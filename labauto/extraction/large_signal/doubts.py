"""What a large-signal model had to assume, and where it should not be trusted."""

import numpy as np

from labauto.circuits.large_signal.core import Channel
from labauto.circuits.large_signal.model import LargeSignalModel
from labauto.units import show

from .biases import Biases
from .comparison import Comparison

_LIMITS = {"dc_error": ("drain currents", 0.02), "s_error": ("S-parameters", 0.05)}
_RESIDUE, _TRAPPED, _OFF = 0.15, 0.03, 0.02


def has_knee(channel: Channel, at: Biases) -> bool:
    """Whether at some point a fair current still grows at least half as fast as Vds."""
    ids, further = (channel(at.vgs, at.vds * factor, at.temperature) for factor in (1.0, 1.01))
    return bool(np.any((ids > 0.35 * ids.max()) & (further > 1.005 * ids)))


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
    return [*found, f"DC goes over into RF behaviour with a time constant of {show(model.lags.tau_trap, 's')}"]


def about_traps(pulse_lag: float) -> list[str]:
    return [
        f"traps move the pulsed currents by up to {pulse_lag:.0%} of the highest; the model has no current collapse, "
        "so it may promise too much power"
    ] * (pulse_lag > _TRAPPED)


def about_errors(found: Comparison, left_out: dict[str, float], residue: dict[str, float]) -> list[str]:
    warnings = []
    for name, (what, limit) in _LIMITS.items():
        if (error := getattr(found, name)) > limit:
            warnings.append(
                f"the model misses the {what} by {error:.1%}: look for drift between the runs, oscillation, or a "
                "wrong shell"
            )
        elif left_out[name] > limit:
            warnings.append(f"the model misses the {what} by {left_out[name]:.1%} at biases left out; measure more")
    return warnings + [
        f"no conserved charge has the extracted {name}: the nearest misses it by {residue[name]:.0%}"
        for name in ("Cgs", "Cgd")
        if residue[name] > _RESIDUE
    ]
