"""The fields' block of a steady Newton's matrix. Unknowns inside a cell are eliminated first."""

from __future__ import annotations

import numpy as np
from scipy import sparse

from aonn.elements.discrete.magnitudes import Magnitudes
from aonn.elements.discrete.sparse_solvers import Singular, balanced, inverse, superlu, turned
from aonn.elements.mesh.space import Space
from aonn.runtime.chunks import spans

_CELLS_AT_ONCE = 64  # So that copies of their matrices stay in the processor's cache.


class CellMatrices:
    """Its `values` are (cells, L, L). Factors or a test for descent use them up.

    `free` (size,) says which entries of a vector are unknown, and the `states` have the first.
    """

    def __init__(self, space: Space, free: np.ndarray, states: slice) -> None:
        self._states = states
        cells, length = space.dofs.shape
        self._space, self._free, self.values = space, free, np.zeros((cells, length, length))

    def magnitudes(self) -> Magnitudes:
        space = self._space
        columns = np.empty((space.size, len(space.spans)))
        for field, rows in enumerate(space.local):
            chunks = spans(0, len(self.values), _CELLS_AT_ONCE)
            by_cell = np.vstack([np.abs(self.values[cells, rows]).sum(1) for cells in chunks])
            columns[:, field] = np.bincount(space.dofs.ravel(), by_cell.ravel(), space.size)
        return Magnitudes(space.spans, columns)

    def _condensed(self) -> Condensed:
        values, self.values = self.values, self.values[:0].copy()  # The factors need the memory.
        return Condensed(self._space, self._free, self._states, values)

    def inverse(self, *, bordered: bool, pressed: bool) -> CondensedInverse:
        """It may be asked for the responses to a border, or to forces where it is `pressed`."""
        return CondensedInverse(self._condensed(), self._space.size)

    def descends(self) -> bool:
        """At a minimum, it has one negative eigenvalue for each unknown of the adjoints.

        Any more are directions in which the cost falls (Gould, 1985).
        """
        condensed = self._condensed()
        negative = negative_in_blocks(condensed.inverses) + _negative(condensed)
        return negative > int(self._free[self._states].sum())


class Condensed:
    """The cells' symmetric `matrices` (cells, L, L), without the unknowns inside the cells.

    Attributes:
        inverses: Of the cells' inner blocks.
        responses: (cells, inner, outer), of the inner unknowns to the outer ones.
        kept: The entries of a vector that remain. The first `half` of them belong to the states.
    """

    def __init__(self, space: Space, free: np.ndarray, states: slice, matrices: np.ndarray) -> None:
        inner, outer = np.flatnonzero(space.inner), np.flatnonzero(~space.inner)
        self.inner, self.outer = space.dofs[:, inner], space.dofs[:, outer]
        # A smooth control has none off its part. Their rows become those of the identity.
        self.is_free = free[self.inner]
        cells, absent = np.nonzero(~self.is_free)
        matrices[cells, inner[absent]] = matrices[cells, :, inner[absent]] = 0
        matrices[cells, inner[absent], inner[absent]] = 1
        self.inverses = np.empty((len(matrices), len(inner), len(inner)))
        self.responses = np.empty((len(matrices), len(inner), len(outer)))
        self._blocks = np.empty((len(matrices), len(outer), len(outer)))
        for chunk in spans(0, len(matrices), _CELLS_AT_ONCE):
            self._condense(chunk, matrices[chunk], inner, outer)
        self._is_kept = free.copy()
        self._is_kept[self.inner] = self._is_kept[space.border] = False
        self.kept = np.flatnonzero(self._is_kept)
        self.half = int(self._is_kept[states].sum())

    def _condense(
        self, cells: slice, matrices: np.ndarray, inner: np.ndarray, outer: np.ndarray
    ) -> None:
        rows = matrices.take(inner, 1)
        couplings = rows.take(outer, 2)
        try:
            self.inverses[cells] = np.linalg.inv(rows.take(inner, 2))
        except np.linalg.LinAlgError as error:
            raise Singular from error
        self.responses[cells] = self.inverses[cells] @ couplings
        through_inner = couplings.transpose(0, 2, 1) @ self.responses[cells]
        self._blocks[cells] = matrices.take(outer, 1).take(outer, 2) - through_inner
        if not np.isfinite(self._blocks[cells].sum()):
            raise Singular

    def matrix(self) -> sparse.csc_array:
        """Of the `kept` entries. It can be asked for once, as the cells' blocks are then freed."""
        count, width = len(self.kept), self.outer.shape[1]
        blocks, is_kept = self._blocks, self._is_kept[self.outer]
        self._blocks = self._blocks[:0].copy()
        # Entries that are not kept are added, as zeros, to others of the same cell.
        blocks[~is_kept] = blocks.transpose(0, 2, 1)[~is_kept] = 0
        numbers = np.where(is_kept, self._is_kept.cumsum()[self.outer] - 1, 0).astype(np.int32)
        columns = np.where(is_kept, numbers, numbers.max(1, keepdims=True))
        places = columns.repeat(width, 1).ravel(), np.tile(columns, width).ravel()
        entries = sparse.coo_array((blocks.ravel(), places), (count, count))
        # Two conversions sort the entries in linear time, if neither looks for duplicates.
        entries.has_canonical_format = True
        del blocks, places
        entries = entries.tocsr()
        matrix = entries.tocsc()
        del entries
        matrix.sum_duplicates()
        return matrix.copy()  # Without the room that the duplicates took.


class CondensedInverse:
    """For vectors of this `length`. Its `size` is in bytes."""

    def __init__(self, condensed: Condensed, length: int) -> None:
        self._condensed, matrix = condensed, condensed.matrix()
        self._rows, self._columns = balanced(matrix)
        self._inverse = inverse(matrix, condensed.half)
        count = condensed.outer.size
        places = condensed.outer.ravel(), np.arange(count)
        self._gather = sparse.csr_array((np.ones(count), places), (length, count))[condensed.kept]
        self.size = self._inverse.size + condensed.responses.nbytes

    def solve(self, loads: np.ndarray) -> np.ndarray:
        own, loads = self._condensed, loads.T
        inner = loads[own.inner] * own.is_free[:, :, None]
        passed_on = own.responses.transpose(0, 2, 1) @ inner
        outer = loads[own.kept] - self._gather @ passed_on.reshape(-1, loads.shape[1])
        solution = np.zeros(loads.shape)
        balanced_solution = self._inverse.solve(self._rows[:, None] * outer)
        solution[own.kept] = self._columns[:, None] * balanced_solution
        solution[own.inner] = own.inverses @ inner - own.responses @ solution[own.outer]
        return np.ascontiguousarray(solution.T)


def negative_in_blocks(blocks: np.ndarray) -> int:
    for _ in range(4):
        scales = 1 / np.sqrt(np.abs(blocks).sum(2, keepdims=True))
        blocks = scales * blocks * scales.transpose(0, 2, 1)
    return int(np.count_nonzero(np.linalg.eigvalsh(blocks) < 0))


def _negative(condensed: Condensed) -> int:
    """By the signs of the pivots."""
    matrix = condensed.matrix()
    balanced(matrix)
    factors = superlu(turned(matrix, condensed.half), 0)
    if (factors.perm_r != factors.perm_c).any():
        raise Singular
    return int(np.count_nonzero(factors.U.diagonal() < 0))
