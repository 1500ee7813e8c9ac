"""Solves with K and with its transpose, step by step: forwards for states, backwards for adjoints.

Within a step the matrices are taken as constant. Its stages then fall apart into the eigenvectors
of the method, each with a system of the size of space (Butcher, 1976). Newton's next step removes
the error that this makes.
"""

from __future__ import annotations

import hashlib
import math
from collections.abc import Iterator
from typing import Any

import numpy as np
from scipy import sparse
from scipy.linalg import block_diag

from aonn.elements.discrete.sparse_solvers import PIVOT_THRESHOLD, balanced, superlu
from aonn.elements.time.blocks import Blocks
from aonn.elements.time.quadrature import AT_START, RUNNING

_MOST_DOUBLES = 2e7  # More states of impulses are kept in single precision.
# Unknowns in space. In 3D the factors of more take most of the memory, and so are kept in single
# precision. Their steps are still right to several digits.
_MOST_IN_DOUBLE, _SINGLE = 5000, {"f": np.float32, "c": np.complex64}
_DIGITS = 9  # Steps whose lengths agree to so many have the same factors.
# Over the steps: how far a step's solution may be off by the factors of an earlier one.
_DRIFT = 0.1


class _Factors:
    """Of a matrix in space, perhaps in `single` precision. Vectors are (m, n)."""

    def __init__(self, matrix: sparse.csr_array, *, single: bool = False) -> None:
        own = sparse.csc_array(matrix)
        own.indices, own.indptr = own.indices.astype(np.int32), own.indptr.astype(np.int32)
        self._scales = balanced(own)
        self._dtype = np.dtype(_SINGLE[own.dtype.kind]) if single else own.dtype
        self._lu = superlu(own.astype(self._dtype, copy=False), PIVOT_THRESHOLD)
        self.size = (4 + self._dtype.itemsize) * self._lu.nnz

    def solve(self, loads: np.ndarray, *, transposed: bool) -> np.ndarray:
        before, after = self._scales[:: -1 if transposed else 1]
        columns = (before * loads).astype(self._dtype, copy=False).T
        return after * self._lu.solve(columns, "T" if transposed else "N").T


class _Step:
    """For `equations` and a `capacity` that is divided by the step's length."""

    def __init__(self, blocks: Blocks, equations: sparse.csr_array, capacity: sparse.csr_array):
        self.equations, self.capacity, self._modes = equations, capacity, blocks.space.method.modes
        single = blocks.space.mesh.dimension == 3 and equations.shape[0] > _MOST_IN_DOUBLE
        matrices = (equations + mode.value * capacity for mode in self._modes)
        self._factors = [_Factors(own, single=single) for own in matrices]
        self.size = sum(own.size for own in self._factors)

    def solve(self, loads: np.ndarray, *, transposed: bool = False) -> np.ndarray:
        """For `loads` (m, stages, n)."""
        total = np.zeros(loads.shape)
        for (_, left, right), factors in zip(self._modes, self._factors, strict=True):
            inward, outward = (right, left) if transposed else (left, right)
            found = factors.solve(inward @ loads, transposed=transposed)
            total += (outward[:, None] * found[:, None]).real
        return total

    def misses(self, equations: sparse.csr_array, capacity: sparse.csr_array) -> float:
        """By about how much its solutions would miss those for other matrices, relatively."""
        value, factors = self._modes[0].value, self._factors[0]
        change = equations - self.equations + value * (capacity - self.capacity)
        probe = factors.solve((abs(self.capacity) + abs(change)).sum(1)[None], transposed=False)
        gap = factors.solve((change @ probe.T).T, transposed=False)
        return float(np.linalg.norm(gap) / np.linalg.norm(probe))


def sweeps_for(blocks: Blocks, kept: dict[Any, Any]) -> Sweeps:
    """The one that is `kept`, if K is the same. It keeps a new one unless K changes with time."""
    if blocks.equations.varies or blocks.capacity.varies:
        return Sweeps(blocks)
    stacks = (*blocks.equations.stacks, *blocks.capacity.stacks)
    arrays = blocks.clock.lengths, *(own.diagonal.data for own in stacks)
    key = hashlib.sha256(b"".join(own.tobytes() for own in arrays)).digest()
    sweeps = kept.get(key)
    kept.clear()
    return kept.setdefault(key, sweeps or Sweeps(blocks))


def _each_step(blocks: Blocks, free: np.ndarray) -> Iterator[_Step]:
    """Steps of one length share their factors, as long as their matrices hardly change."""
    method, lengths, latest = blocks.space.method, blocks.clock.lengths[0], dict[str, _Step]()
    operators, stages = (blocks.equations, blocks.capacity), blocks.space.stages
    for index, length in enumerate(f"{own:.{_DIGITS}e}" for own in lengths):
        if length not in latest or any(own.varies for own in operators):
            rows = slice(stages * index, stages * (index + 1))
            means = (own.at(RUNNING, method.weights, rows)[free][:, free] for own in operators)
            equations, capacity = next(means), next(means) / float(length)
            missed = latest[length].misses(equations, capacity) if length in latest else np.inf
            if not missed <= _DRIFT / len(lengths):
                latest[length] = _Step(blocks, equations, capacity)
        yield latest[length]


class Sweeps:
    """Vectors are (m, nodes, n)."""

    def __init__(self, blocks: Blocks) -> None:
        self._method, self._weights = blocks.space.method, blocks.clock.weights[0, :, None]
        self._first, self._free = (np.flatnonzero(own) for own in blocks.free[:2])
        self._steps, self._shape = list(_each_step(blocks, self._free)), blocks.free.shape
        start = blocks.equations.at(AT_START, np.ones(1))
        self._start = _Factors(start[self._first][:, self._first])
        self._impulses = np.zeros(0, dtype=int), np.zeros((0, blocks.free.size), np.float32)

    @property
    def size(self) -> int:
        """In bytes."""
        factors = self._start.size + sum(step.size for step in set(self._steps))
        return factors + self._impulses[1].nbytes

    def impulses(self, entries: np.ndarray) -> np.ndarray:
        """(k, nodes * n): the states for a load of 1 on each of some `entries` at each stage."""
        if not np.array_equal(self._impulses[0], entries):
            self._impulses = entries, self._swept_impulses(np.searchsorted(self._free, entries))
        return self._impulses[1]

    def _swept_impulses(self, entries: np.ndarray) -> np.ndarray:
        """Diffusion soon makes old impulses alike, so only a few combinations of them are swept."""
        stages, size, before = len(self._method.places), len(self._free), self._method.slopes[:, :1]
        fresh = stages * len(entries)
        shape = fresh * len(self._steps), *self._shape
        states = np.zeros(shape, np.float32 if math.prod(shape) > _MOST_DOUBLES else float)
        units = np.zeros((fresh, stages, size))
        units[:, :, entries] = np.eye(fresh).reshape(fresh, stages, len(entries))
        shares, carried = np.zeros((0, 0)), np.zeros((0, size))
        for index, step in enumerate(self._steps if fresh else ()):
            nodes = self._nodes(index)
            passed_on = -before * (step.capacity @ carried.T).T[:, None]
            solved = step.solve(np.concatenate([passed_on, units / self._weights[nodes]]))
            lengths = np.linalg.norm(solved[-fresh:], axis=(1, 2))
            solved[-fresh:] /= lengths[:, None, None]
            shares = block_diag(shares, np.diag(lengths))
            states[: len(shares), nodes, self._free] = np.tensordot(shares, solved, 1)
            left, values, right = np.linalg.svd(solved[:, -1], full_matrices=False)
            kept = values > np.finfo(states.dtype).eps * values[0]
            shares, carried = shares @ left[:, kept], values[kept, None] * right[kept]
        return states.reshape(len(states), math.prod(self._shape))

    def _nodes(self, step: int) -> slice:
        stages = len(self._method.places)
        return slice(1 + stages * step, 1 + stages * (step + 1))

    def forwards(self, loads: np.ndarray) -> np.ndarray:
        """The states y with K y = `loads`."""
        total, before = np.zeros(loads.shape), self._method.slopes[:, :1]
        if (first := loads[:, 0, self._first]).any():
            total[:, 0, self._first] = self._start.solve(first, transposed=False)
        states = loads[:, :, self._free] / self._weights
        states[:, 0] = total[:, 0, self._free]
        for index, step in enumerate(self._steps):
            nodes = self._nodes(index)
            last = (step.capacity @ states[:, nodes.start - 1].T).T
            own = states[:, nodes] - before * last[:, None]
            if (active := own.any((1, 2))).any():
                states[active, nodes] = step.solve(own[active])
        total[:, RUNNING, self._free] = states[:, RUNNING]
        return total

    def backwards(self, loads: np.ndarray) -> np.ndarray:
        """The adjoints p with K^T p = `loads`."""
        adjoints, before = loads[:, :, self._free], self._method.slopes[:, 0]
        for index, step in reversed(list(enumerate(self._steps))):
            nodes = self._nodes(index)
            if (active := adjoints[:, nodes].any((1, 2))).any():
                adjoints[active, nodes] = step.solve(adjoints[active, nodes], transposed=True)
                adjoints[:, nodes.start - 1] -= (
                    step.capacity.T @ (before @ adjoints[:, nodes]).T
                ).T
        total = np.zeros(loads.shape)
        total[:, :, self._free] = adjoints / self._weights
        first, total[:, 0] = total[:, 0, self._first], 0
        total[:, 0, self._first] = self._start.solve(first, transposed=True)
        return total
