"""The search for a parameter at which a condition holds nowhere.

A box of parameters is cleared by one place that meets the condition at all of them.
"""

from __future__ import annotations

import itertools

import numpy as np
import sympy
from sympy.logic.boolalg import Boolean
from torch import Tensor

from aonn.problem.sampling.cube import Boxes, can_enclose, for_intervals
from aonn.problem.sampling.margins import Margin
from aonn.problem.sampling.parameters import from_unit, to_unit
from aonn.problem.sampling.search import DENSE_PROBES, Search
from aonn.symbolic.graph import Program
from aonn.symbolic.inequalities import indicator, margin_of

_PLACES = 64  # Those tried first, at each parameter.
_HALVINGS = 30  # Of a coordinate's range. A set that is narrower counts as empty.
_ROUNDS = 10
_BOXES, _KEPT = 64, 4  # How many boxes a round tries, and how many of them it halves again.


class Occupancy:
    """Where a `condition` holds, or an expression is positive, on what a `search` covers."""

    def __init__(self, search: Search, condition: Boolean | sympy.Expr = sympy.true) -> None:
        self._search, self._cube = search, search.cube
        is_level = isinstance(condition, sympy.Expr)
        self._margins = [condition if is_level else margin_of(condition), *self._cube.levels]
        self._sound = [margin for margin in self._margins if can_enclose(margin)] or [sympy.oo]
        self._program = Program([condition if is_level else indicator(condition), *self._margins])

    def _tried(self, shares: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        """Whether each place is in the set, and how deep."""
        holds, *margins = self._cube.values(self._program, shares)
        depth = np.min(margins, axis=0)
        return (holds > 0) & self._cube.counts(shares), np.where(np.isnan(depth), -np.inf, depth)

    def point_at(self, mu: np.ndarray) -> Tensor | None:
        """A point (d + D,) of the set at the parameter (D,), or None if it is empty there."""
        cube, boxes = self._cube, self._cube.whole()
        fixed = to_unit(cube.problem, mu[None]).T
        boxes.low[cube.dimension :] = boxes.high[cube.dimension :] = fixed
        guide = Margin(-sympy.Min(*self._sound, evaluate=False))
        dense = map(self._search.scattered, [DENSE_PROBES])
        for shares in itertools.chain(self._search.narrowed(guide, boxes, _HALVINGS), dense):
            shares[cube.dimension :] = fixed
            holds, depth = self._tried(shares)
            if holds.any():
                return cube.points(shares[:, [np.where(holds, depth, -np.inf).argmax()]])[:, 0]
        return None

    def vacancy(self) -> np.ndarray | None:
        """A parameter (D,) at which the set is empty."""
        cube, d, random = self._cube, self._cube.dimension, np.random.default_rng(0)
        cuts = itertools.cycle(axes := [k for k in cube.axes_of(self._margins) if k >= d])
        boxes, program = cube.whole(), for_intervals(self._sound)
        for _ in range(_ROUNDS if axes else 1):
            places, found, depth = self._deepest(cube.drawn(boxes, random))
            if not found.all():
                mu = from_unit(cube.problem, places[d:, ~found].T)[depth[~found].argmin()]
                if self.point_at(mu) is None:
                    return mu
            own = places[:d, : boxes.size]
            lines = Boxes(*(np.vstack([own, end[d:]]) for end in boxes))
            least = cube.bounds(program, lines)[0].min(0)
            doubtful = np.flatnonzero(~(least > 0))
            if not (doubtful.size and axes):
                break
            boxes = boxes.taken(doubtful[least[doubtful].argsort()[:_KEPT]])
            while 2 * boxes.size <= _BOXES:
                boxes = boxes.halved(next(cuts))
        return None

    def _deepest(self, shares: np.ndarray) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
        """At the parameters of each of the `shares`: the best place, whether any is in the set,
        and the best one's depth.
        """
        d, count = self._cube.dimension, shares.shape[1]
        tried = shares.repeat(_PLACES, 1)
        tried[:d] = np.tile(self._search.scattered(_PLACES)[:d, :_PLACES], count)
        holds, depth = (own.reshape(count, _PLACES) for own in self._tried(tried))
        best = _PLACES * np.arange(count) + depth.argmax(1)
        return tried[:, best], holds.sum(1) > 0, depth.max(1)
