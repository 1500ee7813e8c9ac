"""Simplicial meshes of boxes, balls and their differences, in one to three dimensions."""

import itertools
from collections.abc import Callable, Sequence
from dataclasses import dataclass
from math import ceil
from typing import Any

import numpy as np

from reference_solvers.backend import adjoint, dolfin, gmsh
from reference_solvers.failure import SolverFailure

ON_SURFACE = 1e-7  # gmsh's geometric tolerance


@dataclass(frozen=True)
class Box:
    lower: tuple[float, ...]
    upper: tuple[float, ...]

    def depth(self, x: np.ndarray) -> np.ndarray:
        """Positive inside and zero on the surface, for x of shape (n, d)."""
        return np.minimum(x - self.lower, self.upper - x).min(axis=1)


@dataclass(frozen=True)
class Ball:
    centre: tuple[float, ...]
    radius: float

    def depth(self, x: np.ndarray) -> np.ndarray:
        return self.radius - np.linalg.norm(x - self.centre, axis=1)


Shape = Box | Ball


def unit_square(size: float) -> Any:
    count = max(2, round(1 / size))
    return adjoint.Mesh(dolfin.UnitSquareMesh(count, count))


def unstructured(
    outer: Shape,
    size: float,
    holes: Sequence[Shape] = (),
    regions: Sequence[Shape] = (),
    grading: Callable[..., float] = lambda *x: 1.0,
) -> Any:
    """Mesh `outer` less `holes` with gmsh. No cell crosses the surface of one of `regions`.

    Cells at the point x have edges of about size * grading(*x). In one dimension all the
    shapes are boxes, and there is no grading.
    """
    dimension = len(outer.centre if isinstance(outer, Ball) else outer.lower)
    if dimension == 1:
        return _intervals(outer, size, holes, regions)
    gmsh.initialize(readConfigFiles=False)
    try:
        gmsh.option.setNumber("General.Terminal", 0)
        for source in ("ExtendFromBoundary", "FromPoints"):
            gmsh.option.setNumber("Mesh.MeshSize" + source, 0)
        gmsh.option.setNumber("Mesh.LcIntegrationPrecision", 1e-4)
        _build_geometry(gmsh.model.occ, dimension, outer, holes, regions)
        gmsh.model.mesh.setSizeCallback(lambda _d, _t, *x: size * grading(*x[:dimension]))
        gmsh.model.mesh.generate(dimension)
        tags, coordinates, _ = gmsh.model.mesh.getNodes()
        simplex = {2: 2, 3: 4}[dimension]  # gmsh's codes for triangles and tetrahedra
        cell_tags = gmsh.model.mesh.getElementsByType(simplex)[1]
    finally:
        gmsh.finalize()
    if len(cell_tags) == 0:
        raise SolverFailure("gmsh made no cells: the domain is empty or too thin at this parameter")
    used, cells = np.unique(cell_tags, return_inverse=True)
    order = np.argsort(tags)
    vertices = coordinates.reshape(-1, 3)[order[np.searchsorted(tags[order], used)], :dimension]
    cells = cells.reshape(-1, dimension + 1)
    return from_arrays(_straddle_spheres(vertices, cells, [outer, *holes, *regions]), cells)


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


def _intervals(outer: Any, size: float, holes: Sequence[Any], regions: Sequence[Any]) -> Any:
    ends = [end for box in (outer, *holes, *regions) for end in box.lower + box.upper]
    breaks = np.unique(np.clip(ends, outer.lower, outer.upper))
    pieces = [np.linspace(a, b, ceil((b - a) / size) + 1) for a, b in itertools.pairwise(breaks)]
    nodes = np.unique(np.concatenate(pieces))[:, None]
    cells = np.column_stack([np.arange(len(nodes) - 1), np.arange(1, len(nodes))])
    for hole in holes:
        cells = cells[hole.depth(nodes[cells].mean(axis=1)) < 0]
    used, renumbered = np.unique(cells, return_inverse=True)
    return from_arrays(nodes[used], renumbered.reshape(-1, 2))


def _build_geometry(
    occ: Any, dimension: int, outer: Shape, holes: Sequence[Shape], regions: Sequence[Shape]
) -> None:
    def add(shape: Shape) -> tuple[int, int]:
        padding = (0.0,) * (3 - dimension)
        if isinstance(shape, Ball):
            centre, radius = shape.centre + padding, shape.radius
            if dimension == 2:
                return 2, occ.addDisk(*centre, radius, radius)
            return 3, occ.addSphere(*centre, radius)
        add_box = occ.addRectangle if dimension == 2 else occ.addBox
        return dimension, add_box(*shape.lower, *padding, *np.subtract(shape.upper, shape.lower))

    pieces = [add(outer)]
    for hole in holes:
        pieces = occ.cut(pieces, [add(hole)])[0] if pieces else []
    for region in regions if pieces else ():
        everything, children = occ.fragment(pieces, [add(region)])
        pieces = sorted({piece for group in children[:-1] for piece in group})
        occ.remove([piece for piece in everything if piece not in pieces], recursive=True)
    occ.synchronize()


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
