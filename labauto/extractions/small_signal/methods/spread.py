"""How far each element of a finished fit may be off, and why.

The covariance of the unknowns is Σ = variance·(JᵀJ)⁻¹, where J has the rows of the data and those of what was known
beforehand. An error of the bench, which is 0 ± 1 beforehand, moves the estimate by its own column of Σ. What all
those columns leave of Σ is due to the data: to their noise, and to any misfit.
"""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass, replace
from math import hypot

import numpy as np

from labauto.circuits.twoport import Real, sweep_by_sweep
from labauto.fitting.arrowhead import symmetric_inverse
from labauto.fitting.solver import Values
from labauto.fitting.uncertainty import FEWEST_ERRORS

from . import bench_errors
from .cost import solver_of
from .fitting import Fit
from .problem import Problem

CAUSES = ("noise", "misfit", *bench_errors.CAUSES, "assumed", "circuit")

Budget = dict[str, float]
"""The parts of a standard uncertainty, by cause. It is their root sum of squares."""


@dataclass(frozen=True, eq=False)
class Shifts:
    """Independent changes of a circuit's elements, each of one standard uncertainty, by cause.

    Each array is shaped (points, changes, names). A change in `common` happens at all biases at once. One in `own`
    happens at each bias by itself. Unlike uncertainties, shifts carry through to any quantity with their correlations.
    """

    names: tuple[str, ...]
    common: dict[str, Real]
    own: dict[str, Real]

    def budgets(self, point: int) -> dict[str, Budget]:
        """Return the budget of each element at one bias."""
        parts = self._root_sums(point, np.eye(len(self.names)))
        return {name: _column(parts, i) for i, name in enumerate(self.names)}

    def uncertainties(self, point: int) -> Real:
        """Return the standard uncertainty of each element at one bias."""
        parts = self._root_sums(point, np.eye(len(self.names)))
        return np.asarray(np.linalg.norm(list(parts.values()), axis=0))

    def budget_of(self, point: int, slopes: Mapping[str, float]) -> Budget:
        """Return the budget of a quantity that has these derivatives by the elements."""
        gradient = np.array([[slopes.get(name, 0.0)] for name in self.names])
        return _column(self._root_sums(point, gradient), 0)

    def with_rival(self, difference: Real, chance: float) -> "Shifts":
        """Cover another circuit too, whose elements differ by so much at each point, and which has that chance."""
        shift = np.sqrt(chance) * difference[:, None, :]
        return replace(self, common=_joined(self.common, {"circuit": shift}))

    def mixed_with(self, other: "Shifts", chance: float) -> "Shifts":
        """Take the `other` shifts with that chance, and else these."""
        kept = np.sqrt(1 - chance)
        taken = np.sqrt(chance)
        common = _joined(_times(self.common, kept), _times(other.common, taken))
        return Shifts(self.names, common, _joined(_times(self.own, kept), _times(other.own, taken)))

    def _root_sums(self, point: int, gradients: Real) -> dict[str, Real]:
        squares = {cause: np.zeros(gradients.shape[1]) for cause in CAUSES}
        for cause, shifts in (*self.common.items(), *self.own.items()):
            squares[cause] += np.sum((shifts[point] @ gradients) ** 2, axis=0)
        return {cause: np.sqrt(square) for cause, square in squares.items()}


def total(budget: Budget) -> float:
    return hypot(*budget.values())


class Spread:
    """The covariance of a fit's unknowns. Inside, each is divided by its scale, as the solver has it."""

    @sweep_by_sweep()
    def __init__(self, result: Fit) -> None:
        self._fit = result
        self._problem = replace(result.problem, variance=result.variance, firmness=result.smooth / FEWEST_ERRORS)
        solver = solver_of(self._problem)
        self._shared = list(solver.shared)
        self._own: dict[str, list[str]] = {}
        self._inverses: dict[str, Real] = {}
        self._couplings: dict[str, Real] = {}
        """By how much a point's own unknowns fall as the shared ones rise."""
        n = len(self._shared)
        *measured, known = solver.normals()
        reduced = known.hessian[0].copy()
        for name, own, normal in zip(self._problem.datasets, solver.own, measured, strict=False):
            h = normal.hessian
            self._own[name] = list(own)
            self._inverses[name] = symmetric_inverse(h[:, n:, n:])
            self._couplings[name] = self._inverses[name] @ h[:, n:, :n]
            reduced += (h[:, :n, :n] - h[:, :n, n:] @ self._couplings[name]).sum(axis=0)
        self._covariance = result.variance * symmetric_inverse(reduced)
        self._modes: dict[str, Real] = {}

    def uncertainties(self, dataset: str) -> Values:
        """Return the standard uncertainties of the free unknowns: the shared ones, and a dataset's own."""
        coupling = self._couplings[dataset]
        from_shared = np.sum((coupling @ self._covariance) * coupling, axis=2)
        from_own_data = np.einsum("pii->pi", self._inverses[dataset]) * self._own_variances(dataset).sum(0)[:, None]
        own = np.sqrt(from_shared + from_own_data) * self._scales(self._own[dataset])
        shared = np.sqrt(np.diag(self._covariance)) * self._scales(self._shared)
        return dict(zip(self._shared, shared, strict=True)) | dict(zip(self._own[dataset], own.T, strict=True))

    def errors_seen(self) -> float:
        """Return how many of the bench's errors the data determine. The sum of their squares should be about that."""
        left = np.diag(self._covariance)[self._positions(self._problem.errors)] / self._problem.widening**2
        return float(np.sum(1 - left))

    def budget_of_errors(self, slopes: Real) -> Budget:
        """Return the budget of a quantity that depends on the bench's errors alone, and has these slopes by them."""
        columns = self._positions(self._problem.errors)
        parts = {cause: float(np.linalg.norm(modes[:, columns] @ slopes)) for cause, modes in self._by_cause().items()}
        return dict.fromkeys(CAUSES, 0.0) | parts

    def shifts(self, names: Sequence[str], by_errors: Mapping[str, Real]) -> Shifts:
        """Return the shifts of these elements at the hot points.

        `by_errors` has, for some of them, a further dependence on the bench's errors. An element that is held has none.
        """
        own_names = self._own["hot"]
        coupling = self._couplings["hot"]
        by_shared = np.zeros((len(coupling), len(self._shared), len(names)))
        by_own = np.zeros((len(own_names), len(names)))
        for i, name in enumerate(names):
            if name in self._shared:
                by_shared[:, self._shared.index(name), i] = self._problem.ranges[name].scale
            if name in own_names:
                by_own[own_names.index(name), i] = self._problem.ranges[name].scale
            if name in by_errors:
                by_shared[:, self._positions(self._problem.errors), i] = by_errors[name]
        by_shared -= coupling.mT @ by_own

        common = {cause: modes @ by_shared for cause, modes in self._by_cause().items()}
        unit = _square_root(self._inverses["hot"]) @ by_own
        noise, misfit = np.sqrt(self._own_variances("hot"))[..., None, None]
        return Shifts(tuple(names), common, {"noise": noise * unit, "misfit": misfit * unit})

    def _by_cause(self) -> dict[str, Real]:
        """Return the independent changes of the shared unknowns, shaped (changes, unknowns)."""
        if self._modes:
            return self._modes
        problem = self._problem
        rows: dict[str, list[Real]] = {}
        if problem.bench:
            for i, cause in zip(self._positions(problem.errors), problem.bench.causes, strict=True):
                rows.setdefault(cause, []).append(self._covariance[i] / problem.widening)
        for name, anchor in problem.anchors.items():
            if anchor.is_physical and name in self._shared:
                column = self._covariance[self._shared.index(name)]
                rows.setdefault("assumed", []).append(column * problem.ranges[name].scale / anchor.spread)
        self._modes = {cause: np.array(changes) for cause, changes in rows.items()}

        of_data = _square_root(self._covariance - sum(modes.T @ modes for modes in self._modes.values()))
        misfit_share = min(problem.firmness / problem.variance, 1.0)
        self._modes["noise"] = np.vstack([*rows.get("noise", []), np.sqrt(1 - misfit_share) * of_data])
        if misfit_share:
            self._modes["misfit"] = np.sqrt(misfit_share) * of_data
        return self._modes

    def _own_variances(self, name: str) -> Real:
        """Return, for each point, the variance of a residual that is due to noise, and that due to its own misfit."""
        dataset = self._problem.datasets[name]
        noise, smooth = (part.sum(axis=(1, 2)) for part in dataset.split(self._problem.values(name)))
        misfit = smooth / FEWEST_ERRORS
        return np.array([np.maximum(noise / dataset.stack.count, 1 - misfit), misfit])

    def _positions(self, names: Sequence[str]) -> list[int]:
        position = {name: i for i, name in enumerate(self._shared)}
        return [position[name] for name in names]

    def _scales(self, names: Sequence[str]) -> Real:
        return np.array([self._problem.ranges[name].scale for name in names])


@sweep_by_sweep()
def profile(problem: Problem, names: Sequence[str]) -> tuple[Real, Real]:
    """Return JᵀJ and Jᵀr of some shared unknowns, where all the others follow them as best they can.

    An unknown that is on a bound stays there.
    """
    solver = solver_of(problem)
    n = len(solver.shared)
    reduced = np.zeros((n + 1, n + 1))
    for own, normal in zip(solver.own, solver.normals(), strict=True):
        # The gradient goes along as one more row and column, after the shared unknowns.
        h = np.insert(normal.hessian, n, normal.gradient, axis=2)
        h = np.insert(h, n, np.insert(normal.gradient, n, 0.0, axis=1), axis=1)
        for i, (name, column) in enumerate(own.items(), n + 1):
            on_bound = problem.ranges[name].is_bound(column[:, 0])
            h[on_bound, i, :] = 0
            h[on_bound, :, i] = 0
        reduced += _eliminated(h, n + 1).sum(axis=0)

    position = {name: i for i, name in enumerate(solver.shared)}
    others = [name for name, value in solver.shared.items() if not problem.ranges[name].is_bound(value)]
    order = [*(position[name] for name in names), n, *(position[name] for name in others if name not in names)]
    left = _eliminated(reduced[np.ix_(order, order)], len(names) + 1)
    return left[:-1, :-1], left[:-1, -1]


def _eliminated(h: Real, kept: int) -> Real:
    """Return the Schur complement that leaves the first so many unknowns."""
    border = h[..., kept:, :kept]
    return np.asarray(h[..., :kept, :kept] - border.mT @ symmetric_inverse(h[..., kept:, kept:]) @ border)


def _square_root(covariance: Real) -> Real:
    """Return independent changes, one in each row, that together have this covariance."""
    size = np.sqrt(np.maximum(np.einsum("...ii->...i", covariance), 1e-60))
    correlation = np.clip(covariance / size[..., :, None] / size[..., None, :], -1, 1)  # rounding may pass these
    values, vectors = np.linalg.eigh(correlation)
    return np.asarray(np.sqrt(np.maximum(values, 0))[..., :, None] * vectors.mT * size[..., None, :])


def _column(parts: Mapping[str, Real], i: int) -> Budget:
    return {cause: float(sizes[i]) for cause, sizes in parts.items()}


def _times(shifts: Mapping[str, Real], factor: float) -> dict[str, Real]:
    return {cause: factor * each for cause, each in shifts.items()}


def _joined(first: Mapping[str, Real], second: Mapping[str, Real]) -> dict[str, Real]:
    joined = {**first, **second}
    for cause in first.keys() & second.keys():
        joined[cause] = np.concatenate([first[cause], second[cause]], axis=1)
    return joined
