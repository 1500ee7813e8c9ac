"""Points, weights and normals on the boundary, and on surfaces inside the domain.

Every point is moved a hair's breadth to the side that its face looks at. So data that jumps there
is read on that side, and the test for the domain tells which points of a level's zeros count.
"""

from __future__ import annotations

import functools
from collections.abc import Sequence
from typing import NamedTuple

import numpy as np
import sympy
import torch
from sympy.logic.boolalg import Boolean
from torch import Tensor

from aonn.geometry.faces import Face
from aonn.geometry.parts import Part
from aonn.problem.sampling.membership import Membership
from aonn.problem.sampling.points import at_origin, collect, from_unit_cube, spread_parameters
from aonn.problem.sampling.quadrature import USUAL, Fineness, gauss_rule
from aonn.problem.statement.interfaces import planes
from aonn.problem.statement.statement import Statement, named
from aonn.symbolic.graph import Program
from aonn.symbolic.inequalities import indicator

HAIR = 1e-9  # Of the domain's width.
_ON_THE_FACE = 1e-11  # Likewise: the distance within which Newton's method has reached a face.
_BISECTIONS, _NEWTON_STEPS, _PROJECTIONS = 8, 4, 40
_ORDER = {1: 1, 2: 384, 3: 40, 4: 14}  # By dimension: the lines between two breaks of an axis.
_NODES = 24  # Between two breaks, at which a line is searched for a curved face.
# A line's share of a point goes with this power of the normal's component along it. A high power
# keeps the integrand smooth where lines graze a curved face.
_SMOOTH_POWER = 6


class Patch(NamedTuple):
    """The piece of a `face` on which `condition` holds. It lies in the `parts`, and in no other."""

    face: Face
    condition: Boolean = sympy.true
    parts: frozenset[Part] = frozenset()


class Points(NamedTuple):
    """points (d + D, n), normals (d, n), and for each its weight, row of mu and patch."""

    points: Tensor
    normals: Tensor
    weights: Tensor
    owner: Tensor
    patch: Tensor

    @classmethod
    def joined(cls, parts: Sequence[Points]) -> Points:
        return cls(*(torch.cat(column, -1) for column in zip(*parts, strict=True)))

    def taken(self, chosen: Tensor) -> Points:
        return Points(*(column[..., chosen] for column in self))


class Lines(NamedTuple):
    """For one axis, each (m, n): where lines along the other axes pass, and their `weights`.

    A line along this axis is searched between its `nodes`.
    """

    positions: np.ndarray
    weights: np.ndarray
    nodes: np.ndarray


class _Face:
    """A face, compiled, with the indices of its patches."""

    def __init__(self, problem: Statement, face: Face, patches: dict[int, Boolean]) -> None:
        self.face, self.indices = face, torch.tensor(list(patches), device="cpu")
        self.level = Program([face.level, *face.normal])
        self.limits, self.ends = Program(face.limits), Program([*face.ends[0], *face.ends[1]])
        self.holds = Program(map(indicator, patches.values()))
        self.flat = not sympy.Tuple(*face.normal).has(*problem.domain.x)


class Surface:
    """Some `patches`. On an `inner` surface they come in pairs, for its two sides."""

    def __init__(
        self, problem: Statement, patches: Sequence[Patch], *, inner: bool = False
    ) -> None:
        self.problem, self.patches, self.inner = problem, tuple(patches), inner
        self.sides = 2 if inner else 1  # How many points of a sample make one residual.
        self._inside, self._d = Membership(problem), problem.domain.dimension
        self._box = Program([*problem.domain.lower, *problem.domain.upper])
        conditions: dict[Face, dict[int, Boolean]] = {}
        for index, patch in enumerate(patches):
            conditions.setdefault(patch.face, {})[index] = patch.condition
        self._faces = [_Face(problem, face, own) for face, own in conditions.items()]

    def _widths(self, points: Tensor) -> Tensor:
        lower, upper = self._box(named(self.problem, points)).chunk(2)
        return upper - lower

    def _settled(self, face: _Face, points: Tensor) -> tuple[Tensor, Tensor, Tensor, Tensor]:
        """Zeros of a level, moved to its two sides, with their normals, and their patches or -1."""
        values, widths = named(self.problem, points), self._widths(points)
        table = face.level(values)
        normals = table[1:] / table[1:].norm(dim=0)
        front, back = points.clone(), points.clone()
        front[: self._d] -= HAIR * widths * normals
        back[: self._d] += HAIR * widths * normals
        holds = face.holds(values)
        kept = table[0].abs() <= _ON_THE_FACE * (widths * normals).norm(dim=0)
        kept &= (face.limits(values) >= 0).all(0) & holds.bool().any(0)
        kept &= self._inside(front, tolerance=0) & (self._inside(back, tolerance=0) == self.inner)
        return front, back, normals, torch.where(kept, face.indices[holds.argmax(0)], -1)

    def crossed(self, mu: np.ndarray, lines: Sequence[Lines], power: int = 2) -> Points:
        """A rule from the places where lines along each axis meet the surface, for mu (m, D).

        With `power` 2 it is the rule that the divergence theorem gives for those lines.
        """
        found = []
        for axis in range(self._d):
            faces = [face for face in self._faces if face.face.normal[axis] != 0]
            if not faces:
                continue
            starts, weights, owner = self._line_starts(mu, lines, axis)
            nodes = torch.from_numpy(lines[axis].nodes)[owner]
            for face in faces:
                points, line = self._roots(face, starts, nodes, axis)
                front, _, normals, patch = self._settled(face, points)
                shares = normals[axis].abs() ** (power - 1) / (normals**power).sum(0)
                rule = Points(front, normals, weights[line] * shares, owner[line], patch)
                found.append(rule.taken((patch >= 0) & (rule.weights > 0)))
        whole = Points.joined(found)
        return whole.taken(whole.owner.argsort(stable=True))

    def _line_starts(
        self, mu: np.ndarray, lines: Sequence[Lines], axis: int
    ) -> tuple[Tensor, Tensor, Tensor]:
        points, owner = at_origin(self.problem, mu), torch.from_numpy(np.arange(len(mu)))
        points[axis] = torch.from_numpy(lines[axis].nodes[:, 0])
        weights = torch.ones_like(points[0])
        for other in (k for k in range(self._d) if k != axis):
            positions, shares = (torch.from_numpy(a)[owner] for a in lines[other][:2])
            parent, place = (shares > 0).nonzero(as_tuple=True)
            points, owner = points[:, parent], owner[parent]
            points[other] = positions[parent, place]
            weights = weights[parent] * shares[parent, place]
        return points, weights, owner

    def _roots(
        self, face: _Face, starts: Tensor, nodes: Tensor, axis: int
    ) -> tuple[Tensor, Tensor]:
        """The zeros of the level on lines through `starts`, and the line of each."""

        def level(points: Tensor) -> Tensor:
            return face.level(named(self.problem, points))

        line, points = torch.from_numpy(np.arange(starts.shape[1])), starts.clone()
        if not face.flat:
            scanned = starts.repeat_interleave(nodes.shape[1], 1)
            scanned[axis] = nodes.flatten()
            positive = level(scanned)[0].view(nodes.shape) > 0
            line, piece = (positive[:, 1:] != positive[:, :-1]).nonzero(as_tuple=True)
            points, low, high = starts[:, line], nodes[line, piece], nodes[line, piece + 1]
            for _ in range(_BISECTIONS):
                points[axis] = (low + high) / 2
                above = (level(points)[0] > 0) == positive[line, piece]
                low, high = points[axis].where(above, low), high.where(above, points[axis])
        for _ in range(2 if face.flat else _NEWTON_STEPS):
            table = level(points)
            points[axis] += table[0] / table[1 + axis]
        return points, line

    @functools.cached_property
    def _breaks(self) -> list[Program]:
        domain, cuts = self.problem.domain, planes(self.problem)
        ends = [end for face in domain.faces for end in face.ends]
        return [
            Program(dict.fromkeys([*(e[axis] for e in ends), *(c for k, c in cuts if k == axis)]))
            for axis in range(self._d)
        ]

    def rule(self, mu: np.ndarray, order: int | None = None, fineness: Fineness = USUAL) -> Points:
        """An accurate rule, with `order` lines between any two corners or ends of pieces."""
        return self.crossed(mu, self._lines(mu, order, fineness), _SMOOTH_POWER)

    def at(self, instants: Tensor, order: int | None = None) -> Points:
        """The same in space alone, at the time and the parameters of points (d + D, m)."""
        mu, times = instants[self._d :].T.numpy(), instants[self._d - 1, :, None].numpy()
        lines = [*self._lines(mu, order, USUAL)[:-1], Lines(times, np.ones_like(times), times)]
        return self.crossed(mu, lines, _SMOOTH_POWER)

    def _lines(self, mu: np.ndarray, order: int | None, fineness: Fineness) -> list[Lines]:
        values, lines = named(self.problem, at_origin(self.problem, mu)), []
        lower, upper = self._box(values).numpy().reshape(2, self._d, -1, 1)
        for axis, (program, low, high) in enumerate(zip(self._breaks, lower, upper, strict=True)):
            count = fineness.order(axis, order or _ORDER[self._d])
            shares, weights = gauss_rule(count, smoothed=True)
            cuts = low + (high - low) * fineness.shares(axis).numpy()
            breaks = np.sort(np.hstack([program(values).numpy().T.clip(low, high), cuts]), 1)
            starts, lengths = breaks[:, :-1, None], np.diff(breaks)[:, :, None]
            inner = (starts + lengths * np.linspace(0, 1, _NODES + 1)).reshape(len(mu), -1)
            beyond = (high - low) / _NODES
            positions = (starts + lengths * shares).reshape(len(mu), -1)
            nodes = np.hstack([low - beyond, inner, high + beyond])
            lines.append(Lines(positions, (lengths * weights).reshape(len(mu), -1), nodes))
        return lines

    def sample(
        self, count: int, seed: int, *, tuned: bool = True, on_faces: float = 0.0
    ) -> tuple[Tensor, Tensor]:
        """`count` points in x and the parameters, about as many on each face, and their patches.

        On an inner surface each is followed by its twin on the other side.
        """
        d, faces = self._d, self._faces[:: 1 + self.inner]

        def draw(unit: Tensor) -> Tensor:
            unit[d:-1] = spread_parameters(unit[d:-1], tuned, on_faces)
            points = from_unit_cube(self.problem, unit[:-1], logarithms=tuned)
            table = points.new_full((2 * len(points) + 1, points.shape[1]), -1)
            for k, face in enumerate(faces):
                chosen = (unit[-1] * len(faces)).floor() == k
                moved = self._projected(face, points[:, chosen], unit[:d, chosen])
                front, back, _, patch = self._settled(face, moved)
                table[:, chosen] = torch.cat([front, back, patch[None]])
            return table[:, table[-1] >= 0]

        table = collect(count, d + len(self.problem.parameters) + 1, seed, draw)
        (front, back), patch = table[:-1].chunk(2), table[-1]
        if not self.inner:
            return front, patch
        twins = torch.stack([front, back], 2).flatten(1)
        return twins, torch.stack([patch, patch + 1], 1).flatten()

    def _projected(self, face: _Face, points: Tensor, unit: Tensor) -> Tensor:
        """From places in the box around a face onto it, by Newton's method."""
        first, second = face.ends(named(self.problem, points)).chunk(2)
        points[: self._d] = first + (second - first) * unit
        for _ in range(2 if face.flat else _PROJECTIONS):
            table = face.level(named(self.problem, points))
            points[: self._d] += table[0] * table[1:] / table[1:].square().sum(0)
        return points
