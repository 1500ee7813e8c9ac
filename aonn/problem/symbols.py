"""The unknowns of a statement: states and controls."""

from __future__ import annotations

from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from typing import Literal, NamedTuple, TypeAlias, overload

import sympy
from sympy.core.function import AppliedUndef

from aonn import limits
from aonn.errors import StatementError
from aonn.problem.admissible import AdmissibleSet, require_admissible
from aonn.problem.domains import Domain, as_part, require_domain
from aonn.problem.expressions import COORDINATES, Expressions, Scalars, as_expressions, require_name
from aonn.problem.mistakes import Explaining, brief
from aonn.problem.parts import Part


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

    `boundary` extends its Dirichlet data into the domain, by component. It is None for a field that
    takes no condition at all. `extended` says that this data has no formula inside the domain.
    `factor` vanishes where the data holds. None stands for the whole boundary's length factor.
    """

    name: str
    components: int = 1
    boundary: Expressions | None = None
    extended: bool = False
    factor: sympy.Expr | None = None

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
        return Field(f"adjoint_{self.name}", self.components, zero, factor=self.factor)


def labels_of(fields: Sequence[Field]) -> list[str]:
    return [label for field in fields for label in field.labels]


def symbols_of(fields: Sequence[Field]) -> tuple[sympy.Symbol, ...]:
    return tuple(symbol for field in fields for symbol in field.symbols)


class Dirichlet(NamedTuple):
    """A state's values on a part of the boundary. They may hold a control."""

    part: Part
    values: Expressions


@dataclass(frozen=True)
class Declaration:
    """What `State` or `Control` was told. `dirichlet` is None for data on the whole boundary."""

    role: str
    field: Field
    dirichlet: tuple[Dirichlet, ...] | None = None
    part: Part | None = None
    admissible: AdmissibleSet | None = None


Boundary: TypeAlias = Scalars | OnBoundary | Mapping[Part, Scalars] | None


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
            one of those per component, or `OnBoundary(...)` of any of them. A mapping
            `{part: value}` gives data on those parts only, and a value there may be a control. The
            rest of the boundary then needs an equation. Pass None for a state that takes no
            condition, such as a pressure.

    Returns:
        An expression, or a column vector if it has several components.

    Raises:
        StatementError: if an argument is of the wrong kind, such as a function for `boundary`.
    """
    require_name(name, "State")
    require_domain(domain, "the second argument of State")
    components = _component_count(name, components)

    def data(value: object) -> Expressions:
        if isinstance(value, (str, Mapping, sympy.Equality)):
            # Another kind of condition. The marker lets Problem list this fault with the others.
            return (sympy.nan,) * components
        values = as_expressions(value, f"the boundary data of {name}")
        return values * components if len(values) == 1 else values

    if isinstance(boundary, Mapping) and not any(isinstance(key, str) for key in boundary):
        conditions = tuple(
            Dirichlet(_dirichlet_part(name, part, value), data(value))
            for part, value in boundary.items()
        )
        field = Field(name, components, (sympy.S.Zero,) * components)
        return _unknown(Declaration("state", field, conditions), domain.dimension)
    extended = isinstance(boundary, OnBoundary)
    given = boundary.value if isinstance(boundary, OnBoundary) else boundary
    field = Field(name, components, None if boundary is None else data(given), extended)
    return _unknown(Declaration("state", field), domain.dimension)


def _dirichlet_part(name: str, part: object, value: object) -> Part:
    if not (isinstance(part, Part) and part.on_boundary):
        example = "parts of the boundary, such as domain.left"
        raise StatementError(
            [f"the keys of boundary for {name} must be {example}, not {brief(part)}"]
        )
    if isinstance(value, OnBoundary):
        raise StatementError(
            [
                f"OnBoundary is for the whole boundary, not for {part}; give {name} a smooth "
                "formula on each piece, with part.where(...)"
            ]
        )
    return part


@overload
def Control(
    name: str,
    domain: Domain | Part,
    *,
    components: Literal[1] = 1,
    admissible: AdmissibleSet | None = None,
) -> sympy.Expr: ...
@overload
def Control(
    name: str, domain: Domain | Part, *, components: int, admissible: AdmissibleSet | None = None
) -> sympy.ImmutableMatrix: ...
def Control(
    name: str,
    domain: Domain | Part,
    *,
    components: int = 1,
    admissible: AdmissibleSet | None = None,
) -> sympy.Expr | sympy.ImmutableMatrix:
    """Declare a control: an unknown over which the cost is minimised. There may be several.

    Args:
        name: An identifier, under which results hold the field.
        domain: Where it lives: the domain, a region, or a part of the boundary. It is zero
            elsewhere.
        components: How many scalar fields it has.
        admissible: A `Box` or a `Ball` of its own. Without one it has the problem's.

    Returns:
        An expression, or a column vector if it has several components.

    Raises:
        StatementError: if an argument is of the wrong kind.
    """
    require_name(name, "Control")
    part = as_part(domain, "the second argument of Control")
    require_admissible(admissible)
    field = Field(name, _component_count(name, components))
    return _unknown(Declaration("control", field, None, part, admissible), part.dimension)


def _component_count(name: str, components: int) -> int:
    components = limits.plain_scalar(components)
    if not isinstance(components, int) or not 1 <= components <= limits.ENTRIES:
        fault = f"{name} needs a whole number of components, from 1 to {limits.ENTRIES}"
        raise StatementError([fault])
    return components


def _unknown(declaration: Declaration, dimension: int) -> sympy.Expr | sympy.ImmutableMatrix:
    bases, x = (Explaining, AppliedUndef), COORDINATES[:dimension]
    entries = [
        sympy.Function(label, bases=bases, real=True, declaration=declaration)(*x)
        for label in declaration.field.labels
    ]
    return entries[0] if len(entries) == 1 else sympy.ImmutableMatrix(entries)
