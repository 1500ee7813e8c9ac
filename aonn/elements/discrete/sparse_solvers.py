"""Two factorisations of Newton's sparse matrix, of states, adjoints and any smooth controls.

The states have its first `half` rows, and the adjoints as many after those.
"""

import contextlib
import threading
from typing import Any, Protocol

import numpy as np
from scipy import sparse
from scipy.sparse.linalg import SuperLU, splu

from aonn.elements.meshing import library

# A diagonal entry is the pivot unless it is below this share of the largest in its column.
PIVOT_THRESHOLD = 1e-6
_BALANCING_SWEEPS = 4
_SHIFT = 1e-10  # Of a balanced matrix's diagonal, so that a pressure has a pivot.
_SOUND = 1e-4  # The relative residual of a trial solve. Newton's next step removes what is left.
_LARGE = 1e6  # Entries, from which the symmetric factors repay their preparation.
_ONE_AT_A_TIME = threading.Lock()  # It bounds the memory, and NGSolve promises no more.


class Singular(ArithmeticError):
    """The matrix has no inverse, or holds numbers that are not finite."""


class Inverse(Protocol):
    size: int  # In bytes.

    def solve(self, loads: np.ndarray) -> np.ndarray:
        """For `loads` (n, m)."""


def balanced(matrix: sparse.csc_array) -> tuple[np.ndarray, np.ndarray]:
    """Scale the rows and the columns in place to sums of about 1, and give the two scales."""
    magnitudes = abs(matrix)
    rows, columns = np.ones((2, matrix.shape[0]))
    for _ in range(_BALANCING_SWEEPS):
        sums = rows * (magnitudes @ columns), columns * (rows @ magnitudes)
        if not all(own.all() for own in sums):
            raise Singular
        rows, columns = rows / np.sqrt(sums[0]), columns / np.sqrt(sums[1])
    matrix.data *= rows[matrix.indices] * columns.repeat(np.diff(matrix.indptr))
    return rows, columns


def _turn(count: int, half: int) -> sparse.csc_array:
    own, rest = sparse.eye_array(half), sparse.eye_array(count - 2 * half)
    return sparse.block_array(
        [[own, own, None], [own, -own, None], [None, None, rest]], format="csc"
    )


def turned(matrix: sparse.csc_array, half: int) -> sparse.csc_array:
    """A balanced matrix in sums and differences of state and adjoint, whose pivots are sound."""
    turn = _turn(matrix.shape[0], half)
    shifted = turn @ (matrix @ turn)
    shifted.setdiag(shifted.diagonal() + _SHIFT * turn.diagonal())
    return shifted


def superlu(matrix: sparse.csc_array, threshold: float) -> SuperLU:
    try:
        return splu(matrix, "MMD_AT_PLUS_A", threshold, options={"SymmetricMode": True})
    except RuntimeError as error:
        raise Singular from error


class Pivoted:
    """SuperLU's factors, with the state equations on the diagonal. The `matrix` is used up."""

    def __init__(self, matrix: sparse.csc_array, half: int) -> None:
        self._swapped = np.arange(matrix.shape[0], dtype=matrix.indices.dtype)
        self._swapped[: 2 * half] = np.roll(self._swapped[: 2 * half], half)
        matrix.indices = self._swapped[matrix.indices]
        matrix.has_sorted_indices = False
        self._lu = superlu(matrix, PIVOT_THRESHOLD)
        self.size = 12 * self._lu.nnz

    def solve(self, loads: np.ndarray) -> np.ndarray:
        return self._lu.solve(loads[self._swapped])


class Symmetric:
    """NGSolve's L D L^T. It does not pivot, but is half as large, and much faster in 3D."""

    def __init__(self, matrix: sparse.csc_array, half: int) -> None:
        self._turn, lower = _turn(matrix.shape[0], half), sparse.tril(turned(matrix, half))
        ngsolve = library.imported("ngsolve")
        entries = _array("I", lower.row), _array("I", lower.col), _array("D", lower.data)
        # The factors refer to their matrix.
        self._matrix = ngsolve.la.SparseMatrixd.CreateFromCOO(*entries, *lower.shape)
        del entries, lower
        with _ONE_AT_A_TIME:
            self._factors = self._matrix.Inverse(inverse="sparsecholesky")
        self.size = 8 * self._factors.nze + 12 * self._matrix.nze

    def solve(self, loads: np.ndarray) -> np.ndarray:
        load, solution = self._matrix.CreateColVector(), self._matrix.CreateColVector()
        columns = self._turn @ loads
        for column in columns.T:
            load.FV().NumPy()[:] = column
            self._factors.Mult(load, solution)
            column[:] = solution.FV().NumPy()
        return self._turn @ columns


def _array(kind: str, values: np.ndarray) -> Any:
    array = getattr(library.imported("pyngcore"), f"Array_{kind}_S")(len(values))
    array.NumPy()[:] = values
    return array


def inverse(matrix: sparse.csc_array, half: int) -> Inverse:
    """Of a balanced symmetric `matrix`. A large one is first tried without pivots."""
    if matrix.nnz > _LARGE and library.available():
        with contextlib.suppress(library.imported("netgen.meshing").NgException):
            factors = Symmetric(matrix, half)
            loads = matrix @ np.random.default_rng(0).standard_normal((matrix.shape[0], 1))
            missed = np.linalg.norm(matrix @ factors.solve(loads) - loads)
            if missed < _SOUND * np.linalg.norm(loads):
                return factors
            del factors
    return Pivoted(matrix, half)
