"""How the equations hold the derivatives in time, and the checks of that."""

from collections.abc import Iterator

import sympy

from aonn.errors import StatementError
from aonn.geometry.cylinder import duration
from aonn.geometry.parts import AXIS, BOUNDARY, END, REGION
from aonn.problem.optimality.system import price_of
from aonn.problem.sampling.points import box_points
from aonn.problem.statement.interfaces import kinks
from aonn.problem.statement.statement import Statement, named
from aonn.problem.statement.symbols import Field, labels_of, symbols_of
from aonn.symbolic import jets
from aonn.symbolic.expressions import TIME
from aonn.symbolic.graph import Program
from aonn.symbolic.inequalities import jumps_in

_PROBES = 64
_REGULAR = 1e-9  # The least determinant of a matrix whose rows have length 1.


def time_axis(problem: Statement) -> str:
    return jets.AXES[problem.domain.dimension - 1]


def rate(problem: Statement, label: str) -> sympy.Symbol:
    """The jet symbol of a component's derivative in time."""
    return jets.jet_symbol(label, time_axis(problem))


def evolving(problem: Statement) -> list[int]:
    """The indices of the states' components that have initial data."""
    flags = [state.initial is not None for state in problem.states for _ in state.labels]
    return [k for k, flag in enumerate(flags) if flag]


def _initially(problem: Statement, expression: sympy.Expr) -> sympy.Expr:
    start = {
        symbol: value
        for state in problem.states
        for symbol, value in zip(state.symbols, state.initial or (), strict=False)
    }
    return jets.at_zero(expression.xreplace(start), labels_of(problem.fields))


def diffusivity(problem: Statement, state: Field) -> sympy.Expr:
    """A typical value, from the middle of the box. It holds only parameters, and is positive."""
    domain, label = problem.domain, state.labels[0]
    row = problem.equations[labels_of(problem.states).index(label)]
    axes = jets.AXES[: domain.space.dimension]
    stiffness = sympy.Add(*(row.diff(jets.jet_symbol(label, 2 * axis)) for axis in axes))
    ratio = _initially(problem, -stiffness / len(axes) / row.diff(rate(problem, label)))
    sides = zip(domain.x, domain.lower, domain.upper, strict=True)
    found = ratio.xreplace({x: (low + high) / 2 for x, low, high in sides})
    if not found.has(sympy.nan, sympy.zoo):
        values = Program([found])(named(problem, box_points(problem, _PROBES)))
        if (values.isfinite() & (values > 0)).all():
            return found
    return domain.outer.size**2 / duration(domain)


def faults(problem: Statement) -> Iterator[str]:
    """Those of a statement in time, as it was written."""
    if TIME.name in [*map(str, problem.parameters), *(field.name for field in problem.fields)]:
        yield "the name t is reserved for the time, span.t; choose another"
    yield from _derivatives(problem)
    yield from _final_cost(problem)
    yield from _schedules(problem)
    t = problem.domain.x[-1]
    for name, own in problem.dirichlet.items():
        if any(holds.has(t) for part, _ in own for _, holds in part.pieces):
            yield f"the part on which {name} has Dirichlet data must not depend on t"
    capacities = [
        row.diff(rate(problem, label))
        for row in problem.equations
        for label in labels_of(problem.states)
    ]
    if any(level.has(t) for level in (*kinks(problem), *jumps_in(sympy.Tuple(*capacities)))):
        yield "a material's edge must not move, nor the factor on aonn.dt jump in time"


def _derivatives(problem: Statement) -> Iterator[str]:
    axis, equations = time_axis(problem), sympy.Tuple(*problem.equations)
    elsewhere = sympy.Tuple(*problem.terms()[len(equations) :])
    for state in problem.states:
        name, used = state.name, {jets.split(s)[1] for s in jets.jets_in(equations, state.labels)}
        if any(axes.count(axis) > 1 for axes in used):
            yield f"{name} has a second derivative in time; only first ones are supported"
        elif any(axis in axes and axes != axis for axes in used):
            yield f"{name} has a mixed derivative in space and time, which is not supported"
        elif axis in used and state.initial is None:
            yield f"{name} has no initial data; pass State(..., initial=value)"
        elif axis not in used and state.initial is not None:
            yield f"{name} has initial data, but no equation holds aonn.dt({name})"
        elif state.initial is not None and len(state.initial) != state.components:
            yield f"{name} needs {state.components} initial values, not {len(state.initial)}"
        elif state.pointwise and used - {"", axis}:
            yield f"{name} has derivatives in space, so it needs diffusion and boundary conditions"
        if any(axis in jets.split(s)[1] for s in jets.jets_in(elsewhere, state.labels)):
            yield f"aonn.dt({name}) is in the cost or a boundary condition, which is not supported"
    rates = [rate(problem, label) for label in labels_of(problem.states)]
    if any(row.diff(own).has(*rates) for row in equations for own in rates):
        yield "the equations must be linear in the derivatives in time"


def _final_cost(problem: Statement) -> Iterator[str]:
    allowed = symbols_of([state for state in problem.states if state.initial is not None])
    if set(jets.jets_in(problem.cost_on(END), labels_of(problem.fields))) - set(allowed):
        yield (
            "the cost on span.end may hold the values of states with initial data, but no "
            "derivative, control or other state"
        )


def _schedules(problem: Statement) -> Iterator[str]:
    others = [field for field in problem.fields if not field.uniform]
    space, cost = problem.domain.space.x, problem.cost_on(AXIS)
    if cost.has(*space) or jets.jets_in(cost, labels_of(others)):
        yield "the cost on span.time may hold only t, the parameters and controls of time alone"
    elsewhere = problem.cost_on(REGION, BOUNDARY)
    for control in problem.schedules:
        name = control.name
        alpha, beta = price_of(elsewhere, control.symbols)
        if any(weight != 0 for weight in (*alpha, *beta)):
            term = f"aonn.on(span.time, alpha*{name}**2/2)"
            yield f"{name} depends on time alone, so its price goes in {term} only"
        bounds = problem.set_of(control).expressions()
        if sympy.Tuple(problem.region_of(control), *bounds).has(*space):
            yield f"{name} depends on time alone, so its part and its bounds must not depend on x"


def check_paired(problem: Statement) -> None:
    """Once each equation stands with its component: raise unless they are parabolic."""
    labels, indices = labels_of(problem.states), evolving(problem)
    if not indices:
        raise StatementError(["no equation holds aonn.dt; state the problem without a span"])
    rates = [rate(problem, labels[k]) for k in indices]
    masses = [[row.diff(own) for own in rates] for row in problem.equations]
    holding = [k for k, row in enumerate(masses) if any(entry != 0 for entry in row)]
    if holding != indices or not _is_regular(problem, [masses[k] for k in indices]):
        count = f"{len(indices)} components with initial data"
        raise StatementError([f"the equations do not determine aonn.dt of each of the {count}"])
    diffusing = [state.takes_condition for state in problem.states for _ in state.labels]
    for k in (k for k in indices if diffusing[k]):
        row, label = problem.equations[k], labels[k]
        second = jets.second_derivatives(row, [label])
        if not second:
            fault = f"the equation with aonn.dt({label}) has no diffusion of {label}"
            raise StatementError([f"{fault}; only parabolic equations are supported"])
        diagonal = [row.diff(s) for s in second if len(set(jets.split(s)[1])) == 1]
        product = _initially(problem, sympy.Add(*diagonal) * row.diff(rate(problem, label)))
        if (Program([product])(named(problem, box_points(problem, _PROBES))) > 0).all():
            remedy = f"write aonn.dt({label}) - aonn.laplace({label})"
            raise StatementError([f"the diffusion of {label} runs backwards in time; {remedy}"])


def _is_regular(problem: Statement, matrix: list[list[sympy.Expr]]) -> bool:
    """Whether it is so anywhere, for the initial values."""
    entries = Program([_initially(problem, entry) for row in matrix for entry in row])
    values = entries(named(problem, box_points(problem, _PROBES))).T.unflatten(1, (len(matrix), -1))
    return bool(((values / values.norm(dim=2, keepdim=True)).det().abs() > _REGULAR).any())
