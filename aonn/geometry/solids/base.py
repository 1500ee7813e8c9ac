"""What every solid answers. Points are arrays (n, d)."""

from __future__ import annotations

import math
from abc import ABC, abstractmethod
from collections.abc import Hashable, Sequence
from typing import NamedTuple

import numpy as np

# Of a shape's width. Far from the origin, rounding could otherwise span a whole domain or hole.
LARGEST_SLACK = 5e-3
INSIDE, ON_SURFACE, OUTSIDE = 1, 0, -1
# Where in its cell a sample lies. At a half it would fall on the thresholds that users write.
OFF_CENTRE = 1 / math.sqrt(5)
_LEAST_SAMPLES = 4  # Along a line, however short it is.
_MOST_SAMPLES = {1: 1, 2: 2**15, 3: 2**8}  # Likewise at most, by the dimension of the solid.


class Samples(NamedTuple):
    """`points` on a surface, their outward unit `normals`, and each one's index in `keys`."""

    points: np.ndarray
    normals: np.ndarray
    faces: np.ndarray

    @classmethod
    def joined(cls, parts: Sequence[Samples]) -> Samples:
        return cls(*map(np.concatenate, zip(*parts, strict=True)))

    def taken(self, chosen: np.ndarray) -> Samples:
        return Samples(*(column[chosen] for column in self))


class Solid(ABC):
    """`box` (2, d) has the corners of a box around it, and `keys` those of its faces.

    A `tolerance` lets each coordinate be off by that share of its largest magnitude on a shape.
    """

    def __init__(self, box: np.ndarray, keys: Sequence[Hashable]) -> None:
        self.box, self.keys = box, list(keys)
        self.dimension, self.widths = box.shape[1], box[1] - box[0]

    @abstractmethod
    def contains(self, x: np.ndarray) -> np.ndarray:
        """(n,). A point right on the surface may count or not."""

    @abstractmethod
    def near(self, x: np.ndarray, tolerance: float, wanted: np.ndarray) -> np.ndarray:
        """(n,): whether each point is on one of the `wanted` faces, which is a mask over `keys`."""

    @abstractmethod
    def surface(self, spacing: float) -> Samples:
        """Points that are about `spacing` apart, and some on every face."""

    def side(self, x: np.ndarray, tolerance: float) -> np.ndarray:
        """(n,): `INSIDE`, `ON_SURFACE` or `OUTSIDE`."""
        sides = np.full(len(x), OUTSIDE, dtype=np.int8)
        close = np.flatnonzero(self.in_box(x, self.slack(tolerance)))
        if close.size:
            sides[close[self.contains(x[close])]] = INSIDE
            on_surface = self.near(x[close], tolerance, np.ones(len(self.keys), dtype=bool))
            sides[close[on_surface]] = ON_SURFACE
        return sides

    def slack(self, tolerance: float) -> np.ndarray:
        """(d,): how far rounding may have moved each coordinate, in that axis's own unit."""
        return np.minimum(tolerance * np.abs(self.box).max(0), LARGEST_SLACK * self.widths)

    def in_box(self, x: np.ndarray, slack: np.ndarray | float = 0.0) -> np.ndarray:
        # Axis by axis, as NumPy is slow to reduce over short rows.
        inside = np.ones(len(x), dtype=bool)
        for own, low, high in zip(x.T, self.box[0] - slack, self.box[1] + slack, strict=True):
            inside &= (own >= low) & (own <= high)
        return inside


def shares(length: float, spacing: float, dimension: int) -> np.ndarray:
    """Places from 0 to 1 along a line on the surface of a solid of that dimension."""
    count = min(max(math.ceil(length / spacing), _LEAST_SAMPLES), _MOST_SAMPLES[dimension])
    return (np.arange(count) + OFF_CENTRE) / count


def lattice(axes: Sequence[np.ndarray]) -> np.ndarray:
    """(n, axes): all combinations of their values."""
    return np.stack(np.meshgrid(*axes, indexing="ij"), -1).reshape(-1, len(axes))
