"""Finding the noise figures among a device's measurements, and the S-parameters that go with each."""

from collections import Counter
from collections.abc import Iterable, Sequence
from dataclasses import dataclass, field, replace
from math import isnan, nan
from typing import Any, Protocol, TypeVar

import numpy as np

from labauto.circuits.resampling import require_within, resampled
from labauto.errors import ExtractionError
from labauto.readings import Measurement, Point, Series, Trace
from labauto.readings.noise import NoiseReading, ReceiverCalibration, StatedFigures

from .figure import NoiseFigure, Tolerances, noise_figure

_SAME_VGS = 0.01
_SAME_VDS = 0.05
_SAME_CURRENT = 0.03
_SERVO_REACH = 0.15
"""By how many volts a servo may have moved the gate to get the same current back."""


class _Biased(Protocol):
    @property
    def point(self) -> Point: ...


B = TypeVar("B", bound=_Biased)


@dataclass(frozen=True)
class Corrections:
    """What to use in place of that which was stored with the readings. None leaves it as it is."""

    ambient: float | None = None
    input_chain: Trace | None = None
    output_chain: Trace | None = None
    enr: Series | None = None
    """Its columns are the ENR in dB and, if they are known, the source's reflections when on and off."""
    enr_from_cold: bool | None = None
    cold_source: bool = False
    """Leave the hot readings through the device out."""
    tolerances: Tolerances = field(default_factory=Tolerances)


@dataclass(frozen=True, eq=False)
class Corrected:
    """One sweep's figures. Its `method` is y-factor, cold-source, or stated if they came ready made."""

    measurement: Measurement
    figure: NoiseFigure
    method: str
    state: float = nan
    """The number of the tuner's state, if there was a tuner."""

    @property
    def pulled(self) -> bool:
        return not isnan(self.state)

    @property
    def point(self) -> Point:
        return self.measurement.point


def at_bias(point: Point, candidates: Sequence[B]) -> B | None:
    """Find the nearest at the same operating point. If too little is said of the bias, there must be no choice."""
    near = [candidate for candidate in candidates if _distance(point, candidate.point) <= 1]
    near.sort(key=lambda candidate: _distance(point, candidate.point))
    vague = any(not _is_comparable(point, candidate.point) for candidate in near)
    if len(near) == 1 or (near and not vague):
        return near[0]
    return None


def by_bias(items: Iterable[B]) -> list[list[B]]:
    """Group them by bias. Those that do not say their bias stay apart from those that do."""
    groups: list[list[B]] = []
    for item in items:
        a = item.point
        same = (g for g in groups if _distance(a, g[0].point) <= 1 and isnan(a.vds) == isnan(g[0].point.vds))
        group = next(same, None)
        if group:
            group.append(item)
        else:
            groups.append([item])
    return groups


def trace_at(measurement: Measurement, measurements: Sequence[Measurement], frequency: Any) -> Trace | None:
    """Find the device's S-parameters at a point's bias: its own, or else the nearest that span the frequencies."""
    sweeps = [m for m in measurements if m.trace and not m.structure and not m.point.flags | m.trace.flags]
    sweeps = [m for m in sweeps if not abs(m.point.nominal[1]) < _SAME_VDS / 2]
    spanning = [m for m in sweeps if m.trace and _spans(m.trace, frequency)]
    if measurement in spanning:
        return measurement.trace
    reading = NoiseReading.stored_in(measurement)
    if reading and reading.device is not None:
        own = Trace(reading.frequency, reading.device)
        if _spans(own, frequency):
            return own
    found = at_bias(measurement.point, spanning) or at_bias(measurement.point, sweeps)
    if found is None:
        return None
    return found.trace


def labelled(point: Point, text: str) -> str:
    """Put a point's bias before a message, if that is known."""
    if isnan(point.vds):
        return text
    return f"{point}: {text}"


def grouped(warnings: Iterable[tuple[Point, str]]) -> list[str]:
    """Say each warning once: with its bias, or with how many biases it concerns."""
    points: dict[str, list[Point]] = {}
    for point, text in warnings:
        points.setdefault(text, []).append(point)
    found = []
    for text, where in points.items():
        count = len({str(point) for point in where})
        found.append(labelled(where[0], text) + f" (at {count} biases in all)" * (count > 1))
    return found


def corrected(measurements: Sequence[Measurement], corrections: Corrections, warnings: list[str]) -> list[Corrected]:
    """Turn every raw reading into noise figures. One that cannot be corrected leaves a warning."""
    calibrations: dict[object, list[ReceiverCalibration]] = {}
    for m in unflagged([m for m in measurements if ReceiverCalibration.stored_in(m)], "calibrations", warnings):
        calibration = ReceiverCalibration.stored_in(m)
        if calibration:
            calibrations.setdefault(_origin(m), []).append(_recalibrated(calibration, corrections))
    found: list[Corrected] = []
    for m in unflagged([m for m in measurements if NoiseReading.stored_in(m)], "noise readings", warnings):
        try:
            reading = _completed(m, measurements, corrections, warnings)
            figure = noise_figure(reading, calibrations.get(_origin(m), ()), corrections.tolerances)
        except ExtractionError as error:
            warnings.append(labelled(m.point, str(error)))
            continue
        warnings += [labelled(m.point, warning) for warning in figure.warnings]
        method = "y-factor"
        if reading.hot is None:
            method = "cold-source"
        state = nan
        if reading.tuner is not None:
            state = reading.state
            if isnan(state):  # a state that has no number gets one of its own
                state = len(found)
        found.append(Corrected(m, figure, method, state))
    return found


def stated(measurements: Sequence[Measurement], warnings: list[str]) -> list[Corrected]:
    """Return the figures that came ready made, as from a table."""
    found = []
    for m in measurements:
        given = StatedFigures.stored_in(m)
        if not given:
            continue
        zero = np.zeros(len(given.frequency))
        is_valid = given.nf_db >= 0
        faults = dict.fromkeys(np.flatnonzero(~is_valid).tolist(), "it is missing, or below 0 dB")
        budget = {}
        if given.uncertainty_db is not None:
            budget["scatter"] = given.uncertainty_db
        nf_db = np.where(is_valid, given.nf_db, nan)
        gamma = zero + 0j + given.gamma_source
        figure = NoiseFigure(given.frequency, nf_db, zero + given.gain_db, gamma, budget, faults=faults)
        warnings += [labelled(m.point, warning) for warning in figure.warnings]
        found.append(Corrected(m, figure, "stated"))
    return found


def unflagged(measurements: Sequence[Measurement], what: str, warnings: list[str]) -> list[Measurement]:
    """Return those without a flag, and warn of the others. `what` names them, as in "spectra"."""
    flags = Counter(flag for m in measurements for flag in m.point.flags)
    warnings += [f"{what} flagged {flag} are left out: {count}" for flag, count in sorted(flags.items())]
    return [m for m in measurements if not m.point.flags]


def _distance(a: Point, b: Point) -> float:
    """Above 1 between different operating points. The current counts where it is known, since thresholds drift."""
    vds = abs(a.vds - b.vds) / max(_SAME_VDS, 0.02 * abs(a.vds))
    ids = abs(a.ids - b.ids) / (_SAME_CURRENT * abs(a.ids) + 1e-7)
    vgs = abs(a.vgs - b.vgs) / _SERVO_REACH
    if isnan(ids):
        vgs = abs(a.vgs - b.vgs) / _SAME_VGS
    return float(np.nanmax([0, vds, ids, vgs]))


def _is_comparable(a: Point, b: Point) -> bool:
    """Say whether both state their Vds, and both either their Vgs or their Id."""
    return not (isnan(a.vds - b.vds) or (isnan(a.vgs - b.vgs) and isnan(a.ids - b.ids)))


def _spans(trace: Trace, frequency: Any) -> bool:
    return bool(trace.frequency.min() <= min(frequency) * (1 + 1e-9) and max(frequency) <= trace.frequency.max() + 1)


def _origin(measurement: Measurement) -> object:
    """A calibration serves the readings of its own run, or of its own part of a file."""
    return measurement.run_id, measurement.conditions.get("table")


def _recalibrated(calibration: ReceiverCalibration, corrections: Corrections) -> ReceiverCalibration:
    changes: dict[str, Any] = {"ambient": corrections.ambient, "enr_from_cold": corrections.enr_from_cold}
    table = corrections.enr
    if table:
        require_within(table.axis, calibration.frequency, "the ENR")
        changes["enr_db"] = np.interp(calibration.frequency, table.axis, table.values[:, 0].real)
        changes |= _reflections(table, calibration.frequency)
    calibration = replace(calibration, **{name: value for name, value in changes.items() if value is not None})
    if np.all(np.isnan(calibration.enr_db)):
        raise ExtractionError("the noise source's ENR is not given; add a column 'ENR (dB)', or give a file with --enr")
    return calibration


def _reflections(enr: Series, frequency: Any) -> dict[str, Any]:
    """Return the source's reflections when on and off, if the ENR table has them."""

    def interpolated(gamma: Any) -> Any:
        size, angle = (np.interp(frequency, enr.axis, part) for part in (np.abs(gamma), np.unwrap(np.angle(gamma))))
        return size * np.exp(1j * angle)

    return dict(zip(("gamma_hot", "gamma_cold"), map(interpolated, enr.values.T[1:]), strict=False))


def _completed(
    m: Measurement, measurements: Sequence[Measurement], corrections: Corrections, warnings: list[str]
) -> NoiseReading:
    """Return a measurement's reading with the corrections, and with the device's S-parameters at its bias."""
    reading = NoiseReading.stored_in(m)
    assert reading is not None
    changes: dict[str, Any] = {}
    if corrections.cold_source:
        changes["hot"] = None
    if corrections.enr and reading.hot is not None:  # a cold-source reading has a termination in the source's place
        changes |= _reflections(corrections.enr, reading.frequency)
    if corrections.ambient is not None:
        changes["ambient"] = corrections.ambient
    for name in ("input_chain", "output_chain"):
        what = f"the {name.replace('_', ' ')}"
        chain = getattr(corrections, name)
        if chain:
            changes[name] = resampled(chain, reading.frequency, what)
        elif getattr(reading, name) is None and reading.tuner is None:
            warnings.append(f"nothing is known of {what}, so it counts as part of the device; give its S-parameters")
    if reading.device is not None:
        return replace(reading, **changes)
    trace = trace_at(m, measurements, reading.frequency)
    if trace:
        changes["device"] = resampled(trace, reading.frequency, "the device's S-matrix")
    elif reading.hot is not None:
        warnings.append("without the device's S-parameters its output counts as matched; measure them at the same bias")
    return replace(reading, **changes)
