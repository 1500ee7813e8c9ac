"""The cells of a mesh file, taken as they are."""

from typing import Any

import numpy as np

from aonn.elements.mesh import simplex
from aonn.elements.mesh.coarse import CoarseMesh
from aonn.elements.meshing.simplices import face_table
from aonn.parametric.polynomial import Polynomial, Range

_EDGES = (0, 1), (1, 2), (0, 2), (0, 3), (1, 3), (2, 3)  # Of the mid-nodes, in VTK's order.


def from_file(domain: Any, within: Range) -> CoarseMesh:
    """For a `domain` of the kind "mesh"."""
    count = domain.dimension + 1
    # For two vertices of a cell, the column of the node between them.
    columns = np.diag(np.arange(count))
    for column, (first, second) in zip(range(count, domain.cells.shape[1]), _EDGES, strict=False):
        columns[first, second] = columns[second, first] = column
    lattice = simplex.lattice(domain.dimension, domain.order)
    ends = np.array([np.flatnonzero(index)[[0, -1]] for index in lattice])
    ordering = np.argsort(domain.cells[:, :count])
    chosen = columns[ordering[:, ends[:, 0]], ordering[:, ends[:, 1]]]
    numbers = np.take_along_axis(domain.cells, chosen, 1).astype(int)
    cells = numbers[:, :count]
    faces = face_table(cells, np.sort(domain.facets), domain.facet_faces)
    motion = Polynomial.constant(within, domain.points[numbers].astype(float))
    return CoarseMesh(cells, faces, domain.cell_groups.T.astype(bool), domain.order, motion)
