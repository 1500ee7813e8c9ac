"""Newton's matrix in time, solved by conjugate gradients in the controls.

With the states eliminated, the adjoints solve (I - K^-T Q K^-1 R) p = b. That operator is symmetric
in the inner product of -R, which measures the controls' change. At a minimum it is positive.
"""

from typing import Any

import numpy as np

from aonn.elements.time.blocks import Blocks
from aonn.elements.time.feedback import with_feedback
from aonn.elements.time.sweeps import sweeps_for

# Of the residual, over the solution. It bounds the error, which Newton's next step removes.
_LOOSE = 0.05
_TIGHT = 1e-6  # The same for the responses to a border or to forces, which are combined.
_MOST_ITERATIONS, _MOST_TO_DESCEND = 2000, 60


def _products(first: np.ndarray, second: np.ndarray) -> np.ndarray:
    return np.einsum("mtn,mtn->m", first, second)[:, None, None]


class Reduced:
    def __init__(self, blocks: Blocks, kept_factors: dict[Any, Any], *, exact: bool) -> None:
        self._blocks, self._gains = with_feedback(blocks)
        self._sweeps = sweeps_for(self._blocks, kept_factors)
        self.size = blocks.size + self._sweeps.size
        self._tolerance = _TIGHT if exact else _LOOSE

    def _pushes(self, adjoints: np.ndarray) -> np.ndarray:
        """The loads on the state equations, by the controls that follow from `adjoints`."""
        return -self._blocks.r(adjoints) * self._blocks.free

    def solve(self, loads: np.ndarray) -> np.ndarray:
        """For `loads` (m, size). It is NaN where the iteration does not end."""
        blocks, solution = self._blocks, np.zeros(loads.shape)
        on_states, on_adjoints = blocks.halves(loads)
        states, adjoints = blocks.halves(solution)
        states += self._sweeps.forwards(on_adjoints)
        residual = self._sweeps.backwards(on_states - blocks.q(states)) - self._gains * states
        ended, _ = self._iterated(states, adjoints, residual, _MOST_ITERATIONS)
        adjoints += residual + self._gains * states
        solution[~ended] = np.nan
        return solution

    def _iterated(
        self,
        states: np.ndarray,
        adjoints: np.ndarray,
        residual: np.ndarray,
        most: int,
    ) -> tuple[np.ndarray, bool]:
        """All three change in place. Gives (m,) which ended, and whether the cost curved down."""
        pushes = self._pushes(residual)
        direction, square = residual.copy(), _products(residual, pushes)
        pushed, curves_down = np.zeros_like(pushes), False
        for _ in range(most):
            going = np.abs(square) > self._tolerance**2 * np.abs(_products(adjoints, pushed))
            if not going.any():
                break
            change = self._sweeps.forwards(going * pushes)
            image = self._sweeps.backwards(self._blocks.q(change) + self._gains * pushes)
            image += direction + self._gains * change
            curvature = _products(image, pushes)
            curves_down |= bool((going & (curvature < 0)).any())
            length = np.divide(square, curvature, np.zeros_like(square), where=going)
            states += length * change
            adjoints += length * direction
            pushed += length * pushes
            residual -= length * image
            new = self._pushes(residual)
            before, square = square, _products(residual, new)
            share = np.divide(square, before, np.zeros_like(square), where=going)
            direction, pushes = residual + share * direction, new + share * pushes
        return ~going.ravel(), curves_down

    def descends(self) -> bool:
        """Whether the iteration, from a random start, meets a direction in which the cost falls."""
        shape = 1, *self._blocks.free.shape
        residual = np.random.default_rng(0).standard_normal(shape) * self._blocks.free
        return self._iterated(np.zeros(shape), np.zeros(shape), residual, _MOST_TO_DESCEND)[1]
