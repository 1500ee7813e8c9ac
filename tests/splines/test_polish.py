import numpy as np
import pytest
import sympy
import torch

import aonn
from aonn import storage
from aonn.harness.scoring.exact import exact_fields
from aonn.solution.approximation import Traced
from aonn.splines.budget import Budget
from aonn.splines.galerkin.system import System
from aonn.suite import get_problem
from aonn.suite.benchmarks import exact_solution
from aonn.symbolic.jets import jet_symbol

X = np.random.default_rng(0).random((500, 2))


@pytest.fixture(scope="module")
def rough(tiny):
    """Test 2 from networks that are far too small, then polished."""
    return aonn.solve("test2", **tiny | {"polish_points": 60_000, "may_drop": False})


def error(solution, mu):
    truth = exact_fields(solution.problem, exact_solution("test2"), X, np.array([mu])).control
    return np.linalg.norm(solution.evaluate(X, mu).control - truth) / np.linalg.norm(truth)


@pytest.mark.parametrize("mu", [3, 7.7, 13.1, 20])
def test_it_cuts_the_error_at_parameters_that_are_no_slices(rough, mu):
    assert error(rough, mu) < error(rough.unpolished(), mu) / 10


def test_boundary_values_and_bounds_still_hold(rough):
    edge = np.column_stack([X[:, 0], X[:, 1].round()])
    fields = rough.evaluate(edge, 5)
    assert max(abs(fields.state).max(), abs(fields.adjoint).max()) < 1e-13
    control = rough.evaluate(X, 5).control
    assert (control.min() >= 0, control.max()) == (True, 5)


def test_shared_and_per_point_parameters_and_the_module_agree(rough):
    mu = np.where(np.arange(len(X)) % 2, 9.0, 17.0)
    expected = np.where(mu == 9, rough.evaluate(X, 9).control, rough.evaluate(X, 17).control)
    np.testing.assert_allclose(rough.evaluate(X, mu[:, None]).control, expected, atol=1e-9)
    np.testing.assert_allclose(rough.control_module()(X, mu[:, None]), expected, atol=1e-9)
    np.testing.assert_allclose(rough.control_module().float()(X, mu[:, None]), expected, atol=1e-2)


def test_the_module_has_each_points_own_derivative(rough):
    mu = torch.full((len(X), 1), 19.9, dtype=torch.float64, requires_grad=True)
    rough.control_module()(X, mu).sum().backward()
    above, below = (rough.evaluate(X, 19.9 + h).control for h in (1e-4, -1e-4))
    np.testing.assert_allclose(mu.grad[:, 0], (above - below) / 2e-4, atol=1e-5)


def test_it_is_saved_and_a_misfit_is_refused(rough, tmp_path):
    rough.save(tmp_path)
    loaded = aonn.load(tmp_path)
    np.testing.assert_allclose(loaded.evaluate(X, 8).control, rough.evaluate(X, 8).control, 1e-11)
    manifest, arrays = storage.read_archive(tmp_path / storage.SOLUTION_FILE)
    manifest["model"]["polish"]["breaks"][0].pop(1)
    storage.write_archive(tmp_path / storage.SOLUTION_FILE, manifest, arrays, compress=False)
    with pytest.raises(aonn.AonnError, match="polish do not fit"):
        aonn.load(tmp_path)


def moving_interval():
    length = aonn.Parameter("length", 1, 2)
    line = aonn.Interval(0, length)
    y, u = aonn.State("y", line, boundary=line.x[0]), aonn.Control("u", line)
    return aonn.Problem(line, [-aonn.laplace(y) + 3 * y.diff(line.x[0]) - u], y**2 + u**2 / 100)


def coupled_pair():
    disc = aonn.Disc((0, 0), 1)
    y, u = aonn.State("y", disc, components=2), aonn.Control("u", disc, components=2)
    equations = [-aonn.laplace(y[0]) + y[1] - u[0], -aonn.laplace(y[1]) + y[0] ** 3 - u[1]]
    cost = (y[0] - 1) ** 2 + (y[1] - disc.x[0]) ** 2 + aonn.dot(u, u) / 10
    return aonn.Problem(disc, equations, cost)


def anisotropic_box():
    box = aonn.Cuboid((0, 0, 0), (1, 2, 1))
    y, u = aonn.State("y", box), aonn.Control("u", box)
    diffusion = sympy.Matrix([[2, 0.5, 0], [0.5, 1 + box.x[2], 0], [0, 0, 1]])
    return aonn.Problem(box, [-aonn.div(diffusion * aonn.grad(y)) - u], (y - 1) ** 2 + u**2 / 100)


@pytest.mark.parametrize("statement", [moving_interval, coupled_pair, anisotropic_box])
def test_the_corrections_derivatives_match_autograd(statement, tiny):
    solution = aonn.solve(
        statement(), **tiny | {"iterations": 3, "polish_points": 20_000, "may_drop": False}
    )
    assert "skipped" not in solution.record["polish"]
    model, channels = solution.approximation, solution.problem.system.channels
    count = channels.dimension + len(solution.problem.parameters)
    points = torch.from_numpy(np.random.default_rng(1).uniform(0.1, 0.6, (count, 20)))
    points[channels.dimension :] += 1

    def derivative(value):
        return torch.autograd.grad(value.sum(), traced, create_graph=True)[0]

    traced = points.clone().requires_grad_()
    value = model.values(traced, ["adjoint_y"], Traced(model.weights))
    first = derivative(value["adjoint_y"][0])[: channels.dimension]
    second = [
        sum(derivative(first[i - 1])[j - 1] for i, j in pairs)
        for _, pairs in channels.second_order(len(channels.names()))
    ]
    label = solution.problem.adjoints[0].labels[0]
    names = [jet_symbol(label, axes).name for axes in channels.names()]
    found = model.jets(points, set(names))
    for name, expected in zip(names, [value["adjoint_y"][0], *first, *second], strict=True):
        torch.testing.assert_close(found[name], expected.detach(), rtol=1e-7, atol=1e-9)


@pytest.mark.parametrize(
    ("name", "points", "reason"),
    [("test2", 0, "is 0"), ("test6", 1000, "too small")],
)
def test_the_record_says_why_it_was_skipped(name, points, reason, tiny):
    changes = {"iterations": 1, "control_epochs": 0, "polish_points": points}
    assert reason in aonn.solve(name, **tiny | changes).record["polish"]["skipped"]


@pytest.mark.parametrize(("name", "mu"), [("test3", [0.7]), ("test6", [0.3, -0.6] * 5)])
def test_it_serves_a_pressure_and_ten_parameters(name, mu, tiny):
    solution = aonn.solve(name, **tiny | {"polish_points": 100_000})
    truth = exact_fields(solution.problem, exact_solution(name), X, mu).control
    after, before = (
        np.linalg.norm(s.evaluate(X, mu).control - truth) for s in (solution, solution.unpolished())
    )
    assert after < before / 4


@pytest.mark.parametrize("may_drop", [True, False])
def test_useless_networks_are_dropped_unless_that_is_forbidden(may_drop, tiny):
    changes = {"iterations": 1, "polish_points": 20_000, "may_drop": may_drop}
    assert aonn.solve("test5", **tiny | changes).record["polish"]["alone"] is may_drop


def test_slices_close_in_on_a_change_of_regime(tiny):
    """The control is zero up to a level of 0.37, and proportional to the excess above it."""
    line, level = aonn.Interval(0, 1), aonn.Parameter("level", 0, 1)
    y, u = aonn.State("y", line, boundary=0.37), aonn.Control("u", line)
    cost = (y - level) ** 2 + u**2 / 1000
    problem = aonn.Problem(line, [-aonn.laplace(y) - u], cost, aonn.Box(0, None))
    solution = aonn.solve(problem, **tiny | {"polish_points": 10**6, "accuracy": 1e-4})
    x = np.linspace(0, 1, 101)
    full = solution.refine(1).evaluate(x).control
    for value in (0.36, 0.37, 0.3701, 0.372, 0.4):
        gap = solution.evaluate(x, value).control - full * max(value - 0.37, 0) / 0.63
        assert np.linalg.norm(gap) < 1e-4 * np.linalg.norm(full) / 10


@pytest.mark.parametrize("name", ["test1", "test4", "test5"])
@pytest.mark.parametrize("total", [1, 10**5, 10**9])
def test_the_budget_is_kept(name, total):
    slices, points = Budget(System(get_problem(name)), total).split()
    assert slices * points <= total
