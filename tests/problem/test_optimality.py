import json

import numpy as np
import pytest
import sympy
import torch

import aonn
from aonn.choices import TESTS
from aonn.problem.sampling.points import interior_points, named
from aonn.problem.sampling.quadrature import Quadrature
from aonn.problem.statement.symbols import labels_of
from aonn.solution.approximation import expression_jets
from aonn.suite import get_problem
from aonn.suite.benchmarks import exact_solution
from aonn.symbolic import jets
from aonn.symbolic.graph import Program


def field_jets(problem, fields, points):
    """Every jet symbol's values, for one expression per label."""
    channels = problem.system.channels
    table = expression_jets(problem, Program(fields.values()), points)
    return named(problem, points) | {
        jets.jet_symbol(label, axes).name: column
        for label, row in zip(fields, table, strict=True)
        for axes, column in zip(channels.names(), row, strict=True)
    }


@pytest.mark.parametrize("name", ["test1", "test2", "test3", "test6"])
def test_the_derived_residuals_vanish_at_the_exact_solution(name):
    problem, exact = get_problem(name), exact_solution(name)
    system = problem.system
    fields = {
        label: expression
        for field in (*problem.states, *problem.adjoints, problem.control)
        for label, expression in zip(field.labels, exact[field.name], strict=True)
    }
    values = field_jets(problem, fields, interior_points(problem, 500, seed=1))
    fixed_point = [u - best for u, best in zip(system.control, system.recovered(), strict=True)]
    residuals = Program([*system.state, *system.adjoint, *fixed_point])
    assert residuals(values).abs().max() < 1e-11
    values[problem.adjoints[0].labels[0]] = -values[problem.adjoints[0].labels[0]]
    assert residuals(values).abs().max() > 1e-2


@pytest.mark.parametrize("seed", range(6))
def test_the_adjoint_identity_holds_for_random_operators(seed):
    """(F_y v, p) = (v, F_y^* p), for nonlinear coupled equations with varying coefficients."""
    rng = np.random.default_rng(seed)
    d, components = 1 + seed % 3, 1 + seed // 3
    domain = [aonn.Interval(0, 1), aonn.Rectangle((0, 0), (1, 1)), aonn.Cuboid((0,) * 3, (1,) * 3)][
        d - 1
    ]

    def polynomial():
        return float(rng.uniform(1, 2)) + aonn.dot(rng.uniform(-0.3, 0.3, d), domain.x)

    y = list(sympy.Matrix([aonn.State("y", domain, components=components)]))
    u = aonn.Control("u", domain)
    equations = []
    for own in y:
        other = y[rng.integers(components)]
        diffusion = sympy.Matrix(d, d, lambda i, j: polynomial() * (1 if i == j else 0.2))
        flow = [polynomial() * other for _ in range(d)]
        flux = (1 + other**2) * diffusion * aonn.grad(own)
        equations.append(-aonn.div(flux) + aonn.dot(flow, aonn.grad(own)) + own**2 * other - u)
    problem = aonn.Problem(domain, equations, cost=u**2 / 2)

    points, weights, _ = Quadrature(problem, order=12)(np.empty((1, 0)))
    states, adjoints = labels_of(problem.states), labels_of(problem.adjoints)
    base, v, p = (
        {label: domain.length_factor() * polynomial() for label in labels}
        for labels in (states, states, adjoints)
    )
    values = field_jets(problem, base | p | {"u": polynomial()}, points)
    direction = field_jets(problem, v, points)
    linearised = sum(
        Program([row.diff(s)])(values)[0] * direction[s.name] * values[multiplier]
        for row, multiplier in zip(problem.system.state, adjoints, strict=True)
        for s in jets.jets_in(row, states)
    )
    transposed = -Program(problem.system.adjoint)(values) * torch.stack(
        [direction[s] for s in states]
    )
    left, right = float(linearised @ weights), float(transposed.sum(0) @ weights)
    assert abs(left) > 0.1
    assert left == pytest.approx(right, rel=1e-10)


@pytest.mark.parametrize("name", TESTS)
def test_a_statement_survives_json(name):
    problem = get_problem(name)
    restored = aonn.Problem.from_dict(json.loads(json.dumps(problem.to_dict(), allow_nan=False)))
    np.testing.assert_allclose(restored.signature(), problem.signature(), rtol=1e-12)


def test_the_signature_follows_the_mathematics_and_not_the_hints():
    def stated(alpha=0.1, upper=3, **options):
        line = aonn.Interval(0, 1)
        y, u = aonn.State("y", line), aonn.Control("u", line)
        cost = (y - 1) ** 2 + alpha * u**2
        return aonn.Problem(
            line, [-aonn.laplace(y) - u], cost, aonn.Box(0, upper), **options
        ).signature()

    assert stated() == stated(hints=aonn.Hints(weight=2))
    for other in (stated(alpha=0.1001), stated(upper=3.001)):
        assert not np.allclose(stated(), other, rtol=1e-9, atol=0)


def test_equations_may_come_in_any_order_and_as_equalities():
    square = aonn.Rectangle((0, 0), (1, 1))
    a, b, u = aonn.State("a", square), aonn.State("b", square), aonn.Control("u", square)
    first, second = -aonn.laplace(a) - u, -aonn.laplace(b) - a
    problems = [
        aonn.Problem(square, equations, b**2 + u**2)
        for equations in ([first, second], [second, sympy.Eq(-aonn.laplace(a), u)])
    ]
    assert problems[0].system.adjoint == problems[1].system.adjoint


def test_parameters_of_one_name_keep_their_own_ranges():
    narrow, wide = aonn.Parameter("k", 0, 1), aonn.Parameter("k", 0, 9)
    assert (narrow.high, wide.high) == (1, 9)
    assert narrow != wide
