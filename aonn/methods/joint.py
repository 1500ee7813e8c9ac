"""Methods that train all their networks at once, on one least-squares loss."""

from bisect import bisect
from collections.abc import Sequence

import sympy

from aonn.methods.aonn import AONN
from aonn.methods.base import Losses, Method, Subproblem
from aonn.networks.sample import CHUNK
from aonn.problem.symbols import Field


class Joint(Method):
    """A joint step costs several of AONN's. With `match_work` a run gets as many as take the
    arithmetic that AONN takes on the same settings, and spends it on more steps with smaller
    batches, which measures better: each point here gives a row for every condition.
    """

    def train_jointly(self, rows: Sequence[sympy.Expr], fields: Sequence[Field]) -> None:
        self.rows = list(rows)
        self._joint = self.subproblem("kkt", rows, fields)
        if self.settings.match_work:
            budget = AONN(self.problem, self.settings, self.scaling).total_operations()

            def cost(iterations: int) -> float:
                self.iterations = iterations
                return self.total_operations()

            counts = range(1, 2 * self.settings.iterations)
            self.iterations = max(bisect(counts, budget, key=cost), 1)

    def trained_each_iteration(self) -> list[Subproblem]:
        return [self._joint]

    def batch_size(self, iteration: int) -> int:
        size = super().batch_size(iteration)
        return -(-size // 3) if self.settings.match_work else size

    def iterate(self, iteration: int) -> Losses:
        batch = self.draw(self._joint, self.batch_size(iteration), iteration)
        self.fit(self._joint, self.settings.epochs_at(iteration), batch)
        return self.measure(slice(min(self.settings.points, 2 * CHUNK)))[0]
