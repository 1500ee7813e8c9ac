"""The surfaces across which a statement's data jumps."""

from __future__ import annotations

from typing import TYPE_CHECKING

import sympy
from sympy.core.relational import Relational

from aonn.problem.symbols import COORDINATES

if TYPE_CHECKING:
    from aonn.problem.statement import Problem


def jumps_in(expression: sympy.Basic) -> set[sympy.Expr]:
    """Functions of x on whose zeros `expression` may be discontinuous."""
    levels = {r.lhs - r.rhs for r in expression.atoms(Relational)}
    levels |= {f.args[0] for f in expression.atoms(sympy.Heaviside, sympy.sign)}
    signed = {-level if level.could_extract_minus_sign() else level for level in levels}
    return {level for level in signed if level.has(*COORDINATES)}


def interfaces(problem: Problem) -> list[sympy.Expr]:
    """The jumps of the equations and the cost that depend on x and the parameters alone."""
    known = {*problem.domain.x, *problem.parameters}
    found = jumps_in(sympy.Tuple(*problem.equations, problem.cost))
    return sorted((level for level in found if level.free_symbols <= known), key=str)


def as_plane(level: sympy.Expr) -> tuple[int, sympy.Expr] | None:
    """(axis, position) if the interface is a plane normal to an axis."""
    axes = [k for k, x in enumerate(COORDINATES) if level.has(x)]
    x = COORDINATES[axes[0]]
    slope = level.diff(x)
    if len(axes) > 1 or slope.has(x):
        return None
    return axes[0], -level.subs(x, 0) / slope
