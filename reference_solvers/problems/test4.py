"""Test 4: -Laplace(y) = u on a rectangle with a hole of radius mu1, with 0 <= u <= 10."""

from math import hypot
from typing import Any

from reference_solvers.backend import adjoint, ufl
from reference_solvers.forms.model import Model, Unknown
from reference_solvers.forms.quadrature import Quadrature
from reference_solvers.meshes.meshing import Ball, Box, unstructured

MESH_SIZE = 0.025


def mesh(mu: list[float], size: float) -> Any:
    def grading(x1: float, x2: float) -> float:
        """Finer at the hole, in the gaps beside it and in the heated corners; coarser far left."""
        from_centre = hypot(x1 - 1.5, x2 - 0.5)
        from_hole = abs(from_centre - mu[0])
        gap = from_hole + min(2 - x1, x2, 1 - x2)
        from_corner = hypot(2 - x1, min(x2, 1 - x2))
        at_hole = min(4 * from_centre, 0.6 + 4 * from_hole)
        return min(1 + 3 * max(0.85 - x1, 0), at_hole, 0.25 + 2 * gap, 0.25 + 4 * from_corner)

    hole, left_half = Ball((1.5, 0.5), mu[0]), Box((0, 0), (1, 1))
    return unstructured(Box((0, 0), (2, 1)), size, [hole], [left_half], grading)


def model(mu: list[float], points: Quadrature) -> Model:
    target = ufl.conditional(points.x[0] < 1, 1, adjoint.Constant(mu[1]))
    return Model(
        unknowns=(Unknown("y", boundary=1.0),),
        residual=lambda y, u, v: ufl.dot(ufl.grad(y), ufl.grad(v)) - u * v,
        tracking=lambda y, u: (y - target) ** 2 / 2,
        alpha=0.001,
        lower=0.0,
        upper=10.0,
    )
