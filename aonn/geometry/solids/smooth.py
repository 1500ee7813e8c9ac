"""Solids that have formulas: boxes, balls, and where a function is positive."""

from collections.abc import Callable, Hashable, Sequence

import numpy as np

from aonn.geometry.solids.base import Samples, Solid, lattice, shares

_NEWTON_STEPS = 24
_LAST_STEP = 1e-11  # Of the box. Newton's method has then reached the surface.
_STARTS = 2**13  # The most points from which it starts.


class Box(Solid):
    """Its faces are the low and the high side of each axis in turn."""

    def contains(self, x: np.ndarray) -> np.ndarray:
        return self.in_box(x)

    def near(self, x: np.ndarray, tolerance: float, wanted: np.ndarray) -> np.ndarray:
        slack = self.slack(tolerance)
        on_planes = np.abs(x[:, :, None] - self.box.T) <= slack[:, None]
        return (on_planes & wanted.reshape(-1, 2)).any((1, 2)) & self.in_box(x, slack)

    def surface(self, spacing: float) -> Samples:
        sides, d = [], self.dimension
        along = [shares(width, spacing, d) for width in self.widths]
        for face in range(2 * d):
            axis, high = divmod(face, 2)
            unit = lattice([*along[:axis], np.zeros(1), *along[axis + 1 :]])
            points, normals = self.box[0] + unit * self.widths, np.zeros_like(unit)
            points[:, axis], normals[:, axis] = self.box[high, axis], 1 if high else -1
            sides.append(Samples(points, normals, np.full(len(unit), face)))
        return Samples.joined(sides)


class Ball(Solid):
    def __init__(self, centre: np.ndarray, radius: float, keys: Sequence[Hashable]) -> None:
        super().__init__(np.stack([centre - radius, centre + radius]), keys)
        self._centre, self._radius = centre, radius

    def contains(self, x: np.ndarray) -> np.ndarray:
        offsets = x - self._centre
        return np.einsum("nd,nd->n", offsets, offsets) <= self._radius**2

    def near(self, x: np.ndarray, tolerance: float, wanted: np.ndarray) -> np.ndarray:
        offsets = x - self._centre
        level = np.square(offsets).sum(1) - self._radius**2
        return (np.abs(level) <= 2 * np.abs(offsets) @ self.slack(tolerance)) & wanted[0]

    def surface(self, spacing: float) -> Samples:
        around = 2 * np.pi * shares(2 * np.pi * self._radius, spacing, self.dimension)
        normals = np.column_stack([np.cos(around), np.sin(around)])
        if self.dimension == 3:
            down = np.pi * shares(np.pi * self._radius, spacing, self.dimension)
            rings = np.kron(np.sin(down)[:, None], normals)
            normals = np.column_stack([rings, np.cos(down).repeat(len(around))])
        return Samples(self._centre + self._radius * normals, normals, np.zeros(len(normals), int))


class LevelSet(Solid):
    """Where a level is positive in a box. `jet` gives that level and its gradient, (n, 1 + d)."""

    def __init__(
        self, box: np.ndarray, jet: Callable[[np.ndarray], np.ndarray], keys: Sequence[Hashable]
    ) -> None:
        super().__init__(box, keys)
        self._jet = jet

    def contains(self, x: np.ndarray) -> np.ndarray:
        return self.in_box(x) & (self._jet(x)[:, 0] >= 0)

    def near(self, x: np.ndarray, tolerance: float, wanted: np.ndarray) -> np.ndarray:
        size, slack = np.abs(self._jet(x)), self.slack(tolerance)
        return (size[:, 0] <= size[:, 1:] @ slack) & self.in_box(x, slack) & wanted[0]

    def surface(self, spacing: float) -> Samples:
        """By Newton's method, from points all over the box."""
        d = self.dimension
        coarse = max(spacing, self.widths.max() / _STARTS ** (1 / d))
        unit = lattice([shares(width, coarse, max(d, 2)) for width in self.widths])
        x = self.box[0] + unit * self.widths
        with np.errstate(all="ignore"):
            for _ in range(_NEWTON_STEPS):
                level, slope = np.hsplit(self._jet(x), [1])
                step = level * slope / np.square(slope).sum(1, keepdims=True)
                x = x - step
            normals = -slope / np.linalg.norm(slope, axis=1, keepdims=True)
        rounding = _LAST_STEP * self.widths
        reached = np.all(np.abs(step) <= rounding, axis=1) & self.in_box(x, rounding)
        return Samples(x, normals, np.zeros(len(x), int)).taken(reached)
