"""Test 3: steady Navier-Stokes on the unit square, with viscosity mu and |u| <= 0.2."""

from math import pi
from typing import Any

from reference_solvers.backend import adjoint, ufl
from reference_solvers.forms.model import Model, Unknown
from reference_solvers.forms.quadrature import Quadrature
from reference_solvers.meshes.meshing import unit_square

MESH_SIZE = 1 / 48
RADIUS = 0.2


def mesh(mu: list[float], size: float) -> Any:
    return unit_square(size)


def model(mu: list[float], points: Quadrature, as_printed: bool = False) -> Model:
    """`as_printed` takes the paper's target, at which the paper's solution is not optimal."""
    grad, div, inner = ufl.grad, ufl.div, ufl.inner
    viscosity = adjoint.Constant(mu[0])
    s1, s2 = (ufl.sin(pi * x) for x in points.x)
    c1, c2 = (ufl.cos(pi * x) for x in points.x)
    vortex = ufl.as_vector([s1**2 * s2 * c2, -(s2**2) * s1 * c1])
    flow = ufl.exp(-0.05 * viscosity) * vortex
    multiplier = (ufl.exp(-0.05 * viscosity) - ufl.exp(-viscosity)) * vortex  # the paper's lambda
    control = multiplier * RADIUS / ufl.max_value(RADIUS, ufl.sqrt(inner(multiplier, multiplier)))

    source = points.data(-viscosity * div(grad(flow)) + grad(flow) * flow - control)
    diffusion = -viscosity * div(grad(multiplier))
    transport = grad(flow).T * multiplier - grad(multiplier) * flow
    target = points.data(flow + transport + (-diffusion if as_printed else diffusion))

    def residual(y: Any, pressure: Any, u: Any, v: Any, q: Any) -> Any:
        momentum = viscosity * inner(grad(y), grad(v)) + inner(grad(y) * y - u - source, v)
        return momentum - pressure * div(v) + q * div(y)

    return Model(
        unknowns=(Unknown("y", shape=(2,)), Unknown("pressure", boundary=None, floating=True)),
        residual=residual,
        tracking=lambda y, pressure, u: inner(y - target, y - target) / 2,
        alpha=1.0,
        control_shape=(2,),
        radius=RADIUS,
        exact={"state": flow, "adjoint": -multiplier, "control": control},
    )
