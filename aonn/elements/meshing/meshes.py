"""Which kind of mesh a problem gets."""

from collections.abc import Sequence

import numpy as np

from aonn.elements.mesh.coarse import CoarseMesh
from aonn.elements.meshing import fitting, grid
from aonn.elements.meshing.cuts import find_cuts
from aonn.elements.meshing.library import MeshingError
from aonn.elements.meshing.scene import Geometry
from aonn.elements.meshing.simplices import face_table
from aonn.parametric.polynomial import Polynomial, Range
from aonn.problem.problem import Problem

_THIN = 8  # The longest side of the bounding box over the shortest.


def is_grid(problem: Problem) -> bool:
    """Whether its meshes are tensor grids, to which `coarse_meshes` can add lines."""
    scene = Geometry(problem, find_cuts(problem)).at(Range.whole(len(problem.parameters)).middle)
    sides = scene.setting.sides
    return grid.is_rectilinear(scene) and (len(sides) == 1 or sides.max() > _THIN * sides.min())


def coarse_meshes(
    problem: Problem, within: Range | None = None, *, lines: Sequence[Sequence[float]] = ()
) -> list[CoarseMesh]:
    within = within or Range.whole(len(problem.parameters))
    geometry = Geometry(problem, find_cuts(problem))
    if within.widths[geometry.axes].any():
        raise MeshingError("finite elements cannot follow a shape that moves with a parameter")
    scene = geometry.at(within.middle)
    if is_grid(problem):
        own = grid.Grid(scene, lines)
        cells, faces, order, nodes = own.cells, own.faces, 1, own.nodes(scene)
    else:
        fitted = fitting.fit(scene)
        cells, order, nodes = fitted.mesh.cells, fitted.curving.order, fitted.nodes
        faces = face_table(cells, fitted.mesh.facets, fitted.mesh.surfaces)
    groups = np.zeros((len(cells), 0), dtype=bool)
    return [CoarseMesh(cells, faces, groups, order, Polynomial.constant(within, nodes))]
