"""The narrow features of a statement's data: peaks, windows and steep fronts that a sample misses.

All data is searched alike, along each coordinate, time and each parameter. Every function inside it
is searched by itself, so a feature is found whatever its height and whatever is added to it.
"""

import functools
import itertools
from collections.abc import Callable, Iterator, Sequence
from typing import NamedTuple

import numpy as np
import sympy
import torch
from scipy.stats import qmc
from sympy.logic.boolalg import BooleanFunction
from torch import Tensor

from aonn.problem.sampling.parameters import from_unit
from aonn.problem.sampling.points import at_origin
from aonn.problem.statement.statement import Statement, named
from aonn.symbolic.enclosure import enclose
from aonn.symbolic.fronts import NOTABLE, Front, find_fronts
from aonn.symbolic.graph import Program
from aonn.symbolic.hoisting import Hoister
from aonn.symbolic.inequalities import indicator
from aonn.symbolic.size import parts_of
from aonn.symbolic.spline import SplineValue

# Equal intervals that resolve ordinary data: along a coordinate, by dimension, and a parameter.
_INTERVALS, _PARAMETER_INTERVALS = {1: 256, 2: 96, 3: 32, 4: 16}, 96
_LINES = 8  # Along each axis, on which features are sought that follow no axis.
_LEAST_CROSSINGS = 2  # One line may merely graze something wide.
# A function that grows beyond this, as exp does in 1 / (1 + exp), is steep where the data is flat.
_HUGE = 1e15
_POLE = 1e-8  # What gets steeper than this width is singular. Its tails are wide, and are seen.
_HAIR, _SAME_PLACE = 1e-11, 1e-9  # Of an axis.
_AROUND = np.sinh(np.arange(-16, 17) * 1.25)  # Widths, at which a rule is cut beside a detail.
_PARAMETERS_KEPT = 256
_OFF_CENTRE = (
    0.43  # An interpolant is exact at a front and half way between two, which tells nothing.
)


class Detail(NamedTuple):
    """Around a `place`, data varies on the scale of a `width`. Both are shares of an axis."""

    place: float
    width: float


class Ridge(NamedTuple):
    """A `point` of the cube, on something that is only so wide along an `axis` and follows none."""

    point: np.ndarray
    axis: int
    width: float


class Features(NamedTuple):
    """For each axis of a unit cube, its `details` and the places of its `jumps`; and `ridges`."""

    details: list[list[Detail]]
    jumps: list[list[float]]
    ridges: list[Ridge]

    @property
    def narrow(self) -> bool:
        return bool(self.ridges or any(self.details))


class FeatureFinder:
    def __init__(self, problem: Statement) -> None:
        self._problem, self._is_whole = problem, _functions(problem)
        self._box = Program([*problem.domain.lower, *problem.domain.upper])
        symbols = (*problem.domain.x, *problem.parameters)
        self._along = {s: [f for f in self._is_whole if f.has(s)] for s in symbols}
        self._programs = {symbol: Program(own) for symbol, own in self._along.items()}
        self._found: dict[tuple[float, ...], Features] = {}
        spatial = [f for x in problem.domain.x for f in self._along[x]]
        shaping = sympy.Tuple(*spatial, *problem.domain.lower, *problem.domain.upper)
        self._shaping = np.array([shaping.has(p) for p in problem.parameters], dtype=bool)

    @property
    def functions(self) -> list[sympy.Expr]:
        """All that is searched: the data, and every function inside it."""
        return list(self._is_whole)

    def in_space(self, mu: np.ndarray) -> Features:
        """Along the coordinates and time, on the bounding box at the parameters `mu` (D,)."""
        any_value = [p.low for p in self._problem.parameters]
        key = tuple(np.where(self._shaping, mu, any_value))
        if key not in self._found:
            self._found = dict(list(self._found.items())[-_PARAMETERS_KEPT:])
            self._found[key] = self._search_space(key)
        return self._found[key]

    def cuts(self, mu: np.ndarray) -> list[list[float]]:
        """For each axis, shares of the box at `mu` (D,) between which all data is smooth."""
        problem, found = self._problem, self.in_space(mu)
        lower, upper = self._box(named(problem, at_origin(problem, mu[None]))).view(2, -1).tolist()
        measured = [f.args for f in self._is_whole if isinstance(f, SplineValue)]
        by_axis = []
        for axis, (x, low, high) in enumerate(zip(problem.domain.x, lower, upper, strict=True)):
            knots = [s.axes[point.index(x)].edges for s, *point in measured if x in point]
            places = [(edges - low) / (high - low) for edges in knots]
            places += [place + width * _AROUND for place, width in found.details[axis]]
            every = np.unique(np.concatenate([found.jumps[axis], *places]))
            by_axis.append(every[(every > 0) & (every < 1)].tolist())
        return by_axis

    def _search_space(self, mu: tuple[float, ...]) -> Features:
        problem = self._problem
        origin = at_origin(problem, np.array([mu]))
        lower, upper = self._box(named(problem, origin)).chunk(2)

        def placed(unit: Tensor) -> Tensor:
            parameters = origin[len(unit) :].expand(-1, unit.shape[1])
            return torch.cat([torch.lerp(lower, upper, unit), parameters])

        return self._search(problem.domain.x, _INTERVALS[len(lower)], placed, placed)

    @functools.cached_property
    def in_parameters(self) -> Features:
        """Along the parameters, each by its own scale, in whatever the data does anywhere."""
        problem = self._problem
        if not problem.parameters:
            return Features([], [], [])
        ends = from_unit(problem, np.repeat([[0], [1]], len(problem.parameters), 1))
        ranges = (named(problem, at_origin(problem, end[None])) for end in ends)
        low, high = enclose(self._box, *ranges)

        def placed(corner: Tensor, unit: Tensor) -> Tensor:
            mu = torch.from_numpy(from_unit(problem, unit.T.numpy()).T)
            return torch.cat([corner.expand(-1, unit.shape[1]), mu])

        corners = (functools.partial(placed, c) for c in (low.chunk(2)[0], high.chunk(2)[1]))
        return self._search(problem.parameters, _PARAMETER_INTERVALS, *corners)

    def telling_parameters(self, most: int, seed: int) -> np.ndarray:
        """Up to `most` values (m, D) that lie on the parameters' features, and between them."""
        found, random = self.in_parameters, np.random.default_rng(seed)
        axes = list(map(_telling_places, found.details, found.jumps))
        count = max(map(len, axes), default=0) * sum(map(bool, axes))
        unit = random.random((min(count, most), len(axes)))
        for column, places in zip(unit.T, axes, strict=True):
            if places:
                column[:] = np.resize(places, count)[: len(column)]
                # Features of several parameters meet in all their combinations.
                random.shuffle(column[len(places) :])
        on_ridges = [ridge.point for ridge in found.ridges][: most // 2]
        return from_unit(self._problem, np.vstack([*on_ridges, unit])[:most])

    def _search(
        self,
        axes: Sequence[sympy.Symbol],
        intervals: int,
        lowest: Callable[[Tensor], Tensor],
        highest: Callable[[Tensor], Tensor],
    ) -> Features:
        """`lowest` and `highest` take points of the cube to the least and the largest values.

        Line 0 of each axis stands for the whole cube, and so shows the functions' envelopes.
        """
        count, narrow = len(axes), 1 / (NOTABLE * intervals)
        lines = qmc.Halton(count, rng=0).random(_LINES * (count > 1)).T
        starts, stops = (torch.from_numpy(np.insert(lines, 0, end, 1)) for end in (0, 1))

        def boxes(axis: int, line: Tensor, *ends: Tensor) -> tuple[dict, dict]:
            first, last = starts[:, line], stops[:, line]
            first[axis], last[axis] = ends
            return named(self._problem, lowest(first)), named(self._problem, highest(last))

        found = Features([[] for _ in axes], [[] for _ in axes], [])
        for axis, symbol in enumerate(axes):
            functions = self._along[symbol]
            if not functions:
                continue
            along = functools.partial(boxes, axis)
            fronts = find_fronts(self._programs[symbol], along, starts.shape[1], intervals)
            for row, group in itertools.groupby(fronts, lambda front: front.row):
                own, function = list(group), functions[row]
                pole = any(0 < front.width < _POLE for front in own)
                huge = own[0].height > _HUGE and not self._is_whole[function]
                if not (pole or huge):
                    varying = function.free_symbols & {*axes, *self._problem.domain.x}
                    own = [_beside_its_threshold(front, function) for front in own]
                    _enter(found, axis, own, len(varying) == 1, narrow, starts.numpy())
        return Features([*map(thinned, found.details)], [*map(_apart, found.jumps)], found.ridges)


def _functions(problem: Statement) -> dict[sympy.Expr, bool]:
    """All that may hold a feature, and for each whether it is whole data and no part of any."""
    hoist, states = Hoister([*problem.domain.x, *problem.parameters]), problem.states
    parts = (*problem.boundary_parts(), *problem.supports.values())
    stated = [
        *problem.terms(),
        *(indicator(holds) for part in parts for holds in part.conditions),
        *(v for s in states if s.name not in problem.dirichlet for v in s.boundary or ()),
        *(v for s in states for v in s.initial or ()),
        *(e for own in (problem.admissible, *problem.sets.values()) for e in own.expressions()),
        problem.domain.outer.stated_factor() or sympy.S.One,
        *problem.domain.lower,
        *problem.domain.upper,
        *(e for hole in problem.domain.holes for e in (*hole.lower, *hole.upper)),
    ]
    known, functions = {*problem.domain.x, *problem.parameters}, {}
    for part in parts_of(sympy.Tuple(*stated)):
        if part.free_symbols and part.free_symbols <= known:
            if part.is_Relational or isinstance(part, BooleanFunction):
                functions[indicator(part)] = False
            elif part.is_Function or part.is_Pow or isinstance(part, (sympy.Max, sympy.Min)):
                functions[part] = False
    for expression in stated:
        hoist(expression)
    return functions | dict.fromkeys(hoist.parts, True)


def _beside_its_threshold(front: Front, function: sympy.Expr) -> Front:
    """A jump is moved a hair, so that the threshold of an inequality lies on its proper side."""
    test = function.args[0].cond if isinstance(function, sympy.Piecewise) else sympy.true
    if front.width or not test.is_Relational or function != indicator(test):
        return front
    belongs_below = front.rising == (test.rel_op in ("<", ">"))
    return front._replace(place=front.place + (_HAIR if belongs_below else -_HAIR))


def _enter(
    found: Features, axis: int, fronts: list[Front], alone: bool, narrow: float, lines: np.ndarray
) -> None:
    """Add the `fronts` of one function, which may depend on that `axis` `alone`."""
    envelope = [front for front in fronts if front.line == 0]
    found.details[axis] += [Detail(f.place, f.width) for f in envelope if f.width]
    if alone:
        found.jumps[axis] += [front.place for front in envelope if not front.width]
        return
    # An envelope jumps where a region begins, but the function does so along the region's edge.
    found.details[axis] += [peak for _, peak in _peaks(envelope, narrow)]
    crossings = list(_peaks([front for front in fronts if front.line], narrow))
    if len({line for line, _ in crossings}) >= _LEAST_CROSSINGS:
        for line, (place, width) in crossings:
            point = np.where(np.arange(len(lines)) == axis, place, lines[:, line])
            found.ridges.append(Ridge(point, axis, width))


def _peaks(fronts: list[Front], narrow: float) -> Iterator[tuple[int, Detail]]:
    """The line and the middle of each pair of opposite fronts that are close together."""
    for first, second in itertools.pairwise(fronts):
        gap = second.place - first.place
        if first.line == second.line and first.rising != second.rising and _POLE < gap < narrow:
            yield first.line, Detail(first.place + gap / 2, max(gap / 2, first.width))


def thinned(details: list[Detail]) -> list[Detail]:
    """Without those that lie within half the width of a narrower one."""
    kept: list[Detail] = []
    for detail in sorted(details, key=lambda own: own.width):
        if all(abs(detail.place - other.place) > detail.width / 2 for other in kept):
            kept.append(detail)
    return sorted(kept)


def _apart(places: list[float]) -> list[float]:
    """Each place inside the axis, as it was first found: by the innermost function."""
    kept = [0.0, 1.0]
    for place in places:
        if all(abs(place - other) > _SAME_PLACE for other in kept):
            kept.append(place)
    return sorted(kept[2:])


def _telling_places(details: list[Detail], jumps: list[float]) -> list[float]:
    """One between any two neighbours, the closest first, and then one on each front."""
    marks = sorted([*(detail.place for detail in details), *jumps])
    gaps = sorted(itertools.pairwise([0.0, *marks, 1.0]), key=lambda gap: gap[1] - gap[0])
    between = [low + _OFF_CENTRE * (high - low) for low, high in gaps] if marks else []
    return between + [min(place + _OFF_CENTRE * width / 2, 1) for place, width in details]
