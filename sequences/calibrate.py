"""Calibration of the network analyser. Every later trace is corrected by it, and points to it."""

import logging
from collections import Counter
from collections.abc import Mapping
from dataclasses import dataclass, replace
from typing import Annotated, Any, Literal

import numpy as np
from pydantic import Field

from labauto import ExtractionError, InputError, InstrumentError, Probes, Run, Trace, Vna, sequence
from labauto.bench.vna import ANALYSER, COAXIAL, corrected_by
from labauto.circuits.calibration import Standard, lrrm, solt
from labauto.circuits.error_terms import switch_terms
from labauto.circuits.standards import LIGHT
from labauto.circuits.trl import GOOD_MARGIN, Trl, multiline_trl
from labauto.circuits.twoport import Complex, Real, matrix
from labauto.readings import Calibration, Flag
from labauto.settings import within
from labauto.structure import Structure, choose
from labauto.units import FaradsPerMetre, Metres, Ohms, show

LineCapacitance = Annotated[
    FaradsPerMetre,
    within(1e-11, 2e-9, "0.1 pF/cm to 20 pF/cm"),
    Field(description="For TRL: the lines' capacitance per length, from which their impedance follows."),
]
LineImpedance = Annotated[
    Ohms,
    within(5, 500, "5 ohm to 500 ohm"),
    Field(description="For TRL: the lines' impedance, if you know it as a real number."),
]
Shift = Annotated[
    Metres,
    within(-0.01, 0.01, "-10 mm to 10 mm"),
    Field(description="For TRL: how far each reference plane moves from the thru's end towards the device."),
]

_FOUR = ("short", "open", "load", "thru")
_MOST_CAPACITANCE_SPREAD = 0.03

_log = logging.getLogger(__name__)


@dataclass(frozen=True)
class Recipe:
    """The parameters of a step that calibrates."""

    method: str
    standards: tuple[str, ...]
    line_capacitance: float | None
    line_impedance: float | None
    shift: float

    def kit(self, structures: Mapping[str, Structure]) -> list[Structure]:
        """Return the standards, with the thru first. Refuse them unless they are what the method needs."""
        kit = [choose(structures, "standards", name, *_FOUR, "line") for name in self.standards]
        kinds = Counter[str](each.kind for each in kit)
        given = f"has {', '.join(each.kind for each in kit) or 'none'}"
        if len(set(self.standards)) < len(kit):
            raise InputError("`standards` names one of them twice; remove one")
        if len({each.plane for each in kit}) > 1:
            raise InputError("`standards` has coaxial ones and ones at the tips; calibrate each plane in its own step")
        if self.method != "trl" and (self.line_capacitance or self.line_impedance or self.shift):
            raise InputError('line_capacitance, line_impedance and shift belong to method = "trl"; remove them')
        if self.method == ANALYSER and len(kit) > 1:
            raise InputError("the analyser's own calibration is tried on one structure at most; name only a thru")
        if self.method in ("solt", "lrrm") and kinds != Counter(_FOUR):
            raise InputError(f"`standards` must name a short, an open, a load and a thru, and {given}")
        if self.method == "trl":
            if not (kinds["thru"] and kinds["line"] and kinds["short"] + kinds["open"]):
                raise InputError(f"`standards` must name a thru, a short or an open, and lines, and {given}")
            for kind in _FOUR:
                if kinds[kind] > 1:
                    raise InputError(f'`standards` has more than one of kind "{kind}"; keep one')
            self._check_lines([each for each in kit if each.kind in ("thru", "line")], kinds["load"])
        return sorted(kit, key=lambda each: each.kind != "thru")

    def _check_lines(self, lines: list[Structure], loads: int) -> None:
        for line in lines:
            if line.transit and not line.length:
                raise InputError(f"TRL needs the `length` of '{line.name}'; add it under [[structures]]")
        if len({line.length for line in lines}) < 2:
            raise InputError("the lines are as long as the thru; correct their `length`")
        if loads + bool(self.line_capacitance) + bool(self.line_impedance) != 1:
            raise InputError(
                "TRL is referred to its lines' impedance, which it cannot measure, and traces are stored at 50 ohm; "
                "give exactly one of a load among `standards`, `line_capacitance` and `line_impedance`"
            )


def _check(structures: dict[str, Structure], parameters: dict[str, Any]) -> None:
    Recipe(**parameters).kit(structures)


@sequence(calibrates=lambda parameters: parameters["method"] != ANALYSER, check=_check)
def calibrate(
    run: Run,
    probes: Probes,
    vna: Vna,
    *,
    method: Literal["solt", "lrrm", "trl", "analyser"],
    standards: tuple[str, ...] = (),
    line_capacitance: LineCapacitance | None = None,
    line_impedance: LineImpedance | None = None,
    shift: Shift = 0.0,
) -> None:
    """Calibrate the network analyser.

    It measures the `standards` raw, and solves for the error terms. Or it checks and stores the analyser's own.

    Args:
        method: The method. "analyser" takes the calibration that the analyser already has.
        standards: The names of the standards, out of [[structures]].
    """
    recipe = Recipe(method, standards, line_capacitance, line_impedance, shift)
    if method != ANALYSER:
        calibration, _ = measure_standards(run, probes, vna, recipe)
        vna.use(calibration)
        return
    tried_on = "probes as found"
    kit = recipe.kit(probes.structures)
    if kit:
        tried_on = label(probes.land(kit[0].name))
    own = vna.read_calibration()
    if own is None:
        raise InstrumentError("the VNA's two-port correction is off; calibrate it, or choose another `method`")
    if vna.calibration and np.array_equal(vna.calibration.terms, own.terms):
        _log.warning("the VNA's own calibration is the same as before; if it has drifted, calibrate it on its panel")
    vna.use(own)
    run.log(s=vna.measure(), structure=tried_on)


def measure_standards(run: Run, probes: Probes, vna: Vna, recipe: Recipe) -> tuple[Calibration, Trace]:
    """Measure and log the standards. Return the calibration, and the raw sweep of its thru."""
    kit = recipe.kit(probes.structures)
    raw = []
    switch = np.empty(0, dtype=np.complex128)
    for structure in run.progress(kit):
        probes.land(structure.name)
        raw.append(vna.measure_raw())
        run.log(s=raw[-1], structure=label(structure))
        if structure.kind == "thru" and recipe.method != "solt":
            switch = _switch_terms(vna, recipe.method)
            as_two_port = Trace(raw[0].frequency, matrix(0, switch[1], switch[0], 0), frozenset({Flag.UNCORRECTED}))
            run.log(s=as_two_port, structure="switch terms")
    frequency = raw[0].frequency
    measured = {
        each: Standard(each.name, trace.s, each.defined(frequency)) for each, trace in zip(kit, raw, strict=True)
    }
    try:
        calibration = _solve(run, recipe, frequency, measured, switch)
    except ExtractionError as error:  # most often a bad contact, which a campaign may mend by landing again
        raise InstrumentError(f"the calibration failed: {error}") from error
    if kit[0].plane == "coaxial":
        calibration = replace(calibration, method=COAXIAL + calibration.method)
    run.log(s=corrected_by(calibration, raw[0]), structure=label(kit[0]))
    return calibration, raw[0]


def label(structure: Structure) -> str:
    """Name a standard in the log. A bare `open` or `short` would be taken for a device's dummy."""
    return f"standard {structure.name}"


def _switch_terms(vna: Vna, method: str) -> Complex:
    """Measure the switch terms, or else take them from an earlier calibration at any plane."""
    measured = vna.measure_switch_terms()
    if measured is not None:
        return measured
    earlier = vna.checked_calibration() or vna.read_calibration()
    if earlier is None:
        raise InputError(
            f"{method.upper()} needs switch terms, which this VNA cannot measure. They can come from a calibration at "
            'any plane: put a step with method = "solt" before this one, or switch on the VNA\'s own'
        )
    return switch_terms(earlier)


def _solve(run: Run, recipe: Recipe, frequency: Real, kit: dict[Structure, Standard], switch: Complex) -> Calibration:
    by_kind: dict[str, Standard] = {structure.kind: standard for structure, standard in kit.items()}
    if recipe.method == "trl":
        lines = [each for each in kit if each.kind in ("thru", "line")]
        lengths = [each.length or 0.0 for each in lines]
        permittivity = (lines[int(np.argmax(lengths))].transit * LIGHT / max(lengths)) ** 2
        reflects = [by_kind[kind] for kind in ("short", "open") if kind in by_kind]
        trl = multiline_trl(frequency, [kit[each] for each in lines], lengths, reflects, switch, permittivity)
        _report(run, trl)
        return trl.calibration(_line_impedance(run, recipe, trl, kit), recipe.shift)
    short, open_, load, thru = (by_kind[kind] for kind in _FOUR)
    if recipe.method == "solt":
        return solt(frequency, short, open_, load, thru)
    calibration, inductance, uncertainty = lrrm(frequency, short, open_, load, thru, switch)
    run.result("load_inductance", inductance, "H", uncertainty)
    return calibration


def _report(run: Run, trl: Trl) -> None:
    run.result("line_permittivity", float(np.median(trl.permittivity.real)), "")
    run.result("line_residual", float(np.median(trl.residual)), "")
    weak = trl.frequency[trl.margin < GOOD_MARGIN]
    if len(weak):
        _log.warning(
            f"TRL magnifies noise up to {1 / np.sin(trl.margin.min()):.0f} times at {len(weak)} of its frequencies, "
            f"from {show(weak[0], 'Hz')} to {show(weak[-1], 'Hz')}, where no two lines differ by 20° to 160°"
        )


def _line_impedance(run: Run, recipe: Recipe, trl: Trl, kit: dict[Structure, Standard]) -> Complex | float:
    if recipe.line_impedance:
        return recipe.line_impedance
    if recipe.line_capacitance:
        return trl.impedance_from_capacitance(recipe.line_capacitance)
    [load] = [each for each in kit if each.kind == "load"]
    if load.inductance is not None:
        return trl.impedance_from_load(kit[load])
    # The lower half of the band in which the lines are good, as a load is simplest at low frequency.
    good = np.flatnonzero(trl.margin >= min(GOOD_MARGIN, np.median(trl.margin)))
    lower_half = good[: len(good) // 2 + 1]
    low, middle, high = np.percentile(trl.capacitance_from_load(kit[load])[lower_half], (10, 50, 90))
    if high - low > _MOST_CAPACITANCE_SPREAD * middle:
        _log.warning(
            f"the lines' capacitance varies by {(high - low) / middle:.0%} with frequency, as on a conducting "
            f"substrate, so the 50 ohm reference is as uncertain; give the `inductance` of '{load.name}'"
        )
    run.result("line_capacitance", float(middle), "F/m")
    return trl.impedance_from_capacitance(middle)
