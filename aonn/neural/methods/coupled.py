"""Coupled steps: the state and the adjoint at once, with the control eliminated.

This method is not the paper's. AONN's outer loop is of first order, so it needs about the root of
the condition number in steps, and the recovered control has the adjoint's error times 1 / alpha.
Here the state equation holds the recovered control, and Gauss-Newton sees the whole system.
Compare Dai, Jin, Sau and Zhou (arXiv 2308.11925).
"""

import sympy

from aonn.neural.methods.collocation import Collocation
from aonn.neural.methods.joint import Joint
from aonn.neural.methods.losses import Losses, eliminated
from aonn.problem.optimality.system import Conditions


class Coupled(Joint):
    eliminates_control = True

    def declare(self) -> None:
        self._balance = self.scaling.balance()
        self.train_jointly(self._rows, self.problem.unknowns)
        self.add_control_fit()

    def _rows(self, place: Collocation, conditions: Conditions) -> list[sympy.Expr]:
        adjoint = (place.factor(self._balance) * row for row in place.adjoint_rows(conditions))
        return eliminated(place, conditions, [*place.state_rows(conditions), *adjoint])

    def iterate(self, iteration: int) -> Losses:
        # The control is the optimal one for the adjoint by construction.
        return super().iterate(iteration)._replace(variational=0.0)

    def finish(self) -> None:
        for place in self.driven:
            place.show_control(place.evaluate(place.recovery))
        self.fit_control_at_end()
