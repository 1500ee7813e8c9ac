"""A statement's state equation and cost in the weak form that the generic solver takes.

Nothing here reads the derived optimality system: dolfin-adjoint derives an adjoint of its own.
"""

from collections.abc import Iterable, Mapping
from dataclasses import asdict
from typing import Any

import sympy

from aonn.errors import AonnError
from aonn.geometry.cylinder import duration
from aonn.geometry.parts import AXIS, END, REGION, Part
from aonn.problem.optimality.system import price_of
from aonn.problem.problem import Problem
from aonn.problem.section import Section
from aonn.problem.statement.admissible import Box
from aonn.problem.statement.divergence import is_floating, only_pushes, rows_of, with_grad_div
from aonn.problem.statement.kinds import first_values
from aonn.problem.statement.symbols import Field, labels_of
from aonn.reference.forms.breaks import time_breaks
from aonn.reference.forms.conditions import boundary_form
from aonn.reference.forms.control import tracking_of
from aonn.reference.forms.fitted import surveyed
from aonn.reference.forms.general import GeneralForm
from aonn.reference.forms.geometry import geometry, is_general, is_plain
from aonn.reference.forms.observed import ObservedForm
from aonn.reference.forms.outline import Values, at_parameter
from aonn.reference.forms.shares import shared_out
from aonn.reference.forms.solids import MAX_FILE_CELLS_IN_TIME, require_few_cells
from aonn.symbolic import jets
from aonn.symbolic.expressions import TIME, groups_in
from aonn.symbolic.graph import Graph, encode
from aonn.symbolic.inequalities import indicator, jumps_in, levels_of

# The grad-div coefficient over the viscosity. Too much of it locks quadratic elements, except on
# rectangles that are cut along both diagonals.
GRAD_DIV, GRAD_DIV_CROSSED = 5, 30


def weak_form(problem: Problem, mu: tuple[float, ...]) -> dict[str, Any]:
    """The problem at `mu` as JSON data, for `reference_solvers.forms.statement.Statement`."""
    if is_general(problem):
        general = GeneralForm(problem, at_parameter(problem, mu)).stated()
        return _state_equation(problem, mu, problem, {}, general=True) | general
    if problem.domain.timed:
        return _in_time(problem, mu)
    _require_a_state(problem)
    return _cost(problem, mu, {}) | _state_equation(problem, mu, problem, {})


def _in_time(problem: Problem, mu: tuple[float, ...]) -> dict[str, Any]:
    """For `reference_solvers.transient.statement.AtAnInstant`."""
    section, values = section_of(problem), at_parameter(problem, mu)
    if not problem.numbers and not problem.constraints:
        _require_a_state(problem)
    breaks = time_breaks(problem, values)
    formed, observed = shared_out(section, duration(problem.domain))
    probed = formed.with_time_as_parameter(breaks[0], breaks[-1])
    stated = _cost(formed, mu, section.windows) | ObservedForm(section, values, observed).stated()
    stated |= _state_equation(section, mu, probed, section.windows)
    stated["geometry"]["regular"] &= not (section.has_unmeshed_jump or _has_moving_region(section))
    initial = {
        label: value
        for state in section.states
        for label, value in zip(state.labels, state.initial or (), strict=False)
    }
    rough = [k for k, own in initial.items() if jumps_in(own) or own in section.steered_starts()]
    stated["time"] = {
        "breaks": breaks,
        "initial": {k: _at(values, [own]) for k, own in initial.items() if k not in rough},
        "projected": {label: encode([initial[label]]) for label in rough},
        "final": encode([formed.cost_on(END)]),
        "tracking": encode([tracking_of(formed.cost_on(AXIS), formed.schedules)]),
    }
    return stated


def section_of(problem: Problem) -> Section:
    """That of a problem in time, unless the solver cannot take its domain."""
    space, t = problem.domain.space, problem.domain.x[-1]
    conditions = (holds for part, _ in problem.conditions for holds in part.conditions)
    if not space.symbolic and sympy.Tuple(*conditions).has(t):
        raise AonnError(
            f"on {space.what_is_special()} the finite element solver cannot take boundary "
            "conditions that take turns in time; join them into one, with sympy.Piecewise"
        )
    if groups_in(sympy.Tuple(*(value for _, value in problem.dirichlet_terms()))):
        raise AonnError(
            "in time the finite element solver cannot take a file's region in Dirichlet data; give "
            "each piece of the boundary its own value"
        )
    if space.kind == "mesh":
        require_few_cells(space, MAX_FILE_CELLS_IN_TIME)
    return Section(problem)


def _has_moving_region(section: Section) -> bool:
    """Whether a number or a constraint is on one."""
    levels = (level for part, _ in section.placed_terms() for level in levels_of(part.condition))
    return any(level.has(TIME) and level.has(*section.domain.x) for level in levels)


def _require_a_state(problem: Problem) -> None:
    costs = sympy.Tuple(*(integrand for _, integrand in problem.costs))
    if not jets.jets_in(costs, labels_of(problem.states)):
        raise AonnError("the finite element solver needs a cost that depends on a state")


def _cost(problem: Problem, mu: tuple[float, ...], windows: Mapping[str, Part]) -> dict[str, Any]:
    """The controls and the cost in the interior, of a stationary problem or a `Section`."""
    values = at_parameter(problem, mu)
    tracking = tracking_of(problem.cost, [own for own in problem.controls if own.is_recovered])
    if jets.second_derivatives(tracking, labels_of(problem.states)):
        raise AonnError("the finite element solver cannot take second derivatives in the cost")
    return {
        "controls": [_control(problem, c, values, windows.get(c.name)) for c in problem.controls],
        "tracking": encode([tracking]),
        **_misfit(problem),
    }


def _state_equation(
    problem: Problem,
    mu: tuple[float, ...],
    probed: Problem,
    windows: Mapping[str, Part],
    *,
    general: bool = False,
) -> dict[str, Any]:
    """The geometry, the states, and their equations inside and on the boundary.

    `probed` gives the boundary's terms, and has each free symbol as a parameter.
    """
    values, costs = at_parameter(problem, mu), sympy.Tuple(*problem.observations())
    rows, survey = rows_of(problem), None
    if is_plain(problem, mu):
        shapes = asdict(geometry(problem, mu))
    else:
        shapes, survey = surveyed(problem, mu, probed)
    floating = [state for state in problem.states if is_floating(problem, state)]
    # The grad-div term stays out of the boundary's terms, where it would cancel itself.
    boundary = boundary_form(
        probed, rows, values, labels_of(floating), windows, survey, general=general
    )
    crossed = shapes["boxes_only"] and problem.domain.dimension == 2
    for state in problem.states:
        if only_pushes(problem, state) and not costs.has(*state.symbols):
            for label in state.labels:
                ratio = GRAD_DIV_CROSSED if crossed else GRAD_DIV
                rows = with_grad_div(problem, rows, label, ratio)
    return {
        "geometry": shapes,
        "parameters": [parameter.name for parameter in problem.parameters],
        "states": [
            {
                "name": state.name,
                "labels": state.labels,
                "boundary": _whole_data(problem, state, values),
                "floating": state in floating,
                **_guess(state, values),
            }
            for state in problem.states
        ],
        "fluxes": encode(entry for flux, _ in rows for entry in flux),
        "sources": encode(source for _, source in rows),
        "boundary": boundary,
    }


def _at(values: Values, expressions: Iterable[sympy.Expr]) -> Graph:
    return encode(expression.xreplace(values) for expression in expressions)


def _guess(field: Field, values: Values) -> dict[str, list[Graph]]:
    """A graph for each component, under a key that is there only if there is a guess."""
    return {"guess": [_at(values, [value]) for value in field.guess]} if field.guess else {}


def _misfit(problem: Problem) -> dict[str, Graph]:
    """The states' squared distance from their guess, if the controls' start must follow from it."""
    pairs = (pair for y in problem.states for pair in zip(y.symbols, y.guess or (), strict=False))
    misfit = sympy.Add(*((y - guess) ** 2 for y, guess in pairs))
    if misfit == 0 or any(control.guess for control in problem.controls):
        return {}
    return {"misfit": encode([misfit])}


def _whole_data(problem: Problem, state: Field, values: Values) -> Graph | None:
    """None for a pressure, and no values for a state whose data is given by parts."""
    if state.boundary is None:
        return None
    return _at(values, () if state.name in problem.dirichlet else state.boundary)


def _control(
    problem: Problem, control: Field, values: Values, window: Part | None
) -> dict[str, Any]:
    """The price of a control of the boundary is not here, but with the boundary's terms.

    A scalar has none. Its "alpha" stands until the solver has measured the cost's curvature.
    """
    admissible = problem.set_of(control)
    coefficients: dict[str, Iterable[sympy.Expr]] = {}
    if isinstance(admissible, Box):
        coefficients |= {"lower": admissible.lower, "upper": admissible.upper}
    else:
        coefficients["radius"] = admissible.expressions()
    if control.guess:
        coefficients["guess"] = control.guess
    on_boundary, region = control in problem.controls_on(boundary=True), sympy.true
    if control.number:
        first = first_values(problem)
        coefficients |= {"alpha": [sympy.S.One], "guess": [first[u] for u in control.symbols]}
    elif not on_boundary:
        region = problem.region_of(control)
        cost = problem.cost_on(AXIS if control.uniform else REGION)
        cost = cost.xreplace({window.condition if window else region: sympy.true})
        coefficients["alpha"], coefficients["sparsity"] = price_of(cost, control.symbols)
        if window:
            coefficients["present"] = [indicator(window.condition)]
    return {
        "name": control.name,
        "labels": control.labels,
        "on_boundary": on_boundary,
        "uniform": control.uniform or control.number,
        "constant": control.constant or control.number,
        "region": None if region is sympy.true else _at(values, [indicator(region)]),
        "coefficients": {name: _at(values, entries) for name, entries in coefficients.items()},
    }
