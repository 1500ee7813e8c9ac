"""A statement's inequalities, sorted by how they are imposed.

One that holds a recovered control is a `Bound`, which the projection meets exactly. Any other is a
limit: an expression in the unknowns that must not be positive at any point of a part.
"""

import itertools
from collections.abc import Iterator
from typing import NamedTuple

import sympy

from aonn.elements.forms.integrand import Bound
from aonn.geometry.parts import BOUNDARY, LINE, ONCE, REGION, Part
from aonn.problem.statement.admissible import Box
from aonn.problem.statement.kinds import bounded_control
from aonn.problem.statement.statement import Constraint, Statement
from aonn.problem.statement.symbols import Field


class Inequality(NamedTuple):
    """`expression` <= 0 on a `part`. `name` has words for it, and None if clipping meets it."""

    part: Part
    expression: sympy.Expr
    name: str | None


def confined(expression: sympy.Expr, part: Part, otherwise: sympy.Expr) -> sympy.Expr:
    """Facets are chosen by their part, but cells are not."""
    holds = sympy.true if part.kind in (BOUNDARY, LINE) else part.condition
    return sympy.Piecewise((expression, holds), (otherwise, True))


def bounds_of(problem: Statement, constraint: Constraint) -> Iterator[Bound]:
    """Those that a constraint sets on a recovered control. One of the wrong sign is infinite."""
    control = bounded_control(problem, constraint)
    for u in (u for u in (control.symbols if control else ()) if constraint.expression.has(u)):
        slope = constraint.expression.diff(u)
        value = -constraint.expression.xreplace({u: sympy.S.Zero}) / slope
        for far, applies in ((sympy.oo, slope > 0), (-sympy.oo, slope < 0)):
            if applies is not sympy.false:
                own = confined(sympy.Piecewise((value, applies), (far, True)), constraint.part, far)
                yield Bound(u.name, own, far > 0)


def inequalities(problem: Statement) -> Iterator[Inequality]:
    """All but the bounds of recovered controls and the boxes of scalars."""
    for constraint in problem.constraints:
        if bounded_control(problem, constraint) is None:
            yield Inequality(constraint.part, constraint.expression, str(constraint))
    for control in problem.controls:
        yield from _room(problem, control) if control.is_recovered else _set(problem, control)


def _part_of(problem: Statement, control: Field) -> Part:
    whole = Part.whole(ONCE if control.number else REGION, problem.domain.dimension)
    return problem.supports.get(control.name, whole)


def _set(problem: Statement, control: Field) -> Iterator[Inequality]:
    admissible = problem.set_of(control)
    if not (control.number and isinstance(admissible, Box)):
        for row in itertools.chain(*admissible.constraints(control.symbols).values()):
            yield Inequality(_part_of(problem, control), row, None)


def _room(problem: Statement, control: Field) -> Iterator[Inequality]:
    """The states must leave a control some value between its lower and its upper bounds."""
    stated = [(own, c) for c in problem.constraints for own in bounds_of(problem, c)]
    admissible, support = problem.set_of(control), _part_of(problem, control)
    if not isinstance(admissible, Box):
        return
    for label, (low, high) in zip(
        control.labels, admissible.bounds(control.components), strict=True
    ):
        for bound, constraint in (pair for pair in stated if pair[0].label == label):
            others = [own.value for own, _ in stated if own.label == label and not own.is_upper]
            floors, ceiling = (
                ([low, *others], bound.value) if bound.is_upper else ([bound.value], high)
            )
            for floor in (own for own in floors if own != -sympy.oo and ceiling != sympy.oo):
                gap = confined(floor - ceiling, support, -sympy.oo)
                if not gap.is_nonpositive:
                    yield Inequality(constraint.part, gap, str(constraint))
