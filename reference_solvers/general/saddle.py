"""Symmetric factors of a saddle point matrix, which also tell whether it belongs to a minimum."""

import numpy as np
from numpy.linalg import norm
from scipy import sparse

from reference_solvers.backend import PETSc, dolfin
from reference_solvers.failure import SolverFailure

BALANCING_SWEEPS = 4
# A solve is refined, to make up for the lax choice of pivots, until it has this relative residual.
REFINEMENTS, RESIDUAL = 3, 1e-9
# MUMPS's integer controls: a matching and scaling for pivots of 2 x 2, the minimum degree ordering
# that allows for dense rows, and the per cent of spare workspace for pivots that it postpones.
CONTROLS = {6: 5, 7: 6, 12: 2, 14: 200}
PIVOT_THRESHOLD = 1e-6
NEGATIVE_PIVOTS = 12  # Their number's index in MUMPS's global information.


class NoMinimum(Exception):
    """The matrix is singular, or its Hessian is not positive on the constraints' null space."""


class SaddleFactors:
    """Of [[hessian, jacobian'], [jacobian, 0]]."""

    def __init__(self, hessian: sparse.csr_matrix, jacobian: sparse.csr_matrix) -> None:
        if not dolfin.has_lu_solver_method("mumps"):
            raise SolverFailure("this statement needs a FEniCS whose PETSc has MUMPS")
        self._matrix = sparse.bmat([[hessian, jacobian.T], [jacobian, None]], format="csr")
        if not np.isfinite(self._matrix.data).all():
            raise SolverFailure("a derivative of the statement is not finite; give it a guess")
        self._scales = _balance(self._matrix)
        scaled = sparse.triu(self._matrix, format="coo")
        # PETSc wants every entry of the diagonal, even if it is zero.
        every = np.arange(len(self._scales))
        values = np.append(
            scaled.data * self._scales[scaled.row] * self._scales[scaled.col], 0 * every
        )
        places = np.append(scaled.row, every), np.append(scaled.col, every)
        upper = sparse.csr_matrix((values, places), shape=scaled.shape)
        indices = (part.astype(PETSc.IntType) for part in (upper.indptr, upper.indices))
        # For a symmetric factorisation, only the upper triangle is read.
        operator = PETSc.Mat().createAIJ(upper.shape, csr=(*indices, upper.data))
        operator.setOption(PETSc.Mat.Option.SYMMETRIC, True)
        self._method = PETSc.PC().create()
        self._method.setOperators(operator)
        self._method.setType("cholesky")
        self._method.setFactorSolverType("mumps")
        self._method.setFactorSetUpSolverType()
        factors = self._method.getFactorMatrix()
        for index, value in CONTROLS.items():
            factors.setMumpsIcntl(index, value)
        factors.setMumpsCntl(1, PIVOT_THRESHOLD)
        try:
            self._method.setUp()
        except PETSc.Error as error:
            raise NoMinimum from error
        failed = factors.getMumpsInfog(1) < 0
        if failed or factors.getMumpsInfog(NEGATIVE_PIVOTS) != jacobian.shape[0]:
            raise NoMinimum

    def solve(self, right: np.ndarray) -> np.ndarray:
        solution = self._roughly(right)
        for _ in range(REFINEMENTS):
            residual = right - self._matrix @ solution
            if norm(self._scales * residual) <= RESIDUAL * norm(self._scales * right):
                break
            solution += self._roughly(residual)
        return solution

    def _roughly(self, right: np.ndarray) -> np.ndarray:
        source = PETSc.Vec().createWithArray(self._scales * right)
        result = source.duplicate()
        self._method.apply(source, result)
        return self._scales * result.array


def _balance(matrix: sparse.csr_matrix) -> np.ndarray:
    """Ruiz's factors for rows and columns alike, which bring each one's largest entry near 1."""
    scales, entries = np.ones(matrix.shape[0]), np.abs(matrix.data)
    filled = np.flatnonzero(np.diff(matrix.indptr))
    for _ in range(BALANCING_SWEEPS):
        largest = np.maximum.reduceat(entries * scales[matrix.indices], matrix.indptr[filled])
        scales[filled] /= np.sqrt(np.where(largest > 0, largest * scales[filled], 1.0))
    return scales
