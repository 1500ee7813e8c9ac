"""Netgen's mesh of a CAD model, as arrays."""

from collections.abc import Sequence
from dataclasses import dataclass
from functools import cached_property
from typing import Any

import numpy as np

from aonn.elements.mesh import simplex
from aonn.elements.meshing.incidence import NONE, Incidence, nearest, touching
from aonn.elements.meshing.library import MeshingError, guarded, imported
from aonn.elements.meshing.model import ON_SURFACE
from aonn.elements.meshing.scenes.bodies import TOUCHING, Cad, occ
from aonn.elements.meshing.scenes.scene import Scene
from aonn.elements.meshing.scenes.setting import Setting
from aonn.elements.meshing.scenes.step import named_number
from aonn.elements.meshing.simplices import corners, facets_of, on_boundary, row_numbers

ORDERS = {2: 5, 3: 4}  # Of curved cells, by dimension.
_CELLS_PER_RADIUS = 1.3  # Of curvature. It makes arcs of about 45 degrees.
_GRADING = 0.7  # How much the size of cells may grow over a unit distance.
_NEAR = 0.02  # Of the domain's size. The centre of Netgen's curved facet is nearer to its surface.
_ASIDE = 1e-3  # Of a ridge's length. Likewise for its middle.


@dataclass(frozen=True)
class Sizes:
    """The `largest` size of a cell, and `local` ones (point, size), in scaled coordinates.

    arcs: a factor on the size that the curvature allows.
    across_gaps: whether cells shrink to the width of any gap between two edges.
    """

    largest: float
    arcs: float = 1
    local: Sequence[tuple[np.ndarray, float]] = ()
    across_gaps: bool = False


@dataclass(frozen=True, eq=False)
class Triangulation:
    """Straight cells on `vertices` (m, d). All rows of vertices' numbers rise.

    facets, surfaces: the facets (f, d) on a face or a cut, and the scene's surface (f,) of each.
    ridges, ridge_surfaces: (r, d - 1) and (r,). Where the boundary's facets end, the vertices in
        2D and the edges in 3D, once for each surface on which they lie.
    solids: (n,), for a STEP file the number of each cell's solid.
    cad_nodes: (n, nodes, d) of Netgen's own curved cells, if some surface is opaque.
    """

    vertices: np.ndarray
    cells: np.ndarray
    facets: np.ndarray
    surfaces: np.ndarray
    ridges: np.ndarray
    ridge_surfaces: np.ndarray
    solids: np.ndarray
    cad_nodes: np.ndarray | None

    def incidence(self, entities: np.ndarray) -> Incidence:
        """The surfaces on which some of its vertices, edges or triangles (n, k) lie."""
        rows, numbers = [], []
        for held, surfaces in (self.facets, self.surfaces), (self.ridges, self.ridge_surfaces):
            for chosen in corners(held.shape[1] - 1, entities.shape[1]):
                found = row_numbers(held[:, chosen], entities)
                rows.append(found[found >= 0])
                numbers.append(surfaces[found >= 0])
        return Incidence.of_pairs(len(entities), np.concatenate(rows), np.concatenate(numbers))

    @cached_property
    def held(self) -> Incidence:
        """That of all vertices."""
        return self.incidence(np.arange(len(self.vertices))[:, None])


def triangulate(scene: Scene, model: Cad, sizes: Sizes) -> Triangulation:
    setting, dimension = scene.setting, scene.setting.dimension
    with guarded():
        mesh = _generate(model, dimension, sizes)
        listed = (mesh.Elements1D, mesh.Elements2D, mesh.Elements3D)[:dimension]
        tables = [elements().NumPy().copy() for elements in listed]
        *_, facets, cells = (
            own["nodes"][:, : k + 2].astype(int) - 1 for k, own in enumerate(tables)
        )
        ordering, facets, cells = np.argsort(cells), np.sort(facets), np.sort(cells)
        _require_closed(cells, facets)
        vertices = setting.unscaled(np.array(mesh.Coordinates()))
        curved = imported("ngsolve").Mesh(mesh)
        curved.Curve(1 if all(own.flat for own in scene.surfaces) else ORDERS[dimension])
        centres = _mapped(curved, np.full((1, dimension), 1 / dimension), setting)
        if dimension == 2:
            ridges = np.unique(facets)[:, None]
            middles = vertices[ridges]
        else:
            ridges = np.sort(tables[0]["nodes"][:, :2].astype(int) - 1)
            middles = _mapped(curved, np.full((1, 2), 1 / 2), setting)
        is_opaque = any(surface.opaque for surface in scene.surfaces)
        cad_nodes = _cad_nodes(curved, ordering, setting) if is_opaque else None
    named, solids = np.full(len(facets), NONE), np.zeros(len(cells), dtype=int)
    if scene.stated.kind == "step":
        named = np.array(list(map(named_number, curved.GetBoundaries())))[tables[1]["index"] - 1]
        solids = np.array(list(map(named_number, curved.GetMaterials())))[tables[2]["index"] - 1]
    samples = np.hstack([centres, vertices[facets]])
    surfaces = _surfaces(scene, samples, _are_outer(cells, facets), named)
    rows, ridge_surfaces = _ridge_surfaces(scene, vertices[ridges], middles)
    return Triangulation(
        vertices, cells, facets, surfaces, ridges[rows], ridge_surfaces, solids, cad_nodes
    )


def _generate(model: Cad, dimension: int, sizes: Sizes) -> Any:
    options = imported("netgen.meshing").MeshingParameters(
        maxh=sizes.largest,
        parallel_meshing=False,
        grading=_GRADING,
        curvaturesafety=_CELLS_PER_RADIUS / sizes.arcs,
        segmentsperedge=0.3,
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


def _mapped(curved: Any, points: np.ndarray, setting: Setting) -> np.ndarray:
    """(elements, q, d): barycentric `points` (q, k) in each of the simplices of k vertices."""
    ngsolve = imported("ngsolve")
    rule = ngsolve.IntegrationRule(list(map(tuple, points[:, :-1].tolist())), [0.0] * len(points))
    kind = (ngsolve.VOL, ngsolve.BND, ngsolve.BBND)[setting.dimension + 1 - points.shape[1]]
    images = ngsolve.CF((ngsolve.x, ngsolve.y, ngsolve.z))(curved.MapToAllElements(rule, kind))
    return setting.unscaled(images.reshape(-1, len(points), 3))


def _cad_nodes(curved: Any, ordering: np.ndarray, setting: Setting) -> np.ndarray:
    """`ordering` (n, d + 1) sorts the vertices of each of Netgen's cells."""
    dimension, order = setting.dimension, ORDERS[setting.dimension]
    nodes, lattice = (
        _mapped(curved, simplex.nodes(dimension, order), setting),
        simplex.lattice(dimension, order),
    )
    chosen = row_numbers(lattice[:, np.argsort(ordering)].swapaxes(0, 1), lattice)
    return np.take_along_axis(nodes, chosen[..., None], 1)


def _surfaces(
    scene: Scene, samples: np.ndarray, outer: np.ndarray, named: np.ndarray
) -> np.ndarray:
    """The surface of each facet that is not `named`. The `outer` ones lie on the domain's."""
    size, numbers = scene.setting.size, named.copy()
    for rows, candidates in (outer, scene.domain.surfaces), (~outer, scene.surfaces):
        rows = rows & (named == NONE)
        numbers[rows] = nearest(candidates, samples[rows], _NEAR * size, TOUCHING * size)
    if (numbers == NONE).any():
        raise MeshingError("Netgen's facets stray from the surfaces")
    return numbers


def _ridge_surfaces(scene: Scene, ends: np.ndarray, middles: np.ndarray) -> np.ndarray:
    """(2, pairs): ridges, and the surfaces of the boundary or of its parts' ends that hold them.

    No facet lies on the latter, nor on a hidden face that tells two flush ones apart.
    """
    near = ON_SURFACE * scene.setting.size
    surfaces = [scene.surfaces[k] for k in scene.on_boundary]
    rows, numbers = touching(surfaces, ends, near)
    if ends.shape[1] == 2:
        # A chord has both its ends on a surface too.
        aside = Incidence(numbers[:, None]).levels(surfaces, middles[rows, 0])[0][:, 0]
        lengths = np.linalg.norm(ends[rows, 0] - ends[rows, 1], axis=1)
        kept = np.abs(aside) < near + _ASIDE * lengths
        rows, numbers = rows[kept], numbers[kept]
    return np.array([rows, scene.on_boundary[numbers]])
