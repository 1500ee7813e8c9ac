"""The dense border of Newton's matrix, for the scalar controls and the numbers.

The fields are eliminated, and then the numbers. What is left is the Hessian of the cost in the
scalars alone. It is made positive definite, so that steps lead to a minimum and to no saddle.
"""

from collections.abc import Callable

import numpy as np

from aonn.elements.discrete.equations import Equations
from aonn.elements.discrete.sparse_solvers import Singular

FLAT = 1e-12  # A scaled eigenvalue that is no larger is zero, but for rounding.
_FLOOR = 1e-7  # What such an eigenvalue becomes.
_REACH = 1e3  # A scalar in which the cost is linear may move by so many times its size in a step.
_AT_ONCE = 16  # Solves. More would take memory, and save no time.

Solve = Callable[[np.ndarray], np.ndarray]  # From loads (m, size) to their solutions.


class Border:
    """From its `rows` (k, size), and the `solve` of the fields' block.

    Attributes:
        reduced: The true Hessian in the scalars.
        of_numbers: The block of the numbers and their multipliers, without the fields.
    """

    def __init__(
        self, equations: Equations, vectors: np.ndarray, rows: np.ndarray, solve: Solve
    ) -> None:
        system = equations.system
        self._own, count = system.space.border, system.lagrangian.layout.scalars
        self._responses = np.vstack(
            [solve(own) for own in np.split(rows, range(_AT_ONCE, len(rows), _AT_ONCE))]
        )
        schur = rows[:, self._own] - rows @ self._responses.T
        schur = (schur + schur.T) / 2
        self.of_numbers = schur[count:, count:]
        through = schur[:count, count:] @ _inverse(self.of_numbers)
        self.reduced = schur[:count, :count] - through @ schur[count:, :count]
        linear = np.zeros(count)
        if not self.reduced.diagonal().all():
            loads = self._reduced_loads(equations.residual(vectors))[0]
            slopes = loads[:count] - through @ loads[count:]
            linear = _curvatures_for(slopes, self.reduced.diagonal(), _sizes(equations, vectors))
        schur[:count, :count] += _convex(self.reduced + np.diag(linear)) - self.reduced
        self._inverse = _inverse(schur)

    def _reduced_loads(self, loads: np.ndarray) -> np.ndarray:
        return loads[:, self._own] - loads @ self._responses.T

    def solve(self, loads: np.ndarray, solve: Solve) -> np.ndarray:
        border = self._reduced_loads(loads) @ self._inverse
        solution = -border @ self._responses
        if loads[:, : self._own.start].any():
            solution += solve(loads)
        solution[:, self._own] = border
        return solution


def _inverse(matrix: np.ndarray) -> np.ndarray:
    try:
        inverse = np.linalg.inv(matrix)
    except np.linalg.LinAlgError as error:
        raise Singular from error
    if not np.isfinite(inverse).all():
        raise Singular
    return inverse


def _sizes(equations: Equations, vectors: np.ndarray) -> np.ndarray:
    """(k,): a typical size of each scalar."""
    box = equations.box
    known = np.abs(np.vstack([box.lower, box.upper, vectors[:, box.entries]]))
    sizes = np.where(np.isfinite(known), known, 0).max(0)
    return np.where(sizes > 0, sizes, 1)


def _curvatures_for(slopes: np.ndarray, curvatures: np.ndarray, sizes: np.ndarray) -> np.ndarray:
    """(k,): small ones for the scalars that have none, against how much the cost changes."""
    change = max(np.abs(slopes * sizes).max(), np.abs(curvatures * sizes**2).max()) or 1.0
    return np.where(curvatures == 0, change / (_REACH * sizes**2), 0)


def scaled_spectrum(matrix: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """Eigenvalues e at a diagonal of size 1, and columns V with matrix = V diag(e) V^T."""
    if not np.isfinite(matrix).all():
        raise Singular
    scales = np.sqrt(np.abs(matrix.diagonal()))
    scales[scales == 0] = 1
    values, directions = np.linalg.eigh(matrix / scales / scales[:, None])
    return values, scales[:, None] * directions


def _convex(matrix: np.ndarray) -> np.ndarray:
    values, directions = scaled_spectrum(matrix)
    if (values > FLAT).all():
        return matrix
    return directions * np.where(np.abs(values) > FLAT, np.abs(values), _FLOOR) @ directions.T
