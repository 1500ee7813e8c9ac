"""What the mesher hands to the solver: a coarse mesh, and how it moves with the parameters."""

from dataclasses import dataclass

import numpy as np

from aonn.parametric.polynomial import Polynomial, Range

INSIDE = -1  # In place of a face, for a facet between two cells.


@dataclass(frozen=True, eq=False)
class CoarseMesh:
    """A conforming mesh of curved simplices, valid over a range of the parameters.

    It follows the domain's faces, the surfaces on which data jumps, and the ends of the parts of
    the boundary. Finer meshes are cut from it, and keep its geometry.

    Attributes:
        cells: (n, d + 1) numbers of vertices, rising along each row. So two cells see the facet
            between them in the same order, and a cell may be of either orientation.
        faces: (n, d + 1), for the facet opposite each vertex its index in `domain.faces`, or
            `INSIDE`.
        groups: (n, G), whether each cell lies in each of `domain.region_groups`.
        order: The degree of the map from the reference simplex to a cell.
        motion: From the unit cube of all parameters to the flattened `nodes`. It is a constant
            if no parameter moves anything.
    """

    cells: np.ndarray
    faces: np.ndarray
    groups: np.ndarray
    order: int
    motion: Polynomial

    @property
    def dimension(self) -> int:
        return self.cells.shape[1] - 1

    @property
    def range(self) -> Range:
        return self.motion.range

    @property
    def moves(self) -> bool:
        return len(self.motion.indices) > 1

    def nodes(self, place: np.ndarray) -> np.ndarray:
        """(n, nodes, d): where `simplex.nodes(d, order)` of each cell lie, at a `place` (D,)."""
        return self.motion(place[None]).reshape(len(self.cells), -1, self.dimension)
