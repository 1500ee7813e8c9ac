"""Heaters, sensors, limits on the state and unknown coefficients: problems for finite elements.

Those of Maurer and Mittelmann have the data of Ipopt's examples/ScalableProblems. The forked
channel is case 7b of tutorial 06 of multiphenicsx.
"""

import math

import sympy
from sympy import Rational, cos, exp, pi, sin

import aonn

DISC_SENSORS = (0.4, 0.1), (-0.3, 0.5), (-0.1, -0.6)
DISC_READINGS = 1.0, -0.5, 0.7


def three_regimes() -> aonn.Problem:
    """The bound is inactive, or touched at one point, or on an interval."""
    bound, line = aonn.Parameter("bound", 0.01, 0.25, log=False), aonn.Interval(-1, 1)
    y, u = aonn.State("y", line), aonn.Control("u", line)
    cost = u**2 / 2 - y
    return aonn.Problem(
        line,
        [-aonn.laplace(y) - u],
        cost,
        constraints=[y <= bound],
    )


def moving_contact() -> aonn.Problem:
    """The bound is touched at one point, which moves. Its multiplier there is `mass`."""
    place, mass, alpha = aonn.Parameter("place", 0, 0.5), 1, 1
    disc = aonn.Disc((0, 0), 1)
    x1, x2 = disc.x
    u = aonn.Control("u", disc.boundary)
    y = aonn.State("y", disc, boundary={disc.boundary: u})
    squared = (x1 - place) ** 2 + x2**2
    wanted = -squared + mass * (1 - place**2) / (2 * pi * alpha * squared)
    cost = (y + squared) ** 2 / 2 + aonn.on(disc.boundary, alpha * (u - wanted) ** 2 / 2)
    return aonn.Problem(
        disc,
        [-aonn.laplace(y) - 4],
        cost,
        constraints=[y <= 0],
    )


def mittelmann_cubic() -> aonn.Problem:
    square = aonn.Rectangle((0, 0), (1, 1))
    x1, x2 = square.x
    y, u = aonn.State("y", square), aonn.Control("u", square)
    target = 1 + 2 * (x1 * (x1 - 1) + x2 * (x2 - 1))
    return aonn.Problem(
        square,
        [-aonn.laplace(y) - y + y**3 - u],
        (y - target) ** 2 / 2 + 1e-3 * u**2 / 2,
        aonn.Box(1.5, 4.5),
        constraints=[y <= 0.185],
    )


def mittelmann_bratu() -> aonn.Problem:
    square = aonn.Rectangle((0, 0), (1, 1))
    x1, x2 = square.x
    y, u = aonn.State("y", square), aonn.Control("u", square)
    return aonn.Problem(
        square,
        [-aonn.laplace(y) - exp(y) - u],
        (y - sin(2 * pi * x1) * sin(2 * pi * x2)) ** 2 / 2 + 1e-3 * u**2 / 2,
        aonn.Box(-5, 5),
        constraints=[y <= 0.11],
    )


def mittelmann_boundary() -> aonn.Problem:
    square = aonn.Rectangle((0, 0), (1, 1))
    x1, x2 = square.x
    u = aonn.Control("u", square.boundary)
    y = aonn.State("y", square, boundary={square.boundary: u})
    target = 3 + 5 * x1 * (x1 - 1) * x2 * (x2 - 1)
    return aonn.Problem(
        square,
        [-aonn.laplace(y) - 20],
        (y - target) ** 2 / 2 + aonn.on(square.boundary, 1e-2 * u**2 / 2),
        aonn.Box(0, 10),
        constraints=[y <= 3.5],
    )


def budget() -> aonn.Problem:
    """With its price of 0.1, any budget below pi / 0.8 is used up."""
    most, disc = aonn.Parameter("most", 0.2, 3), aonn.Disc((0, 0), 1)
    y, u = aonn.State("y", disc), aonn.Control("u", disc)
    return aonn.Problem(
        disc,
        [-aonn.laplace(y) - u],
        0.1 * u**2 / 2 - y,
        aonn.Box(0, None),
        constraints=[aonn.integral(disc, u) <= most],
    )


def three_heaters() -> aonn.Problem:
    bound, line = aonn.Parameter("bound", 4, 30), aonn.Interval(0, 1)
    (x,) = line.x
    y, q = aonn.State("y", line), aonn.Scalar("q", 3, aonn.Box(0, bound))
    heat = sympy.Piecewise((q[0], x < Rational(1, 3)), (q[1], x < Rational(2, 3)), (q[2], True))
    cost = (y - x) ** 2 / 2 + aonn.once(1e-4 * aonn.dot(q, q) / 2)
    return aonn.Problem(line, [-aonn.laplace(y) - heat], cost)


def sensors() -> aonn.Problem:
    """The first of three sensors moves."""
    shift, disc = aonn.Parameter("shift", -0.2, 0.2), aonn.Disc((0, 0), 1)
    y, u = aonn.State("y", disc), aonn.Control("u", disc)
    (first, second), *others = DISC_SENSORS
    pairs = zip([(first + shift, second), *others], DISC_READINGS, strict=True)
    misfit = sum((aonn.at(point, y) - reading) ** 2 / 2 for point, reading in pairs)
    return aonn.Problem(
        disc,
        [-aonn.laplace(y) - u],
        aonn.once(misfit) + 1e-3 * u**2 / 2,
    )


def smooth_control() -> aonn.Problem:
    beta, square = aonn.Parameter("beta", 1e-6, 1e-2), aonn.Rectangle((0, 0), (1, 1))
    x1, x2 = square.x
    y, u = aonn.State("y", square, boundary={}), aonn.Control("u", square)
    price = 1e-3 * u**2 / 2 + beta * aonn.dot(aonn.grad(u), aonn.grad(u)) / 2
    return aonn.Problem(
        square,
        [-aonn.laplace(y) + y - u, aonn.on(square.boundary, aonn.dn(y))],
        (y - cos(pi * x1) * cos(pi * x2)) ** 2 / 2 + price,
    )


def smooth_bound_state(x: sympy.Expr) -> sympy.Expr:
    z = sympy.Max(0, 2 * x - 1)
    return (625 * x - 25 * z**4 * (32 * x**3 - 62 * x**2 - 18 * x + 73)) / 10752


def smooth_bound() -> aonn.Problem:
    """Clipping the unbounded solution would be wrong here."""
    beta, line = aonn.Parameter("beta", 1e-5, 1e-2), aonn.Interval(0, 1)
    (x,) = line.x
    y, u = aonn.State("y", line), aonn.Control("u", line)
    target = smooth_bound_state(x) + beta * (6000 * x - 3375)
    cost = (y - target) ** 2 / 2 + beta * u.diff(x) ** 2 / 2
    return aonn.Problem(line, [-aonn.laplace(y) - u], cost, aonn.Box(0, None))


def forked_channel() -> aonn.Problem:
    """Stokes flow, observed on a line and steered by smooth tractions on both outlets."""
    up, down, viscosity = math.pi / 5, math.pi / 6, 0.04
    high, low = (4.7, 1.7 * math.tan(up)), (5.2, -2.2 * math.tan(down))
    above = high[0] - math.cos(up) * math.sin(up), high[1] + math.cos(up) ** 2
    below = low[0] - math.cos(down) * math.sin(down), low[1] - math.cos(down) ** 2
    fork = aonn.Polygon([(0, -1), (3, -1), below, low, (3, 0), high, above, (3, 1), (0, 1)])
    (x1, x2), inlet, outlets = fork.x, fork.edges[8], fork.edges[2] | fork.edges[5]
    inflow = 10 * (1 - x2**2)
    data = {inlet: [inflow, 0], fork.boundary - inlet - outlets: 0}
    v, p = aonn.State("v", fork, components=2, boundary=data), aonn.State("p", fork, boundary=None)
    u = aonn.Control("u", outlets, components=2)
    miss = v - sympy.Matrix([inflow * (1 - 0.6 * x2), 0])
    price = 1e-3 * aonn.dot(aonn.grad(u), aonn.grad(u)) / 2 + 1e-4 * aonn.dot(u, u) / 2
    return aonn.Problem(
        fork,
        [
            -viscosity * aonn.laplace(v) + aonn.grad(p),
            aonn.div(v),
            aonn.on(outlets, viscosity * aonn.dn(v) - p * fork.normal - u),
        ],
        aonn.on(fork.where(sympy.Eq(x1, 2)), aonn.dot(miss, miss) / 2) + aonn.on(outlets, price),
    )


def reaction() -> aonn.Problem:
    bound, square = aonn.Parameter("bound", 1, 6), aonn.Rectangle((0, 0), (1, 1))
    x1, x2 = square.x
    y, u = aonn.State("y", square), aonn.Control("u", square)
    wave = sin(pi * x1) * sin(pi * x2)
    source = (2 * pi**2 + sympy.Min(bound, 8 * wave**2)) * wave
    cost = (y - wave + 0.08 * source) ** 2 / 2 + 0.01 * u**2 / 2
    return aonn.Problem(
        square,
        [-aonn.laplace(y) + u * y - source],
        cost,
        aonn.Box(0, bound),
    )


def conductivity() -> aonn.Problem:
    alpha, disc = aonn.Parameter("alpha", 0.005, 0.05), aonn.Disc((0, 0), 1)
    y, u = aonn.State("y", disc), aonn.Control("u", disc)
    equation = -aonn.div(u * aonn.grad(y)) - 1
    return aonn.Problem(
        disc,
        [equation],
        y + alpha * u**2 / 2,
        aonn.Box(1, 2.5),
    )


PROBLEMS = {
    "three-regimes": three_regimes,
    "moving-contact": moving_contact,
    "mittelmann-cubic": mittelmann_cubic,
    "mittelmann-bratu": mittelmann_bratu,
    "mittelmann-boundary": mittelmann_boundary,
    "budget": budget,
    "three-heaters": three_heaters,
    "sensors": sensors,
    "smooth-control": smooth_control,
    "smooth-bound": smooth_bound,
    "forked-channel": forked_channel,
    "reaction": reaction,
    "conductivity": conductivity,
}
