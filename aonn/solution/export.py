"""Writing fields as CSV, and as VTU for ParaView."""

import itertools
from collections.abc import Callable, Iterable
from pathlib import Path
from typing import IO
from xml.etree import ElementTree

import numpy as np

from aonn.solution.base import Solution
from aonn.solution.grid import grid_axes, grid_points, on_grid
from aonn.solution.vtu import write_vtu
from aonn.storage import atomic_write

_GRID_COUNT = {1: 1025, 2: 257, 3: 65}
# By dimension: VTK's cell, and its corners in the order of itertools.product.
_GRID_CELLS = {
    1: ("line", [0, 1]),
    2: ("quad", [0, 2, 3, 1]),
    3: ("hexahedron", [0, 4, 6, 2, 1, 5, 7, 3]),
}


def write_csv(
    stream: IO[bytes], arrays: Iterable[tuple[str, np.ndarray]], *, header: bool = True
) -> None:
    """Each array under its name; a vector's components are `name_1`, `name_2`, ..."""
    columns: list[tuple[str, np.ndarray]] = []
    for name, values in arrays:
        numbered = ((f"{name}_{k}", column) for k, column in enumerate(values.T, 1))
        columns += [(name, values)] if values.ndim == 1 else numbered
    if header:
        # Names are identifiers, so a spreadsheet takes none of them for a formula.
        stream.write((",".join(name for name, _ in columns) + "\n").encode())
    rows = np.column_stack([column for _, column in columns]).tolist()
    stream.write("".join(",".join(map(repr, row)) + "\n" for row in rows).encode())


def write_grid_vtu(path: Path, solution: Solution, mu: np.ndarray, **options: object) -> None:
    """The fields on a regular grid, keeping the cells whose corners all lie in the domain."""
    d = solution.problem.domain.space.dimension
    axes = grid_axes(solution.problem, mu, _GRID_COUNT[d])
    fields = on_grid(solution, axes, mu, **options)
    index = np.arange(_GRID_COUNT[d] ** d).reshape([_GRID_COUNT[d]] * d)
    sides = itertools.product((slice(None, -1), slice(1, None)), repeat=d)
    kind, order = _GRID_CELLS[d]
    cells = np.stack([index[side].ravel() for side in sides], 1)[:, order]
    inside = np.isfinite(fields.state.reshape(index.size, -1)[:, 0])
    used, cells = np.unique(cells[inside[cells].all(1)], return_inverse=True)
    kept = {name: values[used] for name, values in fields.items()}
    with atomic_write(path) as stream:
        write_vtu(stream, kind, [(grid_points(axes)[used], cells.reshape(-1, 2**d), kept)])


def write_series(path: Path, times: np.ndarray, write: Callable[[Path, float], None]) -> None:
    """A .pvd file, which ParaView plays. It has each instant written into a folder beside it."""
    root = ElementTree.Element("VTKFile", type="Collection", version="0.1")
    collection, folder = ElementTree.SubElement(root, "Collection"), f"{path.stem}_steps"
    for k, time in enumerate(times.tolist()):
        name = f"{folder}/{k:04}.vtu"
        write(path.parent / name, time)
        ElementTree.SubElement(collection, "DataSet", timestep=repr(time), part="0", file=name)
    ElementTree.indent(root)
    with atomic_write(path) as stream:
        stream.write(ElementTree.tostring(root, encoding="utf-8", xml_declaration=True))
