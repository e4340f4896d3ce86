"""The gate's and the drain's trap, from pulsed curves at several quiescent points and from long pulses.

A short pulse finds a slow trap as the quiescent point left it, so the curves give each trap's size. A trap that fills
fast does not show in the pulses that fill it. That is how the data tell one that follows the peak of an RF signal from
one that follows its mean. Long pulses give the times themselves.

Heat makes pulses differ from DC too, and a thermal extraction takes traps for heat. So one fit finds the channel's
tables, both traps and the heating together.
"""

from dataclasses import dataclass, field, replace
from itertools import product
from math import exp, log, nan, sqrt

import numpy as np
from scipy.special import expit

from labauto.circuits.large_signal.core import Heating
from labauto.circuits.large_signal.traps import Terminal, Trap
from labauto.circuits.thermal import Network
from labauto.circuits.twoport import Real
from labauto.units import show

from .channel import COMMON_SCALARS, ChannelProblem, Evidence
from .heating import FirstHeating
from .pulses import Pulses

TERMINALS: tuple[Terminal, ...] = ("gate", "drain")
_USUAL_EMPTY_TIME = 50e-6
_PEAK_RATIO = 1000.0
"""How much faster a trap that follows the peak fills than it empties, where the fit starts and if no pulse shows it."""
_USUAL_HEAT_TIMES = (2e-6, 20e-6)
_USUAL_RISE = 100.0
"""The kelvin by which the highest power heats the channel. It starts the fit if no Rth is known."""
_SCALARS = {
    "gate_shift": 0.1,
    "gate_scale": 0.02,
    "gate_empty": 3.0,
    "gate_faster": 4.0,
    "drain_shift": 0.03,
    "drain_scale": 0.005,
    "drain_empty": 3.0,
    "drain_faster": 4.0,
    "rth": 1.0,
    "fast_heat": 2.0,
    "slow_heat": 2.0,
    "fast_share": 2.0,
}
"""The further unknowns, each with its expected size. Times and Rth are the logarithms of a factor."""
_NEGLIGIBLE = 0.015
"""A trap that moves no pulse by this share of the highest current is left out."""
_APART = 0.1
"""The share of a voltage's measured span from which two quiescent points, or a step, count."""
_UNSURE = 0.7
"""A time whose logarithm has a greater standard uncertainty was not measured."""
_MISFIT = 0.02
_REMEDIES = {"gate": "from Vgs = 0 V and from pinch-off", "drain": "from pinch-off, at Vds = 0 V and at a high Vds"}


@dataclass(frozen=True, eq=False)
class TrapFit:
    """The traps that show, and the heating that goes with them."""

    traps: tuple[Trap, ...]
    heating: Heating
    checked: list[Terminal]
    """The terminals at which the pulses would have shown a trap."""
    collapse: dict[Terminal, float] = field(default_factory=dict)
    """The most by which each trap moved a pulse's current, as a share of the highest."""
    assumptions: list[str] = field(default_factory=list)
    warnings: list[str] = field(default_factory=list)
    error: float = nan
    """The rms by which the fit misses the pulsed currents, as a share of the highest."""
    pulses: Pulses | None = None
    fitted: Real | None = None
    """The pulses' readings, and the fit's current at each."""


def fit_traps(evidence: Evidence, access: float, temperature: float, first: FirstHeating) -> TrapFit:
    """Fit the traps. `access` is Rs + Rd, and `temperature` is the model's T0. Without a trap, the heating stays."""
    checked = [terminal for terminal in TERMINALS if _is_checked(evidence, terminal)]
    warnings = _about_unchecked(checked)
    if not checked:
        return TrapFit((), evidence.heating, checked, warnings=warnings)
    problem = _TrapProblem(evidence, access, temperature, first)
    x = problem.best_solution()
    found, heating = problem.slow_parts(problem.scalars(x))

    collapse = {trap.terminal: problem.collapse(x, trap.terminal) for trap in found if trap.terminal in checked}
    doubts = problem.uncertainties(x)
    traps = []
    assumptions: list[str] = []
    for trap in found:
        if collapse.get(trap.terminal, 0.0) > _NEGLIGIBLE:
            traps.append(_with_unseen_times(trap, evidence, doubts, assumptions, warnings))
    if not traps:
        heating = evidence.heating
    miss = problem.pulse_error(x)
    if miss > _MISFIT:
        warnings.append(
            f"even with traps, the model misses the pulsed currents by {miss:.1%} of the highest: the device may "
            "have more traps than two, or have changed between the curves"
        )
    fitted = problem.pulsed_currents(x)
    return TrapFit(tuple(traps), heating, checked, collapse, assumptions, warnings, miss, evidence.pulses, fitted)


class _TrapProblem(ChannelProblem):
    """The channel's fit, with the traps and the heating among its unknowns."""

    sizes = COMMON_SCALARS | _SCALARS

    def __init__(self, evidence: Evidence, access: float, temperature: float, first: FirstHeating) -> None:
        self._first = first
        if first.may_fit_rth and not evidence.heating.Rth:
            rth = _USUAL_RISE / float(evidence.steady.power.max())
            evidence = replace(evidence, heating=replace(evidence.heating, Rth=rth))
        super().__init__(evidence, access, temperature)
        self._without_traps = ChannelProblem(evidence, access, temperature)

    def best_solution(self) -> Real:
        """Solve from each pair of kinds of trap, since the fit cannot find its way from one kind to the other."""
        known = self._scalars.start + len(COMMON_SCALARS)
        start = self.start.copy()
        start[:known] = self._without_traps.solve(self._without_traps.start)[:known]
        solutions = []
        for ratios in product((1.0, _PEAK_RATIO), repeat=len(TERMINALS)):
            values = {"gate_level": 0.0}
            for terminal, ratio in zip(TERMINALS, ratios, strict=True):
                values[f"{terminal}_faster"] = log(ratio)
                values[f"{terminal}_shift"] = _SCALARS[f"{terminal}_shift"] / 2
            x = self.solve(self.with_scalars(start, values))
            solutions.append(x)
            has_no_trap = all(self.collapse(x, terminal) < _NEGLIGIBLE for terminal in TERMINALS)
            if has_no_trap and self.pulse_error(x) < _NEGLIGIBLE / 2:
                break
        return min(solutions, key=self.cost)

    def slow_parts(self, scalars: dict[str, float]) -> tuple[tuple[Trap, ...], Heating]:
        traps = []
        for terminal in TERMINALS:
            empty_time = _USUAL_EMPTY_TIME * _factor(scalars[f"{terminal}_empty"])
            fill_time = empty_time / _factor(scalars[f"{terminal}_faster"])
            shift = scalars[f"{terminal}_shift"]
            traps.append(Trap(terminal, shift, scalars[f"{terminal}_scale"], fill_time, empty_time))

        rth = self._evidence.heating.Rth
        network = self._evidence.heating.network
        if self._first.may_fit_rth:
            rth *= _factor(scalars["rth"])
        if self._first.cth and rth:
            network = Network((1.0,), (rth * self._first.cth,))
        elif self._first.may_fit_times:
            share = float(expit(np.clip(2 + scalars["fast_share"], -10, 10)))
            fast = _USUAL_HEAT_TIMES[0] * _factor(scalars["fast_heat"])
            slow = _USUAL_HEAT_TIMES[1] * _factor(scalars["slow_heat"])
            network = Network((share, 1 - share), (fast, slow))
        return tuple(traps), Heating(rth, network)

    def collapse(self, x: Real, terminal: Terminal) -> float:
        """Return the most by which one trap moves a pulse's current, as a share of the highest."""
        return self.effect_on_pulses(x, [f"{terminal}_shift", f"{terminal}_scale"])

    def uncertainties(self, x: Real) -> dict[str, float]:
        """Return the standard uncertainty of each scalar. One that the data do not show keeps its expected size."""
        rows = np.vstack([self.slopes(x), self.prior])
        variances = np.diag(np.linalg.pinv(rows.T @ rows, hermitian=True))
        return self.scalars(np.sqrt(np.abs(variances)))


def _factor(logarithm: float) -> float:
    """exp, bounded so that a wild trial of the fit stays a number."""
    return exp(min(max(logarithm, -25.0), 25.0))


def _least_step(evidence: Evidence, terminal: Terminal) -> float:
    voltages = evidence.steady.vgs if terminal == "gate" else evidence.steady.vds
    return _APART * float(np.ptp(voltages))


def _filling_steps(evidence: Evidence, terminal: Terminal) -> Real:
    """Return the steps towards a full trap of those pulses in which enough current flows to show it."""
    conducts = evidence.pulses.readings.ids > 0.05 * evidence.steady.ids.max()
    return np.asarray(evidence.pulses.filling_step(terminal)[conducts])


def _is_checked(evidence: Evidence, terminal: Terminal) -> bool:
    """Tell whether pulses left a full trap, and came from two quiescent voltages. From one, a trap looks like heat."""
    least = _least_step(evidence, terminal)
    if not np.any(_filling_steps(evidence, terminal) < -least):
        return False
    return bool(np.ptp(evidence.pulses.quiescent[terminal]) > least)


def _about_unchecked(checked: list[Terminal]) -> list[str]:
    risk = "so the model may promise too much power"
    if not checked:
        return [
            f"traps went unchecked, {risk}: measure pulsed curves from three quiescent points, which are 0 V on gate "
            "and drain, pinch-off at Vds = 0 V, and pinch-off at a high Vds"
        ]
    unchecked = [terminal for terminal in TERMINALS if terminal not in checked]
    return [f"{each} traps went unchecked, {risk}: measure pulsed curves {_REMEDIES[each]}" for each in unchecked]


def _with_unseen_times(
    trap: Trap, evidence: Evidence, doubts: dict[str, float], assumed: list[str], warned: list[str]
) -> Trap:
    """Say which of a trap's times the data do not show, and put a stated value in the place of each."""
    terminal = trap.terminal
    if not np.any(_filling_steps(evidence, terminal) > _least_step(evidence, terminal) / 2):
        direction = "from Vgs = 0 V down to a lower Vgs" if terminal == "gate" else "from Vds = 0 V upwards"
        warned.append(
            f"no pulse fills the {terminal}'s trap, so it is taken to follow the peak, which is the worse case; "
            f"add pulses {direction}"
        )
        trap = replace(trap, fill_time=trap.empty_time / _PEAK_RATIO)
    elif doubts[f"{terminal}_faster"] > _UNSURE and trap.follows != "peak":
        warned.append(
            f"the {terminal}'s trap is slower than the pulses both ways, so it is taken to follow the mean; add a "
            "pulse_transient that fills it, and one that empties it"
        )
        trap = replace(trap, fill_time=trap.empty_time)
    elif abs(log(trap.empty_time / trap.fill_time)) < 3 * doubts[f"{terminal}_faster"] and trap.follows == "mean":
        both = sqrt(trap.empty_time * trap.fill_time)  # the two differ by no more than their scatter
        trap = replace(trap, fill_time=both, empty_time=both)
    if doubts[f"{terminal}_empty"] > _UNSURE:
        assumed.append(
            f"no pulse shows how fast the {terminal}'s trap empties, so {show(trap.empty_time, 's', 2)} is a guess; "
            "a pulse_transient of that length would show it"
        )
    return trap
