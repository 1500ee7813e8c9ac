"""The Galerkin equations at some parameters, the slices, on one grid.

Each field is the base's plus a sum of splines, times a factor that keeps its Dirichlet data.
The residuals are tested, in their strong form, with the same functions. The true solution therefore
satisfies these equations under any quadrature, and points outside the domain can be left out.
"""

import itertools
import math
from collections.abc import Iterator
from functools import cached_property
from typing import NamedTuple

import numpy as np
import torch
from torch import Tensor

from aonn.problem.sampling.points import named
from aonn.runtime.chunks import CHUNK, spans
from aonn.runtime.devices import chunk_factor
from aonn.solution.approximation import Approximation, Values, expression_jets
from aonn.splines.galerkin.boundary import fit_misfit
from aonn.splines.galerkin.grid import Grid
from aonn.splines.galerkin.surfaces import SurfaceEquations
from aonn.splines.galerkin.system import DIFFUSION, PRICE, System
from aonn.symbolic.bsplines import DEGREE, Orders
from aonn.symbolic.leibniz import leibniz, leibniz_transposed

# Velocity and pressure have the same splines, which alone is unstable. So a constraint is tested
# for the velocity less this share of the Jacobi step on its own equation (Hughes, Franca and
# Balestra, 1986). It must stay below the inverse of the splines' largest discrete eigenvalue.
_STABILISATION = 0.02
# By the order of a derivative: its penalty in the splines that carry a kink.
_KINK_SMOOTHING = {1: 1e-5, DEGREE: 1e-4}


class Iterate(NamedTuple):
    """All that the system's programs need: at the points `inside`, and on each surface."""

    inside: Values
    surfaces: list[Values]


class Block(NamedTuple):
    """The derivative of one `equation`'s moments by one `unknown`, as `Grid.stencil` gives it."""

    equation: int
    unknown: int
    stencil: Tensor


class Homotopy(NamedTuple):
    """Factors on alpha and on the second derivatives. Larger ones make an easier problem."""

    price: float = 1.0
    diffusion: float = 1.0


class _Test(NamedTuple):
    """The `equation` holds the sums of `weights` (n,) times a `row` times a spline's derivative."""

    equation: int
    row: int
    orders: Orders
    weights: Tensor


class _Tests(NamedTuple):
    """Each unknown's `own` splines, in their order, and the `stabilising` terms of constraints."""

    own: list[_Test]
    stabilising: list[_Test]


def arguments_of(base: Approximation, grid: Grid, mu: np.ndarray) -> list[object]:
    """What tells equations apart within one stage of a run, for its journal."""
    return [type(base).__name__, grid.space.shape, *grid.space.breaks, grid.order, mu]


class Equations:
    """Coefficients are (slices, unknowns, *space.shape). Values are (n,), at the points inside."""

    def __init__(self, system: System, base: Approximation, grid: Grid, mu: np.ndarray) -> None:
        self.system, self.grid, self.slices = system, grid, len(mu)
        self.arguments = arguments_of(base, grid, mu)
        like, d = grid.like, len(grid.shape)
        self.plain: Orders = (0,) * d
        self._orders = system.channels.orders()

        unit = np.stack(np.meshgrid(*grid.positions, indexing="ij")).reshape(d, -1)
        points = system.in_space(torch.from_numpy(unit), mu)
        inside = system.inside(points, tolerance=0)
        self._kept = None if inside.all() else inside.nonzero()[:, 0].to(like.device)
        self.points = points[:, inside]
        lower, upper = system.corners(mu)
        self.sides = torch.from_numpy(upper - lower).to(like).view(d, -1, *(1,) * d)
        self._slopes = [self._slope(axis, mu) for axis in range(d)]
        self._stretches: dict[Orders, Tensor | int] = {}
        self._homotopies: dict[Homotopy, Values] = {}
        self.weights = self.gather(math.prod(self._slopes) * grid.weights)

        pieces = spans(0, self.points.shape[1], 32 * CHUNK * chunk_factor(like.device))
        chunks = [self._known(base, self.points[:, part]) for part in pieces]
        self._start = chunks[0]
        if len(chunks) > 1:
            self._start = {name: torch.cat([c[name] for c in chunks], -1) for name in chunks[0]}
        self._shapes = self._start.pop("_shapes")
        self.misfit = like.new_zeros((len(mu), 0, *grid.space.shape))
        if mending := system.terms[len(system.labels) :]:
            self.misfit = fit_misfit(system, base, grid, mu).to(like)
            for term, jets in zip(mending, self._sums(self.misfit), strict=True):
                self._add(self._start, system.labels.index(term.label), jets)
        self.surfaces = [SurfaceEquations(system, own, base, grid, mu) for own in system.surfaces]

    def _slope(self, axis: int, mu: np.ndarray) -> Tensor:
        """The chart's along one axis, in a shape that broadcasts to (slices, *grid.shape)."""
        slopes = self.system.chart.in_space(axis, self.grid.positions[axis], mu)[1]
        shape = [-1 if k == axis else 1 for k in range(len(self.grid.shape))]
        return torch.from_numpy(slopes).to(self.grid.like).view(len(mu), *shape)

    def _known(self, base: Approximation, points: Tensor) -> Values:
        system, placed = self.system, points.to(self.grid.like)
        values = named(system.problem, placed)
        values.update(zip(system.data_names, system.data(values), strict=True))
        values["_shapes"] = expression_jets(system.problem, system.shapes, placed)
        jets = base.jets(points, system.used)
        return values | {name: jets[name] for name in jets.keys() & system.used}

    def _factors(self, homotopy: Homotopy) -> Values:
        if homotopy not in self._homotopies:
            price, diffusion = (self.grid.like.new_full((), factor) for factor in homotopy)
            self._homotopies[homotopy] = {PRICE.name: price, DIFFUSION.name: diffusion}
        return self._homotopies[homotopy]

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

    def _stretched(self, array: Tensor, orders: Orders) -> Tensor:
        """Turn a derivative on the unit cube into one in space. `array` lies on the grid."""
        if not any(orders):
            return array
        if orders not in self._stretches:
            self._stretches[orders] = math.prod(
                self._slopes[axis] ** k for axis, k in enumerate(orders) if k
            )
        return array / self._stretches[orders]

    def _sums(self, coefficients: Tensor) -> Tensor:
        """The jets (terms, channels, n) of sums of splines."""
        wanted = itertools.chain.from_iterable(self._orders)
        derivatives = self.grid.derivatives(coefficients.transpose(0, 1), wanted)
        channels = []
        for orders in self._orders:
            first, *others = (self._stretched(derivatives[o], o) for o in orders)
            channels.append(sum(others, first))
        return self.gather(torch.stack(channels, 1))

    def _add(self, values: Values, component: int, jets: Tensor) -> None:
        for name, (k, channel) in self.system.symbols.items():
            if k == component and name in values:
                values[name] = values[name] + jets[channel]

    def _shape(self, unknown: int) -> Tensor | None:
        """(1, channels, n), or None if the unknown has no shape."""
        index = self.system.shape_of[unknown]
        return None if index is None else self._shapes[index : index + 1]

    def values(self, coefficients: Tensor, homotopy: Homotopy) -> Iterate:
        system, factors = self.system, self._factors(homotopy)
        values, plain = self._start | factors, self._sums(coefficients)
        unknowns = range(len(plain))
        for index, group in itertools.groupby(unknowns, system.shape_of.__getitem__):
            own = list(group)
            jets = plain[own[0] : own[-1] + 1]
            if index is not None:
                jets = leibniz(self._shapes[index : index + 1], jets[:, None], system.channels)
            for k, added in zip(own, jets, strict=True):
                self._add(values, system.owners[k], added)
        if not self.surfaces:
            return Iterate(values, [])
        terms = torch.cat([coefficients, self.misfit], 1)
        return Iterate(values, [surface.values(terms) | factors for surface in self.surfaces])

    def controls(self, values: Iterate) -> list[Tensor]:
        """(components, n) inside, and on each surface."""
        programs = [self.system.control, *(own.control for own in self.system.surfaces)]
        return [p(v) for p, v in zip(programs, [values.inside, *values.surfaces], strict=True)]

    def control_levels(self, controls: list[Tensor]) -> Tensor:
        """(slices, components): the root mean squares of such `controls`."""
        means = [self.integrals(controls[0].square()) / self.volumes] if len(controls[0]) else []
        for surface, part in zip(self.surfaces, controls[1:], strict=True):
            size = surface.integrals(torch.ones_like(surface.weights))
            means += [surface.integrals(row.square())[None] / size for row in part]
        return torch.cat(means).sqrt().T

    def control_norms(self, controls: list[Tensor], others: list[Tensor] | None = None) -> Tensor:
        """The L2 norms (slices,) of such `controls`, or of their differences from `others`."""
        parts = controls if others is None else list(map(torch.sub, controls, others))
        squares = self.integrals(parts[0].square().sum(0))
        for surface, part in zip(self.surfaces, parts[1:], strict=True):
            squares += surface.integrals(part.square().sum(0))
        return squares.sqrt()

    @cached_property
    def volumes(self) -> Tensor:
        return self.integrals(torch.ones_like(self.weights))

    @cached_property
    def shares(self) -> Tensor:
        """(slices, grid.count): each point's share of its slice's volume."""
        return self.spread(self.weights).flatten(1) / self.volumes[:, None]

    @cached_property
    def masses(self) -> Tensor:
        """(slices, unknowns, *space.shape): weights that turn squared coefficients into a mean."""
        shapes = torch.cat([self._shapes[:, 0], torch.ones_like(self.weights)[None]])
        each = self.grid.moments(self.spread(self.weights * shapes.square()), self.plain)
        each = each / self.volumes.view(self.sides.shape[1:])
        indices = self.system.shape_of[: len(self.system.labels)]
        return torch.stack([each[-1 if k is None else k] for k in indices], 1)

    def lumped(self, unknown: int, values: Tensor) -> Tensor:
        """(slices, *space.shape): the coefficients that give an unknown about these `values`."""
        shape = self._shape(unknown)
        weighted = self.weights * values if shape is None else self.weights * values * shape[0, 0]
        masses = self.masses[:, unknown] * self.volumes.view(self.sides.shape[1:])
        moments = self.grid.moments(self.spread(weighted), self.plain)
        return torch.where(masses > 0, moments / masses, 0)

    def symbol(self, slopes: Tensor, unknown: int, lengths: list[Tensor]) -> Tensor:
        """(n,): what an unknown's own highest derivatives make of a wave of these `lengths`."""
        total = torch.zeros_like(self.weights)
        for channel, index in self.system.blocks.get((unknown, unknown), {}).items():
            for orders in self._orders[channel]:
                if 2 in orders:
                    total = total - slopes[index] / lengths[orders.index(2)].square()
                elif self.system.channels.timed and orders[-1]:
                    # A state runs forwards in time, and an adjoint backwards.
                    direction = 1 if unknown < self.system.states else -1
                    total = total + direction * slopes[index] / (math.pi * lengths[-1])
        return total

    @cached_property
    def cell_widths(self) -> list[Tensor]:
        return [self.gather(s * w) for s, w in zip(self._slopes, self.grid.widths, strict=True)]

    def tests(self, slopes: Tensor) -> _Tests:
        system, tests = self.system, _Tests([], [])
        for k, owner in enumerate(system.owners):
            shape = self._shape(k)
            weights = self.weights if shape is None else self.weights * shape[0, 0]
            tests.own.append(_Test(k, owner, self.plain, weights))
        for row, unknown, axis in system.constraints:
            step = _STABILISATION / self.symbol(slopes, unknown, self.cell_widths)
            weights = self.weights * step * slopes[system.blocks[row, unknown][axis + 1]]
            tests.stabilising.append(_Test(row, unknown, self._orders[axis + 1][0], weights))
        return tests

    def moments(self, tests: _Tests, values: Iterate) -> Tensor:
        rows = self.system.rows(values.inside)
        own = torch.stack([test.weights * rows[test.row] for test in tests.own])
        moments = self.grid.moments(self.spread(own), self.plain).transpose(0, 1)
        for test in tests.stabilising:
            weighted = self._stretched(self.spread(test.weights * rows[test.row]), test.orders)
            moments[:, test.equation].add_(self.grid.moments(weighted, test.orders))
        for surface, there in zip(self.surfaces, values.surfaces, strict=True):
            moments += surface.moments(there)
        return moments

    def matrix(self, tests: _Tests, slopes: Tensor, values: Iterate) -> Iterator[Block]:
        """The blocks that are not zero, one at a time."""
        terms: dict[tuple[int, int], list[tuple[Tensor, Orders, Orders]]] = {}
        for (row, component), entries in self.system.blocks.items():
            on_field = {channel: slopes[index] for channel, index in entries.items()}
            for k in (k for k, owner in enumerate(self.system.owners) if owner == component):
                factors = self._on_splines(k, on_field)
                for test in (test for test in itertools.chain(*tests) if test.row == row):
                    terms.setdefault((test.equation, k), []).extend(self._tested(test, factors))
        surfaces = [own.factors(v) for own, v in zip(self.surfaces, values.surfaces, strict=True)]
        for pair in set(terms).union(*surfaces):
            block = self.grid.stencil(terms.pop(pair)) if pair in terms else None
            for surface, own in zip(self.surfaces, surfaces, strict=True):
                block = surface.added(block, *own.pop(pair)) if pair in own else block
            assert block is not None
            yield Block(*pair, block)

    def _tested(
        self, test: _Test, factors: dict[int, Tensor]
    ) -> Iterator[tuple[Tensor, Orders, Orders]]:
        weighted = self.spread(torch.stack(list(factors.values())).mul_(test.weights))
        for channel, values in zip(factors, self._stretched(weighted, test.orders), strict=True):
            for orders in self._orders[channel]:
                yield self._stretched(values, orders), test.orders, orders

    def _on_splines(self, unknown: int, slopes: dict[int, Tensor]) -> dict[int, Tensor]:
        """From the factors on a field's channels to those on a sum of splines in it."""
        shape = self._shape(unknown)
        if shape is None:
            return slopes
        if set(slopes) == {0}:
            return {0: slopes[0] * shape[0, 0]}
        seed = torch.zeros_like(shape)
        for channel, slope in slopes.items():
            seed[0, channel] = slope
        factors = leibniz_transposed(shape, seed, self.system.channels)[0]
        d = len(self.grid.shape)
        return {c: factor for c, factor in enumerate(factors) if c <= d or c in slopes}

    def _penalty(
        self, weights: Tensor, order: int, axes: int
    ) -> list[tuple[Tensor, Orders, Orders]]:
        """On the derivatives of one `order` along the first `axes`, relative to the cells."""
        grid, terms = self.grid, []
        d = len(grid.shape)
        for axis, width in enumerate(grid.widths[:axes]):
            orders = tuple(order * (k == axis) for k in range(d))
            terms.append((weights * width ** (2 * order) / (6 * grid.order**d), orders, orders))
        return terms

    def uniformity(self) -> Tensor:
        """The stencil of a penalty on the gradient in space, for the fields of time alone."""
        ones = self.weights.new_ones((1, *self.grid.shape))
        return self.grid.stencil(self._penalty(ones, 1, self.system.channels.space))

    def smoothing(
        self, extension: float
    ) -> list[tuple[slice, list[tuple[Tensor, Orders, Orders]]]]:
        """Penalties, relative to the equations, on derivatives of unknowns where those are free.

        All are free beyond the domain. One that carries a kink is free away from that kink.
        """
        grid, system, found = self.grid, self.system, []
        d = len(grid.shape)
        if self._kept is not None:
            outside = 1 - self.spread(torch.ones_like(self.weights))
            found.append((slice(None), self._penalty(extension * outside, DEGREE, d)))
        if len(system.labels) > system.components:
            ones = self.weights.new_ones((self.slices, *grid.shape))
            terms = [
                term
                for k, share in _KINK_SMOOTHING.items()
                for term in self._penalty(share * ones, k, d)
            ]
            found.append((slice(system.components, None), terms))
        return found
