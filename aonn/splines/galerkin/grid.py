"""Gauss points in every cell of a space of splines, and sums over them, one axis at a time."""

import functools
import math
from collections.abc import Iterable, Sequence

import numpy as np
import torch
from torch import Tensor

from aonn.runtime.chunks import spans
from aonn.runtime.devices import chunk_factor
from aonn.symbolic.bsplines import DEGREE, Orders, Space, along_axes

NEIGHBOURS = 2 * DEGREE + 1  # The functions along an axis that overlap one, itself included.
# Most of a stencil's products are zero, so it is summed in bands of functions. By dimension:
_FUNCTIONS_AT_ONCE = {1: 24, 2: 24, 3: 10, 4: 10}


class Grid:
    """Arrays of values end in the axes `shape`, and arrays of coefficients in `space.shape`.

    Positions, their `shares` of each axis, `widths` and derivatives are those of the unit cube.
    """

    def __init__(self, space: Space, order: int, like: Tensor) -> None:
        self.space, self.order, self.like = space, order, like
        nodes, shares = np.polynomial.legendre.leggauss(order)
        self.positions = [
            (edges[:-1, None] + np.diff(edges)[:, None] * (nodes + 1) / 2).ravel()
            for edges in space.edges
        ]
        self.shape = tuple(map(len, self.positions))
        self.count = math.prod(self.shape)
        self.widths = [
            self._on_axis(np.diff(edges).repeat(order), axis)
            for axis, edges in enumerate(space.edges)
        ]
        self.shares = [np.outer(np.diff(edges), shares / 2).ravel() for edges in space.edges]
        self.weights = functools.reduce(
            torch.mul, map(self._on_axis, self.shares, range(len(self.shape)))
        )
        self._matrices = [
            [self._tensor(space.matrix(axis, positions, k)) for k in range(DEGREE + 1)]
            for axis, positions in enumerate(self.positions)
        ]
        self._pairs: dict[tuple[int, int, int, range], Tensor] = {}

    def _tensor(self, array: np.ndarray) -> Tensor:
        return torch.from_numpy(array).to(self.like)

    def _on_axis(self, values: np.ndarray, axis: int) -> Tensor:
        return self._tensor(values).view([-1 if k == axis else 1 for k in range(len(self.shape))])

    def values(self, coefficients: Tensor, orders: Orders) -> Tensor:
        """A derivative of sums of splines."""
        return self.derivatives(coefficients, [orders])[orders]

    def derivatives(self, coefficients: Tensor, wanted: Iterable[Orders]) -> dict[Orders, Tensor]:
        """Several such `values`. Those that agree before the last axis share that work."""
        partial: dict[Orders, Tensor] = {}
        found = {}
        for orders in wanted:
            *leading, last = (self._matrices[axis][k].T for axis, k in enumerate(orders))
            if orders[:-1] not in partial:
                partial[orders[:-1]] = along_axes(coefficients, [*leading, None])
            found[orders] = along_axes(partial[orders[:-1]], [last])
        return found

    def moments(self, values: Tensor, orders: Orders) -> Tensor:
        """The sums of `values` times a derivative of each spline."""
        return along_axes(values, [self._matrices[a][k] for a, k in enumerate(orders)])

    def stencil(self, terms: Sequence[tuple[Tensor, Orders, Orders]]) -> Tensor:
        """The sums of values times derivatives of a test and a trial function, over the `terms`.

        The result ends in (functions * NEIGHBOURS) for each axis: the test function runs slower.
        """
        last = len(self.shape) - 1
        whole = list(zip(map(range, self.shape), map(range, self.space.shape), strict=True))
        # The last axis costs most, so terms that agree along it are summed before it.
        partial: dict[tuple[int, int], Tensor] = {}
        for values, test, trial in terms:
            pairs = [self._pair(k, test[k], trial[k], *whole[k]) for k in range(last)]
            summed = along_axes(values, [*pairs, None])
            key = test[last], trial[last]
            partial[key] = partial[key] + summed if key in partial else summed
        sums = list(partial.values())
        result = sums[0].new_empty((*sums[0].shape[:-1], self.space.shape[last] * NEIGHBOURS))
        for points, functions in self._bands:
            band = torch.cat([self._pair(last, *key, points, functions) for key in partial])
            columns = slice(functions.start * NEIGHBOURS, functions.stop * NEIGHBOURS)
            own = torch.cat([summed[..., points.start : points.stop] for summed in sums], -1)
            result[..., columns] = own @ band
        return result

    @functools.cached_property
    def _bands(self) -> list[tuple[range, range]]:
        """Along the last axis: the points that some functions reach, and those functions."""
        d = len(self.shape)
        count, firsts = self.space.shape[-1], self.space.axes[-1].first_functions
        size = _FUNCTIONS_AT_ONCE[d] if chunk_factor(self.like.device) == 1 else count
        bands = []
        for own in spans(0, count, size):
            start, stop = self.order * np.searchsorted(firsts, [own.start - DEGREE, own.stop])
            bands.append((range(start, stop), range(own.start, own.stop)))
        return bands

    def _pair(self, axis: int, test: int, trial: int, points: range, functions: range) -> Tensor:
        """(points, functions * NEIGHBOURS): products of each function with its neighbours."""
        key = axis, test, trial, functions
        if key not in self._pairs:
            rows, own = slice(points.start, points.stop), slice(functions.start, functions.stop)
            padded = torch.nn.functional.pad(self._matrices[axis][trial][rows], (DEGREE, DEGREE))
            neighbours = padded.unfold(1, NEIGHBOURS, 1)[:, own]
            self._pairs[key] = (self._matrices[axis][test][rows, own, None] * neighbours).flatten(1)
        return self._pairs[key]

    def by_cell(self, values: Tensor) -> Tensor:
        """A view of (slices, *shape) as (slices, cells, points, cells, points, ...)."""
        return values.reshape(-1, *(n for cells in self.space.cells for n in (cells, self.order)))
