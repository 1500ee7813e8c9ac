"""Grading and refining the mesh and the steps together, until the estimate is small enough."""

import math
from dataclasses import dataclass

from reference_solvers import layout as elements
from reference_solvers.optimisers import Stopping
from reference_solvers.quadrature import Quadrature
from reference_solvers.statement import Statement
from reference_solvers.transient import steps as scheme
from reference_solvers.transient.instant import Instant
from reference_solvers.transient.rounds import Round, solve_round
from reference_solvers.transient.steps import STAGES, Steps

MAX_ROUNDS = 7
MAX_STEPS = 512  # each has a fixed cost in Python, however small the mesh
MAX_UNKNOWNS = {1: 10_000, 2: 30_000, 3: 10_000}  # by dimension: each length of step has factors
MAX_VALUES = 3_500_000  # quadrature points x stages, at which a solve takes about 2 GB
# Unknowns x steps x sweeps of the finest solve, which then takes about a minute. Forms that must be
# assembled at every instant cost so many times more than matrices.
MAX_WORK, ASSEMBLY = 6e7, 10
MAX_GROWTH = (6.0, 4.0)  # of the cells and of the steps in one round: a solve predicts no further
MARGIN = 0.7  # a round aims this far below the wanted error, so as to be the last
WORTHWHILE = 0.7  # a round must promise this factor on the error, unless it would be the last
BETTER = 0.8  # steps keep their grading unless another promises this factor
RELAXATION = 1.05  # of the aim, again and again, until the solve that it needs is affordable


@dataclass(frozen=True)
class Adaptivity:
    """The wanted relative `accuracy` of each field, and the `order` to assume in space.

    `refine` says whether to add cells, and whether to add steps.
    """

    accuracy: float
    order: int
    refine: tuple[bool, bool]


def solve_adaptively(
    statement: Statement,
    mu: list[float],
    size: float,
    count: int,
    adaptivity: Adaptivity,
    stopping: Stopping,
) -> Round:
    """From `count` steps. The best round may fall short of the wanted accuracy."""

    def instant(coarsening: int) -> Instant:
        return Instant(statement.stated, mu, Quadrature(layout.mesh(size, coarsening)))

    layout = statement.layout()
    steps = Steps.even(statement.stated["time"]["breaks"], math.ceil(count / 2))
    best = last = None
    for _ in range(MAX_ROUNDS):
        last = solve_round((instant(2), instant(1)), size, steps, adaptivity.order, stopping, last)
        if last.error <= adaptivity.accuracy:
            return last
        # Grids too coarse to see a feature may agree by chance, so ties go to the later round.
        stalled = best is not None and last.error > best.error
        if best is None or MARGIN * last.error < best.error:
            best = last
        layout, in_space = layout.regraded(last.profile())
        in_space *= last.relative(last.in_space)
        regraded, gain = steps.regraded(last.by_step, len(steps))
        in_time = last.relative(last.in_time)
        cells, more = _growth(last, (in_space, min(gain, 1) * in_time), adaptivity)
        if more > 1:
            regraded, gain = steps.regraded(last.by_step, round(more * len(steps)))
        if gain < BETTER:
            steps, in_time = regraded, gain * in_time
        dimension = last.fine.problem.instant.points.mesh.topology().dim()
        promised = in_space * cells ** (-elements.ORDER / dimension) + in_time
        hopeless = promised > max(WORTHWHILE * last.error, adaptivity.accuracy)
        if hopeless or (stalled and cells == more == 1):
            break
        size /= cells ** (1 / dimension)
    assert best is not None
    return best


def _growth(last: Round, errors: tuple[float, float], adaptivity: Adaptivity) -> list[float]:
    """The factors on the cells and on the steps, given the errors in space and in time.

    An error that falls like n^-r costs least if its share of the sum is in proportion to 1 / r.
    """
    problem = last.fine.problem
    instant, count = problem.instant, len(problem.steps)
    dimension, unknowns = instant.points.mesh.topology().dim(), len(instant.initial)
    work = unknowns * count * problem.evaluations * (1 if instant.is_quadratic else ASSEMBLY)
    room = min(MAX_WORK / work, MAX_VALUES / (len(instant.points.weights) * count * STAGES))
    limits = map(min, (MAX_UNKNOWNS[dimension] / unknowns, MAX_STEPS / count), MAX_GROWTH)
    most = [limit if free else 1 for limit, free in zip(limits, adaptivity.refine, strict=True)]
    powers = dimension / elements.ORDER, 1 / scheme.ORDER
    aim = MARGIN * adaptivity.accuracy
    while True:
        factors = [
            max(min((error * sum(powers) / (power * aim)) ** power, limit), 1.0)
            for error, power, limit in zip(errors, powers, most, strict=True)
        ]
        if math.prod(factors) <= max(room, 1):
            return factors
        aim *= RELAXATION
