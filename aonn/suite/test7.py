"""Test 7: cooling a square against three narrow heat sources, each of which may be anywhere."""

from sympy import exp

import aonn

STRENGTH, WIDTH = 40, 0.07


def problem() -> aonn.Problem:
    square = aonn.Rectangle((0, 0), (1, 1))
    x1, x2 = square.x
    places = [aonn.Parameter(f"{axis}{k}", 0.15, 0.85) for k in (1, 2, 3) for axis in "ab"]
    sources = sum(
        STRENGTH * exp(-((x1 - a) ** 2 + (x2 - b) ** 2) / (2 * WIDTH**2))
        for a, b in zip(places[::2], places[1::2], strict=True)
    )
    y, u = aonn.State("y", square), aonn.Control("u", square)
    return aonn.Problem(
        square,
        equations=[-aonn.laplace(y) - u - sources],
        cost=y**2 / 2 + 1e-3 * u**2 / 2,
        admissible=aonn.Box(-5, 0),
        parameters=places,
        name="test7",
    )
