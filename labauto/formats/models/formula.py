"""Arithmetic that writes itself down, in the syntax that Verilog-A and ngspice share.

A function of numpy arrays that is given a `Formula` returns its own equation, which therefore stands in one place only.
"""

import re
from collections.abc import Mapping, Sequence
from math import factorial, inf, prod
from typing import Any

import numpy as np
from numpy.lib.mixins import NDArrayOperatorsMixin
from scipy.interpolate import PchipInterpolator

from labauto.circuits.large_signal.splines import Knots, Ramp, Surface, level_basis
from labauto.circuits.twoport import Real

_SUM, _PRODUCT, _WHOLE = range(3)
_OPERATORS = {"add": (" + ", _SUM), "subtract": (" - ", _SUM), "multiply": ("*", _PRODUCT), "divide": ("/", _PRODUCT)}
_FUNCTIONS = {name: name for name in ("sqrt", "tanh", "exp", "floor")}
_FUNCTIONS |= {"log": "ln", "minimum": "min", "maximum": "max", "absolute": "abs"}


class Formula(NDArrayOperatorsMixin):
    """In `text`, a name in braces is one that each language spells in its own way."""

    def __init__(self, text: str, binding: int = _WHOLE) -> None:
        self.text, self._binding = text, binding

    @staticmethod
    def of(value: Any) -> "Formula":
        """A number always has a point or an exponent, since Verilog-A divides integers as integers."""
        if isinstance(value, Formula):
            return value
        return Formula(repr(float(f"{value:.13g}") + 0.0), _SUM if value < 0 else _WHOLE)

    def written(self, names: Mapping[str, str]) -> str:
        return self.text.format_map(names)

    @property
    def names(self) -> set[str]:
        """Those that stand in braces."""
        return set(re.findall(r"\{(\w+)\}", self.text))

    def enclosed(self) -> "Formula":
        """In brackets, unless it is one word or one call."""
        return Formula(self._within(_WHOLE))

    def __bool__(self) -> bool:
        """Like a number, it is false if it is zero."""
        return self.text != "0.0"

    def __array_ufunc__(self, ufunc: np.ufunc, method: str, *inputs: Any, **options: Any) -> Any:
        name, (a, *others) = ufunc.__name__, map(Formula.of, inputs)
        if name in _FUNCTIONS:
            return Formula(f"{_FUNCTIONS[name]}({', '.join(x.text for x in (a, *others))})")
        if name == "square":
            return a * a
        if ufunc is np.power:
            return a._raised(inputs[1])
        if name == "negative":
            return Formula(f"-{a._within(_WHOLE)}", _SUM)
        if name == "logaddexp":  # in pieces, so that it neither overflows nor rounds to zero
            x: Any = others[0] - a
            return a + piecewise(x, (-18.0, 18.0), [np.exp(x), np.log(1 + np.exp(x)), x + np.exp(-x)])
        return a._joined(name, *others) if name in _OPERATORS else NotImplemented

    def _raised(self, exponent: Any) -> Any:
        """A whole power is written as a product, since ngspice's own loses the sign of a negative base."""
        if isinstance(exponent, int) and exponent >= 0:
            return prod([self] * exponent, start=Formula.of(1))
        return np.exp(exponent * np.log(self))

    def _joined(self, operation: str, other: "Formula") -> "Formula":
        symbol, binding = _OPERATORS[operation]
        neutral = "0.0" if binding == _SUM else "1.0"
        if operation == "multiply" and "0.0" in (self.text, other.text):
            return Formula.of(0)
        if other.text == neutral:
            return self
        if self.text == neutral and operation in ("add", "multiply"):
            return other
        return Formula(self._within(binding) + symbol + other._within(binding + 1), binding)

    def _within(self, binding: int) -> str:
        return self.text if self._binding >= binding else f"({self.text})"


def piecewise(x: Formula, edges: Sequence[float], pieces: Sequence[Any]) -> Formula:
    """There is one piece more than edges. A simulator finds the right one by halving, and evaluates no other."""
    if len({Formula.of(piece).text for piece in pieces}) == 1:
        return Formula.of(pieces[0])
    half = len(edges) // 2
    below, above = piecewise(x, edges[:half], pieces[: half + 1]), piecewise(x, edges[half + 1 :], pieces[half + 1 :])
    return Formula(f"(({x.text} < {Formula.of(edges[half])._within(_WHOLE)}) ? ({below.text}) : ({above.text}))")


def above_zero(x: Formula, then: Any, otherwise: Any) -> Any:
    """Choose between two formulas."""
    return Formula(f"(({x.text} > 0.0) ? ({Formula.of(then).text}) : ({Formula.of(otherwise).text}))")


def monotone_curve(x: Real, y: Real, v: Formula) -> Any:
    """Monotone cubics through points, and level beyond them. Of points with one x, the first counts."""
    knots, first = np.unique(x, return_index=True)
    y = y[first]
    if len(knots) == 1:
        return float(y[0])
    curve = PchipInterpolator(knots, y)
    cubics = np.array([curve(knots[:-1], order) for order in range(4)]).T
    edges = tuple(knots.tolist())
    return piecewise(v, edges, _pieces(v, edges, [y[:1], *cubics, y[-1:]]))


def ramp(table: Ramp, v: Formula) -> Formula:
    cubics = np.array([table.spline(table.knots[:-1], order) for order in range(4)]).T
    ends = [(float(table.spline(table.knots[end])), table.slopes[end]) for end in (0, -1)]
    return piecewise(v, table.knots, _pieces(v, table.knots, [ends[0], *cubics, ends[1]]))


def surface(table: Surface, x: Formula, y: Formula) -> Formula:
    """Each row is a curve along y, whose weight along x is zero but between five knots."""
    rows, across, along = np.array(table.values), _level(table.x), _level(table.y)
    if not table.y:
        return piecewise(x, table.x, _pieces(x, table.x, across @ rows[:, 0]))
    total = Formula.of(0)
    for weight, row in zip(np.moveaxis(across, -1, 0), rows, strict=True):
        first, last = np.flatnonzero(weight.any(axis=1))[[0, -1]]
        share = piecewise(x, table.x[first:last], _pieces(x, table.x, weight)[first : last + 1])
        term = share * piecewise(y, table.y, _pieces(y, table.y, along @ row))
        low, high = np.array([-inf, *table.x, inf])[[first, last + 1]]
        term = piecewise(x, [high], [term, 0]) if high < inf else term
        total = total + (piecewise(x, [low], [0, term]) if low > -inf else term)
    return total


def _level(knots: Knots) -> Real:
    """What each value along an axis adds to each piece's derivatives at its start: (piece, derivative, value)."""
    basis = np.stack([level_basis(knots, np.array([*knots[:1], *knots] or [0.0]), order) for order in range(4)], 1)
    basis[[0, -1], 1:] = 0.0
    return basis


def _pieces(v: Formula, knots: Knots, derivatives: Any) -> list[Any]:
    """The polynomials below the first knot and from each knot on, by Horner's rule."""
    pieces = []
    for start, at_start in zip([*knots[:1], *knots] or [0.0], derivatives, strict=True):
        step, piece = v - start if start > 0 else v + -start, Formula.of(0)
        for order in reversed(range(len(at_start))):
            piece = at_start[order] / factorial(order) + step * piece
        pieces.append(piece)
    return pieces
