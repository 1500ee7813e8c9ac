"""Derivatives along the parameters, by differences that stay within a range."""

from collections.abc import Callable

import numpy as np

from aonn.parametric.polynomial import Range
from aonn.problem.problem import Problem
from aonn.problem.sampling.parameters import from_unit, to_unit

_STEP = 1e-3  # Of the range. The error of a difference is about its square.


def slopes(
    problem: Problem, within: Range, function: Callable[[np.ndarray], np.ndarray], mu: np.ndarray
) -> np.ndarray:
    """(m, D): of a `function` from parameters (k, D) to (k,), at `mu` (m, D).

    Each is that of the parabola through three places, which are moved inwards near an end.
    """
    count, steps = mu.shape[1], _STEP * within.widths
    places = to_unit(problem, mu)
    middles = places.clip(within.low + steps, within.high - steps)
    # By parameter, by axis and by the three places, all coordinates.
    stencils = np.broadcast_to(places[:, None, None], (len(mu), count, 3, count)).copy()
    for axis in range(count):
        stencils[:, axis, :, axis] = middles[:, axis, None] + steps[axis] * np.arange(-1, 2)
    nearby = from_unit(problem, stencils.reshape(-1, count))
    distinct, which = np.unique(nearby, axis=0, return_inverse=True)
    low, middle, high = function(distinct)[which].reshape(len(mu), count, 3).transpose(2, 0, 1)
    first, second, third = np.einsum("maka->kma", nearby.reshape(stencils.shape))
    below, above = (middle - low) / (second - first), (high - middle) / (third - second)
    return below + (above - below) / (third - first) * (2 * mu - first - second)
