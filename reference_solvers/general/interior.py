"""A primal-dual interior point method, with Mehrotra's corrector and a line search.

Each inequality's barrier is weighted by its share of its part, so the barrier's parameter is a cost
on any mesh. The merit function weights each residual by its multiplier, so it has no units either.
"""

from dataclasses import dataclass

import numpy as np

from reference_solvers.failure import SolverFailure
from reference_solvers.general.linearised import Linearised, Point
from reference_solvers.general.programme import COST, Programme

NAME = "interior point"
MAX_ITERATIONS = 200
TO_BOUNDARY = 0.995  # of the way to a slack's or a multiplier's zero, at most
LEAST_CENTRING, MOST_CENTRING = 1e-3, 10  # One iteration changes the barrier by no more.
LAG = 0.1  # Nor does it leave the barrier below this share of what the residuals are worth.
PENALTY = 2  # on a residual, over its multiplier
SUFFICIENT = 1e-4  # of the decrease that the slope promises
SHORTEST = 1e-10  # of a step
NOISE = 1e-13  # of the cost's size: what rounding may change
GAP = 1e-8  # of the cost's size: the sum of slack x multiplier at a solution, at most
VANISHED = 1e-6  # A cost or a field that falls below this share of its first size counts as zero.
# Multipliers that price the remaining violation at this many times the cost have no finite limit.
UNBOUNDED = 1e10
_NO_MINIMUM = (
    f"the {NAME} method found no minimum {{}}. The problem may have none at this parameter, or "
    "need a guess"
)


@dataclass(frozen=True)
class Start:
    """The relative `margin` of the slacks, and the `barrier` over the size of the cost."""

    margin: float
    barrier: float


COLD = Start(0.1, 0.1)
WARM = Start(0.01, 1e-3)  # from a guess or from another mesh, whose branch a barrier must not leave


@dataclass(frozen=True)
class Minimum:
    """`stationarity` is the relative size of the last step, and `scale` the size of the cost.

    `gap` is the sum of slack x multiplier before that step.
    """

    point: Point
    linearised: Linearised
    iterations: int
    stationarity: float
    scale: float
    gap: float


class InteriorPoint:
    def __init__(self, programme: Programme, vector: np.ndarray, start: Start) -> None:
        self._programme, self._terms = programme, programme.terms
        limits = [limit for limit in programme.limits if not limit.stated["equality"]]
        self._rows = np.concatenate([np.zeros(0, dtype=int), *(limit.rows for limit in limits)])
        self._shares = np.concatenate([np.zeros(0), *(limit.shares for limit in limits)])
        values, multipliers = self._terms.values(vector), np.zeros(programme.height)
        if not np.isfinite(values).all():
            raise SolverFailure("the statement is not finite where the search starts; give a guess")
        slopes = abs(self._terms.derivatives(vector, multipliers)[0])
        sizes, slacks = self._terms.magnitudes(vector) + slopes @ np.abs(vector), -values
        for limit in limits:
            own = slacks[limit.rows]
            least = start.margin * (sizes[limit.rows].max() or 1.0)
            # A control's bounds hold from the start, and then in every iteration.
            kept = limit.stated["admissible"] & (own > 0)
            slacks[limit.rows] = np.where(kept, own, np.maximum(own, least))
        self._first_scale = sizes[COST] or slopes[COST].sum() or 1.0
        multipliers[COST], slacks = 1.0, slacks[self._rows]
        multipliers[self._rows] = start.barrier * self._first_scale * self._shares / slacks
        self._point = Point(vector, multipliers, slacks)
        self._first_size = programme.variables.control_norm(vector)

    def minimise(self, tolerance: float) -> Minimum:
        """Until the step to the solution without a barrier is below a relative `tolerance`."""
        shift, scale, hindered = 0.0, self._first_scale, False
        for iteration in range(1, MAX_ITERATIONS + 1):
            point, residuals = self._point, self._residuals(self._point)
            try:
                linearised = Linearised(self._programme, self._rows, point, scale, shift)
            except SolverFailure as failure:
                raise self._failure(str(failure)) from None
            shift, direct = linearised.shift, linearised.step(residuals, 0 * self._shares)
            scale = max(self._terms.magnitudes(point.vector)[COST], VANISHED * self._first_scale)
            size, gap = self._relative(direct), self._gap(point)
            worth = self._worth(point.moved(direct), residuals)
            # A solution that is zero has no relative error, but then no step changes the cost.
            change = gap + worth + np.abs(linearised.cost_gradient) @ np.abs(direct.vector)
            # Nor can the gap fall below the residuals' rounding, which matters if the cost is zero.
            closed = gap <= max(GAP * scale, worth)
            if (size <= tolerance and closed) or change <= NOISE * scale:
                last = point.moved(direct)
                last = last if np.isfinite(self._terms.values(last.vector)).all() else point
                return Minimum(last, linearised, iteration, min(size, tolerance), scale, gap)
            if self._worth(point, residuals) > UNBOUNDED * max(scale, self._first_scale):
                break
            barrier = gap and self._barrier(direct, gap, worth, hindered)
            hindered = not self._advance(linearised, residuals, direct, barrier)
        raise self._failure(_NO_MINIMUM.format(f"in {iteration} iterations"))

    def _residuals(self, point: Point) -> np.ndarray:
        """By row: the cost, what should be zero, and zero for the rows that are left out."""
        values, residuals = self._terms.values(point.vector), np.zeros(self._programme.height)
        kept = np.append(self._programme.equalities, COST)
        residuals[kept], residuals[self._rows] = values[kept], values[self._rows] + point.slacks
        return residuals

    def _gap(self, point: Point) -> float:
        return float(point.slacks @ point.multipliers[self._rows])

    def _worth(self, point: Point, residuals: np.ndarray) -> float:
        """What the residuals may change the cost by."""
        return float(np.abs(point.multipliers[1:]) @ np.abs(residuals[1:]))

    def _relative(self, step: Point) -> float:
        variables, vector = self._programme.variables, self._point.vector
        control = max(variables.control_norm(vector), VANISHED * self._first_size)
        pairs = (
            (variables.control_norm, control),
            (variables.state_norm, variables.state_norm(vector)),
        )
        return max(
            norm(step.vector) / max(size, np.finfo(float).tiny ** 0.5) for norm, size in pairs
        )

    def _lengths(self, step: Point) -> tuple[float, float]:
        """The longest shares of a step that keep the slacks, and the multipliers, positive."""
        point, rows = self._point, self._rows
        falls = -step.slacks / point.slacks, -step.multipliers[rows] / point.multipliers[rows]
        primal, dual = (TO_BOUNDARY / fall.max(initial=TO_BOUNDARY) for fall in falls)
        return primal, dual

    def _taken(self, step: Point, primal: float, dual: float) -> Point:
        moved, rows = self._point.moved(step, primal), self._rows
        moved.multipliers[rows] = self._point.multipliers[rows] + dual * step.multipliers[rows]
        return moved

    def _barrier(self, direct: Point, gap: float, worth: float, hindered: bool) -> float:
        """It falls as far as the `direct` step gets, unless the last step was `hindered`."""
        centring = (self._gap(self._taken(direct, *self._lengths(direct))) / gap) ** 3
        centring = max(centring, LEAST_CENTRING, LAG * worth / gap, hindered)
        return min(centring, MOST_CENTRING) * gap / self._shares.sum()

    def _advance(
        self, linearised: Linearised, residuals: np.ndarray, direct: Point, barrier: float
    ) -> bool:
        """Move to a point of less merit. False if the step had to be shortened for that."""
        point, products = self._point, barrier * self._shares
        step = linearised.step(residuals, products) if barrier else direct
        slope = linearised.cost_gradient @ step.vector - products @ (step.slacks / point.slacks)
        weights = PENALTY * np.maximum(*(np.abs(a.multipliers) for a in (point, point.moved(step))))
        weights[COST] = 0.0
        if penalty := weights @ np.abs(residuals):
            weights *= max(1.0, PENALTY * slope / penalty)  # so that the step descends
            slope -= weights @ np.abs(residuals)

        def merit(at: Point, own: np.ndarray) -> float:
            return own[COST] - products @ np.log(at.slacks) + weights @ np.abs(own)

        noise = (
            NOISE
            * (weights + (np.arange(len(weights)) == COST))
            @ self._terms.magnitudes(point.vector)
        )
        before = merit(point, residuals) + noise

        def tried(step: Point, share: float = 1.0) -> bool:
            primal, dual = self._lengths(step)
            trial = self._taken(step, share * primal, dual)
            found = (
                merit(trial, self._residuals(trial)) <= before + SUFFICIENT * share * primal * slope
            )
            self._point = trial if found else point
            return found

        if barrier:
            second_order = direct.slacks * direct.multipliers[self._rows]
            corrected = linearised.step(residuals, products - second_order)
            if min(self._lengths(corrected)) >= min(self._lengths(step)) and tried(corrected):
                return True
        if tried(step):
            return True
        # The equations' curvature may have spoilt a good step, which a second solve mends.
        length = self._lengths(step)[0]
        curved = self._residuals(point.moved(step, length)) / length - residuals * (1 / length - 1)
        if np.isfinite(curved).all() and tried(linearised.step(residuals + curved, products)):
            return True
        share = 0.5
        while not tried(step, share):
            share /= 2
            if share < SHORTEST:
                raise self._failure(_NO_MINIMUM.format("before its steps became too short"))
        return False

    def _failure(self, cause: str) -> SolverFailure:
        """A violation that is priced above the whole cost shows a cause that lies deeper."""
        point, values = self._point, self._terms.values(self._point.vector)
        scale = max(self._terms.magnitudes(point.vector)[COST], self._first_scale)
        prices = {
            limit.stated["name"]: price
            for limit in self._programme.limits
            if (price := (point.multipliers * values)[limit.rows].clip(0).sum()) > scale
        }
        if prices:
            # Equalities that are not independent have no finite multipliers either.
            several = sum(limit.stated["equality"] for limit in self._programme.limits) > 1
            return SolverFailure(
                f"the problem appears to be infeasible: no admissible control was found that meets "
                f"{max(prices, key=prices.__getitem__)}; relax it, or the other limits"
                + ", and leave out any equality that follows from the others"
                * several
            )
        return SolverFailure(cause)
