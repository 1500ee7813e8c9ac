"""Linear systems on a grid of splines, solved for several parameters at once.

Layers of functions across the longest axis meet only the next few layers. Taken in groups they make
the matrix block tridiagonal, so that all the work is in dense LU factorisations and products.
"""

import math

import numpy as np
import torch
from torch import Tensor

from aonn.galerkin.grid import NEIGHBOURS
from aonn.networks.splines import DEGREE

_LEAST_BLOCK = 48  # Smaller blocks cost more in calls than they save in arithmetic.


class Layout:
    """How `fields` sums of splines of one `shape` fall into `blocks` blocks of `size` unknowns.

    An accelerator, whose calls cost more, asks for a `coarsening` of the blocks.
    """

    def __init__(self, shape: tuple[int, ...], fields: int, coarsening: int = 1) -> None:
        self.shape, self.fields = shape, fields
        self.axis = int(np.argmax(shape))
        self.across = tuple(n for k, n in enumerate(shape) if k != self.axis)
        layer = fields * math.prod(self.across)
        self.layers = min(max(DEGREE, -(-_LEAST_BLOCK * coarsening // layer)), shape[self.axis])
        self.blocks = -(-shape[self.axis] // self.layers)
        self.size = self.layers * layer
        self._places: Tensor | None = None

    @property
    def operations(self) -> float:
        """The arithmetic of one factorisation: an LU, a solve and a product for each block."""
        return (2 / 3 * self.blocks + 4 * (self.blocks - 1)) * self.size**3

    @property
    def entries(self) -> int:
        """How many numbers one factorisation holds."""
        return 3 * self.blocks * self.size**2

    def places(self, device: torch.device) -> Tensor:
        """Where a block's piece of the stencil goes in its flat (size, 3 size) row of blocks.

        A neighbour beyond the edge is zero, so it may be added anywhere.
        """
        if self._places is None:
            lengths = (self.layers, *self.across)
            axes = [self.fields, self.fields, *(n for m in lengths for n in (m, NEIGHBOURS))]
            field, other, *rest = np.ogrid[tuple(slice(n) for n in axes)]
            row, column = rest[0], self.layers + rest[0] + rest[1] - DEGREE
            row, column = row * self.fields + field, column * self.fields + other
            for length, own, offset in zip(self.across, rest[2::2], rest[3::2], strict=True):
                row = row * length + own
                column = column * length + (own + offset - DEGREE).clip(0, length - 1)
            self._places = torch.from_numpy((3 * self.size * row + column).ravel()).to(device)
        return self._places

    def _padded(self, array: Tensor, dim: int, each: int) -> Tensor:
        missing = (self.blocks * self.layers - self.shape[self.axis]) * each
        return torch.nn.functional.pad(array, (0, 0) * (array.ndim - dim - 1) + (0, missing))

    def pieces(self, stencil: Tensor) -> tuple[Tensor, ...]:
        """(slices, fields, fields, ...) as `Grid.stencil` gives it, cut into the blocks."""
        padded = self._padded(stencil.movedim(3 + self.axis, 3), 3, NEIGHBOURS)
        return padded.chunk(self.blocks, 3)

    def split(self, vector: Tensor) -> tuple[Tensor, ...]:
        """(slices, fields, *shape) as a column (slices, size, 1) for each block."""
        padded = self._padded(vector.movedim(2 + self.axis, 1), 1, 1)
        return padded.reshape(len(vector), self.blocks, self.size, 1).unbind(1)

    def join(self, columns: list[Tensor]) -> Tensor:
        layers = torch.cat(columns, 1).view(len(columns[0]), -1, self.fields, *self.across)
        return layers[:, : self.shape[self.axis]].movedim(1, 2 + self.axis)


class Factors:
    """A block LU factorisation, with pivoting inside each block."""

    def __init__(self, layout: Layout, stencil: Tensor) -> None:
        self._layout, size = layout, layout.size
        self._lower: list[Tensor] = []
        self._middle: list[tuple[Tensor, Tensor]] = []
        self._upper: list[Tensor] = []
        places = layout.places(stencil.device)
        for k, piece in enumerate(layout.pieces(stencil)):
            flat = stencil.new_zeros((len(stencil), 3 * size**2))
            flat.index_add_(1, places, piece.flatten(1))
            lower, middle, upper = flat.view(-1, size, 3 * size).chunk(3, 2)
            if k == layout.blocks - 1:
                used = (layout.shape[layout.axis] - k * layout.layers) * size // layout.layers
                middle.diagonal(0, 1, 2)[:, used:] = 1
            if k:
                self._lower.append(lower.contiguous())
                middle = torch.baddbmm(middle, self._lower[-1], self._upper[-1], alpha=-1)
            self._middle.append(torch.linalg.lu_factor_ex(middle)[:2])
            if k < layout.blocks - 1:
                self._upper.append(torch.linalg.lu_solve(*self._middle[-1], upper))

    def solve(self, right: Tensor) -> Tensor:
        """The solution for `right`, both (slices, fields, *shape)."""
        columns: list[Tensor] = []
        for k, column in enumerate(self._layout.split(right)):
            if k:
                column = torch.baddbmm(column, self._lower[k - 1], columns[-1], alpha=-1)
            columns.append(torch.linalg.lu_solve(*self._middle[k], column))
        for k in reversed(range(len(self._upper))):
            columns[k] = torch.baddbmm(columns[k], self._upper[k], columns[k + 1], alpha=-1)
        return self._layout.join(columns)
