"""What a shape tells of its boundary: smooth faces, and in the plane the corners between them."""

from __future__ import annotations

import math
from collections.abc import Hashable, Iterable
from dataclasses import dataclass
from functools import cached_property
from typing import Any

import sympy

from aonn.symbolic.expressions import COORDINATES, NORMAL, TINY, Expressions
from aonn.symbolic.inequalities import as_plane

STRAIGHT = 1e-6  # Angles that differ by less are equal.
SHARES = sympy.symbols("_share1:5", real=True)  # The coordinates of a unit cube.


def spanned(first: Expressions, second: Expressions) -> Expressions:
    """The points of the box between two corners, as the `SHARES` run from 0 to 1."""
    return tuple(a + (b - a) * s for a, b, s in zip(first, second, SHARES, strict=False))


@dataclass(frozen=True, eq=False)
class Face:
    """A smooth piece of a shape's surface.

    key: the same for the same face of equal shapes. On the boundary it is (shape's key, index).
    level: zero on it with slope 1, and positive on the domain's side.
    ends: two opposite corners of a box that holds it.
    size: a length that is typical of the shape.
    limits: levels that are not negative on it, where the zeros of `level` reach further.
    trims: the same for a longer face, which stops before it would enter the domain.
    factor: the shape's own function that vanishes on the whole face, if it has one.
    along: in the plane, a length that rises along it.
    parametrisation: its points as the `SHARES` run from 0 to 1, if there is a formula for them.
    """

    key: Any
    name: str
    level: sympy.Expr
    ends: tuple[Expressions, Expressions]
    size: sympy.Expr
    limits: Expressions = ()
    trims: Expressions = ()
    factor: sympy.Expr | None = None
    along: sympy.Expr = sympy.S.Zero
    parametrisation: Expressions = ()

    @cached_property
    def normal(self) -> Expressions:
        """Outward, and of length 1 on the face."""
        return tuple(-self.level.diff(x) for x in COORDINATES[: len(self.ends[0])])

    def with_normal(self, expression: sympy.Basic) -> sympy.Basic:
        return expression.xreplace(dict(zip(NORMAL, self.normal, strict=False)))

    def restricted(self, condition: sympy.Basic) -> sympy.Basic:
        """`condition` on the face. On a side of a box, x1 <= 0 is then simply true or false."""
        plane = as_plane(self.level) if condition.free_symbols else None
        return condition.subs(COORDINATES[plane[0]], plane[1]) if plane else condition


def plain_face(key: Hashable, name: str, level: sympy.Expr = sympy.nan) -> Face:
    """A face without formulas. If it is normal to an axis, its `level` is zero on it."""
    return Face(key, name, level, ((), ()), sympy.nan)


def distinct_faces(faces: Iterable[Face]) -> list[Face]:
    """The first face of each key."""
    by_key: dict[Hashable, Face] = {}
    for face in faces:
        by_key.setdefault(face.key, face)
    return list(by_key.values())


@dataclass(frozen=True, eq=False)
class Corner:
    """A vertex in the plane. The domain fills the `angle` from the first face to the second.

    direction: the unit vector along the first face.
    angles: the least and the largest angle over the parameters.
    clearance: how far the bisector runs backwards, outside the domain. None if it has no end.
    """

    faces: tuple[Face, Face]
    position: Expressions
    direction: Expressions
    angle: sympy.Expr
    angles: tuple[float, float]
    clearance: sympy.Expr | None = None

    @property
    def convex(self) -> bool:
        return self.angles[1] < math.pi - STRAIGHT

    def offsets(self, turn: sympy.Expr) -> tuple[sympy.Expr, sympy.Expr]:
        """x - position, along and across the direction that is turned by an angle."""
        (a, b), cosine, sine = self.direction, sympy.cos(turn), sympy.sin(turn)
        a, b = a * cosine - b * sine, a * sine + b * cosine
        first, second = (x - c for x, c in zip(COORDINATES, self.position, strict=False))
        return a * first + b * second, a * second - b * first

    @cached_property
    def squared_distance(self) -> sympy.Expr:
        pairs = zip(COORDINATES, self.position, strict=False)
        return sympy.Add(TINY, *((x - c) ** 2 for x, c in pairs))

    def polar(self) -> tuple[sympy.Expr, sympy.Expr]:
        """The distance over the shape's size, and the angle from the first face.

        The angle's branch cut is the bisector's stretch outside the domain. If that has an end,
        a Moebius map sends it to infinity, so both are exact only close to the vertex.
        """
        along, across = self.offsets(self.angle / 2)
        radius = sympy.sqrt(self.squared_distance) / self.faces[0].size
        angle = self.angle / 2 + sympy.atan2(across, along)
        if self.clearance is None:
            return radius, angle
        behind = along + self.clearance
        radius *= self.clearance / sympy.sqrt(behind**2 + across**2)
        return radius, angle - sympy.atan2(across, behind)
