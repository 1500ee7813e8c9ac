"""A mesh in arrays, whose labels survive the splitting of its edges.

That one operation refines a mesh that came from a file, and fits any mesh to a level's zeros.
"""

import itertools
from collections.abc import Callable
from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np

UNLABELLED = -1


@dataclass(frozen=True, eq=False)
class Simplices:
    """`vertices` is (n, d) and `cells` is (cells, d + 1).

    regions: (cells,), a label for each cell.
    faces: (cells, d + 1), a label for the facet opposite each corner, or `UNLABELLED`.
    feet: (cells, d + 1, d), the point of the true surface that is nearest to each facet's middle.
        They are given last, and no change of the cells keeps them.
    """

    vertices: np.ndarray
    cells: np.ndarray
    regions: np.ndarray
    faces: np.ndarray
    feet: np.ndarray | None = None

    @property
    def dimension(self) -> int:
        return self.vertices.shape[1]

    @property
    def facets(self) -> np.ndarray:
        """(cells, d + 1, d): the sorted vertices of the facet opposite each corner."""
        corners = range(self.dimension + 1)
        return np.sort(self.cells[:, [[j for j in corners if j != k] for k in corners]], axis=2)

    @cached_property
    def on_boundary(self) -> np.ndarray:
        """(cells, d + 1): whether the facet opposite each corner has no second cell."""
        numbers = row_numbers(self.facets.reshape(-1, self.dimension))
        return (np.bincount(numbers)[numbers] == 1).reshape(self.cells.shape)

    @property
    def places(self) -> np.ndarray:
        """(cells, d + 1, d): where a condition is asked whether it holds on each facet."""
        return self.vertices[self.facets].mean(axis=2) if self.feet is None else self.feet

    @cached_property
    def jacobians(self) -> np.ndarray:
        """(cells,), with their signs."""
        corners = self.vertices[self.cells]
        return np.linalg.det(corners[:, 1:] - corners[:, :1])

    @property
    def sizes(self) -> np.ndarray:
        return edge_lengths(np.abs(self.jacobians), self.dimension)

    @cached_property
    def edges(self) -> np.ndarray:
        """(edges, 2): the ends of each, the longest edge first."""
        keys = np.unique(self._keys(self.cells[:, self.pairs]))
        ends = np.column_stack(np.divmod(keys, len(self.vertices)))
        lengths = np.linalg.norm(self.vertices[ends[:, 0]] - self.vertices[ends[:, 1]], axis=1)
        return ends[np.argsort(-lengths, kind="stable")]

    def with_faces(self, facets: np.ndarray, labels: np.ndarray) -> "Simplices":
        """With these labels (n,) on the facets that have these vertices (n, d)."""
        own = self.facets.reshape(-1, self.dimension)
        rows = row_numbers(np.vstack([own, np.sort(facets, axis=1)]))
        table = np.full(rows.max() + 1, UNLABELLED)
        table[rows[len(own) :]] = labels
        return replace(self, faces=table[rows[: len(own)]].reshape(self.cells.shape))

    def taken(self, kept: np.ndarray | None = None) -> "Simplices":
        """Only these cells, or all, and only their vertices."""
        kept = np.arange(len(self.cells)) if kept is None else kept
        used, cells = np.unique(self.cells[kept], return_inverse=True)
        cells = cells.reshape(-1, self.dimension + 1)
        return Simplices(self.vertices[used], cells, self.regions[kept], self.faces[kept])

    def refined(self, chosen: np.ndarray | None = None) -> "Simplices":
        """With the longest edges of the `chosen` cells halved, or else all edges.

        A cell is always cut through its longest edge first, so that cells keep their shape
        (Plaza and Carey, Appl. Numer. Math. 32, 2000).
        """
        of_cells = self._places(self.cells, self.edges)
        marked, longest = np.full(len(self.edges), chosen is None), of_cells.min(axis=1)
        if chosen is not None:
            marked[longest[chosen]] = True
        while (lacking := marked[of_cells].any(axis=1) & ~marked[longest]).any():
            marked[longest[lacking]] = True
        return self.split(self.edges[marked], self.vertices[self.edges[marked]].mean(axis=1))

    def split(self, edges: np.ndarray, points: np.ndarray) -> "Simplices":
        """With a further vertex at each of `points` (n, d), which lie on the `edges` (n, 2).

        Every cell splits its edges in their order here, so neighbours agree on their facet.
        """
        if len(edges) == 0:
            return self
        grown = replace(self, vertices=np.vstack([self.vertices, points]))
        cells, regions, faces, finished = self.cells, self.regions, self.faces, []
        while len(cells):
            places = grown._places(cells, edges)
            whole = places.min(axis=1) == len(edges)
            finished.append((cells[whole], regions[whole], faces[whole]))
            places, ends = places[~whole].min(axis=1), self.pairs[places[~whole].argmin(axis=1)]
            cells, regions, faces = (
                np.concatenate([a[~whole]] * 2) for a in (cells, regions, faces)
            )
            # Each half keeps one end of the edge. Opposite that end lies the facet that they share.
            halves, kept, lost = np.arange(len(cells)), ends.T.ravel(), ends.T[::-1].ravel()
            cells[halves, lost] = len(self.vertices) + np.tile(places, 2)
            faces[halves, kept] = UNLABELLED
        return Simplices(grown.vertices, *map(np.concatenate, zip(*finished, strict=True)))

    @property
    def pairs(self) -> np.ndarray:
        """(edges of a cell, 2)."""
        return np.array(list(itertools.combinations(range(self.dimension + 1), 2)))

    def _keys(self, ends: np.ndarray) -> np.ndarray:
        return ends.min(axis=-1).astype(np.int64) * len(self.vertices) + ends.max(axis=-1)

    def _places(self, cells: np.ndarray, edges: np.ndarray) -> np.ndarray:
        """(cells, edges of a cell): the row of each in `edges`, or len(edges) if it has none."""
        keys, wanted = self._keys(edges), self._keys(cells[:, self.pairs])
        order = np.argsort(keys)
        places = order[np.searchsorted(keys, wanted, sorter=order).clip(max=len(keys) - 1)]
        return np.where(keys[places] == wanted, places, len(edges))


Fit = Callable[[Simplices], Simplices]  # It cuts cells, and keeps their labels.


def edge_lengths(determinants: np.ndarray, dimension: int) -> np.ndarray:
    """The sizes for which gmsh makes cells of these Jacobians. Its tetrahedra are larger than the
    regular ones with the edges that it is asked for.
    """
    return (determinants / {2: 3**0.5 / 2, 3: 1.25}[dimension]) ** (1 / dimension)


def normals_of(corners: np.ndarray) -> np.ndarray:
    """(n, d): a unit normal of each facet (n, d, d)."""
    sides = corners[:, 1:] - corners[:, :1]
    in_plane = corners.shape[2] == 2
    normals = sides[:, 0, ::-1] * [1, -1] if in_plane else np.cross(sides[:, 0], sides[:, 1])
    return normals / np.linalg.norm(normals, axis=1, keepdims=True)


def row_numbers(rows: np.ndarray) -> np.ndarray:
    """A number for each row of whole numbers (n, k), which equal rows share."""
    numbers = np.zeros(len(rows), dtype=np.int64)
    for column in rows.T:
        numbers = np.unique(numbers * (rows.max() + 1) + column, return_inverse=True)[1]
    return numbers
