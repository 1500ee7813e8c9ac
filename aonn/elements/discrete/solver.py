"""Solving on one mesh at many parameters, with as few factorisations as will do."""

from collections.abc import Callable
from dataclasses import dataclass

import numpy as np
import torch

from aonn.elements.discrete.continuation import solve_afresh, solve_from, solve_towards
from aonn.elements.discrete.enforcement import Infeasible
from aonn.elements.discrete.equations import Equations
from aonn.elements.discrete.factors import Factors
from aonn.elements.discrete.newton import Chord, Iterate, Solved, Tolerance
from aonn.elements.discrete.system import System
from aonn.problem.sampling.parameters import to_unit
from aonn.runtime.journal import Journal

UNSOLVED = (
    "Newton's method finds no solution there; check that the state equation has one, or say where "
    "to start with guess= on a State or Control"
)
_KEPT_BYTES = 3e8  # Of all factors together. The latest are kept whatever their size.


@dataclass(eq=False)
class _Anchor:
    """A `place` at which Newton's method has been run."""

    place: np.ndarray
    mu: np.ndarray
    vectors: np.ndarray
    factors: Factors


class Solver:
    """It tries the nearest of its latest factors before it makes new ones.

    Several threads may solve at once. None sees the others' factors until they are shared.
    `infeasible` has each parameter at which the constraints could not be met.
    """

    def __init__(self, system: System, journal: Journal) -> None:
        self.system, self.journal = system, journal
        self._anchors: list[_Anchor] = []
        self._new: list[_Anchor] = []
        self.infeasible: dict[tuple[float, ...], Infeasible] = {}

    def share(self) -> None:
        """Let later solves use the factors that have been made."""
        new, self._new = self._new, []
        self._anchors = _latest([*self._anchors, *sorted(new, key=lambda own: own.place.tolist())])

    def forget(self) -> None:
        """Free its factors."""
        self._anchors, self._new = [], []
        self.system.kept_factors.clear()

    def obstacle(self, mu: np.ndarray) -> str:
        """Why it has found no solution at the parameters (D,)."""
        return str(self.infeasible.get(tuple(mu), UNSOLVED))

    def solve(
        self, equations: Equations, guesses: np.ndarray | None, tolerance: Tolerance
    ) -> Iterate:
        """From `guesses` (m, size), which are given back where no solution is found."""
        return self.remembered(
            equations.mu, tolerance, lambda: self._solve(equations, guesses, tolerance)
        )

    def remembered(
        self, mu: np.ndarray, tolerance: Tolerance, solve: Callable[[], Iterate]
    ) -> Iterate:
        """What `solve` gives, or gave in the run that is being resumed."""
        key, like = (*self.system.key, mu, tolerance), torch.empty(0, device="cpu")
        found = self.journal.solved(key, lambda: [*map(torch.from_numpy, solve())], like)
        return Iterate(*(own.numpy() for own in found))

    def _solve(
        self, equations: Equations, guesses: np.ndarray | None, tolerance: Tolerance
    ) -> Iterate:
        start = equations.start() if guesses is None else equations.with_data(guesses)
        found, anchors = Iterate(start, np.zeros(len(start), dtype=bool)), self._anchors
        places = to_unit(self.system.problem, equations.mu)
        waiting, tried = np.arange(len(start)), np.full(len(start), np.inf)
        with np.errstate(all="ignore"):
            while len(waiting):
                if anchors and guesses is not None:
                    for anchor, rows in _untried(anchors, places, waiting, tried):
                        solved = Chord()(
                            equations.taken(rows), anchor.factors, start[rows], tolerance
                        )
                        found.vectors[rows], found.converged[rows] = solved
                    waiting = waiting[~found.converged[waiting]]
                row, waiting = waiting[:1], waiting[1:]
                guess = None if guesses is None else start[row]
                try:
                    new = len(row) and _by_newton(equations.taken(row), guess, anchors, tolerance)
                except Infeasible as infeasible:
                    new, found.vectors[row] = None, infeasible.vectors
                    self.infeasible[tuple(equations.mu[row[0]])] = infeasible.with_traceback(None)
                if new:
                    found.vectors[row], found.converged[row] = new.vectors, True
                    anchors = _latest([*anchors, _Anchor(places[row[0]], equations.mu[row], *new)])
        self._new += [own for own in anchors if own not in self._anchors]
        return found._replace(vectors=self._centred(found.vectors))

    def _centred(self, vectors: np.ndarray) -> np.ndarray:
        """With a mean of about zero for each field that is fixed only up to a constant."""
        system = self.system
        for field in system.lagrangian.floating:
            own = system.field(vectors, field)
            own -= own @ system.means[system.space.spans[field], None]
        return vectors


def _latest(anchors: list[_Anchor]) -> list[_Anchor]:
    return anchors and anchors[-max(int(_KEPT_BYTES / anchors[-1].factors.size), 1) :]


def _distances(anchors: list[_Anchor], places: np.ndarray) -> np.ndarray:
    """(m, anchors)."""
    return np.linalg.norm(places[:, None] - np.array([own.place for own in anchors]), axis=2)


def _untried(
    anchors: list[_Anchor], places: np.ndarray, rows: np.ndarray, tried: np.ndarray
) -> list[tuple[_Anchor, np.ndarray]]:
    """The `rows` by their nearest anchor, if that is nearer than the distance they have `tried`."""
    distances = _distances(anchors, places[rows])
    is_new, nearest = distances.min(1) < tried[rows], distances.argmin(1)
    tried[rows] = np.minimum(tried[rows], distances.min(1))
    return [(anchors[k], rows[is_new & (nearest == k)]) for k in np.unique(nearest[is_new])]


def _by_newton(
    equations: Equations, guess: np.ndarray | None, anchors: list[_Anchor], tolerance: Tolerance
) -> Solved | None:
    """At one parameter: from the `guess`, or failing that along the way from the nearest anchor."""
    if guess is None:
        solved = solve_afresh(equations, tolerance)
    else:
        solved = solve_from(equations, guess, tolerance)
    if solved or not anchors:
        return solved
    nearest = anchors[_distances(anchors, to_unit(equations.system.problem, equations.mu)).argmin()]
    return solve_towards(equations, nearest.mu, nearest.vectors, tolerance)
