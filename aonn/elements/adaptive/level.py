"""A mesh with two orders of elements: that of the solution, and a richer one to judge it."""

from typing import Self

import numpy as np

from aonn.elements.adaptive.comparison import Comparison, RicherSolution, Shortfall, Sizes
from aonn.elements.adaptive.marking import Wish, blind_cells
from aonn.elements.discrete.equations import Equations
from aonn.elements.discrete.newton import Tolerance
from aonn.elements.discrete.solver import Solver
from aonn.elements.discrete.system import System
from aonn.elements.mesh.mesh import Mesh
from aonn.runtime.journal import Journal

# The share of the accuracy to which a mesh is refined, by dimension. On a line, cells cost little,
# and a kink that passes them leaves ripples in the parameters, which snapshots must follow.
_MESH = {1: 0.05, 2: 0.5, 3: 0.6}


class Level(Comparison):
    def __init__(self, system: System, richer_by: int, journal: Journal) -> None:
        rich = system.on(system.mesh, system.order + richer_by, is_judge=True)
        super().__init__(system, rich, slice(len(system.mesh)))
        self.richer_by = richer_by
        self.solver, self.rich_solver = Solver(system, journal), Solver(rich, journal)

    @property
    def share(self) -> float:
        """That of the accuracy, to which its mesh is refined."""
        return _MESH[self.system.mesh.dimension]

    def on(self, mesh: Mesh) -> Self:
        """The same orders on another mesh."""
        system = self.system.on(mesh, self.system.order)
        return type(self)(system, self.richer_by, self.solver.journal)

    @property
    def solvers(self) -> list[Solver]:
        return [self.solver, self.rich_solver]

    def blind(self, mesh: Mesh, mu: np.ndarray) -> np.ndarray:
        """(items,): which of a `mesh` may hide a narrow feature of the data at `mu` (D,)."""
        return blind_cells(self.system.problem, mesh, mu)

    def between(self, before: Mesh) -> Wish | None:
        """What else to bisect, after fresh parameters have refined the mesh that was `before`."""
        return None

    def richer(
        self, mu: np.ndarray, vectors: np.ndarray, tolerance: Tolerance
    ) -> RicherSolution | None:
        """At one parameter (1, D), starting from `vectors` of the solution's space."""
        equations = Equations(self.rich, mu)
        found = self.rich_solver.solve(equations, self.raised(vectors), tolerance)
        return RicherSolution(self, equations, found.vectors) if found.converged[0] else None

    def indicators(
        self,
        equations: Equations,
        vectors: np.ndarray,
        richer: RicherSolution,
        shortfall: Shortfall,
        context: tuple[Sizes, Tolerance],
    ) -> np.ndarray:
        """(items,): the share of each in the `shortfall` of the `equations`' `vectors`."""
        return richer.indicators(vectors, shortfall)
