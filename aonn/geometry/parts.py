"""Parts of a domain: regions, lines and pieces of the boundary, and in time its ends and axis."""

from __future__ import annotations

from collections.abc import Hashable
from dataclasses import dataclass, field, replace
from functools import cached_property
from typing import Any, NamedTuple, NoReturn, Self

import sympy
from sympy.logic.boolalg import Boolean

from aonn.errors import StatementError, brief
from aonn.geometry.faces import Face
from aonn.symbolic.expressions import COORDINATES
from aonn.symbolic.inequalities import INEQUALITIES, as_condition

_LONGEST_LABEL = 120
REGION, BOUNDARY = "region", "boundary"  # The kinds of part.
START, END, AXIS = "start", "end", "time"  # The domain at two instants, and the time axis.
LINE = "line"  # Inside the domain. In 3D it is a surface.
ONCE = "once"  # No place at all: a term there is a number, and is not integrated.


class Level(NamedTuple):
    """The key of a line, on which `expression` is zero. Its normal points to where that rises."""

    expression: sympy.Expr


class _Conditional(Boolean):
    """Stands for a condition in SymPy, without being an expression itself.

    `Piecewise` takes only instances of `Boolean`, and then converts them by their `_sympy_`.
    """

    __sympy__ = None
    _args = ()
    # These are a plain object's, not those of SymPy's trees.
    __str__ = object.__str__
    _repr_latex_ = None

    def __new__(cls, *arguments: Any, **named: Any) -> Self:
        return object.__new__(cls)

    def __getstate__(self) -> dict[str, Any]:
        return self.__dict__

    def __setstate__(self, state: dict[str, Any]) -> None:
        self.__dict__.update(state)


@dataclass(frozen=True, repr=False)
class Part(_Conditional):
    """A region of a domain, a line inside it, or a piece of its boundary.

    Domains give parts, as in `domain.left`, `domain.boundary` and `domain.where(x1 > 1)`. `a | b`
    is the union of two, and `a - b` is `a` without `b`. A region also serves as a condition, in
    `where` and in `sympy.Piecewise`.
    """

    dimension: int
    # The key of a face, a `Level`, another kind of part, or None for the interior, and a condition.
    pieces: tuple[tuple[Any, Boolean], ...]
    label: str = field(compare=False)
    timed: bool = field(default=False, compare=False)  # Whether it was taken from a span.
    # A domain that the part is confined to. Its condition is made only if a problem needs it.
    shape: Any = None
    # The axis to which all of a piece of the boundary is normal, if there is one.
    across: int | None = field(default=None, compare=False)

    @classmethod
    def whole(cls, kind: str, dimension: int) -> Part:
        """All of the interior, of the start or the end, or of the time axis."""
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
        """What it is: "region", "boundary", "line", or of a span "start", "end" or "time"."""
        key = self.pieces[0][0]
        if isinstance(key, Level):
            return LINE
        return REGION if key is None else key if isinstance(key, str) else BOUNDARY

    @property
    def on_boundary(self) -> bool:
        """Whether it is a piece of the boundary."""
        return self.kind == BOUNDARY

    def __or__(self, other: Part) -> Part:
        self._require_alike(other, "| joins")
        label, timed = f"{self.label} | {other.label}", self.timed or other.timed
        return Part(self.dimension, self.pieces + other.pieces, label, timed)

    def __sub__(self, other: Part) -> Part:
        self._require_alike(other, "- takes")
        rests = {holds: (~holds).to_nnf(simplify=False) for holds in set(other._by_key.values())}
        outside = {key: rests[holds] for key, holds in other._by_key.items()}
        pieces = [(key, own & outside.get(key, sympy.true)) for key, own in self.pieces]
        kept = tuple(piece for piece in pieces if piece[1] is not sympy.false)
        if not kept:
            raise StatementError([f"nothing is left of {self} without {other}"])
        return replace(self, pieces=kept, label=f"{self._enclosed} - {other._enclosed}")

    def _require_alike(self, other: object, verb: str) -> None:
        if not isinstance(other, Part) or other.kind != self.kind:
            kinds = "two pieces of the boundary, or two regions"
            raise StatementError([f"{verb} {kinds}, not {self} and {brief(other)}"])

    @property
    def _enclosed(self) -> str:
        is_compound = " | " in self.label or " - " in self.label.partition(".where")[0]
        return f"({self.label})" if is_compound else self.label

    def _sympy_(self) -> Boolean:
        if self.kind != REGION:
            fault = f"{self} is no region, and so neither a condition nor an expression"
            raise StatementError([f"{fault}; put a term on it with aonn.on(part, ...)"])
        return self.condition

    def __and__(self, other: object) -> NoReturn:
        remedy = "narrow one of them with a condition, as in part.where(x1 > 1)"
        raise StatementError([f"& of two parts is not supported; {remedy}"])

    def where(self, condition: Boolean) -> Part:
        """The piece of this part on which `condition` holds.

        Args:
            condition: Inequalities in x, t and the parameters, joined by `&`, `|` and `~`; or a
                region. In a region, one `sympy.Eq` picks a line, or in 3D a surface.

        Raises:
            StatementError: if it is anything else.
        """
        if (line := self._line(condition)) is not None:
            return line
        self._refuse_equality(condition)
        holds = as_condition(condition._sympy_() if isinstance(condition, Part) else condition)
        narrowed = {own: sympy.And(own, holds) for own in {own for _, own in self.pieces}}
        pieces = tuple((key, narrowed[own]) for key, own in self.pieces)
        return replace(self, pieces=pieces, label=f"{self._enclosed}.where({condition})")

    def _line(self, condition: object) -> Part | None:
        """The line that a condition with one equality picks in a region."""
        if self.kind != REGION or not isinstance(condition, sympy.Eq | sympy.And):
            return None
        parts = sympy.And.make_args(condition)
        equalities = [own for own in parts if isinstance(own, sympy.Eq)]
        if len(equalities) != 1:
            return None
        region = self.where(sympy.And(*(own for own in parts if own not in equalities)))
        holds = region.condition if self.shape is None else region.condition & self.shape.region()
        pieces = ((Level(equalities[0].lhs - equalities[0].rhs), holds),)
        return Part(self.dimension, pieces, f"{self._enclosed}.where({condition})", self.timed)

    def _refuse_equality(self, condition: object) -> None:
        """Python turns x2 == 0 into False, and x2 != 0 into True, before aonn sees them."""
        if condition is False or (condition is True and self.on_boundary):
            cause = f"where was given {condition}, which is what == and != make of expressions"
        elif isinstance(condition, sympy.Basic) and condition.has(sympy.Eq, sympy.Ne):
            cause = "an equality cannot pick this part"
        else:
            return
        sides = "pick a side by name, as in domain.bottom or a polygon's edges[k]"
        remedy = f"{sides}, or a piece of one: where takes {INEQUALITIES}"
        line = "; a line inside the domain is domain.where(sympy.Eq(x1, 1))"
        raise StatementError([f"{cause}; {remedy}{line * (self.kind == REGION)}"])

    @cached_property
    def _by_key(self) -> dict[Hashable, Boolean]:
        conditions: dict[Hashable, Boolean] = {}
        for key, holds in self.pieces:
            conditions[key] = sympy.Or(conditions[key], holds) if key in conditions else holds
        return conditions

    @property
    def conditions(self) -> list[Boolean]:
        """The different conditions of its pieces."""
        return list(dict.fromkeys(holds for _, holds in self.pieces))

    def on_face(self, face: Face) -> Boolean:
        """Where on `face` it lies."""
        return face.restricted(self._by_key.get(face.key, sympy.false))

    @property
    def condition(self) -> Boolean:
        """Where in the domain it lies, unless it is on the boundary."""
        return sympy.false if self.on_boundary else sympy.Or(*self.conditions)
