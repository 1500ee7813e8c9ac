"""Each control as a function of a point and of the fields there, wherever that point is."""

import functools

import sympy
from sympy.logic.boolalg import Boolean

from aonn.problem.problem import Problem
from aonn.problem.sampling.membership import slack_of
from aonn.problem.statement.symbols import Field, symbols_of
from aonn.symbolic.expressions import Expressions
from aonn.symbolic.graph import Program
from aonn.symbolic.inequalities import indicator, loosened


def supports(problem: Problem) -> dict[str, Program]:
    """For each control that has a part of its own, 1 at the points of that part.

    The part is closed, and a point may miss it by rounding.
    """
    own = (control for control in problem.controls if control.name in problem.supports)
    tests = {c.name: sympy.Or(*(test for _, test in _pieces(problem, c))) for c in own}
    return {name: Program([indicator(test)]) for name, test in tests.items()}


def reported(problem: Problem, control: Field) -> Expressions:
    """The control's components, which are zero off its part."""
    pieces = _pieces(problem, control)
    return tuple(
        sympy.Piecewise(*((formulas[k], test) for formulas, test in pieces), (0, True))
        for k in range(control.components)
    )


def _pieces(problem: Problem, control: Field) -> list[tuple[list[sympy.Expr], Boolean]]:
    slack = functools.partial(slack_of, problem)
    place = next(place for place in problem.system.places if control in place.controls)
    own = [symbols_of(place.controls).index(u) for u in control.symbols]
    if place.surface is None or control.uniform:
        # The system's own formulas end exactly at the region's edge.
        region = problem.region_of(control)
        formulas = [place.patches[0].recovered()[k].xreplace({region: sympy.true}) for k in own]
        return [(formulas, loosened(region, slack))]
    pieces = []
    for conditions, (face, holds, _) in zip(place.patches, place.surface.patches, strict=True):
        if conditions.support[own[0]]:
            levels = (face.level, -face.level, *face.limits)
            tests = (loosened(test, slack) for test in (holds, *(level >= 0 for level in levels)))
            pieces.append(([conditions.reported()[k] for k in own], sympy.And(*tests)))
    return pieces
