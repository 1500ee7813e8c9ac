"""The cells of a mesh file, refined. The finer mesh of a pair halves every edge of the coarser."""

from collections.abc import Mapping
from dataclasses import replace
from typing import Any

import numpy as np
from scipy.spatial import cKDTree

from reference_solvers.meshes.meshing import Table
from reference_solvers.meshes.simplices import UNLABELLED, Fit, Simplices, row_numbers
from reference_solvers.meshes.straddling import straddled

# A cell is split once it is this many times as large as wanted, so it ends nearer to that size.
TOO_LARGE = 1.25
# The edges on which a quadratic cell has its further nodes, in their order.
MID_NODES = ((0, 1), (1, 2), (0, 2), (0, 3), (1, 3), (2, 3))
INVERTING_STEPS = 4  # Each gains the ratio of a cell's bulge to its size.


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

    def first(self, size: float, per_turn: float, fit: Fit) -> Simplices:
        """As `Cad.first`."""
        return self.cells(Table(self._points[:1], np.array([size])), per_turn, 1, fit)

    def cells(self, sizes: Table, per_turn: float, coarsening: int, fit: Fit) -> Simplices:
        """As `Cad.cells`, with a `coarsening` of 1 or 2. The file has settled its curves."""
        mesh, tree = self._mesh, cKDTree(sizes.points)
        while True:
            wanted = sizes.values[tree.query(mesh.vertices[mesh.cells].mean(axis=1))[1]]
            large = mesh.sizes > 2 * TOO_LARGE * wanted
            if not large.any():
                break
            mesh = mesh.refined(large)
        mesh = (mesh if coarsening > 1 else mesh.refined()).taken()
        mesh = self._curved(mesh, fit) if self._is_curved else fit(mesh)
        return replace(mesh, regions=self._regions[mesh.regions])

    def _curved(self, straight: Simplices, fit: Fit) -> Simplices:
        owners = np.zeros(len(straight.vertices), dtype=np.int64)
        owners[straight.cells] = straight.regions[:, None]
        shares = self._shares(straight.vertices, owners)
        mesh = fit(replace(straight, vertices=self._image(shares, owners)))
        owners = mesh.regions.repeat(mesh.dimension + 1)
        facets = mesh.facets.reshape(-1, mesh.dimension)
        # Those that a region has only once are on the boundary, or between two regions.
        numbers = row_numbers(np.column_stack([facets, self._regions[owners]]))
        outer = np.bincount(numbers)[numbers] == 1
        feet = self._feet(mesh.vertices[facets[outer]].mean(axis=1), owners[outer])
        return straddled(mesh, outer.reshape(mesh.cells.shape), feet)

    def _feet(self, x: np.ndarray, cells: np.ndarray) -> np.ndarray:
        """For points (n, d) beside a facet of the file's `cells` (n,), points of that facet."""
        preimage = x
        for _ in range(INVERTING_STEPS):
            preimage = preimage + x - self._image(self._shares(preimage, cells), cells)
        shares = self._shares(preimage, cells)
        shares[np.arange(len(x)), shares.argmin(axis=1)] = 0
        return self._image(shares / shares.sum(axis=1, keepdims=True), cells)

    def _shares(self, x: np.ndarray, cells: np.ndarray) -> np.ndarray:
        """The barycentric coordinates of points (n, d) in the file's `cells` (n,), if straight."""
        corners = self._points[self._nodes[cells, : x.shape[1] + 1]]
        frames = (corners[:, 1:] - corners[:, :1]).transpose(0, 2, 1)
        local = np.linalg.solve(frames, (x - corners[:, 0])[:, :, None])[:, :, 0]
        return np.column_stack([1 - local.sum(axis=1), local])

    def _image(self, shares: np.ndarray, cells: np.ndarray) -> np.ndarray:
        """The points of the curved cells that have these barycentric coordinates."""
        edges = np.array(MID_NODES[: self._nodes.shape[1] - shares.shape[1]])
        basis = np.hstack([shares * (2 * shares - 1), 4 * shares[:, edges].prod(axis=2)])
        return np.einsum("nk,nki->ni", basis, self._points[self._nodes[cells]])
