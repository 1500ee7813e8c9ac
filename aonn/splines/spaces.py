"""Where the splines' cells go: at first by the statement, and then by the residuals."""

import math
from typing import NamedTuple

import numpy as np
import sympy

from aonn.problem.sampling.chart import notable_planes
from aonn.problem.sampling.features import Detail, Features, thinned
from aonn.problem.sampling.points import at_origin
from aonn.problem.statement.interfaces import interfaces, switching_times
from aonn.problem.stretch import axis_units
from aonn.splines.galerkin.system import System
from aonn.splines.linear.cost import fits_memory
from aonn.symbolic.bsplines import Space
from aonn.symbolic.inequalities import as_plane

_WIDENING = 0.5  # A cell is wider than another by at most this share of their distance.
_LEAST_CELLS, _MOST_CELLS = 2, 400  # Along one axis.
_AT_ENDS = 0.7  # The width of the first cells, against equal cells along the shortest side.
_NARROWEST = 1e-9
# Time counts as this many times the longest side. Cells along the longest axis are the cheapest.
_TIME_LENGTH = 3.0
# The first cell at a singularity r^k is this share of the shortest side, to the power 1 / k.
_AT_SINGULARITIES = 0.08
# The squared error of a layer of cells goes like this power of its width. Smooth fields would have
# a ninth power, and kinks and corners have less.
_POWER = 6
_MOST_MERGING = 0.7  # A cell never becomes less than this share of one.


class Landmarks(NamedTuple):
    """For each axis, the `pins` of a `Space`, and (position, width) of cells that must be small.
    `lengths` (d,) are the box's sides, as the equations see them.
    """

    lengths: np.ndarray
    pins: list[np.ndarray]
    details: list[list[tuple[float, float]]]


def landmarks(system: System, mu: np.ndarray) -> Landmarks:
    """Those of all the parameters (m, D) together. Jumps that move with them are left out."""
    problem, domain = system.problem, system.problem.domain
    origins, (lower, upper) = at_origin(problem, mu), system.corners(mu)

    def on_cube(axis: int, position: sympy.Expr) -> np.ndarray:
        return system.chart.place_of(axis, position, origins)

    # How many breaks a plane gets: a solution may bend where data jumps, and kink at an interface.
    kinds = (
        notable_planes(problem) if system.has_parts else [],
        map(as_plane, interfaces(problem)),
        map(as_plane, [*system.knotted, *switching_times(problem)]),
    )
    planes = [(plane, count) for count, kind in enumerate(kinds, 1) for plane in kind if plane]
    features = [features_on_cube(system, row) for row in mu]
    sides, pins = (upper - lower)[: domain.space.dimension], []
    details: list[list[tuple[float, float]]] = []
    for axis in range(domain.dimension):
        places = [(on_cube(*plane), count) for plane, count in planes if plane[0] == axis]
        still = [(own[0], count) for own, count in places if np.ptp(own) < _NARROWEST]
        unlisted = _still_jumps([own.jumps[axis] for own in features], [at for at, _ in still])
        breaks = len(kinds) if axis == domain.space.dimension else len(kinds) - 1
        still += [(place, breaks) for place in unlisted]
        details.append(list(thinned([detail for own in features for detail in own.details[axis]])))
        for hole in domain.holes:
            starts, stops = (on_cube(axis, end[axis]) for end in (hole.lower, hole.upper))
            details[-1] += zip((starts + stops) / 2, stops - starts, strict=True)
        pins.append(_pins(still))
        shortest = (sides.min(0) / (upper - lower)[axis]).mean()
        for singularity in problem.singularities:
            width = shortest * _AT_SINGULARITIES ** (1 / singularity.exponent)
            for position in (c for k, c in singularity.planes if k == axis):
                details[-1] += [(place, width) for place in on_cube(axis, position).clip(0, 1)]
    lengths = sides.mean(1) / axis_units(problem)
    if domain.timed:
        lengths = np.append(lengths, _TIME_LENGTH * lengths.max())
    return Landmarks(lengths, pins, details)


def features_on_cube(system: System, mu: np.ndarray) -> Features:
    """The data's features at `mu` (D,), at the places that the chart gives them."""
    found, (lower, upper) = system.problem.features.in_space(mu), system.corners(mu[None])
    origin = at_origin(system.problem, mu[None])

    def moved(axis: int, place: float, width: float = 0.0) -> Detail:
        side, point = float(upper[axis, 0] - lower[axis, 0]), origin.clone()
        point[axis] = lower[axis, 0] + place * side
        unit, slopes = system.chart.on_cube(point)
        return Detail(float(unit[axis]), width * side / float(slopes[axis]))

    details = [[moved(axis, *own) for own in row] for axis, row in enumerate(found.details)]
    jumps = [[moved(axis, own).place for own in row] for axis, row in enumerate(found.jumps)]
    return Features(details, jumps, [])


def _still_jumps(jumps: list[list[float]], listed: list[float]) -> list[float]:
    """Those that all parameters have, and that the statement does not show as planes."""

    def among(place: float, others: list[float]) -> bool:
        return any(abs(place - other) < _NARROWEST for other in others)

    everywhere = (at for at in jumps[0] if all(among(at, others) for others in jumps))
    return [place for place in everywhere if not among(place, listed)]


def _pins(planes: list[tuple[float, int]]) -> np.ndarray:
    """Each place inside the cube, as often as the most that is asked for there."""
    counts: dict[float, int] = {}
    for place, count in sorted(planes):
        same = next((known for known in counts if place - known < _NARROWEST), place)
        counts[same] = max(counts.get(same, 0), count)
    inner = [place for place in counts if _NARROWEST < place < 1 - _NARROWEST]
    return np.repeat(inner, [counts[place] for place in inner]) if inner else np.empty(0)


def fitting_space(system: System, mu: np.ndarray, cells: float) -> Space:
    """The first space for the parameters (m, D), with its smallest cells widened until it fits."""
    marks, narrowest = landmarks(system, mu), _NARROWEST
    while not fits_memory(system, (space := first_space(marks, cells)).shape) and narrowest < 1:
        narrowest *= 2
        details = [[(at, max(width, narrowest)) for at, width in own] for own in marks.details]
        marks = marks._replace(details=details)
    return space


def first_space(marks: Landmarks, cells: float) -> Space:
    """About so many `cells` in all, and more where the landmarks ask for them."""
    d, roots = len(marks.lengths), np.sqrt(marks.lengths)
    counts = (roots * (cells / roots.prod()) ** (1 / d)).clip(_LEAST_CELLS, _MOST_CELLS)
    at_ends = _AT_ENDS * marks.lengths.min() / cells ** (1 / d)
    breaks = []
    for count, length, pins, details in zip(counts, *marks, strict=True):
        wishes = [(0.0, at_ends / length), (1.0, at_ends / length), *details]
        places, widths = np.array(wishes).T
        widths = widths.clip(_NARROWEST)
        offsets = np.outer(widths, np.sinh(np.linspace(-22, 22, 177)))
        nodes = np.concatenate([np.linspace(0, 1, 129), (places[:, None] + offsets).ravel()])
        nodes = np.unique(nodes.clip(0, 1))
        allowed = widths[:, None] + _WIDENING * np.abs(nodes - places[:, None])
        breaks.append(_breaks(nodes, allowed.min(0).clip(max=1 / count), pins))
    return Space(tuple(breaks), tuple(marks.pins))


def adapted_space(space: Space, roughness: np.ndarray, growth: float) -> Space:
    """A space in which all layers of cells have the same share of the `roughness`.

    It has `growth` times as many cells along an axis, as the geometric mean over the axes.
    """
    telling = np.isfinite(roughness).all() and roughness.any()
    roughness = roughness / roughness.max() if telling else np.ones_like(roughness)
    needs = np.split((roughness + 1e-30) ** (1 / _POWER), np.cumsum(space.cells)[:-1])
    # These factors leave each axis the same error, and none gets fewer cells than its due.
    factors = np.array([need.mean() * len(need) ** (1 / (_POWER - 1)) for need in needs])
    leads = np.log(factors) - np.log(factors).mean()
    most = math.log(max(growth, 1.2))
    factors = growth * np.exp(leads * min(1, most / max(np.abs(leads).max(), most)))
    breaks = []
    pinned = space.pins or (np.empty(0),) * len(needs)
    for pins, edges, need, factor in zip(pinned, space.edges, needs, factors, strict=True):
        count = min(max(factor * len(need), _LEAST_CELLS), _MOST_CELLS)
        nodes = np.interp(np.arange(4 * len(need) + 1) / 4, np.arange(len(edges)), edges)
        pieces = need * count / need.sum()
        for _ in range(6):
            wanted = np.diff(edges) / pieces.clip(_MOST_MERGING)
            widths = np.exp(np.interp(nodes, (edges[1:] + edges[:-1]) / 2, np.log(wanted)))
            widths = _graded(nodes, widths.clip(_NARROWEST))
            pieces = pieces * count / _cells_passed(nodes, widths)[-1]
        breaks.append(_breaks(nodes, widths, pins))
    return Space(tuple(breaks), space.pins)


def _graded(nodes: np.ndarray, widths: np.ndarray) -> np.ndarray:
    """The largest function below `widths` that widens no faster than it may."""
    ramp = _WIDENING * nodes
    from_left = np.minimum.accumulate(widths - ramp) + ramp
    from_right = np.minimum.accumulate((widths + ramp)[::-1])[::-1] - ramp
    return np.minimum(from_left, from_right)


def _cells_passed(nodes: np.ndarray, widths: np.ndarray) -> np.ndarray:
    return np.concatenate([[0], np.cumsum(2 * np.diff(nodes) / (widths[1:] + widths[:-1]))])


def _breaks(nodes: np.ndarray, widths: np.ndarray, pins: np.ndarray) -> np.ndarray:
    """Cells of about the `widths` that are given at `nodes`, with a break for each pin."""
    passed = _cells_passed(nodes, widths)
    passed *= min(1, _MOST_CELLS / passed[-1])
    ends = np.concatenate([[0], pins, [1]])
    pieces = []
    for start, stop in zip(ends[:-1], ends[1:], strict=True):  # noqa: RUF007
        first, last = np.interp([start, stop], nodes, passed)
        inner = np.linspace(first, last, max(round(last - first), 1) + 1)[1:-1]
        pieces += [[start], np.interp(inner, passed, nodes)]
    return np.concatenate([*pieces, [1]])
