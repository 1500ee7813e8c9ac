"""Polynomial interpolation on an anisotropic sparse grid of Leja points in [-1, 1]^D.

Each multi-index brings one point and one Newton polynomial (Chkifa, Cohen and Schwab, 2014).
"""

import heapq
import math
from collections.abc import Sequence

import numpy as np
from scipy.linalg import solve_triangular

_CANDIDATES = 4001


def _leja(count: int) -> np.ndarray:
    line, points = np.linspace(-1, 1, _CANDIDATES), [0.0]
    while len(points) < count:
        points.append(line[np.abs(line[:, None] - points).prod(1).argmax()])
    return np.array(points)


class SparseGrid:
    """The `count` terms that are largest in exp(amplitudes . mu), on average over the box."""

    def __init__(self, amplitudes: Sequence[float], count: int) -> None:
        def size(index: tuple[int, ...]) -> float:
            pairs = zip(amplitudes, index, strict=True)
            return math.prod((a / 2) ** n / math.factorial(n) for a, n in pairs)

        first = (0,) * len(amplitudes)
        waiting, seen, indices = [(-1.0, first)], {first}, []
        while len(indices) < count:
            indices.append(index := heapq.heappop(waiting)[1])
            for k in range(len(index)):
                if (child := (*index[:k], index[k] + 1, *index[k + 1 :])) not in seen:
                    seen.add(child)
                    heapq.heappush(waiting, (-size(child), child))
        self._indices = np.array(indices)
        self._nodes = _leja(self._indices.max() + 1)
        self.points = self._nodes[self._indices]

    def polynomials(self, mu: np.ndarray) -> np.ndarray:
        """(m, count), at parameters (m, D)."""
        gaps = mu[:, :, None] - self._nodes[:-1]
        products = np.concatenate([np.ones_like(mu)[:, :, None], gaps.cumprod(2)], 2)
        return products[:, np.arange(mu.shape[1]), self._indices].prod(2)

    def coefficients(self, values: np.ndarray) -> np.ndarray:
        """For `values` at the first so many points."""
        count = len(values)
        matrix = self.polynomials(self.points[:count])[:, :count]
        return solve_triangular(matrix, values, lower=True)
