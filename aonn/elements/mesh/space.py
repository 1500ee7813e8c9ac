"""Continuous Lagrange elements on a mesh, for several fields side by side in one vector."""

from __future__ import annotations

import itertools
import math
from collections.abc import Sequence
from functools import cached_property

import numpy as np
from scipy import sparse

from aonn.elements.mesh import simplex
from aonn.elements.mesh.mesh import Mesh, numbered


def _numbers(mesh: Mesh, order: int) -> np.ndarray:
    """(n, nodes). Nodes are numbered by vertex, then by edge, by facet and by cell."""
    lattice = simplex.lattice(mesh.dimension, order)
    numbers, start = np.zeros((len(mesh), len(lattice)), dtype=np.int64), 0
    for size in range(1, min(mesh.dimension + 1, order) + 1):
        subsets = list(itertools.combinations(range(mesh.dimension + 1), size))
        entities, first = numbered(mesh.cells[:, subsets])
        each = math.comb(order - 1, size - 1)
        for subset, entity in zip(subsets, entities.T, strict=True):
            inner = (lattice[:, subset] > 0).all(1) & (lattice[:, subset].sum(1) == order)
            numbers[:, inner] = start + each * entity[:, None] + np.arange(each)
        start += each * len(first)
    return numbers


class Space:
    """Fields of these `orders`, one after another, and then so many `extra` entries.

    A field of order 0 has one value for the whole domain.

    Attributes:
        numbers: By order, (n, nodes): each cell's nodes within one field.
        spans: Each field's slice of the vector, and `border` that of the extra entries.
        dofs: (n, L), each cell's entries of the vector, and `local` each field's slice of L.
    """

    def __init__(self, mesh: Mesh, orders: Sequence[int], extra: int = 0) -> None:
        self.mesh, self.orders, self.order = mesh, tuple(orders), max(orders)
        self.numbers = {order: _numbers(mesh, order) for order in set(orders)}
        own = [self.numbers[order] for order in orders]
        self.spans = _slices([int(numbers.max()) + 1 for numbers in own])
        self.local = _slices([numbers.shape[1] for numbers in own])
        self.size = self.spans[-1].stop + extra
        self.border, self.extra = slice(self.spans[-1].stop, self.size), extra

    @cached_property
    def dofs(self) -> np.ndarray:
        pairs = zip(self.orders, self.spans, strict=True)
        return np.hstack([self.numbers[order] + span.start for order, span in pairs])

    @cached_property
    def inner(self) -> np.ndarray:
        """(L,): whether a cell shares the entry with no other."""
        lattices = (simplex.lattice(self.mesh.dimension, order) for order in self.orders)
        return np.concatenate([(lattice > 0).all(1) for lattice in lattices])

    def lower(self) -> Space:
        """The same with elements of one order less, as far as they have one."""
        orders = [order - (order > 1) for order in self.orders]
        return Space(self.mesh, orders, self.extra)

    def homes(self, order: int) -> tuple[np.ndarray, np.ndarray]:
        """For each node of a field, a cell that has it, and its barycentric coordinates there."""
        numbers = self.numbers[order]
        places = np.empty(int(numbers.max()) + 1, dtype=np.int64)
        places[numbers.ravel()] = np.arange(numbers.size)
        cells, own = np.divmod(places, numbers.shape[1])
        return cells, simplex.nodes(self.mesh.dimension, order)[own]

    def interpolation(self, other: Space) -> sparse.csr_array:
        """The matrix that takes vectors of an `other` space on the same coarse mesh to this one."""
        pairs = list(zip(self.orders, other.orders, strict=True))
        blocks = {pair: self._interpolation(other, *pair) for pair in set(pairs)}
        every = [*(blocks[pair] for pair in pairs), sparse.eye_array(self.extra)]
        return sparse.csr_array(sparse.block_diag(every, "csr"))

    def _interpolation(self, other: Space, order: int, source: int) -> sparse.csr_array:
        cells, points = self.homes(order)
        if other.mesh is not self.mesh:
            in_roots = np.einsum("ki,kij->kj", points, self.mesh.corners[cells])
            cells, points = other.mesh.find(self.mesh.roots[cells], in_roots)
        values, columns = simplex.basis(points, source), other.numbers[source]
        starts = np.arange(len(cells) + 1) * values.shape[1]
        shape = len(cells), int(columns.max()) + 1
        return sparse.csr_array((values.ravel(), columns[cells].ravel(), starts), shape)


def _slices(sizes: Sequence[int]) -> list[slice]:
    ends = list(itertools.accumulate(sizes, initial=0))
    return list(itertools.starmap(slice, itertools.pairwise(ends)))
