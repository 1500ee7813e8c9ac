"""A mesh with steps, judged by more stages and a higher order. Errors are split by cause."""

from functools import cached_property

import numpy as np
import torch

from aonn.elements.adaptive.comparison import Comparison, RicherSolution, Shortfall, Sizes
from aonn.elements.adaptive.level import Level
from aonn.elements.adaptive.marking import Wish, blind_boxes, boxes_of
from aonn.elements.discrete.equations import Equations
from aonn.elements.discrete.newton import Tolerance
from aonn.elements.discrete.solver import Solver
from aonn.elements.discrete.system import System
from aonn.elements.mesh.mesh import Mesh
from aonn.elements.time.quadrature import RUNNING
from aonn.elements.time.steps import SpanMesh
from aonn.elements.time.system import TimeSystem
from aonn.problem.sampling.parameters import from_unit
from aonn.runtime.journal import Journal

_SHARE = {1: 0.3, 2: 0.55, 3: 0.6}  # By dimension, of the accuracy. The mesh is refined to that.
_SAME = 1.01  # Lengths that differ by no larger factor.
_ON_AN_EDGE = 1e-7  # Of the span.
_TINY = 1e-300


def level_of(system: System, richer_by: int, journal: Journal) -> Level:
    return (TimeLevel if isinstance(system, TimeSystem) else Level)(system, richer_by, journal)


def _between_jumps(edges: np.ndarray, jumps: list[float]) -> np.ndarray:
    """(steps,): which hold two `jumps`, at shares of the span, and so may hide a window."""
    shares = (edges - edges[0]) / np.ptp(edges)
    places = np.array(jumps)[:, None]
    return ((places > shares[:-1] + _ON_AN_EDGE) & (places < shares[1:] - _ON_AN_EDGE)).sum(0) > 1


class _MoreStages(RicherSolution):
    def _gradient_errors(self, raised: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        """(fields, steps): an error is made in the steps within which it changes."""
        rich = self.level.rich
        assert isinstance(rich, TimeSystem)
        gaps, space = self.vectors - raised, rich.space
        by_step = space.by_node(gaps)[0, RUNNING].reshape(len(space.steps), space.stages, -1)
        by_step -= (space.method.weights @ by_step)[:, None]
        squares = rich.squares(gaps)[0, RUNNING].reshape(len(by_step), space.stages, -1).sum(1)
        return squares.T / (self.field_norms[:, None] ** 2 + _TINY), np.ones(len(by_step))


class TimeLevel(Level):
    system: TimeSystem
    rich: TimeSystem

    @property
    def share(self) -> float:
        return _SHARE[self.system.mesh.dimension]

    @cached_property
    def _between(self) -> tuple[Solver, Comparison, Comparison]:
        """For the system's order with the judge's stages: a solver, and both comparisons."""
        middle, cells = self.system.with_stages(self.rich.stages), len(self.system.mesh)
        in_time = Comparison(self.system, middle, slice(cells, None))
        return (
            Solver(middle, self.solver.journal),
            in_time,
            Comparison(middle, self.rich, self.items),
        )

    @property
    def solvers(self) -> list[Solver]:
        return super().solvers + ([self._between[0]] if "_between" in vars(self) else [])

    def blind(self, mesh: Mesh, mu: np.ndarray) -> np.ndarray:
        assert isinstance(mesh, SpanMesh)
        problem, cells, steps = self.system.lagrangian.stated, len(mesh), len(mesh.steps)
        features, edges = problem.features.in_space(mu), mesh.steps.times(mu[None])
        hiding = _between_jumps(edges[0], features.jumps[-1])
        if not features.narrow:
            return np.append(np.zeros(cells, dtype=bool), hiding)
        times = torch.from_numpy(edges)
        pairs = zip(boxes_of(problem, mesh, mu), (times[:, :-1], times[:, 1:]), strict=True)
        low, high = (torch.cat([x.tile(steps), t.repeat_interleave(cells, 1)]) for x, t in pairs)
        found = blind_boxes(problem, low, high, mu).reshape(-1, steps, cells)
        return np.append(found[:-1].any((0, 1)), found[-1].any(1) | hiding)

    def between(self, before: Mesh) -> Wish | None:
        """All steps between the short ones get as short as the new ones, away from the knots."""
        assert isinstance(before, SpanMesh)
        mesh, steps = self.system.mesh, self.system.mesh.steps
        middle = from_unit(self.system.problem, mesh.coarse.range.middle[None])
        lengths = self.system.space.clock(middle).lengths[0]
        is_new = ~np.isin(steps.edges, before.steps.edges)[steps.cells].all(1)
        # A layer at a knot is graded, and each of its steps is about as long as its distance.
        is_inner = np.abs(steps.edges[steps.cells] - steps.edges[steps.cells].round()).min(
            1
        ) > np.diff(steps.edges)
        if not (is_new & is_inner).any():
            return None
        wanted = np.median(lengths[is_new & is_inner])
        short = np.flatnonzero(is_inner & (lengths <= _SAME * wanted))
        times = np.zeros(len(mesh.dimensions), dtype=int)
        way = slice(short[0], short[-1])
        times[len(mesh) :][way] = np.log2(_SAME * lengths[way] / wanted).clip(0).astype(int)
        return Wish(times, 0 * times) if times.any() else None

    def indicators(
        self,
        equations: Equations,
        vectors: np.ndarray,
        richer: RicherSolution,
        shortfall: Shortfall,
        context: tuple[Sizes, Tolerance],
    ) -> np.ndarray:
        """A solution with more stages alone tells the steps' errors from the cells'."""
        (solver, in_time, in_space), (sizes, tolerance) = self._between, context
        between = Equations(solver.system, equations.mu)
        middle, converged = solver.solve(between, in_time.raised(vectors), tolerance)
        if self.system.mesh.dimension == 3:  # There its factors are too large to keep.
            solver.forget()
        if not converged[0]:
            return np.full(count := len(self.system.mesh.dimensions), shortfall.total / count)
        of_cells = RicherSolution(in_space, richer.equations, richer.vectors)
        of_steps = _MoreStages(in_time, between, middle)
        by_cell = of_cells.indicators(middle, of_cells.shortfall(between, middle, sizes))
        by_step = of_steps.indicators(vectors, of_steps.shortfall(equations, vectors, sizes))
        found = np.append(by_cell, by_step) + _TINY
        return found * shortfall.total / found.sum()
