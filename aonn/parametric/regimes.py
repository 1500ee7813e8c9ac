"""Values of a parameter at which the solution has a kink, as where heating turns into cooling.

A smooth function of the parameters, be it a network or a spline, converges slowly across one.
A kink is told from a mere bend by zooming in: only its jump of the slope stays the same.
"""

from collections.abc import Callable
from typing import NamedTuple

import numpy as np
from numpy.linalg import norm

# From places (m, D) on the unit cube of the parameters to vectors (m, M) that stand for the
# solutions there, or to None if one has no solution.
Solver = Callable[[np.ndarray], np.ndarray | None]

_NODES, _ZOOMS = 9, 5  # Each zoom keeps two of the eight intervals.
_NOTABLE = 0.25  # Of the steepest slope. A smaller jump is not worth a break.
_STEADY = 2.0  # A zoom changes a kink's jump by less than this factor, and any other by about 4.
_DIGITS = 9  # Of a place. Rounding to them finds a round one exactly.
_VANISHING = 0.01  # Of the solution one step of the last zoom away.
_SEARCHED, _CONFIRMING = 0.43, 0.71  # The places of the other parameters, on two lines.


class Regime(NamedTuple):
    """The solution has a kink at this `place`, from 0 to 1, of the parameter `axis`.

    If it `vanishes` there, the fields are their Dirichlet data, and grow in proportion to the gap.
    """

    axis: int
    place: float
    vanishes: bool = False


def find_regimes(solve: Solver, count: int) -> list[Regime]:
    """For each of `count` parameters its sharpest kink, if the others do not move that."""
    found = (_on_axis(solve, axis, count) for axis in range(count))
    return [regime for regime in found if regime]


def _on_axis(solve: Solver, axis: int, count: int) -> Regime | None:
    def along(nodes: np.ndarray, others: float) -> np.ndarray:
        places = np.full((len(nodes), count), others)
        places[:, axis] = nodes
        values = solve(places)
        return np.zeros((len(nodes), 1)) if values is None else values

    window, size = np.array([0.0, 1.0]), 0.0
    for zoom in range(_ZOOMS):
        nodes = np.linspace(window[0], window[1], _NODES)
        own = np.diff(along(nodes, _SEARCHED), axis=0) / (nodes[1] - nodes[0])
        jumps = np.pad(norm(np.diff(own, axis=0), axis=1), 1)
        # A kink between two nodes shares its jump out between them, by its nearness to each.
        middle = int(jumps[1:-1].argmax()) + 1
        pair = [middle, middle + (1 if jumps[middle + 1] > jumps[middle - 1] else -1)]
        before, size = size, jumps[pair].sum()
        if not size > _NOTABLE * norm(own, axis=1).max():
            return None
        if zoom and not before / _STEADY < size < before * _STEADY:
            return None
        window = nodes[[middle - 1, middle + 1]]
    place = round(float(nodes[pair] @ jumps[pair] / size), _DIGITS)
    ends = np.array([window[0], place, window[1]])
    lines = [along(ends, others) for others in (_SEARCHED, _CONFIRMING)]
    for values in lines:
        left, right = np.diff(values, axis=0) / np.diff(ends)[:, None]
        if not norm(right - left) > _NOTABLE * max(norm(left), norm(right)):
            return None
    vanishes = all(norm(middle) < _VANISHING * norm(low) for low, middle, _ in lines)
    return Regime(axis, place, vanishes)
