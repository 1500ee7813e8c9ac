"""A domain's shapes as bodies, and which of its faces each of their surfaces is."""

from collections.abc import Callable, Hashable
from typing import Any

import numpy as np

from aonn.elements.meshing.scenes import bodies, levels
from aonn.elements.meshing.scenes.bodies import Body
from aonn.elements.meshing.scenes.curves import Curve, Enclosed
from aonn.elements.meshing.scenes.levels import Recipe
from aonn.elements.meshing.scenes.prisms import Prism
from aonn.elements.meshing.scenes.setting import Formulas, Setting
from aonn.elements.meshing.scenes.step import Solids
from aonn.elements.meshing.scenes.surfaces import Quadric
from aonn.geometry.outline import closed_curve
from aonn.geometry.solids.base import lattice

# Shares of a Region's box, along and beyond its sides, at which the level is looked at.
_ALONG, _BEYOND = np.linspace(0, 1, 17), np.array([0.003, 0.05, 0.25])


def _ball(centre: np.ndarray, radius: np.ndarray) -> Body:
    if len(centre) == 1:
        return bodies.Box(centre - radius, centre + radius)
    return bodies.Ellipsoid(Quadric(centre, np.eye(len(centre)), radius.repeat(len(centre))))


def _polygon(vertices: np.ndarray) -> Body:
    return bodies.Polygon(vertices.reshape(-1, 2))


def _outline(points: np.ndarray) -> Body:
    return Enclosed(Curve(closed_curve(points.reshape(-1, 2))))


def _numbers(shape: Any, setting: Setting) -> dict[str, np.ndarray]:
    return shape.numbers({name: value.item() for name, value in setting.values.items()})


def _names(shape: Any) -> set[str]:
    return {parameter.name for parameter in shape.parameters}


def _defined(shape: Any, make: Callable[..., Body]) -> Recipe:
    return Recipe(lambda setting: make(**_numbers(shape, setting)), _names(shape))


def _extrusion(shape: Any) -> Recipe:
    base = of_domain(shape.shape)

    def make(setting: Setting) -> Body:
        ends = _numbers(shape, setting)
        return Prism(base(setting.section(2)), ends["low"].item(), ends["high"].item())

    return Recipe(make, base.names | _names(shape))


def _region(shape: Any) -> Recipe:
    """Its box bounds it too, but only if its level is positive again beyond that.

    Otherwise the box would graze it, which the CAD kernel does not bear.
    """
    corners, level = Formulas([*shape.lower, *shape.upper]), Formulas([shape.stated_factor()])
    inside = levels.positive(shape.stated_factor())
    shares = lattice([np.concatenate([-_BEYOND, _ALONG, 1 + _BEYOND])] * shape.dimension)
    beyond = shares[((shares < 0) | (shares > 1)).any(1)]

    def make(setting: Setting) -> Body:
        lower, upper = corners(setting.values).reshape(2, -1)
        if (level.at(setting.values, lower + (upper - lower) * beyond) > 0).any():
            return bodies.Intersection([inside(setting), bodies.Box(lower, upper)])
        return inside(setting)

    return Recipe(make, corners.names | inside.names)


def of_domain(domain: Any) -> Recipe:
    match domain.kind:
        case "box":
            return _defined(domain, bodies.Box)
        case "round":
            return _defined(domain, _ball)
        case "polygon":
            return _defined(domain, _polygon)
        case "outline":
            return _defined(domain, _outline)
        case "extrusion":
            return _extrusion(domain)
        case "region":
            return _region(domain)
        case "step":
            return Recipe(lambda setting: Solids(domain, setting), set())
        case "union":
            return levels.union(list(map(of_domain, domain.members)))
        case "intersection":
            return levels.intersection(list(map(of_domain, domain.members)))
    outer, *holes = map(of_domain, domain.shapes)
    return levels.intersection([outer], holes)


def face_keys(domain: Any, body: Any) -> list[Hashable]:
    """For each surface of the `body` that `of_domain` made, the key of its face."""
    count = len(body.surfaces)
    match domain.kind:
        case "union" | "intersection" | "difference":
            own = [*body.members, *(body.holes if domain.holes else ())]
            pairs = zip(domain.members, own, strict=True)
            return [key for pair in pairs for key in face_keys(*pair)]
        case "extrusion":
            walls = dict(zip(domain.shape.face_keys, domain.face_keys, strict=False))
            return [
                *(walls[key] for key in face_keys(domain.shape, body.base)),
                *domain.face_keys[-2:],
            ]
        case "step":
            return [(domain.key, face) for face in body.faces]
        case "round" | "region":
            return [(domain.key, 0)] * count
    return [(domain.key, k) for k in range(count)]
