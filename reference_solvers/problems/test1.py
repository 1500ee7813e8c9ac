"""Test 1: -Laplace(y) + y^3 = u + f on the unit square, with 0 <= u <= 3."""

from math import pi
from typing import Any

from reference_solvers.backend import adjoint, ufl
from reference_solvers.forms.model import Model, Unknown
from reference_solvers.forms.quadrature import Quadrature
from reference_solvers.meshes.meshing import unit_square

MESH_SIZE = 1 / 64
ALPHA = 0.01


def mesh(mu: list[float], size: float) -> Any:
    return unit_square(size)


def model(mu: list[float], points: Quadrature, upper: float = 3.0) -> Model:
    state = ufl.sin(pi * points.x[0]) * ufl.sin(pi * points.x[1])
    multiplier = -2 * ALPHA * pi**2 * state
    control = ufl.min_value(2 * pi**2 * state, adjoint.Constant(upper))
    source = points.data(2 * pi**2 * state + state**3 - control)
    target = points.data((1 + 4 * pi**4 * ALPHA) * state - 3 * state**2 * multiplier)
    return Model(
        unknowns=(Unknown("y"),),
        residual=lambda y, u, v: ufl.dot(ufl.grad(y), ufl.grad(v)) + (y**3 - u - source) * v,
        tracking=lambda y, u: (y - target) ** 2 / 2,
        alpha=ALPHA,
        lower=0.0,
        upper=upper,
        exact={"state": state, "adjoint": multiplier, "control": control},
    )
