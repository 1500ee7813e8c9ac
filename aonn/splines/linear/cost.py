"""Which linear solver serves a space, and what a slice in it costs, by a fixed model."""

import math
from typing import NamedTuple

from aonn.splines.galerkin.grid import NEIGHBOURS
from aonn.splines.galerkin.system import System
from aonn.splines.linear.dissection import plan_for
from aonn.symbolic.bsplines import Space

# Pointwise work runs far below a large product's rate. This is its cost in that product's terms.
_OPERATIONS_PER_POINT = 40_000
_OPERATIONS_PER_ENTRY = 600  # Likewise, for an entry of the stencil in all iterations on it.
# Numbers that an iteration holds for each unknown and function, beside its matrix. They are those
# at the Gauss points, by the dimension with time.
_POINTWISE = {3: 700, 4: 1500}
_MOST_ENTRIES = 110_000_000  # Of one factorisation: 0.9 GB.
_ON_SURFACES = 0.5  # What surfaces add to all that.


class LinearSolver(NamedTuple):
    """The `operations` for one matrix, and the numbers that it and a stacked stencil hold."""

    iterative: bool
    operations: float
    entries: float
    stencil: int


def linear_solver(system: System, shape: tuple[int, ...]) -> LinearSolver:
    """The cheaper one, for splines of that `shape`."""
    unknowns, block = len(system.labels), math.prod(n * NEIGHBOURS for n in shape)
    plan = plan_for(shape, unknowns)
    if system.separable:
        on_surfaces = {(s.loads[j][0], k) for s in system.surfaces for j, k, _ in s.entries}
        blocks = len(on_surfaces.union(system.blocks))
        work = _OPERATIONS_PER_ENTRY * blocks * block
        # Blocks are kept in single precision, and one or two at a time are in double.
        entries = (blocks / 2 + 1.5) * block + _POINTWISE[len(shape)] * unknowns * math.prod(shape)
        if work < plan.operations:
            return LinearSolver(True, work, entries * (1 + _ON_SURFACES * bool(on_surfaces)), 0)
    return LinearSolver(False, plan.operations, plan.entries, unknowns**2 * block)


def fits_memory(system: System, shape: tuple[int, ...]) -> bool:
    return linear_solver(system, shape).entries <= _MOST_ENTRIES


def operations(system: System, space: Space, order: int, factorisations: int = 1) -> float:
    """The arithmetic of one slice."""
    points = math.prod(space.cells) * order ** len(space.cells)
    pointwise = _OPERATIONS_PER_POINT * len(system.labels) * points
    matrix = pointwise / 2 + linear_solver(system, space.shape).operations
    return pointwise + factorisations * matrix


def dear_steps(system: System) -> bool:
    """Whether each of Newton's steps costs about a factorisation, as on a plane in time."""
    return system.channels.timed and system.channels.space > 1
