"""What a large-signal model gives at a bias, and under drive."""

from dataclasses import dataclass, field
from math import nan
from warnings import warn

import numpy as np
from numpy.typing import ArrayLike

from labauto.errors import InputError, ValidityWarning

from ..noise import NoisyTwoPort
from ..twoport import Complex, Real
from .balance import Solution
from .core import DRAIN, GATE
from .network import Network
from .noise import Source, noisy


@dataclass(frozen=True, eq=False)
class OperatingPoint:
    """A model at one bias, with no drive. `warnings` says if that lies outside what was measured."""

    igs: float
    ids: float
    channel_temperature: float
    warnings: list[str]
    network: Network = field(repr=False)
    nodes: Real = field(repr=False)
    chuck: float = nan
    noise_sources: list[Source] = field(default_factory=list, repr=False)
    noise_warnings: list[str] = field(default_factory=list)
    """What concerns the noise alone, such as a bias far from those at which it was measured."""

    def s_parameters(self, frequency: ArrayLike) -> Complex:
        """Return the S-parameters in 50 Ω, shaped (frequency, 2, 2)."""
        return self.network.s_parameters(np.array(frequency, float, ndmin=1), self.nodes)

    def noisy(self, frequency: ArrayLike) -> NoisyTwoPort:
        """Return the S-parameters with the noise, whose `parameters` are NFmin, Γopt and Rn.

        Example: `model.at(vgs=-1.5, vds=5).noisy([10e9]).parameters.nfmin_db`
        """
        if not self.noise_sources:
            raise InputError("this model has no noise; measure noise figures of the device, and extract it again")
        for doubt in self.noise_warnings:
            warn(doubt, ValidityWarning, stacklevel=2)
        return noisy(self.network, self.nodes, self.noise_sources, self.chuck, np.array(frequency, float, ndmin=1))


@dataclass(frozen=True, eq=False)
class Response:
    """The steady state at one drive. Powers are in watts at the device's ports; of two tones, they are the mean.

    `warnings` says where the signal leaves what was measured, and if it needs more harmonics.
    """

    p_available: float
    channel_temperature: float
    warnings: list[str]
    network: Network = field(repr=False)
    solution: Solution = field(repr=False)

    @property
    def p_in(self) -> float:
        return float(self.solution.power[GATE, self._driven].mean())

    @property
    def p_out(self) -> float:
        return float(-self.solution.power[DRAIN, self._driven].mean())

    @property
    def input_impedance(self) -> complex:
        """The impedance of the gate's port at the first tone."""
        line = self._driven[0]
        return complex(self.solution.voltage[GATE, line] / self.solution.current[GATE, line])

    @property
    def gain_db(self) -> float:
        """The transducer gain, Pout/Pavailable."""
        if self.p_available and self.p_out > 0:
            return float(10 * np.log10(self.p_out / self.p_available))
        return nan

    @property
    def igs(self) -> float:
        return float(self.solution.current[GATE, 0].real)

    @property
    def ids(self) -> float:
        return float(self.solution.current[DRAIN, 0].real)

    @property
    def pae(self) -> float:
        """The power-added efficiency, (Pout − Pin)/Pdc, as a fraction. Pdc is what the drain's supply gives."""
        supplied = float(self.solution.power[DRAIN, 0])
        if supplied > 0:
            return len(self._driven) * (self.p_out - self.p_in) / supplied
        return nan

    def power(self, *mix: int) -> float:
        """What the load gets at one line: `power(2)` at the second harmonic, and `power(2, -1)` at 2·f1 − f2."""
        return float(-self.solution.power[DRAIN, self.solution.tones.line(*mix)])

    @property
    def load_line(self) -> tuple[Real, Real, Real]:
        """The inner Vgs and Vds, and the drain's current without that of its charge. Of one tone, over a period."""
        v = self.solution.tones.waveform(self.solution.nodes)
        return v[GATE], v[DRAIN], self.network.core.flows(v)[0][DRAIN]

    @property
    def _driven(self) -> list[int]:
        tones = self.solution.tones
        return [tones.line(*mix) for mix in np.eye(len(tones.frequencies), dtype=int)]
