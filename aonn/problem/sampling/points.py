"""Quasi-Monte Carlo points in the joint domain of space and parameters.

Points are float64 tensors on the CPU, of shape (d + D, n): coordinates, then parameters.
"""

import math
from collections.abc import Callable, Sequence

import numpy as np
import torch
from scipy.stats import qmc
from torch import Tensor

from aonn.errors import StatementError
from aonn.problem.sampling.membership import Membership
from aonn.problem.statement.statement import Statement, named
from aonn.symbolic.graph import Program

# Relative to the largest magnitude of a coordinate: the last step of Newton's method for a point
# that has reached a level's zeros, and how far outside the domain such a point may lie.
_LAST_STEP = 1e-12
_BOUNDARY_TOLERANCE = 1e-9


def from_unit_cube(problem: Statement, unit: Tensor, *, logarithms: bool = True) -> Tensor:
    """Map [0, 1]^(d + D) onto the parameter box and, for each parameter, the bounding box."""
    domain = problem.domain
    points = unit.clone()
    for row, p in zip(points[domain.dimension :], problem.parameters, strict=True):
        log = p.log and logarithms
        value = p.low * (p.high / p.low) ** row if log else p.low + (p.high - p.low) * row
        row.copy_(torch.where(row == 1, p.high, value.clamp(p.low, p.high)))
    lower, upper = Program([*domain.lower, *domain.upper])(named(problem, points)).chunk(2)
    points[: domain.dimension] = lower + (upper - lower) * unit[: domain.dimension]
    return points


def at_origin(problem: Statement, mu: np.ndarray) -> Tensor:
    """Points (d + D, m) with x = 0, for expressions that hold only the parameters (m, D)."""
    return torch.from_numpy(np.concatenate([np.zeros((problem.domain.dimension, len(mu))), mu.T]))


def joined(x: np.ndarray, mu: Sequence[float]) -> Tensor:
    """Points (d + D, n), from places (n, d) that all have the same parameters."""
    return torch.from_numpy(np.hstack([x, np.tile(mu, (len(x), 1))]).T)


def box_points(problem: Statement, count: int) -> Tensor:
    """Fixed points of the bounding box, inside the domain or not, on which to probe a statement."""
    size = problem.domain.dimension + len(problem.parameters)
    unit = torch.from_numpy(qmc.Sobol(size, scramble=False).random(count).T + 0.382 / count)
    unit[problem.domain.dimension :] = _onto_faces(unit[problem.domain.dimension :], 0.2)
    return from_unit_cube(problem, unit)


def _onto_faces(unit: Tensor, share: float) -> Tensor:
    """Stretch [0, 1] so that `share` of the points land on its two ends."""
    return ((unit - share / 2) / (1 - share)).clamp(0, 1)


def _towards_ends(unit: Tensor, strength: float) -> Tensor:
    """Blend the uniform density with Chebyshev's, as a fit is worst at the edge of its sample."""
    return (1 - strength) * unit + strength * (1 - torch.cos(math.pi * unit)) / 2


def spread_parameters(unit: Tensor, tuned: bool, on_faces: float) -> Tensor:
    """Even shares (D, n) of the parameters' ranges, moved as `interior_points` describes."""
    unit = _towards_ends(unit, 1 / max(len(unit), 2)) if tuned else unit
    return _onto_faces(unit, on_faces / max(len(unit), 1))


def collect(count: int, size: int, seed: int, draw: Callable[[Tensor], Tensor]) -> Tensor:
    """Feed `draw` with a Sobol sequence until it has kept `count` points, in their order."""
    engine = qmc.Sobol(size, rng=seed)
    kept, total = [], 0
    while total < count:
        kept.append(draw(torch.from_numpy(engine.random(4096).T.copy())))
        total += kept[-1].shape[1]
        if engine.num_generated > 1000 * total + 100_000:
            fault = "the domain fills less than a thousandth of its bounding box; tighten the box"
            raise StatementError([fault])
    return torch.cat(kept, 1)[:, :count].contiguous()


def interior_points(
    problem: Statement, count: int, seed: int, *, tuned: bool = True, on_faces: float = 0.0
) -> Tensor:
    """Points in the joint domain, uniform in x. Every stretch of the sample is well spread.

    `on_faces` is the share of points on the faces of the parameter box. The parameters are
    uniform too, unless `tuned`: then they follow their scale, and gather a little at its ends.
    """
    d, D = problem.domain.dimension, len(problem.parameters)
    inside = Membership(problem)

    def draw(unit: Tensor) -> Tensor:
        unit[d:] = spread_parameters(unit[d:], tuned, on_faces)
        points = from_unit_cube(problem, unit, logarithms=tuned)
        return points[:, inside(points, tolerance=0)]

    return collect(count, d + D, seed, draw)


def boundary_points(problem: Statement, count: int, seed: int) -> Tensor:
    """Points on the boundary, by Newton's method from the bounding box onto each level's zeros."""
    domain = problem.domain
    d, inside = domain.dimension, Membership(problem)
    box = Program([*domain.lower, *domain.upper])
    programs = [Program([level, *(level.diff(x) for x in domain.x)]) for level in domain.levels()]

    def draw(unit: Tensor) -> Tensor:
        points = from_unit_cube(problem, unit[:-1])
        magnitude = torch.maximum(*box(named(problem, points)).abs().chunk(2))
        found = torch.zeros_like(unit[0], dtype=torch.bool)
        for k, program in enumerate(programs):
            chosen = (unit[-1] * len(programs)).floor() == k
            moved = points[:, chosen]
            for _ in range(40):
                table = program(named(problem, moved))
                step = table[0] * table[1:] / table[1:].square().sum(0)
                moved[:d] -= step
            points[:, chosen] = moved
            found[chosen] = (step.abs() < _LAST_STEP * magnitude[:, chosen]).all(0)
        return points[:, found & inside(points, _BOUNDARY_TOLERANCE)]

    return collect(count, d + len(problem.parameters) + 1, seed, draw)
