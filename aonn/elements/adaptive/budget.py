"""The orders of the elements, and how much time and memory a run may take."""

import math
import time
from dataclasses import dataclass, field

from aonn.elements.adaptive.workers import Cores
from aonn.elements.discrete.system import System
from aonn.elements.forms.lagrangian import Lagrangian
from aonn.elements.mesh.mesh import Mesh
from aonn.errors import AonnError

# By dimension: the elements' order, and how much higher that of the richer space is.
_STEADY = {1: (6, 3), 2: (4, 2), 3: (3, 1)}
# By dimension: entries of the cells' matrices in the richer space. Their factors take about 3 GB.
_MOST_ENTRIES = {1: 1e7, 2: 6e7, 3: 5e7}
_ENTRIES_AT_ONCE = {1: 1e7, 2: 3e7, 3: 1e7}  # Of all the solves that run side by side.
_LOAD_AT_ONCE = {1: 1, 2: 1, 3: 0.3}  # Likewise in time, against the most for one solve.
_ROOM_TO_REFINE = 2  # The order is lowered until the first mesh could grow by this factor.
_MOST_COEFFICIENTS, _MOST_SNAPSHOTS = 1e8, 20_000  # Of the snapshots on one mesh.


def _entries(lagrangian: Lagrangian, cells: int, order: int) -> float:
    d = lagrangian.problem.domain.dimension
    return cells * sum(math.comb(own + d, d) for own in lagrangian.orders(order)) ** 2


def choose_orders(
    lagrangian: Lagrangian, cells: int, usual: tuple[int, int] | None = None
) -> tuple[int, int]:
    """The order for a coarse mesh of so many `cells`, and how much richer the judge is.

    They are at most the `usual` ones, by default those of a steady problem.
    """
    d, lowest = lagrangian.problem.domain.dimension, 2 - min(lagrangian.orders(1))
    highest, richer_by = usual or _STEADY[d]
    for order in range(highest, lowest - 1, -1):
        if _ROOM_TO_REFINE * _entries(lagrangian, cells, order + richer_by) <= _MOST_ENTRIES[d]:
            return order, richer_by
    most = int(_MOST_ENTRIES[d] / _entries(lagrangian, 1, lowest + 1))
    if cells > most:
        raise AonnError(
            f"the mesh has {cells:,} cells, and for this problem elements take at most {most:,}; "
            "give a coarser mesh or a simpler shape, as elements refine it where that is needed"
        )
    return lowest, 1


@dataclass(frozen=True)
class Budget:
    """A run stops refining after so many `seconds`, and reports what it has."""

    seconds: float
    cores: Cores = field(default_factory=Cores)
    began: float = field(default_factory=time.perf_counter)

    @property
    def spent(self) -> float:
        return time.perf_counter() - self.began

    @property
    def has_time(self) -> bool:
        return self.spent < self.seconds

    def allows_mesh(self, rich: System, mesh: Mesh) -> bool:
        entries = _entries(rich.lagrangian, len(mesh), rich.order)
        return entries <= _MOST_ENTRIES[mesh.dimension] and rich.load_on(mesh) <= 1

    def solves_at_once(self, rich: System) -> int:
        """As many as there are cores, if each may factorise the `rich` system."""
        entries = _entries(rich.lagrangian, len(rich.mesh), rich.order)
        d = rich.mesh.dimension
        load = max(entries / _ENTRIES_AT_ONCE[d], rich.load_on(rich.mesh) / _LOAD_AT_ONCE[d])
        return min(max(int(1 / load), 1), self.cores.count)

    def allows_snapshots(self, system: System, count: int) -> bool:
        return self.has_time and count < min(
            _MOST_COEFFICIENTS / system.space.size, _MOST_SNAPSHOTS
        )
