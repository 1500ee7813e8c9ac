"""Parts of a domain: regions and pieces of the boundary, and in time its end and its axis."""

from __future__ import annotations

from collections.abc import Hashable
from dataclasses import dataclass, field, replace
from typing import Any, NoReturn

import sympy
from sympy.logic.boolalg import Boolean

from aonn.errors import StatementError, brief
from aonn.geometry.faces import Face
from aonn.symbolic.expressions import COORDINATES
from aonn.symbolic.inequalities import INEQUALITIES, as_condition

_LONGEST_LABEL = 120
# The kinds of part. The last two are the domain at the final time, and the time axis.
REGION, BOUNDARY, END, AXIS = "region", "boundary", "end", "time"


@dataclass(frozen=True, repr=False)
class Part:
    """A region of a domain, or a piece of its boundary. `a | b` is the union of two.

    Domains give parts, as in `domain.left`, `domain.boundary` and `domain.where(x1 > 1)`.
    """

    dimension: int
    # The key of a face, END, AXIS, or None for the interior, and the condition there.
    pieces: tuple[tuple[Hashable, Boolean], ...]
    label: str = field(compare=False)
    timed: bool = field(default=False, compare=False)  # Whether it was taken from a span.
    # A domain that the part is confined to. Its condition is made only if a problem needs it.
    shape: Any = None

    @classmethod
    def whole(cls, kind: str, dimension: int) -> Part:
        """All of the interior, of the end or of the time axis."""
        if kind == REGION:
            return cls(dimension, ((None, sympy.true),), "domain")
        return cls(dimension, ((kind, sympy.true),), kind, timed=True)

    def __repr__(self) -> str:
        is_cut = len(self.label) > _LONGEST_LABEL
        return self.label[:_LONGEST_LABEL] + ("..." if is_cut else "")

    @property
    def x(self) -> tuple[sympy.Symbol, ...]:
        """The coordinates x1, x2, ..., as symbols to write expressions in."""
        return COORDINATES[: self.dimension]

    @property
    def kind(self) -> str:
        """What it is: "region", "boundary", or of a span "end" or "time"."""
        key = self.pieces[0][0]
        return REGION if key is None else key if isinstance(key, str) else BOUNDARY

    @property
    def on_boundary(self) -> bool:
        """Whether it is a piece of the boundary."""
        return self.kind == BOUNDARY

    def __or__(self, other: Part) -> Part:
        if not isinstance(other, Part) or other.kind != self.kind:
            kinds = "two pieces of the boundary, or two regions"
            raise StatementError([f"| joins {kinds}, not {self} and {brief(other)}"])
        label, timed = f"{self.label} | {other.label}", self.timed or other.timed
        return Part(self.dimension, self.pieces + other.pieces, label, timed)

    def __and__(self, other: object) -> NoReturn:
        remedy = "narrow one of them with a condition, as in part.where(x1 > 1)"
        raise StatementError([f"& of two parts is not supported; {remedy}"])

    def where(self, condition: Boolean) -> Part:
        """The piece of this part on which `condition` holds.

        Args:
            condition: Inequalities in x, t and the parameters, joined by `&`, `|` and `~`.

        Raises:
            StatementError: if it is anything else, such as an equality.
        """
        self._refuse_equality(condition)
        holds = as_condition(condition)
        label = f"({self.label})" if " | " in self.label else self.label
        pieces = tuple((key, sympy.And(own, holds)) for key, own in self.pieces)
        return replace(self, pieces=pieces, label=f"{label}.where({condition})")

    def _refuse_equality(self, condition: object) -> None:
        """Python turns x2 == 0 into False, and x2 != 0 into True, before aonn sees them."""
        if condition is False or (condition is True and self.on_boundary):
            cause = f"where was given {condition}, which is what == and != make of expressions"
        elif isinstance(condition, sympy.Basic) and condition.has(sympy.Eq, sympy.Ne):
            cause = "an equality cannot pick a part"
        else:
            return
        sides = "pick a side by name, as in domain.bottom or a polygon's edges[k]"
        raise StatementError([f"{cause}; {sides}, or a piece of one: where takes {INEQUALITIES}"])

    def on_face(self, face: Face) -> Boolean:
        """Where on `face` it lies."""
        return face.restricted(sympy.Or(*(holds for key, holds in self.pieces if key == face.key)))

    @property
    def condition(self) -> Boolean:
        """Where in the domain it lies, unless it is on the boundary."""
        return sympy.Or(*(holds for _, holds in self.pieces if not self.on_boundary))
