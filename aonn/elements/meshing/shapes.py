"""A domain's shapes as bodies."""

from collections.abc import Callable

import numpy as np

from aonn.elements.meshing import bodies
from aonn.elements.meshing.bodies import Body
from aonn.elements.meshing.levels import Recipe, intersection
from aonn.elements.meshing.library import MeshingError
from aonn.elements.meshing.setting import Formulas, Setting
from aonn.elements.meshing.surfaces import Quadric
from aonn.geometry.domains import Domain, Shape


def _ball(centre: np.ndarray, radius: np.ndarray) -> Body:
    return bodies.Ellipsoid(Quadric(centre, np.eye(len(centre)), radius.repeat(len(centre))))


def _polygon(vertices: np.ndarray) -> Body:
    return bodies.Polygon(vertices.reshape(-1, 2))


_FROM_DEFINITION: dict[str, Callable[..., Body]] = {
    "box": bodies.Box,
    "round": _ball,
    "polygon": _polygon,
}


def _of_shape(shape: Shape) -> Recipe:
    if shape.kind not in _FROM_DEFINITION:
        raise MeshingError(f"finite elements cannot mesh a shape of the kind {shape.kind!r}")
    formulas = {name: Formulas(own) for name, own in shape.definition().items()}

    def make(setting: Setting) -> Body:
        numbers = {name: own(setting.values) for name, own in formulas.items()}
        return _FROM_DEFINITION[shape.kind](**numbers)

    return Recipe(make, set().union(*(own.names for own in formulas.values())))


def of_domain(domain: Domain) -> Recipe:
    """The body's surfaces are the domain's faces, in their order."""
    outer, *holes = map(_of_shape, domain.shapes)
    return intersection([outer], holes)
