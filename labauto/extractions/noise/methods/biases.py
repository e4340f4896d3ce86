"""The noise model at each bias: the circuit there, the sources that are known, and the temperatures that are fitted."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass, replace
from math import inf, isfinite
from typing import Literal

import numpy as np

from labauto.circuits import noise
from labauto.circuits.decibels import to_db
from labauto.circuits.twoport import Real
from labauto.errors import ExtractionError
from labauto.extractions.small_signal.methods.merit import feedback
from labauto.extractions.small_signal.methods.model import HotPoint, SmallSignalModel
from labauto.readings import Measurement, Point

from . import parameters as four
from .figure import NoiseFigure, frequencies, pooled
from .joint import AtTheTips
from .plane import Observed
from .points import Corrected, at_bias
from .prediction import predicted_rows
from .result import NoiseAtBias
from .spectrum import LowFrequency
from .surfaces import Surface, surface
from .temperatures import GateTemperature, Temperatures, noise_temperatures


@dataclass(frozen=True)
class NoiseOptions:
    """The options of `extract noise`, as the methods take them. `ambient` is the temperature of the resistors."""

    ambient: float
    gate: GateTemperature = "auto"
    shot: bool = False
    channel: bool = False
    band: tuple[float, float] = (0.0, inf)
    frequencies: Sequence[float] = ()
    surface_voltage: Literal["vds", "vgs"] = "vds"


@dataclass(frozen=True)
class _Hot:
    """A hot point in the form that `at_bias` searches."""

    point: Point
    hot: HotPoint


@dataclass(frozen=True)
class Bias:
    """A bias at which noise was measured. `hot` is None if it lies between the hot points."""

    measurement: Measurement
    hot: HotPoint | None
    intrinsic: dict[str, float]
    observed: Observed
    pulled: list[NoiseFigure]


@dataclass(frozen=True, eq=False)
class Device:
    """What all the biases share. `frequency` is where the noise parameters are to be given."""

    circuit: SmallSignalModel
    response: AtTheTips
    slow: LowFrequency | None
    options: NoiseOptions
    frequency: Real

    def bias(self, sweeps: Sequence[Corrected]) -> Bias:
        """Put the sweeps of one bias together with the circuit there."""
        pulled = [sweep.figure for sweep in sweeps if sweep.pulled or four.is_source_pull([sweep.figure])]
        plain = [s.figure for s in sweeps if s.figure not in pulled and len(pooled([s.figure]).frequency)]
        measurement = sweeps[0].measurement
        hot, intrinsic = self._core(measurement.point)
        if hot:
            measurement = with_bias_of(measurement, hot.measurement.point)
        point = measurement.point
        elements = self._elements(intrinsic)
        known = self._known(point, elements)
        if not (plain or pulled) or not len(pooled(plain or pulled).frequency):
            raise ExtractionError("none of its noise figures is valid")
        if not (elements["gm"] and elements["Gds"]):
            raise ExtractionError("its circuit has no gm or no Gds, so Td means nothing")
        distances = [np.hypot(p.vgs - point.vgs, (p.vds - point.vds) / 5) for p in self.circuit.points]
        nearest = int(np.argmin(np.nan_to_num(distances, nan=inf)))
        return Bias(measurement, hot, intrinsic, Observed(pooled(plain or pulled), elements, known, nearest), pulled)

    def temperatures(
        self, biases: Sequence[Bias], left_out: list[tuple[Point, str]]
    ) -> tuple[list[tuple[Bias, Temperatures]], list[str]]:
        """Fit the biases together. One whose Td is impossible is left out, and the others are fitted again."""
        while biases:
            points = [bias.measurement.point for bias in biases]
            axes = self._axes(points)
            places = None
            if axes:
                places = np.transpose([self._along(axis, points) for axis in axes])
            observed = [bias.observed for bias in biases]
            found, warnings = noise_temperatures(
                observed, self.response, self.circuit.shifts, self.options.gate, places
            )
            coldest = int(np.argmin([each.sources["Td"] for each in found]))
            td = found[coldest].sources["Td"]
            if td > 0:
                return list(zip(biases, found, strict=True)), warnings
            why = (
                f"Td comes out at {td:.0f} K: the noise figures are lower than the resistors alone allow; "
                "check the chains, the ENR, the ambient and the circuit's resistances"
            )
            left_out.append((points[coldest], why))
            biases = [bias for bias in biases if bias is not biases[coldest]]
        return [], []

    def measured(self, bias: Bias, found: Temperatures, doubts: list[tuple[Point, str]]) -> NoiseAtBias:
        """Describe a bias at which noise was measured, and test its model on any source-pull."""
        observed = bias.observed
        figures = observed.figures
        modelled = self.response(figures.frequency, observed.elements, found.sources).correlation
        modelled_db = to_db([noise.noise_factor(modelled, gamma) for gamma in (figures.gamma_source, 0.0)])
        notes = []
        if found.outliers:
            notes.append(f"noise figures far off the rest are left out at {frequencies(found.outliers)}")
        tested = self._tested(bias, found, notes)
        doubts += [(bias.measurement.point, note) for note in notes]
        rows = predicted_rows(self.frequency, self.circuit, observed.elements, found, observed.hot_point)
        return NoiseAtBias(bias.measurement, bias.hot, bias.intrinsic, found, rows, figures, modelled_db, tested)

    def surfaces(self, measured: Sequence[NoiseAtBias]) -> dict[str, Surface]:
        """Fit Tg and Td over the bias plane, and the current too if it is one of the plane's axes."""
        points = [each.point for each in measured]
        axes = self._axes(points)
        if axes is None:
            return {}
        x, y = (self._along(axis, points) for axis in axes)
        found = {name: surface(axes, x, y, [each.sources[name] for each in measured]) for name in ("Tg", "Td")}
        current = axes[1]
        if current != "vgs":
            found[current] = surface(("vgs", "vds"), *(self._along(axis, points) for axis in ("vgs", "vds", current)))
        return found

    def inferred(
        self, hot: HotPoint, measured: Sequence[NoiseAtBias], surfaces: Mapping[str, Surface]
    ) -> NoiseAtBias | None:
        """Take the temperatures from the surfaces, at a hot point among the biases at which noise was measured."""
        if not surfaces:
            return None
        place = []
        for axis in (surfaces["Td"].x, surfaces["Td"].y):
            known = self._along(axis, [each.point for each in measured])
            place += self._along(axis, [hot.measurement.point])
            if not min(known) - 0.02 * abs(min(known)) <= place[-1] <= max(known) + 0.02 * abs(max(known)):
                return None
        found = {name: surfaces[name](*place) for name in ("Tg", "Td")}
        if min(found.values()) <= 0:
            return None
        uncertainty = {}
        for name in found:
            usual = np.median([each.temperatures.uncertainty[name] for each in measured])
            uncertainty[name] = float(np.hypot(surfaces[name].error, usual))
        elements = self._elements(hot.intrinsic)
        temperatures = Temperatures(found | self._known(hot.measurement.point, elements), (), uncertainty, {})
        rows = predicted_rows(self.frequency, self.circuit, elements, temperatures)
        return NoiseAtBias(hot.measurement, hot, hot.intrinsic, temperatures, rows)

    def _axes(self, points: Sequence[Point]) -> tuple[str, str] | None:
        """The surfaces are against the current density; the current if the width is unknown; Vgs if that is too."""
        if len(points) < 2 or not all(isfinite(point.vds) for point in points):
            return None
        axes = ("vds", "vgs")
        if all(isfinite(point.ids) for point in points):
            axes = (self.options.surface_voltage, "ids")
            if self.circuit.geometry:
                axes = (self.options.surface_voltage, "jd")
        if not np.isfinite([self._along(axis, points) for axis in axes]).all():
            return None
        return axes

    def _along(self, axis: str, points: Sequence[Point]) -> list[float]:
        if axis in ("vgs", "vds"):
            return [getattr(point, axis) for point in points]
        if axis == "jd" and self.circuit.geometry:
            return [abs(point.ids) / self.circuit.geometry.width for point in points]
        return [abs(point.ids) for point in points]

    def _elements(self, intrinsic: Mapping[str, float]) -> dict[str, float]:
        return {**self.circuit.shell, **self.circuit.extras, **intrinsic}

    def _core(self, point: Point) -> tuple[HotPoint | None, dict[str, float]]:
        """Return the hot point at this bias and its elements; or None, and elements that are interpolated."""
        candidates = [_Hot(hot.measurement.point, hot) for hot in self.circuit.points]
        same = at_bias(point, candidates)
        if same:
            return same.hot, same.hot.intrinsic
        if not isfinite(point.vds + point.vgs):
            raise ExtractionError(
                f"there are {len(candidates)} hot points, and the noise figures do not say which is theirs; "
                "add the columns Vgs and Vds, or a line such as '# Vgs = -2 V, Vds = 5 V'"
            )
        geometry = self.circuit.geometry
        if geometry and isfinite(point.ids + sum(hot.ids for hot in self.circuit.points)):
            between = self.circuit.fet.at(jd=point.ids / geometry.width, vds=point.vds)
        else:
            between = self.circuit.fet.at(vgs=point.vgs, vds=point.vds)
        if between.warnings:
            raise ExtractionError("no S-parameters were measured at or around this bias, so its noise is left out")
        return None, between.intrinsic

    def _known(self, point: Point, elements: Mapping[str, float]) -> dict[str, float]:
        """Return the sources that are not fitted."""
        known = {"Ta": self.options.ambient}
        if self.options.shot:
            if not isfinite(point.igs):
                raise ExtractionError("shot noise needs the gate current; state it as in 'Ig = -2 uA'")
            forward = point.igs * point.vds > 0  # a reverse current leaks where the field is highest, at the drain
            known |= {"shot_gs": abs(point.igs) * forward, "shot_gd": abs(point.igs) * (not forward)}
        if self.options.channel and elements["Gds"]:
            known["Td"] = 2 / 3 * known["Ta"] * elements["gm"] / elements["Gds"]
        if self.slow:
            if not isfinite(point.ids):
                raise ExtractionError("flicker noise needs the drain current; state it as in 'Id = 20 mA'")
            # The spectra are of the terminal's current, which Rs and Rd make less than the channel's.
            flicker, burst = (density * feedback(elements) ** 2 for density in self.slow.densities(point.ids))
            known |= {"flicker": flicker, "FFE": self.slow.terms["FFE"]}
            if burst:
                known |= {"burst": burst, "fc": self.slow.terms["fc"]}
        return known

    def _tested(
        self, bias: Bias, found: Temperatures, warnings: list[str]
    ) -> list[tuple[four.ParameterRow, four.ParameterRow]]:
        """Return the noise parameters of any source-pull at this bias, each with those of the model."""
        if not bias.pulled:
            return []
        try:
            measured = four.noise_parameters(bias.pulled, warnings)
        except ExtractionError as error:
            warnings.append(str(error))
            return []
        frequency = np.array([row.frequency for row in measured])
        device = self.response(frequency, bias.observed.elements, found.sources)
        return list(zip(measured, four.rows_of(frequency, device.parameters, device.s), strict=True))


def with_bias_of(measurement: Measurement, other: Point) -> Measurement:
    """Take what a measurement does not say of its bias from another point."""
    point = measurement.point
    unstated = [name for name in ("vgs", "vds", "igs", "ids") if not isfinite(getattr(point, name))]
    return replace(measurement, point=replace(point, **{name: getattr(other, name) for name in unstated}))
