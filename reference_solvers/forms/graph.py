"""Expression graphs as UFL. A graph lists [operation, indices of earlier nodes...]."""

import functools
import operator
from collections.abc import Callable, Mapping
from typing import Any

from reference_solvers.backend import ufl
from reference_solvers.failure import SolverFailure
from reference_solvers.forms.splines import spline_function


def fold(binary: Callable[[Any, Any], Any]) -> Callable[..., Any]:
    return lambda *arguments: functools.reduce(binary, arguments)


def _power(base: Any, exponent: Any) -> Any:
    whole = isinstance(exponent, float) and exponent.is_integer()
    return base ** (int(exponent) if whole else exponent)


def _piecewise(*pieces: tuple[Any, Any]) -> Any:
    result = pieces[-1][0]
    for value, condition in reversed(pieces[:-1]):
        result = ufl.conditional(condition, value, result)
    return result


_SAME_NAME = ("sin", "cos", "tan", "asin", "acos", "atan", "sinh", "cosh", "tanh", "exp", "erf")
_OPERATIONS: Mapping[str, Callable[..., Any]] = {
    **{name: getattr(ufl, name) for name in (*_SAME_NAME, "sign", "lt", "le", "gt", "ge")},
    "add": fold(operator.add),
    "mul": fold(operator.mul),
    "pow": _power,
    "abs": abs,
    "max": fold(ufl.max_value),
    "min": fold(ufl.min_value),
    "log": ufl.ln,
    "atan2": ufl.atan_2,
    "asinh": lambda a: ufl.ln(a + ufl.sqrt(a**2 + 1)),
    "acosh": lambda a: ufl.ln(a + ufl.sqrt(a**2 - 1)),
    "atanh": lambda a: ufl.ln((1 + a) / (1 - a)) / 2,
    "heaviside": lambda a, at_zero: ufl.conditional(ufl.eq(a, 0), at_zero, (1 + ufl.sign(a)) / 2),
    "piecewise": _piecewise,
    "piece": lambda value, condition: (value, condition),
    "true": lambda: ufl.lt(0, 1),
    "and": fold(ufl.And),
    "or": fold(ufl.Or),
    "not": ufl.Not,
    "ite": lambda test, a, b: ufl.Or(ufl.And(test, a), ufl.And(ufl.Not(test), b)),
}


def to_ufl(
    graph: Mapping[str, Any],
    symbols: Mapping[str, Any],
    spline: Callable[..., Any] = spline_function,
) -> list[Any]:
    """The graph's outputs, each a number or a UFL expression, with `symbols` given by name."""

    def on_mesh(stored: Mapping[str, Any], arguments: list[Any]) -> Any:
        return spline(stored, arguments, symbols["x1"].ufl_domain().ufl_cargo())

    return evaluate(graph, symbols, _OPERATIONS, on_mesh)


def evaluate(
    graph: Mapping[str, Any],
    symbols: Mapping[str, Any],
    operations: Mapping[str, Callable[..., Any]],
    spline: Callable[[Mapping[str, Any], list[Any]], Any],
) -> list[Any]:
    """The graph's outputs, in the arithmetic of `operations`."""
    built: list[Any] = []
    for kind, *rest in graph["nodes"]:
        if kind == "symbol":
            built.append(symbols[rest[0]])
        elif kind == "rational":
            built.append(rest[0] / rest[1])  # never an int, which C++ refuses in min and max
        elif kind == "number":
            built.append(float(rest[0]))
        elif kind == "spline":
            which, *arguments = (built[index] for index in rest)
            built.append(spline(graph["splines"][int(which)], arguments))
        elif kind in operations:
            built.append(operations[kind](*(built[index] for index in rest)))
        else:
            raise SolverFailure(f"the finite element solver has no function {kind}")
    return [built[index] for index in graph["outputs"]]
