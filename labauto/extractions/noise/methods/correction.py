"""From a receiver's raw powers to the noise temperature and the available gain of the device alone.

Every correction is one rule: a passive block at Ta turns an available temperature T into Ta + Gav·(T − Ta). The
receiver reads P = P0 + c·M(Γ)·(T + Tr), where M is its mismatch to Γ, and Tr is its own noise temperature, or −Ta
behind an isolator. Colangeli et al., Electronics 10, 134 (2021) give the case of a matched source and isolator.
"""

from collections.abc import Callable, Sequence
from dataclasses import dataclass, replace
from math import isnan
from typing import Any

import numpy as np

from labauto.circuits import noise
from labauto.circuits.decibels import from_db, to_db
from labauto.circuits.noise import T0, NoiseParameters
from labauto.circuits.twoport import THRU, Complex, Real, available_gain, cascade, output_reflection
from labauto.errors import ExtractionError
from labauto.readings.noise import NoiseReading, ReceiverCalibration, source_temperature


@dataclass(frozen=True, eq=False)
class Inputs:
    """A reading, and the one or two calibrations that hold for it, each with its weight."""

    reading: NoiseReading
    calibrations: tuple[ReceiverCalibration, ...]
    weights: tuple[float, ...]

    def read(self, **changes: Any) -> "Inputs":
        """Return it with these fields of the reading changed."""
        return replace(self, reading=replace(self.reading, **changes))

    def calibrated(self, name: str, change: Callable[[Any], Any]) -> "Inputs":
        """Return it with one field of each calibration passed through `change`."""
        changed = tuple(replace(c, **{name: change(getattr(c, name))}) for c in self.calibrations)
        return replace(self, calibrations=changed)


def insertion_gain_error(reading: NoiseReading, calibration: ReceiverCalibration) -> Real:
    """Return by how many dB the VNA's tone gains more in the device, against a thru, than its S-parameters say."""
    if reading.tone is None or reading.thru_tone is None or reading.device is None:
        raise ExtractionError("the insertion-gain check needs the tone through the device and through a thru")

    def delivered(middle: Complex) -> Real:
        s = cascade(_ahead(reading), middle, or_thru(reading.output_chain))
        gamma = output_reflection(s, reading.gamma_cold)
        wave = s[..., 1, 0] / ((1 - s[..., 0, 0] * reading.gamma_cold) * (1 - gamma * calibration.gamma_receiver))
        return np.asarray(np.abs(wave) ** 2)

    measured = (reading.tone - reading.cold) / (reading.thru_tone - calibration.cold)
    return to_db(measured * delivered(or_thru(reading.thru)) / delivered(reading.device))


def choose_calibrations(reading: NoiseReading, calibrations: Sequence[ReceiverCalibration]) -> tuple[Inputs, float]:
    """Return the calibrations that hold, and the time over which the receiver's drift is unknown."""
    f = reading.frequency
    time = reading.time
    alike = [c for c in calibrations if c.frequency.shape == f.shape and np.allclose(c.frequency, f, 1e-9, 0)]
    if not alike:
        raise ExtractionError("the receiver was not calibrated at the frequencies of this reading; calibrate it there")
    timed = sorted((c for c in alike if not isnan(c.time)), key=lambda c: c.time)
    if isnan(time) or not timed:
        return Inputs(reading, (alike[-1],), (1.0,)), 0.0
    nearest = min(timed, key=lambda c: abs(c.time - time))
    age = abs(nearest.time - time)
    if age > nearest.valid_for:
        raise ExtractionError(
            f"the receiver's calibration is stale: it lies {age / 60:.3g} min from the reading, and holds for "
            f"{nearest.valid_for / 60:.3g} min; calibrate more often"
        )
    before = [c for c in timed if c.time <= time]
    after = [c for c in timed if c.time > time]
    if not before or not after:
        return Inputs(reading, (nearest,), (1.0,)), age
    share = (time - before[-1].time) / (after[0].time - before[-1].time)
    return Inputs(reading, (before[-1], after[0]), (1 - share, share)), age / 2


def or_thru(s: Complex | None) -> Complex:
    """Return the S-parameters of a block. One that is not there is a thru."""
    if s is None:
        return THRU
    return s


def _ahead(reading: NoiseReading) -> Complex:
    """Return all that lies between the noise source and the device."""
    return cascade(or_thru(reading.input_chain), or_thru(reading.tuner), or_thru(reading.probe))


def _hot_temperature(calibration: ReceiverCalibration, cold: float) -> Real:
    excess = T0 * from_db(calibration.enr_db)
    if calibration.enr_from_cold:
        return excess + cold
    return excess + T0


def _receiver(calibration: ReceiverCalibration, gamma: Complex) -> tuple[Real, Any]:
    """Return the receiver's mismatch M(Γ) and its noise temperature Tr."""
    mismatch = (1 - np.abs(gamma) ** 2) / np.abs(1 - gamma * calibration.gamma_receiver) ** 2
    if calibration.noise is None:
        return mismatch, -calibration.ambient
    return mismatch, T0 * (NoiseParameters.from_columns(calibration.noise).factor(gamma) - 1)


def _response(c: ReceiverCalibration) -> tuple[Real, Real]:
    """Return the offset P0, and the power per kelvin."""
    cold = source_temperature(c)
    seen = []
    for temperature, reflection in ((_hot_temperature(c, cold), c.gamma_hot), (cold, c.gamma_cold)):
        available, gamma = noise.through(or_thru(c.chain), temperature, reflection, c.ambient)
        mismatch, own = _receiver(c, gamma)
        seen.append(mismatch * (available + own))
    slope = (c.hot - c.cold) / (seen[0] - seen[1])
    return c.cold - slope * seen[1], slope


def solve(inputs: Inputs) -> tuple[Real, Real, Complex]:
    """Return the device's noise temperature and available gain, and the source reflection at which they hold."""
    r = inputs.reading
    calibration = inputs.calibrations[0]
    offset, slope = np.tensordot(inputs.weights, [_response(c) for c in inputs.calibrations], 1)
    ahead = _ahead(r)
    behind = or_thru(r.output_chain)
    cold = source_temperature(r)

    def by_s_parameters(gamma: Complex) -> tuple[Complex, Any]:
        """Return the device's output reflection and its gain. Without S-parameters it counts as matched."""
        if r.device is None:
            return 0 * gamma, 1.0
        return output_reflection(r.device, gamma), available_gain(r.device, gamma)

    def at_device(power: Real, temperature: Any, reflection: Any) -> tuple[Real, Real, Complex, Any]:
        """Return the temperatures at its input and output, the source's reflection, and its gain by S."""
        t_in, gamma = noise.through(ahead, temperature, reflection + np.zeros(len(r.frequency)), r.ambient)
        gamma_out, gain = by_s_parameters(gamma)
        mismatch, own = _receiver(calibration, output_reflection(behind, gamma_out))
        received = (power - offset) / (slope * mismatch) - own
        t_out = r.ambient + (received - r.ambient) / available_gain(behind, gamma_out)
        return t_in, t_out, gamma, gain

    t_in, t_out, gamma, gain = at_device(r.cold, cold, r.gamma_cold)
    if r.hot is None:
        return t_out / gain - t_in, gain, gamma
    hot_in, hot_out, gamma_hot, gain_hot = at_device(r.hot, _hot_temperature(calibration, cold), r.gamma_hot)
    measured = (hot_out * gain / gain_hot - t_out) / (hot_in - t_in)
    te = t_out / measured - t_in
    # Te differs between the source's two reflections. To first order, what was found is Te at this one.
    effective = gamma - (gamma_hot - gamma) * np.nan_to_num(np.clip((t_in + te) / (hot_in - t_in), 0, 10))
    return te, measured * by_s_parameters(effective)[1] / gain, effective
