"""Newton's matrix, factorised. Unknowns inside a cell are eliminated first, cell by cell."""

import numpy as np
from scipy import sparse

from aonn.elements.discrete.border import Border
from aonn.elements.discrete.equations import Equations
from aonn.elements.discrete.sparse_solvers import Singular, balanced, inverse
from aonn.elements.discrete.system import System
from aonn.runtime.chunks import spans

_CELLS_AT_ONCE = 64  # So that copies of their matrices stay in the processor's cache.
_RESPONSE_BYTES = 2e8  # Of those to single forces that are kept.


class Condensed:
    """The cells' symmetric `matrices` (cells, L, L), without the unknowns inside the cells.

    Attributes:
        inverses: Of the cells' inner blocks.
        responses: (cells, inner, outer), of the inner unknowns to the outer ones.
        kept: The entries of a vector that remain. The first `half` of them belong to the states.
    """

    def __init__(self, system: System, matrices: np.ndarray) -> None:
        space = system.space
        inner, outer = np.flatnonzero(space.inner), np.flatnonzero(~space.inner)
        self.inner, self.outer = space.dofs[:, inner], space.dofs[:, outer]
        # A smooth control has none off its part. Their rows become those of the identity.
        self.is_free = system.free[self.inner]
        cells, absent = np.nonzero(~self.is_free)
        matrices[cells, inner[absent]] = matrices[cells, :, inner[absent]] = 0
        matrices[cells, inner[absent], inner[absent]] = 1
        self.inverses = np.empty((len(matrices), len(inner), len(inner)))
        self.responses = np.empty((len(matrices), len(inner), len(outer)))
        self._blocks = np.empty((len(matrices), len(outer), len(outer)))
        for chunk in spans(0, len(matrices), _CELLS_AT_ONCE):
            self._condense(chunk, matrices[chunk], inner, outer)
        self._is_kept = system.free.copy()
        self._is_kept[self.inner] = self._is_kept[space.border] = False
        self.kept = np.flatnonzero(self._is_kept)
        self.half = int(self._is_kept[: system.adjoints.start].sum())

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


class Magnitudes:
    """Of the terms in each field's equations, from the cells' `matrices` (cells, L, L)."""

    def __init__(self, system: System, matrices: np.ndarray) -> None:
        space = system.space
        self._spans = space.spans
        self._columns = np.empty((space.size, len(space.spans)))
        for field, rows in enumerate(space.local):
            chunks = spans(0, len(matrices), _CELLS_AT_ONCE)
            by_cell = np.vstack([np.abs(matrices[cells, rows]).sum(1) for cells in chunks])
            self._columns[:, field] = np.bincount(space.dofs.ravel(), by_cell.ravel(), space.size)
        self._totals = np.array([self._columns[own].sum(0) for own in self._spans])

    def mattering(self, vectors: np.ndarray) -> np.ndarray:
        """(m, fields): the size at which each would match the largest term of some equation.

        A term is taken entry by entry, as a penalty's huge factors meet only tiny entries.
        """
        terms = [np.abs(vectors[:, own]) @ self._columns[own] for own in self._spans]
        largest = np.max(terms, axis=0)[:, None]
        occurs = self._totals > 0
        return np.where(occurs, largest / np.where(occurs, self._totals, 1), np.inf).min(2)


class Factors:
    """Of Newton's matrix for the `equations`, at `vectors` (1, size).

    Attributes:
        magnitudes: Those of its terms.
        border: Its dense part, if it has one.
        size: In bytes.
    """

    def __init__(self, equations: Equations, vectors: np.ndarray) -> None:
        system, (matrices, border) = equations.system, equations.hessian(vectors)
        self.magnitudes = Magnitudes(system, matrices)
        self._condensed = own = Condensed(system, matrices)
        del matrices  # The factors need the memory.
        matrix = own.matrix()
        self._rows, self._columns = balanced(matrix)
        self._inverse = inverse(matrix, own.half)
        count = own.outer.size
        places = own.outer.ravel(), np.arange(count)
        gather = sparse.csr_array((np.ones(count), places), (system.space.size, count))
        self._gather = gather[own.kept]
        self._responses, self._length = dict[bytes, np.ndarray](), system.space.size
        self.border = Border(equations, vectors, border, self._of_fields) if len(border) else None
        self.size = self._inverse.size + own.responses.nbytes + border.nbytes

    def solve(self, loads: np.ndarray) -> np.ndarray:
        """For `loads` (m, size). Entries that are not free are ignored, and come out as zero."""
        return self.border.solve(loads, self._of_fields) if self.border else self._of_fields(loads)

    def responses(self, entries: np.ndarray, factors: np.ndarray) -> np.ndarray:
        """(k, size): the solutions for k sparse loads. They are kept, as loads tend to recur."""
        keys = [a.tobytes() + b.tobytes() for a, b in zip(entries, factors, strict=True)]
        if len(self._responses) * self._length * 8 > _RESPONSE_BYTES:
            self._responses = {}
        known = self._responses  # Another thread may replace it.
        if new := [k for k, key in enumerate(keys) if key not in known]:
            loads = np.zeros((len(new), self._length))
            np.add.at(loads, (np.arange(len(new))[:, None], entries[new]), factors[new])
            known.update(zip((keys[k] for k in new), self.solve(loads), strict=True))
        return np.array([known[key] for key in keys])

    def _of_fields(self, loads: np.ndarray) -> np.ndarray:
        own, loads = self._condensed, loads.T
        inner = loads[own.inner] * own.is_free[:, :, None]
        passed_on = own.responses.transpose(0, 2, 1) @ inner
        outer = loads[own.kept] - self._gather @ passed_on.reshape(-1, loads.shape[1])
        solution = np.zeros(loads.shape)
        balanced_solution = self._inverse.solve(self._rows[:, None] * outer)
        solution[own.kept] = self._columns[:, None] * balanced_solution
        solution[own.inner] = own.inverses @ inner - own.responses @ solution[own.outer]
        return np.ascontiguousarray(solution.T)
