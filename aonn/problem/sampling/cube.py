"""The domain, or one of its faces, at all parameters, as the image of a unit cube.

Places in the cube are arrays (d + D, n) of shares: of the coordinates' ranges, then of the
parameters'. Boxes in it are pairs of those.
"""

from __future__ import annotations

from collections.abc import Iterable, Sequence
from typing import NamedTuple

import numpy as np
import sympy
import torch
from torch import Tensor

from aonn.geometry.faces import SHARES, Face, spanned
from aonn.problem.sampling.membership import Membership
from aonn.problem.sampling.parameters import from_unit
from aonn.problem.sampling.solids import Solids
from aonn.problem.sampling.surfaces import HAIR
from aonn.problem.statement.statement import Statement, named
from aonn.symbolic.enclosure import enclose
from aonn.symbolic.expressions import group_index
from aonn.symbolic.graph import Program
from aonn.symbolic.spline import SplineValue

# A domain without levels is made anew for each parameter. Of some places, only those on the first
# so many such domains can count.
_SOLIDS = 24


class Boxes(NamedTuple):
    low: np.ndarray
    high: np.ndarray

    @property
    def size(self) -> int:
        return self.low.shape[1]

    def taken(self, chosen: np.ndarray) -> Boxes:
        return Boxes(self.low[:, chosen], self.high[:, chosen])

    def halved(self, axis: int) -> Boxes:
        low, high = np.tile(self.low, 2), np.tile(self.high, 2)
        middle = (self.low[axis] + self.high[axis]) / 2
        high[axis, : self.size] = low[axis, self.size :] = middle
        return Boxes(low, high)


def can_enclose(expression: sympy.Basic) -> bool:
    """Whether interval arithmetic bounds it. It takes these functions at a box's middle."""
    return not expression.has(SplineValue, sympy.atan2)


def for_intervals(expressions: Iterable[sympy.Expr]) -> Program:
    """With tangents and varying exponents in operations that interval arithmetic knows."""

    def lacks_rule(part: sympy.Basic) -> bool:
        return isinstance(part, sympy.tan) or (part.is_Pow and not part.exp.is_number)

    def rewritten(part: sympy.Expr) -> sympy.Expr:
        if part.is_Pow:
            return sympy.exp(part.exp * sympy.log(part.base), evaluate=False)
        return sympy.sin(part.args[0]) / sympy.cos(part.args[0])

    return Program(expression.replace(lacks_rule, rewritten) for expression in expressions)


class Cube:
    """A place counts if it is in the domain, or anywhere in the bounding box unless `confined`.

    `levels` are positive at the places that count, as far as the map leaves that open.
    """

    def __init__(self, problem: Statement, face: Face | None, *, confined: bool) -> None:
        domain = problem.domain
        self.problem, self.dimension = problem, domain.dimension
        self.axes = domain.dimension + len(problem.parameters)
        self._x = face.parametrisation if face else spanned(domain.lower, domain.upper)
        self._map = Program(self._x)
        self._confined, self._solids = confined, Solids(problem)
        self._inside = Membership(problem) if confined and domain.symbolic else None
        self.levels = _levels(problem, face) if self._inside else []
        # As on a `Surface`, a point lies a hair's breadth inside, where data has its value.
        sides = zip(domain.lower, domain.upper, face.normal if face else (), strict=False)
        self._hair = Program(HAIR * (b - a) * normal for a, b, normal in sides)

    def whole(self) -> Boxes:
        return Boxes(np.zeros((self.axes, 1)), np.ones((self.axes, 1)))

    def axes_of(self, expressions: Sequence[sympy.Basic]) -> list[int]:
        """Those of the cube along which the expressions may change."""
        symbols = sympy.Tuple(*expressions).free_symbols
        for x, formula in zip(self.problem.domain.x, self._x, strict=True):
            symbols |= formula.free_symbols if x in symbols else set()
        return [k for k, symbol in enumerate(self._symbols) if symbol in symbols]

    @property
    def _symbols(self) -> tuple[sympy.Symbol, ...]:
        return (*SHARES[: self.dimension], *self.problem.parameters)

    def _arguments(self, shares: np.ndarray) -> dict[str, Tensor]:
        d = self.dimension
        rows = torch.from_numpy(np.vstack([shares[:d], from_unit(self.problem, shares[d:].T).T]))
        return {symbol.name: row for symbol, row in zip(self._symbols, rows, strict=True)}

    def points(self, shares: np.ndarray) -> Tensor:
        """(d + D, n): the coordinates and the parameters."""
        arguments = self._arguments(shares)
        points = torch.stack(list(arguments.values()))
        points[: self.dimension] = self._map(arguments)
        if self._hair.outputs:
            points[: self.dimension] -= self._hair(named(self.problem, points))
        return points

    def values(self, program: Program, shares: np.ndarray) -> np.ndarray:
        points = self.points(shares)
        groups = self._solids.groups(points, program.names)
        return program(named(self.problem, points) | groups).numpy()

    def landmarks(self, random: np.random.Generator) -> np.ndarray:
        """A place in each region of a file, however small that is."""
        space = self.problem.domain.space
        x = space.landmarks()
        shares = random.random((self.axes, len(x)))
        if len(x):
            lower, upper = np.array([space.lower, space.upper], float)
            shares[: space.dimension] = ((x - lower) / (upper - lower)).T
        return shares

    def counts(self, shares: np.ndarray) -> np.ndarray:
        """(n,). The ranges of the parameters have their ends, and those of the coordinates not."""
        own = shares[: self.dimension]
        inner: np.ndarray = np.all((own > 0) & (own < 1), axis=0)
        if not (self._confined and inner.any()):
            return inner
        if self._inside is None:
            points = self.points(shares)
            return inner & self._solids.ask(points, lambda s, x: s.contains(x), _SOLIDS).numpy()
        return inner & self._inside(self.points(shares), tolerance=0).numpy()

    def bounds(self, program: Program, boxes: Boxes) -> tuple[np.ndarray, np.ndarray]:
        """(expressions, n) twice: the least and the most that each can be on each box."""
        ends = self._arguments(boxes.low), self._arguments(boxes.high)
        for own, rows in zip(ends, enclose(self._map, *ends), strict=True):
            own.update(zip(map(str, self.problem.domain.x), rows, strict=True))
        for name in (name for name in program.names if group_index(name) is not None):
            ends[0][name], ends[1][name] = torch.zeros_like(rows[0]), torch.ones_like(rows[0])
        least, most = enclose(program, *ends)
        return least.numpy(), most.numpy()

    def drawn(self, boxes: Boxes, random: np.random.Generator, each: int = 1) -> np.ndarray:
        """`each` places in every box, and then the same at the parameters' ends that a box has."""
        low, high = np.tile(boxes.low, each), np.tile(boxes.high, each)
        inside = low + (high - low) * random.random(low.shape)
        at_ends = np.where(low == 0, 0.0, inside)
        at_ends = np.where((high == 1) & ((low > 0) | (inside > 1 / 2)), 1.0, at_ends)
        at_ends[: self.dimension] = inside[: self.dimension]
        return np.hstack([inside, at_ends])


def _levels(problem: Statement, face: Face | None) -> list[sympy.Expr]:
    outer, *holes = problem.domain.shapes
    own = face.key[0] if face else outer.key if outer.is_box else None
    levels = [] if outer.key == own else list(outer.levels())
    others = (hole for hole in holes if hole.key != own)
    return levels + [sympy.Max(*(-f for f in hole.levels()), evaluate=False) for hole in others]
