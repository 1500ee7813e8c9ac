"""The search for a point at which a requirement fails, over the domain and all parameters.

It is branch and bound. Interval arithmetic clears the boxes on which the requirement must hold, and
the most doubtful of the others are halved again. Only a value at a point can refuse a statement, so
a bound that is too wide costs time and nothing else.

A requirement must hold at every parameter, and for almost all x and t. So data may be singular or
zero on the boundary, or on a surface inside.
"""

from __future__ import annotations

from collections.abc import Iterable, Iterator, Sequence
from functools import cached_property
from typing import Literal

import numpy as np
import sympy
from sympy.logic.boolalg import Boolean
from torch import Tensor

from aonn.geometry.faces import Face
from aonn.problem.sampling.cube import Boxes, Cube, can_enclose, for_intervals
from aonn.problem.sampling.margins import Margin, finite_margins
from aonn.problem.statement.statement import Statement
from aonn.symbolic.graph import Program
from aonn.symbolic.inequalities import indicator, margin_of

Test = Literal["> 0", ">= 0", "not < 0", "finite", "not nan"]  # NaN passes only "not < 0".

_PROBES = 512  # Places that are always tried.
DENSE_PROBES = 2**15  # Those that stand in for interval arithmetic where it has no rule.
_BOXES, _KEPT = 4096, 256  # How many boxes a round bounds, and how many of them it halves again.
# How often the range of a coordinate, and of a parameter, is halved at most.
_HALVINGS_IN_SPACE, _HALVINGS_IN_PARAMETERS = 21, 44
_FINEST = 2.0**-_HALVINGS_IN_PARAMETERS
_BESIDE = 2.0**-20  # Of the domain. A fault counts if it is still there this far to either side.
# The room tends to zero at a parameter if it falls by this factor from each distance to the next.
_FALL, _DISTANCES = 0.8, (2.0**-22, 2.0**-33, 0.0)


class Search:
    """Over the domain, or one `face` of it, or unless `confined` over its whole bounding box."""

    def __init__(self, problem: Statement, face: Face | None = None, *, confined: bool = True):
        self.cube = Cube(problem, face, confined=confined)
        # Steps in no rational proportion, which so leave any surface that a user may write.
        steps = 1 / np.sqrt(np.arange(self.cube.axes) * np.pi + 1)[:, None]
        in_space = np.arange(self.cube.axes)[:, None] < self.cube.dimension
        self._sideways, self._along_parameters = _BESIDE * steps * in_space, steps * ~in_space

    def scattered(self, count: int) -> np.ndarray:
        random = np.random.default_rng(0)
        drawn = self.cube.drawn(self.cube.whole(), random, count)
        return np.hstack([drawn, self.cube.landmarks(random)])

    @cached_property
    def _probes(self) -> np.ndarray:
        return self.scattered(_PROBES)

    def failure(
        self,
        value: sympy.Expr,
        test: Test,
        where: Sequence[Boolean] = (),
        guides: Iterable[Margin] | None = None,
    ) -> Tensor | None:
        """A point (d + D,) at which the conditions `where` hold, and `value` fails its `test`.

        `guides` are margins that fail wherever the test does, if `value` is a poor one itself.
        """
        requirement = _Requirement(self.cube, value, test, where)
        if guides is None:
            signed = test not in ("finite", "not nan")
            guides = [Margin(value, test == "> 0")] if signed else finite_margins(value)
        own = [guide._replace(guards=(*where, *guide.guards)) for guide in dict.fromkeys(guides)]
        for failing in self._failing(requirement, own):
            if failing.size:
                return self.cube.points(failing[:, :1])[:, 0]
        return None

    def _failing(self, requirement: _Requirement, guides: list[Margin]) -> Iterator[np.ndarray]:
        yield self._confirmed(requirement, self._probes)
        if not all(can_enclose(guide.expression) for guide in guides):
            yield self._confirmed(requirement, self.scattered(DENSE_PROBES))
        for guide in guides:
            shares = self._probes[:, :0]
            for shares in self.narrowed(guide, self.cube.whole(), _HALVINGS_IN_SPACE):
                yield self._confirmed(requirement, shares)
            if guide.strict and shares.size and requirement.test in ("> 0", "finite"):
                yield self._at_one_parameter(requirement, guide, shares)

    def _confirmed(self, requirement: _Requirement, shares: np.ndarray) -> np.ndarray:
        for side in (0, 1, -1):
            if shares.size:
                # One parameter inside its range is left as well, as k = 0 must be in sin(k) / k.
                step = self._sideways + _FINEST * self._along_parameters * (shares % 1 > 0)
                shares = shares[:, requirement.fails(shares + side * step)]
        return shares

    def _at_one_parameter(
        self, requirement: _Requirement, guide: Margin, shares: np.ndarray
    ) -> np.ndarray:
        """Of places in the smallest boxes, those beside a zero or a pole that no number hits."""
        program, reach = for_intervals([guide.expression]), _FINEST * (self._along_parameters > 0)
        inwards = self._along_parameters * np.where(shares < 1 / 2, 1, -1)
        kept = np.ones(shares.shape[1], dtype=bool)
        for beside in (shares + self._sideways, shares - self._sideways):
            around = Boxes((beside - reach).clip(0, 1), (beside + reach).clip(0, 1))
            kept &= self.cube.counts(beside) & ~(self.cube.bounds(program, around)[0][0] > 0)
            far, near, at = (requirement.room(beside + step * inwards) for step in _DISTANCES)
            kept &= (at < _FALL * near) & (near < _FALL * far)
        return shares[:, kept]

    def narrowed(self, guide: Margin, boxes: Boxes, halvings: int) -> Iterator[np.ndarray]:
        """Places in ever smaller parts of the one box of `boxes` on which `guide` may fail."""
        cube, random = self.cube, np.random.default_rng(0)
        guards = [margin_of(guard) for guard in guide.guards]
        if sympy.Tuple(guide.expression, *guards).has(*cube.problem.domain.x) or (
            guide.expression.is_number
        ):
            guards += cube.levels
        sound = list(filter(can_enclose, guards))
        program = for_intervals([guide.expression, *sound])
        cuts = self._cuts([guide.expression, *guards], boxes, halvings)
        while True:
            least, most = cube.bounds(program, boxes)
            cleared = least[0] > 0 if guide.strict else least[0] >= 0
            doubtful = np.flatnonzero(~cleared & ~(most[1:] < 0).any(0))
            if not doubtful.size:
                return
            # Shuffled, so that equal bounds favour no corner of the cube.
            doubtful = random.permutation(doubtful)
            boxes, least = boxes.taken(doubtful), least[0, doubtful]
            shares = cube.drawn(boxes, random, max(_KEPT // boxes.size, 1))
            yield shares
            if not cuts:
                return
            if boxes.size > _KEPT:
                # Boxes that lie outside a polygon are never cleared, and must not crowd out others.
                unsure = len(sound) < len(guards)
                outside = unsure & ~cube.counts(shares[:, : boxes.size])
                boxes = boxes.taken(np.lexsort([least, outside])[:_KEPT])
            while cuts and 2 * boxes.size <= _BOXES:
                boxes = boxes.halved(cuts.pop(0))

    def _cuts(self, expressions: list[sympy.Expr], boxes: Boxes, halvings: int) -> list[int]:
        """The axes to halve, in turn."""
        depths = {
            axis: halvings if axis < self.cube.dimension else _HALVINGS_IN_PARAMETERS
            for axis in self.cube.axes_of(expressions)
            if boxes.low[axis, 0] < boxes.high[axis, 0]
        }
        turns = range(max(depths.values(), default=0))
        return [axis for turn in turns for axis, depth in depths.items() if turn < depth]


def passes(values: np.ndarray, test: Test) -> np.ndarray:
    return {
        "> 0": values > 0,
        ">= 0": values >= 0,
        "not < 0": ~(values < 0),
        "finite": np.isfinite(values),
        "not nan": ~np.isnan(values),
    }[test]


class _Requirement:
    def __init__(self, cube: Cube, value: sympy.Expr, test: Test, where: Sequence[Boolean]) -> None:
        self._cube, self.test = cube, test
        self._program = Program([value, *map(indicator, where)])

    def _values(self, shares: np.ndarray) -> np.ndarray:
        """1, which passes every test, where the requirement is void."""
        values, *holds = self._cube.values(self._program, shares)
        return np.where(np.all(holds, axis=0), values, 1)

    def room(self, shares: np.ndarray) -> np.ndarray:
        """It tends to zero on the way to a zero that is forbidden, or to a pole."""
        with np.errstate(divide="ignore", over="ignore"):
            return np.abs(self._values(shares)) ** (-1 if self.test == "finite" else 1)

    def fails(self, shares: np.ndarray) -> np.ndarray:
        failing = ~passes(self._values(shares), self.test)
        failing[failing] = self._cube.counts(shares[:, failing])
        return failing
