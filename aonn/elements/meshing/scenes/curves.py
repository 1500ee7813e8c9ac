"""The inside of a closed cubic spline."""

import itertools
from collections.abc import Sequence
from dataclasses import dataclass
from functools import cached_property
from typing import Self

import numpy as np
from matplotlib.path import Path
from scipy.interpolate import BPoly, CubicSpline
from scipy.spatial import KDTree

from aonn.elements.meshing.scenes.bodies import Body, Cad, occ, point
from aonn.elements.meshing.scenes.setting import Setting
from aonn.elements.meshing.scenes.surfaces import Surface
from aonn.geometry.loops import turning

_STATIONS = 2048  # About so many points of the curve start the search for the nearest one.
_LEAST_STATIONS = 4  # Between two knots.
_NEWTON_STEPS = 6
# The third derivative jumps at a knot. With few knots each is a vertex of the mesh. With more, the
# jumps are mostly small, and the mesh is made finer where they are not.
_MOST_KNOTS = 48
_PIECES = 4  # Into which a curve of more knots is cut for the CAD kernel.


class Curve(Surface):
    def __init__(self, spline: CubicSpline) -> None:
        self.spline = spline
        spans = len(spline.x) - 1
        self.per_span = max(_STATIONS // spans, _LEAST_STATIONS)
        self.stations = self._at(np.arange(spans * self.per_span + 1) / self.per_span)
        self.line = spline(self.stations)

    def _at(self, numbers: np.ndarray) -> np.ndarray:
        """The spline's parameter, where k + s is the share s of the way on from knot k."""
        return np.interp(numbers, np.arange(len(self.spline.x)), self.spline.x)

    @cached_property
    def _tree(self) -> KDTree:
        return KDTree(self.line)

    @property
    def box(self) -> np.ndarray:
        return np.array([self.line.min(0), self.line.max(0)])

    def _nearest(self, points: np.ndarray) -> np.ndarray:
        """The parameter of the curve's nearest points."""
        along = self.stations[self._tree.query(np.where(np.isfinite(points), points, 0))[1]]
        for _ in range(_NEWTON_STEPS):
            offsets, tangents = points - self.spline(along), self.spline(along, 1)
            squares = np.square(tangents).sum(1)
            slopes = np.maximum(squares - (offsets * self.spline(along, 2)).sum(1), squares / 4)
            along = along + (offsets * tangents).sum(1) / slopes
        return along % self.spline.x[-1]

    def level(self, points: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        along = self._nearest(points)
        tangents = self.spline(along, 1)
        normals = tangents[:, ::-1] * (1, -1) / np.linalg.norm(tangents, axis=1, keepdims=True)
        return ((points - self.spline(along)) * normals).sum(1), normals

    def carried(self, points: np.ndarray, moved: Self) -> np.ndarray:
        return moved.spline(np.interp(self._nearest(points), self.spline.x, moved.spline.x))


@dataclass(frozen=True, eq=False)
class Enclosed(Body):
    curve: Curve

    @property
    def surfaces(self) -> Sequence[Surface]:
        return (self.curve,)

    def contains(self, points: np.ndarray) -> np.ndarray:
        return Path(self.curve.line).contains_points(points)

    def cad(self, setting: Setting) -> Cad:
        spline, line = self.curve.spline, setting.scaled(self.curve.line)
        way = int(turning(line))
        if len(spline.x) - 1 <= _MOST_KNOTS:
            poles = setting.scaled(BPoly.from_power_basis(spline).c.swapaxes(0, 1))[::way, ::way]
            edges = [occ().BezierCurve(list(map(point, own))) for own in poles]
        else:
            edges = smooth_edges(line[::way], _PIECES)
        return occ().Face(occ().Wire(edges))


def smooth_edges(line: np.ndarray, count: int) -> list[Cad]:
    """So many splines, end to end, through the points (n, 2) of a fine line."""
    ends = np.linspace(0, len(line) - 1, count + 1).astype(int)
    runs = (line[first : last + 1] for first, last in itertools.pairwise(ends))
    return [occ().SplineInterpolation(list(map(point, run))) for run in runs]
