"""What the boundary and the interfaces add to the Galerkin equations.

With these terms the strong form equals the weak one, and the true solution still satisfies it under
any quadrature. The points are where the grid's lines cross the surface.
"""

import math

import numpy as np
import torch
from torch import Tensor

from aonn.problem.optimality.system import PATCH, PENALTY
from aonn.problem.sampling.points import named
from aonn.problem.sampling.surfaces import Lines
from aonn.runtime.chunks import spans
from aonn.solution.approximation import Approximation, Values, expression_jets
from aonn.splines.galerkin.grid import NEIGHBOURS, Grid
from aonn.splines.galerkin.system import SurfaceSystem, System
from aonn.symbolic.bsplines import DEGREE

# Nitsche's penalty, in inverse cell widths. It must exceed twice the square of the degree.
_PENALTY = 40.0
_BEYOND = 0.01  # Of the box. Lines start outside it, so that they cross its faces too.
_ENTRIES_AT_ONCE = 4_000_000


def _lines(system: System, grid: Grid, axis: int, mu: np.ndarray) -> Lines:
    positions, slopes = system.chart.in_space(axis, grid.positions[axis], mu)
    nodes = np.concatenate([[-_BEYOND], grid.positions[axis], [1 + _BEYOND]])
    weights = np.broadcast_to(slopes * grid.shares[axis], positions.shape).copy()
    return Lines(positions, weights, system.chart.in_space(axis, nodes, mu)[0])


class SurfaceEquations:
    """Values are (n,), at the points of all slices. Only F functions reach each of them."""

    def __init__(
        self, system: System, own: SurfaceSystem, base: Approximation, grid: Grid, mu: np.ndarray
    ) -> None:
        self.system, self.own, self._grid, self._slices = system, own, grid, len(mu)
        like, d = grid.like, len(grid.shape)
        found = own.surface.crossed(mu, [_lines(system, grid, axis, mu) for axis in range(d)])
        self.points, self.weights = found.points, found.weights.to(like)
        self.owner = found.owner.to(like.device)
        unit, slopes = system.chart.on_cube(found.points)
        self._lay_out(unit.to(like), slopes.to(like))

        widths = torch.stack(list(map(_cell_widths, grid.space.edges, unit)))
        placed = found.points.to(like)
        values = named(system.problem, placed)
        values[PATCH.name] = found.patch.to(like)
        values[PENALTY.name] = _PENALTY * (found.normals / widths / slopes).norm(dim=0).to(like)
        values.update(zip(own.data_names, own.data(values), strict=True))
        self._names = {name: at for name, at in system.symbols.items() if at[1] <= d}
        self.start = values | base.jets(found.points, set(self._names))
        shapes = expression_jets(system.problem, system.shapes, placed)[:, : 1 + d]
        self._bases = {k: self._shaped(shape) for k, shape in enumerate(shapes)}

    def _lay_out(self, unit: Tensor, slopes: Tensor) -> None:
        """Set the splines' jets (1 + d, n, F), and where they are in coefficients and stencils."""
        space, d = self._grid.space, len(unit)
        basis = unit.new_ones((1 + d, unit.shape[1], 1))
        functions, corner = self.owner[:, None], self.owner
        pairs = np.zeros((1, 1), dtype=np.int64)
        test, trial = np.indices((DEGREE + 1, DEGREE + 1))
        for axis, (x, count) in enumerate(zip(unit, space.shape, strict=True)):
            indices, values = space.axes[axis].at(x)
            rises = space.axes[axis].at(x, 1)[1] / slopes[axis]
            factors = torch.stack([(rises if c == 1 + axis else values).T for c in range(1 + d)])
            basis = (basis[..., None] * factors[:, :, None]).flatten(2)
            functions = (functions[:, :, None] * count + indices.T[:, None]).flatten(1)
            corner = (corner * count + indices[0]) * NEIGHBOURS
            local = test * NEIGHBOURS + trial - test + DEGREE
            pairs = pairs[:, None, :, None] * count * NEIGHBOURS + local[:, None]
            pairs = pairs.reshape(len(pairs) * (DEGREE + 1), -1)
        self._plain, self._functions = basis, functions
        self._pairs = torch.from_numpy(pairs).to(functions)
        self._corners, self._members = (torch.from_numpy(a).to(functions) for a in _by_cell(corner))

    def _shaped(self, shape: Tensor) -> Tensor:
        basis = self._plain * shape[0, :, None]
        basis[1:] += shape[1:, :, None] * self._plain[0]
        return basis

    def _basis(self, term: int) -> Tensor:
        shape = self.system.shape_of[term]
        return self._plain if shape is None else self._bases[shape]

    def values(self, coefficients: Tensor) -> Values:
        """The jets, for the coefficients (slices, terms, *space.shape) of all terms."""
        values = dict(self.start)
        for k, term in enumerate(self.system.terms):
            jets = (self._basis(k) * coefficients[:, k].flatten()[self._functions]).sum(2)
            for name, (component, channel) in self._names.items():
                if self.system.labels[component] == term.label and name in values:
                    values[name] = values[name] + jets[channel]
        return values

    def integrals(self, values: Tensor) -> Tensor:
        """(n,) to (slices,)."""
        return values.new_zeros(self._slices).index_add_(0, self.owner, values * self.weights)

    def moments(self, values: Values) -> Tensor:
        shape, rows = self._grid.space.shape, self.own.rows(values) * self.weights
        moments = rows.new_zeros((len(self.system.labels), self._slices * math.prod(shape)))
        for k, owner in enumerate(self.system.owners):
            loads = zip(rows, self.own.loads, strict=True)
            tested = [row[:, None] * self._basis(k)[c] for row, (r, c) in loads if r == owner]
            total = torch.stack(tested).sum(0)
            moments[k].index_add_(0, self._functions.flatten(), total.flatten())
        return moments.view(-1, self._slices, *shape).transpose(0, 1)

    def factors(self, values: Values) -> dict[tuple[int, int], tuple[Tensor, Tensor]]:
        """By equation and unknown: functions (n, channels, F) whose products are the matrix."""
        slopes, owners = self.own.slopes(values) * self.weights, self.system.owners
        blocks = {}
        for unknown, component in enumerate(owners):
            trials: dict[tuple[int, int], Tensor] = {}
            for slope, (j, k, channel) in zip(slopes, self.own.entries, strict=True):
                if k == component:
                    term, load = slope[:, None] * self._basis(unknown)[channel], self.own.loads[j]
                    trials[load] = trials[load] + term if load in trials else term
            for equation, row in enumerate(owners):
                if channels := [c for r, c in trials if r == row]:
                    tests = self._basis(equation)[channels].transpose(0, 1)
                    stacked = torch.stack([trials[row, c] for c in channels], 1)
                    blocks[equation, unknown] = tests, stacked
        return blocks

    def added(self, stencil: Tensor | None, tests: Tensor, trials: Tensor) -> Tensor:
        """Add such products to a stencil, a cell at a time."""
        shape = [self._slices, *(n * NEIGHBOURS for n in self._grid.space.shape)]
        flat = tests.new_zeros(math.prod(shape)) if stencil is None else stencil.flatten()
        tests, trials = (torch.cat([a, a.new_zeros((1, *a.shape[1:]))]) for a in (tests, trials))
        for part in spans(0, len(self._corners), _ENTRIES_AT_ONCE // self._pairs.numel()):
            left, right = (own[self._members[part]].flatten(1, 2) for own in (tests, trials))
            places = self._corners[part, None, None] + self._pairs
            flat.index_add_(0, places.flatten(), torch.bmm(left.mT, right).flatten())
        return flat.view(shape)


def _by_cell(corner: Tensor) -> tuple[np.ndarray, np.ndarray]:
    """The distinct values of `corner` (n,), and for each a row of its points, filled up with n."""
    corners, cell, counts = np.unique(corner.cpu().numpy(), return_inverse=True, return_counts=True)
    members = np.full((len(counts), counts.max(initial=0)), len(cell))
    members[np.arange(members.shape[1]) < counts[:, None]] = cell.argsort(kind="stable")
    return corners, members


def _cell_widths(edges: np.ndarray, places: Tensor) -> Tensor:
    return torch.from_numpy(np.diff(edges)[np.searchsorted(edges[1:-1], places.numpy())])
