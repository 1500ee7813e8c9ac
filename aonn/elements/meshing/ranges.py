"""Few ranges of the parameters, over each of which one mesh moves smoothly and stays sound."""

import itertools
from collections.abc import Callable, Hashable, Iterator
from dataclasses import dataclass, replace
from typing import Protocol

import numpy as np

from aonn.elements.mesh.coarse import CoarseMesh
from aonn.elements.meshing.changes import NARROW, bisected, corners, find_change, moved, site_of
from aonn.elements.meshing.library import MeshingError, Unfollowed
from aonn.elements.meshing.quality import edge_vectors
from aonn.elements.meshing.scenes.scene import Geometry, Scene
from aonn.elements.meshing.scenes.setting import values_at
from aonn.errors import at_values
from aonn.parametric.polynomial import Polynomial, Range, SparseGrid

_MOTION_ERROR = 2e-8  # Of the polynomial, over the domain's size.
_MOST_DEGREE = 32
_MOST_SNAPSHOTS = 1500
_NEGLIGIBLE = 1e-3  # A term of the polynomial, against its allowed error.
_HAIR = 1e-12  # Of an axis. Where the geometry jumps, each range keeps to its own side by this.
_STILL = 2.5 * NARROW  # Along a narrower range, a mesh does not move.
_REACH_STEPS = 4  # Bisections that settle how far a mesh serves.
_NEAR_END = 0.1  # Of a range. It is split there if the trouble lies at that end.
_ROUGHER = 10  # The ratio of curvatures at which the trouble counts as lying at one end.
_ESCAPES = 0, 3, 10, 30  # In `NARROW`s. Where a scene is degenerate, one this far off may serve.


class TooManyRanges(MeshingError):
    """No few boxes of parameters can each be served by one mesh."""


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
class _Sited:
    """A `mesh` that was made at a `site`."""

    geometry: Geometry
    site: np.ndarray
    mesh: Moving

    def nodes(self, place: np.ndarray) -> np.ndarray | None:
        return self.mesh.nodes(self.geometry.at(place + _HAIR * np.sign(self.site - place)))

    def serves(self, place: np.ndarray) -> bool:
        return self.nodes(place) is not None

    def reach(self, axis: int, end: float) -> float:
        """How far it serves, on the way along an `axis` from its site to an `end`."""

        def serves(value: float) -> bool:
            return self.serves(moved(self.site, axis, value))

        if serves(end):
            return end
        good, bad = self.site[axis], end
        # Towards a change of topology, what counts is the distance that is left.
        while bad == end and abs(end - good) > _STILL:
            step = end + np.sign(good - end) * max(abs(good - end) / 4, NARROW)
            good, bad = (step, bad) if serves(step) else (good, step)
        if bad == end:
            return good
        return bisected(serves, good, bad, abs(bad - good) / 2**_REACH_STEPS)[0]


@dataclass(frozen=True, eq=False)
class Tiling:
    """Covers ranges with the meshes that `make` gives, of which there may be `most`.

    topology: what must be the same in two scenes for one mesh to serve both.
    """

    geometry: Geometry
    make: Callable[[Scene], Moving]
    topology: Callable[[Scene], Hashable]
    most: int

    def meshes(self, within: Range) -> list[CoarseMesh]:
        pieces = self._few(own for part in self._smooth(within) for own in self._alike(part))
        return self._few(mesh for piece in pieces for mesh in self._covering(piece))

    def _few(self, items: Iterator) -> list:
        taken = list(itertools.islice(items, self.most + 1))
        if len(taken) > self.most:
            raise TooManyRanges(f"it would need more than {self.most} meshes")
        return taken

    def _axes(self, within: Range) -> list[int]:
        return [axis for axis in self.geometry.axes if within.widths[axis] > _STILL]

    def _oblique(self, what: str, axis: int) -> TooManyRanges:
        name = self.geometry.problem.parameters[axis].name
        return TooManyRanges(f"{what} at a value of {name} that depends on other parameters")

    def _smooth(self, within: Range) -> Iterator[Range]:
        """The parts in which the scene is a smooth function of the parameters."""
        axes, site = self._axes(within), site_of(within)
        change = axes and find_change(self.geometry.branches, within, axes, site, _HAIR)
        if not change:
            yield within
            return
        if change.oblique:
            raise self._oblique("its motion bends or jumps", change.axis)
        for part in within.split(change.axis, change.low):
            yield from self._smooth(part)

    def _alike(self, within: Range) -> Iterator[Range]:
        """The parts with one topology each, and narrow ones between them."""

        def topology(place: np.ndarray) -> Hashable:
            return self.topology(self.geometry.at(place))

        axes, site = self._axes(within), site_of(within)
        change = axes and find_change(topology, within, axes, site, NARROW)
        if not change:
            yield within
            return
        if change.oblique:
            raise self._oblique("surfaces meet or part", change.axis)
        axis, middle = change.axis, (change.low + change.high) / 2
        ends = within.low[axis], within.high[axis]
        cuts = [own for own in (middle - NARROW, middle + NARROW) if ends[0] < own < ends[1]]
        for low, high in itertools.pairwise([ends[0], *cuts, ends[1]]):
            yield from self._alike(_part(within, axis, low, high))

    def _sited(self, within: Range, site: np.ndarray) -> _Sited:
        """Along axes on which it does not move, the site may leave a degenerate scene."""
        still = np.zeros(len(site))
        still[self.geometry.axes] = within.widths[self.geometry.axes] > 0
        still[self._axes(within)] = 0
        offsets = [sign * (0.9 + own) * NARROW * still for own in _ESCAPES for sign in (-1, 1)]
        places = [(site + own).clip(0, 1) for own in offsets] if still.any() else [site]
        for place in places:
            try:
                return _Sited(self.geometry, place, self.make(self.geometry.at(place)))
            except Unfollowed:
                raise
            except MeshingError as error:
                failure = error
        values = values_at(self.geometry.problem, site) if self.geometry.axes else {}
        raise MeshingError(f"{failure}{at_values(values, values.values())}") from failure

    def _covering(self, within: Range) -> Iterator[CoarseMesh]:
        waiting = [within]
        while waiting:
            part = waiting.pop()
            axes, sited = self._axes(part), self._sited(part, site_of(part))
            if len(axes) == 1:
                sited, reach = self._from_below(part, axes[0], sited)
                if reach < part.high[axes[0]]:
                    part, rest = part.split(axes[0], reach)
                    waiting.append(rest)
            elif split := _split_for_shape(sited, part, axes):
                waiting += reversed(part.split(*split))
                continue
            motion = _interpolated(sited, part, axes)
            if isinstance(motion, Polynomial):
                mesh = sited.mesh
                yield CoarseMesh(mesh.cells, mesh.faces, mesh.groups, mesh.order, motion)
            else:
                waiting += reversed(part.split(motion, _split_for_smoothness(sited, part, motion)))

    def _from_below(self, within: Range, axis: int, sited: _Sited) -> tuple[_Sited, float]:
        """A mesh that serves from the low end of an `axis` far upwards, and how far."""
        low, high = within.low[axis], within.high[axis]

        def at(value: float) -> _Sited:
            return self._sited(within, moved(site_of(within), axis, value))

        too_high = high
        while (reach := sited.reach(axis, low)) > low:
            too_high = sited.site[axis]
            if reach - low <= _STILL:
                return sited, max(reach, low + NARROW)
            sited = at(min(reach, (low + too_high) / 2))
        reach = sited.reach(axis, high)
        if reach < high:
            higher = at((sited.site[axis] + min(reach, too_high)) / 2)
            if higher.serves(moved(higher.site, axis, low)):
                options = (sited, reach), (higher, higher.reach(axis, high))
                sited, reach = max(options, key=lambda option: option[1])
        return sited, max(reach, min(low + NARROW, high))


def _part(within: Range, axis: int, low: float, high: float) -> Range:
    return within.split(axis, low)[1].split(axis, high)[0]


def _split_for_shape(sited: _Sited, within: Range, axes: list[int]) -> tuple[int, float] | None:
    """(axis, place) at which to split a range, unless the mesh serves all over it."""
    ends = (moved(sited.site, k, own[k]) for k in axes for own in (within.low, within.high))
    places = itertools.chain(ends, corners(within, axes, sited.site))
    if (failing := next((own for own in places if not sited.serves(own)), None)) is None:
        return None
    moving = [axis for axis in axes if failing[axis] != sited.site[axis]]
    if len(moving) == 1:
        axis = moving[0]
        reach = sited.reach(axis, failing[axis])
        is_near = abs(reach - failing[axis]) < _NEAR_END * within.widths[axis]
        return axis, reach if is_near else within.middle[axis]
    for axis in moving:
        inset = failing[axis] + 2 * NARROW * np.sign(sited.site[axis] - failing[axis])
        if sited.serves(moved(failing, axis, inset)):
            return axis, inset
    axis = max(moving, key=lambda own: _travel(sited, own, failing[own]))
    return axis, within.middle[axis]


def _travel(sited: _Sited, axis: int, end: float) -> float:
    """The most that an edge changes on the way to an `end` of an `axis`, against its length."""
    start, stop = sited.nodes(sited.site), sited.nodes(moved(sited.site, axis, end))
    if start is None or stop is None:
        return np.inf
    return float(
        np.abs(
            np.log(
                np.linalg.svd(
                    np.linalg.solve(edge_vectors(start), edge_vectors(stop)), compute_uv=False
                )
            )
        ).max()
    )


def _interpolated(sited: _Sited, within: Range, axes: list[int]) -> Polynomial | int:
    """The mesh's motion along some `axes`, or else one along which no polynomial follows it."""
    axes = [axis for axis in axes if within.widths[axis] > _STILL]

    def nodes(place: np.ndarray) -> np.ndarray | None:
        followed = sited.site.copy()
        followed[axes] = place[axes]
        found = sited.nodes(followed)
        return None if found is None else found.ravel()

    if (middle := nodes(within.middle)) is None:
        return max(axes, key=within.widths.__getitem__)
    setting = sited.geometry.at(sited.site).setting
    allowed = max(_MOTION_ERROR * setting.size, setting.rounding)
    grid = SparseGrid(within, axes, middle)
    while indices := grid.next_indices(allowed / setting.size):
        places = grid.places(indices)
        found = list(map(nodes, places))
        for index, own in zip(indices, found, strict=True):
            if own is None or max(index) > _MOST_DEGREE or len(grid.errors) > _MOST_SNAPSHOTS:
                return int(np.argmax(index))
        surpluses = np.array(found) - grid.polynomial(places)
        grid.add(indices, surpluses, np.abs(surpluses).max(1) / setting.size)
    motion = grid.polynomial
    kept = np.abs(motion.surpluses).max(1) > _NEGLIGIBLE * allowed
    kept[0] = True
    return replace(motion, indices=motion.indices[kept], surpluses=motion.surpluses[kept])


def _split_for_smoothness(sited: _Sited, within: Range, axis: int) -> float:
    """The middle, or a place near one end if the motion is singular just beyond that."""
    low, width = within.low[axis], within.widths[axis]

    def curvature(shares: np.ndarray) -> float:
        found = [sited.nodes(moved(sited.site, axis, low + width * own)) for own in shares]
        known = [own for own in found if own is not None]
        return np.abs(np.diff(known, 2, axis=0)).max() if len(known) == len(found) else np.nan

    steps = _NEAR_END / 4 * np.arange(3)
    below, above = curvature(steps), curvature(1 - steps)
    if below > _ROUGHER * above:
        return low + _NEAR_END * width
    return low + (1 - _NEAR_END if above > _ROUGHER * below else 0.5) * width
