"""The finite element solve that is built from a statement."""

import numpy as np
import pytest
import sympy
from sympy import Piecewise, pi, sin

import aonn
from aonn import AonnError, div, dot, grad, laplace
from aonn.problem.statement.divergence import divergence_form
from aonn.reference.forms.geometry import geometry
from aonn.reference.forms.weak_form import GRAD_DIV_CROSSED, weak_form
from aonn.reference.solutions.distance import distances
from aonn.reference.solve import solve_reference, solve_statement
from aonn.suite import get_problem
from aonn.symbolic.graph import decode
from aonn.symbolic.jets import jet_symbol, to_jets

SQUARE = aonn.Rectangle((0, 0), (1, 1))
X1, X2 = SQUARE.x
Y, U = aonn.State("y", SQUARE), aonn.Control("u", SQUARE)


def poisson(domain, target=1):
    y, u = aonn.State("y", domain), aonn.Control("u", domain)
    return aonn.Problem(domain, [-laplace(y) - u], (y - target) ** 2 / 2 + u**2 / 200)


def relative_error(solution, field, exact):
    x, weights = solution.quadrature()
    values = sympy.lambdify(solution.problem.domain.x, exact)(*x.T)
    return np.sqrt(weights @ (solution.evaluate(x)[field] - values) ** 2 / (weights @ values**2))


@pytest.mark.parametrize(
    "flux",
    [
        (1 + X1 * X2) * grad(Y),
        sympy.exp(Y) * grad(Y),
        sympy.Matrix([[2, 0.3], [0.3, 1]]) * grad(Y),
        (1 + Y**2 + 0.1 * dot(grad(Y), grad(Y))) * grad(Y),
    ],
)
def test_the_flux_is_recovered_from_the_expanded_equation(flux):
    found, source = divergence_form(to_jets(-div(flux) + Y**3), ["y"], 2)
    at = {X1: 0.3, X2: 0.8, jet_symbol("y"): 2, jet_symbol("y", "1"): -1, jet_symbol("y", "2"): 3}
    expected = [float(to_jets(entry).subs(at)) for entry in flux]
    assert [float(entry.subs(at)) for entry in found] == pytest.approx(expected)
    assert float(source.subs(at)) == pytest.approx(8)


def test_the_weak_form_does_not_use_the_derived_adjoint(monkeypatch):
    problem = get_problem("test3")
    monkeypatch.setattr(aonn.Problem, "system", property(lambda _: pytest.fail("it was used")))
    states = weak_form(problem, (1.0,))["states"]
    assert [(s["name"], s["floating"]) for s in states] == [("y", False), ("pressure", True)]


@pytest.mark.parametrize("factor", [1, -1000])
def test_grad_div_adds_to_the_viscosity_in_any_units_and_vanishes_with_the_divergence(factor):
    v, u = aonn.State("v", SQUARE, components=2), aonn.Control("u", SQUARE, components=2)
    pressure = aonn.State("pressure", SQUARE, boundary=None)
    equations = [factor * (-laplace(v) / 8 + 7 * grad(pressure) - u), -3 * div(v)]
    stated = weak_form(aonn.Problem(SQUARE, equations, dot(v, v) + dot(u, u)), ())
    slopes = sympy.Matrix(2, 2, lambda i, j: jet_symbol(f"v[{i}]", "12"[j]))
    fluxes = sympy.Matrix(2, 2, decode(stated["fluxes"], slopes)[:4])
    expected = factor * (slopes + GRAD_DIV_CROSSED * slopes.trace() * sympy.eye(2)) / 8
    assert (fluxes - expected).expand().is_zero_matrix


def test_what_cannot_be_done_is_said():
    ellipse = aonn.Region(1 - X1**2 - 4 * X2**2, within=aonn.Rectangle((-1, -1), (1, 1)))
    with pytest.raises(AonnError, match="cannot mesh a union with a Region"):
        solve_statement(poisson(ellipse | SQUARE))
    for equation in (
        -div(grad(Y) / sympy.sqrt(1 + dot(grad(Y), grad(Y)))),
        -(1 + Y.diff(X2) ** 2) * laplace(Y),
    ):
        with pytest.raises(AonnError, match="second derivatives of y in divergence form"):
            divergence_form(to_jets(equation), ["y"], 2)


@pytest.mark.parametrize("size", [0, -0.1, 1e-6, 0.5, float("nan")])
def test_an_impossible_mesh_size_is_refused(size):
    with pytest.raises(AonnError, match=r"mesh size for test1 must lie between .* and 0.25"):
        solve_reference("test1", mesh_size=size)


@pytest.mark.parametrize(
    ("condition", "regions"),
    [
        (X2 < 0.25, [{"lower": [0, 0], "upper": [1, 0.25]}]),
        (abs(X1 - 0.25) < 0.5, [{"lower": [0, 0], "upper": [0.75, 1]}]),
        ((X1 - 0.5) ** 2 + X2**2 < 0.0625, [{"centre": [0.5, 0], "radius": 0.25}]),
        (sympy.sqrt((X1 - 0.5) ** 2 + X2**2) < 0.25, [{"centre": [0.5, 0], "radius": 0.25}]),
        (X1 * X2 < 0.25, []),
    ],
)
def test_the_mesh_follows_plane_and_round_jumps(condition, regions):
    found = geometry(poisson(SQUARE, Piecewise((1, condition), (0, True))), ())
    assert found.regions == regions
    assert found.regular == bool(regions)


@pytest.mark.fenics
@pytest.mark.slow
def test_a_nonlinear_flux_with_convection_boundary_data_and_a_control_coefficient():
    """Where the target is reached by the control that the cost prefers, the adjoint vanishes."""
    state, preferred = X1 + sin(pi * X1) * sin(pi * X2) / 2, 1 + X2

    def operator(y, u):
        return -div((1 + y**2) * grad(y)) + 5 * y.diff(X1) - (1 + X1) * u

    y = aonn.State("y", SQUARE, boundary=X1)
    equation = operator(y, U) - operator(state, preferred)
    problem = aonn.Problem(SQUARE, [equation], (y - state) ** 2 + (U - preferred) ** 2 / 100)
    solution = solve_statement(problem, mesh_size=0.06)
    assert relative_error(solution, "y", state) < 1e-4
    assert relative_error(solution, "u", preferred) < 1e-4


@pytest.mark.fenics
def test_one_dimension_with_a_hole_and_a_bound_that_depends_on_x():
    domain = aonn.Interval(0, 3) - aonn.Interval(1, 2)
    wave, y, u = sin(pi * X1), aonn.State("y", domain), aonn.Control("u", domain)
    control = sympy.Min(wave, X1 / 3)
    equation = -laplace(y) - 2 * (u - control) - pi**2 * wave
    cost = (y - (1 + pi**2 / 2) * wave) ** 2 / 2 + u**2 / 2
    solution = solve_statement(aonn.Problem(domain, [equation], cost, aonn.Box(None, X1 / 3)))
    assert solution.quadrature()[1].sum() == pytest.approx(2)
    assert relative_error(solution, "adjoint_y", -wave / 2) < 1e-5
    assert relative_error(solution, "u", control) < 1e-5


@pytest.mark.fenics
def test_every_function_of_a_statement_has_its_value_in_forms_and_in_boundary_data():
    names = "sin cos tan asin acos atan sinh cosh tanh asinh atanh exp log erf"
    x, window = X1, ((X1 > 0.2) & (X1 <= 0.3)) | ~((X1 < 0.7) | (X1 >= 0.8))
    terms = [getattr(sympy, name)(x) for name in names.split()]
    terms += [sympy.acosh(x + 2), sympy.atan2(x, x - 2), 2**x, x**-2, sympy.sqrt(x), abs(x - 0.5)]
    terms += [
        sympy.sign(x - 0.5),
        sympy.Heaviside(x - 0.4),
        sympy.Min(1, 2 * x),
        sympy.Max(1, 2 * x),
    ]
    terms += [Piecewise((1, window), (x, x < 0.5), (0, True))]
    data = sum(term * (k + 1) / 100 for k, term in enumerate(terms))
    domain = aonn.Interval(0.1, 0.9)
    y, u = aonn.State("y", domain, boundary=aonn.OnBoundary(data)), aonn.Control("u", domain)
    problem = aonn.Problem(domain, [-laplace(y) - u], (y - data) ** 2 + u**2, aonn.Box(0, 0))

    solution = solve_statement(problem)
    points, weights = solution.quadrature()
    exact = np.vectorize(sympy.lambdify(x, data, "math"))
    line = np.interp(points[:, 0], [0.1, 0.9], exact([0.1, 0.9]))
    assert solution.evaluate(points).state == pytest.approx(line)
    assert solution.objective() == pytest.approx(weights @ (line - exact(points[:, 0])) ** 2)


@pytest.mark.fenics
@pytest.mark.slow
def test_three_dimensions_in_a_spherical_shell():
    domain = aonn.Sphere((0, 0, 0), 1) - aonn.Sphere((0, 0, 0), 0.5)
    squared = sum(x**2 for x in domain.x)
    bump = (1 - squared) * (squared - 0.25)
    y, u = aonn.State("y", domain), aonn.Control("u", domain)
    equation = -laplace(y) - u + laplace(bump) + bump
    problem = aonn.Problem(domain, [equation], (y - bump + laplace(bump)) ** 2 / 2 + u**2 / 2)
    solution = solve_statement(problem, mesh_size=0.2)
    assert solution.mesh.quadrature()[1].sum() == pytest.approx(7 * np.pi / 6, rel=1e-3)
    error = relative_error(solution, "u", bump)
    assert error < 4e-2
    assert error < solution.record["error_estimate"]["control"] / solution.record["control_norm"]


@pytest.mark.fenics
@pytest.mark.slow
def test_navier_stokes_from_the_statement_agrees_with_the_ufl_file():
    stated = solve_statement(get_problem("test3"), 2, mesh_size=1 / 16)
    written = solve_reference("test3", 2, mesh_size=1 / 24)
    gaps, sizes = distances(stated, written)
    assert all(gaps[role] < 1e-3 * sizes[role] for role in gaps)
    x, weights = written.quadrature()
    fields = written.evaluate(x)
    assert np.linalg.norm(fields.control, axis=1).max() == pytest.approx(0.2)
    for name in ("pressure", "adjoint_pressure"):
        assert weights @ fields[name] == pytest.approx(0, abs=1e-10)
        assert np.abs(fields[name]).max() < 1e-2


@pytest.mark.fenics
def test_a_state_equation_without_a_solution_raises():
    """Bratu's equation -y'' = c exp(y) has none on the unit interval for c above 3.52."""
    domain = aonn.Interval(0, 1)
    y, u = aonn.State("y", domain), aonn.Control("u", domain)
    problem = aonn.Problem(
        domain, [-laplace(y) - 5 * sympy.exp(y) - u], y**2 + u**2, aonn.Box(0, 1)
    )
    with pytest.raises(AonnError, match="Newton's method did not converge on the state equation"):
        solve_statement(problem)
