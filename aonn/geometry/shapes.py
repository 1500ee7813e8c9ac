"""Boxes, discs, spheres, and regions given by a length factor."""

from functools import cached_property
from typing import Any

import numpy as np
import sympy
import torch

from aonn.errors import StatementError
from aonn.geometry.combinations import Operand
from aonn.geometry.domains import SIDES, Domain, Shape, face_name, require_domain
from aonn.geometry.faces import SHARES, Corner, Face, plain_face, spanned
from aonn.geometry.probes import Numbers, Values
from aonn.geometry.solids.base import Solid
from aonn.geometry.solids.smooth import Ball, Box, LevelSet
from aonn.symbolic.expressions import (
    TINY,
    Expressions,
    Scalar,
    Scalars,
    as_expression,
    as_expressions,
)
from aonn.symbolic.graph import Program
from aonn.symbolic.inequalities import as_distance

_FIRST_ZERO_OF_BESSEL_J0 = 2.404825557695773
# A rectangle's corners, anticlockwise from the lower left: the side that leaves each, the side that
# arrives, and the direction of the first.
_RECTANGLE = ((2, 0, (1, 0)), (1, 2, (0, 1)), (3, 1, (-1, 0)), (0, 3, (0, -1)))


def as_point(value: Any, what: str, dimension: int | None) -> Expressions:
    point = as_expressions(value, what)
    if len(point) != dimension and (dimension is not None or not 1 <= len(point) <= 3):
        wanted = dimension or "1 to 3"
        raise StatementError([f"{what} needs {wanted} coordinates, not {len(point)}"])
    return point


class Block(Shape, Operand):
    """A box with sides along the axes."""

    kind = "box"
    is_box = straight = True

    def __init__(self, lower: Any, upper: Any, dimension: int | None = None) -> None:
        self.lower = as_point(lower, "the lower corner", dimension)
        self.upper = as_point(upper, "the upper corner", len(self.lower))

    def definition(self) -> dict[str, Expressions]:
        return {"lower": self.lower, "upper": self.upper}

    def outline(self, hole: int) -> tuple[list[Face], list[Corner]]:
        faces = [self._face(index, hole) for index in range(2 * self.dimension)]
        return faces, [self._corner(faces, k, hole) for k in range(4 * (self.dimension == 2))]

    def own_faces(self) -> list[Face]:
        return [plain_face((self.key, k), SIDES[k], f) for k, f in enumerate(self.levels())]

    def new_solid(self, values: Values) -> Solid:
        return Box(np.stack(list(self.numbers(values).values())), self.face_keys)

    def _face(self, index: int, hole: int) -> Face:
        axis, level = index // 2, self.levels()[index]
        position = (self.lower, self.upper)[index % 2][axis]
        lower, upper = ((*c[:axis], position, *c[axis + 1 :]) for c in (self.lower, self.upper))
        others = [side for k, side in enumerate(self.sides()) if k != axis]
        limits = tuple((x - a) * (b - x) / (b - a) for x, a, b in others)
        return Face(
            key=(self.key, index),
            name=face_name(SIDES[index], hole),
            level=-level if hole else level,
            ends=(lower, upper),
            size=self.size,
            limits=limits,
            trims=limits if hole else (),
            along=others[0][0] if others else sympy.S.Zero,
            parametrisation=spanned(lower, upper),
        )

    def _corner(self, faces: list[Face], index: int, hole: int) -> Corner:
        leaving, arriving, (a, b) = _RECTANGLE[index]
        ends = self.lower, self.upper
        x1, x2 = (ends[side % 2][side // 2] for side in sorted((leaving, arriving)))
        pair, direction, angle = (faces[leaving], faces[arriving]), (a, b), sympy.pi / 2
        if hole:
            pair, direction, angle = (pair[1], pair[0]), (-b, a), 3 * sympy.pi / 2
        angles, clearance = (float(angle), float(angle)), self.size if hole else None
        return Corner(pair, (x1, x2), tuple(map(sympy.S, direction)), angle, angles, clearance)

    def levels(self) -> Expressions:
        return tuple(level for x, a, b in self.sides() for level in (x - a, b - x))

    def length_factor(self) -> sympy.Expr:
        return sympy.Mul(*(4 * (x - a) * (b - x) / (b - a) ** 2 for x, a, b in self.sides()))

    def exterior_level(self) -> sympy.Expr:
        """Positive outside and zero on the box: the R-function union of the half-spaces."""
        level, *others = ((x - a) * (x - b) / (b - a) for x, a, b in self.sides())
        for other in others:
            level = level + other + sympy.sqrt(level**2 + other**2 + TINY)
        return level

    def exterior_factor(self) -> sympy.Expr:
        return sympy.tanh(self.exterior_level() / (self.upper[0] - self.lower[0]))


class Round(Shape, Operand):
    """A disc or a solid sphere."""

    kind = "round"
    why_empty = "its radius is not positive"

    def __init__(self, centre: Any, radius: Any, dimension: int | None = None) -> None:
        self.centre = as_point(centre, "the centre", dimension)
        self.radius = as_expression(radius, "the radius")
        self.lower = tuple(c - self.radius for c in self.centre)
        self.upper = tuple(c + self.radius for c in self.centre)

    def definition(self) -> dict[str, Expressions]:
        return {"centre": self.centre, "radius": (self.radius,)}

    def outline(self, hole: int) -> tuple[list[Face], list[Corner]]:
        level = self.levels()[0] / (2 * self.radius)
        face = Face(
            key=(self.key, 0),
            name=face_name(self.plain_faces[0].name, hole),
            level=-level if hole else level,
            ends=(self.lower, self.upper),
            size=self.radius,
            factor=self.exterior_factor() if hole else self.length_factor(),
            along=self.radius * _angle_in(self),
            parametrisation=self._surface(),
        )
        return [face], []

    def own_faces(self) -> list[Face]:
        return [plain_face((self.key, 0), "the circle" if self.dimension == 2 else "the sphere")]

    def new_solid(self, values: Values) -> Solid:
        centre, (radius,) = self.numbers(values).values()
        return Ball(centre, radius, self.face_keys)

    def _surface(self) -> Expressions:
        around, down = 2 * sympy.pi * SHARES[0], sympy.pi * SHARES[1]
        direction = [sympy.cos(around), sympy.sin(around)]
        if self.dimension == 3:
            direction = [*(sympy.sin(down) * entry for entry in direction), sympy.cos(down)]
        return tuple(c + self.radius * n for c, n in zip(self.centre, direction, strict=False))

    def squared_distance(self, axes: int = 3) -> sympy.Expr:
        """The squared distance to the centre, in the first `axes` coordinates."""
        return sympy.Add(*((x - c) ** 2 for x, c in zip(self.x[:axes], self.centre, strict=False)))

    def levels(self) -> Expressions:
        return (self.radius**2 - self.squared_distance(),)

    def length_factor(self) -> sympy.Expr:
        return 1 - self.squared_distance() / self.radius**2

    def eigenvalue_bound(self) -> sympy.Expr:
        return ((_FIRST_ZERO_OF_BESSEL_J0 if self.dimension == 2 else sympy.pi) / self.radius) ** 2

    def crossings(self, axis: int) -> Expressions:
        half_chord = sympy.sqrt(sympy.Max(self.radius**2 - self.squared_distance(axis), 0))
        return self.centre[axis] - half_chord, self.centre[axis] + half_chord

    def exterior_level(self) -> sympy.Expr:
        return self.squared_distance() - self.radius**2

    def exterior_factor(self) -> sympy.Expr:
        """The radial harmonic function that vanishes on the hole, as solutions do near it."""
        ratio = self.squared_distance() / self.radius**2
        return sympy.log(ratio) / 2 if self.dimension == 2 else 1 - 1 / sympy.sqrt(ratio)

    def features(self, length: sympy.Expr) -> list[sympy.Expr]:
        features = [sympy.log(self.squared_distance() / length**2) / 2]
        if self.radius.free_symbols:
            features.append(sympy.log(self.radius / length) + 1)
        # The fields of a dipole: how a hole disturbs a slope.
        fading = self.radius / self.squared_distance()
        return features + [(x - c) * fading for x, c in zip(self.x, self.centre, strict=True)]


def _angle_in(shape: Shape) -> sympy.Expr:
    """In the plane, the angle about the middle of its box, from 0 to 2 pi."""
    if shape.dimension != 2:
        return sympy.S.Zero
    sides = zip(shape.x, shape.lower, shape.upper, strict=True)
    first, second = (x - (a + b) / 2 for x, a, b in sides)
    return sympy.pi + sympy.atan2(-second, -first)


class Interval(Block):
    """The interval (lower, upper).

    Args:
        lower: The left end, as a number or an expression in the parameters.
        upper: The right end, likewise.

    Raises:
        StatementError: if an end is not one real scalar.
    """

    def __init__(self, lower: Scalar, upper: Scalar) -> None:
        super().__init__(lower, upper, 1)


class Rectangle(Block):
    """The rectangle between two corners.

    Args:
        lower: The two smallest coordinates, as numbers or expressions in the parameters.
        upper: The largest ones, likewise.

    Raises:
        StatementError: if a corner is not two real scalars.
    """

    def __init__(self, lower: Scalars, upper: Scalars) -> None:
        super().__init__(lower, upper, 2)


class Cuboid(Block):
    """The three-dimensional box between two corners.

    Args:
        lower: The three smallest coordinates, as numbers or expressions in the parameters.
        upper: The largest ones, likewise.

    Raises:
        StatementError: if a corner is not three real scalars.
    """

    def __init__(self, lower: Scalars, upper: Scalars) -> None:
        super().__init__(lower, upper, 3)


class Disc(Round):
    """A disc in the plane.

    Args:
        centre: Its two coordinates, as numbers or expressions in the parameters.
        radius: A positive number, or such an expression.

    Raises:
        StatementError: if the centre is not two real scalars, or the radius not one.
    """

    def __init__(self, centre: Scalars, radius: Scalar) -> None:
        super().__init__(centre, radius, 2)


class Sphere(Round):
    """A solid ball in three dimensions.

    Args:
        centre: Its three coordinates, as numbers or expressions in the parameters.
        radius: A positive number, or such an expression.

    Raises:
        StatementError: if the centre is not three real scalars, or the radius not one.
    """

    def __init__(self, centre: Scalars, radius: Scalar) -> None:
        super().__init__(centre, radius, 3)


class Region(Shape, Operand):
    """The part of the box `within` where your own `length_factor` is positive.

    Args:
        length_factor: A smooth expression in `within.x` and the parameters. It must vanish with a
            non-zero slope on the whole boundary.
        within: A domain whose bounding box contains the region.

    Raises:
        StatementError: if the factor is not a real scalar, or `within` is not a domain.
    """

    kind = "region"
    may_be_hole = sliceable = False

    def __init__(self, length_factor: Scalar, within: Domain) -> None:
        require_domain(within, "within")
        self.factor = as_expression(length_factor, "the length factor")
        self.lower, self.upper = within.lower, within.upper

    def levels(self) -> Expressions:
        return (self.factor,)

    def stated_factor(self) -> sympy.Expr:
        return self.factor

    def definition(self) -> dict[str, Expressions]:
        return {"length_factor": (self.factor,), "lower": self.lower, "upper": self.upper}

    def outline(self, hole: int) -> tuple[list[Face], list[Corner]]:
        level, ends = as_distance(self.factor, self.size), (self.lower, self.upper)
        along = self.size * _angle_in(self)
        return [Face((self.key, 0), "the boundary", level, ends, self.size, along=along)], []

    def own_faces(self) -> list[Face]:
        return [plain_face((self.key, 0), "the boundary")]

    @cached_property
    def _programs(self) -> tuple[Numbers, Program]:
        """For its box, and for its factor with the gradient."""
        return Numbers([*self.lower, *self.upper]), Program(
            [self.factor, *map(self.factor.diff, self.x)]
        )

    def new_solid(self, values: Values) -> Solid:
        box, program = self._programs

        def jet(x: np.ndarray) -> np.ndarray:
            rows = dict(zip(map(str, self.x), torch.from_numpy(x.T), strict=True))
            like = rows[self.x[0].name]
            return program(rows | {k: like.new_full((), v) for k, v in values.items()}).numpy().T

        return LevelSet(box(values).reshape(2, -1), jet, self.face_keys)
