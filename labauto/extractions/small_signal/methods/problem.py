"""What a fit of a circuit to S-parameters is given: its unknowns, its sweeps, and what is known beforehand."""

from collections.abc import Collection, Mapping, Sequence
from dataclasses import dataclass, field, replace

import numpy as np

from labauto.fitting.solver import Range, Values

from .bench_errors import Bench
from .residuals import Dataset

_ANY = Range(1.0, lower=-np.inf)


@dataclass(frozen=True)
class Anchor:
    """What is known of a shared unknown from elsewhere, and how well."""

    value: float
    spread: float
    is_physical: bool = False
    """If not, it is a closed form of the same data. That counts only as far as the circuit misfits."""


Ceiling = Mapping[str, float]
"""The weights of some shared unknowns, whose weighted sum must not exceed 1."""


@dataclass(frozen=True)
class Problem:
    """What to fit, and where to start. An unknown whose range is a single value is held at it."""

    shared: Values
    datasets: Mapping[str, Dataset]
    ranges: Mapping[str, Range]
    anchors: Mapping[str, Anchor] = field(default_factory=dict)
    ceilings: Sequence[Ceiling] = ()
    bench: Bench | None = None
    variance: float = 0.0
    """That of a weighted residual, as an earlier fit left it. It is zero before the noise is known."""
    firmness: float = 0.0
    """The part of the variance that is due to misfit."""
    widening: float = 1.0
    """By which factor the bench's errors are taken to be larger than its budget says."""

    @property
    def errors(self) -> list[str]:
        """The names of the bench's errors, which are among the shared unknowns."""
        if self.bench is None:
            return []
        return self.bench.names

    @property
    def count(self) -> int:
        """The number of residuals in all its sweeps."""
        return sum(int(dataset.stack.count.sum()) for dataset in self.datasets.values())

    @property
    def held(self) -> Values:
        """The unknowns that are held, with their values."""
        return {name: limits.lower for name, limits in self.ranges.items() if limits.lower == limits.upper}

    @property
    def least_cost(self) -> float:
        """A constant in the cost. Without it, a fit to data without noise would chase gains that mean nothing."""
        if self.variance:
            return 0.1 * self.count
        return 0.0

    def is_free(self, name: str) -> bool:
        return self.ranges[name].lower < self.ranges[name].upper

    def holding(self, values: Mapping[str, float]) -> "Problem":
        """Return the problem with these unknowns held at these values."""
        held = {name: Range(1.0, value, value) for name, value in values.items()}
        return replace(self, ranges={**self.ranges, **held})

    def without(self, names: Collection[str]) -> "Problem":
        """Return the problem with these elements held at zero."""
        return self.holding(dict.fromkeys(names, 0.0))

    def on(self, bench: Bench) -> "Problem":
        """Return the problem with the errors of this bench among its unknowns."""
        elements = {name: value for name, value in self.shared.items() if name not in self.errors}
        errors = {name: self.shared.get(name, 0.0) for name in bench.names}
        datasets = {}
        for name, dataset in self.datasets.items():
            datasets[name] = replace(dataset, stack=dataset.stack.on(bench))
        ranges = {**self.ranges, **dict.fromkeys(errors, _ANY)}
        return replace(self, shared=elements | errors, datasets=datasets, ranges=ranges, bench=bench)

    def values(self, dataset: str) -> Values:
        """Return the shared unknowns, and a dataset's own."""
        return self.shared | self.datasets[dataset].own
