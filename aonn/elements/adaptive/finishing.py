"""Solving on a stored mesh, at parameters that a user asks for."""

from collections.abc import Callable

import numpy as np

from aonn.elements.adaptive.workers import Cores
from aonn.elements.discrete.equations import Equations
from aonn.elements.discrete.newton import Tolerance
from aonn.elements.discrete.solver import Solver
from aonn.elements.discrete.system import System
from aonn.errors import AonnError
from aonn.runtime.chunks import spans
from aonn.runtime.journal import Journal
from aonn.solution.arguments import describe_values

_KEPT_BYTES = 2e8  # Of the latest solutions.


class Unfinished(AonnError):
    """There is no solution at a parameter that was asked for, because of an `obstacle`."""

    def __init__(self, obstacle: str, where: str = "") -> None:
        super().__init__(f"there is no solution{where}: {obstacle}")
        self.obstacle = obstacle


class Finisher:
    """It keeps its factors and its solutions, so that nearby parameters are solved quickly."""

    def __init__(self, system: System) -> None:
        self._solver, self._known = Solver(system, Journal()), dict[bytes, np.ndarray]()

    def solved(self, equations: Equations, guesses: np.ndarray, tolerance: Tolerance) -> np.ndarray:
        vectors = self._solved(equations, guesses, tolerance)
        self._solver.share()
        return vectors

    def _solved(
        self, equations: Equations, guesses: np.ndarray, tolerance: Tolerance
    ) -> np.ndarray:
        vectors, converged = self._solver.solve(equations, guesses, tolerance)
        for mu in equations.mu[~converged]:
            where = describe_values(equations.system.problem, mu)
            raise Unfinished(self._solver.obstacle(mu), where)
        return vectors

    def remembered(
        self,
        mu: np.ndarray,
        guess: Callable[[np.ndarray], np.ndarray],
        tolerance: Tolerance,
        cores: Cores,
    ) -> np.ndarray:
        """(m, size), at parameters (m, D)."""
        system, known = self._solver.system, self._known

        def solve(own: np.ndarray) -> None:
            vectors = self._solved(Equations(system, own), guess(own), tolerance)
            known.update(zip((row.tobytes() for row in own), vectors, strict=True))

        new = np.unique(mu[[row.tobytes() not in known for row in mu]], axis=0)
        batches = [new[rows] for rows in spans(0, len(new), system.at_once)]
        for wave in spans(0, len(batches), cores.count):
            cores.map(solve, batches[wave])
            self._solver.share()
        found = np.array([known[row.tobytes()] for row in mu])
        for key in list(known)[: -max(int(_KEPT_BYTES / found[0].nbytes), len(mu))]:
            del known[key]
        return found
