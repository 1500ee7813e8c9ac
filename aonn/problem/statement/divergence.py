"""The state equations as -div(flux) + source, from which finite elements make weak forms."""

from collections.abc import Sequence

import sympy

from aonn.errors import AonnError
from aonn.problem.statement.statement import Statement
from aonn.problem.statement.symbols import Field, labels_of, symbols_of
from aonn.symbolic import jets
from aonn.symbolic.jets import jet_symbol

Row = tuple[list[sympy.Expr], sympy.Expr]  # an equation's flux, by axis, and its source


def rows_of(problem: Statement) -> list[Row]:
    """Each equation's flux and source. A flux that jumps is taken as the statement gives it."""
    labels, dimension = labels_of(problem.states), problem.domain.dimension
    labels += labels_of([control for control in problem.controls if not control.number])
    tested = [state for state in problem.states for _ in state.labels]
    rows = []
    for state, equation, stated in zip(tested, problem.equations, problem.fluxes, strict=True):
        flux, source = divergence_form(_without_flux(equation, stated, labels), labels, dimension)
        flux = [own + entry for own, entry in zip(flux, stated, strict=True)]
        source = _without_cancelled(source, equation, labels_of(problem.controls))
        if state.boundary is None and any(entry != 0 for entry in flux):
            raise AonnError(
                f"the finite element solver cannot take second derivatives in the equation of "
                f"{state.name}, which has no boundary condition"
            )
        rows.append((flux, source))
    return rows


def _without_cancelled(source: sympy.Expr, equation: sympy.Expr, controls: list[str]) -> sympy.Expr:
    """A control in a flux leaves its derivatives in terms of the `source` that add up to zero."""
    slopes = filter(jets.derivative_order, jets.jets_in(source, controls))
    gone = [slope for slope in slopes if _cancels(source.diff(slope), equation.diff(slope))]
    return source.xreplace(dict.fromkeys(gone, sympy.S.Zero))


def _without_flux(
    equation: sympy.Expr, flux: Sequence[sympy.Expr], labels: list[str]
) -> sympy.Expr:
    """equation + div(flux), on either side of the flux's jumps."""
    if all(entry == 0 for entry in flux):
        return equation
    slopes = (jets.total_derivative(f, axis, labels) for f, axis in zip(flux, "123", strict=False))
    rest = jets.without_deltas(equation + sum(slopes))
    second = jets.second_derivatives(rest, labels)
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
    second = jets.second_derivatives(equation, labels)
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
    left = jets.second_derivatives(source, labels)
    for symbol in left:
        if not _cancels(source.diff(symbol), equation.diff(symbol)):
            raise _not_divergence_form(symbol)
    return list(flux.values()), source.xreplace(dict.fromkeys(left, sympy.S.Zero))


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


def only_pushes(problem: Statement, state: Field) -> bool:
    """Whether `state` is a pressure, of which the equations hold the gradient alone."""
    return state.boundary is None and not sympy.Tuple(*problem.equations).has(*state.symbols)


def is_floating(problem: Statement, state: Field) -> bool:
    """Whether `state` is fixed only up to a constant, as a pressure is without an outflow."""
    conditions = sympy.Tuple(*(term.expression for term in problem.conditions))
    if not only_pushes(problem, state) or conditions.has(*state.symbols):
        return False
    if sympy.Tuple(*problem.observations()).has(*state.symbols):
        raise AonnError(
            f"the finite element solver cannot take a cost that depends on {state.name}, "
            "which the equations fix only up to a constant"
        )
    return True


def with_grad_div(
    problem: Statement, rows: Sequence[Row], pressure: str, ratio: float
) -> list[Row]:
    """The rows with gamma = `ratio` x viscosity, in whatever units the equations have.

    With Taylor-Hood elements the velocity's error holds the pressure's, divided by the viscosity,
    and the adjoint of a tracking problem is mostly pressure. The remedy is to put pressure -
    gamma div(v) for the pressure. As div(v) = 0, and likewise for the adjoint, no exact solution
    changes.

    The rows are returned as they are unless the pressure, given by its label, enters through its
    gradient with constant coefficients, and its own equation constrains the other states alone.
    """
    labels = [label for state in problem.states for label in state.labels]
    axes = "123"[: problem.domain.dimension]
    slopes = [jet_symbol(pressure, axis) for axis in axes]
    constraint = rows[labels.index(pressure)][1]
    pushes = sympy.Matrix([[source.diff(slope) for slope in slopes] for _, source in rows])
    constant = pushes.free_symbols <= set(problem.parameters)
    in_fluxes = any(entry.has(*slopes) for flux, _ in rows for entry in flux)
    if not constant or in_fluxes or constraint.has(*slopes, *symbols_of(problem.controls)):
        return list(rows)
    for index, label in enumerate(labels):
        for k, axis in enumerate(axes):
            stretch = jet_symbol(label, axis)
            coupling = pushes[index, k] * constraint.diff(stretch)
            if coupling != 0 and coupling.is_number:
                shift = ratio * rows[index][0][k].diff(stretch) / coupling * constraint
                return [
                    ([entry + pushes[i, j] * shift for j, entry in enumerate(flux)], source)
                    for i, (flux, source) in enumerate(rows)
                ]
    return list(rows)
