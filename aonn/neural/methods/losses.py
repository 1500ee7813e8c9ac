"""How far the networks are from the three optimality conditions."""

import math
from collections.abc import Callable, Sequence
from typing import NamedTuple

import sympy

from aonn.neural.methods.collocation import Collocation
from aonn.problem.optimality.system import Conditions
from aonn.problem.problem import Problem
from aonn.problem.statement.symbols import labels_of
from aonn.symbolic import jets
from aonn.symbolic.graph import Program


class Losses(NamedTuple):
    """Root mean squares of the residuals of the three optimality conditions."""

    state: float
    adjoint: float
    variational: float


def eliminated(
    place: Collocation, conditions: Conditions, rows: list[sympy.Expr]
) -> list[sympy.Expr]:
    """`rows` with the recovered control in place of the control."""
    recovered = {u: place.known(value) for u, value in conditions.optimal().items()}
    return [row.xreplace(recovered) for row in rows]


class Gauge:
    """The residuals, and the terms that they balance. It must be made before the points are drawn.

    If `recovering`, the equations are taken with the recovered control.
    """

    def __init__(
        self, problem: Problem, places: Sequence[Collocation], *, recovering: bool
    ) -> None:
        self._places, self._recovering = places, recovering
        self._labels = labels_of(problem.states), labels_of(problem.adjoints)
        self._tables = [self._table(place) for place in places]

    def _table(self, place: Collocation) -> tuple[Program, list[int]]:
        def groups(conditions: Conditions) -> list[list[sympy.Expr]]:
            equations = [place.state_rows(conditions), place.adjoint_rows(conditions)]
            if self._recovering:
                equations = [eliminated(place, conditions, rows) for rows in equations]
            support = list(map(place.known, conditions.support))
            recovered = map(place.known, conditions.recovered())
            best = [s * u for s, u in zip(support, recovered, strict=True)]
            gaps = [s * u - b for s, u, b in zip(support, conditions.control, best, strict=True)]
            pairs = zip(equations, self._labels, strict=True)
            principal = [[_principal(row, labels) for row in rows] for rows, labels in pairs]
            return [*equations, gaps, *principal, best]

        counts = [len(group) for group in groups(place.place.patches[0])]
        return Program(place.rows(lambda c: [row for g in groups(c) for row in g])), counts

    def measure(self, part_of: Callable[[Collocation], slice]) -> tuple[Losses, Losses]:
        """The losses on a part of each sample, and the sizes of the terms that they balance."""
        totals = [0.0] * (2 * len(Losses._fields))
        for place, (program, counts) in zip(self._places, self._tables, strict=True):
            rows = place.evaluate(program, part_of(place)) * place.factors[part_of(place)]
            rows = rows.unflatten(1, (-1, place.sides)).sum(2)
            squares = rows.square().mean(1).split(counts)
            totals = [total + float(own.sum()) for total, own in zip(totals, squares, strict=True)]
        sizes = list(map(math.sqrt, totals))
        return Losses(*sizes[:3]), Losses(*sizes[3:])


def _principal(row: sympy.Expr, labels: list[str]) -> sympy.Expr:
    """The terms of `row` with second derivatives of the named components."""
    second = jets.second_derivatives(row, labels)
    return sympy.Add(*(row.diff(s) * s for s in second))
