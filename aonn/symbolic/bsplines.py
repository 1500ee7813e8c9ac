"""B-splines along one axis, their products, and spaces of cubic ones on the unit cube."""

from __future__ import annotations

import itertools
import math
from collections.abc import Iterable, Iterator, Sequence
from dataclasses import dataclass
from functools import cached_property

import numpy as np
import torch
from scipy.interpolate import BSpline
from torch import Tensor

DEGREE = 3

Orders = tuple[int, ...]


@dataclass(frozen=True, eq=False)
class Axis:
    """The B-splines of one `degree` on these `knots`. Beyond the ends they go on as polynomials."""

    knots: np.ndarray
    degree: int

    @property
    def count(self) -> int:
        return len(self.knots) - self.degree - 1

    @cached_property
    def edges(self) -> np.ndarray:
        """The ends of the cells."""
        return np.unique(self.knots[self.degree : self.count + 1])

    @cached_property
    def first_functions(self) -> np.ndarray:
        """For each cell, the first of the degree + 1 functions that are not zero on it."""
        return np.searchsorted(self.knots, self.edges[:-1], side="right") - 1 - self.degree

    @cached_property
    def _taylor(self) -> np.ndarray:
        """(order, function, cell): the derivatives at the start of each cell."""
        local = np.arange(self.degree + 1)
        # Functions that are degree + 1 apart share no cell, so they are evaluated as one sum.
        residues = np.arange(self.count)[:, None] % len(local)
        sums = BSpline(self.knots, (residues == local).astype(np.float64), self.degree)
        columns = (self.first_functions[:, None] + local) % len(local)
        table = [np.take_along_axis(sums(self.edges[:-1], k), columns, 1).T for k in local]
        return np.ascontiguousarray(table)

    def cells(self, x: Tensor) -> Tensor:
        inner = torch.from_numpy(self.edges).to(x)[1:-1]
        return torch.bucketize(x.detach().contiguous(), inner, right=True)

    def reaching(self, first: int, last: int) -> slice:
        """The functions that are not zero on some cell from the `first` to the `last`."""
        return slice(self.first_functions[first], self.first_functions[last] + self.degree + 1)

    def at(self, x: Tensor, order: int = 0) -> tuple[Tensor, Tensor]:
        """The index and the derivative, each (degree + 1, n), of the functions that reach `x`.

        Autograd can differentiate the result by `x`.
        """
        edges, taylor = (torch.from_numpy(a).to(x) for a in (self.edges, self._taylor))
        cell = self.cells(x)
        table = picked(taylor[order:], cell)
        values, offset = table[-1], x - edges[cell]
        for k in reversed(range(len(table) - 1)):
            values = torch.addcmul(table[k], values, offset, value=1 / (k + 1))
        first = torch.from_numpy(self.first_functions).to(cell)[cell]
        return first + torch.arange(self.degree + 1, device=x.device)[:, None], values


def products(
    axes: Sequence[Axis], x: Iterable[Tensor], orders: Orders
) -> Iterator[tuple[Tensor, Tensor]]:
    """The flat index (n,) and a derivative (n,) of each product that reaches the points (d, n)."""
    factors = []
    for k, (axis, own, order) in enumerate(zip(axes, x, orders, strict=True)):
        indices, values = axis.at(own, order)
        stride = math.prod(later.count for later in axes[k + 1 :])
        factors.append(zip(indices * stride, values, strict=True))
    for (index, value), *others in itertools.product(*factors):
        for other_index, other_value in others:
            index, value = index + other_index, value * other_value
        yield index, value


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
    def axes(self) -> tuple[Axis, ...]:
        return tuple(Axis(np.pad(breaks, DEGREE, mode="edge"), DEGREE) for breaks in self.breaks)

    @property
    def edges(self) -> tuple[np.ndarray, ...]:
        return tuple(axis.edges for axis in self.axes)

    @property
    def cells(self) -> tuple[int, ...]:
        return tuple(len(edges) - 1 for edges in self.edges)

    @property
    def shape(self) -> tuple[int, ...]:
        """The number of functions along each axis."""
        return tuple(axis.count for axis in self.axes)

    def matrix(self, axis: int, positions: np.ndarray, order: int = 0) -> np.ndarray:
        """(positions, functions): the derivatives of that `order` along one axis."""
        return BSpline(self.axes[axis].knots, np.eye(self.shape[axis]), DEGREE)(positions, order)

    def carried(self, coefficients: Tensor, source: Space) -> Tensor:
        """Splines of the `source`, (..., *source.shape), interpolated in this space."""
        maps = []
        for axis, own in enumerate(self.axes):
            sites = np.convolve(own.knots[1:-1], np.ones(DEGREE) / DEGREE, mode="valid").clip(0, 1)
            maps.append(np.linalg.solve(self.matrix(axis, sites), source.matrix(axis, sites)).T)
        return along_axes(coefficients, [torch.from_numpy(m).to(coefficients) for m in maps])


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
