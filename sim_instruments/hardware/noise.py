"""The noise bench around the probes, as the bench file's roles describe it.

    noise source ── (tuner) ──┐                                                ┌── isolator ── receiver
                           switch ── bias tee, probe ── device ── probe, tee ── switch
    VNA, port 1 ──────────────┘                                                └── VNA, port 2

The switches have no loss. A bench that has none is bare: a matched source and receiver are at the tips.
"""

from collections.abc import Mapping
from typing import Any

import numpy as np
from scipy.constants import Boltzmann

from labauto.bench.roles.lo import Mixer
from labauto.circuits.noise import T0
from labauto.circuits.twoport import THRU, Z0, Complex, Real
from labauto.formats.bench.enr import EnrTable
from labauto.readings import ERROR_TERMS

from ..noisy_wafer import NoisyWafer
from ..physics.noise_waves import Wave, in_equilibrium
from ..wafer import Wafer
from .vna import TestSet

_ENR_FREQUENCIES = np.array([0.01, 0.1, *range(1, 27), 26.5]) * 1e9
_SMART_ENR = np.round(13.5 + _ENR_FREQUENCIES / 15e9 + 0.4 * np.sin(_ENR_FREQUENCIES / 3e9), 3)
_WAVEGUIDE_ENR = {40e9: 15.0, 50e9: 14.6, 60e9: 13.9, 75e9: 13.2, 110e9: 12.0}
_SELF_HEATING = 2.0  # kelvin by which the source is warmer than the room
_ISOLATION = 1e-8  # of a switch
_AMPLIFIER_GAIN = 3e3
_AMPLIFIER_BAND = 20e9  # hertz
_SATURATION = 1.2e-4  # watts at the amplifier's input that halve its gain; it loses 1 dB at −15 dBm
_CONVERSION = 0.1  # the gain of a mixer that is fully pumped
_SPUR = 1e-9  # watts
_OSCILLATION = 1e-3  # watts
_DRIFT_PERIOD = 3 * 3600.0
_PORT_1_IDLE = ERROR_TERMS.index("reverse load match")


class NoiseHardware:
    """The twins of the switch, the source, the LO and the tuner set its state. A receiver's twin calls `received`."""

    def __init__(self, wafer: NoisyWafer, roles: Mapping[str, Any]) -> None:
        """`roles` has the bench file's options for each role."""
        self._wafer = wafer
        self.room = wafer.temperature
        self.routes = tuple(getattr(roles.get("switch"), "routes", ()))
        self.route: str | None = None
        if not self.routes:
            self.route = "y_factor"
        elif "vna" in self.routes:
            self.route = "vna"
        self.mixer: Mixer | None = getattr(roles.get("lo"), "mixer", None)
        self.test_set = TestSet(wafer, wafer.generator("probes"), mismatch=0.0)
        """The bias tees and probes. The laboratory puts that of its VNA here."""
        self.smart_enr = EnrTable(_ENR_FREQUENCIES, _SMART_ENR)
        self.enr = EnrTable(
            np.append(_ENR_FREQUENCIES, [*_WAVEGUIDE_ENR]), np.append(_SMART_ENR, [*_WAVEGUIDE_ENR.values()])
        )
        self.cold_temperature = self.room + _SELF_HEATING
        self.source_on = False
        """Whether it has 28 V from the role `noise_source`."""
        self.generator: tuple[float, float] | None = None
        """The frequency and the dBm of the LO's generator, while it is on."""
        self.tuner = THRU
        self.tuned_for = 0.0
        """The frequency at which the tuner has those S-parameters."""
        self.oscillations = 0
        """How often a moving tuner has passed a reflection at which the device oscillates."""
        self.oscillates_on: set[str] = set()
        """For a test: the routes on which a device that amplifies oscillates, outside the band."""
        self.drift_db = 0.1
        self._drift_phase = wafer.generator("noise receiver").uniform(0, 2 * np.pi)

    def source_reflection(self, frequency: Real, hot: bool) -> Complex:
        """The noise source's reflection: that of a diode behind a pad. A bare bench has none."""
        turn = np.exp(-2j * np.pi * frequency * 40e-12)
        return np.asarray(bool(self.routes) * (0.006 * turn + hot * 0.001 * turn**2))

    def move_tuner(self, s: Complex, frequency: float) -> None:
        """The tuner goes to these S-parameters, whose port 2 faces the device.

        On its way the carriage takes the reflection round the chart.
        """
        passed = max(abs(s[1, 1]), abs(self.tuner[1, 1])) * np.exp(1j * np.linspace(0, 2 * np.pi, 36))
        self.tuner = s
        self.tuned_for = frequency
        self.oscillations += self._is_unstable(passed)

    def is_oscillating(self) -> bool:
        planted = self.route in self.oscillates_on and self._wafer.is_amplifying()
        return planted or self._is_unstable(self.tuner[1, 1])

    def received(self, frequency: Real, hot: bool, bandwidth: float, amplified: bool) -> tuple[Real, Real]:
        """The noise in kelvin and the tones in watts at the input of an instrument that is tuned to `frequency`."""
        if self.mixer is None or not self.mixer.lies_on(self.route):
            return self._amplified(frequency, hot, amplified)
        return self._converted(self.mixer, frequency, hot, bandwidth)

    def drain_signal(self, frequency: Real, transimpedance: float, load: float) -> Real:
        """The W/Hz that a current amplifier on the drain gives, with the noise of its own feedback resistor."""
        own = 4 * Boltzmann * self.room / transimpedance
        return np.asarray((self._wafer.drain_noise(frequency, load) + own) * transimpedance**2 / Z0)

    def _converted(self, mixer: Mixer, frequency: Real, hot: bool, bandwidth: float) -> tuple[Real, Real]:
        """Behind a mixer: its own noise and spurs, and each sideband that its filter passes."""
        noise = np.full(len(frequency), 3 * T0)
        tone = np.zeros(len(frequency))
        if self.generator is None:
            return noise, tone
        pump, power = self.generator
        lo = pump * mixer.multiplier
        conversion = 0.0
        if mixer.lo[0] <= lo <= mixer.lo[1]:
            conversion = _CONVERSION * min(1.0, 10 ** ((power - mixer.power) / 5))
        for rf in (lo + frequency, lo - frequency):
            passes = (mixer.passband[0] <= rf) & (rf <= mixer.passband[1])
            if passes.any():
                rf_noise, rf_tone = self._amplified(rf[passes], hot, True)
                noise[passes] += conversion * rf_noise
                tone[passes] += conversion * rf_tone
        for spur in (*mixer.spurs, pump):
            tone += _SPUR * (np.abs(frequency - spur) < 2 * bandwidth)
        return noise, tone

    def _amplified(self, frequency: Real, hot: bool, amplified: bool) -> tuple[Real, Real]:
        """The first stage, whether it is an amplifier or the instrument's own, compresses and drifts."""
        isolator = bool(self.routes) * 0.002 * np.exp(-2j * np.pi * frequency * 90e-12)
        noise, tone = self._arriving(frequency, hot).into(isolator, self.room)
        total = Boltzmann * noise * _AMPLIFIER_BAND + tone + _OSCILLATION * self.is_oscillating()
        swing = np.sin(2 * np.pi * self._wafer.clock.elapsed / _DRIFT_PERIOD + self._drift_phase)
        gain = 10 ** (self.drift_db * swing / 10) / (1 + total / _SATURATION)
        if amplified:
            noise = noise + T0 * (0.7 + frequency / 50e9)
            gain = gain * _AMPLIFIER_GAIN * (1 + 0.15 * np.sin(frequency / 3e9))
        return gain * noise, gain * tone

    def _arriving(self, frequency: Real, hot: bool) -> Wave:
        """What the present route brings to the receiver's isolator. The VNA's RF leaks into every route."""
        route = self.route
        zero = np.zeros_like(frequency)
        rf = 0.0
        if self._wafer.rf_power is not None:
            rf = 1e-3 * 10 ** (self._wafer.rf_power / 10)
        leak = rf * _ISOLATION if self.routes else rf
        wave = Wave.of_load(self._source_temperature(frequency, hot), self.source_reflection(frequency, hot), leak)
        if route in ("calibration", "direct_calibration"):
            return wave
        if route in (None, "vna"):
            return Wave.of_load(self.room + zero, zero, leak)
        if route == "cold_source":
            wave = Wave.of_load(self.room, self.test_set.error_terms(frequency, coaxial=True)[_PORT_1_IDLE], rf)
        if route == "source_pull":
            wave = wave.through(self.tuner, in_equilibrium(self.tuner, self.room))
        return self._through_probes(wave, frequency)

    def _source_temperature(self, frequency: Real, hot: bool) -> Real:
        if not hot:
            return np.full_like(frequency, self.cold_temperature, dtype=float)
        enr = 10 ** (np.interp(frequency, self.enr.frequency, self.enr.enr_db) / 10)
        return np.asarray(T0 * (1 + enr))

    def _through_probes(self, wave: Wave, frequency: Real) -> Wave:
        if not self.routes:
            return wave.through(*self._wafer.noise_waves(frequency))
        ahead = self.test_set.bias_tee_and_probe(1, frequency)
        behind = self.test_set.bias_tee_and_probe(2, frequency)[:, ::-1, ::-1]
        wave = wave.through(ahead, in_equilibrium(ahead, self.room))
        wave = wave.through(*self._wafer.noise_waves(frequency))
        return wave.through(behind, in_equilibrium(behind, self.room))

    def _is_unstable(self, reflection: Any) -> bool:
        """Whether any of these reflections of the tuner gives the device's output a negative resistance."""
        if self.route != "source_pull" or not self.tuned_for:
            return False
        frequency = np.array([self.tuned_for])
        wave = Wave(0.0, reflection)
        for s in (self.test_set.bias_tee_and_probe(1, frequency), self._wafer.between_tips(frequency)):
            wave = wave.through(s, 0 * s)
        return self._wafer.is_amplifying() and bool(np.any(np.abs(wave.reflection) >= 1))


def noise_bench(wafer: Wafer) -> NoiseHardware:
    assert isinstance(wafer, NoisyWafer)
    return wafer.noise
