"""The cells of a mesh file, refined. The finer mesh of a pair halves every edge of the coarser."""

from collections.abc import Mapping
from dataclasses import replace
from typing import Any

import numpy as np
from scipy.spatial import cKDTree

from reference_solvers.meshes.meshing import Table
from reference_solvers.meshes.simplices import UNLABELLED, Simplices, row_numbers
from reference_solvers.meshes.straddling import straddled

# A cell is split once it is this many times as large as wanted, so it ends nearer to that size.
TOO_LARGE = 1.25
# The edges on which a quadratic cell has its further nodes, in their order.
MID_NODES = ((0, 1), (1, 2), (0, 2), (0, 3), (1, 3), (2, 3))


class Given:
    """`stated` has "points", "cells" with any mid-nodes, the "regions" of those, and the "facets"
    of the boundary with their "faces".
    """

    def __init__(self, stated: Mapping[str, Any]) -> None:
        self._points, self._nodes = np.array(stated["points"]), np.array(stated["cells"])
        self._regions = np.array(stated["regions"])
        cells = self._nodes[:, : self._points.shape[1] + 1]
        # Until it is finished, a cell is labelled with the file's cell in which it lies.
        mesh = Simplices(
            self._points, cells, np.arange(len(cells)), np.full_like(cells, UNLABELLED)
        )
        self._mesh = mesh.with_faces(np.array(stated["facets"]), np.array(stated["faces"]))
        self._is_curved = self._nodes.shape != cells.shape

    def first(self, size: float, per_turn: float) -> Simplices:
        """As `Cad.first`."""
        return self.cells(Table(self._points[:1], np.array([size])), per_turn, 1)

    def cells(self, sizes: Table, per_turn: float, coarsening: int) -> Simplices:
        """As `Cad.cells`, with a `coarsening` of 1 or 2. The file has settled its curves."""
        mesh, tree = self._mesh, cKDTree(sizes.points)
        while True:
            wanted = sizes.values[tree.query(mesh.vertices[mesh.cells].mean(axis=1))[1]]
            large = mesh.sizes > 2 * TOO_LARGE * wanted
            if not large.any():
                return self._finished(mesh if coarsening > 1 else mesh.refined())
            mesh = mesh.refined(large)

    def _finished(self, mesh: Simplices) -> Simplices:
        regions = self._regions[mesh.regions]
        if not self._is_curved:
            return replace(mesh, regions=regions).taken(slice(None))
        owners = np.zeros(len(mesh.vertices), dtype=np.int64)
        owners[mesh.cells] = mesh.regions[:, None]
        facets = mesh.facets.reshape(-1, mesh.dimension)
        cell_of = np.arange(len(facets)) // (mesh.dimension + 1)
        # Those that a region has only once are on the boundary, or between two regions.
        numbers = row_numbers(np.column_stack([facets, regions[cell_of]]))
        outer = np.bincount(numbers)[numbers] == 1
        feet = self._bent(mesh.vertices[facets[outer]].mean(axis=1), mesh.regions[cell_of[outer]])
        bent = replace(mesh, vertices=self._bent(mesh.vertices, owners), regions=regions)
        return straddled(bent, facets[outer], feet).taken(slice(None))

    def _bent(self, x: np.ndarray, cells: np.ndarray) -> np.ndarray:
        """The images of points (n, d) of the file's straight `cells` (n,) in its curved ones."""
        corners, middles = np.split(self._points[self._nodes[cells]], [x.shape[1] + 1], axis=1)
        frames = (corners[:, 1:] - corners[:, :1]).transpose(0, 2, 1)
        local = np.linalg.solve(frames, (x - corners[:, 0])[:, :, None])[:, :, 0]
        shares = np.column_stack([1 - local.sum(axis=1), local])
        edges = np.array(MID_NODES[: middles.shape[1]])
        bulges = middles - corners[:, edges].mean(axis=2)
        return x + np.einsum("ne,nei->ni", 4 * shares[:, edges].prod(axis=2), bulges)
