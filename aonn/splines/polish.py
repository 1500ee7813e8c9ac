"""The polish: splines that correct a base at all parameters, on a budget or to an accuracy.

A least-squares fit treats all of a residual alike, but only its smooth part moves the control. So
at some parameters, the slices, splines are added until the residuals are orthogonal to them. The
space is chosen at a few probes, and then slices are added where their interpolation is worst.
"""

import math
from collections.abc import Sequence
from dataclasses import dataclass, replace
from functools import partial

import numpy as np
from torch import Tensor

from aonn.parametric.grid import MOST_ON_A_GRID, GridInterpolation, smallest_grid
from aonn.parametric.interpolation import Interpolation, Solver
from aonn.parametric.regimes import Regime
from aonn.parametric.scatter import ScatteredInterpolation
from aonn.parametric.snapshots import error_units
from aonn.problem.sampling.parameters import corners, nearest, scattered
from aonn.solution.approximation import Lift
from aonn.splines.budget import MOST_SLICES, Budget, Resolution, gauss_order
from aonn.splines.correction import Corrected
from aonn.splines.estimator import FIRST_CELLS
from aonn.splines.galerkin.grid import Grid
from aonn.splines.galerkin.newton import Accuracy
from aonn.splines.galerkin.system import System
from aonn.splines.ranks import solve_together
from aonn.splines.refinement import Level, Refinement, Start
from aonn.splines.spaces import fitting_space

_PROBED_CORNERS, _PROBED_INSIDE, _PROBED_FEATURES = 4, 2, 3
_SUSPECTS = 4
_GROWTH = 1.35  # Of the cells along an axis, from one level to the next.

# On a budget.
_FIXED = Accuracy(tolerance=1e-4, extension=1e-3)
_BALANCED = 0.3  # Of a space's error, whose estimate is further on the safe side than the slices'.
_POINTLESS = 0.1  # No slices are spent on errors below this share of their space's.

# To an accuracy.
_SPACE_SHARE, _SLICES_SHARE, _NEWTON_SHARE = 0.45, 0.45, 1e-3  # Of it, for each source of error.
_LEAST_SLICES = 8  # Along each of the first two parameters. The space must leave room for them.
_MOST_WIDENING = 4  # Further parameters multiply that room, by up to this.
_SEARCH_COST = 3  # Of all levels together, against the last.
_MOST_AMPLITUDES = 12_000_000  # 100 MB.

_UNSOLVED = "Newton's method found no solution at some parameters"


@dataclass(frozen=True)
class Polished:
    """`suspects` (m, D) are where it is least sure. It is `exhausted` if a limit ended it."""

    result: Corrected
    slices: int
    suspects: np.ndarray
    operations: float
    exhausted: bool


@dataclass(frozen=True)
class Skipped:
    reason: str
    operations: float = 0.0
    exhausted: bool = False


@dataclass(frozen=True)
class _Pass:
    """Slices in the space of one `level`, and their interpolation."""

    refinement: Refinement
    level: Level
    slices: Interpolation

    @property
    def resolution(self) -> Resolution:
        return _resolution(self.refinement, self.level)

    def finished(self, *, exhausted: bool = False) -> Polished:
        level, slices = self.level, self.slices
        result = self.refinement.system.corrected(level.base, level.space, slices.interpolant)
        suspects = np.concatenate([slices.unsolved, slices.suspects(_SUSPECTS)])
        operations = level.operations + slices.operations
        return Polished(result, max(slices.spent, 1), suspects, operations, exhausted)


@dataclass(frozen=True)
class Polisher:
    """`start` chooses the base. The solution is known to have a kink at the `regimes`."""

    system: System
    start: Start
    regimes: Sequence[Regime] = ()
    seed: int = 0

    def within(self, total: int) -> Polished | Skipped:
        """Spend about `total` points.

        Whether cells or slices need them more is not known. So the first pass may be a rough one,
        which adds slices until they are as accurate as its space. If enough is left, a second
        pass refines both.
        """
        budget = Budget(self.system, total)
        if not (planned := budget.first_pass()):
            too_small = "polish_points is too small for so many dimensions"
            return Skipped(too_small if total else "polish_points is 0")
        count, (cells, order) = planned
        refinement = Refinement(self.system, self._probes()[:count], order, _FIXED)
        level = self._first_level(refinement, cells)
        if level.solved:
            level = _grown(refinement, level, cells)
        if not level.solved:
            return Skipped(_UNSOLVED, level.operations, exhausted=True)

        room = budget.room(_resolution(refinement, level))
        last = self._pass(refinement, level, room)
        last.slices.fill(room, _error(level))
        # Below its space's error, a slice's may be the quadrature's noise, which no slices remove.
        last.slices.fill(min(room, count), _BALANCED * _error(level))
        last, room = self._second_pass(last, budget) or (last, room)
        last.slices.fill(room, _POINTLESS * _error(last.level))
        return last.finished()

    def _second_pass(self, rough: _Pass, budget: Budget) -> tuple[_Pass, int] | None:
        """One in a finer space, with the slices that it has room for, if the budget allows."""
        slices = max(rough.slices.spent, 1)
        if not (finer := budget.second_pass(rough.resolution, slices)):
            return None
        refinement = replace(rough.refinement, order=finer.order)
        spent = rough.level.operations + rough.slices.operations
        level = _grown(refinement, replace(rough.level, operations=spent), finer.cells)
        if not level.solved:
            return None
        points = slices * budget.points_of(rough.resolution)
        room = budget.room(_resolution(refinement, level), points)
        return self._pass(refinement, level, room, rough), room

    def to(self, aim: float, allowance: float, hard: np.ndarray) -> Polished | Skipped:
        """Add cells and then slices until the control's relative error is `aim`, within an
        `allowance` of operations. `hard` (m, D) are parameters that are known to be so.
        """
        system, problem = self.system, self.system.problem
        probes = np.concatenate([self._probes(), hard])
        probes = np.unique(probes, axis=0) if problem.parameters else probes[:1]
        accuracy = Accuracy(_NEWTON_SHARE * aim, min(aim, _FIXED.extension))
        refinement = Refinement(system, probes, gauss_order(system), accuracy, careful=True)
        first = self._first_level(refinement, FIRST_CELLS[problem.domain.dimension])
        # The residuals of a lift have no detail of their own.
        refinement = replace(refinement, careful=not isinstance(first.base, Lift))
        most = allowance / (_SEARCH_COST * len(probes) + _least_slices(len(problem.parameters)))
        level = _fine_enough(refinement, first, _SPACE_SHARE * aim, most)
        if not level.solved:
            return Skipped(_UNSOLVED, level.operations, exhausted=True)

        affordable = int((allowance - level.operations) / float(level.slices.operations.mean()))
        room = min(affordable, _MOST_AMPLITUDES // level.slices.coefficients[0].numel())
        # Slices cannot lower the error below that of their space.
        tolerance = max(_SLICES_SHARE * aim, _error(level))
        last = self._pass(refinement, level, room)
        on_a_grid = isinstance(last.slices, GridInterpolation)
        last.slices.fill(room if on_a_grid else min(room, MOST_SLICES), tolerance)
        coarse = not _within(level, level.error, _SPACE_SHARE * aim)
        return last.finished(exhausted=coarse or last.slices.error > tolerance)

    def _probes(self) -> np.ndarray:
        """The networks are worst at the corners of the parameter box, so those come first."""
        problem, seed = self.system.problem, self.seed
        on_features = problem.features.telling_parameters(_PROBED_FEATURES, seed)
        inside = scattered(problem, _PROBED_INSIDE, seed)
        return np.concatenate([corners(problem, _PROBED_CORNERS, seed), inside, on_features])

    def _first_level(self, refinement: Refinement, cells: float) -> Level:
        """In a space from which one step of growth leads to so many `cells`."""
        fewer = cells / _GROWTH**self.system.problem.domain.dimension
        return self.start(refinement, fitting_space(self.system, refinement.mu, fewer))

    def _pass(
        self, refinement: Refinement, level: Level, room: int, rough: _Pass | None = None
    ) -> _Pass:
        """The first guesses come from a `rough` pass, or else from the nearest of the probes."""
        problem, count = self.system.problem, len(self.system.problem.parameters)

        def guess(mu: np.ndarray) -> Tensor:
            if rough:
                return level.space.carried(rough.slices.predicted(mu), rough.level.space)
            return level.slices.coefficients[nearest(problem, mu, refinement.mu)]

        grid = Grid(level.space, refinement.order_in(level.space), level.base.like)
        solve = partial(solve_together, self.system, level.base, grid, accuracy=refinement.accuracy)
        solver = Solver(problem, refinement.mu, level.slices, solve, guess)
        roomy = count <= MOST_ON_A_GRID and room >= 2 * smallest_grid(problem, self.regimes)
        if count <= 1 or roomy:
            return _Pass(refinement, level, GridInterpolation(solver, self.regimes))
        earlier = rough.slices if rough else None
        return _Pass(refinement, level, ScatteredInterpolation(solver, self.seed + 1, earlier))


def _resolution(refinement: Refinement, level: Level) -> Resolution:
    return Resolution(math.prod(level.space.cells), refinement.order)


def _least_slices(count: int) -> int:
    """Those that an accuracy takes over `count` parameters, with a test for each."""
    return 2 * _LEAST_SLICES ** min(count, 2) * min(max(count - 1, 1), _MOST_WIDENING)


def _error(level: Level) -> float:
    """The largest relative error that its space is known to leave. Zero asks most of the slices."""
    errors = level.error / error_units(level.slices.norm)
    return float(errors.where(errors.isfinite(), 0).max())


def _grown(refinement: Refinement, level: Level, cells: float) -> Level:
    growth = (cells / math.prod(level.space.cells)) ** (1 / len(level.space.cells))
    return refinement.next(level, refinement.finer_space(level, max(growth, 1.0)))


def _within(level: Level, errors: Tensor, limit: float) -> bool:
    return bool((errors <= limit * error_units(level.slices.norm)).all())


def _fine_enough(refinement: Refinement, first: Level, limit: float, most: float) -> Level:
    """The lowest level whose relative error is within `limit`, or else the highest solved."""
    chosen = first
    for level in refinement.levels(first, _GROWTH, most, error_units(first.slices.norm)):
        # The change to a finer space is about the error of the one before, which may be enough.
        errors_before = level.slices.change + level.error / 2
        if chosen.solved and _within(level, errors_before, limit):
            chosen = replace(chosen, error=errors_before)
        elif level.solved or not chosen.solved:
            chosen = level
        if _within(chosen, chosen.error, limit):
            break
    return replace(chosen, operations=level.operations)
