"""A domain that is a mesh of triangles or tetrahedra."""

from collections.abc import Hashable, Sequence
from functools import cached_property

import numpy as np

from aonn.geometry.files.imported import Imported, Labels, representatives, require_indices
from aonn.geometry.files.simplices import cuts_for, deviation_of, facets_of, flattened, paired
from aonn.geometry.probes import Values
from aonn.geometry.solids.faceted import Faceted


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
        require_indices(cells, len(points))
        require_indices(facet_cells, len(cells))
        require_indices(facet_faces, len(labels.faces))
        self.order = 1 if cells.shape[1] == self.dimension + 1 else 2
        self.vertex_count = int(cells[:, : self.dimension + 1].max()) + 1

    def arrays(self) -> dict[str, np.ndarray]:
        names = "points", "box", "cells", "cell_groups", "facets", "facet_cells", "facet_faces"
        return {name: getattr(self, name) for name in names}

    @cached_property
    def _outer_facets(self) -> np.ndarray:
        """The `facets` with their mid-nodes."""
        of_cells = facets_of(self.cells[self.facet_cells], self.dimension)
        return of_cells[np.all(of_cells[..., : self.dimension] == self.facets[:, None], axis=2)]

    def _enclosed(self, facets: np.ndarray, faces: np.ndarray, keys: Sequence[Hashable]) -> Faceted:
        """All solids cut their facets alike, so a region ends exactly where the domain does."""
        d, nodes, cuts = self.dimension, self.points[facets], self._cuts
        corners = flattened(nodes, cuts)
        faces = faces.repeat(corners.shape[1])
        return Faceted(corners.reshape(-1, d, d), faces, keys, deviation_of(nodes, cuts))

    @cached_property
    def _cuts(self) -> int:
        return cuts_for(self.points[self._outer_facets]) if self.order == 2 else 1

    def new_solid(self, values: Values) -> Faceted:
        return self._enclosed(self._outer_facets, self.facet_faces, self.face_keys)

    def _new_group_solid(self, index: int) -> Faceted:
        facets = facets_of(self.cells[self.cell_groups[index]], self.dimension)
        facets = facets.reshape(-1, facets.shape[2])
        outer = paired(facets[:, : self.dimension]).single
        return self._enclosed(facets[outer], np.zeros(len(outer), dtype=int), [None])

    @cached_property
    def _landmarks(self) -> np.ndarray:
        cells = self.cells[representatives(self.cell_groups), : self.dimension + 1]
        return self.points[cells].mean(1)

    def landmarks(self) -> np.ndarray:
        return self._landmarks
