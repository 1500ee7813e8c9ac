"""Piecewise polynomials along one axis."""

import numpy as np
from numpy.polynomial import legendre
from scipy import sparse

EXTRA_POINTS = 3
"""Gauss points in a cell beyond the degree, for varying data and the kinks of a bounded control."""


class Elements:
    """Lagrange elements, continuous or not. A cell's first and last nodes are at its ends.

    `points` and `weights` are the Gauss rule of all cells, and `values` has the basis there, with
    the shape (points, size). `shapes` and `slopes` are those of the cell (-1, 1) at its own rule.
    """

    def __init__(self, edges: np.ndarray, degree: int, continuous: bool) -> None:
        self.edges = edges
        self.degree = degree
        self.cells = len(edges) - 1
        self.halves = np.diff(edges) / 2
        stride = degree if continuous else degree + 1
        self.numbers = stride * np.arange(self.cells)[:, None] + np.arange(degree + 1)
        self.size = int(self.numbers[-1, -1]) + 1

        nodes = -np.cos(np.linspace(0, np.pi, degree + 1))
        self._series = np.linalg.inv(legendre.legvander(nodes, degree))
        local, self.local_weights = legendre.leggauss(degree + EXTRA_POINTS if degree else 1)
        self.shapes = legendre.legval(local, self._series).T
        self.slopes = legendre.legval(local, legendre.legder(self._series)).T
        self.points = (edges[:-1, None] + self.halves[:, None] * (1 + local)).ravel()
        self.weights = np.outer(self.halves, self.local_weights).ravel()
        self.values = self.at(self.points)

    def at(self, points: np.ndarray) -> sparse.csr_array:
        """The basis at any points, with the shape (points, size)."""
        cells = np.clip(np.searchsorted(self.edges, points) - 1, 0, self.cells - 1)
        local = (points - self.edges[cells]) / self.halves[cells] - 1
        values = legendre.legval(local, self._series).T
        rows = np.repeat(np.arange(len(points)), self.degree + 1)
        entries = (values.ravel(), (rows, self.numbers[cells].ravel()))
        return sparse.csr_array(entries, shape=(len(points), self.size))
