"""L-BFGS-B for boxes and the L1 term, and projected gradient steps for a ball.

Both stop on `ControlSpace.stationarity` and on nothing else. SciPy's own tests look at the
coefficient gradient, which shrinks with the cells, and pass on a fine mesh far from the optimum.
"""

import contextlib
from dataclasses import dataclass

import numpy as np
import scipy.optimize

from reference_solvers.failure import SolverFailure
from reference_solvers.forms.discrete import ControlSpace, Iterate, Optimum, Reduced
from reference_solvers.optimisation.newton import TOLERANCE

# Two costs closer than this, relatively, differ by little more than the state solve's error.
COST_NOISE = 1e-7
NONMONOTONE_MEMORY = 8
FAR = 0.1  # a stationarity above this does not tell the better of two iterates
# After the grace, descent must keep a pace that reaches the tolerance in so many more iterations.
# A slower one loses to Newton's method, whose whole solve costs about as much.
GRACE, WORTHWHILE_ITERATIONS = 5, 30


@dataclass(frozen=True)
class Stopping:
    """`max_iterations` counts those of descent and of Newton's method together, on one mesh.

    Descent that is `patient` goes on however slow its pace, as nothing could take over from it.
    L-BFGS-B has a `memory` of so many steps.
    """

    tolerance: float = 1e-6
    max_iterations: int = 500
    patient: bool = False
    memory: int = 10


class _Progress:
    """The iterate that is nearest to stationary so far, and whether to go on."""

    def __init__(self, problem: ControlSpace, stopping: Stopping, first: Iterate) -> None:
        self._problem, self.stopping = problem, stopping
        self.best, self.stationarity, self.iterations = first, problem.stationarity(first), 0
        self.obstacle: SolverFailure | None = None  # Why the last trial without a state had none.

    def attempt(self, reduced: Reduced, control: np.ndarray) -> Iterate | None:
        """None if a trial control has no state. That ends a descent which is not patient."""
        try:
            return reduced.evaluate(control)
        except SolverFailure as failure:
            if not self.stopping.patient:
                raise _Ended from failure
            self.obstacle = failure
            return None

    def add(self, iterate: Iterate) -> None:
        self.iterations += 1
        stationarity = self._problem.stationarity(iterate)
        # Far from the optimum, the relative gradient is about 1 however the cost falls.
        if stationarity < self.stationarity or self.stationarity > FAR:
            self.best, self.stationarity = iterate, stationarity

    @property
    def ended(self) -> bool:
        tolerance, late = self.stopping.tolerance, self.iterations - GRACE
        behind = late > 0 and not self.stationarity <= tolerance ** (late / WORTHWHILE_ITERATIONS)
        exhausted = self.iterations >= self.stopping.max_iterations
        return self.stationarity <= tolerance or exhausted or (behind and not self.stopping.patient)


def descend(reduced: Reduced, stopping: Stopping) -> Optimum:
    """As far as descent is worth taking. The caller must look at the result's stationarity."""
    boxed = all(control.radius is None for control in reduced.problem.controls)
    method, name = (_lbfgsb, "L-BFGS-B") if boxed else (_projected_gradient, "projected gradient")
    first = reduced.evaluate(reduced.start)
    progress = _Progress(reduced.problem, stopping, first)
    if not progress.ended:
        with contextlib.suppress(_Ended):
            method(reduced, progress)
    if stopping.patient:
        if progress.obstacle and progress.stationarity > FAR:
            raise SolverFailure(f"{name} is held up by controls for which {progress.obstacle}")
        return Optimum(progress.best, progress.iterations, name, progress.stationarity)
    sizes = reduced.problem.state_sizes
    moves = sizes(progress.best.state - first.state)
    # A control too weak to move the state may be nothing but rounding, which descent cannot tell.
    weak = progress.iterations > 0 and all(moves <= TOLERANCE * sizes(first.state))
    stationarity = max(progress.stationarity, 1.0 if weak else 0.0)
    return Optimum(progress.best, progress.iterations, name, stationarity)


def _tracking_change(problem: ControlSpace, old: Iterate, new: Iterate) -> float:
    """The change in the tracking cost, by the trapezoidal rule wherever that is as exact.

    Near the optimum this change cancels that of the control's own cost, and the state solve's error
    can exceed what is left. So line searches on the cost itself stall at the root of its accuracy.
    """
    change = new.tracking - old.tracking
    trapezoid = problem.inner(old.sensitivity + new.sensitivity, new.control - old.control) / 2
    return change if abs(change - trapezoid) > COST_NOISE * abs(old.tracking) else trapezoid


class _Ended(Exception):
    """Ends SciPy's loop from inside."""


def _lbfgsb(reduced: Reduced, progress: _Progress) -> None:
    """The unknowns are sqrt(alpha weight) u, in which the Hessian is the identity plus a compact
    operator on every mesh. With an L1 term u = plus - minus, both parts non-negative.
    """
    problem, iterate, cost = reduced.problem, progress.best, 0.0
    lower, upper = problem.lower, problem.upper
    if problem.sparsity.any():
        signs = np.array([1.0, -1.0])[:, None]
        parts = np.maximum(signs * iterate.control, 0)
        bounds = np.maximum([lower, -upper], 0), np.maximum([upper, -lower], 0)
    else:
        signs, parts = np.ones((1, 1)), iterate.control[None]
        bounds = lower[None], upper[None]
    # SciPy's first step has length 1. In this unit of cost, it is the projected gradient step.
    step = problem.recover(iterate.sensitivity) - iterate.control
    unit = problem.inner(problem.alpha * step, step)
    scale = np.sqrt(problem.alpha * problem.weights / unit)

    def cost_and_gradient(unknowns: np.ndarray) -> tuple[float, np.ndarray]:
        nonlocal iterate, parts, cost
        new_parts = unknowns.reshape(parts.shape) / scale
        control = np.sum(signs * new_parts, axis=0)
        unmoved = np.array_equal(control, iterate.control)
        new = iterate if unmoved else progress.attempt(reduced, control)
        if new is None:  # The first cost is zero, so any above it makes the line search step back.
            return 1.0, np.zeros_like(unknowns)
        slope = problem.alpha * (parts + new_parts) / 2 + problem.sparsity
        cost += _tracking_change(problem, iterate, new)
        cost += problem.inner(slope, new_parts - parts)
        iterate, parts = new, new_parts
        gradient = signs * new.sensitivity + problem.alpha * parts + problem.sparsity
        return cost / unit, (gradient * problem.weights / (unit * scale)).ravel()

    def after_iteration(_: np.ndarray) -> None:
        progress.add(iterate)
        if progress.ended:
            raise _Ended

    scipy.optimize.minimize(
        cost_and_gradient,
        (parts * scale).ravel(),
        jac=True,
        method="L-BFGS-B",
        bounds=scipy.optimize.Bounds(*((bound * scale).ravel() for bound in bounds)),
        callback=after_iteration,
        options={"ftol": 0, "gtol": 0, "maxcor": progress.stopping.memory},
    )


def _projected_gradient(reduced: Reduced, progress: _Progress) -> None:
    """u <- prox(u - step gradient / alpha), by a non-monotone Barzilai-Borwein search."""
    problem = reduced.problem
    inner, alpha = problem.inner, problem.alpha
    iterate, costs, step = progress.best, [0.0], 1.0
    while not progress.ended:
        u = iterate.control
        control = problem.proximal(u - step * (u + iterate.sensitivity / alpha), step)
        new, move = progress.attempt(reduced, control), control - u
        cost = costs[-1] + (_tracking_change(problem, iterate, new) if new else np.inf)
        cost += inner(alpha * move, u + control) / 2
        cost += inner(problem.sparsity, np.abs(control) - np.abs(u))
        length = inner(alpha * move, move)
        if new is None or not cost <= max(costs[-NONMONOTONE_MEMORY:]) - 1e-4 * length / step:
            step /= 4
            progress.add(iterate)
            continue
        curvature = length + inner(new.sensitivity - iterate.sensitivity, move)
        iterate, step = new, length / curvature if curvature > 0 else 1.0
        costs.append(cost)
        progress.add(iterate)
