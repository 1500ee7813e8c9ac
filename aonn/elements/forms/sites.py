"""Terms at points. Those of one form are evaluated together, so a thousand cost little more."""

from collections.abc import Callable, Iterable
from functools import cached_property

import numpy as np
import sympy
import torch

from aonn.elements.forms.integrand import Integrand, Values
from aonn.problem.sampling.points import at_origin
from aonn.problem.statement.statement import Statement, named
from aonn.symbolic.expressions import Expressions
from aonn.symbolic.graph import Program
from aonn.symbolic.spline import SplineValue


def _datum(index: int) -> sympy.Symbol:
    return sympy.Symbol(f"_datum{index}", real=True)


def _form(
    expression: sympy.Expr, parameters: set[sympy.Symbol], data: list[sympy.Expr]
) -> sympy.Expr:
    """`expression` with a symbol for each constant but exponents. The constants go into `data`."""
    if expression.free_symbols <= parameters:
        data.append(expression)
        return _datum(len(data) - 1)
    if expression.is_Pow and expression.exp.is_Number:
        return _form(expression.base, parameters, data) ** expression.exp
    if expression.is_Atom or isinstance(expression, sympy.Piecewise | SplineValue):
        return expression
    return expression.func(*(_form(own, parameters, data) for own in expression.args))


class Sites:
    """One `integrand` at n points. `rows` has each point's coordinates, and then its constants."""

    def __init__(self, problem: Statement, integrand: Integrand, rows: list[Expressions]) -> None:
        self.integrand, self._problem, self.count = integrand, problem, len(rows)
        self._program = Program(own for column in zip(*rows, strict=True) for own in column)
        coordinates = (own for row in rows for own in row[: problem.domain.dimension])
        self.move = any(own.free_symbols for own in coordinates)

    def _table(self, mu: np.ndarray) -> np.ndarray:
        values = self._program(named(self._problem, at_origin(self._problem, mu))).numpy()
        return values.reshape(-1, self.count, len(mu)).transpose(0, 2, 1)

    @cached_property
    def _constant(self) -> np.ndarray:
        return self._table(np.zeros((1, len(self._problem.parameters))))

    def at(self, mu: np.ndarray) -> tuple[np.ndarray, Values]:
        """For parameters (m, D): the points (d, m, n), and the constants (m, n, 1). m may be 1."""
        table = self._table(mu) if self._program.names else self._constant
        x, data = np.split(table, [self._problem.domain.dimension])
        return x, {_datum(k).name: torch.from_numpy(own[:, :, None]) for k, own in enumerate(data)}


def grouped(
    problem: Statement,
    terms: Iterable[tuple[Expressions, sympy.Expr]],
    integrand_of: Callable[[sympy.Expr], Integrand],
) -> list[Sites]:
    """For `terms` that each have a point and an expression."""
    rows: dict[sympy.Expr, list[Expressions]] = {}
    for point, expression in terms:
        data: list[sympy.Expr] = []
        rows.setdefault(_form(expression, {*problem.parameters}, data), []).append((*point, *data))
    return [Sites(problem, integrand_of(form), own) for form, own in rows.items()]
