"""A statement's domain at one parameter, as the shapes that the mesher takes."""

import math
from collections.abc import Mapping
from dataclasses import dataclass
from typing import Any

import numpy as np
import sympy

from aonn.errors import AonnError
from aonn.problem.domains import Domain
from aonn.problem.inequalities import as_plane, branches
from aonn.problem.interfaces import interfaces
from aonn.problem.shapes import Block, Round
from aonn.problem.statement import Problem

Shape = dict[str, Any]
Values = Mapping[sympy.Symbol, sympy.Expr]

# By dimension: cells along the side of a cube as large as the bounding box.
DEFAULT_DIVISIONS = {1: 256, 2: 48, 3: 14}
MAX_DIVISIONS = {1: 20_000, 2: 700, 3: 48}


@dataclass(frozen=True)
class Geometry:
    """`regions` are shapes on whose surfaces the data jumps. `length` is volume^(1/d) of the
    bounding box. The geometry is `regular` unless it may have inner corners or unmeshed jumps.
    With `boxes_only` it is meshed by a grid, whose cells can be long and thin.
    """

    outer: Shape
    holes: list[Shape]
    regions: list[Shape]
    length: float
    regular: bool
    boxes_only: bool


def at_parameter(problem: Problem, mu: tuple[float, ...]) -> Values:
    return dict(zip(problem.parameters, map(sympy.Float, mu), strict=True))


def choose_mesh_size(
    problem: Problem, mu: tuple[float, ...], requested: float | None, stretched: bool = False
) -> float:
    """`requested` if the domain can be meshed with it and with twice it, or else the default.

    Cells that may be `stretched` need not fit across a thin domain.
    """
    sides, d = _sides(problem.domain, at_parameter(problem, mu)), problem.domain.dimension
    length = math.prod(sides) ** (1 / d)
    smallest, largest = length / MAX_DIVISIONS[d], (length if stretched else min(sides)) / 4
    if requested is None:
        requested = max(min(length / DEFAULT_DIVISIONS[d], largest), smallest)
    elif not smallest <= requested <= largest:
        raise AonnError(
            f"the mesh size for {problem.name} must lie between {smallest:.2g} (for the memory) "
            f"and {largest:.2g} (a quarter of the domain's width), not {requested:g}"
        )
    return requested


def geometry(problem: Problem, mu: tuple[float, ...]) -> Geometry:
    domain, values = problem.domain, at_parameter(problem, mu)
    if not isinstance(domain.outer, (Block, Round)):
        raise AonnError(
            "the finite element solver cannot mesh a Region given by a length factor; "
            "it takes boxes, discs, spheres and their differences"
        )
    outer, holes = _shape(domain.outer, values), [_shape(hole, values) for hole in domain.holes]
    levels = [branch for jump in interfaces(problem) for branch in branches(jump.xreplace(values))]
    regions = [_region(level, domain, values) for level in levels]
    corners = domain.dimension > 1 and any(isinstance(hole, Block) for hole in domain.holes)
    length = math.prod(_sides(domain, values)) ** (1 / domain.dimension)
    meshed = [region for region in regions if region]
    boxes_only = all("lower" in shape for shape in (outer, *holes, *meshed))
    return Geometry(outer, holes, meshed, length, not corners and None not in regions, boxes_only)


def _numbers(expressions: Any, values: Values) -> list[float]:
    return [float(expression.xreplace(values)) for expression in expressions]


def _sides(domain: Domain, values: Values) -> list[float]:
    return np.subtract(_numbers(domain.upper, values), _numbers(domain.lower, values)).tolist()


def _shape(part: Domain, values: Values) -> Shape:
    if isinstance(part, Round) and part.dimension > 1:
        return {
            "centre": _numbers(part.centre, values),
            "radius": float(part.radius.xreplace(values)),
        }
    return {"lower": _numbers(part.lower, values), "upper": _numbers(part.upper, values)}


def _region(level: sympy.Expr, domain: Domain, values: Values) -> Shape | None:
    """The shape that `level` bounds: empty if it cuts nothing, and None for any other shape."""
    if not level.has(*domain.x):
        return {}
    lower, upper = _numbers(domain.lower, values), _numbers(domain.upper, values)
    if plane := as_plane(level):
        axis, position = plane[0], float(plane[1])
        if not lower[axis] < position < upper[axis]:
            return {}
        return {"lower": lower, "upper": [*upper[:axis], position, *upper[axis + 1 :]]}
    hessian = sympy.hessian(level, domain.x)
    curvature = hessian[0, 0]
    if hessian.free_symbols or curvature.is_zero or not hessian.is_diagonal():
        return None
    if not np.allclose(_numbers(hessian.diagonal(), {}), float(curvature), rtol=1e-12, atol=0):
        return None
    centre = [sympy.expand(x - level.diff(x) / curvature).as_coeff_Add()[0] for x in domain.x]
    squared = -2 * level.xreplace(dict(zip(domain.x, centre, strict=True))) / curvature
    return _shape(Round(centre, sympy.sqrt(squared)), {}) if squared > 0 else {}
