"""Numbers, constraints and point sources in time, as data for `reference_solvers.transient`.

A `place` is as in `general`, or a "point". It also names its "moments", the times at which a term
is taken, and has a graph "when" that is 1 where and when the term counts.
"""

from collections.abc import Iterator, Sequence
from dataclasses import replace
from typing import Any

import sympy

from aonn.errors import AonnError
from aonn.geometry.parts import AXIS, END, LINE, ONCE, REGION, START, Part
from aonn.problem.section import Section, hull
from aonn.problem.statement.admissible import Box
from aonn.problem.statement.statement import AT, MEAN, Constraint, Number, Term, number_symbol
from aonn.problem.statement.symbols import labels_of, symbols_of
from aonn.reference.forms.general import GeneralForm, Stated
from aonn.reference.forms.outline import Values, numbers
from aonn.symbolic import jets
from aonn.symbolic.expressions import TIME
from aonn.symbolic.graph import Graph, encode
from aonn.symbolic.inequalities import indicator

_MOMENTS = {START: "start", ONCE: "start", END: "end"}  # Any other part has the "stages".


class ObservedForm(GeneralForm):
    """`costs` are the terms that the forms of an instant do not hold."""

    def __init__(self, section: Section, values: Values, costs: Sequence[Term]) -> None:
        super().__init__(section, values)
        self._costs = costs
        self._initial = {
            y: value
            for state in section.states
            for y, value in zip(state.symbols, state.initial or (), strict=False)
        }

    def stated(self) -> Stated:
        """The numbers that are "fed_back" stand in the equations, directly or not."""
        diracs, strengths = self._diracs()
        costs = [piece for term in self._costs for piece in self._graphs(*term)]
        constraints = self._constraints([*self._problem.constraints, *self._at_start()])
        return {
            "diracs": diracs,
            "numbers": {
                number_symbol(k).name: self._number(own) for k, own in enumerate(self._numbers)
            },
            "fed_back": self._fed_back([*self._problem.rows(), *strengths]),
            "observed": {"costs": costs, "constraints": list(constraints)},
        }

    def _graph(self, expression: sympy.Expr) -> Graph:
        """Descent takes the kink of |u| only in a price."""
        table = {}
        for magnitude, (control, _) in self._magnitudes.items():
            if expression.has(magnitude):
                (u,), box = magnitude.args, self._problem.set_of(control)
                bounds = box.bounds(control.components) if isinstance(box, Box) else None
                lower = bounds[control.symbols.index(u)][0] if bounds else -sympy.oo
                if not lower.xreplace(self._values).is_nonnegative:
                    raise AonnError(
                        f"in time the finite element solver cannot take abs({u}) inside a number "
                        f"or a constraint; write {u} as the difference of two controls that are "
                        "never negative"
                    )
                table[magnitude] = u
        return encode([expression.xreplace(table)])

    def _pieces(self, part: Part, expression: sympy.Expr) -> Iterator[tuple[Stated, sympy.Expr]]:
        """A region that changes with time has the place that holds it always."""
        when = indicator(part.condition) if part.condition.has(TIME) else sympy.S.One
        timing = {"moments": _MOMENTS.get(part.kind, "stages"), "when": encode([when])}
        if part.kind == START:
            expression = expression.xreplace(self._initial)
        if part.kind in (REGION, START, END):
            part = replace(part, pieces=((None, hull(part.condition)),))
        elif part.kind == AXIS:
            part = replace(part, pieces=((ONCE, sympy.true),))
        for place, own in super()._pieces(part, expression):
            yield place | timing, own

    def _graphs(self, part: Part, integrand: sympy.Expr) -> list[Stated]:
        pieces = self._pieces(part, integrand)
        return [{"place": place, "graph": self._graph(own)} for place, own in pieces]

    def _number(self, number: Number) -> Stated:
        if number.kind != AT:
            pieces = self._graphs(number.part, number.integrand)
            return {"pieces": pieces, "instant": number.instant, "mean": number.kind == MEAN}
        point = numbers(number.point, self._values)
        place = {"kind": "point", "point": point, "when": encode([sympy.S.One])}
        pieces = [{"place": place, "graph": self._graph(number.integrand)}]
        return {"pieces": pieces, "instant": True, "mean": True}

    def _held(self, expressions: Sequence[sympy.Expr]) -> dict[sympy.Symbol, Number]:
        """The numbers in these expressions, and those in their integrands."""
        symbols, held = set(sympy.Tuple(*expressions).free_symbols), {}
        for k, number in reversed(list(enumerate(self._numbers))):
            if number_symbol(k) in symbols:
                held[number_symbol(k)] = number
                symbols |= number.integrand.free_symbols
        return held

    def _fed_back(self, rows: Sequence[sympy.Expr]) -> list[str]:
        held = self._held(rows)
        for number in (own for own in held.values() if own.kind != AT):
            if not number.instant or number.part.kind == LINE:
                what = "on a line" if number.instant else "that is taken over the time or at an end"
                raise AonnError(
                    f"in time the finite element solver cannot take a number {what} in an "
                    "equation; put an aonn.Scalar or a schedule there, and bind it by constraints"
                )
        return [symbol.name for symbol in held]

    def _limit(self, name: str, place: Stated, expression: sympy.Expr, **kind: Any) -> Stated:
        """One that holds a control that changes is taken where that has its values."""
        integrands = (own.integrand for own in self._held([expression]).values() if own.instant)
        changing = [own for own in self._problem.controls if not (own.constant or own.number)]
        held = sympy.Tuple(expression, *integrands).free_symbols
        if place["moments"] == "stages" and held.isdisjoint(symbols_of(changing)):
            place = place | {"moments": "radau"}
        return super()._limit(name, place, expression, **kind)

    def _at_start(self) -> Iterator[Constraint]:
        """A bound on states whose initial data holds a control also limits that control."""
        problem = self._problem
        lasting = symbols_of([own for own in problem.controls if own.constant or own.number])
        labels = [*labels_of(problem.fields), *map(str, problem.number_symbols)]
        for own in (own for own in problem.constraints if own.part.kind == REGION):
            unknowns = set(jets.jets_in(own.expression, labels))
            values = [self._initial[y] for y in unknowns & self._initial.keys()]
            is_steered = not set(problem.steered_starts()).isdisjoint(values)
            if is_steered and unknowns <= {*self._initial, *lasting}:
                yield own._replace(part=replace(own.part, pieces=((START, own.part.condition),)))
