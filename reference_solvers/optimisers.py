"""L-BFGS-B for boxes and the L1 term, and projected gradient steps for a ball.

Both stop on `ReducedProblem.stationarity` and on nothing else. SciPy's own tests look at the
coefficient gradient, which shrinks with the cells, and pass on a fine mesh far from the optimum.
"""

import contextlib
from dataclasses import dataclass

import numpy as np
import scipy.optimize

from reference_solvers.failure import SolverFailure
from reference_solvers.reduced import Iterate, ReducedProblem

# Two costs closer than this, relatively, differ by little more than the state solve's error.
COST_NOISE = 1e-7
NONMONOTONE_MEMORY = 8


@dataclass(frozen=True)
class Stopping:
    tolerance: float = 1e-6
    max_iterations: int = 500


@dataclass(frozen=True)
class Optimum:
    iterate: Iterate
    iterations: int
    optimiser: str


def minimise(problem: ReducedProblem, stopping: Stopping) -> Optimum:
    """The optimum, which is also the control that `problem` evaluated last."""
    method = _lbfgsb if problem.radius is None else _projected_gradient
    optimum = method(problem, stopping)
    stationarity = problem.stationarity(optimum.iterate)
    if not stationarity <= stopping.tolerance:
        raise SolverFailure(
            f"{optimum.optimiser} did not converge: after {optimum.iterations} iterations the "
            f"projected gradient is {stationarity:.1e}, and the tolerance {stopping.tolerance:.1e}"
        )
    return optimum


def _tracking_change(problem: ReducedProblem, old: Iterate, new: Iterate) -> float:
    """The change in the tracking cost, by the trapezoidal rule where subtraction would cancel.

    Line searches on the cost itself stall at the square root of its accuracy.
    """
    change = new.tracking - old.tracking
    if abs(change) > COST_NOISE * abs(old.tracking):
        return change
    return problem.points.inner(old.sensitivity + new.sensitivity, new.control - old.control) / 2


class _Stationary(Exception):
    """Ends SciPy's loop from inside."""


def _lbfgsb(problem: ReducedProblem, stopping: Stopping) -> Optimum:
    """The unknowns are sqrt(alpha weight) u, in which the Hessian is the identity plus a compact
    operator on every mesh. With an L1 term u = plus - minus, both parts non-negative.
    """
    shape = problem.start.shape
    lower, upper = np.broadcast_to(problem.lower, shape), np.broadcast_to(problem.upper, shape)
    if problem.sparsity.any():
        signs = np.array([1.0, -1.0])[:, None, None]
        parts = np.maximum(signs * problem.start, 0)
        bounds = np.maximum([lower, -upper], 0), np.maximum([upper, -lower], 0)
    else:
        signs, parts, bounds = np.ones((1, 1, 1)), problem.start[None], (lower[None], upper[None])
    scale = np.sqrt(problem.alpha * problem.points.weights)
    iterate, cost, iterations = problem.evaluate(problem.start), 0.0, 0

    def cost_and_gradient(unknowns: np.ndarray) -> tuple[float, np.ndarray]:
        nonlocal iterate, parts, cost
        new_parts = unknowns.reshape(parts.shape) / scale
        control = np.sum(signs * new_parts, axis=0)
        new = iterate if np.array_equal(control, iterate.control) else problem.evaluate(control)
        slope = problem.alpha * (parts + new_parts) / 2 + problem.sparsity
        cost += _tracking_change(problem, iterate, new)
        cost += problem.points.inner(slope, new_parts - parts)
        iterate, parts = new, new_parts
        gradient = signs * new.sensitivity + problem.alpha * parts + problem.sparsity
        return cost, (gradient * problem.points.weights / scale).ravel()

    def after_iteration(_: np.ndarray) -> None:
        nonlocal iterations
        iterations += 1
        if problem.stationarity(iterate) <= stopping.tolerance:
            raise _Stationary

    # A second run resumes from a stalled line search, with the cost counted from zero again.
    for _ in range(2):
        remaining = stopping.max_iterations - iterations
        if problem.stationarity(iterate) <= stopping.tolerance or remaining <= 0:
            break
        cost = 0.0
        with contextlib.suppress(_Stationary):
            scipy.optimize.minimize(
                cost_and_gradient,
                (parts * scale).ravel(),
                jac=True,
                method="L-BFGS-B",
                bounds=scipy.optimize.Bounds(*((bound * scale).ravel() for bound in bounds)),
                callback=after_iteration,
                options={"ftol": 0, "gtol": 0, "maxiter": remaining},
            )
    return Optimum(iterate, iterations, "L-BFGS-B")


def _projected_gradient(problem: ReducedProblem, stopping: Stopping) -> Optimum:
    """u <- prox(u - step gradient / alpha), by a non-monotone Barzilai-Borwein search."""
    inner, alpha = problem.points.inner, problem.alpha
    iterate, costs, step, iterations = problem.evaluate(problem.start), [0.0], 1.0, 0
    while iterations < stopping.max_iterations:
        if problem.stationarity(iterate) <= stopping.tolerance:
            break
        iterations += 1
        u = iterate.control
        new = problem.evaluate(problem.proximal(u - step * (u + iterate.sensitivity / alpha), step))
        move = new.control - u
        cost = costs[-1] + _tracking_change(problem, iterate, new)
        cost += inner(alpha * move, u + new.control) / 2
        cost += inner(problem.sparsity, np.abs(new.control) - np.abs(u))
        length = inner(alpha * move, move)
        if cost > max(costs[-NONMONOTONE_MEMORY:]) - 1e-4 * length / step:
            step /= 4
            continue
        curvature = length + inner(new.sensitivity - iterate.sensitivity, move)
        iterate, step = new, length / curvature if curvature > 0 else 1.0
        costs.append(cost)
    return Optimum(iterate, iterations, "projected gradient")
