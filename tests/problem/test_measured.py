import copy
import json

import numpy as np
import pandas as pd
import pytest
import sympy
import torch

import aonn
from aonn.problem.serialise import same_signature
from aonn.problem.statement.measured import Measured
from aonn.symbolic.forward import program_jets
from aonn.symbolic.graph import Program, decode, encode
from aonn.symbolic.jets import Channels

PLATE = aonn.Rectangle((0, 0), (2, 1))
X1, X2 = PLATE.x
AXES = np.linspace(0, 2, 21), np.linspace(0, 1, 15)
MESH = tuple(np.meshgrid(*AXES, indexing="ij"))
POINTS = np.column_stack([x.ravel() for x in MESH])
SHORT = {"iterations": 3, "tolerance": 1e6}


def cubic(a, b):
    """The spline through a grid of its values is this very function."""
    return 1 + a**3 * b / 8 - a * b**2 + b / 2


def wave(points):
    return np.sin(points @ [3, 2, 1][: points.shape[1]])


def at(expression, points):
    values = {f"x{k}": torch.from_numpy(x.copy()) for k, x in enumerate(points.T, 1)}
    return Program([expression])(values)[0].numpy()


def problem_with(data, domain=PLATE):
    """`data` serves as boundary data, coefficient, source, target and bound."""
    y, u = aonn.State("y", domain, boundary=data), aonn.Control("u", domain)
    equation = -aonn.div((2 + data) * aonn.grad(y)) - u - data
    return aonn.Problem(
        domain, [equation], (y - 2 * data) ** 2 + 0.01 * u**2, aonn.Box(None, 4 + data)
    )


@pytest.mark.filterwarnings("error")
def test_each_way_to_give_a_grid_makes_the_same_function(tmp_path):
    values = cubic(*MESH)
    table = pd.DataFrame({"T (K)": values.ravel(), "y": POINTS[:, 1], "x": POINTS[:, 0]})
    table = table.sample(frac=1, random_state=0)
    table.to_csv(tmp_path / "data.csv")
    np.save(tmp_path / "data.npy", np.c_[POINTS, values.ravel()])
    ways = [
        (AXES, values),
        ((AXES[0][::-1], AXES[1]), values[::-1]),
        (np.meshgrid(*AXES), values.T),
        (torch.from_numpy(POINTS), values.ravel().tolist()),
        (table, table["T (K)"]),
        (table, "T"),
        (tmp_path / "data.csv", "T"),
        (str(tmp_path / "data.npy"), "T"),
    ]
    (data,) = {Measured(PLATE, *way) for way in ways}
    points = np.random.default_rng(0).random((100, 2)) * [2, 1]
    np.testing.assert_allclose(at(data, points), cubic(*points.T), atol=1e-12)
    assert float(data.subs({X1: 0.3, X2: 0.4})) == pytest.approx(cubic(0.3, 0.4))


@pytest.mark.parametrize("dimension", [1, 2, 3])
def test_the_error_on_a_grid_falls_with_the_fourth_power_of_its_step(dimension):
    cube = [aonn.Interval(0, 1), PLATE, aonn.Cuboid([0] * 3, [1] * 3)][dimension - 1]
    points, errors = np.random.default_rng(0).random((2000, dimension)), []
    for count in (10, 20):
        centres = [(np.arange(count) + 0.5) / count] * dimension
        grid = np.stack(np.meshgrid(*centres), -1).reshape(-1, dimension)
        errors.append(np.abs(at(Measured(cube, grid, wave(grid)), points) - wave(points)).mean())
    assert errors[0] > 14 * errors[1]


@pytest.mark.filterwarnings("error")
@pytest.mark.parametrize(
    ("domain", "count", "error"),
    [(aonn.Interval(0, 1), 200, 1e-5), (PLATE, 1000, 1e-3), (aonn.Sphere([0] * 3, 1), 1000, 1e-2)],
)
def test_scattered_values_are_followed_in_any_units(domain, count, error):
    random, dimension = np.random.default_rng(0), domain.dimension
    points, others = random.random((count, dimension)), random.random((500, dimension))
    units = np.array([1e-6, 1e5, 1][:dimension])
    data = Measured(domain, points * units, 1e-9 * wave(points))
    assert np.abs(1e9 * at(data, others * units) - wave(others)).mean() < error


def test_noise_is_reported_and_fewer_cells_smooth_it():
    random = np.random.default_rng(0)
    points = random.random((3000, 1))
    noisy, line = wave(points) + 0.1 * random.normal(size=3000), aonn.Interval(0, 1)
    with pytest.warns(aonn.AonnWarning, match="misses the measured values.*cells="):
        Measured(line, points, noisy)
    assert np.std(at(Measured(line, points, noisy, cells=5), points) - wave(points)) < 0.01


def test_derivatives_are_those_of_the_function():
    data, exact = (
        sympy.sin(f.subs(X1, X1 * X2)) * X1
        for f in (Measured(PLATE, AXES, cubic(*MESH)), cubic(X1, X2))
    )
    x = torch.from_numpy(np.random.default_rng(0).random((2, 50)))
    values, channels = {"x1": x[0], "x2": x[1]}, Channels(2, ("11", "12", "22"))
    right = program_jets(Program([exact]), values, channels)[0]
    torch.testing.assert_close(program_jets(Program([data]), values, channels)[0], right)
    torch.testing.assert_close(Program([data.diff(X1, X2)])(values)[0], right[4])
    values = dict(zip(values, x.requires_grad_(), strict=True))
    torch.testing.assert_close(torch.autograd.grad(Program([data])(values).sum(), x)[0], right[1:3])


def test_graphs_and_copies_keep_the_data_and_signatures_tell_it_apart():
    first, second = (Measured(PLATE, AXES, cubic(*MESH) + shift) for shift in (0, 1e-3))
    stored = json.loads(json.dumps(encode([first * second, second])))
    assert decode(stored) == (first * second, second)
    assert copy.deepcopy(first) == first != second
    assert not same_signature(problem_with(first).signature(), problem_with(second).signature())


def test_a_saved_solution_agrees_with_that_for_the_formula(tiny, tmp_path):
    aonn.solve(problem_with(Measured(PLATE, AXES, cubic(*MESH))), out=tmp_path, **tiny | SHORT)
    loaded, right = aonn.load(tmp_path), aonn.solve(problem_with(cubic(X1, X2)), **tiny | SHORT)
    np.testing.assert_allclose(loaded.evaluate(POINTS).state, right.evaluate(POINTS).state, 1e-3)
    assert loaded.objective() == pytest.approx(right.objective(), rel=1e-3)


@pytest.mark.fenics
@pytest.mark.slow
def test_finite_elements_use_the_data():
    from aonn.reference.solve import solve_statement

    right = solve_statement(problem_with(cubic(X1, X2)), mesh_size=0.1)
    found = solve_statement(problem_with(Measured(PLATE, AXES, cubic(*MESH))), mesh_size=0.1)
    assert found.objective() == pytest.approx(right.objective(), rel=1e-3)
    np.testing.assert_allclose(found.evaluate(POINTS).state, right.evaluate(POINTS).state, 1e-3)


@pytest.mark.parametrize(
    ("points", "values", "message"),
    [
        (AXES, cubic(*MESH).T, r"values\[i, j\] belongs to x1\[i\], x2\[j\]"),
        (POINTS, np.ones(7), "one number for each of the 315 points"),
        (POINTS, np.where(np.arange(315) == 4, np.nan, 1), "1 of 315 .* index 4"),
        (POINTS, np.ma.masked_equal(np.arange(315), 9), "1 of 315 .* index 9"),
        (POINTS, np.ones(315) * 1j, "real numbers"),
        (POINTS * [1, 0], np.ones(315), "two or more values of x2"),
        (POINTS / [1, 1000], np.ones(315), "in x2, which does not cover the domain"),
        (pd.DataFrame(POINTS, columns=["x", "y"]), "T", "needs the labels x1, x2, T"),
        ("data.csv", np.ones(3), "the name of a column"),
    ],
)
def test_data_that_does_not_fit_is_refused(points, values, message):
    with pytest.raises(aonn.AonnError, match=message):
        problem_with(Measured(PLATE, points, values))
