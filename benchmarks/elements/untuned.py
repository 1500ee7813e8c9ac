"""Problems that were stated after the elements had been tuned.

They show what a new problem can expect. One that is used to mend a fault must be replaced here.
"""

import numpy as np
from sympy import Matrix, Piecewise, cos, exp, pi, sin

import aonn
from aonn import div, dn, dot, grad, laplace, on
from aonn.suite.ordinary import SQUARE, tracking, x1, x2


def keyhole() -> aonn.Problem:
    """A slot with a round end that grows, and a sparse control."""
    radius, weight = aonn.Parameter("radius", 0.12, 0.25), aonn.Parameter("weight", 0, 0.01)
    plate = SQUARE - (aonn.Disc((0.5, 0.6), radius) | aonn.Rectangle((0.45, 0.2), (0.55, 0.6)))
    y, u = aonn.State("y", plate), aonn.Control("u", plate)
    cost = tracking(y, 2 * x1 - 0.7, u, 1e-3) + weight * abs(u)
    return aonn.Problem(plate, [-laplace(y) - u], cost)


def leaf() -> aonn.Problem:
    """Absorption that saturates, inside a smooth outline."""
    angles = np.linspace(0, 2 * np.pi, 14, endpoint=False)
    blade = aonn.Outline(np.c_[1.5 * np.cos(angles), np.sin(angles) * (0.7 + 0.3 * np.cos(angles))])
    rate = aonn.Parameter("rate", 1, 50)
    y, u = aonn.State("y", blade, boundary=1), aonn.Control("u", blade)
    equation = -laplace(y) + rate * y / (1 + y**2) ** 0.5 - u
    return aonn.Problem(blade, [equation], tracking(y, 0.8, u, 1e-4), aonn.Box(0, 15))


def radiator() -> aonn.Problem:
    """A finned section that radiates, and is heated through its foot."""
    emissivity, foot = aonn.Parameter("emissivity", 0.05, 0.5), aonn.Rectangle((0, 0), (3, 0.4))
    fins = [aonn.Rectangle((left, 0.2), (left + 0.3, 1.5)) for left in (0.3, 1.35, 2.4)]
    body = foot | fins[0] | fins[1] | fins[2]
    y = aonn.State("y", body, boundary={}, guess=1)
    u = aonn.Control("u", body.bottom, admissible=aonn.Box(0, 1.5))
    loss = dn(y) + emissivity * (y**4 - 0.2)
    equations = [-laplace(y), on(body.bottom, dn(y) - u), on(body.boundary - body.bottom, loss)]
    return aonn.Problem(body, equations, (y - 1.2) ** 2 / 2 + on(body.bottom, 0.01 * u**2 / 2))


def inclusion() -> aonn.Problem:
    """A good conductor whose place and contrast are free."""
    place, contrast = aonn.Parameter("place", 0.35, 0.65), aonn.Parameter("contrast", 2, 50)
    k = Piecewise((contrast, (x1 - place) ** 2 + (x2 - 0.45) ** 2 < 0.04), (1, True))
    y, u = aonn.State("y", SQUARE), aonn.Control("u", SQUARE)
    cost = tracking(y, sin(pi * x1) * x2, u, 1e-3)
    return aonn.Problem(SQUARE, [-div(k * grad(y)) - u], cost)


def step() -> aonn.Problem:
    """Navier-Stokes flow over a step, with a force in the corner behind it."""
    nu = aonn.Parameter("nu", 0.02, 0.1)
    duct = aonn.Polygon([(0, 0.5), (1, 0.5), (1, 0), (4, 0), (4, 1), (0, 1)])
    outlet, inlet = duct.edges[3], duct.edges[5]
    data = {inlet: (16 * (x2 - 0.5) * (1 - x2), 0), duct.boundary - inlet - outlet: 0}
    v, p = aonn.State("v", duct, components=2, boundary=data), aonn.State("p", duct, boundary=None)
    u = aonn.Control("u", duct.where((x1 > 1) & (x1 < 2)), components=2)
    equations = [
        -nu * laplace(v) + grad(v) * v + grad(p) - u,
        div(v),
        on(outlet, nu * dn(v) - p * duct.normal),
    ]
    miss = v - Matrix([2 * x2 * (1 - x2), 0])
    cost = on(duct.where(x1 > 1), dot(miss, miss) / 2) + 0.01 * dot(u, u) / 2
    return aonn.Problem(duct, equations, cost)


def lens() -> aonn.Problem:
    """Waves in the intersection of two discs, driven from one of its arcs."""
    wave, upper = aonn.Parameter("wave", 2, 6), aonn.Disc((0, 0.5), 1)
    body = upper & aonn.Disc((0, -0.5), 1)
    arc = body.boundary_of(upper)
    y, u = aonn.State("y", body, boundary={}), aonn.Control("u", arc)
    equations = [-laplace(y) - wave**2 * y, on(arc, dn(y) - u), on(body.boundary - arc, dn(y) + y)]
    return aonn.Problem(body, equations, (y - cos(3 * x1)) ** 2 / 2 + on(arc, 0.01 * u**2 / 2))


def reactor() -> aonn.Problem:
    """Two species that react in a stream, with three parameters."""
    speed, rate = aonn.Parameter("speed", 1, 10), aonn.Parameter("rate", 1, 20)
    goal, tube = aonn.Parameter("goal", 0.1, 0.5), aonn.Interval(0, 1)
    a, b = aonn.State("a", tube, boundary={tube.left: 1}), aonn.State("b", tube)
    u = aonn.Control("u", tube)
    equations = [
        -laplace(a) + speed * a.diff(x1) + rate * a * b,
        -laplace(b) + speed * b.diff(x1) + rate * a * b - u,
        on(tube.right, dn(a)),
    ]
    return aonn.Problem(tube, equations, tracking(a, goal, u, 1e-5), aonn.Box(0, None))


def fibres() -> aonn.Problem:
    """Diffusion that is fifty times stronger along a direction that turns."""
    angle, disc = aonn.Parameter("angle", 0, 1.5), aonn.Disc((0, 0), 1)
    along = Matrix([cos(angle), sin(angle)])
    y, u = aonn.State("y", disc), aonn.Control("u", disc)
    flux = 0.02 * grad(y) + along * dot(along, grad(y))
    cost = tracking(y, exp(-4 * ((x1 - 0.2) ** 2 + x2**2)), u, 1e-3)
    return aonn.Problem(disc, [-div(flux) - u], cost, aonn.Box(-1, 4))


def bracket() -> aonn.Problem:
    """An elastic L with a hole, which is pushed into shape."""
    lam = aonn.Parameter("lam", 1, 20)
    body = SQUARE - aonn.Rectangle((0.5, 0.5), (1.1, 1.1)) - aonn.Disc((0.25, 0.25), 0.1)
    w, u = aonn.State("w", body, components=2), aonn.Control("u", body, components=2)
    equation = -laplace(w) - (1 + lam) * grad(div(w)) - u
    return aonn.Problem(body, [equation], tracking(w, Matrix([x2, -x1]), u, 1e-4), aonn.Ball(30))


def washer() -> aonn.Problem:
    """A ring in 3D of any thickness, which is heated through its bore."""
    thickness, eye = aonn.Parameter("thickness", 0.2, 0.4), aonn.Disc((0.2, 0), 0.3)
    ring = aonn.Extrusion(aonn.Disc((0, 0), 1) - eye, 0, thickness)
    bore = ring.boundary_of(eye)
    y, u = aonn.State("y", ring, boundary={}), aonn.Control("u", bore)
    equations = [-laplace(y), on(bore, dn(y) - u), on(ring.boundary - bore, dn(y) + y / 2)]
    return aonn.Problem(ring, equations, (y - 1) ** 2 / 2 + on(bore, 0.01 * u**2 / 2))


_ALL = keyhole, leaf, radiator, inclusion, step, lens, reactor, fibres, bracket, washer
PROBLEMS = {state.__name__: state for state in _ALL}
