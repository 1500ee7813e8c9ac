"""Scalars, sensors, constraints and coefficients, against answers that are known."""

import math

import numpy as np
import pytest
import sympy
import torch
from sympy import pi, sin

import aonn
from aonn import Box, Control, Problem, Scalar, State, at, integral, laplace, mean, on, once
from aonn.suite import SUITES, get_problem
from benchmarks.elements.engineering import KNOWN, compare, many_heaters
from tests.elements.statements import converged, solved

LINE, SQUARE, DISC = aonn.Interval(0, 1), aonn.Rectangle((0, 0), (1, 1)), aonn.Disc((0, 0), 1)
X1, X2 = SQUARE.x
Y = State("y", LINE)
SLOW = {"three-regimes", "sensors", "budget", "conductivity", "forked-channel"}
TRUSTED = {"mittelmann": 5e-3, "forked": 3e-3}  # The sources of these values are no better.
meshing = pytest.mark.ngsolve


def in_suite(name):
    return pytest.param(name, marks=[meshing, *[pytest.mark.slow] * (name in SLOW)])


@pytest.mark.parametrize("name", [*map(in_suite, SUITES["engineering"])])
def test_the_suite_has_its_known_answers(name):
    found = compare(name, converged(get_problem(name)), (0.29, 1))
    assert not found.control > 1e-3
    assert found.objective < TRUSTED.get(name.partition("-")[0], 1e-3)
    assert found.violation < 1e-4
    assert all(0.5 < ratio < 2 for ratio in found.ratios)


def test_the_answer_of_the_heaters_is_the_published_one():
    assert KNOWN["three-heaters"].control(None, 10) == pytest.approx([0, 4.45897741, 10])


def test_a_bound_that_binds_on_an_interval():
    line = aonn.Interval(-1, 1)
    y, u = State("y", line), Control("u", line)
    solution = converged(Problem(line, [-laplace(y) - u], u**2 / 2 - y, constraints=[y <= 0.01]))
    x, known = np.linspace(-1, 1, 401), KNOWN["three-regimes"]
    right = known.control(x[None], 0.01)
    assert np.linalg.norm(solution.evaluate(x[:, None]).control - right) < 1e-3 * np.linalg.norm(
        right
    )
    assert solution.objective() == pytest.approx(known.objective(0.01), rel=1e-5)


def test_two_constants_are_identified_without_a_price():
    y, k, h = State("y", LINE, boundary={LINE.left: 1}), Scalar("k", 1, Box(0.01, 100)), Scalar("h")

    def reading(x):
        return math.cosh(2 * (1 - x)) + 1.5 * math.sinh(2 * (1 - x))

    misfit = sum((at(x, y) - reading(x) / reading(0)) ** 2 for x in (0.3, 0.6, 1))
    equations = [-k * laplace(y) + y, on(LINE.right, aonn.dn(y) + h * y)]
    found = converged(Problem(LINE, equations, once(misfit))).scalars()
    assert found == pytest.approx({"h": 3, "k": 0.25}, rel=1e-4)


def test_scalars_that_the_cost_does_not_determine_are_reported():
    q = Scalar("q", 2)
    solution = solved(Problem(LINE, [-laplace(Y) - q[0] - q[1] * X1], once((at(0.5, Y) - 1) ** 2)))
    assert solution.status == "stalled"
    assert "does not determine q[0], q[1]" in solution.record["warnings"][0]


def test_a_maximum_in_a_scalar_is_not_converged():
    q = Scalar("q", guess=0)
    solution = solved(Problem(LINE, [-laplace(Y) - 8 * q**2], once((at(0.5, Y) - 1) ** 2)))
    assert solution.status == "stalled"
    assert "no minimum" in solution.record["warnings"][0]


def test_a_linear_programme():
    q, middle = Scalar("q", 2, Box(0, None)), LINE.where(abs(X1 - 0.5) < 0.1)
    equation, cost = -laplace(Y) - q[0] - q[1] * X1, once(q[0] + 0.6 * q[1])
    solution = converged(Problem(LINE, [equation], cost, constraints=[on(middle, Y >= 1)]))
    assert solution.scalars()["q"] == pytest.approx([25 / 3, 0], abs=1e-5)


def test_scalars_in_a_ball_and_in_dirichlet_data():
    q = Scalar("q", 2, aonn.Ball(2))
    solution = converged(Problem(LINE, [-laplace(Y) - q[0] - q[1] * X1], -Y))
    assert solution.scalars()["q"] == pytest.approx(np.array([4, 2]) / 5**0.5, rel=1e-4)
    y = State("y", LINE, boundary=Scalar("level"))
    assert converged(Problem(LINE, [laplace(y)], (y - X1) ** 2)).scalars()[
        "level"
    ] == pytest.approx(0.5)


def test_a_mixed_bound_is_met_exactly():
    """Where u + y <= 1 binds everywhere, -y'' + y = 1."""
    u = Control("u", LINE)
    solution = converged(Problem(LINE, [-laplace(Y) - u], (u - 5) ** 2, constraints=[u + Y <= 1]))
    x = np.linspace(0, 1, 9)
    fields = solution.evaluate(x[:, None])
    assert fields.control == pytest.approx(np.cosh(x - 0.5) / np.cosh(0.5), abs=1e-6)
    assert fields.control + fields.state == pytest.approx(1, abs=1e-12)


def test_a_mixed_bound_passes_its_multiplier_to_the_adjoint():
    """The same problem in v = u + y has a plain bound."""
    u, v = Control("u", LINE), Control("v", LINE, admissible=Box(None, 4))

    def terms(control):
        return [-laplace(Y) - control], (Y - 2 * X1) ** 2 + 1e-2 * control**2

    mixed = converged(Problem(LINE, *terms(u), constraints=[u + Y <= 4]), accuracy=1e-5)
    plain, x = (
        converged(Problem(LINE, *terms(v - Y)), accuracy=1e-5),
        np.linspace(0, 1, 21)[:, None],
    )
    assert 2 < (plain.evaluate(x).control == 4).sum() < 19
    assert mixed.sample(u + Y, x) == pytest.approx(plain.evaluate(x).control, abs=1e-3)


def test_an_equality_and_a_number_in_the_cost():
    u = Control("u", LINE)
    equal = [sympy.Eq(mean(LINE, Y), 1)]
    assert converged(
        Problem(LINE, [-laplace(Y) - u], u**2, constraints=equal)
    ).objective() == pytest.approx(120)
    nonlinear = u**2 + once(-2 * sympy.log(integral(LINE, Y)))
    found = converged(Problem(LINE, [-laplace(Y) - u], nonlinear)).output(integral(LINE, Y))
    assert found == pytest.approx(120**-0.5, rel=1e-4)


def test_a_control_of_the_flow():
    """With -y'' + u y' = 0 from 0 to 1, the target is met at u = 2."""
    y, u = State("y", LINE, boundary=X1), Control("u", LINE)
    target = (sympy.exp(2 * X1) - 1) / (sympy.exp(2) - 1)
    problem = Problem(LINE, [-laplace(y) + u * y.diff(X1)], (y - target) ** 2 + 1e-3 * (u - 2) ** 2)
    assert converged(problem).evaluate([[0.2], [0.9]]).control == pytest.approx(2, rel=1e-4)


@meshing
def test_a_moving_point_source():
    y, place = State("y", DISC), aonn.Parameter("place", 0, 0.5)
    equation = -laplace(y) - Scalar("q") * aonn.delta((place, 0))
    solution = converged(Problem(DISC, [equation], once((mean(DISC, y) - 1) ** 2)), accuracy=1e-2)
    mu = np.array([0.1, 0.4])
    assert solution.scalars(mu)["q"] == pytest.approx(4 * math.pi / (1 - mu**2), rel=1e-3)


@meshing
def test_a_cost_on_a_line_is_the_limit_of_a_strip():
    y, u = State("y", SQUARE), Control("u", SQUARE)

    def cost_with(term):
        return converged(Problem(SQUARE, [-laplace(y) - u], term + 1e-3 * u**2)).objective()

    misfit = (y - sin(pi * X2)) ** 2
    strip = on(SQUARE.where(abs(X1 - 0.4) < 0.01), misfit / 0.02)
    assert cost_with(on(SQUARE.where(sympy.Eq(X1, 0.4)), misfit)) == pytest.approx(
        cost_with(strip), rel=2e-3
    )


@meshing
def test_many_scalars_and_sensors_agree_with_their_refinement():
    solution = converged(many_heaters(3, 60))
    assert solution.scalars()["q"] == pytest.approx(solution.refine().scalars()["q"], abs=0.05)


def heater(most=4):
    """q / 8 is the state at the middle."""
    least, q = aonn.Parameter("least", 0.1, 1), Scalar("q", admissible=Box(0, most))
    return Problem(LINE, [-laplace(Y) - q], once(q**2), constraints=[at(0.5, Y) >= least])


def test_an_infeasible_problem_is_reported_and_answers_where_it_can():
    with pytest.warns(aonn.AonnWarning, match="infeasible at least = .*still broken by"):
        solution = aonn.solve(heater(), method="elements", progress=False)
    assert solution.status == "infeasible"
    assert solution.scalars(0.3)["q"] == pytest.approx(2.4, rel=1e-4)
    with pytest.raises(aonn.AonnError, match=r"at least = 0.9: the problem is infeasible.* by 0.4"):
        solution.scalars(0.9)


def test_a_bound_that_the_controls_cannot_reach_is_infeasible():
    u = Control("u", LINE, admissible=Box(1, 2))
    solution = solved(Problem(LINE, [-laplace(Y) - u], u**2, constraints=[Y <= 0.1]))
    assert solution.status == "infeasible"
    assert "constraint 1 is still broken by 0.025 (at x1 = 0.5)" in solution.record["warnings"][0]


def test_the_default_call_goes_over_to_elements():
    with pytest.warns(aonn.AonnWarning, match="went over to elements"):
        assert aonn.solve(heater(10), progress=False).scalars(1)["q"] == pytest.approx(8)


def test_kinks_across_two_parameters_are_finished_on_demand(tmp_path):
    """The best q is 8 times the wanted value, but at most 8 times the ceiling, or 6."""
    wanted, ceiling = aonn.Parameter("a", 0.2, 1), aonn.Parameter("b", 0.3, 0.9)
    q = Scalar("q", admissible=Box(0, 6))
    cost = once((at(0.5, Y) - wanted) ** 2)
    converged(Problem(LINE, [-laplace(Y) - q], cost, constraints=[ceiling >= Y])).save(tmp_path)
    solution, mu = (
        aonn.load(tmp_path),
        np.random.default_rng(0).uniform((0.2, 0.3), (1, 0.9), (50, 2)),
    )
    assert solution.record["meshes"][0]["finished_on_demand"]
    right = np.minimum(8 * mu.min(1), 6)
    assert solution.scalars(mu)["q"] == pytest.approx(right, rel=1e-4)
    assert solution.evaluate(np.full((50, 1), 0.5), mu).state == pytest.approx(right / 8, rel=1e-4)
    assert solution.output(mean(LINE, Y), mu) == pytest.approx(right / 12, rel=1e-4)
    assert solution.objective_gradient([0.9, 0.5]) == pytest.approx([0.8, -0.8], rel=1e-3)
    assert solution.error_estimate([0.9, 0.5]).violation < 1e-6
    assert solution.refine([0.9, 0.5]).scalars()["q"] == pytest.approx(4)
    with pytest.warns(aonn.AonnWarning, match="a module only interpolates"):
        module = solution.control_module()
    missed = solution.expansions[0].missed  # As the warning says.
    assert float(module(torch.zeros(1, 1), [0.25, 0.85])) == pytest.approx(2, rel=2 * missed)
    labels = [text.get_text() for text in solution.plot([0.9, 0.5]).legends[0].get_texts()]
    assert labels == ["constraint binds", "sensor"]


@pytest.mark.fenics
@pytest.mark.slow
def test_scalars_are_scored_by_their_euclidean_error():
    right = KNOWN["three-heaters"].control

    def predict(x, mu):
        return np.tile(1.1 * right(x, *mu), (len(x), 1))

    score = aonn.score("three-heaters", predict)
    assert score.error == pytest.approx(0.1, rel=1e-3)
    assert score.violation > 0


def test_the_benchmark_gives_solves_and_declines_residuals(tmp_path, monkeypatch):
    monkeypatch.setenv("XDG_CACHE_HOME", str(tmp_path))
    bench = aonn.benchmark("three-heaters")
    data = bench.dataset(mu=[[10.0]], x=[[0.5]])
    assert data.control[0, 0] == pytest.approx(KNOWN["three-heaters"].control(None, 10), abs=1e-6)
    with pytest.raises(aonn.AonnError, match=r"no residuals at points; learn from bench.dataset"):
        bench.residuals(*bench.sample(4), {})
