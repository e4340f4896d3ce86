"""What every kind of data gives to the fit. A further kind is a subclass, listed in `data.KINDS`."""

from abc import ABC, abstractmethod
from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field, replace
from math import inf
from typing import Any, ClassVar, Self

import numpy as np
from numpy.typing import NDArray

from labauto.circuit_simulators.raw import Vectors
from labauto.circuits.twoport import Real

from .recipe import Kind
from .specimens import Specimen

Mask = NDArray[np.bool_]


@dataclass(frozen=True)
class Setup:
    """The circuit around the device, in VACASK's language. The models `vsource` and `isource` are there."""

    nodes: Mapping[str, str]
    """The node of each of the device's roles, such as {"gate": "g"}. The others are grounded."""
    lines: Sequence[str]
    """Its elements. One that changes from point to point takes `NAME[k]`, with a name from `lists`."""
    lists: Mapping[str, Real]
    """Values for each point, all of one length."""
    analysis: str
    """What is done at each point, such as "op" or "ac values=[1e6]"."""
    saved: Sequence[str]
    """The results that are wanted, such as "i(vd)"."""


@dataclass(frozen=True)
class Miss:
    """How far the model is from each value, or NaN where this error does not apply."""

    differences: Real
    largest: float = 1.0
    """What they are divided by. Of a device at several temperatures, the largest of all counts."""
    by_median: bool = False
    """Whether the error is their median, and not their rms."""


@dataclass(frozen=True)
class Line:
    label: str
    x: list[float]
    measured: list[float]
    model: list[float]


@dataclass(frozen=True)
class Plot:
    """The model over the data, as a page draws it."""

    title: str
    x_title: str
    y_title: str
    lines: list[Line]
    scales: tuple[str, ...] = ("linear",)
    """It is drawn once for each of "linear" and "log"."""


@dataclass(frozen=True, eq=False)
class Observed(ABC):
    """One kind of data of one specimen, which one circuit simulates.

    Its values, measured or simulated, are a real array with a row for each point, in the order of the sweeps.
    """

    kind: ClassVar[str]
    """Its name in a stage's `data`."""
    weights: ClassVar[Mapping[str, float]]
    """The parts of its `residuals`, each with the weight that it has if the recipe gives none."""
    figure_names: ClassVar[tuple[str, ...]] = ()
    """What its `figures` may give. For a source without such data they are NaN."""

    specimen: Specimen
    points: Mapping[str, NDArray[Any]] = field(repr=False)
    """Columns with a row for each point. A stage's `where` may use them. `curve` numbers the curves."""

    @classmethod
    @abstractmethod
    def read(cls, specimen: Specimen, device: Kind, roles: Sequence[str], warnings: list[str]) -> Sequence[Self]:
        """All data of this kind that the specimen has, for a model of that kind of device with these terminals."""

    @property
    @abstractmethod
    def measured(self) -> Real:
        """The measured values."""

    @abstractmethod
    def setup(self) -> Setup:
        """The circuit that simulates all its points."""

    @abstractmethod
    def simulated(self, results: Vectors) -> Real:
        """The model's values, shaped as `measured`, from the results of `setup`."""

    @abstractmethod
    def residuals(self, values: Real, floor: float) -> dict[str, Real]:
        """The parts of the cost. Each is scaled so that its rms is about 1 in a good fit. `floor` is the recipe's."""

    @abstractmethod
    def misses(self, values: Real) -> dict[str, Miss]:
        """What the errors that are reported, such as `dc_error`, are the rms of."""

    @abstractmethod
    def plots(self, values: Real) -> list[Plot]:
        """The model over the data."""

    def figures(self, polarity: int) -> dict[str, float]:
        """What a recipe may start its parameters from."""
        return {}

    def to_leave_out(self) -> Mask:
        """The points on which the model is tested. By default it is every fifth."""
        return np.asarray(np.arange(len(self)) % 5 == 2)

    def thinned(self, most: float = inf) -> Self:
        """With about so many points, or fewer, which still show all that it has to show."""
        return self

    def part(self, kept: Mask) -> Self:
        """With only some of its points."""
        return replace(self, points={name: column[kept] for name, column in self.points.items()})

    @property
    def readings(self) -> int:
        """How many measurements it has. That is more than its points if each is a sweep."""
        return len(self)

    def __len__(self) -> int:
        return len(self.points["curve"])


def line(label: str, x: Real, measured: Real, model: Real) -> Line:
    """A curve for a plot, with no more digits than a page needs."""
    return Line(label, *([float(f"{value:.6g}") for value in column] for column in (x, measured, model)))
