"""A way of spreading cells over a domain, and what it must know of a solution to follow it.

The error of quadratic elements in a cell of size h is about h^3 times a third derivative. A layout
is regraded so as to minimise the L2 norm of that product for a given number of cells.
"""

from dataclasses import dataclass
from typing import Any, Protocol

import numpy as np

ORDER = 3  # of the elements' L2 error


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
