"""Reaching the optimality system's solution through easier problems, where Newton's method alone
does not. A dearer control crosses its bounds more gently, and moves the state less.
"""

from collections.abc import Callable

import numpy as np

from reference_solvers.optimisation.semismooth import Root, SemismoothNewton, Stage

PRICES = (1e2, 1e4, 1e8)  # factors on alpha to begin from, tried in turn
ROUGH = 1e-3  # the tolerance on the way, where a solution is only the start of the next solve
SMALLEST_STEP = 1 / 256  # of a path


def solve(newton: SemismoothNewton, values: np.ndarray) -> Root | None:
    """From `values`: directly, or else by lowering alpha, or else by taking on the data slowly."""
    if root := newton.solve(values, Stage()):
        return root
    for price in PRICES:
        if root := newton.solve(values, Stage(price, tolerance=ROUGH)):
            return _lower_price(newton, root.values, price)
    # Less its own residual, the system has `values` as a solution.
    system, price = newton.system, PRICES[0]
    offset = system.residual(values, system.problem.recover(system.sensitivity(values), price))
    root = _follow(newton, values, lambda t: Stage(price, (1 - t) * offset, ROUGH), step=1 / 4)
    return root and _lower_price(newton, root.values, price)


def _lower_price(newton: SemismoothNewton, values: np.ndarray, price: float) -> Root | None:
    decade = 1 / np.log10(price)
    root = _follow(newton, values, lambda t: Stage(price ** (1 - t), tolerance=ROUGH), decade)
    return root and newton.solve(root.values, Stage())


def _follow(
    newton: SemismoothNewton, values: np.ndarray, path: Callable[[float], Stage], step: float
) -> Root | None:
    """From `values`, which solve path(0), to the solution of path(1)."""
    reached = 0.0
    while step >= SMALLEST_STEP:
        goal = min(reached + step, 1.0)
        root = newton.solve(values, path(goal))
        if root is None:
            step = (goal - reached) / 4
        elif goal == 1:
            return root
        else:
            values, reached, step = root.values, goal, 1.5 * step
    return None
