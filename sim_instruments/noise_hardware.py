"""A noise source on the gate's probe, and a receiver on the drain's. Both are matched, and no cable has loss."""

import numpy as np
from scipy.constants import Boltzmann

from labauto.bench.roles.noise_receiver import T0, EnrTable
from labauto.circuits import fet
from labauto.circuits.twoport import Z0, Complex, Real, entries, in_series, matrix
from labauto.device import Device

from .wafer import Wafer

_ENR_FREQUENCIES = np.array([0.01, 0.1, *range(1, 27), 26.5]) * 1e9
_SELF_HEATING = 2.0  # kelvin by which the source is warmer than the room
_DRAIN_HEATING = 10.0  # kelvin of Td for each mA/mm
_DWELL = 16e-3  # on each power, at 4 MHz
_SETTLING = 28e-3
_OVERLOAD = 1e-4  # watts in all
_FULL_SCALE = 1e7 * T0


class NoiseHardware:
    def __init__(self, wafer: Wafer) -> None:
        self._wafer, self._room = wafer, wafer.temperature
        self._random = wafer.generator("noise receiver")
        ripple = 0.4 * np.sin(_ENR_FREQUENCIES / 3e9 + wafer.generator("noise source").uniform(0, 6))
        self.enr = EnrTable(_ENR_FREQUENCIES, np.round(13.5 + _ENR_FREQUENCIES / 15e9 + ripple, 3))
        self.cold_temperature = self._room + _SELF_HEATING

    def duration(self, points: int, bandwidth: float, averages: int) -> float:
        return points * averages * (2 * _dwell(bandwidth) + _SETTLING)

    def read(self, frequency: Real, bandwidth: float, averages: int) -> tuple[Real, Real]:
        """The hot and the cold reading, in kelvin at a gain of about one. They are NaN in overload."""
        wafer = self._wafer
        _, _, s21, s22 = entries(wafer.s_parameters(frequency))
        gain, returned = np.abs(s21) ** 2, np.abs(s22) ** 2 * self._room  # the receiver's isolator is at the room
        rest = self._added(frequency, gain, np.abs(s22) ** 2) + returned + receiver_temperature(frequency)
        if wafer.rf_power is not None:  # the analyser's tone comes through the same probes
            tone = 1e-3 * 10 ** (wafer.rf_power / 10) * gain
            rest = np.where(tone > _OVERLOAD, np.nan, rest + tone / (Boltzmann * bandwidth))
        scatter = 1 / np.sqrt(bandwidth * _dwell(bandwidth) * averages)  # the radiometer equation
        hot, cold = (
            (gain * source + rest) * (1 + 0.2 * np.sin(frequency / 2e9)) * self._random.normal(1, scatter, len(gain))
            for source in (T0 * (1 + self.enr.at(frequency)), self.cold_temperature)
        )
        return np.where(hot < _FULL_SCALE, hot, np.nan), np.where(cold < _FULL_SCALE, cold, np.nan)

    def _added(self, frequency: Real, gain: Real, reflected: Real) -> Real:
        """The noise that what is under the probes sends to the receiver, in kelvin."""
        wafer, site = self._wafer, self._wafer.site
        if site is None or not isinstance(site.device, Device) or not gain.any():
            return wafer.temperature * np.maximum(1 - gain - reflected, 0)  # what is passive emits what it absorbs
        gate, drain = wafer.read("gate"), wafer.read("drain")
        heating = _DRAIN_HEATING * abs(drain.current) / site.device.width * np.tanh(drain.voltage) ** 2
        elements = wafer.true_elements(site, gate.voltage, drain.voltage)
        return gain * noise_temperature(frequency, elements, wafer.temperature, wafer.temperature + heating)


def receiver_temperature(frequency: Real) -> Real:
    """Of the receiver's own noise: a noise figure of 5 dB, which rises to 10 dB at 26.5 GHz."""
    return T0 * (10 ** (0.5 + 0.5 * frequency / 26.5e9) - 1)


def noise_temperature(frequency: Real, elements: fet.Elements, ambient: float, td: float) -> Real:
    """Of a FET that is fed from 50 Ω, after Pospieszalski: Gds is at `td`, and every other resistor at `ambient`.

    The noise currents at the ports are correlated as C·4k, and C goes outward layer by layer.
    """
    core, series = fet.intrinsic_y(frequency, elements), fet.series_z(frequency, elements)
    passive = fet.intrinsic_y(frequency, {**elements, "gm": 0.0, "Ri": 0.0})
    jwc = 2j * np.pi * frequency * elements["Cgs"]
    gm = elements["gm"] * np.exp(-2j * np.pi * frequency * elements["tau"])
    from_ri = matrix(jwc, 0, gm, 0) / (1 + jwc * elements["Ri"])[:, None, None]  # it charges Cgs, which controls gm
    c = ambient * (passive.real + elements["Ri"] * from_ri @ _adjoint(from_ri))
    c[:, 1, 1] += (td - ambient) * elements["Gds"]
    y = in_series(core, series)
    through = np.eye(2) - y @ series
    c = through @ c @ _adjoint(through) + ambient * y @ series.real @ _adjoint(y)
    y11, _, y21, _ = entries(y + fet.pad_y(frequency, elements))
    at_input = matrix(1, -(y11 + 1 / Z0) / y21, 0, 0)
    return np.asarray(Z0 * (at_input @ c @ _adjoint(at_input))[:, 0, 0].real)


def _adjoint(m: Complex) -> Complex:
    return m.conj().swapaxes(-1, -2)


def _dwell(bandwidth: float) -> float:
    return float(_DWELL * np.sqrt(4e6 / bandwidth))
