"""A solution by elements as a VTU file of quadratic cells on its own mesh."""

from collections.abc import Callable
from pathlib import Path

import numpy as np

from aonn.elements.mesh import simplex
from aonn.elements.mesh.mesh import Mesh
from aonn.elements.mesh.space import Space
from aonn.solution.fields import Fields
from aonn.solution.vtu import write_vtu
from aonn.storage import atomic_write

# By dimension: VTK's cell, and the edges whose middles follow its corners.
_CELLS = {
    1: ("line3", [(0, 1)]),
    2: ("triangle6", [(0, 1), (1, 2), (0, 2)]),
    3: ("tetra10", [(0, 1), (1, 2), (0, 2), (0, 3), (1, 3), (2, 3)]),
}
_HALVINGS = {1: 4, 2: 2, 3: 1}  # Of each cell, so that quadratic ones show fields of higher order.
_MOST_CELLS = 400_000


def _vtk_order(corners: list[int]) -> list[int]:
    """The nodes of a quadratic simplex, as VTK lists them if the corners come in this order."""
    lattice, unit = simplex.lattice(len(corners) - 1, 2).tolist(), np.eye(len(corners), dtype=int)
    middles = (unit[corners[a]] + unit[corners[b]] for a, b in _CELLS[len(corners) - 1][1])
    return [*corners, *(lattice.index(middle.tolist()) for middle in middles)]


def write_mesh_vtu(
    path: Path, mesh: Mesh, place: np.ndarray, fields: Callable[[np.ndarray], Fields]
) -> None:
    """The mesh at a `place` (D,) of the parameters, with the `fields` of points (n, d)."""
    d = mesh.dimension
    times = min(_HALVINGS[d] * d, max(int(np.log2(_MOST_CELLS / len(mesh))), 0))
    mesh = mesh.refined(np.full(len(mesh), times))
    numbers = Space(mesh, [2]).numbers[2]
    own = simplex.basis(simplex.nodes(d, 2), mesh.coarse.order) @ mesh.nodes(place[None])[0]
    points = np.empty((numbers.max() + 1, d))
    points[numbers] = own
    # VTK takes the sign of a volume from the order of the corners.
    inside_out = np.linalg.det(own[:, 1 : d + 1] - own[:, :1]) < 0
    plain, mirrored = (_vtk_order([*first, *range(2, d + 1)]) for first in ((0, 1), (1, 0)))
    cells = np.where(inside_out[:, None], numbers[:, mirrored], numbers[:, plain])
    with atomic_write(path) as stream:
        write_vtu(stream, _CELLS[d][0], [(points, cells, fields(points))])
