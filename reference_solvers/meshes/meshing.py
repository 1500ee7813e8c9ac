"""Unstructured meshes of boxes, balls, polygons and their differences, in 2D and 3D."""

import itertools
from collections.abc import Callable, Iterator, Sequence
from contextlib import contextmanager
from dataclasses import dataclass
from math import log
from typing import Any

import numpy as np
from scipy.spatial import Delaunay

from reference_solvers.backend import adjoint, dolfin, gmsh
from reference_solvers.failure import SolverFailure
from reference_solvers.meshes.shapes import Ball, Box, Entities, Shape, in_space

# The UFL files take their shapes from here too.
__all__ = ["Ball", "Box", "Table", "from_arrays", "unit_square", "unstructured"]

# gmsh's geometric tolerance. It is absolute, so gmsh is given the domain in a unit near its size:
# a power of UNIT_STEP, which changes no digit of a coordinate.
ON_SURFACE, UNIT_STEP = 1e-7, 16
ELEMENT_TYPES = {1: 1, 2: 2, 3: 4}  # gmsh's codes for lines, triangles and tetrahedra


@dataclass(frozen=True)
class Table:
    """A grading given by its `values` (n,) at `points` (n, d) that are spread over the domain."""

    points: np.ndarray
    values: np.ndarray


def unit_square(size: float) -> Any:
    count = max(2, round(1 / size))
    return adjoint.Mesh(dolfin.UnitSquareMesh(count, count))


def unstructured(
    outer: Shape,
    size: float,
    holes: Sequence[Shape] = (),
    regions: Sequence[Shape] = (),
    grading: Callable[..., float] | Table = lambda *x: 1.0,
    marks: Sequence[Sequence[float]] = (),
) -> Any:
    """Mesh `outer` less `holes` with gmsh. No cell crosses the surface of one of `regions`.

    Cells at the point x have edges of about size * grading(*x). Each of `marks` is a vertex.
    """
    dimension = outer.dimension
    unit = float(UNIT_STEP) ** round(log(outer.width, UNIT_STEP))
    outer = outer.in_unit(unit)
    holes, regions = ([shape.in_unit(unit) for shape in shapes] for shapes in (holes, regions))
    with gmsh_session():
        _build_geometry(gmsh.model.occ, outer, holes, regions, np.divide(marks, unit))
        if isinstance(grading, Table):
            set_background(grading.points / unit, size / unit * grading.values)
        else:
            gmsh.model.mesh.setSizeCallback(
                lambda _d, _t, *x: size / unit * grading(*(unit * a for a in x[:dimension]))
            )
        gmsh.model.mesh.generate(dimension)
        tags, coordinates, _ = gmsh.model.mesh.getNodes()
        cell_tags = gmsh.model.mesh.getElementsByType(ELEMENT_TYPES[dimension])[1]
    if len(cell_tags) == 0:
        raise SolverFailure("gmsh made no cells: the domain is empty or too thin at this parameter")
    used, cells = np.unique(cell_tags, return_inverse=True)
    order = np.argsort(tags)
    vertices = coordinates.reshape(-1, 3)[order[np.searchsorted(tags[order], used)], :dimension]
    cells = cells.reshape(-1, dimension + 1)
    return from_arrays(unit * _straddle_spheres(vertices, cells, [outer, *holes, *regions]), cells)


@contextmanager
def gmsh_session() -> Iterator[None]:
    """A silent gmsh, whose sizes come only from what it is told."""
    gmsh.initialize(readConfigFiles=False)
    try:
        gmsh.option.setNumber("General.Terminal", 0)
        for source in ("ExtendFromBoundary", "FromPoints"):
            gmsh.option.setNumber("Mesh.MeshSize" + source, 0)
        gmsh.option.setNumber("Mesh.LcIntegrationPrecision", 1e-4)
        yield
    finally:
        gmsh.finalize()


def from_arrays(vertices: np.ndarray, cells: np.ndarray) -> Any:
    dimension = vertices.shape[1]
    mesh, editor = dolfin.Mesh(), dolfin.MeshEditor()
    editor.open(mesh, ("interval", "triangle", "tetrahedron")[dimension - 1], dimension, dimension)
    editor.init_vertices(len(vertices))
    editor.init_cells(len(cells))
    for index, vertex in enumerate(vertices.tolist()):
        editor.add_vertex(index, vertex)
    for index, cell in enumerate(cells.tolist()):
        editor.add_cell(index, cell)
    editor.close()
    return adjoint.Mesh(mesh)


def set_background(points: np.ndarray, sizes: np.ndarray) -> None:
    """Have gmsh interpolate the sizes, on cells that reach well beyond any curved boundary."""
    dimension, lower, upper = points.shape[1], points.min(axis=0), points.max(axis=0)
    margin = np.max(upper - lower)
    frame = np.array(list(itertools.product(*zip(lower - margin, upper + margin, strict=True))))
    points, sizes = np.vstack([points, frame]), np.append(sizes, np.full(len(frame), sizes.max()))
    cells = Delaunay(points).simplices
    corners = np.pad(points, ((0, 0), (0, 3 - dimension)))[cells].transpose(0, 2, 1)
    rows = np.hstack([corners.reshape(len(cells), -1), sizes[cells]])
    view, field = gmsh.view.add("sizes"), gmsh.model.mesh.field.add("PostView")
    gmsh.view.addListData(view, {2: "ST", 3: "SS"}[dimension], len(cells), rows.ravel())
    gmsh.model.mesh.field.setNumber(field, "ViewIndex", gmsh.view.getIndex(view))
    gmsh.model.mesh.field.setAsBackgroundMesh(field)


def _build_geometry(
    occ: Any, outer: Shape, holes: Sequence[Shape], regions: Sequence[Shape], marks: np.ndarray
) -> None:
    def add(shape: Shape) -> tuple[int, int]:
        return shape.dimension, shape.add_to(occ)

    pieces = [add(outer)]
    for hole in holes:
        pieces = occ.cut(pieces, [add(hole)])[0] if pieces else []
    for region in regions if pieces else ():
        pieces = fragmented(occ, pieces, [add(region)])
    if pieces and len(marks):
        occ.fragment(pieces, [(0, occ.addPoint(*in_space(mark))) for mark in marks])
    occ.synchronize()


def fragmented(occ: Any, pieces: Entities, region: Entities) -> Entities:
    """The pieces, parted along the region's surface. What it has outside them is removed."""
    everything, children = occ.fragment(pieces, region)
    kept = sorted({piece for group in children[: len(pieces)] for piece in group})
    occ.remove([piece for piece in everything if piece not in kept], recursive=True)
    return kept


def _straddle_spheres(vertices: np.ndarray, cells: np.ndarray, shapes: list[Shape]) -> np.ndarray:
    """Move the vertices on each sphere outwards, until its flat facets lie on it on average.

    An inscribed polygon is off by O(h^2) everywhere, which would cost quadratic elements an order.
    A facet with edges e lies on average sum(|e|^2) / (2 r d (d + 1)) inside the sphere.
    """
    dimension = vertices.shape[1]
    on_surface = [np.abs(shape.depth(vertices)) < ON_SURFACE for shape in shapes]
    free = np.sum(on_surface, axis=0) == 1  # where two surfaces meet, a vertex must stay on both
    corners = list(itertools.combinations(range(dimension + 1), dimension))
    all_facets = np.sort(cells[:, corners].reshape(-1, dimension), axis=1)
    moved = vertices.copy()
    for shape, on_sphere in zip(shapes, on_surface, strict=True):
        if not isinstance(shape, Ball):
            continue
        facets = all_facets[on_sphere[all_facets].all(axis=1)]
        ends = itertools.combinations(vertices[facets].transpose(1, 0, 2), 2)
        squares = sum(np.sum((a - b) ** 2, axis=1) for a, b in ends)
        sag = squares / (2 * shape.radius * dimension * (dimension + 1))
        total = np.bincount(facets.ravel(), np.repeat(sag, dimension), len(vertices))
        shift = free * total / np.maximum(np.bincount(facets.ravel(), None, len(vertices)), 1)
        moved += shift[:, None] * (vertices - shape.centre) / shape.radius
    return moved
