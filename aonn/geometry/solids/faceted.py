"""A solid whose surface is closed, and made of segments or of triangles."""

from collections.abc import Hashable, Sequence
from functools import cached_property

import numpy as np

from aonn.geometry.solids.base import OFF_CENTRE, Samples, Solid
from aonn.geometry.solids.columns import Columns, runs

# Rays run along the last axis, leaning by so much on the others that they graze no edge of a grid.
_LEAN = np.sqrt([2e-5, 3e-5])
_FLAT = 1e-30  # Of the box's side, or of its area. A smaller facet is left out.
_SAMPLES = 2**14  # Of more facets, only so many are sampled, and a few of each face.
_LEAST_SAMPLES = 3  # On a face.
_SEQUENCE = 1 / np.array([1.324717957244746, 1.754877666246693])  # Roberts's low-discrepancy steps.


class Faceted(Solid):
    """`corners` (k, d, d) has the vertices of each facet, and `faces` (k,) its index in `keys`.

    The solid is on the left of a segment, and a triangle runs anticlockwise as seen from outside.
    The true surface may be a `deviation` away from the facets: one length, or one for each.
    """

    def __init__(
        self,
        corners: np.ndarray,
        faces: np.ndarray,
        keys: Sequence[Hashable],
        deviation: float | np.ndarray = 0.0,
    ) -> None:
        super().__init__(np.stack([corners.min((0, 1)), corners.max((0, 1))]), keys)
        kept = np.square(outward_normals(corners / self.widths)).sum(1) > _FLAT**2
        self._corners, self._faces = corners[kept], faces[kept]
        self._deviations = np.broadcast_to(deviation, len(kept))[kept]
        self._deviation = float(np.max(deviation))
        self._indices: dict[float, Columns] = {}

    def slack(self, tolerance: float) -> np.ndarray:
        return super().slack(tolerance) + self._deviation

    def _leaning(self, x: np.ndarray) -> np.ndarray:
        """Coordinates of order one, in which the rays run along the last axis."""
        unit = (x - self.box[0]) / self.widths
        unit[..., :-1] += _LEAN[: self.dimension - 1] * unit[..., -1:]
        return unit

    @cached_property
    def _leaning_corners(self) -> np.ndarray:
        return self._leaning(self._corners)

    def _index(self, tolerance: float) -> Columns:
        """Of the facets' shadows along the rays, widened by the slack."""
        if tolerance not in self._indices:
            shadows = self._leaning_corners[..., :-1]
            margin = 2 * (self.slack(tolerance) / self.widths).max()
            self._indices[tolerance] = Columns(shadows.min(1) - margin, shadows.max(1) + margin)
        return self._indices[tolerance]

    def contains(self, x: np.ndarray) -> np.ndarray:
        """A ray from a point inside crosses an odd number of facets."""
        boxed, crossings = np.flatnonzero(self.in_box(x)), np.zeros(len(x), dtype=int)
        points = self._leaning(x[boxed])
        for own, facets in self._index(0.0).pairs(points[:, :-1]):
            offsets = self._leaning_corners[facets] - points[own, None]
            weights = _shadow_weights(offsets[..., :-1])
            pierced = np.all(weights >= 0, axis=1) | np.all(weights <= 0, axis=1)
            ahead = (np.abs(weights) * offsets[..., -1]).sum(1) > 0
            crossings += np.bincount(boxed[own[pierced & ahead]], minlength=len(x))
        return crossings % 2 == 1

    def near(self, x: np.ndarray, tolerance: float, wanted: np.ndarray) -> np.ndarray:
        rounding, found = super().slack(tolerance), np.zeros(len(x), dtype=bool)
        boxed = np.flatnonzero(self.in_box(x, self.slack(tolerance)))
        for own, facets in self._index(tolerance).pairs(self._leaning(x[boxed])[:, :-1]):
            reach = rounding + self._deviations[facets, None, None]
            offsets = (self._corners[facets] - x[boxed[own], None]) / reach
            close = np.all((offsets.min(1) <= 1) & (offsets.max(1) >= -1), axis=1)
            close &= wanted[self._faces[facets]]
            gaps = nearest_points(offsets[close])
            # A move of 1 along every axis brings a point so much closer to a plane.
            reached = np.square(gaps).sum(1) <= np.abs(gaps).sum(1)
            found[boxed[own[close][reached]]] = True
        return found

    def nearest_face(self, point: np.ndarray) -> int:
        """Its index in `keys`."""
        return int(self._faces[np.square(nearest_points(self._corners - point)).sum(1).argmin()])

    def surface(self, spacing: float) -> Samples:
        normals = outward_normals(self._corners)
        sizes, d = np.linalg.norm(normals, axis=1), self.dimension
        share = np.bincount(self._faces)[self._faces]
        counts = np.maximum(sizes / spacing ** (d - 1), 1)
        counts *= min(1, max(_SAMPLES, 1 / (spacing / self.widths.max()) ** (d - 1)) / counts.sum())
        counts = np.maximum(counts, _LEAST_SAMPLES / share)
        order = np.argsort(self._faces, kind="stable")
        owners, _ = runs(np.diff(counts[order].cumsum().astype(int), prepend=0))
        facets = order[owners]
        unit = (OFF_CENTRE + np.arange(len(facets))[:, None] * _SEQUENCE[: d - 1]) % 1
        unit = np.where(unit.sum(1, keepdims=True) > 1, 1 - unit, unit)
        first, others = np.split(self._corners[facets], [1], axis=1)
        points = first[:, 0] + (unit[..., None] * (others - first)).sum(1)
        return Samples(points, normals[facets] / sizes[facets, None], self._faces[facets])


def outward_normals(corners: np.ndarray) -> np.ndarray:
    """Outward, and as long as a segment or twice as large as a triangle."""
    edges = corners[:, 1:] - corners[:, :1]
    if corners.shape[1] == 2:
        return edges[:, 0, ::-1] * (1, -1)
    return np.cross(edges[:, 0], edges[:, 1])


def _shadow_weights(shadows: np.ndarray) -> np.ndarray:
    """Multiples of the origin's barycentric coordinates in simplices (n, d, d - 1)."""
    if shadows.shape[1] == 2:
        return shadows[:, ::-1, 0] * (1, -1)
    following, last = np.roll(shadows, -1, 1), np.roll(shadows, -2, 1)
    return following[..., 0] * last[..., 1] - following[..., 1] * last[..., 0]


def nearest_points(corners: np.ndarray) -> np.ndarray:
    """(n, d): the point of each segment or triangle (n, d, d) that is nearest to the origin."""
    edges = np.roll(corners, -1, 1) - corners
    with np.errstate(divide="ignore", invalid="ignore"):
        along = np.fmax(np.fmin(-(corners * edges).sum(2) / np.square(edges).sum(2), 1), 0)
        on_edges = corners + along[..., None] * edges
        nearest = on_edges[np.arange(len(corners)), np.square(on_edges).sum(2).argmin(1)]
        if corners.shape[1] == 2:
            return nearest
        normals = outward_normals(corners)
        over = np.all((np.cross(corners, edges) * normals[:, None]).sum(2) > 0, axis=1)
        height = (corners[:, 0] * normals).sum(1) / np.square(normals).sum(1)
    return np.where(over[:, None], height[:, None] * normals, nearest)
