"""From the time `t` that users write to the last coordinate of a `Cylinder`."""

from dataclasses import replace
from typing import TypeVar

import sympy

from aonn.errors import StatementError
from aonn.geometry.cylinder import Cylinder
from aonn.geometry.domains import Span
from aonn.geometry.parts import Part
from aonn.problem.statement.statement import Hints, Statement, Term
from aonn.problem.statement.symbols import Dirichlet, Field
from aonn.symbolic import jets
from aonn.symbolic.expressions import COORDINATES, SPACE, TIME, Expressions

Basic = TypeVar("Basic", bound=sympy.Basic)


class Lowering:
    def __init__(self, span: Span) -> None:
        self._span, self._axis = span, span.dimension

    def __call__(self, expression: Basic) -> Basic:
        table = {TIME: COORDINATES[self._axis]}
        for symbol in expression.free_symbols:
            label, axes = jets.split(symbol)
            if symbol in SPACE[self._axis :]:
                raise StatementError([f"the domain has no coordinate {symbol}; time is span.t"])
            if TIME.name in axes:
                axes = axes.replace(TIME.name, jets.AXES[self._axis])
                table[symbol] = jets.jet_symbol(label, axes)
        return expression.xreplace(table)

    def _each(self, expressions: Expressions) -> Expressions:
        return tuple(map(self, expressions))

    def part(self, part: Part) -> Part:
        pieces = tuple((key, self(holds)) for key, holds in part.pieces)
        return replace(part, dimension=self._axis + 1, pieces=pieces)

    def _terms(self, terms: tuple[Term, ...]) -> tuple[Term, ...]:
        return tuple(Term(self.part(part), self(expression)) for part, expression in terms)

    def _state(self, state: Field) -> Field:
        if state.initial is None:
            return state
        at_start = tuple(self(value.subs(TIME, self._span.times[0])) for value in state.initial)
        return replace(state, boundary=at_start, initial=at_start)

    def apply(self, problem: Statement) -> None:
        """Change all of a statement that was made on the span's domain."""
        if sympy.Tuple(*problem.domain.expressions(), *self._span.times).has(TIME):
            raise StatementError(["the domain, its start and its end must not depend on t"])
        problem.domain = Cylinder(problem.domain, self._span.times)
        problem.states = tuple(map(self._state, problem.states))
        problem.equations, problem.cost = self._each(problem.equations), self(problem.cost)
        problem.final_cost, problem.time_cost = self(problem.final_cost), self(problem.time_cost)
        problem.fluxes = tuple(map(self._each, problem.fluxes))
        problem.conditions = self._terms(problem.conditions)
        problem.boundary_costs = self._terms(problem.boundary_costs)
        problem.dirichlet = {
            name: tuple(Dirichlet(self.part(part), self._each(values)) for part, values in own)
            for name, own in problem.dirichlet.items()
        }
        problem.supports = {name: self.part(part) for name, part in problem.supports.items()}
        problem.admissible = problem.admissible.changed(self)
        problem.sets = {name: own.changed(self) for name, own in problem.sets.items()}
        hints = problem.hints
        problem.hints = Hints(
            self._each(tuple(hints.features)), self(hints.weight), self(hints.scale)
        )
