"""Numbers that are made of fields, terms of the cost that are not integrated, and point sources."""

from collections.abc import Sequence
from typing import Any

import sympy
from sympy.core.function import AppliedUndef

from aonn.errors import StatementError
from aonn.geometry.domains import Domain, Span, as_part
from aonn.geometry.parts import ONCE, REGION, Part
from aonn.problem.statement.statement import AT, INTEGRAL, MEAN, Number, Source, number_symbol
from aonn.problem.statement.terms import covers, in_space, is_placed, on, spelt_out
from aonn.symbolic.expressions import (
    COORDINATES,
    TIME,
    Expressions,
    Scalar,
    Scalars,
    as_expression,
    as_expressions,
)
from aonn.symbolic.hoisting import addends, linear_in
from aonn.symbolic.jets import to_jets


class _Made(sympy.Dummy):
    """Stands for a `number`, whose integrand is still as the user wrote it."""

    __slots__ = ("number",)
    number: Number


class _Delta(sympy.Dummy):
    __slots__ = ("point",)
    point: Expressions


def _made(kind: str, place: Part | Expressions, expression: Any) -> Any:
    if isinstance(expression, (list, tuple, sympy.MatrixBase)):
        return sympy.ImmutableMatrix([_made(kind, place, entry) for entry in expression])
    integrand = as_expression(expression, f"the second argument of {kind}")
    if is_placed(integrand) or integrand.has(_Delta):
        raise StatementError([f"aonn.{kind} cannot hold aonn.on, aonn.once or aonn.delta"])
    mark = _Made(kind, real=True)
    mark.number = Number(kind, place, integrand, not (isinstance(place, Part) and place.timed))
    return mark


def _point(point: Scalars, what: str) -> Expressions:
    coordinates = as_expressions(point, f"the point of {what}")
    stated = sympy.Tuple(*coordinates)
    if stated.has(AppliedUndef, _Made, *COORDINATES, TIME):
        remedy = "to find a place, make it the centre of a narrow peak"
        raise StatementError([f"the point of {what} may hold only parameters; {remedy}"])
    return coordinates


def at(point: Scalars, expression: Scalars) -> Any:
    """The value of an expression at a point, as a sensor reads it.

    Args:
        point: Its coordinates, which may hold parameters. On a line, one number will do.
        expression: Of the fields and their gradients. A vector gives a vector.

    Returns:
        A number, for `aonn.once`, a constraint, an equation or `solution.output`. In time it has
        a value at each instant, and a cost of it goes into `aonn.on(span.time, ...)`.

    Raises:
        StatementError: if the point holds x or an unknown.
    """
    return _made(AT, _point(point, "aonn.at"), expression)


def integral(part: Part | Domain | Span, expression: Scalars) -> Any:
    """The integral of an expression over a part, as a number like that of `aonn.at`.

    Args:
        part: The domain, a region, a piece of the boundary, or a line inside the domain. In time
            that gives a value at each instant. A span, or a part of one, gives one value in all.
        expression: Of the fields and their gradients. On the boundary or on a line it may hold
            `aonn.dn` and `domain.normal`.

    Raises:
        StatementError: if `part` is no part, or an entry is not a real number or expression.
    """
    return _made(INTEGRAL, as_part(part, "the first argument of integral"), expression)


def mean(part: Part | Domain | Span, expression: Scalars) -> Any:
    """The same as `aonn.integral`, divided by the size of the part."""
    return _made(MEAN, as_part(part, "the first argument of mean"), expression)


def once(expression: Scalar) -> sympy.Expr:
    """A term of the cost that is not integrated.

    Args:
        expression: A smooth function of `aonn.Scalar` controls, parameters, and the numbers that
            `aonn.at`, `aonn.integral` and `aonn.mean` give.

    Returns:
        A term to add to the cost. It may be multiplied by a weight.

    Raises:
        StatementError: if it holds x or a field.
    """
    stated, plain, integrated = as_expression(expression, "the argument of once"), [], []
    if stated.has(*COORDINATES) or is_placed(stated):
        remedy = "make a number of a field with aonn.at, aonn.integral or aonn.mean"
        raise StatementError([f"aonn.once takes numbers, not fields or x; {remedy}"])
    for term in addends(stated, _varies):
        factor, *others = [own for own in sympy.Mul.make_args(term) if _varies(own)] or [term]
        if isinstance(factor, _Made) and factor.number.kind == INTEGRAL and not others:
            placed = in_space if factor.number.instant else on
            integrated.append(placed(factor.number.part, term / factor * factor.number.integrand))
        else:
            plain.append(term)
    return sympy.Add(on(Part.whole(ONCE, 0), sympy.Add(*plain)), *integrated)


def delta(point: Scalars) -> sympy.Expr:
    """A source of strength 1 at a point, for an equation. Multiply it by the true strength.

    Args:
        point: Its coordinates, which may hold parameters.

    Raises:
        StatementError: if the point holds x or an unknown.
    """
    mark = _Delta("delta", real=True)
    mark.point = _point(point, "aonn.delta")
    return mark


def _varies(expression: sympy.Basic) -> bool:
    """For an expression as the user wrote it."""
    return expression.has(AppliedUndef, _Made)


def reads_unknown(expression: sympy.Basic) -> bool:
    """Likewise, but a number of known things alone does not count."""
    numbers = (mark.number.integrand for mark in expression.atoms(_Made))
    return expression.has(AppliedUndef) or any(map(reads_unknown, numbers))


def varies_in_time(expression: sympy.Basic) -> bool:
    """Likewise, in a problem in time."""
    return expression.has(TIME) or any(mark.number.instant for mark in expression.atoms(_Made))


class Numbering:
    """Gives each different number its `number_symbol`. One that another holds comes first."""

    def __init__(self, domain: Domain, *, timed: bool) -> None:
        self._domain, self._timed, self._symbols = domain, timed, dict[Number, sympy.Symbol]()

    def __call__(self, expression: sympy.Expr) -> sympy.Expr:
        marks = sorted(expression.atoms(_Made), key=lambda mark: mark.dummy_index)
        return expression.xreplace({mark: self._symbol(mark.number) for mark in marks})

    def _symbol(self, stated: Number) -> sympy.Symbol:
        place = stated.place if stated.kind == AT else own_part(stated.part, self._domain)
        number = Number(stated.kind, place, self(stated.integrand), stated.instant and self._timed)
        return self._symbols.setdefault(number, number_symbol(len(self._symbols)))

    @property
    def symbols(self) -> list[sympy.Symbol]:
        return list(self._symbols.values())

    @property
    def stated(self) -> list[Number]:
        """With the fields as the user wrote them."""
        return list(self._symbols)

    def in_jets(self) -> tuple[Number, ...]:
        return tuple(own._replace(integrand=to_jets(own.integrand)) for own in self._symbols)


def own_part(part: Part, domain: Domain) -> Part:
    """`part`, with one form for all ways to write the whole domain."""
    return Part.whole(REGION, domain.dimension) if covers(part, domain) else spelt_out(part)


def split_sources(equations: Sequence[sympy.Expr]) -> tuple[Expressions, tuple[Source, ...]]:
    """Equations in jet symbols without their terms of `aonn.delta`, and those."""
    split = [linear_in(equation, _Delta) for equation in equations]
    strengths: dict[Expressions, list[sympy.Expr]] = {}
    for row, (_, marked) in enumerate(split):
        for mark, strength in marked.items():
            if strength.has(_Delta):
                fault = "aonn.delta is inside a function, or in a product with another"
                raise StatementError([f"{fault}; it may only be weighted and added"])
            strengths.setdefault(mark.point, [sympy.S.Zero] * len(equations))[row] += strength
    sources = tuple(Source(point, tuple(own)) for point, own in strengths.items())
    return tuple(plain for plain, _ in split), sources


def refuse_deltas(expressions: Sequence[sympy.Basic]) -> None:
    if sympy.Tuple(*expressions).has(_Delta):
        fault = "aonn.delta may stand only in an equation inside the domain"
        raise StatementError([f"{fault}; for a value at a point, write aonn.at(point, ...)"])
