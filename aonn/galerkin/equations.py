"""The Galerkin equations at some parameters, the slices, on one grid.

Each field is the networks' plus a sum of splines, times the length factor if it has Dirichlet data.
The residuals are tested, in their strong form, with the same functions. The true solution therefore
satisfies these equations under any quadrature, and points outside the domain can be left out.
"""

from __future__ import annotations

import math
from functools import cached_property
from typing import NamedTuple

import numpy as np
import torch
from torch import Tensor

from aonn.devices import chunk_factor
from aonn.galerkin.boundary import fit_misfit
from aonn.galerkin.grid import Grid
from aonn.galerkin.jumps import projected_rows
from aonn.galerkin.system import DIFFUSION, PRICE, System
from aonn.networks.ansatz import leibniz, leibniz_transposed
from aonn.networks.model import Model
from aonn.networks.sample import CHUNK, expression_jets, spans
from aonn.networks.splines import DEGREE, Orders, channel_orders
from aonn.problem.sampling import named

# Velocity and pressure have the same splines, which alone is unstable. So a constraint is tested
# for the velocity less this share of the Jacobi step on its own equation (Hughes, Franca and
# Balestra, 1986). It must stay below the inverse of the splines' largest discrete eigenvalue.
_STABILISATION = 0.02

Values = dict[str, Tensor]


class Ease(NamedTuple):
    """Factors on alpha and on the second derivatives."""

    price: float = 1.0
    diffusion: float = 1.0


class _Test(NamedTuple):
    """The `equation` holds the sums of `weights` (n,) times a `row` times a spline's derivative."""

    equation: int
    row: int
    orders: Orders
    weights: Tensor


class Equations:
    """Coefficients are (slices, unknowns, *space.shape). Values are (n,), at the points inside."""

    def __init__(self, system: System, model: Model, grid: Grid, mu: np.ndarray) -> None:
        self.system, self.grid, self.slices = system, grid, len(mu)
        like, d = grid.like, len(grid.shape)
        self.plain: Orders = (0,) * d
        self._orders = [channel_orders(name, d) for name in system.channels.names()]

        unit = np.stack(np.meshgrid(*grid.positions, indexing="ij")).reshape(d, -1)
        points = system.in_space(torch.from_numpy(unit), mu)
        inside = system.inside(points, tolerance=0)
        self._kept = None if inside.all() else inside.nonzero()[:, 0].to(like.device)
        self.points = points[:, inside]
        lower, upper = system.corners(mu)
        self.sides = torch.from_numpy(upper - lower).to(like).view(d, -1, *(1,) * d)
        self._stretches: dict[Orders, Tensor | int] = {}
        self.weights = self.gather(self.sides.prod(0) * grid.weights)

        pieces = spans(0, self.points.shape[1], 32 * CHUNK * chunk_factor(like.device))
        chunks = [self._known(model, self.points[:, part]) for part in pieces]
        self._start = {name: torch.cat([chunk[name] for chunk in chunks], -1) for name in chunks[0]}
        self._shape = self._start.pop("_shape")
        self._defect = self._quadrature_defect(model, mu)
        self.misfit = like.new_zeros((len(mu), 0, *grid.space.shape))
        if mending := system.terms[len(system.labels) :]:
            self.misfit = fit_misfit(system, model, grid, mu).to(like)
            for term, jets in zip(mending, self._sums(self.misfit), strict=True):
                self._start |= self._added(system.labels.index(term.label), jets)

    def _known(self, model: Model, points: Tensor) -> Values:
        system, sample = self.system, model.sample(points)
        values = named(system.problem, sample.points)
        values.update(zip(system.data_names, system.data(values), strict=True))
        values["_shape"] = expression_jets(system.problem, system.shape_program, sample.points)
        jets = model.jets(sample, system.used)
        return values | {name: jets[name] for name in jets.keys() & system.used}

    def _quadrature_defect(self, model: Model, mu: np.ndarray) -> Tensor | None:
        """(rows, n): what the rows lack at the Gauss points of cells in which the data jumps."""
        stated = self._eased(Ease())
        found = projected_rows(
            self.system, self.grid, mu, lambda x: self.system.rows(self._known(model, x) | stated)
        )
        if found is None:
            return None
        plain = self.system.rows(self._start | stated)
        everywhere = self.spread(plain).flatten(1).index_copy(1, *found)
        better = self.gather(everywhere.view(-1, self.slices, *self.grid.shape))
        return (better - plain).nan_to_num(0, 0, 0)

    def _eased(self, ease: Ease) -> Values:
        price, diffusion = (self.grid.like.new_full((), factor) for factor in ease)
        return {PRICE.name: price, DIFFUSION.name: diffusion}

    def gather(self, on_grid: Tensor) -> Tensor:
        """(..., slices, *grid.shape) at the points inside."""
        d = len(self.grid.shape)
        leading = on_grid.shape[: -d - 1]
        flat = on_grid.expand(*leading, self.slices, *self.grid.shape).reshape(*leading, -1)
        return flat if self._kept is None else flat.index_select(-1, self._kept)

    def spread(self, values: Tensor) -> Tensor:
        """The inverse of `gather`, with zeros outside."""
        if self._kept is not None:
            everywhere = values.new_zeros((*values.shape[:-1], self.slices * self.grid.count))
            values = everywhere.index_copy_(-1, self._kept, values)
        return values.reshape(*values.shape[:-1], self.slices, *self.grid.shape)

    def integrals(self, values: Tensor) -> Tensor:
        """(..., n) to (..., slices)."""
        return self.spread(values * self.weights).flatten(-len(self.grid.shape)).sum(-1)

    def norms(self, components: Tensor) -> Tensor:
        """The L2 norms (slices,) of (components, n)."""
        return self.integrals(components.square().sum(0)).sqrt()

    def _stretched(self, array: Tensor, orders: Orders) -> Tensor:
        """Turn a derivative on the unit cube into one in space. `array` ends in a slice's axes."""
        if not any(orders):
            return array
        if orders not in self._stretches:
            self._stretches[orders] = math.prod(
                self.sides[axis] ** k for axis, k in enumerate(orders) if k
            )
        return array / self._stretches[orders]

    def _sums(self, coefficients: Tensor) -> Tensor:
        """The jets (terms, channels, n) of sums of splines."""
        by_term, channels = coefficients.transpose(0, 1), []
        for orders in self._orders:
            first, *others = (self.grid.values(self._stretched(by_term, o), o) for o in orders)
            channels.append(sum(others, first))
        return self.gather(torch.stack(channels, 1))

    def _added(self, unknown: int, jets: Tensor) -> Values:
        return {
            name: self._start[name] + jets[channel]
            for name, (k, channel) in self.system.symbols.items()
            if k == unknown and name in self._start
        }

    def values(self, coefficients: Tensor, ease: Ease) -> Values:
        """All that the system's programs need."""
        values = self._start | self._eased(ease)
        plain = self._sums(coefficients)
        shaped = leibniz(self._shape, plain[:, None], self.system.channels)
        for k, term in enumerate(self.system.terms[: len(plain)]):
            values |= self._added(k, shaped[k] if term.shaped else plain[k])
        return values

    @cached_property
    def volumes(self) -> Tensor:
        return self.integrals(torch.ones_like(self.weights))

    @cached_property
    def masses(self) -> Tensor:
        """(slices, unknowns, *space.shape): weights that turn squared coefficients into a mean."""
        squares = torch.stack([self.weights, self.weights * self._shape[0, 0].square()])
        both = self.grid.moments(self.spread(squares), self.plain)
        volumes = self.volumes.view(self.sides.shape[1:])
        shaped = [int(term.shaped) for term in self.system.terms[: len(self.system.labels)]]
        return torch.stack([both[k] / volumes for k in shaped], 1)

    def symbol(self, slopes: Tensor, unknown: int, lengths: list[Tensor]) -> Tensor:
        """(n,): what an unknown's own second derivatives make of a wave of these `lengths`."""
        total = torch.zeros_like(self.weights)
        for channel, index in self.system.blocks.get((unknown, unknown), {}).items():
            for orders in self._orders[channel]:
                if 2 in orders:
                    total = total - slopes[index] / lengths[orders.index(2)].square()
        return total

    @cached_property
    def cell_widths(self) -> list[Tensor]:
        return [self.gather(s * w) for s, w in zip(self.sides, self.grid.widths, strict=True)]

    def tests(self, slopes: Tensor) -> list[_Test]:
        system, shaped = self.system, self.weights * self._shape[0, 0]
        tests = [
            _Test(k, k, self.plain, shaped if system.terms[k].shaped else self.weights)
            for k in range(len(system.labels))
        ]
        for row, unknown, axis in system.constraints:
            step = _STABILISATION / self.symbol(slopes, unknown, self.cell_widths)
            weights = self.weights * step * slopes[system.blocks[row, unknown][axis + 1]]
            tests.append(_Test(row, unknown, self._orders[axis + 1][0], weights))
        return tests

    def moments(self, tests: list[_Test], values: Values) -> Tensor:
        rows = self.system.rows(values)
        rows = rows if self._defect is None else rows + self._defect
        moments = rows.new_zeros((self.slices, len(rows), *self.grid.space.shape))
        for test in tests:
            summed = self.grid.moments(self.spread(test.weights * rows[test.row]), test.orders)
            moments[:, test.equation] += self._stretched(summed, test.orders)
        return moments

    def matrix(self, tests: list[_Test], slopes: Tensor) -> dict[tuple[int, int], Tensor]:
        """The derivative of the moments: a stencil for each equation and unknown that meet."""
        terms: dict[tuple[int, int], list[tuple[Tensor, Orders, Orders]]] = {}
        for (row, k), entries in self.system.blocks.items():
            factors = self._on_splines(k, {c: slopes[index] for c, index in entries.items()})
            for test in (test for test in tests if test.row == row):
                for channel, factor in factors.items():
                    values = self._stretched(self.spread(test.weights * factor), test.orders)
                    terms.setdefault((test.equation, k), []).extend(
                        (self._stretched(values, o), test.orders, o) for o in self._orders[channel]
                    )
        return {pair: self.grid.stencil(listed) for pair, listed in terms.items()}

    def _on_splines(self, unknown: int, slopes: dict[int, Tensor]) -> dict[int, Tensor]:
        """From the factors on a field's channels to those on its sum of splines."""
        if not self.system.terms[unknown].shaped:
            return slopes
        if set(slopes) == {0}:
            return {0: slopes[0] * self._shape[0, 0]}
        seed = torch.zeros_like(self._shape)
        for channel, slope in slopes.items():
            seed[0, channel] = slope
        factors = leibniz_transposed(self._shape, seed, self.system.channels)[0]
        d = len(self.grid.shape)
        return {c: factor for c, factor in enumerate(factors) if c <= d or c in slopes}

    @cached_property
    def outside(self) -> list[tuple[Tensor, Orders, Orders]]:
        """Terms of order one in a sum's third derivatives beyond the domain, if there is any."""
        if self._kept is None:
            return []
        grid, d, terms = self.grid, len(self.grid.shape), []
        share = (1 - self.spread(torch.ones_like(self.weights))) / grid.order**d
        for axis, width in enumerate(grid.widths):
            orders = tuple(DEGREE * (k == axis) for k in range(d))
            terms.append((share * width ** (2 * DEGREE) / 6, orders, orders))
        return terms
