"""The checks of a statement that need numbers."""

from __future__ import annotations

from collections.abc import Iterator, Sequence

import sympy
import torch
from torch import Tensor

from aonn.errors import at_values
from aonn.geometry.cylinder import duration
from aonn.geometry.parts import AXIS, END, REGION
from aonn.problem.optimality.system import price_of
from aonn.problem.sampling.points import Membership, box_points, named
from aonn.problem.sampling.smoothness import is_smooth
from aonn.problem.statement.statement import Statement
from aonn.problem.statement.symbols import Field, labels_of
from aonn.symbolic import jets
from aonn.symbolic.graph import Program, unsupported
from aonn.symbolic.inequalities import only_where
from aonn.symbolic.spline import SplineValue


class Probe:
    """Checks by evaluation at fixed points. What cannot be evaluated is reported elsewhere."""

    _PARAMETERS, _POINTS = 32, 1024
    # What rounding may leave of a length factor on the boundary, relative to its largest value.
    _ROUNDING = 1e-9

    def __init__(self, problem: Statement) -> None:
        self.problem = problem
        self.known = {*problem.domain.x, *problem.parameters}
        self.values: dict[str, Tensor] = {}

    def computable(self, expressions: Sequence[sympy.Expr]) -> bool:
        return all(e.free_symbols <= self.known and not unsupported(e) for e in expressions)

    def require(self, expression: sympy.Expr, test: str, fault: str) -> Iterator[str]:
        if self.computable([expression]):
            value = Program([expression])(self.values)[0]
            good = {"finite": value.isfinite(), "> 0": value > 0, ">= 0": value >= 0}[test]
            if not good.all():
                point = (row[~good][0] for row in self.values.values())
                names = [*self.problem.domain.names, *self.problem.parameters]
                yield fault + at_values(names, point)

    def faults(self) -> Iterator[str]:
        problem = self.problem
        if not self.computable(problem.domain.expressions()):
            return
        points = box_points(problem, self._POINTS)
        if not points[problem.domain.dimension :].isfinite().all():
            return
        self.values = named(problem, points)
        faults = list(self._domain(points))
        yield from faults
        if not faults:
            self.values = named(problem, points[:, Membership(problem)(points, tolerance=0)])
            yield from self._coverage()
        yield from self._data()

    def _domain(self, points: Tensor) -> Iterator[str]:
        problem, domain = self.problem, self.problem.domain
        backwards = "the span's end is not after its start"
        if domain.timed and (faults := list(self.require(duration(domain), "> 0", backwards))):
            yield from faults
            return
        for part in domain.shapes:
            what = "the domain" if part is domain.outer else "a hole"
            extent = sympy.Min(*(b - a for a, b in zip(part.lower, part.upper, strict=True)))
            if faults := list(self.require(extent, "> 0", f"{what} is empty: {part.why_empty}")):
                yield from faults
                return
        d, inside = domain.dimension, Membership(problem)
        box = Program([*domain.lower, *domain.upper])
        lower, upper = box(self.values).chunk(2)
        unit = (points[:d] - lower) / (upper - lower)
        for k in range(self._PARAMETERS if problem.parameters else 1):
            # The same relative positions, all at the parameters of one point.
            extent = (upper - lower)[:, k, None]
            x, mu = lower[:, k, None] + extent * unit, points[d:, k, None]
            if not inside(torch.cat([x, mu.expand(-1, x.shape[1])]), tolerance=0).any():
                yield "the domain is empty" + at_values(problem.parameters, mu[:, 0])
                return
        if (stated := domain.outer.stated_factor()) is not None:
            if not is_smooth(problem, [stated]):
                yield (
                    "the length factor has a kink or a jump inside the domain; multiply smooth "
                    "factors instead of taking their minimum"
                )
            largest = float(Program([stated])(self.values).nan_to_num(0).max())
            for x, *ends in domain.space.outer.sides():
                for end in ends:
                    factor = self._ROUNDING * largest - stated.subs(x, end)
                    fault = "the length factor is positive on a face of its box; enlarge the box"
                    if faults := list(self.require(factor, ">= 0", fault)):
                        yield from faults
                        return

    def _coverage(self) -> Iterator[str]:
        """Measurements in other units, or of another place, would be extrapolated silently."""
        for data in sorted(sympy.Tuple(*self.problem.expressions()).atoms(SplineValue), key=str):
            spline, *point = data.args
            for axis, (x, (low, high)) in enumerate(zip(point, spline.reach, strict=True), 1):
                fault = (
                    f"the measurements reach from about {low:.3g} to {high:.3g} in x{axis}, which "
                    "does not cover the domain; check their unit, or add points"
                )
                yield from self.require((x - low) * (high - x), ">= 0", fault)

    def _data(self) -> Iterator[str]:
        problem = self.problem
        labels = labels_of([*problem.states, *problem.controls])
        start = {
            symbol: value
            for state in problem.states
            if state.boundary and not state.extended and sympy.nan not in state.boundary
            for symbol, value in zip(state.symbols, state.boundary, strict=False)
        }

        def at_start(expression: sympy.Expr) -> sympy.Expr:
            return jets.at_zero(expression.xreplace(start), labels)

        for value in start.values():
            fault = "boundary data is not finite inside the domain; wrap it in aonn.OnBoundary"
            fault = "initial data is not finite" if problem.domain.timed else fault
            yield from self.require(value, "finite", fault)
        cost = problem.cost_on(REGION, END, AXIS)
        yield from self.require(at_start(cost), "finite", "the cost is not finite")
        for k, row in enumerate(problem.equations, 1):
            yield from self.require(at_start(row), "finite", f"equation {k} is not finite")
        for control in (*problem.controls_on(boundary=False), *problem.schedules):
            yield from self._price(control)
        for field in (*problem.states, *problem.controls_on(boundary=False), *problem.schedules):
            for value in field.guess or ():
                there = only_where(value, problem.region_of(field))
                yield from self.require(
                    there, "finite", f"the guess for {field.name} is not finite"
                )
        yield from self.require(problem.hints.weight, "> 0", "the hinted weight is not positive")
        for hint in (*problem.hints.features, problem.hints.scale):
            yield from self.require(hint, "finite", "a hinted feature or scale is not finite")

    def _price(self, control: Field) -> Iterator[str]:
        problem, region = self.problem, self.problem.region_of(control)
        kind, term = (AXIS, "aonn.on(span.time, {})") if control.uniform else (REGION, "{}")
        cost = problem.cost_on(kind)
        for margin, strict, fault in price_requirements(problem, control, cost, term):
            yield from self.require(
                only_where(margin, region, 1), "> 0" if strict else ">= 0", fault
            )


def price_requirements(
    problem: Statement, control: Field, cost: sympy.Expr, term: str
) -> Iterator[tuple[sympy.Expr, bool, str]]:
    """Those of a control's terms in the `cost`, which is written as `term`, and of its set."""
    for u, alpha, beta in zip(control.symbols, *price_of(cost, control.symbols), strict=True):
        yield alpha, True, f"the cost needs a term {term.format(f'alpha*{u}**2/2')} with alpha > 0"
        yield beta, False, f"the weight of abs({u}) is negative"
    yield from problem.set_of(control).requirements(control.components)
