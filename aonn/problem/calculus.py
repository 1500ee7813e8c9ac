"""Vector calculus for statements. Vectors are columns, and grad(v)[i, j] = d v_i / d x_j."""

from typing import Any

import sympy

from aonn.errors import StatementError
from aonn.problem.symbols import COORDINATES, as_expression, as_expressions


def _is_vector(value: Any) -> bool:
    return isinstance(value, (list, tuple, sympy.MatrixBase))


def grad(value: Any) -> sympy.ImmutableMatrix:
    """The gradient of a scalar, or the Jacobian of a vector, so that (v . grad) v = grad(v) * v.

    It has one entry for each coordinate up to the last on which `value` depends. States and the
    control depend on all the coordinates of their domain.
    """
    entries = sympy.ImmutableMatrix(as_expressions(value, "the argument of grad"))
    dimension = max((k + 1 for k, x in enumerate(COORDINATES) if entries.has(x)), default=1)
    jacobian = entries.jacobian(COORDINATES[:dimension])
    return jacobian if _is_vector(value) else jacobian.T


def div(value: Any) -> Any:
    """The divergence of a vector, or of each row of a matrix."""
    if isinstance(value, sympy.MatrixBase) and value.rows > 1 and value.cols > 1:
        return sympy.ImmutableMatrix([div(value.row(i)) for i in range(value.rows)])
    entries = as_expressions(value, "the argument of div")
    return sympy.Add(*(entry.diff(x) for entry, x in zip(entries, COORDINATES, strict=False)))


def laplace(value: Any) -> Any:
    """The Laplacian of a scalar, or of each component of a vector."""
    if _is_vector(value):
        return sympy.ImmutableMatrix([laplace(entry) for entry in value])
    scalar = as_expression(value, "the argument of laplace")
    return sympy.Add(*(scalar.diff(x).diff(x) for x in COORDINATES))


def dot(left: Any, right: Any) -> sympy.Expr:
    """The sum of the entrywise products of two vectors or matrices."""
    a, b = (as_expressions(value, "an argument of dot") for value in (left, right))
    if len(a) != len(b):
        raise StatementError([f"dot needs equal lengths, not {len(a)} and {len(b)}"])
    return sympy.Add(*(p * q for p, q in zip(a, b, strict=True)))
