"""Which face and which solid of a STEP file a point belongs to, from triangles on its faces.

Two CAD kernels need not number them alike. The triangles give only these labels, never a cell.
"""

from collections.abc import Mapping
from typing import Any

import numpy as np

from reference_solvers.meshes.simplices import normals_of

CANDIDATES = 256  # triangles tried for a point, by the distance of the boxes round them


class Triangles:
    """`stated` has the "corners" (n, 3, 3), which run anticlockwise as seen from outside the first
    of their two "solids" (n, 2), and the "faces" (n,). A negative label stands for none.
    """

    def __init__(self, stated: Mapping[str, Any]) -> None:
        self._corners = np.array(stated["corners"])
        self._faces, self._solids = np.array(stated["faces"]), np.array(stated["solids"])
        self._lower, self._upper = self._corners.min(axis=1), self._corners.max(axis=1)

    def face_at(self, points: np.ndarray) -> int:
        """The one that is nearest to most of the points (n, 3)."""
        return int(np.bincount([self._nearest_face(point) for point in points]).argmax())

    def solid_at(self, point: np.ndarray) -> int:
        """The one whose surface fills the largest solid angle (van Oosterom and Strackee, 1983)."""
        rays = self._corners - point
        lengths = np.linalg.norm(rays, axis=2)
        products = np.sum(np.roll(rays, 1, axis=1) * np.roll(rays, 2, axis=1), axis=2)
        angles = np.arctan2(np.linalg.det(rays), lengths.prod(axis=1) + (lengths * products).sum(1))
        totals = np.bincount(self._solids.ravel() + 1, np.outer(angles, [1, -1]).ravel())
        return int(totals[1:].argmax())

    def _nearest_face(self, point: np.ndarray) -> int:
        gaps = np.linalg.norm(point - point.clip(self._lower, self._upper), axis=1)
        gaps[self._faces < 0] = np.inf
        count = min(max(CANDIDATES, np.sum(gaps == 0)), np.isfinite(gaps).sum())
        near = np.argsort(gaps)[:count]
        return int(self._faces[near[np.nanargmin(_distances(self._corners[near], point))]])


def _distances(corners: np.ndarray, point: np.ndarray) -> np.ndarray:
    """Of a point from each triangle (n, 3, 3)."""
    offsets, sides = point - corners, np.roll(corners, -1, axis=1) - corners
    with np.errstate(invalid="ignore", divide="ignore"):
        normals = normals_of(corners)[:, None]
        shares = (np.sum(offsets * sides, axis=2) / np.sum(sides**2, axis=2)).clip(0, 1)
    to_sides = np.linalg.norm(offsets - shares[:, :, None] * sides, axis=2).min(axis=1)
    above = (np.sum(np.cross(sides, offsets) * normals, axis=2) >= 0).all(axis=1)
    return np.where(above, np.abs(np.sum(offsets * normals, axis=2)[:, 0]), to_sides)
