"""Test 8: heating a square with nine inclusions, each with a free place and conductivity.

Each inclusion moves about the middle of its own ninth of the square, and has a smooth rim. No
parameter matters much less than another, so no few of them carry the solution.
"""

import itertools

from sympy import Rational, exp, log, pi, sin

import aonn

RADIUS, REACH = 0.1, 0.1
MIDDLES = Rational(1, 6), Rational(1, 2), Rational(5, 6)


def problem() -> aonn.Problem:
    square = aonn.Rectangle((0, 0), (1, 1))
    x1, x2 = square.x
    parameters, exponent = [], 0
    for k, (across, up) in enumerate(itertools.product(MIDDLES, repeat=2), 1):
        a, b = (aonn.Parameter(f"{axis}{k}", -REACH, REACH) for axis in "ab")
        contrast = aonn.Parameter(f"c{k}", 0.1, 10, log=True)
        distance = ((x1 - across - a) ** 2 + (x2 - up - b) ** 2) / RADIUS**2
        exponent += log(contrast) * exp(-(distance**2))
        parameters += [a, b, contrast]
    y, u = aonn.State("y", square), aonn.Control("u", square)
    return aonn.Problem(
        square,
        equations=[-aonn.div(exp(exponent) * aonn.grad(y)) - u],
        cost=(y - sin(pi * x1) * sin(pi * x2)) ** 2 / 2 + 1e-4 * u**2 / 2,
        admissible=aonn.Box(0, 25),
        parameters=parameters,
        name="test8",
    )
