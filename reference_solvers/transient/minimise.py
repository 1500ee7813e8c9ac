"""The optimum on one mesh and one set of steps. The optimality system is too large to factorise."""

from dataclasses import replace

import numpy as np

from reference_solvers.failure import SolverFailure
from reference_solvers.forms.discrete import Optimum
from reference_solvers.optimisation.newton import TOLERANCE
from reference_solvers.optimisation.optimisers import Stopping, descend
from reference_solvers.transient.problem import ProblemInTime
from reference_solvers.transient.sweeps import Sweeps

CONJUGATE = "conjugate residuals"
RESTARTS = 4  # of a method that ends early, as when a line search fails
# Sensors and penalties spread the Hessian's eigenvalues. So L-BFGS-B then remembers up to so many
# steps, as far as they hold no more values than this.
LONG_MEMORY, REMEMBERED_VALUES = 60, 1_000_000


def minimise(sweeps: Sweeps, stopping: Stopping) -> Optimum:
    """The optimum, or a `SolverFailure`."""
    if sweeps.start is sweeps.problem.start and (noise := _within_rounding(sweeps)):
        return noise
    method = _conjugate_residuals if _has_affine_gradient(sweeps.problem) else descend
    if sweeps.problem.observations:
        memory = min(LONG_MEMORY, REMEMBERED_VALUES // len(sweeps.start))
        stopping = replace(stopping, memory=max(memory, stopping.memory))
    spent = 0
    for _ in range(RESTARTS):
        left = replace(stopping, max_iterations=stopping.max_iterations - spent, patient=True)
        optimum = method(sweeps, left)
        spent, sweeps.start = spent + optimum.iterations, optimum.iterate.control
        if optimum.stationarity <= stopping.tolerance:
            return replace(optimum, iterations=spent)
        if spent >= stopping.max_iterations:
            cause = "It ran out of iterations, of which a cheaper control needs more"
            break
    else:
        cause = (
            "No step lowers the cost any more, as when the state's rounding swamps the gradient; "
            "a larger mesh size has less of that"
        )
    raise SolverFailure(
        f"{optimum.optimiser} did not converge: after {spent} iterations the projected gradient is "
        f"{optimum.stationarity:.1e}, and the tolerance {stopping.tolerance:.1e}. {cause}"
    )


def _within_rounding(sweeps: Sweeps) -> Optimum | None:
    """The optimum if the gradient is nothing but rounding, as where the target is met for free.

    A whole gradient step from zero is then too weak to move the state. No tolerance can be reached.
    """
    problem, first = sweeps.problem, sweeps.evaluate(sweeps.start)
    if problem.stationarity(first) == 0:
        return None
    try:
        second = sweeps.evaluate(problem.recover(first.sensitivity))
    except SolverFailure:
        return None
    moves, sizes = (problem.state_sizes(own) for own in (second.state - first.state, first.state))
    # A field that is zero, as a pressure may be, moves by as much as its size.
    diffusing = [not unknown.is_pressure for unknown in problem.instant.states.unknowns]
    if (moves > TOLERANCE * sizes)[diffusing].any():
        return None
    noise = problem.norm(first.control) + problem.norm(second.control)
    return Optimum(second, 1, "a gradient step", 1.0, {"control": noise})


def _has_affine_gradient(problem: ProblemInTime) -> bool:
    if problem.observations or len(problem.scalars):
        return False
    bounded = np.isfinite(problem.lower).any() or np.isfinite(problem.upper).any()
    in_ball = any(control.radius is not None for control in problem.controls)
    quadratic = problem.instant.is_quadratic and problem.instant.final_slope.is_affine
    return quadratic and not (bounded or in_ball or problem.sparsity.any())


def _conjugate_residuals(sweeps: Sweeps, stopping: Stopping) -> Optimum:
    """Solve u + sensitivity(u) / alpha = 0, which is symmetric in the product weighted by alpha.

    Each iteration minimises the residual, which is what the stopping test measures.
    """
    problem = sweeps.problem
    metric, first = problem.alpha * problem.weights, sweeps.evaluate(sweeps.start)
    u, residual = first.control.copy(), -first.control - first.sensitivity / problem.alpha
    direction, image = np.zeros_like(u), np.zeros_like(u)
    iterations, curvature = 0, np.inf
    size = max(problem.norm(u), problem.norm(residual))
    while iterations < stopping.max_iterations:
        length = problem.norm(residual)
        if length <= stopping.tolerance * problem.norm(u):
            break
        # A probe as large as the control keeps the difference of two gradients clear of rounding.
        moved = sweeps.evaluate(first.control + size / length * residual).sensitivity
        product = residual + (moved - first.sensitivity) / problem.alpha * (length / size)
        previous, curvature = curvature, (metric * residual) @ product
        if not curvature > 0:
            raise SolverFailure("the cost is not convex in the control, and so has no minimum")
        direction = residual + curvature / previous * direction
        image = product + curvature / previous * image
        step = curvature / ((metric * image) @ image)
        u += step * direction
        residual -= step * image
        iterations += 1
    last = sweeps.evaluate(u) if iterations else first
    return Optimum(last, iterations, CONJUGATE, problem.stationarity(last))
