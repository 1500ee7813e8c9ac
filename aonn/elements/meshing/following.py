"""How far a mesh follows its scene from where it was made, and that motion as a polynomial."""

from collections.abc import Sequence
from dataclasses import dataclass, replace
from typing import Protocol

import numpy as np

from aonn.elements.meshing.changes import NARROW, STILL, bisected, moved
from aonn.elements.meshing.quality import edge_vectors
from aonn.elements.meshing.scenes.scene import Geometry, Scene
from aonn.parametric.polynomial import Polynomial, Range, SparseGrid

HAIR = 1e-12  # Of an axis. Where the geometry jumps, each range keeps to its own side by this.
_MOTION_ERROR = 2e-8  # Of the polynomial, over the domain's size.
_NOISE = 10  # Of the nodes, over the rounding of coordinates.
_NEGLIGIBLE = 1e-3  # A term of the polynomial, against its allowed error.
_MOST_DEGREE = 36
_MOST_SNAPSHOTS = 1500
_APPROACH = 4  # By this factor the distance to an end shrinks, while a mesh serves.
_REACH_STEPS = 3  # Bisections that then settle how far it serves.


class Moving(Protocol):
    """A mesh that is made for one scene. The attributes are those of a `CoarseMesh`."""

    @property
    def cells(self) -> np.ndarray: ...
    @property
    def faces(self) -> np.ndarray: ...
    @property
    def groups(self) -> np.ndarray: ...
    @property
    def order(self) -> int: ...

    def nodes(self, scene: Scene) -> np.ndarray | None:
        """In another scene, or None if it does not serve there."""


@dataclass(frozen=True, eq=False)
class Follower:
    """A `mesh` that was made for the `scene` at a `site`."""

    geometry: Geometry
    site: np.ndarray
    scene: Scene
    mesh: Moving

    def nodes(self, place: np.ndarray) -> np.ndarray | None:
        if (place == self.site).all():
            return self.mesh.nodes(self.scene)
        return self.mesh.nodes(self.geometry.at(place + HAIR * np.sign(self.site - place)))

    def nodes_along(self, axis: int, value: float) -> np.ndarray | None:
        return self.nodes(moved(self.site, axis, value))

    def serves(self, axis: int, value: float) -> bool:
        return self.nodes_along(axis, value) is not None

    def reach(self, axis: int, end: float) -> float:
        """How far it serves, on the way along an `axis` from its site to an `end`."""
        if self.serves(axis, end):
            return end
        good = self.site[axis]
        # Towards a change of topology, what counts is the distance that is left.
        while abs(end - good) > STILL:
            step = end + np.sign(good - end) * max(abs(good - end) / _APPROACH, NARROW)
            if not self.serves(axis, step):
                width = abs(step - good) / 2**_REACH_STEPS
                return bisected(lambda value: self.serves(axis, value), good, step, width)[0]
            good = step
        return good

    def strain(self, axis: int, value: float) -> float:
        """The logarithm of the most that a cell is stretched or squeezed on the way there."""
        start, stop = self.nodes(self.site), self.nodes_along(axis, value)
        if start is None or stop is None:
            return np.inf
        deformations = np.linalg.solve(edge_vectors(start), edge_vectors(stop))
        return float(np.abs(np.log(np.linalg.svd(deformations, compute_uv=False))).max())

    def curvature(self, axis: int, values: Sequence[float]) -> float:
        """The largest second difference of the nodes at three values, or NaN."""
        known = [own for value in values if (own := self.nodes_along(axis, value)) is not None]
        return float(np.abs(np.diff(known, 2, axis=0)).max()) if len(known) == 3 else np.nan

    def motion(self, within: Range, axes: list[int]) -> Polynomial | int:
        """That along some `axes`, or else one of them along which no polynomial follows it."""

        def nodes(place: np.ndarray) -> np.ndarray | None:
            followed = self.site.copy()
            followed[axes] = place[axes]
            found = self.nodes(followed)
            return None if found is None else found.ravel()

        if (middle := nodes(within.middle)) is None:
            return max(axes, key=within.widths.__getitem__)
        size = self.scene.setting.size
        allowed = max(_MOTION_ERROR, _NOISE * self.scene.setting.rounding / size)
        grid = SparseGrid(within, axes, middle)
        while indices := grid.next_indices(allowed):
            places = grid.places(indices)
            found = list(map(nodes, places))
            for index, own in zip(indices, found, strict=True):
                if own is None or max(index) > _MOST_DEGREE or len(grid.errors) > _MOST_SNAPSHOTS:
                    return int(np.argmax(index))
            surpluses = np.array(found) - grid.polynomial(places)
            grid.add(indices, surpluses, np.abs(surpluses).max(1) / size)
        motion = grid.polynomial
        kept = np.abs(motion.surpluses).max(1) > _NEGLIGIBLE * allowed * size
        kept[0] = True
        return replace(motion, indices=motion.indices[kept], surpluses=motion.surpluses[kept])
