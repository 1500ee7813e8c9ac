"""A spline that makes up for what the base misses of Dirichlet data that has no formula inside."""

import functools

import numpy as np
import scipy.sparse as sparse
import torch
from scipy.sparse.linalg import splu
from torch import Tensor

from aonn.problem.sampling.points import named
from aonn.solution.approximation import Approximation
from aonn.splines.galerkin.grid import Grid
from aonn.splines.galerkin.system import System
from aonn.symbolic.bsplines import Space, products
from aonn.symbolic.graph import Program

_BISECTIONS = 50
_SMOOTHING = 1e-5  # The weight of curvature against the misfit, on the scale of the finest cell.


def fit_misfit(system: System, base: Approximation, grid: Grid, mu: np.ndarray) -> Tensor:
    """(slices, components, *space.shape), for the components that have such data."""
    problem, space = system.problem, grid.space
    extended = [state for state in problem.states if state.extended]
    data = Program([value for state in extended for value in state.boundary or ()])
    labels = [label for state in extended for label in state.labels]
    curvature, fits = _curvature(grid), []
    for row in mu:
        unit, points = _boundary_points(system, grid, row)
        fitted = base.jets(points, set(labels))
        wanted = data(named(problem, points))
        given = wanted.isfinite().all(0)  # Data such as x log(x) has no value at single points.
        misfit = (wanted - torch.stack([fitted[k] for k in labels]).cpu())[:, given]
        design = _design_matrix(space, unit[:, given])
        factors = splu((design.T @ design + curvature).tocsc())
        fits.append(factors.solve(design.T @ misfit.numpy().T).T)
    return torch.from_numpy(np.stack(fits)).view(len(mu), len(labels), *space.shape)


def _boundary_points(system: System, grid: Grid, mu: np.ndarray) -> tuple[Tensor, Tensor]:
    """Where the lines through the grid's points leave the domain: on the cube, and in space."""
    d = len(grid.shape)

    def in_space(unit: Tensor) -> Tensor:
        return system.in_space(unit, mu[None])

    # A layer of points beyond the box makes its faces crossings like any other.
    axes = [np.concatenate([[-0.1], positions, [1.1]]) for positions in grid.positions]
    nodes = torch.from_numpy(np.stack(np.meshgrid(*axes, indexing="ij")))
    inside = system.inside(in_space(nodes.flatten(1)), tolerance=0).view(nodes.shape[1:])
    ends = [
        (nodes[:, leaves], nodes.roll(shift, axis + 1)[:, leaves])
        for axis in range(d)
        for shift in (1, -1)
        for leaves in [inside & ~inside.roll(shift, axis)]
    ]
    near, far = (torch.cat(side, 1) for side in zip(*ends, strict=True))
    for _ in range(_BISECTIONS):
        middle = (near + far) / 2
        within = system.inside(in_space(middle), tolerance=0)
        near, far = torch.where(within, middle, near), torch.where(within, far, middle)
    # Data such as "1 where x2 >= 1" must be read on the face itself.
    near = torch.where((near - near.round()).abs() < 1e-12, near.round(), near)
    return near, in_space(near)


def _design_matrix(space: Space, unit: Tensor) -> sparse.csr_array:
    indices, values = map(
        torch.cat, zip(*products(space.axes, unit, (0,) * len(unit)), strict=True)
    )
    rows = np.resize(np.arange(unit.shape[1]), len(indices))
    shape = (unit.shape[1], int(np.prod(space.shape)))
    return sparse.csr_array((values.numpy(), (rows, indices.numpy())), shape=shape)


def _curvature(grid: Grid) -> sparse.csr_array:
    """The matrix of the squared second derivatives along the axes."""
    space, d = grid.space, len(grid.shape)

    def gram(axis: int, order: int) -> sparse.csr_array:
        matrix = space.matrix(axis, grid.positions[axis], order)
        weights = np.diff(space.edges[axis]).repeat(grid.order) / grid.order
        return sparse.csr_array(matrix.T * weights @ matrix)

    total = sum(
        functools.reduce(sparse.kron, [gram(k, 2 * (k == axis)) for k in range(d)])
        for axis in range(d)
    )
    finest = min(np.diff(edges).min() for edges in space.edges)
    return _SMOOTHING * finest ** (4 - d) * total
