"""Refining one mesh until it is good enough at some parameters, the pilots."""

from __future__ import annotations

import functools
import math
from collections.abc import Callable, Sequence
from dataclasses import dataclass
from typing import NamedTuple, TypeVar

import numpy as np

from aonn.elements.adaptive.budget import Budget
from aonn.elements.adaptive.comparison import Errors, RicherSolution, Sizes
from aonn.elements.adaptive.level import Level
from aonn.elements.adaptive.marking import Wish, bisections
from aonn.elements.adaptive.minimum import NET_FLOW, flaw_of, has_net_flow, other_branch
from aonn.elements.discrete.equations import Equations
from aonn.elements.discrete.newton import Tolerance
from aonn.elements.discrete.solver import Solver
from aonn.elements.discrete.system import System
from aonn.elements.mesh.mesh import Mesh
from aonn.problem.sampling.parameters import nearest
from aonn.runtime.chunks import spans
from aonn.runtime.memory import release_memory

_SOLVE_SHARE = 0.05  # Newton's method stops at this share of the error that matters.
_MEASURED_TO = 0.1  # And in the richer space, at this share of the difference that is measured.
_MOST_ROUNDS = 40
_OWN_SHARE = 0.25  # A pilot leads if this share of the bisections are for it alone.
_RETRIES = 2  # Finer meshes on which a solve is tried again after it has failed.
_LARGE = 3e5  # Unknowns. Smaller solves would lose more by fetching memory again than they save.
_MARGINAL = 0.01  # A finer mesh may still remove a violation of a constraint that is no larger.

Result = TypeVar("Result")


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
        guess: Where its next solve starts.
        norms: Those of its control and of its fields.
    """

    mu: np.ndarray
    solved: Solved | None = None
    richer: RicherSolution | None = None
    errors: Errors | None = None
    obstacle: str | None = None
    failures: int = 0
    guess: np.ndarray | None = None
    norms: tuple[float, np.ndarray | float] = (0.0, 0.0)


def _leading(wishes: dict[Pilot, Wish]) -> list[Pilot]:
    """The most demanding pilots, and those that ask for much that these do not."""
    leaders, granted = [], np.zeros(())
    for pilot in sorted(wishes, key=lambda own: -np.sum(wishes[own])):
        wish = np.array(wishes[pilot])
        if (wish - granted).clip(0).sum() > _OWN_SHARE * max(wish.sum(), granted.sum()):
            leaders.append(pilot)
            granted = np.maximum(granted, wish)
    return leaders


def _failed(pilot: Pilot, solver: Solver) -> None:
    """Enter why the `solver` has no solution there. One that comes nearest serves in its place."""
    pilot.obstacle, pilot.failures = solver.obstacle(pilot.mu[0]), pilot.failures + 1
    if infeasible := solver.infeasible.get(tuple(pilot.mu[0])):
        pilot.solved = pilot.solved or Solved(solver.system, infeasible.vectors)
        pilot.failures += _RETRIES * (infeasible.violation > _MARGINAL)


class Adaptation:
    """`level` is the mesh as it is now."""

    def __init__(self, level: Level, accuracy: float, budget: Budget) -> None:
        self.level, self._accuracy, self._budget = level, accuracy, budget
        self.problem = level.system.problem
        self.largest_elsewhere = 0.0  # The norm of the largest control beyond the mesh's range.
        self._norms: dict[Pilot, tuple[float, np.ndarray | float]] = {}
        self.pilots: list[Pilot] = []
        self._rounds = 0
        self.is_limited = False  # Whether it needed more cells or time than it may have.

    @property
    def sizes(self) -> Sizes:
        """The largest norms, by the pilots' latest solutions."""
        sizes = Sizes(self.largest_elsewhere, np.zeros(len(self.level.system.space.spans)))
        for norms in self._norms.values():
            sizes = sizes.including(*norms)
        return sizes

    @property
    def largest_control(self) -> float:
        """At its own pilots."""
        return max((control for control, _ in self._norms.values()), default=0.0)

    def tolerance(self, share: float = 1.0) -> Tolerance:
        return Tolerance(_SOLVE_SHARE * self._accuracy, self.sizes.control, share)

    def added(self, mu: np.ndarray) -> list[Pilot]:
        """New pilots at `mu` (m, D), after the mesh has been made to see the data there."""
        mesh = self.level.system.mesh
        for row in mu:
            while not self.is_limited and (blind := self.level.blind(mesh, row)).any():
                mesh = self._refined(mesh, Wish(1 * blind, 0 * blind))
        self._move_to(mesh)
        pilots = [Pilot(row[None]) for row in mu]
        self.pilots += pilots
        return pilots

    def _refined(self, mesh: Mesh, wish: Wish) -> Mesh:
        """By as many of the bisections as the budget allows."""
        while np.any(wish) and self._budget.has_time:
            finer = mesh.refined(*wish)
            if self._budget.allows_mesh(self.level.rich, finer):
                return finer
            wish = wish.reduced()
        self.is_limited = True
        return mesh

    def _move_to(self, mesh: Mesh) -> None:
        if mesh is not self.level.system.mesh:
            for pilot in self.pilots:
                pilot.richer = None
            for solver in self.level.solvers:
                solver.forget()
            self._release()
            self.level = self.level.on(mesh)

    def _release(self) -> None:
        if self.level.rich.space.size > _LARGE:
            release_memory()

    def guess(self, mu: np.ndarray) -> np.ndarray | None:
        """The solution of the pilot that is nearest to `mu` (1, D), on the present mesh."""
        known = [(pilot.mu, pilot.solved) for pilot in self.pilots if pilot.solved]
        if not known:
            return None
        (index,) = nearest(self.problem, mu, np.vstack([own for own, _ in known]))
        return self.level.system.taken_from(*known[index][1])

    def _in_waves(self, work: Callable[[Pilot], Result], pilots: Sequence[Pilot]) -> list[Result]:
        """Each wave's pilots start from what the earlier waves have found, never from timing."""
        cores, level, results = self._budget.cores, self.level, list[Result]()
        count = self._budget.solves_at_once(level.rich)
        for wave in (pilots[own] for own in spans(0, len(pilots), count)):
            for pilot, guess in zip(wave, [self.guess(own.mu) for own in wave], strict=True):
                pilot.guess = guess
            results += cores.map(work, wave)
            for solver in level.solvers:
                solver.share()
            self._release()
            self._norms |= {pilot: pilot.norms for pilot in wave}
        return results

    def solve(self, pilots: Sequence[Pilot]) -> None:
        """On the present mesh. The first goes ahead, as the others start well from it."""
        self._in_waves(self._solve, pilots[:1])
        self._in_waves(self._solve, pilots[1:])

    def measure(self, pilot: Pilot) -> None:
        """Its errors on the present mesh, and any obstacle."""
        self._in_waves(lambda own: self._measured(own, math.inf), [pilot])

    def _solve(self, pilot: Pilot) -> tuple[Equations, np.ndarray] | None:
        """Gives the equations and their solution, or None if that has not been found."""
        system = self.level.system
        equations = Equations(system, pilot.mu)
        found = self.level.solver.solve(equations, pilot.guess, self.tolerance())
        if not found.converged[0]:
            return None
        pilot.solved = Solved(system, found.vectors)
        norm = float(np.linalg.norm(equations.control(found.vectors)))
        pilot.norms = norm, system.sizes(found.vectors)[0]
        return equations, found.vectors

    def _measured(self, pilot: Pilot, passing: float) -> Callable[[], np.ndarray] | None:
        """Measure its errors. Where they are `passing`, flaws are sought too.

        If a finer mesh may help, it gives a function that finds each item's share of the errors.
        """
        level, tolerance = self.level, self.tolerance(_MEASURED_TO)
        pilot.richer = pilot.errors = None
        if (found := self._solve(pilot)) is None:
            _failed(pilot, level.solver)
            return None
        equations, vectors = found
        pilot.richer = richer = level.richer(pilot.mu, vectors, tolerance)
        if richer is None:
            _failed(pilot, level.rich_solver)
            return None
        pilot.norms = richer.norm, richer.field_norms
        sizes = self.sizes.including(*pilot.norms)
        shortfall = richer.shortfall(equations, vectors, sizes)
        pilot.errors, pilot.obstacle = shortfall.errors, None
        if has_net_flow(equations, richer):
            pilot.obstacle = NET_FLOW
        elif shortfall.total <= passing**2:
            pilot.obstacle = flaw_of(equations, vectors, richer)
        else:
            context = sizes, tolerance
            return lambda: level.indicators(equations, vectors, richer, shortfall, context)
        return None

    def _wish(self, target: float, passing: float, pilot: Pilot) -> Wish | None:
        """The bisections that a pilot asks for, if any."""
        mesh, indicators = self.level.system.mesh, self._measured(pilot, passing)
        if pilot.errors is None and pilot.failures <= _RETRIES:
            return Wish(mesh.dimensions, mesh.dimensions)
        return indicators and bisections(mesh, indicators(), target, self.level.system.order)

    def adapt(self, pilots: list[Pilot], target: float, passing: float) -> bool:
        """Refine towards the `target` until the `pilots`' errors are `passing`.

        A pilot whose wishes others share waits until those have passed. Says whether the mesh has
        changed.
        """
        first, waiting = self.level, list[Pilot]()
        while pilots:
            asked = self._in_waves(functools.partial(self._wish, target, passing), pilots)
            wishes = {pilot: wish for pilot, wish in zip(pilots, asked, strict=True) if wish}
            self._rounds += bool(wishes)
            self.is_limited |= self._rounds > _MOST_ROUNDS
            if wishes and not self.is_limited:
                joint = functools.reduce(Wish.joined, wishes.values())
                self._move_to(self._refined(self.level.system.mesh, joint))
            if wishes and not self.is_limited:
                pilots = _leading(wishes)
                waiting += [pilot for pilot in wishes if pilot not in pilots]
            else:
                pilots, waiting = waiting, []
        return self.level is not first

    def anticipate(self, before: Level) -> None:
        """Fresh pilots have refined that level, so something moves. Refine along its way."""
        mesh = self.level.system.mesh
        if wish := self.level.between(before.system.mesh):
            self._move_to(self._refined(mesh, wish))

    def other_branch(self, pilot: Pilot) -> str | None:
        """Sought on the mesh of the pilot's latest solution."""
        if pilot.solved is None or self.level.system.lagrangian.other_start is None:
            return None
        equations = Equations(pilot.solved.system, pilot.mu)
        return other_branch(equations, pilot.solved.vectors, self.tolerance())
