"""How a statement's numbers enter the Lagrangian.

A term that reads only one point becomes a term at that point, which keeps the matrix sparse. Any
other number is an unknown z of its own, with a multiplier for its equation N(fields) - z = 0. One
that changes with time is a state that is uniform in space, and its multiplier is an adjoint.
"""

import sympy

from aonn.elements.forms.layout import multiplier_of
from aonn.geometry.parts import AXIS, ONCE
from aonn.problem.statement.statement import AT, MEAN, Statement, Term, is_number_symbol
from aonn.problem.statement.symbols import Field, symbols_of
from aonn.symbolic.expressions import Expressions
from aonn.symbolic.hoisting import addends

Local = tuple[Expressions, sympy.Expr]  # A point, and an expression in the jets there.


def _numbers_in(expression: sympy.Basic) -> set[sympy.Symbol]:
    return set(filter(is_number_symbol, expression.free_symbols))


class Numbers:
    """Attributes:
    kind: That of the part whose terms may read points: ONCE, or in time AXIS.
    sensors: The terms of the cost that read one point.
    unknown: The numbers that are unknowns, and `instants` those that are states.
    """

    def __init__(self, problem: Statement) -> None:
        self._stated = dict(zip(problem.number_symbols, problem.numbers, strict=True))
        self._problem = problem
        self.kind = AXIS if any(number.instant for number in problem.numbers) else ONCE
        terms = [(own, self.local(own)) for own in addends(problem.cost_on(self.kind), _numbers_in)]
        self.sensors = [local for _, local in terms if local]
        self._rest = sympy.Add(*(own for own, local in terms if not local))
        costs = (cost for part, cost in problem.costs if part.kind != self.kind)
        bounds = problem.constraints
        others = (own for part, own, _ in bounds if part.kind != self.kind or not self.local(own))
        read = (expression for _, expression in self.sensors)
        used = _numbers_in(sympy.Tuple(*problem.rows(), *costs, *others, *read, self._rest))
        for symbol, number in reversed(self._stated.items()):
            used |= _numbers_in(number.integrand) if symbol in used else set()
        self._used = {symbol: own for symbol, own in self._stated.items() if symbol in used}
        self.unknown = [symbol for symbol, own in self._used.items() if not own.instant]
        self.instants = [symbol for symbol, own in self._used.items() if own.instant]

    def rest_on(self, kind: str) -> sympy.Expr:
        """The cost on parts of a `kind`, without the `sensors`."""
        return self._rest if kind == self.kind else self._problem.cost_on(kind)

    def _multiplier(self, z: sympy.Symbol) -> sympy.Symbol:
        return Field(z.name).adjoint().symbols[0] if self._used[z].instant else multiplier_of(z)

    def local(self, expression: sympy.Expr) -> Local | None:
        """An expression in numbers, if all of those are taken at one point."""
        own = {symbol: self._stated[symbol] for symbol in _numbers_in(expression)}
        points = {number.point for number in own.values()}
        if len(points) != 1 or any(number.kind != AT for number in own.values()):
            return None
        if expression.has(*symbols_of(self._problem.schedules)):
            return (
                None  # A schedule is recovered from one integrand, which must hold all its price.
            )
        return points.pop(), expression.xreplace({k: v.integrand for k, v in own.items()})

    def on_parts(self) -> list[Term]:
        """What the equations of the unknown integrals and means subtract from integrands."""
        return [
            Term(own.part, self._multiplier(z) * (z * int(own.kind == MEAN) - own.integrand))
            for z, own in self._used.items()
            if own.kind != AT
        ]

    def at_points(self) -> list[Local]:
        """The same for the unknown values at points."""
        own = self._used.items()
        return [(n.point, -self._multiplier(z) * n.integrand) for z, n in own if n.kind == AT]

    def nowhere(self, numbers: list[sympy.Symbol]) -> sympy.Expr:
        """And what those of some `numbers` subtract from a term that has no place in space."""
        plain = (z for z in numbers if self._stated[z].kind != MEAN)
        return sympy.Add(*(self._multiplier(z) * z for z in plain))
