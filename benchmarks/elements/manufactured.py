"""Problems with curved boundaries and kinks whose answers are known exactly, at any parameter."""

from collections.abc import Callable
from functools import partial

import sympy
from sympy import cos, exp, sin

import aonn
from aonn import laplace
from aonn.geometry.domains import Domain
from aonn.suite import Exact
from aonn.suite.benchmarks import Benchmark, ClosedForm
from aonn.suite.scoring_parameters import ends_and_between

PRICE = 0.01
x1, x2, x3 = aonn.Cuboid((0, 0, 0), (1, 1, 1)).x


def _benchmark(
    name: str, domain: Domain, factor: sympy.Expr, wish: sympy.Expr, bounds: tuple[float, float]
) -> Benchmark:
    """-Laplace(y) + y^3 = u + f, whose control is `factor` times `wish`, within the `bounds`.

    The `factor` vanishes on the boundary, and is also the state.
    """
    adjoint = -PRICE * factor * wish
    control = sympy.Min(sympy.Max(factor * wish, bounds[0]), bounds[1])
    source = -laplace(factor) + factor**3 - control
    target = factor + laplace(adjoint) - 3 * factor**2 * adjoint
    y, u = aonn.State("y", domain), aonn.Control("u", domain)
    equation = -laplace(y) + y**3 - u - source
    cost = (y - target) ** 2 / 2 + PRICE * u**2 / 2
    problem = aonn.Problem(domain, [equation], cost, aonn.Box(*bounds), name=name)
    exact: Exact = {"y": [factor], "u": [control], "adjoint_y": [adjoint]}
    parameters = tuple(ends_and_between(problem)) if problem.parameters else ((),)
    return Benchmark(name, problem, parameters, ClosedForm(lambda: exact), 0.0)


def growing_disc(name: str) -> Benchmark:
    radius = aonn.Parameter("radius", 0.8, 1.6)
    factor = 1 - (x1**2 + x2**2) / radius**2
    return _benchmark(name, aonn.Disc((0, 0), radius), factor, 4 * sin(3 * x1 + x2), (-1, 2))


def eccentric_ring(name: str) -> Benchmark:
    shift, waves = aonn.Parameter("shift", 0, 0.4), aonn.Parameter("waves", 2, 5)
    ring = aonn.Disc((0, 0), 1) - aonn.Disc((shift, 0), 0.3)
    factor = (1 - x1**2 - x2**2) * ((x1 - shift) ** 2 + x2**2 - 0.09)
    return _benchmark(name, ring, factor, 15 * cos(waves * x2 + x1), (-1.5, 1.5))


def ellipse(name: str) -> Benchmark:
    tilt = aonn.Parameter("tilt", -1, 1)
    factor = 1 - x1**2 / 4 - x2**2
    domain = aonn.Region(factor, aonn.Rectangle((-2, -1), (2, 1)))
    return _benchmark(name, domain, factor, 3 * exp(tilt * x1) * cos(2 * x1), (0, 2))


def ball(name: str) -> Benchmark:
    factor = 1 - x1**2 - x2**2 - x3**2
    return _benchmark(name, aonn.Sphere((0, 0, 0), 1), factor, 2 * exp(x1 + x2 * x3), (0, 1.5))


BENCHMARKS: dict[str, Callable[[], Benchmark]] = {
    (name := own.__name__.replace("_", "-")): partial(own, name)
    for own in (growing_disc, eccentric_ring, ellipse, ball)
}
