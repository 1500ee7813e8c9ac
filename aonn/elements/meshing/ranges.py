"""Few ranges of the parameters, over each of which one mesh moves smoothly and stays sound."""

import itertools
from collections.abc import Callable, Hashable, Iterable, Iterator
from dataclasses import replace
from typing import TypeVar

import numpy as np

from aonn.elements.mesh.coarse import CoarseMesh
from aonn.elements.meshing.changes import NARROW, STILL, corners, find_change, moved, site_of
from aonn.elements.meshing.following import HAIR, Follower, Moving
from aonn.elements.meshing.library import MeshingError, Unfollowed
from aonn.elements.meshing.scenes.scene import Geometry, Scene
from aonn.elements.meshing.scenes.setting import values_at
from aonn.errors import at_values
from aonn.parametric.polynomial import Polynomial, Range

_NEAR_END = 0.12  # Of a range. It is split there if the trouble lies at that end.
_ROUGHER = 10  # The ratio of curvatures at which the trouble counts as lying at one end.
_ESCAPES = 1, 4, 10, 30  # In `NARROW`s. Where a scene is degenerate, one this far off may serve.
_WIDE = 100 * NARROW  # In a wider range, a mesh must be able to move a little.
_WIDEST_STILL = 8 * NARROW  # Neighbours that do not move share a mesh up to this width.
_TRIALS = 5  # The meshes that may be made, for each that may be kept.

Item = TypeVar("Item")


class TooManyRanges(MeshingError):
    """No few boxes of parameters can each be served by one mesh."""


class Tiling:
    """Covers ranges with the meshes that `make` gives, of which there may be `most`.

    topology: what must be the same in two scenes for one mesh to serve both.
    """

    def __init__(
        self,
        geometry: Geometry,
        make: Callable[[Scene], Moving],
        topology: Callable[[Scene], Hashable],
        most: int,
    ) -> None:
        self._geometry, self._make, self._topology, self._most = geometry, make, topology, most
        self._made = 0

    def meshes(self, within: Range) -> list[CoarseMesh]:
        pieces = self.pieces(within)
        return _joined(self._few(mesh for piece in pieces for mesh in self._covering(piece)))

    def pieces(self, within: Range) -> list[Range]:
        """The parts in each of which the scene has one topology, and moves smoothly."""
        return self._few(own for part in self._smooth(within) for own in self._alike(part))

    def _few(self, items: Iterable[Item]) -> list[Item]:
        taken = list(itertools.islice(items, self._most + 1))
        if len(taken) > self._most:
            raise self._too_many()
        return taken

    def _too_many(self) -> TooManyRanges:
        return TooManyRanges(f"it would take more than {self._most} meshes")

    def _name(self, axis: int) -> str:
        return self._geometry.problem.parameters[axis].name

    def _oblique(self, what: str, axis: int) -> TooManyRanges:
        return TooManyRanges(f"{what} at a value of {self._name(axis)} that other parameters shift")

    def _axes(self, within: Range) -> list[int]:
        """Those along which a mesh must move."""
        return [axis for axis in self._geometry.axes if within.widths[axis] > STILL]

    def _smooth(self, within: Range) -> Iterator[Range]:
        """The parts in which the scene is a smooth function of the parameters."""
        change = find_change(self._geometry.branches, within, self._axes(within), HAIR)
        if change is None:
            yield within
            return
        if change.oblique:
            raise self._oblique("the motion bends or jumps", change.axis)
        for part in within.split(change.axis, change.place):
            yield from self._smooth(part)

    def _alike(self, within: Range) -> Iterator[Range]:
        """The parts with one topology each, and narrow ones between them."""

        def topology(place: np.ndarray) -> Hashable:
            return self._topology(self._geometry.at(place))

        change = find_change(topology, within, self._axes(within), NARROW)
        if change is None:
            yield within
            return
        if change.oblique:
            raise self._oblique("surfaces meet or part", change.axis)
        axis, around = change.axis, (change.place - NARROW, change.place + NARROW)
        first, last = within.low[axis], within.high[axis]
        ends = [first, *(own for own in around if first < own < last), last]
        for low, high in itertools.pairwise(ends):
            yield from self._alike(within.split(axis, low)[1].split(axis, high)[0])

    def _follower(self, within: Range, site: np.ndarray) -> Follower:
        """Along axes on which it does not move, the site may step aside from a degenerate scene."""
        self._made += 1
        if self._made > _TRIALS * self._most:
            raise self._too_many()
        geometry, axes = self._geometry, self._axes(within)
        still = np.zeros(len(site))
        still[geometry.axes] = within.widths[geometry.axes] > 0
        still[axes] = 0
        offsets = [sign * own * NARROW * still for own in _ESCAPES for sign in (-1, 1)]
        for place in [(site + own).clip(0, 1) for own in offsets] if still.any() else [site]:
            scene = geometry.at(place)
            try:
                follower = Follower(geometry, place, scene, self._make(scene))
            except Unfollowed:
                raise
            except MeshingError as error:
                failure = error
            else:
                self._require_motion(follower, [k for k in axes if within.widths[k] > _WIDE])
                return follower
        values = values_at(geometry.problem, site) if geometry.axes else {}
        raise MeshingError(f"{failure}{at_values(values, values.values())}") from failure

    def _require_motion(self, follower: Follower, axes: list[int]) -> None:
        for axis in axes:
            steps = follower.site[axis] + NARROW / 10 * np.array([-1, 1])
            if not any(follower.serves(axis, step) for step in steps):
                raise TooManyRanges(f"a mesh cannot move at all with {self._name(axis)}")

    def _covering(self, within: Range) -> Iterator[CoarseMesh]:
        waiting = [within]
        while waiting:
            part = waiting.pop()
            axes, follower = self._axes(part), self._follower(part, site_of(part))
            if len(axes) == 1:
                follower, reach = self._from_below(part, axes[0], follower)
                if reach < part.high[axes[0]]:
                    part, rest = part.split(axes[0], reach)
                    waiting.append(rest)
            elif split := _split_for_shape(follower, part, axes):
                waiting += reversed(part.split(*split))
                continue
            motion = follower.motion(part, self._axes(part))
            if isinstance(motion, Polynomial):
                mesh = follower.mesh
                yield CoarseMesh(mesh.cells, mesh.faces, mesh.groups, mesh.order, motion)
            else:
                place = _split_for_smoothness(follower, part, motion)
                waiting += reversed(part.split(motion, place))

    def _from_below(self, within: Range, axis: int, follower: Follower) -> tuple[Follower, float]:
        """A mesh that serves from the low end of an `axis` far upwards, and how far."""
        low, high = within.low[axis], within.high[axis]

        def at(value: float) -> Follower:
            return self._follower(within, moved(site_of(within), axis, value))

        too_high = high
        while (reach := follower.reach(axis, low)) > low:
            too_high = follower.site[axis]
            if reach - low <= STILL:
                return at(low + NARROW), max(reach, low + NARROW)
            # Halfway, or further if it failed early, by the logarithm of the distance.
            follower = at(
                low + min((too_high - low) / 2, np.sqrt((reach - low) * (too_high - low)))
            )
        reach = follower.reach(axis, high)
        if high - reach > STILL:
            higher = at((follower.site[axis] + min(reach, too_high)) / 2)
            if higher.serves(axis, low) and (further := higher.reach(axis, high)) > reach:
                follower, reach = higher, further
        return follower, max(reach, low + NARROW)


def _split_for_shape(
    follower: Follower, within: Range, axes: list[int]
) -> tuple[int, float] | None:
    """(axis, place) at which to split a range, unless the mesh serves all over it."""
    for axis, ends in itertools.product(axes, (within.low, within.high)):
        end, width = ends[axis], within.widths[axis]
        if (reach := follower.reach(axis, end)) != end:
            share = _NEAR_END if abs(reach - end) < _NEAR_END * width else 0.5
            inwards = np.sign(reach - end) * share * width
            return axis, reach if abs(reach - end) <= STILL else end + inwards
    for corner in corners(within, axes, follower.site):
        if follower.nodes(corner) is None:
            insets = corner + 2 * NARROW * np.sign(follower.site - corner)
            for axis in axes:
                if follower.nodes(moved(corner, axis, insets[axis])) is not None:
                    return axis, insets[axis]
            strains = [follower.strain(axis, corner[axis]) for axis in axes]
            axis = axes[int(np.argmax(strains))]
            return axis, within.middle[axis]
    return None


def _split_for_smoothness(follower: Follower, within: Range, axis: int) -> float:
    """The middle, or a place near one end if the motion is singular just beyond that."""
    low, high, margin = within.low[axis], within.high[axis], _NEAR_END * within.widths[axis]
    steps = margin * np.array([0, 1 / 4, 1 / 2])
    below, above = (follower.curvature(axis, own.tolist()) for own in (low + steps, high - steps))
    if below > _ROUGHER * above:
        return low + margin
    return high - margin if above > _ROUGHER * below else (low + high) / 2


def _still_axis(first: CoarseMesh, second: CoarseMesh) -> int | None:
    """The axis along which the second follows the first, if neither moves along it."""
    below, above = first.range, second.range
    both = Range(below.low, above.high)
    for axis in np.flatnonzero(both.widths <= _WIDEST_STILL).tolist():
        moves = first.motion.indices[:, axis].any() or second.motion.indices[:, axis].any()
        if not moves and both.split(axis, above.low[axis]) == (below, above):
            return axis
    return None


def _joined(meshes: list[CoarseMesh]) -> list[CoarseMesh]:
    """With one mesh for narrow neighbours."""
    joined = meshes[:1]
    for mesh in meshes[1:]:
        if (axis := _still_axis(joined[-1], mesh)) is None:
            joined.append(mesh)
            continue
        both = Range(joined[-1].range.low, mesh.range.high)
        wider = mesh if mesh.range.widths[axis] > joined[-1].range.widths[axis] else joined[-1]
        joined[-1] = replace(wider, motion=replace(wider.motion, range=both))
    return joined
