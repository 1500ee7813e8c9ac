"""Regular grids over a domain, for pictures and for export."""

import warnings
from typing import Any, Protocol

import numpy as np

from aonn.errors import AonnWarning
from aonn.problem.problem import Problem
from aonn.problem.sampling.points import at_origin, named
from aonn.solution.fields import Fields
from aonn.symbolic.graph import Program


class Evaluates(Protocol):
    """What plots and grids need of a solution."""

    problem: Problem

    def evaluate(self, x: Any, mu: Any = None, *, t: Any = None) -> Fields: ...


def grid_axes(problem: Problem, mu: Any, count: int) -> list[np.ndarray]:
    """`count` even steps along each side of the box around the domain, ends included."""
    sides = box_of(problem, np.array(mu, dtype=np.float64)).T[: problem.domain.space.dimension]
    return [np.linspace(low, high, count) for low, high in sides.tolist()]


def box_of(problem: Problem, mu: np.ndarray) -> np.ndarray:
    """(2, d): the lower and the upper corner of the box around the domain, with any time last."""
    corners = Program([*problem.domain.lower, *problem.domain.upper])
    return corners(named(problem, at_origin(problem, mu[None]))).view(2, -1).numpy()


def grid_points(axes: list[np.ndarray]) -> np.ndarray:
    """(n, d), with the last axis running fastest."""
    return np.stack(np.meshgrid(*axes, indexing="ij"), -1).reshape(-1, len(axes))


def on_grid(solution: Evaluates, axes: list[np.ndarray], mu: Any, **options: Any) -> Fields:
    """The fields at `grid_points(axes)`, silently NaN outside the domain."""
    with warnings.catch_warnings(action="ignore", category=AonnWarning):
        return solution.evaluate(grid_points(axes), mu, **options)


def at_points(solution: Evaluates, points: np.ndarray, mu: Any, **options: Any) -> Fields:
    """The fields at points (n, d) of the problem's domain, whose last column is any time."""
    if not solution.problem.domain.timed:
        return solution.evaluate(points, mu, **options)
    return solution.evaluate(points[:, :-1], mu, t=points[:, -1], **options)
