"""A steady statement's Lagrangian in weak form: its integrands inside and on the boundary."""

from collections.abc import Callable, Collection, Iterable, Mapping
from functools import cached_property
from typing import NamedTuple

import sympy
from sympy.logic.boolalg import Boolean

from aonn.elements.forms.boundary import boundary_terms
from aonn.elements.forms.integrand import SURCHARGE, Formulas, Integrand
from aonn.elements.forms.layout import Layout
from aonn.elements.forms.limits import bounds_of, confined, inequalities
from aonn.elements.forms.numbers import Numbers
from aonn.elements.forms.sites import Sites, grouped
from aonn.errors import AonnError
from aonn.geometry.parts import ONCE, REGION, Part
from aonn.problem.optimality.flaws import other_start
from aonn.problem.problem import Problem
from aonn.problem.statement.admissible import Box
from aonn.problem.statement.divergence import is_floating, only_pushes, rows_of, with_grad_div
from aonn.problem.statement.kinds import first_values
from aonn.problem.statement.symbols import Field, labels_of, symbols_of
from aonn.symbolic import jets
from aonn.symbolic.calculus import dot
from aonn.symbolic.expressions import NORMAL
from aonn.symbolic.inequalities import only_where

# The grad-div coefficient over the viscosity, by dimension. In 3D more would lock cubic elements.
_GRAD_DIV = {1: 1, 2: 10, 3: 2}


class Patch(NamedTuple):
    """A piece of the boundary: any `integrand`, and the Dirichlet `data` of some `fields`.

    In time, it may have another integrand at the `start`.
    """

    integrand: Integrand | None
    fields: list[int]
    data: Formulas
    start: Integrand | None = None

    def giving(self, control: Field) -> Integrand | None:
        """The integrand from which a control follows, if it lives here."""
        own = self.start if control.constant else self.integrand
        return own if own and control in own.controls else None


class Limit(NamedTuple):
    """The cost of `integrand` must not be positive at a `place`. `name` is the inequality's."""

    integrand: Integrand
    place: Part | Sites
    name: str | None


class Lagrangian:
    """Attributes:
    stated: The user's problem. `problem` is the same, or in time its section at an instant.
    layout: Its unknowns.
    floating: The fields that are fixed only up to a constant.
    interior, lines, sites: The integrands in the domain, on each line, and at points.
    once: The one that is not integrated, if there is a border or such a cost.
    """

    def __init__(self, problem: Problem) -> None:
        self.problem = self.stated = problem
        self._numbers = Numbers(problem)
        self.layout = layout = Layout(problem, self._numbers.unknown)
        self._states, self._patches = labels_of(problem.states), dict[frozenset[Part], Patch]()
        if jets.second_derivatives(problem.cost, self._states):
            raise AonnError("the finite element solver cannot take second derivatives in the cost")
        self._weak = self._weak_form()
        self._reported = dict[str, Integrand]()
        inside = (c for c in problem.controls_on(boundary=False) if not c.constant)
        self.interior = self._inside({c: problem.region_of(c) for c in inside})
        self.lines = {line: self._integrand([line]) for line in problem.lines()}
        adjoints = symbols_of(problem.adjoints)
        loads = [(point, dot(strengths, adjoints)) for point, strengths in problem.sources]
        loads += self._numbers.at_points()
        self.sites = grouped(problem, self._numbers.sensors, self._made)
        self.sites += grouped(problem, loads, lambda weak: self._made(sympy.S.Zero, weak))
        rest, weak = self._numbers.rest_on(ONCE), self._numbers.nowhere(layout.numbers)
        self.once = Integrand(layout, rest, weak) if rest != 0 or weak != 0 else None

    @property
    def inside(self) -> list[Integrand]:
        """The integrands from which the controls of the interior follow."""
        return [self.interior]

    def held(self, expression: sympy.Expr) -> sympy.Expr:
        """In the unknowns that stand for its controls, where those are not recovered in place."""
        return expression

    def _made(self, cost: sympy.Expr, weak: sympy.Expr = sympy.S.Zero) -> Integrand:
        return Integrand(self.layout, self.held(cost), self.held(weak))

    def _weak_form(self) -> sympy.Expr:
        problem, rows = self.problem, rows_of(self.problem)
        # The grad-div term stays out of the boundary's terms, where it would cancel itself.
        self._rows = dict(zip(self._states, rows, strict=True))
        observed = sympy.Tuple(*problem.observations())
        pressures = [y for y in problem.states if only_pushes(problem, y)]
        for label in labels_of([y for y in pressures if not observed.has(*y.symbols)]):
            rows = with_grad_div(problem, rows, label, _GRAD_DIV[problem.domain.dimension])
        floating = [y for y in pressures if is_floating(problem, y)]
        floating += [y.adjoint() for y in floating]
        self.floating = [self.layout.fields.index(label) for label in labels_of(floating)]

        axes, weak = jets.AXES[: problem.domain.dimension], sympy.S.Zero
        for label, (flux, source) in zip(labels_of(problem.adjoints), rows, strict=True):
            weak += dot(flux, [jets.jet_symbol(label, axis) for axis in axes])
            weak += source * jets.jet_symbol(label)
        return weak

    def _inside(self, regions: Mapping[Field, Boolean], without: Boolean = sympy.true) -> Integrand:
        """With the controls in these `regions`, and the condition `without` taken as true."""
        parts = [part for part, _ in self.problem.placed_terms() if part.kind == REGION]
        return self._integrand(parts, self._weak, regions, {without: sympy.true})

    def _integrand(
        self,
        parts: Collection[Part],
        weak: sympy.Expr = sympy.S.Zero,
        regions: Mapping[Field, Boolean] | None = None,
        changes: Mapping[Boolean, Boolean] | None = None,
    ) -> Integrand:
        """All that is stated on the `parts`, with the equations' `weak` terms there."""
        problem, regions = self.problem, regions or {}
        cost = sympy.Add(*(own for part, own in problem.costs if part in parts))
        weak += self._of_numbers(parts)
        weak -= SURCHARGE * self._straying(cost, [c for c in regions if c.smooth])
        stated = (own for own in problem.constraints if own.part in parts)
        bounds = [bound for own in stated for bound in bounds_of(problem, own)]
        present = (self.held(self.as_present(own, parts)) for own in (cost, weak))
        cost, weak = (own.xreplace(changes or {}) for own in present)
        bounds = [bound._replace(value=self.held(bound.value)) for bound in bounds]
        return Integrand(self.layout, cost, weak, regions, bounds)

    def _of_numbers(self, parts: Collection[Part]) -> sympy.Expr:
        numbers = (own for own in self._numbers.on_parts() if own.part in parts)
        return sympy.Add(*(confined(own, part, sympy.S.Zero) for part, own in numbers))

    def _straying(self, cost: sympy.Expr, smooth: list[Field]) -> sympy.Expr:
        """The price that the `cost` sets on smooth controls, on their distance from their start."""
        total, x = sympy.S.Zero, self.problem.domain.x
        for symbol in jets.jets_in(cost, labels_of(smooth)):
            label, axis = jets.split(symbol)
            start = self._first[jets.jet_symbol(label)]
            start = jets.without_deltas(start.diff(x[int(axis) - 1])) if axis else start
            price = jets.at_zero(cost.diff(symbol, 2), labels_of(self.problem.fields))
            total += price * (symbol - start) ** 2 / 2
            if axis:  # Or a constant change would be free.
                distance = jets.jet_symbol(label) - self._first[jets.jet_symbol(label)]
                total += price * (distance / self.problem.domain.outer.size) ** 2 / 2
        return total

    def as_present(self, expression: sympy.Expr, parts: Collection[Part]) -> sympy.Expr:
        """A control is zero off its part, and on the boundary it has no normal derivative."""
        problem, table = self.problem, dict[sympy.Symbol, sympy.Expr]()
        normal, axes = NORMAL[: problem.domain.dimension], jets.AXES[: problem.domain.dimension]
        for control in problem.controls_on(boundary=True):
            if problem.supports[control.name] not in parts:
                expression = jets.at_zero(expression, control.labels)
            for label in control.labels if control.smooth else ():
                slopes = [jets.jet_symbol(label, axis) for axis in axes]
                table |= {
                    s: s - n * dot(slopes, normal) for s, n in zip(slopes, normal, strict=True)
                }
        for control in (c for c in problem.controls_on(boundary=False) if c.smooth):
            own = jets.jets_in(expression, control.labels)
            table |= {s: s * only_where(sympy.S.One, problem.region_of(control)) for s in own}
        return expression.xreplace(table)

    def orders(self, order: int) -> list[int]:
        """Of each field's elements. A pressure's are of one order less, as Taylor and Hood's."""
        fields = self.problem.unknowns
        own = [order - (not field.takes_condition) for field in fields for _ in field.labels]
        return own + [order] * len(labels_of(self.layout.smooth))

    def patch(self, parts: frozenset[Part], where: Callable[[], str]) -> Patch:
        """The piece that lies in these `parts` and in no others. `where` gives words for it."""
        if parts not in self._patches:
            problem = self.problem
            data, loads = boundary_terms(problem, self._rows, parts, where())
            adjoints = dict(zip(self._states, symbols_of(problem.adjoints), strict=True))
            weak = sympy.Add(*(load * adjoints[label] for label, load in loads.items()))
            integrand, start = self._on_patch(parts, weak)
            fields = list(map(self.layout.fields.index, data))
            own = None if integrand.is_zero else integrand
            self._patches[parts] = Patch(own, fields, Formulas(data.values()), start)
        return self._patches[parts]

    def _controls_in(self, parts: Collection[Part]) -> list[Field]:
        candidates = self.problem.controls_on(boundary=True)
        return [own for own in candidates if self.problem.supports[own.name] in parts]

    def _on_patch(
        self, parts: Collection[Part], weak: sympy.Expr
    ) -> tuple[Integrand, Integrand | None]:
        """Its integrand, and any at the start."""
        controls = dict.fromkeys(self._controls_in(parts), sympy.true)
        return self._integrand(parts, weak, controls), None

    @cached_property
    def confined_fields(self) -> list[tuple[Field, int]]:
        """Each field that has unknowns on a control's part alone, with that control."""
        index = self.layout.fields.index
        return [(own, index(label)) for own in self.layout.smooth for label in own.labels]

    @cached_property
    def limits(self) -> list[Limit]:
        problem, found = self.problem, list[Limit]()
        at_points = []
        for part, expression, name in inequalities(problem):
            own = confined(self.as_present(expression, [part]), part, -sympy.oo)
            if part.kind == self._numbers.kind and (local := self._numbers.local(own)):
                at_points.append(local)
            else:
                found.append(Limit(self._made(own), part, name))
        sites = grouped(problem, at_points, self._made)
        return found + [Limit(own.integrand, own, "a constraint on a sensor") for own in sites]

    @cached_property
    def has_numbers_of_controls(self) -> bool:
        """Whether an unknown number is an integral of a recovered control."""
        recovered = symbols_of([own for own in self.problem.controls if own.is_recovered])
        return any(self.held(term.expression).has(*recovered) for term in self._numbers.on_parts())

    @cached_property
    def has_poles(self) -> tuple[bool, bool]:
        """Whether the states may have some, and whether the adjoints may."""
        problem = self.problem
        sensed = any(number.point for number in problem.numbers)
        pressed = any(
            own.name and own.integrand.jets.keys() - self.layout.border for own in self.limits
        )
        has_room = problem.domain.dimension > 1
        return has_room and bool(problem.sources), has_room and (sensed or pressed)

    @cached_property
    def box(self) -> Formulas:
        """The lower bound of each scalar's component, and then the upper ones."""
        sets = ((self.problem.set_of(own), own.components) for own in self.problem.scalars)
        boxes = ((own if isinstance(own, Box) else Box()).bounds(count) for own, count in sets)
        ends = [pair for box in boxes for pair in box]
        return Formulas([*(low for low, _ in ends), *(high for _, high in ends)])

    @cached_property
    def admissible_scalars(self) -> Formulas:
        """Each component, projected onto its set."""
        scalars = self.problem.scalars
        return Formulas(q for own in scalars for q in self.problem.set_of(own).project(own.symbols))

    @cached_property
    def _first(self) -> dict[sympy.Symbol, sympy.Expr]:
        return first_values(self.problem)

    def _starting(self, states: Iterable[sympy.Expr]) -> Formulas:
        """For each field and each scalar. The adjoints are zero."""
        controls = symbols_of([*self.layout.smooth, *self.problem.scalars])
        adjoints = [sympy.S.Zero] * self.layout.states
        return Formulas([*states, *adjoints, *(self._first[u] for u in controls)])

    @cached_property
    def start(self) -> Formulas:
        """Each component of the states has its guess, or else its data's formula, or zero."""
        states = self.problem.states
        values = (y.guess or y.initial or y.lift or [sympy.S.Zero] * y.components for y in states)
        controls = labels_of(self.problem.controls)
        stated = (value.xreplace(self._first) for own in values for value in own)
        return self._starting(jets.at_zero(value, controls) for value in stated)

    def _has_constant_slopes(self, rows: Iterable[sympy.Expr]) -> bool:
        unknowns = self._unknowns
        slopes = (jets.slope(row, s.name) for row in rows for s in jets.jets_in(row, unknowns))
        return not any(jets.jets_in(slope, unknowns) for slope in slopes)

    @cached_property
    def _unknowns(self) -> list[str]:
        problem = self.problem
        return [*labels_of([*problem.states, *problem.controls]), *map(str, self.layout.numbers)]

    @cached_property
    def is_linear(self) -> bool:
        """Whether the equations, their conditions and the numbers' are, in all unknowns."""
        return self._has_constant_slopes(
            [self.interior.weak, *self.problem.rows()[len(self._rows) :]]
            + [own for _, own in (*self._numbers.on_parts(), *self._numbers.at_points())]
        )

    @cached_property
    def is_quadratic(self) -> bool:
        """Whether the optimality system is linear too, but for the projection of the controls."""
        kind = self._numbers.kind
        costs = [cost for part, cost in self.problem.costs if part.kind != kind]
        costs += [self._numbers.rest_on(kind), *(own.integrand.cost for own in self.sites)]
        slopes = (
            jets.slope(cost, s.name)
            for cost in costs
            for s in jets.jets_in(cost, self.layout.labels)
        )
        stated = (own.expression for own in self.problem.constraints)
        return self.is_linear and self._has_constant_slopes([*slopes, *stated])

    @cached_property
    def other_start(self) -> Formulas | None:
        """The states that the cost asks for, if the equations may have several solutions."""
        targets = {} if self.is_linear else other_start(self.problem)
        states = (targets.get(k, sympy.S.Zero).xreplace(self._first) for k in self._states)
        return self._starting(states) if targets else None

    def without_region(self, control: Field) -> Integrand:
        """One that gives a control of the interior up to the edge of its region, and beyond."""
        if control.name not in self._reported:
            regions = dict.fromkeys(self.interior.controls, sympy.true)
            self._reported[control.name] = self._inside(regions, self.problem.region_of(control))
        return self._reported[control.name]
