"""The channel's tables, from one fit to everything that tells of its current.

That is the DC and pulsed currents, gm and Gds at the hot points, and the channel's conductance at the cold points.
Each of these readings is a weighted sum of the channel's current at one or two voltages, so one Jacobian serves them
all. `Channel` in circuits/large_signal/core.py has the equation whose tables are fitted.
"""

from collections.abc import Sequence
from dataclasses import dataclass
from functools import cached_property
from typing import ClassVar

import numpy as np
from scipy import sparse
from scipy.linalg import block_diag

from labauto.circuits.large_signal.core import LEAST_KNEE, Channel, Heating
from labauto.circuits.large_signal.splines import Surface, count
from labauto.circuits.large_signal.traps import Trap
from labauto.circuits.twoport import Real
from labauto.errors import ExtractionError
from labauto.fitting.penalised import consecutive_slices, minimise, slopes_by_differences

from .biases import Biases
from .knots import centres, place_knots, roughness, surface_roughness, with_margins
from .pulses import Pulses

_NUDGE = 1e-3
"""The step, in volts, by which gm, Gds and a cold conductance are taken as differences of currents."""
COMMON_SCALARS = {
    "softness": 1.0,
    "threshold_shift": 1e-3,
    "rf_gate": 0.1,
    "rf_drain": 0.03,
    "unheated": 0.5,
    "gate_level": 0.01,
}
"""The unknowns beside the tables, each with its expected size. The model does not keep the last two.

Without an Rth, `unheated` explains the current that a pulse gains by staying cool. `gate_level` is the relative error
of the source that pulses the gate.
"""
_LEFT_OVER = {"gate_lag": 0.05, "rising_lag": 0.01, "falling_lag": 0.03}
"""Further unknowns, for traps that the model lacks. They keep those from bending the tables, and are not kept."""
_OF_COLD = 0.02
"""The relative doubt of a cold point's resistance."""
_USUAL_UNIT = 0.04
"""The current at which the channel turns on, as a share of the highest."""


@dataclass(frozen=True, eq=False)
class Evidence:
    """What the channel is fitted to. Currents are the channel's own, without the gate's leakage.

    `gm` and `gds` belong to the `hot` points, and `conductance` to the `cold` ones.
    """

    steady: Biases
    pulses: Pulses
    hot: Biases
    gm: Real
    gds: Real
    cold: Biases
    conductance: Real
    heating: Heating
    traps: tuple[Trap, ...] = ()


@dataclass(frozen=True)
class ChannelFit:
    """`pulse_lag` is the most by which traps that the model lacks moved a pulse, as a share of the highest current."""

    channel: Channel
    rf_gate: float
    rf_drain: float
    pulse_lag: float


def fit_channel(evidence: Evidence, access: float, temperature: float) -> ChannelFit:
    """Fit the tables. `access` is Rs + Rd, and `temperature` is the model's T0."""
    problem = ChannelProblem(evidence, access, temperature)
    x = problem.solve(problem.start)
    scalars = problem.scalars(x)
    lag = problem.effect_on_pulses(x, list(_LEFT_OVER))
    return ChannelFit(problem.channel(x), scalars["rf_gate"], scalars["rf_drain"], lag)


class ChannelProblem:
    """The unknowns are, in order: the tables `saturation`, `conductance` and `cooling`, and then the scalars.

    The first two tables must rise with Vgs. So their unknowns are the first row, and the rise to each further row,
    which may not be negative. They are in units of the highest current, so that a change of the channel's `unit` moves
    only the foot of the transfer curve.
    """

    sizes: ClassVar[dict[str, float]] = COMMON_SCALARS | _LEFT_OVER
    """The scalars, each with its expected size."""

    def __init__(self, evidence: Evidence, access: float, temperature: float) -> None:
        self._evidence = evidence
        curves = evidence.steady.joined(evidence.pulses.readings)
        vgs = curves.vgs
        vds = curves.vds
        ids = curves.ids
        self._pulsed = slice(len(evidence.steady.ids), len(ids))
        self.highest = float(ids.max())
        self._temperature = temperature
        self._access = access
        secant = np.abs(ids) / np.maximum(np.abs(vds), LEAST_KNEE)
        most_conductance = np.append(secant, evidence.conductance).max()
        self._knee = float(np.clip(self.highest / most_conductance, LEAST_KNEE, 1.0))
        self._place_points(evidence)
        self._weigh_readings(evidence, ids, feedback=1 + access * secant)

        # The knots.
        threshold, slope = _straight_line(vgs, vds, ids / self.highest)
        off = threshold - 0.2 * (vgs.max() - threshold)
        gates = np.concatenate([vgs - np.minimum(vds, 0), evidence.cold.vgs, [off]])
        gates = np.maximum(gates, 2 * off - threshold)  # knots are wasted where no current flows
        drains = np.append(np.abs(vds), 0)
        self._x = with_margins(place_knots(gates, 14))
        self._y = with_margins(place_knots(drains, 6))
        self._coarse_x = with_margins(place_knots(gates, 2))
        self._coarse_y = with_margins(place_knots(drains, 1))

        # The unknowns. They start as a straight transfer curve.
        rows = count(self._x)
        columns = count(self._y)
        cells = count(self._coarse_x) * count(self._coarse_y)
        self._saturation, self._conductance, self._cooling, self._scalars = consecutive_slices(
            rows * columns, rows, cells, len(self.sizes)
        )
        self._saturation_from_rises = np.kron(np.tri(rows), np.eye(columns))
        self._conductance_from_rises = np.tri(rows)
        rises = np.diff(slope * (centres(self._x) - threshold), prepend=0.0)
        rest = np.zeros(cells + len(self.sizes))
        self.start = np.concatenate([np.repeat(rises, columns), rises, rest])
        row_numbers = np.concatenate([np.repeat(np.arange(rows), columns), np.arange(rows), rest])
        self.positive = row_numbers > 0

    @cached_property
    def prior(self) -> Real:
        """What is expected where data are lacking: the tables are smooth, and the knee lies at one voltage."""
        across = centres(self._x) / (self._x[-3] - self._x[2])
        saturation_roughness = surface_roughness(self._x, self._y, [(2, 0, 0.4), (0, 2, 0.1), (1, 1, 0.3)])
        smooth = block_diag(
            saturation_roughness @ self._saturation_from_rises,
            roughness(across, 2) @ self._conductance_from_rises / 0.5,
            surface_roughness(self._coarse_x, self._coarse_y, [(0, 0, 2.0), (1, 0, 0.3), (0, 1, 0.1)]),
            np.eye(len(self.sizes)),
        )
        saturation_at_low_vds = self._saturation_from_rises[1 :: count(self._y)]
        difference = np.hstack([saturation_at_low_vds, -self._conductance_from_rises])
        one_knee = roughness(across, 0) @ difference / 0.15
        other_unknowns = smooth.shape[1] - one_knee.shape[1]
        return np.vstack([smooth, np.pad(one_knee, ((0, 0), (0, other_unknowns)))])

    def solve(self, start: Real) -> Real:
        return minimise(self.misses, self.slopes, start, self.prior, self.positive)

    def cost(self, x: Real) -> float:
        return float(np.sum(self.misses(x) ** 2) + np.sum((self.prior @ x) ** 2))

    def with_scalars(self, x: Real, values: dict[str, float]) -> Real:
        """Return the unknowns with these scalars changed."""
        changed = x.copy()
        for name, value in values.items():
            changed[self._scalars.start + list(self.sizes).index(name)] = value / self.sizes[name]
        return changed

    def scalars(self, x: Real) -> dict[str, float]:
        scaled = dict(zip(self.sizes, x[self._scalars].tolist(), strict=True))
        return {name: size * scaled[name] for name, size in self.sizes.items()}

    def slow_parts(self, scalars: dict[str, float]) -> tuple[tuple[Trap, ...], Heating]:
        """Return the traps and the heating. Here they are known already."""
        return self._evidence.traps, self._evidence.heating

    def channel(self, x: Real) -> Channel:
        scalars = self.scalars(x)
        unit = _USUAL_UNIT * float(np.exp(scalars["softness"]))
        return Channel(
            unit=unit * self.highest,
            saturation=Surface.over(self._x, self._y, self._saturation_from_rises @ x[self._saturation] / unit),
            conductance=Surface.over(self._x, (), self._conductance_from_rises @ x[self._conductance] / unit),
            cooling=Surface.over(self._coarse_x, self._coarse_y, x[self._cooling]),
            threshold_shift=scalars["threshold_shift"],
            temperature=self._temperature,
            knee=self._knee,
        )

    def currents(self, x: Real) -> Real:
        control, factor, kelvin = self._conditions(x)
        return np.asarray(factor * self.channel(x)(control, self._vds, kelvin))

    def pulsed_currents(self, x: Real) -> Real:
        return self.currents(x)[self._pulsed]

    def effect_on_pulses(self, x: Real, names: Sequence[str]) -> float:
        """Return the most by which these scalars move a pulse's current, as a share of the highest."""
        change = self.pulsed_currents(x) - self.pulsed_currents(self.with_scalars(x, dict.fromkeys(names, 0.0)))
        return float(np.abs(change).max(initial=0.0)) / self.highest

    def pulse_error(self, x: Real) -> float:
        """Return the rms miss of the pulsed currents, as a share of the highest."""
        miss = self.pulsed_currents(x) - self._evidence.pulses.readings.ids
        return float(np.sqrt(np.mean(miss**2))) / self.highest

    def misses(self, x: Real) -> Real:
        found = self._readings_from_currents @ self.currents(x)
        misses = np.asarray(found - self._wanted)
        # At a cold point, what was measured is the whole resistance between drain and source.
        measured_resistance = self._access + 1 / self._wanted[self._cold]
        model_resistance = self._access + 1 / (found[self._cold] + 1e-9)
        misses[self._cold] = np.log(measured_resistance / model_resistance) / _OF_COLD
        return misses

    def slopes(self, x: Real) -> Real:
        """The Jacobian. By the chain rule, a table's columns are ∂Id/∂(the table's value) times its spline basis."""
        channel = self.channel(x)
        control, factor, kelvin = self._conditions(x)
        gate, drain, warmth = channel.coordinates(control, self._vds, kelvin)
        tables = (channel.saturation, channel.conductance, channel.cooling)
        values = np.array([table(gate, drain) for table in tables])

        def current(looked_up: Real) -> Real:
            return np.asarray(channel.current(looked_up[0], looked_up[1], looked_up[2], self._vds, warmth))

        columns = []
        for table, nudge in zip(tables, 1e-4 * np.eye(3)[:, :, None], strict=True):
            by_value = factor * (current(values + nudge) - current(values - nudge)) / 2e-4
            columns.append(self._readings_from_currents @ (by_value[:, None] * table.basis(gate, drain)))
        scale = self.highest / channel.unit
        by_tables = [
            scale * columns[0] @ self._saturation_from_rises,
            scale * columns[1] @ self._conductance_from_rises,
            columns[2],
        ]
        g = (self._readings_from_currents @ self.currents(x))[self._cold, None] + 1e-9
        for block in by_tables:
            block[self._cold] /= _OF_COLD * g * (1 + self._access * g)  # the slope of the logarithm in `misses`
        return np.hstack([*by_tables, slopes_by_differences(self.misses, x, self._scalars)])

    def _conditions(self, x: Real) -> tuple[Real, Real, Real]:
        """Return, at each point, the channel's controlling voltage, a factor on its current, and its temperature."""
        scalars = self.scalars(x)
        traps, heating = self.slow_parts(scalars)
        pulses = self._evidence.pulses
        control = self._vgs + sum(scalars.get(name, 0.0) * step for name, step in self._steps.items())

        heating_power = self._power.copy()
        heating_power[self._pulsed] = pulses.heating_power(heating)
        factor = np.ones_like(control)
        if not heating.Rth:
            factor = np.exp(scalars["unheated"] * (self._power - heating_power) / self._power.max())

        for trap in traps:
            excess = -trap.stress(self._steps["rf_gate"], self._steps["rf_drain"])  # no trap follows an RF signal
            excess[self._pulsed] = pulses.excess(trap)
            control, factor = trap.acting_on(control, factor, excess)
        return control, factor, self._chuck + heating.Rth * heating_power

    def _place_points(self, evidence: Evidence) -> None:
        """List the points at which the channel is evaluated. Each hot point comes four times, for gm and for Gds."""
        pulses = evidence.pulses
        groups = {
            "steady": evidence.steady,
            "pulsed": pulses.readings,
            "gate_up": evidence.hot,
            "gate_down": evidence.hot,
            "drain_up": evidence.hot,
            "drain_down": evidence.hot,
            "cold": evidence.cold,
        }

        def column(**values: Real | float) -> Real:
            """Join a value for each group into one array. A group that is not named gets zeros."""
            return np.concatenate([values.get(name, 0.0) + 0 * group.vgs for name, group in groups.items()])

        gate_nudges = column(gate_up=_NUDGE, gate_down=-_NUDGE)
        drain_nudges = column(drain_up=_NUDGE, drain_down=-_NUDGE)
        drains: dict[str, Real | float] = {name: group.vds for name, group in groups.items()}
        drains["cold"] = _NUDGE
        self._vgs = np.concatenate([group.vgs for group in groups.values()]) + gate_nudges
        self._vds = column(**drains) + drain_nudges
        self._chuck = np.concatenate([group.chuck for group in groups.values()])
        self._power = np.concatenate([group.power for group in groups.values()])
        self._steps = {
            "rf_gate": gate_nudges,
            "rf_drain": drain_nudges,
            "gate_level": column(pulsed=pulses.pulsed_gate),
            "gate_lag": column(pulsed=pulses.gate_step),
            "rising_lag": column(pulsed=np.maximum(pulses.drain_step, 0)),
            "falling_lag": column(pulsed=np.minimum(pulses.drain_step, 0)),
        }

    def _weigh_readings(self, evidence: Evidence, ids: Real, feedback: Real) -> None:
        """Make the matrix from the points' currents to the readings, each divided by its expected error.

        The access resistances shrink an error of the core by `feedback` on its way to the terminals.
        """
        current_error = feedback * (0.0005 * self.highest + 0.003 * np.sqrt(np.abs(ids) * self.highest))
        current_error[self._pulsed] *= 3  # an oscilloscope is less exact than an SMU
        most_gm = evidence.gm.max(initial=1e-9)
        rf_feedback = 1 + self._access * evidence.gds
        gm_error = rf_feedback * (0.04 * evidence.gm + 0.005 * most_gm)
        gds_error = rf_feedback * (0.1 * evidence.gds + 0.003 * most_gm)
        cold_count = len(evidence.conductance)
        errors = np.concatenate([current_error, gm_error, gds_error, np.ones(cold_count)])
        self._cold = slice(len(errors) - cold_count, None)

        difference = sparse.kron([[1, -1]], sparse.identity(len(evidence.gm))) / (2 * _NUDGE)
        blocks = [sparse.identity(len(ids)), difference, difference, sparse.identity(cold_count) / _NUDGE]
        others = len(errors) - len(ids)
        shared = [sparse.identity(len(evidence.steady.ids)), evidence.pulses.weights(), sparse.identity(others)]
        weights = sparse.block_diag(shared) @ sparse.diags(1 / errors)
        self._readings_from_currents = (weights @ sparse.block_diag(blocks)).tocsr()
        self._wanted = weights @ np.concatenate([ids, evidence.gm, evidence.gds, evidence.conductance])


def _straight_line(vgs: Real, vds: Real, current: Real) -> tuple[float, float]:
    """Return the threshold and the slope of the transfer curve's lower part.

    It tries the points that are most likely saturated first, and then ever more of them.
    """
    on = current > 0.03
    saturated = on & (vds >= np.median(vds[on]))
    for chosen in (saturated & (current < 0.6), saturated, on, vds >= np.median(vds), np.isfinite(vgs)):
        if chosen.any() and np.ptp(vgs[chosen]) > 0.05 * np.ptp(vgs):
            slope, level = np.polyfit(vgs[chosen], current[chosen], 1)
            if slope > 0.05 / np.ptp(vgs):
                return float(-level / slope), float(slope)
    raise ExtractionError("the drain current does not rise as the gate opens; check the signs and units of Vgs and Id")
