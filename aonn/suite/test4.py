"""Test 4: heating a plate around a hole, with its radius and the target heat as parameters."""

from sympy import Piecewise, log, sign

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
        # The problem is driven by the gap between the target and the boundary value, and the
        # lower bound makes heating and cooling two different regimes. A larger hole leaves
        # less to heat, so the same relative error needs a smaller residual.
        hints=aonn.Hints(
            features=[sign(heat - 1), (1 + log(0.03 + abs(heat - 1))) / 2],
            scale=heat - 1,
            weight=(1 + 10 * radius**3) / (0.16 + abs(heat - 1)),
        ),
        name="test4",
    )
