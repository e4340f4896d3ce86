"""Sorting a device's measurements, and bringing them to the core: what the fits of the channel and the traps see."""

from collections.abc import Callable, Sequence
from dataclasses import dataclass, replace
from itertools import compress
from math import isfinite
from typing import Self

import numpy as np

from labauto.circuits import fet
from labauto.circuits.large_signal.core import Heating, Junctions
from labauto.circuits.large_signal.model import dc_resistance
from labauto.circuits.twoport import Complex
from labauto.extractions.small_signal.methods.model import HotPoint, SmallSignalModel
from labauto.extractions.small_signal.methods.usable import Swept
from labauto.readings import Measurement

from . import junctions
from .biases import Biases, Surroundings
from .breakdown import gate_breakdown
from .channel import Evidence
from .comparison import biased_sweeps, is_sound, with_current
from .pulses import Pulses
from .shell import LEAST_CHANNEL

_NO_FIT = 0.4
"""The relative error of a small-signal circuit from which on it does not describe its sweep."""


@dataclass(frozen=True)
class Data:
    """A device's sound points, by what they serve. `gate` has those with a gate current."""

    steady: list[Measurement]
    pulsed: list[Measurement]
    gate: list[Measurement]
    breakdown: list[Measurement]
    sweeps: list[Swept]
    hot: list[HotPoint]

    @classmethod
    def of(
        cls,
        measurements: Sequence[Measurement],
        small: SmallSignalModel,
        gummel: Sequence[Measurement],
        breakdown: Sequence[Measurement],
    ) -> Self:
        steady = with_current(measurements, pulsed=False)
        hot = [point for point in small.points if is_sound(point.measurement)]
        # The elements of a sweep that no circuit fits mean nothing. The sweep itself is still compared, and warned of.
        well_fitted = [point for point in hot if point.error < _NO_FIT]
        return cls(
            steady=steady,
            pulsed=with_current(measurements, pulsed=True),
            gate=[m for m in (*steady, *gummel) if is_sound(m) and isfinite(m.point.igs)],
            breakdown=with_current(breakdown, pulsed=False),
            sweeps=biased_sweeps(measurements, small.bands["fit"]),
            hot=well_fitted or hot,
        )

    @property
    def highest(self) -> float:
        """The highest drain current at DC."""
        return max(abs(m.point.ids) for m in self.steady)

    @property
    def has_gate_current(self) -> bool:
        return any(m.point.igs for m in self.gate)

    def only(self, wanted: Callable[[Measurement], bool]) -> Self:
        return replace(
            self,
            steady=list(filter(wanted, self.steady)),
            pulsed=list(filter(wanted, self.pulsed)),
            gate=list(filter(wanted, self.gate)),
            sweeps=[swept for swept in self.sweeps if wanted(swept.source)],
            hot=[point for point in self.hot if wanted(point.measurement)],
        )


class Gathered:
    """The data inside one shell and with one heating. The gate is fitted here, since its current is in the drain's."""

    def __init__(self, data: Data, small: SmallSignalModel, sign: int, heating: Heating) -> None:
        self._data = data
        self.around = Surroundings(sign, dc_resistance(small.extrinsic, small.topology), heating)
        self.chuck = round(float(np.median([point.measurement.temperature for point in data.hot])), 1)
        self.assumptions: list[str] = []
        self.pulses = Pulses(data.pulsed, self.around)

        self.cold, y_cold = _cold(data.sweeps, small)
        self.junctions = self._junctions(y_cold)
        with_gate_current = Biases.of([*data.gate, *data.breakdown], self.around)
        self.breakdown = gate_breakdown(with_gate_current, self.junctions, data.highest)

        y22 = y_cold[:, 1, 1]
        is_open = np.abs(y22.real) > np.abs(y22.imag)
        self.has_open_channel = bool(is_open.any())
        self._open = Biases.of(list(compress(self.cold, is_open)), self.around)
        self._conductance = 1 / np.maximum((1 / y22[is_open]).real, LEAST_CHANNEL * self.around.access + 1e-3)

    def evidence(self, hot: Sequence[HotPoint], waveforms: bool = False) -> Evidence:
        """Return what the channel is fitted to. Of the `hot` points, only those with a drain current can serve."""
        hot = [point for point in hot if isfinite(point.ids)]
        steady = Biases.of(self._data.steady, self.around)
        vgd = steady.vgs - steady.vds
        _, to_drain = self.junctions(steady.vgs, vgd, steady.temperature)
        for path in self.breakdown:
            to_drain = to_drain - path(-vgd)
        return Evidence(
            steady=replace(steady, ids=steady.ids + to_drain),
            pulses=Pulses(self._data.pulsed, self.around, waveforms),
            hot=Biases.of([point.measurement for point in hot], self.around),
            gm=np.array([point.intrinsic["gm"] for point in hot]),
            gds=np.array([point.intrinsic["Gds"] for point in hot]),
            cold=self._open,
            conductance=self._conductance,
            heating=self.around.heating,
        )

    def _junctions(self, y_cold: Complex) -> Junctions:
        data = self._data
        blank = junctions.without_junctions(self.chuck, data.highest)
        if data.has_gate_current:
            return junctions.from_currents(Biases.of(data.gate, self.around), blank)
        self.assumptions.append("the gate's current was not measured, so its junctions come from their RF conductances")
        ggs = float(np.median([point.intrinsic["Ggs"] for point in data.hot]))
        ggd = float(np.median([point.intrinsic["Ggd"] for point in data.hot]))
        vgs = Biases.of(self.cold, self.around).vgs
        y11 = y_cold[:, 0, 0]
        conducts = (vgs > 0) & (y11.real > 0.1 * np.abs(y11.imag))
        return junctions.from_conductances((ggs, ggd), vgs[conducts], y11[conducts].real, blank)


def _cold(sweeps: Sequence[Swept], small: SmallSignalModel) -> tuple[list[Measurement], Complex]:
    """The cold points, and the core's admittance at the lowest frequencies of each."""
    cold = [swept for swept in sweeps if swept.is_cold]
    y = [fet.de_embed(s.trace.frequency[:3], s.trace.s[:3], small.extrinsic, small.topology).mean(0) for s in cold]
    return [swept.source for swept in cold], np.array(y, complex).reshape(-1, 2, 2)
