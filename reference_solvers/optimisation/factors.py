"""Sparse LU factors, and a measure of Newton's updates, that do not depend on units.

Each unknown and each equation has the number of its field in `fields`. A field may be 1e15 times
another, so nothing here compares the entries of two fields.
"""

from typing import Any

import numpy as np
from scipy import sparse

from reference_solvers.backend import PETSc, dolfin
from reference_solvers.failure import SolverFailure

ROUNDING = 4 * np.finfo(float).eps  # of an assembled entry, relative to the terms summed in it
SWAMPED = 1e-5  # a field with this share of rounding is not determined
SPARE_WORKSPACE = 100  # per cent, for the pivots that MUMPS postpones in a saddle point system


def assemble_matrix(form: Any) -> sparse.csr_matrix:
    matrix = dolfin.as_backend_type(dolfin.assemble(form)).mat()
    return sparse.csr_matrix(matrix.getValuesCSR()[::-1], shape=matrix.getSize())


def field_sizes(values: np.ndarray, fields: np.ndarray) -> np.ndarray:
    """The root mean square of each field's values."""
    return np.sqrt(np.bincount(fields, values**2) / np.bincount(fields))


def relative_size(update: np.ndarray, scales: np.ndarray, fields: np.ndarray) -> float:
    """The largest size of a field of `update` over its scale. A scale of zero is passed over."""
    if not np.isfinite(update).all():
        return np.inf
    return float(np.max(field_sizes(update, fields) / np.where(scales > 0, scales, np.inf)))


class Factors:
    """Solves matrix x = b for the unknowns that are not `fixed`, and leaves those at zero.

    `evening` holds factors for the rows and for the columns that undo the size of a penalty.
    """

    def __init__(
        self,
        name: str,
        matrix: Any,
        fields: np.ndarray,
        fixed: np.ndarray,
        evening: tuple[np.ndarray, np.ndarray] | None = None,
    ) -> None:
        failure = SolverFailure(
            f"the linearised {name} could not be factorised: "
            "it is singular, not finite, or too large for the memory"
        )
        if not np.isfinite(matrix.data).all():
            raise failure
        self._magnitudes, self._fields = abs(matrix), fields
        self._free = np.setdiff1d(np.arange(len(fields)), fixed)
        free = matrix[self._free][:, self._free]
        rows, columns = (own[self._free] for own in evening or np.ones((2, len(fields))))
        balance = _balance(sparse.diags(rows) @ free @ sparse.diags(columns), fields[self._free])
        self._rows, self._columns = rows * balance[0], columns * balance[1]
        scaled = (sparse.diags(self._rows) @ free @ sparse.diags(self._columns)).sorted_indices()
        indices = (part.astype(PETSc.IntType) for part in (scaled.indptr, scaled.indices))
        operator = PETSc.Mat().createAIJ(scaled.shape, csr=(*indices, scaled.data))
        self._solver = PETSc.KSP().create()
        self._solver.setOperators(operator)
        self._solver.setType("preonly")
        method = self._solver.getPC()
        method.setType("lu")
        try:
            if dolfin.has_lu_solver_method("mumps"):
                method.setFactorSolverType("mumps")
                method.setFactorSetUpSolverType()
                method.getFactorMatrix().setMumpsIcntl(14, SPARE_WORKSPACE)
            self._solver.setUp()
        except PETSc.Error as error:
            raise failure from error
        if self._solver.getConvergedReason() < 0:
            raise failure

    def solve(self, right: np.ndarray) -> np.ndarray:
        source = PETSc.Vec().createWithArray(self._rows * right[self._free])
        result = source.duplicate()
        self._solver.solve(source, result)
        solution = np.zeros_like(right)
        solution[self._free] = self._columns * result.array
        return solution

    def rounding(self, values: np.ndarray) -> np.ndarray:
        """How far a solution `values` moves if every equation is rounded in the same direction."""
        return self.solve(ROUNDING * (self._magnitudes @ np.abs(values)))

    def scales(self, values: np.ndarray, tolerance: float) -> np.ndarray:
        """By field, the size of which an update is a share `tolerance` once `values` are a root.

        A field that is zero, as a pressure may be, cannot be found to better than its rounding.
        But where rounding swamps every field, the matrix is singular, and that excuses nothing.
        """
        sizes, noise = (field_sizes(a, self._fields) for a in (values, self.rounding(values)))
        return sizes + noise / tolerance if (noise < SWAMPED * sizes).any() else sizes


def _balance(matrix: Any, fields: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """Factors for the rows and the columns, one for each field, that undo any change of units.

    They minimise the sum over the blocks of log(row factor x |block| x column factor)^2.
    """
    member = sparse.csr_matrix((np.ones(len(fields)), (np.arange(len(fields)), fields)))
    blocks = (member.T @ abs(matrix) @ member).toarray() / len(fields)
    rows, columns = np.nonzero(blocks)
    identity = np.eye(len(blocks))
    design = np.hstack([identity[rows], identity[columns]])
    logarithms = np.linalg.lstsq(design, -np.log2(blocks[rows, columns]), rcond=None)[0]
    row_factors, column_factors = np.split(2 ** np.round(logarithms), 2)
    return row_factors[fields], column_factors[fields]
