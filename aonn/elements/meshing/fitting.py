"""The coarsest sound mesh of a scene: Netgen's, made finer wherever a curved cell is at fault."""

from dataclasses import replace
from functools import cached_property

import numpy as np

from aonn.elements.mesh.coarse import INSIDE
from aonn.elements.meshing import model, quality
from aonn.elements.meshing.curving import Curving
from aonn.elements.meshing.library import MeshingError
from aonn.elements.meshing.motion import Motion
from aonn.elements.meshing.scenes.bodies import Cad
from aonn.elements.meshing.scenes.scene import Scene
from aonn.elements.meshing.simplices import face_table
from aonn.elements.meshing.triangulation import Sizes, Triangulation, triangulate

_GEOMETRY_ERROR = {2: 3e-7, 3: 3e-5}  # Over the domain's size, by dimension.
_LARGEST_CELL = {2: 0.3, 3: 0.5}  # Over the mean side of the bounding box.
_EVEN = 0.2  # The least `quality.evenness` that needs no finer mesh.
_CUSP = -1e-3  # Where surfaces touch, the Jacobian vanishes in any mesh. This is zero, roughly.
_ROUNDS = 10
_SHRINKING = 0.6  # Of a faulty cell, from one round to the next.
_RETRIES = 1, 0.7, 0.4  # Factors on the largest size, tried in turn if Netgen fails.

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
        self.evenness = quality.evenness(self._nodes, self.order)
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
        """(n,): those of the geometry, over what is allowed."""
        allowed = _GEOMETRY_ERROR[scene.setting.dimension] * scene.setting.size
        return self._curving.errors(scene, nodes) / max(allowed, scene.setting.rounding)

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


def fit(scene: Scene) -> Fitted:
    setting, cad = scene.setting, model.build(scene)
    mean_side = float(np.exp(np.log(setting.sides / setting.size).mean()))
    largest = _LARGEST_CELL[setting.dimension] * mean_side
    for factor in _RETRIES:
        try:
            return _refined(scene, cad, Sizes(factor * largest))
        except MeshingError:
            continue
    return _refined(scene, cad, Sizes(largest, across_gaps=True))


def _refined(scene: Scene, cad: Cad, sizes: Sizes) -> Fitted:
    usable = None
    for _ in range(_ROUNDS):
        fitted = Fitted(scene, triangulate(scene, cad, sizes))
        accurate = fitted.errors <= 1
        faulty = ~(accurate & (fitted.evenness >= _EVEN))
        if not faulty.any():
            return fitted
        if usable is None and accurate.all() and (fitted.evenness > _CUSP).all():
            usable = fitted
        corners = scene.setting.scaled(fitted.mesh.vertices[fitted.cells[faulty]])
        widths = np.linalg.norm(corners[:, :, None] - corners[:, None], axis=3).max((1, 2))
        local = zip(corners.mean(1), (_SHRINKING * widths).tolist(), strict=True)
        sizes = replace(sizes, local=[*sizes.local, *local])
    if usable is None:
        raise MeshingError("its curved cells stay folded, however small they are made")
    return usable
