"""Parts of a domain: regions, and pieces of the boundary."""

from __future__ import annotations

from collections.abc import Hashable
from dataclasses import dataclass, field

import sympy
from sympy.logic.boolalg import Boolean

from aonn.errors import StatementError
from aonn.problem.expressions import COORDINATES
from aonn.problem.faces import Face
from aonn.problem.inequalities import as_condition
from aonn.problem.mistakes import brief

_LONGEST_LABEL = 120


@dataclass(frozen=True, repr=False)
class Part:
    """A region of a domain, or a piece of its boundary. `a | b` is the union of two.

    Domains give parts, as in `domain.left`, `domain.boundary` and `domain.where(x1 > 1)`.
    """

    dimension: int
    # The key of a face, or None for the interior, and the condition there.
    pieces: tuple[tuple[Hashable, Boolean], ...]
    label: str = field(compare=False)

    def __repr__(self) -> str:
        return (
            self.label if len(self.label) <= _LONGEST_LABEL else f"{self.label[:_LONGEST_LABEL]}..."
        )

    @property
    def x(self) -> tuple[sympy.Symbol, ...]:
        """The coordinates x1, x2, ..., as symbols to write expressions in."""
        return COORDINATES[: self.dimension]

    @property
    def on_boundary(self) -> bool:
        """Whether it is a piece of the boundary, and not a region."""
        return self.pieces[0][0] is not None

    def __or__(self, other: Part) -> Part:
        if not isinstance(other, Part) or other.on_boundary != self.on_boundary:
            kinds = "two pieces of the boundary, or two regions"
            raise StatementError([f"| joins {kinds}, not {self} and {brief(other)}"])
        return Part(self.dimension, self.pieces + other.pieces, f"{self.label} | {other.label}")

    def where(self, condition: Boolean) -> Part:
        """The piece of this part on which `condition` holds.

        Args:
            condition: Inequalities in x and the parameters, joined by `&`, `|` and `~`.

        Raises:
            StatementError: if it is anything else, such as an equality.
        """
        holds = as_condition(condition)
        label = f"({self.label})" if " | " in self.label else self.label
        pieces = tuple((key, sympy.And(own, holds)) for key, own in self.pieces)
        return Part(self.dimension, pieces, f"{label}.where({condition})")

    def on_face(self, face: Face) -> Boolean:
        """Where on `face` it lies."""
        return face.restricted(sympy.Or(*(holds for key, holds in self.pieces if key == face.key)))

    @property
    def condition(self) -> Boolean:
        """Where in the domain it lies, if it is a region."""
        return sympy.Or(*(holds for key, holds in self.pieces if key is None))
