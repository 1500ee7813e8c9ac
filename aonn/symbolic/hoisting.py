"""Parting expressions into data, which is known at each point, and the rest."""

from collections.abc import Callable, Iterator, Sequence
from typing import Any

import sympy


class Hoister:
    """Replaces the parts of expressions that hold only `known` symbols by symbols of their own.

    Sources and targets can be long, and this way they are evaluated once for each point.
    """

    def __init__(self, known: Sequence[sympy.Symbol]) -> None:
        self._known = set(known)
        self.parts: dict[sympy.Expr, sympy.Symbol] = {}

    def __call__(self, expression: sympy.Basic) -> sympy.Basic:
        symbols = expression.free_symbols
        if expression.is_Atom or not symbols & self._known:
            return expression
        if symbols <= self._known and isinstance(expression, sympy.Expr):
            return self.parts.setdefault(expression, sympy.Symbol(f"_{len(self.parts)}", real=True))
        arguments = list(expression.args)
        if expression.is_Add or expression.is_Mul:
            fixed = [a for a in arguments if a.free_symbols <= self._known]
            arguments = [expression.func(*fixed), *(a for a in arguments if a not in fixed)]
        return expression.func(*map(self, arguments))


def addends(
    expression: sympy.Expr, varies: Callable[[sympy.Basic], object]
) -> Iterator[sympy.Expr]:
    """The terms of a sum. A weight that never `varies` is multiplied into a sum that does."""
    for term in sympy.Add.make_args(expression):
        varying = [factor for factor in sympy.Mul.make_args(term) if varies(factor)]
        if len(varying) == 1 and varying[0].is_Add:
            weights = [factor for factor in term.args if factor is not varying[0]]
            yield from (sympy.Mul(*weights, own) for own in addends(varying[0], varies))
        else:
            yield term


def linear_in(
    expression: sympy.Expr, kind: type[sympy.Dummy]
) -> tuple[sympy.Expr, dict[Any, sympy.Expr]]:
    """What is free of marks of a `kind`, and the factor on each mark, in the order of their making.

    A factor still holds a mark if the expression is not linear in them.
    """
    if not expression.has(kind):
        return expression, {}
    plain, factors = [], dict[Any, list[sympy.Expr]]()
    for term in addends(expression, lambda part: part.has(kind)):
        marks, own = term.atoms(kind), sympy.Mul.make_args(term)
        if len(marks) == 1 and marks <= {*own}:  # The usual case, without SymPy's slow reasoning.
            factors.setdefault(min(marks), []).append(
                sympy.Mul(*(k for k in own if k not in marks))
            )
            continue
        plain.append(term.xreplace(dict.fromkeys(marks, sympy.S.Zero)))
        for mark in marks:
            factors.setdefault(mark, []).append(term.diff(mark))
    ordered = sorted(factors, key=lambda mark: mark.dummy_index)
    return sympy.Add(*plain), {mark: sympy.Add(*factors[mark]) for mark in ordered}
