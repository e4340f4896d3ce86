"""The noise of two-ports, on arrays shaped like those of `twoport`.

Correlation matrices are one-sided densities divided by 4k, so a resistor R at T has T·R, in K·Ω. Temperatures are
available noise temperatures. The chain form, and the rules for joining, are Hillbrand and Russer's (1976).
"""

from collections.abc import Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np
from numpy.typing import NDArray

from labauto.errors import ExtractionError

from .decibels import from_db, to_db
from .twoport import (
    Z0,
    Complex,
    Real,
    available_gain,
    cascade,
    entries,
    in_series,
    inverse,
    matrix,
    output_reflection,
    s_to_y,
    y_to_s,
)

T0 = 290.0
"""The reference temperature of noise figures and of ENR, in kelvin."""
BOLTZMANN = 1.380649e-23
CHARGE = 1.602176634e-19

_IDENTITY = np.eye(2)


def through(s: Complex, temperature: Any, source: Any, ambient: Any) -> tuple[Real, Complex]:
    """Return the temperature and the reflection at the output of a passive block, which is itself at `ambient`."""
    return ambient + available_gain(s, source) * (temperature - ambient), output_reflection(s, source)


def transformed(m: Complex, correlation: Complex) -> Complex:
    """Return M·C·M†: the correlation of the sources M·x, where C is that of x."""
    return np.asarray(m @ correlation @ np.conj(np.swapaxes(m, -1, -2)))


def thermal(immittance: Complex, temperature: Any) -> Complex:
    """Return CY from the Y of a passive network, or CZ from its Z."""
    hermitian = (immittance + np.conj(np.swapaxes(immittance, -1, -2))) / 2
    return np.asarray(np.asarray(temperature)[..., None, None] * hermitian)


@dataclass(frozen=True, eq=False)
class NoiseParameters:
    """The lowest noise factor, as a ratio; the source reflection that gives it; and the noise resistance in ohms."""

    fmin: Real
    gamma_opt: Complex
    rn: Real

    @classmethod
    def from_correlation(cls, chain: Complex) -> "NoiseParameters":
        """Convert the chain form. Fmin and Γopt are NaN where no source is best, as after too much de-embedding."""
        c11, c12, _, c22 = entries(chain / T0)
        square = c11.real * c22.real - c12.imag**2
        rounding = 1e-12 * (np.abs(c11) / Z0 + np.abs(c22) * Z0) ** 2
        root = np.sqrt(np.where(square >= -rounding, np.abs(square), np.nan))
        rn = c11.real
        rn_yopt = root + 1j * c12.imag
        total = rn + Z0 * rn_yopt
        with np.errstate(invalid="ignore"):
            gamma = np.where(total == 0, 0, (rn - Z0 * rn_yopt) / np.where(total == 0, 1, total))
        return cls(1 + 2 * (c12.real + root), gamma, rn)

    @classmethod
    def from_columns(cls, values: NDArray[Any]) -> "NoiseParameters":
        """Read NFmin in dB, Γopt and Rn along the last axis, as a measurement's `noise` series has them."""
        return cls(from_db(values[..., 0].real), values[..., 1].astype(complex), values[..., 2].real)

    def columns(self) -> Complex:
        """Undo `from_columns`."""
        return np.stack(np.broadcast_arrays(self.nfmin_db, self.gamma_opt, self.rn), axis=-1).astype(complex)

    @property
    def nfmin_db(self) -> Real:
        return to_db(self.fmin)

    @property
    def y_opt(self) -> Complex:
        with np.errstate(invalid="ignore"):
            return np.asarray((1 - self.gamma_opt) / (1 + self.gamma_opt) / Z0)

    @property
    def correlation(self) -> Complex:
        """In the chain form: of a voltage and a current at the input."""
        cross = (self.fmin - 1) / 2 - self.rn * np.conj(self.y_opt)
        return T0 * matrix(self.rn, cross, np.conj(cross), self.rn * np.abs(self.y_opt) ** 2)

    @property
    def physical(self) -> NDArray[np.bool_]:
        """Where some two-port could have them: 0 ≤ Fmin − 1 ≤ 4·Rn·Gopt."""
        return np.asarray((self.rn >= 0) & (self.fmin >= 1) & (self.fmin - 1 <= 4 * self.rn * self.y_opt.real + 1e-9))

    def factor(self, source: Any = 0.0) -> Real:
        """The noise factor behind a source of that reflection."""
        return noise_factor(self.correlation, source)


def noise_factor(chain: Complex, source: Any = 0.0) -> Real:
    """Return the noise factor behind a source of that reflection. It is linear in the chain form."""
    c11, c12, _, c22 = entries(chain)
    # The noise voltage counts once and the noise current Zs times. Both are multiplied by 1 − Γ here.
    v = 1 - source
    i = Z0 * (1 + source)
    excess = np.abs(v) ** 2 * c11.real + np.abs(i) ** 2 * c22.real + 2 * (v * np.conj(i) * c12).real
    return np.asarray(1 + excess / (T0 * Z0 * (1 - np.abs(source) ** 2)))


@dataclass(frozen=True, eq=False)
class NoisyTwoPort:
    """S-parameters with the chain form of their noise. Whatever is put on or taken off here changes both."""

    s: Complex
    correlation: Complex

    @classmethod
    def passive(cls, s: Complex, temperature: Any) -> "NoisyTwoPort":
        """Make a passive two-port at this temperature. By Bosma's theorem its noise waves are T·(1 − S·S†)."""
        s11, _, s21, _ = entries(s)
        _require_transmission(s21)
        waves = np.asarray(temperature)[..., None, None] * (_IDENTITY - transformed(s, matrix(1, 0, 0, 1)))
        to_chain = matrix(Z0, -Z0 * (1 + s11) / s21, -1, (s11 - 1) / s21) / (2 * np.sqrt(Z0))
        return cls(s, transformed(to_chain, waves))

    @classmethod
    def from_admittance(cls, y: Complex, currents: Complex) -> "NoisyTwoPort":
        """Make one from Y and CY, the correlation of the short-circuit noise currents."""
        y11, _, y21, _ = entries(y)
        _require_transmission(y21)
        return cls(y_to_s(y), transformed(matrix(0, -1 / y21, 1, -y11 / y21), currents))

    @property
    def parameters(self) -> NoiseParameters:
        return NoiseParameters.from_correlation(self.correlation)

    def admittance(self) -> tuple[Complex, Complex]:
        """Return Y and CY."""
        s11, s12, s21, s22 = entries(self.s)
        if np.any(np.abs((1 + s11) * (1 + s22) - s12 * s21) < 1e-14):
            raise ExtractionError("an ideal thru or short has no admittance matrix; cascade it instead")
        y = s_to_y(self.s)
        return y, transformed(matrix(-y[..., 0, 0], 1, -y[..., 1, 0], 0), self.correlation)

    def with_shunt(self, y: Complex, temperature: Any) -> "NoisyTwoPort":
        """Put a passive network across the ports. The negative of its Y takes it off again, with its noise."""
        own, currents = self.admittance()
        return self.from_admittance(own + y, currents + thermal(y, temperature))

    def with_series(self, z: Complex, temperature: Any) -> "NoisyTwoPort":
        """Put a passive network in series. The negative of its Z takes it off again, with its noise."""
        y, currents = self.admittance()
        m = inverse(_IDENTITY + y @ z)
        return self.from_admittance(m @ y, transformed(m, currents + transformed(y, thermal(z, temperature))))

    def inside(self, layers: Sequence[tuple[bool, Complex]], temperature: Any) -> "NoisyTwoPort":
        """Put it inside a passive shell, whose `layers` run from the ports inward, as `fet.layers` gives them."""
        device = self
        for is_shunt, layer in reversed(layers):
            if is_shunt:
                device = device.with_shunt(layer, temperature)
            else:
                device = device.with_series(layer, temperature)
        return device

    def then(self, following: "NoisyTwoPort") -> "NoisyTwoPort":
        """Return the cascade of this two-port and the one that follows it."""
        correlation = self.correlation + transformed(_abcd(self.s), following.correlation)
        return NoisyTwoPort(cascade(self.s, following.s), correlation)

    def inverse(self) -> "NoisyTwoPort":
        """What undoes it in a cascade: `left.inverse().then(whole).then(right.inverse())` is what lay between."""
        s11, s12, s21, s22 = entries(self.s)
        _require_transmission(s12)
        s = matrix(s11, -s21, -s12, s22) / (s11 * s22 - s12 * s21)[..., None, None]
        return NoisyTwoPort(s, -transformed(_abcd(s), self.correlation))

    def without_dummies(self, open_s: Complex, short_s: Complex | None, temperature: Any) -> "NoisyTwoPort":
        """Take off the open, and then the short, which is itself rid of the pads first."""
        pads = s_to_y(open_s)
        inner = self.with_shunt(-pads, temperature)
        if short_s is None:
            return inner
        return inner.with_series(-leads_z(open_s, short_s), temperature)


def leads_z(open_s: Complex, short_s: Complex) -> Complex:
    """Return (Yshort − Yopen)⁻¹, by way of Zshort: an ideal short has no Y."""
    return in_series(Z0**2 * s_to_y(-short_s), -s_to_y(open_s))


def noise_circle(parameters: NoiseParameters, factor: Any) -> tuple[Complex, Real]:
    """Return the centre and radius of the source reflections that give a noise factor."""
    gamma = parameters.gamma_opt
    n = (factor - parameters.fmin) * np.abs(1 + gamma) ** 2 * Z0 / (4 * parameters.rn)
    return gamma / (1 + n), np.sqrt(n * (n + 1 - np.abs(gamma) ** 2)) / (1 + n)


def gain_circle(s: Complex, gain: Any) -> tuple[Complex, Real]:
    """Return the centre and radius of the source reflections that give an available gain.

    The radius is NaN for a gain that the device cannot give.
    """
    s11, s12, s21, s22 = entries(s)
    delta = s11 * s22 - s12 * s21
    g = gain / np.abs(s21) ** 2
    scale = 1 + g * (np.abs(s11) ** 2 - np.abs(delta) ** 2)
    square = 1 - g * (1 - np.abs(s11) ** 2 - np.abs(s22) ** 2 + np.abs(delta) ** 2) + np.abs(g * s12 * s21) ** 2
    return g * np.conj(s11 - delta * np.conj(s22)) / scale, np.sqrt(np.where(square >= 0, square, np.nan)) / abs(scale)


def _abcd(s: Complex) -> Complex:
    s11, s12, s21, s22 = entries(s)
    _require_transmission(s21)
    loop = s12 * s21
    a = (1 + s11) * (1 - s22) + loop
    b = Z0 * ((1 + s11) * (1 + s22) - loop)
    c = ((1 - s11) * (1 - s22) - loop) / Z0
    d = (1 - s11) * (1 + s22) + loop
    return np.asarray(matrix(a, b, c, d) / (2 * s21[..., None, None]))


def _require_transmission(transfer: Complex) -> None:
    if np.any(transfer == 0):
        raise ExtractionError("a two-port that passes nothing has no noise figure; leave out that frequency, as 0 Hz")
