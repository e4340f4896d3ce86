"""The S-parameters of the bias tees and probes, from a coaxial calibration and one at the tips."""

from typing import Any, Literal

from labauto import ExtractionError, InputError, Probes, Run, Trace, Vna, sequence
from labauto.bench.vna import COAXIAL, corrected_by
from labauto.circuits.error_terms import blocks_between
from labauto.structure import Structure

from .calibrate import LineCapacitance, LineImpedance, Recipe, Shift, label, measure_standards


def _check(structures: dict[str, Structure], parameters: dict[str, Any]) -> None:
    if Recipe(**parameters).kit(structures)[0].plane != "tips":
        raise InputError("`standards` must be those at the tips; the coaxial ones go in a `calibrate` step before it")


@sequence(check=_check)
def two_tier(
    run: Run,
    probes: Probes,
    vna: Vna,
    *,
    method: Literal["solt", "lrrm", "trl"],
    standards: tuple[str, ...],
    line_capacitance: LineCapacitance | None = None,
    line_impedance: LineImpedance | None = None,
    shift: Shift = 0.0,
) -> None:
    """Calibrate at the tips, as `calibrate` does, and log the blocks between there and the coaxial calibration.

    The coaxial calibration comes first, so that no connector is opened after the calibration at the tips.

    Args:
        method: The method of the calibration at the tips.
        standards: The names of the standards, out of [[structures]].
    """
    if vna.calibration is not None and vna.calibration.method.startswith(COAXIAL):
        outer = vna.checked_calibration()
    else:
        outer = vna.read_calibration()
    if outer is None:
        raise InputError(
            "two_tier needs a coaxial calibration; put a `calibrate` step with coaxial standards before it, "
            "or calibrate the VNA itself at the ends of its cables"
        )
    recipe = Recipe(method, standards, line_capacitance, line_impedance, shift)
    inner, thru = measure_standards(run, probes, vna, recipe)
    run.log(s=corrected_by(outer, thru), structure=label(recipe.kit(probes.structures)[0]))
    try:
        blocks = blocks_between(outer, inner)
    except ExtractionError as error:
        raise InputError(f"two_tier: {error}") from error
    for name, s in zip(("input block", "output block"), blocks, strict=True):
        run.log(s=Trace(inner.frequency, s, calibration=inner), structure=name)
    vna.use(inner)
