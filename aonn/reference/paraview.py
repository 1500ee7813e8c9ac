"""A reference solution as a VTU file of quadratic cells."""

import tempfile
from pathlib import Path

import meshio
import numpy as np

from aonn.reference.solution import ReferenceSolution
from aonn.storage import atomic_write

FIELDS_FILE = "fields.vtu"

# By dimension: VTK's cell type, and its nodes in terms of FEniCS's.
_CELLS = {
    1: ("line3", [0, 1, 2]),
    2: ("triangle6", [0, 1, 2, 5, 3, 4]),
    3: ("tetra10", [0, 1, 2, 3, 9, 6, 8, 7, 5, 4]),
}


def write_vtu(solution: ReferenceSolution, path: Path) -> None:
    mesh = solution.mesh
    kind, order = _CELLS[mesh.dimension]
    fields = {name: _in_space(values) for name, values in solution.node_values().items()}
    grid = meshio.Mesh(_in_space(mesh.nodes), [(kind, mesh.cell_nodes[:, order])], fields)
    with tempfile.TemporaryDirectory() as directory, atomic_write(path) as stream:
        scratch = Path(directory) / FIELDS_FILE  # meshio writes this format to named files only
        grid.write(scratch)
        stream.write(scratch.read_bytes())


def _in_space(values: np.ndarray) -> np.ndarray:
    """ParaView takes only arrays with three components for points and vectors."""
    return (
        values if values.ndim == 1 else np.pad(values, ((0, 0), (0, max(3 - values.shape[1], 0))))
    )
