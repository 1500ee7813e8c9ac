"""How a statement's numbers enter the Lagrangian.

A term that reads only one point becomes a term at that point, which keeps the matrix sparse. Any
other number is an unknown z of its own, with a multiplier for its equation N(fields) - z = 0.
"""

import sympy

from aonn.elements.forms.layout import multiplier_of
from aonn.geometry.parts import ONCE
from aonn.problem.statement.statement import AT, MEAN, Statement, Term, is_number_symbol
from aonn.symbolic.expressions import Expressions
from aonn.symbolic.hoisting import addends

Local = tuple[Expressions, sympy.Expr]  # A point, and an expression in the jets there.


def _numbers_in(expression: sympy.Basic) -> set[sympy.Symbol]:
    return set(filter(is_number_symbol, expression.free_symbols))


class Numbers:
    """Attributes:
    sensors: The terms of the cost that read one point.
    rest: What is left of the cost that is not integrated.
    unknown: The numbers that are unknowns.
    """

    def __init__(self, problem: Statement) -> None:
        self._stated = dict(zip(problem.number_symbols, problem.numbers, strict=True))
        once = problem.cost_on(ONCE)
        terms = {k: (own, self.local(own)) for k, own in enumerate(addends(once, _numbers_in))}
        self.sensors = [local for _, local in terms.values() if local]
        self.rest = sympy.Add(*(own for own, local in terms.values() if not local))
        costs = (cost for part, cost in problem.costs if part.kind != ONCE)
        bounds = (own.expression for own in problem.constraints)
        others = (own for own in bounds if own.has(*problem.domain.x) or not self.local(own))
        read = (expression for _, expression in self.sensors)
        used = _numbers_in(sympy.Tuple(*problem.rows(), *costs, *others, *read, self.rest))
        for symbol, number in reversed(self._stated.items()):
            used |= _numbers_in(number.integrand) if symbol in used else set()
        self.unknown = [symbol for symbol in self._stated if symbol in used]

    def local(self, expression: sympy.Expr) -> Local | None:
        """An expression in numbers, if all of those are taken at one point."""
        own = {symbol: self._stated[symbol] for symbol in _numbers_in(expression)}
        points = {number.point for number in own.values()}
        if len(points) != 1 or any(number.kind != AT for number in own.values()):
            return None
        return points.pop(), expression.xreplace({k: v.integrand for k, v in own.items()})

    def on_parts(self) -> list[Term]:
        """What the equations of the unknown integrals and means subtract from integrands."""
        return [
            Term(own.part, multiplier_of(z) * (z * int(own.kind == MEAN) - own.integrand))
            for z in self.unknown
            if (own := self._stated[z]).kind != AT
        ]

    def at_points(self) -> list[Local]:
        """The same for the unknown values at points."""
        own = ((z, self._stated[z]) for z in self.unknown)
        return [(n.point, -multiplier_of(z) * n.integrand) for z, n in own if n.kind == AT]

    def once(self) -> sympy.Expr:
        """And what they subtract from the `rest`."""
        plain = (z for z in self.unknown if self._stated[z].kind != MEAN)
        return sympy.Add(*(multiplier_of(z) * z for z in plain))
