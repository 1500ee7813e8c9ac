"""The optimality system that UFL derives from L = tracking(y, u) - residual(y, u; p).

The control is eliminated by u = prox(-L_u / alpha). That leaves the state equation -L_p = 0 and the
adjoint equation -L_y = 0 for the `values` (y, p). This system can be regular where the state
equation alone is singular, and a small alpha does not make it harder to factorise.
"""

from typing import Any

import numpy as np
from scipy import sparse

from reference_solvers.backend import dolfin, ufl
from reference_solvers.discrete import DiscreteProblem, Iterate
from reference_solvers.factors import Factors, assemble_matrix
from reference_solvers.spaces import assign


class OptimalitySystem:
    """L is affine in the control, so the sensitivity L_u depends on (y, p) alone."""

    def __init__(self, problem: DiscreteProblem) -> None:
        self.problem = problem
        model, points, states = problem.model, problem.points, problem.states
        self.fields = np.concatenate([states.fields, states.fields + len(model.unknowns)])
        self._fixed = np.concatenate([states.fixed, states.fixed + len(states.fields)])
        self._shape = model.control_shape
        y = self._state = dolfin.Function(states.space)
        u = self._control = points.function(problem.start, self._shape)
        p = self._adjoint = dolfin.Function(states.space)

        def equation(test: Any) -> Any:
            return model.residual(*states.split(y), u, *states.split(test)) * points.dx

        self._tracking = model.tracking(*states.split(y), u) * points.dx
        lagrangian = self._tracking - equation(p)
        state_equation = equation(dolfin.TestFunction(states.space))
        adjoint_equation = dolfin.derivative(-lagrangian, y)
        sensitivity = dolfin.derivative(lagrangian, u)
        self._equations = [dolfin.Form(form) for form in (state_equation, adjoint_equation)]
        self._sensitivity = dolfin.Form(sensitivity)
        self._operator = dolfin.derivative(state_equation, y)
        self._curvature = dolfin.derivative(adjoint_equation, y)
        self._couplings = [dolfin.derivative(sensitivity, field) for field in (y, p)]

    def sensitivity(self, values: np.ndarray) -> np.ndarray:
        """L_u at the quadrature points."""
        self._assign(values)
        return self.problem.points.density(dolfin.assemble(self._sensitivity), self._shape)

    def residual(self, values: np.ndarray, control: np.ndarray) -> np.ndarray:
        self._assign(values, control)
        residual = np.concatenate([dolfin.assemble(form).get_local() for form in self._equations])
        residual[self._fixed] = 0.0
        return residual

    def iterate(self, values: np.ndarray) -> Iterate:
        sensitivity = self.sensitivity(values)
        control = self.problem.recover(sensitivity)
        self._assign(values, control)
        return Iterate(control, dolfin.assemble(self._tracking), sensitivity, *np.split(values, 2))

    def factorise(self, values: np.ndarray, control: np.ndarray, slope: np.ndarray) -> Factors:
        """The derivative of the residual, where the control changes by `slope` times L_u."""
        self._assign(values, control)
        points, size = self.problem.points, len(values) // 2
        operator = assemble_matrix(self._operator)
        curvature = _matrix(self._curvature, (size, size))
        response = points.response(slope, self._shape)
        by_state, by_adjoint = (_matrix(f, (response.shape[0], size)) for f in self._couplings)
        through_control = sparse.hstack([by_adjoint, by_state]).T @ (
            response @ sparse.hstack([by_state, by_adjoint])
        )
        matrix = sparse.bmat([[operator, None], [curvature, operator.T]]) - through_control
        return Factors("optimality system", matrix.tocsr(), self.fields, self._fixed)

    def _assign(self, values: np.ndarray, control: np.ndarray | None = None) -> None:
        state, adjoint = np.split(values, 2)
        assign(self._state, state)
        assign(self._adjoint, adjoint)
        if control is not None:
            assign(self._control, self.problem.points.coefficients(control, self._shape))


def _matrix(form: Any, shape: tuple[int, int]) -> sparse.csr_matrix:
    """A form that vanishes identically cannot be assembled."""
    if ufl.algorithms.expand_derivatives(form).empty():
        return sparse.csr_matrix(shape)
    return assemble_matrix(form)
