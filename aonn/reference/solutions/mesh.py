"""Piecewise quadratic fields on a simplicial mesh, in NumPy.

A continuous field is an array (vertices + edges, components) of values at the vertices and then at
the edge midpoints, with the edges in the order of their sorted ends. A discontinuous one is
(cells, nodes of a cell, components).
"""

import itertools
from dataclasses import dataclass
from functools import cached_property

import numpy as np
from scipy.spatial import cKDTree
from scipy.special import roots_jacobi

CANDIDATES = (1, 6, 32, 256)  # cells tried for a point, by nearest centroid, until one holds it
PAIRS = 100_000  # of a point and a cell, held in memory at once


def _local_edges(corners: int) -> np.ndarray:
    """(edges of a cell, 2), in FEniCS's order."""
    pairs = list(itertools.combinations(range(corners), 2))[::-1]
    return np.array(pairs, dtype=np.int64).reshape(-1, 2)


def quadratic_basis(coordinates: np.ndarray) -> np.ndarray:
    """(n, nodes of a simplex), at barycentric coordinates (n, corners)."""
    at_vertices = coordinates * (2 * coordinates - 1)
    at_edges = 4 * coordinates[:, _local_edges(coordinates.shape[1])].prod(axis=2)
    return np.concatenate([at_vertices, at_edges], axis=1)


def simplex_rule(dimension: int, order: int) -> tuple[np.ndarray, np.ndarray]:
    """Barycentric coordinates and weights of a collapsed Gauss rule, `order` points an axis."""
    coordinates, weights = np.ones((1, 1)), np.ones(1)
    for power in range(dimension):
        roots, factors = roots_jacobi(order, power, 0)
        heights = np.repeat((roots + 1) / 2, len(weights))[:, None]
        coordinates = np.hstack([np.tile(coordinates, (order, 1)) * (1 - heights), heights])
        weights = np.outer(factors / 2 ** (power + 1), weights).ravel()
    return coordinates, weights


@dataclass(frozen=True, eq=False)
class Mesh:
    """`vertices` is (vertices, d) and `cells` is (cells, d + 1)."""

    vertices: np.ndarray
    cells: np.ndarray

    @property
    def dimension(self) -> int:
        return self.vertices.shape[1]

    @property
    def cell_nodes(self) -> np.ndarray:
        """(cells, nodes of a cell): rows of a continuous field."""
        return self._numbering[1]

    @property
    def nodes(self) -> np.ndarray:
        """(vertices + edges, d)."""
        return np.concatenate([self.vertices, self.vertices[self._numbering[0]].mean(axis=1)])

    @property
    def jacobians(self) -> np.ndarray:
        """(cells,): the signed determinant of the map from the unit simplex."""
        return np.linalg.det(self._frames)

    def locate(self, x: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        """The cell of each point, and its barycentric coordinates there: (n,) and (n, d + 1).

        A point outside the mesh gets the nearest cell, in the barycentric sense.
        """
        cells = np.zeros(len(x), dtype=np.int64)
        coordinates = np.empty((len(x), self.dimension + 1))
        left = np.arange(len(x))
        for count in CANDIDATES:
            for start in range(0, len(left), PAIRS // count):
                part = left[start : start + PAIRS // count]
                cells[part], coordinates[part] = self._best_of(count, x[part])
            left = left[coordinates[left].min(axis=1) < -1e-12]
        return cells, coordinates

    def interpolate(
        self, field: np.ndarray, cells: np.ndarray, coordinates: np.ndarray
    ) -> np.ndarray:
        """(n, components): the field at the places that `locate` returned."""
        values = field[cells] if field.ndim == 3 else field[self.cell_nodes[cells]]
        return np.einsum("nk,nkc->nc", quadratic_basis(coordinates), values)

    def quadrature(self, order: int = 3) -> tuple[np.ndarray, np.ndarray]:
        """Points (n, d), cell by cell, and weights (n,): a Gauss rule of degree 2 `order` - 1."""
        coordinates, weights = simplex_rule(self.dimension, order)
        points = coordinates @ self.vertices[self.cells]
        return points.reshape(-1, self.dimension), np.outer(abs(self.jacobians), weights).ravel()

    def _best_of(self, count: int, x: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        near = self._tree.query(self._evened(x), range(1, min(count, len(self.cells)) + 1))[1]
        offset = x[:, None] - self.vertices[self.cells[near, 0]]
        local = np.einsum("nki,nkij->nkj", offset, self._inverse_frames[near])
        local = np.concatenate([1 - local.sum(axis=2, keepdims=True), local], axis=2)
        best = np.arange(len(x)), local.min(axis=2).argmax(axis=1)
        return near[best], local[best]

    @cached_property
    def _numbering(self) -> tuple[np.ndarray, np.ndarray]:
        """The ends of the edges (edges, 2), and `cell_nodes`."""
        count = len(self.vertices)
        ends = np.sort(self.cells[:, _local_edges(self.dimension + 1)], axis=2).astype(np.int64)
        keys, index = np.unique(ends[..., 0] * count + ends[..., 1], return_inverse=True)
        cell_nodes = np.hstack([self.cells, count + index.reshape(len(self.cells), -1)])
        return np.stack(np.divmod(keys, count), axis=1), cell_nodes

    @property
    def _frames(self) -> np.ndarray:
        corners = self.vertices[self.cells]
        return corners[:, 1:] - corners[:, :1]

    @cached_property
    def _inverse_frames(self) -> np.ndarray:
        return np.linalg.inv(self._frames)

    @cached_property
    def _tree(self) -> cKDTree:
        return cKDTree(self._evened(self.vertices)[self.cells].mean(axis=1))

    def _evened(self, x: np.ndarray) -> np.ndarray:
        """Coordinates in which a grid's lines are evenly spaced. Other meshes keep their own.

        Among long thin cells, the nearest centroids need not include that of a point's own cell.
        """
        if self._grid_lines is None:
            return x
        axes = zip(x.T, self._grid_lines, strict=True)
        return np.column_stack([np.interp(a, lines, np.arange(len(lines))) for a, lines in axes])

    @cached_property
    def _grid_lines(self) -> list[np.ndarray] | None:
        """The distinct coordinates along each axis, if the vertices share them as a grid's do."""
        lines = [np.unique(column) for column in self.vertices.T]
        return lines if 2 * max(map(len, lines)) <= len(self.vertices) else None
