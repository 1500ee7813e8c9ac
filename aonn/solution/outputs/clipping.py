"""Quadrature over a region or a line whose edge no mesh follows.

Simplices are bisected until each level is nearly linear on them, and all data nearly constant. They
are then split along the zeros of the levels, so that each piece lies on one side of every edge.
"""

import functools
import itertools
import math
from collections.abc import Callable, Sequence
from typing import NamedTuple

import numpy as np
import sympy
import torch
from sympy.logic.boolalg import Boolean
from torch import Tensor

from aonn.geometry.simplex_rules import rule
from aonn.problem.sampling.cube import can_enclose, for_intervals
from aonn.symbolic.enclosure import enclose
from aonn.symbolic.expressions import COORDINATES
from aonn.symbolic.graph import Program
from aonn.symbolic.inequalities import indicator

# A level's bulge in a simplex, over its change there and over that across the domain.
_BULGE, _BULGE_IN_ALL = 4e-3, 3e-5
_IN_A_REGION = 6  # So many times that will do at the edge of a region, where errors cancel.
_VARYING = 0.05  # Of its whole range: how much data may change within a simplex.
_MOST_SIMPLICES, _MOST_ROUNDS = 60_000, 48
_ZERO = 1e-10  # Of a level's largest value.
# Of the rule for pieces that are wider than this share of the widest first simplex, and for others.
_DEGREES, _WIDE = (9, 3), 0.1
_STEP = 1e-5  # Of an edge, over which the derivative of the map is taken.


class Simplices(NamedTuple):
    """n of dimension k, by their `corners` (n, k + 1, R) in the coordinates of their `cells` (n,).

    One that bounds something has a point (n, R) `behind` it.
    """

    cells: np.ndarray
    corners: np.ndarray
    behind: np.ndarray

    def taken(self, rows: np.ndarray) -> "Simplices":
        return Simplices(*(own[rows] for own in self))

    @classmethod
    def joined(cls, parts: Sequence["Simplices"]) -> "Simplices":
        return cls(*map(np.concatenate, zip(*parts, strict=True)))


class Rule(NamedTuple):
    """Points `x` (n, d), `weights` (n,), and on a surface its `normal` (n, d)."""

    x: np.ndarray
    weights: np.ndarray
    normal: np.ndarray


class Chart(NamedTuple):
    """`place` takes cells (n,) and coordinates (n, q, R) to x (n, q, d).

    `known` takes cells to all other symbols' values, each (n, 1) or ().
    """

    place: Callable[[np.ndarray, np.ndarray], np.ndarray]
    known: Callable[[np.ndarray], dict[str, Tensor]]

    def symbols(self, cells: np.ndarray, x: np.ndarray) -> dict[str, Tensor]:
        rows = torch.from_numpy(np.moveaxis(x, -1, 0).copy())
        return dict(zip(map(str, COORDINATES), rows, strict=False)) | self.known(cells)

    def values(self, program: Program, cells: np.ndarray, points: np.ndarray) -> np.ndarray:
        """(n, q, expressions)."""
        return np.moveaxis(program(self.symbols(cells, self.place(cells, points))).numpy(), 0, -1)


@functools.cache
def _edges(count: int) -> np.ndarray:
    return np.array(list(itertools.combinations(range(count), 2)), dtype=int).reshape(-1, 2)


def _split(corners: np.ndarray, edges: np.ndarray, shares: np.ndarray) -> np.ndarray:
    """(2 n, ...): both parts of each simplex, cut at `shares` of the way along its `edges`."""
    (start, end), each = edges.T, np.arange(len(corners))
    cut = corners[each, start] + shares[:, None] * (corners[each, end] - corners[each, start])
    first, second = corners.copy(), corners.copy()
    first[each, start] = second[each, end] = cut
    return np.concatenate([first, second])


class Clipper:
    """For the points at which a condition `holds`, of a region or of the zeros of a `line`.

    An integrand may jump at the zeros of the `levels`, and may hold the narrow `data`.
    """

    def __init__(
        self,
        holds: Boolean,
        levels: Sequence[sympy.Expr],
        data: Sequence[sympy.Expr],
        line: sympy.Expr | None = None,
    ) -> None:
        self._holds, self._is_line = Program([indicator(holds)]), line is not None
        self._levels = Program([*levels, *([] if line is None else [line])])
        self._data = for_intervals(filter(can_enclose, data))

    def __call__(self, chart: Chart, simplices: Simplices) -> Rule:
        x = chart.place(simplices.cells, simplices.corners)
        pieces, values = self._bisected(chart, simplices, float(np.ptp(x, axis=(0, 1)).max()))
        for level in range(values.shape[2]):
            pieces, values = _split_along(pieces, values, level)
        if self._is_line:
            pieces = _facets_on_zeros(pieces, values[:, :, -1])
        middles = pieces.corners.mean(1, keepdims=True)
        pieces = pieces.taken(chart.values(self._holds, pieces.cells, middles)[:, 0, 0] > 0)
        widths = np.ptp(chart.place(pieces.cells, pieces.corners), axis=1).max(1)
        is_wide = (widths > _WIDE * np.ptp(x, axis=1).max()) | bool(self._data.outputs)
        groups = zip((is_wide, ~is_wide), _DEGREES, strict=True)
        rules = [_rule(chart, pieces.taken(rows), degree) for rows, degree in groups]
        return Rule(*map(np.concatenate, zip(*rules, strict=True)))

    def _bisected(
        self, chart: Chart, waiting: Simplices, size: float
    ) -> tuple[Simplices, np.ndarray]:
        """The simplices, and (n, k + 1, levels) linear fits to the levels, at their corners."""
        count, done, fits = waiting.corners.shape[1], list[Simplices](), list[np.ndarray]()
        edges, heights, zero = _edges(count), None, None
        for rounds_left in range(_MOST_ROUNDS, -1, -1):
            points = np.hstack([waiting.corners, waiting.corners[:, edges].mean(2)])
            x = chart.place(waiting.cells, points)
            table = chart.values(self._levels, waiting.cells, points)
            zero = _ZERO * np.abs(table).max((0, 1), initial=0) if zero is None else zero
            values, bulges = table[:, :count], table[:, count:] - table[:, edges].mean(2)
            lengths = np.linalg.norm(x[:, edges[:, 0]] - x[:, edges[:, 1]], axis=2)
            widths = lengths.max(1, initial=0)[:, None] / size
            bulge = np.abs(bulges).max(1, initial=0)
            is_near = (values.min(1) <= 2 * bulge) & (values.max(1) >= -2 * bulge)
            change = np.ptp(table, axis=1) * (1 if self._is_line else _IN_A_REGION)
            is_bent = (bulge > _BULGE * change) | (bulge * widths > _BULGE_IN_ALL * change)
            ends = (chart.symbols(waiting.cells, own[:, None]) for own in (x.min(1), x.max(1)))
            least, most = (own[:, :, 0].numpy().T for own in self._ranges(*ends))
            heights = most.max(0) - least.min(0) if heights is None else heights
            is_due = (is_near & is_bent & (bulge > zero)).any(1) | (
                most - least > _VARYING * heights
            ).any(1)
            is_due &= (
                rounds_left > 0 and sum(map(len, fits)) + len(x) + is_due.sum() < _MOST_SIMPLICES
            )
            # With the bulge's mean added, what a piece gains at one place it loses at another.
            shifts = 4 * bulges.sum(1, keepdims=True) / (count * (count + 1))
            shifts[:, :, -1:] *= not self._is_line
            done.append(waiting.taken(~is_due))
            fits.append(np.where(np.abs(values + shifts) > zero, values + shifts, 0)[~is_due])
            if not is_due.any():
                break
            waiting, longest = waiting.taken(is_due), edges[lengths[is_due].argmax(1)]
            halves = _split(waiting.corners, longest, np.full(len(longest), 0.5))
            waiting = Simplices.joined([waiting, waiting])._replace(corners=halves)
        return Simplices.joined(done), np.concatenate(fits)

    def _ranges(self, low: dict[str, Tensor], high: dict[str, Tensor]) -> Sequence[Tensor]:
        if not self._data.outputs:
            return [low["x1"].new_zeros((0, *low["x1"].shape))] * 2
        shape = low["x1"].shape
        flat = ({k: v.expand(shape).flatten() for k, v in own.items()} for own in (low, high))
        return [own.view(-1, *shape) for own in enclose(self._data, *flat)]


def _split_along(pieces: Simplices, values: np.ndarray, level: int) -> tuple[Simplices, np.ndarray]:
    """Until no edge of a piece joins a positive and a negative value of that level."""
    edges, width = _edges(values.shape[1]), pieces.corners.shape[2]
    while (crossed := np.prod(np.sign(values[:, edges, level]), axis=2) < 0).any():
        rows = crossed.any(1)
        own, cut = edges[crossed[rows].argmax(1)], pieces.taken(rows)
        start, end = np.take_along_axis(values[rows, :, level], own, 1).T
        parts = _split(np.dstack([cut.corners, values[rows]]), own, start / (start - end))
        parts[np.arange(len(parts)), own.T.ravel(), width + level] = 0
        both = Simplices.joined([cut, cut])._replace(corners=parts[:, :, :width])
        pieces = Simplices.joined([pieces.taken(~rows), both])
        values = np.concatenate([values[~rows], parts[:, :, width:]])
    return pieces, values


def _facets_on_zeros(pieces: Simplices, values: np.ndarray) -> Simplices:
    """Those on which a level with these `values` (n, k + 1) is zero, on its negative side."""
    rows = ((values < 0).sum(1) == 1) & (values <= 0).all(1)
    pieces, is_behind = pieces.taken(rows), values[rows] < 0
    count, width = pieces.corners.shape[1:]
    corners = pieces.corners[~is_behind].reshape(-1, count - 1, width)
    return Simplices(pieces.cells, corners, pieces.corners[is_behind])


def _rule(chart: Chart, pieces: Simplices, degree: int) -> Rule:
    dimension = pieces.corners.shape[1] - 1
    reference = rule(dimension, degree)
    points = reference.points @ pieces.corners
    x = chart.place(pieces.cells, points)

    def along(directions: np.ndarray) -> np.ndarray:
        ahead, back = (chart.place(pieces.cells, points + s * directions) for s in (_STEP, -_STEP))
        return (ahead - back) / (2 * _STEP)

    sides = pieces.corners[:, 1:] - pieces.corners[:, :1]
    outwards = along(points - pieces.behind[:, None])
    columns = np.stack([*(along(sides[:, k, None]) for k in range(dimension)), outwards], -1)
    directions, lengths = np.linalg.qr(columns)
    lengths = np.diagonal(lengths, axis1=-2, axis2=-1)
    weights = np.abs(lengths[..., :dimension]).prod(-1) * reference.weights
    normal = directions[..., -1] * np.sign(lengths[..., -1:])
    return Rule(x.reshape(-1, x.shape[2]), weights.ravel(), normal.reshape(-1, x.shape[2]))


def box_simplices(lower: np.ndarray, upper: np.ndarray, count: int) -> Simplices:
    """Kuhn's, on a grid of `count` cells along each side of a box. Their coordinates are x."""
    d, step = len(lower), (upper - lower) / count
    origins = np.array(list(itertools.product(range(count), repeat=d)))
    paths = [
        np.vstack([np.zeros(d), np.eye(d)[list(order)]]).cumsum(0)
        for order in itertools.permutations(range(d))
    ]
    corners = lower + step * (origins[:, None, None] + np.array(paths)).reshape(-1, d + 1, d)
    return Simplices(np.zeros(count**d * math.factorial(d), dtype=int), corners, corners[:, 0])
