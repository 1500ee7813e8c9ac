"""Methods that train all their networks at once, on one least-squares loss."""

from collections.abc import Sequence
from dataclasses import replace

from aonn.neural.methods.aonn import AONN
from aonn.neural.methods.base import Method, Rows
from aonn.neural.methods.losses import Losses
from aonn.neural.methods.schedule import Schedule
from aonn.problem.statement.symbols import Field
from aonn.runtime.chunks import CHUNK

_THINNED = 3  # Each point gives a row for all three conditions.


class Joint(Method):
    """A joint step costs several of AONN's. With `match_work` a run gets as many as take the
    arithmetic that AONN takes on the same settings, and spends it on more steps with smaller
    batches, which measures better.
    """

    def train_jointly(self, rows: Rows, fields: Sequence[Field]) -> None:
        settings = self.settings
        self._joint = self.subproblem("kkt", rows, fields)
        self.schedule = Schedule(settings, [self._joint], settings.iterations)
        if settings.match_work:
            budget = AONN(self.problem, settings, self.scaling).schedule.total_operations()
            thinned = replace(self.schedule, thinned=_THINNED)
            self.schedule = thinned.within(budget, 2 * settings.iterations - 1)

    def iterate(self, iteration: int) -> Losses:
        size = self.schedule.batch_size(iteration)
        self._joint.fit(self.settings.epochs_at(iteration), size, iteration)
        losses, _ = self.gauge.measure(lambda p: slice(min(p.trained, p.count(2 * CHUNK))))
        return losses
