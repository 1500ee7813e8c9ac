"""`aonn.on`, and how equations and a cost are sorted by the parts on which they hold."""

from collections.abc import Iterator, Sequence
from dataclasses import dataclass, field, replace
from typing import Any, overload

import sympy
from sympy.core.relational import Relational
from sympy.logic.boolalg import Boolean

from aonn.errors import StatementError
from aonn.geometry.domains import Domain, Span, as_part
from aonn.geometry.parts import AXIS, END, LINE, ONCE, REGION, START, Part
from aonn.problem.statement.statement import Term
from aonn.symbolic.calculus import FluxJump
from aonn.symbolic.expressions import Expressions, Scalar, as_expression, as_expressions
from aonn.symbolic.hoisting import linear_in
from aonn.symbolic.inequalities import only_where
from aonn.symbolic.jets import to_jets


class _On(sympy.Dummy):
    """A factor that says where a term holds."""

    __slots__ = ("part",)
    part: Part


class _InSpace(_On):
    """That of a term which stands for an integral over space alone."""


def in_space(part: Part, expression: sympy.Expr) -> sympy.Expr:
    """As `on`, for a term that must not be integrated over time too."""
    mark = _InSpace("on", real=True)
    mark.part = part
    return mark * expression


def has_term_in_space(expression: sympy.Basic) -> bool:
    return expression.has(_InSpace)


def is_placed(expression: sympy.Basic) -> bool:
    """Whether it holds a term of `aonn.on`."""
    return expression.has(_On)


def unplaced(expression: sympy.Expr) -> sympy.Expr:
    """Without its terms of `aonn.on`."""
    return linear_in(expression, _On)[0]


@dataclass(frozen=True)
class Confined:
    """Inequalities that hold on a part only."""

    part: Part
    condition: Boolean


@overload
def on(part: Part | Domain | Span, expression: Scalar | sympy.Equality) -> sympy.Expr: ...
@overload
def on(
    part: Part | Domain | Span, expression: Sequence[Scalar] | sympy.MatrixBase
) -> sympy.ImmutableMatrix: ...
def on(part: Part | Domain | Span, expression: Any) -> Any:
    """Put a term on a part. As an equation it vanishes there, and in the cost it is integrated.

    Args:
        part: A piece of the boundary, or a region. In the cost also a line inside the domain,
            `span.start`, `span.end` or `span.time`.
        expression: A scalar, a vector, a `sympy.Eq`, or for `constraints` an inequality. On the
            boundary or on a line it may hold `aonn.dn` and `domain.normal`.

    Returns:
        A term for the equations, or one to add to the cost. It may be multiplied by a weight.

    Raises:
        StatementError: if `part` is no part, or an entry is not a real number or expression.
    """
    mark = _On("on", real=True)
    mark.part = as_part(part, "the first argument of on")
    if isinstance(expression, sympy.Equality):
        expression = expression.lhs - expression.rhs
    if isinstance(expression, Relational | sympy.And | bool) or expression is sympy.true:
        return Confined(mark.part, expression)
    if isinstance(expression, (list, tuple, sympy.MatrixBase)):
        return mark * sympy.ImmutableMatrix(as_expressions(expression, f"the term on {mark.part}"))
    return mark * as_expression(expression, f"the term on {mark.part}")


def covers(part: Part, domain: Domain) -> bool:
    """Whether `part` is the domain by the way it is written: itself, or with fewer holes."""
    if part.kind != REGION:
        return False
    if part.shape is not None:
        holes = {hole.key for hole in domain.holes}
        return part.shape.outer.key == domain.outer.key and all(
            hole.key in holes for hole in part.shape.holes
        )
    left = set(sympy.And.make_args(part.condition)) - {sympy.true}
    for number, shape in enumerate(domain.shapes):
        if left and shape.is_simple:
            left -= set(sympy.And.make_args(shape.exterior() if number else shape.region()))
    return not left


def spelt_out(part: Part) -> Part:
    """`part` with the condition of the shape that it stands for, if it does."""
    return (
        part
        if part.shape is None
        else replace(part, pieces=((None, part.shape.region()),), shape=None)
    )


@dataclass
class Sorted:
    """The attributes of a `Statement` that come from the equations and the cost.

    `regions` lists the regions that are named, and `tiles` those among them that have equations.
    """

    equations: list[sympy.Expr] = field(default_factory=list)
    fluxes: list[Expressions] = field(default_factory=list)
    conditions: list[Term] = field(default_factory=list)
    costs: list[Term] = field(default_factory=list)
    regions: list[Part] = field(default_factory=list)
    tiles: list[Part] = field(default_factory=list)


def by_part(expression: sympy.Expr, domain: Domain) -> Iterator[tuple[Part | None, sympy.Expr]]:
    """Each term that is not zero, with its part, or with None if it is on the whole domain."""
    plain, marked = linear_in(expression, _On)
    if plain != 0 or not marked:
        yield None, plain
    for mark, term in marked.items():
        if term.has(_On):
            fault = f"the term on {mark.part} is inside a function, or in a product with another"
            raise StatementError([f"{fault}; terms of aonn.on may only be weighted and added"])
        if term != 0 or mark.part.kind != ONCE:
            yield None if covers(mark.part, domain) else spelt_out(mark.part), term


def sort_terms(domain: Domain, equations: Expressions, cost: sympy.Expr) -> Sorted:
    result = Sorted()
    tiles: dict[Part, list[sympy.Expr]] = {}
    interior = []
    for number, equation in enumerate(equations, 1):
        terms = list(by_part(equation, domain))
        parts = {part for part, _ in terms}
        if len(parts) > 1:
            raise StatementError([_mixed_equation(number, parts)])
        part, row = parts.pop(), sympy.Add(*(term for _, term in terms))
        if part is None:
            interior.append(row)
        elif part.on_boundary:
            result.conditions.append(Term(part, _without_jumps(row)))
        elif part.kind in (LINE, ONCE):
            remedy = "spread a source over a thin region, and put other conditions in constraints"
            raise StatementError([f"equation {number} is on {part}, which takes none; {remedy}"])
        elif part.kind in (START, END, AXIS):
            remedy = "give State(..., initial=...), and put a final state to reach in the cost"
            raise StatementError([f"equation {number} is on {part}, which takes none; {remedy}"])
        else:
            tiles.setdefault(part, []).append(row)
    for row in (*interior, *_joined(tiles)):
        result.equations.append(_without_jumps(row))
        result.fluxes.append(_jumping_flux(row, domain.dimension))
    result.tiles, result.regions = list(tiles), list(tiles)
    if cost.has(FluxJump):
        raise StatementError(["the cost holds the divergence of a flux that jumps"])
    for part, term in by_part(cost, domain):
        place, integrand = part or Part.whole(REGION, domain.dimension), to_jets(term)
        if part and part.kind in (REGION, START, END, AXIS):
            result.regions.append(part)
            place = Part.whole(part.kind, domain.dimension)
            integrand = only_where(integrand, part.condition)
        result.costs.append(Term(place, integrand))
    return result


def _mixed_equation(number: int, parts: set[Part | None]) -> str:
    places = " and ".join(sorted("the domain" if part is None else str(part) for part in parts))
    return (
        f"equation {number} adds terms on {places}; put a whole equation inside one aonn.on, and "
        "write a source on a region with sympy.Piecewise"
    )


def _joined(tiles: dict[Part, list[sympy.Expr]]) -> list[sympy.Expr]:
    """The first equations of all regions as one equation, then the second ones, and so on."""
    if len({len(rows) for rows in tiles.values()}) > 1:
        counts = ", ".join(f"{len(rows)} on {part}" for part, rows in tiles.items())
        raise StatementError([f"all regions need as many equations, but there are {counts}"])
    conditions: list[Boolean] = [part.condition for part in tiles]
    return [
        sympy.Piecewise(*zip(rows, [*conditions[:-1], sympy.true], strict=True))
        for rows in zip(*tiles.values(), strict=True)
    ]


def _without_jumps(row: sympy.Expr) -> sympy.Expr:
    return to_jets(row.xreplace(dict.fromkeys(row.atoms(FluxJump), sympy.S.Zero)))


def _jumping_flux(row: sympy.Expr, dimension: int) -> Expressions:
    flux = [sympy.S.Zero] * dimension
    for jump in row.atoms(FluxJump):
        for axis, entry in enumerate(jump.flux[:dimension]):
            flux[axis] -= _without_jumps(row.diff(jump) * entry)
    return tuple(flux)
