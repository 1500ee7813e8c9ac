"""Netgen's mesh of a CAD model, as arrays."""

from collections.abc import Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np

from aonn.elements.meshing.bodies import Cad, occ
from aonn.elements.meshing.library import MeshingError, imported
from aonn.elements.meshing.model import ON_SURFACE
from aonn.elements.meshing.scene import Scene
from aonn.elements.meshing.setting import Setting
from aonn.elements.meshing.simplices import corners, facets_of, on_boundary, row_numbers
from aonn.elements.meshing.surfaces import Incidence, gaps, nearest

_CELLS_PER_RADIUS = 1.3  # Of curvature. It makes arcs of about 45 degrees.
_GRADING = 0.7  # How much the size of cells may grow over a unit distance.
_SAMPLING_ORDER = 4  # Of the curved facets whose centres tell on which surface they lie.


@dataclass(frozen=True)
class Sizes:
    """The `largest` size of a cell, and `local` ones (point, size), in scaled coordinates.

    across_gaps: whether cells shrink to the width of any gap between two edges.
    """

    largest: float
    local: Sequence[tuple[np.ndarray, float]] = ()
    across_gaps: bool = False


@dataclass(frozen=True, eq=False)
class Triangulation:
    """Straight cells on `vertices` (m, d). All rows of vertices' numbers rise.

    facets, surfaces: the facets (f, d) on a face or a cut, and the scene's surface (f,) of each.
    ridges: (r, d - 1), the vertices in 2D and the edges in 3D at which the model's facets end.
    """

    vertices: np.ndarray
    cells: np.ndarray
    facets: np.ndarray
    surfaces: np.ndarray
    ridges: np.ndarray


def triangulate(scene: Scene, model: Cad, sizes: Sizes) -> Triangulation:
    setting, ngsolve = scene.setting, imported("ngsolve")
    mesh = _generate(model, setting.dimension, sizes)
    lists = (mesh.Elements1D, mesh.Elements2D, mesh.Elements3D)[: setting.dimension]
    *lower, facets, cells = (
        np.sort(own().NumPy()["nodes"][:, : k + 2].astype(int) - 1) for k, own in enumerate(lists)
    )
    points = [[own.vertices[0].nr - 1] for own in mesh.Elements0D()]
    vertices = setting.unscaled(np.array(mesh.Coordinates()))
    _require_closed(cells, facets)
    curved = ngsolve.Mesh(mesh)
    curved.Curve(_SAMPLING_ORDER)
    centre = np.full((1, setting.dimension - 1), 1 / setting.dimension)
    samples = np.hstack([_mapped(curved, centre, setting), vertices[facets]])
    ridges = lower[0] if lower else np.array(points, dtype=int).reshape(-1, 1)
    surfaces = _surfaces(scene, samples, _are_outer(cells, facets))
    return Triangulation(vertices, cells, facets, surfaces, ridges)


def _generate(model: Cad, dimension: int, sizes: Sizes) -> Any:
    options = imported("netgen.meshing").MeshingParameters(
        maxh=sizes.largest, grading=_GRADING, curvaturesafety=_CELLS_PER_RADIUS, segmentsperedge=0.3
    )
    for centre, size in sizes.local:
        options.RestrictH(*centre.tolist(), *[0.0] * (3 - dimension), size)
    gap_factor = 1.0 if sizes.across_gaps else None
    return occ().OCCGeometry(model, dim=dimension).GenerateMesh(options, closeedgefac=gap_factor)


def _are_outer(cells: np.ndarray, facets: np.ndarray) -> np.ndarray:
    return row_numbers(facets, facets_of(cells)[on_boundary(cells)]) >= 0


def _require_closed(cells: np.ndarray, facets: np.ndarray) -> None:
    """Netgen may give up on a piece without an error."""
    if not len(cells):
        raise MeshingError("Netgen made no cells")
    every = facets_of(cells)
    unknown = row_numbers(every[on_boundary(cells)], facets) < 0
    unused = row_numbers(facets, every.reshape(-1, facets.shape[1])) < 0
    if unknown.any() or unused.any():
        raise MeshingError("Netgen's cells do not fill the domain")


def _mapped(curved: Any, reference: np.ndarray, setting: Setting) -> np.ndarray:
    """(elements, q, d): the images of `reference` points (q, k) in the cells or the facets."""
    ngsolve = imported("ngsolve")
    rule = ngsolve.IntegrationRule(list(map(tuple, reference.tolist())), [0.0] * len(reference))
    kind = ngsolve.VOL if reference.shape[1] == setting.dimension else ngsolve.BND
    images = ngsolve.CF((ngsolve.x, ngsolve.y, ngsolve.z))(curved.MapToAllElements(rule, kind))
    return setting.unscaled(images.reshape(-1, len(reference), 3))


def _surfaces(scene: Scene, samples: np.ndarray, outer: np.ndarray) -> np.ndarray:
    tie, count = ON_SURFACE * scene.setting.size / 10, len(scene.faces)
    numbers = np.empty(len(samples), dtype=int)
    numbers[outer] = nearest(scene.surfaces[:count], samples[outer], tie)
    if not outer.all():
        numbers[~outer] = nearest(scene.surfaces, samples[~outer], tie)
    return numbers


def incidence(scene: Scene, mesh: Triangulation, entities: np.ndarray) -> Incidence:
    """The surfaces on which some vertices, edges or triangles (n, k) of a mesh lie.

    They are those of the facets that hold them, and those on which a part ends at their ridge.
    """
    holders = [(mesh.facets, mesh.surfaces)]
    first = len(scene.faces)
    for body, faces in scene.cuts:
        if faces and len(mesh.ridges):
            holders.append(_ends(scene, mesh, first, len(body.surfaces)))
        first += len(body.surfaces)
    rows, numbers = [], []
    for held, surfaces in holders:
        for chosen in corners(held.shape[1] - 1, entities.shape[1]):
            found = row_numbers(held[:, chosen], entities)
            rows.append(found[found >= 0])
            numbers.append(surfaces[found >= 0])
    return Incidence.of_pairs(len(entities), np.concatenate(rows), np.concatenate(numbers))


def _ends(
    scene: Scene, mesh: Triangulation, first: int, count: int
) -> tuple[np.ndarray, np.ndarray]:
    """The ridges that lie on any of `count` surfaces from the `first` on, and those surfaces."""
    distances = gaps(scene.surfaces[first : first + count], mesh.vertices[mesh.ridges]).max(2)
    surfaces, ridges = np.nonzero(distances < ON_SURFACE * scene.setting.size)
    return mesh.ridges[ridges], first + surfaces
