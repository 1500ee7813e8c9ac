"""Galerkin solves in ever finer spaces, each adapted to what the one before left over."""

from __future__ import annotations

import math
from collections.abc import Iterator
from dataclasses import dataclass, replace

import numpy as np
import torch
from torch import Tensor

from aonn.neural.networks.model import Model
from aonn.splines.galerkin.grid import Grid
from aonn.splines.galerkin.newton import Accuracy
from aonn.splines.galerkin.slices import Control, Slices, solve_slices
from aonn.splines.galerkin.system import System
from aonn.splines.linear.cost import linear_solver, operations
from aonn.splines.spaces import adapted_space
from aonn.symbolic.bsplines import Space

_MOST_ENTRIES = 110_000_000  # Of one factorisation: 0.9 GB.
_POOR = 0.02  # Networks that are off by more may hinder the splines more than they help.
_USELESS = 0.1  # With a handicap, those that are off by more never help.
_HARDEST = 2.0  # The most that a solve is expected to cost, against one of a single factorisation.
# On large cells, few points miss the detail of the networks' residuals. Two spaces may then share
# an error, and seem to have converged.
_COARSE, _CAREFUL_ORDER = 1600, 6
_SECOND_CHANCES = 2  # Finer spaces that are tried where the first has no solution.
# The error is taken to fall from one space to the next as the roughness does, within these limits.
_FALL = (1 / 3, 0.8)


@dataclass(frozen=True)
class Rung:
    """The `slices` that correct the `base` in a `space`.

    `doubt` (m,) estimates the L2 error of their control. `networks` (m,) is that of the networks'.
    `operations` counts all the arithmetic up to here.
    """

    base: Model
    space: Space
    slices: Slices
    doubt: Tensor
    networks: Tensor
    operations: float

    @property
    def solved(self) -> bool:
        return bool(self.slices.solved.all())


@dataclass(frozen=True)
class Ladder:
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
        cheap = (
            len(space.cells) == len(self.system.labels) == 2 and math.prod(space.cells) <= _COARSE
        )
        return _CAREFUL_ORDER if self.careful and cheap else self.order

    def _solve(self, base: Model, space: Space, guess: Tensor | None, *, persist: bool) -> Slices:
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

    def first(self, model: Model, space: Space, *, may_silence: bool, handicap: float = 1) -> Rung:
        """On top of an unpolished `model`, or without its networks if they are poor, and do not
        lower the roughness by the factor `handicap`.
        """
        base = model.precise()
        slices = self._solve(base, space, None, persist=not may_silence)
        spent, unknown = float(slices.operations.sum()), torch.full_like(slices.norm, torch.inf)
        networks = torch.where(slices.solved, slices.change, unknown)
        rung = Rung(base, space, slices, unknown, networks, spent)
        errors = networks / slices.norm.clamp(min=slices.norm.max() / 10)
        if not may_silence or not (errors > _POOR).any():
            return rung
        alone = self._solve(base.silenced(), space, None, persist=True)
        rung = replace(rung, operations=spent + float(alone.operations.sum()))
        ratios = (alone.roughness.sum(1) / slices.roughness.sum(1)).log().nan_to_num(0, 0, 0)
        smoother = (ratios.mean() + ratios.min()) / 2 < math.log(handicap)
        smoother |= handicap > 1 and (errors > _USELESS).any()
        if rung.solved and not (alone.solved.all() and smoother):
            return rung
        return replace(rung, base=base.silenced(), slices=alone)

    def finer_space(self, rung: Rung, growth: float, units: Tensor | None = None) -> Space:
        """The space that serves all slices, each by its doubt in these `units` (m,)."""
        roughness = rung.slices.roughness
        shares = (roughness / roughness.sum(1, keepdim=True)).nan_to_num(0, 0, 0)
        if units is not None and rung.doubt.isfinite().all() and rung.doubt.any():
            shares = shares * (rung.doubt / units).square().nan_to_num(0, 0, 0)[:, None]
        shares = shares * rung.slices.solved[:, None]
        return adapted_space(rung.space, shares.sum(0).cpu().numpy(), growth)

    def next(self, rung: Rung, space: Space) -> Rung:
        before = rung.slices
        guess = space.carried(before.coefficients.nan_to_num(0, 0, 0), rung.space)
        slices = self._solve(rung.base, space, guess if rung.solved else None, persist=True)
        fall = (
            (slices.roughness.sum(1) / before.roughness.sum(1)).sqrt().nan_to_num(0).clamp(*_FALL)
        )
        # A control may sit at its bounds at every point and still switch in the wrong place, so it
        # is taken to change, relatively, no less than the fields that it is made from.
        sources = self.system.sources
        drift = slices.moves[:, sources].norm(dim=1) / slices.sizes[:, sources].norm(dim=1)
        change = slices.change.maximum(slices.norm * drift.nan_to_num(0, 0))
        slices = replace(slices, change=change)
        doubt = torch.where(slices.solved & rung.solved, change * fall / (1 - fall), torch.inf)
        spent = rung.operations + float(slices.operations.sum())
        return replace(rung, space=space, slices=slices, doubt=doubt, operations=spent)

    def affordable(self, rung: Rung, space: Space, most: float) -> bool:
        """Whether a slice in this space fits the memory, and takes at `most` so many operations."""
        fits = linear_solver(self.system, space.shape).entries <= _MOST_ENTRIES
        # A problem that took several factorisations will take some again.
        hardness = float(rung.slices.operations.mean()) / operations(
            self.system, rung.space, self.order_in(rung.space)
        )
        return fits and min(hardness, _HARDEST) * operations(self.system, space, self.order) <= most

    def climb(
        self, rung: Rung, growth: float, most: float, units: Tensor | None = None
    ) -> Iterator[Rung]:
        """`rung` and those above it, for as long as they are solved, affordable and finer."""
        yield rung
        chances = _SECOND_CHANCES
        while rung.solved or (chances := chances - 1) >= 0:
            space = self.finer_space(rung, growth, units)
            if not self.affordable(rung, space, most):
                space = self.finer_space(rung, growth**0.6, units)
            if not self.affordable(rung, space, most) or np.prod(space.cells) <= np.prod(
                rung.space.cells
            ):
                return
            rung = self.next(rung, space)
            yield rung
