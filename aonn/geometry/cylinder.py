"""A span as the solvers see it: a domain with one more coordinate, which is time."""

from collections.abc import Hashable
from dataclasses import replace
from functools import cached_property

import sympy

from aonn.geometry.combinations import Difference
from aonn.geometry.domains import Domain, Shape
from aonn.geometry.faces import SHARES, Corner, Face
from aonn.geometry.parts import END
from aonn.symbolic.expressions import Expressions


class _Extruded(Shape):
    """A shape of space, over some `times`. Its faces are the sides."""

    timed = True

    def __init__(self, shape: Shape, times: Expressions, *, hole: bool) -> None:
        self._shape, self._times, self._hole = shape, times, hole
        self.lower, self.upper = (*shape.lower, times[0]), (*shape.upper, times[1])
        self.kind, self.why_empty, self.symbolic = shape.kind, shape.why_empty, shape.symbolic
        self.is_box, self.straight = shape.is_box, shape.straight
        self.sliceable, self.smooth_levels = shape.sliceable, shape.smooth_levels

    @property
    def space(self) -> Shape:
        return self._shape

    def definition(self) -> dict[str, Expressions]:
        return self._shape.definition() | {"times": self._times}

    @cached_property
    def key(self) -> Hashable:
        return self._shape.key

    @property
    def size(self) -> sympy.Expr:
        return self._shape.size

    def outline(self, hole: int) -> tuple[list[Face], list[Corner]]:
        faces, corners = self._shape.outline(hole)
        sides = {face: self._side(face) for face in faces}
        edges = [replace(c, faces=(sides[c.faces[0]], sides[c.faces[1]])) for c in corners]
        return list(sides.values()), edges

    def own_faces(self) -> list[Face]:
        return self._shape.own_faces()

    def _side(self, face: Face) -> Face:
        start, end = self._times
        time = start + (end - start) * SHARES[self._shape.dimension]
        points = face.parametrisation and (*face.parametrisation, time)
        ends = (*face.ends[0], start), (*face.ends[1], end)
        return replace(face, ends=ends, parametrisation=points)

    def levels(self) -> Expressions:
        t, (start, end) = self.x[-1], self._times
        return self._shape.levels() if self._hole else (*self._shape.levels(), t - start, end - t)

    def crossings(self, axis: int) -> Expressions:
        return self._times if axis == self._shape.dimension else self._shape.crossings(axis)

    def stated_factor(self) -> sympy.Expr | None:
        return self._shape.stated_factor()

    def exterior_level(self) -> sympy.Expr:
        return self._shape.exterior_level()


class Cylinder(Difference):
    """Its `faces` are the sides only. Neither end in time takes a boundary condition."""

    timed = True

    def __init__(self, space: Domain, times: Expressions) -> None:
        holes = tuple(_Extruded(hole, times, hole=True) for hole in space.holes)
        super().__init__(_Extruded(space.outer, times, hole=False), holes)
        self._space, self.region_groups = space, space.region_groups

    @property
    def space(self) -> Domain:
        return self._space

    def expressions(self) -> Expressions:
        if self.symbolic:
            return super().expressions()
        return (*self.lower, *self.upper, *self._space.expressions())


def duration(domain: Domain) -> sympy.Expr:
    return domain.upper[-1] - domain.lower[-1]


def elapsed(domain: Domain) -> sympy.Expr:
    """The time since the start."""
    return domain.x[-1] - domain.lower[-1]


def remaining(domain: Domain) -> sympy.Expr:
    """The time until the end."""
    return domain.upper[-1] - domain.x[-1]


def final_face(domain: Domain) -> Face:
    ends = (*domain.space.lower, domain.upper[-1]), domain.upper
    return Face(END, "the end", remaining(domain), ends, duration(domain))
