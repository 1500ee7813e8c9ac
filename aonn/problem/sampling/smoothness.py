"""Whether expressions have a jump or a kink inside the domain.

The networks' residuals are taken point by point, so they cannot see the Dirac term that a kink puts
into a second derivative. A field that is built from such an expression solves another equation.
"""

from __future__ import annotations

from collections.abc import Sequence

import numpy as np
import sympy
import torch
from torch import Tensor

from aonn.problem.sampling.points import Membership, box_points, named
from aonn.problem.statement.statement import Statement
from aonn.symbolic.forward import program_jets
from aonn.symbolic.graph import Program
from aonn.symbolic.jets import Channels

_SEGMENTS, _LENGTH = 8192, 1 / 24  # Their length is a share of the bounding box.
_KEPT, _HALVINGS = 512, 36
_VISIBLE = 1e-5  # A jump counts from this share of the expression's, or its slope's, typical size.
_ALWAYS_SMOOTH = {"symbol", "number", "rational", "add", "mul", "exp", "erf", "tanh", "sin", "cos"}


def is_smooth(problem: Statement, expressions: Sequence[sympy.Expr]) -> bool:
    """Short segments are halved towards the larger change, which remains only across a jump."""
    return all(_is_smooth(problem, e) for e in expressions if e.has(*problem.domain.x))


def _is_smooth(problem: Statement, expression: sympy.Expr) -> bool:
    program, d = Program([expression]), problem.domain.dimension
    if all(_keeps_smooth(program, node) for node in program.nodes):
        return True
    inside, near = Membership(problem), box_points(problem, _SEGMENTS)
    box = Program([*problem.domain.lower, *problem.domain.upper])
    lower, upper = box(named(problem, near)).chunk(2)
    directions = np.random.default_rng(0).uniform(-_LENGTH, _LENGTH, (d, _SEGMENTS))
    far = near.clone()
    far[:d] += (upper - lower) * torch.from_numpy(directions)
    within = inside(near, tolerance=0) & inside(far, tolerance=0)
    near, far = near[:, within], far[:, within]
    if not within.any():
        return True

    def jets(points: Tensor) -> Tensor:
        table = program_jets(program, named(problem, points), Channels(d, ()))[0]
        # Equations are of first order in time, so a kink along it does no harm.
        return table[: 1 + problem.domain.space.dimension]

    sizes = jets(near).abs().nanmean(1, keepdim=True)

    def change(first: Tensor, second: Tensor) -> Tensor:
        return ((jets(first) - jets(second)).abs() / sizes).nan_to_num(0, 0, 0).amax(0)

    for _ in range(_HALVINGS):
        middle = (near + far) / 2
        left, right = change(near, middle), change(middle, far)
        near, far = torch.where(left > right, near, middle), torch.where(left > right, middle, far)
        largest = left.maximum(right) * inside(middle, tolerance=0)
        kept = largest.argsort(descending=True)[: max(len(largest) // 2, _KEPT)]
        near, far = near[:, kept], far[:, kept]
    return bool(largest.max() < _VISIBLE)


def _keeps_smooth(program: Program, node: list) -> bool:
    if node[0] == "pow":
        exponent = program.numbers.get(node[2], -1.0)
        return exponent >= 0 and exponent.is_integer()
    return node[0] in _ALWAYS_SMOOTH
