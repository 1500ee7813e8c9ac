"""What every domain offers, and spans of time. Both may hold parameters."""

from __future__ import annotations

from abc import ABC, abstractmethod
from collections.abc import Hashable, Sequence
from dataclasses import replace
from functools import cached_property
from types import MappingProxyType
from typing import NoReturn

import numpy as np
import sympy
from sympy.logic.boolalg import Boolean

from aonn import limits
from aonn.errors import AonnError, StatementError, brief
from aonn.geometry.faces import Corner, Face, distinct_faces
from aonn.geometry.key import Key
from aonn.geometry.parts import AXIS, END, REGION, START, Part
from aonn.geometry.probes import Numbers, Values
from aonn.geometry.solids.base import Solid
from aonn.symbolic.expressions import (
    COORDINATES,
    NORMAL,
    TIME,
    Expressions,
    Parameter,
    Scalar,
    as_expression,
)
from aonn.symbolic.inequalities import as_plane

SIDES = ("left", "right", "bottom", "top", "back", "front")
# By kind, words for the shapes that are not symbolic.
_SPECIAL = MappingProxyType(
    {
        "polygon": f"a polygon of more than {limits.SYMBOLIC_VERTICES} vertices",
        "outline": "an Outline",
        "extrusion": "an Extrusion",
        "union": "a union of shapes, or a hole that has holes",
        "intersection": "an intersection of shapes",
        "mesh": "a domain from a mesh file",
        "step": "a domain from a STEP file",
    }
)


def _side(name: str) -> property:
    axis, end = divmod(SIDES.index(name), 2)
    doc = f"The side of an interval or a box at the {('low', 'high')[end]} end of x{axis + 1}."
    return property(lambda domain: domain.side(name), doc=doc)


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
        return self._part(self.space.plain_faces, "boundary")

    @property
    def edges(self) -> tuple[Part, ...]:
        """A polygon's edges. Edge k runs from vertex k to the next."""
        edges = self.space.outer.edge_faces()
        if not edges:
            fault = "only a Polygon has edges; a box has left, right, bottom and top"
            raise StatementError([fault])
        return tuple(self._part([face], f"edges[{k}]") for k, face in enumerate(edges))

    def boundary_of(self, shape: Domain) -> Part:
        """The boundary that the outer shape, a hole or an operand gives to this domain.

        Args:
            shape: That shape. For an `Extrusion`, a plane shape stands for its wall.

        Raises:
            StatementError: if the domain is not made of it.
        """
        require_domain(shape, "the argument of boundary_of")
        for k, own in enumerate(self.space.shapes):
            if own.key == shape.outer.key:
                label = f"the boundary of hole {k}" if k else "the outer boundary"
                return self._part(own.plain_faces, label)
        if faces := self.space.faces_from(shape.outer):
            return self._part(
                distinct_faces(faces), f"the boundary of the {shape.outer.kind} shape"
            )
        shapes = "the domain's outer shape, or one of its holes or operands"
        raise StatementError([f"boundary_of needs {shapes}"])

    def where(self, condition: Boolean) -> Part:
        """The region in which `condition` holds.

        Args:
            condition: Inequalities in x, a span's t and the parameters, joined by `&`, `|` and `~`.
                One `sympy.Eq` picks a line inside the domain instead, or in 3D a surface.

        Raises:
            StatementError: if it is anything else.
        """
        return replace(Part.whole(REGION, self.dimension), timed=self.timed).where(condition)

    def side(self, name: str) -> Part:
        """One of `left`, `right`, `bottom`, `top`, `back` and `front`."""
        found = self.space.outer.faces_called(name) if name in SIDES else []
        if not found:
            others = "boundary.where(...), or a polygon's edges[k]"
            raise StatementError([f"this domain has no side called {name}; use {others}"])
        return self._part(distinct_faces(found), name)

    def _part(self, faces: Sequence[Face], label: str) -> Part:
        pieces = tuple((face.key, sympy.true) for face in faces)
        axes = {plane and plane[0] for plane in (as_plane(face.level) for face in faces)}
        across = axes.pop() if len(axes) == 1 else None
        return Part(self.dimension, pieces, label, self.timed, across=across)


class Domain(_WithParts):
    """A bounded open set. `a - b` cuts `b` out of `a`, `a | b` is a union, `a & b` an intersection.

    Attributes:
        x: Its coordinates.
        lower: The lower corner of a box that contains it, and `upper` the opposite one.
        kind: "box", "round", "region", "polygon", "outline", "extrusion", "difference", "union",
            "intersection", "mesh" or "step".
        symbolic: Whether the networks and the splines take it, which need formulas for its faces.
            Any other domain is for `method="elements"`, and has no levels and no corners.
        members: The domains of which it is directly made.
        region_groups: For a domain from a file, the names of its regions.
    """

    kind: str
    lower: Expressions
    upper: Expressions
    symbolic = True
    members: tuple[Domain, ...] = ()
    region_groups: tuple[str, ...] = ()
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
        raise self.not_an_operand()

    def __or__(self, other: Domain) -> Domain:
        raise self.not_an_operand()

    def __and__(self, other: Domain) -> Domain:
        raise self.not_an_operand()

    def not_an_operand(self) -> StatementError:
        fault = "a domain from a file cannot be combined with shapes, or extruded"
        return StatementError([f"{fault}; do that in the program that wrote the file"])

    def __getitem__(self, name: str | int) -> Part:
        """A named group of the domain's file: a piece of the boundary, or a region.

        Raises:
            StatementError: if it has no such group.
        """
        fault = f"only a domain from aonn.read_domain has groups, such as {brief(name)}"
        raise StatementError([f"{fault}; use its sides, boundary_of(shape) or where(...)"])

    # Python would otherwise iterate over the groups 0, 1, ...
    __iter__ = None

    @property
    def is_simple(self) -> bool:
        """Whether it is `symbolic`, and has so few faces that their formulas are quickly made."""
        return self.symbolic and len(self.plain_faces) <= limits.PROMPT_FACES

    def what_is_special(self) -> str:
        """Words for what keeps it from being `symbolic`."""
        special = next((shape for shape in self.shapes if not shape.symbolic), None)
        if special is None:
            return f"a domain with {len(self.holes)} holes"
        return _SPECIAL[special.kind]

    def require_symbolic(self) -> None:
        """Raise an AonnError unless the networks and the splines take it."""
        if not self.symbolic:
            fault = f"the networks and the splines cannot take {self.what_is_special()}"
            raise AonnError(f'{fault}; use method="elements"')

    @property
    @abstractmethod
    def key(self) -> Hashable:
        """The same for domains that are written alike."""

    @cached_property
    def primitives(self) -> tuple[Shape, ...]:
        """All shapes in it that have a `definition`, or no members."""
        own = (self.outer,) if not self.holes and self.outer.is_primitive else ()
        return (*own, *(shape for member in self.members for shape in member.primitives))

    @cached_property
    def depth(self) -> int:
        """How deeply its members are nested."""
        return max((1 + member.depth for member in self.members), default=0)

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
        """Those of the outer shape, and then those of each hole."""
        if not self.symbolic:
            return self.plain_faces
        return [face for faces, _ in self._outlines for face in faces]

    @property
    def corners(self) -> list[Corner]:
        """In the plane, the vertices of boxes and polygons."""
        outlines = self._outlines if self.symbolic else []
        return [corner for _, corners in outlines for corner in corners]

    @cached_property
    def plain_faces(self) -> list[Face]:
        """Its faces without their formulas, which are slow to make. Each key occurs once."""
        return distinct_faces(
            replace(face, name=face_name(face.name, hole)) if hole else face
            for hole, shape in enumerate(self.shapes)
            for face in shape.own_faces()
        )

    @property
    def face_keys(self) -> list[Hashable]:
        return [face.key for face in self.plain_faces]

    def faces_from(self, shape: Domain) -> list[Face]:
        """The plain faces that `shape` gives to it, however deep among its members that is."""
        if self.key == shape.key:
            return self.plain_faces
        if faces := [face for member in self.members for face in member.faces_from(shape)]:
            return faces
        if shape.kind != self.kind or shape.outer.is_primitive:
            return []
        # a | b is no member of a | b | c, but both of its own members are.
        each = [self.faces_from(member) for member in shape.members]
        return [face for own in each for face in own] if all(each) else []

    def levels(self) -> Expressions:
        """Functions that are all positive exactly inside, if it is `symbolic`."""
        self._without_formulas()

    def _without_formulas(self) -> NoReturn:
        self.require_symbolic()
        raise NotImplementedError

    def region(self) -> Boolean:
        """The condition that holds inside it."""
        return sympy.And(*(level > 0 for level in self.levels()))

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
        """Everything that defines the domain, or all of it that is not a plain number."""
        if self.symbolic:
            return (*self.lower, *self.upper, *self.levels())
        return (*self.lower, *self.upper, *self._formulas)

    @cached_property
    def _formulas(self) -> Expressions:
        own = (e for shape in self.primitives for row in shape.definition().values() for e in row)
        return tuple(dict.fromkeys(e for e in own if not e.is_Number))

    @cached_property
    def parameters(self) -> frozenset[Parameter]:
        """Those with which it moves."""
        return frozenset(sympy.Tuple(*self._formulas).atoms(Parameter))

    def solid(self, values: Values) -> Solid:
        """It as numbers, at these values of the parameters."""
        return self.new_solid(values) if self.parameters else self._fixed_solid

    @cached_property
    def _fixed_solid(self) -> Solid:
        return self.new_solid({})

    def new_solid(self, values: Values) -> Solid:
        raise NotImplementedError

    def group_solid(self, index: int) -> Solid:
        """The region `region_groups[index]`, as numbers."""
        raise IndexError(index)

    def landmarks(self) -> np.ndarray:
        """(n, d): a point in each piece into which the `region_groups` cut it."""
        return np.empty((0, self.dimension))


class Shape(Domain):
    """A domain in one piece. The attributes below say how it may be treated.

    is_box: whether it fills the box from `lower` to `upper`.
    straight: whether all its faces are flat.
    sliceable: whether `crossings` finds its whole boundary.
    smooth_levels: whether its `levels` are smooth, each with the zeros of one face.
    """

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
        return Key((self.kind, *self.definition().values()))

    @property
    def is_primitive(self) -> bool:
        return not self.members or bool(self.definition())

    @cached_property
    def _numbers(self) -> dict[str, Numbers]:
        return {name: Numbers(row) for name, row in self.definition().items()}

    def numbers(self, values: Values) -> dict[str, np.ndarray]:
        """Its `definition` at these values of the symbols that it holds."""
        return {name: numbers(values) for name, numbers in self._numbers.items()}

    @property
    def size(self) -> sympy.Expr:
        """Half the shortest side of its box."""
        return sympy.Min(*(b - a for a, b in zip(self.lower, self.upper, strict=True))) / 2

    def sides(self) -> list[tuple[sympy.Symbol, sympy.Expr, sympy.Expr]]:
        """For each axis, the coordinate and the two ends of its box."""
        return list(zip(self.x, self.lower, self.upper, strict=True))

    def outline(self, hole: int) -> tuple[list[Face], list[Corner]]:
        """Its faces and corners as the `hole` of that number, or for 0 as the outer shape."""
        self._without_formulas()

    @abstractmethod
    def own_faces(self) -> list[Face]:
        """Its plain faces. Face k of a primitive shape has the key (`key`, k)."""

    def faces_called(self, name: str) -> list[Face]:
        """The plain faces that make up one of the `SIDES`."""
        return [face for face in self.plain_faces if face.name == name]

    def edge_faces(self) -> list[Face]:
        """The plain faces that are a polygon's edges."""
        return []

    def exterior(self) -> Boolean:
        """The condition that holds outside it."""
        if self.symbolic:
            return self.exterior_level() > 0
        return (~self.region()).to_nnf(simplify=False)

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
    def start(self) -> Part:
        """The domain at the first time. A cost on it is an integral over space."""
        return Part.whole(START, self.dimension)

    @property
    def end(self) -> Part:
        """The domain at the final time. A cost on it is an integral over space."""
        return Part.whole(END, self.dimension)

    @property
    def time(self) -> Part:
        """The time axis. A control on it depends on time alone, and a cost integrates over time."""
        return Part.whole(AXIS, self.dimension)

    def __getitem__(self, name: str | int) -> Part:
        """A named group of the domain's file, over all of the time."""
        return replace(self.domain[name], timed=True)

    __iter__ = None

    def __or__(self, other: object) -> NoReturn:
        raise StatementError(
            ["spans cannot be combined; combine their domains, and then use during"]
        )

    __and__ = __or__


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
    if not value.is_simple:
        return replace(Part.whole(REGION, value.dimension), shape=value)
    return Part(value.dimension, ((None, value.region()),), "domain")
