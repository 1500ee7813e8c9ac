"""The state solve as a block on dolfin-adjoint's tape.

dolfin-adjoint derives the adjoint equation and the gradient from the weak form, as it does for
its own `solve`. Only the linear algebra is replaced, so that factorisations are reused.
"""

from collections.abc import Callable
from typing import Any

import numpy as np
from fenics_adjoint.blocks.solving import GenericSolveBlock

from reference_solvers.backend import adjoint, dolfin, ufl
from reference_solvers.forms.spaces import StateSpace, assign
from reference_solvers.optimisation.factors import Factors, assemble_matrix
from reference_solvers.optimisation.newton import Newton


class FormSolver:
    """Newton's method for forms that hold the function `solution`."""

    def __init__(self, name: str, states: StateSpace, values: np.ndarray) -> None:
        self._newton, self._states = Newton(name, states.fields, values), states
        self.solution = dolfin.Function(states.space)

    @property
    def values(self) -> np.ndarray:
        return self._newton.values

    def solve(self, residual: Callable[[], Any], jacobian: Any) -> None:
        """Zero `residual()`, a vector assembled at `self.solution`, with derivative `jacobian`."""

        def residual_at(values: np.ndarray) -> np.ndarray:
            assign(self.solution, values)
            return residual().get_local()

        def factorise(values: np.ndarray) -> Factors:
            assign(self.solution, values)
            matrix, states = assemble_matrix(jacobian), self._states
            name, evening = f"{self._newton.name} equation", np.sqrt(states.slips)
            return Factors(name, matrix, states.fields, states.fixed, (evening, evening))

        self._newton.solve(residual_at, factorise)
        assign(self.solution, self.values)


class StateSolve(GenericSolveBlock):
    """Solves `form` = 0 for `state`, from coefficients `start` that have the boundary values."""

    def __init__(self, form: Any, state: Any, states: StateSpace, start: np.ndarray) -> None:
        super().__init__(form, 0, state, None)
        self.forward = FormSolver("state", states, start)
        self.backward = FormSolver("adjoint", states, np.zeros_like(start))

    def record(self) -> None:
        """Solve once, and put the solve on the working tape."""
        adjoint.get_working_tape().add_block(self)
        with adjoint.stop_annotating():
            self._forward_solve(self.lhs, 0, self.func, [])
        self.add_output(self.func.create_block_variable())

    def _forward_solve(self, lhs: Any, rhs: Any, func: Any, bcs: Any) -> Any:
        iterate = self.forward.solution
        form = ufl.replace(lhs, {func: iterate})
        compiled = dolfin.Form(form)
        self.forward.solve(lambda: dolfin.assemble(compiled), dolfin.derivative(form, iterate))
        func.vector()[:] = iterate.vector()
        return func

    def _assemble_and_solve_adj_eq(self, form: Any, source: Any, compute_bdy: bool) -> Any:
        iterate = self.backward.solution
        compiled = dolfin.Form(ufl.action(form, iterate))
        self.backward.solve(lambda: dolfin.assemble(compiled) - source, form)
        return iterate, None
