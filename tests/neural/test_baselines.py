import numpy as np
import pytest
import sympy
import torch

import aonn
from aonn.neural.methods import METHODS
from aonn.neural.methods.settings import Settings
from aonn.neural.training.presets import preset_settings
from aonn.solution.approximation import expression_jets
from aonn.suite import get_problem, test1
from aonn.suite.benchmarks import exact_solution
from aonn.symbolic.graph import Program
from aonn.symbolic.jets import jet_symbol


def sparse_problem():
    """Test 5's kind of problem with a known solution, active at both bounds and at zero."""
    square = aonn.Rectangle((0, 0), (1, 1))
    a, b = (sympy.pi * x for x in square.x)
    y_star, p_star = sympy.sin(a) * sympy.sin(b), sympy.sin(2 * a) * sympy.sin(b)
    shrunk = sympy.Max(-p_star - 0.2, 0) + sympy.Min(-p_star + 0.2, 0)
    u_star = sympy.Min(sympy.Max(shrunk / 0.1, -4), 4)
    y, u = aonn.State("y", square), aonn.Control("u", square)
    equation = -aonn.laplace(y - y_star) - (u - u_star)
    cost = (y - y_star - aonn.laplace(p_star)) ** 2 / 2 + 0.1 * u**2 / 2 + 0.2 * abs(u)
    exact = {"y": [y_star], "u": [u_star], "adjoint_y": [p_star]}
    return aonn.Problem(square, [equation], cost, aonn.Box(-4, 4)), exact


def exact_multipliers(problem, exact):
    system, u, p = problem.system, exact["u"], exact["adjoint_y"]
    if isinstance(problem.admissible, aonn.Ball):
        return {"zeta": [sympy.Max(sympy.sqrt(aonn.dot(p, p)) / 0.2 - 1, 0) / 2]}
    eta = sympy.Min(sympy.Max(-p[0], -system.beta[0]), system.beta[0])
    rest = system.alpha[0] * u[0] + p[0] + eta
    return {"eta": [eta], "lambda_a": [sympy.Max(rest, 0)], "lambda_b": [sympy.Max(-rest, 0)]}


@pytest.mark.parametrize("tuned", [True, False])
@pytest.mark.parametrize("name", ["test2", "test3", "sparse"])
@pytest.mark.parametrize(
    ("kind", "c"), [("pinn", None), ("pinn-projection", None), ("pinn-projection", 7.0)]
)
def test_the_loss_vanishes_at_the_exact_solution_and_multipliers(name, kind, c, tuned):
    problem, exact = (
        sparse_problem() if name == "sparse" else (get_problem(name), exact_solution(name))
    )
    method = METHODS[kind](
        problem, Settings(points=8, tuned=tuned, projection_step=c, match_work=False)
    )
    method.prepare(0, torch.empty(0, dtype=torch.float64))
    exact = exact | exact_multipliers(problem, exact)
    values = dict(method.places[0].values)
    for field, network in method.model.networks.items():
        table = expression_jets(problem, Program(exact[field]), method.places[0].sample.points)
        values |= network.named(table)
    loss = Program(method.rows(method.places[0], problem.system))
    assert loss(values).abs().max() < 1e-9
    for network in method.model.networks.values():
        first = jet_symbol(network.field.labels[0]).name
        if network.order != 1:  # A pressure counts only through its gradient.
            assert loss(values | {first: values[first] + 0.1}).abs().max() > 1e-3


def test_the_sign_form_misses_the_zeros_of_a_sparse_control():
    """Where u = 0 and 0 < |p| < beta it leaves p / alpha, which is why it is not the default."""
    system = sparse_problem()[0].system
    values = {
        "u": torch.zeros(1, dtype=torch.float64),
        "adjoint_y": torch.full((1,), 0.1, dtype=torch.float64),
    }
    steps = [
        Program(system.explicit_step(None, subgradient=form))(values).item()
        for form in (True, False)
    ]
    assert steps == pytest.approx([-1, 0])


@pytest.mark.parametrize("kind", ["pinn", "pinn-projection"])
def test_a_baseline_solves_test2_where_no_bound_is_active(kind):
    sizes = {
        "width": 10,
        "control_width": 8,
        "blocks": 1,
        "points": 2048,
        "first_batch": 600,
        "last_batch": 1000,
    }
    solution = aonn.solve(
        test1.problem(20), method=kind, iterations=40, match_work=False, progress=False, **sizes
    )
    x = np.random.default_rng(0).random((4000, 2))
    exact = 2 * np.pi**2 * np.sin(np.pi * x).prod(1)
    for control in ("recovered", "network"):
        error = solution.evaluate(x, control=control).control - exact
        assert np.linalg.norm(error) < 1e-3 * np.linalg.norm(exact)


@pytest.mark.parametrize("name", ["test1", "test3", "test4", "test5"])
@pytest.mark.parametrize("kind", ["pinn", "pinn-projection"])
def test_a_baseline_gets_aonns_networks_and_arithmetic(name, kind):
    problem = get_problem(name)
    settings = preset_settings(problem, kind, "standard")
    assert settings == preset_settings(problem, "aonn", "standard")
    ours, theirs = METHODS["aonn"](problem, settings), METHODS[kind](problem, settings)
    assert all(theirs.model.networks[k] == network for k, network in ours.model.networks.items())
    assert 0.9 < theirs.schedule.total_operations() / ours.schedule.total_operations() <= 1
