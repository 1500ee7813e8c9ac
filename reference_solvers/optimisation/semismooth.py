"""A damped semismooth Newton method on the optimality system.

Two things can make a full step too long, and each has its own test. A nonlinear equation is met by
asking that the next update, with the same factors, be shorter. A control that crosses its bounds is
met by a line search, which for a linear equation and a quadratic cost maximises the dual function,
and so converges from any start.
"""

from dataclasses import dataclass

import numpy as np

from reference_solvers.failure import SolverFailure
from reference_solvers.forms.discrete import Slopes
from reference_solvers.forms.lagrangian import OptimalitySystem
from reference_solvers.optimisation.factors import Factors, relative_size

TOLERANCE = 1e-9  # on the size of an update relative to its field
MAX_FACTORISATIONS = 15  # in one solve; beyond them, continuation is the cheaper way
SLOW_CONTRACTION = 0.2  # old factors are kept while they shorten the update by more than this
SMALLEST_DAMPING = 1 / 64
SEARCH_STEPS = 12
FLAT_SLOPE = 0.1  # the line search ends where this share of the first slope is left


@dataclass(frozen=True)
class Stage:
    """A point on the way to the problem: alpha times `price`, and the residual less `offset`."""

    price: float = 1.0
    offset: np.ndarray | float = 0.0
    tolerance: float = TOLERANCE


@dataclass(frozen=True)
class Root:
    """A solution, the update that ended at it, and how far rounding may have moved it."""

    values: np.ndarray
    last_update: np.ndarray
    rounding: np.ndarray


@dataclass(frozen=True)
class _Point:
    values: np.ndarray
    sensitivity: np.ndarray
    control: np.ndarray
    residual: np.ndarray


class SemismoothNewton:
    """Counts its factorisations as `iterations`, and makes no more than `limit` in all."""

    def __init__(self, system: OptimalitySystem, limit: int) -> None:
        self.system, self.limit, self.iterations = system, limit, 0

    def solve(self, values: np.ndarray, stage: Stage) -> Root | None:
        """The solution, or None if it is not reached from `values`."""
        point, fields = self._point(values, stage), self.system.fields
        for _ in range(min(MAX_FACTORISATIONS, self.limit - self.iterations)):
            self.iterations += 1
            slope = self.system.problem.recovery_slope(point.sensitivity, stage.price)
            try:
                factors = self.system.factorise(point.values, point.control, slope)
            except SolverFailure:
                return None
            update = -factors.solve(point.residual)
            scales = factors.scales(np.abs(point.values) + np.abs(update), TOLERANCE)
            size = relative_size(update, scales, fields)
            if size <= stage.tolerance:
                return Root(point.values + update, update, factors.rounding(point.values))

            trial = self._point(point.values + update, stage)
            following = -factors.solve(trial.residual)
            if not relative_size(following, scales, fields) < SLOW_CONTRACTION * size:
                damped = self._damp(point, update, slope, factors, scales, stage)
                if damped is None:
                    return None
                point = self._search(point, damped, stage)
                continue
            # The factors serve for as long as they contract. The scales must follow the values.
            while (shorter := relative_size(following, scales, fields)) < SLOW_CONTRACTION * size:
                point, update, size = trial, following, shorter
                own = factors.scales(point.values, TOLERANCE)
                if relative_size(update, own, fields) <= stage.tolerance:
                    return Root(point.values + update, update, factors.rounding(point.values))
                trial = self._point(point.values + update, stage)
                following = -factors.solve(trial.residual)
        return None

    def _point(self, values: np.ndarray, stage: Stage) -> _Point:
        sensitivity = self.system.sensitivity(values)
        control = self.system.problem.recover(sensitivity, stage.price)
        residual = self.system.residual(values, control) - stage.offset
        return _Point(values, sensitivity, control, residual)

    def _damp(
        self,
        point: _Point,
        update: np.ndarray,
        slope: Slopes,
        factors: Factors,
        scales: np.ndarray,
        stage: Stage,
    ) -> np.ndarray | None:
        """As much of `update` as the equations' nonlinearity allows, with the bounds linearised."""
        system, damping = self.system, 1.0
        size = relative_size(update, scales, system.fields)
        while damping >= SMALLEST_DAMPING:
            values = point.values + damping * update
            change = system.sensitivity(values) - point.sensitivity
            control = point.control + system.problem.along(slope, change)
            following = factors.solve(system.residual(values, control) - stage.offset)
            if relative_size(following, scales, system.fields) < (1 - damping / 4) * size:
                return damping * update
            damping /= 2
        return None

    def _search(self, point: _Point, update: np.ndarray, stage: Stage) -> _Point:
        """The point along `update` at which the slope dy L_y - dp L_p turns positive, or its end.

        That slope increases wherever L is convex in the state, as it is concave in the adjoint.
        """
        state, adjoint = np.split(update, 2)
        direction = np.concatenate([adjoint, -state])
        found = self._point(point.values + update, stage)
        first, last = direction @ point.residual, direction @ found.residual
        flat = -FLAT_SLOPE * first
        if not 0 < flat < last:
            return found
        ends, slopes = [0.0, 1.0], [first, last]
        for _ in range(SEARCH_STEPS):
            share = slopes[0] / (slopes[0] - slopes[1])
            # The secant alone would creep towards a kink from one side.
            length = ends[0] + np.clip(share, 0.2, 0.8) * (ends[1] - ends[0])
            found = self._point(point.values + length * update, stage)
            slope = direction @ found.residual
            if abs(slope) <= flat:
                break
            ends[int(slope > 0)], slopes[int(slope > 0)] = length, slope
        return found
