"""Splits the straight edges that leave a curved cell degenerate.

A tetrahedron with two facets on one smooth surface has no volume along the edge between them,
however small it is. So has one with two edges on one curve. Netgen makes both.
"""

import numpy as np

from aonn.elements.mesh import simplex
from aonn.elements.meshing.scenes.scene import Scene
from aonn.elements.meshing.simplices import corners
from aonn.elements.meshing.triangulation import ORDERS, Triangulation


def chords(scene: Scene, mesh: Triangulation, cells: np.ndarray) -> np.ndarray:
    """(m, 2): in each of some `cells`, the longest straight edge that joins curved surfaces."""
    is_curved = [not surface.flat for surface in scene.surfaces]
    edges = cells[:, corners(scene.setting.dimension, 2)]
    distinct, numbers = np.unique(edges.reshape(-1, 2), axis=0, return_inverse=True)
    is_chord = mesh.held.on_any(is_curved)[distinct].all(1)
    is_chord &= ~mesh.incidence(distinct).on_any(is_curved)
    lengths = np.linalg.norm(np.diff(mesh.vertices[distinct], axis=1)[:, 0], axis=1) * is_chord
    numbers = numbers.reshape(edges.shape[:2])
    longest = np.unique(numbers[np.arange(len(cells)), lengths[numbers].argmax(1)])
    return distinct[longest[is_chord[longest]]]


def _halved(simplices: np.ndarray, edge: np.ndarray, new: int) -> tuple[np.ndarray, np.ndarray]:
    """The simplices with a `new` vertex on an `edge`, and the number of each one's parent."""
    holds = np.isin(simplices, edge).sum(1) == 2
    halves = [np.where(simplices[holds] == end, new, simplices[holds]) for end in edge]
    parents = np.concatenate([np.flatnonzero(own) for own in (~holds, holds, holds)])
    return np.sort(np.vstack([simplices[~holds], *halves])), parents


def split(mesh: Triangulation, edge: np.ndarray) -> Triangulation:
    new = len(mesh.vertices)
    cells, parents = _halved(mesh.cells, edge, new)
    facets, facet_parents = _halved(mesh.facets, edge, new)
    ridges, ridge_parents = _halved(mesh.ridges, edge, new)
    return Triangulation(
        np.vstack([mesh.vertices, mesh.vertices[edge].mean(0)]),
        cells,
        facets,
        mesh.surfaces[facet_parents],
        ridges,
        mesh.ridge_surfaces[ridge_parents],
        mesh.solids[parents],
        None
        if mesh.cad_nodes is None
        else _inherited(mesh.cad_nodes[parents], mesh.cells[parents], cells, edge),
    )


def _inherited(
    nodes: np.ndarray, parents: np.ndarray, cells: np.ndarray, edge: np.ndarray
) -> np.ndarray:
    """The `nodes` of each cell, from those of its parent. The last vertex of a half is new."""
    dimension, halves = nodes.shape[2], (cells != parents).any(1)
    barycentric = (cells[halves, :, None] == parents[halves, None]).astype(float)
    barycentric[:, -1] = np.isin(parents[halves], edge) / 2
    points = simplex.nodes(dimension, ORDERS[dimension]) @ barycentric
    nodes[halves] = simplex.basis(points, ORDERS[dimension]) @ nodes[halves]
    return nodes
