"""Initial and Dirichlet values. They are computed in NumPy, since UFL takes points one by one."""

import operator
from collections.abc import Callable, Mapping
from typing import Any

import numpy as np
from scipy.special import erf

from reference_solvers.failure import SolverFailure
from reference_solvers.forms.graph import evaluate, fold
from reference_solvers.forms.spaces import StateSpace
from reference_solvers.forms.splines import spline_values
from reference_solvers.forms.statement import Stated


def _piecewise(*pieces: tuple[Any, Any]) -> Any:
    result = pieces[-1][0]
    for value, condition in reversed(pieces[:-1]):
        result = np.where(condition, value, result)
    return result


_TRIGONOMETRIC = ("sin", "cos", "tan", "sinh", "cosh", "tanh")
_SAME_NAME = (*_TRIGONOMETRIC, "exp", "log", "sign", "abs", "heaviside")
_OPERATIONS: Mapping[str, Callable[..., Any]] = {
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


def _spline(stored: Stated, arguments: list[Any]) -> np.ndarray:
    points = np.stack(np.broadcast_arrays(*arguments), axis=-1)
    return spline_values(stored, points.reshape(-1, len(arguments))).reshape(points.shape[:-1])


def _at(graph: Stated, x: np.ndarray, times: np.ndarray, name: str) -> np.ndarray:
    """(times, n): a graph's only output at points x (n, d)."""
    symbols = {f"x{axis + 1}": column for axis, column in enumerate(x.T)} | {"t": times[:, None]}
    with np.errstate(all="ignore"):
        (values,) = evaluate(graph, symbols, _OPERATIONS, _spline)
    if not np.isfinite(values).all():
        raise SolverFailure(f"the data of {name} is not finite at every node of the mesh")
    return np.broadcast_to(values, (len(times), len(x)))


def initial_values(stated: Stated, states: StateSpace) -> np.ndarray:
    """Coefficients, which are zero for a state without initial data.

    They keep their own values on the boundary, whatever the Dirichlet data is. Only integrals of
    them enter the first step.
    """
    x, values = states.space.tabulate_dof_coordinates(), np.zeros(states.space.dim())
    start, initial = np.array(stated["time"]["breaks"][:1]), stated["time"]["initial"]
    for state, unknown in zip(stated["states"], states.unknowns, strict=True):
        for label, part in zip(state["labels"], states.components(unknown), strict=True):
            if label in initial:
                dofs = part.dofmap().dofs()
                values[dofs] = _at(initial[label], x[dofs], start, label)[0]
    return values


def boundary_values(stated: Stated, states: StateSpace, times: np.ndarray) -> np.ndarray:
    """(times, fixed coefficients)."""
    x, values = states.space.tabulate_dof_coordinates(), np.zeros((len(times), states.space.dim()))
    for state, unknown in zip(stated["states"], states.unknowns, strict=True):
        for patch, component in unknown.boundary or ():
            label, dofs = state["labels"][component], states.on_patch(unknown, component, patch)
            graph = stated["boundary"]["patches"][patch]["data"][label]
            values[:, dofs] = _at(graph, x[dofs], times, label)
    return values[:, states.fixed]
