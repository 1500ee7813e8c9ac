"""Test 6: a semilinear equation with a box constraint and up to ten parameters.

It is not in the paper. Parameter k bends the solution by a mode of its own, inside an
exponential, so the solution is no sum of one-parameter terms. The adjoint and the active set move
with every parameter too. The modes' amplitudes fall like 1 / k, as in a random field.
"""

from sympy import Max, Min, cos, exp, pi, sin

import aonn
from aonn.suite import Exact

ALPHA, LOWER, UPPER = 0.01, -4, 6
DOMAIN = aonn.Rectangle((0, 0), (1, 1))
MODES = ((1, 0), (0, 1), (1, 1), (2, 0), (0, 2), (2, 1), (1, 2), (2, 2), (3, 0), (0, 3))


def exact(parameters: int = 10) -> Exact:
    a, b = (pi * x for x in DOMAIN.x)
    bend = sum(
        aonn.Parameter(f"mu{k}", -1, 1) * cos(i * a) * cos(j * b) / (2 * k)
        for k, (i, j) in enumerate(MODES[:parameters], 1)
    )
    y = sin(a) * sin(b) * exp(bend)
    p = -8 * ALPHA * sin(2 * a) * sin(b) * exp(-bend)
    return {"y": [y], "u": [Min(Max(-p / ALPHA, LOWER), UPPER)], "adjoint_y": [p]}


def problem(parameters: int = 10) -> aonn.Problem:
    (y_star,), (u_star,), (p_star,) = exact(parameters).values()
    source = -aonn.laplace(y_star) + y_star**3 - u_star
    target = y_star + aonn.laplace(p_star) - 3 * y_star**2 * p_star

    y, u = aonn.State("y", DOMAIN), aonn.Control("u", DOMAIN)
    return aonn.Problem(
        DOMAIN,
        equations=[-aonn.laplace(y) + y**3 - u - source],
        cost=(y - target) ** 2 / 2 + ALPHA * u**2 / 2,
        admissible=aonn.Box(LOWER, UPPER),
        name="test6",
    )
