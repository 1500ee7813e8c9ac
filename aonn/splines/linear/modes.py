"""Linear systems on a box in space and time, solved by GMRES.

A factorisation costs the sixth power of the cells along a side. But on a box the eigenfunctions of
each axis in space nearly decouple the equations. What the matrix does within each product of them
is a small system in time, and solving all of those is the preconditioner (Lynch, Rice and Thomas's
fast diagonalisation). Varying coefficients, convection and active bounds cost only iterations.
"""

import itertools
import math
from collections.abc import Callable, Iterator, Sequence

import numpy as np
import scipy.linalg
import torch
from torch import Tensor

from aonn.splines.galerkin.grid import NEIGHBOURS
from aonn.splines.linear.factors import lu_factors
from aonn.symbolic.bsplines import DEGREE, along_axes

REDUCTION, _MOST_ITERATIONS = 1e-4, 300  # Of one solve. Newton's method repeats it.
_USABLE = 0.5  # The most that a solve may leave of its residual, when the iterations run out.
_RIDGE = 1e-8  # A lone cell between repeated knots has more functions than Gauss points.
_LOOK_EVERY = 5  # Iterations between two looks at the residual, for which a device must wait.


def unbanded(band: Tensor) -> Tensor:
    """(..., n * NEIGHBOURS), as one axis of a stencil, to matrices (..., n, n)."""
    rows = band.unflatten(-1, (-1, NEIGHBOURS))
    n = rows.shape[-2]
    # Reading padded rows with a stride that is one shorter shifts each by one place.
    skewed = torch.nn.functional.pad(rows, (0, n)).flatten(-2)[..., : n * (n + NEIGHBOURS - 1)]
    return skewed.unflatten(-1, (n, -1))[..., DEGREE : DEGREE + n]


def eigenfunctions(block: Tensor, mass: Tensor, axis: int) -> np.ndarray:
    """(functions, modes): those of a stencil along one axis, where it is constant along others."""
    operator = unbanded(block.sum([k for k in range(block.ndim) if k != axis])).cpu().numpy()
    operator, gram = operator + operator.T, mass.cpu().numpy()
    scales = 1 / np.sqrt(gram.diagonal())
    outer = np.outer(scales, scales)
    definite = gram * outer + _RIDGE * np.eye(len(gram))
    if not np.isfinite(operator).all():
        return np.full_like(gram, np.nan)
    values, vectors = scipy.linalg.eigh(operator * outer, definite)
    return scales[:, None] * vectors[:, np.abs(values).argsort(kind="stable")]


def constant_mode(count: int) -> np.ndarray:
    """The basis of a field of time alone. All its other modes are zero."""
    return np.outer(np.ones(count), np.eye(count)[0])


class _Product:
    """The matrix of one stencil, in single precision."""

    def __init__(self, stencil: Tensor, shape: tuple[int, ...]) -> None:
        d, split = len(shape), stencil.view([k for n in shape for k in (n, NEIGHBOURS)])
        # Neighbours come first, so that each product runs over all functions at once.
        ordered = split.permute(*range(1, 2 * d, 2), *range(0, 2 * d, 2))
        single = ordered.to(torch.float32, memory_format=torch.contiguous_format)
        self._diagonals = single.view(-1, NEIGHBOURS, math.prod(shape)).unbind()
        strides = [math.prod(shape[axis + 1 :]) for axis in range(d - 1)]
        offsets = itertools.product(range(NEIGHBOURS), repeat=d - 1)
        self._shifts = [int(np.dot(offset, strides)) for offset in offsets]

    def __call__(self, vector: Tensor) -> Tensor:
        """A neighbour beyond the edge has a zero entry, so any value may stand for it."""
        reach = self._shifts[-1] // 2 + DEGREE
        padded = torch.nn.functional.pad(vector.flatten().float(), (reach, reach))
        shifted, total = padded.unfold(0, vector.numel(), 1), torch.zeros_like(self._diagonals[0])
        for diagonals, shift in zip(self._diagonals, self._shifts, strict=True):
            total.addcmul_(diagonals, shifted[shift : shift + NEIGHBOURS])
        return total.sum(0).to(vector).view(vector.shape)


def _pairs(test: Tensor, trial: Tensor) -> Tensor:
    """(functions * NEIGHBOURS, modes): what each entry of a stencil adds to a mode's diagonal."""
    neighbours = torch.nn.functional.pad(trial, (0, 0, DEGREE, DEGREE)).unfold(0, NEIGHBOURS, 1)
    return (test[:, :, None] * neighbours).transpose(1, 2).flatten(0, 1)


def arnoldi(
    operator: Callable[[Tensor], Tensor], start: Tensor, most: int
) -> Iterator[tuple[Tensor, Tensor]]:
    """From a `start` of length 1: growing Krylov bases (k, n), and their matrices (k + 1, k)."""
    basis, hessenberg = start.new_empty((most + 1, len(start))), start.new_zeros((most + 1, most))
    basis[0] = start
    for k in range(1, most + 1):
        vector = operator(basis[k - 1])
        for _ in range(2):  # Gram and Schmidt's method needs a second pass.
            overlaps = basis[:k] @ vector
            vector = vector - overlaps @ basis[:k]
            hessenberg[:k, k - 1] += overlaps
        hessenberg[k, k - 1] = length = vector.norm()
        basis[k] = torch.where(length == 0, 0, vector / length)
        yield basis[:k], hessenberg[: k + 1, :k]


def gmres(operator: Callable[[Tensor], Tensor], right: Tensor) -> Tensor:
    """The flat vector that `operator` takes to `right`, or NaN if it gets nowhere near.

    Otherwise a solve that failed would pass for a short step of Newton's method.
    """
    length = float(right.norm())
    if not 0 < length < math.inf:
        return right
    failed = torch.full_like(right, torch.nan)
    steps = arnoldi(operator, right / length, _MOST_ITERATIONS)
    for basis, hessenberg in itertools.islice(steps, _LOOK_EVERY - 1, None, _LOOK_EVERY):
        small = hessenberg.cpu()
        if not small.isfinite().all():
            return failed
        wanted = torch.eye(len(small), 1).to(small)
        shares = torch.linalg.lstsq(small, wanted, driver="gelsd").solution
        left, solution = (small @ shares - wanted).norm(), shares[:, 0].to(right) @ basis
        if left <= REDUCTION:
            break
    return length * solution if left <= _USABLE else failed


class Iteration:
    """One slice's matrix. Fill `bases`, `add` its blocks, and `finish`, before any `solve`.

    `bases` has the modes along each axis of space, under the entries of `families`: one for each
    unknown.
    """

    def __init__(self, shape: tuple[int, ...], families: Sequence[int]) -> None:
        self.bases: dict[int, list[Tensor]] = {}
        self._shape, self._families = shape, families
        self._products: dict[tuple[int, int], _Product] = {}
        self._within_modes: dict[tuple[int, int], Tensor] = {}

    def _modes(self, unknown: int) -> list[Tensor]:
        return self.bases[self._families[unknown]]

    def add(self, row: int, unknown: int, stencil: Tensor) -> None:
        self._products[row, unknown] = _Product(stencil, self._shape)
        pairs = map(_pairs, self._modes(row), self._modes(unknown))
        self._within_modes[row, unknown] = unbanded(along_axes(stencil, [*pairs, None]))

    def finish(self, rows: Tensor, units: Tensor, masses: Tensor) -> None:
        """The sizes of the `rows` and the `units` balance it. `masses` weigh a squared error."""
        count, steps = len(units), self._shape[-1]
        matrices = units.new_zeros((math.prod(self._shape[:-1]), count, steps, count, steps))
        for (row, unknown), block in self._within_modes.items():
            matrices[:, row, :, unknown] = block.flatten(0, -3) * units[unknown] / rows[row]
        matrices = matrices.view(len(matrices), count * steps, -1)
        matrices.diagonal(0, 1, 2).add_(matrices.abs().sum(2) == 0)
        identity = torch.eye(count * steps, dtype=units.dtype, device=units.device)
        self._inverses = torch.linalg.lu_solve(*lu_factors(matrices), identity[None])
        self._rows, self._units = rows, units
        self._weights = masses.sqrt() / units.view(-1, *(1,) * len(self._shape))

    def _preconditioned(self, moments: Tensor) -> Tensor:
        fields = enumerate(moments)
        modes = torch.stack([along_axes(own, [*self._modes(k), None]) for k, own in fields], -2)
        columns = (modes / self._rows[:, None]).view(len(self._inverses), -1, 1)
        solved = (self._inverses @ columns).view(modes.shape) * self._units[:, None]
        fields = enumerate(solved.unbind(-2))
        return torch.stack(
            [along_axes(f, [*(b.T for b in self._modes(k)), None]) for k, f in fields]
        )

    def solve(self, right: Tensor) -> Tensor:
        """The solution for `right`, both (unknowns, *shape)."""

        def operator(flat: Tensor) -> Tensor:
            vector, moments = flat.view(right.shape) / self._weights, torch.zeros_like(right)
            for (row, unknown), product in self._products.items():
                moments[row] += product(vector[unknown])
            return (self._weights * self._preconditioned(moments)).flatten()

        flat = gmres(operator, (self._weights * self._preconditioned(right)).flatten())
        return flat.view(right.shape) / self._weights
