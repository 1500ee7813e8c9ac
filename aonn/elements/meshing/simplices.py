"""Meshes of straight simplices: their facets, and the nodes of their cells."""

import itertools

import numpy as np

from aonn.elements.mesh import simplex
from aonn.elements.mesh.coarse import INSIDE


def corners(dimension: int, size: int) -> list[tuple[int, ...]]:
    """The vertices of each edge (`size` 2) or triangle (3) of a simplex."""
    return list(itertools.combinations(range(dimension + 1), size))


def facets_of(cells: np.ndarray) -> np.ndarray:
    """(n, d + 1, d): the facet opposite each vertex."""
    return np.stack([np.delete(cells, k, 1) for k in range(cells.shape[1])], 1)


def row_numbers(rows: np.ndarray, table: np.ndarray) -> np.ndarray:
    """(...,): where each of the `rows` (..., k) is in a `table` (m, k), or -1."""
    joined = np.vstack([table, rows.reshape(-1, rows.shape[-1])])
    classes = np.unique(joined, axis=0, return_inverse=True)[1].ravel()
    numbers = np.full(len(joined), -1)
    numbers[classes[: len(table)]] = np.arange(len(table))
    return numbers[classes[len(table) :]].reshape(rows.shape[:-1])


def on_boundary(cells: np.ndarray) -> np.ndarray:
    """(n, d + 1): whether the facet opposite each vertex belongs to no other cell."""
    facets = facets_of(cells).reshape(-1, cells.shape[1] - 1)
    _, classes, counts = np.unique(facets, axis=0, return_inverse=True, return_counts=True)
    return (counts[classes] == 1).reshape(cells.shape)


def face_table(cells: np.ndarray, facets: np.ndarray, faces: np.ndarray) -> np.ndarray:
    """`CoarseMesh.faces`, from the `faces` (m,) of some `facets` (m, d) with rising vertices."""
    found = np.append(faces, INSIDE)[row_numbers(facets_of(cells), facets)]
    return np.where(on_boundary(cells), found, INSIDE)


def straight_nodes(vertices: np.ndarray, cells: np.ndarray, order: int) -> np.ndarray:
    """(n, nodes, d), for simplices of any dimension."""
    return simplex.nodes(cells.shape[1] - 1, order) @ vertices[cells]
