"""A compact model under the conditions of a power measurement, by VACASK's harmonic balance."""

from collections.abc import Sequence
from dataclasses import dataclass
from math import log, sqrt

import numpy as np

from labauto.circuit_simulators import vacask
from labauto.circuit_simulators.raw import Vectors
from labauto.circuits.geometry import Geometry
from labauto.circuits.twoport import Complex, Real
from labauto.errors import ConvergenceError, InputError
from labauto.extractions.power.methods.drive_sweep import DriveSweep
from labauto.extractions.power.methods.prediction import MOST_HARMONICS, impedances

from .recipe import RECIPES
from .result import CompactModel, Fitted
from .specimens import Size
from .subcircuits import Surroundings, main_device

_ORDER_OF_TWO_TONES = 5
_QUALITY = 2.0
"""Of each section of a termination. It is low, so that two tones see the same impedance."""
_ZERO_CELSIUS = 273.15
_PATIENCE_FOR_A_POINT = 120.0
_MARGIN = 0.1
"""A signal may leave the measured voltages by this share of their span before it counts as extrapolated."""


@dataclass(frozen=True, eq=False)
class Steady:
    """The steady state at one drive: peak phasors at the gate's port and the drain's, shaped (2, line)."""

    tones: Sequence[float]
    frequency: Real
    voltage: Complex
    current: Complex
    warnings: list[str]

    @property
    def p_in(self) -> float:
        return float(np.mean([self._into(0, tone) for tone in self.tones]))

    @property
    def p_out(self) -> float:
        return float(np.mean([-self._into(1, tone) for tone in self.tones]))

    @property
    def igs(self) -> float:
        return float(self.current[0, self._line(0.0)].real)

    @property
    def ids(self) -> float:
        return float(self.current[1, self._line(0.0)].real)

    @property
    def input_impedance(self) -> complex:
        line = self._line(self.tones[0])
        return complex(self.voltage[0, line] / self.current[0, line])

    def power(self, *mix: int) -> float:
        """What the load gets at one line: `power(2)` at the second harmonic, and `power(2, -1)` at 2·f1 − f2."""
        return -self._into(1, float(np.dot(mix, self.tones)))

    def _into(self, port: int, frequency: float) -> float:
        line = self._line(frequency)
        return float((self.voltage[port, line] * self.current[port, line].conjugate()).real / 2)

    def _line(self, frequency: float) -> int:
        return int(np.argmin(np.abs(self.frequency - frequency)))


class Balance:
    """Solves a compact model for `extract power`. This runs the model's file, which must be trusted."""

    def __init__(self, model: CompactModel, geometry: Geometry | None, warnings: list[str]) -> None:
        if model.definition.device == "diode":
            raise InputError("the model is of a diode; give that of a transistor")
        self._model = model
        self._wiring = model.definition.wiring()
        self._device = _nearest(model, geometry)
        self._size = self._device.size
        self._shell = self._device.shell
        if geometry and self._size.width and not self._size.fits(geometry):
            warnings.append(f"the model was fitted to a {self._size}, and is scaled to this {geometry}")
            self._shell = self._shell and self._shell.for_a_wider_device(geometry.width / self._size.width)
            self._size = Size(geometry.width, geometry.gate_length or self._size.gate_length, geometry.fingers)
        if "s_error" not in model.errors:
            warnings.append("the model was fitted to no S-parameters, so its gain at RF is not to be believed")

    def responses(self, like: DriveSweep) -> list[Steady | None]:
        """The steady state at each point that has an output. It is None where it does not converge."""
        found: list[Steady | None] = [None] * len(like.available)
        wanted = np.flatnonzero(np.isfinite(like.p_out)).tolist()
        for i, steady in zip(wanted, self._try(like, wanted), strict=True):
            found[i] = steady
        return found

    def _try(self, like: DriveSweep, points: Sequence[int]) -> list[Steady | None]:
        """In a sweep each point starts from the one before. One that fails ends the run, so the halves are tried."""
        if not points:
            return []
        try:
            results = vacask.run(self._netlist(like, points), _PATIENCE_FOR_A_POINT * len(points))["balance"]
        except ConvergenceError:
            if len(points) == 1:
                return [None]
            half = len(points) // 2
            return self._try(like, points[:half]) + self._try(like, points[half:])
        parts = [
            {name: vector.reshape(len(points), -1)[i] for name, vector in results.items()} for i in range(len(points))
        ]
        return [self._steady(_tones(like), part) for part in parts]

    def _netlist(self, like: DriveSweep, points: Sequence[int]) -> str:
        tones = _tones(like)
        order = MOST_HARMONICS if len(tones) == 1 else _ORDER_OF_TWO_TONES
        source = impedances(like.gamma_source)
        around = Surroundings(self._shell)
        models, shell = around.in_vacask()
        lines = [
            "labauto",
            "ground 0 s",
            *self._wiring.device(self._size, self._model.parameters, around.inner),
            *models,
            *shell,
            vacask.load(RECIPES / "termination.va"),
            "model section termination",
            "model vsource vsource",
            "vg (drive0 0) vsource dc=vgs[k]",
            "vd (supply 0) vsource dc=vds[k]",
            *_termination("source", f"drive{len(tones)}", "g", source, like.frequency, order),
            *_termination("load", "supply", "d", impedances(like.gamma_load), like.frequency, order),
        ]
        for i, tone in enumerate(tones):
            lines.append(f'tone{i} (drive{i + 1} drive{i}) vsource type="sine" sinedc=0.0 ampl=peak[k] freq={tone!r}')
        peak = sqrt(8 * source[0].real) * np.sqrt(like.available)
        lists = {"vgs": like.vgs, "vds": like.vds, "peak": peak}
        temperature = like.temperature if np.isfinite(like.temperature) else self._device.temperature
        lines += [
            "control",
            "abort always",
            f'options rawfile="binary" reltol=1e-6 temp={float(temperature) - _ZERO_CELSIUS!r}',
            f"var k=0 points={list(range(len(points)))}",
            *(f"var {name}={np.asarray(values, float)[list(points)].tolist()}" for name, values in lists.items()),
            'sweep point variable="k" values=points',
            f"analysis balance hb freq={tones} nharm={order}",
            "endc",
        ]
        return "\n".join(lines)

    def _steady(self, tones: Sequence[float], results: Vectors) -> Steady:
        frequency = results["frequency"].real
        voltage = np.array([results["g"], results["d"]])
        current = -np.array([results["vg:flow(br)"], results["vd:flow(br)"]])
        warnings = []
        bias = voltage[:, np.argmin(frequency)].real
        swing = np.abs(voltage[:, [np.argmin(np.abs(frequency - tone)) for tone in tones]]).sum(axis=1)
        for port, name in enumerate(("vgs", "vds")):
            low, high = self._device.measured_over.get(name, (-np.inf, np.inf))
            margin = _MARGIN * (high - low)
            if bias[port] - swing[port] < low - margin or bias[port] + swing[port] > high + margin:
                warnings.append(
                    f"{name.capitalize()} swings from {bias[port] - swing[port]:.1f} V to "
                    f"{bias[port] + swing[port]:.1f} V, and was measured from {low:.3g} V to {high:.3g} V"
                )
        return Steady(tones, frequency, voltage, current, warnings)


def _tones(like: DriveSweep) -> list[float]:
    if like.spacing:
        return [float(like.frequency - like.spacing / 2), float(like.frequency + like.spacing / 2)]
    return [float(like.frequency)]


def _nearest(model: CompactModel, geometry: Geometry | None) -> Fitted:
    sized = [each for each in model.devices if each.size.width]
    if geometry is None or not sized:
        return main_device(model)

    def distance(device: Fitted) -> tuple[float, ...]:
        widths = abs(log((device.size.width or 0) / geometry.width))
        return not device.size.fits(geometry), widths, device.size.fingers != geometry.fingers

    return min(sized, key=distance)


def _termination(
    name: str, outer: str, port: str, wanted: Sequence[complex], frequency: float, order: int
) -> list[str]:
    """Sections in series that are a short at DC, and have the wanted impedance at each harmonic.

    Each section is tuned to one harmonic, but is felt at the others too. So their r and x are solved for together.
    """
    harmonics = np.arange(1, order + 1)
    z = np.array([wanted[min(n, len(wanted)) - 1] for n in range(1, order + 1)])
    s = 1j * harmonics[:, None] / harmonics
    quality = _QUALITY * harmonics
    band = 1 / (1 + quality * (s + 1 / s))
    terms = np.hstack([band, s * band])
    r, x = np.split(np.linalg.solve(np.vstack([terms.real, terms.imag]), np.concatenate([z.real, z.imag])), 2)
    nodes = [outer, *(f"{name}_node{n}" for n in harmonics[1:]), port]
    lines = []
    for i, n in enumerate(harmonics):
        values = {"f0": n * frequency, "q": quality[i], "r": r[i], "x": x[i]}
        written = " ".join(f"{key}={float(value)!r}" for key, value in values.items())
        lines.append(f"{name}{n} ({nodes[i]} {nodes[i + 1]}) section {written}")
    return lines
