"""A scene as a CAD model: the domain, in the pieces into which the cuts divide it."""

from collections import Counter
from collections.abc import Hashable
from itertools import combinations

import numpy as np

from aonn.elements.meshing.incidence import touching
from aonn.elements.meshing.library import MeshingError, Unfollowed, guarded
from aonn.elements.meshing.scenes.bodies import TOUCHING, Body, Cad, occ, pieces
from aonn.elements.meshing.scenes.scene import Scene
from aonn.elements.meshing.scenes.setting import Setting
from aonn.elements.meshing.scenes.step import named_number

ON_SURFACE = 10 * TOUCHING  # In scaled coordinates.


def build(scene: Scene) -> Cad:
    setting, dimension = scene.setting, scene.setting.dimension
    with guarded():
        domain = scene.domain.cad(setting)
        if domain is None:
            raise MeshingError("the domain is empty")
        tools = []
        for body, faces in scene.cuts:
            if (region := _if_followed(body, setting)) is None:
                continue
            if not faces:
                rim = occ().Compound(pieces(region, dimension - 1))
                tools += pieces(rim * domain, dimension - 1)
            elif boundary := _boundary(scene, domain, faces):
                tools += pieces(occ().Compound(boundary) * region, dimension - 2)
        return occ().Glue([domain, *tools]) if tools else domain


def _if_followed(body: Body, setting: Setting) -> Cad:
    try:
        return body.cad(setting)
    except Unfollowed:
        return None


def _boundary(scene: Scene, domain: Cad, faces: tuple[int, ...]) -> list[Cad]:
    """The pieces of the boundary that lie on some of the stated domain's `faces`."""
    numbers = np.flatnonzero(np.isin(scene.faces, faces))
    every = pieces(domain, scene.setting.dimension - 1)
    if scene.stated.kind == "step":
        return [piece for piece in every if named_number(piece.name) in numbers]
    samples = list(map(_samples, every))
    most = max(map(len, samples))
    table = scene.setting.unscaled(np.array([np.resize(own, (most, 3)) for own in samples]))
    chosen = [scene.surfaces[k] for k in numbers]
    return [
        every[k] for k in np.unique(touching(chosen, table, ON_SURFACE * scene.setting.size)[0])
    ]


def _samples(piece: Cad) -> np.ndarray:
    """(n, 3): its vertices, and the middles of those of its edges that are not mere poles."""
    edges = [edge for edge in pieces(piece, 1) if edge.mass > TOUCHING]
    middles = [edge.Value(sum(edge.parameter_interval) / 2) for edge in edges]
    return _coordinates([*middles, *(vertex.p for vertex in pieces(piece, 0))])


def _coordinates(points: list[Cad]) -> np.ndarray:
    return np.array([(p.x, p.y, p.z) for p in points])


def topology(scene: Scene) -> Hashable:
    """What no motion of a mesh can change: which surfaces bound each piece, and which meet.

    A seam, where a closed surface meets itself, does not count.
    """
    setting = scene.setting
    try:
        model = build(scene)
    except MeshingError:
        return None
    vertices = pieces(model, 0)
    points = setting.unscaled(_coordinates([vertex.p for vertex in vertices]))
    on: dict[Cad, set[int]] = {vertex: set() for vertex in vertices}
    for row, number in touching(scene.surfaces, points[:, None], ON_SURFACE * setting.size).T:
        on[vertices[row]].add(int(number))

    def described(piece: Cad) -> Hashable:
        own = [frozenset(on[vertex]) for vertex in pieces(piece, 0)]
        meetings = Counter(each for each in own if len(each) >= setting.dimension)
        return frozenset().union(*own), frozenset(meetings.items())

    crossings = frozenset(pair for own in on.values() for pair in combinations(sorted(own), 2))
    parts = Counter(map(described, pieces(model, setting.dimension)))
    return scene.kinds, crossings, frozenset(parts.items())
