"""The large-signal model of one device: inside a known shell, its traps, junctions, channel and charges in turn."""

from collections.abc import Sequence
from dataclasses import dataclass, field, replace
from itertools import chain
from math import isfinite, nan
from typing import Literal

import numpy as np

from labauto.circuits.large_signal.core import Lags
from labauto.circuits.large_signal.model import LargeSignalModel
from labauto.circuits.large_signal.region import Region
from labauto.errors import ConvergenceError, ExtractionError
from labauto.extractions.small_signal.methods.model import HotPoint, SmallSignalModel, explained
from labauto.extractions.small_signal.methods.usable import COLD_VDS
from labauto.readings import Measurement

from . import doubts
from .biases import Biases
from .breakdown import drain_breakdown
from .channel import fit_channel
from .charges import NO_CHARGES, residue, with_charges
from .comparison import Comparison, compare_with, drain_currents, with_current
from .evidence import Data, Gathered
from .heating import FirstHeating
from .shell import within_on_resistance
from .traps import TrapFit, fit_traps

_LEFT_OUT = 5
_FEWEST_TO_LEAVE_OUT = 15
"""One bias in so many is left out of a second fit, if there are enough."""


@dataclass(frozen=True, eq=False)
class LargeSignalFit:
    """A fitted model, and how well it fits.

    `dc_error` is the rms miss of the drain current, as a share of its highest. `s_error` is the median over the biases.
    """

    model: LargeSignalModel
    dc_error: float
    s_error: float
    left_out: dict[str, float]
    """The same two at `biases` that a second fit did not see. That fit keeps the shell, the heating and the traps."""
    charge_residue: dict[str, float]
    assumptions: list[str]
    warnings: list[str]
    comparison: Comparison = field(repr=False)
    traps: TrapFit = field(repr=False)
    has_gate_current: bool = field(repr=False)
    noise_error_db: float = nan
    """The rms miss of the noise figures, if there are any."""
    simulated: bool = False


def large_signal(
    measurements: Sequence[Measurement],
    small: SmallSignalModel,
    first: FirstHeating,
    gummel: Sequence[Measurement] = (),
    breakdown: Sequence[Measurement] = (),
) -> LargeSignalFit:
    """Fit the model to a transistor's curves, pulses and sweeps at all temperatures.

    `small` gives the shell and the hot points. Of the `gummel` points, only the gate's current counts.
    """
    data = Data.of(measurements, small, gummel, breakdown)
    sign = require_currents(measurements)
    if not data.hot:
        raise ExtractionError("no hot point says at what Vgs and Vds it was measured; state them in the files")
    warnings: list[str] = []
    small = replace(small, extrinsic=within_on_resistance(small.extrinsic, data.steady, warnings))
    try:
        with explained():
            gathered = Gathered(data, small, sign, first.heating)
            evidence = gathered.evidence(data.hot, waveforms=True)
            slow = fit_traps(evidence, gathered.around.access, gathered.chuck, first)
            assumptions = first.assumptions(slow.heating) + slow.assumptions
            warnings += slow.warnings
            if not slow.traps:  # with traps, the model does not rest on the thermal extraction
                warnings += first.warnings
            model = _fit(data, small, sign, slow, assumptions, warnings)
            found = compare_with(model, data.steady, data.sweeps)
            left_out = _left_out(data, small, sign, slow)
            missed = residue(model, data.hot)
    except ConvergenceError as error:
        raise ExtractionError(f"the fitted model cannot be solved: {error}") from error
    warnings += doubts.about_heat(model) + doubts.about_errors(found, left_out, missed)
    return LargeSignalFit(
        model=model,
        dc_error=found.dc_error,
        s_error=found.s_error,
        left_out=left_out,
        charge_residue=missed,
        assumptions=assumptions,
        warnings=warnings,
        comparison=found,
        traps=slow,
        has_gate_current=data.has_gate_current,
    )


def require_currents(measurements: Sequence[Measurement]) -> Literal[1, -1]:
    """Refuse data with too few drain currents for a table. Return the sign of the device's voltages."""
    points = [m.point for m in with_current(measurements, pulsed=False) if abs(m.point.nominal[1]) >= COLD_VDS]
    if not points:
        raise ExtractionError(
            "a large-signal model needs drain currents, and no point with Vds ≠ 0 has one; add DC curves, or state "
            "Id with the S-parameters"
        )
    gates = len({round(point.nominal[0], 2) for point in points})
    drains = len({round(point.nominal[1], 2) for point in points})
    if gates < 3 or drains < 2:
        raise ExtractionError(
            f"a large-signal model needs drain currents at three Vgs and two Vds at least, and there are {gates} and "
            f"{drains}; add output curves"
        )
    if sum(point.vds * point.ids for point in points) <= 0:
        raise ExtractionError("the drain current is zero, or flows against Vds; give it as the current into the drain")
    return 1 if sum(point.vds for point in points) > 0 else -1


def _fit(
    data: Data, small: SmallSignalModel, sign: Literal[1, -1], slow: TrapFit, assumed: list[str], warned: list[str]
) -> LargeSignalModel:
    gathered = Gathered(data, small, sign, slow.heating)
    around = gathered.around
    assumed += gathered.assumptions

    def without_charges(hot: Sequence[HotPoint]) -> tuple[LargeSignalModel, float]:
        evidence = replace(gathered.evidence(hot), traps=slow.traps)
        found = fit_channel(evidence, around.access, gathered.chuck)
        model = LargeSignalModel(
            sign=sign,
            channel=found.channel,
            junctions=gathered.junctions,
            charges=NO_CHARGES,
            lags=Lags(rf_gate=found.rf_gate, rf_drain=found.rf_drain),
            heating=slow.heating,
            extrinsic=small.extrinsic,
            topology=small.topology,
            region=Region((), (gathered.chuck, gathered.chuck)),
            band=small.bands["fit"],
            temperature=gathered.chuck,
            traps=slow.traps,
            breakdown=gathered.breakdown,
        )
        return model, found.pulse_lag

    hot = data.hot
    model, pulse_lag = without_charges(hot)
    if not all(isfinite(point.ids) for point in hot):
        hot = _with_currents(hot, model)
        model, pulse_lag = without_charges(hot)
        assumed.append("some S-parameters come without a drain current, so theirs is taken from the DC curves")
    model = with_charges(model, data.sweeps, hot)
    stressed = Biases.of(data.breakdown, around)
    model = replace(model, breakdown=model.breakdown + drain_breakdown(stressed, model.channel, data.highest))

    # Where the model holds.
    at_hot = Biases.of([point.measurement for point in hot], around)
    at_all = Biases.of([*data.steady, *gathered.cold], around).joined(gathered.pulses.readings).joined(at_hot)
    has_knee = doubts.has_knee(model.channel, at_all)
    assumed += doubts.assumptions(model, at_all, has_knee, gathered.has_open_channel)
    doubts.about_coverage(model.channel, at_all, at_hot, assumed, warned)
    warned += doubts.about_gain(hot, at_hot) + doubts.about_traps(pulse_lag)
    return replace(model, region=_region(at_all, data.steady, sign, has_knee))


def _with_currents(hot: Sequence[HotPoint], model: LargeSignalModel) -> list[HotPoint]:
    """Give the model's drain current to each hot point that has none."""
    currents = drain_currents(model, [point.measurement for point in hot])
    completed = []
    for point, ids in zip(hot, currents.tolist(), strict=True):
        if not isfinite(point.ids):
            m = point.measurement
            point = replace(point, measurement=replace(m, point=replace(m.point, ids=ids)))
        completed.append(point)
    return completed


def _region(at: Biases, steady: Sequence[Measurement], sign: int, has_knee: bool) -> Region:
    """Find the measured region. A step in Vds of twice the usual size is a gap in it."""
    levels = np.unique(np.round([m.point.nominal[1] for m in steady], 2))
    reach = max(2 * float(np.median(np.diff(levels))), 0.15 * float(np.ptp(at.vds)))
    if has_knee:
        groups = [np.isfinite(at.vds)]
    else:  # the knee lies between the cold points and the rest, so that is a gap too
        groups = [at.vds < COLD_VDS, at.vds >= COLD_VDS]
    parts = [Region.around(sign * at.vgs[g], sign * at.vds[g], at.temperature, reach) for g in groups if g.any()]
    strips = chain.from_iterable(part.strips for part in parts)
    return Region(tuple(dict.fromkeys(strips)), parts[0].temperature)


def _left_out(data: Data, small: SmallSignalModel, sign: Literal[1, -1], slow: TrapFit) -> dict[str, float]:
    """Fit again without some biases, and return the errors at those.

    A bias is left out whole: its currents at every temperature, its pulses, and its S-parameters.
    """

    def bias(m: Measurement) -> tuple[float, float]:
        return round(m.point.nominal[0], 2), round(m.point.nominal[1], 2)

    swept = {bias(point.measurement) for point in data.hot}
    others = {bias(m) for m in data.steady if abs(m.point.nominal[1]) >= COLD_VDS} - swept
    if len(swept | others) < _FEWEST_TO_LEAVE_OUT:
        return {"biases": 0, "dc_error": nan, "s_error": nan}
    random = np.random.default_rng(0)
    gone: set[tuple[float, float]] = set()
    for group in (sorted(swept), sorted(others)):
        chosen = random.permutation(len(group))[: len(group) // _LEFT_OUT]
        gone.update(group[i] for i in chosen)
    model = _fit(data.only(lambda m: bias(m) not in gone), small, sign, slow, [], [])
    unseen = data.only(lambda m: bias(m) in gone)
    found = compare_with(model, unseen.steady, unseen.sweeps)
    return {"biases": len(gone), "dc_error": found.dc_rms / data.highest, "s_error": found.s_error}
