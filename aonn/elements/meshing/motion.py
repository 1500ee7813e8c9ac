"""How the vertices of a mesh move with its scene.

Each surface first carries its own vertices. Corners are then projected on all their surfaces, and
their corrections spread along the curves, and from those over the faces. The inner vertices follow
by a harmonic extension, in which those on flat surfaces slide along. All of it is smooth in the
parameters, and mostly linear in the surfaces' positions.
"""

import numpy as np
from scipy import sparse
from scipy.sparse.linalg import splu

from aonn.elements.meshing.incidence import NONE, PARALLEL
from aonn.elements.meshing.scenes.scene import Scene
from aonn.elements.meshing.triangulation import Triangulation

_ANCHOR = 1e-10  # Of the stiffness. It holds a closed curve or face that has no corner.


def _gradients(corners: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """For simplices (n, k + 1, d): those (n, d, k + 1) of their hat functions, and volumes (n,)."""
    edges = corners[:, 1:] - corners[:, :1]
    inverse = np.linalg.pinv(edges)
    volumes = np.linalg.svd(edges, compute_uv=False).prod(1)
    return np.concatenate([-inverse.sum(2, keepdims=True), inverse], axis=2), volumes


def _assembled(simplices: np.ndarray, blocks: np.ndarray, count: int) -> sparse.csr_array:
    rows = np.broadcast_to(simplices[:, :, None], blocks.shape)
    entries = blocks.ravel(), (rows.ravel(), rows.swapaxes(1, 2).ravel())
    return sparse.coo_array(entries, shape=(count, count)).tocsr()


class _Stratum:
    """The curves or the faces of a mesh, as `simplices` that each lie on one of some `surfaces`.

    Their `free` vertices take the displacement that is nearest, in its gradient, to the one by
    which those surfaces carry them.
    """

    def __init__(
        self, mesh: Triangulation, simplices: np.ndarray, surfaces: np.ndarray, free: np.ndarray
    ) -> None:
        self._simplices, self._free = simplices, free
        self._columns = (mesh.held.numbers[simplices] == surfaces[:, None, None]).argmax(2)
        gradients, volumes = _gradients(mesh.vertices[simplices])
        self._blocks = volumes[:, None, None] * gradients.swapaxes(1, 2) @ gradients
        matrix = _assembled(simplices, self._blocks, len(mesh.vertices))[free][:, free]
        anchor = _ANCHOR * np.where(matrix.diagonal() > 0, matrix.diagonal(), 1)
        self._factors = splu((matrix + sparse.diags_array(anchor)).tocsc())

    def spread(self, shifts: np.ndarray, carried: np.ndarray) -> None:
        """Correct the `shifts` (m, d), given those (m, k, d) by each surface of each vertex."""
        misfits = carried[self._simplices, self._columns] - shifts[self._simplices]
        loads = np.zeros_like(shifts)
        np.add.at(loads, self._simplices, self._blocks @ misfits)
        shifts[self._free] += self._factors.solve(loads[self._free])


class _Interior:
    """Evens out the strain of the cells. Each counts alike, so small cells are stiff."""

    def __init__(self, mesh: Triangulation, directions: sparse.csr_array) -> None:
        """The columns of `directions` (m d, unknowns) are the ways in which vertices may move."""
        self._cells, self._directions = mesh.cells, directions
        self._gradients, volumes = _gradients(mesh.vertices[mesh.cells])
        self._shares = volumes / volumes.sum()
        blocks = self._gradients.swapaxes(1, 2) @ self._gradients
        count, dimension = mesh.vertices.shape
        matrix = sparse.kron(_assembled(mesh.cells, blocks, count), sparse.eye_array(dimension))
        self._factors = splu(sparse.csc_array(directions.T @ matrix @ directions))

    def spread(self, shifts: np.ndarray) -> None:
        strains = self._gradients @ shifts[self._cells]
        misfits = np.tensordot(self._shares, strains, 1) - strains
        loads = np.zeros_like(shifts)
        np.add.at(loads, self._cells, self._gradients.swapaxes(1, 2) @ misfits)
        steps = self._factors.solve(self._directions.T @ loads.ravel())
        shifts += (self._directions @ steps).reshape(shifts.shape)


def _tangents(normals: np.ndarray, sliding: np.ndarray) -> sparse.csr_array:
    """(m d, unknowns): for the `sliding` vertices, the directions across their `normals`."""
    count, _, dimension = normals.shape
    weights, directions = np.linalg.eigh(normals.swapaxes(1, 2) @ normals)
    vertices, which = np.nonzero((weights < PARALLEL) & sliding[:, None])
    rows = vertices[:, None] * dimension + np.arange(dimension)
    columns = np.arange(len(vertices)).repeat(dimension)
    entries = directions[vertices, :, which].ravel(), (rows.ravel(), columns)
    return sparse.coo_array(entries, shape=(count * dimension, len(vertices))).tocsr()


class Motion:
    def __init__(self, scene: Scene, mesh: Triangulation) -> None:
        self._scene, self._mesh = scene, mesh
        dimension, held = scene.setting.dimension, mesh.held
        self._pinned = held.on_any([surface.opaque for surface in scene.surfaces])
        normals = held.levels(scene.surfaces, mesh.vertices)[1]
        ranks = np.linalg.matrix_rank(normals, PARALLEL)
        counts = (held.numbers != NONE).sum(1)
        # Surfaces that are flush or tangent have a corner between them too, in the plane.
        is_corner = self._pinned | ((counts if dimension == 2 else ranks) >= dimension)
        self._strata: list[_Stratum] = []
        if dimension == 3:
            edges = np.unique(mesh.facets[:, [0, 1, 0, 2, 1, 2]].reshape(-1, 2), axis=0)
            numbers = mesh.incidence(edges).numbers
            shared = (numbers != NONE).sum(1) > 1
            ends = np.bincount(edges[shared].ravel(), minlength=len(counts))
            is_corner |= (ends > 0) & (ends != 2)
            curved = np.array([*(not own.flat for own in scene.surfaces), False])[numbers]
            leading = numbers[np.arange(len(edges)), curved.argmax(1)]
            self._add(edges[shared], leading[shared], (ends == 2) & ~is_corner)
        self._add(mesh.facets, mesh.surfaces, (counts == 1) & ~is_corner)
        on_curved = held.on_any([not surface.flat for surface in scene.surfaces])
        directions = _tangents(normals, ~(is_corner | on_curved | (ranks < counts.clip(max=2))))
        self._interior = _Interior(mesh, directions) if directions.shape[1] else None

    def _add(self, simplices: np.ndarray, surfaces: np.ndarray, free: np.ndarray) -> None:
        if free.any():
            self._strata.append(_Stratum(self._mesh, simplices, surfaces, np.flatnonzero(free)))

    def _carried(self, scene: Scene) -> tuple[np.ndarray, np.ndarray]:
        """The shift (m, k, d) of each vertex by each of its surfaces, and their mean (m, d)."""
        held, vertices = self._mesh.held, self._mesh.vertices
        shifts = np.zeros((*held.numbers.shape, vertices.shape[1]))
        counts = np.zeros((len(vertices), 1))
        for number, (rows, columns) in held.entries.items():
            before, after = self._scene.surfaces[number], scene.surfaces[number]
            points = None if before is after else before.carried(vertices[rows], after)
            if points is not None:
                shifts[rows, columns] = points - vertices[rows]
                counts[rows] += 1
        return shifts, shifts.sum(1) / counts.clip(1)

    def vertices(self, scene: Scene) -> np.ndarray:
        """(m, d), in a scene whose surfaces correspond to those of the mesh's own."""
        start = self._mesh.vertices

        def projected(shifts: np.ndarray) -> np.ndarray:
            points = self._mesh.held.project(scene.surfaces, start + shifts, scene.setting.rounding)
            return np.where(self._pinned[:, None], 0, points - start)

        carried, shifts = self._carried(scene)
        shifts = projected(shifts)
        for stratum in self._strata:
            stratum.spread(shifts, carried)
            shifts = projected(shifts)
        if self._interior:
            self._interior.spread(shifts)
        return start + projected(shifts)
