"""All other mesh formats, through meshio. This runs in a process of its own."""

from collections.abc import Iterator
from pathlib import Path
from typing import Any

import meshio
import numpy as np

from aonn import limits
from aonn.geometry.files.contents import Unreadable, dimension_of, split_by_tag

# The names under which meshio gives a format's own numbers of groups.
_TAGS = (
    "gmsh:physical",
    "cell_tags",
    "medit:ref",
    "netgen:index",
    "su2:tag",
    "nastran:ref",
    "tetgen:ref",
    "ugrid:ref",
    "avsucd:material",
    "CellEntityIds",
)


def read_contents(path: Path) -> dict[str, np.ndarray]:
    """As arrays: "points", "cells KIND", "names" and "kinds" of the groups, and their "rows K"."""
    try:
        mesh = meshio.read(path)
    except ImportError as error:
        raise Unreadable(
            f"is in a format that needs {error.name}; pip install {error.name}"
        ) from None
    cells: dict[str, list[np.ndarray]] = {}
    groups = [(str(name), "vertex", np.zeros(0, dtype=int)) for name in mesh.point_sets]
    arrays = _tag_arrays(mesh)
    for number, block in enumerate(mesh.cells):
        if block.type.startswith("poly"):
            raise Unreadable(
                "has polygons or polyhedra as cells; mesh it with triangles or tetrahedra"
            )
        earlier = cells.setdefault(block.type, [])
        first = sum(map(len, earlier))
        groups += [(name, block.type, first + rows) for name, rows in _groups(mesh, arrays, number)]
        earlier.append(np.asarray(block.data, dtype=np.int64))
    return {
        "points": np.asarray(mesh.points, dtype=np.float64),
        **{f"cells {kind}": np.concatenate(own) for kind, own in cells.items()},
        "names": np.array([name for name, _, _ in groups], dtype=str),
        "kinds": np.array([kind for _, kind, _ in groups], dtype=str),
        **{f"rows {k}": rows for k, (_, _, rows) in enumerate(groups)},
    }


def _tag_arrays(mesh: Any) -> list[str]:
    """The format's own, or else all that give each cell one of a few whole numbers."""
    if own := [name for name in _TAGS if name in mesh.cell_data]:
        return own[:1]
    return [
        name
        for name, blocks in mesh.cell_data.items()
        if all(tags.dtype.kind in "iu" and tags.size == len(tags) for tags in blocks)
        and len(np.unique(np.concatenate(blocks, axis=None)))
        <= limits.GROUPS // len(mesh.cell_data)
    ]


def _groups(mesh: Any, arrays: list[str], block: int) -> Iterator[tuple[str, np.ndarray]]:
    """Those that one block of cells has rows in."""
    for name, sets in mesh.cell_sets.items():
        rows = sets[block] if block < len(sets) and not str(name).startswith("gmsh:") else None
        if rows is not None and len(rows):
            yield str(name), np.asarray(rows, dtype=np.int64)
    dimension = dimension_of(mesh.cells[block].type)
    known = {tuple(np.ravel(value).tolist()): name for name, value in mesh.field_data.items()}
    for array in arrays:
        for tag, rows in split_by_tag(mesh.cell_data[array][block].ravel().astype(int)).items():
            if array == "cell_tags" and hasattr(mesh, "cell_tags"):
                yield from ((str(name), rows) for name in mesh.cell_tags.get(tag, ()))
            elif len(arrays) > 1:
                yield f"{array}={tag}", rows
            elif tag or array != "gmsh:physical":
                yield str(known.get((tag, dimension), tag)), rows
