"""The cost as a function of the control alone, with dolfin-adjoint's gradient."""

import numpy as np

from reference_solvers.backend import adjoint, dolfin
from reference_solvers.forms.discrete import DiscreteProblem, Iterate
from reference_solvers.forms.guess import first_state
from reference_solvers.optimisation.tape import StateSolve


class ReducedCost:
    """The tape holds the tracking term. The control's own cost is pointwise, and is left out.

    The first state solve is for the control of `guess`, and starts from its state.
    """

    def __init__(self, problem: DiscreteProblem, guess: Iterate | None = None) -> None:
        self.problem = problem
        self.start = problem.start if guess is None else guess.control
        forms, states = problem.forms, problem.states
        adjoint.set_working_tape(adjoint.Tape())
        state = adjoint.Function(states.space)
        controls = problem.functions(self.start)
        parts, tests = states.split(state), states.split(dolfin.TestFunction(states.space))
        start = first_state(states) if guess is None else guess.state
        self._block = StateSolve(forms.residual(parts, controls, tests), state, states, start)
        self._block.record()
        tracking = adjoint.assemble(forms.tracking(parts, controls))
        self._functional = adjoint.ReducedFunctional(tracking, list(map(adjoint.Control, controls)))

    def evaluate(self, control: np.ndarray) -> Iterate:
        """One state solve and one adjoint solve."""
        problem = self.problem
        problem.evaluations += 1
        tracking = float(self._functional(problem.functions(control)))
        sensitivity = problem.density(part.vector() for part in self._functional.derivative())
        solves = self._block.forward, self._block.backward
        return Iterate(control, tracking, sensitivity, *(solve.values for solve in solves))
