"""DC currents over bias, as data for the fit.

The columns are named as for a FET. A bipolar transistor has its base as the gate and its collector as the drain, and a
diode has its voltage and current as `vds` and `ids`.
"""

from collections.abc import Sequence
from dataclasses import dataclass
from functools import cached_property
from math import inf, log, nan
from typing import Any, Self

import numpy as np
from scipy.ndimage import median_filter

from labauto.circuit_simulators.raw import Vectors
from labauto.circuits.twoport import Real
from labauto.units import show

from .dc_points import dc_points
from .methods import grid, junction_starts, starts
from .observed import Mask, Miss, Observed, Plot, Setup, line
from .recipe import Kind
from .specimens import Specimen

_GOOD = {"linear": 0.003, "log": 0.04, "gm": 0.015, "gds": 0.03, "gate": 0.04, "gate_voltage": 0.005}
"""The rms of each part in a good fit: a share of the largest value, but decades for log and gate, and volts."""
_LEAST_FLOOR = 2e-10
_LOG_ERROR_ABOVE = 1e-9
_RELATIVE_ERROR_ABOVE = 1e-3
_NO_VOLTAGE = 1e-3
_SATURATED = 0.25
"""Below this Vce, a bipolar transistor's collector junction conducts too."""
_MOST_LINES = 16
_FEWEST_LEVELS = 8
_NAMES: dict[Kind, dict[str, str]] = {
    "fet": {"vgs": "Vgs", "vds": "Vds", "vbs": "Vbs", "ids": "Id", "igs": "Ig"},
    "bipolar": {"vgs": "Vbe", "vds": "Vce", "vbs": "Vse", "ids": "Ic", "igs": "Ib"},
    "diode": {"vgs": "", "vds": "V", "vbs": "", "ids": "I", "igs": ""},
}


@dataclass(frozen=True, eq=False)
class Currents(Observed):
    """Its values have two columns: the drain's current, and the gate's current or, if that is forced, its voltage."""

    kind = "dc"
    weights = {"linear": 1.0, "log": 1.0, "gm": 1.0, "gds": 1.0, "gate": 0.0, "gate_voltage": 1.0}  # noqa: RUF012
    figure_names = (
        *("vth", "beta", "gm_max", "vgs_peak", "r_on", "id_max", "id_off", "ig_max"),
        *("vgs_min", "vgs_max", "vds_min", "vds_max", "vbs_max"),
        *("ig_forward", "vgs_forward", "ig_reverse", "i_sat", "ideality", "r_series", "gain", "v_breakdown"),
    )

    device: Kind = "fet"
    by_current: bool = False
    """Whether the gate was forced by a current."""

    @classmethod
    def read(cls, specimen: Specimen, device: Kind, roles: Sequence[str], warnings: list[str]) -> list[Self]:
        tables = dc_points(specimen, device, "bulk" in roles, warnings)
        found = [cls(specimen, points, device, by_current) for by_current, points in tables.items()]
        return [each for each in found if each.largest > 0]

    # The simulation.

    @cached_property
    def measured(self) -> Real:
        return np.column_stack([self.points["ids"], self.points["vgs" if self.by_current else "igs"]])

    def setup(self) -> Setup:
        points = self.points
        lines = ["vd (d 0) vsource dc=drain[k]", "vb (b 0) vsource dc=bulk[k]"]
        lists = {"drain": points["vds"], "bulk": points["vbs"], "gate": self._drive}
        if self.by_current:
            lines.append("ig (0 g) isource dc=gate[k]")
            saved = ["i(vd)", "v(g)"]
        else:
            lines.append("vg (g 0) vsource dc=gate[k]")
            saved = ["i(vd)", "i(vg)"]
        return Setup({"drain": "d", "gate": "g", "bulk": "b"}, lines, lists, "op", saved)

    def simulated(self, results: Vectors) -> Real:
        of_gate = results["g"] if self.by_current else -results["vg:flow(br)"]
        return np.column_stack([-results["vd:flow(br)"], of_gate])

    # The cost and the errors.

    def residuals(self, values: Real, floor: float) -> dict[str, Real]:
        ids, of_gate = self.measured.T
        floor = max(floor, self._noise_floor)
        difference = values[:, 0] - ids
        parts = {
            "linear": difference / self.largest,
            "log": _decades(values[:, 0], ids, floor)[self._is_driven],
            "gm": (self._gm @ difference / self._usual_gm)[_has_slope(self._gm)],
            "gds": (self._gds @ difference / self._conductance)[_has_slope(self._gds)],
        }
        is_known = np.isfinite(of_gate)
        if self.by_current:
            parts["gate_voltage"] = (values[:, 1] - of_gate)[is_known]
        else:
            parts["gate"] = _decades(values[is_known, 1], of_gate[is_known], self._gate_floor or floor)
        return {name: part / _GOOD[name] for name, part in parts.items()}

    def misses(self, values: Real) -> dict[str, Miss]:
        ids = self.points["ids"]
        size = np.abs(ids)
        difference = values[:, 0] - ids
        ratio = np.maximum(np.abs(values[:, 0]), 1e-30) / np.maximum(size, 1e-30)
        is_large = size > _RELATIVE_ERROR_ABOVE * size.max()
        misses = {
            "dc_error": Miss(difference, float(size.max())),
            "log_error": Miss(np.where((size > _LOG_ERROR_ABOVE) & self._is_driven, np.log10(ratio), nan)),
            "relative_error": Miss(np.where(is_large & self._is_driven, difference / np.maximum(size, 1e-30), nan)),
        }
        gm_max = float(np.abs(self._gm @ ids).max())
        if gm_max > 0 and not self.by_current:
            misses["gm_error"] = Miss(np.where(_has_slope(self._gm), self._gm @ difference, nan), gm_max)
        return misses

    @cached_property
    def largest(self) -> float:
        """The largest current, but for single outliers."""
        size = np.abs(self.points["ids"])
        return float(min(size.max(), 2 * median_filter(size, 3, mode="mirror").max()))

    @property
    def _drive(self) -> Real:
        return self.points["igs" if self.by_current else "vgs"]

    @cached_property
    def _is_driven(self) -> Mask:
        """At Vds = 0 a reading is only the meter's offset."""
        return np.asarray(np.abs(self.points["vds"]) > _NO_VOLTAGE)

    @cached_property
    def _noise_floor(self) -> float:
        if self.device == "bipolar":  # in saturation, its collector current does flow against Vce
            return _LEAST_FLOOR
        return max(10 * starts.noise_current(self.points["vds"], self.points["ids"]), _LEAST_FLOOR)

    @cached_property
    def _gate_floor(self) -> float | None:
        """A FET's gate current has nothing to do with the floor of its drain current."""
        if self.device != "fet":
            return None
        return float(np.fmax(1e-3 * np.fmax.reduce(np.abs(self.points["igs"])), _LEAST_FLOOR))

    @cached_property
    def _transfer_curves(self) -> list[grid.Indices]:
        held = [self.points[name] for name in ("sweep", "bulk_level", "drain_level")]
        return grid.curves_along(self.points["gate_level"], held)

    @cached_property
    def _output_curves(self) -> list[grid.Indices]:
        held = [self.points[name] for name in ("sweep", "bulk_level", "gate_level")]
        return grid.curves_along(self.points["drain_level"], held)

    @cached_property
    def _gm(self) -> Any:
        return grid.slope_matrix(self._drive, self._transfer_curves)

    @cached_property
    def _gds(self) -> Any:
        # A few values of Vds, as transfer curves have them, show no output conductance.
        curves = [curve for curve in self._output_curves if len(curve) > 5 and self.device != "diode"]
        return grid.slope_matrix(self.points["vds"], curves)

    @cached_property
    def _usual_gm(self) -> float:
        gm = np.abs(self._gm @ self.points["ids"])
        return float(np.quantile(gm[gm > 0], 0.95)) if gm.any() else inf

    @cached_property
    def _conductance(self) -> Real:
        """What an error of gds is measured by: Id/Vds. So it counts most in saturation, where gds is small."""
        vds = np.abs(self.points["vds"])
        top = max(float(vds.max()), _NO_VOLTAGE)
        nearby = np.abs(self.points["ids"]) + 0.1 * self.largest
        return np.asarray(np.maximum(nearby / (vds + 0.02 * top), np.abs(self._gds @ self.points["ids"])))

    # The choice of points.

    def to_leave_out(self) -> Mask:
        """Every fifth setting of the gate, or of a diode's voltage, but never the first or the last."""
        level = self.points["drain_level" if self.device == "diode" else "gate_level"]
        chosen = np.zeros(len(self), bool)
        for sweep in grid.groups(self.points["sweep"]):
            chosen[sweep] = (level[sweep] % 5 == 2) & (level[sweep] < level[sweep].max())
        return chosen

    def thinned(self, most: float = inf) -> Self:
        """Whole settings are dropped, so that the slopes remain. Of Vds, more of the low ones stay."""
        share = most / len(self)
        if share >= 1:
            return self
        kept = np.ones(len(self), bool)
        for sweep in grid.groups(self.points["sweep"]):
            gate = self.points["gate_level"][sweep]
            drain = self.points["drain_level"][sweep]
            if np.sum(self.points["vds"][sweep]) < 0:
                drain = drain.max() - drain
            gates = len(np.unique(gate))
            drains = len(np.unique(drain))
            if gates * drains > 4 * len(sweep):  # both voltages move together, as in a Gummel plot
                kept[sweep] = grid.spread_over(gate, max(round(share * gates), 3 * _FEWEST_LEVELS))
                continue
            cells = share * gates * drains
            fewer_gates = min(gates, max(cells / drains, np.sqrt(cells), 2 * _FEWEST_LEVELS))
            fewer_drains = max(cells / fewer_gates, _FEWEST_LEVELS)
            kept[sweep] = grid.spread_over(gate, round(fewer_gates)) & grid.spread_over(drain, round(fewer_drains), 2)
        return self.part(kept)

    # What a recipe and a page get.

    def figures(self, polarity: int) -> dict[str, float]:
        """They are those of an n-type device. For a p-type one, a recipe multiplies a voltage by `polarity`."""
        vgs, vds, ids = (polarity * self.points[name] for name in ("vgs", "vds", "ids"))
        vbs = np.abs(self.points["vbs"])
        igs = np.abs(self.points["igs"])
        curves = [curve for curve in self._transfer_curves if vbs[curve[0]] <= vbs.min() + 0.01]
        return {
            **starts.transfer_figures(vgs, vds, ids, curves),
            "r_on": starts.on_resistance(vds, ids),
            "id_max": self.largest,
            "id_off": starts.off_current(vgs, ids),
            "ig_max": float(np.fmax.reduce(igs)),
            "vgs_min": float(vgs.min()),
            "vgs_max": float(vgs.max()),
            "vds_min": float(vds.min()),
            "vds_max": float(vds.max()),
            "vbs_max": float(vbs.max()),
            **self._junction_figures(vgs, vds, polarity * self.points["igs"], ids),
        }

    def _junction_figures(self, vgs: Real, vds: Real, igs: Real, ids: Real) -> dict[str, float]:
        """Those of a diode, of a bipolar transistor's emitter, or of a FET's gate."""
        temperature = self.specimen.temperature
        if self.device == "diode":
            figures = junction_starts.junction_figures(vds, ids, temperature)
            return figures | {"v_breakdown": junction_starts.breakdown_voltage(vds, ids)}
        if self.device == "bipolar":
            active = vds > _SATURATED
            figures = junction_starts.junction_figures(vgs[active], ids[active], temperature)
            return figures | {"gain": junction_starts.current_gain(igs[active], ids[active])}
        igs = np.nan_to_num(igs)
        top = int(np.argmax(igs))
        return {"ig_forward": float(igs[top]), "vgs_forward": float(vgs[top]), "ig_reverse": float(-igs.min())}

    def word_for(self, name: str) -> str:
        """What a column is called for this kind of device, such as Vbe for `vgs`."""
        return _NAMES[self.device][name]

    def bias_at(self, point: int) -> str:
        """Such as "Vgs = 1.2 V, Vds = 500 mV"."""
        names = ["igs" if self.by_current else "vgs", "vds"]
        if self.points["vbs"].any():
            names.append("vbs")
        names = [name for name in names if self.word_for(name)]
        return ", ".join(f"{self.word_for(name)} = {show(self.points[name][point], _unit(name), 3)}" for name in names)

    def plots(self, values: Real) -> list[Plot]:
        names = _NAMES[self.device]
        drive = "igs" if self.by_current else "vgs"
        current = f"|{names['ids']}| (A)"
        ids = np.abs(self.points["ids"])
        model = np.abs(values[:, 0])
        transfer = [curve for curve in self._transfer_curves if len(curve) > 5 and self._is_driven[curve[0]]]
        output = [curve for curve in self._output_curves if len(curve) > 5]
        for sweep in grid.groups(self.points["sweep"]):
            drawn = np.concatenate([np.empty(0, np.intp), *transfer, *output])
            if not np.isin(sweep, drawn).any():  # a Gummel plot, or a few points
                transfer += [each[np.argsort(self._drive[each])] for each in self._curves_of(sweep)]

        both = ("linear", "log")
        plots = [
            self._plot("Transfer curves", drive, current, transfer, ids, model, both),
            self._plot("Output curves", "vds", current, output, ids, model, both[: 1 + (self.device == "diode")]),
        ]
        sloped = [curve for curve in transfer if _has_slope(self._gm)[curve].all() and not self.by_current]
        plots.append(self._plot("gm", drive, "gm (S)", sloped, self._gm @ self.points["ids"], self._gm @ values[:, 0]))
        if self.device == "bipolar" and not self.by_current:
            known = [curve for curve in transfer if np.isfinite(self.points["igs"][curve]).all()]
            base = np.abs(self.points["igs"])
            plots.append(self._plot("Base current", drive, "|Ib| (A)", known, base, np.abs(values[:, 1]), ("log",)))
        return [plot for plot in plots if plot.lines]

    def _curves_of(self, sweep: grid.Indices) -> list[grid.Indices]:
        return [sweep[each] for each in grid.groups(self.points["curve"][sweep])]

    def _plot(
        self,
        title: str,
        x: str,
        y_title: str,
        curves: Sequence[grid.Indices],
        measured: Real,
        model: Real,
        scales: tuple[str, ...] = ("linear",),
    ) -> Plot:
        names = _NAMES[self.device]
        shown = _to_draw(curves)
        if len(shown) < len(curves):
            title += f", {len(shown)} of {len(curves)}"
        held = [name for name in ("igs" if self.by_current else "vgs", "vds", "vbs") if name != x]
        held = [name for name in held if np.ptp(self.points[name]) > 0]
        lines = []
        for curve in (curves[i] for i in shown.tolist()):
            steady = [name for name in held if np.ptp(self.points[name][curve]) <= 0.1 * np.ptp(self.points[name])]
            label = ", ".join(f"{names[n]} = {show(np.median(self.points[n][curve]), _unit(n), 3)}" for n in steady)
            lines.append(line(label, self.points[x][curve], measured[curve], model[curve]))
        return Plot(title, f"{names[x]} ({_unit(x)})", y_title, lines, scales)


def _to_draw(curves: Sequence[grid.Indices]) -> grid.Indices:
    """The numbers of some curves. Short cuts across a family of other curves must not crowd out the real sweeps."""
    if len(curves) <= _MOST_LINES:
        return np.arange(len(curves))
    lengths = np.array([len(curve) for curve in curves])
    long = np.flatnonzero(3 * lengths >= lengths.max())
    return np.asarray(long[grid.spread_over(np.arange(len(long)), _MOST_LINES)])


def _unit(name: str) -> str:
    return "A" if name.startswith("i") else "V"


def _has_slope(matrix: Any) -> Mask:
    return np.asarray(np.diff(matrix.indptr) > 0)


def _decades(model: Real, measured: Real, floor: float) -> Real:
    """The error in decades far above the floor. Below it the scale is linear, so noise of either sign does no harm."""
    return np.asarray((np.arcsinh(model / floor) - np.arcsinh(measured / floor)) / log(10))
