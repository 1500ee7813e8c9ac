"""Grading and refining the mesh and the steps together, until the estimate is small enough."""

import math
from dataclasses import dataclass

from reference_solvers.forms.quadrature import Quadrature
from reference_solvers.forms.statement import Statement
from reference_solvers.meshes import layout as elements
from reference_solvers.optimisation.optimisers import Stopping
from reference_solvers.transient import steps as scheme
from reference_solvers.transient.instant import Instant
from reference_solvers.transient.rounds import Estimate, Round, solve_round
from reference_solvers.transient.steps import STAGES, Steps

MAX_ROUNDS = 8
MAX_STEPS = 512  # each has a fixed cost in Python, however small the mesh
# By dimension. Each length of step keeps factors for both sweeps, which for a flow take about 4 GB.
MAX_UNKNOWNS = {1: 10_000, 2: 10_000, 3: 7_000}
MAX_VALUES = 5_000_000  # quadrature points x stages, at which a solve takes about 2 GB
# Unknowns x steps x sweeps of the finest solve, which then takes about a minute. Forms that must be
# assembled at every instant cost so many times more than matrices.
MAX_WORK, ASSEMBLY = 4e7, 10
# A step's cost in Python, in unknowns. It counts where passes or sensors take many sweeps.
OVERHEAD = 1000
FEWEST_SWEEPS = 6  # the estimate and the confirmation cost as much, however good the start is
MAX_MORE_CELLS, MAX_MORE_STEPS = 6, 3  # factors in one round: a solve predicts no further
SETTLED = 0.2  # steps may still change much after a round that promises less than this factor
MARGIN = 0.7  # a round aims this far below the wanted error, so as to be the last
WORTHWHILE = 0.7  # a round must promise this factor on the error, unless it would be the last
PATIENCE = 2  # rounds of regrading alone, within which the error must fall by that factor
BETTER = 0.8  # steps keep their grading unless another promises this factor
RELAXATION = 1.05  # of the aim, again and again, until the solve that it needs is affordable


@dataclass(frozen=True)
class Adaptivity:
    """The wanted relative `accuracy`, by the `estimate`.

    `refine` says whether to add cells, and whether to add steps.
    """

    accuracy: float
    refine: tuple[bool, bool]
    estimate: Estimate


def solve_adaptively(
    statement: Statement,
    mu: list[float],
    size: float,
    count: int,
    adaptivity: Adaptivity,
    stopping: Stopping,
) -> Round:
    """From `count` steps. The last round, which may fall short of the wanted accuracy.

    An earlier one with a lower estimate is no better: its steps were too long to see a layer.
    """

    def instant(coarsening: int) -> Instant:
        return Instant(statement.stated, mu, Quadrature(layout.mesh(size, coarsening)))

    layout = statement.layout(size)
    steps = Steps.even(statement.stated["time"]["breaks"], math.ceil(count / 2))
    last, errors = None, []
    for index in range(MAX_ROUNDS):
        meshes = instant(2), instant(1)
        last = solve_round(meshes, size, steps, adaptivity.estimate, stopping, last)
        if last.error <= adaptivity.accuracy:
            return last
        errors.append(last.error)
        stalled = len(errors) > PATIENCE and last.error > WORTHWHILE * errors[-1 - PATIENCE]
        layout, in_space = layout.regraded(last.profile())
        in_space *= last.relative(last.in_space)
        in_time = last.relative(last.in_time)
        gain = min(steps.regraded(last.by_step, len(steps))[1], 1)
        cells, more = _growth(last, (in_space, gain * in_time), adaptivity)
        regraded, gain = steps.regraded(last.by_step, round(more * len(steps)))
        promised = in_space * cells ** -_rates(last)[0] + gain * in_time
        if promised > max(WORTHWHILE * last.error, adaptivity.accuracy):
            break
        if stalled and max(cells, more) <= 1:
            break
        if more > MAX_MORE_STEPS:
            regraded, gain = steps.regraded(last.by_step, MAX_MORE_STEPS * len(steps))
        # Steps are found at little cost while the mesh is small, so that grows last.
        if gain < SETTLED and index < MAX_ROUNDS - 2:
            cells = min(cells, max(cells / MAX_MORE_CELLS, 1))
        steps = regraded if gain < BETTER else steps
        size /= min(cells, MAX_MORE_CELLS) ** (_rates(last)[0] / elements.ORDER)
    assert last is not None
    return last


def _rates(last: Round) -> tuple[float, float]:
    """The error falls like these negative powers of the number of cells, and of steps."""
    return elements.ORDER / last.fine.problem.instant.points.mesh.topology().dim(), scheme.ORDER


def _growth(last: Round, errors: tuple[float, float], adaptivity: Adaptivity) -> list[float]:
    """The factors on the cells and on the steps for a last round, given the errors of each.

    An error that falls like n^-r costs least if its share of the sum is in proportion to 1 / r.
    """
    problem = last.fine.problem
    instant, count = problem.instant, len(problem.steps)
    dimension, unknowns = instant.points.mesh.topology().dim(), len(instant.initial)
    sweeps = max(problem.evaluations, FEWEST_SWEEPS) * (1 if instant.is_quadratic else ASSEMBLY)
    values = len(instant.points.weights) * count * STAGES
    work = (unknowns + (OVERHEAD if problem.observations else 0)) * count * sweeps
    room = max(min(MAX_WORK / work, MAX_VALUES / values), 1)
    limits = MAX_UNKNOWNS[dimension] / unknowns, MAX_STEPS / count
    most = [limit if free else 1 for limit, free in zip(limits, adaptivity.refine, strict=True)]
    powers, aim = [1 / rate for rate in _rates(last)], MARGIN * adaptivity.accuracy
    while True:
        factors = [
            max(min((error * sum(powers) / (power * aim)) ** power, limit), 1.0)
            for error, power, limit in zip(errors, powers, most, strict=True)
        ]
        if math.prod(factors) <= room:
            return factors
        aim *= RELAXATION
