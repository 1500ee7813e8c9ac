"""The coarse cell of each point, and its coordinates there, by steps that torch can export."""

import functools
import math
from collections.abc import Callable, Mapping
from typing import NamedTuple

import numpy as np
import torch
from scipy.stats import qmc
from torch import Tensor

from aonn.elements.mesh import simplex
from aonn.elements.mesh.coarse import CoarseMesh
from aonn.elements.mesh.mesh import Mesh
from aonn.elements.mesh.trees import box_tree, descend

ANYWHERE = -1  # In place of a facet: anywhere in the cell.
_SWEEP = 32  # Places at which a moving mesh is looked at, beside the corners of its range.
_MARGIN = 0.05  # Around a cell's box, against its size: for its bulge, and for rounding.
_FINALISTS = (
    16  # The most cells that are tried in their curved shape, of the nearest straight ones.
)
# Of a cell's size: how far outside it a point counts as within, and how far it may bulge.
_WITHIN, _BULGE = 1e-6, 0.25
_NEWTON_STEPS = 4
_REACH = 0.5  # In barycentric coordinates, how far Newton's method may go outside a cell.
_ALL = slice(None)

# From cells (k, ...), a count and the k points that they belong to, to the cells' first nodes.
Nodes = Callable[[Tensor, int, Tensor | slice], Tensor]


class Located(NamedTuple):
    """For n points: the `item`, its `cell`, the barycentric `point`, and the `distance` from it.

    `inverse` (n, d, d) is that of the map's derivative there: reference axis by real axis.
    """

    item: Tensor
    cell: Tensor
    point: Tensor
    distance: Tensor
    inverse: Tensor


def _swept_boxes(coarse: CoarseMesh, cells: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    shares = np.full((1, len(coarse.range.low)), 0.5)
    if coarse.moves:
        shares = qmc.Halton(shares.shape[1], rng=0).random(_SWEEP)
        shares = np.vstack([shares, shares.round()])
    low, high = np.full((2, len(cells), coarse.dimension), [[[np.inf]], [[-np.inf]]])
    for place in coarse.range.at(shares):
        nodes = coarse.nodes(place)[cells]
        low, high = np.minimum(low, nodes.min(1)), np.maximum(high, nodes.max(1))
    return low - _MARGIN * (high - low), high + _MARGIN * (high - low)


class Locator:
    """Among items that are `cells` (k,) or one of the `facets` (k,) of each.

    Its `arrays` are passed back to it as tensors, so that a module can hold them.
    """

    def __init__(self, coarse: CoarseMesh, cells: np.ndarray, facets: np.ndarray) -> None:
        tree, candidates = box_tree(*_swept_boxes(coarse, cells))
        self._depth, self._order, self._d = tree.depth, coarse.order, coarse.dimension
        self._node_count = math.comb(coarse.order + coarse.dimension, coarse.dimension)
        self.arrays = {
            "planes": tree.planes,
            "children": tree.children,
            "candidates": candidates,
            "cells": cells,
            "on_facet": facets[:, None] == np.arange(self._d + 1),
        }

    def __call__(self, tensors: Mapping[str, Tensor], nodes: Nodes, x: Tensor) -> Located:
        """The nearest item to each of the points `x` (n, d). Autograd follows `x` and `nodes`."""
        item, point, distance = self._search(tensors, nodes, x.detach())
        cell = tensors["cells"][item]
        own = nodes(cell, self._node_count, _ALL)
        # Each step makes one more derivative right.
        for _ in range(min(self._order, 2)):
            point, slopes = self._step(own, x, point)
        return Located(item, cell, point, distance, slopes[:, 1:])

    def _search(
        self, tensors: Mapping[str, Tensor], nodes: Nodes, x: Tensor
    ) -> tuple[Tensor, Tensor, Tensor]:
        """Each point's item, its coordinates there, and its distance."""
        cells, on_facet = tensors["cells"], tensors["on_facet"]
        start = torch.zeros_like(x[:, 0], dtype=torch.long)
        homogeneous = torch.cat([x, torch.ones_like(x[:, :1])], 1)
        leaves = descend(tensors["planes"], tensors["children"], self._depth, start, homogeneous)
        items = tensors["candidates"][leaves]
        vertices = nodes(cells[items], self._d + 1, _ALL).detach()
        points, slopes = _straight(vertices, x[:, None])
        distances = _distances(points, slopes, on_facet[items])

        def nearest(rows: Tensor | slice, finalists: int) -> tuple[Tensor, Tensor, Tensor]:
            """Among so many of the nearest straight cells, in their curved shape."""
            gaps, best = distances[rows].topk(min(finalists, items.shape[1]), 1, largest=False)
            own, found = items[rows].gather(1, best), _rows(points[rows], best)
            if self._order > 1:
                curved = nodes(cells[own], self._node_count, rows).detach()
                found, gaps = self._inverted(curved, x[rows, None], found, on_facet[own])
            gap, best = gaps.where(gaps.isfinite(), torch.inf).min(1, keepdim=True)
            return own.gather(1, best)[:, 0], _rows(found, best)[:, 0], gap[:, 0]

        if self._order == 1:
            return nearest(_ALL, 1)
        if torch.compiler.is_compiling():  # An exported program cannot pick points.
            return nearest(_ALL, _FINALISTS)
        item, point, distance = nearest(_ALL, 1)
        straight, best = distances.min(1)
        corners = vertices[torch.arange(len(x)), best]
        size = (corners.amax(1) - corners.amin(1)).amax(1)
        if len(missed := torch.nonzero((distance > _WITHIN * size) & (straight < _BULGE * size))):
            rows = missed[:, 0]
            item[rows], point[rows], distance[rows] = nearest(rows, _FINALISTS)
        return item, point, distance

    def _inverted(
        self, nodes: Tensor, x: Tensor, points: Tensor, on_facet: Tensor
    ) -> tuple[Tensor, Tensor]:
        """The coordinates of `x` in curved cells, and its distances, with what may be left over."""
        for _ in range(_NEWTON_STEPS):
            before, (points, slopes) = points, self._step(nodes, x, points)
        left = ((points - before).abs() / slopes.norm(dim=-1)).amax(-1)
        return points, _distances(points, slopes, on_facet) + left

    def _step(self, nodes: Tensor, x: Tensor, points: Tensor) -> tuple[Tensor, Tensor]:
        """Newton's, towards `x`. It also gives the barycentric coordinates' gradients."""
        if self._order > 1:
            points = points.clamp(min=-_REACH)
            points = points / points.sum(-1, keepdim=True)
        offsets = nodes - nodes[..., :1, :]
        slopes = _gradients(simplex.slopes_at(points, self._order) @ offsets)
        reached = (simplex.basis_at(points, self._order)[..., None] * offsets).sum(-2)
        gap = x - nodes[..., 0, :] - reached
        return points + (slopes * gap[..., None, :]).sum(-1), slopes


class Found(NamedTuple):
    """As `Located`, with arrays (m, n, ...) and the cells of a finer mesh."""

    cell: np.ndarray
    point: np.ndarray
    inverse: np.ndarray


@functools.lru_cache(maxsize=4)
def _among_all_cells(coarse: CoarseMesh) -> Locator:
    every = np.arange(len(coarse.cells))
    return Locator(coarse, every, np.full(len(every), ANYWHERE))


def locate(mesh: Mesh, x: np.ndarray, places: np.ndarray) -> Found:
    """For points (m, n, d), each row in the mesh as it is at its own of the `places` (m, D)."""
    coarse, locator, (m, n, d) = mesh.coarse, _among_all_cells(mesh.coarse), x.shape
    every = torch.from_numpy(
        np.stack([coarse.nodes(own) for own in places[: m if coarse.moves else 1]])
    )
    owner = torch.from_numpy(np.arange(m).repeat(n) % len(every))

    def nodes(cells: Tensor, count: int, rows: Tensor | slice) -> Tensor:
        return every[owner[rows].view(-1, *[1] * (cells.ndim - 1)), cells, :count]

    tensors = {name: torch.from_numpy(array) for name, array in locator.arrays.items()}
    at = locator(tensors, nodes, torch.from_numpy(x.reshape(-1, d).copy()))
    cells, points = mesh.find(at.cell.numpy(), at.point.numpy())
    to_cell = mesh.to_cell[cells]
    inverse = (to_cell[:, 1:, 1:] - to_cell[:, :1, 1:]).transpose(0, 2, 1) @ at.inverse.numpy()
    return Found(cells.reshape(m, n), points.reshape(m, n, d + 1), inverse.reshape(m, n, d, d))


def _rows(values: Tensor, chosen: Tensor) -> Tensor:
    return values.gather(1, chosen[:, :, None].expand(-1, -1, values.shape[2]))


def _gradients(tangents: Tensor) -> Tensor:
    """(..., d + 1, d): of the barycentric coordinates, from the `tangents` (..., d, d) by rows."""
    adjugate, determinant = simplex.adjugate([column.unbind(-1) for column in tangents.unbind(-1)])
    inverse = torch.stack([torch.stack(row, -1) for row in adjugate], -2)
    inverse = inverse / determinant[..., None, None]
    return torch.cat([-inverse.sum(-2, keepdim=True), inverse], -2)


def _straight(vertices: Tensor, x: Tensor) -> tuple[Tensor, Tensor]:
    """The barycentric coordinates of `x` in straight cells, and their gradients."""
    slopes = _gradients(vertices[..., 1:, :] - vertices[..., :1, :])
    changes = (slopes * (x - vertices[..., 0, :])[..., None, :]).sum(-1)
    return torch.cat([1 + changes[..., :1], changes[..., 1:]], -1), slopes


def _distances(points: Tensor, slopes: Tensor, on_facet: Tensor) -> Tensor:
    """How far points lie beyond a cell's facets, or off the one that they should be on."""
    beyond = -points / slopes.norm(dim=-1)
    return torch.where(on_facet, beyond.abs(), beyond).amax(-1)
