"""The prices that scalar controls are lent, so that descent can treat them as it does the others.

A gradient over a price is a distance from the optimum, if the price is no more than the cost's
curvature in any direction. So the curvature is measured.
"""

import numpy as np

from reference_solvers.forms.discrete import Iterate
from reference_solvers.transient.problem import ProblemInTime
from reference_solvers.transient.sweeps import Sweeps

PROBE = 1e-4  # of a scalar's size: the step of a difference of gradients
VANISHED = 1e-6  # A scalar below this share of its first size has no size of its own.
FLATTEST = 1e-6  # of the diagonal: the least curvature that such differences can tell from none
# Controls that are fields may do much of a scalar's work, and leave it this share of its curvature.
BESIDE_FIELDS = 0.01


def scalar_prices(sweeps: Sweeps, iterate: Iterate) -> np.ndarray:
    """The Hessian's diagonal, times the least eigenvalue that it has when scaled by that.

    Far from the optimum, or for a linear cost, a price lets a gradient step go one size far.
    """
    problem = sweeps.problem
    scalars, sizes = problem.scalars, _sizes(problem, iterate.control)
    values, lower, upper = (own[scalars] for own in (iterate.control, problem.lower, problem.upper))
    gradient, columns = _gradient(problem, iterate), []
    steps = PROBE * np.where(upper - values >= values - lower, sizes, -sizes)
    for index, step in zip(scalars, steps, strict=True):
        moved = iterate.control.copy()
        moved[index] += step
        columns.append((_gradient(problem, sweeps.evaluate(moved)) - gradient) / step)
    hessian = np.array(columns)
    diagonal = np.abs(np.diag(hessian))
    held = ((values <= lower) & (gradient > 0)) | ((values >= upper) & (gradient < 0))
    free = ~held & (diagonal > 0)
    scaled = hessian[np.ix_(free, free)] / np.sqrt(np.outer(diagonal[free], diagonal[free]))
    share = max(np.abs(np.linalg.eigvalsh((scaled + scaled.T) / 2)).min(initial=1), FLATTEST)
    share *= BESIDE_FIELDS if len(scalars) < len(iterate.control) else 1
    prices = np.maximum(share * diagonal, np.abs(gradient) / sizes)
    # One that has no effect yet may get one, as a coefficient does when the state leaves zero.
    idle = (abs(problem.objective(iterate)) or 1.0) / sizes**2
    return _alike_in_balls(problem, np.where(prices > 0, prices, idle))


def _gradient(problem: ProblemInTime, iterate: Iterate) -> np.ndarray:
    return (iterate.sensitivity + problem.lent * iterate.control)[problem.scalars]


def _sizes(problem: ProblemInTime, control: np.ndarray) -> np.ndarray:
    """Failing its own size, a scalar has that of its start, or of its box up to 1."""
    widths = problem.upper - problem.lower
    first = np.where(problem.start == 0, np.where(widths > 0, widths, 1).clip(0, 1), problem.start)
    return np.abs(np.where(np.abs(control) > VANISHED * np.abs(first), control, first))[
        problem.scalars
    ]


def _alike_in_balls(problem: ProblemInTime, prices: np.ndarray) -> np.ndarray:
    """The projection onto a ball needs one price for all components."""
    spread = np.zeros_like(problem.alpha)
    spread[problem.scalars] = prices
    for control, own in problem.split(spread):
        if control.radius is not None:
            own[:] = own.min()
    return spread[problem.scalars]
