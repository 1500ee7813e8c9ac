"""For few parameters: snapshots on a grid, with cubic splines between them.

Each interval of each parameter is tested by one snapshot at its middle, and is halved if that one
was predicted badly. So the grid closes in on any sharp bend. At a kink that the pilot has found,
the splines have one too, and where the data jumps they jump. The pieces on the two sides are
refined apart. A narrow feature of the data has snapshots on it from the start.
"""

import itertools
import math
from collections.abc import Callable, Sequence
from typing import NamedTuple

import numpy as np
import torch
from torch import Tensor

from aonn.parametric.interpolant import AMPLITUDES, CENTRES, GridKernel, Interpolant
from aonn.parametric.interpolation import Interpolation, Solver
from aonn.parametric.regimes import Regime
from aonn.problem.problem import Problem
from aonn.problem.sampling.features import Detail
from aonn.problem.sampling.parameters import from_unit
from aonn.symbolic.bsplines import DEGREE, Space, along_axes

MOST_ON_A_GRID = 3  # With more parameters the snapshots are scattered.
_FIRST_NODES = (0.21, 0.49, 0.78)  # Inside a piece. Uneven, so that symmetry hides nothing.
_WINDOW = DEGREE + 2  # The nodes of a difference that cubics do not see.
_URGENT = 0.1  # Intervals whose error is above this share of the largest are halved together.
_SHORTEST = 1e-6
_BESIDE_A_JUMP = 1e-10  # Far more than the error of its place, and than rounding.
_SWITCHING = 0.3  # A control whose gain is below this share of its neighbour's has switched off.


class _Piece(NamedTuple):
    """A stretch of an axis on which the solution is smooth. At a jump two do not quite meet."""

    low: float
    high: float


def _pieces(problem: Problem, regimes: Sequence[Regime]) -> list[list[_Piece]]:
    """Those of each parameter."""
    by_axis = []
    for axis, jumps in enumerate(problem.features.in_parameters.jumps):
        kinks = [regime.place for regime in regimes if regime.axis == axis]
        cuts = [(at - _BESIDE_A_JUMP, at + _BESIDE_A_JUMP) for at in jumps]
        cuts += [(at, at) for at in kinks if all(abs(at - jump) > _SHORTEST for jump in jumps)]
        ends = [0.0, *itertools.chain(*sorted(cuts)), 1.0]
        by_axis.append([own for own in map(_Piece, ends[::2], ends[1::2]) if own.low < own.high])
    return by_axis


def _first_nodes(pieces: list[_Piece], details: list[Detail]) -> list[float]:
    """A few in each piece, and one on each steep front of the data and between two of them."""
    nodes = {*itertools.chain(*pieces)}
    nodes |= {low + (high - low) * share for low, high in pieces for share in _FIRST_NODES}
    fronts = [detail.place for detail in details]
    for place in [*fronts, *((low + high) / 2 for low, high in itertools.pairwise(fronts))]:
        if all(abs(place - node) > _SHORTEST for node in nodes):
            nodes.add(place)
    return sorted(nodes)


def _first_grid(problem: Problem, regimes: Sequence[Regime]) -> list[list[float]]:
    details = problem.features.in_parameters.details
    return list(map(_first_nodes, _pieces(problem, regimes), details))


def smallest_grid(problem: Problem, regimes: Sequence[Regime]) -> int:
    """The snapshots that a grid begins with."""
    return math.prod(map(len, _first_grid(problem, regimes)))


class _Interval(NamedTuple):
    """Between the nodes `low` and `high` of an axis. Its `bend` is largest at the `middle`."""

    axis: int
    low: float
    high: float
    bend: float
    middle: tuple[float, ...]

    @property
    def key(self) -> tuple[int, float, float]:
        return self.axis, self.low, self.high

    def end(self, node: float) -> tuple[float, ...]:
        return (*self.middle[: self.axis], node, *self.middle[self.axis + 1 :])


class GridInterpolation(Interpolation):
    """Places are tuples on the unit cube of the parameters."""

    def __init__(self, solver: Solver, regimes: Sequence[Regime]) -> None:
        super().__init__(solver)
        self._stretches = _pieces(self.problem, regimes)
        self._nodes = _first_grid(self.problem, regimes)
        self._rows: dict[tuple[float, ...], int] = {}
        self._snapshots = solver.known[:0]
        if not self._nodes:
            self._rows, self._snapshots = {(): 0}, solver.known[:1]
        self._errors_per_bend: dict[tuple[int, float, float], float] = {}
        self._guess: Callable[[np.ndarray], Tensor] = solver.guess
        self._fill()
        self._guess = self.predicted

    def _require(self, places: list[tuple[float, ...]]) -> list[int]:
        """The rows of the snapshots at these places, which are solved if they are new."""
        if new := [place for place in dict.fromkeys(places) if place not in self._rows]:
            self._rows.update(zip(new, itertools.count(len(self._rows))))
            mu = from_unit(self.problem, np.array(new))
            self._snapshots = self._snapshots.followed_by(self._solve(mu, self._guess(mu)))
        return [self._rows[place] for place in places]

    def _fill(self) -> None:
        """Solve the whole grid, and interpolate it."""
        places = list(itertools.product(*self._nodes))
        rows, shape = self._require(places), tuple(map(len, self._nodes))
        snapshots, unit = self._snapshots[rows], np.array(places).reshape(len(places), -1)
        trends, sizes = self._trends(from_unit(self.problem, unit), snapshots)
        values = snapshots.coefficients.flatten(2) / sizes[:, :, None]
        space = Space(tuple(map(self._breaks, range(len(shape)))))
        maps = [np.linalg.inv(space.matrix(k, np.array(n))).T for k, n in enumerate(self._nodes)]
        last = values.movedim(0, -1).reshape(*values.shape[1:], *shape)
        amplitudes = along_axes(last, [torch.from_numpy(m).to(values) for m in maps])
        inputs = tuple((p.normalised() + 1) / 2 for p in self.problem.parameters)
        amplitudes = amplitudes.reshape(*values.shape[1:], -1).movedim(-1, 0).contiguous()
        learnt = {CENTRES: torch.from_numpy(unit).to(values), AMPLITUDES: amplitudes}
        self.interpolant = Interpolant(self.problem, trends, inputs, GridKernel(space), learnt)

        unknowns = snapshots.masses.shape[1]
        price = (sum(snapshots.prices()) * sizes[:, :unknowns])[:, :, None]
        weights = (price.square() * snapshots.masses.flatten(2)).view(*shape, -1)
        values = values[:, :unknowns].reshape(*shape, -1)
        self._intervals = [i for k in range(len(shape)) for i in self._along(k, values, weights)]

    def _pieces(self, axis: int) -> list[tuple[int, int]]:
        """The indices of the first and the last node of each."""
        index = self._nodes[axis].index
        return [(index(low), index(high)) for low, high in self._stretches[axis]]

    def _breaks(self, axis: int) -> np.ndarray:
        """The second node from each end of a piece is none, so splines and nodes are as many."""
        nodes, pieces, breaks = self._nodes[axis], self._pieces(axis), [0.0, 1.0]
        for first, last in pieces:
            breaks += nodes[first + 2 : last - 1]
        for (_, last), (first, _) in itertools.pairwise(pieces):
            # One more break than at a kink lets the splines jump.
            breaks += [(nodes[last] + nodes[first]) / 2] * (DEGREE + first - last)
        return np.sort(breaks)

    def _along(self, axis: int, values: Tensor, weights: Tensor) -> list[_Interval]:
        """An axis's intervals, each with the fourth difference around it times its length^4."""
        nodes = np.array(self._nodes[axis])
        differences = np.zeros((len(nodes) - 1, len(nodes)))
        for first, last in self._pieces(axis):
            for k in range(first, last):
                start = np.clip(k - 2 + (2 * k <= first + last), first, last + 1 - _WINDOW)
                window = nodes[start : start + _WINDOW]
                products = (window[:, None] - window + np.eye(_WINDOW)).prod(1)
                differences[k, start : start + _WINDOW] = (nodes[k + 1] - nodes[k]) ** 4 / products
        values, weights = values.movedim(axis, 0), weights.movedim(axis, 0)
        bends = torch.tensordot(torch.from_numpy(differences).to(values), values, 1).square()
        # Fields that are zero throughout have no bend, at a price that is infinite.
        bends = torch.where(bends == 0, 0, bends * weights[1:].maximum(weights[:-1])).sum(-1).sqrt()
        bends = bends.reshape(len(differences), -1).cpu().numpy()
        lines = list(itertools.product(*self._nodes[:axis], *self._nodes[axis + 1 :]))
        intervals = []
        for (low, high), row in zip(itertools.pairwise(self._nodes[axis]), bends, strict=True):
            line = lines[row.argmax()]
            middle = (*line[:axis], (low + high) / 2, *line[axis:])
            intervals.append(_Interval(axis, low, high, float(row.max()), middle))
        return [intervals[k] for ends in self._pieces(axis) for k in range(*ends)]

    def _test(self, intervals: list[_Interval]) -> None:
        rows = self._require([i.middle for i in intervals])
        snapshots, (own, caused) = self._snapshots, self._snapshots.prices()
        lows = [self._rows[i.end(i.low)] for i in intervals]
        highs = [self._rows[i.end(i.high)] for i in intervals]
        beside = caused[lows].maximum(caused[highs])
        # Where the control has switched off, its error at the middle hides that near the switch.
        hidden = torch.where(caused[rows] < _SWITCHING * beside, beside, 0)
        errors = snapshots.relative_change[rows]
        errors = errors.maximum(((own[rows] + hidden) * snapshots.moves[rows]).norm(dim=1))
        for interval, error in zip(intervals, errors.tolist(), strict=True):
            self._errors_per_bend[interval.key] = error / (interval.bend or 1.0)

    def _error(self, interval: _Interval) -> float:
        return self._errors_per_bend.get(interval.key, 1.0) * interval.bend

    @property
    def error(self) -> float:
        return max(map(self._error, self._intervals), default=0.0)

    def suspects(self, count: int) -> np.ndarray:
        worst = sorted(self._intervals, key=self._error, reverse=True)[:count]
        places = [i.end(0.45 * i.low + 0.55 * i.high) for i in worst]
        return from_unit(self.problem, np.array(places).reshape(len(places), len(self._nodes)))

    def grow(self, room: int, tolerance: float) -> bool:
        untested = [i for i in self._intervals if i.key not in self._errors_per_bend]
        untested = sorted(untested, key=self._error, reverse=True)[: max(room, 0)]
        if untested:
            self._test(untested)
        least, room = max(tolerance, _URGENT * self.error), max(room - len(untested), 0)
        before = self._nodes
        for interval in sorted(self._intervals, key=self._error, reverse=True):
            if self._error(interval) > least and interval.high - interval.low > _SHORTEST:
                nodes, axis = list(self._nodes), interval.axis
                nodes[axis] = sorted([*nodes[axis], interval.middle[axis]])
                if sum(place not in self._rows for place in itertools.product(*nodes)) <= room:
                    self._nodes = nodes
        if self._nodes is before:
            return False
        self._fill()
        return True
