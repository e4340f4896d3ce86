"""The arithmetic in a recipe, such as `vth - 0.5` or `lengths > 2 and vds < 0.2`. It is parsed, and never run."""

import ast
from collections.abc import Callable, Mapping
from functools import reduce
from typing import Any

import numpy as np

from labauto.errors import InputError, suggest
from labauto.formats.measurements.mdm_text import spice_number

Expression = float | str
"""A number, a number as SPICE writes it (`2.6n`), or arithmetic with names."""

_OPERATIONS: dict[type, Callable[..., Any]] = {
    ast.Add: np.add,
    ast.Sub: np.subtract,
    ast.Mult: np.multiply,
    ast.Div: np.divide,
    ast.Pow: np.power,
    ast.USub: np.negative,
    ast.UAdd: np.positive,
    ast.Not: np.logical_not,
    ast.And: np.logical_and,
    ast.Or: np.logical_or,
    ast.Lt: np.less,
    ast.LtE: np.less_equal,
    ast.Gt: np.greater,
    ast.GtE: np.greater_equal,
    ast.Eq: np.equal,
    ast.NotEq: np.not_equal,
}
_OF_ONE: dict[str, Callable[..., Any]] = {"abs": np.abs, "sqrt": np.sqrt, "exp": np.exp, "log": np.log}
_OF_SEVERAL: dict[str, Callable[..., Any]] = {
    "min": np.fmin,
    "max": np.fmax,
    "first": lambda first, other: np.where(np.isnan(first), other, first),
}
"""They pass over a figure that the data do not give, which is NaN."""


def evaluate(expression: Expression, names: Mapping[str, Any], where: str) -> Any:
    """The value of an expression. The names may stand for arrays. `where` says whose it is, for an error."""
    if not isinstance(expression, str):
        return expression
    plain = spice_number(expression.strip())
    if plain is not None:
        return plain
    try:
        tree = ast.parse(expression.strip().replace("−", "-"), mode="eval")
        with np.errstate(all="ignore"):
            return _value(tree.body, names)
    except KeyError as error:
        name = error.args[0]
        raise InputError(f"{where}: '{name}' is no figure of the data; {suggest(name, names)}") from None
    except (SyntaxError, ValueError, TypeError, RecursionError, OverflowError):
        remedy = "write a number without a unit, such as 2.6e-9 or 2.6n, or arithmetic such as vth - 0.5"
        raise InputError(f"{where}: '{expression}' cannot be worked out; {remedy}") from None


def _value(node: ast.expr, names: Mapping[str, Any]) -> Any:
    match node:
        case ast.Constant(value=int(number) | float(number)):
            return float(number)
        case ast.Name(id=name):
            return names[name]
        case ast.UnaryOp(op=operation, operand=operand) if type(operation) in _OPERATIONS:
            return _OPERATIONS[type(operation)](_value(operand, names))
        case (
            ast.BinOp(left=left, op=operation, right=right)
            | ast.Compare(left=left, ops=[operation], comparators=[right])
        ) if type(operation) in _OPERATIONS:
            return _OPERATIONS[type(operation)](_value(left, names), _value(right, names))
        case ast.BoolOp(op=operation, values=operands):
            return reduce(_OPERATIONS[type(operation)], [_value(each, names) for each in operands])
        case ast.Call(func=ast.Name(id=name), args=[operand], keywords=[]) if name in _OF_ONE:
            return _OF_ONE[name](_value(operand, names))
        case ast.Call(func=ast.Name(id=name), args=operands, keywords=[]) if name in _OF_SEVERAL:
            return reduce(_OF_SEVERAL[name], [_value(each, names) for each in operands])
    raise ValueError("this is no arithmetic")
