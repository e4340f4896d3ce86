"""What the user must know of a fit: what it had to assume, and how far its card can be believed."""

from math import isnan

import numpy as np

from labauto.circuits.twoport import Real
from labauto.errors import ExtractionError
from labauto.readings import AMBIENT
from labauto.units import show

from .currents import Currents
from .data import Data
from .observed import Mask, Observed
from .plan import Chosen
from .stages import Outcome, errors_of

_POOR_FIT = 0.05
_POOR_S_FIT = 0.15
_POOR_DECADES = 0.3
"""That is a factor of two."""
_OUTLIER_OF_LARGEST = 0.05
_OUTLIER_OF_USUAL = 10.0
"""An outlier misses by so many times what 95 % of the points stay within."""
_MOST_NAMED = 3


def assumptions(chosen: Chosen, data: Data) -> list[str]:
    """What the source does not say, and the fit needs."""
    wiring = chosen.wiring
    warnings = []
    for size in data.sizes:
        unknown = [name for name, text in wiring.sizes.items() if text in ("width", "unit_width", "gate_length")]
        unknown = [name for name in unknown if isnan(size.figures[str(wiring.sizes[name])])]
        if unknown and chosen.device == "fet":
            taken = ", ".join(f"{name} = {wiring.module.defaults[name]:g}" for name in unknown)
            warnings.append(f"the size is not all known, so the card is for {taken}; give it as --geometry 4x050_250nm")
    if len(data.sizes) > 1 and not wiring.sizes:
        warnings.append("the model is told no size, so it is the same for all; give a recipe with [sizes]")
    if all(each.specimen.temperature == AMBIENT for each in data.sets):
        warnings.append(f"no temperature is stated, so {AMBIENT:g} K is taken")
    if chosen.device != "diode":
        warnings += _never_swept([each for each in data.sets if isinstance(each, Currents)])
    return warnings


def _never_swept(sets: list[Currents]) -> list[str]:
    """A single curve can be fitted closely by a card that is wrong everywhere else."""
    warnings: list[str] = []
    if not sets:
        return warnings
    for name in ("vgs", "vds"):
        volts = np.concatenate([each.points[name] for each in sets])
        if np.ptp(volts) < 0.01:
            word = sets[0].word_for(name)
            warnings.append(
                f"all the currents are at {word} = {show(volts[0], 'V', 3)}, so the card holds at no other {word}; "
                "measure both transfer and output curves"
            )
    return warnings


def doubts(outcome: Outcome, data: Data, warnings: list[str]) -> list[str]:
    """What the user must know of the result, the gravest first.

    Raises `ExtractionError` if it is of no use. That tells the earlier `warnings` too, since one may be the cause.
    """
    sound = [~_outliers(each, values) for each, values in zip(data.sets, outcome.values, strict=True)]
    errors = errors_of(
        [each.part(kept) for each, kept in zip(data.sets, sound, strict=True)],
        [values[kept] for values, kept in zip(outcome.values, sound, strict=True)],
    )
    certainty = outcome.certainty
    loose = [
        name for name, spread in certainty.uncertainty.items() if spread is None and name not in certainty.on_bound
    ]
    poor = [name for name in ("dc_error", "cv_error") if errors.get(name, 0) > _POOR_FIT]
    if not certainty.has_effect:
        raise ExtractionError(
            f"none of {', '.join(certainty.uncertainty)} changes what was measured, so these data cannot fix the "
            "model; free other parameters, set the switch that they need with --fix, or measure what they act on"
        )
    if poor and all(spread is None for spread in certainty.uncertainty.values()):
        raise ExtractionError(
            f"these data cannot fix the model: they determine none of its parameters, and {poor[0]} is "
            f"{errors[poor[0]]:.0%}; measure curves from off to fully on, check the geometry and the terminals, or "
            "free more parameters" + "".join(f". Note that {warning}" for warning in warnings)
        )
    found = _of_outliers(data, sound, errors)
    if poor:
        found.append(
            f"the model does not follow the data: {poor[0]} is {errors[poor[0]]:.1%}; check the geometry and the "
            "terminals, look for outliers, free more parameters, or start them nearer with --start"
        )
    if errors.get("s_error", 0) > _POOR_S_FIT:
        found.append(
            f"the model does not follow the S-parameters: s_error is {errors['s_error']:.1%}; free its capacitances, "
            "give a better shell to --shell, or leave them out with --no-s-parameters"
        )
    if errors.get("log_error", 0) > _POOR_DECADES and not poor:
        found += _of_small_currents(data, outcome, sound)
    if not outcome.settled:
        found.append("the fit was still gaining when it ended; to go on, give its card to --start-card")
    if certainty.on_bound:
        found.append(f"on a bound: {', '.join(certainty.on_bound)}; widen a range with --bound, or hold it with --fix")
    if loose:
        found.append(
            f"the data do not determine {', '.join(loose)}; the card holds where it was measured, but read no physics "
            "from those values. Measure over more biases, sizes or temperatures, or hold some with --fix"
        )
    return found


def _outliers(observed: Observed, values: Real) -> Mask:
    """The few currents that the model misses by far more than it misses the rest."""
    if not isinstance(observed, Currents):
        return np.zeros(len(observed), bool)
    miss = np.abs(values[:, 0] - observed.points["ids"])
    usual = np.quantile(miss, 0.95, method="lower")
    return np.asarray(miss > max(_OUTLIER_OF_USUAL * usual, _OUTLIER_OF_LARGEST * observed.largest))


def _of_outliers(data: Data, sound: list[Mask], errors: dict[str, float]) -> list[str]:
    places = []
    for each, kept in zip(data.sets, sound, strict=True):
        if isinstance(each, Currents):
            places += [f"{each.bias_at(point)} ({each.specimen})" for point in np.flatnonzero(~kept).tolist()]
    if not places:
        return []
    named = "; ".join(places[:_MOST_NAMED])
    if len(places) > _MOST_NAMED:
        named += f"; and {len(places) - _MOST_NAMED} more"
    return [
        f"the current is far from the model at {named}. The fit gave such points little weight, but the errors count "
        f"them: without them, dc_error is {errors['dc_error']:.2%}"
    ]


def _of_small_currents(data: Data, outcome: Outcome, sound: list[Mask]) -> list[str]:
    """A large log_error beside a small dc_error is of noise or of a leakage. Say how far up that reaches."""
    highest = 0.0
    for each, values, kept in zip(data.sets, outcome.values, sound, strict=True):
        if isinstance(each, Currents):
            is_missed = kept & (np.abs(each.misses(values)["log_error"].differences) > _POOR_DECADES)
            highest = max(highest, np.abs(each.points["ids"][is_missed]).max(initial=0))
    return [
        f"log_error is large: the model misses currents of up to {show(highest, 'A', 2)} by more than a factor of 2. "
        "Unless those are noise, do not use the card for so small a current"
    ]
