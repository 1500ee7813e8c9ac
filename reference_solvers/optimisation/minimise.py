"""The optimum on one mesh: by descent on the reduced cost, or else by Newton's method."""

from collections.abc import Iterator

import numpy as np

from reference_solvers.failure import SolverFailure
from reference_solvers.forms.discrete import DiscreteProblem, Iterate, Optimum
from reference_solvers.forms.guess import first_state
from reference_solvers.forms.lagrangian import OptimalitySystem
from reference_solvers.optimisation import continuation
from reference_solvers.optimisation.factors import field_sizes
from reference_solvers.optimisation.optimisers import COST_NOISE, Stopping, descend
from reference_solvers.optimisation.reduced import ReducedCost
from reference_solvers.optimisation.semismooth import TOLERANCE, Root, SemismoothNewton

NEWTON = "semismooth Newton"
DISTURBANCE = 100 * TOLERANCE  # well above the relative error that Newton's method leaves
# A gradient says nothing if the disturbance moves it by this share of itself, or by this much.
EXPLAINED, ILL_POSED = 0.1, 1e-3


def minimise(
    problem: DiscreteProblem,
    stopping: Stopping,
    guess: Iterate | None = None,
    descent_first: bool = True,
) -> Optimum:
    """The optimum, or a `SolverFailure` that says how each method failed."""
    descent, causes = None, []
    if descent_first:
        try:
            descent = descend(ReducedCost(problem, guess), stopping)
        except SolverFailure as failure:
            causes.append(str(failure))
    if descent is not None:
        if descent.stationarity <= stopping.tolerance:
            return descent
        causes.append(
            f"{descent.optimiser} did not converge: after {descent.iterations} iterations the "
            f"projected gradient is {descent.stationarity:.1e}, and the tolerance "
            f"{stopping.tolerance:.1e}"
        )
    spent = descent.iterations if descent else 0
    if spent >= stopping.max_iterations:
        raise SolverFailure(causes[0])

    system = OptimalitySystem(problem)
    newton = SemismoothNewton(system, stopping.max_iterations - spent)
    for start in _starts(problem, guess, descent):
        if (root := continuation.solve(newton, start)) is None:
            continue
        optimum = _optimum(system, root, spent + newton.iterations)
        if descent is None or not _costs_more(problem, optimum, descent):
            return optimum
    causes.append(f"{NEWTON} found no minimum in {newton.iterations} iterations, with continuation")
    raise SolverFailure(
        "; ".join(causes) + ". The problem may have no solution at this parameter, or need a "
        "finer mesh"
    )


def confirm(problem: DiscreteProblem, optimum: Optimum, stopping: Stopping) -> float | None:
    """dolfin-adjoint's projected gradient at the optimum, or None where that is not well posed.

    It is not if the state equation cannot be solved for this control alone, or if a slight
    disturbance of the control explains the gradient. Any other gradient above the tolerance raises.
    """
    if optimum.optimiser != NEWTON:
        return optimum.stationarity
    control = optimum.iterate.control
    try:
        reduced = ReducedCost(problem, optimum.iterate)
        exact = reduced.evaluate(control)
        gradient = problem.stationarity(exact)
        if gradient <= stopping.tolerance:
            return gradient
        # Of one sign, so that it does not average out, and with none of the data's symmetry.
        noise = np.random.default_rng(0).random(control.shape) * np.abs(control).max()
        disturbed = reduced.evaluate(control + DISTURBANCE * noise)
    except SolverFailure:
        return None
    moved = problem.distance(*(problem.recover(at.sensitivity) for at in (exact, disturbed)))
    rounded = gradient * problem.norm(control) <= optimum.rounding["control"]
    if rounded or moved > min(EXPLAINED * gradient, ILL_POSED):
        return None
    raise SolverFailure(
        f"dolfin-adjoint does not confirm the result of {NEWTON}: its projected gradient there is "
        f"{gradient:.1e}, and the tolerance {stopping.tolerance:.1e}"
    )


def _starts(
    problem: DiscreteProblem, guess: Iterate | None, descent: Optimum | None
) -> Iterator[np.ndarray]:
    """Values (y, p) to start Newton's method from, the most promising first."""
    for iterate in (descent.iterate if descent else None, guess):
        if iterate is not None:
            yield np.concatenate([iterate.state, iterate.adjoint])
    state = first_state(problem.states)
    yield np.concatenate([state, np.zeros_like(state)])


def _costs_more(problem: DiscreteProblem, optimum: Optimum, descent: Optimum) -> bool:
    """Newton's method is drawn to saddle points too, and may end higher than descent did."""
    cost, bound = problem.objective(optimum.iterate), problem.objective(descent.iterate)
    return cost > bound + COST_NOISE * abs(bound) + optimum.rounding["objective"]


def _optimum(system: OptimalitySystem, root: Root, iterations: int) -> Optimum:
    problem, iterate = system.problem, system.iterate(root.values)
    before = system.iterate(root.values - root.last_update)
    rounded = system.iterate(root.values + root.rounding)
    root_volume = problem.points.weights.sum() ** 0.5
    state, adjoint = (
        root_volume * field_sizes(part, problem.states.fields)[0]
        for part in np.split(root.rounding, 2)
    )
    rounding = {
        "control": problem.norm(rounded.control - iterate.control),
        "state": state,
        "adjoint": adjoint,
        "objective": abs(problem.objective(rounded) - problem.objective(iterate)),
    }
    stationarity = problem.distance(iterate.control, before.control)
    return Optimum(iterate, iterations, NEWTON, stationarity, rounding)
