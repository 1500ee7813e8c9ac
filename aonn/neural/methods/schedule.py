"""How much each iteration does, and what that costs."""

from bisect import bisect
from collections.abc import Sequence
from dataclasses import dataclass, replace

from aonn.neural.methods import batches
from aonn.neural.methods.settings import Settings
from aonn.neural.methods.subproblem import Subproblem

_SWEEP_POWER = 4  # Sweeps pay only once the batches are large, so they come late.


@dataclass(frozen=True)
class Schedule:
    """Each of the `iterations` trains the `subproblems`, on batches that are `thinned` so often.

    `sweeps` is the least and the last number of cheap follow-up steps in one iteration.
    """

    settings: Settings
    subproblems: Sequence[Subproblem]
    iterations: int
    thinned: int = 1
    sweeps: tuple[int, int] = (0, 0)

    def batch_size(self, iteration: int) -> int:
        size = batches.batch_size(self.settings, batches.ramp(iteration, self.iterations))
        return -(-size // self.thinned)

    def sweeps_at(self, iteration: int) -> int:
        least, last = self.sweeps
        return max(least, round(last * batches.ramp(iteration, self.iterations) ** _SWEEP_POWER))

    def operations(self, iteration: int) -> float:
        """The arithmetic of one iteration, by a fixed model of cost."""
        steps, sweeps = self.settings.epochs_at(iteration), self.sweeps_at(iteration)
        size = self.batch_size(iteration)
        return sum(subproblem.operations(steps, sweeps, size) for subproblem in self.subproblems)

    def total_operations(self, start: int = 0) -> float:
        return sum(map(self.operations, range(start, self.iterations)))

    def within(self, operations: float, most: int, start: int = 0) -> "Schedule":
        """The longest, of at `most` iterations, that takes no more `operations` from `start` on."""

        def cost(iterations: int) -> float:
            return replace(self, iterations=iterations).total_operations(start)

        more = bisect(range(start + 1, most + 1), operations, key=cost)
        return replace(self, iterations=max(start + more, 1))
