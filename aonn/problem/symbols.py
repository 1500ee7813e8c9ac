"""The symbols of a statement: coordinates, parameters, states and the control."""

from __future__ import annotations

from collections.abc import Iterable, Mapping, Sequence
from dataclasses import dataclass
from typing import TYPE_CHECKING, Any, Literal, TypeAlias, overload

import numpy as np
import sympy
from sympy.core.function import AppliedUndef

from aonn import limits
from aonn.errors import StatementError
from aonn.problem.mistakes import USE_MEASURED, Explaining, brief, not_an_expression
from aonn.problem.size import check_size, parts_of

if TYPE_CHECKING:
    from torch import Tensor

    from aonn.problem.domains import Domain
    from aonn.problem.statement import Problem

COORDINATES = sympy.symbols("x1 x2 x3", real=True)

Scalar: TypeAlias = float | sympy.Expr
"""A real number, or a SymPy expression."""
Scalars: TypeAlias = Scalar | Sequence[Scalar] | sympy.MatrixBase | np.ndarray
"""A scalar, or a vector of them."""


def named(problem: Problem, points: Iterable[Tensor]) -> dict[str, Tensor]:
    """The rows of `points` under the names of the coordinates and the parameters."""
    symbols = (*problem.domain.x, *problem.parameters)
    return {symbol.name: row for symbol, row in zip(symbols, points, strict=True)}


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
        raise StatementError(
            [
                f"{what} holds a complex number; use real ones, with the real and imaginary "
                "parts of a field as two components"
            ]
        )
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


def _require_name(name: Any, what: str) -> None:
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
        _require_name(name, "Parameter")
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


@dataclass(frozen=True)
class OnBoundary:
    """Dirichlet data whose formula holds on the boundary only. A network extends it inwards.

    Args:
        value: A number or an expression, or one for each component. It may have kinks, and need
            not be finite inside the domain. Pass the result as `boundary` to `State`.
    """

    value: Scalars


@dataclass(frozen=True)
class Field:
    """A named scalar or vector unknown.

    `boundary` holds its Dirichlet data by component, or None where it has no condition.
    `extended` says that this data has no formula inside the domain.
    """

    name: str
    components: int = 1
    boundary: tuple[sympy.Expr, ...] | None = None
    extended: bool = False

    @property
    def labels(self) -> tuple[str, ...]:
        """One name per component: `y`, or `y[0]`, `y[1]`, ..."""
        if self.components == 1:
            return (self.name,)
        return tuple(f"{self.name}[{k}]" for k in range(self.components))

    @property
    def symbols(self) -> tuple[sympy.Symbol, ...]:
        return tuple(sympy.Symbol(label, real=True) for label in self.labels)

    def adjoint(self) -> Field:
        """The adjoint of a state. It vanishes on the boundary where the state is prescribed."""
        zero = None if self.boundary is None else (sympy.S.Zero,) * self.components
        return Field(f"adjoint_{self.name}", self.components, zero)


Boundary: TypeAlias = Scalars | OnBoundary | None


@overload
def State(
    name: str, domain: Domain, *, components: Literal[1] = 1, boundary: Boundary = 0
) -> sympy.Expr: ...
@overload
def State(
    name: str, domain: Domain, *, components: int, boundary: Boundary = 0
) -> sympy.ImmutableMatrix: ...
def State(
    name: str, domain: Domain, *, components: int = 1, boundary: Boundary = 0
) -> sympy.Expr | sympy.ImmutableMatrix:
    """Declare a state: an unknown that the equations determine.

    Args:
        name: An identifier, under which results hold the field.
        domain: Where it lives.
        components: How many scalar fields it has.
        boundary: Its Dirichlet data: a number, an expression that is smooth on the whole domain,
            one of those per component, or `OnBoundary(...)` of any of them. Pass None for a state
            that takes no condition, such as a pressure.

    Returns:
        An expression, or a column vector if it has several components.

    Raises:
        StatementError: if an argument is of the wrong kind, such as a function for `boundary`.
    """
    components = _check_declaration("State", name, domain, components)
    given = boundary.value if isinstance(boundary, OnBoundary) else boundary
    data = None
    if isinstance(given, (str, Mapping, sympy.Equality)):
        # Another kind of condition. The marker lets Problem list this fault with the others.
        data = (sympy.nan,) * components
    elif boundary is not None:
        data = as_expressions(given, f"the boundary data of {name}")
        data = data * components if len(data) == 1 else data
    field = Field(name, components, data, isinstance(boundary, OnBoundary))
    return _unknown(field, domain, "state")


@overload
def Control(name: str, domain: Domain, *, components: Literal[1] = 1) -> sympy.Expr: ...
@overload
def Control(name: str, domain: Domain, *, components: int) -> sympy.ImmutableMatrix: ...
def Control(
    name: str, domain: Domain, *, components: int = 1
) -> sympy.Expr | sympy.ImmutableMatrix:
    """Declare the distributed control: the unknown over which the cost is minimised.

    Args:
        name: An identifier, under which results hold the field.
        domain: Where it lives.
        components: How many scalar fields it has.

    Returns:
        An expression, or a column vector if it has several components.

    Raises:
        StatementError: if an argument is of the wrong kind.
    """
    components = _check_declaration("Control", name, domain, components)
    return _unknown(Field(name, components), domain, "control")


def _check_declaration(kind: str, name: str, domain: Domain, components: int) -> int:
    """The number of components, as Python's int."""
    from aonn.problem.domains import require_domain  # domains are made of this module's symbols

    _require_name(name, kind)
    require_domain(domain, f"the second argument of {kind}")
    components = limits.plain_scalar(components)
    if not isinstance(components, int) or not 1 <= components <= limits.ENTRIES:
        fault = f"{name} needs a whole number of components, from 1 to {limits.ENTRIES}"
        raise StatementError([fault])
    return components


def _unknown(field: Field, domain: Domain, role: str) -> sympy.Expr | sympy.ImmutableMatrix:
    bases = (Explaining, AppliedUndef)
    entries = [
        sympy.Function(label, bases=bases, real=True, field=field, role=role)(*domain.x)
        for label in field.labels
    ]
    return entries[0] if field.components == 1 else sympy.ImmutableMatrix(entries)
