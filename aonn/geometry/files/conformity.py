"""From a file's cells to a conforming mesh, or to the reason why they are none."""

from typing import NamedTuple

import numpy as np

from aonn import limits
from aonn.geometry.files.contents import Contents, Unreadable, dimension_of, stem_of
from aonn.geometry.files.simplices import EDGES, codes_of, facets_of, is_even, nodes_on, paired
from aonn.geometry.solids.faceted import Faceted, outward_normals

# The kinds of cell that make a domain, by its dimension.
_KINDS = {2: ("triangle", "triangle6"), 3: ("tetra", "tetra10")}
_PLANE = 1e-9  # Of the extent. A mesh whose x3 varies less is plane.
_DEGENERATE = 1e-12  # Of the volume of a cube on a cell's longest extent.
_BESIDE = 1e-5  # Of a cell's height: how far in front of its outer facet no other cell may be.
_ONLY_GROUPS = "if Gmsh wrote it, put the {} in a physical group too, or it saves no cells there"


class Conforming(NamedTuple):
    """`points` and `cells` are as in a `MeshDomain`.

    kind: meshio's name of its cells.
    nodes: for each node of the file, its row in `points`, or -1.
    rows: for each cell of that kind in the file, its row in `cells`.
    facets: (cells * (d + 1), nodes), those of each cell in turn.
    outer: the rows of `facets` that are on the boundary.
    """

    kind: str
    points: np.ndarray
    cells: np.ndarray
    nodes: np.ndarray
    rows: np.ndarray
    facets: np.ndarray
    outer: np.ndarray


def conforming(contents: Contents) -> Conforming:
    """Repeated cells and unused nodes are dropped, and the vertices of each cell put in order."""
    kind = _kind_of_cells(contents.cells)
    d, listed = dimension_of(kind), contents.cells[kind]
    for own in contents.cells.values():
        if own.size and not 0 <= own.min() <= own.max() < len(contents.points):
            raise Unreadable("is damaged: a cell has a node that the file does not list")
    # Gmsh's format 2.2 lists a cell once for each group that it is in.
    _, firsts, rows = np.unique(
        codes_of(listed[:, : d + 1]), return_index=True, return_inverse=True
    )
    order = np.argsort(firsts)
    if len(order) > limits.CELLS:
        raise Unreadable(f"has {len(order):,} cells; coarsen it to at most {limits.CELLS:,}")
    listed, rows = listed[firsts[order]], np.argsort(order)[rows]
    roles = np.zeros(len(contents.points), dtype=np.int8)
    roles[listed], roles[listed[:, : d + 1]] = 1, 2
    used = np.concatenate([np.flatnonzero(roles == 2), np.flatnonzero(roles == 1)])
    nodes = np.full(len(roles), -1)
    nodes[used] = np.arange(len(used))
    points = _coordinates(contents.points[used], d)
    cells = _oriented(points, nodes[listed])
    facets = facets_of(cells, d).reshape((d + 1) * len(cells), -1)
    return Conforming(kind, points, cells, nodes, rows, facets, _outer_facets(points, facets))


def _kind_of_cells(cells: dict[str, np.ndarray]) -> str:
    d = max((dimension_of(kind) for kind, own in cells.items() if len(own)), default=0)
    if d < 2:
        raise Unreadable(
            f"holds no triangles or tetrahedra; {_ONLY_GROUPS.format('surface or volume')}"
        )
    counts = {kind: len(own) for kind, own in cells.items() if len(own) and dimension_of(kind) == d}
    if len(counts) == 1 and (kind := next(iter(counts))) in _KINDS[d]:
        return kind
    found = " and ".join(f"{count:,} of the kind {kind}" for kind, count in counts.items())
    remedy = f"mesh it with {'triangles' if d == 2 else 'tetrahedra'} only"
    if set(map(stem_of, counts)) == {_KINDS[d][0]}:
        remedy = "give all cells the order 1, or all the order 2"
    raise Unreadable(f"has cells that aonn cannot take, {found}; {remedy}")


def _coordinates(points: np.ndarray, dimension: int) -> np.ndarray:
    if points.ndim != 2 or not dimension <= points.shape[1] <= 3:
        raise Unreadable(f"is damaged: its nodes do not have {dimension} coordinates")
    with np.errstate(over="ignore", invalid="ignore"):
        if not np.isfinite(np.square(points) ** dimension).all():
            raise Unreadable("is damaged: a coordinate of a node is not finite, or is huge")
    extents = np.ptp(points, axis=0)
    if (extents[dimension:] > _PLANE * extents.max()).any():
        raise Unreadable(
            "holds a surface in space, but a mesh of triangles must lie in a plane x3 = constant; "
            f"mesh the volume, and {_ONLY_GROUPS.format('volume')}"
        )
    return np.ascontiguousarray(points[:, :dimension])


def _refuse(bad: np.ndarray, points: np.ndarray, simplices: np.ndarray, fault: str) -> None:
    """The `fault` has a place for where the first `bad` simplex is."""
    if bad.any():
        centre = points[simplices[bad.argmax()]].mean(0)
        others = f" and {bad.sum() - 1:,} other places" if bad.sum() > 1 else ""
        raise Unreadable(fault.format(f"near ({', '.join(f'{x:.6g}' for x in centre)}){others}"))


def _determinants(rows: np.ndarray) -> np.ndarray:
    """Of matrices (m, d, d). LAPACK takes five times as long for such small ones."""
    if rows.shape[1] == 2:
        return rows[:, 0, 0] * rows[:, 1, 1] - rows[:, 0, 1] * rows[:, 1, 0]
    return np.einsum("md,md->m", rows[:, 0], np.cross(rows[:, 1], rows[:, 2]))


def _oriented(points: np.ndarray, cells: np.ndarray) -> np.ndarray:
    d, extents = points.shape[1], np.ptp(points, axis=0)
    unit = (points - points.min(0)) / np.where(extents > 0, extents, 1)
    edges = unit[cells[:, 1 : d + 1]] - unit[cells[:, :1]]
    volumes = _determinants(edges)
    flat = np.abs(volumes) <= _DEGENERATE * np.abs(edges).max((1, 2)) ** d
    size = "area" if d == 2 else "volume"
    _refuse(flat, points, cells, f"has a degenerate cell, of no {size}, {{}}; mesh it again")
    curved = cells.shape[1] > d + 1
    mirrored = nodes_on(d, (1, 0, *range(2, d + 1)), curved=curved)
    cells = np.where(volumes[:, None] > 0, cells, cells[:, mirrored])
    if curved:
        fault = "has a curved cell that is inverted {}; optimise the high-order mesh, or refine it"
        _refuse(_is_folded(unit, cells), points, cells, fault)
    return cells


def _is_folded(points: np.ndarray, cells: np.ndarray) -> np.ndarray:
    """Whether the Jacobian of each second-order cell fails to be positive at one of its nodes."""
    d, nodes = points.shape[1], points[cells]
    corners, folded = np.eye(d + 1), np.zeros(len(cells), dtype=bool)
    for at in (*corners, *corners[EDGES[d]].mean(1)):
        # The shape functions' derivatives by the barycentric coordinates.
        of_edges = [4 * (at[a] * corners[b] + at[b] * corners[a]) for a, b in EDGES[d]]
        slopes = np.vstack([np.diag(4 * at - 1), *of_edges])
        folded |= _determinants((slopes[:, 1:] - slopes[:, :1]).T @ nodes) <= 0
    return folded


def _outer_facets(points: np.ndarray, facets: np.ndarray) -> np.ndarray:
    d = points.shape[1]
    outer, pairs = paired(facets[:, :d])
    # Two cells see the facet between them from opposite sides, and there is room for no third.
    first, second = is_even(facets[:, :d])[pairs].T
    crowded = np.append(pairs[1:, 0] == pairs[:-1, 1], False)[: len(pairs)]
    fault = "has cells that are inverted or overlap {}; mesh it again"
    _refuse((first == second) | crowded, points, facets[pairs[:, 0]], fault)

    corners = points[facets[outer, :d]]
    solid, normals = Faceted(corners, np.zeros(len(outer), int), [None]), outward_normals(corners)
    # Along the normal, by a share of the height of the cell behind.
    heights = ((corners[:, 0] - _opposite(points, facets, outer)) * normals).sum(1)
    steps = _BESIDE * normals * (heights / np.square(normals).sum(1))[:, None]
    centres = corners.mean(1)
    fault = (
        "has cells that overlap, or touch without sharing their nodes, {}; join its pieces before "
        "meshing, as Gmsh's Coherence or BooleanFragments does"
    )
    touching = solid.contains(centres + steps) | ~solid.contains(centres - steps)
    _refuse(touching, points, facets[outer], fault)
    return outer


def _opposite(points: np.ndarray, facets: np.ndarray, rows: np.ndarray) -> np.ndarray:
    """The vertex of its cell that each of these facets lacks."""
    d = points.shape[1]
    of_cells = facets.reshape(-1, d + 1, facets.shape[1])[rows // (d + 1), :, :d]
    return points[of_cells.sum((1, 2)) // d - facets[rows, :d].sum(1)]
