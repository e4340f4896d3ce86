"""What an exported large-signal model says of itself, since its file travels without the report."""

from collections.abc import Iterator
from itertools import groupby
from math import isfinite
from textwrap import wrap

from labauto.circuits.large_signal.model import LargeSignalModel
from labauto.circuits.large_signal.scaling import Scaling
from labauto.extractions.small_signal.exports import NO_NOISE
from labauto.formats.models.schematic import THERMAL_PIN, Schematic
from labauto.units import show

_PLAIN = str.maketrans({"\\": "/", "°": "deg", "−": "-", "·": "*", "τ": "tau", "≠": "!=", "±": "+-"})
"""A backslash that ends a comment would take the next line into it."""


def origin(model: LargeSignalModel) -> list[str]:
    data = "SIMULATED data" if model.provenance.get("simulated") else "measured data"
    what = f"Large-signal model of {model.geometry or 'a FET'}, extracted from {data}"
    notes = [what, "Its ports lie at the probe tips, pads included", *scaling_warnings(model)]
    if model.noise is None:
        notes.append(NO_NOISE)
    return notes


def scaling_warnings(model: LargeSignalModel) -> list[str]:
    own = model.provenance.get("scaled_from")
    if not own or own == str(model.geometry) or model.geometry is None:
        return []
    doubts = (model.scaling or Scaling()).doubts(model.geometry, has_heat=bool(model.heating.Rth))
    if not doubts:
        return []
    return [f"the model was measured as {own}, and is scaled to {model.geometry} {', and '.join(doubts)}"]


def heading(model: LargeSignalModel, schematic: Schematic) -> list[str]:
    """Where the model comes from, how it is used, where it holds, and what it takes for granted."""
    notes = origin(model)
    notes += [f"{name}: {model.provenance[name]}" for name in ("software", "time") if name in model.provenance]
    for name in ("dc_error", "s_error"):
        error = model.extraction.get(name)
        if isinstance(error, float) and isfinite(error):
            notes.append(f"{name}: {error:.2%}")
    notes += [*_use(model, schematic), *_parts(model), *_range(model, schematic)]
    notes += [f"Assumed: {assumption}" for assumption in model.extraction.get("assumptions") or ()]
    notes += [f"Warning: {warning}" for warning in [*(model.extraction.get("warnings") or ()), *schematic.warnings]]
    lines = []
    for note in notes:
        lines += wrap(note.translate(_PLAIN), 116, subsequent_indent="    ")
    return lines


def _use(model: LargeSignalModel, schematic: Schematic) -> Iterator[str]:
    yield f"The pins are gate, drain and source; the channel is {'n' if model.sign > 0 else 'p'}"
    if THERMAL_PIN in schematic.pins:
        yield (
            "A fourth pin is thermal. Its volts add to the chuck's temperature as kelvin, and the dissipated watts "
            "flow out of it as amperes. Ground it, or tie it to ground through the Rth of a package"
        )
    yield f"The simulator's temperature is the chuck's, which was {model.temperature:.5g} K for the S-parameters"
    yield "The voltage of the node tchannel is the channel's temperature in kelvin"
    for parameter in schematic.parameters:
        yield f"Parameter {parameter.name} = {parameter.default:g}: {parameter.meaning}"


def _parts(model: LargeSignalModel) -> Iterator[str]:
    """What the model has, and what it lacks."""
    yield f"Rth = {model.heating.Rth:.4g} K/W" if model.heating.Rth else "It has no self-heating"
    for trap in model.traps:
        yield f"The {trap.terminal}'s trap fills in {trap.fill_time:.2g} s, and empties in {trap.empty_time:.2g} s"
    if not model.traps:
        yield "It has no traps, so no current collapse"
    for path in model.breakdown:
        yield f"Breakdown from drain to {path.to}: {path.current:.2g} A at {path.voltage:.3g} V, and extrapolated above"
    if not model.breakdown:
        yield "It has no breakdown, since none was measured"
    if model.noise:
        yield f"Its noise was measured {model.noise.measured_at}"
    if model.geometry:
        scaling = model.scaling or Scaling()
        rules = f"rules measured on {', '.join(map(str, scaling.measured))}" if scaling.rules else "ideal rules"
        law = f"1/(W + {scaling.rth_offset:.3g} m)" if scaling.rth_offset else "1/W"
        yield f"With nf and wu, its elements change by {rules}, and Rth as {law}"


def _range(model: LargeSignalModel, schematic: Schematic) -> Iterator[str]:
    coolest, hottest = model.region.temperature
    band = f"from {show(model.band[0], 'Hz')} to {show(model.band[1], 'Hz')}"
    yield f"Fitted {band}, with the channel at {coolest:.0f} K to {hottest:.0f} K"
    yield f"Measured at these voltages between the inner gate, drain and source (nodes {', '.join(schematic.inner)})."
    yield "Beyond them the model is extrapolated, and the simulator will not say so:"
    yield from _measured(model)


def _measured(model: LargeSignalModel) -> Iterator[str]:
    """Strips that touch share a line, if their Vgs are the same to a tenth of a volt."""
    for (low, high), strips in groupby(model.region.strips, lambda s: (round(s[2], 1), round(s[3], 1))):
        spans: list[list[float]] = []
        for start, stop, *_ in strips:
            if spans and start <= spans[-1][1]:
                spans[-1][1] = max(spans[-1][1], stop)
            else:
                spans.append([start, stop])
        for start, stop in spans:
            yield f"  Vds {start:z6.2f} to {stop:z6.2f} V: Vgs {low:z4.1f} to {high:z4.1f} V"
