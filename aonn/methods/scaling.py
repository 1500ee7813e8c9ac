"""Sizes read off the statement, so that residuals, outputs and steps need no tuning.

All of them come from one model of a state equation: a(x, mu) times minus the Laplacian, whose
inverse has a norm of at most 1 / (a lambda_1) on the domain.
"""

from collections.abc import Sequence
from functools import cached_property

import sympy
import torch
from torch import Tensor

from aonn.problem import jets
from aonn.problem.graph import Program
from aonn.problem.optimality import labels_of
from aonn.problem.sampling import interior_points, named
from aonn.problem.statement import Problem

_PROBES = 1024


class Scaling:
    def __init__(self, problem: Problem) -> None:
        self.problem, self.system = problem, problem.system
        self._labels = labels_of([*problem.states, *problem.adjoints, problem.control])
        self._states = labels_of(problem.states)
        self._points = interior_points(problem, _PROBES, seed=0)
        self._probe = named(problem, self._points)
        self._start = {
            symbol: value
            for state in problem.states
            if state.boundary and not state.extended
            for symbol, value in zip(state.symbols, state.boundary, strict=True)
        }

    def at_start(self, expression: sympy.Expr) -> sympy.Expr:
        """`expression` where each state has its boundary value, and all else is zero."""
        return jets.at_zero(expression.xreplace(self._start), self._labels)

    def size(self, expressions: Sequence[sympy.Expr]) -> float:
        """The root mean square over the joint domain, at the start."""
        values = Program([self.at_start(e) for e in expressions])(self._probe)
        return float(values.nan_to_num(0, 0, 0).square().sum(0).mean().sqrt())

    @cached_property
    def stiffness(self) -> list[sympy.Expr | None]:
        """a lambda_1 for each equation, or None if it has no second derivative of its state."""
        result = []
        for row, label in zip(self.system.state, self._states, strict=True):
            diagonal = [jets.jet_symbol(label, axes) for axes in ("L", "11", "22", "33")]
            slopes = [sympy.Abs(self.at_start(row.diff(s))) for s in diagonal if row.has(s)]
            a = sympy.Add(*slopes) / max(len(slopes), 1)
            result.append(None if a == 0 else a * self.problem.domain.eigenvalue_bound())
        return result

    def row_factors(self, rows: Sequence[sympy.Expr]) -> list[sympy.Expr]:
        """Factors that give the state's or the adjoint's rows the units of that field."""
        eigenvalue = self.problem.domain.eigenvalue_bound()
        factors = []
        for row, stiffness in zip(rows, self.stiffness, strict=True):
            if stiffness is None:
                # A constraint such as div y: each derivative counts as sqrt(lambda_1).
                terms = [
                    row.diff(s) * eigenvalue ** (sympy.S(jets.derivative_order(s)) / 2)
                    for s in jets.jets_in(row, self._labels)
                ]
                stiffness = sympy.Float(self.size(terms) / 4 or 1.0)
            factors.append(1 / stiffness)
        return factors

    def _solution_size(self, sources: Sequence[sympy.Expr]) -> float:
        factors = self.row_factors(self.system.state)
        return self.size([f * source for f, source in zip(factors, sources, strict=True)])

    @cached_property
    def _actuation(self) -> list[sympy.Expr]:
        """|F_u| for each equation."""
        return [_norm([row.diff(u) for u in self.system.control]) for row in self.system.state]

    @cached_property
    def field_sizes(self) -> dict[str, float]:
        """A guess at the size of each field, beyond its lift."""
        problem, system = self.problem, self.system
        adjoint = self._solution_size(system.adjoint) or 1.0
        typical = {p: adjoint for field in problem.adjoints for p in field.symbols}
        reach = [
            self.size(
                [
                    u.xreplace({p: sign * size for p, size in typical.items()})
                    for u in system.recovered()
                ]
            )
            for sign in (1, -1)
        ]
        control = max(reach) or 1.0
        driven = self._solution_size([control * b for b in self._actuation])
        state = (self._solution_size(system.state) + driven) or 1.0
        sizes = {problem.control.name: control}
        for field in problem.states:
            sizes |= {field.name: state, field.adjoint().name: adjoint}
        return sizes

    @cached_property
    def _curvature_factors(self) -> Program:
        """|J_yy|, and |F_u| / (a lambda_1): the norm of the map from control to state."""
        symbols = [jets.jet_symbol(label) for label in self._states]
        hessian = [_norm([row.diff(y) for y in symbols]) for row in self.system.adjoint]
        gains = [b / k for b, k in zip(self._actuation, self.stiffness, strict=True) if k]
        return Program([self.at_start(e) for e in (*hessian, *(gains or [sympy.S.Zero]))])

    def condition_number(self) -> float:
        """An estimate from above for the reduced problem, at its worst parameters."""
        alpha = Program(self.system.alpha)(self._probe).amin(0)
        return 1 + float((self.curvature(self._points) / alpha).max())

    def control_units(self) -> tuple[float, float]:
        """The change of the control for a unit change of the state, and of the adjoint."""
        gain = self._solution_size(self._actuation)
        return 1 / (gain or 1.0), (self.size(self._actuation) or 1.0) / self.size(self.system.alpha)

    def curvature(self, points: Tensor) -> Tensor:
        """At each point's parameters, an estimate from above of the tracking term's Hessian."""
        d, rows = self.problem.domain.dimension, len(self._states)
        largest = None
        for shift in range(16):
            # Other points' coordinates stand in for a maximum over the domain.
            moved = [*points[:d].roll(shift, 1), *points[d:]]
            table = self._curvature_factors(named(self.problem, moved)).nan_to_num(0, 0, 0)
            largest = table if largest is None else torch.maximum(largest, table)
        assert largest is not None
        return largest[:rows].amax(0) * largest[rows:].amax(0) ** 2


def _norm(entries: Sequence[sympy.Expr]) -> sympy.Expr:
    return sympy.Add(*map(sympy.Abs, entries))
