"""Linear systems on a grid of splines, factorised for several parameters at once.

All the work is in dense LU factorisations and products, one front of a dissection after another.
"""

import itertools
from typing import NamedTuple

import torch
from torch import Tensor

from aonn.splines.galerkin.grid import NEIGHBOURS
from aonn.splines.linear.dissection import Dissection, Front


def lu_factors(matrices: Tensor) -> tuple[Tensor, Tensor]:
    """The LU factors and the pivots of (batch, n, n).

    PyTorch factorises a batch on several threads. After `torch.set_num_threads`, MKL starts threads
    within each of those, and the factors are wrong (PyTorch issue 141358). Its size for doing so is
    not documented, so with several threads the matrices are taken one by one.
    """
    if matrices.device.type != "cpu" or torch.get_num_threads() == 1 or len(matrices) == 1:
        return torch.linalg.lu_factor_ex(matrices)[:2]
    factors, pivots, _ = zip(*map(torch.linalg.lu_factor_ex, matrices), strict=True)
    # LAPACK's own layout is by columns, which `lu_solve` then need not copy.
    return torch.stack([own.mT for own in factors]).mT, torch.stack(pivots)


class _Eliminated(NamedTuple):
    """A front [[A, B], [C, D]] as the `lu` factors of A, with `lower` = C and `upper` = A^-1 B."""

    own: slice
    rim: Tensor
    lu: tuple[Tensor, Tensor]
    lower: Tensor
    upper: Tensor


class Factors:
    """Pivots are sought inside each front."""

    def __init__(self, dissection: Dissection, stencil: Tensor) -> None:
        """`stencil` is (slices, fields, fields, ...), with the last axes as `Grid.stencil`'s."""
        fields, d = stencil.shape[1], stencil.ndim - 3
        self._order = dissection.order
        split = [n for length in stencil.shape[3:] for n in (length // NEIGHBOURS, NEIGHBOURS)]
        axes = *range(3, 3 + 2 * d, 2), *range(4, 4 + 2 * d, 2), 0, 1, 2
        entries = stencil.view(*stencil.shape[:3], *split).permute(axes).flatten(0, 2 * d - 1)
        self._steps: list[_Eliminated] = []
        complements: list[Tensor] = []
        for front in dissection.fronts:
            matrix = _assembled(front, entries, [complements.pop() for _ in front.parts])
            size = fields * (front.own.stop - front.own.start)
            lu = lu_factors(matrix[:, :size, :size])
            upper = torch.linalg.lu_solve(*lu, matrix[:, :size, size:])
            lower = matrix[:, size:, :size].contiguous()
            complements.append(matrix[:, size:, size:].baddbmm_(lower, upper, alpha=-1))
            self._steps.append(_Eliminated(front.own, front.rim, lu, lower, upper))

    def solve(self, right: Tensor) -> Tensor:
        """The solution for `right`, both (slices, fields, *shape)."""
        slices, fields = right.shape[:2]
        ranked = right.flatten(2).mT.index_select(1, self._order)
        *inner, last = self._steps  # The last front has no rim.
        owns = []
        for step in inner:
            owns.append(torch.linalg.lu_solve(*step.lu, ranked[:, step.own].view(slices, -1, 1)))
            change = (step.lower @ owns[-1]).view(slices, len(step.rim), fields)
            ranked.index_add_(1, step.rim, change, alpha=-1)
        own = ranked[:, last.own].view(slices, -1, 1)
        own.copy_(torch.linalg.lu_solve(*last.lu, own))
        for step in reversed(inner):
            rim = ranked.index_select(1, step.rim).view(slices, -1, 1)
            solved = ranked[:, step.own].view(slices, -1, 1)
            torch.baddbmm(owns.pop(), step.upper, rim, alpha=-1, out=solved)
        return torch.empty_like(ranked).index_copy_(1, self._order, ranked).mT.reshape(right.shape)


def _assembled(front: Front, entries: Tensor, complements: list[Tensor]) -> Tensor:
    """(slices, n, n), from the `entries` (stencil, slices, fields, fields) and the parts."""
    slices, fields = entries.shape[1:3]
    count = front.own.stop - front.own.start + len(front.rim)
    matrix = entries.new_zeros((slices, count, fields, count, fields))
    matrix[:, front.rows, :, front.columns] = entries.index_select(0, front.sources)
    for stretches, complement in zip(front.parts, complements, strict=True):
        part = complement.unflatten(2, (-1, fields)).unflatten(1, (-1, fields))
        for (its_rows, down), (its_columns, across) in itertools.product(stretches, repeat=2):
            matrix[:, down, :, across].add_(part[:, its_rows, :, its_columns])
    return matrix.view(slices, count * fields, -1)
