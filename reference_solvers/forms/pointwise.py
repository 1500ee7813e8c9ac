"""Expression graphs at many points, in NumPy, since UFL takes points one by one."""

import operator
from collections.abc import Callable, Mapping
from typing import Any

import numpy as np
from scipy.special import erf

from reference_solvers.forms.graph import evaluate, fold
from reference_solvers.forms.splines import spline_values


def _piecewise(*pieces: tuple[Any, Any]) -> Any:
    result = pieces[-1][0]
    for value, condition in reversed(pieces[:-1]):
        result = np.where(condition, value, result)
    return result


_TRIGONOMETRIC = ("sin", "cos", "tan", "sinh", "cosh", "tanh")
_SAME_NAME = (*_TRIGONOMETRIC, "exp", "log", "sign", "abs", "heaviside")
OPERATIONS: Mapping[str, Callable[..., Any]] = {
    **{name: getattr(np, name) for name in _SAME_NAME},
    **{"a" + name: getattr(np, "arc" + name) for name in (*_TRIGONOMETRIC, "tan2")},
    **{name: getattr(operator, name) for name in ("lt", "le", "gt", "ge")},
    "add": fold(np.add),
    "mul": fold(np.multiply),
    "pow": np.power,
    "max": fold(np.maximum),
    "min": fold(np.minimum),
    "erf": erf,
    "piecewise": _piecewise,
    "piece": lambda value, condition: (value, condition),
    "true": lambda: True,
    "and": fold(np.logical_and),
    "or": fold(np.logical_or),
    "not": np.logical_not,
    "ite": np.where,
}


def spline_at(stored: Mapping[str, Any], arguments: list[Any]) -> np.ndarray:
    points = np.stack(np.broadcast_arrays(*arguments), axis=-1)
    return spline_values(stored, points.reshape(-1, len(arguments))).reshape(points.shape[:-1])


def graph_values(graph: Mapping[str, Any], x: np.ndarray, times: np.ndarray) -> np.ndarray:
    """(times, n): a graph's only output at points x (n, d)."""
    symbols = {f"x{axis + 1}": column for axis, column in enumerate(x.T)} | {"t": times[:, None]}
    return np.broadcast_to(output_values(graph, symbols), (len(times), len(x)))


def output_values(graph: Mapping[str, Any], symbols: Mapping[str, np.ndarray]) -> Any:
    """A graph's only output, in the shape to which the symbols that it holds broadcast."""
    with np.errstate(all="ignore"):
        (values,) = evaluate(graph, symbols, OPERATIONS, spline_at)
    return values
