"""The interface that every optimiser shares."""

from abc import ABC, abstractmethod
from typing import NamedTuple

from torch import Tensor

from aonn.neural.optimizers.least_squares import Objective
from aonn.neural.optimizers.residuals import Residuals

NOT_FINITE = "non-finite loss"


class Outcome(NamedTuple):
    """The best weights found, their root-mean-square loss, and what went wrong on the way."""

    weights: Tensor
    loss: float
    event: str | None = None


class Optimizer(ABC):
    """Lowers a least-squares loss, and never returns a point worse than its start.

    `memory` is all that it carries from call to call, and is what a checkpoint stores. Its
    tensors are replaced, never changed in place. `typical_steps` is about one Gauss-Newton step.

    All ranks end with the leader's weights, bit for bit, however each of them rounds.
    """

    typical_steps = 1

    def __init__(self) -> None:
        self.memory: dict[str, Tensor | float] = {}

    @abstractmethod
    def minimise(self, objective: Objective, weights: Tensor, steps: int) -> Outcome:
        """Take up to `steps` steps."""

    def follow(self, objective: Objective, weights: Tensor) -> Outcome:
        """One cheap step after `minimise`, on the same points with slightly different data."""
        return self.minimise(objective, weights, 1)

    def new_subproblem(self) -> None:  # noqa: B027
        """Forget what does not carry over to another loss."""

    def step_operations(self, residuals: Residuals, points: int) -> float:
        """The cost of a step, in floating-point operations at the rate of a large product."""
        return 3 * pass_cost(residuals, points)

    def follow_operations(self, residuals: Residuals, points: int) -> float:
        return self.step_operations(residuals, points)

    @staticmethod
    def matrix_entries(weights: int, chunk_factor: int = 1) -> int:
        """How many numbers its dense matrices hold at once, on a device with this factor."""
        return 0


def pass_cost(residuals: Residuals, points: int) -> float:
    """A pass through narrow layers runs at about a quarter of the rate of a large product."""
    return 4 * residuals.pass_operations() * points
