"""A closed-form solution: its fields at points, its cost, and where it is compared."""

from collections.abc import Sequence
from typing import Any

import numpy as np
import sympy

from aonn.geometry.parts import AXIS, END
from aonn.problem.problem import Problem
from aonn.problem.sampling.instants import End, TimeAxis
from aonn.problem.sampling.patches import Patchwork
from aonn.problem.sampling.points import joined, named
from aonn.problem.sampling.quadrature import Quadrature
from aonn.problem.sampling.surfaces import Patch, Surface
from aonn.problem.statement.symbols import Field, labels_of
from aonn.reference.solutions.distance import Sample, sample_of
from aonn.solution.fields import Fields
from aonn.solution.grid import grid_axes, grid_points
from aonn.suite import Exact
from aonn.suite.benchmarks import ClosedForm
from aonn.symbolic import jets
from aonn.symbolic.expressions import COORDINATES
from aonn.symbolic.graph import Program
from aonn.symbolic.inequalities import indicator, only_where


def exact_fields(problem: Problem, exact: Exact, x: np.ndarray, mu: Sequence[float]) -> Fields:
    """A control's formula is taken at every point, on its part or not."""
    program = Program([e for components in exact.values() for e in components])
    table = program(named(problem, joined(x, mu).contiguous()))
    parts = table.split([len(components) for components in exact.values()])
    return Fields(problem, {name: part.numpy().T for name, part in zip(exact, parts, strict=True)})


class ExactSolution:
    """A problem's closed form, as a solution."""

    def __init__(self, problem: Problem, form: ClosedForm) -> None:
        self.problem, self.formulas, self.grid = problem, form.formulas(), form.grid
        self._rule = Quadrature(problem)
        self._patches = Patchwork(problem).patches if problem.boundary_parts() else []
        self._cost = Program([self._filled_in(problem.cost)])
        self._surface_costs = [
            (Surface(problem, [patch]), Program([self._boundary_cost(patch)]))
            for patch in self._patches
        ]
        for kind, cost in ((End, problem.cost_on(END)), (TimeAxis, problem.cost_on(AXIS))):
            if cost != 0:
                self._surface_costs.append((kind(problem), Program([self._filled_in(cost)])))

    def evaluate(self, x: np.ndarray, mu: Any = None, *, t: Any = None) -> Fields:
        return exact_fields(self.problem, self.formulas, x if t is None else np.c_[x, t], mu)

    def objective(self, mu: tuple[float, ...]) -> float:
        """A solution's J is taken by the same rules, so their error at kinks cancels."""
        problem, rows = self.problem, np.array([mu])
        points, weights, _ = self._rule(rows)
        total = float(self._cost(named(problem, points))[0] @ weights)
        for surface, cost in self._surface_costs:
            found = surface.rule(rows)
            total += float(cost(named(problem, found.points))[0] @ found.weights)
        return total

    def sample(self, mu: tuple[float, ...]) -> Sample:
        problem, d = self.problem, self.problem.domain.dimension
        points, shares, _ = self._rule(np.array([mu]))
        x, weights = points[:d].numpy().T, shares.numpy()
        if is_compared_on_a_grid(problem):
            x = grid_points(grid_axes(problem, mu, self.grid))
            weights = np.full(len(x), float(shares.sum()) / len(x))
        on_parts = {}
        for control in (*problem.controls_on(boundary=True), *problem.schedules):
            found = self._surface(control).rule(np.array([mu]))
            when = problem.region_of(control) if control.uniform else sympy.true
            present = Program([indicator(when)])(named(problem, found.points))[0] > 0
            found = found.taken(present)
            on_parts[control.name] = found.points[:d].numpy().T, found.weights.numpy()
        return sample_of(problem, mu, (x, weights), on_parts)

    def _surface(self, control: Field) -> Surface:
        if control.uniform:
            return TimeAxis(self.problem)
        part = self.problem.supports[control.name]
        return Surface(self.problem, [patch for patch in self._patches if part in patch.parts])

    def _boundary_cost(self, patch: Patch) -> sympy.Expr:
        problem = self.problem
        cost = sympy.Add(*(term for part, term in problem.costs if part in patch.parts))
        controls = problem.controls_on(boundary=True)
        absent = [c for c in controls if problem.supports[c.name] not in patch.parts]
        return self._filled_in(patch.face.with_normal(jets.at_zero(cost, labels_of(absent))))

    def _filled_in(self, expression: sympy.Expr) -> sympy.Expr:
        """With the formulas in place of the states, their derivatives and the controls."""
        problem = self.problem
        formulas: dict[str, sympy.Expr] = {}
        for field in (*problem.states, *problem.controls):
            own = self.formulas[field.name]
            if field in (*problem.controls_on(boundary=False), *problem.schedules):
                own = [only_where(value, problem.region_of(field)) for value in own]
            formulas.update(zip(field.labels, own, strict=True))
        table = {}
        for symbol in jets.jets_in(expression, formulas):
            label, axes = jets.split(symbol)
            table[symbol] = formulas[label]
            for axis in axes:
                table[symbol] = table[symbol].diff(COORDINATES[int(axis) - 1])
        return expression.xreplace(table)


def is_compared_on_a_grid(problem: Problem) -> bool:
    """Other domains take a Gauss rule. So does time, which has thin layers at its ends."""
    return problem.domain.outer.is_box and not problem.domain.holes and not problem.domain.timed
