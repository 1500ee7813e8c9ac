"""Solids that are made of others."""

import functools
from collections.abc import Hashable, Sequence

import numpy as np

from aonn.geometry.solids.base import INSIDE, ON_SURFACE, OUTSIDE, Samples, Solid, lattice, shares
from aonn.geometry.solids.smooth import Box

HAIR = 1e-7  # Of a solid's widths: how far to either side of a surface it is looked at.
_BEYOND = 3  # Slacks. A point that is moved so far has left the surface that it was near.


class Complement(Solid):
    """All that is outside a `hole`. Its box is the hole's."""

    def __init__(self, hole: Solid) -> None:
        super().__init__(hole.box, hole.keys)
        self._hole = hole

    def contains(self, x: np.ndarray) -> np.ndarray:
        return ~self._hole.contains(x)

    def near(self, x: np.ndarray, tolerance: float, wanted: np.ndarray) -> np.ndarray:
        return self._hole.near(x, tolerance, wanted)

    def side(self, x: np.ndarray, tolerance: float) -> np.ndarray:
        return -self._hole.side(x, tolerance)

    def surface(self, spacing: float) -> Samples:
        samples = self._hole.surface(spacing)
        return samples._replace(normals=-samples.normals)


class _Joined(Solid):
    """Its `keys` are those of all `members`, in their order and with any repeats."""

    def __init__(self, box: np.ndarray, members: Sequence[Solid]) -> None:
        super().__init__(box, [key for member in members for key in member.keys])
        self.members = members
        self._firsts = np.cumsum([0, *(len(member.keys) for member in members)])

    def near(self, x: np.ndarray, tolerance: float, wanted: np.ndarray) -> np.ndarray:
        found = np.zeros(len(x), dtype=bool)
        for member, own in zip(self.members, np.split(wanted, self._firsts[1:-1]), strict=True):
            if own.any():
                found |= member.near(x, tolerance, own)
        found[found] = self.side(x[found], tolerance) == ON_SURFACE
        return found

    def surface(self, spacing: float) -> Samples:
        own = [member.surface(spacing) for member in self.members]
        owners = np.repeat(np.arange(len(own)), [len(samples.faces) for samples in own])
        every = Samples.joined(own)
        step = HAIR * self.widths * every.normals
        behind, ahead, kept = every.points - step, every.points + step, np.ones(len(step), bool)
        for k, member in enumerate(self.members):
            others = np.flatnonzero(kept & (owners != k) & self._may_hide(member, every.points))
            if others.size:
                held = member.contains(behind[others]), member.contains(ahead[others])
                # Of two faces that coincide, the earlier counts.
                coincides = held[0] & ~held[1] & (owners[others] > k)
                kept[others] = ~(self._hides(*held) | coincides)
        return every._replace(faces=every.faces + self._firsts[owners]).taken(kept)

    def _may_hide(self, member: Solid, x: np.ndarray) -> np.ndarray:
        return member.in_box(x, HAIR * self.widths)

    def _hides(self, behind: np.ndarray, ahead: np.ndarray) -> np.ndarray:
        """Whether a member hides a point, given whether it holds what is behind and ahead of it."""
        raise NotImplementedError


class AnyOf(_Joined):
    def __init__(self, members: Sequence[Solid]) -> None:
        boxes = np.array([member.box for member in members])
        super().__init__(np.stack([boxes[:, 0].min(0), boxes[:, 1].max(0)]), members)

    def contains(self, x: np.ndarray) -> np.ndarray:
        return functools.reduce(np.logical_or, (member.contains(x) for member in self.members))

    def side(self, x: np.ndarray, tolerance: float) -> np.ndarray:
        each = np.array([member.side(x, tolerance) for member in self.members])
        sides = each.max(0)
        # Members that abut leave a seam, which is inside if all that is around it is.
        seams = np.flatnonzero((sides == ON_SURFACE) & ((each == ON_SURFACE).sum(0) > 1))
        if seams.size:
            steps = _BEYOND * self.slack(tolerance) * lattice([np.array([-1, 1])] * self.dimension)
            sides[seams[np.all([self.contains(x[seams] + step) for step in steps], 0)]] = INSIDE
        return sides

    def _hides(self, behind: np.ndarray, ahead: np.ndarray) -> np.ndarray:
        return ahead


class AllOf(_Joined):
    """What is in all of the `solids`, and in none of the `holes`."""

    def __init__(self, solids: Sequence[Solid], holes: Sequence[Solid] = ()) -> None:
        boxes, self._solids = np.array([solid.box for solid in solids]), solids
        lower, upper = boxes[:, 0].max(0), boxes[:, 1].min(0)
        super().__init__(
            np.stack([lower, np.maximum(lower, upper)]), [*solids, *map(Complement, holes)]
        )

    def contains(self, x: np.ndarray) -> np.ndarray:
        return functools.reduce(np.logical_and, (member.contains(x) for member in self.members))

    def side(self, x: np.ndarray, tolerance: float) -> np.ndarray:
        return functools.reduce(np.minimum, (member.side(x, tolerance) for member in self.members))

    def _may_hide(self, member: Solid, x: np.ndarray) -> np.ndarray:
        return np.ones(len(x), bool) if member in self._solids else super()._may_hide(member, x)

    def _hides(self, behind: np.ndarray, ahead: np.ndarray) -> np.ndarray:
        return ~behind


class Prism(Solid):
    """A `plane` solid between two `ends`. Its `keys` are the walls', and then the ends'."""

    def __init__(self, plane: Solid, ends: np.ndarray, keys: Sequence[Hashable]) -> None:
        super().__init__(np.column_stack([plane.box, ends]), keys)
        self._plane, self._axis = plane, Box(ends[:, None], keys[-2:])

    def contains(self, x: np.ndarray) -> np.ndarray:
        return self._plane.contains(x[:, :2]) & self._axis.contains(x[:, 2:])

    def side(self, x: np.ndarray, tolerance: float) -> np.ndarray:
        across = self._plane.side(x[:, :2], tolerance)
        return np.minimum(across, self._axis.side(x[:, 2:], tolerance))

    def near(self, x: np.ndarray, tolerance: float, wanted: np.ndarray) -> np.ndarray:
        found = self._plane.near(x[:, :2], tolerance, wanted[:-2])
        found |= self._axis.near(x[:, 2:], tolerance, wanted[-2:])
        found[found] = self.side(x[found], tolerance) != OUTSIDE
        return found

    def surface(self, spacing: float) -> Samples:
        rim, (low, high) = self._plane.surface(spacing), self.box[:, 2]
        heights = low + (high - low) * shares(high - low, spacing, self.dimension)
        walls = [
            Samples(_raised(rim.points, height), _raised(rim.normals, 0.0), rim.faces)
            for height in heights
        ]
        # A lattice would miss a thin shape, which the points just behind its rim do not.
        unit = lattice([shares(width, spacing, self.dimension) for width in self._plane.widths])
        inner = rim.points - np.sqrt(HAIR) * self._plane.widths * rim.normals
        inner = np.vstack([self._plane.box[0] + unit * self._plane.widths, inner])
        inner = inner[self._plane.contains(inner)]
        ends = [
            Samples(_raised(inner, height), _raised(0 * inner, sign), np.full(len(inner), face))
            for face, (height, sign) in enumerate([(low, -1), (high, 1)], len(self._plane.keys))
        ]
        return Samples.joined([*walls, *ends])


def _raised(points: np.ndarray, height: float) -> np.ndarray:
    return np.column_stack([points, np.full(len(points), height)])
