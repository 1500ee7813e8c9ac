"""A control that is kept on the cells or the facets of its own part."""

import operator
from collections.abc import Callable, Mapping
from functools import cached_property

import numpy as np
from scipy.spatial import cKDTree

from aonn.reference.solutions.mesh import Mesh, quadratic_basis, simplex_rule

CANDIDATES = 24  # simplices tried for a point, by nearest centroid
CHUNK = 4096  # points that are searched for at once
FACET_ORDER = 6  # Gauss points along a facet: more than the solver's, where errors are untypical
ON_A_SIMPLEX = 1e-9  # of its size
SAG = 0.1  # of its size: no facet is further from a curved boundary


def shrunk(free: np.ndarray, threshold: np.ndarray) -> np.ndarray:
    return np.sign(free) * np.maximum(np.abs(free) - threshold.clip(0), 0)


class Support:
    """The `arrays` of one control.

    simplices: (n, corners), rows of the mesh's vertices.
    free, threshold: discontinuous quadratics on them, -sensitivity / alpha and beta / alpha.
    least, most: likewise, the bounds that constraints put on the control, if any do; else NaN.
    cells: in the interior, the mesh's index of each simplex.
    spheres: on the boundary, the centre and radius of each facet's face, or zeros if that is flat.
    """

    def __init__(self, mesh: Mesh, arrays: Mapping[str, np.ndarray]) -> None:
        self._mesh, self._arrays = mesh, arrays
        self._corners = mesh.vertices[arrays["simplices"]]
        self._frames = self._corners[:, 1:] - self._corners[:, :1]
        self._sizes = np.linalg.norm(np.ptp(self._corners, axis=1), axis=1)
        self.on_boundary = "spheres" in arrays

    def unconstrained(
        self,
        x: np.ndarray,
        places: tuple[np.ndarray, np.ndarray],
        read: Callable[[np.ndarray, np.ndarray], np.ndarray] = operator.getitem,
    ) -> np.ndarray:
        """(n, components): the control before its projection, at x and its `places` in the mesh.

        A point off the part gets the value at the nearest simplex, or any if that is far.
        `read(table, simplices)` gives each point's row of a table.
        """
        simplices, coordinates, _ = self._locate(x, places)
        basis = quadratic_basis(coordinates)
        free, threshold, least, most = (
            np.einsum("nk,nkc->nc", basis, read(self._arrays[name], simplices))
            if name in self._arrays
            else np.array(np.nan)
            for name in ("free", "threshold", "least", "most")
        )
        values = shrunk(free, threshold)
        return np.where(values > most, most, np.where(values < least, least, values))

    def holds(self, x: np.ndarray, places: tuple[np.ndarray, np.ndarray]) -> np.ndarray:
        """Whether each point lies on one of the simplices."""
        simplices, _, gaps = self._locate(x, places)
        rounding = 4 * np.finfo(float).eps * np.abs(x).max(initial=0)
        return gaps <= ON_A_SIMPLEX * self._sizes[simplices] + rounding

    def boundary_rule(self) -> tuple[np.ndarray, np.ndarray]:
        """Points (n, d) on the true boundary, and their weights (n,)."""
        coordinates, weights = simplex_rule(self._frames.shape[1], FACET_ORDER)
        points, spheres = coordinates @ self._corners, self._arrays["spheres"][:, None]
        curved = spheres[:, 0, -1] > 0
        centres, radii = spheres[curved, :, :-1], spheres[curved, :, -1:]
        offsets = points[curved] - centres
        points[curved] = centres + radii * offsets / np.linalg.norm(offsets, axis=2, keepdims=True)
        jacobians = np.sqrt(np.linalg.det(self._frames @ self._frames.transpose(0, 2, 1)))
        return points.reshape(-1, self._mesh.dimension), np.outer(jacobians, weights).ravel()

    def reaches(self) -> np.ndarray:
        """(n, d): for each point of `boundary_rule`, a normal step that passes the boundary."""
        normals = np.linalg.svd(self._frames)[2][:, -1]
        count = FACET_ORDER ** self._frames.shape[1]
        # A facet that was cut short is as far off as its neighbours.
        sizes = np.maximum(self._sizes, self._sizes.mean())
        return np.repeat(SAG * sizes[:, None] * normals, count, axis=0)

    def _locate(
        self, x: np.ndarray, places: tuple[np.ndarray, np.ndarray]
    ) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
        """For each point: a simplex, barycentric coordinates in it, and the distance from it."""
        simplices, gaps = np.zeros(len(x), dtype=np.int64), np.full(len(x), np.inf)
        coordinates = np.zeros((len(x), self._corners.shape[1]))
        if not self.on_boundary:
            own = np.isin(places[0], self._arrays["cells"])
            simplices[own] = np.searchsorted(self._arrays["cells"], places[0][own])
            coordinates[own], gaps[own] = places[1][own], 0
        left = np.flatnonzero(gaps)
        # In one dimension a facet is a point, and has no size.
        reach = self._sizes.max() or np.inf
        left = left[np.isfinite(self._tree.query(x[left], distance_upper_bound=reach)[0])]
        for start in range(0, len(left), CHUNK):
            part = left[start : start + CHUNK]
            simplices[part], coordinates[part], gaps[part] = self._nearest(x[part])
        return simplices, coordinates, gaps

    def _nearest(self, x: np.ndarray) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
        near = self._tree.query(x, range(1, min(CANDIDATES, len(self._corners)) + 1))[1]
        offsets = x[:, None] - self._corners[near, 0]
        local = np.einsum("nki,nkij->nkj", offsets, self._inverse_frames[near])
        local = np.concatenate([1 - local.sum(axis=2, keepdims=True), local], axis=2)
        within = local.clip(0) / local.clip(0).sum(axis=2, keepdims=True)
        feet = np.einsum("nkv,nkvi->nki", within, self._corners[near])
        gaps = np.linalg.norm(feet - x[:, None], axis=2)
        best = np.arange(len(x)), gaps.argmin(axis=1)
        return near[best], local[best], gaps[best]

    @cached_property
    def _inverse_frames(self) -> np.ndarray:
        return np.linalg.pinv(self._frames)

    @cached_property
    def _tree(self) -> cKDTree:
        return cKDTree(self._corners.mean(axis=1))
