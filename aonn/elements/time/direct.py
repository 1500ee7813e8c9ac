"""Newton's matrix in time, factorised as a whole. On a line that costs what a plane mesh does."""

import numpy as np
from scipy import sparse

from aonn.elements.discrete.sparse_solvers import balanced, inverse
from aonn.elements.time.blocks import Blocks


def _rates(blocks: Blocks) -> sparse.csr_array:
    """From the states at all nodes to their rates."""
    space, lengths = blocks.space, blocks.clock.lengths[0]
    values = space.method.slopes / lengths[:, None, None]
    steps, stages, sources = np.indices(values.shape).reshape(3, -1)
    places = 1 + space.stages * steps + stages, space.stages * steps + sources
    in_time = sparse.csr_array((values.ravel(), places), (space.nodes, space.nodes))
    return sparse.kron(in_time, sparse.eye_array(space.width // 2), "csr")


class Direct:
    def __init__(self, blocks: Blocks) -> None:
        rates, (kept,) = _rates(blocks), np.nonzero(blocks.free.ravel())
        k = blocks.equations.whole() + blocks.capacity.whole() @ rates
        q, r = blocks.curvature.whole() + blocks.of_rates.whole() @ rates, blocks.response.whole()
        k, q, r = (own[kept][:, kept] for own in (k, q, r))
        matrix = sparse.block_array([[q + q.T, k.T], [k, r + r.T]], format="csc")
        matrix.indices, matrix.indptr = (
            own.astype(np.int32) for own in (matrix.indices, matrix.indptr)
        )
        self._rows, self._columns = balanced(matrix)
        self._inverse = inverse(matrix, len(kept))
        halves = blocks.halves(np.arange(blocks.space.size)[None])
        self._entries = np.concatenate([own.ravel()[kept] for own in halves])
        self.size = self._inverse.size

    def solve(self, loads: np.ndarray) -> np.ndarray:
        solution = np.zeros(loads.shape)
        found = self._inverse.solve((self._rows * loads[:, self._entries]).T)
        solution[:, self._entries] = self._columns * found.T
        return solution
