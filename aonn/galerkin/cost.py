"""Which linear solver serves a space, and what a slice in it costs, by a fixed model."""

import math
from typing import NamedTuple

from aonn.galerkin.banded import Layout
from aonn.galerkin.grid import NEIGHBOURS
from aonn.galerkin.system import System
from aonn.networks.splines import Space

# Pointwise work runs far below a large product's rate. This is its cost in that product's terms.
_OPERATIONS_PER_POINT = 40_000
_OPERATIONS_PER_ENTRY = 600  # Likewise, for an entry of the stencil in all iterations on it.
_COPIES = 2.5  # Of the stencil, that are held while an iteration is set up.


class LinearSolver(NamedTuple):
    """The `operations` for one matrix, and how many `entries` it holds beside its `stencil`'s."""

    iterative: bool
    operations: float
    entries: float
    stencil: int


def linear_solver(system: System, shape: tuple[int, ...]) -> LinearSolver:
    """The cheaper one, for splines of that `shape`."""
    unknowns = len(system.labels)
    layout, stencil = (
        Layout(shape, unknowns),
        unknowns**2 * math.prod(n * NEIGHBOURS for n in shape),
    )
    if system.separable and _OPERATIONS_PER_ENTRY * stencil < layout.operations:
        return LinearSolver(True, _OPERATIONS_PER_ENTRY * stencil, _COPIES * stencil, stencil)
    return LinearSolver(False, layout.operations, layout.entries, stencil)


def operations(system: System, space: Space, order: int, factorisations: int = 1) -> float:
    """The arithmetic of one slice."""
    points = math.prod(space.cells) * order ** len(space.cells)
    pointwise = _OPERATIONS_PER_POINT * len(system.labels) * points
    matrix = pointwise / 2 + linear_solver(system, space.shape).operations
    return pointwise + factorisations * matrix
