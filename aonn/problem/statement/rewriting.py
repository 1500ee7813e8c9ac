"""One change, made to every expression and part of a statement."""

from collections.abc import Callable
from dataclasses import dataclass, replace
from typing import Any

from aonn.geometry.domains import Domain
from aonn.geometry.parts import Part
from aonn.problem.statement.statement import Hints, Number, Statement, Term
from aonn.problem.statement.symbols import Dirichlet, Field
from aonn.symbolic.expressions import Expressions


@dataclass(frozen=True)
class Rewriting:
    """Moves a statement onto a `domain`. `change` takes an expression or a condition."""

    domain: Domain
    change: Callable[[Any], Any]

    def apply(self, problem: Statement) -> None:
        """Rewrite `problem` in place. Its states must not have their lifts yet."""
        change, hints = self.change, problem.hints
        problem.domain = self.domain
        problem.states = tuple(map(self._field, problem.states))
        problem.controls = tuple(map(self._field, problem.controls))
        problem.equations = self._each(problem.equations)
        problem.fluxes = tuple(map(self._each, problem.fluxes))
        problem.conditions = self._terms(problem.conditions)
        problem.costs = self._terms(problem.costs)
        problem.numbers = tuple(map(self.number, problem.numbers))
        problem.sources = tuple(
            own._replace(strengths=self._each(own.strengths)) for own in problem.sources
        )
        problem.constraints = tuple(
            own._replace(part=self.part(own.part), expression=change(own.expression))
            for own in problem.constraints
        )
        problem.dirichlet = {
            name: tuple(Dirichlet(self.part(part), self._each(values)) for part, values in own)
            for name, own in problem.dirichlet.items()
        }
        problem.supports = {name: self.part(part) for name, part in problem.supports.items()}
        problem.admissible = problem.admissible.changed(change)
        problem.sets = {name: own.changed(change) for name, own in problem.sets.items()}
        problem.hints = Hints(self._each(hints.features), change(hints.weight), change(hints.scale))

    def part(self, part: Part) -> Part:
        pieces = tuple((key, self.change(holds)) for key, holds in part.pieces)
        return replace(part, dimension=self.domain.dimension, pieces=pieces)

    def number(self, number: Number) -> Number:
        place = number.point or self.part(number.part)
        return number._replace(place=place, integrand=self.change(number.integrand))

    def _each(self, expressions: Any) -> Expressions:
        return tuple(map(self.change, expressions))

    def _terms(self, terms: tuple[Term, ...]) -> tuple[Term, ...]:
        return tuple(Term(self.part(part), self.change(expression)) for part, expression in terms)

    def _field(self, field: Field) -> Field:
        stated = field.boundary, field.initial, field.guess
        boundary, initial, guess = (own and self._each(own) for own in stated)
        return replace(field, boundary=boundary, initial=initial, guess=guess)
