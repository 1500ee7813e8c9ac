"""A statement's domain at one parameter, as the shapes that the mesher takes."""

import math
from dataclasses import dataclass

import sympy

from aonn.errors import AonnError
from aonn.geometry.parts import END, LINE, REGION, START
from aonn.problem.problem import Problem
from aonn.problem.statement.interfaces import interfaces, material_edges
from aonn.problem.statement.kinds import elements_only
from aonn.problem.statement.statement import Term
from aonn.problem.statement.symbols import labels_of, symbols_of
from aonn.reference.forms.junctions import Junctions, Point
from aonn.reference.forms.outline import (
    Shape,
    Values,
    at_parameter,
    bounded_by,
    mesher_faces,
    mesher_shape,
    numbers,
    sides,
)
from aonn.symbolic import jets
from aonn.symbolic.expressions import TIME
from aonn.symbolic.inequalities import branches, jumps_in, levels_of

# By dimension: cells along the side of a cube as large as the bounding box.
DEFAULT_DIVISIONS = {1: 256, 2: 48, 3: 14}
DIVISIONS_IN_TIME = {1: 32, 2: 16, 3: 6}  # Each cell is paid for at every step.
GENERAL_DIVISIONS = {1: 256, 2: 32, 3: 8}  # Each iteration factorises the whole system.
MAX_DIVISIONS = {1: 20_000, 2: 700, 3: 48}
# A grid spends whole lines on a singular point, which pays only in a box of this aspect or more.
THIN = 10
MOST_GRADED = (
    8  # Sensors and sources, or corners. Among more, the solution must pick where to refine.
)


@dataclass(frozen=True)
class Geometry:
    """The shape `outer` less the `holes`, and what its mesh must heed.

    regions: shapes on whose surfaces the data jumps.
    marks: the points at which pieces of the boundary end.
    singular: the points towards which the first mesh is graded.
    circles: those of the boundary on which a control lives.
    length: volume^(1/d) of the bounding box.
    regular: false if the solution may be singular, or a jump is not meshed.
    boxes_only: whether it is meshed by a grid, whose cells can be long and thin.
    """

    outer: Shape
    holes: list[Shape]
    regions: list[Shape]
    marks: list[Point]
    singular: list[Point]
    circles: list[Shape]
    length: float
    regular: bool
    boxes_only: bool


def is_general(problem: Problem) -> bool:
    """Whether it needs `reference_solvers.general`, since the adjoint alone gives no control."""
    return not problem.domain.timed and elements_only(problem) is not None


def choose_mesh_size(
    problem: Problem, mu: tuple[float, ...], requested: float | None, stretched: bool = False
) -> float:
    """`requested` if the domain can be meshed with it and with twice it, or else the default.

    Cells that may be `stretched` need not fit across a thin domain.
    """
    space = problem.domain.space
    lengths, d = sides(space, at_parameter(problem, mu)), space.dimension
    length = math.prod(lengths) ** (1 / d)
    smallest, largest = length / MAX_DIVISIONS[d], (length if stretched else min(lengths)) / 4
    if requested is None:
        divisions = DIVISIONS_IN_TIME if problem.domain.timed else DEFAULT_DIVISIONS
        divisions = GENERAL_DIVISIONS if is_general(problem) else divisions
        requested = max(min(length / divisions[d], largest), smallest)
    elif not smallest <= requested <= largest:
        raise AonnError(
            f"the mesh size for {problem.name} must lie between {smallest:.2g} (for the memory) "
            f"and {largest:.2g} (a quarter of the domain's width), not {requested:g}"
        )
    return requested


def is_plain(problem: Problem, mu: tuple[float, ...]) -> bool:
    """Whether it has a `Geometry`. Any other stationary problem or `Section` is `fitted`."""
    domain, values = problem.domain, at_parameter(problem, mu)
    if not domain.symbolic or (domain.outer.kind == "region" and domain.dimension > 1):
        return False
    followed = (None not in _regions(problem, level, values) for level in edges(problem))
    return domain.dimension == 1 or all(followed)


def geometry(problem: Problem, mu: tuple[float, ...]) -> Geometry:
    domain, values = problem.domain, at_parameter(problem, mu)
    outer, *holes = (mesher_shape(shape, values) for shape in domain.shapes)
    regions = [r for level in jumps(problem) for r in _regions(problem, level, values)]
    for level, what in edges(problem).items():
        own = _regions(problem, level, values)
        if None in own:
            raise AonnError(
                f"the finite element solver cannot fit its mesh to {what}, which ends where "
                f"{level} = 0; in one dimension it follows the zeros of linear and quadratic "
                "functions"
            )
        regions += [region for region in own if region not in regions]
    meshed = [region for region in regions if region]
    marks, singular = [], []
    polygons = any("vertices" in shape for shape in (outer, *holes))
    if domain.dimension == 2 and (polygons or problem.boundary_parts()):
        junctions = Junctions(problem, mu)
        marks, singular = junctions.ends, junctions.singular
    points = [numbers(point, values) for point in problem.points]
    if domain.dimension == 1:
        marks = points
    singular = [*singular, *graded_points(problem, values), *_steered_corners(problem, values)]
    lengths = sides(domain, values)
    suits_a_grid = not singular or max(lengths) > THIN * min(lengths)
    return Geometry(
        outer=outer,
        holes=holes,
        regions=meshed,
        marks=marks,
        singular=singular,
        circles=_circles(problem, values) if domain.dimension == 2 else [],
        length=math.prod(lengths) ** (1 / domain.dimension),
        regular=None not in regions and not singular and not _may_be_singular(problem),
        boxes_only=suits_a_grid and all("lower" in shape for shape in (outer, *holes, *meshed)),
    )


def graded_points(problem: Problem, values: Values) -> list[Point]:
    """The sensors and sources towards which the first mesh of a plane domain is graded."""
    if problem.domain.dimension != 2 or len(problem.points) > MOST_GRADED:
        return []
    return [numbers(point, values) for point in problem.points]


def _steered_corners(problem: Problem, values: Values) -> list[Point]:
    """A control that is Dirichlet data falls to zero in a thin layer at a corner.

    A general problem has too few rounds of regrading to find that.
    """
    if problem.domain.dimension != 2 or not is_general(problem) or not _is_steered(problem):
        return []
    corners = [numbers(corner.position, values) for corner in problem.domain.corners]
    return corners if len(corners) <= MOST_GRADED else []


def _is_steered(problem: Problem) -> bool:
    """Whether a control of the boundary is Dirichlet data."""
    data = (values for own in problem.dirichlet.values() for _, values in own)
    steering = symbols_of(problem.controls_on(boundary=True))
    return any(sympy.Tuple(*values).has(*steering) for values in data)


def _regions(problem: Problem, level: sympy.Expr, values: Values) -> list[Shape | None]:
    return [bounded_by(own, problem.domain, values) for own in branches(level.xreplace(values))]


def _circles(problem: Problem, values: Values) -> list[Shape]:
    parts = [problem.supports[control.name] for control in problem.controls_on(boundary=True)]
    return [
        shape
        for face, shape in mesher_faces(problem.domain, values).items()
        if "radius" in shape and any(part.on_face(face) is not sympy.false for part in parts)
    ]


def initial_data(problem: Problem) -> sympy.Tuple:
    return sympy.Tuple(*(value for state in problem.states for value in state.initial or ()))


def jumps(problem: Problem) -> list[sympy.Expr]:
    """The levels at which data jumps, also at the start. The mesh follows those that it can."""
    at_start = _fixed_jumps(problem, sympy.Tuple(initial_data(problem), problem.cost_on(START)))
    return list(dict.fromkeys([*interfaces(problem), *at_start]))


def _fixed_jumps(problem: Problem, expression: sympy.Basic) -> list[sympy.Expr]:
    known = {*problem.domain.x, *problem.parameters}
    return sorted((level for level in jumps_in(expression) if level.free_symbols <= known), key=str)


def edges(problem: Problem, *, pieces: bool = True) -> dict[sympy.Expr, str]:
    """The levels that the mesh has to follow, each with words for what it bounds.

    Those of the boundary's `pieces` may be left out.
    """
    found = dict.fromkeys(material_edges(problem), "a material")
    for control in problem.controls_on(boundary=False):
        levels = levels_of(problem.region_of(control))
        found |= dict.fromkeys(levels, f"the region of {control.name}")
    for part, term in problem.placed_terms():
        if part.kind == LINE:
            levels = [key.expression for key, _ in part.pieces]
            found |= dict.fromkeys([*levels, *levels_of(part.condition)], f"the line {part}")
        elif part.kind in (REGION, START, END) and Term(part, term) not in problem.costs:
            levels = [level for level in levels_of(part.condition) if not level.has(TIME)]
            found |= dict.fromkeys([*levels, *_fixed_jumps(problem, term)], f"a term on {part}")
    # In the plane a piece of the boundary ends at points, whatever its condition is.
    for part in problem.boundary_parts() if pieces and problem.domain.dimension == 3 else ():
        levels = [level for _, holds in part.pieces for level in levels_of(holds)]
        found |= dict.fromkeys(levels, f"the part {part}")
    return found


def _may_be_singular(problem: Problem) -> bool:
    """For a reason other than the points of `Junctions`."""
    domain = problem.domain
    if domain.dimension == 1:
        return False
    parts = [part for own in problem.dirichlet.values() for part, _ in own]
    ends_in_a_face = any(levels_of(holds) for part in parts for _, holds in part.pieces)
    return (
        any(hole.is_box for hole in domain.holes)
        or not is_smooth_inside(problem)
        or (domain.dimension == 3 and ends_in_a_face)
    )


def is_smooth_inside(problem: Problem) -> bool:
    """Whether neither the materials nor a control that is Dirichlet data make it singular."""
    # A cost on the gradients smooths a control that is Dirichlet data.
    in_cost = jets.jets_in(problem.cost, labels_of(problem.states))
    smoothed = any(map(jets.derivative_order, in_cost))
    return len(material_edges(problem)) <= 1 and (smoothed or not _is_steered(problem))
