"""The `constraints` of a problem, each as an expression that must not be positive."""

from collections.abc import Iterator
from typing import Any

import sympy
from sympy.core.relational import Relational

from aonn.errors import StatementError, brief
from aonn.geometry.domains import Domain, Span
from aonn.geometry.parts import AXIS, END, ONCE, REGION, START, Part
from aonn.problem.statement.numbers import own_part, reads_unknown, varies_in_time
from aonn.problem.statement.statement import Constraint
from aonn.problem.statement.terms import Confined, is_placed
from aonn.symbolic.expressions import COORDINATES, TIME, as_expression
from aonn.symbolic.jets import to_jets

_EXAMPLES = "such as y <= 1, aonn.on(part, y >= 0) or aonn.mean(part, y) >= 0.5"


def stated_constraints(constraints: Any, domain: Domain | Span) -> list[Constraint]:
    """With the fields as the user wrote them. An equality becomes two inequalities."""
    listed = constraints if isinstance(constraints, (list, tuple)) else [constraints]
    found: list[Constraint] = []
    for number, entry in enumerate(() if constraints is None else listed, 1):
        part, condition = (
            (entry.part, entry.condition) if isinstance(entry, Confined) else (None, entry)
        )
        for relation in _relations(condition, f"constraint {number}", part):
            found += _sides(relation, number, part and own_part(part, domain.space), domain)
    return found


def _relations(condition: Any, name: str, part: Part | None) -> Iterator[Relational]:
    on_part = f", on {part}," if part else ""
    if isinstance(condition, sympy.And):
        for own in sorted(condition.args, key=str):
            yield from _relations(own, name, part)
    elif isinstance(condition, bool) or condition in (sympy.true, sympy.false):
        cause = "SymPy decided it at once" if bool(condition) else "for an equality, write sympy.Eq"
        raise StatementError(
            [f"{name}{on_part} is just {condition}, and holds no unknown; {cause}"]
        )
    elif isinstance(condition, sympy.Expr) and is_placed(condition):
        fault = f"{name} is an equation or a term on a part"
        raise StatementError(
            [f"{fault}; only numbers can be equal, as in sympy.Eq(aonn.at(...), 1)"]
        )
    elif not isinstance(condition, Relational) or isinstance(condition, sympy.Ne):
        raise StatementError([f"{name} must be an inequality, {_EXAMPLES}, not {brief(condition)}"])
    elif not reads_unknown(condition):
        fault = f"{name}{on_part} holds no unknown: {condition}"
        remedy = "limit a parameter by its range, and x by a region, as in domain.where(x1 < 1)"
        raise StatementError([f"{fault}; {remedy}"])
    else:
        yield condition


def _sides(
    relation: Relational, number: int, part: Part | None, domain: Domain | Span
) -> Iterator[Constraint]:
    name = f"constraint {number}"
    left, right = (as_expression(side, f"a side of {name}") for side in relation.args)
    if is_placed(left - right):
        raise StatementError([f"put all of {name} inside aonn.on, as in aonn.on(part, y <= 1)"])
    place = _place(relation, part, domain)
    if isinstance(relation, sympy.Eq):
        if place.kind != ONCE:
            remedy = "bound a field by inequalities, or state an equation for it"
            raise StatementError([f"{name} is an equality, which only numbers can meet; {remedy}"])
        yield Constraint(place, left - right, number)
    yield Constraint(
        place, left - right if relation.rel_op in ("<", "<=") else right - left, number
    )


def _place(relation: Relational, part: Part | None, domain: Domain | Span) -> Part:
    if relation.has(*COORDINATES):
        return part or Part.whole(REGION, domain.dimension)
    if domain.timed and varies_in_time(relation):
        return _times_of(part or Part.whole(AXIS, domain.dimension))
    return Part.whole(ONCE, 0)


def _times_of(part: Part) -> Part:
    """The instants of a part of the span, for a number that has no place in space."""
    if part.kind in (START, END, AXIS):
        return part
    axis, when = Part.whole(AXIS, part.dimension), sympy.Or(*part.conditions)
    if not when.has(TIME):
        return axis
    if when.has(*COORDINATES):
        remedy = "give the times alone, as in aonn.on(span.time.where(span.t > 1), ...)"
        raise StatementError([f"a constraint on a number has no place in {part}; {remedy}"])
    return axis.where(when)


def in_jets(constraint: Constraint) -> Constraint:
    return constraint._replace(expression=to_jets(constraint.expression))
