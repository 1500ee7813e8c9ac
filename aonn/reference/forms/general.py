"""The statements that only finite elements take, as data for `reference_solvers.general`.

A `place` is where a term stands: "once", in a "region", on a "boundary" part or on a "line". Like
`weak_form`, this reads nothing of the derived optimality system.
"""

from collections.abc import Iterable, Iterator
from typing import Any

import sympy

from aonn.errors import AonnError
from aonn.geometry.parts import LINE, ONCE, REGION, Part
from aonn.problem.problem import Problem
from aonn.problem.statement.admissible import Box
from aonn.problem.statement.kinds import bounded_control, first_values
from aonn.problem.statement.statement import AT, MEAN, Constraint, Number, number_symbol
from aonn.problem.statement.symbols import Field, labels_of
from aonn.reference.forms.outline import Values, numbers
from aonn.symbolic import jets
from aonn.symbolic.expressions import NORMAL
from aonn.symbolic.graph import Graph, encode
from aonn.symbolic.inequalities import indicator, jumps_in

Stated = dict[str, Any]


class GeneralForm:
    """`numbers` are the statement's, and one for each field in the strength of a point source.

    A `magnitude` is a further unknown that bounds |u|, and stands for it in the terms.
    """

    def __init__(self, problem: Problem, values: Values) -> None:
        self._problem, self._values, self._numbers = problem, values, list(problem.numbers)
        fields = (
            control for control in problem.controls if not (control.number or control.uniform)
        )
        self._fields = labels_of([*problem.states, *fields])
        observed = sympy.Tuple(*problem.observations())
        if jets.second_derivatives(observed, self._fields):
            raise AonnError("the finite element solver cannot take second derivatives in the cost")
        magnitudes = observed.atoms(sympy.Abs)
        self._magnitudes = {
            sympy.Abs(u): (control, sympy.Symbol(f"_magnitude_{u}", real=True))
            for control in problem.controls
            for u in control.symbols
            if sympy.Abs(u) in magnitudes
        }

    def stated(self) -> Stated:
        """All but the geometry, the states and their equations."""
        problem = self._problem
        diracs, _ = self._diracs()
        guessed = {"controls": problem.controls, "states": problem.states}
        return {
            "general": True,
            "controls": list(map(self._control, problem.controls)),
            "magnitudes": [
                {"labels": [bound.name], "of": own.args[0].name, **self._support(control)}
                for own, (control, bound) in self._magnitudes.items()
            ],
            "guessed": next((k for k, own in guessed.items() if any(f.guess for f in own)), None),
            "numbers": [number_symbol(k).name for k in range(len(self._numbers))],
            "depth": self._depth(),
            "diracs": diracs,
            "sensors": self._sensors(),
            "integrals": list(self._integrals()),
            "once": self._graph(problem.cost_on(ONCE)),
            "constraints": [*self._admissible(), *self._constraints(problem.constraints)],
        }

    def _graph(self, expression: sympy.Expr) -> Graph:
        bounds = {own: bound for own, (_, bound) in self._magnitudes.items()}
        return encode([expression.xreplace(bounds)])

    def _diracs(self) -> tuple[list[Stated], list[sympy.Expr]]:
        """The point sources, and all their strengths. This adds to the numbers."""
        diracs, strengths = [], []
        for point, stated in self._problem.sources:
            own = [self._at_point(point, strength) for strength in stated]
            diracs.append({"point": numbers(point, self._values), "strengths": encode(own)})
            strengths += own
        return diracs, strengths

    def _at_point(self, point: tuple[sympy.Expr, ...], strength: sympy.Expr) -> sympy.Expr:
        """In scalars and numbers alone."""
        table = dict(zip(self._problem.domain.x, point, strict=True))
        for symbol in jets.jets_in(strength, self._fields):
            table[symbol] = number_symbol(len(self._numbers))
            self._numbers.append(Number(AT, point, symbol))
        return strength.xreplace(table)

    def _depth(self) -> int:
        """The length of the longest chain of numbers, each of which holds the next."""
        depths: dict[sympy.Symbol, int] = {}
        for k, number in enumerate(self._numbers):
            held = (depths.get(symbol, 0) for symbol in number.integrand.free_symbols)
            depths[number_symbol(k)] = 1 + max(held, default=0)
        return max(depths.values(), default=0)

    def _support(self, control: Field) -> Stated:
        problem = self._problem
        whole = Part.whole(ONCE if control.number else REGION, problem.domain.dimension)
        ((place, _),) = self._pieces(problem.supports.get(control.name, whole), sympy.S.Zero)
        kind = "number" if control.number else "smooth" if control.smooth else "recovered"
        return {"kind": kind, "place": place | {"name": f"the part of {control.name}"}}

    def _control(self, control: Field) -> Stated:
        admissible, count = self._problem.set_of(control), control.components
        box = admissible if isinstance(admissible, Box) else Box()
        lower, upper = zip(*box.bounds(count), strict=True)
        first = first_values(self._problem)
        start = control.guess or [first.get(u, self._first(u)) for u in control.symbols]
        return {
            "name": control.name,
            "labels": control.labels,
            **self._support(control),
            "lower": encode(lower),
            "upper": encode(upper),
            "radius": encode([sympy.oo] if admissible is box else admissible.expressions()),
            "start": encode(start),
        }

    def _first(self, u: sympy.Symbol) -> sympy.Expr:
        """A recovered control starts at 0, unless a diffusion would vanish with it."""
        labels = labels_of(self._problem.states)
        slopes = sympy.Tuple(*(row.diff(u) for row in self._problem.equations))
        return sympy.S(int(bool(jets.second_derivatives(slopes, labels))))

    def _pieces(self, part: Part, expression: sympy.Expr) -> Iterator[tuple[Stated, sympy.Expr]]:
        """The places that make up a part, each with the expression as it reads there."""
        place: Stated = {"kind": part.kind, "name": str(part)}
        if part.on_boundary:
            yield place | {"part": self._problem.boundary_parts().index(part)}, expression
        elif part.kind != LINE:
            yield place | {"holds": encode([indicator(part.condition)])}, expression
        for key in dict.fromkeys(key for key, _ in part.pieces if part.kind == LINE):
            holds = sympy.Or(*(own for other, own in part.pieces if other == key))
            slope = sympy.Matrix([key.expression.diff(x) for x in self._problem.domain.x])
            normal = dict(zip(NORMAL, slope / sympy.sqrt(slope.dot(slope)), strict=False))
            line = {"level": encode([key.expression]), "holds": encode([indicator(holds)])}
            yield place | line, expression.xreplace(normal)

    def _sensors(self) -> list[Stated]:
        """Those that read the same expression go together."""
        alike: dict[sympy.Expr, list[int]] = {}
        for k, number in enumerate(self._numbers):
            if number.kind == AT:
                alike.setdefault(number.integrand, []).append(k)
        return [
            {
                "numbers": own,
                "points": [numbers(self._numbers[k].point, self._values) for k in own],
                "graph": self._graph(integrand),
            }
            for integrand, own in alike.items()
        ]

    def _integrals(self) -> Iterator[Stated]:
        """Those of the cost have no "number"."""

        def integral(part: Part, integrand: sympy.Expr, number: int | None, mean: bool) -> Stated:
            pieces = self._pieces(part, integrand)
            graphs = [{"place": place, "graph": self._graph(own)} for place, own in pieces]
            return {"pieces": graphs, "number": number, "mean": mean}

        for part, integrand in self._problem.costs:
            if part.kind != ONCE and integrand != 0:
                yield integral(part, integrand, None, False)
        for k, own in enumerate(self._numbers):
            if own.kind != AT:
                yield integral(own.part, own.integrand, k, own.kind == MEAN)

    def _limit(self, name: str, place: Stated, expression: sympy.Expr, **kind: Any) -> Stated:
        """One in the values of continuous fields holds at the nodes, and any other at the
        quadrature points. `bounds` is the component of a recovered control that it holds.
        """
        recovered = labels_of(
            [c for c in self._problem.controls if c.is_recovered and not c.uniform]
        )
        slopes = any(map(jets.derivative_order, jets.jets_in(expression, self._fields)))
        rough = slopes or jets.jets_in(expression, recovered) or expression.has(*NORMAL)
        return {
            "name": name,
            "place": place,
            "graph": self._graph(expression),
            "at_nodes": place["kind"] != ONCE and not rough,
            "jumps": bool(jumps_in(expression)),
            "equality": False,
            "admissible": False,
            "bounds": None,
        } | kind

    def _admissible(self) -> Iterator[Stated]:
        limits = [
            (control, row)
            for control in self._problem.controls
            for rows in self._problem.set_of(control).constraints(control.symbols).values()
            for row in rows
        ]
        for own, (control, bound) in self._magnitudes.items():
            limits += [(control, sign * own.args[0] - bound) for sign in (1, -1)]
        for control, row in limits:
            name, place = f"the admissible set of {control.name}", self._support(control)["place"]
            yield self._limit(name, place, row, admissible=True)

    def _constraints(self, constraints: Iterable[Constraint]) -> Iterator[Stated]:
        """Two between numbers that are each other's negative make one equality."""
        left = list(constraints)
        while left:
            own = left.pop(0)
            opposite = [c for c in left if c.part.kind == own.part.kind == ONCE]
            opposite = [c for c in opposite if c.expression + own.expression == 0]
            left = [c for c in left if c not in opposite]
            control = bounded_control(self._problem, own)
            held = [u.name for u in control.symbols if own.expression.has(u)] if control else [None]
            for place, expression in self._pieces(own.part, own.expression):
                kind = {"equality": bool(opposite), "bounds": held[0]}
                yield self._limit(str(own), place, expression, **kind)
