"""Test 5: sparse control of a semilinear equation on a disc, with the L1 weight as parameter."""

from sympy import exp, pi, sin

import aonn


def problem() -> aonn.Problem:
    sparsity = aonn.Parameter("mu", 0, 0.128)
    domain = aonn.Disc((0, 0), 1)
    x1, x2 = domain.x
    y, u = aonn.State("y", domain), aonn.Control("u", domain)
    target = 4 * sin(2 * pi * x1) * sin(pi * x2) * exp(x1)
    return aonn.Problem(
        domain,
        equations=[-aonn.laplace(y) + y**3 - u],
        cost=(y - target) ** 2 / 2 + 0.002 * u**2 / 2 + sparsity * abs(u),
        admissible=aonn.Box(-12, 12),
        name="test5",
    )
