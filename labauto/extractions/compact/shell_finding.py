"""Giving each specimen its shell, from its own S-parameters or from a small-signal model's file."""

from collections.abc import Sequence
from dataclasses import replace
from pathlib import Path

from labauto.analysis.models import load_model
from labauto.circuits.fet_model import FetModel
from labauto.errors import ExtractionError, InputError
from labauto.extractions.small_signal.extraction import circuit_of
from labauto.extractions.small_signal.options import FetOptions

from .scattering import with_dummies
from .shell import RESISTANCES, Shell
from .specimens import Specimen


def with_shells(
    specimens: Sequence[Specimen], in_model: Sequence[str], file: Path | None, warnings: list[str]
) -> list[Specimen]:
    """A FET without S-parameters takes the shell of the nearest that has some, so that all have access resistances."""
    if file:
        known = dict(zip(specimens, _of_file(file, specimens), strict=True))
    else:
        known = {each: shell for each in specimens if (shell := _extracted(each, warnings))}
    if not known:
        return list(specimens)
    found = []
    for specimen in specimens:
        nearest = min(known, key=lambda other: _distance(specimen, other))
        shell = known[nearest].for_a_wider_device(_ratio(specimen, nearest))
        if nearest.size != specimen.size:
            warnings.append(f"{specimen.size} has no shell of its own, and takes that of {nearest.size}, by its width")
        found.append(replace(specimen, shell=replace(shell, in_model=tuple(in_model))))
    return found


def _ratio(specimen: Specimen, other: Specimen) -> float:
    if specimen.size.width and other.size.width:
        return specimen.size.width / other.size.width
    return 1.0


def _distance(specimen: Specimen, other: Specimen) -> tuple[float, ...]:
    ratio = _ratio(specimen, other)
    return specimen.size != other.size, max(ratio, 1 / ratio), abs(specimen.temperature - other.temperature)


def _extracted(specimen: Specimen, warnings: list[str]) -> Shell | None:
    data = with_dummies(specimen)
    if not any(m.trace and not m.structure for m in data.characteristic):
        return None
    try:
        model = circuit_of(data, FetOptions())
    except ExtractionError as error:
        warnings.append(f"{specimen}: no shell is found, so give a small-signal model to --shell: {error}")
        return None
    if model.method == "hot-only":
        warnings.append(f"{specimen}: without cold points, the shell's resistances are uncertain; see --shell")
    of_dummies = {name: model.dummies.get(name, 0.0) for name in RESISTANCES.values()}
    return Shell(model.shell, model.topology, of_dummies=of_dummies)


def _of_file(file: Path, specimens: Sequence[Specimen]) -> list[Shell]:
    model = load_model(file)
    if not isinstance(model, FetModel):
        raise InputError(f"{file} has no shell; give what `labauto extract small-signal --save` wrote")
    shells = []
    for specimen in specimens:
        size = specimen.size
        fitting = [each for each in model.families if not (each.geometry and size.width) or size.fits(each.geometry)]
        if not fitting:
            sizes = ", ".join(str(each.geometry) for each in model.families)
            raise InputError(f"{file} is of {sizes}, and not of {size}; give that device's model, or leave --shell out")
        shells.append(Shell(dict(fitting[0].extrinsic), model.topology))
    return shells
