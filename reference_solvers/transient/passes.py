"""The optimum with scalars or constraints, by passes of descent.

Between two passes the scalars are lent new prices, and the constraints get new multipliers. A
penalty whose residual falls too slowly becomes stiffer.
"""

from dataclasses import replace

import numpy as np

from reference_solvers.failure import SolverFailure
from reference_solvers.forms.discrete import Iterate, Optimum
from reference_solvers.optimisation.optimisers import Stopping
from reference_solvers.transient.minimise import minimise
from reference_solvers.transient.observed.observations import Excess
from reference_solvers.transient.observed.penalties import Penalty
from reference_solvers.transient.problem import ProblemInTime
from reference_solvers.transient.scalars import scalar_prices
from reference_solvers.transient.sweeps import Sweeps

MAX_PASSES = 30
LOOSEST = 1e-2  # tolerance of a pass
AHEAD = 0.1  # A pass has this share of the last one's change as its tolerance.
STIFFER = 10  # The factor on a penalty, at first over its natural stiffness, and then in a pass.
FALL = 0.2  # A penalty stays as it is while each pass leaves this share of its residual, or less.
NEGLIGIBLE = 1e-3  # of the tolerance: a residual for which no penalty is made stiffer
SOFTER = 100  # On a new mesh a penalty starts so much softer than it ended on the last.
UNBOUNDED = 1e12  # times the natural stiffness: a constraint that still does not yield never will


def minimise_in_passes(sweeps: Sweeps, stopping: Stopping) -> Optimum:
    """Until a pass changes the controls, and leaves each constraint, within the tolerance.

    The result's `stationarity` includes that change.
    """
    problem, control = sweeps.problem, sweeps.start
    if len(problem.scalars) == 0 and not problem.penalties:
        return minimise(sweeps, stopping)
    penalties = list(problem.penalties.values())
    spent, change, residuals = 0, np.inf, np.zeros(len(penalties))
    for _ in range(MAX_PASSES):
        _prepare(sweeps, control)
        tolerance = max(min(AHEAD * change, LOOSEST), stopping.tolerance)
        own = replace(stopping, tolerance=tolerance, max_iterations=stopping.max_iterations - spent)
        sweeps.start = control.copy()  # The cost has changed, so it must be evaluated anew.
        optimum = minimise(sweeps, own)
        spent, change = (
            spent + optimum.iterations,
            problem.distance(control, optimum.iterate.control),
        )
        control, excesses = optimum.iterate.control, _excesses(problem, optimum.iterate)
        before, residuals = residuals, np.array(list(map(_residual, penalties, excesses)))
        if max(tolerance, change, *residuals) <= stopping.tolerance:
            return replace(
                optimum, iterations=spent, stationarity=max(optimum.stationarity, change)
            )
        slow = residuals > np.maximum(FALL * before, NEGLIGIBLE * stopping.tolerance)
        for penalty, excess, is_slow in zip(penalties, excesses, slow, strict=True):
            penalty.multipliers = penalty.forces(excess.values)
            penalty.stiffness *= STIFFER if is_slow else 1
        if any(own.stiffness > UNBOUNDED * (own.natural or np.inf) for own in penalties):
            break
    if residuals.max(initial=0) > stopping.tolerance:
        raise SolverFailure(
            "the problem appears to be infeasible: no admissible control was found that meets "
            f"{penalties[residuals.argmax()].name}; relax it, or the other limits"
        )
    raise SolverFailure(
        f"descent did not converge: its last pass changed the controls by {change:.1e}, and the "
        f"tolerance is {stopping.tolerance:.1e}. The cost may not determine them"
    )


def inherit(problem: ProblemInTime, coarser: ProblemInTime) -> None:
    """Start the penalties from those that solved the statement on another mesh or other steps."""
    for index, penalty in problem.penalties.items():
        if (its := coarser.penalties.get(index)) and its.natural:
            penalty.take_multipliers(its)
            penalty.natural = its.natural
            penalty.stiffness = max(its.stiffness / SOFTER, STIFFER * its.natural)


def _excesses(problem: ProblemInTime, iterate: Iterate) -> list[Excess]:
    tables = problem.tables(iterate.control, iterate.state)
    return problem.observations.excesses(tables) if problem.observations else []


def _residual(penalty: Penalty, excess: Excess) -> float:
    """The root mean square, relative to the constraint's terms."""
    return penalty.mean(penalty.residuals(excess.values) ** 2) ** 0.5 / (excess.size or 1.0)


def _prepare(sweeps: Sweeps, control: np.ndarray) -> None:
    """Give the scalars their prices, and a stiffness to each penalty that has no measured one."""
    problem = sweeps.problem

    def lend() -> None:
        if len(problem.scalars):
            problem.lend(scalar_prices(sweeps, sweeps.evaluate(control.copy())))

    lend()
    if all(penalty.natural for penalty in problem.penalties.values()):
        return
    iterate = sweeps.evaluate(control.copy())
    step = problem.recover(iterate.sensitivity) - control
    sizes = abs(problem.objective(iterate)), problem.inner(problem.alpha * step, step)
    cost, changed = min((size for size in sizes if size), default=1.0), False
    pairs = zip(problem.penalties.values(), _excesses(problem, iterate), strict=True)
    for penalty, excess in (pair for pair in pairs if not pair[0].natural):
        # Until it is broken, any stiffness serves that keeps the controls from running away.
        provisional = penalty.stiffness or cost / (excess.size or 1.0) ** 2
        if (breach := penalty.breach(excess.values)).any():
            forces = breach * (max(*sizes, cost) / penalty.mean(breach**2))
            penalty.natural = _natural_stiffness(sweeps, iterate, penalty, forces) or provisional
        changed |= bool(penalty.natural or not penalty.stiffness)
        penalty.stiffness = STIFFER * penalty.natural if penalty.natural else provisional
    if changed:
        lend()


def _natural_stiffness(
    sweeps: Sweeps, iterate: Iterate, penalty: Penalty, forces: np.ndarray
) -> float:
    """These `forces` over the change of the constraint that their gradient step would make.

    It is zero if they move no control.
    """
    problem, kept = sweeps.problem, penalty.multipliers
    sensitivities, penalty.stiffness = [], 0.0
    for multipliers in (0 * forces, forces):
        penalty.multipliers = multipliers
        sensitivities.append(sweeps.backwards(iterate.control, iterate.state)[2])
    penalty.multipliers, push = kept, sensitivities[1] - sensitivities[0]
    response = problem.inner(push / problem.alpha, push)
    return response and penalty.mean(forces**2) / response
