"""The Galerkin solver in time, against closed forms and against itself."""

import numpy as np
import pytest
import sympy
import torch
from sympy import cos, pi, sin

import aonn
from aonn import Control, Problem, State, dn, dt, laplace, on
from aonn.parametric.interpolant import Interpolant
from aonn.problem.sampling.points import named
from aonn.solution.approximation import Lift
from aonn.splines.galerkin.grid import Grid
from aonn.splines.galerkin.slices import solve_slices
from aonn.splines.galerkin.system import System
from aonn.suite import get_problem
from aonn.symbolic.bsplines import Space
from aonn.symbolic.graph import Program

LIKE = torch.empty(0, dtype=torch.float64)
ROD, PLATE = aonn.Interval(0, 1).during(0, 1), aonn.Rectangle((0, 0), (1, 1)).during(0, 1)
(x1, x2), t = PLATE.x, PLATE.t


def solved(system, cells, control=None, mu=(), like=LIKE):
    problem = system.problem
    exact = Program([sympy.S(c).subs(t, problem.domain.x[-1]) for c in control or ()])

    def judged(controls, points):
        return exact(named(problem, points))[: sum(c.components for c in controls)]

    grid = Grid(Space(tuple(np.linspace(0, 1, n + 1) for n in cells)), 3, like)
    lift = Lift(problem, like)
    found = solve_slices(system, lift, grid, np.array([mu], float), judged=control and judged)
    assert found.solved.all()
    return found


def error(problem, cells, control):
    found = solved(System(problem), cells, control)
    return float(found.distance / found.norm)


def tracking(span, y, u, state, adjoint):
    """An equation and a cost whose solution has this state and adjoint, and u = -adjoint."""
    source = dt(state) - laplace(state) + adjoint
    return dt(y) - laplace(y) - u - source, (y - state - dt(adjoint) - laplace(adjoint)) ** 2 / 2


def test_the_control_converges_at_fourth_order_with_a_final_cost():
    state, adjoint = cos(3 * t) * sin(pi * x1), sympy.exp(2 * t) * sin(2 * pi * x1)
    y, u = State("y", ROD, initial=sin(pi * x1)), Control("u", ROD)
    equation, cost = tracking(ROD, y, u, state, adjoint)
    problem = Problem(ROD, equation, cost + u**2 / 2 + on(ROD.end, (y - state + adjoint) ** 2 / 2))
    coarse, fine = (error(problem, (n, n), [-adjoint]) for n in (8, 16))
    assert 3.6 < np.log2(coarse / fine) < 5


@pytest.mark.parametrize("kind", ["inside", "flux", "data"])
def test_a_schedule_is_its_coupling_integrated_over_space(kind):
    u, state = Control("u", ROD.time), t**2 * (1 - x1)
    adjoint = (1 - t) * (cos(pi * x1 / 2) if kind == "flux" else sin(pi * x1))
    best = {"inside": -(1 - t) / pi, "flux": -(1 - t), "data": -pi * (1 - t)}[kind]
    left = {"inside": {ROD.left: t**2}, "flux": {}, "data": {ROD.left: t**2 + u - best}}[kind]
    y = State("y", ROD, boundary={ROD.right: 0} | left, initial=0)
    equation, cost = tracking(ROD, y, -adjoint, state, adjoint)
    equations = [equation - x1 * (u - best) * int(kind == "inside")]
    equations += [on(ROD.left, dn(y) - t**2 - u + best)] * (kind == "flux")
    problem = Problem(ROD, equations, cost + on(ROD.time, u**2 / 2))
    assert error(problem, (12, 6), [best]) < 2e-4


def test_a_state_without_diffusion_and_one_without_time():
    y, u = State("y", ROD, initial=0), Control("u", ROD)
    w, z = State("w", ROD, boundary=None, initial=1), State("z", ROD)
    mode = sin(pi * x1)
    equations = [
        -laplace(z) - pi**2 * y,
        dt(w) - y,
        dt(y) - laplace(y) - u - (2 + pi**2 * t - t) * mode,
    ]
    # The adjoints of y, w and z are (1 - t) mode, (1 - t) mode and t mode.
    pulls = [(1 + pi**2 * (1 - t) - (1 - t) - pi**2 * t), 1, pi**2 * t]
    wanted = [t * mode, 1 + t**2 / 2 * mode, t * mode]
    cost = sum(
        (f - g + pull * mode) ** 2 / 2 for f, g, pull in zip((y, w, z), wanted, pulls, strict=True)
    )
    assert error(Problem(ROD, equations, cost + u**2 / 2), (12, 4), [(t - 1) * mode]) < 1e-4


def test_a_flow_whose_pressure_floats_at_every_instant():
    stream = (x1 * (1 - x1) * x2 * (1 - x2)) ** 2
    swirl = sympy.Matrix([stream.diff(x2), -stream.diff(x1)])
    v, pressure = State("v", PLATE, components=2, initial=0), State("p", PLATE, boundary=None)
    u, state, adjoint = Control("u", PLATE, components=2), t * swirl, (1 - t) * swirl
    source, gap = dt(state) - laplace(state) + adjoint, v - state - dt(adjoint) - laplace(adjoint)
    equations = [dt(v) - laplace(v) + aonn.grad(pressure - t * x1 * x2) - u - source, aonn.div(v)]
    problem = Problem(PLATE, equations, aonn.dot(gap, gap) / 2 + aonn.dot(u, u) / 2)
    assert error(problem, (2, 2, 2), list(-adjoint)) < 1e-6


def test_three_dimensions_in_space():
    span = aonn.Cuboid((0, 0, 0), (1, 1, 1)).during(0, 1)
    mode = sympy.Mul(*(sin(pi * x) for x in span.x))
    y, u = State("y", span, initial=mode), Control("u", span)
    equation, cost = tracking(span, y, u, (1 + t) * mode, (1 - t) * mode)
    assert error(Problem(span, equation, cost + u**2 / 2), (2, 2, 2, 2), [(t - 1) * mode]) < 3e-3


def test_it_runs_on_a_second_device(simulated):
    system, like = System(get_problem("moving")), LIKE.to(simulated.device)
    there, here = (solved(system, (5, 5, 5), mu=[0.01], like=own).norm for own in (like, LIKE))
    assert float(there) == pytest.approx(float(here), rel=1e-5)


@pytest.mark.filterwarnings("ignore:the initial and the Dirichlet data")
def test_a_jump_at_the_start_has_the_series_solution():
    y, u = State("y", ROD, initial=1), Control("u", ROD)
    problem = Problem(ROD, dt(y) - laplace(y) / 10 - u, u**2)
    system = System(problem)
    found = solved(system, (12, 12))
    lift = Lift(problem, LIKE)
    space = Space((np.linspace(0, 1, 13),) * 2)
    model = system.corrected(lift, space, Interpolant.constant(problem, found.coefficients[0]))
    points = torch.tensor([[0.01, 0.1, 0.5], [0.001, 0.05, 1]], dtype=torch.float64)
    k = torch.arange(1, 999, 2, dtype=torch.float64)[:, None] * np.pi
    series = (4 / k * (k * points[0]).sin() * (-(k**2) * points[1] / 10).exp()).sum(0)
    assert (model.jets(points, {"y"})["y"] - series).abs().max() < 1e-4
