"""Fitting circuits to S-parameters: the weights, the anchors and the uncertainties.

A residual is part noise and part misfit, the smooth error of a circuit that is not quite the device. Noise averages
out over frequency and bias; misfit does not, and a fit with everything free trades it for unphysical elements. So
the two are told apart, and the misfit alone decides how firmly anchored unknowns are held and how much the
uncertainties widen. Where the circuit explains the data to the noise, this is plain least squares.
"""

from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass
from functools import partial

import numpy as np

from labauto.circuits.twoport import Complex, Real
from labauto.readings import Trace

from .solver import Group, Range, Solver, Values

_MISFIT_ERRORS = 8
"""A misfit counts as this many independent errors: the real and imaginary parts of four S-parameters."""
_NOISE_FLOOR = 1e-8
_ROUNDS = (2e-2, 1e-2, 1e-5)
"""The tolerance of each round. The first is free, and shows how much misfit there is; each sets the next's weights."""


@dataclass(frozen=True)
class Dataset:
    """Traces that one circuit explains. `model` takes frequencies shaped (points, frequency) and the unknowns."""

    traces: Sequence[Trace]
    model: Callable[[Real, Values], Complex]
    own: Values


@dataclass(frozen=True)
class Anchor:
    """What is known of a shared unknown from elsewhere, and how well."""

    value: float
    spread: float


@dataclass(frozen=True)
class Fit:
    shared: Values
    own: list[Values]
    shared_uncertainty: Values
    own_uncertainty: list[Values]
    shared_on_bound: Values
    own_on_bound: list[Values]
    converged: bool
    misfit: float
    """The share of the squared residuals that is not noise, from 0 to 1."""


def model_error(model: Complex, measured: Complex) -> float:
    """The mean over the four Sij of rms |model − measured| / max |measured|."""
    rms = np.sqrt(np.mean(np.abs(model - measured) ** 2, axis=0))
    return float(np.mean(rms / np.abs(measured).max(axis=0)))


def columns(rows: Sequence[Mapping[str, float]]) -> Values:
    """Each point's own unknowns, stacked as the solver takes them."""
    return {name: np.array([[row[name]] for row in rows]) for name in rows[0]}


def fit(shared: Values, datasets: Sequence[Dataset], ranges: Mapping[str, Range], anchors: Mapping[str, Anchor]) -> Fit:
    """Minimise Σ w·|Smodel − Smeasured|² over all the datasets, from the starting values given."""
    stacks = [_Stack(dataset) for dataset in datasets]

    own, firmness = [dataset.own for dataset in datasets], 0.0
    for tolerance in _ROUNDS:
        groups = [Group(stack.residuals, values) for stack, values in zip(stacks, own, strict=True)]
        solver = Solver(shared, [*groups, Group(partial(_pull, anchors, firmness))], ranges)
        converged = solver.minimise(tolerance)
        shared, own = solver.shared, solver.own[:-1]
        if tolerance != _ROUNDS[-1]:
            for stack, values in zip(stacks, own, strict=True):
                stack.reweigh(shared | values)
        parts = [stack.split(shared | values) for stack, values in zip(stacks, own, strict=True)]
        noise, smooth = (np.concatenate(part) for part in zip(*parts, strict=True))
        firmness = smooth.sum() / _MISFIT_ERRORS

    readings = sum(stack.count.sum() for stack in stacks)
    own_variances = [n / stack.count + s / _MISFIT_ERRORS for stack, (n, s) in zip(stacks, parts, strict=True)]
    uncertainty, own_uncertainty = solver.uncertainties(
        noise.sum() / readings + firmness, [*own_variances, np.zeros(1)]
    )
    misfit = float(smooth.sum() / (smooth.sum() + noise.sum()))
    on_bound = [{name: ranges[name].is_bound(value) for name, value in values.items()} for values in (shared, *own)]
    return Fit(shared, own, uncertainty, own_uncertainty[:-1], on_bound[0], on_bound[1:], converged, misfit)


def _pull(anchors: Mapping[str, Anchor], firmness: float, values: Values) -> Real:
    offsets = [(values[name] - anchor.value) / anchor.spread for name, anchor in anchors.items()]
    return np.asarray(np.sqrt(firmness) * np.array([offsets]))


class _Stack:
    """A dataset as arrays shaped (points, frequency, 2, 2). Shorter traces are padded, at no weight."""

    def __init__(self, dataset: Dataset) -> None:
        lengths = np.array([len(trace.frequency) for trace in dataset.traces])
        index = np.minimum(np.arange(lengths.max()), lengths[:, None] - 1)
        self._model = dataset.model
        self._frequency = np.stack([trace.frequency[i] for trace, i in zip(dataset.traces, index, strict=True)])
        self._measured = np.stack([trace.s[i] for trace, i in zip(dataset.traces, index, strict=True)])
        self._valid = (np.arange(lengths.max()) < lengths[:, None])[..., None, None]
        self._size = np.abs(self._measured).max(axis=1, keepdims=True)
        self._weight = self._valid / self._size
        self.count = 8 * lengths

    def residuals(self, values: Values) -> Real:
        return self._weighted(values).view(np.float64).reshape(len(self.count), -1)

    def split(self, values: Values) -> tuple[Real, Real]:
        """Each point's sum of squared weighted residuals, as noise and as misfit."""
        noise, smooth = self._parts(self._weighted(values))
        return noise.sum(axis=(1, 2, 3)), smooth.sum(axis=(1, 2, 3))

    def reweigh(self, values: Values) -> None:
        """Weigh each Sij by its expected error: its own noise, plus a misfit in proportion to its size."""
        noise, smooth = self._parts((self._model(self._frequency, values) - self._measured) * self._valid)
        readings = (self.count / 4)[:, None, None, None]
        relative_misfit = np.mean(smooth / readings / self._size**2)
        variance = noise / readings + relative_misfit * self._size**2
        self._weight = self._valid / np.sqrt(variance + _NOISE_FLOOR**2)

    def _weighted(self, values: Values) -> Complex:
        return np.asarray((self._model(self._frequency, values) - self._measured) * self._weight)

    def _parts(self, residuals: Complex) -> tuple[Real, Real]:
        """Neighbouring frequencies share their misfit but not their noise, so their products sum to the misfit."""
        total = np.sum(np.abs(residuals) ** 2, axis=1, keepdims=True)
        shared = np.sum((residuals[:, 1:] * residuals[:, :-1].conj()).real, axis=1, keepdims=True)
        by_chance = 3 * total / np.sqrt(self.count / 4)[:, None, None, None]
        smooth = np.where(shared > np.minimum(by_chance, total / 2), shared, 0.0)
        return total - smooth, smooth
