"""Newton's method that keeps its LU factors for as long as they still contract the error.

Successive controls are close, so one factorisation serves many state solves, and for a linear
equation it serves them all.
"""

from collections.abc import Callable
from typing import Any

import numpy as np

from reference_solvers.backend import dolfin
from reference_solvers.failure import SolverFailure

TOLERANCE = 1e-10  # on the size of an update relative to the solution, so the same on every mesh
MAX_STEPS = 60
SLOW_CONTRACTION = 0.1
SMALLEST_DAMPING = 1e-4


class Newton:
    """Solves one family of equations, each from the solution of the one before."""

    def __init__(self, name: str, space: Any, fixed: np.ndarray, values: np.ndarray) -> None:
        self.name, self.fixed = name, fixed
        self.solution = dolfin.Function(space)
        self._values = np.zeros(space.dim())
        self._values[fixed] = values
        self._factors: Any = None

    def solve(self, residual: Callable[[], Any], jacobian: Any) -> None:
        """Zero `residual()`, a vector assembled at `self.solution`, with derivative `jacobian`."""
        start = np.linalg.norm(self._values)
        fresh = self._factors is None
        if fresh:
            self._factorise(jacobian)
        update = self._update(residual, self._values)
        damping = 1.0
        for _ in range(MAX_STEPS):
            size = np.linalg.norm(update)
            if size <= TOLERANCE * max(start, np.linalg.norm(self._values)):
                self._values = self._values - update
                self._assign(self._values)
                return
            trial = self._values - damping * update
            following = self._update(residual, trial)
            contraction = np.linalg.norm(following) / size
            if contraction < 1:
                self._values, update, damping, fresh = trial, following, 1.0, False
            elif fresh:
                damping /= 4
                if damping < SMALLEST_DAMPING:
                    break
            if not fresh and not contraction < SLOW_CONTRACTION:
                self._factorise(jacobian)
                update, fresh = self._update(residual, self._values), True
        raise SolverFailure(
            f"Newton's method did not converge on the {self.name} equation; "
            "it may have no solution at this parameter, or need a finer mesh"
        )

    def _assign(self, values: np.ndarray) -> None:
        self.solution.vector().set_local(values)
        self.solution.vector().apply("insert")

    def _factorise(self, jacobian: Any) -> None:
        self._assign(self._values)
        matrix = dolfin.assemble(jacobian, keep_diagonal=True)
        matrix.ident(self.fixed)
        method = "mumps" if dolfin.has_lu_solver_method("mumps") else "default"
        self._factors = dolfin.LUSolver(matrix, method)

    def _update(self, residual: Callable[[], Any], values: np.ndarray) -> np.ndarray:
        self._assign(values)
        vector = residual()
        vector[self.fixed] = 0.0
        update = vector.copy()
        try:
            self._factors.solve(update, vector)
        except RuntimeError as error:
            raise SolverFailure(
                f"the linearised {self.name} equation could not be factorised: "
                "it is singular, not finite, or too large for the memory"
            ) from error
        return update.get_local()
