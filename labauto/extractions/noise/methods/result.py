"""What a noise extraction gives."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field, replace
from math import inf, isfinite, nan
from typing import Any

import numpy as np

from labauto.circuits.fet_model import Core, FetModel
from labauto.circuits.twoport import Real
from labauto.errors import InputError
from labauto.extractions.small_signal.methods.model import HotPoint, SmallSignalModel
from labauto.readings import Measurement, Point

from .figure import NoiseFigure
from .parameters import ParameterRow, rows_of
from .spectrum import LowFrequency
from .surfaces import Surface
from .temperatures import Temperatures

_USUAL_WIDTHS = (0.25, 0.5, 0.75, 1, 1.5, 2)
"""As multiples of the device's own unit width."""


@dataclass(frozen=True)
class NoiseAtBias:
    """`hot` is None where noise was measured between the biases of the S-parameters, and the circuit interpolated."""

    measurement: Measurement = field(repr=False)
    hot: HotPoint | None = field(repr=False)
    intrinsic: dict[str, float]
    temperatures: Temperatures
    parameters: list[ParameterRow]
    """Of the model, at its ports: inside the dummies, if it has any."""
    figures: NoiseFigure | None = field(default=None, repr=False)
    """Those that were fitted. None if Tg and Td come from the surfaces."""
    modelled_db: Real | None = field(default=None, repr=False)
    """The model's figure for each of them: a row at their source reflections, and a row at 50 Ω."""
    source_pull: list[tuple[ParameterRow, ParameterRow]] = field(default_factory=list)
    """Measured and modelled, both at the probe tips."""

    @property
    def point(self) -> Point:
        return self.measurement.point

    @property
    def sources(self) -> dict[str, float]:
        return self.temperatures.sources

    @property
    def source_pull_error_db(self) -> float:
        """The median by which the model misses the measured NFmin."""
        misses = [abs(a.nfmin_db - b.nfmin_db) for a, b in self.source_pull if a.physical]
        return float(np.median(misses or [nan]))


@dataclass(frozen=True)
class NoiseModel:
    """`circuit` is None if there was nothing but low-frequency spectra."""

    circuit: SmallSignalModel | None
    points: list[NoiseAtBias]
    surfaces: dict[str, Surface]
    low_frequency: LowFrequency | None
    warnings: list[str]
    simulated: bool = False
    spectra: Sequence[Measurement] = field(default=(), repr=False)
    widths: Mapping[float, list[ParameterRow]] = field(default_factory=dict)
    """As `against_width` gives them."""

    @property
    def fet(self) -> FetModel:
        """The model to evaluate at any bias."""
        if self.circuit is None:
            raise InputError("without S-parameters there is no circuit to keep; measure them too")
        cores = (Core(p.point.vgs, p.point.vds, p.point.ids, p.point.nominal[1], p.sources) for p in self.measured)
        model = self.circuit.fet
        return replace(model, families=(replace(model.families[0], noise=tuple(cores)),))

    @property
    def measured(self) -> list[NoiseAtBias]:
        return [point for point in self.points if point.figures]

    @property
    def best(self) -> list[tuple[NoiseAtBias, ParameterRow]]:
        """At each frequency, the measured bias of the lowest NFmin."""
        best = []
        for rows in zip(*(point.parameters for point in self.measured), strict=True):
            lowest = int(np.argmin([np.nan_to_num(row.nfmin_db, nan=inf) for row in rows]))
            best.append((self.measured[lowest], rows[lowest]))
        return best

    def against_width(self, unit_widths: Sequence[float]) -> dict[float, list[ParameterRow]]:
        """Scale by the ideal rules, at the current density of the bias that is best in the middle of the band."""
        best = self.best
        if not (best and self.circuit and self.circuit.geometry):
            return {}
        geometry = self.circuit.geometry
        point = best[len(best) // 2][0].point
        bias: dict[str, Any] = {}
        if isfinite(point.vds):
            bias = {"vgs": point.vgs, "vds": point.vds}
        frequency = np.array([row.frequency for _, row in best])
        found = {}
        for width in unit_widths or [round(geometry.unit_width * ratio, 12) for ratio in _USUAL_WIDTHS]:
            device = self.fet.at(**bias, geometry=replace(geometry, unit_width=width)).noisy(frequency)
            found[width] = rows_of(frequency, device.parameters, device.s)
        return found
