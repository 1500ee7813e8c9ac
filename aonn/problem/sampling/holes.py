"""Points that gather around a domain's holes, with weights that undo that.

A small hole shapes the fields far beyond its own size, yet an even sample hardly comes near it.
"""

import torch
from torch import Tensor

from aonn.problem.sampling.membership import Membership
from aonn.problem.sampling.points import collect, from_unit_cube, spread_parameters
from aonn.problem.statement.statement import Statement, named
from aonn.symbolic.graph import Program

_REACH = 2.0  # The box in which points gather, over that around the hole itself.


def points_near_holes(
    problem: Statement, count: int, seed: int, share: float, *, tuned: bool, on_faces: float
) -> tuple[Tensor, Tensor]:
    """As `interior_points`, but a `share` of them is drawn around the holes. The weights (n,) have
    a mean of 1.
    """
    space, inside = problem.domain.space, Membership(problem)
    d, first_parameter, holes = space.dimension, problem.domain.dimension, len(space.holes)
    corners = Program(
        end for shape in (space, *space.holes) for end in (*shape.lower, *shape.upper)
    )

    def boxes(points: Tensor) -> tuple[Tensor, Tensor, Tensor]:
        """The domain's sides (d, n), and each hole's centre and reach (holes, d, n)."""
        lower, upper = corners(named(problem, points)).view(holes + 1, 2, d, -1).unbind(1)
        return upper[0] - lower[0], (lower[1:] + upper[1:]) / 2, _REACH * (upper[1:] - lower[1:])

    def draw(unit: Tensor) -> Tensor:
        unit[first_parameter:-1] = spread_parameters(unit[first_parameter:-1], tuned, on_faces)
        points = from_unit_cube(problem, unit[:-1], logarithms=tuned)
        _, centres, sides = boxes(points)
        chosen = (unit[-1] / share * holes).floor()
        for hole, (centre, side) in enumerate(zip(centres, sides, strict=True)):
            points[:d] = torch.where(chosen == hole, centre + side * (unit[:d] - 0.5), points[:d])
        return points[:, inside(points, tolerance=0)]

    points = collect(count, first_parameter + len(problem.parameters) + 1, seed, draw)
    whole, centres, sides = boxes(points)
    is_near = (2 * (points[:d] - centres).abs() <= sides).all(1)
    gathered = torch.where(is_near, whole.prod(0) / sides.prod(1), 0).mean(0)
    weights = 1 / (1 - share + share * gathered)
    return points, weights / weights.mean()
