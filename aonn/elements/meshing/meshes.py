"""Which kind of mesh a problem gets, and which of its cuts that follows."""

import functools
from collections.abc import Iterator, Sequence

import numpy as np

from aonn.elements.mesh.coarse import CoarseMesh
from aonn.elements.meshing import fitting, given, grid, library, model
from aonn.elements.meshing.changes import NARROW, probes, site_of
from aonn.elements.meshing.library import MeshingError, Unfollowed
from aonn.elements.meshing.ranges import Tiling, TooManyRanges
from aonn.elements.meshing.scenes.cuts import Cut, Need, find_cuts
from aonn.elements.meshing.scenes.scene import Geometry
from aonn.parametric.polynomial import Range
from aonn.problem.problem import Problem
from aonn.problem.sampling.parameters import from_unit

MOST_RANGES = 64
_MOST_FOR_BENDS = 4  # Ranges. A bend of the data is not worth more.
_MOST_FOR_GRIDS = 9  # Ranges. Planes pass each other more often than the shapes that they bound.
_LAYER = 0.02  # Of the domain's size. Well shaped tetrahedra in a thinner one would be too many.
_THIN = 8  # The longest side of the bounding box over the shortest.
_MOST_BOXES = 200  # Between the planes of a grid. Each plane runs through the whole domain.


def coarse_meshes(
    problem: Problem, within: Range | None = None, *, lines: Sequence[Sequence[float]] = ()
) -> list[CoarseMesh]:
    """Meshes of a steady problem's domain, whose ranges tile a range of its parameters.

    Args:
        problem: Its meshes follow its faces, the jumps of its data and the ends of its parts.
        within: By default the whole unit cube. If it is one place, that may lie outside the cube.
        lines: If the problem `is_grid`, for each axis the shares of the bounding box at which to
            add grid lines. They hold at the middle of each range, and move with the grid.

    Raises:
        AonnError: if NGSolve is needed and missing, or no sound meshes are found.
    """
    within = within or Range.whole(len(problem.parameters))
    if problem.domain.kind == "mesh":
        return [given.from_file(problem.domain, within)]
    cuts = find_cuts(problem)
    complete = Geometry(problem, cuts)
    with np.errstate(all="ignore"):
        try:
            as_grid = _is_grid(problem, complete)
        except MeshingError as error:
            raise _explained(error) from error
        moving = bool(within.widths[complete.axes].any())
        as_fitted = functools.partial(fitting.fit, moving=moving)
        make = functools.partial(grid.Grid, lines=lines) if as_grid else as_fitted
        topology = grid.arrangement if as_grid else model.topology
        for kept in _choices(problem, cuts):
            geometry = complete if kept == cuts else Geometry(problem, kept)
            most = _MOST_FOR_BENDS if any(cut.need == Need.BEND for cut in kept) else MOST_RANGES
            try:
                return Tiling(geometry, make, topology, most).meshes(within)
            except MeshingError as error:
                failure = error
    raise _explained(failure) from failure


def _choices(problem: Problem, cuts: list[Cut]) -> Iterator[list[Cut]]:
    """All cuts, and then ever fewer. Those that move are left out before those that do not."""
    yield cuts
    for need in (Need.BEND, Need.JUMP):
        for moving in (True, False):
            lesser = (cut for cut in cuts if cut.need == need)
            left_out = [cut for cut in lesser if cut.condition.has(*problem.parameters) == moving]
            if left_out:
                cuts = [cut for cut in cuts if cut not in left_out]
                yield cuts


def _explained(error: MeshingError) -> MeshingError:
    if isinstance(error, TooManyRanges):
        fault = "no few meshes can follow the shapes as they move with the parameters"
        remedy = "fix one of those parameters, or narrow its range so that the shapes stay apart"
    elif isinstance(error, Unfollowed):
        fault = "finite elements cannot mesh this Region"
        remedy = (
            "build the domain from shapes, read it with aonn.read_domain, or use another method"
        )
    else:
        fault = "the domain could not be meshed"
        remedy = (
            "look for shapes that only touch, or leave a sliver between them, and move them apart "
            "or let them overlap; or mesh the domain elsewhere, and use aonn.read_domain"
        )
    return MeshingError(f"{fault}: {error}; {remedy}")


def can_mesh(problem: Problem) -> bool:
    """Whether NGSolve is installed, or else not needed. `problem` is steady, or a section."""
    return library.available() or problem.domain.kind == "mesh" or is_grid(problem)


def require_for(problem: Problem) -> None:
    """Raise an AonnError that says how to get NGSolve, if it is needed and missing."""
    if not can_mesh(problem):
        library.require()


def is_grid(problem: Problem) -> bool:
    """Whether its meshes are tensor grids, to which `coarse_meshes` can add lines.

    They are in 1D. They are also if all faces and cuts are normal to axes, and either the domain
    is thin, or has a thin layer in 3D, or its data has narrow features, or planes move and
    rarely pass each other, or NGSolve is missing.
    """
    if problem.domain.kind in ("mesh", "step"):
        return False
    with np.errstate(all="ignore"):
        try:
            return _is_grid(problem, Geometry(problem, find_cuts(problem)))
        except Unfollowed:
            return False


def _is_grid(problem: Problem, geometry: Geometry) -> bool:
    if problem.domain.dimension == 1:
        return True
    whole = Range.whole(len(problem.parameters))
    site = site_of(whole)
    scene = geometry.at(site)
    if not grid.is_rectilinear(scene) or grid.count_boxes(scene) > _MOST_BOXES:
        return False
    others = [geometry.at(place) for place in probes(whole, geometry.axes, site, NARROW)]
    if not all(map(grid.is_rectilinear, others)):
        return False
    if not library.available():
        return True
    sides = np.array([own.setting.sides for own in (scene, *others)])
    if (sides.max(1) > _THIN * sides.min(1)).any():
        return True
    if problem.domain.dimension == 3 and grid.thinnest(scene) < _LAYER:
        return True
    if not others:
        return problem.features.in_space(from_unit(problem, site[None])[0]).narrow
    try:
        return bool(Tiling(geometry, grid.Grid, grid.arrangement, _MOST_FOR_GRIDS).pieces(whole))
    except TooManyRanges:
        return False
