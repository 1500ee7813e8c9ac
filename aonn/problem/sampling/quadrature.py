"""Integration over the domain at fixed parameters, by iterated Gauss rules or a lattice."""

from __future__ import annotations

import math
from collections.abc import Sequence
from typing import NamedTuple

import numpy as np
import torch
from scipy.special import roots_legendre
from torch import Tensor

from aonn.problem.sampling.points import Membership, at_origin, named
from aonn.problem.statement.interfaces import interfaces
from aonn.problem.statement.statement import Statement
from aonn.symbolic.graph import Program
from aonn.symbolic.inequalities import as_plane

_LEAST_ORDER = 6
_DEFAULT_ORDER = {1: 512, 2: 64, 3: 24}
# The same with time, by the dimension in space. Time has thin layers at its ends.
_ORDER_IN_SPACE, _ORDER_IN_TIME = {1: 128, 2: 32, 3: 10}, {1: 256, 2: 96, 3: 48}
# Powers of the golden ratio and its kin, whose multiples spread most evenly modulo 1.
_STRIDES = {
    1: (),
    2: (0.6180339887498949,),
    3: (0.7548776662466927, 0.5698402909980532),
    4: (0.8191725133961645, 0.6710436067037893, 0.5497004779019703),
}


class Fineness(NamedTuple):
    """A factor on a rule's orders, and for each axis further `cuts`, as shares of the box."""

    scale: float = 1.0
    cuts: Sequence[Sequence[float]] = ()

    def shares(self, axis: int) -> Tensor:
        return torch.from_numpy(np.array(self.cuts[axis] if self.cuts else (), dtype=np.float64))

    def order(self, axis: int, usual: int) -> int:
        """The points of each piece. The cuts share out the `usual` ones."""
        shared = max(usual / (len(self.shares(axis)) + 1), min(usual, _LEAST_ORDER))
        return math.ceil(self.scale * shared)


USUAL = Fineness()


def gauss_rule(order: int, *, smoothed: bool) -> tuple[np.ndarray, np.ndarray]:
    """Nodes and weights on (0, 1).

    If `smoothed`, a sine is substituted. That removes square roots at the ends, such as those of
    the slices of round shapes.
    """
    nodes, weights = roots_legendre(order)
    if not smoothed:
        return (nodes + 1) / 2, weights / 2
    angle = np.pi * nodes / 2
    return (np.sin(angle) + 1) / 2, weights * np.cos(angle) * np.pi / 4


class Quadrature:
    """Splits each axis where the boundary or a plane jump crosses it, with `order` points a piece.

    The pieces follow boxes, polygons, discs and spheres exactly. The boundary of a `Region` and
    curved jumps are only sampled, so those get more points and still converge slowly.
    """

    def __init__(
        self, problem: Statement, order: int | None = None, fineness: Fineness = USUAL
    ) -> None:
        domain = problem.domain
        planes = [as_plane(level) for level in interfaces(problem)]
        resolved = all(planes) and domain.outer.sliceable
        d, in_time = domain.space.dimension, order
        if order is None and domain.timed:
            order, in_time = _ORDER_IN_SPACE[d] * (1 if resolved else 2), _ORDER_IN_TIME[d]
        elif order is None:
            order = _DEFAULT_ORDER[d] * (1 if resolved else 6 - d)
        self._problem, self._inside = problem, Membership(problem)
        self._breaks = [
            Program([*domain.crossings(axis), *(p[1] for p in planes if p and p[0] == axis)])
            for axis in range(domain.dimension)
        ]
        self._fineness, straight = fineness, all(shape.straight for shape in domain.shapes)
        self._box = Program([*domain.lower, *domain.upper])
        orders = [order] * d + [in_time or order] * domain.timed
        self._rules = [
            gauss_rule(fineness.order(axis, own), smoothed=not straight and axis < d - 1)
            for axis, own in enumerate(orders)
        ]

    def __call__(self, mu: np.ndarray) -> tuple[Tensor, Tensor, Tensor]:
        """For parameters (m, D): points (d + D, n), weights (n,), and each point's row of `mu`."""
        return self._along(at_origin(self._problem, mu), self._problem.domain.dimension)

    def at(self, instants: Tensor) -> tuple[Tensor, Tensor, Tensor]:
        """The same over space alone, at the time and the parameters of points (d + D, m)."""
        return self._along(instants, self._problem.domain.space.dimension)

    def _along(self, points: Tensor, axes: int) -> tuple[Tensor, Tensor, Tensor]:
        weights, owner = torch.ones_like(points[0]), torch.from_numpy(np.arange(points.shape[1]))
        for axis, (program, rule) in enumerate(zip(self._breaks[:axes], self._rules, strict=False)):
            nodes, shares = map(torch.from_numpy, rule)
            values = named(self._problem, points)
            lower, upper = (corner[axis] for corner in self._box(values).chunk(2))
            cuts = torch.lerp(lower, upper, self._fineness.shares(axis)[:, None])
            breaks = torch.cat([program(values), cuts]).T.sort(1).values
            parent, piece = (breaks.diff(dim=1) > 0).nonzero(as_tuple=True)
            start, length = breaks[parent, piece, None], breaks.diff(dim=1)[parent, piece, None]
            weights = (weights[parent, None] * length * shares).flatten()
            parent = parent.repeat_interleave(len(nodes))
            points, owner = points[:, parent], owner[parent]
            points[axis] = (start + length * nodes).flatten()
        kept = self._inside(points, tolerance=0)
        return points[:, kept], weights[kept], owner[kept]


class Lattice:
    """Equal weights on those of `count` points of the bounding box that lie in the domain.

    No two points share a coordinate, so it beats a Gauss rule on integrands that are full of kinks.
    """

    def __init__(self, problem: Statement, count: int) -> None:
        # Midpoints could fall on a jump of the data, where no derivative is right.
        domain, steps = problem.domain, np.arange(count) + np.pi / 6
        strides = np.array([1 / count, *_STRIDES[domain.dimension]])
        self._unit = torch.from_numpy(strides[:, None] * steps % 1)
        self.count, self._problem, self._inside = count, problem, Membership(problem)
        self._box = Program([*domain.lower, *domain.upper])

    def __call__(self, mu: np.ndarray) -> tuple[Tensor, Tensor, Tensor]:
        """The same as `Quadrature` gives."""
        d, count = self._unit.shape
        owner = torch.from_numpy(np.arange(len(mu)).repeat(count))
        points = torch.cat([self._unit.tile(len(mu)), torch.from_numpy(mu.T.repeat(count, 1))])
        lower, upper = self._box(named(self._problem, points)).chunk(2)
        points[:d] = lower + (upper - lower) * points[:d]
        kept = self._inside(points, tolerance=0).nonzero()[:, 0]
        return points[:, kept], (upper - lower).prod(0)[kept] / count, owner[kept]
