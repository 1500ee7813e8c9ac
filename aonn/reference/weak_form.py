"""A statement's state equation and cost in the weak form that the generic solver takes.

Nothing here reads the derived optimality system: dolfin-adjoint derives an adjoint of its own.
"""

from collections.abc import Iterable
from dataclasses import asdict
from typing import Any

import sympy

from aonn.errors import AonnError
from aonn.problem import jets
from aonn.problem.admissible import Box
from aonn.problem.graph import Graph, encode
from aonn.problem.statement import Problem
from aonn.problem.symbols import Field
from aonn.reference.control import cost_terms
from aonn.reference.geometry import at_parameter, geometry
from aonn.reference.grad_div import with_grad_div

# The grad-div coefficient over the viscosity. Too much of it locks quadratic elements, except on
# rectangles that are cut along both diagonals.
GRAD_DIV, GRAD_DIV_CROSSED = 5, 30


def weak_form(problem: Problem, mu: tuple[float, ...]) -> dict[str, Any]:
    """The problem at `mu` as JSON data, for `reference_solvers.statement.Statement`."""
    values = at_parameter(problem, mu)
    labels = [label for state in problem.states for label in state.labels]

    def at_mu(expressions: Iterable[sympy.Expr]) -> Graph:
        return encode(expression.xreplace(values) for expression in expressions)

    tracking, alpha, beta = cost_terms(problem)
    if _second_derivatives(tracking, labels):
        raise AonnError("the finite element solver cannot take second derivatives in the cost")
    if not jets.jets_in(tracking, labels):
        raise AonnError("the finite element solver needs a cost that depends on a state")
    coefficients = {"alpha": alpha, "sparsity": beta}
    if isinstance(problem.admissible, Box):
        coefficients |= {"lower": problem.admissible.lower, "upper": problem.admissible.upper}
    else:
        coefficients["radius"] = problem.admissible.expressions()
    rows = [divergence_form(row, labels, problem.domain.dimension) for row in problem.equations]
    tested = [state for state in problem.states for _ in state.labels]
    for state, (flux, _) in zip(tested, rows, strict=True):
        if state.boundary is None and any(entry != 0 for entry in flux):
            raise AonnError(
                f"the finite element solver cannot take second derivatives in the equation of "
                f"{state.name}, which has no boundary condition"
            )
    shapes = geometry(problem, mu)
    crossed = shapes.boxes_only and problem.domain.dimension == 2
    for state in problem.states:
        for label in state.labels if _floating(problem, state) else ():
            rows = with_grad_div(problem, rows, label, GRAD_DIV_CROSSED if crossed else GRAD_DIV)
    return {
        "geometry": asdict(shapes),
        "parameters": [parameter.name for parameter in problem.parameters],
        "states": [
            {
                "name": state.name,
                "labels": state.labels,
                "boundary": state.boundary and at_mu(state.boundary),
                "floating": _floating(problem, state),
            }
            for state in problem.states
        ],
        "control": {"labels": problem.control.labels},
        "fluxes": encode(entry for flux, _ in rows for entry in flux),
        "sources": encode(source for _, source in rows),
        "tracking": encode([tracking]),
        "coefficients": {name: at_mu(entries) for name, entries in coefficients.items()},
    }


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
    return [s for s in jets.jets_in(expression, labels) if jets.derivative_order(s) == 2]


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


def _floating(problem: Problem, state: Field) -> bool:
    """Whether the equations fix `state` only up to a constant, as they do a pressure."""
    if state.boundary is not None or sympy.Tuple(*problem.equations).has(*state.symbols):
        return False
    if problem.cost.has(*state.symbols):
        raise AonnError(
            f"the finite element solver cannot take a cost that depends on {state.name}, "
            "which the equations fix only up to a constant"
        )
    return True
