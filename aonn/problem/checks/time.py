"""Checks of a statement in time, as it was written."""

from collections.abc import Iterator

import sympy

from aonn.geometry.parts import AXIS, BOUNDARY, END, LINE, ONCE, REGION, START
from aonn.problem.optimality.evolution import rate, time_axis
from aonn.problem.optimality.system import price_of
from aonn.problem.statement.interfaces import kinks
from aonn.problem.statement.statement import Statement
from aonn.problem.statement.symbols import labels_of, symbols_of
from aonn.symbolic import jets
from aonn.symbolic.expressions import TIME
from aonn.symbolic.inequalities import jumps_in

INSTANT_IN_ONCE = (
    "aonn.once holds a number that changes with time; put its term in aonn.on(span.time, ...), or "
    "take one value of it, as in aonn.mean(span.end, ...) or aonn.integral(span, ...)"
)


def time_faults(problem: Statement) -> Iterator[str]:
    if TIME.name in [*map(str, problem.parameters), *(field.name for field in problem.fields)]:
        yield "the name t is reserved for the time, span.t; choose another"
    yield from _derivatives(problem)
    yield from _terms_at_ends(problem)
    yield from _schedules(problem)
    yield from _constant_controls(problem)
    yield from _numbers(problem)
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


def _terms_at_ends(problem: Statement) -> Iterator[str]:
    allowed = symbols_of([state for state in problem.states if state.initial is not None])
    allowed += symbols_of([own for own in problem.controls if own.constant or own.number])
    for kind in (START, END):
        terms = sympy.Tuple(*(term for part, term in problem.placed_terms() if part.kind == kind))
        if set(jets.jets_in(terms, labels_of(problem.fields))) - set(allowed):
            yield (
                f"the cost on span.{kind} may hold the values of states with initial data, but no "
                "derivative, no other state, and no control that changes with time"
            )


def _schedules(problem: Statement) -> Iterator[str]:
    others = [field for field in problem.fields if not (field.uniform or field.number)]
    space = problem.domain.space.x
    cost = sympy.Tuple(*(term for part, term in problem.placed_terms() if part.kind == AXIS))
    if cost.has(*space) or jets.jets_in(cost, labels_of(others)):
        yield (
            "the cost on span.time may hold only t, the parameters, numbers and controls of time "
            "alone; make a number of a field with aonn.at or aonn.mean"
        )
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


def _constant_controls(problem: Statement) -> Iterator[str]:
    t = problem.domain.x[-1]
    for control in (own for own in problem.controls if own.constant):
        stated = ((part, sum(price_of(cost, control.symbols), ())) for part, cost in problem.costs)
        prices = ((*own, *part.conditions) for part, own in stated if any(k != 0 for k in own))
        part, bounds = problem.supports.get(control.name), problem.set_of(control).expressions()
        own = (
            *sum(prices, ()),
            *bounds,
            *(control.guess or ()),
            *(part.conditions if part else ()),
        )
        if sympy.Tuple(*own).has(t):
            yield (
                f"{control.name} is constant in time, so its price, bounds, guess and part must "
                "not depend on t; declare it on the span if it is to vary"
            )
    allowed = symbols_of([own for own in problem.controls if own.constant or own.number])
    for value in problem.steered_starts():
        if set(jets.jets_in(value, labels_of(problem.fields))) - set(allowed):
            yield "initial data may hold scalars and constant controls, but no other unknown"
    for control in (own for own in problem.controls if own.smooth):
        yield f"the gradient of {control.name} has a price, which is not supported in time"


def _numbers(problem: Statement) -> Iterator[str]:
    pairs = zip(problem.number_symbols, problem.numbers, strict=True)
    instants, t = [symbol for symbol, number in pairs if number.instant], problem.domain.x[-1]
    if problem.cost_on(ONCE).has(t, *instants):
        yield INSTANT_IN_ONCE
    if any(part.kind == START and term.has(*instants) for part, term in problem.placed_terms()):
        yield "a term on span.start cannot hold a number that changes with time"
    for part, _ in problem.placed_terms()[len(problem.costs) :]:
        if part.on_boundary and sympy.Tuple(*part.conditions).has(t):
            remedy = "move that condition into the expression, with sympy.Piecewise"
            yield f"a number or a constraint is on {part}, which changes with time; {remedy}"
    for line in (part for part, _ in problem.placed_terms() if part.kind == LINE):
        if any(key.expression.has(t) or holds.has(t) for key, holds in line.pieces):
            yield f"the line {line} must not depend on t"
