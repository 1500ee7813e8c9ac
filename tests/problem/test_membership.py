import numpy as np
import pytest
import sympy
import torch

import aonn
from aonn.problem.sampling.points import Membership, boundary_points

X1, X2 = aonn.Rectangle((0, 0), (1, 1)).x


def problem_on(domain, boundary=0):
    y, u = aonn.State("y", domain, boundary=boundary), aonn.Control("u", domain)
    return aonn.Problem(domain, [-aonn.laplace(y) - u], (y - 1) ** 2 + u**2)


def six_digits(points):
    return np.vectorize(lambda value: float(f"{value:.6g}"))(points)


def shapes(a, b):
    """Domains in a box of sides a and b, with points on a boundary and their outward direction."""
    box, turn = aonn.Rectangle((0, 0), (a, b)), np.linspace(0, 2 * np.pi, 200)
    ring, side = np.stack([np.cos(turn), np.sin(turn)]), np.linspace(0.4, 0.6, 200)
    ellipse = 1e-20 * (1 / 9 - (X1 / a - 0.5) ** 2 - (X2 / b - 0.5) ** 2)
    frame = box - aonn.Rectangle((a / 3, b / 3), (2 * a / 3, 2 * b / 3))
    yield aonn.Region(ellipse, box), 0.5 + ring / 3, ring
    yield frame, np.stack([side, 0 * side + 2 / 3]), np.array([[0], [-1]])
    yield frame, np.stack([0 * side + 1 / 3, side]), np.array([[1], [0]])
    yield frame, np.stack([side, 0 * side + 1]), np.array([[0], [1]])
    if a == b:
        yield box - aonn.Disc((a / 2, a / 2), a / 4), 0.5 + ring / 4, -ring


@pytest.mark.parametrize("sides", [(1, 1), (1e-8, 1e-8), (1e7, 1e7), (1e3 / 3, 1e-5 / 3)])
def test_rounded_boundary_points_are_inside_and_their_neighbours_not_in_any_units(sides):
    units = np.array(sides)[:, None]
    for domain, boundary, outward in shapes(*sides):
        inside = Membership(problem_on(domain))
        for rounded in (np.float32(units * boundary), six_digits(units * boundary)):
            assert inside(torch.from_numpy(rounded).double()).all()
        assert not inside(torch.from_numpy(units * (boundary + 1e-4 * outward))).any()
        assert not inside(torch.from_numpy(units * (boundary + 1e-9 * outward)), tolerance=0).any()


def test_rounding_swallows_neither_a_tiny_hole_nor_the_surroundings_of_a_far_domain():
    pierced = aonn.Rectangle((0, 0), (1, 1)) - aonn.Disc((0.5, 0.5), 1e-6)
    assert not Membership(problem_on(pierced))(torch.tensor([[0.5], [0.5]]).double())
    far = Membership(problem_on(aonn.Interval(1e6, 1e6 + 1)))
    assert far(1e6 + torch.tensor([[-0.1, 0, 1, 1.1]]).double()).tolist() == [0, 1, 1, 0]


@pytest.mark.parametrize("radius", [1e-14, 1e8])
def test_boundary_points_are_found_in_any_units(radius):
    points = boundary_points(problem_on(aonn.Disc((0, 0), radius)), 100, seed=0)
    np.testing.assert_allclose(points.norm(dim=0), radius, rtol=1e-12)


def test_data_that_ends_at_the_boundary_has_values_there(tiny):
    disc = aonn.Disc((0, 0), 1)
    y, u = aonn.State("y", disc, boundary=2), aonn.Control("u", disc)
    bound = 1 + sympy.sqrt(1 - X1**2 - X2**2)
    problem = aonn.Problem(disc, [-aonn.laplace(y) - u], y**2 + u**2, aonn.Box(bound))
    solution = aonn.solve(problem, **tiny | {"iterations": 2, "tolerance": 1e6})
    turn = np.linspace(0, 2 * np.pi, 300)
    fields = solution.evaluate(six_digits(np.c_[np.cos(turn), np.sin(turn)]))
    np.testing.assert_allclose(fields.state, 2, atol=1e-5)
    np.testing.assert_allclose(fields.control, 1, atol=2e-3)
