"""The error of a model's control at one parameter, measured against a Galerkin solution."""

from __future__ import annotations

import math
from collections.abc import Iterator, Sequence
from dataclasses import dataclass
from functools import cached_property

import numpy as np
import sympy
import torch
from torch import Tensor

from aonn.neural.networks.model import Model
from aonn.neural.networks.sample import CHUNK, spans
from aonn.neural.networks.values import FieldValues
from aonn.problem.sampling.parameters import corners, scattered
from aonn.problem.sampling.quadrature import Lattice
from aonn.problem.sampling.smoothness import is_smooth
from aonn.problem.statement.interfaces import interfaces
from aonn.problem.statement.symbols import Field, labels_of
from aonn.splines.galerkin.system import System
from aonn.splines.refinement import Ladder, Rung
from aonn.splines.spaces import first_space, landmarks

# By dimension: the cells of the first space, and the Gauss points along a cell.
FIRST_CELLS, ORDER = {1: 64, 2: 14**2, 3: 5**3, 4: 3**4}, {1: 16, 2: 4, 3: 3, 4: 3}
SMALL_SHARE = 0.1  # Errors are relative to at least this share of the largest control.
_GROWTH = 1.5
# The arithmetic of the finest space, for a scalar state. It is about 130 x 130 cells in 2D.
_MOST_OPERATIONS = {1: 6e10, 2: 6e10, 3: 1.2e11, 4: 6e11}
_MOST_ON_A_PLANE_IN_TIME = 5e11
_CHEAP = 6e9  # Operations.
_REFINING_EFFORT = 4
_SHARP = 0.6  # The yardstick's own error may be this share of the one that it measures.
_USABLE = 1e-2  # A yardstick with this relative error still gives a limit from above.
NEGLIGIBLE = 1e-7  # Relative errors below this are not told apart, unless asked.
_LEAK = 1e-3  # More is no error of quadrature, but data whose inflow and outflow differ.
_STEADY = 0.05  # A leak that changes by less from one space to the next has settled.
_REFINED, _REFINING_GAIN = 2e-5, 30  # `refine` aims at this relative error, and this gain.
_SCREENED, _SCREENING_POINTS, _SCREENING_ORDER = 64, 256, 8

_NO_SOLUTION = (
    "Newton's method finds no solution of the optimality system, "
    "so the state equation may have none"
)
_TOO_FINE = "the solution has finer detail than the finest splines resolve"
_KINKED = "the domain's length factor has a kink, so the networks solve another equation"


@dataclass(frozen=True)
class Measurement:
    """L2 norms of the control's `error`, of the optimal control, and of the networks' own error.

    The error is infinite if there is an `obstacle`. Unless it is `sharp`, the true one may be much
    smaller. It is no smaller than `least`.
    """

    error: float
    least: float
    norm: float
    networks: float
    sharp: bool
    obstacle: str | None
    narrow: bool
    operations: float

    def relative(self, largest: float) -> float:
        return relative(self.error, self.norm, largest)


def relative(error: float, norm: float, largest: float) -> float:
    """An `error` over the control's `norm`, or over a share of the `largest` if that is more."""
    unit = max(norm, SMALL_SHARE * largest)
    return error / unit if unit else (math.inf if error else 0.0)


def _holds(rung: Rung) -> bool:
    return rung.solved and float(rung.slices.leak) <= _LEAK


def _until_leak_stays(rungs: Iterator[Rung]) -> Iterator[Rung]:
    """A leak that comes from the splines shrinks with their cells. Any other will stay."""
    before = math.inf
    for rung in rungs:
        yield rung
        leak = float(rung.slices.leak)
        if leak > _LEAK and abs(leak - before) < _STEADY * leak:
            return
        before = leak


class Surveyor:
    """The yardstick is the unpolished networks plus splines, so it shares no polish with them."""

    def __init__(self, model: Model, system: System | None = None) -> None:
        self.model, self.problem = model.precise(), model.problem
        self.system = system or System(model.problem)
        self._fields = FieldValues(self.model, traced=False)

    def control(self, controls: Sequence[Field], points: Tensor) -> Tensor:
        """The model's recovered `controls` (components, n), for float64 CPU points."""
        names, like = [control.name for control in controls], self.model.like
        if not (names and points.shape[1]):
            return like.new_zeros((len(labels_of(controls)), points.shape[1]))
        parts = (points[:, part].to(like) for part in spans(0, points.shape[1], 8 * CHUNK))
        found = (self._fields(self.model.weights, part, names, "recovered") for part in parts)
        return torch.cat([torch.cat(list(fields.values())) for fields in found], 1)

    @cached_property
    def smooth(self) -> bool:
        """Whether the networks' fields are smooth enough for residuals to tell their error."""
        basis, hints = self.model.basis, self.problem.hints
        used = [feature for feature in hints.features if feature in basis.features]
        used += [basis.shapes[0]] if sympy.S(hints.scale).has(*self.problem.domain.x) else []
        # Older releases built a shape from each jump's level, even from one with a kink.
        used += [
            level
            for level in interfaces(self.problem)
            if sympy.Tuple(*basis.shapes).has(abs(level))
        ]
        return self._smooth_factor and is_smooth(self.problem, used)

    @cached_property
    def _smooth_factor(self) -> bool:
        return is_smooth(self.problem, [self.problem.domain.outer.stated_factor() or sympy.S.One])

    def strongest(self) -> np.ndarray:
        """The parameters (D,) at which the model's control is largest, among a few dozen."""
        mu = np.concatenate(
            [corners(self.problem, _SCREENED), scattered(self.problem, _SCREENED, 0)]
        )
        totals = np.zeros(len(mu))
        for place in (place for place in self.problem.system.places if place.controls):
            if place.surface is None:
                points, weights, owner = Lattice(self.problem, _SCREENING_POINTS)(mu)
            else:
                points, _, weights, owner, _ = place.surface.rule(mu, _SCREENING_ORDER)
            squares = self.control(place.controls, points).square().sum(0).cpu().nan_to_num(0, 0, 0)
            totals += np.bincount(owner, squares * weights, len(mu))
        return mu[int(totals.argmax())]

    def _rungs(self, mu: np.ndarray, effort: float) -> tuple[Iterator[Rung], bool]:
        d, unknowns = self.problem.domain.dimension, len(self.system.labels)
        marks = landmarks(self.system, mu[None])
        ladder = Ladder(self.system, mu[None], ORDER[d], judged=self.control, careful=True)
        model = self.model.unpolished() if self.smooth else self.model.silenced()
        first = ladder.first(model, first_space(marks, FIRST_CELLS[d]), may_silence=True)
        most = (
            _MOST_ON_A_PLANE_IN_TIME
            if self.problem.domain.timed and d == 3
            else _MOST_OPERATIONS[d]
        )
        most *= effort * (unknowns / 2) ** 1.5
        return _until_leak_stays(ladder.climb(first, _GROWTH, most)), marks.narrow

    def measure(
        self, mu: np.ndarray, largest: float = 0.0, enough: float = NEGLIGIBLE, minor: float = 0.0
    ) -> Measurement:
        """At `mu` (D,). It stops early once the relative error is seen to be below `enough`,
        or below `minor` if a sharp figure does not come cheaply.
        """
        if not self._smooth_factor:
            return Measurement(math.inf, 0.0, 0.0, math.inf, False, _KINKED, False, 0.0)
        rungs, narrow = self._rungs(mu, 1)
        for rung in rungs:
            distance, doubt, norm = map(float, (rung.slices.distance, rung.doubt, rung.slices.norm))
            sharp = doubt <= _SHARP * distance
            limit = max(enough, minor) if rung.operations > _CHEAP else enough
            small = relative(distance + doubt, norm, largest) <= limit
            if _holds(rung) and (sharp or small):
                break
        obstacle, error = None, distance if sharp else math.hypot(distance, doubt)
        if not _holds(rung):
            obstacle, norm = _NO_SOLUTION, 0.0
        elif not (small or doubt <= distance or relative(doubt, norm, largest) <= _USABLE):
            obstacle = _TOO_FINE
        if obstacle or not math.isfinite(error):
            obstacle, error, sharp = obstacle or _NO_SOLUTION, math.inf, False
        least = 0.0 if obstacle else max(distance - doubt, 0.0)
        networks = float(rung.networks)
        return Measurement(error, least, norm, networks, sharp, obstacle, narrow, rung.operations)

    def refined(self, mu: np.ndarray, largest: float) -> tuple[Model, float, float] | str:
        """A model for `mu` (D,) alone, with its control's estimated error and norm, or why not."""
        if not self._smooth_factor:
            return _KINKED
        best = None
        for rung in self._rungs(mu, _REFINING_EFFORT)[0]:
            distance, doubt, norm = map(float, (rung.slices.distance, rung.doubt, rung.slices.norm))
            best = rung if math.isfinite(doubt) and _holds(rung) else best
            error = relative(doubt, norm, largest)
            if error <= _REFINED and _REFINING_GAIN * doubt <= distance:
                break
            if error <= NEGLIGIBLE and doubt <= distance:
                break
        if best is None:
            return _TOO_FINE if _holds(rung) else _NO_SOLUTION
        model = self.system.corrected(best.base, best.space, best.slices.coefficients[0])
        return model, float(best.doubt), float(best.slices.norm)
