"""The shapes of which domains, holes and regions are made."""

from collections.abc import Mapping
from dataclasses import dataclass
from typing import Any

import numpy as np

Entities = list[tuple[int, int]]  # of gmsh, each as its dimension and its tag


@dataclass(frozen=True)
class Box:
    lower: tuple[float, ...]
    upper: tuple[float, ...]

    @property
    def dimension(self) -> int:
        return len(self.lower)

    @property
    def width(self) -> float:
        return min(np.subtract(self.upper, self.lower))

    def depth(self, x: np.ndarray) -> np.ndarray:
        """Positive inside and zero on the surface, for x of shape (n, d)."""
        return np.minimum(x - self.lower, self.upper - x).min(axis=1)

    def in_unit(self, unit: float) -> "Box":
        return Box(tuple(a / unit for a in self.lower), tuple(b / unit for b in self.upper))

    def add_to(self, occ: Any) -> int:
        """Its tag in gmsh's geometry."""
        add = occ.addRectangle if self.dimension == 2 else occ.addBox
        return add(*in_space(self.lower), *np.subtract(self.upper, self.lower))


@dataclass(frozen=True)
class Ball:
    centre: tuple[float, ...]
    radius: float

    @property
    def dimension(self) -> int:
        return len(self.centre)

    @property
    def width(self) -> float:
        return self.radius

    def depth(self, x: np.ndarray) -> np.ndarray:
        return self.radius - np.linalg.norm(x - self.centre, axis=1)

    def in_unit(self, unit: float) -> "Ball":
        return Ball(tuple(a / unit for a in self.centre), self.radius / unit)

    def add_to(self, occ: Any) -> int:
        if self.dimension == 2:
            return occ.addDisk(*in_space(self.centre), self.radius, self.radius)
        return occ.addSphere(*self.centre, self.radius)


@dataclass(frozen=True, eq=False)
class Polygon:
    """`vertices` is (n, 2)."""

    vertices: np.ndarray
    dimension = 2

    @property
    def width(self) -> float:
        return float(np.ptp(self.vertices, axis=0).min())

    def depth(self, x: np.ndarray) -> np.ndarray:
        starts = (self.vertices - x[:, None]) @ [1, 1j]
        ends = np.roll(starts, -1, axis=1)
        shares = (-starts / (ends - starts)).real.clip(0, 1)
        distance = np.abs(starts + shares * (ends - starts)).min(axis=1)
        winding = np.angle(ends * starts.conj()).sum(axis=1)
        return np.where(np.abs(winding) > np.pi, distance, -distance)

    def in_unit(self, unit: float) -> "Polygon":
        return Polygon(self.vertices / unit)

    def add_to(self, occ: Any) -> int:
        points = [occ.addPoint(*in_space(vertex)) for vertex in self.vertices]
        edges = [occ.addLine(points[k - 1], points[k]) for k in range(len(points))]
        return occ.addPlaneSurface([occ.addCurveLoop(edges)])


Shape = Box | Ball | Polygon


def in_space(point: Any) -> tuple[float, ...]:
    """With the three coordinates that gmsh asks for."""
    return (*point, 0.0, 0.0)[:3]


def shape_from(stored: Mapping[str, Any]) -> Shape:
    if "radius" in stored:
        return Ball(tuple(stored["centre"]), stored["radius"])
    if "vertices" in stored:
        return Polygon(np.array(stored["vertices"]))
    return Box(tuple(stored["lower"]), tuple(stored["upper"]))


def nearest_on(face: Mapping[str, Any], x: np.ndarray) -> np.ndarray:
    """The points of a face that are nearest to x (n, d): of a sphere, a segment or a flat box."""
    if "radius" in face:
        offsets = x - face["centre"]
        lengths = np.linalg.norm(offsets, axis=1, keepdims=True)
        return face["centre"] + face["radius"] * offsets / np.where(lengths > 0, lengths, 1)
    first, last = np.array(face["ends"])
    if x.shape[1] != 2:
        return x.clip(first, last)
    side = last - first
    return first + np.outer(((x - first) @ side / (side @ side)).clip(0, 1), side)
