"""The order in which the splines of a grid are eliminated: nested dissection (George, 1973).

A spline meets only the next few along each axis. So a slab of that thickness cuts a box of splines
into two that do not meet. Each is cut in turn, and the slab is eliminated after both.
"""

from __future__ import annotations

import functools
import math
from collections.abc import Iterator
from typing import NamedTuple

import numpy as np
import torch
from torch import Tensor

from aonn.splines.galerkin.grid import NEIGHBOURS
from aonn.symbolic.bsplines import DEGREE

# In the arithmetic of a large product: filling an entry of a front, and the calls for one front.
_OPERATIONS_PER_ENTRY, _OPERATIONS_PER_FRONT = 80, 600_000
# An accelerator is taken to compute this much faster, with calls that cost the same. Untested.
_ACCELERATOR_SPEED = 32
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
    rim: Tensor
    sources: Tensor
    rows: Tensor
    columns: Tensor
    parts: list[list[tuple[slice, slice]]]


class Dissection(NamedTuple):
    """`order` lists the flat indices of the splines by rank. Each front follows its parts."""

    order: Tensor
    fronts: list[Front]


class _Cut(NamedTuple):
    """A box, the flat indices of the splines that it eliminates itself, and its count of parts."""

    box: list[slice]
    own: np.ndarray
    parts: int


@functools.lru_cache(1)
def dissect(shape: tuple[int, ...], fields: int, device: torch.device) -> Dissection:
    """The last one is kept, as many slices in a row share a space."""
    indices = np.arange(math.prod(shape)).reshape(shape)
    plan = plan_for(shape, fields, 1 if device.type == "cpu" else _ACCELERATOR_SPEED)
    cuts = list(_cuts(indices, [slice(0, length) for length in shape], plan))
    order = np.concatenate([cut.own for cut in cuts])
    ranks = np.argsort(order).reshape(shape)
    # (splines, neighbours): their ranks, or -1 beyond the edge.
    padded = np.pad(ranks, DEGREE, constant_values=-1)
    windows = np.lib.stride_tricks.sliding_window_view(padded, (NEIGHBOURS,) * len(shape))
    neighbours = windows.reshape(len(order), -1)

    owns, stretches, arrays, waiting = [], [], [order], list[np.ndarray]()
    for cut in cuts:
        first, count = int(ranks.flat[cut.own[0]]), len(cut.own)
        around = ranks[tuple(slice(max(s.start - DEGREE, 0), s.stop + DEGREE) for s in cut.box)]
        members = np.sort(around[around >= first])
        theirs = neighbours[order[members]]
        needed = theirs >= first
        needed[count:] &= theirs[count:] < first + count
        rows, offsets = needed.nonzero()
        sources = order[members[rows]] * neighbours.shape[1] + offsets
        arrays += [members[count:], sources, rows, members.searchsorted(theirs[needed])]
        owns.append(slice(first, first + count))
        rims = [waiting.pop() for _ in range(cut.parts)]
        stretches.append([_stretches(members.searchsorted(rim)) for rim in rims])
        waiting.append(members[count:])

    # One transfer serves all fronts.
    whole = torch.from_numpy(np.concatenate(arrays)).to(device)
    pieces = iter(whole.split(list(map(len, arrays))))
    ordered = next(pieces)
    fronts = zip(owns, pieces, pieces, pieces, pieces, stretches, strict=True)
    return Dissection(ordered, [Front(*front) for front in fronts])


def _cuts(indices: np.ndarray, box: list[slice], plan: Plan) -> Iterator[_Cut]:
    own = indices[tuple(box)]
    if (axis := plan.axis) is not None:
        middle = box[axis].start + plan.start
        sides = slice(box[axis].start, middle), slice(middle + DEGREE, box[axis].stop)
        for side, part in zip(sides, plan.parts, strict=False):
            yield from _cuts(indices, [*box[:axis], side, *box[axis + 1 :]], part)
        own = own.take(range(plan.start, plan.start + DEGREE), axis)
        # With its longest axis slowest, what a smaller box touches of it is in few stretches.
        own = own.transpose(np.argsort([-length for length in own.shape], kind="stable"))
    yield _Cut(box, own.ravel(), len(plan.parts))


def _stretches(places: np.ndarray) -> list[tuple[slice, slice]]:
    """Each run of consecutive `places`: where it is among them, and what it covers."""
    starts = [0, *(np.flatnonzero(np.diff(places) != 1) + 1).tolist()]
    return [
        (slice(start, stop), slice(int(places[start]), int(places[stop - 1]) + 1))
        for start, stop in zip(starts, [*starts[1:], len(places)], strict=True)
    ]
