"""The cost of a `Problem` in the form that the solver takes: residuals, and their slopes.

`fitting` explains the terms of the cost.
"""

from collections.abc import Iterator, Mapping
from dataclasses import dataclass

import numpy as np

from labauto.circuits.twoport import Real
from labauto.fitting.solver import Group, Linear, Normal, Solver, Values

from .problem import Problem
from .residuals import Dataset

_CEILING_STIFFNESS = 100.0
_NUDGE = 1e-6


def solver_of(problem: Problem) -> Solver:
    """Make the solver of the free unknowns. It has a group for each dataset, and a last one for what is known."""
    held = problem.held
    groups = [_Measured(dataset, held, problem.variance).group() for dataset in problem.datasets.values()]
    groups.append(_Known(problem, held).group())
    free = {name: value for name, value in problem.shared.items() if name not in held}
    return Solver(free, groups, problem.ranges)


@dataclass(frozen=True)
class _Measured:
    """A dataset as the solver sees it."""

    dataset: Dataset
    held: Values
    variance: float

    def group(self) -> Group:
        own = {name: value for name, value in self.dataset.own.items() if name not in self.held}
        return Group(self._residuals, own, linearise=self._linearise, sweeps=4, normal=self._normal)

    def _residuals(self, values: Values) -> Real:
        return np.concatenate(list(self.dataset.residuals(values | self.held)))

    def _linearise(self, values: Values, scales: Mapping[str, float]) -> Linear:
        if scales:
            yield from self.dataset.linearise(values | self.held, scales)
            return
        for residuals in self.dataset.residuals(values | self.held):
            yield residuals[:, None]
        yield from self._evidence(values, scales)

    def _normal(self, values: Values, scales: Mapping[str, float]) -> Normal:
        normal = self.dataset.normal(values | self.held, scales)
        if self.dataset.evidence is None:
            return normal
        more = Normal.of(self._evidence(values, scales))
        return Normal(normal.hessian + more.hessian, normal.gradient + more.gradient, normal.cost + more.cost)

    def _evidence(self, values: Values, scales: Mapping[str, float]) -> Linear:
        """Yield the slopes and the misses of the dataset's other evidence, if it has any. They are by differences."""
        if self.dataset.evidence is None:
            return
        values = values | self.held
        misses = self.dataset.evidence(values, self.dataset.model.topology)
        rows = np.zeros((len(misses), len(scales) + 1, misses.shape[1]))
        rows[:, -1] = misses
        names = [name for name in scales if name in self.dataset.uses or name in self.dataset.own]
        if names:
            nudges = _NUDGE * np.eye(len(names))[..., None, None]  # each trial moves one unknown
            nudged = {name: values[name] + nudge * scales[name] for name, nudge in zip(names, nudges, strict=True)}
            slopes = (self.dataset.evidence(values | nudged, self.dataset.model.topology) - misses) / _NUDGE
            rows[:, [list(scales).index(name) for name in names]] = slopes.swapaxes(0, 1)
        yield np.sqrt(self.variance) * rows


@dataclass(frozen=True)
class _Known:
    """What is known beforehand, as residuals: the size of the bench's errors, the anchors and the ceilings."""

    problem: Problem
    held: Values

    def group(self) -> Group:
        return Group(self._residuals, linearise=self._linearise)

    def _residuals(self, values: Values) -> Real:
        return np.array([[residual for residual, _ in self._terms(values | self.held)]])

    def _linearise(self, values: Values, scales: Mapping[str, float]) -> Linear:
        terms = list(self._terms(values | self.held))
        position = {name: i for i, name in enumerate(scales)}
        rows = np.zeros((len(scales) + 1, len(terms)))
        for i, (residual, slopes) in enumerate(terms):
            rows[-1, i] = residual
            for name, slope in slopes.items():
                if name in position:
                    rows[position[name], i] = slope * scales[name]
        yield rows[None]

    def _terms(self, values: Values) -> Iterator[tuple[float, Mapping[str, float]]]:
        """Yield each residual with its slopes."""
        problem = self.problem
        yield problem.least_cost**0.5, {}
        pull = problem.variance**0.5 / problem.widening
        for name in problem.errors:
            yield pull * values[name], {name: pull}
        for name, anchor in problem.anchors.items():
            if anchor.is_physical:
                pull = problem.variance**0.5 / anchor.spread
            else:
                pull = problem.firmness**0.5 / anchor.spread
            yield pull * (values[name] - anchor.value), {name: pull}
        for ceiling in problem.ceilings:
            excess = sum(weight * values[name] for name, weight in ceiling.items()) - 1
            if excess > 0:
                pull = _CEILING_STIFFNESS * max(problem.variance, 1.0) ** 0.5
                yield pull * excess, {name: pull * weight for name, weight in ceiling.items()}
