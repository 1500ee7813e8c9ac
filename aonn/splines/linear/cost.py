"""What a slice in a space costs, by a fixed model."""

import math

from aonn.splines.galerkin.grid import NEIGHBOURS
from aonn.splines.galerkin.system import System
from aonn.splines.linear.dissection import plan_for
from aonn.symbolic.bsplines import Space

# Pointwise work runs far below a large product's rate. This is its cost in that product's terms.
_OPERATIONS_PER_POINT = 40_000
_MOST_ENTRIES = 110_000_000  # Of one factorisation: 0.9 GB.


def entries(system: System, shape: tuple[int, ...]) -> float:
    """The numbers that a slice's matrix and its factors hold, for splines of that `shape`."""
    unknowns = len(system.labels)
    stencil = unknowns**2 * math.prod(n * NEIGHBOURS for n in shape)
    return stencil + plan_for(shape, unknowns).entries


def fits_memory(system: System, shape: tuple[int, ...]) -> bool:
    return plan_for(shape, len(system.labels)).entries <= _MOST_ENTRIES


def operations(system: System, space: Space, order: int, factorisations: int = 1) -> float:
    """The arithmetic of one slice."""
    points = math.prod(space.cells) * order ** len(space.cells)
    pointwise = _OPERATIONS_PER_POINT * len(system.labels) * points
    matrix = pointwise / 2 + plan_for(space.shape, len(system.labels)).operations
    return pointwise + factorisations * matrix
