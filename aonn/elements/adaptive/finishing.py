"""Solving on a stored mesh, at parameters that a user asks for."""

from collections.abc import Callable

import numpy as np

from aonn.elements.adaptive.workers import one_thread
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
        vectors, converged = self._solver.solve(equations, guesses, tolerance)
        self._solver.share()
        for mu in equations.mu[~converged]:
            where = describe_values(equations.system.problem, mu)
            raise Unfinished(self._solver.obstacle(mu), where)
        return vectors

    @one_thread()
    def remembered(
        self, mu: np.ndarray, guess: Callable[[np.ndarray], np.ndarray], tolerance: Tolerance
    ) -> np.ndarray:
        """(m, size), at parameters (m, D)."""
        system = self._solver.system
        latest = list(self._known.items())[-int(_KEPT_BYTES / (8 * system.space.size)) :]
        known = self._known = dict(latest)
        new = np.unique(mu[[row.tobytes() not in known for row in mu]], axis=0)
        for own in (new[rows] for rows in spans(0, len(new), system.at_once)):
            vectors = self.solved(Equations(system, own), guess(own), tolerance)
            known.update(zip((row.tobytes() for row in own), vectors, strict=True))
        return np.array([known[row.tobytes()] for row in mu])
