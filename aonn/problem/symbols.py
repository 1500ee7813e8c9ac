"""The symbols of a statement: coordinates, parameters, states and the control."""

from __future__ import annotations

from dataclasses import dataclass
from typing import TYPE_CHECKING, Any

import sympy

from aonn.errors import StatementError

if TYPE_CHECKING:
    from aonn.problem.domains import Domain

COORDINATES = sympy.symbols("x1 x2 x3", real=True)


def as_expression(value: Any, what: str) -> sympy.Expr:
    """Convert a number or a SymPy expression. Strings are refused, as parsing one runs code."""
    try:
        expression = sympy.sympify(value, strict=True)
    except sympy.SympifyError:
        expression = None
    if not isinstance(expression, sympy.Expr) or expression.is_Matrix:
        raise StatementError([f"{what} must be a number or a scalar expression, not {value!r}"])
    return expression


def as_expressions(values: Any, what: str) -> tuple[sympy.Expr, ...]:
    """Flatten a scalar, a vector or nested lists of them."""
    if isinstance(values, (list, tuple, sympy.MatrixBase)) or getattr(values, "ndim", 0) > 0:
        return tuple(e for value in values for e in as_expressions(value, what))
    return (as_expression(values, what),)


class Parameter(sympy.Symbol):
    """A scalar that ranges over [low, high]. Use it in any expression of a statement.

    With `log=True` it is sampled, and shown to the networks, on a logarithmic scale. That is the
    default for a positive range that spans a factor of 50 or more.
    """

    __slots__ = ("high", "log", "low")
    low: float
    high: float
    log: bool

    def __new__(cls, name: str, low: float, high: float, log: bool | None = None) -> Parameter:
        # The uncached constructor: two parameters may share a name and differ in range.
        symbol = sympy.Symbol.__xnew__(cls, name, real=True)
        try:
            symbol.low, symbol.high = float(low), float(high)
        except (TypeError, ValueError):
            raise StatementError([f"the range of parameter {name} must be two numbers"]) from None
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
    """Dirichlet data whose formula holds on the boundary only. A network extends it inwards."""

    value: Any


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


def State(name: str, domain: Domain, *, components: int = 1, boundary: Any = 0) -> Any:
    """Declare a state: an expression, or a column vector if it has several components.

    `boundary` is its Dirichlet data: a number, an expression that is smooth on the whole domain,
    one of those per component, or `OnBoundary(...)` of any of them. Pass None for a state that
    takes no condition, such as a pressure.
    """
    extended = isinstance(boundary, OnBoundary)
    data = None
    if boundary is not None:
        what = f"the boundary condition of {name} (only Dirichlet data is supported)"
        try:
            data = as_expressions(boundary.value if extended else boundary, what)
        except StatementError:
            # Kept as a marker, so that Problem lists this fault together with the others.
            data = (sympy.nan,)
        data = data * components if len(data) == 1 else data
    return _unknown(Field(name, components, data, extended), domain, "state")


def Control(name: str, domain: Domain, *, components: int = 1) -> Any:
    """Declare the distributed control: an expression, or a column vector."""
    return _unknown(Field(name, components), domain, "control")


def _unknown(field: Field, domain: Domain, role: str) -> Any:
    if not isinstance(field.components, int) or field.components < 1:
        raise StatementError([f"{field.name} needs a positive whole number of components"])
    entries = [
        sympy.Function(label, real=True, field=field, role=role)(*domain.x)
        for label in field.labels
    ]
    return entries[0] if field.components == 1 else sympy.ImmutableMatrix(entries)
