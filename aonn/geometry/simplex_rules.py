"""Quadrature on the reference simplex, in barycentric coordinates."""

import functools
import math
from typing import NamedTuple

import numpy as np
from scipy.special import roots_jacobi


class Rule(NamedTuple):
    """Barycentric `points` (q, d + 1), and `weights` (q,) that add up to the volume, 1 / d!."""

    points: np.ndarray
    weights: np.ndarray


@functools.cache
def rule(dimension: int, degree: int) -> Rule:
    """Gauss-Jacobi rules on a collapsed cube, exact for polynomials up to `degree`."""
    points, weights = np.ones((1, 1)), np.ones(1)
    for power in range(dimension):
        roots, own = roots_jacobi(math.ceil((degree + 1) / 2), power, 0)
        heights = np.repeat((roots + 1) / 2, len(points))[:, None]
        points = np.hstack([np.tile(points, (len(roots), 1)) * (1 - heights), heights])
        weights = np.outer(own / 2 ** (power + 1), weights).ravel()
    return Rule(points, weights)
