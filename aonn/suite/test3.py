"""Test 3: the Navier-Stokes equations with the viscosity as a parameter, and a ball constraint.

The target is corrected: with the paper's, the printed solution is not stationary (see
docs/evidence/paper.md). The paper's adjoint lambda is minus the adjoint p used here.
"""

from sympy import Matrix, S, cos, exp, pi, sin

import aonn
from aonn import div, dot, grad, laplace
from aonn.suite import Exact

MU = aonn.Parameter("mu", 0.1, 100, log=True)
DOMAIN = aonn.Rectangle((0, 0), (1, 1))
BALL = aonn.Ball(0.2)


def exact() -> Exact:
    a, b = (pi * x for x in DOMAIN.x)
    vortex = Matrix([sin(a) ** 2 * sin(b) * cos(b), -(sin(b) ** 2) * sin(a) * cos(a)])
    y, lam = exp(-MU / 20) * vortex, (exp(-MU / 20) - exp(-MU)) * vortex
    pressures = {"pressure": [S.Zero], "adjoint_pressure": [S.Zero]}
    return {"y": list(y), "u": BALL.project(list(lam)), "adjoint_y": list(-lam), **pressures}


def problem() -> aonn.Problem:
    y_star, u_star, p_star = (Matrix(exact()[name]) for name in ("y", "u", "adjoint_y"))
    source = -MU * laplace(y_star) + grad(y_star) * y_star - u_star
    target = y_star + MU * laplace(p_star) + grad(p_star) * y_star - grad(y_star).T * p_star

    y, u = aonn.State("y", DOMAIN, components=2), aonn.Control("u", DOMAIN, components=2)
    pressure = aonn.State("pressure", DOMAIN, boundary=None)
    return aonn.Problem(
        DOMAIN,
        equations=[-MU * laplace(y) + grad(y) * y + grad(pressure) - u - source, div(y)],
        cost=dot(y - target, y - target) / 2 + dot(u, u) / 2,
        admissible=BALL,
        name="test3",
    )
