"""S-parameters over bias, as data for the fit. They are taken inside the dummies, and the model inside its shell."""

from collections import defaultdict
from collections.abc import Sequence
from dataclasses import dataclass, field, replace
from math import inf, isfinite, pi, sqrt
from typing import Self

import numpy as np

from labauto.analysis.sources import DeviceData
from labauto.circuit_simulators.raw import Vectors
from labauto.circuits import fet
from labauto.circuits.twoport import Complex, Real
from labauto.errors import ExtractionError
from labauto.extractions.small_signal.methods.fitting import model_error
from labauto.extractions.small_signal.methods.sorting import remove_dummies
from labauto.extractions.small_signal.methods.usable import COLD_VDS, Swept, usable
from labauto.extractions.small_signal.points import to_model
from labauto.readings import KIND
from labauto.units import show

from .methods import grid
from .observed import Miss, Observed, Plot, Setup, line
from .recipe import Kind
from .shell import Shell
from .specimens import Specimen

_GOOD = 0.01
_FEWEST_FREQUENCIES = 5
_FEWEST_BIASES = 24
_BIASES_SHOWN = 5
_FREQUENCIES_SHOWN = 40
_PORTS = {"S11": (0, 0), "S21": (1, 0), "S12": (0, 1), "S22": (1, 1)}


@dataclass(frozen=True, eq=False)
class Scattering(Observed):
    """Its values are shaped (bias, frequency, 2, 2, 2), where the last axis has the real and the imaginary part."""

    kind = "s"
    weights = {"s": 1.0}  # noqa: RUF012
    figure_names = ("c_in", "c_least", "c_feedback", "c_out", "transit", "s_r_on")

    frequency: Real = field(default_factory=lambda: np.empty(0))
    device: Kind = "fet"

    @classmethod
    def read(cls, specimen: Specimen, device: Kind, roles: Sequence[str], warnings: list[str]) -> list[Self]:
        if device == "diode":
            return []
        by_frequencies = defaultdict(list)
        for swept in _sweeps(specimen, device, "bulk" in roles, warnings):
            by_frequencies[swept.bare.frequency.tobytes()].append(swept)
        found = []
        for sweeps in by_frequencies.values():
            points = {
                "vgs": np.array([swept.point.vgs for swept in sweeps]),
                "vds": np.array([swept.point.vds for swept in sweeps]),
                "vbs": np.array([swept.point.body_bias for swept in sweeps]),
                "ids": np.array([swept.point.ids for swept in sweeps]),
                "sij": np.array([swept.bare.s for swept in sweeps]),
                "curve": np.arange(len(sweeps)),
            }
            # It is kept apart, so that the cost weighs the four alike when only some frequencies remain.
            points["largest"] = np.abs(points["sij"]).max(axis=1)
            found.append(cls(specimen, points, sweeps[0].bare.frequency, device))
        return found

    # The simulation.

    @property
    def measured(self) -> Real:
        return _as_real(self.points["sij"])

    def setup(self) -> Setup:
        """Each bias stands twice: with the signal at the gate, and then at the drain. That gives the admittances."""
        lists = {name: np.repeat(self.points[name], 2) for name in ("vgs", "vds", "vbs")}
        lists["vbs"] -= 1e-6  # at exactly 0 V, a junction of VACASK's BSIM4 has no capacitance
        lists["at_gate"] = np.tile([1.0, 0.0], len(self))
        lines = [
            "vg (g 0) vsource dc=vgs[k] mag=at_gate[k]",
            "vd (d 0) vsource dc=vds[k] mag=1.0-at_gate[k]",
            "vb (b 0) vsource dc=vbs[k]",
        ]
        analysis = f"ac values={self.frequency.tolist()}"
        return Setup({"gate": "g", "drain": "d", "bulk": "b"}, lines, lists, analysis, ["di(vg)", "di(vd)"])

    def simulated(self, results: Vectors) -> Real:
        currents = -np.array([results["vg:flow(br)"], results["vd:flow(br)"]])
        if currents.size != self.points["sij"].size:
            return np.empty(0)
        by_port_bias_drive_frequency = currents.reshape(2, len(self), 2, len(self.frequency))
        y = by_port_bias_drive_frequency.transpose(1, 3, 0, 2)
        with np.errstate(all="ignore"):
            return _as_real(self._shell.s_parameters(self.frequency, y))

    @property
    def _shell(self) -> Shell:
        return self.specimen.shell or Shell({})

    # The cost and the errors.

    def residuals(self, values: Real, floor: float) -> dict[str, Real]:
        shares = (values - self.measured) / self.points["largest"][:, None, :, :, None]
        return {"s": shares.ravel() / _GOOD}

    def misses(self, values: Real) -> dict[str, Miss]:
        return {"s_error": Miss(self._errors(values), by_median=True)}

    def _errors(self, values: Real) -> Real:
        pairs = zip(_as_complex(values), self.points["sij"], strict=True)
        return np.array([model_error(model, measured) for model, measured in pairs])

    def thinned(self, most: float = inf) -> Self:
        """A point is one bias at one frequency. The bias tells more, since the model is smooth over frequency."""
        if len(self) * len(self.frequency) <= most:
            return self
        most = most / 3  # such a point takes about three times as long as one at DC
        frequencies = max(round(sqrt(most / 10)), round(most / len(self)), _FEWEST_FREQUENCIES)
        wanted = np.linspace(self.frequency[-1] / frequencies**2, self.frequency[-1], frequencies)
        kept = np.unique(np.abs(self.frequency[:, None] - wanted).argmin(axis=0))
        fewer = replace(
            self, points={**self.points, "sij": self.points["sij"][:, kept]}, frequency=self.frequency[kept]
        )
        # At random, since every n-th bias of a grid may well be at the same Vds.
        chosen = np.random.default_rng(0).permutation(len(self)) < max(most / len(kept), _FEWEST_BIASES)
        return fewer.part(chosen)

    @property
    def readings(self) -> int:
        return len(self) * len(self.frequency)

    # What a recipe and a page get.

    def figures(self, polarity: int) -> dict[str, float]:
        """Capacitances and the least 1/(2π·fT), inside the whole shell and from the lower part of the band."""
        low = slice(len(self.frequency) // 8, len(self.frequency) // 3 + 1)
        frequency = self.frequency[low]
        shell = self._shell
        with np.errstate(all="ignore"):
            y = fet.de_embed(frequency, self.points["sij"][:, low], shell.extrinsic, shell.topology)
            capacitance = np.median(y.imag / (2 * pi * frequency[:, None, None]), axis=1)
            transit = np.median(np.abs(y[..., 0, 0] / y[..., 1, 0]) / (2 * pi * frequency), axis=1)
        is_hot = np.abs(self.points["vds"]) > COLD_VDS
        hot = capacitance[is_hot] if is_hot.any() else capacitance
        c_in = float(np.quantile(np.abs(hot[:, 0, 0]), 0.9))
        figures = {
            "c_in": c_in,
            "c_least": float(np.abs(capacitance[:, 0, 0]).min()),
            "c_feedback": float(np.abs(hot[:, 0, 1]).min()),
            "c_out": max(float(np.median(hot[:, 1, 1] + hot[:, 0, 1])), 0.01 * c_in),
            "s_r_on": float(1 / np.abs(np.median(y[..., 1, 1].real, axis=1)).max()),
        }
        if is_hot.any():
            figures["transit"] = float(transit[is_hot].min())
        return figures

    def plots(self, values: Real) -> list[Plot]:
        """The biases that are shown run from the best fit to the worst."""
        errors = self._errors(values)
        ranked = np.argsort(errors)
        shown = ranked[grid.spread_over(np.arange(len(self)), _BIASES_SHOWN)]
        some = grid.spread_over(np.arange(len(self.frequency)), _FREQUENCIES_SHOWN)
        measured = self.points["sij"][:, some]
        model = _as_complex(values)[:, some]
        gigahertz = self.frequency[some] / 1e9
        plots = []
        for name, (i, j) in _PORTS.items():
            sizes = []
            phases = []
            for k in shown:
                label = f"{self._bias(k)}: {errors[k]:.1%}"
                of_data = measured[k, :, i, j]
                of_model = model[k, :, i, j]
                phase = np.degrees(np.unwrap(np.angle(of_data)))
                sizes.append(line(label, gigahertz, _decibels(of_data), _decibels(of_model)))
                phases.append(line(label, gigahertz, phase, phase + np.angle(of_model * of_data.conj(), deg=True)))
            title = f"{name}, at {len(shown)} of {len(self)} biases from the best to the worst"
            plots.append(Plot(title, "Frequency (GHz)", f"|{name}| (dB)", sizes))
            plots.append(Plot(f"Phase of {name}", "Frequency (GHz)", "Phase (°)", phases))
        return plots

    def _bias(self, k: int) -> str:
        names = ("Vbe", "Vce") if self.device == "bipolar" else ("Vgs", "Vds")
        return f"{names[0]} = {show(self.points['vgs'][k], 'V', 3)}, {names[1]} = {show(self.points['vds'][k], 'V', 3)}"


def with_dummies(specimen: Specimen) -> DeviceData:
    """The specimen as a device by itself, as the small-signal extraction takes it."""
    dummies = [m for m in specimen.source.measurements if m.structure]
    near = [m for m in dummies if abs(m.temperature - specimen.temperature) < 3]
    return replace(specimen.source, measurements=[*specimen.measurements, *(near or dummies)])


def _sweeps(specimen: Specimen, device: Kind, has_bulk: bool, warnings: list[str]) -> list[Swept]:
    """The sweeps whose bias is known, with the dummies removed."""
    if not any(m.trace and m.conditions.get(KIND, "fet") == device for m in specimen.measurements):
        return []
    try:
        measurements, notes = to_model(with_dummies(specimen))
        with np.errstate(all="ignore"):
            _, sweeps = remove_dummies(usable(measurements, (0.0, inf), False, notes), notes)
    except ExtractionError as error:
        warnings.append(f"{specimen}: the S-parameters are left out: {error}")
        return []
    warnings += [f"{specimen}: {note}" for note in notes if "saved model" not in note]
    kept = [swept for swept in sweeps if isfinite(swept.point.vgs + swept.point.vds)]
    kept = [swept for swept in kept if has_bulk or abs(swept.point.body_bias) < 0.01]
    kept = [swept for swept in kept if np.isfinite(swept.bare.s).all()]
    if len(kept) < len(sweeps):
        warnings.append(
            f"{specimen}: {len(sweeps) - len(kept)} sweeps of S-parameters are left out, whose bias is not stated, "
            "needs a bulk that the model lacks, or which cannot be de-embedded"
        )
    return kept


def _as_real(s: Complex) -> Real:
    return np.stack([s.real, s.imag], axis=-1)


def _as_complex(values: Real) -> Complex:
    return np.asarray(values[..., 0] + 1j * values[..., 1])


def _decibels(s: Complex) -> Real:
    return np.asarray(20 * np.log10(np.maximum(np.abs(s), 1e-12)))
