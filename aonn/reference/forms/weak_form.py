"""A statement's state equation and cost in the weak form that the generic solver takes.

Nothing here reads the derived optimality system: dolfin-adjoint derives an adjoint of its own.
"""

from collections.abc import Iterable, Mapping, Sequence
from dataclasses import asdict
from typing import Any

import sympy

from aonn.errors import AonnError
from aonn.geometry.parts import AXIS, END, REGION, Part
from aonn.problem.optimality.system import price_of
from aonn.problem.problem import Problem
from aonn.problem.statement.admissible import Box
from aonn.problem.statement.symbols import Field, labels_of
from aonn.reference.forms.breaks import time_breaks
from aonn.reference.forms.conditions import boundary_form
from aonn.reference.forms.control import tracking_of
from aonn.reference.forms.geometry import geometry
from aonn.reference.forms.grad_div import Row, with_grad_div
from aonn.reference.forms.outline import Values, at_parameter
from aonn.reference.forms.section import Section
from aonn.symbolic import jets
from aonn.symbolic.graph import Graph, encode
from aonn.symbolic.inequalities import indicator

# The grad-div coefficient over the viscosity. Too much of it locks quadratic elements, except on
# rectangles that are cut along both diagonals.
GRAD_DIV, GRAD_DIV_CROSSED = 5, 30


def weak_form(problem: Problem, mu: tuple[float, ...]) -> dict[str, Any]:
    """The problem at `mu` as JSON data, for `reference_solvers.forms.statement.Statement`."""
    if not problem.domain.timed:
        return _in_space(problem, mu, problem, {})
    section, values = Section(problem), at_parameter(problem, mu)
    breaks = time_breaks(problem, values)
    probed = section.with_time_as_parameter(breaks[0], breaks[-1])
    stated = _in_space(section, mu, probed, section.windows)
    stated["geometry"]["regular"] &= not section.has_unmeshed_jump
    stated["time"] = {
        "breaks": breaks,
        "initial": {
            label: _at(values, [value])
            for state in section.states
            for label, value in zip(state.labels, state.initial or (), strict=False)
        },
        "final": encode([section.cost_on(END)]),
        "tracking": encode([tracking_of(section.cost_on(AXIS), section.schedules)]),
    }
    return stated


def _in_space(
    problem: Problem, mu: tuple[float, ...], probed: Problem, windows: Mapping[str, Part]
) -> dict[str, Any]:
    """For a stationary problem or a `Section`. `probed` has each free symbol as a parameter."""
    values, labels = at_parameter(problem, mu), labels_of(problem.states)
    tracking = tracking_of(problem.cost, problem.controls)
    if _second_derivatives(tracking, labels):
        raise AonnError("the finite element solver cannot take second derivatives in the cost")
    costs = sympy.Tuple(*(integrand for _, integrand in problem.costs))
    if not jets.jets_in(costs, labels):
        raise AonnError("the finite element solver needs a cost that depends on a state")
    rows, shapes = _rows(problem), geometry(problem, mu)
    floating = [state for state in problem.states if _floating(problem, state)]
    # The grad-div term stays out of the boundary's terms, where it would cancel itself.
    boundary = boundary_form(probed, rows, values, labels_of(floating), windows)
    crossed = shapes.boxes_only and problem.domain.dimension == 2
    for state in problem.states:
        if _only_pushes(problem, state) and not costs.has(*state.symbols):
            for label in state.labels:
                ratio = GRAD_DIV_CROSSED if crossed else GRAD_DIV
                rows = with_grad_div(problem, rows, label, ratio)
    return {
        "geometry": asdict(shapes),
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
        "controls": [_control(problem, c, values, windows.get(c.name)) for c in problem.controls],
        "fluxes": encode(entry for flux, _ in rows for entry in flux),
        "sources": encode(source for _, source in rows),
        "tracking": encode([tracking]),
        "boundary": boundary,
        **_misfit(problem),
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
    """The price of a control of the boundary is not here, but with the boundary's terms."""
    admissible = problem.set_of(control)
    coefficients: dict[str, Iterable[sympy.Expr]] = {}
    if isinstance(admissible, Box):
        coefficients |= {"lower": admissible.lower, "upper": admissible.upper}
    else:
        coefficients["radius"] = admissible.expressions()
    if control.guess:
        coefficients["guess"] = control.guess
    on_boundary, region = control in problem.controls_on(boundary=True), sympy.true
    if not on_boundary:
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
        "uniform": control.uniform,
        "region": None if region is sympy.true else _at(values, [indicator(region)]),
        "coefficients": {name: _at(values, entries) for name, entries in coefficients.items()},
    }


def _rows(problem: Problem) -> list[Row]:
    """Each equation's flux and source. A flux that jumps is taken as the statement gives it."""
    labels, dimension = labels_of(problem.states), problem.domain.dimension
    tested = [state for state in problem.states for _ in state.labels]
    rows = []
    for state, equation, stated in zip(tested, problem.equations, problem.fluxes, strict=True):
        flux, source = divergence_form(_without_flux(equation, stated, labels), labels, dimension)
        flux = [own + entry for own, entry in zip(flux, stated, strict=True)]
        if state.boundary is None and any(entry != 0 for entry in flux):
            raise AonnError(
                f"the finite element solver cannot take second derivatives in the equation of "
                f"{state.name}, which has no boundary condition"
            )
        rows.append((flux, source))
    return rows


def _without_flux(
    equation: sympy.Expr, flux: Sequence[sympy.Expr], labels: list[str]
) -> sympy.Expr:
    """equation + div(flux), on either side of the flux's jumps."""
    if all(entry == 0 for entry in flux):
        return equation
    slopes = (jets.total_derivative(f, axis, labels) for f, axis in zip(flux, "123", strict=False))
    rest = jets.without_deltas(equation + sum(slopes))
    second = _second_derivatives(rest, labels)
    # The jumps cancel in these coefficients, but only once they are multiplied out.
    kept = (s * sympy.piecewise_fold(rest.diff(s).expand()).expand() for s in second)
    return rest.xreplace(dict.fromkeys(second, sympy.S.Zero)) + sum(kept)


def divergence_form(
    equation: sympy.Expr, labels: list[str], dimension: int
) -> tuple[list[sympy.Expr], sympy.Expr]:
    """(flux, source), both free of second derivatives, with equation = -div(flux) + source.

    For the terms a_ij(x, y, grad y) d_ij y, flux_i = -integral over t in [0, 1] of
    a_ij(x, y, t grad y) d_j y. That needs a_ij to be a polynomial in grad y.
    """
    second = _second_derivatives(equation, labels)
    first = [s for s in jets.jets_in(equation, labels) if jets.derivative_order(s) == 1]
    axes, t = "123"[:dimension], sympy.Dummy(positive=True)
    flux = dict.fromkeys(axes, sympy.S.Zero)
    for symbol in second:
        coefficient = equation.diff(symbol).xreplace({s: t * s for s in first})
        if coefficient.has(*second) or not coefficient.is_polynomial(t):
            raise _not_divergence_form(symbol)
        if coefficient.has(t):
            coefficient = sympy.Poly(coefficient, t).integrate().eval(1)
        label, pair = jets.split(symbol)
        for i, j in zip(pair, reversed(pair), strict=True):
            flux[i] -= coefficient * jets.jet_symbol(label, j) / 2
    source = equation + sum(jets.total_derivative(flux[axis], axis, labels) for axis in axes)
    left = _second_derivatives(source, labels)
    for symbol in left:
        if not _cancels(source.diff(symbol), equation.diff(symbol)):
            raise _not_divergence_form(symbol)
    return list(flux.values()), source.xreplace(dict.fromkeys(left, sympy.S.Zero))


def _second_derivatives(expression: sympy.Expr, labels: list[str]) -> list[sympy.Symbol]:
    return jets.second_derivatives(expression, labels)


def _cancels(remainder: sympy.Expr, original: sympy.Expr) -> bool:
    """Whether `remainder` is zero, up to the rounding of the coefficients of `original`."""

    def largest(expression: sympy.Expr) -> float:
        return float(max(map(abs, sympy.expand(expression).as_coefficients_dict().values())))

    return largest(remainder) <= 1e-13 * largest(original)


def _not_divergence_form(symbol: sympy.Symbol) -> AonnError:
    return AonnError(
        f"the finite element solver cannot put the second derivatives of {jets.split(symbol)[0]} "
        "in divergence form; it takes div(flux), with a flux that is a polynomial in the gradients"
    )


def _only_pushes(problem: Problem, state: Field) -> bool:
    """Whether `state` is a pressure, of which the equations hold the gradient alone."""
    return state.boundary is None and not sympy.Tuple(*problem.equations).has(*state.symbols)


def _floating(problem: Problem, state: Field) -> bool:
    """Whether `state` is fixed only up to a constant, as a pressure is without an outflow."""
    conditions = sympy.Tuple(*(term.expression for term in problem.conditions))
    if not _only_pushes(problem, state) or conditions.has(*state.symbols):
        return False
    if any(integrand.has(*state.symbols) for _, integrand in problem.costs):
        raise AonnError(
            f"the finite element solver cannot take a cost that depends on {state.name}, "
            "which the equations fix only up to a constant"
        )
    return True
