"""Checks of a statement before any training. Each check yields every fault that it finds."""

import math
from collections import Counter
from collections.abc import Iterator, Sequence

import sympy

from aonn import limits
from aonn.errors import StatementError, brief
from aonn.geometry.parts import AXIS, END, LINE, START, Part
from aonn.problem.checks.coverage import (
    boundary_faults,
    misplaced_controls,
    region_faults,
    scattered_boundary_faults,
)
from aonn.problem.checks.numbers import contradictions, misplaced_points, number_faults
from aonn.problem.checks.probe import Probe, corners_hold_x, vanishing_diffusion
from aonn.problem.checks.time import time_faults
from aonn.problem.optimality.system import OptimalitySystem, price_of, split_cost
from aonn.problem.sampling.patches import Patchwork
from aonn.problem.sampling.smoothness import is_smooth
from aonn.problem.statement.admissible import Ball, Box
from aonn.problem.statement.interfaces import interfaces
from aonn.problem.statement.kinds import elements_only, has_rough_derivative
from aonn.problem.statement.statement import Statement
from aonn.problem.statement.symbols import Field, labels_of, symbols_of
from aonn.symbolic import jets
from aonn.symbolic.expressions import COORDINATES, NORMAL, SPACE, groups_in
from aonn.symbolic.graph import unsupported
from aonn.symbolic.inequalities import jumps_in
from aonn.symbolic.mistakes import USE_MEASURED
from aonn.symbolic.size import IF_TABULATED
from aonn.symbolic.spline import SplineValue

# A surplus of this many entries is an array of data rather than a miscount.
_MANY = 3
_ROLES = ("state", "control", "adjoint")
_RESERVED_PREFIXES = ("_", "adjoint_", "boundary_")


def check(problem: Statement) -> None:
    """Raise a StatementError that lists all the faults of the statement as it was written."""
    if (jumps := len(interfaces(problem))) > limits.JUMPS and not elements_only(problem):
        fault = f"the data jumps on {jumps} surfaces; use at most {limits.JUMPS}"
        raise StatementError([f"{fault}, or, {IF_TABULATED}"])
    faults = [
        *_ranges(problem),
        *_names(problem),
        *_symbols(problem),
        *_unknowns(problem),
        *_dirichlet(problem),
        *misplaced_controls(problem),
        *_structure(problem),
        *number_faults(problem),
        *(time_faults(problem) if problem.domain.timed else _timeless(problem)),
        *Probe(problem).faults(),
    ]
    if faults:
        raise StatementError(faults)


def _timeless(problem: Statement) -> Iterator[str]:
    if problem.cost_on(START, END, AXIS) != 0:
        yield "the cost has a term in time; give Problem the span in place of its domain"
    elif any(part.kind in (START, END, AXIS) for part, _ in problem.placed_terms()):
        yield "a number or a constraint is in time; give Problem the span in place of its domain"


def check_parts(
    problem: Statement, regions: Sequence[Part], tiles: Sequence[Part]
) -> Patchwork | None:
    """The same for the parts of a statement that has passed `check`. Gives any patchwork."""
    faults, patchwork = list(region_faults(problem, regions, tiles, by_rules=True)), None
    if problem.boundary_parts() or problem.dirichlet:
        patchwork = Patchwork(problem)
        faults += boundary_faults(patchwork)
    if faults:
        raise StatementError(faults)
    return patchwork


def check_parts_at_points(
    problem: Statement, regions: Sequence[Part], tiles: Sequence[Part]
) -> None:
    """Likewise, but without formulas for the faces."""
    faults = list(region_faults(problem, regions, tiles, by_rules=False))
    if problem.boundary_parts() or problem.dirichlet:
        # Few points on a simple boundary would see too few instants.
        has_formulas = problem.domain.timed and problem.domain.is_simple
        faults += (
            boundary_faults(Patchwork(problem))
            if has_formulas
            else scattered_boundary_faults(problem)
        )
    if faults := faults or [*misplaced_points(problem), *contradictions(problem)]:
        raise StatementError(faults)


def check_system(problem: Statement, system: OptimalitySystem | None) -> None:
    """Raise a StatementError if a diffusion vanishes, or the networks cannot take the `system`."""
    faults = [*vanishing_diffusion(problem), *(_unrepresentable(problem, system) if system else ())]
    if faults:
        raise StatementError(faults)


def _unrepresentable(problem: Statement, system: OptimalitySystem) -> list[str]:
    faults = []
    patches = [patch for place in system.places for patch in place.patches]
    rows = sympy.Tuple(
        *(row for patch in patches for row in (*patch.adjoint, *patch.coupling, *patch.totals))
    )
    fields = labels_of([*problem.states, *problem.adjoints])
    if any(jets.derivative_order(s) > 2 for s in jets.jets_in(rows, fields)):
        faults.append("the adjoint equation has third derivatives; use the divergence form")
    on_surfaces = sympy.Tuple(*(row for patch in patches[1:] for row in patch.adjoint))
    inner = jets.jets_in(on_surfaces, labels_of(system.controls))
    if inner or any(map(jets.derivative_order, jets.jets_in(rows, labels_of(problem.controls)))):
        faults.append("the control multiplies a derivative of a state, which is not supported")
    for state in problem.states:
        lift = [*(state.boundary or ()), state.factor or sympy.S.One]
        if state.name not in problem.dirichlet:
            continue
        if not is_smooth(problem, state.initial or ()):
            remedy = 'round it off with tanh or sqrt, or use method="elements"'
            faults.append(f"the initial data of {state.name} has a kink or a jump; {remedy}")
        elif not is_smooth(problem, lift):
            faults.append(
                f"the Dirichlet data of {state.name}, or the condition of its part, has a kink "
                "inside the domain; give a smooth formula on each piece, with part.where(...)"
            )
    if names := unsupported(sympy.Add(*rows)):
        faults.append(
            f"the equations or the cost are not smooth enough: their derivative holds "
            f"{', '.join(sorted(names))}; round off kinks and jumps with tanh or sqrt"
        )
    return faults


def _ranges(problem: Statement) -> Iterator[str]:
    for p in problem.parameters:
        if not (math.isfinite(p.low) and math.isfinite(p.high) and p.low < p.high):
            yield f"parameter {p.name} needs finite ends with low < high, not [{p.low}, {p.high}]"
        elif p.log and p.low <= 0:
            yield f"parameter {p.name} needs a positive range to be logarithmic; pass log=False"


def _names(problem: Statement) -> Iterator[str]:
    names = Counter(field.name for field in (*problem.states, *problem.controls))
    names.update(p.name for p in problem.parameters)
    for name, count in names.items():
        if count > 1:
            yield f"the name {name} is declared {count} times; declare it once, and reuse that"
        if not name.isidentifier():
            yield f"the name {brief(name)} is not an identifier; use letters, digits and _ only"
        elif name in map(str, SPACE):
            yield f"the name {name} is reserved for a coordinate, domain.x; choose another"
        elif name in _ROLES:
            yield f"the name {name} is reserved for Fields.{name}; choose another, such as y or u"
        elif prefix := next(filter(name.startswith, _RESERVED_PREFIXES), None):
            yield f"names that start with {prefix} are reserved; rename {name}"


def _symbols(problem: Statement) -> Iterator[str]:
    known = problem.known_symbols()
    stated = sympy.Tuple(*problem.terms())
    placed = problem.placed_terms()
    inner = (term for part, term in placed if not part.on_boundary and part.kind != LINE)
    inside = sympy.Tuple(*problem.equations, *inner, *problem.point_terms(), *problem.data())
    if inside.has(*NORMAL):
        yield "aonn.dn and domain.normal have a meaning only in aonn.on(part of the boundary, ...)"
    known.update(NORMAL[: problem.domain.space.dimension])
    used = jets.jets_in(stated, labels_of([*problem.states, *problem.controls]))
    unknowns = {s for s in used if s == jets.jet_symbol(*jets.split(s))}
    unknowns.update(problem.number_symbols)
    for expression in dict.fromkeys(problem.expressions()):
        if groups_in(expression) - known:
            yield "a region belongs to another domain's file; take it from the problem's"
        for symbol in sorted(
            expression.free_symbols - known - unknowns - groups_in(expression), key=str
        ):
            yield (
                f"the symbol {symbol} is not declared; make it a number, an aonn.Parameter of the "
                "problem or a coordinate from domain.x"
            )
        for name in sorted(unsupported(expression)):
            yield _unsupported(name, [*problem.states, *problem.controls])
        for data in expression.atoms(SplineValue):
            if data.free_symbols & unknowns:
                yield "measured values may depend on x and the parameters only, not on an unknown"
    if corners_hold_x(problem):
        yield "the corners, centres and radii of the domain must not depend on x"


def _unsupported(name: str, fields: Sequence[Field]) -> str:
    if name in labels_of(fields):
        return f"{name} is not a supported function outside the equations and the cost; use x there"
    if name == "DiracDelta":
        return (
            "DiracDelta is not supported, neither written nor as the derivative of a jump in data; "
            "write aonn.delta(point) for a point source, and aonn.at(point, y) for a sensor"
        )
    if name in ("Equality", "Unequality"):
        return "a condition cannot test for equality; use <, <=, > or >="
    return (
        f"{name} is not a supported function here; use powers, exp, log, erf, trigonometric and "
        "hyperbolic functions, Abs, Max, Min and Piecewise, or tabulate it with aonn.Measured"
    )


def _unknowns(problem: Statement) -> Iterator[str]:
    labels = labels_of(problem.states)
    equations = sympy.Tuple(*problem.equations)
    if len(problem.equations) != len(labels) or not labels:
        yield (
            f"there are {len(problem.equations)} scalar equations for {len(labels)} state "
            f"components ({', '.join(labels) or 'none'}); the counts must match"
            + (f"; {USE_MEASURED}" if len(problem.equations) > _MANY + len(labels) else "")
        )
    if not problem.controls:
        yield "there must be a control; declare one with aonn.Control, and use it in an equation"
    for control in problem.controls:
        if not (control.number or jets.jets_in(sympy.Tuple(*problem.rows()), control.labels)):
            yield f"the control {control.name} does not occur in the equations"
    for state in problem.states:
        data = state.boundary or ()
        order = max(map(jets.derivative_order, jets.jets_in(equations, state.labels)), default=0)
        if order > 2:
            yield f"{state.name} has derivatives of order {order}; at most 2 is supported"
        if state.initial is not None and len(state.initial) != state.components:
            continue
        if not state.takes_condition:
            if order >= 2:
                remedy = "or boundary={} and an equation on the boundary"
                yield f"{state.name} needs Dirichlet data, {remedy}"
        elif sympy.nan in data or sympy.Tuple(*data).has(sympy.Derivative):
            yield _unsupported_condition(state)
        elif len(data) != state.components:
            yield (
                f"{state.name} needs boundary data for each of its {state.components} components, "
                f"not {len(data)} values"
                + (f"; {USE_MEASURED}" if len(data) > _MANY + state.components else "")
            )
        elif order < 2:
            yield f"{state.name} has Dirichlet data but no second derivative; pass boundary=None"
        elif not (state.extended or state.initial) and _has_kink(sympy.Tuple(*data)):
            yield f"the boundary data of {state.name} is not smooth; wrap it in aonn.OnBoundary"


def _has_kink(expression: sympy.Basic) -> bool:
    kinks = expression.atoms(sympy.Abs, sympy.Max, sympy.Min)
    return bool(jumps_in(expression)) or any(kink.has(*COORDINATES) for kink in kinks)


def _unsupported_condition(state: Field) -> str:
    return (
        f"the boundary condition of {state.name} is unsupported; give Dirichlet data, as a value "
        "or as {domain.left: value}, and any other condition as an equation in aonn.on"
    )


def _dirichlet(problem: Statement) -> Iterator[str]:
    states = labels_of(problem.states)
    for state in problem.states:
        for part, values in problem.dirichlet.get(state.name, ()):
            if sympy.nan in values or jets.jets_in(sympy.Tuple(*values), states):
                yield _unsupported_condition(state)
            elif len(values) != state.components:
                yield f"{state.name} needs {state.components} values on {part}, not {len(values)}"
    for part, expression in problem.boundary_terms():
        if any(jets.derivative_order(s) > 1 for s in jets.jets_in(expression, states)):
            yield f"the term on {part} has second derivatives; at most first ones are supported"


def _structure(problem: Statement) -> Iterator[str]:
    """The form that lets the controls be recovered from the adjoint, and the strong form hold."""
    control = symbols_of([field for field in problem.controls if field.is_recovered])
    labels = [*labels_of(problem.fields), *map(str, problem.number_symbols)]
    on_boundary = (integrand for part, integrand in problem.costs if part.on_boundary)
    rows, costs = (
        problem.rows(),
        [problem.cost, *map(problem.cost_on, (AXIS, START, END)), *on_boundary],
    )
    if has_rough_derivative(problem):
        yield (
            "derivatives of the control are not supported, unless its gradient has a price, or it "
            "is the coefficient u in aonn.div(u * aonn.grad(y)) of a steady problem"
        )
    yield from _jumping_coefficients(problem)
    pairs = [(u, v) for u in control for v in control]
    if any(row.diff(u).diff(v) != 0 for row in rows for u, v in pairs):
        yield "the equations must be linear in the control"
    for cost in dict.fromkeys([*costs, *(number.integrand for number in problem.numbers)]):
        smooth, beta = split_cost(cost, control)
        alpha = [smooth.diff(u).diff(u) for u in control]
        mixed = any(smooth.diff(u).diff(v) != 0 for u, v in pairs if u != v)
        if mixed or jets.jets_in(sympy.Tuple(*alpha, *beta), labels):
            terms = "alpha*u**2/2, a linear term and beta*abs(u)"
            yield f"the cost must hold the control as {terms} only"
    for field in problem.controls:
        admissible = problem.set_of(field)
        if isinstance(admissible, Ball) and field.is_recovered:
            alphas, beta = price_of(sum(costs), field.symbols)
            if len(set(alphas)) > 1 or any(b != 0 for b in beta):
                yield "a Ball needs the same alpha for every component, and no L1 term"
        if isinstance(admissible, Box) and not admissible.fits(field.components):
            count = field.components
            yield f"each bound of the Box must be one value, or {count} (one a component)"


def _jumping_coefficients(problem: Statement) -> Iterator[str]:
    """Only a flux that is written out says what is continuous where a diffusion jumps."""
    labels, axes = labels_of(problem.fields), jets.AXES[: problem.domain.space.dimension]
    fluxes = [*problem.fluxes, [sympy.S.Zero] * len(axes)]
    for row, flux in zip((*problem.equations, problem.cost), fluxes, strict=True):
        row += sum(
            jets.total_derivative(f, axis, labels) for f, axis in zip(flux, axes, strict=True)
        )
        second = jets.second_derivatives(row, labels)
        slopes = [jets.without_deltas(row.diff(s)) for s in second]
        if any(jumps_in(s) and jumps_in(sympy.piecewise_fold(s.expand()).expand()) for s in slopes):
            yield (
                "a coefficient of a second derivative jumps; write one equation with "
                "aonn.div(k * aonn.grad(y)), which says that this flux is continuous"
            )
