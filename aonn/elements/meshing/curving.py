"""Curved cells, from straight ones whose vertices lie on a scene's surfaces.

The nodes of edges, and then those of triangles, are projected on their surfaces. Each deviation
is continued into the cells as a bubble of the same degree, so the k-th derivative of a cell's map
is of order h^k and elements keep their rate (Lenoir, 1986). Other cells stay affine.
"""

import functools
import itertools

import numpy as np

from aonn.elements.mesh import simplex
from aonn.elements.meshing.incidence import Incidence
from aonn.elements.meshing.scenes.scene import Scene
from aonn.elements.meshing.simplices import corners, row_numbers, straight_nodes
from aonn.elements.meshing.triangulation import ORDERS, Triangulation
from aonn.geometry import simplex_rules

_DEGREES = {
    2: 5,
    3: 3,
}  # Over the order: of the rule at whose points edges and triangles are fitted.
_FITS = 3  # Gauss-Newton steps that bring an edge or a triangle nearer to its surfaces.
_DAMPING = 2e-3  # Moving a node costs this share of what the same distance from a surface does.


@functools.cache
def _inner(dimension: int, order: int, among: tuple[int, ...]) -> np.ndarray:
    """The nodes inside the edge or the triangle `among` these vertices."""
    support = np.isin(np.arange(dimension + 1), among)
    return np.flatnonzero(((simplex.lattice(dimension, order) > 0) == support).all(1))


@functools.cache
def _continuation(dimension: int, order: int, among: tuple[int, ...]) -> np.ndarray:
    """(nodes, inner): from values inside an edge or a triangle to their bubble at all nodes."""
    own = simplex.nodes(dimension, order)[:, among]
    spare = order - len(among)
    every = itertools.product(range(spare + 1), repeat=len(among) - 1)
    exponents = np.array([powers for powers in every if sum(powers) <= spare])
    differences = own[:, None, 1:] - own[:, None, :1]
    bubbles = own.prod(1)[:, None] * (differences**exponents).prod(2)
    return bubbles @ np.linalg.inv(bubbles[_inner(dimension, order, among)])


@functools.cache
def _along_an_edge(order: int) -> tuple[np.ndarray, np.ndarray]:
    """From values at its nodes to the derivative there, and to the integral up to there."""
    shares = simplex.nodes(1, order)[:, 1:]
    powers = np.arange(order + 1)
    integrals = shares ** (powers + 1) / (powers + 1) @ np.linalg.inv(shares**powers)
    return simplex.slopes(simplex.nodes(1, order), order)[:, 0], integrals


class _Curved:
    """The edges (`size` 2) or the triangles (3) of a mesh that lie on a curved surface."""

    def __init__(self, scene: Scene, mesh: Triangulation, size: int, order: int) -> None:
        self._dimension, self._size, self._order = mesh.vertices.shape[1], size, order
        every = mesh.facets[:, corners(self._dimension - 1, size)].reshape(-1, size)
        every = np.unique(every, axis=0)
        held = mesh.incidence(every)
        curved = held.on_any([not surface.flat for surface in scene.surfaces])
        self.count, self._numbers = int(curved.sum()), held.numbers[curved]
        self._corners = corners(self._dimension, size)
        self._found = row_numbers(mesh.cells[:, self._corners], every[curved])
        self._free = _inner(size - 1, order, tuple(range(size)))
        self._incidence = Incidence(self._numbers.repeat(len(self._free), 0))
        self._basis = simplex.basis(
            simplex_rules.rule(size - 1, _DEGREES[size] * order).points, order
        )
        self._sampled = Incidence(self._numbers.repeat(len(self._basis), 0))
        self._opaque = held.on_any([surface.opaque for surface in scene.surfaces])[curved]
        self._given = None if mesh.cad_nodes is None else self._own_nodes(mesh.cad_nodes)

    def _own_nodes(self, nodes: np.ndarray) -> np.ndarray:
        """(count, nodes of an edge or a triangle, d), from those of the cells."""
        own_lattice = simplex.lattice(self._size - 1, self._order)
        own = np.empty((self.count, len(own_lattice), self._dimension))
        for among, found in zip(self._corners, self._found.T, strict=True):
            chosen = _nodes_of(self._dimension, self._order, among)
            own[found[found >= 0]] = nodes[found >= 0][:, chosen]
        return own

    def _projected(self, scene: Scene, points: np.ndarray) -> np.ndarray:
        flat = points.reshape(-1, self._dimension)
        moved = self._incidence.project(scene.surfaces, flat, scene.setting.rounding)
        return moved.reshape(points.shape)

    def _distances(self, scene: Scene, own: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        """Between the nodes, the distances (count, q, k) from the surfaces, and their normals."""
        points = (self._basis @ own).reshape(-1, self._dimension)
        distances, normals = self._sampled.levels(scene.surfaces, points)
        shape = self.count, len(self._basis), distances.shape[1]
        return distances.reshape(shape), normals.reshape(*shape, -1)

    def _fitting_step(self, scene: Scene, own: np.ndarray) -> np.ndarray:
        """Of the free nodes, by least squares. Sliding them a little gains orders of magnitude."""
        distances, normals = self._distances(scene, own)
        slopes = self._basis[:, None, self._free, None] * normals[:, :, :, None]
        slopes = slopes.reshape(self.count, distances[0].size, -1)
        transposed = slopes.swapaxes(1, 2)
        matrices = transposed @ slopes + _DAMPING**2 * np.eye(slopes.shape[2])
        steps = np.linalg.solve(matrices, -transposed @ distances.reshape(self.count, -1, 1))
        return steps.reshape(self.count, -1, self._dimension)

    def bend(self, scene: Scene, nodes: np.ndarray) -> None:
        """Change the `nodes` of the cells."""
        own = self._own_nodes(nodes)
        before = own[:, self._free]
        own[:, self._free] = self._projected(scene, before)
        if self._size == 2:
            own[:, self._free] = self._projected(scene, _spaced(own, self._order)[:, self._free])
        for _ in range(_FITS):
            own[:, self._free] += self._fitting_step(scene, own)
        if self._given is not None:
            own[self._opaque] = self._given[self._opaque]
        deviations = own[:, self._free] - before
        for among, found in zip(self._corners, self._found.T, strict=True):
            continuation = _continuation(self._dimension, self._order, among)
            nodes[found >= 0] += continuation @ deviations[found[found >= 0]]

    def errors(self, scene: Scene, nodes: np.ndarray) -> np.ndarray:
        """(count,): how far they stray from their surfaces, beyond any blur of those."""
        distances = self._distances(scene, self._own_nodes(nodes))[0]
        blurs = np.array([*(surface.blur for surface in scene.surfaces), 0])[self._numbers]
        return (np.abs(distances) - blurs[:, None] * scene.setting.size).max((1, 2))

    def within(self, chosen: np.ndarray) -> np.ndarray:
        """(count,): whether each belongs to any of the cells that are `chosen`."""
        return np.isin(np.arange(self.count), self._found[chosen])

    def extents(self, nodes: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        """Their centres (count, d), and their diameters (count,)."""
        own = self._own_nodes(nodes)
        centre = simplex.basis(np.full((1, self._size), 1 / self._size), self._order)
        chords = own[:, : self._size, None] - own[:, None, : self._size]
        return (centre @ own)[:, 0], np.linalg.norm(chords, axis=3).max((1, 2))


@functools.cache
def _nodes_of(dimension: int, order: int, among: tuple[int, ...]) -> np.ndarray:
    """Which nodes of a cell are those of an edge or a triangle, in their own order."""
    own = simplex.lattice(len(among) - 1, order)
    indices = np.zeros((len(own), dimension + 1), dtype=int)
    indices[:, among] = own
    return row_numbers(indices, simplex.lattice(dimension, order))


def _spaced(nodes: np.ndarray, order: int) -> np.ndarray:
    """The nodes of edges (n, order + 1, d), slid along their tangents towards constant speed.

    That parametrisation of an arc is a hundred times nearer to a polynomial than its chord's.
    """
    derivative, integral = _along_an_edge(order)
    tangents = derivative @ (nodes - nodes[:, :1])
    speeds = np.linalg.norm(tangents, axis=2, keepdims=True)
    lengths = integral @ speeds
    wanted = simplex.nodes(1, order)[:, 1:] * lengths[:, 1:2]
    return nodes + (wanted - lengths) * tangents / speeds


class Curving:
    """Gives the nodes of a mesh's cells, wherever its vertices and the scene have moved."""

    def __init__(self, scene: Scene, mesh: Triangulation) -> None:
        dimension = scene.setting.dimension
        levels = (_Curved(scene, mesh, k + 2, ORDERS[dimension]) for k in range(dimension - 1))
        is_flat = all(surface.flat for surface in scene.surfaces)
        self._cells, self._levels = mesh.cells, [] if is_flat else [k for k in levels if k.count]
        self.order = ORDERS[dimension] if self._levels else 1

    def nodes(self, scene: Scene, vertices: np.ndarray) -> np.ndarray:
        nodes = straight_nodes(vertices, self._cells, self.order)
        for level in self._levels:
            level.bend(scene, nodes)
        return nodes

    def errors(self, scene: Scene, nodes: np.ndarray) -> np.ndarray:
        """For each curved edge and then each curved triangle, its distance from the surfaces."""
        return np.concatenate([[], *(level.errors(scene, nodes) for level in self._levels)])

    def within(self, chosen: np.ndarray) -> np.ndarray:
        """For each of those, whether it belongs to any of the cells that are `chosen`."""
        return np.concatenate([level.within(chosen) for level in self._levels])

    def extents(self, nodes: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        """The centre of each, and its diameter."""
        centres, diameters = zip(*(level.extents(nodes) for level in self._levels), strict=True)
        return np.vstack(centres), np.concatenate(diameters)
