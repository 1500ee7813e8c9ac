"""Conditions on x and the parameters: inequalities, joined by `and` and `or`."""

import functools
from collections.abc import Callable, Iterator
from typing import TypeVar

import sympy
from sympy.core.relational import Relational
from sympy.logic.boolalg import Boolean

from aonn.errors import StatementError, brief
from aonn.symbolic.expressions import COORDINATES, TINY, as_expression, groups_in

INEQUALITIES = "inequalities joined by & and |, such as (x1 > 1) & (x2 < 0.5)"

Result = TypeVar("Result")


def level_of(relation: Relational) -> sympy.Expr:
    """What is positive where the inequality holds."""
    return relation.gts - relation.lts


def levels_of(condition: Boolean) -> list[sympy.Expr]:
    return sorted(map(level_of, condition.atoms(Relational)), key=str)


def jumps_in(expression: sympy.Basic) -> set[sympy.Expr]:
    """Functions of x on whose zeros `expression` may be discontinuous, and its group symbols."""
    levels = {r.lhs - r.rhs for r in expression.atoms(Relational)}
    levels |= {f.args[0] for f in expression.atoms(sympy.Heaviside, sympy.sign)}
    return {unsigned(level) for level in levels if level.has(*COORDINATES) or groups_in(level)}


def breaks_in(expression: sympy.Basic) -> set[sympy.Expr]:
    """Functions on whose zeros `expression` may jump or bend."""
    bends = {bend.args[0] for bend in expression.atoms(sympy.Abs)}
    bends |= {bend.args[0] - bend.args[1] for bend in expression.atoms(sympy.Max, sympy.Min)}
    return jumps_in(expression) | bends


def unsigned(level: sympy.Expr) -> sympy.Expr:
    """The same for a level and for its negative."""
    return -level if level.could_extract_minus_sign() else level


def _fold(
    condition: Boolean,
    single: Callable[[Relational], Result],
    both: Callable[..., Result],
    either: Callable[..., Result],
) -> Result:
    if isinstance(condition, Relational):
        return single(condition)
    parts = (_fold(part, single, both, either) for part in condition.args)
    return both(*parts) if isinstance(condition, sympy.And) else either(*parts)


def margin_of(condition: Boolean) -> sympy.Expr:
    """What is positive where `condition` holds, and negative where it does not."""
    if _is_constant(plain := condition.to_nnf(simplify=False)):
        return sympy.oo if plain else -sympy.oo
    both, either = (functools.partial(join, evaluate=False) for join in (sympy.Min, sympy.Max))
    return _fold(plain, level_of, both, either)


def _is_constant(condition: Boolean) -> bool:
    return condition is sympy.true or condition is sympy.false


def as_condition(value: object) -> Boolean:
    """A user's condition, with no negation, and with |a| < b as two inequalities."""
    if isinstance(value, bool):
        return sympy.true if value else sympy.false
    if not isinstance(value, Boolean) or value.is_Symbol or value.has(sympy.Eq, sympy.Ne):
        raise StatementError([f"where takes {INEQUALITIES}, not {brief(value)}"])
    plain = value.to_nnf(simplify=False)
    return plain if _is_constant(plain) else _fold(plain, _without_kinks, sympy.And, sympy.Or)


def _without_kinks(relation: Relational) -> Boolean:
    level, mark = as_expression(level_of(relation), "a condition"), sympy.Dummy(real=True)
    above = sympy.Gt if relation.rel_op in ("<", ">") else sympy.Ge
    for kink in sorted(level.atoms(sympy.Abs, sympy.Max, sympy.Min), key=str):
        slope = level.xreplace({kink: mark}).diff(mark)
        if kink.has(*COORDINATES) and slope.is_number and slope != 0:
            options = (kink.args[0], -kink.args[0]) if isinstance(kink, sympy.Abs) else kink.args
            join = sympy.Or if bool(slope > 0) != isinstance(kink, sympy.Min) else sympy.And
            return join(*(as_condition(above(level.xreplace({kink: o}), 0)) for o in options))
    return relation


def branches(level: sympy.Expr) -> Iterator[sympy.Expr]:
    """Levels without |.| or an outer square root, whose zeros include those of `level`."""
    for magnitude in sorted(level.atoms(sympy.Abs), key=str)[:1]:
        for sign in (1, -1):
            yield from branches(level.xreplace({magnitude: sign * magnitude.args[0]}))
        return
    yield _squared(level)


def _squared(level: sympy.Expr) -> sympy.Expr:
    """sqrt(s) - r as s - r^2, which has the same sign and no kink."""
    constant, rest = level.as_independent(*COORDINATES, as_Add=True)
    factor, root = rest.as_coeff_Mul()
    if root.is_Pow and root.exp == sympy.S.Half:
        return sympy.sign(factor) * (rest**2 - constant**2)
    return level


def only_where(value: sympy.Expr, condition: Boolean, otherwise: float = 0) -> sympy.Expr:
    return sympy.Piecewise((value, condition), (otherwise, True))


def indicator(condition: Boolean) -> sympy.Expr:
    return only_where(sympy.S.One, condition)


def loosened(condition: Boolean, slack: Callable[[sympy.Expr], sympy.Expr]) -> Boolean:
    """The closure of `condition`, in which each level may be below zero by its `slack`."""

    def single(relation: Relational) -> Boolean:
        return level_of(relation) + slack(level_of(relation)) >= 0

    return condition if _is_constant(condition) else _fold(condition, single, sympy.And, sympy.Or)


def as_distance(level: sympy.Expr, size: sympy.Expr) -> sympy.Expr:
    """A smooth function with the same zeros and slope 1 there. It stays below about `size`."""
    slopes = [level.diff(x) for x in COORDINATES]
    squared = sympy.Add(*(slope**2 for slope in slopes))
    curved = any(slope.has(*COORDINATES) for slope in slopes) or squared == 0
    return level / sympy.sqrt(squared + (level / size) ** 2 + TINY if curved else squared)


def meet(first: sympy.Expr, second: sympy.Expr, across: sympy.Expr) -> sympy.Expr:
    """Rvachev's conjunction: where `across` is zero, it is positive exactly if both levels are.

    It is smooth everywhere else.
    """
    return first + second - sympy.sqrt(first**2 + second**2 + across**2 + TINY)


def joint_level(condition: Boolean, across: sympy.Expr, size: sympy.Expr) -> sympy.Expr:
    """One level that is positive where `condition` holds, on the surface where `across` is zero."""

    def both(first: sympy.Expr, *others: sympy.Expr) -> sympy.Expr:
        return meet(first, both(*others), across) if others else first

    def either(*levels: sympy.Expr) -> sympy.Expr:
        return -both(*(-level for level in levels))

    def single(relation: Relational) -> sympy.Expr:
        return as_distance(_squared(level_of(relation)), size)

    return _fold(condition, single, both, either)


def as_plane(level: sympy.Expr) -> tuple[int, sympy.Expr] | None:
    """(axis, position) if the zeros of `level` are a plane normal to an axis."""
    axes = [k for k, x in enumerate(COORDINATES) if level.has(x)]
    if len(axes) != 1:
        return None
    x = COORDINATES[axes[0]]
    slope = level.diff(x)
    return None if slope.has(x) else (axes[0], -level.subs(x, 0) / slope)
