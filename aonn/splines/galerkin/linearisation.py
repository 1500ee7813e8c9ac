"""The Galerkin equations' matrix at one iterate, and the steps that it gives."""

from functools import cached_property
from typing import Any

import torch
from torch import Tensor

from aonn.splines.galerkin.equations import Equations, Iterate
from aonn.splines.galerkin.grid import NEIGHBOURS
from aonn.splines.linear.dissection import dissect
from aonn.splines.linear.factors import Factors, lu_factors
from aonn.symbolic.bsplines import DEGREE

_RIDGE = 1e-9  # Added to a floating pressure's diagonal, as its constant is free.
# The same for all unknowns. Beside a repeated break, the smoothing leaves some splines wholly free.
_FREE_RIDGE = 1e-12
# A field of time alone has splines like any other. A penalty on its gradient, in the matrix only,
# makes the steps nearly uniform in space, and averaging makes them exactly so.
_UNIFORMITY = 1e9


def _balance(sizes: Tensor) -> Tensor:
    """Units (slices, K) that make blocks of these `sizes` (slices, K, K) like the diagonal's.

    They are a least-squares fit of logarithms, so they follow any change of the user's units.
    """
    ratios = (sizes / sizes.diagonal(0, 1, 2)[:, :, None]).log()
    present = ratios.isfinite()  # A block that is zero says nothing of units.
    ratios, present = ratios.where(present, 0), present.to(sizes)
    links = present + present.mT
    laplacian = torch.diag_embed(links.sum(2) + _RIDGE) - links
    gaps = ratios.sum(2) - ratios.sum(1)
    logarithms = torch.linalg.lu_solve(*lu_factors(laplacian), gaps[:, :, None])[:, :, 0]
    return (logarithms - logarithms[:, :1]).exp()


class Linearisation:
    """Divided by `units` (slices, unknowns), all unknowns count alike."""

    def __init__(self, equations: Equations, values: Iterate, extension: float) -> None:
        self._equations = equations
        system, shape = equations.system, equations.grid.space.shape
        count = len(system.labels)
        stencil = equations.weights.new_zeros(
            (equations.slices, count, count, *(n * NEIGHBOURS for n in shape))
        )
        slopes = system.slopes(values.inside)
        self._tests = equations.tests(slopes)
        for row, unknown, block in equations.matrix(self._tests, slopes, values):
            stencil[:, row, unknown] = block
        self._trailing = (..., *(None,) * len(shape))
        sizes = torch.linalg.vector_norm(stencil.flatten(3), 1, 3)
        self.units = _balance(sizes)

        own = stencil.diagonal(0, 1, 2).movedim(-1, 1)
        middles: tuple[Any, ...] = (..., *(slice(DEGREE, None, NEIGHBOURS),) * len(shape))
        diagonal = own[middles]
        self._typical = diagonal.flatten(2).mean(2)[self._trailing]
        self._smoothing = equations.smoothing(extension)
        for k in system.floating:
            row = system.idle_row(k)
            ratio = (self.units[:, row] / self.units[:, k])[self._trailing]
            stencil[:, row, k][middles] += _RIDGE * ratio * diagonal[:, row]
        for unknowns, terms in self._smoothing:
            own[:, unknowns] += self._typical[:, unknowns] * equations.grid.stencil(terms)[:, None]
        for k in system.uniform:
            own[:, k] += _UNIFORMITY * self._typical[:, k] * equations.uniformity()
        if system.has_parts and self._smoothing:
            diagonal += _FREE_RIDGE * self._typical

        self._row_sizes = (sizes.diagonal(0, 1, 2) * self.units)[self._trailing]
        stencil *= self.units[:, None][self._trailing] / self._row_sizes[:, :, None]
        self._factors = Factors(dissect(shape, count, stencil.device), stencil)

    @cached_property
    def _metric(self) -> Tensor:
        return self._equations.masses.flatten(2).sqrt() / self.units[:, :, None]

    def length(self, step: Tensor) -> Tensor:
        return torch.linalg.vector_norm(self._metric * step.flatten(2), dim=(1, 2))

    def step(self, coefficients: Tensor, values: Iterate) -> Tensor:
        """What Newton's method subtracts from the `coefficients`, which have these `values`."""
        equations, grid = self._equations, self._equations.grid
        moments = equations.moments(self._tests, values)
        for unknowns, terms in self._smoothing:
            for weights, orders, _ in terms:
                bends = weights[:, None] * grid.values(coefficients[:, unknowns], orders)
                moments[:, unknowns].addcmul_(
                    self._typical[:, unknowns], grid.moments(bends, orders)
                )
        for k in map(equations.system.idle_row, equations.system.floating):
            # The mean of this equation cannot be changed, and would swamp the rest in rounding.
            moments[:, k] -= self._shares(k) * self._over_space(moments[:, k])
        self._average(moments)
        step = self._factors.solve(moments / self._row_sizes) * self.units[self._trailing]
        self._average(step)
        for k in equations.system.floating:
            step[:, k] -= self._over_space(step[:, k] * self._shares(k))
        return step

    def _over_space(self, array: Tensor) -> Tensor:
        """The sums of (slices, *space.shape). In time, each function of time has its own."""
        return array.sum(tuple(range(1, 1 + self._equations.system.channels.space)), keepdim=True)

    def _shares(self, unknown: int) -> Tensor:
        """The weights that give an unknown's mean over space."""
        masses = self._equations.masses[:, unknown]
        return masses / self._over_space(masses)

    def _average(self, array: Tensor) -> None:
        """Give each field of time alone its mean over space."""
        for k in self._equations.system.uniform:
            array[:, k] = array[:, k].mean(tuple(range(1, array.ndim - 2)), keepdim=True)
