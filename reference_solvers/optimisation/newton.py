"""Newton's method that keeps its LU factors for as long as they still contract the error.

Successive controls are close, so one factorisation serves many state solves, and for a linear
equation it serves them all.
"""

from collections.abc import Callable
from typing import Any

import numpy as np

from reference_solvers.failure import SolverFailure
from reference_solvers.optimisation.factors import Factors, field_sizes, relative_size

TOLERANCE = 1e-10  # on the size of an update relative to its field, so the same on every mesh
MAX_STEPS = 60
SLOW_CONTRACTION = 0.1
SMALLEST_DAMPING = 1e-4

Residual = Callable[[np.ndarray], np.ndarray]


class Newton:
    """Solves one family of equations, each from the `values` that solved the one before.

    It renews its factors once an iteration leaves the share `slow` of the error.
    """

    def __init__(
        self, name: str, fields: np.ndarray, values: np.ndarray, slow: float = SLOW_CONTRACTION
    ) -> None:
        self.name, self.values, self._fields, self._slow = name, values, fields, slow
        self._factors: Any = None

    def solve(self, residual: Residual, factorise: Callable[[np.ndarray], Factors]) -> None:
        """Zero `residual(values)`, whose derivative has the factors `factorise(values)`."""
        fields = self._fields
        fresh = self._factors is None
        if fresh:
            self._factors = factorise(self.values)
        update = self._update(residual, self.values)
        floor = self._factors.scales(np.abs(self.values) + np.abs(update), TOLERANCE)
        damping = 1.0
        for _ in range(MAX_STEPS):
            scales = np.maximum(floor, field_sizes(self.values - update, fields))
            size = relative_size(update, scales, fields)
            if size <= TOLERANCE:
                self.values = self.values - update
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
            if not fresh and not contraction < self._slow:
                self._factors = factorise(self.values)
                update, fresh = self._update(residual, self.values), True
                floor = self._factors.scales(self.values, TOLERANCE)
        raise SolverFailure(f"Newton's method did not converge on the {self.name} equation")

    def _update(self, residual: Residual, values: np.ndarray) -> np.ndarray:
        return self._factors.solve(residual(values))
