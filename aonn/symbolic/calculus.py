"""Vector calculus for statements. Vectors are columns, and grad(v)[i, j] = d v_i / d x_j."""

from collections.abc import Sequence
from typing import Any, overload

import sympy
from sympy.core.function import AppliedUndef

from aonn.errors import StatementError
from aonn.symbolic.expressions import (
    NORMAL,
    SPACE,
    TIME,
    Expressions,
    Scalar,
    Scalars,
    as_expression,
    as_expressions,
)
from aonn.symbolic.inequalities import jumps_in
from aonn.symbolic.jets import without_deltas


class FluxJump(sympy.Dummy):
    """What the divergence of a `flux` holds on the surfaces where that jumps."""

    __slots__ = ("flux",)
    flux: Expressions


def _is_vector(value: Any) -> bool:
    return isinstance(value, (list, tuple, sympy.MatrixBase))


def grad(value: Scalars) -> sympy.ImmutableMatrix:
    """The gradient of a scalar, or the Jacobian of a vector, so that (v . grad) v = grad(v) * v.

    Args:
        value: A scalar expression, or a vector of them.

    Returns:
        A column for a scalar, and a row for each component of a vector. There is one entry for
        each coordinate up to the last on which `value` depends. States and the control depend on
        all the coordinates of their domain.

    Raises:
        StatementError: if an entry is not a real number or expression.
    """
    entries = sympy.ImmutableMatrix(as_expressions(value, "the argument of grad"))
    dimension = max((k + 1 for k, x in enumerate(SPACE) if entries.has(x)), default=1)
    jacobian = entries.jacobian(SPACE[:dimension])
    return jacobian if _is_vector(value) else jacobian.T


def div(value: Scalars) -> sympy.Expr | sympy.ImmutableMatrix:
    """The divergence of a vector, or of each row of a matrix.

    If a coefficient of a state jumps, as in two materials, the flux across the jump is continuous.

    Args:
        value: A vector with one entry for each coordinate, or a matrix of such rows.

    Returns:
        A scalar for a vector, and a column for a matrix.

    Raises:
        StatementError: if an entry is not a real number or expression, or a row has over three.
    """
    if isinstance(value, sympy.MatrixBase) and value.rows > 1 and value.cols > 1:
        return sympy.ImmutableMatrix([div(value.row(i)) for i in range(value.rows)])
    entries = as_expressions(value, "the argument of div")
    if len(entries) > len(SPACE):
        raise StatementError([f"div needs one entry for each coordinate, not {len(entries)}"])
    smooth = sympy.Add(*(entry.diff(x) for entry, x in zip(entries, SPACE, strict=False)))
    flux = sympy.Tuple(*entries)
    if not (flux.has(AppliedUndef) and jumps_in(flux.xreplace(_as_constants(flux)))):
        return smooth
    jump = FluxJump("jump", real=True)
    jump.flux = entries
    return without_deltas(smooth) + jump


def _as_constants(expression: sympy.Basic) -> dict[sympy.Expr, sympy.Expr]:
    return {unknown: sympy.Dummy() for unknown in expression.atoms(AppliedUndef, sympy.Derivative)}


@overload
def dn(value: Scalar) -> sympy.Expr: ...
@overload
def dn(value: Sequence[Scalar] | sympy.MatrixBase) -> sympy.ImmutableMatrix: ...
def dn(value: Any) -> sympy.Expr | sympy.ImmutableMatrix:
    """The derivative along the outward normal. It has a meaning inside `aonn.on` only.

    Args:
        value: A scalar expression, or a vector of them.

    Returns:
        A scalar, or a column with the derivative of each component.

    Raises:
        StatementError: if an entry is not a real number or expression.
    """
    if _is_vector(value):
        return sympy.ImmutableMatrix([dn(entry) for entry in value])
    scalar = as_expression(value, "the argument of dn")
    return dot([scalar.diff(x) for x in SPACE], NORMAL)


@overload
def dt(value: Scalar) -> sympy.Expr: ...
@overload
def dt(value: Sequence[Scalar] | sympy.MatrixBase) -> sympy.ImmutableMatrix: ...
def dt(value: Any) -> sympy.Expr | sympy.ImmutableMatrix:
    """The derivative in time.

    Args:
        value: A scalar expression, or a vector of them.

    Returns:
        A scalar, or a column with the derivative of each component.

    Raises:
        StatementError: if an entry is not a real number or expression, or holds an unknown that
            was not declared on a span.
    """
    if _is_vector(value):
        return sympy.ImmutableMatrix([dt(entry) for entry in value])
    scalar = as_expression(value, "the argument of dt")
    for unknown in sorted(scalar.atoms(AppliedUndef), key=str):
        if not unknown.has(TIME):
            remedy = "declare it on domain.during(start, end)"
            raise StatementError([f"{unknown.name} does not depend on time; {remedy}"])
    return scalar.diff(TIME)


@overload
def laplace(value: Scalar) -> sympy.Expr: ...
@overload
def laplace(value: Sequence[Scalar] | sympy.MatrixBase) -> sympy.ImmutableMatrix: ...
def laplace(value: Any) -> sympy.Expr | sympy.ImmutableMatrix:
    """The Laplacian: the sum of the second derivatives along the coordinates.

    Args:
        value: A scalar expression, or a vector of them.

    Returns:
        A scalar, or a column with the Laplacian of each component.

    Raises:
        StatementError: if an entry is not a real number or expression.
    """
    if _is_vector(value):
        return sympy.ImmutableMatrix([laplace(entry) for entry in value])
    scalar = as_expression(value, "the argument of laplace")
    return sympy.Add(*(scalar.diff(x).diff(x) for x in SPACE))


def dot(left: Scalars, right: Scalars) -> sympy.Expr:
    """The inner product of two vectors or matrices.

    Args:
        left: A vector or a matrix of expressions.
        right: Another, with as many entries.

    Returns:
        The sum of the entrywise products.

    Raises:
        StatementError: if the numbers of entries differ, or one is not a real scalar.
    """
    a, b = (as_expressions(value, "an argument of dot") for value in (left, right))
    if len(a) != len(b):
        raise StatementError([f"dot needs equal lengths, not {len(a)} and {len(b)}"])
    return sympy.Add(*(p * q for p, q in zip(a, b, strict=True)))
