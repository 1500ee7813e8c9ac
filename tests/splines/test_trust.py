"""A run is right, or it says that it is not."""

import subprocess
import sys

import numpy as np
import pytest
import sympy
import torch
from scipy.optimize import brentq
from sympy import exp, pi, sin

import aonn
from aonn import dn, dt, laplace, on
from aonn.choices import METHODS
from aonn.splines import minimum
from aonn.splines.galerkin.system import System
from aonn.splines.resolution import ThinPieces
from aonn.symbolic.bsplines import Space

pytestmark = pytest.mark.usefixtures("no_hand_over")
LINE, SQUARE = aonn.Interval(0, 1), aonn.Rectangle((0, 0), (1, 1))
X1, X2 = SQUARE.x
MODES = np.arange(1, 20001) * np.pi


@pytest.fixture(scope="module")
def solve(tiny):
    def run(problem, **changes):
        options = tiny | {"polish_points": 400_000, "accuracy": 1e-3, "checks": 3, "effort": 30}
        return aonn.solve(problem, **options | changes)

    return run


@pytest.fixture
def with_grids(monkeypatch, no_hand_over):
    """As on a machine without NGSolve, where a run may still go over to elements on a grid."""
    monkeypatch.undo()
    monkeypatch.setattr("aonn.elements.meshing.library.available", lambda: False)


def poisson(cost, domain=LINE, source=0, price=1e-3, bounds=None, state=None, control=None):
    y, u = aonn.State("y", domain, guess=state), aonn.Control("u", domain, guess=control)
    return aonn.Problem(domain, [-laplace(y) - u - source], cost(y) + price * u**2 / 2, bounds)


def obstacle(solution):
    assert solution.status == "stalled"
    assert solution.record["estimate"]["obstacle"] in solution.record["warnings"][0]
    return solution.record["estimate"]["obstacle"]


M = aonn.Parameter("m", 0, 1)


@pytest.mark.parametrize(
    "factor",
    [
        sympy.Piecewise((2, (M > 0.52) & (M < 0.58)), (1, True)),
        sympy.Piecewise((2, abs(M - 0.55) < 1e-4), (1, True)),
        1 + exp(-(((M - 0.55) / 2e-3) ** 2)),
    ],
)
def test_a_window_or_a_peak_in_a_parameter(factor, solve):
    solution = solve(poisson(lambda y: (y - factor * sin(pi * X1)) ** 2 / 2))
    assert solution.status == "converged"
    for m in 0.2, 0.52 - 1e-8, 0.52, 0.52 + 1e-8, 0.549, 0.55, 0.5523, 0.58, 0.7:
        right = float(factor.subs(M, m)) * np.pi**2 / (1 + 1e-3 * np.pi**4)
        assert solution.evaluate([0.5], m).control == pytest.approx(right, rel=1e-3), m


@pytest.mark.parametrize("width", [1e-2, 5e-4])
def test_the_objective_holds_a_narrow_peak(width, solve):
    peak = 10 * exp(-(((X1 - 0.3713) / width) ** 2))
    sines = 20 * width * np.pi**0.5 * np.sin(0.3713 * MODES) * np.exp(-((MODES * width) ** 2) / 4)
    right = np.sum(sines**2 * 1e-3 * MODES**4 / (1 + 1e-3 * MODES**4)) / 4
    assert solve(poisson(lambda y: (y - peak) ** 2 / 2)).objective() == pytest.approx(right, 1e-5)


def test_the_objective_holds_noisy_measurements(solve):
    """The control is so dear that the state stays at zero."""
    x = np.linspace(0, 1, 3001)
    readings = np.random.default_rng(0).normal(size=len(x))
    data = aonn.Measured(LINE, x, readings)
    solution = solve(poisson(lambda y: (y - data) ** 2 / 2, price=1e6), effort=1)
    fine = torch.linspace(0, 1, 300_001, dtype=torch.float64)
    right = np.trapezoid(data.args[0].at(fine) ** 2 / 2, fine)
    assert solution.objective() == pytest.approx(right, 1e-5)


def test_the_objective_holds_a_pulse_on_the_boundary(solve):
    span, pulse = LINE.during(0, 1), exp(-(((LINE.during(0, 1).t - 0.4321) / 1e-4) ** 2))
    y, u = aonn.State("y", span, initial=0), aonn.Control("u", span)
    cost = y**2 + u**2 + on(span.right, pulse)
    solution = solve(aonn.Problem(span, [dt(y) - laplace(y) - u], cost), effort=1)
    assert solution.objective() == pytest.approx(1e-4 * np.pi**0.5, 1e-6)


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
)
def test_a_saddle_point_is_reported(problem, solve):
    solution = solve(problem(), checks=4)
    assert obstacle(solution) == minimum.SADDLE
    with pytest.raises(aonn.AonnError, match="no minimum"):
        solution.refine(solution.record["estimate"]["mu"])


def test_a_maximum_over_a_boundary_control_is_reported_whatever_the_status_rests_on(solve):
    y, u = aonn.State("y", LINE, boundary={LINE.left: 0}), aonn.Control("u", LINE.right)
    cost = -((y - 1) ** 2) + on(LINE.right, 1e-5 * u**2)
    problem = aonn.Problem(LINE, [-laplace(y), on(LINE.right, dn(y) - u)], cost)
    assert obstacle(solve(problem, accuracy=None, tolerance=1e9)) == minimum.SADDLE


@pytest.mark.parametrize(("price", "bounds"), [(1.1 / np.pi**4, None), (1e-3, aonn.Box(0, 1))])
def test_a_minimum_of_a_cost_that_is_not_convex_stands(price, bounds, solve):
    """The price just outweighs the concave term, or the control sits at its bound."""
    problem = poisson(lambda y: -((y + 5 * sin(pi * X1)) ** 2) / 2, price=price, bounds=bounds)
    assert solve(problem).status == "converged"


@pytest.mark.parametrize("guess", [{"state": 1}, {"control": 10}, {"state": -1}])
def test_a_guess_leaves_a_saddle_point(guess, solve):
    solution, (sign,) = solve(poisson(double_well, source=0.5, **guess)), guess.values()
    assert solution.status == "converged"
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


def test_a_state_that_the_control_cannot_move_is_reported_and_a_guess_leaves_it(solve):
    assert obstacle(solve(harvest(None))) == minimum.NO_EFFECT
    living = solve(harvest(5))
    assert (living.status, living.objective()) == ("converged", pytest.approx(-4.359, abs=1e-3))


def bratu(guess):
    y, u = aonn.State("y", LINE, guess=guess), aonn.Control("u", LINE)
    return aonn.Problem(
        LINE, [-laplace(y) - exp(y) - u], (y - 4 * sin(pi * X1)) ** 2 / 2 + u**2 / 2
    )


def test_a_branch_with_a_lower_cost_is_reported(solve):
    assert obstacle(solve(bratu(None))) == minimum.OTHER_BRANCH


@pytest.mark.parametrize("method", METHODS)
def test_a_guess_picks_the_branch_for_every_method(method, solve, tmp_path):
    c = brentq(lambda c: c - 2**0.5 * np.cosh(c / 4), 5, 20)
    upper = 2 * np.log(np.cosh(c / 4))  # The middle of the upper state for u = 0.
    solution = solve(bratu(4 * sin(pi * X1)), method=method, iterations=60, out=tmp_path)
    assert solution.status == "converged"
    assert solution.objective() < 0.01069  # That of u = 0 there.
    for own in aonn.load(tmp_path).refine(), solution.unpolished():
        assert own.evaluate([0.5]).state == pytest.approx(upper, rel=0.1)


def test_a_guess_on_the_lower_branch_is_obeyed(solve):
    solution = solve(bratu(0))
    assert (solution.status, solution.objective()) == ("converged", pytest.approx(3.668, abs=1e-3))


@pytest.mark.fenics
@pytest.mark.slow
def test_verify_starts_from_the_guess(solve):
    assert aonn.verify(solve(bratu(4 * sin(pi * X1)))).control.relative < 2e-3


def with_a_hole(hole):
    domain = SQUARE - hole
    y = aonn.State("y", domain, boundary={domain.boundary_of(SQUARE): 0})
    u = aonn.Control("u", domain)
    equations = [-laplace(y) - u, on(domain.boundary_of(hole), dn(y))]
    return aonn.Problem(domain, equations, (y - X1) ** 2 / 2 + 0.01 * u**2 / 2)


@pytest.mark.usefixtures("with_grids")
def test_a_thin_slit_along_an_axis_parts_the_state(solve):
    """Finite volumes give the control a norm of 1.774, against 1.695 without the slit."""
    solution = solve(with_a_hole(aonn.Rectangle((0.4, 0.2), (0.4001, 0.8))), accuracy=1e-2)
    assert solution.status == "converged"
    assert solution.error_estimate().control_norm == pytest.approx(1.774, rel=5e-3)


def on_even_cells(problem, cells=40):
    space = Space((np.linspace(0, 1, cells + 1),) * 2)
    return ThinPieces(System(problem), np.empty(0)).obstacle(space)


SLANTED = [(0.2, 0.2), (0.8, 0.7), (0.8, 0.7001), (0.2, 0.2001)]
NOTCHED = [(0, 0), (1, 0), (1, 0.8), (0.3, 0.4), (1, 0.8001), (1, 1), (0, 1)]


@pytest.mark.parametrize(
    ("problem", "words"),
    [
        (lambda: with_a_hole(aonn.Polygon(SLANTED)), "slit"),
        (lambda: poisson(lambda y: y**2, aonn.Polygon(NOTCHED)), "notch"),
        (lambda: poisson(lambda y: y**2, aonn.Disc((0, 0), 1) - aonn.Disc((0, 0), 0.99)), "wall"),
        (lambda: poisson(lambda y: y**2, SQUARE, exp(-(((X1 - X2) / 1e-5) ** 2))), "ridge"),
    ],
)
def test_what_the_cells_do_not_resolve_is_named(problem, words):
    assert words in on_even_cells(problem())


def test_round_holes_and_corners_are_no_thin_pieces():
    corner = aonn.Polygon([(0, 0), (1, 0), (1, 0.5), (0.5, 0.5), (0.5, 1), (0, 1)])
    for problem in with_a_hole(aonn.Disc((0.5, 0.5), 0.01)), poisson(lambda y: y**2, corner):
        assert on_even_cells(problem, 8) is None


def test_a_ridge_that_no_point_hits_is_not_solved_as_if_absent(solve, monkeypatch):
    monkeypatch.setattr("aonn.splines.estimator._MOST_OPERATIONS", {2: 2e9})
    ridge = 1e7 * exp(-(((X1 - 0.7 * X2 - 0.11) / 1e-7) ** 2))
    assert "ridge" in obstacle(solve(poisson(lambda y: (y - 1) ** 2, SQUARE, ridge), effort=1))


def test_more_spots_than_fit_the_memory_are_reported(solve, monkeypatch):
    monkeypatch.setattr("aonn.splines.linear.cost._MOST_ENTRIES", 2_000_000)
    centres = np.random.default_rng(0).random((12, 2))
    spots = sum(1e7 * exp(-((X1 - a) ** 2 + (X2 - b) ** 2) / 1e-8) for a, b in centres)
    solution = solve(poisson(lambda y: (y - 1) ** 2, SQUARE, spots), effort=1)
    assert "more narrow features" in obstacle(solution)


@pytest.mark.usefixtures("with_grids")
def test_a_peak_that_moves_with_a_parameter_is_followed(solve):
    peak = 1e3 * exp(-(((X1 - 0.5 - M / 20) / 3e-4) ** 2))
    solution = solve(poisson(lambda y: (y - peak) ** 2 / 2), accuracy=1e-2, checks=6)
    assert solution.status == "converged"
    for m in 0.137, 0.618:
        sines = (
            0.6 * np.pi**0.5 * np.sin((0.5 + m / 20) * MODES) * np.exp(-((MODES * 3e-4) ** 2) / 4)
        )
        right = np.sum(sines * MODES**2 / (1 + 1e-3 * MODES**4) * np.sin(0.3 * MODES))
        assert solution.evaluate([0.3], m).control == pytest.approx(right, rel=2e-2)


def test_factors_are_right_after_the_caller_sets_the_threads():
    script = """
import torch
from aonn.splines.linear.factors import lu_factors
torch.set_num_threads(2)
torch.manual_seed(0)
matrices = torch.randn(10, 198, 198, dtype=torch.float64)
right = torch.randn(10, 198, 3, dtype=torch.float64)
torch.testing.assert_close(matrices @ torch.linalg.lu_solve(*lu_factors(matrices), right), right)
"""
    done = subprocess.run([sys.executable, "-c", script], capture_output=True, timeout=120)
    assert done.returncode == 0, done.stderr
