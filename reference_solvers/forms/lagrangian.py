"""The optimality system that UFL derives from L = tracking(y, u) - residual(y, u; p).

The control is eliminated by u = prox(-L_u / alpha). That leaves the state equation -L_p = 0 and the
adjoint equation -L_y = 0 for the `values` (y, p). This system can be regular where the state
equation alone is singular, and a small alpha does not make it harder to factorise.
"""

from typing import Any

import numpy as np
from scipy import sparse

from reference_solvers.backend import dolfin, ufl
from reference_solvers.forms.discrete import DiscreteProblem, Iterate, Slopes
from reference_solvers.forms.spaces import assign
from reference_solvers.optimisation.factors import Factors, assemble_matrix


class OptimalitySystem:
    """L is affine in the control, so the sensitivity L_u depends on (y, p) alone."""

    def __init__(self, problem: DiscreteProblem) -> None:
        self.problem = problem
        forms, states = problem.forms, problem.states
        self.fields = np.concatenate([states.fields, states.fields + len(forms.unknowns)])
        self._fixed = np.concatenate([states.fixed, states.fixed + len(states.fields)])
        # A penalty makes the state's equations large, and the adjoint's values small.
        ones = np.ones_like(states.slips)
        self._evening = np.append(states.slips, ones), np.append(ones, states.slips)
        y = self._state = dolfin.Function(states.space)
        u = self._controls = problem.functions(problem.start)
        p = self._adjoint = dolfin.Function(states.space)

        def equation(test: Any) -> Any:
            return forms.residual(states.split(y), u, states.split(test))

        self._tracking = forms.tracking(states.split(y), u)
        lagrangian = self._tracking - equation(p)
        state_equation = equation(dolfin.TestFunction(states.space))
        adjoint_equation = dolfin.derivative(-lagrangian, y)
        sensitivities = [dolfin.derivative(lagrangian, control) for control in u]
        self._equations = [dolfin.Form(form) for form in (state_equation, adjoint_equation)]
        self._sensitivities = [dolfin.Form(form) for form in sensitivities]
        self._operator = dolfin.derivative(state_equation, y)
        self._curvature = dolfin.derivative(adjoint_equation, y)
        self._couplings = [[dolfin.derivative(form, f) for f in (y, p)] for form in sensitivities]

    def sensitivity(self, values: np.ndarray) -> np.ndarray:
        """L_u at the quadrature points."""
        self._assign(values)
        return self.problem.density(map(dolfin.assemble, self._sensitivities))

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

    def factorise(self, values: np.ndarray, control: np.ndarray, slopes: Slopes) -> Factors:
        """The derivative of the residual, where the control changes by `slopes` times L_u."""
        self._assign(values, control)
        size = len(values) // 2
        operator = assemble_matrix(self._operator)
        curvature = _matrix(self._curvature, (size, size))
        matrix = sparse.bmat([[operator, None], [curvature, operator.T]])
        for own, slope, forms in zip(self.problem.controls, slopes, self._couplings, strict=True):
            response = own.points.response(slope, own.shape)
            by_state, by_adjoint = (_matrix(form, (response.shape[0], size)) for form in forms)
            change = response @ sparse.hstack([by_state, by_adjoint])
            matrix = matrix - sparse.hstack([by_adjoint, by_state]).T @ change
        return Factors("optimality system", matrix.tocsr(), self.fields, self._fixed, self._evening)

    def _assign(self, values: np.ndarray, control: np.ndarray | None = None) -> None:
        state, adjoint = np.split(values, 2)
        assign(self._state, state)
        assign(self._adjoint, adjoint)
        if control is not None:
            shares = self.problem.split(control)
            for function, (own, share) in zip(self._controls, shares, strict=True):
                assign(function, own.points.coefficients(share, own.shape))


def _matrix(form: Any, shape: tuple[int, int]) -> sparse.csr_matrix:
    """A form that vanishes identically cannot be assembled."""
    if ufl.algorithms.expand_derivatives(form).empty():
        return sparse.csr_matrix(shape)
    return assemble_matrix(form)
