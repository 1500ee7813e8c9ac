"""What every domain offers, domains with holes, and spans of time. All may hold parameters."""

from __future__ import annotations

from abc import ABC, abstractmethod
from collections.abc import Hashable, Sequence
from dataclasses import replace
from functools import cached_property
from typing import NoReturn

import sympy
from sympy.logic.boolalg import Boolean

from aonn.errors import StatementError, brief
from aonn.geometry.faces import Corner, Face
from aonn.geometry.parts import AXIS, END, REGION, Part
from aonn.symbolic.expressions import COORDINATES, NORMAL, TIME, Expressions, Scalar, as_expression

SIDES = ("left", "right", "bottom", "top", "back", "front")


def _side(name: str) -> property:
    axis, end = divmod(SIDES.index(name), 2)
    doc = f"The side of an interval or a box at the {('low', 'high')[end]} end of x{axis + 1}."
    return property(lambda domain: domain.side(name), doc=doc)


def _no_combination(kind: str) -> StatementError:
    return StatementError(
        [
            f"the {kind} of shapes is not supported; for a domain, give its outline as an "
            "aonn.Polygon or cut holes out of one shape with a - b, and for a region join "
            "conditions, as in domain.where((x1 < 1) | (x1**2 + x2**2 < 4))"
        ]
    )


class _WithParts(ABC):
    """The coordinates and the parts that a domain and a span both give."""

    timed: bool

    left, right, bottom, top, back, front = map(_side, SIDES)

    @property
    @abstractmethod
    def dimension(self) -> int: ...

    @property
    @abstractmethod
    def space(self) -> Domain: ...

    @property
    def x(self) -> tuple[sympy.Symbol, ...]:
        """The coordinates x1, x2, ..., as symbols to write expressions in."""
        return COORDINATES[: self.dimension]

    @property
    def normal(self) -> sympy.ImmutableMatrix:
        """The outward unit normal, as a column. It has a meaning inside `aonn.on` only."""
        return sympy.ImmutableMatrix(NORMAL[: self.dimension])

    @property
    def boundary(self) -> Part:
        """The whole boundary, with that of the holes."""
        return self._part(self.space.faces, "boundary")

    @property
    def edges(self) -> tuple[Part, ...]:
        """A polygon's edges. Edge k runs from vertex k to the next."""
        edges = [face for face in self.space.outer.faces if face.name.startswith("edges")]
        if not edges:
            fault = "only a Polygon has edges; a box has left, right, bottom and top"
            raise StatementError([fault])
        return tuple(self._part([face], face.name) for face in edges)

    def boundary_of(self, shape: Domain) -> Part:
        """The boundary that the outer shape or one of the holes gives to this domain.

        Args:
            shape: That shape.

        Raises:
            StatementError: if the domain is not made of it.
        """
        require_domain(shape, "the argument of boundary_of")
        for k, own in enumerate(self.space.shapes):
            if own.key == shape.outer.key:
                label = f"the boundary of hole {k}" if k else "the outer boundary"
                return self._part(own.faces, label)
        raise StatementError(["boundary_of needs the domain's outer shape, or one of its holes"])

    def where(self, condition: Boolean) -> Part:
        """The region in which `condition` holds.

        Args:
            condition: Inequalities in x, a span's t and the parameters, joined by `&`, `|` and `~`.

        Raises:
            StatementError: if it is anything else, such as an equality.
        """
        return replace(Part.whole(REGION, self.dimension), timed=self.timed).where(condition)

    def side(self, name: str) -> Part:
        """One of `left`, `right`, `bottom`, `top`, `back` and `front`."""
        found = [face for face in self.space.outer.faces if face.name == name]
        if not found:
            others = "boundary.where(...), or a polygon's edges[k]"
            raise StatementError([f"this domain has no side called {name}; use {others}"])
        return self._part(found, name)

    def __or__(self, other: object) -> NoReturn:
        raise _no_combination("union")

    def __and__(self, other: object) -> NoReturn:
        raise _no_combination("intersection")

    def _part(self, faces: Sequence[Face], label: str) -> Part:
        pieces = tuple((face.key, sympy.true) for face in faces)
        return Part(self.dimension, pieces, label, self.timed)


class Domain(_WithParts):
    """A bounded open set. `a - b` cuts the box, disc, sphere or polygon `b` out of `a`.

    `x` holds its coordinates, and `lower` and `upper` the corners of a box that contains it.
    """

    lower: Expressions
    upper: Expressions
    timed = False  # Whether the last coordinate is time.

    @property
    def dimension(self) -> int:
        """The number of coordinates: 1, 2 or 3."""
        return len(self.lower)

    @property
    def space(self) -> Domain:
        """The domain without its time axis."""
        return self

    @property
    def names(self) -> list[str]:
        """What users call the coordinates."""
        return [x.name for x in self.space.x] + [TIME.name] * self.timed

    def during(self, start: Scalar, end: Scalar) -> Span:
        """This domain over a stretch of time.

        Args:
            start: The first time, as a number or an expression in the parameters.
            end: The last time, likewise.

        Raises:
            StatementError: if one of them is not a real scalar.
        """
        return Span(self, as_expression(start, "the start"), as_expression(end, "the end"))

    def __sub__(self, hole: Domain) -> Domain:
        if not (isinstance(hole, Shape) and hole.may_be_hole and hole.dimension == self.dimension):
            kinds = f"a box, disc, sphere or polygon of dimension {self.dimension}"
            raise StatementError([f"only {kinds} can be cut out here"])
        return Difference(self.outer, (*self.holes, hole))

    @property
    @abstractmethod
    def outer(self) -> Shape:
        """The domain with its holes filled in."""

    @property
    def holes(self) -> tuple[Shape, ...]:
        return ()

    @property
    def shapes(self) -> tuple[Shape, ...]:
        return (self.outer, *self.holes)

    @cached_property
    def _outlines(self) -> list[tuple[list[Face], list[Corner]]]:
        return [shape.outline(hole) for hole, shape in enumerate(self.shapes)]

    @property
    def faces(self) -> list[Face]:
        return [face for faces, _ in self._outlines for face in faces]

    @property
    def corners(self) -> list[Corner]:
        """In the plane, the vertices of boxes and polygons."""
        return [corner for _, corners in self._outlines for corner in corners]

    @abstractmethod
    def levels(self) -> Expressions:
        """Functions that are all positive exactly inside."""

    def length_factor(self) -> sympy.Expr:
        """A function of order one that is positive inside and zero on the boundary."""
        return self.plain_length_factor()

    def plain_length_factor(self) -> sympy.Expr:
        """The paper's length factor: the product of the levels."""
        return sympy.Mul(*self.levels())

    def eigenvalue_bound(self) -> sympy.Expr:
        """A lower bound on the first Dirichlet eigenvalue of minus the Laplacian."""
        return sum(sympy.pi**2 / (b - a) ** 2 for a, b in zip(self.lower, self.upper, strict=True))

    def crossings(self, axis: int) -> Expressions:
        """Where slices along `axis` change shape, as functions of the earlier coordinates."""
        return self.lower[axis], self.upper[axis]

    def expressions(self) -> Expressions:
        """Everything that defines the domain."""
        return (*self.lower, *self.upper, *self.levels())


class Shape(Domain):
    """A domain in one piece. The attributes below say how it may be treated.

    is_box: whether it fills the box from `lower` to `upper`.
    straight: whether all its faces are flat.
    sliceable: whether `crossings` finds its whole boundary.
    smooth_levels: whether its `levels` are smooth, each with the zeros of one face.
    """

    kind: str
    is_box = straight = False
    may_be_hole = sliceable = smooth_levels = True
    why_empty = "lower >= upper"

    @property
    def outer(self) -> Shape:
        return self

    @abstractmethod
    def definition(self) -> dict[str, Expressions]:
        """The expressions from which it is made, by name."""

    @cached_property
    def key(self) -> Hashable:
        return self.kind, *self.definition().values()

    @property
    def size(self) -> sympy.Expr:
        """Half the shortest side of its box."""
        return sympy.Min(*(b - a for a, b in zip(self.lower, self.upper, strict=True))) / 2

    def sides(self) -> list[tuple[sympy.Symbol, sympy.Expr, sympy.Expr]]:
        """For each axis, the coordinate and the two ends of its box."""
        return list(zip(self.x, self.lower, self.upper, strict=True))

    @abstractmethod
    def outline(self, hole: int) -> tuple[list[Face], list[Corner]]:
        """Its faces and corners as the `hole` of that number, or for 0 as the outer shape."""

    def region(self) -> Boolean:
        """The condition that holds inside it."""
        return sympy.And(*(level > 0 for level in self.levels()))

    def requirements(self) -> list[tuple[sympy.Expr, str]]:
        """What must be positive at all parameters, beside its extent, each with its fault."""
        return []

    def stated_factor(self) -> sympy.Expr | None:
        """Its length factor, if that is the user's and must be checked."""
        return None

    def exterior_level(self) -> sympy.Expr:
        """Positive outside it, and negative inside."""
        raise NotImplementedError

    def exterior_factor(self) -> sympy.Expr:
        """Its share of the length factor, as a hole."""
        raise NotImplementedError

    def plain_exterior_factor(self) -> sympy.Expr:
        return self.exterior_level()

    def features(self, length: sympy.Expr) -> list[sympy.Expr]:
        """Functions of order one that fields resemble near it, as a hole in a domain that large."""
        return []


class Span(_WithParts):
    """A `domain` over a stretch of time, as `domain.during(start, end)` gives it.

    It has the parts of its domain, each over all of that time. `times` holds the two ends.
    """

    timed = True

    def __init__(self, domain: Domain, start: sympy.Expr, end: sympy.Expr) -> None:
        self.domain, self.times = domain, (start, end)

    @property
    def dimension(self) -> int:
        """The number of coordinates in space."""
        return self.domain.dimension

    @property
    def space(self) -> Domain:
        """Its domain."""
        return self.domain

    @property
    def t(self) -> sympy.Symbol:
        """The time, as a symbol to write expressions in."""
        return TIME

    @property
    def end(self) -> Part:
        """The domain at the final time. A cost on it is an integral over space."""
        return Part.whole(END, self.dimension)

    @property
    def time(self) -> Part:
        """The time axis. A control on it depends on time alone, and a cost integrates over time."""
        return Part.whole(AXIS, self.dimension)


def face_name(name: str, hole: int) -> str:
    return f"{name} of hole {hole}" if hole else name


def require_domain(value: object, what: str) -> Domain:
    """`value`, which serves as `what`, or a StatementError if it is no domain."""
    if not isinstance(value, Domain):
        example = "aonn.Rectangle((0, 0), (1, 1))"
        raise StatementError([f"{what} must be a domain, such as {example}, not {brief(value)}"])
    return value


def space_of(value: object, what: str) -> Domain:
    """A domain as it is, and the domain of a span."""
    return value.domain if isinstance(value, Span) else require_domain(value, what)


def as_part(value: object, what: str) -> Part:
    """A part as it is, and a domain as the region that it covers."""
    if isinstance(value, Part):
        return value
    if isinstance(value, Span):
        return replace(as_part(value.domain, what), timed=True)
    if not isinstance(value, Domain):
        example = "a domain or a part of one, such as domain.left"
        raise StatementError([f"{what} must be {example}, not {brief(value)}"])
    outside = (hole.exterior_level() > 0 for hole in value.holes)
    return Part(value.dimension, ((None, sympy.And(value.outer.region(), *outside)),), "domain")


class Difference(Domain):
    """A domain with holes."""

    def __init__(self, outer: Shape, holes: tuple[Shape, ...]) -> None:
        self._outer, self._holes = outer, holes
        self.lower, self.upper = outer.lower, outer.upper

    @property
    def outer(self) -> Shape:
        return self._outer

    @property
    def holes(self) -> tuple[Shape, ...]:
        return self._holes

    def levels(self) -> Expressions:
        return (*self.outer.levels(), *(hole.exterior_level() for hole in self.holes))

    def length_factor(self) -> sympy.Expr:
        outer, *holes = self.space.shapes
        return sympy.Mul(outer.length_factor(), *(hole.exterior_factor() for hole in holes))

    def plain_length_factor(self) -> sympy.Expr:
        outer, *holes = self.space.shapes
        return sympy.Mul(outer.plain_length_factor(), *(h.plain_exterior_factor() for h in holes))

    def eigenvalue_bound(self) -> sympy.Expr:
        return self.space.outer.eigenvalue_bound()

    def crossings(self, axis: int) -> Expressions:
        return tuple(c for shape in self.shapes for c in shape.crossings(axis))
