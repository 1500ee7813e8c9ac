"""What an expression needs in order to have a value, as margins that must not be negative."""

import math
import sys
from collections.abc import Iterator, Set
from typing import NamedTuple

import sympy
from sympy.logic.boolalg import Boolean

_LARGEST_EXPONENT = math.log(sys.float_info.max)


class Margin(NamedTuple):
    """Where the conditions `guards` hold, `expression` must be >= 0, or > 0 if `strict`."""

    expression: sympy.Expr
    strict: bool = False
    guards: tuple[Boolean, ...] = ()


def _pieces(piecewise: sympy.Piecewise) -> Iterator[tuple[sympy.Expr, tuple[Boolean, ...]]]:
    """Each value, with the conditions under which it is taken."""
    earlier: tuple[Boolean, ...] = ()
    for value, condition in piecewise.args:
        yield value, (*earlier, condition)
        earlier += (~condition,)
    if condition is not sympy.true:
        yield sympy.nan, earlier


def finite_margins(expression: sympy.Expr, guards: tuple[Boolean, ...] = ()) -> Iterator[Margin]:
    """Where all of these hold, no operation in `expression` leaves its domain or overflows."""
    if isinstance(expression, sympy.Piecewise):
        for value, own in _pieces(expression):
            yield from finite_margins(value, guards + own)
    elif expression in (sympy.nan, sympy.zoo, sympy.oo, -sympy.oo):
        yield Margin(sympy.S.NegativeOne, guards=guards)
    elif expression.args and not expression.is_number:
        yield from (margin._replace(guards=guards) for margin in _of_operation(expression))
        for argument in expression.args:
            yield from finite_margins(argument, guards)


def _of_operation(operation: sympy.Expr) -> Iterator[Margin]:
    argument = operation.args[0]
    if operation.is_Pow and not operation.exp.is_number:
        yield Margin(argument, strict=True)
    elif operation.is_Pow and not float(operation.exp).is_integer():
        yield Margin(argument, strict=bool(operation.exp < 0))
    elif operation.is_Pow and operation.exp < 0:
        yield Margin(magnitude(argument), strict=True)
    elif isinstance(operation, sympy.log):
        yield Margin(argument, strict=True)
    elif isinstance(operation, (sympy.asin, sympy.acos, sympy.atanh)):
        yield Margin(1 - magnitude(argument), strict=isinstance(operation, sympy.atanh))
    elif isinstance(operation, sympy.acosh):
        yield Margin(argument - 1)
    elif isinstance(operation, sympy.tan):
        yield Margin(magnitude(sympy.cos(argument)), strict=True)
    elif isinstance(operation, sympy.exp):
        yield Margin(_LARGEST_EXPONENT - argument)
    elif isinstance(operation, (sympy.sinh, sympy.cosh)):
        yield Margin(_LARGEST_EXPONENT - magnitude(argument))


def magnitude(expression: sympy.Expr) -> sympy.Expr:
    """|expression|, as it is. SymPy would spend time on its sign, and expand any exponent."""
    return sympy.Abs(expression, evaluate=sympy.S(expression).is_number)


def coefficients_in(
    expression: sympy.Expr, known: Set[sympy.Symbol], guards: tuple[Boolean, ...] = ()
) -> Iterator[tuple[sympy.Expr, tuple[Boolean, ...]]]:
    """The largest parts that hold `known` symbols only, with the conditions where they count."""
    if expression.free_symbols <= known:
        yield expression, guards
    elif isinstance(expression, sympy.Piecewise):
        for value, own in _pieces(expression):
            if all(condition.free_symbols <= known for condition in own):
                yield from coefficients_in(value, known, guards + own)
    else:
        parts = [part for part in expression.args if part.free_symbols <= known]
        if expression.is_Add or expression.is_Mul:
            parts = [expression.func(*parts)]
        parts += [part for part in expression.args if not part.free_symbols <= known]
        for part in parts:
            yield from coefficients_in(part, known, guards)
