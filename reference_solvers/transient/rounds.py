"""Three solves that tell the error of the mesh from that of the steps."""

import time
from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from reference_solvers.meshes.layout import Profile
from reference_solvers.optimisation.optimisers import Stopping
from reference_solvers.optimisation.steering import misfit_statement, steered
from reference_solvers.transient.instant import Instant
from reference_solvers.transient.levels import Level, Squares
from reference_solvers.transient.observed.kinks import missed_kinks
from reference_solvers.transient.passes import inherit
from reference_solvers.transient.problem import ProblemInTime
from reference_solvers.transient.steps import STAGES, Steps
from reference_solvers.transient.sweeps import Sweeps

SNAPSHOTS = 24  # instants of a solution by which the mesh is graded


@dataclass(frozen=True)
class Estimate:
    """The orders of convergence to assume, and the `roles` whose errors the rounds must lower."""

    order_in_space: float
    order_in_time: float
    roles: Sequence[str]


@dataclass(frozen=True, eq=False)
class Round:
    """The `fine` solution, on a mesh of this `size` and on coarse steps that were halved.

    `in_space` and `in_time` are Richardson's estimates of its errors, by role and for "objective".
    `by_step` has the squared relative errors in time, for each of the coarse steps.
    `seconds` is the processor time of the three solves, without the estimates.
    """

    fine: Level
    size: float
    in_space: dict[str, float]
    in_time: dict[str, float]
    by_step: np.ndarray
    seconds: float
    roles: Sequence[str]

    def relative(self, errors: dict[str, float]) -> float:
        """The largest over the `roles` that are more than rounding."""
        norms = self.fine.norms
        roles = ["state"] if self.fine.optimum.rounding else self.roles
        return max((errors[role] / norms[role] for role in roles if norms[role]), default=0)

    @property
    def estimate(self) -> dict[str, float]:
        return {role: self.in_space[role] + self.in_time[role] for role in self.in_time}

    @property
    def error(self) -> float:
        return self.relative(self.estimate)

    def profile(self) -> Profile:
        """As for a stationary solution, with each field at several instants."""
        problem, iterate, norms = self.fine.problem, self.fine.optimum.iterate, self.fine.norms
        points, mesh = problem.instant.points, problem.instant.points.mesh
        count = len(iterate.state)
        spans = np.array_split(np.arange(count), min(SNAPSHOTS, count))
        durations = {own[len(own) // 2]: problem.steps.weights[own].sum() for own in spans}
        values, weights = [], []
        for control, sensitivity in problem.split(iterate.sensitivity):
            if control.points.rule is points and norms["control"]:
                slopes = np.sum(control.recovery_slope(sensitivity, 1.0) ** 2, axis=1)
                shape = len(control.points.times), mesh.num_cells(), -1, slopes.shape[1]
                slopes = slopes.reshape(shape).mean(axis=2)
                for stage, duration in ({0: 1.0} if control.points.constant else durations).items():
                    values.append(points.project(control.points.by_stage(sensitivity)[stage]))
                    weights.append(slopes[stage] * duration / norms["control"] ** 2)
        for role, coefficients in {"state": iterate.state, "adjoint": iterate.adjoint}.items():
            for stage, duration in durations.items():
                values.append(coefficients[stage][self.fine.cell_coefficients])
                weight = duration / (norms[role] or np.inf) ** 2
                weights.append(np.full((mesh.num_cells(), values[-1].shape[2]), weight))
        fields, cells = np.concatenate(values, axis=2), mesh.cells().astype(np.int64)
        return Profile(self.size, mesh.coordinates(), cells, fields, np.hstack(weights))


def _guessed_start(problem: ProblemInTime) -> np.ndarray | None:
    """The control that comes nearest to the statement's guess, if it has one."""
    instant = problem.instant
    if (stated := misfit_statement(instant.stated)) is None:
        return None
    misfit = ProblemInTime(Instant(stated, instant.mu, instant.points), problem.steps)
    return steered(Sweeps(misfit)).control


def solve_round(
    meshes: tuple[Instant, Instant],
    size: float,
    steps: Steps,
    assumed: Estimate,
    stopping: Stopping,
    previous: Round | None,
) -> Round:
    """On the coarse mesh with the `steps`, then with those halved, then on the fine mesh too."""
    began, halved = time.process_time(), steps.halved()
    levels: list[Level] = []
    starts = []
    for instant, own in ((meshes[0], steps), (meshes[0], halved), (meshes[1], halved)):
        problem = ProblemInTime(instant, own)
        source = levels[-1] if levels else previous and previous.fine
        starts.append(source.control_on(problem) if source else problem.start)
        is_warm = source and not source.optimum.rounding
        if source:
            inherit(problem, source.problem)
        start = starts[-1] if is_warm else _guessed_start(problem)
        levels.append(Level.solved(problem, start, stopping))
    seconds = time.process_time() - began

    def estimate(k: int, squares: Squares) -> dict[str, float]:
        gaps = {role: float(own.sum()) ** 0.5 for role, own in squares.items()}
        return gaps | {"objective": abs(levels[k].objective - levels[k - 1].objective)}

    # Beside a break a field may behave like a root of the time, so the whole difference counts.
    shares = np.where(steps.beside_a_break, 1, 1 / (2**assumed.order_in_time - 1)).repeat(
        2 * STAGES
    )
    differences = levels[1].differences(levels[0], starts[1])
    in_time = {role: shares**2 * own for role, own in differences.items()}
    missed = 0.0
    if (middle := levels[1]).problem.observations:
        squares, missed = missed_kinks(middle.problem, middle.optimum.iterate.sensitivity)
        in_time["control"] += squares
    # A scalar does not say which steps err, but its state does.
    graded = (role for role in in_time if role in (*assumed.roles, "state"))
    relative = [in_time[role] / (levels[2].norms[role] or np.inf) ** 2 for role in graded]
    by_step = np.sum(relative, axis=0).reshape(len(steps), 2 * STAGES).sum(axis=1)
    gaps = estimate(2, levels[2].differences(levels[1], starts[2]))
    in_space = {role: gap / (2**assumed.order_in_space - 1) for role, gap in gaps.items()}
    of_steps = estimate(1, in_time)
    of_steps["objective"] += missed
    return Round(levels[2], size, in_space, of_steps, by_step, seconds, assumed.roles)
