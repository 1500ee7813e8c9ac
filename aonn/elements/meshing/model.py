"""A scene as a CAD model: the domain, in the pieces into which the cuts divide it."""

import numpy as np

from aonn.elements.meshing.bodies import TOUCHING, Cad, occ, pieces
from aonn.elements.meshing.library import MeshingError
from aonn.elements.meshing.scene import Scene
from aonn.elements.meshing.surfaces import gaps

ON_SURFACE = 10 * TOUCHING  # In scaled coordinates.


def build(scene: Scene) -> Cad:
    setting, dimension = scene.setting, scene.setting.dimension
    domain = scene.domain.cad(setting)
    if domain is None:
        raise MeshingError("the domain is empty")
    tools = []
    for body, faces in scene.cuts:
        if (region := body.cad(setting)) is None:
            continue
        if not faces:
            rim = occ().Compound(pieces(region, dimension - 1))
            tools += pieces(rim * domain, dimension - 1)
        elif boundary := _boundary(scene, domain, faces):
            tools += pieces(occ().Compound(boundary) * region, dimension - 2)
    return occ().Glue([domain, *tools]) if tools else domain


def _boundary(scene: Scene, domain: Cad, faces: tuple[int, ...]) -> list[Cad]:
    """The pieces of the boundary that lie on some of the stated domain's `faces`."""
    chosen = [scene.surfaces[k] for k in np.flatnonzero(np.isin(scene.faces, faces))]
    found = []
    for piece in pieces(domain, scene.setting.dimension - 1):
        distances = gaps(chosen, scene.setting.unscaled(_samples(piece)))
        if (distances.max(1) < ON_SURFACE * scene.setting.size).any():
            found.append(piece)
    return found


def _samples(piece: Cad) -> np.ndarray:
    """(n, 3): its vertices, and the middles of those of its edges that are not mere poles."""
    edges = [edge for edge in pieces(piece, 1) if edge.mass > TOUCHING]
    middles = [edge.Value(sum(edge.parameter_interval) / 2) for edge in edges]
    return np.array([(p.x, p.y, p.z) for p in (*middles, *(v.p for v in pieces(piece, 0)))])
