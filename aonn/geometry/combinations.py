"""Domains that are made of others: `a - b`, `a | b` and `a & b`.

Their `faces` are those of their members, in the order in which these were written, and keep their
keys. A shape that occurs twice gives its faces once. So a face may be hidden, in part or wholly.
Where faces of several members coincide, that piece of the boundary belongs to the first of them.
"""

from __future__ import annotations

from collections.abc import Hashable, Iterable
from dataclasses import replace
from functools import cached_property

import numpy as np
import sympy
from sympy.logic.boolalg import Boolean

from aonn import limits
from aonn.errors import StatementError, brief
from aonn.geometry.domains import SIDES, Domain, Shape
from aonn.geometry.faces import Face, distinct_faces
from aonn.geometry.key import Key
from aonn.geometry.probes import Values, extreme, probe
from aonn.geometry.solids.base import Solid
from aonn.geometry.solids.joined import AllOf, AnyOf
from aonn.symbolic.expressions import Expressions
from aonn.symbolic.inequalities import as_plane

_LEVEL = 1e-9  # Of a shape's extent. Sides that are closer lie in one plane.


class Operand(Domain):
    """A domain that can be combined with others of its dimension."""

    def __sub__(self, hole: Domain) -> Domain:
        if not (
            isinstance(hole, Operand)
            and hole.outer.may_be_hole
            and hole.dimension == self.dimension
        ):
            kinds = "a box, disc, sphere, polygon, outline, extrusion or combination"
            raise StatementError(
                [f"only {kinds} of dimension {self.dimension} can be cut out here"]
            )
        # A hole is one shape, so one that has holes of its own becomes a union of itself alone.
        whole = Union([hole]) if hole.holes else hole.outer
        return Difference(self.outer, (*self.holes, whole))

    def __or__(self, other: Domain) -> Domain:
        return Union(self._operands(other, Union.kind))

    def __and__(self, other: Domain) -> Domain:
        return Intersection(self._operands(other, Intersection.kind))

    def _operands(self, other: Domain, kind: str) -> list[Domain]:
        if isinstance(other, Domain) and not isinstance(other, Operand):
            raise other.not_an_operand()
        if not (isinstance(other, Operand) and other.dimension == self.dimension):
            given = f"one of {other.dimension}" if isinstance(other, Domain) else brief(other)
            fault = f"the {kind} needs two shapes of dimension {self.dimension}, not {given}"
            raise StatementError([fault])
        return [o for own in (self, other) for o in (own.members if own.kind == kind else [own])]


def _require_few(domain: Domain) -> None:
    if len(domain.primitives) > limits.SHAPES:
        remedy = "mesh it elsewhere, and use aonn.read_domain"
        raise StatementError([f"a domain may be made of {limits.SHAPES:,} shapes; {remedy}"])
    if domain.depth > limits.NESTING:
        remedy = "join all pieces first, and then cut all holes"
        raise StatementError([f"shapes may be nested {limits.NESTING} deep; {remedy}"])


class Difference(Operand):
    """A domain with holes. Its `members` are the `outer` shape, and then the `holes`."""

    kind = "difference"

    def __init__(self, outer: Shape, holes: tuple[Shape, ...]) -> None:
        self._outer, self._holes = outer, holes
        self.lower, self.upper = outer.lower, outer.upper
        self.members = self.shapes
        self.symbolic = len(holes) <= limits.SYMBOLIC_HOLES and all(s.symbolic for s in self.shapes)
        _require_few(self)

    @property
    def outer(self) -> Shape:
        return self._outer

    @property
    def holes(self) -> tuple[Shape, ...]:
        return self._holes

    @cached_property
    def key(self) -> Hashable:
        return Key((self.kind, *(shape.key for shape in self.shapes)))

    def levels(self) -> Expressions:
        return (*self.outer.levels(), *(hole.exterior_level() for hole in self.holes))

    def region(self) -> Boolean:
        return sympy.And(self.outer.region(), *(hole.exterior() for hole in self.holes))

    def new_solid(self, values: Values) -> Solid:
        return AllOf([self.outer.solid(values)], [hole.solid(values) for hole in self.holes])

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


class Combination(Shape, Operand):
    """Its `operands` are domains of one dimension, which may have holes or be combinations."""

    symbolic = False
    _outwards: int  # 1 if its box holds those of all operands, and -1 if it lies in them all.

    def __init__(self, operands: Iterable[Domain]) -> None:
        self.operands = self.members = tuple(operands)
        self.may_be_hole = all(operand.outer.may_be_hole for operand in self.operands)
        _require_few(self)

    def _corner(self, corners: Iterable[Expressions], sign: int) -> Expressions:
        return tuple(extreme(ends, sign * self._outwards) for ends in zip(*corners, strict=True))

    @cached_property
    def lower(self) -> Expressions:  # type: ignore[override]
        return self._corner((operand.lower for operand in self.operands), -1)

    @cached_property
    def upper(self) -> Expressions:  # type: ignore[override]
        return self._corner((operand.upper for operand in self.operands), 1)

    @property
    def dimension(self) -> int:
        return self.operands[0].dimension

    def definition(self) -> dict[str, Expressions]:
        return {}

    @cached_property
    def key(self) -> Hashable:
        return Key((self.kind, *(operand.key for operand in self.operands)))

    def own_faces(self) -> list[Face]:
        return distinct_faces(
            replace(face, name=f"{face.name} of shape {number}")
            for number, operand in enumerate(self.operands, 1)
            for face in operand.plain_faces
        )

    def faces_called(self, name: str) -> list[Face]:
        return [face for operand in self.operands for face in operand.outer.faces_called(name)]

    def edge_faces(self) -> list[Face]:
        polygons = [edges for operand in self.operands if (edges := operand.outer.edge_faces())]
        if len(polygons) > 1:
            remedy = "take them from the one that you mean, as in polygon.edges[k]"
            raise StatementError([f"{len(polygons)} polygons of this domain have edges; {remedy}"])
        return polygons[0] if polygons else []


class Union(Combination):
    """What lies in any of its `operands`. Where two of them only abut, there is no boundary."""

    kind, _outwards = "union", 1

    def region(self) -> Boolean:
        return sympy.Or(*(operand.region() for operand in self.operands))

    def new_solid(self, values: Values) -> Solid:
        return AnyOf([operand.solid(values) for operand in self.operands])

    def faces_called(self, name: str) -> list[Face]:
        """Of several boxes' sides of that name, those that lie furthest out."""
        faces = super().faces_called(name)
        if len(faces) < 2:
            return faces
        axis, high = divmod(SIDES.index(name), 2)
        positions = [plane[1] for face in faces if (plane := as_plane(face.level))]
        table = probe([self.upper[axis] - self.lower[axis], *positions], "a side").values
        extent, reach = table[:, :1], table[:, 1:] * (1 if high else -1)
        outermost = np.all(reach >= reach.max(1, keepdims=True) - _LEVEL * extent, axis=0)
        if not outermost.any():
            fault = f"which box gives the side {name} changes with the parameters"
            raise StatementError([f"{fault}; take it from the one that you mean, as in box.{name}"])
        return [face for face, is_outermost in zip(faces, outermost, strict=True) if is_outermost]


class Intersection(Combination):
    """What lies in all of its `operands`."""

    kind, _outwards = "intersection", -1
    why_empty = "the shapes of an intersection do not overlap"

    def region(self) -> Boolean:
        return sympy.And(*(operand.region() for operand in self.operands))

    def new_solid(self, values: Values) -> Solid:
        return AllOf([operand.solid(values) for operand in self.operands])
