import math

import numpy as np
import pytest
import torch

import aonn
from aonn.choices import TESTS
from aonn.neural.methods import METHODS
from aonn.neural.methods.settings import Settings
from aonn.neural.result import Result
from aonn.neural.solution import NeuralSolution
from aonn.problem.sampling.holes import points_near_holes
from aonn.problem.sampling.points import Membership, boundary_points, interior_points, named
from aonn.problem.sampling.quadrature import Quadrature
from aonn.suite import get_problem
from aonn.symbolic.graph import Program

R = aonn.Parameter("r", 0.1, 0.4)
SQUARE = aonn.Rectangle((-1, -1), (1, 1))
DOMAINS = {
    "interval": (aonn.Interval(0, 1 + R), 1.25),
    "plate": (SQUARE - aonn.Disc((0.3, 0), R), 4 - math.pi / 16),
    "frame": (SQUARE - aonn.Rectangle((-R, -R), (R, R)), 3.75),
    "ring": (aonn.Disc((0, 0), 1) - aonn.Disc((0.2, 0), R), math.pi * 15 / 16),
    "block": (aonn.Cuboid((0, 0, 0), (1, 1, 2)) - aonn.Sphere((0.5, 0.5, 1), R), 2 - math.pi / 48),
    "sphere": (aonn.Sphere((0, 0, 0), 4 * R), 4 * math.pi / 3),
    "ellipse": (
        aonn.Region(1 - SQUARE.x[0] ** 2 - (SQUARE.x[1] / (2 * R)) ** 2, SQUARE),
        math.pi / 2,
    ),
}


def problem_on(name):
    if name in TESTS:
        return get_problem(name)
    domain = DOMAINS[name][0]
    y, u = aonn.State("y", domain, boundary=1 + R * domain.x[0]), aonn.Control("u", domain)
    return aonn.Problem(domain, [-aonn.laplace(y) - u], y**2 + u**2)


@pytest.mark.parametrize("name", DOMAINS)
def test_quadrature_gives_the_volume(name):
    _, weights, _ = Quadrature(problem_on(name))(np.array([[0.25]]))
    tolerance = 1e-3 if name == "ellipse" else 1e-8
    assert float(weights.sum()) == pytest.approx(DOMAINS[name][1], rel=tolerance)


@pytest.mark.parametrize("tuned", [True, False])
@pytest.mark.parametrize("name", [*DOMAINS, "test2", "test3", "test4", "test5"])
def test_boundary_values_hold_to_rounding_for_any_weights(name, tuned):
    problem = problem_on(name)
    model = METHODS["aonn"](problem, Settings(tuned=tuned)).model
    generator = torch.Generator().manual_seed(0)
    for field, network in model.networks.items():
        model.weights[field] = torch.randn(
            network.net.size, generator=generator, dtype=torch.float64
        )
    d, solution = problem.domain.dimension, NeuralSolution(Result(model), {})
    points = boundary_points(problem, 400, seed=0)
    fields = solution.evaluate(points[:d].T, points[d:].T)
    data = Program(problem.states[0].boundary)(named(problem, points)).T.squeeze(1).numpy()
    np.testing.assert_allclose(fields.state, data, rtol=0, atol=1e-12)
    np.testing.assert_allclose(fields.adjoint, 0, atol=1e-12)
    inner = interior_points(problem, 50, seed=0)
    assert np.abs(solution.evaluate(inner[:d].T, inner[d:].T).adjoint).max() > 1e-4


def test_the_sample_fills_the_joint_domain():
    problem = get_problem("test4")
    points = interior_points(problem, 20000, seed=3, tuned=False, on_faces=0.1)
    x1, x2, radius, heat = points
    assert ((x1 - 1.5) ** 2 + (x2 - 0.5) ** 2 >= radius**2).all()
    assert Membership(problem)(points).all()
    on_faces = (radius == 0.05) | (radius == 0.45) | (heat == 0.5) | (heat == 2.5)
    assert float(on_faces.double().mean()) == pytest.approx(0.1, abs=0.01)
    left = points[:, x1 < 1].T.numpy()
    counts, _ = np.histogramdd(left, bins=2)
    assert counts.max() - counts.min() < 0.02 * counts.mean()
    assert torch.equal(points, interior_points(problem, 20000, seed=3, tuned=False, on_faces=0.1))


def test_points_gather_around_a_small_hole_and_their_weights_undo_that():
    square, hole = aonn.Rectangle((0, 0), (1, 1)), aonn.Disc((0.3, 0.5), 0.02)
    y, u = aonn.State("y", square - hole), aonn.Control("u", square - hole)
    problem = aonn.Problem(square - hole, [-aonn.laplace(y) - u], (y - 1) ** 2 + u**2)
    (x1, x2), weights = points_near_holes(problem, 8192, 0, 0.2, tuned=True, on_faces=0)
    distance = torch.hypot(x1 - 0.3, x2 - 0.5)
    assert distance.min() >= 0.02 and (distance < 0.04).double().mean() > 0.1
    area = torch.pi * (0.04**2 - 0.02**2)
    assert float((weights * (distance < 0.04)).mean()) == pytest.approx(area, rel=0.05)
    assert float((weights * x1).mean()) == pytest.approx(0.5, abs=0.005)
