"""From the groups of a file to the faces and the labels of its domain."""

from collections.abc import Collection

import numpy as np

from aonn import limits
from aonn.geometry.domains import SIDES
from aonn.geometry.files.conformity import Conforming
from aonn.geometry.files.contents import Contents, Unreadable, dimension_of
from aonn.geometry.files.imported import Labels
from aonn.geometry.files.simplices import codes_of

_IN_A_SIDE = 1e-9  # Of the extent. A node that is closer to a side of the box lies in it.
_LOWER = {0: "points", 1: "curves"}  # By dimension, what is too thin to be a part.

Masks = dict[str, np.ndarray]


def box_and_sides(
    points: np.ndarray, facets: np.ndarray, deviation: float
) -> tuple[np.ndarray, np.ndarray]:
    """The box (2, d) around a surface, and the side of it in which each facet lies, or -1.

    The `points` of such facets are moved right into the side. Where there is none, the box has room
    for a `deviation` of the surface from its points.
    """
    box, sides = np.stack([points.min(0), points.max(0)]), np.full(len(facets), -1)
    tolerances = _IN_A_SIDE * (box[1] - box[0])
    for side in range(2 * points.shape[1]):
        axis, high = divmod(side, 2)
        within = np.all(np.abs(points[facets, axis] - box[high, axis]) <= tolerances[axis], axis=1)
        sides[within], points[facets[within], axis] = side, box[high, axis]
        if not within.any():
            box[high, axis] += deviation if high else -deviation
    return box, sides


def require_few(names: Collection[str]) -> None:
    if len(names) > limits.GROUPS:
        raise Unreadable(f"has {len(names):,} groups; merge them into at most {limits.GROUPS:,}")


def labels_of(
    faces: list[str],
    sides: np.ndarray,
    boundary: Masks,
    regions: list[str],
    remarks: dict[str, str],
) -> Labels:
    """`boundary` has a mask over the faces. A name of both a piece and a region becomes two."""
    both = [name for name in boundary if name in regions]
    for name in both:
        own = f"domain[{f'boundary {name}'!r}] or domain[{f'region {name}'!r}]"
        remarks = remarks | {name: f"is both a piece of the boundary and a region; take {own}"}
    groups = {
        f"boundary {name}" if name in both else name: tuple(np.flatnonzero(mask).tolist())
        for name, mask in boundary.items()
    }
    named = tuple(f"region {name}" if name in both else name for name in regions)
    return Labels(tuple(faces), tuple(sides.tolist()), groups, named, remarks)


def mesh_groups(contents: Contents, mesh: Conforming) -> tuple[Masks, Masks, dict[str, str]]:
    """By name: masks over the cells, masks over the outer facets, and remarks on the others."""
    require_few({group.name for group in contents.groups})
    regions: Masks = {}
    pieces: dict[str, list[np.ndarray]] = {}
    d, remarks = mesh.points.shape[1], {}
    for name, kind, rows in contents.groups:
        if rows.size and not 0 <= rows.min() <= rows.max() < len(contents.cells[kind]):
            raise Unreadable(f"is damaged: its group {name!r} has a cell that it does not list")
        if kind == mesh.kind:
            regions.setdefault(name, np.zeros(len(mesh.cells), dtype=bool))[mesh.rows[rows]] = True
        elif dimension_of(kind) < d - 1:
            lower = _LOWER[dimension_of(kind)]
            remarks[name] = (
                f"is made of {lower}, and so is neither a region nor a piece of the boundary"
            )
        elif rows.size:
            pieces.setdefault(name, []).append(mesh.nodes[contents.cells[kind][rows, :d]])
    remarks = {name: text for name, text in remarks.items() if name not in regions | pieces}
    boundary, outer = {}, mesh.facets[mesh.outer, :d]
    for name, own in pieces.items():
        # Nodes that no cell has are -1.
        codes, wanted = np.split(codes_of(np.vstack([outer, *own]) + 1), [len(outer)])
        mask, elsewhere = np.isin(codes, wanted), ~np.isin(wanted, codes)
        if mask.any():
            boundary[name] = mask
        if elsewhere.any():
            remarks[name] = inner_remark(in_part=bool(mask.any()))
    return regions, boundary, {k: text for k, text in remarks.items() if k not in regions}


def inner_remark(*, in_part: bool) -> str:
    if in_part:
        return "lies only in part on the boundary, and stands for that part"
    remedy = "the flux between two regions is continuous without one"
    return f"lies inside the domain, where it takes no condition and no cost; {remedy}"


def mesh_faces(boundary: Masks, sides: np.ndarray) -> tuple[np.ndarray, np.ndarray, list[str]]:
    """For each outer facet its face, and for each face one of its facets, and its name."""
    codes = sides + 1
    for mask in boundary.values():
        codes = np.unique(2 * codes + mask, return_inverse=True)[1]
    _, firsts, faces = np.unique(codes, return_index=True, return_inverse=True)
    names = []
    for facet in firsts:
        own = [repr(name) for name, mask in boundary.items() if mask[facet]]
        name = f"the group {' and '.join(own)}" if own else "the unnamed boundary"
        names.append(name if sides[facet] < 0 else f"{name} on the side {SIDES[sides[facet]]}")
    return faces, firsts, names


def step_labels(
    found: dict[str, np.ndarray], on_boundary: np.ndarray, faces: np.ndarray, sides: np.ndarray
) -> tuple[Labels, np.ndarray]:
    """With the mask (regions, solids). `faces` and `sides` are those of the outer triangles."""
    all_names = found["face_names"]
    face_names, inner_names = all_names[on_boundary], set(all_names[~on_boundary].tolist())
    listed = found["solid_names"].tolist()
    solid_names = np.array([name or f"solid {k}" for k, name in enumerate(listed, 1)])
    regions = list(dict.fromkeys(solid_names.tolist()))
    boundary = {name: face_names == name for name in face_names.tolist() if name}
    require_few([*regions, *boundary])
    remarks = {
        name: inner_remark(in_part=name in boundary)
        for name in sorted(inner_names - {"", *regions})
    }
    # A face is in a side if all its triangles are.
    of_faces = np.full(len(face_names), -1)
    of_faces[faces] = sides
    of_faces[faces[sides != of_faces[faces]]] = -1
    names = [
        f"face {k}" + f" ({name!r})" * bool(name) for k, name in enumerate(face_names.tolist())
    ]
    masks = np.array([solid_names == name for name in regions])
    return labels_of(names, of_faces, boundary, regions, remarks), masks
