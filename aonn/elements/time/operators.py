"""Sparse matrices in space that act at each node in time, and may change from node to node."""

from __future__ import annotations

from functools import cached_property
from typing import NamedTuple

import numpy as np
from scipy import sparse

from aonn.elements.time.quadrature import RUNNING


class Entries(NamedTuple):
    """`rows` and `columns` (e,), with `values` (k, e). Entries in one place add up."""

    rows: np.ndarray
    columns: np.ndarray
    values: np.ndarray


class Stack:
    """Matrices of one `width` at some `nodes`: one for each, or one for all."""

    def __init__(self, nodes: slice, width: int, parts: list[Entries]) -> None:
        self.nodes, self._width = nodes, width
        keys = np.concatenate([own.rows * width + own.columns for own in parts])
        distinct, places = np.unique(keys, return_inverse=True)
        self._columns = (distinct % width).astype(np.int32)
        self._starts = np.searchsorted(distinct, width * np.arange(width + 1))
        self._values = np.zeros((len(parts[0].values), len(distinct)))
        ends = np.cumsum([len(own.rows) for own in parts])
        for own, chosen in zip(parts, np.split(places, ends[:-1]), strict=True):
            used, local = np.unique(chosen, return_inverse=True)
            for total, values in zip(self._values, own.values, strict=True):
                total[used] += np.bincount(local, values)
        self.is_constant = len(self._values) == 1

    @property
    def size(self) -> int:
        """In bytes, with the `diagonal`."""
        return 3 * self._values.nbytes

    def mixed(self, weights: np.ndarray, rows: slice = slice(None)) -> sparse.csr_array:
        """The sum of some of them, with these `weights`."""
        values = (
            weights.sum() * self._values[0] if self.is_constant else weights @ self._values[rows]
        )
        return self._matrix(values)

    def changing(self) -> np.ndarray:
        """(width,): which rows or columns differ between its nodes."""
        changes = self._matrix(np.ptp(self._values, axis=0))
        return changes.sum(0) + changes.sum(1) > 0

    def magnitudes(self) -> sparse.csr_array:
        return self._matrix(np.abs(self._values).mean(0))

    def _matrix(self, values: np.ndarray) -> sparse.csr_array:
        shape = self._width, self._width
        return sparse.csr_array((values, self._columns, self._starts.astype(np.int32)), shape)

    @cached_property
    def diagonal(self) -> sparse.csr_array:
        """With all of them as its blocks."""
        (count, length), width = self._values.shape, self._width
        blocks = np.arange(count, dtype=np.int32)[:, None]
        columns = (width * blocks + self._columns).ravel()
        starts = np.append(length * blocks + self._starts[:-1], count * length).astype(np.int32)
        matrix = sparse.csr_array((self._values.flatten(), columns, starts), (count * width,) * 2)
        matrix.eliminate_zeros()
        return matrix

    def applied(self, values: np.ndarray, *, transposed: bool) -> np.ndarray:
        """For `values` (m, n, width) at its nodes."""
        return applied(self.diagonal.T if transposed else self.diagonal, values)

    @cached_property
    def _symmetric(self) -> sparse.csr_array:
        return sparse.csr_array(self.diagonal + self.diagonal.T)

    def applied_both_ways(self, values: np.ndarray) -> np.ndarray:
        return applied(self._symmetric, values)


def applied(matrix: sparse.sparray, values: np.ndarray) -> np.ndarray:
    """To each stretch of the `values` that is as long as the `matrix` is wide."""
    return (matrix @ values.reshape(-1, matrix.shape[1]).T).T.reshape(values.shape)


class Operator:
    """The sum of some `stacks`. Those that run are multiplied by the nodes' `weights` (nodes,)."""

    def __init__(self, stacks: list[Stack], weights: np.ndarray, width: int) -> None:
        self.stacks, self._weights, self._width = stacks, weights, width

    def _weights_of(self, stack: Stack) -> np.ndarray:
        return self._weights[RUNNING] if stack.nodes == RUNNING else np.ones(1)

    def applied(self, values: np.ndarray, *, transposed: bool = False) -> np.ndarray:
        """For `values` (m, nodes, width)."""
        total = np.zeros_like(values)
        for stack in self.stacks:
            found = stack.applied(values[:, stack.nodes], transposed=transposed)
            total[:, stack.nodes] += self._weights_of(stack)[:, None] * found
        return total

    def whole(self) -> sparse.csr_array:
        """For all nodes together."""
        nodes, width = len(self._weights), self._width
        total = sparse.csr_array((nodes * width,) * 2)
        for stack in self.stacks:
            weights, first = self._weights_of(stack), width * range(nodes)[stack.nodes][0]
            if stack.is_constant:
                own = sparse.kron(sparse.diags_array(weights), stack.diagonal, "coo")
            else:
                own = (sparse.diags_array(weights.repeat(width)) @ stack.diagonal).tocoo()
            total += sparse.csr_array((own.data, (own.row + first, own.col + first)), total.shape)
        return total

    def at(self, nodes: slice, weights: np.ndarray, rows: slice = slice(None)) -> sparse.csr_array:
        """The weighted sum over some `rows` of the stacks that have these `nodes`."""
        own = (stack.mixed(weights, rows) for stack in self.stacks if stack.nodes == nodes)
        return sum(own, sparse.csr_array((self._width,) * 2))

    def changing(self) -> np.ndarray:
        """(width,): which rows or columns change with time."""
        return np.any([np.zeros(self._width), *(own.changing() for own in self.stacks)], axis=0)

    def plus(self, matrix: sparse.sparray) -> Operator:
        """With a constant `matrix` that runs. The other such stack takes it in."""
        others = [own for own in self.stacks if own.nodes != RUNNING or not own.is_constant]
        constant = (own.diagonal for own in self.stacks if own not in others)
        total = sum(constant, matrix).tocoo()
        entries = Entries(total.row.astype(int), total.col, total.data[None])
        return Operator(
            [*others, Stack(RUNNING, self._width, [entries])], self._weights, self._width
        )

    @property
    def varies(self) -> bool:
        return not all(stack.is_constant for stack in self.stacks)

    def applied_both_ways(self, values: np.ndarray) -> np.ndarray:
        """With its transpose added to it."""
        total = np.zeros_like(values)
        for stack in self.stacks:
            found = stack.applied_both_ways(values[:, stack.nodes])
            total[:, stack.nodes] += self._weights_of(stack)[:, None] * found
        return total
