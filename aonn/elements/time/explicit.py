"""Newton's matrix in time for a few schedules, from the states that each causes at each node.

Those states are the columns of Y = K^-1 E. The adjoints that give the controls then solve a small
dense system, x = Y^T (f - Q y), and the answer to a force at a point needs no sweep at all.
"""

import numpy as np

from aonn.elements.discrete.factors import Pressed
from aonn.elements.discrete.limits import Rows
from aonn.elements.discrete.sparse_solvers import Singular
from aonn.elements.time.blocks import Blocks
from aonn.elements.time.quadrature import RUNNING
from aonn.elements.time.sweeps import Sweeps
from aonn.runtime.chunks import spans

_MOST_COLUMNS, _MOST_ENTRIES = 600, 3e8  # Of Y.
_AT_ONCE = 8  # Columns.
_ROUNDINGS = 16  # That a sum over the columns may be off by.


def are_few(columns: int, states: int) -> bool:
    return columns <= min(_MOST_COLUMNS, _MOST_ENTRIES / states)


def few_controls(blocks: Blocks) -> np.ndarray | None:
    """The entries of a node's adjoints from which controls follow, if they are few enough."""
    stacks = blocks.response.stacks
    if any(own.nodes != RUNNING for own in stacks):
        return None
    sums = (own.magnitudes().sum(axis) for own in stacks for axis in (0, 1))
    entries = np.flatnonzero(sum(sums, 0) * blocks.free[-1])
    return entries if are_few(len(entries) * blocks.space.nodes, blocks.free.size) else None


class Explicit:
    """For controls that follow from some `entries` of each node's adjoints."""

    def __init__(self, blocks: Blocks, sweeps: Sweeps, entries: np.ndarray) -> None:
        self._blocks, self._sweeps, self._shape = blocks, sweeps, blocks.free.shape
        self._states = sweeps.impulses(entries)
        chosen = (self._shape[1] * np.arange(1, self._shape[0])[:, None] + entries).ravel()
        half = blocks.response.whole()[chosen][:, chosen].toarray()
        pushes, curvature = -half - half.T, np.empty(half.shape)
        for rows in spans(0, len(chosen), _AT_ONCE):
            own = blocks.q(self._states[rows].reshape(-1, *self._shape).astype(float))
            curvature[rows] = self._tested(own)
        try:
            gains = np.linalg.solve(np.eye(len(chosen)) + pushes @ curvature, pushes)
        except np.linalg.LinAlgError as error:
            raise Singular from error
        self._gains = (gains + gains.T) / 2
        self.rounding = _ROUNDINGS * float(np.finfo(self._states.dtype).eps)
        self.size = blocks.size + sweeps.size

    def _tested(self, loads: np.ndarray) -> np.ndarray:
        """(m, columns): Y^T times `loads` (m, nodes, n)."""
        flat = loads.reshape(len(loads), -1)
        (used,) = np.nonzero(flat.any(0))
        if 2 * len(used) < flat.shape[1]:  # As for sensors, or a cost on a side.
            return flat[:, used] @ self._states[:, used].T
        return (flat.astype(self._states.dtype) @ self._states.T).astype(float)

    def _caused(self, pushes: np.ndarray) -> np.ndarray:
        """(m, nodes, n): Y times `pushes` (m, columns)."""
        return (pushes.astype(self._states.dtype) @ self._states).reshape(-1, *self._shape)

    def solve(self, loads: np.ndarray) -> np.ndarray:
        blocks, solution = self._blocks, np.zeros(loads.shape)
        on_states, on_adjoints = blocks.halves(loads)
        states, adjoints = blocks.halves(solution)
        states += self._sweeps.forwards(on_adjoints)
        states += self._caused(self._tested(on_states - blocks.q(states)) @ self._gains)
        adjoints += self._sweeps.backwards(on_states - blocks.q(states))
        return solution

    def pressed(self, rows: list[Rows]) -> Pressed:
        """For loads on the states. Its steps lack their adjoints."""
        space = self._blocks.space

        def tested(own: Rows) -> np.ndarray:
            nodes, within = np.divmod(own.entries, space.width)
            values = self._states[:, self._shape[1] * nodes + within]
            return np.einsum("ckb,kb->kc", values, own.factors)

        seen = np.vstack(list(map(tested, rows)))

        def step(forces: np.ndarray) -> np.ndarray:
            found = np.zeros((1, space.size))
            self._blocks.halves(found)[0][:] = self._caused(forces[None] @ seen @ self._gains)
            return found[0]

        return Pressed(seen @ self._gains @ seen.T, step)
