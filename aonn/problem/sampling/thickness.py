"""How far it is from the boundary to the next piece of it: across a gap, or through a wall."""

from typing import NamedTuple

import numpy as np
import torch
from torch import Tensor

from aonn.problem.sampling.membership import Membership
from aonn.problem.sampling.points import at_origin
from aonn.problem.sampling.surfaces import Patch, Surface
from aonn.problem.statement.statement import Statement, named
from aonn.symbolic.graph import Program

_ORDER = {1: 1, 2: 8, 3: 4}  # Of the rule on the boundary, by the dimension in space.
# Shares of the box along a normal, at which the other side is looked for. Wider ones are plain.
_REACHES = 2.0 ** np.arange(-27, -2)
_BISECTIONS = 12


class Crossings(NamedTuple):
    """From `starts` (d + D, n) on the boundary along the normal, to `stops` on the other side.

    `areas` (n,) is the boundary that each stands for, and `faces` (n,) the index of its face.
    """

    starts: Tensor
    stops: Tensor
    areas: Tensor
    faces: Tensor


def gaps_and_walls(problem: Statement, mu: np.ndarray) -> tuple[Crossings, Crossings]:
    """The short ways outside the domain and inside it, at the parameters `mu` (D,)."""
    domain, inside = problem.domain, Membership(problem)
    surface, d = Surface(problem, list(map(Patch, domain.faces))), domain.dimension
    origin, order = at_origin(problem, mu[None]), _ORDER[domain.space.dimension]
    lower, upper = Program([*domain.lower, *domain.upper])(named(problem, origin)).chunk(2)
    origin[:d] = (lower + upper) / 2
    rule = surface.at(origin, order) if domain.timed else surface.rule(mu[None], order)
    outward = torch.zeros_like(rule.points)
    outward[:d] = rule.normals * ((upper - lower) * rule.normals).norm(dim=0)

    def crossings(ways: Tensor, ending_inside: bool) -> Crossings:
        def arrived(reach: Tensor | float) -> Tensor:
            return inside(rule.points + reach * ways, tolerance=0) == ending_inside

        hits = torch.stack([arrived(float(reach)) for reach in _REACHES])
        far = torch.from_numpy(_REACHES)[hits.int().argmax(0)]
        near, kept = far / 2, hits.any(0) & ~hits[0]
        for _ in range(_BISECTIONS):
            middle = (near + far) / 2
            across = arrived(middle)
            near, far = torch.where(across, near, middle), torch.where(across, middle, far)
        columns = rule.points, rule.points + far * ways, rule.weights, rule.patch
        return Crossings(*(column[..., kept] for column in columns))

    return crossings(outward, True), crossings(-outward, False)
