"""A plane shape drawn out along x3."""

from collections.abc import Hashable, Iterable
from dataclasses import replace
from functools import cached_property

import numpy as np
import sympy
from sympy.logic.boolalg import Boolean

from aonn.errors import StatementError
from aonn.geometry.combinations import Operand
from aonn.geometry.domains import Domain, Shape, require_domain
from aonn.geometry.faces import Face, plain_face
from aonn.geometry.key import Key
from aonn.geometry.probes import Values
from aonn.geometry.solids.base import Solid
from aonn.geometry.solids.joined import Prism
from aonn.symbolic.expressions import SPACE, Expressions, Scalar, as_expression


class Extrusion(Shape, Operand):
    """A plane shape drawn out along x3, from `low` to `high`.

    `back` and `front` are its two ends. `boundary_of` gives the wall over the plane shape, or over
    one of that shape's operands or holes. Its faces are a wall for each of `shape.faces`, in their
    order, and then the back and the front. Face k has the key (`key`, k).

    Args:
        shape: A domain in the plane. It may have holes, or be a union or an intersection.
        low: The least x3, as a number or an expression in the parameters.
        high: The largest x3, likewise.

    Raises:
        StatementError: if the shape is not plane or comes from a file, or an end is not a scalar.
    """

    kind = "extrusion"
    symbolic = False
    why_empty = "low >= high"

    def __init__(self, shape: Domain, low: Scalar, high: Scalar) -> None:
        require_domain(shape, "the first argument of Extrusion")
        if not isinstance(shape, Operand):
            raise shape.not_an_operand()
        if shape.dimension != 2:
            fault = f"an Extrusion needs a plane shape, not one of dimension {shape.dimension}"
            raise StatementError([fault])
        self.shape, self.members = shape, (shape,)
        self.low, self.high = as_expression(low, "low"), as_expression(high, "high")
        self.lower, self.upper = (*shape.lower, self.low), (*shape.upper, self.high)
        self.may_be_hole = shape.outer.may_be_hole

    def definition(self) -> dict[str, Expressions]:
        return {"low": (self.low,), "high": (self.high,)}

    @cached_property
    def key(self) -> Hashable:
        return Key((self.kind, self.shape.key, self.low, self.high))

    @cached_property
    def _walls(self) -> dict[Hashable, Face]:
        """By the key of the plane shape's face."""
        faces = enumerate(self.shape.plain_faces)
        return {face.key: replace(face, key=(self.key, k)) for k, face in faces}

    @cached_property
    def _ends(self) -> dict[str, Face]:
        levels = {"back": SPACE[2] - self.low, "front": self.high - SPACE[2]}
        ends = enumerate(levels.items(), len(self._walls))
        return {name: plain_face((self.key, k), name, level) for k, (name, level) in ends}

    def _over(self, faces: Iterable[Face]) -> list[Face]:
        return [self._walls[face.key] for face in faces]

    def own_faces(self) -> list[Face]:
        return [*self._walls.values(), *self._ends.values()]

    def faces_called(self, name: str) -> list[Face]:
        if name in self._ends:
            return [self._ends[name]]
        return self._over(self.shape.outer.faces_called(name))

    def edge_faces(self) -> list[Face]:
        return self._over(self.shape.outer.edge_faces())

    def faces_from(self, shape: Domain) -> list[Face]:
        if shape.dimension == self.shape.dimension:
            return self._over(self.shape.faces_from(shape))
        return super().faces_from(shape)

    def new_solid(self, values: Values) -> Solid:
        plane, ends = self.shape.solid(values), np.concatenate(list(self.numbers(values).values()))
        faces = [*(self._walls[key] for key in plane.keys), *self._ends.values()]
        return Prism(plane, ends, [face.key for face in faces])

    def region(self) -> Boolean:
        return sympy.And(self.shape.region(), SPACE[2] > self.low, SPACE[2] < self.high)
