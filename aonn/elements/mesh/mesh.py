"""Meshes that are cut from a coarse one by bisection, and keep its curved geometry."""

from __future__ import annotations

import itertools
from dataclasses import dataclass, replace
from functools import cached_property
from typing import Any

import numpy as np
import torch

from aonn.elements.mesh import simplex
from aonn.elements.mesh.coarse import INSIDE, CoarseMesh
from aonn.elements.mesh.trees import Tree

_DIGITS = 9  # Edges whose lengths agree to so many are equally long.


def numbered(rows: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """For `rows` (..., k) of vertices: a number for each distinct one, and its first place."""
    flat = rows.reshape(-1, rows.shape[-1])
    base, numbers = int(flat.max()) + 1, np.zeros(len(flat), dtype=np.int64)
    for column in flat.T:
        _, first, numbers = np.unique(numbers * base + column, True, True)
    return numbers.reshape(rows.shape[:-1]), first


@dataclass(frozen=True, eq=False)
class Mesh:
    """Each cell is a simplex within the reference simplex of its root, a cell of the `coarse` mesh.

    Attributes:
        cells: (n, d + 1) numbers of vertices, rising along each row.
        roots: (n,).
        corners: (n, d + 1, d + 1), each vertex in the barycentric coordinates of the root.
        cuts: From a root and a point in it to a node. The roots are its first nodes.
        leaves: (n,), each cell's node.
        stretched: Whether cells keep their root's proportions, instead of getting rounder.
    """

    coarse: CoarseMesh
    cells: np.ndarray
    roots: np.ndarray
    corners: np.ndarray
    cuts: Tree
    leaves: np.ndarray
    stretched: bool = False

    @classmethod
    def of(cls, coarse: CoarseMesh, *, stretched: bool = False) -> Mesh:
        count, vertices = coarse.cells.shape
        cells = np.unique(coarse.cells, return_inverse=True)[1].reshape(count, vertices)
        corners, every = np.tile(np.eye(vertices), (count, 1, 1)), np.arange(count)
        return cls(coarse, cells, every, corners, Tree.roots(count, vertices), every, stretched)

    def __len__(self) -> int:
        return len(self.cells)

    @property
    def dimension(self) -> int:
        return self.coarse.dimension

    @property
    def factors(self) -> tuple[Any, ...]:
        """The meshes of which it is the product. Their cells, one after another, are its items."""
        return (self,)

    @property
    def dimensions(self) -> np.ndarray:
        """(items,): that of each."""
        return np.concatenate([np.full(len(own), own.dimension) for own in self.factors])

    def inherited(self, marks: np.ndarray) -> np.ndarray:
        """(n, d + 1): the `marks` of the coarse facets in which the facets lie, or `INSIDE`."""
        off = self.corners != 0
        # Facet k lies in the root's facet j if no vertex but k is off that.
        lies_in = (off.sum(1, keepdims=True) - off) == 0
        own = np.where(lies_in, marks[self.roots, None], INSIDE)
        return own.max(2)

    def _from_roots(self) -> np.ndarray:
        order = self.coarse.order
        return simplex.basis(simplex.nodes(self.dimension, order) @ self.corners, order)

    @cached_property
    def _moving(self) -> np.ndarray:
        return self._from_roots()

    @cached_property
    def _resting(self) -> np.ndarray:
        return self._from_roots() @ self.coarse.nodes(self.coarse.range.middle)[self.roots]

    def nodes(self, places: np.ndarray) -> np.ndarray:
        """(m, n, nodes, d): the cells' geometry at `places` (m, D). If it never moves, m is 1."""
        if not self.coarse.moves:
            return self._resting[None]
        return self._moving @ np.stack([self.coarse.nodes(own)[self.roots] for own in places])

    @cached_property
    def cell_of_node(self) -> np.ndarray:
        """The inverse of `leaves`."""
        cells = np.zeros(len(self.cuts.planes), dtype=np.int64)
        cells[self.leaves] = np.arange(len(self))
        return cells

    @cached_property
    def to_cell(self) -> np.ndarray:
        """(n, d + 1, d + 1): a row of the root's coordinates times this gives the cell's."""
        return np.linalg.inv(self.corners)

    def find(self, roots: np.ndarray, points: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        """The cells of `points` (k, d + 1) in `roots` (k,), and their coordinates in those."""
        nodes = self.cuts.descend(torch.from_numpy(roots), torch.from_numpy(points)).numpy()
        cells = self.cell_of_node[nodes]
        return cells, np.einsum("ki,kij->kj", points, self.to_cell[cells])

    @property
    def at_coarse_vertex(self) -> np.ndarray:
        """(n,): whether a cell has a vertex of the coarse mesh."""
        return (self.corners == 1).any((1, 2))

    def refined(self, times: np.ndarray, towards: np.ndarray | int = 0) -> Mesh:
        """With each cell bisected so many `times` (n,), and others as a conforming mesh needs.

        What is left of a cell at a coarse vertex is bisected `towards` (n,) times in all.
        """
        mesh, wanted = self, np.array(np.broadcast_arrays(times, towards))
        while (marked := (wanted[0] > 0) | ((wanted[1] > 0) & mesh.at_coarse_vertex)).any():
            mesh, parents, depths = mesh._bisected(marked)
            wanted = wanted[:, parents] - depths
        return mesh

    @property
    def _pairs(self) -> np.ndarray:
        return np.array(list(itertools.combinations(range(self.dimension + 1), 2)))

    def _edge_ranks(self, first: np.ndarray) -> np.ndarray:
        """Of the edges by length, given the place at which each `first` occurs."""
        cells, own = np.divmod(first, len(self._pairs))
        start, end = self._pairs[own].T
        steps = self.corners[cells, end] - self.corners[cells, start]
        vertices = self.coarse.nodes(self.coarse.range.middle)[:, : self.dimension + 1]
        lengths = np.linalg.norm(
            np.einsum("ei,eij->ej", steps, vertices[self.roots[cells]]), axis=1
        )
        keys = [np.log(lengths).round(_DIGITS)]
        if self.stretched:
            keys.append(np.square(steps).sum(1))
        return np.lexsort(keys).argsort()

    def _bisected(self, marked: np.ndarray) -> tuple[Mesh, np.ndarray, np.ndarray]:
        """Plaza and Carey's rule (2000): a cell is cut at its marked edges, the longest first.

        Also gives the parent of each new cell, and how many cuts lie between the two.
        """
        edges, first = numbered(self.cells[:, self._pairs])
        ranks = self._edge_ranks(first)
        longest = edges[np.arange(len(self)), ranks[edges].argmax(1)]
        cut = np.zeros(len(ranks), dtype=bool)
        while not cut[longest[marked]].all():
            cut[longest[marked]] = True
            marked = cut[edges].any(1)

        first_new = int(self.cells.max()) + 1
        code = np.array([first_new + len(ranks), 1])
        codes, ranks = self.cells[:, self._pairs].reshape(-1, 2)[first[cut]] @ code, ranks[cut]
        mesh, parents, depths = self, np.arange(len(self)), np.zeros(len(self), dtype=int)
        while True:
            own = mesh.cells[:, self._pairs] @ code
            found = np.searchsorted(codes, own).clip(max=len(codes) - 1)
            priority = np.where(codes[found] == own, ranks[found], -1)
            (rows,) = np.nonzero(priority.max(1) >= 0)
            if not len(rows):
                return mesh, parents, depths
            chosen = priority[rows].argmax(1)
            mesh = mesh._halved(rows, self._pairs[chosen], first_new + found[rows, chosen])
            depths[rows] += 1
            parents, depths = np.append(parents, parents[rows]), np.append(depths, depths[rows])

    def _halved(self, rows: np.ndarray, ends: np.ndarray, middles: np.ndarray) -> Mesh:
        """Cut cells between their vertices `ends` (k, 2). One half stays, and one goes last."""
        start, end = ends.T
        inverse, each = np.linalg.inv(self.corners[rows]), np.arange(len(rows))
        cuts, below, above = self.cuts.split(
            self.leaves[rows], inverse[each, :, end] - inverse[each, :, start]
        )
        source, added = np.append(np.arange(len(self)), rows), len(self) + each
        cells, corners, leaves = self.cells[source], self.corners[source], self.leaves[source]
        halfway = (corners[rows, start] + corners[rows, end]) / 2
        for half, dropped, node in (rows, end, below), (added, start, above):
            cells[half, dropped], corners[half, dropped], leaves[half] = middles, halfway, node
        rising = cells.argsort(1)
        return replace(
            self,
            cells=np.take_along_axis(cells, rising, 1),
            roots=self.roots[source],
            corners=np.take_along_axis(corners, rising[:, :, None], 1),
            cuts=cuts,
            leaves=leaves,
        )
