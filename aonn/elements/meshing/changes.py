"""Where in a range of the parameters something discrete changes, such as a scene's topology."""

import itertools
from collections.abc import Callable, Hashable, Iterator, Sequence
from typing import NamedTuple

import numpy as np

from aonn.parametric.polynomial import Range

NARROW = 1e-4  # Of an axis. Over a range about this wide, a mesh need not move.
STILL = 2.5 * NARROW  # Along a narrower range it does not.
_PROBES_PER_AXIS = 8
_MOST_CORNERS = 16
_GOLDEN = (5**0.5 - 1) / 2
_OFF_CENTRE = 0.03  # Round numbers are where surfaces happen to meet.
_SIDESTEP = 0.04  # Of the other axes, by which a change is tested for depending on them.

Signature = Callable[[np.ndarray], Hashable]


class Change(NamedTuple):
    """At a `place` of an `axis`. It is `oblique` if other parameters shift it."""

    axis: int
    place: float
    oblique: bool


def site_of(within: Range) -> np.ndarray:
    """A place close to the middle."""
    offsets = (np.arange(1, len(within.low) + 1) * _GOLDEN) % 1 - 0.5
    return within.at(0.5 + _OFF_CENTRE * offsets)


def moved(place: np.ndarray, axis: int, value: float) -> np.ndarray:
    return np.where(np.arange(len(place)) == axis, value, place)


def corners(within: Range, axes: Sequence[int], site: np.ndarray) -> Iterator[np.ndarray]:
    """Those of the range along some `axes`, or a fixed choice if they are many."""
    if 2 ** len(axes) <= _MOST_CORNERS:
        highs = np.array(list(itertools.product((False, True), repeat=len(axes))))
    else:
        drawn = np.random.default_rng(0).random((_MOST_CORNERS // 2, len(axes))) < 0.5
        drawn[0] = True
        highs = np.vstack([drawn, ~drawn])
    for row in highs:
        corner = site.copy()
        corner[axes] = np.where(row, np.take(within.high, axes), np.take(within.low, axes))
        yield corner


def probes(within: Range, axes: Sequence[int], site: np.ndarray, inset: float) -> list[np.ndarray]:
    """Places along each axis through the `site`, and the corners, an `inset` short of the ends."""
    margins = np.minimum(inset, within.widths / 4)
    inner = Range(tuple(within.low + margins), tuple(within.high - margins))
    count = max(_PROBES_PER_AXIS * 2 // max(len(axes), 2), 2)
    found = [
        moved(site, axis, value)
        for axis in axes
        for value in np.linspace(inner.low[axis], inner.high[axis], count)
    ]
    return found + list(corners(inner, axes, site) if len(axes) > 1 else ())


def bisected(
    holds: Callable[[float], bool], good: float, bad: float, width: float
) -> tuple[float, float]:
    """Two values no more than a `width` apart, at the first of which it `holds`."""
    while abs(bad - good) > width:
        middle = (good + bad) / 2
        good, bad = (middle, bad) if holds(middle) else (good, middle)
    return good, bad


def find_change(
    signature: Signature, within: Range, axes: Sequence[int], width: float
) -> Change | None:
    """Some change of the `signature` that is further than a `width` from the range's ends."""
    if not axes:
        return None
    site = site_of(within)
    usual = signature(site)
    others = (own for own in probes(within, axes, site, width) if signature(own) != usual)
    if (target := next(others, None)) is None:
        return None
    start = site
    for axis in np.flatnonzero(target != site).tolist():
        if signature(step := moved(start, axis, target[axis])) != usual:
            break
        start = step

    def is_usual(value: float) -> bool:
        return signature(moved(start, axis, value)) == usual

    low, high = sorted(bisected(is_usual, start[axis], target[axis], width / 4))
    aside = start.copy()
    aside[axes] += (_SIDESTEP * within.widths * np.where(start < within.middle, 1, -1))[axes]
    ends = (signature(moved(aside, axis, value)) for value in (low - width, high + width))
    return Change(axis, (low + high) / 2, len(axes) > 1 and next(ends) == next(ends))
