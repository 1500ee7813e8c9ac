"""A solver's snapshots over a range of parameters, as sparse polynomials on pieces of it.

A piece's grid grows where its last snapshots were predicted badly, until it also predicts probes
that are not on it. A piece is cut at a kink of the solution, and halved where the degree gets high.
"""

import itertools
from collections import deque
from collections.abc import Sequence
from typing import NamedTuple, Protocol

import numpy as np

from aonn.parametric.polynomial import Polynomial, Range, SparseGrid
from aonn.parametric.regimes import kink_along
from aonn.problem.problem import Problem
from aonn.problem.sampling.parameters import corners, scattered, to_unit

BESIDE_A_JUMP = 1e-10  # Far more than the error of its place, and than rounding.
_HIGHEST_DEGREE = 14
# At this degree the surpluses of a smooth solution have fallen to this share of the largest.
_KINK_DEGREE, _SMOOTH_DECAY = 6, 0.01
_NARROWEST = 1e-6
_REACH = 3  # Widths of a steep front of the data, on either side, that get a piece of their own.
_SCATTERED_PROBES, _MOST_CORNERS = 2, 16  # The first is for each parameter.
_LOWERING = 1.5  # Of the threshold, while probes are missed.


class Snapshots(Protocol):
    """A solver at fixed parameters. Places are (m, D), and solutions (m, M)."""

    @property
    def exhausted(self) -> bool:
        """Whether it has used up its time or its memory."""

    def solve(self, places: np.ndarray, guesses: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        """The solutions, and (m,) the relative errors of the `guesses`."""

    def errors(self, places: np.ndarray, guesses: np.ndarray, right: np.ndarray) -> np.ndarray:
        """The same errors against solutions that are known."""

    def scaled(self, solutions: np.ndarray) -> np.ndarray:
        """In units in which all their entries count alike."""


class Piece(NamedTuple):
    """The `polynomial` holds on the `range`, where its worst probe was off by `error`, at `worst`."""

    range: Range
    polynomial: Polynomial
    error: float
    worst: np.ndarray


def cut_at(within: Range, places: Sequence[Sequence[float]], gap: float = 0.0) -> list[Range]:
    """The boxes between the `places` of each axis. Each stops a `gap` short of them."""
    ranges = [within]
    for axis, place in ((axis, place) for axis, own in enumerate(places) for place in own):
        ranges = list(itertools.chain(*(_cut(own, axis, place, gap) for own in ranges)))
    return ranges


def _cut(within: Range, axis: int, place: float, gap: float) -> tuple[Range, ...]:
    is_inside = within.low[axis] + 2 * gap < place < within.high[axis] - 2 * gap
    return within.split(axis, place, gap) if is_inside else (within,)


def smooth_ranges(problem: Problem) -> list[Range]:
    """The boxes of the parameters within which no data jumps."""
    whole = Range.whole(len(problem.parameters))
    return cut_at(whole, problem.features.in_parameters.jumps, BESIDE_A_JUMP)


class PiecewiseFit:
    """`kinks` are those found so far, by axis. The next fit of the same problem begins with them."""

    def __init__(self, problem: Problem, seed: int) -> None:
        self._problem, self._seed = problem, seed
        self._axes = range(len(problem.parameters))
        self.kinks: list[list[float]] = [[] for _ in self._axes]

    def __call__(
        self, solver: Snapshots, start: Polynomial, tolerance: float, suspects: np.ndarray
    ) -> list[Piece]:
        """Over the range of `start`, which guesses the solutions. The `suspects` are probed too."""
        fronts = [
            [at + side * _REACH * width for at, width in own for side in (-1, 1)]
            for own in self._problem.features.in_parameters.details
        ]
        first = (own for part in cut_at(start.range, self.kinks) for own in cut_at(part, fronts))
        waiting = deque(Piece(own, start, np.inf, own.middle) for own in first)
        pieces = []
        while waiting:
            piece = waiting.popleft()
            if solver.exhausted:
                pieces.append(piece)
                continue
            fitted, parts = self._fit(solver, piece, tolerance, suspects)
            waiting += (fitted._replace(range=own, worst=own.middle) for own in parts)
            pieces += [] if parts else [fitted]
        return pieces

    def _probes(self, within: Range, suspects: np.ndarray) -> np.ndarray:
        """Places between the grid's. With one parameter, the ends are on the grid."""
        problem, count = self._problem, len(self._axes)
        mu = [scattered(problem, _SCATTERED_PROBES * count + 1, self._seed)]
        mu += [corners(problem, _MOST_CORNERS, self._seed)] if count > 1 else []
        return np.vstack(
            [within.at(to_unit(problem, np.vstack(mu))), suspects[within.holds(suspects)]]
        )

    def _fit(
        self, solver: Snapshots, piece: Piece, tolerance: float, suspects: np.ndarray
    ) -> tuple[Piece, tuple[Range, ...]]:
        """The piece with a polynomial of its own, and the parts to cut it into, if it needs that."""
        within, middle = piece.range, piece.range.middle[None]
        axes = [axis for axis in self._axes if within.widths[axis] > 0]
        grid = SparseGrid(within, axes, solver.solve(middle, piece.polynomial(middle))[0])
        if not axes:
            return Piece(within, grid.polynomial, 0.0, middle[0]), ()
        probes, probed = self._probes(within, suspects), None
        threshold, searched = tolerance, set[int]()
        while True:
            while (indices := grid.next_indices(threshold)) and not solver.exhausted:
                if parts := self._parts(solver, grid, np.max(indices, 0), searched):
                    return Piece(within, grid.polynomial, np.inf, middle[0]), parts
                places = grid.places(indices)
                predicted = grid.polynomial(places)
                solved, errors = solver.solve(places, predicted)
                grid.add(indices, solved - predicted, errors)
            predicted = grid.polynomial(probes)
            if probed is None:
                probed, errors = solver.solve(probes, predicted)
            else:
                errors = solver.errors(probes, predicted, probed)
            if errors.max() <= tolerance or solver.exhausted or not grid.promise:
                return Piece(within, grid.polynomial, errors.max(), probes[errors.argmax()]), ()
            threshold = min(threshold / _LOWERING, grid.promise)

    def _parts(
        self, solver: Snapshots, grid: SparseGrid, degrees: np.ndarray, searched: set[int]
    ) -> tuple[Range, ...]:
        """Two, if the range is better cut than given these `degrees`. An axis is `searched` once."""
        within = grid.polynomial.range
        for axis in np.flatnonzero(
            (degrees > _KINK_DEGREE) & (within.widths > _NARROWEST)
        ).tolist():
            if axis not in searched and _decay(grid, axis) > _SMOOTH_DECAY:
                searched.add(axis)
                if (kink := self._kink(solver, grid.polynomial, axis)) is not None:
                    self.kinks[axis].append(kink)
                    return within.split(axis, kink)
            if degrees[axis] > _HIGHEST_DEGREE:
                return within.split(axis, float(within.middle[axis]))
        return ()

    def _kink(self, solver: Snapshots, polynomial: Polynomial, axis: int) -> float | None:
        def solve(shares: np.ndarray) -> np.ndarray:
            places = polynomial.range.at(shares)
            return solver.scaled(solver.solve(places, polynomial(places))[0])

        found = kink_along(solve, axis, len(self._axes))
        return found and float(polynomial.range.at(np.array(found.place))[axis])


def _decay(grid: SparseGrid, axis: int) -> float:
    """The errors of the two highest degrees along an axis, against those of all."""
    degrees, errors = grid.polynomial.indices[1:, axis], np.array(list(grid.errors.values()))[1:]
    return float(errors[degrees >= degrees.max() - 1].max() / (errors[degrees > 0].max() or 1))
