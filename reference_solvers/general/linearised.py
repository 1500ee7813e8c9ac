"""Newton's equations for a programme whose inequalities g <= 0 have slacks: g + s = 0, s > 0."""

from dataclasses import dataclass

import numpy as np
from scipy import sparse

from reference_solvers.failure import SolverFailure
from reference_solvers.general.programme import COST, Programme
from reference_solvers.general.saddle import NoMinimum, SaddleFactors

# A shift of 1 is the curvature at which doubling a control changes the cost by its own size.
LEAST_SHIFT, MOST_SHIFT, SHIFT_GROWTH = 1e-10, 1e12, 10


@dataclass(frozen=True)
class Point:
    """The unknowns, a multiplier for each row and a slack for each inequality; or their changes."""

    vector: np.ndarray
    multipliers: np.ndarray
    slacks: np.ndarray

    def moved(self, step: "Point", length: float = 1.0) -> "Point":
        vector, slacks = self.vector + length * step.vector, self.slacks + length * step.slacks
        return Point(vector, self.multipliers + length * step.multipliers, slacks)


class Linearised:
    """At a `point`, for the `inequalities` that have these rows. `scale` is the size of the cost.

    Where the Hessian belongs to no minimum, the controls' entries are raised by a `shift`, for
    which that of the last iteration is the guide.
    """

    def __init__(
        self,
        programme: Programme,
        inequalities: np.ndarray,
        point: Point,
        scale: float,
        shift: float,
    ) -> None:
        self._programme, self._rows, self._point = programme, inequalities, point
        self._free = np.flatnonzero(programme.free)
        jacobian, hessian = programme.terms.derivatives(point.vector, point.multipliers)
        self.cost_gradient = jacobian[COST].toarray()[0]
        self._gradient, self._limits = jacobian.T @ point.multipliers, jacobian[inequalities]
        self._stiffness = point.multipliers[inequalities] / point.slacks
        hessian = hessian + self._limits.T @ sparse.diags(self._stiffness) @ self._limits
        hessian = hessian.tocsr()[self._free][:, self._free]
        equations = jacobian[programme.equalities][:, self._free]
        unit, self.shift = sparse.diags(scale * self._unit_curvature()[self._free]), 0.0
        while self.shift <= MOST_SHIFT:
            try:
                self._factors = SaddleFactors(hessian + self.shift * unit, equations)
                return
            except NoMinimum:
                first = max(shift / SHIFT_GROWTH, LEAST_SHIFT)
                self.shift = self.shift * SHIFT_GROWTH ** (1 if shift else 2) or first
        raise SolverFailure(
            "the linearised equations and equalities are singular: they may contradict or repeat "
            "each other, or leave a state undetermined"
        )

    def _unit_curvature(self) -> np.ndarray:
        variables = self._programme.variables
        curvature = variables.weights.copy()
        for control in variables.controls:
            own = control.columns
            squared = np.sum(curvature[own] * self._point.vector[own] ** 2)
            curvature[own] /= squared or curvature[own].sum()
        return curvature

    def step(self, residuals: np.ndarray, products: np.ndarray) -> Point:
        """The step that cancels the `residuals`, and gives slack x multiplier = `products`."""
        point, rows = self._point, self._rows
        change = (
            products / point.slacks + self._stiffness * residuals[rows] - point.multipliers[rows]
        )
        vector, multipliers = self.response(self._gradient + self._limits.T @ change, residuals)
        rise = self._limits @ vector
        multipliers[rows] = change + self._stiffness * rise
        return Point(vector, multipliers, -residuals[rows] - rise)

    def response(
        self, gradient: np.ndarray, residuals: np.ndarray
    ) -> tuple[np.ndarray, np.ndarray]:
        """The changes of the unknowns and the equalities' multipliers that cancel these."""
        equalities, count = self._programme.equalities, len(self._free)
        changes = -self._factors.solve(np.append(gradient[self._free], residuals[equalities]))
        vector, multipliers = np.zeros_like(gradient), np.zeros_like(residuals)
        vector[self._free], multipliers[equalities] = changes[:count], changes[count:]
        return vector, multipliers
