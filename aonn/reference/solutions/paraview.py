"""A reference solution as a VTU file of quadratic cells, or in time as a series of grids."""

from pathlib import Path

import numpy as np

from aonn.reference.solutions.steady import ReferenceSolution
from aonn.solution import export, vtu
from aonn.storage import atomic_write

FIELDS_FILE, SERIES_FILE = "fields.vtu", "fields.pvd"
_INSTANTS = 11  # Of a series: both ends and each tenth of the span.

# By dimension: VTK's cell type, and its nodes in terms of FEniCS's.
_CELLS = {
    1: ("line3", [0, 1, 2]),
    2: ("triangle6", [0, 1, 2, 5, 3, 4]),
    3: ("tetra10", [0, 1, 2, 3, 9, 6, 8, 7, 5, 4]),
}
# By dimension: the nodes of VTK's cell once its first two corners have changed places.
_MIRRORED = {1: [1, 0, 2], 2: [1, 0, 2, 3, 5, 4], 3: [1, 0, 2, 3, 4, 6, 5, 8, 7, 9]}


def write_fields(solution: ReferenceSolution, directory: Path) -> None:
    if not solution.problem.domain.timed:
        write_vtu(solution, directory / FIELDS_FILE)
        return

    def write(path: Path, time: float) -> None:
        export.write_grid_vtu(path, solution, np.array(solution.mu), t=time)

    start, end = solution.arrays["times"][[0, -1]]
    export.write_series(directory / SERIES_FILE, np.linspace(start, end, _INSTANTS), write)


def write_vtu(solution: ReferenceSolution, path: Path) -> None:
    mesh = solution.mesh
    kind, order = _CELLS[mesh.dimension]
    cells = mesh.cell_nodes[:, order]
    # FEniCS sorts a cell's corners by number, but VTK takes the sign of a volume from their order.
    inside_out = mesh.jacobians < 0
    cells[inside_out] = cells[inside_out][:, _MIRRORED[mesh.dimension]]
    with atomic_write(path) as stream:
        vtu.write_vtu(stream, kind, [(mesh.nodes, cells, solution.node_values())])
