"""A guess picks the branch on which the finite element solver ends."""

import numpy as np
import pytest
from sympy import exp, pi, sin

import aonn
from aonn import Control, Problem, State, dn, dt, laplace, on
from aonn.reference.solve import solve_statement

pytestmark = pytest.mark.fenics

ROD = aonn.Interval(0, 1)
SPAN = ROD.during(0, 1)
(x,) = ROD.x


def test_a_harvested_population_stays_alive():
    """The state zero solves the equation for every control, at a cost of 1.96."""
    square = aonn.Rectangle((0, 0), (1, 1))
    x1, x2 = square.x
    y, u = State("y", square, boundary={}, guess=5), Control("u", square)
    equations = [
        -laplace(y) + y * (u + y - 7 - 4 * sin(2 * pi * x1 * x2)),
        on(square.left | square.bottom, dn(y) + y),
        on(square.right | square.top, dn(y)),
    ]
    problem = Problem(square, equations, u**2 - 0.8 * u * y, aonn.Box(1.4, 1.6))
    assert solve_statement(problem, mesh_size=0.1).objective() == pytest.approx(-4.359, abs=1e-3)


def test_bratus_equation_has_two_branches():
    def middle(guess):
        y, u = State("y", ROD, guess=guess), Control("u", ROD)
        cost = (y - 4 * sin(pi * x)) ** 2 / 2 + u**2 / 2
        solution = solve_statement(Problem(ROD, [-laplace(y) - exp(y) - u], cost), mesh_size=0.02)
        return solution.evaluate([0.5]).state.item()

    assert middle(None) < 0.5
    assert middle(4 * sin(pi * x)) == pytest.approx(4.09, abs=0.02)
    assert middle(4) == pytest.approx(4.09, abs=0.02)


@pytest.mark.parametrize("domain", [ROD, SPAN], ids=["steady", "in time"])
@pytest.mark.slow
def test_a_guess_for_either_field_picks_the_higher_of_two_minima(domain):
    timed = domain is SPAN

    def middle(state=None, control=None):
        y = State("y", domain, initial=0 if timed else None, guess=state)
        u = Control("u", domain, guess=control)
        cost = (y**2 - 1) ** 2 - 0.1 * y + 1e-3 * u**2
        problem = Problem(domain, [(dt(y) if timed else 0) - laplace(y) - u], cost)
        solution = solve_statement(problem, mesh_size=0.1, time_steps=8 if timed else None)
        return solution.evaluate([0.5], t=0.5 if timed else None).state.item()

    assert middle() > 0.9
    assert middle(state=-sin(pi * x)) < -0.9
    assert middle(control=-8) < -0.9


@pytest.mark.slow
def test_in_time_a_state_without_initial_data_starts_from_its_guess():
    y, z = State("y", SPAN, initial=0.1 * sin(pi * x)), State("z", SPAN, guess=4 * sin(pi * x))
    u = Control("u", SPAN)
    equations = [dt(y) - laplace(y) - u, -laplace(z) - exp(z) - y]
    problem = Problem(SPAN, equations, (z - 4 * sin(pi * x)) ** 2 + u**2)
    fields = solve_statement(problem, mesh_size=0.05, time_steps=4).evaluate([0.5], t=0.5)
    assert np.ravel(fields["z"]) == pytest.approx(4.09, abs=0.02)
