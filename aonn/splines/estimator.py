"""The error of an approximation's control at one parameter, against a Galerkin solution."""

import math
from collections.abc import Iterator, Sequence
from dataclasses import dataclass
from functools import cached_property

import numpy as np
import sympy
import torch
from torch import Tensor

from aonn.errors import AonnError
from aonn.parametric.snapshots import relative
from aonn.problem.sampling.parameters import corners, scattered
from aonn.problem.sampling.quadrature import Lattice
from aonn.problem.sampling.smoothness import is_smooth
from aonn.problem.statement.symbols import Field, labels_of
from aonn.runtime.chunks import CHUNK, spans
from aonn.solution.approximation import Approximation
from aonn.splines.budget import scalar_cost
from aonn.splines.galerkin.system import System
from aonn.splines.minimum import MinimumCheck
from aonn.splines.refinement import Level, Refinement, Start
from aonn.splines.resolution import ThinPieces, hides_features
from aonn.splines.spaces import fitting_space

# By dimension: the cells of the first space, and the Gauss points along a cell.
FIRST_CELLS, ORDER = {1: 64, 2: 14**2, 3: 5**3, 4: 3**4}, {1: 16, 2: 4, 3: 3, 4: 3}
_GROWTH = 1.5
# The arithmetic of the finest space, for a scalar state. It is about 130 x 130 cells in 2D.
_MOST_OPERATIONS = {1: 6e10, 2: 6e10, 3: 1.2e11, 4: 6e11}
_CHEAP = 6e9  # Operations.
_REFINING_EFFORT = 4
_SHARP = 0.6  # The yardstick's own error may be this share of the one that it measures.
_USABLE = 1e-2  # A yardstick with this relative error still gives a limit from above.
NEGLIGIBLE = 1e-7  # Relative errors below this are not told apart, unless asked.
_IMBALANCE = 1e-3  # More is no error of quadrature, but data whose inflow and outflow differ.
_STEADY = 0.05  # An imbalance that changes by less from one space to the next has settled.
_REFINED, _REFINING_GAIN = 2e-5, 30  # `refine` aims at this relative error, and this gain.
_SCREENED, _SCREENING_POINTS, _SCREENING_ORDER = 64, 256, 8

_NO_SOLUTION = (
    "Newton's method finds no solution of the optimality system, "
    "so the state equation may have none"
)
_IMBALANCED = (
    "the state equation has no solution, as the boundary data lets more flow in than out, or less"
)
_LINEAR_FAILS = (
    "Newton's method finds no solution of the optimality system, though the state equation is "
    "linear; see that it fixes the state, or raise the price of a control that sits at its bounds"
)
_MOST_CORNERS = 16
_MANY_EDGES = (
    "the splines fail on so many edges, as each is a factor of every field, and their product all "
    "but vanishes; give the domain about a dozen vertices at most"
)
_CROWDED = "the data has more narrow features than the splines have cells for; widen them"
_TOO_FINE = "the solution has finer detail than the finest splines resolve"
_KINKED = "the domain's length factor has a kink, so the networks solve another equation"


class Unresolved(AonnError):
    """Its message is the obstacle."""


@dataclass(frozen=True)
class Measurement:
    """L2 norms of the control's `error`, of the optimal control, and the `base_error`.

    The last is that of the first base that was tried, as it stood. `error` is infinite if there
    is an `obstacle`, and no smaller than `least`. Unless it is `sharp`, it may be far too large.
    """

    error: float
    least: float
    norm: float
    base_error: float
    sharp: bool
    obstacle: str | None
    operations: float

    def relative(self, largest: float) -> float:
        return relative(self.error, self.norm, largest)


def _figures(level: Level) -> tuple[float, float, float]:
    """The judged control's distance from the level's, the level's own error, and its norm."""
    return float(level.slices.distance), float(level.error), float(level.slices.norm)


def _holds(level: Level) -> bool:
    return level.solved and float(level.slices.imbalance) <= _IMBALANCE


def _until_imbalance_stays(levels: Iterator[Level]) -> Iterator[Level]:
    """An imbalance that comes from the splines shrinks with their cells. Any other will stay."""
    before = math.inf
    for level in levels:
        yield level
        imbalance = float(level.slices.imbalance)
        if imbalance > _IMBALANCE and abs(imbalance - before) < _STEADY * imbalance:
            return
        before = imbalance


class Estimator:
    """Judges a float64 `approximation` by Galerkin solutions that begin with `start`.

    They are made in spaces of their own, and so share no polish with it.
    """

    def __init__(self, system: System, approximation: Approximation, start: Start) -> None:
        self.system, self.problem = system, system.problem
        self._approximation, self._start = approximation, start
        self._minimum = MinimumCheck(system)

    def control(self, controls: Sequence[Field], points: Tensor) -> Tensor:
        """The approximation's `controls` (components, n), for float64 CPU points."""
        names, like = [control.name for control in controls], self._approximation.like
        if not (names and points.shape[1]):
            return like.new_zeros((len(labels_of(controls)), points.shape[1]))
        parts = (points[:, part].to(like) for part in spans(0, points.shape[1], 8 * CHUNK))
        found = (self._approximation.fields(part, names, None) for part in parts)
        return torch.cat([torch.cat(list(fields.values())) for fields in found], 1)

    @cached_property
    def _smooth_factor(self) -> bool:
        return is_smooth(self.problem, [self.problem.domain.outer.stated_factor() or sympy.S.One])

    def strongest(self) -> np.ndarray:
        """The parameters (D,) at which the control is largest, or NaN, among a few dozen."""
        problem = self.problem
        spread = corners(problem, _SCREENED), scattered(problem, _SCREENED, 0)
        mu = np.concatenate([*spread, problem.features.telling_parameters(_SCREENED, 0)])
        totals = np.zeros(len(mu))
        for place in (place for place in self.problem.system.places if place.controls):
            if place.surface is None:
                points, weights, owner = Lattice(self.problem, _SCREENING_POINTS)(mu)
            else:
                points, _, weights, owner, _ = place.surface.rule(mu, _SCREENING_ORDER)
            squares = self.control(place.controls, points).square().sum(0).cpu()
            totals += np.bincount(owner, squares * weights, len(mu))
        return mu[int(totals.argmax())]

    def _refinement(self, mu: np.ndarray) -> Refinement:
        order = ORDER[self.problem.domain.dimension]
        return Refinement(self.system, mu[None], order, judged=self.control, careful=True)

    def _levels(self, refinement: Refinement, effort: float) -> Iterator[Level]:
        """Raises `Unresolved` at once if no level could be trusted."""
        d = self.problem.domain.dimension
        space = fitting_space(self.system, refinement.mu, FIRST_CELLS[d])
        if not self._smooth_factor:
            raise Unresolved(_KINKED)
        if hides_features(self.system, space, refinement.mu[0]):
            raise Unresolved(_CROWDED)
        first = self._start(refinement, space)
        most = _MOST_OPERATIONS[d] * effort * scalar_cost(self.system)
        return _until_imbalance_stays(refinement.levels(first, _GROWTH, most))

    def measure(
        self, mu: np.ndarray, largest: float = 0.0, enough: float = NEGLIGIBLE, minor: float = 0.0
    ) -> Measurement:
        """At `mu` (D,). It stops early once the relative error is seen to be below `enough`,
        or below `minor` if a sharp figure does not come cheaply.
        """
        refinement, thin, held = self._refinement(mu), ThinPieces(self.system, mu), []
        try:
            levels = self._levels(refinement, 1)
        except Unresolved as cause:
            return Measurement(math.inf, 0.0, 0.0, math.inf, False, str(cause), 0.0)
        for level in levels:
            distance, own, norm = _figures(level)
            sharp = own <= _SHARP * distance
            limit = max(enough, minor) if level.operations > _CHEAP else enough
            small = relative(distance + own, norm, largest) <= limit
            held += [level] if _holds(level) else []
            if _holds(level) and (sharp or small) and not thin.obstacle(level.space):
                break
        error = distance if sharp else math.hypot(distance, own)
        usable = small or own <= distance or relative(own, norm, largest) <= _USABLE
        obstacle: str | None
        if not _holds(level):
            obstacle, norm = self._why_not(level), 0.0
        elif not (usable and math.isfinite(error)):
            obstacle = thin.obstacle(level.space) or self._why_not(level)
        else:
            obstacle = thin.obstacle(level.space) or self._minimum.flaw(refinement, held)
        if obstacle:
            error, sharp = math.inf, False
        least = 0.0 if obstacle else max(distance - own, 0.0)
        first = float(level.first_error)
        return Measurement(error, least, norm, first, sharp, obstacle, level.operations)

    def refined(self, mu: np.ndarray, largest: float) -> Level:
        """The level at `mu` (D,) that is far more accurate than the approximation, or the finest.

        Raises:
            Unresolved: if no level has a known error.
        """
        refinement, thin, held = self._refinement(mu), ThinPieces(self.system, mu), []
        for level in self._levels(refinement, _REFINING_EFFORT):
            distance, own, norm = _figures(level)
            held += [level] if _holds(level) else []
            error = relative(own, norm, largest)
            far_better = error <= _REFINED and _REFINING_GAIN * own <= distance
            enough = far_better or (error <= NEGLIGIBLE and own <= distance)
            if enough and not thin.obstacle(level.space):
                break
        best = next((own for own in reversed(held) if own.error.isfinite().all()), None)
        if best is None:
            raise Unresolved(self._why_not(level))
        if obstacle := thin.obstacle(best.space) or self._minimum.flaw(refinement, held):
            raise Unresolved(obstacle)
        return best

    def _why_not(self, level: Level) -> str:
        """Why the finest `level` gives no estimate."""
        if level.solved and not _holds(level):
            return _IMBALANCED
        if len(self.problem.domain.corners) > _MOST_CORNERS and self._minimum.linear:
            return _MANY_EDGES
        if level.solved:
            return _TOO_FINE
        return _LINEAR_FAILS if self._minimum.linear else _NO_SOLUTION
