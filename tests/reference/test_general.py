"""References for scalars, numbers, constraints and smooth controls: gradients and known answers."""

import math

import numpy as np
import pytest
import sympy
from sympy import Piecewise, exp, pi

import aonn
from aonn import AonnError, at, div, dn, dot, grad, integral, laplace, mean, on, once
from aonn.cli import main
from aonn.reference import interpreter
from aonn.reference.forms.weak_form import weak_form
from aonn.reference.solutions.distance import reference_sample, sample_of
from aonn.reference.solve import solve_statement
from aonn.suite import engineering

SQUARE, LINE = aonn.Rectangle((0, 0), (1, 1)), aonn.Interval(0, 1)
X1, X2 = SQUARE.x
HEATERS = [0, 4.45897741, 10]  # At a bound of 10, from the quadratic programme in three numbers.


def every_function(t):
    names = "sin cos tan sinh cosh tanh asin acos atan asinh atanh exp erf"
    terms = [k * getattr(sympy, name)(t) for k, name in enumerate(names.split(), 1)]
    terms += [sympy.acosh(2 + t), sympy.log(1 + t), (1 + t) ** t, sympy.atan2(t, t**2 - 1)]
    return (
        sum(terms) + sympy.Max(t, -1) ** 2 + sympy.Min(3 * t, 9) + Piecewise((t, t > 0), (0, True))
    )


def every_kind():
    """Each new kind adds a term of order 1 to the Lagrangian. No solve needs it to make sense."""
    patch, rest = SQUARE.where(X1 > 0.5), SQUARE.boundary - SQUARE.left
    cut = SQUARE.where(sympy.Eq(X2, 0.5) & (X1 < 0.5))
    q, t = aonn.Scalar("q", 2, aonn.Ball(2), guess=0.5), aonn.Scalar("t")
    k = aonn.Control("k", SQUARE, admissible=aonn.Box(1, 3))
    w, g = aonn.Control("w", patch, admissible=aonn.Box(0, 1)), aonn.Control("g", SQUARE.top)
    y = aonn.State("y", SQUARE, boundary={SQUARE.left: q[0] * X2})
    heat = w**2 + mean(patch, y) + q[1] * (1 + y) * aonn.delta((0.3, 0.4))
    equations = [-div(k * grad(y)) + exp(q[1]) * y - heat, on(rest, dn(y) + q[0] * y - g)]
    readings = at((0.7, 0.2), y) * at((0.21, 0.83), y.diff(X1)) + integral(SQUARE.right, y) ** 2
    cost = y**2 + k**2 + abs(k) + once(every_function(t) + readings) + on(cut, (dn(y) + y) ** 2)
    cost += on(patch, dot(grad(w), grad(w))) + on(SQUARE.top, dot(grad(g), grad(g)) + g**2)
    constraints = [
        y <= t + 2,
        on(patch, dot(grad(y), grad(y)) <= 9),
        on(SQUARE.bottom, y**2 <= 4),
        k <= 2 + y,
        sympy.Eq(integral(SQUARE, k * y), 1),
    ]
    return aonn.Problem(SQUARE, equations, cost, constraints=constraints)


def taylor(problem, size):
    job = {"problem": weak_form(problem, ()), "mu": [], "mesh_size": size, "task": "taylor"}
    return interpreter.run([job]).records[0]["taylor"]


def check_taylor(found):
    assert found["orders"] == pytest.approx([2, 2, 2], abs=0.05)
    assert found["error"] < 1e-5


@pytest.fixture(scope="module")
def gradients():
    return taylor(every_kind(), 0.2)


@pytest.mark.fenics
@pytest.mark.parametrize("varied", ["q", "t", "k", "w", "g", "numbers"])
def test_the_taped_gradient_of_every_kind_passes_a_taylor_test(gradients, varied):
    check_taylor(gradients[varied])


def control_error(reference, formula):
    """The absolute L2 error of the only control, and its size."""
    sample = reference_sample(reference)
    weights = sample.control_weights[:, 0]
    x, weights = sample.x[weights > 0], weights[weights > 0]
    exact = formula(*x.T)
    gap = reference.evaluate(x).control.ravel() - exact
    return np.sqrt(weights @ gap**2), np.sqrt(weights @ exact**2)


def check_known(reference, formula, objective, tolerance):
    """The error is below the tolerance, and so is the estimate, which does not understate it."""
    error, size = control_error(reference, formula)
    estimate = reference.record["error_estimate"]
    assert error <= estimate["control"] + 1e-8 * size
    assert max(error, estimate["control"]) < tolerance * size
    assert reference.objective() == pytest.approx(objective, rel=tolerance)
    assert reference.record["projected_gradient"] < 1e-5


@pytest.mark.fenics
def test_scalars_are_solved_for_saved_and_verified_in_the_euclidean_norm(tmp_path):
    source = tmp_path / "heaters.py"
    source.write_text("from aonn.suite import engineering\nproblem = engineering.three_heaters()\n")
    assert not main(["reference", str(source), "--mu", "10", "--out", str(tmp_path / "out")])
    loaded = aonn.load(tmp_path / "out")
    assert loaded.evaluate([[0.2], [0.9]])["q"] == pytest.approx(np.array([HEATERS] * 2), abs=1e-6)
    assert loaded.objective() == pytest.approx(0.0515682117, rel=1e-8)
    loaded.arrays["scalar.q"] = loaded.arrays["scalar.q"] + [0.3, 0, -0.4]
    result = aonn.verify(loaded)
    assert result.control.error == pytest.approx(0.5, rel=1e-5)
    assert result.control.size == pytest.approx(np.linalg.norm(HEATERS), rel=1e-6)
    assert not result.control.limited


def test_the_weights_of_a_scalar_add_up_to_one_in_a_domain_of_any_size():
    rule = np.array([[0.2], [0.7]]), np.array([2.0, 6.0])
    sample = sample_of(engineering.three_heaters(), (10.0,), rule, {})
    assert sample.control_weights.tolist() == [[0.25] * 3, [0.75] * 3]


@pytest.mark.fenics
def test_a_bound_on_the_state_that_is_touched_on_an_interval():
    reach = (24 * 0.02) ** 0.25

    def control(x):
        z = np.maximum(0, abs(x) - 1 + reach)
        return z * (reach - z) / 2

    reference = solve_statement(engineering.three_regimes(), 0.02)
    check_known(reference, control, reach**5 / 30 - reach**4 / 12, 5e-3)


@pytest.mark.fenics
@pytest.mark.parametrize("kind", ["pointwise", "number", "equality"])
def test_an_infeasible_problem_names_the_constraint(kind):
    """With |u| <= 1, the state is at most 1 / 8."""
    y, u = aonn.State("y", LINE), aonn.Control("u", LINE)
    impossible = {
        "pointwise": on(LINE.where((X1 > 0.4) & (X1 < 0.6)), y >= 0.2),
        "number": at(0.5, y) >= 0.13,
        "equality": sympy.Eq(mean(LINE, y), 1),
    }
    constraints = [y <= 5, impossible[kind]]
    problem = aonn.Problem(
        LINE, [-laplace(y) - u], y**2 + u**2, aonn.Box(-1, 1), constraints=constraints
    )
    with pytest.raises(AonnError, match=r"infeasible.*constraint 2"):
        solve_statement(problem)


def sensors_answer():
    """From the Green's functions of the Laplacian and of its square, on the disc."""
    c, readings = np.array(engineering.DISC_SENSORS) @ [1, 1j], np.array(engineering.DISC_READINGS)
    q, gaps = np.outer(c, c.conj()), abs(c[:, None] - c)
    squared = gaps**2 * np.log((gaps + np.eye(3)) / abs(1 - q))
    squared -= np.outer(1 - abs(c) ** 2, 1 - abs(c) ** 2) * (np.log(1 - q) / q).real
    weights = np.linalg.solve(1e-3 * np.eye(3) + squared / (8 * np.pi), readings)

    def control(x1, x2):
        x = (x1 + 1j * x2)[:, None]
        return -np.log(abs(x - c) / abs(1 - x * c.conj())) @ weights / (2 * np.pi)

    return control, 1e-3 * readings @ weights / 2


def budget_answer():
    edge = (0.8 / np.pi) ** 0.25
    objective = np.pi * edge**4 * (2 * edge**2 - 3) / 9.6
    return lambda x1, x2: np.maximum(0, edge**2 - x1**2 - x2**2) / 0.4, objective


def smooth_answer():
    k = 2 * np.pi**2
    w = 1e-3 * (1 + k) ** 3
    return lambda *x: (1 + k) * np.cos(np.pi * np.array(x)).prod(0) / (1 + w), w / (8 * (1 + w))


def contact_answer():
    return lambda x1, x2: -((x1 - 0.3) ** 2) - x2**2, 1.09 / (4 * np.pi * 0.91)


def conductivity_answer():
    return lambda x1, x2: np.clip(((x1**2 + x2**2) / 0.04) ** (1 / 3), 1, 2.5), 0.2431082


def smooth_bound_answer():
    z = sympy.Max(0, 2 * X1 - 1)
    control = 25 * z**2 * (192 * X1**3 - 348 * X1**2 + 44 * X1 + 131) / 384
    slope = control.subs(z, 2 * X1 - 1).diff(X1)
    misfit = sympy.integrate((6 * X1 - 3.375) ** 2 / 2, (X1, 0, 1))
    objective = misfit + 1e-3 * sympy.integrate(slope**2 / 2, (X1, 0.5, 1))
    return np.vectorize(sympy.lambdify(X1, control, "math"), [float]), float(objective)


KNOWN = {
    "sensors": (0.0, sensors_answer, 1e-3),
    "budget": (1.0, budget_answer, 1e-3),
    "smooth_control": (1e-3, smooth_answer, 1e-3),
    "smooth_bound": (1e-3, smooth_bound_answer, 1e-3),
    "conductivity": (0.01, conductivity_answer, 1e-3),
    "moving_contact": (0.3, contact_answer, 5e-3),
}


@pytest.mark.fenics
@pytest.mark.slow
@pytest.mark.parametrize("name", KNOWN)
def test_closed_forms(name):
    mu, answer, tolerance = KNOWN[name]
    check_known(solve_statement(getattr(engineering, name)(), mu), *answer(), tolerance)


@pytest.mark.fenics
@pytest.mark.slow
@pytest.mark.parametrize(
    ("name", "objective"),
    [
        ("mittelmann_cubic", 0.0667),
        ("mittelmann_bratu", 0.11027),
        ("mittelmann_boundary", 0.2050),
        ("forked_channel", 1.764395),
    ],
)
def test_published_costs(name, objective):
    """Those figures have the error of their own meshes, of up to 0.5%."""
    reference = solve_statement(getattr(engineering, name)())
    record = reference.record
    assert reference.objective() == pytest.approx(objective, rel=5e-3)
    assert record["error_estimate"]["control"] < 5e-3 * record["control_norm"]


@pytest.mark.fenics
@pytest.mark.slow
def test_the_least_largest_deviation_without_any_price():
    """A sink at the middle lowers the two humps until they are as high as the dip is deep."""
    y, q, t = aonn.State("y", LINE), aonn.Scalar("q"), aonn.Scalar("t")
    equation = -laplace(y) - 1 + q * aonn.delta(0.5)
    reference = solve_statement(
        aonn.Problem(LINE, [equation], once(t), constraints=[y <= t, -y <= t])
    )
    assert reference.evaluate([0.3])["q"] == pytest.approx(2 - math.sqrt(2), rel=1e-4)
    assert reference.objective() == pytest.approx((math.sqrt(2) - 1) ** 2 / 8, rel=1e-4)


@pytest.mark.fenics
@pytest.mark.slow
def test_a_thousand_sensors_find_a_conductivity_and_dirichlet_data_in_large_units():
    k, b = aonn.Scalar("k", admissible=aonn.Box(1, 500)), aonn.Scalar("b")
    y = aonn.State("y", LINE, boundary={LINE.left: 0, LINE.right: b})
    places = np.linspace(0.01, 0.99, 1000).tolist()
    misfits = [(at(x, y) - 1e6 * x * (1 - x) / (2 * 40) - 300 * x) ** 2 for x in places]
    problem = aonn.Problem(LINE, [-k * laplace(y) - 1e6], once(sympy.Add(*misfits)))
    found = solve_statement(problem).evaluate([0.5])
    assert [found["k"].item(), found["b"].item()] == pytest.approx([40, 300], rel=1e-6)


@pytest.mark.fenics
@pytest.mark.slow
def test_scalars_in_a_ball_and_an_equality():
    """The mean of y is q0 / 12 + q1 / 24, so q goes along (2, 1). Then y(1/2) fixes s."""
    q, s, y = aonn.Scalar("q", 2, aonn.Ball(5)), aonn.Scalar("s", guess=1), aonn.State("y", LINE)
    equality = sympy.Eq(s**3, at(0.5, y))
    problem = aonn.Problem(LINE, [-laplace(y) - q[0] - q[1] * X1], -y, constraints=[equality])
    found = solve_statement(problem).evaluate([0.5])
    assert found["q"].ravel() == pytest.approx(np.sqrt([20, 5]), rel=1e-5)
    assert found["s"].item() ** 3 == pytest.approx(5**1.5 / 16, rel=1e-5)


def mixed():
    """The L1 term, the mixed constraint and the bound on the slope are all active."""
    y, u = aonn.State("y", LINE), aonn.Control("u", LINE)
    cost = (y - sympy.sin(2 * pi * X1)) ** 2 / 2 + 1e-3 * u**2 / 2 + 2e-3 * abs(u)
    constraints = [u <= 8 - 10 * y, on(LINE.where(X1 > 0.7), y.diff(X1) <= 1), mean(LINE, y) >= 0]
    return aonn.Problem(LINE, [-laplace(y) + 3 * mean(LINE, y) - u], cost, constraints=constraints)


def ring():
    """The normal slope on a circle inside is observed, and a smooth control lives on a region."""
    circle = SQUARE.where(sympy.Eq((X1 - 0.5) ** 2 + (X2 - 0.5) ** 2, 0.04))
    strip = SQUARE.where(X1 < 0.2)
    y, u = aonn.State("y", SQUARE), aonn.Control("u", strip)
    cost = on(circle, (y + dn(y) / 10 - 1) ** 2) + on(strip, (u**2 + dot(grad(u), grad(u))) / 1e4)
    return aonn.Problem(SQUARE, [-laplace(y) - u], cost)


@pytest.mark.fenics
@pytest.mark.ngsolve
@pytest.mark.slow
@pytest.mark.parametrize("stated", [mixed, ring])
def test_elements_and_the_reference_agree(stated):
    result = aonn.verify(aonn.solve(stated(), method="elements", progress=False))
    assert result.solver == "dolfin-adjoint"
    assert max(result.control.relative, result.state.relative, result.objective.relative) < 5e-3


@pytest.mark.fenics
@pytest.mark.slow
def test_a_budget_with_an_l1_term_in_three_dimensions():
    """The adjoint is -x1 (1 - x1) / 2, and the budget adds 0.01 to the L1 term's 0.02."""
    cube = aonn.Cuboid((0, 0, 0), (1, 1, 1))
    y = aonn.State("y", cube, boundary={cube.left | cube.right: 0})
    u, insulated = aonn.Control("u", cube), cube.boundary - cube.left - cube.right
    problem = aonn.Problem(
        cube,
        [-laplace(y) - u, on(insulated, dn(y))],
        u**2 / 2 + 0.02 * abs(u) - y,
        constraints=[integral(cube, u) <= 0.76**1.5 / 12],
    )
    reference = solve_statement(problem, mesh_size=0.17)
    error, size = control_error(reference, lambda x, *_: np.maximum(0, x * (1 - x) / 2 - 0.03))
    assert error < 5e-3 * size


@pytest.mark.fenics
@pytest.mark.slow
@pytest.mark.parametrize("scalar", [False, True])
def test_readings_on_a_slanted_side(scalar):
    """They are a spline in one combination of the coordinates, and u = 2 reproduces them."""
    wedge = aonn.Polygon([(0, 0), (1, 0), (0, 1)])
    side, s = wedge.edges[1], np.linspace(0, 1, 30)
    readings = aonn.Measured(side, np.column_stack([s, 1 - s]), 2 - s**2)
    u = aonn.Scalar("u") if scalar else aonn.Control("u", wedge)
    y = aonn.State("y", wedge, boundary={wedge.boundary - side: 2 - X1**2})
    price = 0 if scalar else 1e-4 * (u - 2) ** 2
    equations = [-laplace(y) - u, on(side, dn(y + X1**2))]
    problem = aonn.Problem(wedge, equations, on(side, (y - readings) ** 2) + price)
    error, size = control_error(solve_statement(problem, mesh_size=0.1), lambda x1, x2: 2 + 0 * x1)
    assert error < 1e-4 * size


@pytest.mark.fenics
@pytest.mark.slow
@pytest.mark.parametrize("sign", [-1, 1])
def test_a_guess_picks_the_branch_from_beside_a_maximum(sign):
    y, q = aonn.State("y", LINE), aonn.Scalar("q", guess=sign / 10)
    problem = aonn.Problem(LINE, [-laplace(y) - q], once((at(0.5, y) ** 2 - 1 / 16) ** 2))
    assert solve_statement(problem).evaluate([0.5])["q"] == pytest.approx(2 * sign, rel=1e-6)
