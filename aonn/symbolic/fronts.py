"""Where expressions rise or fall steeply along lines, even between any samples of them.

Interval arithmetic bounds each expression on every interval of a line. An interval on which it may
change much is cut up, again and again, until the change is resolved, or is seen to be a jump.
"""

import itertools
from collections.abc import Callable, Iterator, Mapping
from typing import NamedTuple

import numpy as np
import torch
from torch import Tensor

from aonn.symbolic.enclosure import enclose
from aonn.symbolic.graph import Program

NOTABLE = 0.25  # Of an expression's range. A larger change on one interval is not yet resolved.
_PIECES = 8  # Into which an interval is cut.
_FINEST = 1e-12  # Of a line. A change within less is a jump.
_MOST_CUT = 256  # Intervals at each depth, the most suspect first.
# An expression that changes notably on this share of the first intervals, and on more than a few,
# oscillates or is noisy. Any sample sees that.
_BROAD, _FEW = 1 / 8, 4

# From the line (n,) and the ends (n,) of intervals on it, to the ends of each symbol's range there.
Boxes = Callable[[Tensor, Tensor, Tensor], tuple[Mapping[str, Tensor], Mapping[str, Tensor]]]


class Front(NamedTuple):
    """The expression `row` is steepest at a `place`, from 0 to 1, of a `line`.

    At that slope it would cross its whole range, the `height`, within `width`. A jump has none.
    """

    row: int
    line: int
    place: float
    width: float
    height: float
    rising: bool


class _Intervals(NamedTuple):
    """Each one's line and ends (n,), and the `change` (rows, n) between its ends."""

    line: Tensor
    start: Tensor
    stop: Tensor
    change: Tensor


def find_fronts(program: Program, boxes: Boxes, lines: int, intervals: int) -> list[Front]:
    """Those that are too steep for so many equal `intervals`, ordered by row, line and place.

    Where `boxes` leaves other symbols a range, they are those of the expressions' envelopes.
    """
    edges = torch.linspace(0, 1, intervals + 1, dtype=torch.float64, device="cpu")
    line = torch.arange(lines, device="cpu").repeat_interleave(intervals)
    start, stop = edges[:-1].tile(lines), edges[1:].tile(lines)
    highest = edges.new_full((len(program.outputs), lines), -torch.inf)
    lowest, resolved, broad = -highest, [], None
    while len(line):
        low, high = _bounds(program, boxes, line, start, stop)
        owners = line.expand(len(highest), -1)
        highest = highest.scatter_reduce(1, owners, _known(high[1:].amax(0), -torch.inf), "amax")
        lowest = lowest.scatter_reduce(1, owners, _known(low[1:].amin(0), torch.inf), "amin")
        notable = NOTABLE * (highest - lowest)[:, line]
        rise, fall = high[2] - high[1], low[2] - low[1]
        change = _known(torch.where(rise.abs() >= fall.abs(), rise, fall), 0)
        if broad is None:
            counts = (change.abs() > notable).view(-1, lines, intervals).sum(2)
            broad = counts > max(_BROAD * intervals, _FEW)
        possible = torch.maximum(high[0] - high[1:].amin(0), low[1:].amax(0) - low[0])
        suspect = (possible > notable) & ~broad[:, line] & (stop - start > _FINEST)
        cut = _most_suspect(torch.where(suspect, possible, 0))
        change[broad[:, line]] = 0
        resolved.append(_Intervals(line[~cut], start[~cut], stop[~cut], change[:, ~cut]))
        shares = torch.linspace(0, 1, _PIECES + 1, dtype=torch.float64, device="cpu")
        ends = torch.lerp(start[cut, None], stop[cut, None], shares)
        line = line[cut].repeat_interleave(_PIECES)
        start, stop = ends[:, :-1].flatten(), ends[:, 1:].flatten()
    whole = _Intervals(*(torch.cat(column, -1) for column in zip(*resolved, strict=True)))
    return list(_fronts(whole, highest - lowest, 1 / (NOTABLE * intervals)))


def _known(values: Tensor, otherwise: float) -> Tensor:
    """At a pole, or outside a function's domain, there is no value to compare."""
    return torch.where(values.isfinite(), values, otherwise)


def _bounds(
    program: Program, boxes: Boxes, line: Tensor, start: Tensor, stop: Tensor
) -> tuple[Tensor, Tensor]:
    """(3, rows, n) from below and from above: on each interval, at its start, and at its stop."""
    ends = boxes(line.tile(3), torch.cat([start, start, stop]), torch.cat([stop, start, stop]))
    low, high = (bound.unflatten(1, (3, -1)).transpose(0, 1) for bound in enclose(program, *ends))
    return low, high


def _most_suspect(changes: Tensor) -> Tensor:
    """Which intervals to cut, by the `changes` (rows, n) that they may hide."""
    changes = changes.clamp(max=torch.finfo(changes.dtype).max)
    ranks = _known(changes / changes.amax(1, keepdim=True), 0).amax(0)
    chosen = torch.zeros_like(ranks, dtype=torch.bool)
    chosen[ranks.argsort(descending=True, stable=True)[:_MOST_CUT]] = True
    return chosen & (changes > 0).any(0)


def _fronts(intervals: _Intervals, ranges: Tensor, narrow: float) -> Iterator[Front]:
    """One for each run of steep intervals that go the same way, and go far. A cusp does not."""
    order = np.lexsort((intervals.start.numpy(), intervals.line.numpy()))
    line, start, stop, change = (column.numpy()[..., order] for column in intervals)
    lengths = stop - start
    with np.errstate(all="ignore"):
        shares = np.abs(change) / ranges.numpy()[:, line]
        widths = lengths / shares
    # On the finest intervals a small change is rounding, or the slope of something else.
    widths = np.where(lengths > _FINEST, widths, np.where(shares > NOTABLE, 0, np.inf))
    ways = np.where(widths < narrow, np.sign(change), 0)
    for row in np.flatnonzero(ways.any(1)):
        keys = list(zip(line.tolist(), ways[row].tolist(), strict=True))
        for (own, way), run in itertools.groupby(range(len(keys)), keys.__getitem__):
            members = list(run)
            if way and shares[row, members].sum() > NOTABLE / 2:
                k = min(members, key=widths[row].__getitem__)
                place, height = (start[k] + stop[k]) / 2, float(ranges[row, own])
                yield Front(int(row), own, place, widths[row, k], height, way > 0)
