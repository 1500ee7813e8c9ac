"""Dense BFGS with a strong Wolfe line search, on the root-mean-square loss, as in the paper."""

import math
import warnings

import numpy as np
import torch
from scipy.optimize import line_search
from torch import Tensor

from aonn.optimizers.base import NOT_FINITE, Optimizer, Outcome
from aonn.optimizers.least_squares import LeastSquares
from aonn.optimizers.residuals import Residuals

# One search shrinks its step by only a few orders. Close to a minimum, and with the inverse
# Hessian just reset, the step can be too long by more than that.
_SHORTENINGS = (1.0, 1e-4, 1e-8)

Point = tuple[Tensor, float, Tensor]


def _evaluate(objective: LeastSquares, weights: Tensor) -> Point:
    mean_square, half_gradient = objective.loss_and_gradient(weights)
    loss = math.sqrt(float(mean_square))
    return weights, loss, half_gradient / (loss or 1.0)


def _search(
    objective: LeastSquares, start: Point, direction: Tensor, previous_loss: float
) -> tuple[Point, str | None]:
    """A point that meets the strong Wolfe conditions, or else the best one seen and why."""
    seen = {0.0: start}

    def at(length: np.ndarray) -> Point:
        t = float(length[0])
        if t not in seen:
            seen[t] = _evaluate(objective, start[0] + t * direction)
        return seen[t]

    with warnings.catch_warnings():
        warnings.simplefilter("ignore", RuntimeWarning)
        length, *_, slope = line_search(
            lambda t: at(t)[1] if math.isfinite(at(t)[1]) else math.inf,
            lambda t: np.array([float(at(t)[2] @ direction)]),
            np.zeros(1),
            np.ones(1),
            old_fval=start[1],
            old_old_fval=previous_loss,
        )
    if length is not None and slope is not None and math.isfinite(seen[float(length)][1]):
        return seen[float(length)], None
    finite = [point for point in seen.values() if math.isfinite(point[1])]
    event = "line search failed" if len(finite) == len(seen) else NOT_FINITE
    return min(finite, key=lambda point: point[1]), event


class BFGS(Optimizer):
    typical_steps = 50

    def new_subproblem(self) -> None:
        self.memory.clear()

    def minimise(self, objective: LeastSquares, weights: Tensor, steps: int) -> Outcome:
        weights, loss, gradient = _evaluate(objective, weights)
        if not math.isfinite(loss):
            return Outcome(weights, loss, NOT_FINITE)
        inverse = self.memory.get("inverse_hessian")
        inverse = (
            inverse.clone() if isinstance(inverse, Tensor) else torch.ones_like(weights).diag()
        )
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
    def matrix_entries(weights: int) -> int:
        return 2 * weights**2
