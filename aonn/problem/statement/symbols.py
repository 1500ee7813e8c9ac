"""The unknowns of a statement: states and controls."""

from __future__ import annotations

from collections.abc import Mapping, Sequence
from dataclasses import dataclass, replace
from typing import Literal, NamedTuple, TypeAlias, overload

import sympy
from sympy.core.function import AppliedUndef

from aonn import limits
from aonn.errors import StatementError, brief
from aonn.geometry.domains import Domain, Span, as_part, space_of
from aonn.geometry.parts import AXIS, END, LINE, REGION, START, Part
from aonn.problem.statement.admissible import AdmissibleSet, require_admissible
from aonn.symbolic.expressions import (
    SPACE,
    TIME,
    Expressions,
    Scalars,
    as_expressions,
    require_name,
)
from aonn.symbolic.mistakes import USE_MEASURED, Explaining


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

    In time, a state that evolves has `initial` values, which `boundary` takes too. Its `onsets` are
    factors in time, for itself and for its adjoint, that vanish where either is prescribed. `final`
    is the adjoint's lift, if that jumps at the end. A state is `pointwise` if it evolves without
    diffusion. A `uniform` field depends on time alone.

    `guess` has, by component, the values from which the search for a state or a control starts.

    A control that is a `number` has one value for the whole domain. A `smooth` one has a price on
    its gradient. Any other is recovered from the adjoints, point by point. A `constant` one does
    not change with time.
    """

    name: str
    components: int = 1
    boundary: Expressions | None = None
    extended: bool = False
    factor: sympy.Expr | None = None
    initial: Expressions | None = None
    onsets: Expressions = (sympy.S.One, sympy.S.One)
    final: Expressions | None = None
    pointwise: bool = False
    uniform: bool = False
    guess: Expressions | None = None
    number: bool = False
    smooth: bool = False
    constant: bool = False

    @property
    def is_recovered(self) -> bool:
        """For a control."""
        return not (self.number or self.smooth)

    @property
    def takes_condition(self) -> bool:
        """Whether it needs a condition on the boundary."""
        return self.boundary is not None and not self.pointwise

    @property
    def lift(self) -> Expressions | None:
        """The formula that is added to its network, unless that is zero or another network."""
        has_formula = not self.extended and any(value != 0 for value in self.boundary or ())
        return self.boundary if has_formula else None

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
        name, onsets = f"adjoint_{self.name}", self.onsets[::-1]
        return Field(name, self.components, self.final or zero, factor=self.factor, onsets=onsets)

    def total(self) -> Field:
        """For a control of time alone: its coupling to the adjoint, integrated over space."""
        return Field(f"_total_{self.name}", self.components, uniform=True)


def labels_of(fields: Sequence[Field]) -> list[str]:
    return [label for field in fields for label in field.labels]


def symbols_of(fields: Sequence[Field]) -> tuple[sympy.Symbol, ...]:
    return tuple(symbol for field in fields for symbol in field.symbols)


def guesses_of(fields: Sequence[Field]) -> dict[str, sympy.Expr]:
    """By label, for the components that have one."""
    return {k: g for f in fields if f.guess for k, g in zip(f.labels, f.guess, strict=True)}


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
    timed: bool = False


Boundary: TypeAlias = Scalars | OnBoundary | Mapping[Part, Scalars] | None


@overload
def State(
    name: str,
    domain: Domain | Span,
    *,
    components: Literal[1] = 1,
    boundary: Boundary = 0,
    initial: Scalars | None = None,
    guess: Scalars | None = None,
) -> sympy.Expr: ...
@overload
def State(
    name: str,
    domain: Domain | Span,
    *,
    components: int,
    boundary: Boundary = 0,
    initial: Scalars | None = None,
    guess: Scalars | None = None,
) -> sympy.ImmutableMatrix: ...
def State(
    name: str,
    domain: Domain | Span,
    *,
    components: int = 1,
    boundary: Boundary = 0,
    initial: Scalars | None = None,
    guess: Scalars | None = None,
) -> sympy.Expr | sympy.ImmutableMatrix:
    """Declare a state: an unknown that the equations determine.

    Args:
        name: An identifier, under which results hold the field.
        domain: Where it lives: a domain, or in time `domain.during(start, end)`.
        components: How many scalar fields it has.
        boundary: Its Dirichlet data: a number, an expression that is smooth on the whole domain,
            one of those per component, or `OnBoundary(...)` of any of them. A mapping
            `{part: value}` gives data on those parts only, and a value there may be a control. The
            rest of the boundary then needs an equation. Pass None for a state that takes no
            condition, such as a pressure.
        initial: On a span, its values at the start: a number, an expression in x, or one of
            those per component. They may hold controls that are constant in time. A state needs
            them if the equations hold its derivative in time.
        guess: Where the search starts, which picks a branch if the equations have several
            solutions: a number, an expression in x, t and the parameters, or one per component.

    Returns:
        An expression, or a column vector if it has several components.

    Raises:
        StatementError: if an argument is of the wrong kind, such as a function for `boundary`.
    """
    require_name(name, "State")
    space, timed = space_of(domain, "the second argument of State"), isinstance(domain, Span)
    components = _component_count(name, components)

    def each(value: object, what: str) -> Expressions:
        values = as_expressions(value, f"the {what} data of {name}")
        return values * components if len(values) == 1 else values

    def data(value: object) -> Expressions:
        if isinstance(value, (str, Mapping, sympy.Equality)):
            # Another kind of condition. The marker lets Problem list this fault with the others.
            return (sympy.nan,) * components
        return each(value, "boundary")

    if initial is not None and not timed:
        remedy = "declare it on domain.during(start, end)"
        raise StatementError([f"{name} has initial data, but does not depend on time; {remedy}"])
    start = None if initial is None else each(initial, "initial")
    conditions, extended = None, isinstance(boundary, OnBoundary)
    if isinstance(boundary, Mapping) and not any(isinstance(key, str) for key in boundary):
        conditions = tuple(
            Dirichlet(_dirichlet_part(name, part, value), data(value))
            for part, value in boundary.items()
        )
    elif boundary is not None and (timed or _holds_scalar(boundary)):
        conditions = (Dirichlet(_dirichlet_part(name, space.boundary, boundary), data(boundary)),)
    if conditions is not None:
        field = Field(name, components, start or (sympy.S.Zero,) * components, initial=start)
    elif start is not None:
        field = Field(name, components, start, factor=sympy.S.One, initial=start, pointwise=True)
    else:
        given = boundary.value if isinstance(boundary, OnBoundary) else boundary
        field = Field(name, components, None if boundary is None else data(given), extended)
    field = _with_guess(field, guess)
    declaration = Declaration("state", field, conditions, as_part(domain, name), timed=timed)
    return _unknown(declaration, space.dimension)


def _holds_scalar(data: object) -> bool:
    entries = data if isinstance(data, (list, tuple)) else [data]
    stated = (entry for entry in entries if isinstance(entry, sympy.Basic | sympy.MatrixBase))
    return any(not unknown.args for entry in stated for unknown in entry.atoms(AppliedUndef))


def _dirichlet_part(name: str, part: object, value: object) -> Part:
    if not (isinstance(part, Part) and part.on_boundary):
        rule = f"the keys of boundary for {name} must be parts of the boundary, such as domain.left"
        raise StatementError([f"{rule}, not {brief(part)}"])
    if isinstance(value, OnBoundary):
        fault = f"OnBoundary is for the whole boundary of a domain without time, not for {part}"
        remedy = f"give {name} a smooth formula on each piece, with part.where(...)"
        raise StatementError([f"{fault}; {remedy}"])
    return part


@overload
def Control(
    name: str,
    domain: Domain | Span | Part,
    *,
    components: Literal[1] = 1,
    admissible: AdmissibleSet | None = None,
    guess: Scalars | None = None,
) -> sympy.Expr: ...
@overload
def Control(
    name: str,
    domain: Domain | Span | Part,
    *,
    components: int,
    admissible: AdmissibleSet | None = None,
    guess: Scalars | None = None,
) -> sympy.ImmutableMatrix: ...
def Control(
    name: str,
    domain: Domain | Span | Part,
    *,
    components: int = 1,
    admissible: AdmissibleSet | None = None,
    guess: Scalars | None = None,
) -> sympy.Expr | sympy.ImmutableMatrix:
    """Declare a control: an unknown over which the cost is minimised. There may be several.

    Args:
        name: An identifier, under which results hold the field.
        domain: Where it lives: the domain, a region, or a part of the boundary. It is zero
            elsewhere. In time it is a span or a part of one, and `span.time` for a function of
            time alone. On the span's domain, or a part of that, it is constant in time.
        components: How many scalar fields it has.
        admissible: A `Box` or a `Ball` of its own. Without one it has the problem's.
        guess: Where the search starts, which picks one of several minima: a number, an expression
            in x, t and the parameters, or one per component.

    Returns:
        An expression, or a column vector if it has several components.

    Raises:
        StatementError: if an argument is of the wrong kind.
    """
    require_name(name, "Control")
    part = as_part(domain, "the second argument of Control")
    require_admissible(admissible)
    if part.kind == END:
        raise StatementError([f"the control {name} cannot live at the final time only"])
    if part.kind == LINE:
        raise StatementError([f"the control {name} cannot live on a line; give it a thin region"])
    if part.kind == START:
        part = Part.whole(REGION, part.dimension).where(part.condition)
    field = Field(name, _component_count(name, components), uniform=part.kind == AXIS)
    declaration = Declaration(
        "control", _with_guess(field, guess), None, part, admissible, part.timed
    )
    return _unknown(declaration, 0 if field.uniform else part.dimension)


@overload
def Scalar(
    name: str,
    components: Literal[1] = 1,
    admissible: AdmissibleSet | None = None,
    *,
    guess: Scalars | None = None,
) -> sympy.Expr: ...
@overload
def Scalar(
    name: str,
    components: int,
    admissible: AdmissibleSet | None = None,
    *,
    guess: Scalars | None = None,
) -> sympy.ImmutableMatrix: ...
def Scalar(
    name: str,
    components: int = 1,
    admissible: AdmissibleSet | None = None,
    *,
    guess: Scalars | None = None,
) -> sympy.Expr | sympy.ImmutableMatrix:
    """Declare a control that is a number, such as a heater's power or an unknown conductivity.

    It may stand in any coefficient, source or condition, linearly or not. Its price, if it needs
    one, goes into `aonn.once`.

    Args:
        name: An identifier, under which `solution.scalars` gives it.
        components: How many numbers it has.
        admissible: A `Box` or a `Ball` of its own. Without one it has the problem's.
        guess: Where the search starts: a number, an expression in the parameters, or one per
            component. The default is the middle of its bounds.

    Returns:
        An expression, or a column vector if it has several components.

    Raises:
        StatementError: if an argument is of the wrong kind.
    """
    require_name(name, "Scalar")
    require_admissible(admissible)
    field = _with_guess(Field(name, _component_count(name, components), number=True), guess)
    return _unknown(Declaration("control", field, admissible=admissible), 0)


def _with_guess(field: Field, guess: Scalars | None) -> Field:
    if guess is None:
        return field
    what, count = f"the guess for {field.name}", field.components
    values = as_expressions(guess, what)
    if len(values) not in (1, count):
        wanted = "one value" + f", or {count} (one a component)" * (count > 1)
        raise StatementError([f"{what} must be {wanted}, not {len(values)}; {USE_MEASURED}"])
    if any(hasattr(f.func, "declaration") for f in sympy.Tuple(*values).atoms(AppliedUndef)):
        raise StatementError([f"{what} holds an unknown; write it in x, t and the parameters"])
    if field.uniform and sympy.Tuple(*values).has(*SPACE):
        raise StatementError([f"{field.name} depends on time alone, so its guess must not hold x"])
    return replace(field, guess=values * (count // len(values)))


def _component_count(name: str, components: int) -> int:
    components = limits.plain_scalar(components)
    if not isinstance(components, int) or not 1 <= components <= limits.ENTRIES:
        fault = f"{name} needs a whole number of components, from 1 to {limits.ENTRIES}"
        raise StatementError([fault])
    return components


def _unknown(declaration: Declaration, dimension: int) -> sympy.Expr | sympy.ImmutableMatrix:
    bases, x = (Explaining, AppliedUndef), SPACE[:dimension] + (TIME,) * declaration.timed
    entries = [
        sympy.Function(label, bases=bases, real=True, declaration=declaration, coordinates=x)(*x)
        for label in declaration.field.labels
    ]
    return entries[0] if len(entries) == 1 else sympy.ImmutableMatrix(entries)
