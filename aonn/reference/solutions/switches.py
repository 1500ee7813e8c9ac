"""The error where a cheap control switches between its bounds inside one cell.

A cell's few quadrature points miss a small shift of such a switch. And the L2 error goes with the
square root of the shift, so it falls too slowly for Richardson's estimate.
"""

import itertools
import math

import numpy as np

from aonn.reference.solutions.mesh import Mesh
from aonn.reference.solutions.steady import ReferenceSolution
from aonn.solution.fields import Fields

STEEP = 0.25  # the control switches in a cell if it crosses this share of its whole range there
POINTS = 50_000  # shared among those cells


def switching_difference(fine: ReferenceSolution, coarse: ReferenceSolution) -> float:
    """The L2 distance between the controls, over the inner cells in which that of `fine` switches.

    Where there is Dirichlet data, the adjoint's own boundary condition holds a switch in place.
    """
    mesh, problem = fine.mesh, fine.problem
    names = [control.name for control in problem.controls_on(boundary=False)]
    if not names:
        return 0.0
    control = _side_by_side(fine.node_values(), names)
    whole_range = np.nanmax(control, axis=0) - np.nanmin(control, axis=0)
    steep = (np.ptp(control[mesh.cell_nodes], axis=1) > STEEP * whole_range).any(axis=1)
    chosen = steep & ~_touches_boundary(mesh)
    corners = mesh.vertices[mesh.cells[chosen]]
    if len(corners) == 0:
        return 0.0
    shape = len(corners), max(POINTS // len(corners), 1)
    barycentric = np.random.default_rng(0).dirichlet(np.ones(mesh.dimension + 1), shape)
    x = (barycentric @ corners).reshape(-1, mesh.dimension)
    ours, theirs = (_side_by_side(solution.evaluate(x), names) for solution in (fine, coarse))
    squares = np.nan_to_num(ours - theirs) ** 2  # A control is NaN off its region.
    means = squares.reshape(*shape, -1).sum(axis=2).mean(axis=1)
    return float(np.sqrt(abs(mesh.jacobians[chosen]) @ means / math.factorial(mesh.dimension)))


def _side_by_side(fields: Fields, names: list[str]) -> np.ndarray:
    return np.column_stack([fields[name] for name in names])


def _touches_boundary(mesh: Mesh) -> np.ndarray:
    """By cell: whether it has a vertex on a facet that belongs to one cell only."""
    sides = list(itertools.combinations(range(mesh.dimension + 1), mesh.dimension))
    facets = np.sort(mesh.cells[:, sides].reshape(-1, mesh.dimension), axis=1)
    distinct, counts = np.unique(facets, axis=0, return_counts=True)
    return np.isin(mesh.cells, distinct[counts == 1]).sum(axis=1) > 0
