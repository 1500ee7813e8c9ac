"""Both stages of a step from one complex system, which is solved about four times as fast.

A step's matrix is I x operator + rates x mass. The two eigenvalues of `rates` are conjugate, and so
are the two systems into which its eigenvectors split that matrix.
"""

from typing import Any

import numpy as np
from scipy.sparse.linalg import splu

from reference_solvers.failure import SolverFailure

# A pivot stays on the diagonal unless it is this much smaller than another entry of its column.
PIVOT_THRESHOLD = 0.01


class Decoupled:
    """Like `Factors`, for a single field whose matrices are the same at both stages."""

    def __init__(
        self, name: str, operator: Any, mass: Any, rates: np.ndarray, fixed: np.ndarray
    ) -> None:
        values, vectors = np.linalg.eig(rates)
        self._into, self._out_of = np.linalg.inv(vectors)[0], 2 * vectors[:, :1]
        self._free = np.setdiff1d(np.arange(operator.shape[0]), fixed)
        matrix = (operator + values[0] * mass).tocsr()[self._free][:, self._free]
        try:
            self._factors = splu(
                matrix.tocsc(), "MMD_AT_PLUS_A", PIVOT_THRESHOLD, options={"SymmetricMode": True}
            )
        except RuntimeError as error:
            raise SolverFailure(f"the {name} is singular, or not finite") from error

    def solve(self, right: np.ndarray) -> np.ndarray:
        stages = right.reshape(len(self._into), -1)
        solution = np.zeros(stages.shape[1], dtype=complex)
        solution[self._free] = self._factors.solve((self._into @ stages)[self._free])
        return (self._out_of * solution).real.ravel()
