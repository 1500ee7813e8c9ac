"""A run of elements is right, or it says that it is not."""

import numpy as np
import pytest
import sympy
from scipy.optimize import brentq
from sympy import exp, pi, sin

import aonn
from aonn import div, dn, grad, laplace, on
from aonn.problem.optimality import flaws
from tests.elements.statements import LINE, MODE, SQUARE, X1, X2, M, converged, poisson, solved

pytestmark = pytest.mark.ngsolve
MODES = np.arange(1, 20001) * np.pi


def obstacle(problem):
    with pytest.warns(aonn.AonnWarning, match="stalled"):
        solution = solved(problem)
    assert solution.status == "stalled"
    assert solution.record["estimate"]["obstacle"] in solution.record["warnings"][0]
    return solution.record["estimate"]["obstacle"], solution


@pytest.mark.parametrize(
    "factor",
    [
        sympy.Piecewise((2, (M > 0.52) & (M < 0.58)), (1, True)),
        sympy.Piecewise((2, abs(M - 0.55) < 1e-4), (1, True)),
        1 + exp(-(((M - 0.55) / 2e-3) ** 2)),
        1 + abs(M - 0.55),
    ],
    ids=["window", "narrow window", "peak", "kink"],
)
def test_a_feature_in_a_parameter(factor):
    solution = converged(poisson(lambda y: (y - factor * sin(pi * X1)) ** 2 / 2))
    values = [0.2, 0.52 - 1e-8, 0.52, 0.52 + 1e-8, 0.549, 0.55, 0.5523, 0.58, 0.7]
    right = [float(factor.subs(M, m)) * np.pi**2 / (1 + 1e-3 * np.pi**4) for m in values]
    assert solution.evaluate([[0.5]] * len(values), values).control == pytest.approx(right, 1e-3)


def sines(centre, width, modes=MODES):
    """The coefficients of a Gaussian of height one."""
    return 2 * width * np.pi**0.5 * np.sin(centre * modes) * np.exp(-((modes * width) ** 2) / 4)


@pytest.mark.parametrize("width", [1e-2, 5e-4])
def test_the_objective_holds_a_narrow_peak(width):
    peak = 10 * exp(-(((X1 - 0.3713) / width) ** 2))
    right = np.sum(100 * sines(0.3713, width) ** 2 / (1 + 1e3 / MODES**4)) / 4
    solution = converged(poisson(lambda y: (y - peak) ** 2 / 2))
    assert solution.objective() == pytest.approx(right, 1e-4)


def test_the_objective_holds_a_narrow_peak_in_the_plane():
    peak, modes = exp(-((X1 - 0.37) ** 2 + (X2 - 0.61) ** 2) / 1e-4), MODES[:600]
    target = np.outer(sines(0.37, 0.01, modes), sines(0.61, 0.01, modes))
    right = np.sum(target**2 / (1 + 1e4 / (modes[:, None] ** 2 + modes**2) ** 2)) / 8
    solution = converged(poisson(lambda y: (y - peak) ** 2 / 2, SQUARE, price=1e-4))
    assert solution.objective() == pytest.approx(right, 1e-3)


def test_a_peak_that_moves_with_a_parameter_is_followed():
    peak = 1e3 * exp(-(((X1 - 0.5 - M / 20) / 3e-4) ** 2))
    solution = converged(poisson(lambda y: (y - peak) ** 2 / 2), accuracy=1e-2)
    for m in 0.137, 0.618:
        control = 1e3 * sines(0.5 + m / 20, 3e-4) * MODES**2 / (1 + 1e-3 * MODES**4)
        right = control @ np.sin(0.3 * MODES)
        assert solution.evaluate([0.3], m).control == pytest.approx(right, rel=2e-2)


def test_a_thin_slit_parts_the_state():
    """Finite volumes give the control a norm of 1.774, against 1.695 without the slit."""
    slit = aonn.Rectangle((0.4, 0.2), (0.4001, 0.8))
    domain = SQUARE - slit
    y = aonn.State("y", domain, boundary={domain.boundary_of(SQUARE): 0})
    u = aonn.Control("u", domain)
    equations = [-laplace(y) - u, on(domain.boundary_of(slit), dn(y))]
    problem = aonn.Problem(domain, equations, (y - X1) ** 2 / 2 + 0.01 * u**2 / 2)
    estimate = converged(problem, accuracy=1e-2).error_estimate()
    assert estimate.control_norm == pytest.approx(1.774, rel=5e-3)


def double_well(y):
    return (y**2 - 1) ** 2 / 4


@pytest.mark.parametrize(
    "problem",
    [
        lambda: poisson(double_well, source=0.5),
        lambda: poisson(double_well),
        lambda: poisson(lambda y: -((y - sin(pi * X1)) ** 2) / 2),
        lambda: poisson(lambda y: -((y - X1 * X2) ** 2) / 2, SQUARE, price=1e-5),
        lambda: poisson(lambda y: (1 - 1.3 * M) * (y - X1) ** 2 / 2),
    ],
    ids=["well", "even well", "concave", "plane", "part of the range"],
)
def test_a_saddle_point_is_reported(problem):
    words, solution = obstacle(problem())
    assert words == flaws.SADDLE
    mu = solution.record["estimate"]["mu"]
    assert solution.error_estimate(mu).obstacle == flaws.SADDLE
    with pytest.raises(aonn.AonnError, match="no minimum"):
        solution.refine(mu)


def test_a_maximum_over_a_boundary_control_is_reported():
    y, u = aonn.State("y", LINE, boundary={LINE.left: 0}), aonn.Control("u", LINE.right)
    cost = -((y - 1) ** 2) + on(LINE.right, 1e-5 * u**2)
    problem = aonn.Problem(LINE, [-laplace(y), on(LINE.right, dn(y) - u)], cost)
    assert obstacle(problem)[0] == flaws.SADDLE


@pytest.mark.parametrize(("price", "bounds"), [(1.1 / np.pi**4, None), (1e-3, aonn.Box(0, 1))])
def test_a_minimum_of_a_cost_that_is_not_convex_stands(price, bounds):
    """The price just outweighs the concave term, or the control sits at its bound."""
    converged(poisson(lambda y: -((y + 5 * sin(pi * X1)) ** 2) / 2, price=price, bounds=bounds))


@pytest.mark.parametrize("guess", [{"state": 1}, {"control": 10}, {"state": -1}])
def test_a_guess_leaves_a_saddle_point(guess):
    solution, (sign,) = converged(poisson(double_well, source=0.5, **guess)), guess.values()
    assert solution.objective() < 0.14  # The saddle point has 0.250.
    assert solution.evaluate([0.5]).state * sign > 0.5


def harvest(guess):
    """Problem MittelmannDistCntrlNeumB3 of Ipopt's examples, without its bounds on the state."""
    y, u = aonn.State("y", SQUARE, boundary={}, guess=guess), aonn.Control("u", SQUARE)
    equations = [
        -laplace(y) + y * (u + y - 7 - 4 * sin(2 * pi * X1 * X2)),
        on(SQUARE.left | SQUARE.bottom, dn(y) + y),
        on(SQUARE.right | SQUARE.top, dn(y)),
    ]
    return aonn.Problem(SQUARE, equations, u**2 - 0.8 * u * y, aonn.Box(1.4, 1.6))


def test_a_state_that_the_control_cannot_move_is_reported_and_a_guess_leaves_it():
    assert obstacle(harvest(None))[0] == flaws.NO_EFFECT
    assert converged(harvest(5)).objective() == pytest.approx(-4.359, abs=1e-3)


def bratu(guess, heat=1, bounds=None):
    y, u = aonn.State("y", LINE, guess=guess), aonn.Control("u", LINE)
    cost = (y - 4 * sin(pi * X1)) ** 2 / 2 + u**2 / 2
    return aonn.Problem(LINE, [-laplace(y) - heat * exp(y) - u], cost, bounds)


def test_a_branch_with_a_lower_cost_is_reported():
    assert obstacle(bratu(None))[0] == flaws.OTHER_BRANCH


def test_a_guess_picks_the_branch():
    c = brentq(lambda c: c - 2**0.5 * np.cosh(c / 4), 5, 20)
    upper = converged(bratu(4 * sin(pi * X1)))
    assert upper.objective() < 0.01069  # That of u = 0 on this branch.
    assert upper.refine().evaluate([0.5]).state == pytest.approx(2 * np.log(np.cosh(c / 4)), 0.1)
    assert converged(bratu(0)).objective() == pytest.approx(3.668, abs=1e-3)


@pytest.mark.parametrize("heat", [10, 1 + 4 * M], ids=["anywhere", "in part of the range"])
def test_a_state_equation_with_no_solution_is_reported(heat):
    """Bratu's equation has none above 3.51, and this control cannot cool."""
    words, solution = obstacle(bratu(0, heat, aonn.Box(0, 1)))
    assert "no solution" in words
    assert solution.error_estimate(solution.record["estimate"]["mu"]).relative == np.inf


def test_a_closed_flow_with_a_net_inflow_is_reported():
    v = aonn.State("v", SQUARE, components=2, boundary=((1 - X1) * X2 * (1 - X2), 0))
    p, u = aonn.State("p", SQUARE, boundary=None), aonn.Control("u", SQUARE, components=2)
    cost = aonn.dot(v, v) + aonn.dot(u, u)
    with pytest.raises(aonn.AonnError, match="flow"):
        solved(aonn.Problem(SQUARE, [-laplace(v) + grad(p) - u, div(v)], cost)).refine()


@pytest.mark.parametrize("factor", [1, exp(5 * M * X1)], ids=["one solve", "a parameter"])
def test_a_run_that_is_out_of_time_has_stalled(factor):
    problem = poisson(lambda y: (y - factor * MODE) ** 2 / 2, SQUARE, bounds=aonn.Box(0, 5))
    with pytest.warns(aonn.AonnWarning, match="raise seconds"):
        solution = solved(problem, accuracy=1e-7, seconds=1e-6)
    assert solution.status == "stalled"
    assert solution.record["estimate"]["relative"] > 1e-7


def test_an_optimal_control_of_zero_is_found():
    solution = converged(poisson(lambda y: y**2))
    assert solution.evaluate([0.3]).control == 0 and solution.objective() == 0


def test_a_kink_that_runs_obliquely_through_two_parameters():
    other = aonn.Parameter("other", 0, 1)
    factor = 1 + sympy.Max(M - 0.3 - other**2 / 2, 0) ** 1.5
    solution = converged(poisson(lambda y: (y - factor * sin(pi * X1)) ** 2 / 2))
    mu = np.random.default_rng(0).random((2000, 2))
    right = sympy.lambdify([M, other], factor)(*mu.T) * np.pi**2 / (1 + 1e-3 * np.pi**4)
    assert solution.evaluate(np.full((2000, 1), 0.5), mu).control == pytest.approx(right, 1e-3)
