"""Parting expressions into data, which is known at each point, and the rest."""

from collections.abc import Callable, Iterator, Sequence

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


def addends(expression: sympy.Expr, varies: Callable[[sympy.Basic], bool]) -> Iterator[sympy.Expr]:
    """The terms of a sum. A weight that never `varies` is multiplied into a sum that does."""
    for term in sympy.Add.make_args(expression):
        varying = [factor for factor in sympy.Mul.make_args(term) if varies(factor)]
        if len(varying) == 1 and varying[0].is_Add:
            weights = [factor for factor in term.args if factor is not varying[0]]
            yield from (sympy.Mul(*weights, own) for own in addends(varying[0], varies))
        else:
            yield term
