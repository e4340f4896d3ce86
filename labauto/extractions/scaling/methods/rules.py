"""Choosing and fitting the rule by which one element scales over a family of devices."""

from collections.abc import Iterable, Iterator, Sequence
from dataclasses import dataclass, field, replace
from itertools import product
from typing import Any, get_args

import numpy as np
from scipy.optimize import least_squares

from labauto.circuits.geometry import Geometry
from labauto.circuits.scaling_rules import CONSTANT, Factor, Form, Rule, ideal_rule
from labauto.circuits.twoport import Real
from labauto.fitting.arrowhead import symmetric_inverse

_LEAST_UNCERTAINTY = 2e-3
"""As a share of the value: no two devices are more alike than this."""
_PRICE = 4.0
"""By how much χ² must fall to earn a rule one more coefficient."""
_NUDGE = 1e-6
_MOST_SWING = 3.0
"""Between the devices, a rule may leave ideal scaling by so many times what it does at the devices themselves."""


@dataclass(frozen=True, eq=False)
class Chosen:
    """`scale` is the value at the reference geometry. Of the rule's two factors, those in `fitted` are not ideal."""

    scale: float
    rule: Rule
    fitted: tuple[str, ...] = ()
    covariance: Real = field(default_factory=lambda: np.zeros((1, 1)))
    """Of the scale and the `coefficients`, from the scatter of the devices about the rule."""
    scatter: Real = field(default_factory=lambda: np.zeros(1))
    """By how much each device is expected to lie off the rule."""

    @property
    def coefficients(self) -> list[float]:
        return [a for axis in self.fitted for a in getattr(self.rule, axis).coefficients]

    def moved(self, scale: Any, coefficients: Sequence[Any]) -> "Chosen":
        left = iter(coefficients)
        rule = self.rule
        for axis in self.fitted:
            factor = getattr(rule, axis)
            rule = replace(rule, **{axis: Factor(factor.form, tuple(next(left) for _ in factor.coefficients))})
        return replace(self, scale=scale, rule=rule)

    def values(self, geometries: Sequence[Geometry], reference: Geometry) -> Real:
        return np.array([self.scale * self.rule(geometry, reference) for geometry in geometries])

    def relative_uncertainty(self, geometry: Geometry, reference: Geometry) -> float:
        """Return the standard uncertainty of what the rule gives at a geometry, as a share of that."""
        factor = self.rule(geometry, reference)
        if not (self.scale and factor):
            return 0.0
        slopes = [1 / self.scale]
        for nudge in _NUDGE * np.eye(len(self.coefficients)):
            nudged = self.moved(self.scale, self.coefficients + nudge)
            slopes.append((nudged.rule(geometry, reference) / factor - 1) / _NUDGE)
        return float(np.sqrt(slopes @ self.covariance @ slopes))

    def coefficient_uncertainties(self) -> dict[str, list[float]]:
        """Return them for each of the rule's two factors. An ideal factor has none."""
        found = self.moved(self.scale, np.sqrt(np.diag(self.covariance))[1:].tolist()).rule
        return {axis: list(getattr(found, axis).coefficients) for axis in self.fitted}


@dataclass(frozen=True)
class _Form:
    """A factor to try for one axis. One whose form is unexpected for the element has a price."""

    factor: Factor
    is_fitted: bool
    price: float = 0.0


@dataclass(frozen=True)
class _Trial:
    chosen: Chosen
    chi_squared: float
    spare: int
    """How many more devices there are than unknowns."""
    price: float


def choose_rule(
    name: str, geometries: Sequence[Geometry], reference: Geometry, values: Real, uncertainties: Real
) -> Chosen:
    """Find the simplest rule that the values allow: ideal scaling, a line in each axis, or a parabola in width."""
    ideal = ideal_rule(name)
    size = float(values.max())
    if not size > 0:
        return Chosen(0.0, ideal)
    spread = np.hypot(uncertainties, _LEAST_UNCERTAINTY * np.maximum(values, 0.1 * size))

    def misses(x: Real, start: Chosen) -> Real:
        return (start.moved(x[0] * size, list(x[1:])).values(geometries, reference) - values) / spread

    trials = []
    in_fingers = _forms(ideal.fingers, len({g.fingers for g in geometries}), degree=1)
    in_width = _forms(ideal.unit_width, len({g.unit_width for g in geometries}), degree=2)
    for fingers, width in product(in_fingers, in_width):
        fitted = ("fingers",) * fingers.is_fitted + ("unit_width",) * width.is_fitted
        start = Chosen(1.0, Rule(fingers.factor, width.factor), fitted)
        spare = len(values) - 1 - len(start.coefficients)
        if spare < 0:
            continue
        found = least_squares(misses, [0.5, *start.coefficients], args=(start,))
        chosen = start.moved(max(float(found.x[0]) * size, 0.0), list(map(float, found.x[1:])))
        if _is_wild(chosen.rule, ideal, geometries, reference):
            continue
        units = np.array([size] + [1.0] * len(start.coefficients))
        chosen = replace(chosen, covariance=symmetric_inverse(found.jac.T @ found.jac) * np.outer(units, units))
        price = _PRICE * len(start.coefficients) + fingers.price + width.price
        trials.append(_Trial(chosen, 2 * found.cost, spare, price))

    # Devices scatter by more than each one's fit can know: the rule that fits best says by how much.
    variance = max(min((trial.chi_squared / trial.spare for trial in trials if trial.spare), default=1.0), 1.0)
    best = min(trials, key=lambda trial: trial.chi_squared / variance + trial.price)
    variance = max(variance, best.chi_squared / max(best.spare, 1))
    return replace(best.chosen, covariance=variance * best.chosen.covariance, scatter=np.sqrt(variance) * spread)


def _is_wild(rule: Rule, ideal: Rule, geometries: Sequence[Geometry], reference: Geometry) -> bool:
    """Say whether a rule meets the devices only by luck, as when its two factors cancel at each of them."""

    def from_ideal(sizes: Iterable[Geometry]) -> Real:
        with np.errstate(all="ignore"):
            return np.array([rule(size, reference) / ideal(size, reference) for size in sizes])

    fingers = [geometry.fingers for geometry in geometries]
    widths = [geometry.unit_width for geometry in geometries]
    grid = product(range(min(fingers), max(fingers) + 1), np.geomspace(min(widths), max(widths), 5))
    measured = np.log(np.maximum(from_ideal(geometries), 1e-3))
    between = np.log(np.maximum(from_ideal(Geometry(*size) for size in grid), 1e-3))
    return not np.ptp(between) <= _MOST_SWING * np.ptp(measured) + 1e-9


def _forms(ideal: Factor, sizes: int, degree: int) -> Iterator[_Form]:
    """Yield each factor that so many distinct sizes can test."""
    yield _Form(ideal, is_fitted=False)
    if sizes >= 2:
        yield _Form(CONSTANT, is_fitted=False, price=1)
        yield _Form(Factor(ideal.form, (0.5,)), is_fitted=True)
    if sizes >= 3:
        for form in get_args(Form):
            if form != ideal.form:
                yield _Form(Factor(form, (0.0,)), is_fitted=True, price=2)
    if sizes >= 4 and degree == 2:
        yield _Form(Factor(ideal.form, (0.5, 0.0)), is_fitted=True)
