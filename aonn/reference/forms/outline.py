"""A domain's shapes and faces in numbers, and the shapes that the levels of a statement bound."""

from collections.abc import Hashable, Iterable, Mapping
from typing import Any

import numpy as np
import sympy

from aonn.errors import AonnError
from aonn.geometry import domains
from aonn.geometry.faces import Face
from aonn.problem.problem import Problem
from aonn.symbolic.inequalities import as_plane

Shape = dict[str, Any]
Values = Mapping[sympy.Symbol, sympy.Expr]

_EQUAL_CURVATURE = 1e-12  # Relatively, along the axes of a sphere.


def at_parameter(problem: Problem, mu: tuple[float, ...]) -> Values:
    return dict(zip(problem.parameters, map(sympy.Float, mu), strict=True))


def numbers(expressions: Iterable[sympy.Expr], values: Values) -> list[float]:
    return [float(expression.xreplace(values)) for expression in expressions]


def sides(domain: domains.Domain, values: Values) -> list[float]:
    """Those of the bounding box."""
    return np.subtract(numbers(domain.upper, values), numbers(domain.lower, values)).tolist()


def mesher_shape(shape: domains.Shape, values: Values) -> Shape:
    if shape.is_box:
        return {"lower": numbers(shape.lower, values), "upper": numbers(shape.upper, values)}
    if shape.kind not in ("round", "polygon"):
        raise AonnError(
            "the finite element solver cannot mesh a Region given by a length factor in one "
            "dimension; there it takes intervals and their differences"
        )
    stated = {name: numbers(own, values) for name, own in shape.definition().items()}
    if shape.kind == "round":
        return _ball(stated["centre"], stated["radius"][0])
    return {"vertices": np.reshape(stated["vertices"], (-1, 2)).tolist()}


def mesher_faces(domain: domains.Domain, values: Values) -> dict[Face, Shape]:
    """Each face, as a sphere or by its two `ends`."""
    shapes = {shape.key: mesher_shape(shape, values) for shape in domain.shapes}
    round_faces: dict[Hashable, Shape] = {
        (key, 0): shape for key, shape in shapes.items() if "radius" in shape
    }
    return {
        face: round_faces.get(face.key) or {"ends": [numbers(end, values) for end in face.ends]}
        for face in domain.faces
    }


def bounded_by(level: sympy.Expr, domain: domains.Domain, values: Values) -> Shape | None:
    """The shape that `level` bounds: empty if it cuts nothing, and None if it cannot be meshed."""
    if not level.has(*domain.x):
        return {}
    lower, upper = numbers(domain.lower, values), numbers(domain.upper, values)
    if plane := as_plane(level):
        axis, position = plane[0], float(plane[1])
        if not lower[axis] < position < upper[axis]:
            return {}
        return {"lower": lower, "upper": [*upper[:axis], position, *upper[axis + 1 :]]}
    hessian = sympy.hessian(level, domain.x)
    if not all(entry.is_number for entry in hessian) or not level.is_polynomial(*domain.x):
        return None
    if hessian.is_zero_matrix and domain.dimension == 2:
        return _half_plane(level, domain, np.array([lower, upper]))
    curvature = hessian[0, 0]
    if curvature.is_zero or not hessian.is_diagonal():
        return None
    curvatures = numbers(hessian.diagonal(), {})
    if not np.allclose(curvatures, float(curvature), rtol=_EQUAL_CURVATURE, atol=0):
        return None
    centre = [sympy.expand(x - level.diff(x) / curvature).as_coeff_Add()[0] for x in domain.x]
    squared = -2 * level.xreplace(dict(zip(domain.x, centre, strict=True))) / curvature
    return _ball(numbers(centre, {}), float(sympy.sqrt(squared))) if squared > 0 else {}


def _ball(centre: list[float], radius: float) -> Shape:
    if len(centre) == 1:
        return {"lower": [centre[0] - radius], "upper": [centre[0] + radius]}
    return {"centre": centre, "radius": radius}


def _half_plane(level: sympy.Expr, domain: domains.Domain, box: np.ndarray) -> Shape:
    """A rectangle on one side of a slanted line, whose other sides lie outside the box (2, 2)."""
    middle, diagonal = box.mean(axis=0), np.linalg.norm(box[1] - box[0])
    slope = np.array(numbers([level.diff(x) for x in domain.x], {}))
    normal = slope / np.linalg.norm(slope)
    height = float(level.subs(zip(domain.x, middle, strict=True))) / np.linalg.norm(slope)
    if abs(height) >= np.abs(normal) @ (box[1] - middle):
        return {}
    foot, along = middle - height * normal, np.array([-normal[1], normal[0]])
    steps = [-along, along, along + 2 * normal, 2 * normal - along]
    return {"vertices": (foot + diagonal * np.array(steps)).tolist()}
