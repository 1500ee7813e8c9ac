"""Test 4: heating a plate around a hole, with its radius and the target heat as parameters."""

from sympy import Piecewise

import aonn


def problem() -> aonn.Problem:
    radius, heat = aonn.Parameter("mu1", 0.05, 0.45), aonn.Parameter("mu2", 0.5, 2.5)
    domain = aonn.Rectangle((0, 0), (2, 1)) - aonn.Disc((1.5, 0.5), radius)
    y, u = aonn.State("y", domain, boundary=1), aonn.Control("u", domain)
    target = Piecewise((1, domain.x[0] < 1), (heat, True))
    return aonn.Problem(
        domain,
        equations=[-aonn.laplace(y) - u],
        cost=(y - target) ** 2 / 2 + 1e-3 * u**2 / 2,
        admissible=aonn.Box(0, 10),
        name="test4",
    )
