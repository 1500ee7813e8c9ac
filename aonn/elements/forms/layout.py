"""The unknowns of the discrete optimality system, in their order."""

from typing import NamedTuple

import sympy

from aonn.problem.statement.statement import Statement
from aonn.problem.statement.symbols import labels_of
from aonn.symbolic import jets
from aonn.symbolic.expressions import TIME

RATE = -1  # In place of an axis, for the derivative in time.


class Jet(NamedTuple):
    """The value of an unknown if `axis` is None, and otherwise its derivative along that."""

    field: int
    axis: int | None


def multiplier_of(number: sympy.Symbol) -> sympy.Symbol:
    """The multiplier of the equation that makes a number what it is said to be."""
    return sympy.Symbol(f"_multiplier{number.name}", real=True)


class Layout:
    """Fields come first: the states, their adjoints, and the controls that are smooth.

    The border follows, with one value for each entry: the scalar controls, the `numbers` that are
    unknowns of their own, and then a multiplier for each of those.

    Attributes:
        fields, border: Their labels.
        states, scalars: How many components these have.
    """

    def __init__(self, problem: Statement, numbers: list[sympy.Symbol]) -> None:
        self.problem, self.numbers = problem, numbers
        self.smooth = tuple(control for control in problem.controls if control.smooth)
        self.fields = labels_of([*problem.states, *problem.adjoints, *self.smooth])
        self.border = labels_of(problem.scalars)
        self.states, self.scalars = len(labels_of(problem.states)), len(self.border)
        self.border += [own.name for own in (*numbers, *map(multiplier_of, numbers))]
        self.labels = [*self.fields, *self.border]
        self._places = {label: k for k, label in enumerate(self.labels)}

    def jet(self, symbol: sympy.Symbol) -> Jet:
        label, axes = jets.split(symbol)
        if axes == TIME.name:
            return Jet(self._places[label], RATE)
        return Jet(self._places[label], int(axes) - 1 if axes else None)

    def in_border(self, jet: Jet) -> int | None:
        """Its place there, unless it belongs to a field."""
        return jet.field - len(self.fields) if jet.field >= len(self.fields) else None

    def is_multiplier(self, field: int) -> bool:
        """Whether it is an adjoint or a number's multiplier, in which the Lagrangian is concave."""
        is_adjoint = self.states <= field < 2 * self.states
        return is_adjoint or field >= len(self.labels) - len(self.numbers)
