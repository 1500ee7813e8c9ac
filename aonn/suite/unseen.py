"""Problems of the ordinary kinds that no setting or algorithm was tuned on.

They show what a new problem can expect. One that is used to mend a fault must be replaced here.
"""

from sympy import Matrix, cos, exp, pi, sin

import aonn
from aonn import div, dot, grad, laplace
from aonn.suite.ordinary import SQUARE, tracking, x1, x2


def vortex() -> aonn.Problem:
    """A pollutant in a closed eddy, of which only more can be added."""
    eps = aonn.Parameter("eps", 0.005, 0.1)
    wind = (sin(pi * x1) * cos(pi * x2), -cos(pi * x1) * sin(pi * x2))
    y, u = aonn.State("y", SQUARE), aonn.Control("u", SQUARE)
    target = exp(-20 * ((x1 - 0.3) ** 2 + (x2 - 0.6) ** 2))
    equation = -eps * laplace(y) + dot(wind, grad(y)) - u
    return aonn.Problem(SQUARE, [equation], tracking(y, target, u, 1e-3), aonn.Box(0, None))


def bistable() -> aonn.Problem:
    """Allen and Cahn's equation, with a cheap control and a price that spans three decades."""
    alpha, box = aonn.Parameter("alpha", 1e-5, 1e-2), aonn.Rectangle((0, 0), (2, 1))
    y, u = aonn.State("y", box), aonn.Control("u", box)
    equation = -0.1 * laplace(y) + y**3 - y - u
    cost = tracking(y, sin(pi * x1) * 4 * x2 * (1 - x2), u, alpha)
    return aonn.Problem(box, [equation], cost, aonn.Box(-1.5, 1.5))


def shock() -> aonn.Problem:
    """Burgers' equation with an inflow, and a target whose height is a second parameter."""
    nu, height = aonn.Parameter("nu", 0.01, 0.2), aonn.Parameter("height", 0.2, 1.2)
    line = aonn.Interval(0, 1)
    y, u = aonn.State("y", line, boundary=1 - x1), aonn.Control("u", line)
    equation = -nu * laplace(y) + y * y.diff(x1) - u
    cost = tracking(y, height * cos(2 * pi * x1), u, 1e-3)
    return aonn.Problem(line, [equation], cost, aonn.Box(-3, 3))


def stirring() -> aonn.Problem:
    """The Navier-Stokes equations in a closed tank, in which an eddy is to be driven."""
    nu = aonn.Parameter("nu", 0.01, 0.5)
    v = aonn.State("v", SQUARE, components=2)
    pressure = aonn.State("pressure", SQUARE, boundary=None)
    u = aonn.Control("u", SQUARE, components=2)
    equations = [-nu * laplace(v) + grad(v) * v + grad(pressure) - u, div(v)]
    cost = tracking(v, Matrix([1 - 2 * x2, 3 * x1**2 - 1]), u, 5e-3)
    return aonn.Problem(SQUARE, equations, cost, aonn.Box(-2, 2))


def membrane() -> aonn.Problem:
    """A reaction in a film of 2 mm by 50 micrometres, in SI units."""
    rate, film = aonn.Parameter("rate", 0.1, 20), aonn.Rectangle((0, 0), (2e-3, 5e-5))
    c, u = aonn.State("c", film, boundary=1e-3), aonn.Control("u", film)
    equation = -1e-9 * laplace(c) + rate * c - u
    return aonn.Problem(film, [equation], tracking(c, 1e-3 * (1 + 500 * x1), u, 1e-4))


def drum() -> aonn.Problem:
    """Helmholtz's equation on a disc, through its first two resonances."""
    k2, disc = aonn.Parameter("k2", 0, 20), aonn.Disc((0, 0), 1)
    y, u = aonn.State("y", disc), aonn.Control("u", disc)
    cost = tracking(y, (1 + x1) * cos(2 * x2), u, 1e-3)
    return aonn.Problem(disc, [-laplace(y) - k2 * y - u], cost, aonn.Box(-10, 10))


def porthole() -> aonn.Problem:
    """A plate whose hole moves, and a target below which the control switches off."""
    centre, level = aonn.Parameter("centre", 0.4, 1.1), aonn.Parameter("level", -0.3, 1)
    plate = aonn.Rectangle((0, 0), (1.5, 1)) - aonn.Disc((centre, 0.45), 0.15)
    y, u = aonn.State("y", plate), aonn.Control("u", plate)
    cost = tracking(y, level * x1 / 3, u, 2e-3)
    return aonn.Problem(plate, [-laplace(y) - u], cost, aonn.Box(0, 3))


PROBLEMS = {
    state.__name__: state for state in (vortex, bistable, shock, stirring, membrane, drum, porthole)
}
