"""Choosing the circuit: where the pads lie, what else the shell has, and whether the probes landed again.

Each change is tried under the same weights, and is judged by how far it lowers χ², less a price for its further
unknowns. A change that neither wins nor clearly loses is a rival, and the uncertainties must cover it too.
"""

from collections.abc import Callable, Iterator
from dataclasses import dataclass, field, replace
from functools import partial

import numpy as np

from labauto.circuits import fet
from labauto.circuits.twoport import Z0, Real

from .fitting import COARSE, FINE, Fit, fit, followed, linear_anew, weighed_for_misfit, weighed_for_noise
from .plan import Plan, Richer
from .problem import Problem
from .spread import profile
from .start import topology_of, with_extras, with_pads
from .valleys import best_step, fit_along_valleys, has_valleys

RICHER: dict[Richer, dict[str, float]] = {
    "lossy-pads": {"Rpg": 0.0, "Rpd": 0.0},
    "access-line": {"delay_g": 0.0, "delay_d": 0.0, "Zg": Z0, "Zd": Z0},
    "skin-effect": {"skin_g": 0.0, "skin_d": 0.0, "skin_s": 0.0},
}
"""The elements of each addition to the shell, at the values with which it has no effect."""
CLEAR = 12.0
"""The χ² by which one circuit clearly beats another. By chance, a wrong one does so less than once in 3,000 fits."""

_CLEAR_IN_A_MISFIT = 6.0
"""A misfit counts as only eight errors, so this much takes a squared error that is about halved."""
_GLANCE = 0.2
_HOPELESS = 2.0
"""A change is given up if its cost is still so many times the usual one, once its steps gain little."""
_PRICE_OF_AN_ADDITION = 6.0
_FAR_OFF = 3.5
_RELANDINGS = (1.0, 2.0, 4.0, 8.0, 16.0)
_MOST_CHANGES = 4
_NEXT_TO_NOTHING = 1e-3


@dataclass(frozen=True)
class Change:
    """`kind` is pads, landing, or one of `RICHER`."""

    kind: str
    words: str
    apply: Callable[[Problem], Problem]
    price: float = 0.0

    def tried_on(self, usual: Fit) -> tuple[Fit, float]:
        """Return the fit with this change, and the χ² by which it leads after its price."""
        problem = self.apply(usual.problem)
        if self.kind in RICHER:
            changed = fit_along_valleys(problem)
        elif self.kind == "landing" and usual.misfit > 0.5 and problem.variance <= 1:
            changed = _relanded_from_the_start(usual.problem)
        else:
            steps = 5
            if usual.chance < 2:
                steps = 2  # the usual circuit fits to the noise, so one that does as well is much like it
            changed = fit(problem, _GLANCE, steps)
            if changed.cost < _HOPELESS * (usual.cost + usual.count):
                tolerance = 0.1 * abs(changed.cost - usual.cost) / (changed.cost + usual.count)
                changed = fit(changed.problem, max(tolerance, FINE), iterations=10)
                if has_valleys(problem):
                    changed = fit_along_valleys(changed.problem)
        if abs(changed.lead_over(usual) - self.price) < 4 * CLEAR:
            changed = followed(fit(changed.problem, COARSE * changed.misfit + FINE, iterations=10))
        return changed, changed.lead_over(usual) - self.price


@dataclass
class Choice:
    fit: Fit
    made: dict[str, float] = field(default_factory=dict)
    """By kind, the changes that were made, each with the χ² that it gained."""
    rivals: list[Change] = field(default_factory=list)


def choose(plan: Plan, problem: Problem) -> Choice:
    """Choose a circuit: first as if one could explain the data to their noise, and then, if none does, by its misfit.

    A misfit that is taken for noise drives the bench's errors far beyond their budget, where they can mimic anything.
    """
    choice = Choice(_with_noise(problem))
    _improve(plan, choice, _with_noise, CLEAR)
    if choice.fit.misfit > 0.5:
        choice.fit = _with_misfit(choice.fit.problem)
        _improve(plan, choice, _with_misfit, _CLEAR_IN_A_MISFIT)
    return choice


def _improve(plan: Plan, choice: Choice, refit: Callable[[Problem], Fit], clear: float) -> None:
    """Make the change that gains most, again and again, until none gains clearly."""
    for _ in range(_MOST_CHANGES):
        changes = [*_placements(plan, choice.fit), *_additions(plan, choice.fit)]
        trials = [(*change.tried_on(choice.fit), change) for change in changes]
        if any(change.kind == "pads" and its_lead > clear for _, its_lead, change in trials):
            # Landings can mimic pads in the wrong place. If they are real, they will win the next round.
            trials = [(changed, its_lead, change) for changed, its_lead, change in trials if change.kind != "landing"]
        best, lead, winner = max(trials, key=lambda trial: trial[1], default=(choice.fit, 0.0, None))
        if winner is None or not lead > clear:
            choice.rivals = [change for _, its_lead, change in trials if its_lead > -CLEAR]
            return
        choice.fit = refit(_with_relandings_resized(fit(best.problem, COARSE, iterations=10).problem))
        choice.made[winner.kind] = lead
        choice.rivals = []


def _with_misfit(problem: Problem) -> Fit:
    """Fit with the weights of a misfit, but without the closed forms' anchors: those favour the usual circuit."""
    problem = replace(weighed_for_misfit(problem), firmness=0.0)
    first = fit(problem, 10 * COARSE, iterations=10)
    return fit(replace(weighed_for_misfit(first.problem), firmness=0.0), COARSE, iterations=20)


def _with_noise(problem: Problem) -> Fit:
    """Fit with the weights of noise alone. The bench's errors then act on the present model."""
    if has_valleys(problem):
        problem = fit_along_valleys(weighed_for_noise(problem)).problem
    return followed(fit(weighed_for_noise(problem), FINE, iterations=40))


def with_addition(problem: Problem, kind: Richer) -> Problem:
    """Add to the shell. An access line starts with the delay that the fit has so far taken for the probes' place."""
    extras = dict(RICHER[kind])
    shared = dict(problem.shared)
    if kind == "access-line" and problem.bench:
        for delay, error in zip(("delay_g", "delay_d"), _placement(problem), strict=False):
            extras[delay] = max(shared[error], 0.0) * problem.bench.errors.placement
            shared[error] = min(shared[error], 0.0)
    return with_extras(replace(problem, shared=shared), extras)


def _placement(problem: Problem) -> list[str]:
    """Name the errors of the two probes' places on the device, if they have any."""
    if problem.bench is None:
        return []
    return [name for name, cause in zip(problem.errors, problem.bench.causes, strict=True) if cause == "placement"][:2]


def _placements(plan: Plan, usual: Fit) -> Iterator[Change]:
    if plan.options.pads != "auto" or plan.method == "dummy":
        return
    for pads in fet.LAYERS:
        if pads != topology_of(usual.problem).pads:
            yield Change("pads", f"the pads {pads}", partial(with_pads, pads=pads))


def _additions(plan: Plan, usual: Fit) -> Iterator[Change]:
    """Yield the additions that are worth a fit. One look at the slopes of them all says how much each could gain."""
    problem = usual.problem
    richer = [kind for kind in _allowed(plan) if not RICHER[kind].keys() & problem.shared.keys()]
    extended = problem
    for kind in richer:
        extended = with_extras(extended, RICHER[kind])
    if problem.bench and not problem.bench.relanded:
        extended = extended.on(problem.bench.with_relandings(1.0))
    landings = [name for name in extended.errors if name not in problem.errors]
    new = [name for name in extended.shared if name not in problem.shared]
    if not new:
        return
    hessian, gradient = profile(extended, new)

    def part(names: list[str]) -> tuple[Real, Real]:
        rows = [new.index(name) for name in names]
        return hessian[np.ix_(rows, rows)], gradient[rows]

    for kind in richer:
        names = list(RICHER[kind])
        gain = best_step(extended, names, *part(names))[1]
        # A line hides best as probes that lie far from their place, and from there its slopes promise little.
        is_hidden = kind == "access-line" and any(problem.shared[name] > _FAR_OFF for name in _placement(problem))
        if is_hidden or _is_promising(gain - _PRICE_OF_AN_ADDITION, usual):
            yield Change(kind, kind.replace("-", " "), partial(with_addition, kind=kind), _PRICE_OF_AN_ADDITION)
    if landings:
        size, gain, price = _best_relanding(*(each / problem.variance for each in part(landings)))
        if _is_promising((gain - price) * problem.variance, usual):
            yield Change("landing", "a landing for each sweep", partial(_relanded, size=size), price)


def _allowed(plan: Plan) -> list[Richer]:
    """Dummies take all of these off. And an addition would only make up for an element that the user holds wrongly."""
    if plan.options.richer != "auto" or plan.method == "dummy" or plan.options.bounds.keys() & fet.EXTRINSIC.keys():
        return []
    return list(RICHER)


def _is_promising(gain: float, usual: Fit) -> bool:
    """It is if it gains more than chance would, or if it explains much of a misfit that now passes for chance."""
    unexplained = usual.cost - usual.noise
    return gain > CLEAR / 3 * usual.chance or gain > max(CLEAR / 3, 0.4 * unexplained)


def _best_relanding(hessian: Real, gradient: Real) -> tuple[float, float, float]:
    """Find the likeliest size of the landing errors, with its fall in cost and its price.

    With the eigenvalues h of what the data alone say of them, the price of the size s is Σ ln(1 + s²·h).
    """
    values, vectors = np.linalg.eigh(hessian)
    of_data = np.maximum(values - 1, 0)
    trials = []
    for size in _RELANDINGS:
        gain = float(np.sum((vectors.T @ gradient) ** 2 / (of_data + 1 / size**2)))
        trials.append((size, gain, float(np.sum(np.log1p(size**2 * of_data)))))
    return max(trials, key=lambda trial: trial[1] - trial[2])


def _relanded(problem: Problem, size: float) -> Problem:
    assert problem.bench is not None
    return problem.on(problem.bench.with_relandings(size))


def _relanded_from_the_start(problem: Problem) -> Fit:
    """Fit with a landing for each sweep, from a bench without errors.

    A fit that took several landings for one has driven the errors so far off that it would not find its way back.
    """
    no_errors = dict.fromkeys(problem.errors, 0.0)
    start = linear_anew(replace(problem, shared=problem.shared | no_errors, widening=_NEXT_TO_NOTHING))
    start = fit(start, 10 * COARSE, iterations=10).problem
    start = _relanded(linear_anew(replace(start, widening=problem.widening)), _RELANDINGS[0])
    first = fit(start, 10 * COARSE, iterations=5)
    return fit(linear_anew(_with_relandings_resized(first.problem)), COARSE, iterations=5)


def _with_relandings_resized(problem: Problem) -> Problem:
    """Take the size of the landing errors from how far the fitted ones differ between the sweeps.

    Their first size came from a fit that had no room for them, and may be many times too large.
    """
    bench = problem.bench
    if bench is None or not bench.relanded:
        return problem
    names = bench.relandings
    found = np.array([[problem.shared[name] for name in landing] for landing in names])
    if len(found) < 2:
        return problem
    scatter = bench.relanded * np.sqrt(np.mean(np.var(found, axis=0, ddof=1)))
    size = float(np.clip(scatter, _RELANDINGS[0], _RELANDINGS[-1]))
    rescaled = {name: problem.shared[name] * bench.relanded / size for landing in names for name in landing}
    return _relanded(replace(problem, shared=problem.shared | rescaled), size)
