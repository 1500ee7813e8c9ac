"""Newton's method that keeps its LU factors for as long as they still contract the error.

Successive controls are close, so one factorisation serves many state solves, and for a linear
equation it serves them all.
"""

from collections.abc import Callable
from typing import Any

import numpy as np

from reference_solvers.backend import dolfin
from reference_solvers.factors import Factors, assemble_matrix, field_sizes, relative_size
from reference_solvers.failure import SolverFailure
from reference_solvers.spaces import StateSpace, assign

TOLERANCE = 1e-10  # on the size of an update relative to its field, so the same on every mesh
MAX_STEPS = 60
SLOW_CONTRACTION = 0.1
SMALLEST_DAMPING = 1e-4


class Newton:
    """Solves one family of equations, each from the `values` that solved the one before."""

    def __init__(self, name: str, states: StateSpace, values: np.ndarray) -> None:
        self.name, self.values, self._states = name, values, states
        self.solution = dolfin.Function(states.space)
        self._factors: Any = None

    def solve(self, residual: Callable[[], Any], jacobian: Any) -> None:
        """Zero `residual()`, a vector assembled at `self.solution`, with derivative `jacobian`."""
        fields = self._states.fields
        fresh = self._factors is None
        if fresh:
            self._factorise(jacobian)
        update = self._update(residual, self.values)
        floor = self._factors.scales(np.abs(self.values) + np.abs(update), TOLERANCE)
        damping = 1.0
        for _ in range(MAX_STEPS):
            scales = np.maximum(floor, field_sizes(self.values - update, fields))
            size = relative_size(update, scales, fields)
            if size <= TOLERANCE:
                self.values = self.values - update
                assign(self.solution, self.values)
                return
            trial = self.values - damping * update
            following = self._update(residual, trial)
            contraction = relative_size(following, scales, fields) / size
            if contraction < 1:
                self.values, update, damping, fresh = trial, following, 1.0, False
            elif fresh:
                damping /= 4
                if damping < SMALLEST_DAMPING:
                    break
            if not fresh and not contraction < SLOW_CONTRACTION:
                self._factorise(jacobian)
                update, fresh = self._update(residual, self.values), True
                floor = self._factors.scales(self.values, TOLERANCE)
        raise SolverFailure(f"Newton's method did not converge on the {self.name} equation")

    def _factorise(self, jacobian: Any) -> None:
        assign(self.solution, self.values)
        matrix, states = assemble_matrix(jacobian), self._states
        name, evening = f"{self.name} equation", np.sqrt(states.slips)
        self._factors = Factors(name, matrix, states.fields, states.fixed, (evening, evening))

    def _update(self, residual: Callable[[], Any], values: np.ndarray) -> np.ndarray:
        assign(self.solution, values)
        return self._factors.solve(residual().get_local())
