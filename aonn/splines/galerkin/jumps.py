"""Integrating data that jumps inside a cell, as a target that is 1 on a disc does.

A few Gauss points place such a jump only roughly. So in the cells that it cuts, the
residuals are taken on a far finer rule, and projected onto what those few points integrate.
"""

import functools
from collections.abc import Callable

import numpy as np
import torch
from numpy.polynomial import legendre
from torch import Tensor

from aonn.problem.sampling.points import named
from aonn.runtime.chunks import CHUNK, spans
from aonn.splines.galerkin.grid import Grid
from aonn.splines.galerkin.system import System

_FINE_ORDER = {1: 200, 2: 20, 3: 7, 4: 5}
_CORNERS = np.array([1e-6, 0.5, 1 - 1e-6])  # Just inside, as a jump along an edge does no harm.


def projected_rows(
    system: System, grid: Grid, mu: np.ndarray, rows_at: Callable[[Tensor, int], Tensor]
) -> tuple[Tensor, Tensor] | None:
    """The Gauss points (n,) of the cut cells, over all slices, and better rows (K, n) there.

    `rows_at` gives the rows at float64 CPU points of one slice. Cells at the boundary are left
    as they are.
    """
    if not system.interfaces.outputs:
        return None
    d, space = len(grid.shape), grid.space
    cells = np.indices((len(mu), *space.cells)).reshape(d + 1, -1)

    def points(chosen: np.ndarray, shares: np.ndarray) -> Tensor:
        """(d + D, cells * shares^d), at these shares of each cell's width along every axis."""
        owner, *places = chosen
        local = np.stack(np.meshgrid(*[shares] * d, indexing="ij")).reshape(d, 1, -1)
        starts = np.stack([edges[k] for edges, k in zip(space.edges, places, strict=True)])
        stops = np.stack([edges[k + 1] for edges, k in zip(space.edges, places, strict=True)])
        unit = starts[:, :, None] + (stops - starts)[:, :, None] * local
        x = np.stack([system.chart.in_space(k, own, mu[owner])[0] for k, own in enumerate(unit)])
        parameters = np.repeat(mu.T[:, owner], local.shape[2], 1)
        return torch.from_numpy(np.concatenate([x.reshape(d, -1), parameters]))

    probes = points(cells, _CORNERS)
    levels = system.interfaces(named(system.problem, probes)).unflatten(1, (cells.shape[1], -1))
    cut = ((levels.amin(2) < 0) & (levels.amax(2) > 0)).any(0)
    cut &= system.inside(probes, tolerance=0).view(len(cut), -1).all(1)
    if not cut.any():
        return None
    cells = cells[:, cut.numpy()]

    nodes, weights = legendre.leggauss(_FINE_ORDER[d])
    own_nodes = legendre.leggauss(grid.order)[0]
    fine, own = (legendre.legvander(x, grid.order - 1) for x in (nodes, own_nodes))
    along = (weights[:, None] * fine * (np.arange(grid.order) + 0.5)) @ own.T
    projection = torch.from_numpy(functools.reduce(np.kron, [along] * d)).to(grid.like)
    pieces, most = [], max(16 * CHUNK // len(projection), 1)
    for owner in np.unique(cells[0]).tolist():
        chosen = cells[:, cells[0] == owner]
        for part in spans(0, chosen.shape[1], most):
            rows = rows_at(points(chosen[:, part], (nodes + 1) / 2), owner)
            pieces.append(rows.unflatten(1, (-1, len(projection))) @ projection)
    offsets = np.indices((grid.order,) * d).reshape(d, 1, -1)
    positions = cells[1:, :, None] * grid.order + offsets
    flat = np.ravel_multi_index((cells[0, :, None], *positions), (len(mu), *grid.shape))
    return torch.from_numpy(flat.ravel()).to(grid.like.device), torch.cat(pieces, 1).flatten(1)
