"""A domain that is a mesh of triangles or tetrahedra."""

import numpy as np

from aonn.geometry.files.imported import Imported, Labels


class MeshDomain(Imported):
    """The union of the cells of a conforming mesh, in the plane or in space.

    points: (n, d). All are used. The first `vertex_count` are vertices, and the rest mid-nodes.
    cells: (m, d + 1) indices of vertices, in an order of positive volume. At `order` 2 the
        mid-nodes follow in each row, on the edges 01, 12, 02, and in space 03, 13, 23, as in VTK.
    cell_groups: (len(region_groups), m), whether each cell is in each region. These may overlap.
    facets: (k, d) vertices of all facets on the boundary. In the plane the domain is on their left,
        and in space they run anticlockwise as seen from outside.
    facet_cells: (k,) the cell of each facet.
    facet_faces: (k,) the index in `faces` of each facet's face.

    Facets are in one face if they are in the same groups, and in the same side of the bounding
    box or in none. So `domain["inlet"]` and `domain.left` are both sets of whole faces.
    """

    kind = "mesh"

    def __init__(
        self,
        labels: Labels,
        *,
        points: np.ndarray,
        box: np.ndarray,
        cells: np.ndarray,
        cell_groups: np.ndarray,
        facets: np.ndarray,
        facet_cells: np.ndarray,
        facet_faces: np.ndarray,
    ) -> None:
        super().__init__(points, box, labels)
        self.cells, self.cell_groups = cells, cell_groups
        self.facets, self.facet_cells, self.facet_faces = facets, facet_cells, facet_faces
        self.order = 1 if cells.shape[1] == self.dimension + 1 else 2
        self.vertex_count = int(cells[:, : self.dimension + 1].max()) + 1

    def arrays(self) -> dict[str, np.ndarray]:
        names = "points", "box", "cells", "cell_groups", "facets", "facet_cells", "facet_faces"
        return {name: getattr(self, name) for name in names}
