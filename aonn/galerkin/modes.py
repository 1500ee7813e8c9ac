"""Linear systems on a box in space and time, solved by GMRES.

A factorisation costs the sixth power of the cells along a side. But on a box the eigenfunctions of
each axis in space nearly decouple the equations. What the matrix does within each product of them
is a small system in time, and solving all of those is the preconditioner (Lynch, Rice and Thomas's
fast diagonalisation). Varying coefficients, convection and active bounds cost only iterations.
"""

import itertools
import math
from collections.abc import Callable, Sequence

import numpy as np
import scipy.linalg
import torch
from torch import Tensor

from aonn.galerkin.grid import NEIGHBOURS
from aonn.networks.splines import DEGREE, along_axes

_REDUCTION, _MOST_ITERATIONS = 1e-4, 300  # Of one solve. Newton's method repeats it.
_LOOK_EVERY = 5  # Iterations between two looks at the residual, for which a device must wait.

Bases = Sequence[Sequence[np.ndarray]]  # By unknown and axis in space: (functions, modes).


def unbanded(band: Tensor) -> Tensor:
    """(..., n * NEIGHBOURS), as one axis of a stencil, to matrices (..., n, n)."""
    rows = band.unflatten(-1, (-1, NEIGHBOURS))
    n = rows.shape[-2]
    # Reading padded rows with a stride that is one shorter shifts each by one place.
    skewed = torch.nn.functional.pad(rows, (0, n)).flatten(-2)[..., : n * (n + NEIGHBOURS - 1)]
    return skewed.unflatten(-1, (n, -1))[..., DEGREE : DEGREE + n]


def eigenfunctions(block: Tensor, mass: Tensor, axis: int) -> np.ndarray:
    """Those of two stencils along one axis, for functions that are constant along the others."""

    def matrix(stencil: Tensor) -> np.ndarray:
        others = [k for k in range(stencil.ndim) if k != axis]
        dense = unbanded(stencil.sum(others)).cpu().numpy()
        return dense + dense.T

    operator, gram = matrix(block), matrix(mass)
    scales = 1 / np.sqrt(gram.diagonal())
    outer = np.outer(scales, scales)
    values, vectors = scipy.linalg.eigh(np.nan_to_num(operator * outer), gram * outer)
    return scales[:, None] * vectors[:, np.abs(values).argsort(kind="stable")]


def constant_mode(count: int) -> np.ndarray:
    """The basis of a field of time alone. All its other modes are zero."""
    return np.outer(np.ones(count), np.eye(count)[0])


class _Product:
    """The matrix of a stencil (fields, fields, ...), in single precision."""

    def __init__(self, stencil: Tensor, shape: tuple[int, ...]) -> None:
        fields, d = len(stencil), len(shape)
        split = stencil.view(fields, fields, *(k for n in shape for k in (n, NEIGHBOURS)))
        # Neighbours come first, so that each product runs over all functions at once.
        order = (*range(3, 2 * d + 2, 2), 0, 1, *range(2, 2 * d + 2, 2))
        single = split.permute(order).to(torch.float32, memory_format=torch.contiguous_format)
        self._diagonals = single.view(-1, fields, fields, math.prod(shape)).unbind()
        strides = [math.prod(shape[axis + 1 :]) for axis in range(d)]
        self._shifts = [
            int(np.dot(k, strides)) for k in itertools.product(range(NEIGHBOURS), repeat=d)
        ]

    def __call__(self, vector: Tensor) -> Tensor:
        """A neighbour beyond the edge has a zero entry, so any value may stand for it."""
        count, reach = vector[0].numel(), self._shifts[-1] // 2
        padded = torch.nn.functional.pad(vector.flatten(1).float(), (reach, reach))
        total = torch.zeros_like(self._diagonals[0])
        for diagonal, shift in zip(self._diagonals, self._shifts, strict=True):
            total.addcmul_(diagonal, padded[:, shift : shift + count])
        return total.sum(1).to(vector).view(vector.shape)


class _Modes:
    """The inverse of a stencil's matrix without what couples different modes in space."""

    def __init__(self, stencil: Tensor, bases: Bases) -> None:
        like, fields = stencil, range(len(stencil))
        self._bases = [[torch.from_numpy(basis).to(like) for basis in own] for own in bases]

        def within_modes(row: int, unknown: int) -> Tensor:
            pairs = map(_pairs, self._bases[row], self._bases[unknown])
            return unbanded(along_axes(stencil[row, unknown], [*pairs, None])).flatten(0, -3)

        matrices = torch.cat(
            [torch.cat([within_modes(r, k) for k in fields], 2) for r in fields], 1
        )
        matrices.diagonal(0, 1, 2).add_(matrices.abs().sum(2) == 0)
        self._inverses = torch.linalg.inv_ex(matrices).inverse

    def __call__(self, vector: Tensor) -> Tensor:
        pairs = zip(vector, self._bases, strict=True)
        modes = torch.stack([along_axes(field, [*bases, None]) for field, bases in pairs], -2)
        solved = (self._inverses @ modes.view(len(self._inverses), -1, 1)).view(modes.shape)
        pairs = zip(solved.unbind(-2), self._bases, strict=True)
        return torch.stack([along_axes(f, [*(b.T for b in bases), None]) for f, bases in pairs])


def _pairs(test: Tensor, trial: Tensor) -> Tensor:
    """(functions * NEIGHBOURS, modes): what each entry of a stencil adds to a mode's diagonal."""
    neighbours = torch.nn.functional.pad(trial, (0, 0, DEGREE, DEGREE)).unfold(0, NEIGHBOURS, 1)
    return (test[:, :, None] * neighbours).transpose(1, 2).flatten(0, 1)


def gmres(operator: Callable[[Tensor], Tensor], right: Tensor) -> Tensor:
    """The flat vector that `operator` takes nearest to `right`."""
    length = float(right.norm())
    if not 0 < length < math.inf:
        return right
    basis = right.new_empty((_MOST_ITERATIONS + 1, len(right)))
    hessenberg = right.new_zeros((_MOST_ITERATIONS + 1, _MOST_ITERATIONS))
    basis[0] = right / length
    for k in range(1, _MOST_ITERATIONS + 1):
        vector = operator(basis[k - 1])
        for _ in range(2):  # Gram and Schmidt's method needs a second pass.
            overlaps = basis[:k] @ vector
            vector = vector - overlaps @ basis[:k]
            hessenberg[:k, k - 1] += overlaps
        hessenberg[k, k - 1] = vector.norm()
        basis[k] = (vector / hessenberg[k, k - 1]).nan_to_num(0, 0, 0)
        if k % _LOOK_EVERY == 0:
            small, wanted = hessenberg[: k + 1, :k].cpu().nan_to_num(0, 0, 0), torch.eye(k + 1, 1)
            shares = torch.linalg.lstsq(small, wanted.to(small), driver="gelsd").solution
            if (small @ shares - wanted.to(small)).norm() <= _REDUCTION:
                break
    return length * shares[:, 0].to(right) @ basis[:k]


class Iteration:
    """It stands for `Factors`. An error's square is its coefficients' times `masses`."""

    def __init__(self, stencil: Tensor, bases: Sequence[Bases], masses: Tensor) -> None:
        shape = tuple(masses.shape[2:])
        self._slices = [
            (_Product(own, shape), _Modes(own, basis), mass.sqrt())
            for own, basis, mass in zip(stencil, bases, masses, strict=True)
        ]

    def solve(self, right: Tensor) -> Tensor:
        """The solution for `right`, both (slices, fields, *shape)."""
        return torch.stack(
            [self._solve(*own, b) for own, b in zip(self._slices, right, strict=True)]
        )

    def _solve(self, product: _Product, modes: _Modes, weights: Tensor, right: Tensor) -> Tensor:
        def operator(flat: Tensor) -> Tensor:
            return (weights * modes(product(flat.view(right.shape) / weights))).flatten()

        flat = gmres(operator, (weights * modes(right)).flatten())
        return flat.view(right.shape) / weights
