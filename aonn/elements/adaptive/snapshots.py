"""The solver on one mesh, as the interpolation in the parameters sees it."""

import functools
import math
from collections.abc import Callable, Iterator, Sequence
from dataclasses import dataclass, field
from typing import NamedTuple

import numpy as np

from aonn.elements.adaptive.budget import Budget
from aonn.elements.adaptive.cluster import Cluster
from aonn.elements.adaptive.comparison import Sizes, field_errors
from aonn.elements.discrete.equations import Equations
from aonn.elements.discrete.newton import Iterate, Tolerance
from aonn.elements.discrete.solver import Solver
from aonn.elements.discrete.violation import WEIGHT, any_binds, violation
from aonn.elements.expansion import trend_factors
from aonn.parametric.polynomial import Polynomial
from aonn.parametric.snapshots import SMALL_SHARE
from aonn.problem.sampling.parameters import from_unit
from aonn.runtime.chunks import spans

_CLOSE = 5e-3  # Of a range. A snapshot so near a pilot starts from its solution.
# Where an inequality starts to bind, the solution has a kink. Along one parameter so many snapshots
# close in on those, and across more no number does.
_AROUND_KINKS = 240, 40
_TINY = 1e-300


class Pilots(NamedTuple):
    """Their `places` (m, D), and from parameters (1, D) the solution of the nearest."""

    places: np.ndarray
    guess: Callable[[np.ndarray], np.ndarray | None]


@dataclass
class MeshSnapshots:
    """Its solutions are the solver's vectors, divided by the `factors` of their `trends`.

    Attributes:
        weights: (fields,), how the fields' errors count beside the control's.
        pilots: Their solutions are better starts than the guesses, close to them.
        unsolved: The parameters at which no solution was found. The guess stands in for it.
        count: The solves so far.
        has_kinks: Whether an inequality binds in any of them.
    """

    solver: Solver
    tolerance: Tolerance
    sizes: Sizes
    weights: np.ndarray
    trends: np.ndarray
    budget: Budget
    pilots: Pilots
    unsolved: list[np.ndarray] = field(default_factory=list)
    count: int = 0
    has_kinks: bool = False

    @property
    def is_limited(self) -> bool:
        return not self.budget.allows_snapshots(self.solver.system, self.count)

    @property
    def exhausted(self) -> bool:
        most = _AROUND_KINKS[len(self.trends) > 1]
        return bool(self.unsolved) or self.is_limited or (self.has_kinks and self.count > most)

    def factors(self, places: np.ndarray) -> np.ndarray | float:
        return trend_factors(self.solver.system, self.trends, places) if self.trends.any() else 1.0

    def _waves(self, count: int) -> Iterator[Sequence[slice]]:
        """Batches of rows. Those of a wave lie far apart, so that few factors are made twice."""
        cores, system = self.budget.cores, self.solver.system
        batches = list(spans(0, count, system.at_once))
        stride = math.ceil(len(batches) / cores.count)
        return (batches[start::stride] for start in range(stride))

    def solve(self, places: np.ndarray, guesses: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        system, factors, order = self.solver.system, self.factors(places), np.lexsort(places.T)
        mu, guesses = from_unit(system.problem, places), guesses * factors
        solved, errors = Iterate(guesses.copy(), np.zeros(len(mu), dtype=bool)), np.empty(len(mu))
        gaps = np.abs(places[:, None] - self.pilots.places).max(2).min(1)
        for row in np.flatnonzero(gaps < _CLOSE * system.mesh.coarse.range.widths.max()):
            solved.vectors[row] = self.pilots.guess(mu[row : row + 1])
        if self._cluster:
            remote = functools.partial(
                self._cluster.solve, mu[order], solved.vectors[order], self.tolerance
            )
            solved.vectors[order], solved.converged[order] = self.solver.remembered(
                mu, self.tolerance, remote
            )

        def solve_batch(batch: slice) -> None:
            rows = order[batch]
            equations = Equations(system, mu[rows])
            if not self._cluster:
                found = self.solver.solve(equations, solved.vectors[rows], self.tolerance)
                solved.vectors[rows], solved.converged[rows] = found
            errors[rows] = self._errors(equations, guesses[rows], solved.vectors[rows])
            if not self.has_kinks and any_binds(equations, solved.vectors[rows]):
                self.has_kinks = True

        for wave in self._waves(len(mu)):
            self.budget.cores.map(solve_batch, wave)
            self.solver.share()
            self.count += sum(batch.stop - batch.start for batch in wave)
        self.unsolved += list(mu[~solved.converged])
        return solved.vectors / factors, errors

    @functools.cached_property
    def _cluster(self) -> Cluster | None:
        client = self.budget.cores.client
        return None if client is None else Cluster(client, self.solver.system)

    def errors(self, places: np.ndarray, guesses: np.ndarray, right: np.ndarray) -> np.ndarray:
        system, mu = self.solver.system, from_unit(self.solver.system.problem, places)
        guesses, right = (own * self.factors(places) for own in (guesses, right))

        def of_batch(rows: slice) -> np.ndarray:
            return self._errors(Equations(system, mu[rows]), guesses[rows], right[rows])

        return np.hstack(self.budget.cores.map(of_batch, list(spans(0, len(mu), system.at_once))))

    def roughness(self, places: np.ndarray, solutions: Polynomial) -> np.ndarray:
        """(m,): the errors of the `solutions` at the `places`, if their elements lose one order."""
        space, vectors = self.solver.system.space, solutions(places)
        lower = space.lower()
        smoothed = space.interpolation(lower) @ (lower.interpolation(space) @ vectors.T)
        return self.errors(places, smoothed.T, vectors)

    def _errors(self, equations: Equations, guesses: np.ndarray, right: np.ndarray) -> np.ndarray:
        control = equations.control(right)
        unit = np.maximum(np.linalg.norm(control, axis=1), SMALL_SHARE * self.sizes.control)
        gaps = np.linalg.norm(equations.control(guesses) - control, axis=1) / (unit + _TINY)
        sizes = equations.system.sizes
        fields = field_errors(sizes(guesses - right), sizes(right), self.sizes)
        broken = WEIGHT * violation(equations, guesses)
        return np.max([gaps, (fields * self.weights).max(1), broken], axis=0)
