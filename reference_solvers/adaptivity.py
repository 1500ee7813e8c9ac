"""Solving a statement on pairs of meshes, graded by the solution, until the two of a pair agree."""

from dataclasses import dataclass

import numpy as np

from reference_solvers.failure import SolverFailure
from reference_solvers.forms.discrete import DiscreteProblem, Iterate, Optimum, joined
from reference_solvers.forms.lagrangian import OptimalitySystem
from reference_solvers.forms.quadrature import FacetRule, Quadrature
from reference_solvers.forms.statement import Statement
from reference_solvers.meshes.layout import ORDER, Layout, Profile
from reference_solvers.optimisation.minimise import NEWTON, minimise
from reference_solvers.optimisation.optimisers import Stopping
from reference_solvers.optimisation.reduced import ReducedCost
from reference_solvers.optimisation.steering import misfit_statement, steered

MAX_ROUNDS = 7
# By dimension: unknowns of the states, at which the optimality system's factors take about 1 GB.
MAX_UNKNOWNS = {1: 40_000, 2: 140_000, 3: 30_000}
# Of the number of cells in one round. Less is not worth a solve, and a mesh predicts no further.
LEAST_GROWTH, MAX_GROWTH = 1.25, 6
FEW_UNKNOWNS = 4000  # below this a solve takes no time, so a mesh grows all that it may
MARGIN = 0.7  # a round aims this far below the wanted difference, so as to be the last
# A regrading is worth a round by itself if it promises less than the first factor on the error.
# With a mesh size that is given, and well below the largest mesh, the second is enough.
FAR_BETTER, BETTER = 0.2, 0.6
CONSTANT = 1e-8  # a field that varies by less than this share of its size shows only rounding


@dataclass(frozen=True)
class Adaptivity:
    """The wanted relative `difference` between a pair's controls, and whether to add cells."""

    difference: float
    refine: bool


@dataclass(frozen=True)
class Level:
    problem: DiscreteProblem
    optimum: Optimum
    size: float


@dataclass(frozen=True)
class Pair:
    """`difference` is the controls' relative L2 distance, or zero if rounding explains it."""

    coarse: Level
    fine: Level
    difference: float


def solve_adaptively(
    statement: Statement, mu: list[float], size: float, adaptivity: Adaptivity, stopping: Stopping
) -> Pair:
    """The pair that agrees best. It may fall short of the wanted difference."""

    def solve(coarsening: int, previous: Level | None) -> tuple[Level, Iterate | None]:
        points = Quadrature(layout.mesh(size, coarsening))
        problem = DiscreteProblem(statement.forms(mu, points), points)
        guess = _transferred(previous, problem) if previous else _first_guess(statement, mu, points)
        # Descent is as slow on one mesh as on another.
        descent_first = previous is None or previous.optimum.optimiser != NEWTON
        optimum = minimise(problem, stopping, guess, descent_first)
        return Level(problem, optimum, size * coarsening), guess

    layout: Layout = statement.layout(size)
    best = fine = None
    growth = 1.0
    for _ in range(MAX_ROUNDS):
        coarse, _ = solve(2, fine)
        fine, guess = solve(1, coarse)
        assert guess is not None
        pair = Pair(coarse, fine, _difference(fine, guess))
        stalled = best is not None and pair.difference > MARGIN * best.difference
        # A mesh too coarse to see a feature may agree with its pair by chance, so ties go to the
        # later one.
        if best is None or MARGIN * pair.difference < best.difference:
            best = pair
        if pair.difference <= adaptivity.difference:
            return pair
        layout, gain = layout.regraded(_profile(fine))
        grown, growth = growth, _growth(pair, gain, adaptivity)
        worthwhile = FAR_BETTER if _room(fine) < LEAST_GROWTH else BETTER
        # More cells have not helped a mesh that is already well graded: the data is too rough.
        rough = stalled and grown >= 2 and gain > BETTER
        if rough or (growth == 1 and gain > worthwhile):
            break
        size /= growth ** (1 / fine.problem.points.mesh.topology().dim())
    assert best is not None
    return best


def _first_guess(statement: Statement, mu: list[float], points: Quadrature) -> Iterate | None:
    if (stated := misfit_statement(statement.stated)) is None:
        return None
    problem = DiscreteProblem(Statement(stated).forms(mu, points), points)
    try:
        return steered(ReducedCost(problem))
    except SolverFailure:
        return None  # Newton's method on the optimality system starts from the guess itself.


def _room(level: Level) -> float:
    """The factor by which the mesh may still grow."""
    problem = level.problem
    return MAX_UNKNOWNS[problem.points.mesh.topology().dim()] / problem.states.space.dim()


def _growth(pair: Pair, gain: float, adaptivity: Adaptivity) -> float:
    """The factor on the number of cells for the next round."""
    problem = pair.fine.problem
    dimension, room = problem.points.mesh.topology().dim(), _room(pair.fine)
    if not adaptivity.refine or room < LEAST_GROWTH:
        return 1.0
    needed = (pair.difference * gain / (MARGIN * adaptivity.difference)) ** (dimension / ORDER)
    if problem.states.space.dim() < FEW_UNKNOWNS:
        return MAX_GROWTH
    if gain < FAR_BETTER and needed > 1 / gain**0.5:
        return 1.0
    return min(max(needed, LEAST_GROWTH), MAX_GROWTH, room)


def _transferred(level: Level, problem: DiscreteProblem) -> Iterate:
    """The solution of `level` on the mesh of `problem`, as a start for the solve there.

    The control is that of `level` throughout. Only the state and the adjoint are given the new
    mesh's boundary values, since the control's error on a curved boundary must count.
    """
    states, old = problem.states, level.optimum.iterate
    values = [states.transferred(level.problem.states, part) for part in (old.state, old.adjoint)]
    values[1] = states.with_fluxes(values[1], level.problem.states, old.adjoint)
    iterate = OptimalitySystem(problem).iterate(np.concatenate(values))
    state, adjoint = states.held(values[0], states.boundary_values), states.held(values[1], 0.0)
    shares = []
    pairs = zip(
        problem.split(iterate.sensitivity), level.problem.split(old.sensitivity), strict=True
    )
    for (control, share), (earlier, its_share) in pairs:
        # The nearest facet serves better than the adjoint, as the two boundaries may differ.
        if isinstance(earlier.points, FacetRule):
            share = earlier.points.extended(its_share, control.points.coordinates())
        shares.append(share)
    sensitivity = joined(shares)
    return Iterate(problem.recover(sensitivity), iterate.tracking, sensitivity, state, adjoint)


def _difference(fine: Level, coarse: Iterate) -> float:
    control, norm = fine.optimum.iterate.control, fine.problem.norm
    if norm(control - coarse.control) <= fine.optimum.rounding.get("control", 0.0):
        return 0.0
    return fine.problem.distance(control, coarse.control)


def _profile(level: Level) -> Profile:
    """The sensitivity counts where it decides the control. The states and adjoints count
    everywhere, since their errors spread.
    """
    problem, iterate = level.problem, level.optimum.iterate
    points, mesh = problem.points, problem.points.mesh
    volumes = points.weights.reshape(mesh.num_cells(), -1).sum(axis=1)
    values, weights = [], []
    squared_norm = problem.norm(iterate.control) ** 2 or np.inf
    for control, sensitivity in problem.split(iterate.sensitivity):
        # A control with a part of its own shows in the states and the adjoints.
        if control.points is points:
            slopes = np.sum(control.recovery_slope(sensitivity, 1.0) ** 2, axis=1)
            slopes = slopes.reshape(len(volumes), -1, slopes.shape[1]).mean(axis=1)
            values.append(points.project(sensitivity))
            weights.append(slopes / squared_norm)
    quadratic = [unknown for unknown in problem.forms.unknowns if not unknown.is_pressure]
    for coefficients in (iterate.state, iterate.adjoint):
        for unknown in quadratic:
            field = problem.states.cell_values(coefficients, unknown)
            mean = np.average(field.mean(axis=1), axis=0, weights=volumes)
            variation, size = (
                volumes @ np.mean(a**2, axis=1).sum(1) for a in (field - mean, field)
            )
            if variation > CONSTANT**2 * size:
                values.append(field)
                weights.append(np.full((len(volumes), field.shape[2]), 1 / variation))
    if not values:
        values = [points.project(np.zeros_like(points.weights))]
        weights = [np.zeros((len(volumes), 1))]
    fields = np.concatenate(values, axis=2)
    cells = mesh.cells().astype(np.int64)
    return Profile(level.size, mesh.coordinates(), cells, fields, np.hstack(weights))
