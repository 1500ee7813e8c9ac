"""Test 9: cooling a cube around a hot ball, whose place and radius are free."""

import aonn


def problem() -> aonn.Problem:
    centre = [aonn.Parameter(name, 0.35, 0.65) for name in "abc"]
    ball = aonn.Sphere(centre, aonn.Parameter("r", 0.15, 0.25))
    domain = aonn.Cuboid((0, 0, 0), (1, 1, 1)) - ball
    hot = domain.boundary_of(ball)
    y = aonn.State("y", domain, boundary={hot: 1, domain.boundary - hot: 0})
    u = aonn.Control("u", domain)
    return aonn.Problem(
        domain,
        equations=[-aonn.laplace(y) - u],
        cost=y**2 / 2 + 1e-3 * u**2 / 2,
        admissible=aonn.Box(-2, 0),
        name="test9",
    )
