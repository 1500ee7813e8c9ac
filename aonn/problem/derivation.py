"""From a statement to its optimality system: the variation of the Lagrangian."""

from collections.abc import Sequence

import sympy
from scipy.optimize import linear_sum_assignment

from aonn import limits
from aonn.errors import StatementError
from aonn.problem import jets
from aonn.problem.chart import moving_planes
from aonn.problem.data import Statement
from aonn.problem.inequalities import indicator, only_where
from aonn.problem.interfaces import kinks
from aonn.problem.natural import boundary_place, interface_place
from aonn.problem.optimality import OptimalitySystem, Rows, split_cost
from aonn.problem.size import can_expand
from aonn.problem.symbols import Field, labels_of, symbols_of


def pairing(equations: Rows, states: Sequence[Field]) -> list[int]:
    """The order of the equations in which each stands with the component that it mainly governs."""

    def affinity(equation: sympy.Expr, label: str) -> float:
        return sum(10 ** jets.derivative_order(s) for s in jets.jets_in(equation, [label]))

    table = [[affinity(e, label) for e in equations] for label in labels_of(states)]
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
    zero_elsewhere = {u: s * u for u, s in zip(control, support, strict=True)}
    density, labels = density.xreplace(zero_elsewhere), labels_of(problem.fields)
    state = [row.xreplace(zero_elsewhere) for row in problem.equations]
    adjoint = [variation(density, label, labels) for label in labels_of(problem.states)]
    channels, rows = jets.choose_channels(
        [*state, *adjoint, *coupling], labels, problem.domain.dimension
    )
    count = len(adjoint)
    places = [
        boundary_place(problem, density),
        interface_place(problem, density, [*kinks(problem), *moving_planes(problem)]),
    ]
    return OptimalitySystem(
        channels=channels,
        controls=controls,
        state=tuple(rows[:count]),
        adjoint=tuple(rows[count : 2 * count]),
        control=control,
        # Off its part a control has no effect, and any price will do.
        alpha=tuple(only_where(a, region, 1) for a, region in zip(alpha, regions, strict=True)),
        beta=beta,
        coupling=tuple(map(only_where, rows[2 * count :], regions)),
        support=support,
        admissible=problem.joint_set(controls),
        cost=problem.cost,
        surfaces=tuple(place for place in places if place),
    )
