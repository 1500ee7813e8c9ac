"""Kinks in the parameters: finding them, and what the networks and the polish make of them."""

import numpy as np
import pytest
import sympy

import aonn
from aonn.parametric.regimes import find_regimes
from aonn.splines.galerkin.system import System
from aonn.splines.pilot import run_pilot
from aonn.suite import get_problem


def planted(function):
    return lambda places: np.column_stack(function(*places.T))


@pytest.mark.parametrize("place", [0.07, 0.25, 1 / 3, 0.618, 0.94])
def test_a_kink_is_found_beside_a_bend(place):
    solve = planted(lambda a, b: [np.exp(a) + abs(b - place) * (1 + a), np.sin(2 * b)])
    (regime,) = find_regimes(solve, 2)
    assert (regime.axis, regime.vanishes) == (1, False)
    assert regime.place == pytest.approx(place, abs=1e-5)


@pytest.mark.parametrize(
    "function",
    [
        lambda a, b: [np.exp(12 * a), np.tanh(20 * b - 9)],  # steep, but smooth
        lambda a, b: [a + (b > 0.3)],  # a jump
        lambda a, b: [abs(a - b + 0.1)],  # a kink that the other parameter moves
        lambda a, b: [np.maximum(b - 0.4, 0) ** 2],
        lambda a, b: [0 * a],
    ],
)
def test_nothing_else_is_taken_for_one(function):
    assert find_regimes(planted(function), 2) == []
    assert find_regimes(lambda places: None, 2) == []


def test_the_plate_changes_its_regime_where_the_target_meets_the_boundary_value():
    assert run_pilot(System(get_problem("test4"))).regimes == [(1, pytest.approx(0.25), True)]


@pytest.mark.parametrize("method", ["aonn", "pinn"])
def test_few_slices_resolve_a_kink_and_it_is_saved(method, tiny, tmp_path):
    """The source has a kink at 0.3, and the solution is linear in the source."""
    line, level = aonn.Interval(0, 1), aonn.Parameter("level", 0, 1)
    y, u = aonn.State("y", line), aonn.Control("u", line)
    mode = sympy.sin(sympy.pi * line.x[0])
    equation = -aonn.laplace(y) - u - (1 + abs(level - 0.3)) * mode
    problem = aonn.Problem(line, [equation], y**2 / 2 + u**2 / 20)
    solution = aonn.solve(problem, method=method, out=tmp_path, **tiny | {"polish_points": 20_000})
    assert solution.record["polish"]["slices"] < 70
    x, loaded = np.linspace(0, 1, 50), aonn.load(tmp_path)
    for value in (0.1, 0.299, 0.3, 0.302, 0.77):
        exact = -(1 + abs(value - 0.3)) * np.sin(np.pi * x) / (1 + np.pi**4 / 10)
        np.testing.assert_allclose(loaded.evaluate(x, value).control, exact, atol=2e-6)
    assert loaded.model.basis.regimes == solution.model.basis.regimes != ()
