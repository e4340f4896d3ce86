"""The small-signal model of one device: closed forms first, then one fit to the cold and hot points together."""

from collections.abc import Iterator, Sequence
from contextlib import contextmanager, suppress
from dataclasses import replace
from math import hypot, nan
from typing import Any

import numpy as np

from labauto.circuits import fet
from labauto.circuits.twoport import Complex, Real
from labauto.errors import ExtractionError
from labauto.readings import Measurement, Trace
from labauto.units import show

from . import doubts, merit, reasons
from .dispersion import dc_transconductance
from .dummies import Dummies, Lumped
from .fitting import Fit, drifts, model_error
from .plan import Options, Plan, make_plan
from .problem import Problem
from .refinement import AddEvidence, Refined, refine
from .result import HotPoint as HotPoint
from .result import SmallSignalModel as SmallSignalModel
from .spread import CAUSES, Budget, Shifts, total
from .start import CHANNEL
from .usable import Swept

_USUAL_FREQUENCY = 10e9
_CHANCE_OF_THE_WHOLE = 0.25
"""That the elements which the data cannot tell from zero are there all the same."""
_CHANCE_OF_ANOTHER_METHOD = 0.5


def small_signal(
    measurements: Sequence[Measurement],
    options: Options | None = None,
    add_evidence: AddEvidence | None = None,
) -> SmallSignalModel:
    """Model a common-source FET from its S-parameters. Points without a trace serve for the threshold and DC gm.

    `add_evidence` may add other measurements to the fit, as the noise model does.
    """
    with explained():
        plan = make_plan(measurements, options or Options())
        return describe(plan, refine(plan, add_evidence), measurements)


@contextmanager
def explained() -> Iterator[None]:
    """Turn a failure of the algebra into an error about the data. A trial step may overflow, and is then refused."""
    try:
        with np.errstate(all="ignore"):
            yield
    except (np.linalg.LinAlgError, ValueError, ZeroDivisionError) as error:
        raise ExtractionError(f"these S-parameters do not suit a common-source FET ({error})") from error


def describe(plan: Plan, refined: Refined, measurements: Sequence[Measurement]) -> SmallSignalModel:
    """Describe a finished fit, with all that says how far to trust it."""
    found = _Described(plan, refined, measurements)
    extras = refined.topology.extras
    budget = found.budgets([*fet.EXTRINSIC, *extras], 0)
    for name, lumped in _in_corrected_dummies(plan, refined.fit).items():
        budget[name]["misfit"] = hypot(budget[name]["misfit"], lumped.uncertainty)
    gm_dc = dc_transconductance([m.point for m in measurements], [swept.point for swept in plan.data.hot])
    widening = refined.fit.problem.widening
    model = SmallSignalModel(
        method=plan.method,
        topology=refined.topology,
        bands=plan.bands,
        choices=reasons.in_words(plan, refined),
        extrinsic=found.extrinsic,
        extras=extras,
        uncertainty={name: total(parts) for name, parts in budget.items()},
        budget=budget,
        bench_errors={name: size * widening for name, size in plan.options.bench_errors.sizes.items()},
        flatness=found.flatness(found.extrinsic, 0),
        on_bound=found.on_bound(fet.EXTRINSIC, 0),
        dummies=found.dummies,
        channel=_channel(plan, refined.fit),
        warnings=[],
        points=[found.hot_point(i, gm_dc[i]) for i in range(len(plan.data.hot))],
        shifts=found.shifts,
    )
    return replace(model, warnings=doubts.about(model, plan, refined))


class _Described:
    """The numbers of a finished fit, by the index of the hot point."""

    def __init__(self, plan: Plan, refined: Refined, measurements: Sequence[Measurement]) -> None:
        self._plan = plan
        self._refined = refined
        self._problem = refined.fit.problem
        self._values = refined.fit.values("hot")
        self._drifts = drifts(refined.fit)
        self._names = (*fet.EXTRINSIC, *refined.topology.extras, *fet.INTRINSIC)
        self._dummies_by_errors = _dummies_by_errors(plan, self._problem)
        self.dummies = self._dummies(refined.fit)
        self.extrinsic = {name: float(self._values[name]) + self.dummies.get(name, 0.0) for name in fet.EXTRINSIC}
        self.shifts = self._shifts(measurements)

    def hot_point(self, i: int, gm_dc: float) -> HotPoint:
        swept = self._plan.data.hot[i]
        point = swept.point
        shell = {name: self._values[name] for name in fet.EXTRINSIC}
        intrinsic = {name: float(self._values[name][i, 0]) for name in fet.INTRINSIC}
        s = fet.s_parameters(swept.trace.frequency, shell | intrinsic, self._refined.topology)
        error = model_error(s, swept.trace.s)
        if not np.isfinite(error):
            raise ValueError(f"the fit at {swept} has no finite result")

        budget = self.budgets(list(fet.INTRINSIC), i)
        cut_offs, of_cut_offs = self._cut_offs(swept)
        ft_intrinsic = fet.intrinsic_ft(intrinsic)
        capacitance = np.float64(intrinsic["Cgs"] + intrinsic["Cgd"])
        slopes = {"gm": 1 / (2 * np.pi * capacitance)} | dict.fromkeys(("Cgs", "Cgd"), -ft_intrinsic / capacitance)
        budget |= of_cut_offs | {"ft_intrinsic": self.shifts.budget_of(i, slopes)}
        return HotPoint(
            vgs=point.vgs,
            vds=point.vds,
            ids=point.ids,
            intrinsic=intrinsic,
            uncertainty={name: total(parts) for name, parts in budget.items()},
            budget=budget,
            flatness=self.flatness(intrinsic, i),
            on_bound=self.on_bound(fet.INTRINSIC, i),
            error=error,
            **merit.designers_misses(swept.trace, s),
            **cut_offs,
            ft_intrinsic=ft_intrinsic,
            **merit.at_the_terminals(self.extrinsic | intrinsic),
            gm_dc=gm_dc,
            vgs_inner=point.vgs - point.ids * self.extrinsic["Rs"],
            vds_inner=point.vds - point.ids * (self.extrinsic["Rs"] + self.extrinsic["Rd"]),
            gains=_gains(swept, self._plan.options.at),
            measurement=swept.source,
            vbs=round(point.body_bias, 2) + 0.0,
        )

    def budgets(self, names: Sequence[str], i: int) -> dict[str, Budget]:
        """An element that was left out has the uncertainty that it had while it was in."""
        every = self.shifts.budgets(i)
        for name in self._refined.absent.keys() & set(names):
            while_it_was_in = _at(self._refined.absent[name], i)
            rest = total(every[name] | {"circuit": 0.0})
            every[name]["circuit"] = max(every[name]["circuit"], max(while_it_was_in**2 - rest**2, 0.0) ** 0.5)
        return {name: every[name] for name in names}

    def flatness(self, elements: fet.Elements, i: int) -> dict[str, float]:
        """An element that is fixed or absent has none."""
        found = dict.fromkeys(elements, nan)
        for name, value in elements.items():
            drift = _at(self._drifts.get(name, 0.0), i)
            if name in self._plan.in_dummies:
                drift = hypot(drift, self._plan.in_dummies[name].drift)
            if value and drift:
                found[name] = drift / value
        return found

    def on_bound(self, names: fet.Elements, i: int) -> list[str]:
        free = [name for name in names if self._problem.is_free(name)]
        return [name for name in free if self._problem.ranges[name].is_bound(_at(self._values[name], i))]

    def _cut_offs(self, swept: Swept) -> tuple[dict[str, float], dict[str, Budget]]:
        """Find fT and fmax, with their budgets, from the measured sweep less the bench's errors."""
        s, changes = _corrected(self._refined.fit, swept.bare)
        values = {}
        budgets = {}
        for name, gain_of in (("ft", merit.h21), ("fmax", merit.root_of_u)):
            cut_off = merit.unity_gain_frequency(swept.bare.frequency, gain_of(s))
            budget = self._refined.spread.budget_of_errors(merit.cut_off_slopes(cut_off, gain_of, s, changes))
            values[name] = cut_off.value
            budgets[name] = dict.fromkeys(CAUSES, 0.0) | budget | {"extrapolation": cut_off.uncertainty}
        return values, budgets

    def _dummies(self, result: Fit) -> dict[str, float]:
        """Return what the dummies hold of each element, less what the bench's errors add to that."""
        found = {name: lumped.value for name, lumped in self._plan.in_dummies.items()}
        errors = np.array([result.problem.shared[name] for name in self._problem.errors])
        for name, slopes in self._dummies_by_errors.items():
            found[name] += float(slopes @ errors)
        # Errors may leave one a little below zero, but not its sum with the rest of the element.
        return {name: max(value, -float(result.problem.shared[name])) for name, value in found.items()}

    def _shifts(self, measurements: Sequence[Measurement]) -> Shifts:
        """Return the fit's own shifts, and those to each other circuit or method that the data allow."""
        refined = self._refined
        chosen = self._table(refined.fit)
        shifts = refined.spread.shifts(self._names, self._dummies_by_errors)
        if refined.whole:
            whole, spread = refined.whole
            shifts = shifts.mixed_with(spread.shifts(self._names, self._dummies_by_errors), _CHANCE_OF_THE_WHOLE)
            shifts = shifts.with_rival(self._table(whole) - chosen, _CHANCE_OF_THE_WHOLE)
        for rival in refined.rivals:
            shifts = shifts.with_rival(self._table(rival.fit) - chosen, rival.chance)
        if self._plan.passes_over_cold_points and refined.fit.misfit > 0.5:
            with suppress(ExtractionError):
                other = small_signal(measurements, replace(self._plan.options, method="auto"))
                table = []
                for point in other.points:
                    elements = refined.topology.extras | other.extrinsic | point.intrinsic
                    table.append([elements[name] for name in self._names])
                shifts = shifts.with_rival(np.array(table) - chosen, _CHANCE_OF_ANOTHER_METHOD)
        return shifts

    def _table(self, result: Fit) -> Real:
        """Return the elements of a fit, shaped (hot points, names)."""
        values = result.values("hot")
        dummies = self._dummies(result)
        return np.hstack(np.broadcast_arrays(*(values[name] + dummies.get(name, 0.0) for name in self._names)))


def _in_corrected_dummies(plan: Plan, result: Fit) -> dict[str, Lumped]:
    """Return the elements of the dummies less the bench's errors, which leaves only their own misfit."""
    if not (plan.data.dummies and plan.in_dummies):
        return {}
    corrected = [replace(trace, s=_corrected(result, trace)[0]) for trace in plan.data.dummies.traces.values()]
    return plan.elements_of(Dummies(*corrected))


def _corrected(result: Fit, trace: Trace) -> tuple[Complex, Complex]:
    """Return a sweep less the errors that the fit found in the bench, and its slopes by those."""
    assert result.problem.bench is not None
    slopes = result.problem.bench.slopes(trace, trace.s)
    return trace.s - np.moveaxis(np.tensordot(_errors(result), slopes, 1), -1, 0), slopes


def _dummies_by_errors(plan: Plan, problem: Problem) -> dict[str, Real]:
    """Return how the true elements of the dummies depend on the bench's errors, given what was measured of them."""
    dummies = plan.data.dummies
    if not (dummies and plan.in_dummies and problem.bench and problem.errors):
        return {}
    slopes = [-problem.bench.slopes(trace, trace.s) for trace in dummies.traces.values()]
    at_low_frequency = dummies.changes(plan.bands["pads"], slopes)
    found = dummies.changes(plan.bands["fit"], slopes) | {name: at_low_frequency[name] for name in fet.PADS}
    return {name: each for name, each in found.items() if name not in plan.options.bounds}


def _errors(result: Fit) -> Real:
    return np.array([result.problem.shared[name] for name in result.problem.errors])


def _at(value: Any, i: int) -> float:
    """Take one point's value of an unknown, which may be shared by them all."""
    if np.ndim(value):
        return float(np.ravel(value)[i])
    return float(value)


def _channel(plan: Plan, result: Fit) -> dict[str, Any]:
    if not plan.data.opened:
        return {}
    values = result.values("opened")
    shared = {name: float(values[name]) for name in CHANNEL} | {"Vth": plan.data.sign * float(values["Vth"])}
    return shared | {name: values[name].ravel().tolist() for name in ("Cg", "Gg")}


def _gains(swept: Swept, wanted: Sequence[float]) -> list[dict[str, float]]:
    """Give them at the measured frequency nearest to each one wanted: by default 10 GHz, or else mid-sweep."""
    frequency = swept.bare.frequency
    outside = [f for f in wanted if not 0.99 * frequency[0] <= f <= 1.01 * frequency[-1]]
    if outside:
        span = f"{show(frequency[0], 'Hz')} to {show(frequency[-1], 'Hz')}"
        raise ExtractionError(f"there is no gain to give at {show(outside[0], 'Hz')}: choose from {span}")
    usual = _USUAL_FREQUENCY
    if not frequency[0] <= usual <= frequency[-1]:
        usual = float(np.median(frequency))
    nearest = [int(np.argmin(np.abs(frequency - f))) for f in wanted or [usual]]
    table = {"frequency": frequency[nearest], **merit.stability_and_gain(swept.bare.s[nearest])}
    rows = []
    for i in range(len(nearest)):
        rows.append({name: float(column[i]) for name, column in table.items()})
    return rows
