"""The solver on one mesh, as the interpolation in the parameters sees it."""

from collections.abc import Iterator
from dataclasses import dataclass, field

import numpy as np

from aonn.elements.adaptive.budget import Budget
from aonn.elements.adaptive.comparison import Sizes, field_errors
from aonn.elements.discrete.equations import Equations
from aonn.elements.discrete.newton import Tolerance
from aonn.elements.discrete.solver import Solver
from aonn.elements.expansion import trend_factors
from aonn.parametric.snapshots import SMALL_SHARE
from aonn.problem.sampling.parameters import from_unit
from aonn.runtime.chunks import spans

_TINY = 1e-300


@dataclass
class MeshSnapshots:
    """Its solutions are the solver's vectors, divided by the `factors` of their `trends`.

    Attributes:
        weights: (fields,), how the fields' errors count beside the control's.
        unsolved: The parameters at which no solution was found. The guess stands in for it.
        count: The solves so far.
    """

    solver: Solver
    tolerance: Tolerance
    sizes: Sizes
    weights: np.ndarray
    trends: np.ndarray
    budget: Budget
    unsolved: list[np.ndarray] = field(default_factory=list)
    count: int = 0

    @property
    def is_limited(self) -> bool:
        return not self.budget.allows_snapshots(self.solver.system, self.count)

    @property
    def exhausted(self) -> bool:
        return bool(self.unsolved) or self.is_limited

    def factors(self, places: np.ndarray) -> np.ndarray | float:
        return trend_factors(self.solver.system, self.trends, places) if self.trends.any() else 1.0

    def _batches(self, places: np.ndarray) -> Iterator[tuple[slice, Equations]]:
        system = self.solver.system
        for rows in spans(0, len(places), system.at_once):
            yield rows, Equations(system, from_unit(system.problem, places[rows]))

    def solve(self, places: np.ndarray, guesses: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        factors = self.factors(places)
        guesses, solved, errors = guesses * factors, np.empty_like(guesses), np.empty(len(guesses))
        for rows, equations in self._batches(places):
            solved[rows], converged = self.solver.solve(equations, guesses[rows], self.tolerance)
            errors[rows] = self._errors(equations, guesses[rows], solved[rows])
            self.unsolved += list(equations.mu[~converged])
            self.count += len(equations)
        return solved / factors, errors

    def errors(self, places: np.ndarray, guesses: np.ndarray, right: np.ndarray) -> np.ndarray:
        guesses, right = (own * self.factors(places) for own in (guesses, right))
        batches = self._batches(places)
        return np.hstack([self._errors(own, guesses[rows], right[rows]) for rows, own in batches])

    def _errors(self, equations: Equations, guesses: np.ndarray, right: np.ndarray) -> np.ndarray:
        control = equations.control(right)
        unit = np.maximum(np.linalg.norm(control, axis=1), SMALL_SHARE * self.sizes.control)
        gaps = np.linalg.norm(equations.control(guesses) - control, axis=1) / (unit + _TINY)
        sizes = equations.system.sizes
        fields = field_errors(sizes(guesses - right), sizes(right), self.sizes)
        return np.maximum(gaps, (fields * self.weights).max(1))
