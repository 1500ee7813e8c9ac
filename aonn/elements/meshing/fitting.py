"""The coarsest sound mesh of a scene: Netgen's, made finer wherever a curved cell is at fault."""

import contextlib
import functools
from dataclasses import replace
from functools import cached_property

import numpy as np
from scipy.spatial import KDTree

from aonn.elements.mesh.coarse import INSIDE
from aonn.elements.meshing import model, quality, splitting
from aonn.elements.meshing.curving import Curving
from aonn.elements.meshing.library import MeshingError
from aonn.elements.meshing.motion import Motion
from aonn.elements.meshing.scenes.bodies import Cad
from aonn.elements.meshing.scenes.scene import Scene
from aonn.elements.meshing.simplices import face_table
from aonn.elements.meshing.triangulation import Sizes, Triangulation, triangulate

_GEOMETRY_ERROR = {2: 1e-7, 3: 1e-5}  # Over the domain's size, by dimension.
_LARGEST_CELL = {2: 0.3, 3: 0.5}  # Over the mean side of the bounding box.
_EVEN = 0.15  # The least `quality.evenness` that needs no finer mesh.
# By dimension, for a mesh that is to move: the same, and a factor on the length of its arcs.
_IN_MOTION = {2: (0.35, 0.65), 3: (0.15, 0.8)}
_CUSP = -1e-3  # Where surfaces touch, the Jacobian vanishes in any mesh. This is zero, roughly.
_DEGENERATE = 0.05  # A cell that is less even is mended, if it can be.
_ROUNDS = 8  # Of making a mesh finer.
# Factors on the size of a curved facet, from one round to the next: if its cell is uneven, and
# the bounds on that which its error calls for.
_SHRINKING, _SHRINKING_AT_LEAST, _SHRINKING_AT_MOST = 0.55, 0.7, 0.3
_PATIENCE = 2  # Rounds without a gain, after which an uneven mesh is taken.
_GAIN = 0.02  # In the least evenness.
# Factors on the largest size and on the length of arcs, tried in turn if Netgen fails.
_RETRIES = (1, 1), (0.9, 0.7), (0.8, 0.5), (0.7, 0.35), (0.5, 0.2), (0.2, 0.07)

# What motion may do to a mesh.
_ERROR_GROWTH = 10
_LEAST_EVEN = 0.1
_MOST_FLATTENING = 6  # Of a cell's `quality.roundness`.
_ROUND = 0.5  # A cell that was rounder may flatten as far as one that was this round.
_MOST_GROWTH = 8  # Of a cell's size, against that of the domain.


class Fitted:
    """A mesh of curved cells that is made for one scene, and moves to others."""

    def __init__(self, scene: Scene, mesh: Triangulation) -> None:
        vertices = mesh.held.project(scene.surfaces, mesh.vertices, scene.setting.rounding)
        self._scene, self.mesh = scene, replace(mesh, vertices=vertices)
        self._curving = Curving(scene, self.mesh)
        self.cells, self.order = mesh.cells, self._curving.order
        self._nodes = self._curving.nodes(scene, vertices)
        before, after = map(quality.edge_vectors, (mesh.vertices[mesh.cells], self._nodes))
        is_inverted = np.linalg.det(before) * np.linalg.det(after) <= 0
        self.evenness = np.where(is_inverted, -1, quality.evenness(self._nodes, self.order))
        self.errors = self._errors(scene, self._nodes)

    @cached_property
    def faces(self) -> np.ndarray:
        faces = np.full(len(self._scene.surfaces), INSIDE)
        faces[: len(self._scene.faces)] = self._scene.faces
        return face_table(self.cells, self.mesh.facets, faces[self.mesh.surfaces])

    @cached_property
    def groups(self) -> np.ndarray:
        by_solid = getattr(self._scene.stated, "solid_groups", np.zeros((0, 1), dtype=bool))
        return by_solid.T[self.mesh.solids]

    @cached_property
    def _motion(self) -> Motion:
        return Motion(self._scene, self.mesh)

    def _errors(self, scene: Scene, nodes: np.ndarray) -> np.ndarray:
        """Those of the curved edges and triangles, over what is allowed."""
        allowed = _GEOMETRY_ERROR[scene.setting.dimension] * scene.setting.size
        return self._curving.errors(scene, nodes) / max(allowed, scene.setting.rounding)

    def finer_sizes(self, even: float) -> list[tuple[np.ndarray, float]]:
        """`Sizes.local` for where its geometry is too coarse, or a cell is less `even`."""
        factors = np.where(self._curving.within(self.evenness < even), _SHRINKING, 1)
        predicted = _SHRINKING_AT_LEAST * self.errors.clip(1) ** (-1 / (self.order + 2))
        factors = np.where(
            self.errors > 1, np.fmin(factors, predicted.clip(_SHRINKING_AT_MOST)), factors
        )
        centres, diameters = self._curving.extents(self._nodes)
        setting, faulty = self._scene.setting, factors < 1
        sizes = (factors * diameters)[faulty] / setting.size
        local = list(zip(setting.scaled(centres[faulty]), sizes.tolist(), strict=True))
        folds = quality.weakest_points(self._nodes[self.evenness < _DEGENERATE], self.order)
        nearest = KDTree(centres).query(folds)[1]
        sizes = _SHRINKING * diameters[nearest] / setting.size
        return local + list(zip(setting.scaled(folds), sizes.tolist(), strict=True))

    def nodes(self, scene: Scene) -> np.ndarray | None:
        """(n, nodes, d) in another scene, or None if it does not serve there."""
        if scene.surfaces == self._scene.surfaces:
            return self._nodes
        if scene.kinds != self._scene.kinds:
            return None
        vertices = self._motion.vertices(scene)
        if not (np.isfinite(vertices).all() and self._keeps_shape(scene, vertices[self.cells])):
            return None
        near = model.ON_SURFACE * scene.setting.size
        if not self.mesh.held.largest_gap(scene.surfaces, vertices) < near:
            return None
        nodes = self._curving.nodes(scene, vertices)
        least = np.minimum(_LEAST_EVEN, self.evenness - np.abs(self.evenness) / 2 + _CUSP)
        is_even = (quality.evenness(nodes, self.order) >= least).all()
        return nodes if is_even and (self._errors(scene, nodes) <= _ERROR_GROWTH).all() else None

    def _keeps_shape(self, scene: Scene, corners: np.ndarray) -> bool:
        before, after = quality.edge_vectors(self._nodes), quality.edge_vectors(corners)
        swelling = np.linalg.det(after) / np.linalg.det(before)
        if not (swelling > 0).all():
            return False
        growth = swelling ** (1 / corners.shape[2]) * self._scene.setting.size / scene.setting.size
        least = quality.roundness(self._nodes).clip(max=_ROUND) / _MOST_FLATTENING
        return bool((growth <= _MOST_GROWTH).all() and (quality.roundness(corners) >= least).all())


def fit(scene: Scene, *, moving: bool) -> Fitted:
    """A mesh that is to be `moving` needs better cells to start from."""
    setting, cad = scene.setting, model.build(scene)
    mean_side = float(np.exp(np.log(setting.sides / setting.size).mean()))
    largest = _LARGEST_CELL[setting.dimension] * mean_side
    even, length = _IN_MOTION[setting.dimension] if moving else (_EVEN, 1)
    for factor, arcs in _RETRIES:
        with contextlib.suppress(MeshingError):
            return _refined(scene, cad, Sizes(factor * largest, arcs * length), even)
    return _refined(scene, cad, Sizes(largest, across_gaps=True), even)


def _repaired(scene: Scene, fitted: Fitted) -> Fitted:
    """With chords split, for as long as that leaves fewer degenerate cells."""
    while (degenerate := fitted.evenness < _DEGENERATE).any():
        edges = splitting.chords(scene, fitted.mesh, fitted.cells[degenerate])
        finer = Fitted(scene, functools.reduce(splitting.split, edges, fitted.mesh))
        if (finer.evenness < _DEGENERATE).sum() >= degenerate.sum():
            break
        fitted = finer
    return fitted


def _refined(scene: Scene, cad: Cad, sizes: Sizes, even: float) -> Fitted:
    best, least, waited = None, _CUSP - _GAIN, 0
    for _ in range(_ROUNDS):
        try:
            fitted = _repaired(scene, Fitted(scene, triangulate(scene, cad, sizes)))
        except MeshingError:
            if best is None:
                raise
            break
        waited += best is not None
        if (fitted.errors <= 1).all() and fitted.evenness.min() > least + _GAIN:
            best, least, waited = fitted, fitted.evenness.min(), 0
        if least >= even or waited >= _PATIENCE or fitted.order == 1:
            break
        sizes = replace(sizes, local=[*sizes.local, *fitted.finer_sizes(even)])
    if best is None:
        raise MeshingError("its curved cells stay folded, however small they are made")
    return best
