"""The coarsest sound mesh of a scene: Netgen's, made finer wherever a curved cell is at fault."""

from dataclasses import dataclass, replace

import numpy as np

from aonn.elements.meshing import model, quality
from aonn.elements.meshing.bodies import Cad
from aonn.elements.meshing.curving import Curving
from aonn.elements.meshing.library import MeshingError
from aonn.elements.meshing.scene import Scene
from aonn.elements.meshing.triangulation import Sizes, Triangulation, incidence, triangulate

GEOMETRY_ERROR = {2: 3e-7, 3: 3e-5}  # Over the domain's size, by dimension.
_LARGEST_CELL = {2: 0.3, 3: 0.5}  # Over the mean side of the bounding box.
_EVEN = 0.2  # The least `quality.evenness` that needs no finer mesh.
_CUSP = -1e-3  # Where surfaces touch, the Jacobian vanishes in any mesh. This is zero, roughly.
_ROUNDS = 8
_SHRINKING = 0.6  # Of a faulty cell, from one round to the next.


@dataclass(frozen=True, eq=False)
class Fitted:
    mesh: Triangulation
    curving: Curving
    nodes: np.ndarray


def fit(scene: Scene) -> Fitted:
    setting = scene.setting
    mean_side = float(np.exp(np.log(setting.sides / setting.size).mean()))
    return _refined(scene, model.build(scene), Sizes(_LARGEST_CELL[setting.dimension] * mean_side))


def _fitted(scene: Scene, cad: Cad, sizes: Sizes) -> Fitted:
    mesh = triangulate(scene, cad, sizes)
    held = incidence(scene, mesh, np.arange(len(mesh.vertices))[:, None])
    mesh = replace(
        mesh, vertices=held.project(scene.surfaces, mesh.vertices, scene.setting.rounding)
    )
    curving = Curving(scene, mesh)
    return Fitted(mesh, curving, curving.nodes(scene, mesh.vertices))


def _refined(scene: Scene, cad: Cad, sizes: Sizes) -> Fitted:
    setting, usable = scene.setting, None
    allowed = GEOMETRY_ERROR[setting.dimension] * setting.size
    for _ in range(_ROUNDS):
        fitted = _fitted(scene, cad, sizes)
        evenness = quality.evenness(fitted.nodes, fitted.curving.order)
        accurate = fitted.curving.errors(scene, fitted.nodes) <= allowed
        faulty = ~(accurate & (evenness >= _EVEN))
        if not faulty.any():
            return fitted
        if usable is None and accurate.all() and (evenness > _CUSP).all():
            usable = fitted
        corners = setting.scaled(fitted.mesh.vertices[fitted.mesh.cells[faulty]])
        widths = np.linalg.norm(corners[:, :, None] - corners[:, None], axis=3).max((1, 2))
        local = zip(corners.mean(1), (_SHRINKING * widths).tolist(), strict=True)
        sizes = replace(sizes, local=[*sizes.local, *local])
    if usable is None:
        raise MeshingError("its curved cells stay folded, however small they are made")
    return usable
