"""Galerkin solves in ever finer spaces, each adapted to what the one before left over."""

import math
from collections.abc import Callable, Iterator
from dataclasses import dataclass, replace
from functools import partial

import numpy as np
import torch
from torch import Tensor

from aonn.parametric.snapshots import ratio
from aonn.solution.approximation import Approximation
from aonn.splines.galerkin.grid import Grid
from aonn.splines.galerkin.newton import Accuracy
from aonn.splines.galerkin.slices import Control, Slices, solve_slices
from aonn.splines.galerkin.system import System
from aonn.splines.linear.cost import fits_memory, operations
from aonn.splines.spaces import adapted_space
from aonn.symbolic.bsplines import Space

_HARDEST = 2.0  # The most that a solve is expected to cost, against one of a single factorisation.
# On large cells, few points miss the detail of the base's residuals. Two spaces may then share
# an error, and seem to have converged.
_COARSE, _CAREFUL_ORDER = 1600, 6
_LAST_GROWTH = 0.6  # The power of the growth that is tried where all of it is too dear.
_SECOND_CHANCES = 2  # Finer spaces that are tried where the first has no solution.
# The error is taken to fall from one space to the next as the roughness does, within these limits.
_FALL = (1 / 3, 0.8)


@dataclass(frozen=True)
class Level:
    """The `slices` that correct the `base` in a `space`.

    `error` (m,) estimates the L2 error of their control. `first_error` (m,) is that of the first
    base that was tried, as it stood. `operations` counts all the arithmetic up to here.
    """

    base: Approximation
    space: Space
    slices: Slices
    error: Tensor
    first_error: Tensor
    operations: float

    @property
    def solved(self) -> bool:
        return bool(self.slices.solved.all())


@dataclass(frozen=True)
class Refinement:
    """How to solve at the parameters `mu` (m, D): with `order` Gauss points along a cell.

    If `careful`, a scalar problem in the plane gets more of them on coarse spaces.
    """

    system: System
    mu: np.ndarray
    order: int
    accuracy: Accuracy = Accuracy()  # noqa: RUF009
    judged: Control | None = None
    careful: bool = False

    def order_in(self, space: Space) -> int:
        scalar_in_a_plane = len(space.cells) == len(self.system.labels) == 2
        cheap = scalar_in_a_plane and math.prod(space.cells) <= _COARSE
        return _CAREFUL_ORDER if self.careful and cheap else self.order

    def _solve(
        self, base: Approximation, space: Space, guess: Tensor | None, *, persist: bool
    ) -> Slices:
        grid = Grid(space, self.order_in(space), base.like)
        return solve_slices(
            self.system,
            base,
            grid,
            self.mu,
            guess,
            accuracy=self.accuracy,
            persist=persist,
            judged=self.judged,
            rough=True,
        )

    def first(self, base: Approximation, space: Space, *, persist: bool = True) -> Level:
        """The coarsest level. If it is to `persist`, Newton's method gets continuation."""
        slices = self._solve(base, space, None, persist=persist)
        unknown = torch.full_like(slices.norm, torch.inf)
        first_error = torch.where(slices.solved, slices.change, unknown)
        return Level(base, space, slices, unknown, first_error, float(slices.operations.sum()))

    def finer_space(self, level: Level, growth: float, units: Tensor | None = None) -> Space:
        """The space that serves all slices, each by its error in these `units` (m,)."""
        roughness = level.slices.roughness
        shares = ratio(roughness, roughness.sum(1, keepdim=True))
        if units is not None and level.error.isfinite().all() and level.error.any():
            shares = shares * (level.error / units).square()[:, None]
        shares = shares.where(level.slices.solved[:, None], 0)
        return adapted_space(level.space, shares.sum(0).cpu().numpy(), growth)

    def next(self, level: Level, space: Space) -> Level:
        before = level.slices
        guess = space.carried(before.coefficients, level.space)
        slices = self._solve(level.base, space, guess if level.solved else None, persist=True)
        fall = ratio(slices.roughness.sum(1), before.roughness.sum(1)).sqrt().clamp(*_FALL)
        # A control may sit at its bounds at every point and still switch in the wrong place, so it
        # is taken to change, relatively, no less than the fields that it is made from.
        sources = self.system.sources
        drift = ratio(slices.moves[:, sources].norm(dim=1), slices.sizes[:, sources].norm(dim=1))
        change = slices.change.maximum(slices.norm * drift)
        slices = replace(slices, change=change)
        error = torch.where(slices.solved & level.solved, change * fall / (1 - fall), torch.inf)
        spent = level.operations + float(slices.operations.sum())
        return replace(level, space=space, slices=slices, error=error, operations=spent)

    def affordable(self, level: Level, space: Space, most: float) -> bool:
        """Whether a slice in this space fits the memory, and takes at `most` so many operations."""
        fits = fits_memory(self.system, space.shape)
        # A problem that took several factorisations will take some again.
        hardness = float(level.slices.operations.mean()) / operations(
            self.system, level.space, self.order_in(level.space)
        )
        return fits and min(hardness, _HARDEST) * operations(self.system, space, self.order) <= most

    def levels(
        self, level: Level, growth: float, most: float, units: Tensor | None = None
    ) -> Iterator[Level]:
        """`level` and those above it, for as long as they are solved, affordable and finer."""
        yield level
        chances = _SECOND_CHANCES
        while level.solved or (chances := chances - 1) >= 0:
            space = self.finer_space(level, growth, units)
            if not self.affordable(level, space, most):
                space = self.finer_space(level, growth**_LAST_GROWTH, units)
            finer = math.prod(space.cells) > math.prod(level.space.cells)
            if not (finer and self.affordable(level, space, most)):
                return
            level = self.next(level, space)
            yield level


# What gives the first level in a space, and so chooses the base. The solver leaves that to callers.
Start = Callable[[Refinement, Space], Level]


def _first_on(base: Approximation, refinement: Refinement, space: Space) -> Level:
    return refinement.first(base, space)


def start_on(base: Approximation) -> Start:
    return partial(_first_on, base)
