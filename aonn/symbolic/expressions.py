"""What a statement's expressions are made of: coordinates, time, the normal and parameters."""

from __future__ import annotations

from collections.abc import Sequence
from typing import Any, TypeAlias

import numpy as np
import sympy

from aonn import limits
from aonn.errors import StatementError, brief, told_apart
from aonn.symbolic.mistakes import USE_MEASURED, Explaining, not_an_expression
from aonn.symbolic.size import check_size, parts_of

SPACE = sympy.symbols("x1 x2 x3", real=True)
TIME = sympy.Symbol("t", real=True)
# In a `Problem`, time is the coordinate that follows the last one of space.
COORDINATES = (*SPACE, sympy.Symbol("_x4", real=True))
# The outward unit normal. On each face of the boundary that face's formula takes its place.
NORMAL = sympy.symbols("_normal1 _normal2 _normal3", real=True)
# Added under a root or to a divisor, it gives 0 / 0 at a corner a value, and changes no other.
TINY = 1e-300
_GROUP = "_group"

Scalar: TypeAlias = float | sympy.Expr
"""A real number, or a SymPy expression."""
Scalars: TypeAlias = Scalar | Sequence[Scalar] | sympy.MatrixBase | np.ndarray
"""A scalar, or a vector of them."""
Expressions: TypeAlias = tuple[sympy.Expr, ...]


def group_symbol(index: int) -> sympy.Symbol:
    """What is 1 in the region `domain.region_groups[index]`, and 0 elsewhere.

    Solvers supply its value for each cell. On the boundary it has that of the cell behind.
    """
    return sympy.Symbol(f"{_GROUP}{index}", real=True)


def group_index(name: str) -> int | None:
    """The index of the `group_symbol` of this name, or None if it is another symbol's."""
    digits = name.removeprefix(_GROUP)
    return int(digits) if digits != name and digits.isdecimal() else None


def groups_in(expression: sympy.Basic) -> set[sympy.Symbol]:
    """The group symbols that `expression` holds."""
    return {s for s in expression.free_symbols if group_index(s.name) is not None}


def as_expression(value: Any, what: str) -> sympy.Expr:
    """Convert a number or a SymPy expression. Strings are refused, as parsing one runs code."""
    value = limits.plain_scalar(value)
    is_array = isinstance(value, (list, tuple)) or getattr(value, "ndim", 0) > 0
    try:
        expression = None if is_array else sympy.sympify(value, strict=True)
    except sympy.SympifyError:
        expression = None
    if not isinstance(expression, sympy.Expr) or expression.is_Matrix:
        raise not_an_expression(value, what)
    check_size(expression, what)
    if any(map(_is_complex, parts_of(expression))):
        remedy = "use real ones, with the real and imaginary parts of a field as two components"
        raise StatementError([f"{what} holds a complex number; {remedy}"])
    return expression


def _is_complex(part: sympy.Basic) -> bool:
    """True for i, and for constants like asin(2). A division by zero is reported elsewhere."""
    if not (isinstance(part, sympy.Expr) and part.is_number) or part.is_Number:
        return False
    value = part.evalf()
    return bool(value.is_finite and value.has(sympy.I))


def as_expressions(values: Any, what: str) -> tuple[sympy.Expr, ...]:
    """Flatten a scalar, a vector or nested lists of them."""
    if not (isinstance(values, (list, tuple, sympy.MatrixBase)) or getattr(values, "ndim", 0) > 0):
        return (as_expression(values, what),)
    entries: list[sympy.Expr] = []
    for value in np.asarray(values) if hasattr(values, "iloc") else values:
        entries += as_expressions(value, what)
        if len(entries) > limits.ENTRIES:
            raise StatementError([f"{what} has more than {limits.ENTRIES} entries; {USE_MEASURED}"])
    return tuple(entries)


def require_name(name: Any, what: str) -> None:
    if not isinstance(name, str):
        fault = f"the first argument of {what} is its name, such as 'a', not {brief(name)}"
        raise StatementError([fault])


class Parameter(Explaining, sympy.Symbol):
    """A scalar that ranges over [low, high]. Use it in any expression of a statement.

    Args:
        name: An identifier. It names the parameter in `mu`, in points files and in messages.
        low: The lower end of the range.
        high: The upper end of the range.
        log: Whether it is sampled, and shown to the networks, on a logarithmic scale. That is
            the default for a positive range that spans a factor of 50 or more.

    Raises:
        StatementError: if the name is not a string, or an end is not a real number. `Problem`
            checks that the name is free and that low < high.
    """

    __slots__ = ("high", "log", "low")
    low: float
    high: float
    log: bool

    def __new__(cls, name: str, low: float, high: float, log: bool | None = None) -> Parameter:
        require_name(name, "Parameter")
        # The uncached constructor: two parameters may share a name and differ in range.
        symbol = sympy.Symbol.__xnew__(cls, name, real=True)
        try:
            symbol.low, symbol.high = (float(limits.plain_scalar(end)) for end in (low, high))
        except (TypeError, ValueError, OverflowError):
            fault = f"the range of parameter {name} must be two real numbers"
            raise StatementError([fault]) from None
        symbol.log = (0 < 50 * symbol.low <= symbol.high) if log is None else bool(log)
        return symbol

    def __getnewargs_ex__(self) -> tuple[tuple[Any, ...], dict[str, Any]]:
        return (self.name, self.low, self.high, self.log), {}

    def _hashable_content(self) -> tuple[Any, ...]:
        return (*super()._hashable_content(), self.low, self.high, self.log)

    def normalised(self) -> sympy.Expr:
        """The parameter mapped onto [-1, 1]."""
        if self.log:
            return 2 * sympy.log(self / self.low) / sympy.log(self.high / self.low) - 1
        return 2 * (self - self.low) / (self.high - self.low) - 1


def describe_range(parameter: Parameter) -> str:
    low, high = told_apart(parameter.low, parameter.high)
    return f"{parameter.name} in [{low}, {high}]"
