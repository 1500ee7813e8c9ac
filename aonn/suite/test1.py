"""Test 1: a semilinear equation on the unit square with a box constraint, and no parameter."""

from typing import Any

from sympy import Max, Min, pi, sin

import aonn
from aonn.suite import Exact

ALPHA = 0.01
DOMAIN = aonn.Rectangle((0, 0), (1, 1))


def exact(upper: Any = 3) -> Exact:
    x1, x2 = DOMAIN.x
    y = sin(pi * x1) * sin(pi * x2)
    u = Min(Max(2 * pi**2 * y, 0), upper)
    return {"y": [y], "u": [u], "adjoint_y": [-2 * ALPHA * pi**2 * y]}


def problem(upper: Any = 3, name: str = "test1") -> aonn.Problem:
    (y_star,), (u_star,), (p_star,) = exact(upper).values()
    source = 2 * pi**2 * y_star + y_star**3 - u_star
    target = (1 + 4 * pi**4 * ALPHA) * y_star - 3 * y_star**2 * p_star

    y, u = aonn.State("y", DOMAIN), aonn.Control("u", DOMAIN)
    return aonn.Problem(
        DOMAIN,
        equations=[-aonn.laplace(y) + y**3 - u - source],
        cost=(y - target) ** 2 / 2 + ALPHA * u**2 / 2,
        admissible=aonn.Box(0, upper),
        name=name,
    )
