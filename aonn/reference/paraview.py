"""A reference solution as a VTU file of quadratic cells."""

from pathlib import Path

from aonn.reference.solution import ReferenceSolution
from aonn.solution import export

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
    export.write_vtu(path, mesh.nodes, kind, mesh.cell_nodes[:, order], solution.node_values())
