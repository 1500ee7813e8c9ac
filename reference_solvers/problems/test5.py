"""Test 5: -Laplace(y) + y^3 = u on the unit disc, with |u| <= 12 and the cost mu |u|_1."""

from math import hypot, pi
from typing import Any

from reference_solvers.backend import ufl
from reference_solvers.forms.model import Model, Unknown
from reference_solvers.forms.quadrature import Quadrature
from reference_solvers.meshes.meshing import Ball, unstructured

MESH_SIZE = 0.025


def mesh(mu: list[float], size: float) -> Any:
    def grading(x1: float, x2: float) -> float:
        """The target grows with x1, and the last of a vanishing control is near (0.7, +-0.4)."""
        return min(0.6 + 0.9 * hypot(x1 - 0.7, abs(x2) - 0.4), 1.3)

    return unstructured(Ball((0, 0), 1), size, grading=grading)


def model(mu: list[float], points: Quadrature) -> Model:
    x1, x2 = points.x
    target = points.data(4 * ufl.sin(2 * pi * x1) * ufl.sin(pi * x2) * ufl.exp(x1))
    return Model(
        unknowns=(Unknown("y"),),
        residual=lambda y, u, v: ufl.dot(ufl.grad(y), ufl.grad(v)) + (y**3 - u) * v,
        tracking=lambda y, u: (y - target) ** 2 / 2,
        alpha=0.002,
        sparsity=mu[0],
        lower=-12.0,
        upper=12.0,
    )
