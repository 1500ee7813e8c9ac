"""Each kind of statement, against a control that is known."""

import numpy as np
import pytest
import sympy
from sympy import Matrix, cos, exp, pi, sin

import aonn
from aonn import div, dn, dot, grad, laplace, on
from aonn.suite import boundaries, ordinary
from tests.elements.statements import (
    CUBE,
    LINE,
    MODE,
    RADIUS,
    SQUARE,
    X1,
    X2,
    X3,
    M,
    box_points,
    circle,
    clipped,
    converged,
    error_of,
    heated_rim,
    laplacian,
    manufactured,
    poisson,
    quietly,
)

pytestmark = pytest.mark.ngsolve
ACCURACY = 1e-3
ALONG = np.linspace(0.005, 0.995, 100)
DISC_WISH = (RADIUS**2 - X1**2 - X2**2) * exp(X1 / 2)
ELLIPSE = 1 - X1**2 / 4 - X2**2


@pytest.mark.parametrize(
    ("domain", "wish", "bounds", "mu"),
    [
        (LINE, sin(pi * X1) * exp(3 * M * X1), (0, 0.8), 0.37),
        (SQUARE, MODE * (1 + X1), (0.2, 1), ()),
        (CUBE, MODE * sin(pi * X3), None, ()),
        (aonn.Disc((0, 0), RADIUS), DISC_WISH, None, 1.37),
        (aonn.Region(ELLIPSE, aonn.Rectangle((-2, -1), (2, 1))), ELLIPSE * cos(X1), (0, 0.6), ()),
        (aonn.Sphere((0, 0, 0), 1), 1 - X1**2 - X2**2 - X3**2, None, ()),
        (aonn.Polygon([(0, 0), (1 + M, 0), (0, 1)]), X1 * X2 * (1 - X1 / (1 + M) - X2), None, 0.8),
    ],
    ids=["line", "square", "cube", "growing disc", "ellipse", "ball", "moving triangle"],
)
def test_a_distributed_control(domain, wish, bounds, mu):
    problem, control = manufactured(domain, wish, bounds)
    solution = converged(problem)
    assert error_of(solution, control, mu) < ACCURACY
    assert error_of(solution, -wish, mu, name="adjoint_y") < ACCURACY


def test_a_system_in_units_far_apart():
    solution = converged(ordinary.units(1e-9))
    for name, formulas in ordinary.units_exact("small-units").items():
        assert error_of(solution, formulas, name=name) < ACCURACY, name


def test_a_closed_flow_with_a_pressure():
    """The target is a multiple of Stokes' operator on the control, up to a gradient."""
    stream = MODE**2
    wish, pressure = Matrix([stream.diff(X2), -stream.diff(X1)]), cos(pi * X1)
    v, p = aonn.State("v", SQUARE, components=2), aonn.State("p", SQUARE, boundary=None)
    u = aonn.Control("u", SQUARE, components=2)
    miss = v + wish.applyfunc(laplacian) + grad(X1 * X2)[:2, :]
    forced = -laplace(v) + grad(p) - u + wish - Matrix([pressure.diff(X1), 0])
    solution = converged(aonn.Problem(SQUARE, [forced, div(v)], (dot(miss, miss) + dot(u, u)) / 2))
    assert error_of(solution, list(wish)) < ACCURACY
    assert error_of(solution, pressure, name="p") < 0.05


def test_a_robin_control_with_bounds_on_four_sides():
    solution, exact = converged(boundaries.robin()), boundaries.robin_exact()
    sides = [np.c_[ALONG, 0 * ALONG + k][:, ::step] for k in (0, 1) for step in (1, -1)]
    assert error_of(solution, exact["u"], x=np.vstack(sides)) < ACCURACY
    assert error_of(solution, exact["y"], name="y") < ACCURACY
    assert np.isnan(solution.evaluate([0.5, 0.5]).control)


def test_a_robin_control_on_a_growing_disc(rim):
    for radius in 1, 1.23, 2:
        assert error_of(rim, heated_rim()[1], radius, circle(radius)) < 1e-4


def test_a_neumann_control_at_the_end_of_a_rod():
    """The state is u x."""
    y, u = aonn.State("y", LINE, boundary={LINE.left: 0}), aonn.Control("u", LINE.right)
    cost = (y - 1) ** 2 / 2 + on(LINE.right, (1 + M) * u**2 / 2)
    solution = converged(aonn.Problem(LINE, [-laplace(y), on(LINE.right, dn(y) - u)], cost))
    assert error_of(solution, 0.5 / (4 / 3 + M), 0.3, [[1]]) < ACCURACY
    assert solution.objective(0.3) == pytest.approx(0.5 - 0.125 / (4 / 3 + 0.3), rel=1e-5)


def test_a_dirichlet_control():
    """With u = c x1 on the unit circle the state is c x1."""
    disc = aonn.Disc((0, 0), 1)
    u = aonn.Control("u", disc.boundary)
    y = aonn.State("y", disc, boundary={disc.boundary: u})
    cost = (y - X1) ** 2 / 2 + on(disc.boundary, u**2 / 8)
    solution = converged(aonn.Problem(disc, [-laplace(y)], cost))
    assert error_of(solution, X1 / 2, x=circle(1)) < ACCURACY


def test_a_control_on_a_region():
    inside = (X1 - 0.5) ** 2 + (X2 - 0.4) ** 2 < 0.09
    y, u = aonn.State("y", SQUARE), aonn.Control("u", SQUARE.where(inside))
    source = sympy.Piecewise((MODE, inside), (0, True))
    cost = (y + laplacian(MODE)) ** 2 / 2 + u**2 / 2
    solution = converged(aonn.Problem(SQUARE, [-laplace(y) - u + source], cost))
    assert error_of(solution, MODE) < ACCURACY
    assert np.isnan(solution.evaluate([0.1, 0.9]).control)


def test_two_materials():
    """The adjoint's flux is the same smooth function on both sides."""
    ratio = aonn.Parameter("ratio", 1, 100)
    conductivity = sympy.Piecewise((ratio, X1 > 0.5), (1, True))
    flow = sin(2 * pi * X1) * sin(pi * X2)
    y, u = aonn.State("y", SQUARE), aonn.Control("u", SQUARE)
    equation = -div(conductivity * grad(y)) - u + flow / conductivity
    solution = converged(aonn.Problem(SQUARE, [equation], ((y + laplacian(flow)) ** 2 + u**2) / 2))
    assert error_of(solution, flow / conductivity, 17) < ACCURACY


def test_an_l1_term_gives_exact_zeros():
    y, u = aonn.State("y", SQUARE), aonn.Control("u", SQUARE)
    control = sympy.Max(MODE - 0.5, 0)
    cost = (y + laplacian(MODE)) ** 2 / 2 + u**2 / 2 + abs(u) / 2
    solution = converged(aonn.Problem(SQUARE, [-laplace(y) - u + control], cost))
    assert error_of(solution, control) < ACCURACY
    assert solution.evaluate([0.1, 0.5]).control == 0


def test_a_control_in_a_ball():
    wish = Matrix([2 * sin(pi * X1), sin(2 * pi * X1)])
    control = wish / sympy.sqrt(sympy.Max(wish.dot(wish), 1))
    y, u = aonn.State("y", LINE, components=2), aonn.Control("u", LINE, components=2)
    miss = y + wish.applyfunc(laplacian)
    cost = (dot(miss, miss) + dot(u, u)) / 2
    solution = converged(aonn.Problem(LINE, [-laplace(y) - u + control], cost, aonn.Ball(1)))
    assert error_of(solution, list(control)) < ACCURACY
    assert np.linalg.norm(solution.evaluate(ALONG[:, None]).control, axis=1).max() <= 1 + 1e-12


def test_a_semilinear_equation():
    y, u = aonn.State("y", SQUARE), aonn.Control("u", SQUARE)
    state, control = 2 * MODE, clipped(MODE, 0, 0.7)
    equation = -laplace(y) + y**3 - u + laplacian(state) - state**3 + control
    target = state - laplacian(MODE) + 3 * state**2 * MODE
    cost = ((y - target) ** 2 + u**2) / 2
    assert (
        error_of(converged(aonn.Problem(SQUARE, [equation], cost, aonn.Box(0, 0.7))), control)
        < 1e-3
    )


def test_a_measured_target():
    axis = np.linspace(0, 1, 25)
    target = aonn.Measured(SQUARE, (axis, axis), np.outer(*[np.sin(np.pi * axis)] * 2))
    solution = converged(poisson(lambda y: (y - target) ** 2 / 2, SQUARE))
    assert error_of(solution, 2 * pi**2 * MODE / (1 + 4e-3 * pi**4)) < ACCURACY


def test_a_price_over_six_decades():
    solution = converged(ordinary.PROBLEMS["cheap-range"]())
    for price in 1e-8, 3e-6, 7e-4, 1e-2:
        assert error_of(solution, ordinary.cheap_exact("cheap-range")["u"], price) < ACCURACY


def with_neumann_data(domain, wish):
    """On any shape, the problem whose control is the `wish`."""
    y, u = aonn.State("y", domain, boundary={}), aonn.Control("u", domain)
    cost = ((y + laplacian(wish) - wish) ** 2 + u**2) / 2 - on(domain.boundary, dn(wish) * y)
    return aonn.Problem(domain, [-laplace(y) + y - u + wish, on(domain.boundary, dn(y))], cost)


BAR, EYE = aonn.Rectangle((0, 0), (2, 1)), aonn.Disc((0.5, 0.5), 0.2)


@pytest.mark.parametrize(
    "domain",
    [
        lambda: (BAR | aonn.Disc((2, 0.5), 0.7)) - EYE,
        lambda: BAR & aonn.Disc((0, 0), 1.5),
        lambda: aonn.Outline(circle(1, 12) * (1 + 0.2 * (np.arange(12)[:, None] % 2))),
        lambda: aonn.Extrusion(BAR - EYE, 0, 0.3),
    ],
    ids=["union", "intersection", "outline", "extrusion"],
)
def test_a_new_shape(domain):
    wish = 2 + sin(2 * X1 + X2)
    assert error_of(converged(with_neumann_data(domain(), wish)), wish) < ACCURACY


def test_a_hole_that_leaves_the_domain():
    wish = 2 + sin(2 * X1 + M * X2)
    solution = converged(with_neumann_data(SQUARE - aonn.Disc((0.5 + M / 2, 0.5), 0.2), wish))
    assert len(solution.record["meshes"]) > 1
    for m in 0.1, 0.59, 0.61, 1:
        assert error_of(solution, wish, m) < ACCURACY
    assert np.isnan(quietly(solution, [[0.99, 0.5]] * 2, [0.1, 1]).state).tolist() == [False, True]


@pytest.mark.parametrize(
    ("domain", "wish", "bounds", "mu"),
    [
        (SQUARE, MODE * sin(9 * X1 + 4 * X2), None, ()),
        (aonn.Disc((0, 0), RADIUS), DISC_WISH * cos(3 * X2), (-0.5, 0.5), 1.61),
        (LINE, sin(pi * X1) / (1 + 30 * (X1 - M) ** 2), None, 0.29),
    ],
    ids=["waves", "kinks on a growing disc", "parameter"],
)
def test_the_estimate_is_within_a_factor_of_two(domain, wish, bounds, mu):
    problem, control = manufactured(domain, wish, bounds)
    solution = converged(problem, accuracy=1e-2)
    true, estimate = error_of(solution, control, mu), solution.error_estimate(mu)
    assert true / 2 < estimate.relative < 2 * true
    assert true < 2 * solution.record["estimate"]["relative"]
    refined = solution.refine(mu)
    assert refined.status == "converged"
    assert error_of(refined, control, mu) < min(true / 2, 2e-4)


def test_the_estimate_on_a_line_sees_the_quadrature_of_kinks():
    problem = poisson(lambda y: (y - sin(7 * X1 + M)) ** 2 / 2, price=1e-5, bounds=aonn.Box(-9, 9))
    solution, x = converged(problem, accuracy=1e-2), box_points(problem, 0, 20_000)
    right = converged(problem, accuracy=1e-4)
    for mu in np.linspace(0.03, 0.97, 12):
        found, wanted = (own.evaluate(x, mu).control for own in (solution, right))
        true = np.linalg.norm(found - wanted) / np.linalg.norm(wanted)
        assert true / 2.5 < solution.error_estimate(mu).relative < 2.5 * true
