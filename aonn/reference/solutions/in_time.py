"""A finite element solution of a problem in time."""

from functools import cached_property
from typing import Any

import numpy as np

from aonn import storage
from aonn.problem.problem import Problem
from aonn.problem.sampling.quadrature import gauss_rule
from aonn.reference.solutions.mesh import quadratic_basis
from aonn.reference.solutions.steady import ReferenceSolution, Rule
from aonn.reference.solutions.support import shrunk

_STAGES = gauss_rule(2, smoothed=False)[0]  # The shares of a step at which fields are held.
_ORDER, _ORDER_ON_THE_AXIS = 3, 8  # Gauss points in a step, for a field and for a schedule.
MOST_POINTS = 200_000  # Of a rule over space and time.


class ReferenceInTime(ReferenceSolution):
    """Each field is linear on each step, and may jump a little from one to the next.

    `arrays` also holds "times", the edges of the steps. The tables of fields and controls have one
    more axis in front, for the two Gauss points of each step. Every control has the arrays of a
    `Support`, and a schedule only "free" and "threshold", with one value at each time. For a
    control that is constant in time that axis has the length 1. A scalar is "scalar.<name>".
    """

    def quadrature(self) -> Rule:
        """Points (n, d + 1) and weights (n,) over space and time."""
        x, weights = self._at_start
        return self._over_time((x[:, :-1], weights), _ORDER)

    def boundary_rules(self) -> dict[str, Rule]:
        """The same for each control of the boundary, and over time alone for each schedule.

        A control that is constant in time has a rule over space alone, wherever it lives.
        """
        rules = {}
        for control in self.problem.controls:
            name, support = control.name, self._kept.get(control.name)
            if control.uniform:
                anywhere = self._at_start[0][:1, :-1]
                rules[name] = self._over_time((anywhere, np.ones(1)), _ORDER_ON_THE_AXIS)
            elif support and support.on_boundary:
                x, weights = self._on_true_boundary(name, support)
                own = (self._placed(x), weights)
                rules[name] = own if control.constant else self._over_time((x, weights), _ORDER)
            elif control.constant:
                rules[name] = self._at_start
        return {
            name: self._kept_where(name, rule) if name in self.problem.supports else rule
            for name, rule in rules.items()
        }

    @cached_property
    def _at_start(self) -> Rule:
        return super().quadrature()

    def _placed(self, x: np.ndarray) -> np.ndarray:
        return np.column_stack([x, np.full(len(x), self.arrays["times"][0])])

    def _over_time(self, rule: Rule, order: int) -> Rule:
        """The product with a Gauss rule on each step.

        If that is too large, each time takes its turn at a share of the points.
        """
        (x, weights), edges = rule, self.arrays["times"]
        nodes, shares = gauss_rule(order, smoothed=False)
        times = (edges[:-1, None] + np.outer(np.diff(edges), nodes)).ravel()
        durations = np.outer(np.diff(edges), shares).ravel()
        turns = min(-(-len(x) * len(times) // MOST_POINTS), len(x))
        turn_of_point = np.random.default_rng(0).permutation(len(x)) % turns
        when, where = np.nonzero((np.arange(len(times)) % turns)[:, None] == turn_of_point)
        factors = weights.sum() / np.bincount(turn_of_point, weights)
        joint = durations[when] * weights[where] * factors[turn_of_point[where]]
        return np.column_stack([x[where], times[when]]), joint

    def _values(self, x: np.ndarray, mu: np.ndarray) -> dict[str, np.ndarray]:
        edges, space, t = self.arrays["times"], x[:, :-1], x[:, -1]
        step = np.searchsorted(edges[1:-1], t, side="right")
        share = ((t - edges[step]) / np.diff(edges)[step] - _STAGES[0]) / np.ptp(_STAGES)

        def read(table: np.ndarray, rows: np.ndarray) -> np.ndarray:
            if len(table) == 1:
                return table[0, rows]
            first = 2 * step.reshape(-1, *[1] * (rows.ndim - 1))
            early, late = table[first, rows], table[first + 1, rows]
            return early + share[:, None, None] * (late - early)

        places = self.mesh.locate(space)
        basis, nodes = quadratic_basis(places[1]), self.mesh.cell_nodes[places[0]]
        values = {
            k: np.einsum("nk,nkc->nc", basis, read(f, nodes)) for k, f in self._fields.items()
        }
        for name in (control.name for control in self.problem.controls if not control.number):
            if name in self._kept:
                free = self._kept[name].unconstrained(space, places, read)
            else:
                tables = (self.arrays[f"control.{name}.{key}"] for key in ("free", "threshold"))
                free = shrunk(*(read(table, np.zeros_like(step))[:, 0] for table in tables))
            values[name] = self._projections[name](x, mu, free)
        return values | self._scalars_at(x)


def reference_solution(
    problem: Problem, mu: Any, arrays: storage.Arrays, record: dict[str, Any]
) -> ReferenceSolution:
    """Of the kind that suits the problem."""
    kind = ReferenceInTime if problem.domain.timed else ReferenceSolution
    return kind(problem, mu, arrays, record)
