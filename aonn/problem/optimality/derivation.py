"""From a statement to its optimality system: the variation of the Lagrangian."""

from collections.abc import Sequence
from dataclasses import replace

import sympy
from scipy.optimize import linear_sum_assignment

from aonn import limits
from aonn.errors import StatementError
from aonn.problem.optimality.evolution import rate
from aonn.problem.optimality.natural import boundary_place, interface_place, zero_elsewhere
from aonn.problem.optimality.system import OptimalitySystem, split_cost
from aonn.problem.optimality.temporal import end_place, hosting, sections_place, time_place
from aonn.problem.sampling.chart import moving_planes
from aonn.problem.statement.interfaces import kinks
from aonn.problem.statement.statement import Statement
from aonn.problem.statement.symbols import labels_of, symbols_of
from aonn.symbolic import jets
from aonn.symbolic.inequalities import indicator, only_where
from aonn.symbolic.size import can_expand

_IN_TIME = 1000  # A derivative in time binds an equation to a component more than all others.


def pairing(problem: Statement) -> list[int]:
    """The order of the equations in which each stands with the component that it mainly governs."""

    def affinity(equation: sympy.Expr, label: str) -> float:
        orders = map(jets.derivative_order, jets.jets_in(equation, [label]))
        evolves = problem.domain.timed and equation.has(rate(problem, label))
        return sum(10**order for order in orders) + _IN_TIME * evolves

    table = [[affinity(e, label) for e in problem.equations] for label in labels_of(problem.states)]
    return linear_sum_assignment(table, maximize=True)[1].tolist()


def variation(density: sympy.Expr, label: str, labels: Sequence[str]) -> sympy.Expr:
    """The Euler-Lagrange derivative: the sum of (-D)^k applied to d density / d (D^k y)."""
    result = sympy.S.Zero
    for symbol in jets.jets_in(density, [label]):
        term = density.diff(symbol)
        for axis in jets.split(symbol)[1]:
            term = -jets.total_derivative(term, axis, labels)
        result += term
    if any(jets.derivative_order(s) > 2 for s in jets.jets_in(result, labels)):
        # In divergence form the third derivatives cancel.
        if not can_expand(result):
            fault = f"the adjoint equation has over {limits.EXPANDED_TERMS:,} terms when expanded"
            raise StatementError([f"{fault}; simplify the coefficients that depend on a state"])
        result = sympy.expand(result)
    return result


def derive(problem: Statement) -> OptimalitySystem:
    controls = problem.controls_on(boundary=False)
    control = symbols_of(controls)
    regions = [problem.region_of(c) for c in controls for _ in c.labels]
    smooth, beta = split_cost(problem.cost, control)
    pairs = zip(symbols_of(problem.adjoints), problem.equations, strict=True)
    density = smooth - sum(p * F for p, F in pairs)
    slopes = [density.diff(u) for u in control]
    coupling = [jets.at_zero(slope, labels_of(controls)) for slope in slopes]
    alpha = [slope.diff(u) for slope, u in zip(slopes, control, strict=True)]

    support = tuple(map(indicator, regions))
    confined = zero_elsewhere(problem, (*controls, *problem.schedules))
    density, labels = density.xreplace(confined), labels_of(problem.fields)
    state = [row.xreplace(confined) for row in problem.equations]
    totals = [density.diff(u) for u in symbols_of(problem.schedules)]
    adjoint = [variation(density, label, labels) for label in labels_of(problem.states)]
    channels, rows = jets.choose_channels(
        [*state, *adjoint, *coupling, *totals],
        labels,
        problem.domain.dimension,
        timed=problem.domain.timed,
    )
    count = len(adjoint)
    places = [
        boundary_place(problem, density),
        interface_place(problem, density, [*kinks(problem), *moving_planes(problem)]),
        end_place(problem, density),
    ]
    axis = time_place(problem)
    system = OptimalitySystem(
        channels=channels,
        controls=controls,
        state=tuple(rows[:count]),
        adjoint=tuple(rows[count : 2 * count]),
        control=control,
        # Off its part a control has no effect, and any price will do.
        alpha=tuple(only_where(a, region, 1) for a, region in zip(alpha, regions, strict=True)),
        beta=beta,
        coupling=tuple(map(only_where, rows[2 * count :], regions)),
        totals=tuple(rows[len(rows) - len(totals) :]),
        support=support,
        admissible=problem.joint_set(controls),
        cost=problem.cost,
        surfaces=tuple(place for place in (*places, axis) if place),
    )
    if axis is None or not axis.controls:
        return system
    (guests,) = axis.patches
    return replace(
        system,
        guests=guests,
        surfaces=(*(hosting(place, guests) for place in places if place), axis),
        sections=sections_place(problem, guests, system.totals, places[0]),
    )
