"""A device's thermal model: each method that its data allow is tried, and their results are combined."""

from collections import Counter
from collections.abc import Sequence
from dataclasses import dataclass, field, replace
from math import hypot, isfinite, nan

from labauto.circuits.thermal import Network
from labauto.errors import ExtractionError
from labauto.extractions.dc.methods.curves import LEAST_POINTS, Curve
from labauto.fitting.clusters import SAME_TEMPERATURE
from labauto.readings import AMBIENT, Measurement
from labauto.readings.pulsed import Pulse, is_pulsed
from labauto.units import show

from .ac import AcConductance, ac_conductance, low_frequency
from .chuck import UnsettledError, require_steady_chuck
from .curves import SAME_VOLTAGE, PulsedCurve, dc_curves, pulsed_curves
from .doubts import AGREEMENT, doubts_about_ac, doubts_about_lag, doubts_about_pulses, doubts_between_methods
from .lag import Lag, lags
from .pulsed import PulsedIv, find_crossings, pulsed_iv
from .transient import Transient, describe_flag, transient

SAMPLE_SHARE = 0.7
SAMPLE_TIME = 140e-9
"""Where data do not say when the pulses were sampled: this share of their width, or without that, this time."""
_METHODS = {"ac": "AC conductance", "pulsed": "pulsed I-V", "transient": "transient"}


@dataclass(frozen=True)
class Estimate:
    """Rth as computed from the layer stack, at a stated power."""

    Rth: float
    Rth_peak: float
    uncertainty: dict[str, float]
    power: float
    temperature: float
    channel_temperature: float
    peak_temperature: float


@dataclass(frozen=True, eq=False)
class ThermalModel:
    """The result of the thermal extraction.

    `Rth`, `Cth` and `tau_th` are the best values from all methods. A method's own result is None if there are no data
    for it, or if it failed; `refused` then says why.
    """

    Rth: float
    Cth: float
    tau_th: float
    uncertainty: dict[str, float]
    ac: AcConductance | None
    ac_sweeps: list[AcConductance]
    """At every bias and temperature. `ac` is the surest of the coolest."""
    pulsed: PulsedIv | None
    transient: Transient | None
    lag: list[Lag]
    disagreement: float
    """The pulsed Rth over that by AC conductance, less 1."""
    methods_agree: bool | None
    refused: dict[str, str]
    warnings: list[str]
    estimate: Estimate | None = None
    simulated: bool = False


@dataclass
class _Notes:
    refused: dict[str, str] = field(default_factory=dict)
    warnings: list[str] = field(default_factory=list)

    def attempt(self, method: str, errors: Sequence[ExtractionError], found: object) -> None:
        """Note a method's errors: as its refusal if it `found` nothing, and as a warning otherwise."""
        for error in errors:
            if isinstance(error, UnsettledError):
                raise error
        reasons = list(dict.fromkeys(map(str, errors)))
        if reasons and not found:
            self.refused[method] = reasons[0]
        elif reasons:
            self.warnings.append(f"{_METHODS[method]}: {len(errors)} left out, since {reasons[0]}")


def thermal_model(
    measurements: Sequence[Measurement],
    sample_time: float | None = None,
    tau_th: float | None = None,
    sections: int | None = None,
) -> ThermalModel:
    """Extract the thermal model from one device's measurements at all temperatures.

    `sample_time` and `tau_th` override what the data give. `sections` fixes the number of RC sections.
    """
    notes = _Notes()
    measurements = [m for m in measurements if not m.structure]
    dc = dc_curves(measurements)
    curves = pulsed_curves(measurements)
    hot, cold = low_frequency(measurements)
    hot = [m for m in hot if m.conditions.get("sequence") == "ac_conductance"] or hot
    _require_steady_chuck(measurements, dc, hot)

    sweeps = _ac_sweeps(hot, cold, dc, sections, notes)
    coolest = [each for each in sweeps if each.temperature < sweeps[0].temperature + SAME_TEMPERATURE]
    ac = min(coolest, key=lambda each: each.uncertainty["Rth"] / each.Rth, default=None)

    pulses = [m for m in measurements if is_pulsed(m)]
    _note_flags([m for m in pulses if not _is_long(m)], curves, notes)
    pulsed = _pulsed(_with_sample_times(curves, sample_time, notes), dc, notes)
    droop = _transient([m for m in pulses if _is_long(m)], dc, sections, notes)
    lag = lags(curves)
    refusals = [f"{_METHODS[method]}: {reason}" for method, reason in notes.refused.items()]
    if not (ac or pulsed or droop or lag):
        raise ExtractionError("\n".join(refusals) or _NOTHING)

    # The methods complete one another: the pulsed Rth needs a time constant, and the transient's Cth needs an Rth.
    if pulsed and tau_th is None:
        pulsed = pulsed_iv(pulsed.crossings, *_surest_network(ac, droop))
    elif pulsed and tau_th is not None:
        pulsed = pulsed_iv(pulsed.crossings, Network((1.0,), (tau_th,)), 0.0)
    rth, rth_uncertainty = _mean(_resistances(ac, pulsed))
    if droop:
        droop = droop.of(rth, rth_uncertainty)
    tau, tau_uncertainty = _mean([(m.tau_th, m.uncertainty["tau_th"]) for m in (ac, droop) if m])
    cth = tau / rth
    cth_uncertainty = cth * hypot(tau_uncertainty / tau, rth_uncertainty / rth)
    disagreement, methods_agree = _compare(ac, pulsed)
    return ThermalModel(
        Rth=rth,
        Cth=cth,
        tau_th=tau,
        uncertainty={"Rth": rth_uncertainty, "tau_th": tau_uncertainty, "Cth": cth_uncertainty},
        ac=ac,
        ac_sweeps=sweeps,
        pulsed=pulsed,
        transient=droop,
        lag=lag,
        disagreement=disagreement,
        methods_agree=methods_agree,
        refused=notes.refused,
        warnings=[
            *refusals,
            *notes.warnings,
            *doubts_about_ac(ac),
            *doubts_about_pulses(pulsed),
            *doubts_about_lag(lag),
            *doubts_between_methods(ac, droop, disagreement, methods_agree),
        ],
    )


_NOTHING = (
    "there is nothing to find Rth from; it takes DC output curves at two or more temperatures, and either pulsed "
    "curves or S-parameters from 100 kHz to 10 MHz, under bias and pinched off"
)


def _ac_sweeps(
    hot: Sequence[Measurement], cold: Sequence[Measurement], dc: Sequence[Curve], sections: int | None, notes: _Notes
) -> list[AcConductance]:
    found = []
    errors = []
    for sweep in hot:
        try:
            found.append(ac_conductance(sweep, cold, dc, sections))
        except ExtractionError as error:
            errors.append(error)
    notes.attempt("ac", errors, found)
    return sorted(found, key=lambda each: each.temperature)


def _require_steady_chuck(measurements: Sequence[Measurement], dc: Sequence[Curve], hot: Sequence[Measurement]) -> None:
    """Check the chuck's readings in the runs and files that some method uses."""
    dc_sources: set[object] = set()
    for curve in dc:
        dc_sources.update((m.run_id, m.conditions.get("file")) for m in curve.measurements)
    used = [m for m in measurements if is_pulsed(m) or (m.run_id, m.conditions.get("file")) in dc_sources]
    require_steady_chuck(m for m in (*used, *hot) if isfinite(m.temperature) and m.temperature != AMBIENT)


def _is_long(pulse: Measurement) -> bool:
    return Pulse.of(pulse).is_transient or pulse.conditions.get("sequence") == "pulse_transient"


def _note_flags(pulses: Sequence[Measurement], curves: Sequence[PulsedCurve], notes: _Notes) -> None:
    flags = Counter[str]()
    for m in pulses:
        flags.update(m.point.flags)
    faults = [f"{count} of {len(pulses)} pulses are {describe_flag(flag)}" for flag, count in sorted(flags.items())]
    if curves:
        notes.warnings += [f"pulsed I-V: {fault}. They are left out" for fault in faults]
    elif faults:
        notes.refused["pulsed"] = faults[0]
    elif pulses:
        notes.refused["pulsed"] = f"no curve has {LEAST_POINTS} points; measure more"


def _with_sample_times(curves: Sequence[PulsedCurve], sample_time: float | None, notes: _Notes) -> list[PulsedCurve]:
    timed = []
    for curve in curves:
        time = sample_time or curve.pulse.sample_time
        if not isfinite(time):
            time = SAMPLE_TIME
            if isfinite(curve.pulse.pulse_width):
                time = SAMPLE_SHARE * curve.pulse.pulse_width
            note = (
                f"pulsed I-V: the data do not say when the pulses were sampled, so {show(time, 's', 3)} is assumed; "
                "give --sample-time"
            )
            if note not in notes.warnings:
                notes.warnings.append(note)
        timed.append(replace(curve, pulse=replace(curve.pulse, sample_time=time)))
    return timed


def _pulsed(curves: Sequence[PulsedCurve], dc: Sequence[Curve], notes: _Notes) -> PulsedIv | None:
    if not curves:
        return None
    try:
        return pulsed_iv(find_crossings(curves, dc), None, nan)
    except ExtractionError as error:
        notes.attempt("pulsed", [error], None)
        return None


def _transient(
    long: Sequence[Measurement], dc: Sequence[Curve], sections: int | None, notes: _Notes
) -> Transient | None:
    """Fit the long pulses at the coolest temperature where any can be fitted, and return the surest.

    Pulses of the gate, and those from a drain voltage, are made to show traps. They count only if there are no others.
    """
    found: list[Transient] = []
    errors = []
    long = [m for m in long if not _moves_traps(Pulse.of(m))] or long
    for measurement in sorted(long, key=lambda m: m.temperature):
        if found and measurement.temperature > found[0].measurement.temperature + SAME_TEMPERATURE:
            break
        try:
            found.append(transient(measurement, dc, sections))
        except ExtractionError as error:
            errors.append(error)
    notes.attempt("transient", errors, found)
    return min(found, key=lambda each: each.uncertainty["tau_th"] / each.tau_th, default=None)


def _moves_traps(pulse: Pulse) -> bool:
    pulses_gate = abs(pulse.quiescent_vgs - pulse.point.nominal[0]) > SAME_VOLTAGE  # False if it is not stated
    return pulses_gate or abs(pulse.quiescent_vds) > SAME_VOLTAGE


def _surest_network(*methods: AcConductance | Transient | None) -> tuple[Network | None, float]:
    """Return the network of the method with the surest time constant, and the relative uncertainty of that."""
    known = [(m.uncertainty["tau_th"] / m.tau_th, m.sections) for m in methods if m and m.sections]
    if not known:
        return None, nan
    relative, sections = min(known, key=lambda each: each[0])
    shares = tuple(section.share for section in sections)
    taus = tuple(section.tau_th for section in sections)
    return Network(shares, taus), relative


def _resistances(ac: AcConductance | None, pulsed: PulsedIv | None) -> list[tuple[float, float]]:
    """List each method's Rth with its uncertainty."""
    found = []
    if ac:
        found.append((ac.Rth, ac.uncertainty["Rth"]))
    if pulsed and isfinite(pulsed.Rth_corrected):
        found.append((pulsed.Rth_corrected, pulsed.uncertainty["Rth_corrected"]))
    elif pulsed and not ac:  # uncorrected, it is known to be low, so it counts only if there is no other
        found.append((pulsed.Rth, pulsed.uncertainty["Rth"]))
    return found


def _mean(figures: Sequence[tuple[float, float]]) -> tuple[float, float]:
    """Return the weighted mean of values with uncertainties, and its own uncertainty.

    If the values contradict their uncertainties, the result is their middle, uncertain by half the gap.
    """
    known = [(value, uncertainty**-2) for value, uncertainty in figures if isfinite(value)]
    if not known:
        return nan, nan
    total_weight = sum(weight for _, weight in known)
    mean = sum(value * weight for value, weight in known) / total_weight
    chi_squared = sum(weight * (value - mean) ** 2 for value, weight in known)
    if chi_squared <= 4:
        return mean, total_weight**-0.5
    low = min(value for value, _ in known)
    high = max(value for value, _ in known)
    return (low + high) / 2, (high - low) / 2


def _compare(ac: AcConductance | None, pulsed: PulsedIv | None) -> tuple[float, bool | None]:
    """Return the share by which the pulsed Rth exceeds that by AC conductance, and whether the two agree."""
    both = _resistances(ac, pulsed)
    if len(both) < 2:
        return nan, None
    by_ac, ac_uncertainty = both[0]
    by_pulses, pulsed_uncertainty = both[1]
    allowed = max(AGREEMENT * by_ac, 2 * hypot(ac_uncertainty, pulsed_uncertainty))
    return by_pulses / by_ac - 1, abs(by_pulses - by_ac) <= allowed
