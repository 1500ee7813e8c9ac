"""Adam (Kingma and Ba, 2015) on the whole batch."""

import math

import torch
from torch import Tensor

from aonn.neural.optimizers.base import NOT_FINITE, Optimizer, Outcome
from aonn.neural.optimizers.least_squares import Objective
from aonn.runtime.distributed import from_leader

# The values that the authors recommend.
_BETAS, _EPSILON = (0.9, 0.999), 1e-8


class Adam(Optimizer):
    typical_steps = 100

    def __init__(self, learning_rate: float) -> None:
        super().__init__()
        self.learning_rate = learning_rate

    def minimise(self, objective: Objective, weights: Tensor, steps: int) -> Outcome:
        weights = from_leader(weights)
        best, memory = Outcome(weights, math.inf), self.memory
        for step in range(steps + 1):
            mean_square, gradient = objective.loss_and_gradient(weights)
            loss = math.sqrt(float(mean_square))
            if not math.isfinite(loss):
                memory.clear()
                return best._replace(event=NOT_FINITE)
            if loss < best.loss:
                best = Outcome(weights, loss)
            if step == steps or loss == 0:
                break
            gradient = gradient / loss
            count = memory["count"] = float(memory.get("count", 0)) + 1
            moments = []
            for power, beta in enumerate(_BETAS, 1):
                moment = beta * memory.get(f"moment{power}", 0.0) + (1 - beta) * gradient**power
                memory[f"moment{power}"] = moment
                moments.append(moment / (1 - beta**count))
            change = self.learning_rate * moments[0] / (torch.sqrt(moments[1]) + _EPSILON)
            weights = from_leader(weights - change)
        return best
