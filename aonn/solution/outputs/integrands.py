"""What an integral's part and integrands add to the edges and the data of a statement."""

from collections.abc import Sequence
from functools import cached_property

import sympy
from sympy.logic.boolalg import Boolean

from aonn.geometry.parts import Part
from aonn.problem.problem import Problem
from aonn.symbolic.inequalities import breaks_in, jumps_in
from aonn.symbolic.size import parts_of


class Integrands:
    """Some `expressions` in jet symbols, to be integrated over a `part`."""

    def __init__(self, problem: Problem, part: Part, expressions: Sequence[sympy.Expr]) -> None:
        self.problem, self.part, self.expressions = problem, part, tuple(expressions)
        self._known = {symbol.name for symbol in (*problem.domain.x, *problem.parameters)}

    def _is_data(self, expression: sympy.Basic) -> bool:
        names = {symbol.name for symbol in expression.free_symbols}
        return names <= self._known and expression.has(*self.problem.domain.x)

    def levels(self, holds: Boolean) -> list[sympy.Expr]:
        """Those of the edges of a condition, and of the integrands' jumps and bends."""
        found = breaks_in(sympy.Tuple(holds, *self.expressions))
        return sorted(filter(self._is_data, found), key=str)

    @cached_property
    def _stated_levels(self) -> set[sympy.Expr]:
        return jumps_in(sympy.Tuple(*self.problem.expressions()))

    def new_levels(self, holds: Boolean) -> list[sympy.Expr]:
        """The `levels` on which the statement's own data does not jump."""
        return [level for level in self.levels(holds) if level not in self._stated_levels]

    @cached_property
    def new_data(self) -> list[sympy.Expr]:
        """The smooth functions of x in the integrands that the statement does not have."""
        parts = (own for own in parts_of(sympy.Tuple(*self.expressions)) if self._is_data(own))
        functions = (
            own for own in parts if own.is_Function or (own.is_Pow and not own.is_polynomial())
        )
        smooth = (own for own in functions if isinstance(own, sympy.Expr) and not breaks_in(own))
        return [own for own in dict.fromkeys(smooth) if own not in self.problem.features.functions]

    def moves(self) -> bool:
        """Whether a rule that follows them depends on the parameters."""
        keys = (key.expression for key, _ in self.part.pieces if hasattr(key, "expression"))
        levels = (level for holds in self.part.conditions for level in self.levels(holds))
        symbols = sympy.Tuple(*keys, *levels, *self.part.conditions, *self.new_data).free_symbols
        return not {s.name for s in symbols}.isdisjoint(p.name for p in self.problem.parameters)
