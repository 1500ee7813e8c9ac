"""Coupled steps: the state and the adjoint at once, with the control eliminated.

This method is not the paper's. AONN's outer loop is of first order, so it needs about the root of
the condition number in steps, and the recovered control has the adjoint's error times 1 / alpha.
Here the state equation holds the recovered control, and Gauss-Newton sees the whole system.
Compare Dai, Jin, Sau and Zhou (arXiv 2308.11925).
"""

from aonn.methods.base import Losses
from aonn.methods.joint import Joint
from aonn.methods.scaling import Scaling
from aonn.methods.settings import Settings
from aonn.problem.statement import Problem


class Coupled(Joint):
    def __init__(
        self, problem: Problem, settings: Settings, scaling: Scaling | None = None
    ) -> None:
        super().__init__(problem, settings, scaling)
        recovered = dict(zip(self.system.control, self.recovered, strict=True))
        self.state_rows = [row.xreplace(recovered) for row in self.state_rows]
        self.adjoint_rows = [row.xreplace(recovered) for row in self.adjoint_rows]
        balance = self.hoist(self.scaling.balance())
        rows = [*self.state_rows, *(balance * row for row in self.adjoint_rows)]
        self.train_jointly(rows, [*problem.states, *problem.adjoints])
        self.add_control_fit()

    def iterate(self, iteration: int) -> Losses:
        # The control is the optimal one for the adjoint by construction.
        return super().iterate(iteration)._replace(variational=0.0)

    def finish(self) -> None:
        self.show_control(self.recovered_control())
        self.fit_control_at_end()
