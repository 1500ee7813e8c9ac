"""Test 9: -Laplace(y) = u in the unit cube around a ball on which y = 1, with -2 <= u <= 0.

Flat facets on the ball would limit the accuracy. So the equations are pulled back to the shell
between two cubes, 1/2 < |z| < 1 in the maximum norm, whose map onto the domain is exact.
"""

import itertools
from functools import reduce
from typing import Any

import numpy as np

from reference_solvers.backend import adjoint, ufl
from reference_solvers.forms.model import Model, Unknown
from reference_solvers.forms.quadrature import Quadrature
from reference_solvers.meshes.meshing import from_arrays

ORDER = 3
MESH_SIZE = 1 / 8  # Of the squares on the cube's faces.
LAYERS = 0.75  # From the ball to the cube, for each square along an edge.


def mesh(mu: list[float], size: float) -> Any:
    """Layers of prisms over the cube's surface, each cut into three tetrahedra."""
    points, triangles = _surface(round(1 / size))
    radii = np.linspace(1 / 2, 1, round(LAYERS / size) + 1)
    # With sorted corners, two prisms cut their common face along the same diagonal.
    low = np.sort(triangles) + len(points) * np.arange(len(radii) - 1)[:, None, None]
    prisms = np.concatenate([low, low + len(points)], axis=2).reshape(-1, 6)
    cells = np.vstack([prisms[:, first : first + 4] for first in range(3)])
    return from_arrays((radii[:, None, None] * points).reshape(-1, 3), cells)


def _surface(count: int) -> tuple[np.ndarray, np.ndarray]:
    """The points and triangles of the surface of [-1, 1]^3, with `count` squares along an edge."""
    squares = np.array(list(itertools.product(range(count), repeat=2)))
    halves = np.array([[(0, 0), (1, 0), (1, 1)], [(0, 0), (0, 1), (1, 1)]])
    flat = (squares[:, None, None] + halves).reshape(-1, 2)
    faces = [np.insert(flat, axis, side, axis=1) for axis in range(3) for side in (0, count)]
    points, numbers = np.unique(np.vstack(faces), axis=0, return_inverse=True)
    return 2 * points / count - 1, numbers.reshape(-1, 3)


def model(mu: list[float], points: Quadrature) -> Model:
    centre, radius = adjoint.Constant(mu[:3]), adjoint.Constant(mu[3])
    norm = reduce(ufl.max_value, map(abs, points.x))
    # Along each ray from the ball's centre to the cube, the distance grows geometrically.
    ray = (points.x / norm + ufl.as_vector([1, 1, 1])) / 2 - centre
    x = centre + ray * ufl.exp((2 - 2 * norm) * ufl.ln(radius / ufl.sqrt(ufl.dot(ray, ray))))
    volume, pull = ufl.det(ufl.grad(x)), ufl.inv(ufl.grad(x)).T

    def residual(y: Any, u: Any, v: Any) -> Any:
        return (ufl.dot(pull * ufl.grad(y), pull * ufl.grad(v)) - u * v) * volume

    return Model(
        unknowns=(Unknown("y", boundary=2 - 2 * norm),),
        residual=residual,
        tracking=lambda y, u: y**2 / 2 * volume,
        alpha=0.001 * volume,
        lower=-2.0,
        upper=0.0,
    )


def on_the_mesh(mu: list[float], x: np.ndarray) -> np.ndarray:
    """The inverse of the map, for points (n, 3) of the domain."""
    centre, radius = np.array(mu[:3]), mu[3]
    offset = x - centre
    with np.errstate(divide="ignore"):
        stretch = (np.where(offset > 0, 1 - centre, centre) / np.abs(offset)).min(1, keepdims=True)
    distance = np.linalg.norm(offset, axis=1, keepdims=True)
    share = np.log(distance / radius) / np.log(stretch * distance / radius)
    return (2 * (centre + stretch * offset) - 1) * (1 + share) / 2
