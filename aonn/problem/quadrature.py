"""Integration over the domain at fixed parameters, by iterated Gauss rules or a lattice."""

from __future__ import annotations

from typing import TYPE_CHECKING

import numpy as np
import torch
from torch import Tensor

from aonn.problem.domains import Block, Region
from aonn.problem.graph import Program
from aonn.problem.interfaces import as_plane, interfaces
from aonn.problem.sampling import Membership, named

if TYPE_CHECKING:
    from aonn.problem.statement import Problem

_DEFAULT_ORDER = {1: 512, 2: 64, 3: 24}
# Powers of the golden and the plastic ratio, whose multiples spread most evenly modulo 1.
_STRIDES = {1: (), 2: (0.6180339887498949,), 3: (0.7548776662466927, 0.5698402909980532)}


class Quadrature:
    """Splits each axis where the boundary or a plane jump crosses it, with `order` points a piece.

    The pieces follow boxes, discs and spheres exactly. The boundary of a `Region` and curved jumps
    are only sampled, so those get more points and still converge slowly.
    """

    def __init__(self, problem: Problem, order: int | None = None) -> None:
        domain = problem.domain
        planes = [as_plane(level) for level in interfaces(problem)]
        resolved = all(planes) and not isinstance(domain.outer, Region)
        if order is None:
            order = _DEFAULT_ORDER[domain.dimension] * (1 if resolved else 6 - domain.dimension)
        self._problem, self._inside = problem, Membership(problem)
        self._breaks = [
            Program([*domain.crossings(axis), *(p[1] for p in planes if p and p[0] == axis)])
            for axis in range(domain.dimension)
        ]
        nodes, weights = np.polynomial.legendre.leggauss(order)
        plain = (nodes + 1) / 2, weights / 2
        # Substituting a sine removes the square-root ends of the slices of round shapes.
        angle = np.pi * nodes / 2
        smoothed = (np.sin(angle) + 1) / 2, weights * np.cos(angle) * np.pi / 4
        straight = all(isinstance(part, Block) for part in (domain.outer, *domain.holes))
        last = domain.dimension - 1
        self._rules = [plain if straight or k == last else smoothed for k in range(last + 1)]

    def __call__(self, mu: np.ndarray) -> tuple[Tensor, Tensor, Tensor]:
        """For parameters (m, D): points (d + D, n), weights (n,), and each point's row of `mu`."""
        d = self._problem.domain.dimension
        points = torch.from_numpy(np.concatenate([np.zeros((d, len(mu))), mu.T]))
        weights = torch.ones_like(points[0])
        owner = torch.from_numpy(np.arange(len(mu)))
        for axis, (program, rule) in enumerate(zip(self._breaks, self._rules, strict=True)):
            nodes, shares = map(torch.from_numpy, rule)
            breaks = program(named(self._problem, points)).T.sort(1).values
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

    def __init__(self, problem: Problem, count: int) -> None:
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
