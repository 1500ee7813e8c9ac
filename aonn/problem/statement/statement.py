"""What a statement holds, before anything is derived from it."""

from collections.abc import Iterable, Sequence
from dataclasses import dataclass
from typing import Any, NamedTuple

import sympy
from sympy.logic.boolalg import Boolean
from torch import Tensor

from aonn.errors import at_values
from aonn.geometry.domains import Domain
from aonn.geometry.parts import LINE, REGION, Part
from aonn.problem.statement.admissible import AdmissibleSet, Product
from aonn.problem.statement.symbols import Dirichlet, Field, labels_of
from aonn.symbolic.expressions import Expressions, Parameter, Scalar, group_symbol
from aonn.symbolic.inequalities import indicator
from aonn.symbolic.jets import jets_in


@dataclass(frozen=True)
class Hints:
    """Optional knowledge that speeds training up and leaves the problem as it is.

    Args:
        features: More inputs for the networks, as expressions of order one in x and the parameters.
        weight: A positive factor on the residuals, to ask for more accuracy at some x or
            parameters.
        scale: A factor on the outputs of the state and adjoint networks. It says how the fields
            grow with the parameters, and where it vanishes they keep their boundary values.

    `Problem` checks them, and raises the errors.
    """

    features: Sequence[Scalar] = ()
    weight: Scalar = 1
    scale: Scalar = 1


class Term(NamedTuple):
    """An expression in jet symbols, on a part."""

    part: Part
    expression: sympy.Expr


AT, INTEGRAL, MEAN = "at", "integral", "mean"  # The kinds of number.
_NUMBER = "_number"


class Number(NamedTuple):
    """An `integrand` at a point, or integrated or averaged over a part.

    In time it is an `instant` one if it has a value at each time, and is not integrated over that.
    """

    kind: str
    place: Any
    integrand: sympy.Expr
    instant: bool = False

    @property
    def point(self) -> Expressions:
        return self.place if self.kind == AT else ()

    @property
    def part(self) -> Part:
        """For one that is not at a point."""
        return self.place


def number_symbol(index: int) -> sympy.Symbol:
    """What stands for `numbers[index]` of a statement."""
    return sympy.Symbol(f"{_NUMBER}{index}", real=True)


def is_number_symbol(symbol: sympy.Symbol) -> bool:
    return symbol.name.startswith(_NUMBER)


class Source(NamedTuple):
    """Each equation holds its entry of `strengths`, times a Dirac measure at the `point`."""

    point: Expressions
    strengths: Expressions


class Constraint(NamedTuple):
    """`expression` <= 0 all over a `part`. `number` is its place in the user's list, from 1."""

    part: Part
    expression: sympy.Expr
    number: int

    def __str__(self) -> str:
        return f"constraint {self.number}"


class Statement:
    """Expressions are in jet symbols. Whatever lies on a region is a `Piecewise` in the interior.

    equations: in the interior.
    fluxes: for each equation, the vector whose divergence it subtracts, as far as that jumps.
    conditions: the equations on parts of the boundary.
    costs: each integrand with its place: the interior, the start, the end, the time axis, a
        boundary part, a line, or none.
    numbers, sources, constraints: from `aonn.at` and its kin, `aonn.delta`, and the argument.
    dirichlet: by name, for the states whose data is given by parts.
    supports, sets: by name, for the controls that have a part or an admissible set of their own.
    """

    name: str
    domain: Domain
    parameters: tuple[Parameter, ...]
    states: tuple[Field, ...]
    controls: tuple[Field, ...]
    equations: Expressions
    fluxes: tuple[Expressions, ...]
    conditions: tuple[Term, ...]
    costs: tuple[Term, ...]
    dirichlet: dict[str, tuple[Dirichlet, ...]]
    supports: dict[str, Part]
    admissible: AdmissibleSet
    sets: dict[str, AdmissibleSet]
    hints: Hints
    numbers: tuple[Number, ...] = ()
    sources: tuple[Source, ...] = ()
    constraints: tuple[Constraint, ...] = ()
    # Whether it has its lifts, and has passed the checks for the networks and the splines, in this
    # release or an earlier one.
    accepted = False

    @property
    def cost(self) -> sympy.Expr:
        """The cost's integrand in the interior."""
        return self.cost_on(REGION)

    def cost_on(self, *kinds: str) -> sympy.Expr:
        """The sum of the cost's integrands on parts of these kinds."""
        return sympy.Add(*(integrand for part, integrand in self.costs if part.kind in kinds))

    @property
    def control(self) -> Field:
        """The control, or the first of several."""
        return self.controls[0]

    @property
    def adjoints(self) -> tuple[Field, ...]:
        """The adjoint of each state."""
        return tuple(state.adjoint() for state in self.states)

    @property
    def fields(self) -> tuple[Field, ...]:
        """The states, the controls and the adjoints."""
        return (*self.states, *self.controls, *self.adjoints)

    @property
    def schedules(self) -> tuple[Field, ...]:
        """The controls of time alone."""
        return tuple(control for control in self.controls if control.uniform)

    @property
    def scalars(self) -> tuple[Field, ...]:
        """The controls that are numbers."""
        return tuple(control for control in self.controls if control.number)

    @property
    def number_symbols(self) -> tuple[sympy.Symbol, ...]:
        return tuple(map(number_symbol, range(len(self.numbers))))

    @property
    def points(self) -> list[Expressions]:
        """Those of the sensors and of the sources."""
        sensors = (number.point for number in self.numbers if number.kind == AT)
        return list(dict.fromkeys([*sensors, *(source.point for source in self.sources)]))

    @property
    def multipliers(self) -> tuple[Field, ...]:
        """The adjoints, and then the total of each schedule."""
        return (*self.adjoints, *(control.total() for control in self.schedules))

    @property
    def unknowns(self) -> tuple[Field, ...]:
        """The fields from which the controls follow."""
        return (*self.states, *self.multipliers)

    @property
    def has_guess(self) -> bool:
        """Whether it says where the search starts."""
        return any(field.guess for field in (*self.states, *self.controls))

    def controls_on(self, *, boundary: bool) -> tuple[Field, ...]:
        """The controls on the boundary, or those inside. Schedules and scalars are neither."""
        there = {name for name, part in self.supports.items() if part.on_boundary}
        fields = (c for c in self.controls if not (c.uniform or c.number))
        return tuple(c for c in fields if (c.name in there) == boundary)

    def region_of(self, control: Field) -> Boolean:
        """Where a control of the interior lives, or when a schedule does."""
        part = self.supports.get(control.name)
        return sympy.true if part is None else part.condition

    def set_of(self, control: Field) -> AdmissibleSet:
        """The admissible set that holds a control."""
        return self.sets.get(control.name, self.admissible)

    def joint_set(self, controls: Sequence[Field]) -> AdmissibleSet:
        """The set that holds the components of these controls, side by side."""
        if len(self.controls) == len(controls) == 1:
            return self.set_of(controls[0])
        return Product([(c.components, self.set_of(c)) for c in controls])

    def boundary_parts(self) -> list[Part]:
        """Each part of the boundary that the statement names."""
        parts = (*(term.part for term in self.boundary_terms()), *self.supports.values())
        return [part for part in dict.fromkeys(parts) if part.on_boundary]

    def boundary_terms(self) -> list[Term]:
        """All that is stated on parts of the boundary."""
        others = (term for term in self.placed_terms() if term.part.on_boundary)
        return [*self.conditions, *others, *self.dirichlet_terms()]

    def placed_terms(self) -> list[Term]:
        """The costs, the integrands of the numbers on parts, and the constraints."""
        numbers = (Term(own.part, own.integrand) for own in self.numbers if own.kind != AT)
        return [*self.costs, *numbers, *(Term(*own[:2]) for own in self.constraints)]

    def lines(self) -> list[Part]:
        """Each line inside the domain that the statement names."""
        return list(dict.fromkeys(part for part, _ in self.placed_terms() if part.kind == LINE))

    def point_terms(self) -> Expressions:
        """What is taken at points: the sensors' expressions, and the sources' strengths."""
        strengths = (strength for source in self.sources for strength in source.strengths)
        return (*(own.integrand for own in self.numbers if own.kind == AT), *strengths)

    def dirichlet_terms(self) -> list[Term]:
        """Each Dirichlet value that is given on a part."""
        listed = (condition for own in self.dirichlet.values() for condition in own)
        return [Term(part, value) for part, values in listed for value in values]

    def rows(self) -> Expressions:
        """The equations, conditions, Dirichlet values on parts, sources and `steered_starts`."""
        on_boundary = (*self.conditions, *self.dirichlet_terms())
        strengths = (strength for source in self.sources for strength in source.strengths)
        stated = (term.expression for term in on_boundary)
        return (*self.equations, *stated, *strengths, *self.steered_starts())

    def steered_starts(self) -> Expressions:
        """The initial values that hold an unknown."""
        labels = labels_of([*self.states, *self.controls])
        values = (value for state in self.states for value in state.initial or ())
        return tuple(value for value in values if jets_in(value, labels))

    def known_symbols(self) -> set[sympy.Symbol]:
        """What data may depend on: the coordinates, the parameters and the region groups."""
        groups = map(group_symbol, range(len(self.domain.region_groups)))
        return {*self.domain.x, *self.parameters, *groups}

    def unused_name(self, name: str) -> str:
        """A name for a method's own field: `name`, or `_name` if the statement has taken that."""
        taken = [field.name for field in (*self.states, *self.controls)]
        taken += [p.name for p in self.parameters]
        return f"_{name}" if name in taken else name

    def terms(self) -> Expressions:
        """The expressions that may hold unknowns."""
        return (*self.rows(), *self.observations())

    def observations(self) -> Expressions:
        """The costs, the numbers' integrands and the constraints."""
        sensors = (number.integrand for number in self.numbers if number.kind == AT)
        return (*(term.expression for term in self.placed_terms()), *sensors)

    def expressions(self) -> Expressions:
        """Every expression of the statement."""
        return (*self.terms(), *self.data())

    def data(self) -> Expressions:
        """The expressions outside the equations and the cost. They hold no unknown."""
        others = (part for part, _ in self.placed_terms()[len(self.costs) :] if part.kind == REGION)
        parts = (*self.boundary_parts(), *self.supports.values(), *self.lines(), *others)
        return (
            *self.domain.expressions(),
            *(coordinate for point in self.points for coordinate in point),
            *(key.expression for line in self.lines() for key, _ in line.pieces),
            *(indicator(holds) for part in parts for holds in part.conditions),
            *(value for state in self.states for value in state.boundary or ()),
            *(e for own in (self.admissible, *self.sets.values()) for e in own.expressions()),
            *(value for field in (*self.states, *self.controls) for value in field.guess or ()),
            *self.hints.features,
            self.hints.weight,
            self.hints.scale,
        )


def at_point(problem: Statement, point: Tensor) -> str:
    """As in " (at x1 = 0.5, mu = 2)", for a point (d + D,)."""
    return at_values([*problem.domain.names, *problem.parameters], point)


def named(problem: Statement, points: Iterable[Tensor]) -> dict[str, Tensor]:
    """The rows of `points` under the names of the coordinates and the parameters."""
    symbols = (*problem.domain.x, *problem.parameters)
    return {symbol.name: row for symbol, row in zip(symbols, points, strict=True)}
