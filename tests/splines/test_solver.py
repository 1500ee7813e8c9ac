"""The parts of the Galerkin solver, against dense algebra and known rates."""

import functools

import numpy as np
import pytest
import sympy
import torch

import aonn
from aonn.problem.sampling.points import named
from aonn.solution.approximation import Lift
from aonn.splines.galerkin.grid import Grid
from aonn.splines.galerkin.newton import Accuracy
from aonn.splines.galerkin.slices import solve_slices
from aonn.splines.galerkin.system import System
from aonn.splines.linear.dissection import dissect, plan_for
from aonn.splines.linear.factors import Factors
from aonn.splines.spaces import adapted_space
from aonn.suite import get_problem
from aonn.suite.benchmarks import exact_solution
from aonn.symbolic.bsplines import Space, products
from aonn.symbolic.enclosure import enclose
from aonn.symbolic.graph import Program

LIKE = torch.empty(0, dtype=torch.float64)
SQUARE = aonn.Rectangle((0, 0), (1, 1))
x1, x2 = SQUARE.x


def even(*cells):
    return Space(tuple(np.linspace(0, 1, count + 1) for count in cells))


@pytest.mark.parametrize("cells", [(170,), (4, 9), (40, 2), (19, 16), (2, 5, 3), (6, 7, 2)])
def test_the_dissected_solve_is_that_of_the_dense_matrix(cells):
    random, d = np.random.default_rng(0), len(cells)
    space = Space(tuple(np.linspace(0, 1, count + 1) ** 1.3 for count in cells))
    grid, plain, slope = Grid(space, 4, LIKE), (0,) * d, (1,) + (0,) * (d - 1)
    factors = torch.from_numpy(random.random((2, 2, 2, *grid.shape)))
    factors += 5 * torch.eye(2).view(2, 2, *(1,) * d)
    stencil = grid.stencil([(factors, plain, plain), (factors / 500, plain, slope)])
    right = torch.from_numpy(random.random((2, 2, *space.shape)))
    found = Factors(dissect(space.shape, 2, LIKE.device), stencil).solve(right)

    values, slopes = (
        functools.reduce(np.kron, [space.matrix(a, grid.positions[a], k) for a, k in enumerate(o)])
        for o in (plain, slope)
    )
    for own, b, x in zip(factors.flatten(3).numpy(), right.numpy(), found.numpy(), strict=True):
        dense = np.block([[values.T * f @ (values + slopes / 500) for f in row] for row in own])
        np.testing.assert_allclose(dense @ x.ravel(), b.ravel(), atol=1e-7)


def test_the_work_of_a_factorisation_grows_more_slowly_than_a_banded_ones():
    coarse, fine = (plan_for((n, n), 2).operations for n in (100, 200))
    assert 4 < fine / coarse < 9  # A banded one takes 16 times as much.


def test_scattered_values_agree_with_the_grids_across_a_double_break():
    space = Space((np.array([0, 0.2, 0.5, 0.5, 0.6, 1]), np.linspace(0, 1, 4)))
    grid = Grid(space, 2, LIKE)
    coefficients = torch.from_numpy(np.random.default_rng(0).random(space.shape))
    unit = torch.from_numpy(np.stack(np.meshgrid(*grid.positions, indexing="ij"))).flatten(1)
    for orders in ((0, 0), (2, 0), (1, 1)):
        found = sum(coefficients.flatten()[k] * v for k, v in products(space.axes, unit, orders))
        torch.testing.assert_close(found, grid.values(coefficients, orders).flatten())


@pytest.mark.parametrize(("name", "mu"), [("test2", [20.0]), ("test3", [0.2])])
def test_the_control_converges_at_fourth_order(name, mu):
    problem = get_problem(name)
    system, exact = System(problem), Program(exact_solution(name)["u"])
    lift = Lift(problem, LIKE)
    errors = [
        solve_slices(
            system,
            lift,
            Grid(even(n, n), 4, LIKE),
            np.array([mu]),
            judged=lambda controls, points: exact(named(problem, points)),
        ).distance
        for n in (8, 16)
    ]
    assert 3.6 < float(torch.log2(errors[0] / errors[1])) < 5


@pytest.mark.parametrize("tolerance", [1e-2, 1e-4, 1e-7])
def test_newtons_tolerance_refers_to_the_solution_and_not_to_a_far_larger_guess(tolerance):
    problem = get_problem("test2")
    lift = Lift(problem, LIKE)
    solve = functools.partial(
        solve_slices, System(problem), lift, Grid(even(8, 8), 4, LIKE), np.array([[20.0]])
    )
    tight = solve(accuracy=Accuracy(tolerance=1e-11))
    found = solve(100 * tight.coefficients, accuracy=Accuracy(tolerance), persist=False)
    assert tight.solved.all() and found.solved.all()
    assert (found.coefficients - tight.coefficients).norm() < tolerance * tight.coefficients.norm()


def test_cells_gather_where_the_roughness_is():
    roughness = np.concatenate([np.geomspace(1, 1e-12, 10), np.full(10, 1e-9)])
    space = adapted_space(even(10, 10), roughness, 1.5)
    assert space.cells[0] > space.cells[1] >= 10
    assert np.diff(space.edges[0])[0] < np.diff(space.edges[0])[-1] / 4


@pytest.mark.parametrize(
    "expression",
    [
        sympy.sin(9 * x1) * sympy.cos(7 * x2) + (x1 - x2) ** 3,
        sympy.exp(-((x1 - 0.3) ** 2)) / (0.01 + abs(x2 - 0.5)) - sympy.cosh(3 * x1 - 1),
        sympy.Piecewise(
            (x1, (x1 < 0.4) & (x2 > 0.2)), (-3, x1 + x2 > 1.2), (sympy.log(1 + x2), True)
        ),
        sympy.Max(x1, x2) * sympy.Heaviside(x1 - 0.5) + sympy.acos(x2 / 2),
    ],
)
def test_an_enclosure_holds_every_value_of_its_box(expression):
    random, program = np.random.default_rng(0), Program([expression])
    lower = torch.from_numpy(random.random((2, 500))) * 0.8
    low, high = enclose(program, *({"x1": p[0], "x2": p[1]} for p in (lower, lower + 0.2)))
    for _ in range(20):
        x = lower + 0.2 * torch.from_numpy(random.random((2, 500)))
        values = program({"x1": x[0], "x2": x[1]})
        assert ((low <= values + 1e-12) & (values <= high + 1e-12)).all()
