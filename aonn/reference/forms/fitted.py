"""The geometry of a statement whose shapes or edges only the general mesher takes."""

import math
from typing import Any

import sympy

from aonn.errors import AonnError
from aonn.geometry.shapes import Rectangle
from aonn.problem.problem import Problem
from aonn.reference.forms import solids
from aonn.reference.forms.geometry import (
    choose_mesh_size,
    edges,
    graded_points,
    initial_data,
    is_smooth_inside,
    jumps,
)
from aonn.reference.forms.outline import Shape, Values, at_parameter, bounded_by, numbers, sides
from aonn.reference.forms.survey import Survey
from aonn.symbolic.expressions import SPACE, groups_in
from aonn.symbolic.graph import encode
from aonn.symbolic.inequalities import branches, levels_of, unsigned

MARGIN = 0.1  # Of the domain's height, by which a cylinder in it reaches beyond its ends.


def surveyed(
    problem: Problem, mu: tuple[float, ...], probed: Problem
) -> tuple[dict[str, Any], Survey]:
    """JSON data for `reference_solvers.meshes.fitted`, and the boundary of a mesh of it.

    The survey is of `probed`, which may also have the time as a parameter.
    """
    domain, values = problem.domain, at_parameter(problem, mu)
    if domain.dimension == 1:
        raise AonnError(
            f"in one dimension the finite element solver cannot mesh {domain.what_is_special()}; "
            "give it as one Interval, less others"
        )
    regions, cuts = _regions_and_cuts(problem, values)
    groups = sorted(map(str, groups_in(sympy.Tuple(*problem.expressions(), initial_data(problem)))))
    geometry: dict[str, Any] = {
        "outer": solids.solid_of(domain, values),
        "regions": regions,
        "length": math.prod(sides(domain, values)) ** (1 / domain.dimension),
        "boxes_only": False,
        "fitted": {
            "dimension": domain.dimension,
            "faces": solids.faces_of(domain, values),
            "trims": solids.trims(domain, values),
            "cuts": [encode([level]) for level in cuts],
            "ends": [encode([level]) for level in _ends(problem, values)],
            "groups": solids.group_values(domain, groups),
            "steered": bool(problem.controls_on(boundary=True)),
        },
    }
    survey = Survey(probed, mu, geometry, choose_mesh_size(problem, mu, None))
    singular = survey.singular()
    in_fluxes = groups_in(sympy.Tuple(*sum(problem.fluxes, ())))
    geometry["regular"] = is_smooth_inside(problem) and not len(singular) and not in_fluxes
    # In space, cells that shrink towards an edge would take all that the memory holds.
    geometry["singular"] = singular.tolist() if domain.dimension == 2 else []
    geometry["singular"] += graded_points(problem, values)
    return geometry, survey


def _regions_and_cuts(problem: Problem, values: Values) -> tuple[list[Shape], list[sympy.Expr]]:
    """The shapes that gmsh builds into the domain, and the levels along which cells are cut."""
    regions: list[Shape] = []
    cuts = []
    for level in _smooth(problem, [*jumps(problem), *edges(problem, pieces=False)], values):
        region = None if problem.domain.kind == "mesh" else _bounded_by(problem, level, values)
        if region is None:
            cuts.append(level)
        elif region and region not in regions:
            regions.append(region)
    return regions, cuts


def _ends(problem: Problem, values: Values) -> list[sympy.Expr]:
    """The levels at which pieces of the boundary end.

    They are not for gmsh. One may be a hair from a face, as in where(x2 < 1e-6).
    """
    conditions = {holds: None for part in problem.boundary_parts() for holds in part.conditions}
    return _smooth(problem, [level for holds in conditions for level in levels_of(holds)], values)


def _smooth(problem: Problem, levels: list[sympy.Expr], values: Values) -> list[sympy.Expr]:
    """The distinct branches, in the coordinates alone, whose zeros include those of the levels."""
    x = set(problem.domain.x)
    found = (own for level in levels for own in branches(level.xreplace(values)))
    return list({unsigned(own): None for own in found if set() < own.free_symbols <= x})


def _bounded_by(problem: Problem, level: sympy.Expr, values: Values) -> Shape | None:
    """As `bounded_by`, and in space also what a plane shape gives if it is drawn out along x3."""
    domain = problem.domain
    region = bounded_by(level, domain, values)
    if region is not None or domain.dimension == 2 or level.has(SPACE[2]):
        return region
    low, high = numbers([domain.lower[2], domain.upper[2]], values)
    base = bounded_by(level, Rectangle(domain.lower[:2], domain.upper[:2]), values)
    margin = MARGIN * (high - low)
    return base and {"extrusion": base, "heights": [low - margin, high + margin]}
