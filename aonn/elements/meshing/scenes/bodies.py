"""Sets of points at one value of the parameters: simple ones, and their Boolean combinations."""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import dataclass
from functools import cached_property
from typing import Any, TypeAlias

import numpy as np
from matplotlib.path import Path
from scipy.linalg import null_space

from aonn.elements.meshing.library import imported
from aonn.elements.meshing.scenes.setting import Setting
from aonn.elements.meshing.scenes.surfaces import Plane, Quadric, Segment, Side, Surface
from aonn.geometry.loops import turning

Cad: TypeAlias = Any  # A shape of OpenCascade, in a setting's scaled coordinates. None if empty.

REACH = 2.0  # In scaled coordinates. What has no end is cut off at this distance.
TOUCHING = 1e-7  # In scaled coordinates. The CAD kernel merges what is closer.
_FRAME = 0.75  # Half the side of the box that stands for all of space.
_ROUND = 1e-9  # Radii that differ by less, relatively, are equal.


def occ() -> Any:
    return imported("netgen.occ")


def point(coordinates: np.ndarray) -> Any:
    return occ().Pnt(*coordinates.tolist(), *[0.0] * (3 - len(coordinates)))


def vector(entries: np.ndarray) -> Any:
    return occ().Vec(*entries.tolist(), *[0.0] * (3 - len(entries)))


def pieces(shape: Cad, dimension: int) -> list[Cad]:
    """Its vertices, edges, faces or solids, each once."""
    kind = ("vertices", "edges", "faces", "solids")[dimension]
    return [] if shape is None else list(dict.fromkeys(getattr(shape, kind)))


def _unless_empty(shape: Cad, dimension: int) -> Cad:
    return shape if pieces(shape, dimension) else None


def _polygon(corners: np.ndarray) -> Cad:
    vertices = [occ().Vertex(point(corner)) for corner in corners]
    return occ().Face(occ().MakePolygon([*vertices, vertices[0]]))


def _box(lower: np.ndarray, upper: np.ndarray) -> Cad:
    if len(lower) == 3:
        return occ().Box(point(lower), point(upper))
    return _polygon(np.array([lower, (upper[0], lower[1]), upper, (lower[0], upper[1])]))


class Body:
    @property
    def surfaces(self) -> Sequence[Surface]:
        """Those of all the simple bodies in it, whether they bound it or not."""
        raise NotImplementedError

    def contains(self, points: np.ndarray) -> np.ndarray:
        """(n,), for points (n, d) that are not on its surfaces."""
        raise NotImplementedError

    def cad(self, setting: Setting) -> Cad:
        """It is right in and near the setting's box."""
        raise NotImplementedError


@dataclass(frozen=True, eq=False)
class HalfSpace(Body):
    """The side of a `plane` to which its normal points."""

    plane: Plane

    @property
    def surfaces(self) -> Sequence[Surface]:
        return (self.plane,)

    def contains(self, points: np.ndarray) -> np.ndarray:
        return self.plane.level(points)[0] > 0

    def cad(self, setting: Setting) -> Cad:
        normal = self.plane.normal
        height = float(setting.scaled(self.plane.point) @ normal)
        extent = np.abs(normal) @ setting.sides / (2 * setting.size)
        if height > extent - TOUCHING:
            return None
        if height < TOUCHING - extent:
            return EVERYTHING.cad(setting)
        foot = height * normal
        if setting.dimension == 2:
            along = np.array([normal[1], -normal[0]])
            return _polygon(
                foot + REACH * np.array([-along, along, along + normal, normal - along])
            )
        first, second = null_space(normal[None]).T
        base = _polygon(foot + REACH * np.array([first, second, -first, -second]))
        return occ().Prism(base, vector(REACH * normal))


@dataclass(frozen=True, eq=False)
class Box(Body):
    lower: np.ndarray
    upper: np.ndarray

    @cached_property
    def surfaces(self) -> Sequence[Surface]:
        return [
            Side(np.where(normal, end, self.lower), normal, np.where(normal, end, self.upper))
            for normal in np.eye(len(self.lower))
            for end in (self.lower, self.upper)
        ]

    def contains(self, points: np.ndarray) -> np.ndarray:
        return np.all((points > self.lower) & (points < self.upper), axis=1)

    def cad(self, setting: Setting) -> Cad:
        lower, upper = setting.scaled(np.array([self.lower, self.upper])).clip(-REACH, REACH)
        return _box(lower, upper) if (upper - lower > TOUCHING).all() else None


@dataclass(frozen=True, eq=False)
class Polygon(Body):
    vertices: np.ndarray

    @cached_property
    def surfaces(self) -> Sequence[Surface]:
        steps = np.roll(self.vertices, -1, 0) - self.vertices
        normals = steps[:, ::-1] * (1, -1) / np.linalg.norm(steps, axis=1, keepdims=True)
        return list(map(Segment, self.vertices, normals, steps))

    def contains(self, points: np.ndarray) -> np.ndarray:
        return Path(self.vertices).contains_points(points)

    def cad(self, setting: Setting) -> Cad:
        corners = setting.scaled(self.vertices)
        return _polygon(corners if turning(corners) > 0 else corners[::-1])


@dataclass(frozen=True, eq=False)
class Ellipsoid(Body):
    """The inside of a `quadric`."""

    quadric: Quadric

    @property
    def surfaces(self) -> Sequence[Surface]:
        return (self.quadric,)

    def contains(self, points: np.ndarray) -> np.ndarray:
        return self.quadric.level(points)[0] < 0

    def cad(self, setting: Setting) -> Cad:
        order = np.argsort(-self.quadric.radii, kind="stable")
        radii, axes = self.quadric.radii[order] / setting.size, self.quadric.axes[order]
        centre = setting.scaled(self.quadric.centre)
        if radii[-1] < TOUCHING:
            return None
        if setting.dimension == 2:
            return _ellipse(centre, np.eye(3)[2], np.append(axes[0], 0), radii)
        if len(radii) == 2:
            along = np.cross(*axes)
            base = _ellipse(centre - (centre @ along + REACH) * along, along, axes[0], radii)
            return occ().Prism(base, vector(2 * REACH * along))
        if _is_round(radii):
            return occ().Sphere(point(centre), radii[0])
        return occ().Ellipsoid(_frame(centre, axes[0], axes[1]), *radii.tolist())


def _is_round(radii: np.ndarray) -> bool:
    return bool(np.ptp(radii) < _ROUND * radii[0])


def _frame(origin: np.ndarray, normal: np.ndarray, first: np.ndarray) -> Any:
    return occ().Axes(point(origin), occ().Dir(*normal.tolist()), occ().Dir(*first.tolist()))


def _ellipse(centre: np.ndarray, normal: np.ndarray, major: np.ndarray, radii: np.ndarray) -> Cad:
    plane = occ().WorkPlane(_frame(centre, normal, major))
    return (plane.Circle(radii[0]) if _is_round(radii) else plane.Ellipse(*radii.tolist())).Face()


@dataclass(frozen=True, eq=False)
class Union(Body):
    members: Sequence[Body]

    @cached_property
    def surfaces(self) -> Sequence[Surface]:
        return [surface for member in self.members for surface in member.surfaces]

    def contains(self, points: np.ndarray) -> np.ndarray:
        inside = np.zeros(len(points), dtype=bool)
        for member in self.members:
            inside |= member.contains(points)
        return inside

    def cad(self, setting: Setting) -> Cad:
        layers = _layers([member.cad(setting) for member in self.members])
        if len(layers) < 2:
            return layers[0] if layers else None
        # The kernel's own union merges neighbouring faces in one plane, which must stay apart.
        whole = EVERYTHING.cad(setting)
        outside = _without(whole, layers, setting.dimension)
        return _without(whole, _layers([outside]), setting.dimension)


def _without(shape: Cad, holes: Sequence[Cad], dimension: int) -> Cad:
    for hole in holes:
        if shape is not None:
            shape = _unless_empty(shape - hole, dimension)
    return shape


def _layers(shapes: Sequence[Cad]) -> list[Cad]:
    """Few compounds, each of shapes that lie apart. The kernel takes a compound in one go."""
    layers: list[tuple[list[Cad], list[np.ndarray]]] = []
    for shape in (shape for shape in shapes if shape is not None):
        box = np.array([[end.x, end.y, end.z] for end in shape.bounding_box])
        for members, boxes in layers:
            lower, upper = np.swapaxes(boxes, 0, 1)
            if ((lower > box[1] + TOUCHING) | (upper < box[0] - TOUCHING)).any(1).all():
                members.append(shape)
                boxes.append(box)
                break
        else:
            layers.append(([shape], [box]))
    return [occ().Compound(members) if members[1:] else members[0] for members, _ in layers]


@dataclass(frozen=True, eq=False)
class Intersection(Body):
    """What lies in all the `members`, and in none of the `holes`."""

    members: Sequence[Body]
    holes: Sequence[Body] = ()

    @cached_property
    def surfaces(self) -> Sequence[Surface]:
        return [surface for body in (*self.members, *self.holes) for surface in body.surfaces]

    def contains(self, points: np.ndarray) -> np.ndarray:
        inside = ~Union(self.holes).contains(points)
        for member in self.members:
            inside &= member.contains(points)
        return inside

    def cad(self, setting: Setting) -> Cad:
        corner = np.full(setting.dimension, _FRAME)
        common, *others = [own.cad(setting) for own in self.members] or [_box(-corner, corner)]
        for other in others:
            if common is None or other is None:
                return None
            common = _unless_empty(common * other, setting.dimension)
        holes = _layers([hole.cad(setting) for hole in self.holes])
        return _without(common, holes, setting.dimension)


EVERYTHING, NOTHING = Intersection(()), Union(())


def complement(body: Body) -> Body:
    return Intersection((), (body,))
