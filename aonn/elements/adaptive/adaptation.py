"""Refining one mesh until it is good enough at some parameters, the pilots."""

from __future__ import annotations

from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from aonn.elements.adaptive.budget import Budget
from aonn.elements.adaptive.comparison import Errors, Level, RicherSolution, Sizes
from aonn.elements.adaptive.marking import bisections, blind_cells
from aonn.elements.adaptive.minimum import NET_FLOW, flaw_of, has_net_flow, other_branch
from aonn.elements.discrete.equations import Equations
from aonn.elements.discrete.newton import Tolerance
from aonn.elements.discrete.system import System
from aonn.elements.mesh.mesh import Mesh
from aonn.problem.sampling.parameters import nearest

UNSOLVED = (
    "Newton's method finds no solution there; check that the state equation has one, or say where "
    "to start with guess= on a State or Control"
)
_SOLVE_SHARE = 0.05  # Newton's method stops at this share of the error that matters.
_MOST_ROUNDS = 40
_RETRIES = 2  # Finer meshes on which a solve is tried again after it has failed.


class Solved(NamedTuple):
    """A vector (1, size) of a system."""

    system: System
    vectors: np.ndarray


@dataclass(eq=False)
class Pilot:
    """Parameters (1, D), and what is known there.

    Attributes:
        solved: The latest solution, or a guess of it.
        richer: The richer solution, if that is on the present mesh.
        errors: The latest measurement.
        obstacle: Why the errors are unknown, or mean nothing.
    """

    mu: np.ndarray
    solved: Solved | None = None
    richer: RicherSolution | None = None
    errors: Errors | None = None
    obstacle: str | None = None
    failures: int = 0


class Adaptation:
    """`level` is the mesh as it is now, and `sizes` the largest fields that have been seen."""

    def __init__(self, level: Level, accuracy: float, budget: Budget) -> None:
        self.level, self._accuracy, self._budget = level, accuracy, budget
        self.problem = level.system.problem
        self.sizes = Sizes(0.0, np.zeros(len(level.system.space.spans)))
        self.pilots: list[Pilot] = []
        self._rounds = 0
        self.is_limited = False  # Whether it needed more cells or time than it may have.

    def tolerance(self, share: float = 1.0) -> Tolerance:
        return Tolerance(_SOLVE_SHARE * self._accuracy, self.sizes.control, share)

    def added(self, mu: np.ndarray) -> list[Pilot]:
        """New pilots at `mu` (m, D), after the mesh has been made to see the data there."""
        mesh = self.level.system.mesh
        for row in mu:
            while not self.is_limited and (blind := blind_cells(self.problem, mesh, row)).any():
                mesh = self._refined(mesh, blind.astype(int))
        self._move_to(mesh)
        pilots = [Pilot(row[None]) for row in mu]
        self.pilots += pilots
        return pilots

    def _refined(self, mesh: Mesh, times: np.ndarray) -> Mesh:
        """By as many of the bisections as the budget allows."""
        while times.any() and self._budget.has_time:
            finer = mesh.refined(times)
            if self._budget.allows_cells(self.level.rich, len(finer)):
                return finer
            times = (times - 1).clip(0)
        self.is_limited = True
        return mesh

    def _move_to(self, mesh: Mesh) -> None:
        if mesh is not self.level.system.mesh:
            for pilot in self.pilots:
                pilot.richer = None
            self.level = self.level.on(mesh)

    def guess(self, mu: np.ndarray) -> np.ndarray | None:
        """The solution of the pilot that is nearest to `mu` (1, D), on the present mesh."""
        known = [(pilot.mu, pilot.solved) for pilot in self.pilots if pilot.solved]
        if not known:
            return None
        (index,) = nearest(self.problem, mu, np.vstack([own for own, _ in known]))
        return self.level.system.taken_from(*known[index][1])

    def solve(self, pilot: Pilot) -> tuple[Equations, np.ndarray] | None:
        """On the present mesh. Gives the equations and their solution, or None if it has failed."""
        system = self.level.system
        equations = Equations(system, pilot.mu)
        found = self.level.solver.solve(equations, self.guess(pilot.mu), self.tolerance())
        if not found.converged[0]:
            return None
        pilot.solved = Solved(system, found.vectors)
        norm = float(np.linalg.norm(equations.control(found.vectors)))
        self.sizes = self.sizes.including(norm, system.sizes(found.vectors)[0])
        return equations, found.vectors

    def measure(self, pilot: Pilot, passing: float) -> np.ndarray | None:
        """Its errors, and the cells' indicators. Where they are `passing`, flaws are sought too."""
        pilot.richer, pilot.errors, pilot.obstacle = None, None, UNSOLVED
        if (found := self.solve(pilot)) is None:
            return None
        equations, vectors = found
        pilot.richer = self.level.richer(pilot.mu, vectors, self.tolerance(_SOLVE_SHARE))
        if pilot.richer is None:
            return None
        pilot.errors, pilot.obstacle = pilot.richer.errors(vectors), None
        indicators = pilot.richer.indicators(equations, vectors, self.sizes)
        if has_net_flow(equations, vectors, pilot.richer):
            pilot.obstacle = NET_FLOW
        elif indicators.sum() <= passing**2:
            pilot.obstacle = flaw_of(equations, vectors, pilot.richer)
        self.log(pilot, indicators)
        return indicators

    def _wish(self, pilot: Pilot, target: float, passing: float) -> np.ndarray | None:
        """The bisections that a pilot asks for, if any."""
        mesh, indicators = self.level.system.mesh, self.measure(pilot, passing)
        if indicators is None:
            pilot.failures += 1
            return np.full(len(mesh), mesh.dimension) if pilot.failures <= _RETRIES else None
        if pilot.obstacle or indicators.sum() <= passing**2:
            return None
        return bisections(indicators, target, mesh.dimension, self.level.system.order)

    def adapt(self, pilots: list[Pilot], target: float, passing: float) -> bool:
        """Refine towards the `target` until the `pilots`' errors are `passing`.

        Says whether the mesh has changed.
        """
        first = self.level
        while pilots:
            asked = ((pilot, self._wish(pilot, target, passing)) for pilot in pilots)
            wishes = {pilot: times for pilot, times in asked if times is not None}
            self._rounds += bool(wishes)
            self.is_limited |= self._rounds > _MOST_ROUNDS
            if not wishes or self.is_limited:
                break
            self._move_to(self._refined(self.level.system.mesh, np.max([*wishes.values()], 0)))
            pilots = [] if self.is_limited else list(wishes)
        return self.level is not first

    def other_branch(self, pilot: Pilot) -> str | None:
        """Sought on the mesh of the pilot's latest solution."""
        if pilot.solved is None or self.level.system.lagrangian.other_start is None:
            return None
        equations = Equations(pilot.solved.system, pilot.mu)
        return other_branch(equations, pilot.solved.vectors, self.tolerance())

    def log(self, pilot, ind):
        import os

        if os.environ.get("ELOG"):
            print(
                f"  {self._budget.spent:6.2f} cells {len(self.level.system.mesh)} n {self.level.system.space.size} mu {pilot.mu[0][:3]}",
                None
                if ind is None
                else f"u {pilot.errors.of_control(self.sizes):.1e} all {ind.sum() ** 0.5:.1e} |u| {pilot.errors.norm:.2g}",
                len(self.level.solver._anchors),
                len(self.level.rich_solver._anchors),
                flush=True,
            )
