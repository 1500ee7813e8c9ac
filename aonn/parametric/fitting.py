"""A solver's snapshots over a range of parameters, placed by their measured errors.

The sparse grid grows where its last snapshots were predicted badly. Then it is tried at probes that
are not on it, and grows around those that it misses, until a fresh set of probes passes.
"""

from collections.abc import Sequence
from typing import NamedTuple, Protocol

import numpy as np

from aonn.parametric.polynomial import Index, Range, SparseGrid
from aonn.problem.problem import Problem
from aonn.problem.sampling.parameters import corners, scattered, to_unit

_NOISE = 0.1  # Of the tolerance, with one parameter.
_CHAIN = 3  # Leja points of an axis, before its intervals are halved.
_PROBES, _PROBES_PER_PARAMETER, _MOST_CORNERS = 2, 2, 16
_PROBED_SHARE = 0.08  # Probes of each kind for each halved node, as each has places to miss.
_NEAR_THE_MOST = 0.6  # Around a probe that is missed, indices with this share of the most promise.
_LENIENCE = 1.3  # Fresh probes pass with so many times the tolerance.
_STRICTER = 0.7  # A few probes that fail stand for many places, so the whole grid then aims lower.
_MOST_DRAWS = 4  # Of fresh probes. The errors at the last ones are reported, whatever they are.


class Snapshots(Protocol):
    """A solver at fixed parameters. Places are (m, D), and solutions (m, M)."""

    @property
    def exhausted(self) -> bool:
        """Whether it has used up its time or its memory, or has failed."""

    def solve(self, places: np.ndarray, guesses: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        """The solutions, and (m,) the relative errors of the `guesses`."""

    def errors(self, places: np.ndarray, guesses: np.ndarray, right: np.ndarray) -> np.ndarray:
        """The same errors against solutions that are known."""


class Probes(NamedTuple):
    """Places, with the `solutions` there and the `errors` of the grid's polynomial."""

    places: np.ndarray
    solutions: np.ndarray
    errors: np.ndarray


def noise_share(parameters: int) -> float:
    """The share of the tolerance by which a snapshot may be off.

    A surplus is a difference along many axes at once, in which the errors of its snapshots add up.
    """
    return _NOISE * parameters**-1.5


class Fit:
    """`grid` holds the result, and `probes` its errors. It starts from a `guess` at the middle."""

    def __init__(
        self, problem: Problem, solver: Snapshots, within: Range, guess: np.ndarray
    ) -> None:
        self._problem, self._solver, self._range = problem, solver, within
        middle = solver.solve(within.middle[None], guess)[0]
        self.grid = SparseGrid(within, np.flatnonzero(within.widths).tolist(), middle, _CHAIN)
        self.probes = Probes(within.middle[None], middle, np.zeros(1))

    def _add(self, indices: Sequence[Index]) -> None:
        places = self.grid.places(indices)
        predicted = self.grid.polynomial(places)
        solved, errors = self._solver.solve(places, predicted)
        self.grid.add(indices, solved - predicted, errors)

    def _grow(self, tolerance: float) -> None:
        while not self._solver.exhausted and (indices := self.grid.next_indices(tolerance)):
            self._add(indices)

    def _probe(self, places: np.ndarray) -> float:
        """Add probes, and give their worst error."""
        found = Probes(places, *self._solver.solve(places, self.grid.polynomial(places)))
        self.probes = Probes(*map(np.concatenate, zip(self.probes, found, strict=True)))
        return float(found.errors.max())

    def _measure(self, rows: np.ndarray) -> None:
        places, solutions, errors = self.probes
        if rows.any():
            predicted = self.grid.polynomial(places[rows])
            errors[rows] = self._solver.errors(places[rows], predicted, solutions[rows])

    def _meet_probes(self, tolerance: float) -> None:
        while not self._solver.exhausted and (missed := self.probes.errors > tolerance).any():
            indices = self.grid.next_around(self.probes.places[missed], _NEAR_THE_MOST)
            if not indices:
                return
            self._add(indices)
            self._grow(tolerance)
            self._measure(missed)
            if not (self.probes.errors > tolerance).any():
                self._measure(~missed)

    def _drawn(self, seed: int) -> np.ndarray:
        """Probes: anywhere, in corners, and where the grid expects its largest errors.

        With one parameter, the ends are on the grid.
        """
        problem, count = self._problem, len(self._problem.parameters)
        halved = int((self.grid.polynomial.indices >= _CHAIN).any(1).sum())
        drawn = max(_PROBES + _PROBES_PER_PARAMETER * count, round(_PROBED_SHARE * halved))
        mu = [scattered(problem, drawn, seed)]
        mu += [corners(problem, _MOST_CORNERS, seed)] if count > 1 else []
        places = self._range.at(to_unit(problem, np.vstack(mu)))
        if rim := self.grid.next_indices(0)[:drawn]:
            places = np.vstack([places, self.grid.places(rim)])
        return places[~(places[:, None] == self.probes.places).all(2).any(1)]

    def fill(self, tolerance: float, suspects: np.ndarray, seed: int) -> None:
        """Until errors are within the `tolerance`, also at the `suspects` (m, D)."""
        self._grow(tolerance)
        worst = self._probe(np.vstack([suspects, self._drawn(seed)]))
        for draw in range(1, _MOST_DRAWS + 1):
            if worst <= _LENIENCE * tolerance or self._solver.exhausted:
                return
            count = len(self.grid.errors)
            self._meet_probes(tolerance)
            self._grow(tolerance * _STRICTER**draw)
            if len(self.grid.errors) == count:
                return
            self._measure(self.probes.errors > tolerance / 2)
            worst = self._probe(self._drawn(seed + draw))
