"""Dense BFGS with a strong Wolfe line search, on the root-mean-square loss, as in the paper."""

import math
import warnings
from collections.abc import Callable

import numpy as np
import torch
from scipy.optimize import line_search
from torch import Tensor

from aonn.neural.optimizers.base import NOT_FINITE, Optimizer, Outcome
from aonn.neural.optimizers.least_squares import Objective
from aonn.neural.optimizers.residuals import Residuals
from aonn.runtime.distributed import from_leader, json_from_leader, rank

# One search shrinks its step by only a few orders. Close to a minimum, and with the inverse
# Hessian just reset, the step can be too long by more than that.
_SHORTENINGS = (1.0, 1e-4, 1e-8)

Point = tuple[Tensor, float, Tensor]


def _evaluate(objective: Objective, weights: Tensor) -> Point:
    weights = from_leader(weights)
    mean_square, half_gradient = objective.loss_and_gradient(weights)
    loss = math.sqrt(float(mean_square))
    return weights, loss, half_gradient / (loss or 1.0)


def _wolfe_length(
    at: Callable[[float], Point], direction: Tensor, previous_loss: float
) -> float | None:
    """A step along `direction` that meets the strong Wolfe conditions, if one is found."""

    def loss(length: np.ndarray) -> float:
        value = at(float(length[0]))[1]
        return value if math.isfinite(value) else math.inf

    def slope(length: np.ndarray) -> np.ndarray:
        return np.array([float(at(float(length[0]))[2] @ direction)])

    with warnings.catch_warnings(action="ignore", category=RuntimeWarning):
        length, *_, last_slope = line_search(
            loss, slope, np.zeros(1), np.ones(1), old_fval=at(0.0)[1], old_old_fval=previous_loss
        )
    return None if length is None or last_slope is None else float(length)


def _search(
    objective: Objective, start: Point, direction: Tensor, previous_loss: float
) -> tuple[Point, str | None]:
    """A point that meets the strong Wolfe conditions, or else the best one seen and why.

    Only the leader searches. It calls out each length that the other ranks must help to evaluate,
    and then None.
    """
    seen = {0.0: start}

    def visit(length: float) -> None:
        seen[length] = _evaluate(objective, start[0] + length * direction)

    def at(length: float) -> Point:
        if length not in seen:
            json_from_leader(length)
            visit(length)
        return seen[length]

    found = _wolfe_length(at, direction, previous_loss) if rank() == 0 else None
    called: float | None = None
    while (called := json_from_leader(called)) is not None:
        visit(called)
    found = json_from_leader(found)
    if found is not None and math.isfinite(seen[found][1]):
        return seen[found], None
    finite = [point for point in seen.values() if math.isfinite(point[1])]
    event = "line search failed" if len(finite) == len(seen) else NOT_FINITE
    return min(finite, key=lambda point: point[1]), event


class BFGS(Optimizer):
    typical_steps = 50

    def new_subproblem(self) -> None:
        self.memory.clear()

    def minimise(self, objective: Objective, weights: Tensor, steps: int) -> Outcome:
        weights, loss, gradient = _evaluate(objective, weights)
        if not math.isfinite(loss):
            return Outcome(weights, loss, NOT_FINITE)
        kept = self.memory.get("inverse_hessian")
        inverse = kept.clone() if isinstance(kept, Tensor) else torch.ones_like(weights).diag()
        self.memory["inverse_hessian"] = inverse
        descent = inverse @ gradient
        # This makes the first trial step about one long.
        previous_loss = loss + float(gradient.norm()) / 2
        for _ in range(steps):
            if loss == 0:
                break
            for shortening in _SHORTENINGS:
                start = weights, loss, gradient
                found, event = _search(objective, start, -shortening * descent, previous_loss)
                if found[1] < loss:
                    break
            if event:
                self.memory.clear()
                return Outcome(found[0], found[1], event)
            s, y = found[0] - weights, found[2] - gradient
            previous_loss, (weights, loss, gradient) = loss, found
            # H y and the next direction both follow from one product with the old matrix.
            product = inverse @ gradient
            hy, curvature = product - descent, s @ y
            v = s * (curvature + y @ hy) / (2 * curvature**2) - hy / curvature
            inverse.addmm_(torch.stack([s, v], 1), torch.stack([v, s]))
            descent = product + s * (v @ gradient) + v * (s @ gradient)
        return Outcome(weights, loss)

    def step_operations(self, residuals: Residuals, points: int) -> float:
        # Its matrix products are limited by memory, at a tenth of the rate of a large product.
        return super().step_operations(residuals, points) + 60 * sum(residuals.sizes) ** 2

    @staticmethod
    def matrix_entries(weights: int, chunk_factor: int = 1) -> int:
        return 2 * weights**2
