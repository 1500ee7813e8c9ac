"""The polish as a whole: on a fixed budget of points, or until it reaches an accuracy.

A least-squares fit treats all of a residual alike, but only its smooth part moves the control. So
at some parameters, the slices, splines are added until the residuals are orthogonal to them.
"""

import math
from dataclasses import dataclass, field, replace
from enum import Enum
from typing import Any

import numpy as np
from torch import Tensor

from aonn.neural.networks.model import Model
from aonn.parametric.grid import LineAtlas, first_nodes, piece_ends
from aonn.parametric.interpolation import Atlas, control_units
from aonn.parametric.scatter import ScatterAtlas
from aonn.problem.sampling.parameters import corners, scattered
from aonn.splines.estimator import FIRST_CELLS
from aonn.splines.galerkin.newton import Accuracy
from aonn.splines.galerkin.system import System
from aonn.splines.pilot import MOST_ON_A_GRID
from aonn.splines.refinement import Ladder, Rung
from aonn.splines.spaces import first_space, landmarks
from aonn.symbolic.bsplines import Space

OPERATIONS_PER_POINT = 150_000  # What a point of `polish_points` costs, by and large.
_MOST_POINTS = {1: 1024, 2: 36_864, 3: 32_768, 4: 20_736}  # On a slice, with a fixed budget.
# With this many points, the kinks of a residual need them more than the splines need cells.
_PLENTY, _ORDER_WITH_PLENTY = 20_000, 6
_LEAST_CELLS = 3  # Along an axis.
_MOST_SLICES, _MOST_ON_A_LINE = 1500, 150
_FINER_IN_SPACE = 2.3  # Points along an axis of space, for each slice along a parameter.
_PROBED_CORNERS, _PROBED_INSIDE = 4, 2  # The slices by which the space is chosen.
_SUSPECTS = 4
_ROUGH_SHARE = 0.12  # Of the points, for which the rough polish's space is chosen.
_LEAST_FOR_ROUGH = 1_000_000  # Points. With fewer, its space is too coarse to learn from.
_BALANCED = 0.3  # Of a space's doubt, which errs further on the safe side than the slices' error.
# The rough polish leaves its slices more accurate than its space, and finer cells also quieten the
# noise between slices. So their number along an axis grows only by this power of the cells' growth.
_SLICES_POWER = 0.7
_PLANNED_SHARE = 0.8  # Of those that it leaves, for which the finer space is chosen.
_WORTH_REFINING = 1.15  # The least growth along an axis for which all slices are solved again.
_POINTLESS = 0.1  # No slices are spent on errors below this share of their space's.
# The error of poor networks varies faster with the parameters than the solution does, and so needs
# more slices. They must lower the roughness, which is a square, by this factor to be worth that.
_HANDICAP = 10
_FIXED = Accuracy(tolerance=1e-4, extension=1e-3)

# When an accuracy is asked for.
_GROWTH = 1.35
_SPACE_SHARE, _SLICES_SHARE = 0.45, 0.45  # Of that accuracy, for the two sources of error.
_LEAST_SLICES = 8  # Along each of the first two parameters. The space must leave room for them.
_MOST_WIDENING = 4  # Further parameters multiply that room, by up to this.
_SEARCH_COST = 3  # Of all rungs together, against the last.
_MOST_AMPLITUDES = 12_000_000  # 100 MB.

_UNSOLVED = "Newton's method found no solution at some parameters"


class Networks(Enum):
    """Whether the splines correct the networks, or stand alone. Only poor ones give a choice."""

    KEEP, CHOOSE, DROP = range(3)


@dataclass(frozen=True)
class Polished:
    """`suspects` (m, D) are where it is least sure. It is `exhausted` if a limit ended it."""

    model: Model
    record: dict[str, Any]
    operations: float = 0.0
    suspects: np.ndarray = field(default_factory=lambda: np.empty((0, 0)))
    exhausted: bool = False


def _order(d: int, D: int) -> int:
    """Gauss points along a cell: the fewer, the more dimensions there are to pay for."""
    return 8 if d == 1 else 4 if d + D <= 3 else 3


def _scalar_points(system: System, total: int) -> int:
    """The points that cost this system what `total` cost a scalar problem."""
    return int(total / (len(system.labels) / 2) ** 1.5)


def budget(system: System, total: int) -> tuple[int, int]:
    """Slices, and points on each, for about `total` points of a scalar problem in all."""
    d, D = system.problem.domain.dimension, len(system.problem.parameters)
    total = _scalar_points(system, total)
    count = max(min(round((total / _FINER_IN_SPACE**d) ** (D / (d + D))), _MOST_SLICES), 1)
    if D == 1:
        # Along one parameter few slices do, unless they are so cheap that points are left over.
        count = min(count, max(round(total**0.26), min(total // _MOST_POINTS[d], _MOST_ON_A_LINE)))
    least = (_LEAST_CELLS * _order(d, D)) ** d
    count = max(min(count, total // (4 * least)), 1)
    return count, min(total // count, _MOST_POINTS[d])


def _starts_rough(system: System, total: int) -> bool:
    """The noise of a rough quadrature passes for bends in the parameters, and attracts slices. That
    is a risk worth taking only if the budget is large, yet cells and slices compete for it.
    """
    problem = system.problem
    compete = budget(system, total)[1] < _MOST_POINTS[problem.domain.dimension]
    return bool(problem.parameters) and compete and total >= _LEAST_FOR_ROUGH


def _probes(system: System, most: int, seed: int) -> np.ndarray:
    """The networks are worst at the corners of the parameter box, so those come first."""
    problem = system.problem
    both = corners(problem, _PROBED_CORNERS, seed), scattered(problem, _PROBED_INSIDE, seed)
    return np.concatenate(both)[:most]


def _doubt(rung: Rung) -> float:
    """The largest relative error that its space is known to leave."""
    return float((rung.doubt / control_units(rung.slices.norm)).nan_to_num(0, 0, 0).max())


def _atlas(ladder: Ladder, rung: Rung, room: int, seed: int, rough: Atlas | None = None) -> Atlas:
    D = len(ladder.system.problem.parameters)
    least = math.prod(len(first_nodes(ends)) for ends in piece_ends(rung.base))
    if D <= 1 or (D <= MOST_ON_A_GRID and room >= 2 * least):
        return LineAtlas(ladder, rung, rough)
    return ScatterAtlas(ladder, rung, seed + 1, rough)


def _finished(model: Model, atlas: Atlas, rung: Rung, *, exhausted: bool) -> Polished:
    record = {
        "slices": max(atlas.spent, 1),
        "cells": list(rung.space.cells),
        "alone": rung.base.silent,
    }
    base = model.silenced() if rung.base.silent else model.unpolished()
    suspects = np.concatenate([atlas.unsolved, atlas.suspects(_SUSPECTS)])
    spent = rung.operations + atlas.operations
    return Polished(atlas.model(base), record, spent, suspects, exhausted)


def _skipped(model: Model, reason: str, spent: float = 0.0) -> Polished:
    return Polished(model.unpolished(), {"skipped": reason}, spent, exhausted=bool(spent))


def _first(ladder: Ladder, model: Model, space: Space, networks: Networks) -> Rung:
    if networks is Networks.DROP:
        return ladder.first(model.silenced(), space, may_silence=False)
    handicap = _HANDICAP if model.problem.parameters else 1
    may_silence = networks is Networks.CHOOSE
    return ladder.first(model.unpolished(), space, may_silence=may_silence, handicap=handicap)


def _cells(system: System, points: float) -> tuple[float, int]:
    """The cells that so many `points` on a slice afford, and the Gauss points along one."""
    d, D = system.problem.domain.dimension, len(system.problem.parameters)
    order = _ORDER_WITH_PLENTY if d == 2 and points >= _PLENTY else _order(d, D)
    return min(points, _MOST_POINTS[d]) / order**d, order


def _finer(ladder: Ladder, rung: Rung, cells: float) -> Rung:
    growth = (cells / math.prod(rung.space.cells)) ** (1 / len(rung.space.cells))
    return ladder.next(rung, ladder.finer_space(rung, max(growth, 1.0)))


def _points(ladder: Ladder, rung: Rung) -> int:
    return math.prod(rung.space.cells) * ladder.order ** len(rung.space.cells)


def polish(
    system: System, model: Model, total: int, seed: int, networks: Networks = Networks.KEEP
) -> Polished:
    """Spend about `total` points.

    Whether cells or slices need them more is not known. So a rough polish may come first, which
    adds slices until they are as accurate as its space. If enough is left, both are refined.
    """
    d, D = system.problem.domain.dimension, len(system.problem.parameters)
    if total == 0:
        return _skipped(model, "polish_points is 0")
    shares = (_ROUGH_SHARE, 1) if _starts_rough(system, total) else (1,)
    for share in shares:
        count, points = budget(system, round(share * total))
        cells, order = _cells(system, points)
        if cells >= _LEAST_CELLS**d and count >= 1 + 4 * D:
            break
    else:
        return _skipped(model, "polish_points is too small for so many dimensions")
    ladder = Ladder(system, _probes(system, count, seed), order, _FIXED)
    space = first_space(landmarks(system, ladder.mu), cells / _GROWTH**d)
    rung = _first(ladder, model, space, networks)
    if rung.solved:
        rung = _finer(ladder, rung, cells)
    if not rung.solved:
        return _skipped(model, _UNSOLVED, rung.operations)

    left = _scalar_points(system, total)
    room = max(min(left // _points(ladder, rung), _MOST_SLICES), 1 + 4 * D)
    atlas = _atlas(ladder, rung, room, seed)
    atlas.fill(room, _doubt(rung))
    # Below its space's error, a slice's may be the quadrature's noise, which no slices remove.
    atlas.fill(min(room, count), _BALANCED * _doubt(rung))
    needed = max(atlas.spent, 1) * _points(ladder, rung)
    axes = d + _SLICES_POWER * min(D, MOST_ON_A_GRID)
    growth = (_PLANNED_SHARE * max(left / needed - 1, 0)) ** (1 / axes)
    cells, order = _cells(system, _points(ladder, rung) * growth**d)
    if D and cells >= _WORTH_REFINING**d * math.prod(rung.space.cells):
        spent = rung.operations + atlas.operations
        again = replace(ladder, order=order)
        if (finer := _finer(again, replace(rung, operations=spent), cells)).solved:
            rung, room = finer, min((left - needed) // _points(again, finer), _MOST_SLICES)
            atlas = _atlas(again, rung, room, seed, atlas)
    atlas.fill(room, _POINTLESS * _doubt(rung))
    return _finished(model, atlas, rung, exhausted=False)


def polish_to(
    system: System,
    model: Model,
    aim: float,
    allowance: float,
    seed: int,
    worst: np.ndarray,
    networks: Networks = Networks.CHOOSE,
) -> Polished:
    """Add cells and then slices until the control's relative error is `aim`, within an `allowance`
    of operations. `worst` (m, D) are parameters that are known to be hard.
    """
    d, D = system.problem.domain.dimension, len(system.problem.parameters)
    probes = np.concatenate([_probes(system, _MOST_SLICES, seed), worst])
    probes = np.unique(probes, axis=0) if D else probes[:1]
    accuracy = Accuracy(tolerance=aim * 1e-3, extension=min(aim, _FIXED.extension))
    ladder = Ladder(system, probes, _order(d, D), accuracy, careful=True)
    space = first_space(landmarks(system, probes), FIRST_CELLS[d] / _GROWTH**d)
    first = _first(ladder, model, space, networks)
    if first.base.silent:
        ladder = replace(ladder, careful=False)
    # The space must leave room for its own search, and for enough slices along each parameter.
    least_slices = 2 * _LEAST_SLICES ** min(D, 2) * min(max(D - 1, 1), _MOST_WIDENING)
    most = allowance / (_SEARCH_COST * len(probes) + least_slices)
    rung = _fine_enough(ladder, first, _SPACE_SHARE * aim, most)
    if not rung.solved:
        return _skipped(model, _UNSOLVED, rung.operations)

    affordable = int((allowance - rung.operations) / float(rung.slices.operations.mean()))
    room = min(affordable, _MOST_AMPLITUDES // rung.slices.coefficients[0].numel())
    # Slices cannot lower the error below that of their space.
    tolerance = max(_SLICES_SHARE * aim, _doubt(rung))
    atlas = _atlas(ladder, rung, room, seed)
    atlas.fill(room if isinstance(atlas, LineAtlas) else min(room, _MOST_SLICES), tolerance)
    exhausted = not _within(rung, rung.doubt, _SPACE_SHARE * aim) or atlas.error > tolerance
    return _finished(model, atlas, rung, exhausted=exhausted)


def _within(rung: Rung, errors: Tensor, limit: float) -> bool:
    return bool((errors <= limit * control_units(rung.slices.norm)).all())


def _fine_enough(ladder: Ladder, first: Rung, limit: float, most: float) -> Rung:
    """The lowest rung whose relative error is within `limit`, or else the highest solved."""
    chosen = first
    for rung in ladder.climb(first, _GROWTH, most, control_units(first.slices.norm)):
        # The change to a finer space is about the error of the one before, which may be enough.
        errors_before = rung.slices.change + rung.doubt / 2
        if chosen.solved and _within(rung, errors_before, limit):
            chosen = replace(chosen, doubt=errors_before)
        elif rung.solved or not chosen.solved:
            chosen = rung
        if _within(chosen, chosen.doubt, limit):
            break
    return replace(chosen, operations=rung.operations)
