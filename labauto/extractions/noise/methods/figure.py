"""The noise figure and available gain of the device alone, with their budget and the reasons to distrust them.

`correction` has the arithmetic. Here it is done again with each input off by its uncertainty, which gives the budget.
"""

from collections.abc import Iterator, Sequence
from dataclasses import dataclass, field
from typing import Any

import numpy as np

from labauto.circuits.decibels import from_db, to_db
from labauto.circuits.noise import T0
from labauto.circuits.twoport import (
    THRU,
    Complex,
    Real,
    available_gain,
    cascade,
    input_reflection,
    matrix,
    output_reflection,
)
from labauto.errors import ExtractionError
from labauto.readings.noise import NoiseReading, ReceiverCalibration
from labauto.units import show

from .correction import Inputs, choose_calibrations, insertion_gain_error, or_thru, solve
from .fitting import DB, stands_out


@dataclass(frozen=True)
class Tolerances:
    """The standard uncertainties that a budget starts from."""

    enr_db: float = 0.07
    reflection: float = 0.003
    """Of the real and of the imaginary part of each."""
    loss_db: float = 0.02
    """Of each chain."""
    gain_db: float = 0.02
    """Of the device's |S21|."""
    temperature: float = 1.0
    drift_db: float = 0.05
    """Of the receiver's gain, in an hour."""


@dataclass(frozen=True, eq=False)
class NoiseFigure:
    """Over frequency. Where a reading cannot be trusted its figures are NaN, and `faults` says why."""

    frequency: Real
    nf_db: Real
    gain_db: Real
    gamma_source: Complex
    """What the device saw, which is where the figures hold."""
    budget: dict[str, Real] = field(default_factory=dict)
    """The standard uncertainty of `nf_db`, by cause."""
    gain_uncertainty_db: Real | float = np.nan
    faults: dict[int, str] = field(default_factory=dict)
    """By the index of the frequency."""

    @property
    def uncertainty_db(self) -> Real:
        return np.sqrt(sum((term**2 for term in self.budget.values()), np.zeros(len(self.frequency))))

    @property
    def warnings(self) -> list[str]:
        where: dict[str, list[float]] = {}
        for i, fault in sorted(self.faults.items()):
            where.setdefault(fault, []).append(self.frequency[i])
        return [f"no noise figure at {frequencies(found)}: {fault}" for fault, found in where.items()]

    def at(self, where: Any) -> "NoiseFigure":
        """Some of its readings, as an index picks them."""
        columns = (self.frequency, self.nf_db, self.gain_db, self.gamma_source)
        frequency, nf_db, gain_db, gamma = (column[where] for column in columns)
        return NoiseFigure(frequency, nf_db, gain_db, gamma, {name: u[where] for name, u in self.budget.items()})


def pooled(figures: Sequence[NoiseFigure]) -> NoiseFigure:
    """The valid readings of several sweeps in a row."""
    causes = dict.fromkeys(cause for figure in figures for cause in figure.budget)
    budget = {cause: np.concatenate([f.budget.get(cause, 0 * f.frequency) for f in figures]) for cause in causes}
    names = ("frequency", "nf_db", "gain_db", "gamma_source")
    frequency, nf_db, gain_db, gamma = (np.concatenate([getattr(f, name) for f in figures]) for name in names)
    every = NoiseFigure(frequency, nf_db, gain_db, gamma, budget)
    return every.at(np.isfinite(every.nf_db))


def frequencies(found: Sequence[float] | Real) -> str:
    """Name some frequencies for a message."""
    rising = sorted(set(found))
    if len(rising) <= 3:
        return ", ".join(show(f, "Hz") for f in rising)
    return f"{len(rising)} frequencies from {show(rising[0], 'Hz')} to {show(rising[-1], 'Hz')}"


def noise_figure(
    reading: NoiseReading, calibrations: Sequence[ReceiverCalibration], tolerances: Tolerances | None = None
) -> NoiseFigure:
    """Find the device's own noise figure and gain from one reading, with their budget.

    The receiver's gain is interpolated in time between the calibrations before and after the reading.
    Raises `ExtractionError` if none of them holds for it, or if a cold-source reading has no S-parameters.
    """
    if reading.hot is None and reading.device is None:
        raise ExtractionError("a cold-source reading needs the device's S-parameters at its bias; measure them too")
    inputs, age = choose_calibrations(reading, calibrations)
    with np.errstate(divide="ignore", invalid="ignore"):
        te, gain, gamma = solve(inputs)
        nf_db = to_db(1 + te / T0)
        gain_db = to_db(gain)
        squares: dict[str, Real] = {}
        gain_square = np.zeros_like(gain_db)
        for cause, moved in _perturbed(inputs, age, tolerances or Tolerances()):
            other_te, other_gain, _ = solve(moved)
            change = DB * (other_te - te) / (T0 + te)
            squares[cause] = squares.get(cause, 0) + change**2
            gain_square += (to_db(other_gain) - gain_db) ** 2
        budget = {cause: np.sqrt(square) for cause, square in squares.items()}
        figure = NoiseFigure(reading.frequency, nf_db, gain_db, gamma, budget, np.sqrt(gain_square))
        faults: dict[int, str] = {}
        for fault, where in _faults(inputs, figure):
            for i in np.flatnonzero(np.broadcast_to(where, te.shape)).tolist():
                faults.setdefault(i, fault)
    blank = np.where([i in faults for i in range(len(te))], np.nan, 0)
    budget = {cause: term + blank for cause, term in budget.items()}
    return NoiseFigure(
        reading.frequency, nf_db + blank, gain_db + blank, gamma, budget, figure.gain_uncertainty_db + blank, faults
    )


def _perturbed(inputs: Inputs, age: float, u: Tolerances) -> Iterator[tuple[str, Inputs]]:
    """Yield the inputs with one of them off by its standard uncertainty, for each in turn."""
    r = inputs.reading
    yield "enr", inputs.calibrated("enr_db", lambda enr: enr + u.enr_db)
    for step in (u.reflection, 1j * u.reflection):
        yield "mismatch", inputs.read(gamma_hot=r.gamma_hot + step, gamma_cold=r.gamma_cold + step)
        yield "mismatch", inputs.calibrated("gamma_receiver", lambda gamma, step=step: gamma + step)  # type: ignore[misc]
        if r.device is not None:
            yield "mismatch", inputs.read(device=r.device + matrix(step, 0, 0, 0))
            yield "mismatch", inputs.read(device=r.device + matrix(0, 0, 0, step))
    if r.device is None:  # nothing is known of its output: take |S22| as 0.5
        yield "mismatch", inputs.read(output_chain=cascade(_lossy(THRU, 1.25), or_thru(r.output_chain)))
    for name in ("input_chain", "tuner", "probe", "output_chain"):
        s = getattr(r, name)
        if s is not None:
            yield "chain_loss", inputs.read(**{name: _lossy(s, u.loss_db)})
    yield "chain_loss", inputs.calibrated("chain", lambda s: s if s is None else _lossy(s, u.loss_db))
    if r.device is not None:
        yield "device_gain", inputs.read(device=r.device * matrix(1, 1, from_db(-u.gain_db / 2), 1))
    warmer = inputs.read(ambient=r.ambient + u.temperature, cold_temperature=r.cold_temperature + u.temperature)
    warmer = warmer.calibrated("ambient", lambda t: t + u.temperature)
    yield "temperature", warmer.calibrated("cold_temperature", lambda t: t + u.temperature)
    drift = from_db(u.drift_db * age / 3600)
    powers = {name: getattr(r, name) for name in ("hot", "cold") if getattr(r, name) is not None}
    yield "drift", inputs.read(**{name: power * drift for name, power in powers.items()})
    scatter = inputs.calibrations[0].scatter * np.linalg.norm(inputs.weights)
    for name in ("hot", "cold"):
        yield "scatter", inputs.calibrated(name, lambda power: power * (1 + scatter))
        if name in powers:
            yield "scatter", inputs.read(**{name: powers[name] * (1 + r.scatter)})


def _lossy(s: Complex, db: float) -> Complex:
    return s * matrix(1, from_db(-db / 2), from_db(-db / 2), 1)


def _faults(inputs: Inputs, figure: NoiseFigure) -> Iterator[tuple[str, Any]]:
    """Yield each reason to distrust a figure, with where it applies. The first that applies is the one given."""
    r = inputs.reading
    calibrations = inputs.calibrations
    highest = r.cold
    if r.hot is not None:
        highest = np.maximum(r.hot, r.cold)
    yield "the receiver gave no reading", ~((r.cold > 0) & np.isfinite(highest))
    for c in calibrations:
        yield "the ENR is not known there", ~np.isfinite(c.enr_db)
        yield "Y ≤ 1 in the calibration; check the noise source and its drive", ~(c.hot > c.cold * (1 + 3 * c.scatter))
        yield "the receiver was compressed; attenuate its input", np.maximum(highest, c.hot) > c.ceiling
    if r.device is not None:
        load = input_reflection(or_thru(r.output_chain), calibrations[0].gamma_receiver)
        gamma_out = output_reflection(r.device, figure.gamma_source)
        input_loop = input_reflection(r.device, load) * figure.gamma_source
        unstable = (np.abs(gamma_out) >= 1) | (np.abs(input_loop) >= 1)
        yield "the device is unstable behind this source, and may oscillate", unstable
    if r.hot is not None:
        yield "Y ≤ 1: the source does not switch, or an oscillation swamps it", ~(r.hot > r.cold * (1 + 3 * r.scatter))
    allowed = np.maximum(0.3, 4 * figure.gain_uncertainty_db)
    if r.hot is not None and r.device is not None:
        error = figure.gain_db - to_db(available_gain(r.device, figure.gamma_source))
        causes = "the receiver is compressed, the device oscillates, or a chain or the bias is not as stated"
        yield f"the gain is not that of the S-parameters: {causes}", np.abs(error) > allowed
    if r.tone is not None:
        causes = "the device has changed, or the receiver is compressed"
        error = insertion_gain_error(r, calibrations[0])
        yield f"the insertion gain is not that of the S-parameters: {causes}", ~(np.abs(error) <= allowed)
    if r.tuner is None:
        yield "it stands far out of the curve, as an oscillation or a spur does", stands_out(figure.nf_db, 1.5)
    impossible = ~(figure.nf_db > -3 * figure.uncertainty_db)
    yield "it comes out below 0 dB; check the ENR, the chains and the temperatures", impossible
