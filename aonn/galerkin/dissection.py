"""The order in which the splines of a grid are eliminated: nested dissection (George, 1973).

A spline meets only the next few along each axis. So a slab of that thickness cuts a box of splines
into two that do not meet. Each is cut in turn, and the slab is eliminated after both.
"""

from __future__ import annotations

import functools
import math
from typing import NamedTuple

import numpy as np

from aonn.galerkin.grid import NEIGHBOURS
from aonn.networks.splines import DEGREE

# In the arithmetic of a large product: filling an entry of a front, and the calls for one front.
_OPERATIONS_PER_ENTRY, _OPERATIONS_PER_FRONT = 80, 600_000
_PLANS_KEPT = 4096


class _Side(NamedTuple):
    """A box along one axis: its length, and whether there are splines below and above it."""

    length: int
    below: bool
    above: bool


class Plan(NamedTuple):
    """What eliminating a box takes. Its slab begins at `start` of an `axis`, if it is cut."""

    operations: float
    entries: int
    axis: int | None = None
    start: int = 0
    parts: tuple[Plan, ...] = ()


def _front(own: int, rim: int, coarsening: int) -> Plan:
    """An LU factorisation of `own` unknowns, and their complement on the `rim`."""
    arithmetic = 2 / 3 * own**3 + 2 * own * rim * (own + rim)
    overhead = _OPERATIONS_PER_ENTRY * (own + rim) ** 2 + _OPERATIONS_PER_FRONT * coarsening
    return Plan(arithmetic + overhead, own * (own + 2 * rim))


@functools.lru_cache(_PLANS_KEPT)
def _cheapest(box: tuple[_Side, ...], fields: int, coarsening: int) -> Plan:
    count = fields * math.prod(side.length for side in box)
    rim = fields * math.prod(s.length + DEGREE * (s.below + s.above) for s in box) - count
    plans = [_front(count, rim, coarsening)]
    axis = max(range(len(box)), key=lambda k: box[k].length)
    length, below, above = box[axis]
    # A slab at the end gives the steps of a banded solver, which are cheaper for a narrow grid.
    whole_width = len(box) > 1 and not any(s.below or s.above for s in box[:axis] + box[axis + 1 :])
    starts = [(length - DEGREE) // 2] + [length - DEGREE] * (whole_width and not below)
    for start in starts if length > DEGREE + 1 else ():
        sides = _Side(start, below, True), _Side(length - start - DEGREE, True, above)
        boxes = [(*box[:axis], side, *box[axis + 1 :]) for side in sides if side.length]
        parts = [_cheapest(part, fields, coarsening) for part in boxes]
        pieces = [_front(count // length * DEGREE, rim, coarsening), *parts]
        totals = sum(p.operations for p in pieces), sum(p.entries for p in pieces)
        plans.append(Plan(*totals, axis, start, tuple(parts)))
    return min(plans, key=lambda plan: plan.operations)


def plan_for(shape: tuple[int, ...], fields: int, coarsening: int = 1) -> Plan:
    """For `fields` sums of splines of one `shape`.

    An accelerator, whose calls cost more, asks for a `coarsening` of the fronts.
    """
    return _cheapest(tuple(_Side(length, False, False) for length in shape), fields, coarsening)


class Front(NamedTuple):
    """The splines that are eliminated together, and those of their `rim`, by their ranks.

    The matrix's entries that are first needed here are the `sources` in a flat stencil. They go
    to the `rows` and `columns` of the front, which has its `own` splines first.
    Each of the `parts` is a list of stretches: where in that part's rim, and where in the front.
    """

    own: slice
    rim: np.ndarray
    sources: np.ndarray
    rows: np.ndarray
    columns: np.ndarray
    parts: list[list[tuple[slice, slice]]]


class Dissection:
    """`order` lists the flat indices of the splines by rank. Each front follows its parts."""

    def __init__(self, shape: tuple[int, ...], plan: Plan) -> None:
        self._indices = np.arange(math.prod(shape)).reshape(shape)
        self._boxes: list[tuple[list[slice], np.ndarray, int]] = []
        self._cut([slice(0, length) for length in shape], plan)
        self.order = np.concatenate([own for _, own, _ in self._boxes])
        self._ranks = np.argsort(self.order).reshape(shape)
        # (splines, neighbours): their ranks, or -1 beyond the edge, and their places in a stencil.
        padded = np.pad(self._ranks, DEGREE, constant_values=-1)
        windows = np.lib.stride_tricks.sliding_window_view(padded, (NEIGHBOURS,) * len(shape))
        self._neighbours = windows.reshape(len(self.order), -1)
        self.fronts: list[Front] = []
        rims: list[np.ndarray] = []
        for box, own, count in self._boxes:
            parts = [rims.pop() for _ in range(count)]
            self.fronts.append(self._front(box, own, parts))
            rims.append(self.fronts[-1].rim)
        del self._neighbours

    def _cut(self, box: list[slice], plan: Plan) -> None:
        own = self._indices[tuple(box)]
        if (axis := plan.axis) is not None:
            middle = box[axis].start + plan.start
            sides = slice(box[axis].start, middle), slice(middle + DEGREE, box[axis].stop)
            for side, part in zip(sides, plan.parts, strict=False):
                self._cut([*box[:axis], side, *box[axis + 1 :]], part)
            own = own.take(range(plan.start, plan.start + DEGREE), axis)
            # With its longest axis slowest, what a smaller box touches of it is in few stretches.
            own = own.transpose(np.argsort([-length for length in own.shape], kind="stable"))
        self._boxes.append((box, own.ravel(), len(plan.parts)))

    def _front(self, box: list[slice], own: np.ndarray, parts: list[np.ndarray]) -> Front:
        first = int(self._ranks.flat[own[0]])
        stop = first + len(own)
        around = self._ranks[tuple(slice(max(s.start - DEGREE, 0), s.stop + DEGREE) for s in box)]
        members = np.sort(around[around >= first])
        rim = members[len(own) :]

        splines = self.order[members]
        neighbours = self._neighbours[splines]
        needed = neighbours >= first
        needed[len(own) :] &= neighbours[len(own) :] < stop
        rows, offsets = needed.nonzero()
        columns = members.searchsorted(neighbours[needed])
        sources = splines[rows] * neighbours.shape[1] + offsets
        stretches = [_stretches(members.searchsorted(part)) for part in parts]
        return Front(slice(first, stop), rim, sources, rows, columns, stretches)


@functools.lru_cache(1)
def dissect(shape: tuple[int, ...], fields: int, coarsening: int = 1) -> Dissection:
    """The last one is kept, as many slices in a row share a space."""
    return Dissection(shape, plan_for(shape, fields, coarsening))


def _stretches(places: np.ndarray) -> list[tuple[slice, slice]]:
    """Each run of consecutive `places`: where it is among them, and what it covers."""
    starts = [0, *(np.flatnonzero(np.diff(places) != 1) + 1).tolist()]
    return [
        (slice(start, stop), slice(int(places[start]), int(places[stop - 1]) + 1))
        for start, stop in zip(starts, [*starts[1:], len(places)], strict=True)
    ]
