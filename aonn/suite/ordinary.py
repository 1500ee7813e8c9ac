"""Ordinary problems, stated as a new user would: no hints, and no settings of their own.

Each is hard in a way that the paper's tests are not.
"""

from collections.abc import Callable
from typing import Any

from sympy import Add, Matrix, cos, pi, sin

import aonn
from aonn import div, dot, grad, laplace
from aonn.suite import test4

SQUARE = aonn.Rectangle((0, 0), (1, 1))
x1, x2 = SQUARE.x
_MODE = sin(pi * x1) * sin(pi * x2)
_PRICES = {"cheap": 1e-6, "cheap-range": aonn.Parameter("alpha", 1e-8, 1e-2)}
_UNITS = {"small-units": 1e-9, "large-units": 1e6}
_SERIES_TERMS = 40  # They fall like the fifth power, so what is left out is below 1e-8.


def tracking(y: Any, target: Any, u: Any, alpha: Any) -> Any:
    return dot(y - target, y - target) / 2 + alpha * dot(u, u) / 2


def cheap(alpha: Any) -> aonn.Problem:
    """A control that costs next to nothing."""
    y, u = aonn.State("y", SQUARE), aonn.Control("u", SQUARE)
    return aonn.Problem(SQUARE, [-laplace(y) - u], tracking(y, _MODE, u, alpha))


def bang_bang() -> aonn.Problem:
    """A cheap control that nearly jumps from one bound to the other."""
    alpha, disc = aonn.Parameter("alpha", 1e-6, 1e-2), aonn.Disc((0, 0), 1)
    y, u = aonn.State("y", disc), aonn.Control("u", disc)
    cost = tracking(y, 0.3 * sin(3 * x1) * cos(2 * x2), u, alpha)
    return aonn.Problem(disc, [-laplace(y) - u], cost, aonn.Box(-5, 5))


def convection() -> aonn.Problem:
    """Boundary layers, with the data of multiphenicsx's optimal control tutorial 2a."""
    y, u = aonn.State("y", SQUARE), aonn.Control("u", SQUARE)
    equation = -0.1 * laplace(y) - dot((1, 2), grad(y)) + y - 1 - u
    return aonn.Problem(SQUARE, [equation], tracking(y, 1, u, 1e-5))


def burgers() -> aonn.Problem:
    """A state equation that forms a shock."""
    nu, line = aonn.Parameter("nu", 0.02, 0.5), aonn.Interval(-1, 1)
    y, u = aonn.State("y", line), aonn.Control("u", line)
    equation = -nu * laplace(y) + y * y.diff(x1) - u
    return aonn.Problem(line, [equation], tracking(y, -sin(pi * x1), u, 0.005), aonn.Box(-2, 2))


def channel() -> aonn.Problem:
    """The Navier-Stokes equations, with a flow through the domain."""
    nu, duct = aonn.Parameter("nu", 0.01, 0.2), aonn.Rectangle((0, 0), (2, 1))
    profile = 4 * x2 * (1 - x2)
    v = aonn.State("v", duct, components=2, boundary=(profile, 0))
    pressure, u = aonn.State("pressure", duct, boundary=None), aonn.Control("u", duct, components=2)
    equations = [-nu * laplace(v) + grad(v) * v + grad(pressure) - u, div(v)]
    cost = tracking(v, Matrix([profile, _MODE]), u, 0.02)
    return aonn.Problem(duct, equations, cost, aonn.Ball(1))


def elasticity() -> aonn.Problem:
    """A nearly incompressible solid."""
    lam = aonn.Parameter("lam", 1, 200)
    w, u = aonn.State("w", SQUARE, components=2), aonn.Control("u", SQUARE, components=2)
    cost = tracking(w, Matrix([x1 * x2 / 5, sin(pi * x1) / 10]), u, 1e-4)
    equation = -laplace(w) - (1 + lam) * grad(div(w)) - u
    return aonn.Problem(SQUARE, [equation], cost, aonn.Box(-4, 4))


def units(unit: Any) -> aonn.Problem:
    """A temperature in kelvins that drives a concentration in any `unit`."""
    line = aonn.Interval(0, 1)
    heat, c = aonn.State("T", line, boundary=293.15), aonn.State("c", line)
    u = aonn.Control("u", line)
    equations = [-laplace(heat) - u, -laplace(c) - unit * (heat - 293.15)]
    return aonn.Problem(line, equations, tracking(c / unit, 0.1, u, 1e-4))


def thin(length: float) -> aonn.Problem:
    """A long strip, along which nothing changes except near its ends."""
    strip = aonn.Rectangle((0, 0), (length, 1))
    y, u = aonn.State("y", strip), aonn.Control("u", strip)
    return aonn.Problem(strip, [-laplace(y) - u], tracking(y, 1, u, 1e-3))


def resonance() -> aonn.Problem:
    """Helmholtz's equation, which is singular at k2 = 2 pi^2."""
    k2 = aonn.Parameter("k2", 0, 30)
    y, u = aonn.State("y", SQUARE), aonn.Control("u", SQUARE)
    return aonn.Problem(SQUARE, [-laplace(y) - k2 * y - u], tracking(y, x1 * (1 - x2), u, 1e-3))


PROBLEMS: dict[str, Callable[[], aonn.Problem]] = {
    "cheap": lambda: cheap(_PRICES["cheap"]),
    "cheap-range": lambda: cheap(_PRICES["cheap-range"]),
    "bang-bang": bang_bang,
    "convection": convection,
    "burgers": burgers,
    "channel": channel,
    "elasticity": elasticity,
    "small-units": lambda: units(_UNITS["small-units"]),
    "large-units": lambda: units(_UNITS["large-units"]),
    "thin": lambda: thin(50),
    "thinner": lambda: thin(500),
    "plate": test4.problem,
    "resonance": resonance,
}


def cheap_exact(name: str) -> dict[str, list[Any]]:
    alpha: Any = _PRICES[name]
    eigenvalue = 2 * pi**2
    y = _MODE / (1 + alpha * eigenvalue**2)
    return {"y": [y], "u": [eigenvalue * y], "adjoint_y": [-alpha * eigenvalue * y]}


def units_exact(name: str) -> dict[str, list[Any]]:
    unit = _UNITS[name]

    def series(power: int) -> Any:
        """The control, with each mode times a power of its wave number."""
        waves = [float(pi) * (2 * k + 1) for k in range(_SERIES_TERMS)]
        return Add(*(0.4 * m ** (3 + power) / (1 + 1e-4 * m**8) * sin(m * x1) for m in waves))

    return {
        "T": [293.15 + series(-2)],
        "c": [unit * series(-4)],
        "u": [series(0)],
        "adjoint_T": [-1e-4 * series(0)],
        "adjoint_c": [-1e-4 / unit * series(2)],
    }
