"""A way of spreading cells over a domain, and what it must know of a solution to follow it.

The error of quadratic elements in a cell of size h is about h^3 times a third derivative. A layout
is regraded so as to minimise the L2 norm of that product for a given number of cells.
"""

from collections.abc import Sequence
from dataclasses import dataclass
from typing import Any, Protocol

import numpy as np

ORDER = 3  # of the elements' L2 error
# Towards a singular point, cells shrink like this power of the distance, down to the finest share.
SINGULAR_POWER, FINEST = 0.7, 0.01


@dataclass(frozen=True)
class Outline:
    """The shape `outer` less the `holes`. No cell may cross the surface of one of the `regions`.

    `marks` are points of the boundary that must be vertices, and the solution is not smooth at the
    `singular` ones. `circles` are those of the boundary on which a control lives. `length` is the
    side of a cube as large as the bounding box.
    """

    outer: Any
    holes: Sequence[Any]
    regions: Sequence[Any]
    marks: Sequence[Sequence[float]]
    singular: Sequence[Sequence[float]]
    circles: Sequence[Any]
    length: float

    @property
    def reach(self) -> float:
        """How far from a hole or a singular point the first mesh is graded."""
        return self.length / 4

    def towards_singular(self, distance: Any) -> Any:
        """The factor on the size of the cells at a distance from a singular point."""
        return FINEST + (distance / self.reach) ** SINGULAR_POWER


@dataclass(frozen=True)
class Profile:
    """Fields on the layout's mesh of a given `size`, with `vertices` (vertices, d) and `cells`.

    `values` is (cells, nodes of a cell, fields). `weights` (cells, fields) turns the square of an
    error in a field into that of a relative error of the solution.
    """

    size: float
    vertices: np.ndarray
    cells: np.ndarray
    values: np.ndarray
    weights: np.ndarray

    def at_vertices(self, values: np.ndarray) -> np.ndarray:
        """(vertices, k): the means of values (cells, corners or 1, k) in the cells round each."""
        corners = np.broadcast_to(values, (*self.cells.shape, values.shape[2]))
        indices = self.cells.ravel()
        sums = [np.bincount(indices, column) for column in corners.reshape(len(indices), -1).T]
        return np.column_stack(sums) / np.bincount(indices)[:, None]


class Layout(Protocol):
    def mesh(self, size: float, coarsening: int = 1) -> Any:
        """About as many cells as a uniform mesh of edges `size`, each then made coarser."""

    def regraded(self, profile: Profile) -> tuple["Layout", float]:
        """A layout that suits the profile, and the factor by which it should change the error."""
