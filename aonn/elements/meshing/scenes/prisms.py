"""Plane bodies drawn out along an axis of space."""

import functools
from collections.abc import Sequence
from dataclasses import dataclass
from typing import Self

import numpy as np

from aonn.elements.meshing.scenes.bodies import Body, Cad, occ, vector
from aonn.elements.meshing.scenes.setting import Setting, other_axes
from aonn.elements.meshing.scenes.surfaces import Plane, Surface

_TURN = 120  # Degrees about the diagonal, which take each axis to the next.


@dataclass(frozen=True, eq=False)
class Prism(Body):
    """Its surfaces are a wall for each of those of its `base`, and then its two ends."""

    base: Body
    low: float
    high: float
    along: int = 2

    @functools.cached_property
    def surfaces(self) -> Sequence[Surface]:
        normal = np.eye(3)[self.along]
        walls = [Wall(curve, self) for curve in self.base.surfaces]
        return [*walls, *(End(height * normal, normal, self) for height in (self.low, self.high))]

    def shadows(self, points: np.ndarray) -> np.ndarray:
        """(n, 2): the points in the plane of the base."""
        return points[:, other_axes(self.along)]

    def lifted(self, shadows: np.ndarray, heights: np.ndarray | float) -> np.ndarray:
        points = np.empty((len(shadows), 3))
        points[:, other_axes(self.along)], points[:, self.along] = shadows, heights
        return points

    def contains(self, points: np.ndarray) -> np.ndarray:
        heights = points[:, self.along]
        return (
            self.base.contains(self.shadows(points)) & (heights > self.low) & (heights < self.high)
        )

    def cad(self, setting: Setting) -> Cad:
        if (base := self.base.cad(setting.section(self.along))) is None:
            return None
        low, high = (np.array([self.low, self.high]) - setting.middle[self.along]) / setting.size
        up = np.eye(3)[2]
        solid = occ().Prism(base.Move(vector(low * up)), vector((high - low) * up))
        turns = (self.along + 1) % 3
        return solid.Rotate(occ().Axis((0, 0, 0), (1, 1, 1)), _TURN * turns) if turns else solid


class Wall(Surface):
    def __init__(self, curve: Surface, prism: Prism) -> None:
        self.curve, self.prism = curve, prism
        self.flat, self.blur = curve.flat, curve.blur

    @property
    def box(self) -> np.ndarray | None:
        heights, box = np.array([self.prism.low, self.prism.high]), self.curve.box
        return None if box is None else self.prism.lifted(box, heights)

    def level(self, points: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        distances, normals = self.curve.level(self.prism.shadows(points))
        return distances, self.prism.lifted(normals, 0)

    def gap(self, points: np.ndarray) -> np.ndarray:
        heights = points[:, self.prism.along]
        beyond = heights - heights.clip(self.prism.low, self.prism.high)
        return np.hypot(self.curve.gap(self.prism.shadows(points)), beyond)

    def carried(self, points: np.ndarray, moved: Self) -> np.ndarray | None:
        shadows = self.curve.carried(self.prism.shadows(points), moved.curve)
        return None if shadows is None else self.prism.lifted(shadows, points[:, self.prism.along])

    def across(self) -> tuple[int, float] | None:
        plane = self.curve.across()
        return plane and (other_axes(self.prism.along)[plane[0]], plane[1])


@dataclass(frozen=True, eq=False)
class End(Plane):
    prism: Prism

    def gap(self, points: np.ndarray) -> np.ndarray:
        base, shadows = self.prism.base, self.prism.shadows(points)
        outside, beyond = ~base.contains(shadows), np.zeros(len(points))
        if outside.any():
            gaps = (curve.gap(shadows[outside]) for curve in base.surfaces)
            beyond[outside] = functools.reduce(np.minimum, gaps, np.full(outside.sum(), np.inf))
        return np.hypot(self.level(points)[0], beyond)
