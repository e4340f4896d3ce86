"""One fit to a device's dummy, cold and hot points together, from the closed forms to the final circuit."""

from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass, replace

import numpy as np
from scipy.special import softmax

from labauto.circuits import fet
from labauto.fitting.solver import Values
from labauto.readings import Trace

from . import limits
from .choice import CLEAR, Change, choose, with_addition
from .fitting import COARSE, FINE, Fit, fit, followed, settled, weighed_for_misfit, weighed_for_noise
from .plan import Plan
from .problem import Problem
from .spread import Spread
from .start import OPTIONAL_WHEN_COLD, anchored_anew, first_problem, topology_of, with_hot_points

AddEvidence = Callable[[Plan, Problem], Problem]

OPTIONAL = ("Cpgd", "Rj", "Rsub")
"""Each is left out unless the data show it. Ggs and Ggd always stay: without them Gds would take their part."""
MOST_WIDENING = 10.0

_MOST_IN_THE_CHOICE = 8
"""Of more hot points than this, a few are enough to choose the circuit by."""
_LEAST_CHANCE = 0.002


@dataclass(frozen=True)
class Rival:
    """Another circuit that the data allow, and the chance that it is the right one."""

    change: Change
    fit: Fit
    lead: float
    chance: float


@dataclass(frozen=True)
class Refined:
    fit: Fit
    spread: Spread
    changes: Mapping[str, float]
    """By kind, the changes from the usual circuit, each with the χ² that it gained."""
    absent: Mapping[str, Values]
    """The elements left out of the circuit, each with the uncertainty that it had while it was in."""
    whole: tuple[Fit, Spread] | None
    """The fit that had them in."""
    rivals: Sequence[Rival]

    @property
    def topology(self) -> fet.Topology:
        return without_idle_extras(topology_of(self.fit.problem))


def without_idle_extras(topology: fet.Topology) -> fet.Topology:
    """Drop the extras that have no effect: those that are zero, and the impedance of a line of no length."""
    extras = {name: value for name, value in topology.extras.items() if value}
    for lead in "gd":
        if f"delay_{lead}" not in extras:
            extras.pop(f"Z{lead}", None)
    return replace(topology, extras=extras)


def refine(plan: Plan, add_evidence: AddEvidence | None = None) -> Refined:
    """Choose the circuit, fit it to all the points, and leave out what the data do not show.

    `add_evidence` may add other measurements, such as noise figures, to the fit of all the points.
    """
    hot = [swept.trace for swept in plan.data.hot]
    sample = _sample(plan)
    problem = first_problem(plan, fet.Topology(plan.usual_pads, plan.options.via), sample)
    if plan.options.richer != "auto":
        for kind in plan.options.richer:
            problem = with_addition(problem, kind)
    choice = choose(plan, problem)

    whole = choice.fit
    problem = whole.problem
    if len(sample) < len(hot):
        problem = with_hot_points(plan, problem, topology_of(problem), hot)
    if problem.variance > 1:  # the choice has met a misfit
        if "pads" in choice.made:
            problem = anchored_anew(plan, problem)
        whole = fit(weighed_for_misfit(problem), 10 * COARSE)
        whole = fit(weighed_for_misfit(whole.problem), COARSE)
    elif len(sample) < len(hot):
        whole = fit(weighed_for_noise(problem), 20 * COARSE, iterations=5)
        if whole.misfit < 0.5:  # the bench's errors have so far acted on the closed forms
            whole = fit(weighed_for_noise(whole.problem), COARSE)
    whole = settled(whole, COARSE)
    if add_evidence:
        problem = add_evidence(plan, whole.problem)
        if problem is not whole.problem:
            whole = settled(fit(problem, COARSE), COARSE)
    if whole is not choice.fit or not whole.converged:
        whole = fit(whole.problem, FINE)
    whole, spread = _widened(whole)

    result, absent = _pruned(plan, whole, spread)
    rivals = _rivals(result, choice.rivals)
    best = max(rivals, key=lambda rival: rival.lead, default=None)
    if best and best.lead > CLEAR:  # it took all the points to show this
        result = fit(settled(best.fit, COARSE).problem, FINE)
        return Refined(result, Spread(result), choice.made | {best.change.kind: best.lead}, absent, None, [])
    if not absent:
        return Refined(result, spread, choice.made, absent, None, rivals)
    return Refined(result, Spread(result), choice.made, absent, (whole, spread), rivals)


def _sample(plan: Plan) -> list[Trace]:
    """Take all the hot points if they are few, and else four from the stronger half."""
    hot = plan.data.hot
    if len(hot) <= _MOST_IN_THE_CHOICE:
        return [swept.trace for swept in hot]
    by_gain = np.argsort(limits.terminal_conductances(hot)[0])
    ranks = np.linspace(len(hot) // 2, len(hot) - 1, 4).round().astype(int)
    return [hot[i].trace for i in by_gain[ranks]]


def _widened(result: Fit) -> tuple[Fit, Spread]:
    """If the bench's errors come out far larger than its budget allows, take the budget to be that much larger."""
    spread = Spread(result)
    for _ in range(3):
        problem = result.problem
        squares = sum((problem.shared[name] / problem.widening) ** 2 for name in problem.errors)
        seen = spread.errors_seen()
        if squares < 2.5 * seen + 10 or problem.widening >= MOST_WIDENING:
            break
        widening = min(problem.widening * np.sqrt(squares / max(seen, 1.0)), MOST_WIDENING)
        problem = replace(problem, widening=float(widening))
        if result.misfit < 0.5:
            problem = weighed_for_noise(problem)
        result = settled(followed(fit(problem, FINE)), FINE)
        spread = Spread(result)
    return result, spread


def _pruned(plan: Plan, whole: Fit, spread: Spread) -> tuple[Fit, dict[str, Values]]:
    """Leave out the optional elements that the data do not show, which makes the others more certain."""
    optional = {*OPTIONAL, *OPTIONAL_WHEN_COLD}
    if plan.options.richer == "auto":
        optional |= fet.EXTRAS.keys() - {"Zg", "Zd"}
    if plan.method == "dummy":
        optional |= {"Lg", "Ld", "Ls"}
    optional -= plan.options.bounds.keys()

    scores = {}
    uncertainties = {}
    for dataset in whole.problem.datasets:
        for name, uncertainty in spread.uncertainties(dataset).items():
            if name not in optional:
                continue
            uncertainties[name] = uncertainty
            significance = np.ravel(whole.values(dataset)[name]) / np.maximum(uncertainty, 1e-300)
            scores[name] = significance.max()
            if whole.misfit <= 0.5:  # a misfit has widened the uncertainties well beyond chance already
                scores[name] /= 3 + np.log10(len(significance))  # of many points, one stands out by luck

    # Two elements may each look needless because the other can stand in for it: keep the likelier until it fits.
    needless = sorted((name for name in scores if scores[name] < 1), key=lambda name: (scores[name], name))
    while needless:
        smaller = fit(whole.problem.without(needless), FINE + COARSE * whole.misfit, iterations=30)
        unknowns = sum(np.size(uncertainties[name]) for name in needless)
        allowed = 9 + 2 * unknowns
        if not (plan.data.pinched or plan.data.opened):
            allowed = unknowns  # the resistances could make up for an element that is there, at little cost
        if whole.lead_over(smaller) <= allowed:
            return smaller, {name: uncertainties[name] for name in needless}
        needless.pop()
    return whole, {}


def _rivals(chosen: Fit, changes: Sequence[Change]) -> list[Rival]:
    """Fit each rival to all the data. Its chance is in proportion to exp(−χ²/2)."""
    trials = [change.tried_on(chosen) for change in changes]
    leads = np.nan_to_num([0.0, *(lead for _, lead in trials)], nan=-np.inf)
    if chosen.misfit > 0.5:
        leads /= 3  # neither circuit is the device, so the better fit is less surely the truer one
    chances = softmax(leads / 2)[1:]
    rivals = []
    for change, (result, lead), chance in zip(changes, trials, chances, strict=True):
        if chance > _LEAST_CHANCE:
            rivals.append(Rival(change, result, lead, float(chance)))
    return rivals
