"""Solving on one mesh at many parameters, with as few factorisations as will do."""

from typing import NamedTuple

import numpy as np
import torch

from aonn.elements.discrete.continuation import solve_afresh, solve_from, solve_towards
from aonn.elements.discrete.equations import Equations
from aonn.elements.discrete.factors import Factors
from aonn.elements.discrete.newton import Chord, Iterate, Solved, Tolerance
from aonn.elements.discrete.system import System
from aonn.problem.sampling.parameters import to_unit
from aonn.runtime.journal import Journal

_KEPT_ENTRIES = 2e7  # Of all factors together, at 12 bytes each.


class _Anchor(NamedTuple):
    """A `place` at which Newton's method has been run."""

    place: np.ndarray
    mu: np.ndarray
    vectors: np.ndarray
    factors: Factors


class Solver:
    """It keeps its latest factors, and tries the nearest of them before it makes new ones."""

    def __init__(self, system: System, journal: Journal) -> None:
        self.system, self.journal = system, journal
        self._anchors: list[_Anchor] = []

    def solve(
        self, equations: Equations, guesses: np.ndarray | None, tolerance: Tolerance
    ) -> Iterate:
        """From `guesses` (m, size), which are given back where no solution is found."""
        mesh, like = self.system.mesh, torch.empty(0, device="cpu")
        key = mesh.coarse.range, mesh.leaves, self.system.order, equations.mu, tolerance
        vectors, converged = self.journal.solved(
            key, lambda: [*map(torch.from_numpy, self._solve(equations, guesses, tolerance))], like
        )
        return Iterate(vectors.numpy(), converged.numpy())

    def _solve(
        self, equations: Equations, guesses: np.ndarray | None, tolerance: Tolerance
    ) -> Iterate:
        start = equations.start() if guesses is None else equations.with_data(guesses)
        found = Iterate(start, np.zeros(len(start), dtype=bool))
        places = to_unit(self.system.problem, equations.mu)
        waiting, tried = np.arange(len(start)), np.full(len(start), np.inf)
        with np.errstate(all="ignore"):
            while len(waiting):
                if guesses is not None:
                    self._try_factors(equations, places, waiting, tried, found, tolerance)
                    waiting = waiting[~found.converged[waiting]]
                if len(waiting):
                    row, waiting = waiting[:1], waiting[1:]
                    guess = None if guesses is None else start[row]
                    if solved := self._by_newton(equations.taken(row), guess, tolerance):
                        found.vectors[row], found.converged[row] = solved.vectors, True
        return found._replace(vectors=self._centred(found.vectors))

    def _distances(self, places: np.ndarray) -> np.ndarray:
        """(m, anchors)."""
        known = np.array([anchor.place for anchor in self._anchors])
        return np.linalg.norm(places[:, None] - known, axis=2)

    def _try_factors(
        self,
        equations: Equations,
        places: np.ndarray,
        rows: np.ndarray,
        tried: np.ndarray,
        found: Iterate,
        tolerance: Tolerance,
    ) -> None:
        """Each row takes the nearest factors, if they are nearer than those it has `tried`."""
        if not self._anchors:
            return
        distances = self._distances(places[rows])
        is_new, nearest = distances.min(1) < tried[rows], distances.argmin(1)
        tried[rows] = np.minimum(tried[rows], distances.min(1))
        for index in np.unique(nearest[is_new]):
            own, factors = rows[is_new & (nearest == index)], self._anchors[index].factors
            solved = Chord()(equations.taken(own), factors, found.vectors[own], tolerance)
            found.vectors[own], found.converged[own] = solved

    def _by_newton(
        self, equations: Equations, guess: np.ndarray | None, tolerance: Tolerance
    ) -> Solved | None:
        place = to_unit(self.system.problem, equations.mu)
        if guess is None:
            solved = solve_afresh(equations, tolerance)
        else:
            solved = solve_from(equations, guess, tolerance)
        if solved is None and self._anchors:
            nearest = self._anchors[self._distances(place).argmin()]
            solved = solve_towards(equations, nearest.mu, nearest.vectors, tolerance)
        if solved:
            self._anchors.append(_Anchor(place[0], equations.mu, *solved))
            kept = max(int(_KEPT_ENTRIES / solved.factors.size), 1)
            del self._anchors[:-kept]
        return solved

    def _centred(self, vectors: np.ndarray) -> np.ndarray:
        """With a mean of about zero for each field that is fixed only up to a constant."""
        for field in self.system.lagrangian.floating:
            span = self.system.space.spans[field]
            vectors[:, span] -= vectors[:, span] @ self.system.means[span, None]
        return vectors
