"""Fitting circuits to S-parameters, together with the errors of the bench that measured them.

What the circuit and the bench's errors leave of the data is part noise and part misfit, the smooth error of a circuit
that is not quite the device. Noise averages out over frequency and bias. Misfit does not, and a fit with everything
free trades it for unphysical elements. So the two are told apart, and give the `variance` of a weighted residual: 1
for noise alone, and far more with a misfit. The cost is

    Σ w²·|Smodel + ΔSbench − Smeasured|²  +  variance·Σ (error of the bench)²  +  the anchors and the ceilings

so that the larger the misfit is, the more counts what was known beforehand.
"""

from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass, replace

import numpy as np

from labauto.circuits.twoport import Complex, Real, sweep_by_sweep
from labauto.fitting.solver import Values
from labauto.fitting.uncertainty import FEWEST_ERRORS, split_variance

from .cost import solver_of
from .problem import Problem
from .residuals import Dataset

COARSE = 1e-3
FINE = 2e-5
"""The tolerance of a fit whose result is used. It is well under 1 in χ² for a few sweeps."""

_MOST_ROUNDS = 6
_MOST_STEPS = 15
_LEAST_GAIN = 0.5
"""The χ² that a further step of the bench's errors must gain."""


@dataclass(frozen=True)
class Fit:
    """A solved problem. `noise` and `smooth` are the two parts of its sum of squared weighted residuals."""

    problem: Problem
    cost: float
    noise: float
    smooth: float
    count: int
    converged: bool

    @property
    def variance(self) -> float:
        """That of one weighted residual, widened by the misfit."""
        return max(split_variance(self.noise, self.smooth, self.count), 1.0)

    @property
    def misfit(self) -> float:
        """The share of the squared residuals that is not noise, from 0 to 1."""
        return self.smooth / max(self.smooth + self.noise, self.count)

    @property
    def chance(self) -> float:
        """The rise in cost that amounts to a χ² of 1. A misfit widens it, and so do errors beyond the budget."""
        errors = [self.problem.shared[name] / self.problem.widening for name in self.problem.errors]
        strain = float(np.dot(errors, errors)) / max(len(errors), 1)
        return max(self.variance, 2 * strain * self.problem.variance)

    def values(self, dataset: str) -> Values:
        return self.problem.values(dataset)

    def lead_over(self, other: "Fit") -> float:
        """Return, as a χ², by how much it fits better than another fit under the same weights."""
        return (other.cost - self.cost) / min(self.chance, other.chance)


def model_error(model: Complex, measured: Complex) -> float:
    """Return the mean over the four Sij of rms |model − measured| / max |measured|."""
    rms = np.sqrt(np.mean(np.abs(model - measured) ** 2, axis=0))
    return float(np.mean(rms / np.abs(measured).max(axis=0)))


def columns(rows: Sequence[Mapping[str, float]]) -> Values:
    """Stack each point's own unknowns as the solver takes them."""
    found = {}
    for name in rows[0]:
        found[name] = np.array([[row[name]] for row in rows])
    return found


@sweep_by_sweep()
def fit(problem: Problem, tolerance: float, iterations: int = 200) -> Fit:
    """Minimise the cost under the problem's weights, until a step gains less than the share `tolerance` of it."""
    solver = solver_of(problem)
    damping = 1e-6
    if tolerance > 0.1:
        damping = 1e-4  # a mere glance starts far from its minimum
    elif problem.errors:
        damping = 1e-9  # more would freeze the trade between elements and errors, which the data barely show
    converged = solver.minimise(tolerance, iterations, damping)
    held = problem.held
    datasets = {}
    for (name, dataset), found in zip(problem.datasets.items(), solver.own, strict=False):
        fixed = {key: np.full_like(column, held[key]) for key, column in dataset.own.items() if key in held}
        datasets[name] = replace(dataset, own=dataset.own | found | fixed)
    found_or_held = solver.shared | held
    problem = replace(problem, shared={name: found_or_held[name] for name in problem.shared}, datasets=datasets)
    return Fit(problem, solver.cost - problem.least_cost, *_split(problem), problem.count, converged)


def settled(result: Fit, tolerance: float) -> Fit:
    """Fit again with the weights that the residuals call for, until those stay as they are."""
    for _ in range(_MOST_ROUNDS):
        if 0.5 * result.problem.variance < result.variance < 2 * result.problem.variance:
            break
        result = fit(weighed_for_misfit(result.problem), tolerance)
    return result


def followed(result: Fit) -> Fit:
    """Fit again and again under the same weights, until the bench's errors stay where they are.

    One fit takes the errors to act linearly about their starting values, so it cannot move them far. With a misfit
    this is needless, for the errors then stay small.
    """
    if not result.problem.errors or result.problem.variance > 1:
        return result
    for step in range(_MOST_STEPS):
        if result.misfit > 0.5:
            break
        before = result.cost
        result = fit(linear_anew(result.problem), 5 * FINE, iterations=10)
        gain = before - result.cost
        if step == 0:
            gain = abs(gain)  # the cost that it started with may have been too hopeful
        if gain < _LEAST_GAIN * result.variance:
            break
    return result


def linear_anew(problem: Problem) -> Problem:
    """Return the problem with the same weights, and with the bench's errors made linear about their present values."""
    return _weighed(problem, lambda dataset, _: dataset.stack.weight)


def weighed_for_noise(problem: Problem) -> Problem:
    """Return the problem as if a circuit could explain the data to their noise. A fit then shows whether it can."""
    return replace(_weighed(problem, Dataset.weights_for_noise), variance=1.0, firmness=0.0)


def weighed_for_misfit(problem: Problem) -> Problem:
    """Return the problem with the weights and the variance that its present residuals call for."""
    problem = _weighed(problem, Dataset.weights_for_misfit)
    firmness = _split(problem)[1] / FEWEST_ERRORS
    return replace(problem, variance=1.0 + firmness, firmness=firmness)


@sweep_by_sweep()
def drifts(result: Fit) -> Values:
    """Return the rms by which each element moves, when it alone is fitted anew to each eighth of the sweep."""
    problem = result.problem
    elements_only = problem.holding({name: problem.shared[name] for name in problem.errors})
    shared, own = solver_of(elements_only).scatter()
    return shared | own[list(problem.datasets).index("hot")]


def _weighed(problem: Problem, weights: Callable[[Dataset, Values], Real]) -> Problem:
    datasets = {}
    for name, dataset in problem.datasets.items():
        values = problem.values(name)
        datasets[name] = dataset.weighed(weights(dataset, values), values)
    return replace(problem, datasets=datasets)


def _split(problem: Problem) -> tuple[float, float]:
    """Return the sum of all the squared weighted residuals, as noise and as misfit."""
    parts = [dataset.split(problem.values(name)) for name, dataset in problem.datasets.items()]
    return float(sum(noise.sum() for noise, _ in parts)), float(sum(smooth.sum() for _, smooth in parts))
