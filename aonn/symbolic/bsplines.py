"""Products of cubic B-splines on the unit cube, which stands for a domain's bounding box."""

from __future__ import annotations

import itertools
import math
from collections.abc import Iterator, Sequence
from dataclasses import dataclass
from functools import cached_property

import numpy as np
import torch
from scipy.interpolate import BSpline
from torch import Tensor

DEGREE = 3

Orders = tuple[int, ...]


@dataclass(frozen=True, eq=False)
class Space:
    """`breaks` rise from 0 to 1 along each axis. Where one is there twice, curvatures may
    jump, and where three times, slopes. `pins` are those that a finer space must have too.
    """

    breaks: tuple[np.ndarray, ...]
    pins: tuple[np.ndarray, ...] | None = None

    def to_list(self) -> list[list[float]]:
        return [breaks.tolist() for breaks in self.breaks]

    @classmethod
    def from_list(cls, stored: list[list[float]]) -> Space:
        arrays = tuple(np.array(breaks, dtype=np.float64) for breaks in stored)
        if any((b[0], b[-1]) != (0, 1) or not (np.diff(b) >= 0).all() for b in arrays):
            raise ValueError("the breaks of the splines do not rise from 0 to 1")
        return cls(arrays)

    @cached_property
    def edges(self) -> tuple[np.ndarray, ...]:
        """The ends of the cells along each axis."""
        return tuple(np.unique(breaks) for breaks in self.breaks)

    @cached_property
    def knots(self) -> tuple[np.ndarray, ...]:
        return tuple(np.pad(breaks, DEGREE, mode="edge") for breaks in self.breaks)

    @property
    def cells(self) -> tuple[int, ...]:
        return tuple(len(edges) - 1 for edges in self.edges)

    @property
    def shape(self) -> tuple[int, ...]:
        """The number of functions along each axis."""
        return tuple(len(breaks) + DEGREE - 1 for breaks in self.breaks)

    def matrix(self, axis: int, positions: np.ndarray, order: int = 0) -> np.ndarray:
        """(positions, functions): the derivatives of that `order` along one axis."""
        return BSpline(self.knots[axis], np.eye(self.shape[axis]), DEGREE)(positions, order)

    def first_functions(self, axis: int) -> np.ndarray:
        """For each cell, the first of the DEGREE + 1 functions that are not zero on it."""
        return np.searchsorted(self.breaks[axis], self.edges[axis][:-1], side="right") - 1

    def carried(self, coefficients: Tensor, source: Space) -> Tensor:
        """Splines of the `source`, (..., *source.shape), interpolated in this space."""
        maps = []
        for axis, knots in enumerate(self.knots):
            sites = np.convolve(knots[1:-1], np.ones(DEGREE) / DEGREE, mode="valid").clip(0, 1)
            maps.append(np.linalg.solve(self.matrix(axis, sites), source.matrix(axis, sites)).T)
        return along_axes(coefficients, [torch.from_numpy(m).to(coefficients) for m in maps])

    @cached_property
    def _taylor(self) -> list[np.ndarray]:
        """By axis, (order, function, cell): the derivatives at the start of each cell."""
        tables = []
        for axis, edges in enumerate(self.edges):
            columns = self.first_functions(axis)[:, None] + np.arange(DEGREE + 1)
            matrices = (self.matrix(axis, edges[:-1], order) for order in range(DEGREE + 1))
            tables.append(np.stack([np.take_along_axis(m, columns, 1).T for m in matrices]))
        return tables

    def along(self, axis: int, x: Tensor, order: int) -> list[tuple[Tensor, Tensor]]:
        """The index (n,) and the derivative (n,) of each of an axis's functions that reach `x`.

        Autograd can differentiate the result by `x`.
        """
        edges = x.new_tensor(self.edges[axis])
        cell = torch.bucketize(x.detach().contiguous(), edges[1:-1], right=True)
        table = picked(x.new_tensor(self._taylor[axis][order:]), cell)
        values, offset = table[-1], x - edges[cell]
        for k in reversed(range(len(table) - 1)):
            values = torch.addcmul(table[k], values, offset, value=1 / (k + 1))
        first = cell.new_tensor(self.first_functions(axis))[cell]
        return [(first + k, value) for k, value in enumerate(values)]

    def terms(self, unit: Tensor, orders: Orders) -> Iterator[tuple[Tensor, Tensor]]:
        """The same for their products at points (d, n), with flat indices."""
        factors = []
        for axis, (x, order) in enumerate(zip(unit, orders, strict=True)):
            stride = math.prod(self.shape[axis + 1 :])
            factors.append([(index * stride, value) for index, value in self.along(axis, x, order)])
        for (index, value), *others in itertools.product(*factors):
            for other_index, other_value in others:
                index, value = index + other_index, value * other_value
            yield index, value


def picked(array: Tensor, indices: Tensor) -> Tensor:
    """`array[..., indices]`. On a CPU this is several times as fast as `index_select`."""
    return array.gather(-1, indices.expand(*array.shape[:-1], -1))


def along_axes(array: Tensor, matrices: Sequence[Tensor | None]) -> Tensor:
    """Multiply each of the last axes of `array` by its matrix (old length, new length), if any."""
    for axis, matrix in enumerate(matrices, array.ndim - len(matrices)):
        if matrix is None:
            continue
        before, after = array.shape[:axis], array.shape[axis + 1 :]
        if after:
            stacked = array.reshape(-1, len(matrix), math.prod(after))
            product = torch.bmm(matrix.T.expand(len(stacked), -1, -1), stacked)
        else:
            product = array.reshape(-1, len(matrix)) @ matrix
        array = product.view(*before, -1, *after)
    return array
