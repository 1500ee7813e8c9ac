"""The conditions that time adds to an optimality system: at the end, and on the time axis.

Integrating p . M dy/dt by parts leaves M^T p = d(final cost)/dy at the end. The gradient by a
control u(t) is alpha u + q, where its total q(t) is the coupling integrated over space.
"""

from collections.abc import Sequence
from dataclasses import replace

import sympy

from aonn.geometry.parts import AXIS, END
from aonn.problem.optimality.evolution import rate
from aonn.problem.optimality.system import PENALTY, WEIGHT, Conditions, Place, Rows, split_cost
from aonn.problem.sampling.instants import End, Sections, TimeAxis
from aonn.problem.statement.statement import Statement
from aonn.problem.statement.symbols import labels_of, symbols_of
from aonn.symbolic import jets
from aonn.symbolic.graph import Program
from aonn.symbolic.inequalities import indicator, only_where

ZERO = sympy.S.Zero


def end_place(problem: Statement, density: sympy.Expr) -> Place | None:
    """None without a final cost. The adjoint's onset then holds it at zero."""
    cost, states = problem.cost_on(END), symbols_of(problem.states)
    if cost == 0:
        return None
    adjoint = tuple(cost.diff(y) + density.diff(rate(problem, y.name)) for y in states)
    conditions = Conditions(state=(ZERO,) * len(states), adjoint=adjoint, cost=cost)
    return Place("end", (conditions,), (), End(problem))


def time_place(problem: Statement) -> Place | None:
    """None if nothing is stated on the time axis."""
    if (cost := problem.cost_on(AXIS)) == 0:
        return None
    schedules, nothing = problem.schedules, (ZERO,) * len(problem.equations)
    control, totals = symbols_of(schedules), symbols_of([c.total() for c in schedules])
    regions = [problem.region_of(c) for c in schedules for _ in c.labels]
    smooth, beta = split_cost(cost, control)
    linear = [jets.at_zero(smooth.diff(u), labels_of(schedules)) for u in control]
    alpha = [only_where(smooth.diff(u, 2), r, 1) for u, r in zip(control, regions, strict=True)]
    coupling = [only_where(q + g, r) for q, g, r in zip(totals, linear, regions, strict=True)]
    conditions = Conditions(
        state=nothing,
        adjoint=nothing,
        control=control,
        alpha=tuple(alpha),
        beta=beta,
        coupling=tuple(coupling),
        support=tuple(map(indicator, regions)),
        admissible=problem.joint_set(schedules),
        cost=cost,
        totals=tuple(-q for q in totals),
    )
    return Place("time", (conditions,), schedules, TimeAxis(problem))


def hosting(place: Place, guests: Conditions) -> Place:
    """A `place` on which the controls of the time axis are known."""
    nothing = (ZERO,) * len(guests.control)
    patches = tuple(replace(c, guests=guests, totals=c.totals or nothing) for c in place.patches)
    return place._replace(patches=patches)


def sections_place(
    problem: Statement, axis: Conditions, inside: Rows, boundary: Place | None
) -> Place:
    """`inside` has the interior's totals."""
    totals = [axis.totals, inside, *(c.totals for c in (boundary.patches if boundary else ()))]
    patches = tuple(
        Conditions(state=(), adjoint=tuple(WEIGHT * row for row in rows)) for rows in totals
    )
    acting = Program(_reach(problem, rows) for rows in totals[1:])
    return Place("sections", patches, (), Sections(problem, boundary and boundary.surface, acting))


def _reach(problem: Statement, rows: Sequence[sympy.Expr]) -> sympy.Expr:
    """A function of x that is zero only where the `rows` are, whatever the fields."""
    symbols = [PENALTY, *jets.jets_in(sympy.Tuple(*rows), labels_of(problem.fields))]
    arbitrary = {symbol: sympy.sqrt(k + 2) / 3 for k, symbol in enumerate(symbols)}
    return sympy.Add(*(row.xreplace(arbitrary) ** 2 for row in rows))
