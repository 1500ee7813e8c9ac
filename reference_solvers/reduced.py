"""The cost as a function of the control alone, with dolfin-adjoint's gradient."""

import numpy as np

from reference_solvers.backend import adjoint, dolfin
from reference_solvers.discrete import DiscreteProblem, Iterate
from reference_solvers.tape import StateSolve


class ReducedCost:
    """The tape holds the tracking term. The control's own cost is pointwise, and is left out.

    The first state solve is for the control of `guess`, and starts from its state.
    """

    def __init__(self, problem: DiscreteProblem, guess: Iterate | None = None) -> None:
        self.problem = problem
        self.start = problem.start if guess is None else guess.control
        model, points, states = problem.model, problem.points, problem.states
        adjoint.set_working_tape(adjoint.Tape())
        state = adjoint.Function(states.space)
        control = points.function(self.start, model.control_shape)
        parts, tests = states.split(state), states.split(dolfin.TestFunction(states.space))
        form = model.residual(*parts, control, *tests) * points.dx
        first_state = states.extension() if guess is None else guess.state
        self._block = StateSolve(form, state, states, first_state)
        self._block.record()
        tracking = adjoint.assemble(model.tracking(*parts, control) * points.dx)
        self._functional = adjoint.ReducedFunctional(tracking, adjoint.Control(control))

    def evaluate(self, control: np.ndarray) -> Iterate:
        """One state solve and one adjoint solve."""
        points, shape = self.problem.points, self.problem.model.control_shape
        self.problem.evaluations += 1
        tracking = float(self._functional(points.function(control, shape)))
        sensitivity = points.density(self._functional.derivative().vector(), shape)
        solves = self._block.forward, self._block.backward
        return Iterate(control, tracking, sensitivity, *(solve.values for solve in solves))
