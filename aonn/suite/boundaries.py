"""Problems with real boundaries: natural conditions, boundary control, polygons and materials.

The data of `dirichlet`, `graetz` and `convective` are those of the optimal control tutorials 4a, 3b
and 3a of multiphenicsx; `graetz` is after Negri, Rozza, Manzoni and Quarteroni (2013). `drag` is
dolfin-adjoint's example stokes-bc-control. `robin` and `corner` are manufactured.
"""

import sympy

import aonn
from aonn import dn, laplace, on
from aonn.problem.problem import Problem
from aonn.suite.ordinary import SQUARE, x1, x2


def _clipped(value: sympy.Expr, lower: float, upper: float) -> sympy.Expr:
    return sympy.Min(sympy.Max(value, lower), upper)


def dirichlet() -> Problem:
    u = aonn.Control("u", SQUARE.left)
    y = aonn.State("y", SQUARE, boundary={SQUARE.left: u, SQUARE.right: 0})
    source = 10 * sympy.sin(2 * sympy.pi * x1) * sympy.sin(2 * sympy.pi * x2)
    equations = [-laplace(y) - source, on(SQUARE.top | SQUARE.bottom, dn(y))]
    return aonn.Problem(SQUARE, equations, (y - 1) ** 2 / 2 + on(SQUARE.left, 1e-5 * u**2 / 2))


_ROBIN_STATE = 1 + 2 * x1**2 + x1 * x2 - x2**2
_ROBIN_DATA = {
    SQUARE.bottom: x1**3,
    SQUARE.top: x1**2,
    SQUARE.left: -x2 * (1 - x2),
    SQUARE.right: 8 * (x2 - 0.5) ** 2 + 0.5,
}


def robin() -> Problem:
    y, u = aonn.State("y", SQUARE, boundary={}), aonn.Control("u", SQUARE.boundary)
    reaction, gap = 1 + x1**2 - x2**2, y - _ROBIN_STATE
    equations = [-laplace(y) + reaction * gap + 2]
    cost = (y - x1**2 - x1 * x2) ** 2 / 2
    for side, data in _ROBIN_DATA.items():
        equations.append(on(side, dn(gap) + gap - u + _clipped(data, 0, 1)))
        cost += on(side, u**2 / 2 - (1 + data) * u + y)
    return aonn.Problem(SQUARE, equations, cost, aonn.Box(0, 1))


def robin_exact() -> dict[str, list[sympy.Expr]]:
    nearest = sympy.Min(x1, x2, 1 - x1, 1 - x2)
    gaps = zip(_ROBIN_DATA.values(), (x2, 1 - x2, x1, 1 - x1), strict=True)
    data = sympy.Piecewise(*((g, gap <= nearest) for g, gap in gaps), (0, True))
    return {"y": [_ROBIN_STATE], "u": [_clipped(data, 0, 1)], "adjoint_y": [sympy.S.One]}


_ANGLE = aonn.Parameter("angle", 4.0, 5.4)  # It includes the L-shape's 3 pi / 2.
_THETA = _ANGLE / 2 + sympy.atan2(
    x2 * sympy.cos(_ANGLE / 2) - x1 * sympy.sin(_ANGLE / 2),
    x1 * sympy.cos(_ANGLE / 2) + x2 * sympy.sin(_ANGLE / 2),
)
_SINGULAR = (x1**2 + x2**2) ** (sympy.pi / _ANGLE / 2) * sympy.cos(sympy.pi * _THETA / _ANGLE)


def corner() -> Problem:
    tip = (-sympy.cos(_ANGLE) / sympy.sin(_ANGLE), -1)
    domain = aonn.Polygon([(0, 0), (1, 0), (1, 1), (-1, 1), (-1, -1), tip])
    y, u = aonn.State("y", domain, boundary={}), aonn.Control("u", domain.boundary)
    return aonn.Problem(
        domain,
        [-laplace(y) + y, on(domain.boundary, dn(y) - u + _clipped(-_SINGULAR, -0.5, 0.5))],
        (y + _SINGULAR) ** 2 / 2 + on(domain.boundary, u**2 / 2 + dn(_SINGULAR) * y),
        aonn.Box(-0.5, 0.5),
    )


def corner_exact() -> dict[str, list[sympy.Expr]]:
    return {"y": [sympy.S.Zero], "u": [_clipped(-_SINGULAR, -0.5, 0.5)], "adjoint_y": [_SINGULAR]}


def graetz() -> Problem:
    peclet, target = aonn.Parameter("peclet", 6, 20), aonn.Parameter("target", 1, 3)
    channel = aonn.Rectangle((0, 0), (3, 1))
    walls = channel.top | channel.bottom
    heated, sensor = walls.where(x1 > 1), channel.where((x1 > 1) & ((x2 < 0.3) | (x2 > 0.7)))
    y = aonn.State("y", channel, boundary={channel.left | walls.where(x1 < 1): 1})
    u = aonn.Control("u", heated)
    equations = [
        -laplace(y) / peclet + x2 * (1 - x2) * y.diff(x1),
        on(heated, dn(y) / peclet - u),
        on(channel.right, dn(y)),
    ]
    cost = on(sensor, (y - target) ** 2 / 2) + on(heated, 0.07 * u**2 / 2)
    return aonn.Problem(channel, equations, cost)


def drag() -> Problem:
    disc = aonn.Disc((10, 5), 2.5)
    channel = aonn.Rectangle((0, 0), (30, 10)) - disc
    circle, walls = channel.boundary_of(disc), channel.top | channel.bottom
    u = aonn.Control("u", circle, components=2)
    data = {circle: u, channel.left: (x2 * (10 - x2) / 25, 0), walls: 0}
    v = aonn.State("v", channel, components=2, boundary=data)
    pressure = aonn.State("pressure", channel, boundary=None)
    equations = [
        -laplace(v) + aonn.grad(pressure),
        aonn.div(v),
        on(channel.right, dn(v) - pressure * channel.normal),
    ]
    cost = aonn.dot(aonn.grad(v), aonn.grad(v)) / 2 + on(circle, 10 * aonn.dot(u, u) / 2)
    return aonn.Problem(channel, equations, cost)


def convective() -> Problem:
    y, u = aonn.State("y", SQUARE, boundary={SQUARE.right: 0}), aonn.Control("u", SQUARE.left)
    equations = [
        -0.1 * laplace(y) - y.diff(x1) - 2 * y.diff(x2) + y - 1,
        on(SQUARE.left, 0.1 * dn(y) - u),
        on(SQUARE.top | SQUARE.bottom, dn(y)),
    ]
    return aonn.Problem(SQUARE, equations, (y - 1) ** 2 / 2 + on(SQUARE.left, 1e-5 * u**2 / 2))


def materials() -> Problem:
    ratio = aonn.Parameter("ratio", 1, 100)
    conductivity = sympy.Piecewise((ratio, x1 > 0.5), (1, True))
    y, u = aonn.State("y", SQUARE, boundary=0), aonn.Control("u", SQUARE)
    equations = [-aonn.div(conductivity * aonn.grad(y)) - u]
    return aonn.Problem(SQUARE, equations, (y - 1) ** 2 / 2 + 1e-3 * u**2 / 2, aonn.Box(0, 10))


PROBLEMS = {
    state.__name__: state
    for state in (dirichlet, robin, corner, graetz, drag, convective, materials)
}
