"""Whether expressions have a jump or a kink inside the domain.

The networks' residuals are taken point by point, so they cannot see the Dirac term that a kink puts
into a second derivative. A field that is built from such an expression solves another equation.
"""

from __future__ import annotations

from collections.abc import Iterator, Sequence

import numpy as np
import sympy
import torch
from torch import Tensor

from aonn.problem.sampling.parameters import to_unit
from aonn.problem.sampling.points import Membership, box_points, named
from aonn.problem.sampling.search import Search
from aonn.problem.statement.statement import Statement
from aonn.symbolic.forward import program_jets
from aonn.symbolic.graph import Program
from aonn.symbolic.inequalities import breaks_in
from aonn.symbolic.jets import Channels

_SEGMENTS, _LENGTH = 8192, 1 / 24  # Their length is a share of the bounding box.
_FANNED = 32  # Segments from a point beside a break.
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
    near, far = (
        torch.cat(ends, 1)
        for ends in zip((near, far), *_across_breaks(problem, expression), strict=True)
    )
    within = inside(near, tolerance=0) & inside(far, tolerance=0)
    near, far = near[:, within], far[:, within]
    if not within.any():
        return True

    def jets(points: Tensor) -> Tensor:
        table = program_jets(program, named(problem, points), Channels(d, ()))[0]
        # Equations are of first order in time, so a kink along it does no harm.
        return table[: 1 + problem.domain.space.dimension]

    sizes = jets(near).abs().mean(1, keepdim=True)
    if not sizes.isfinite().all():
        return False

    def change(first: Tensor, second: Tensor) -> Tensor:
        gaps = (jets(first) - jets(second)).abs()
        # A segment may pass outside the domain, where the expression need have no value.
        return torch.where(gaps > 0, gaps / sizes, 0).amax(0)

    for _ in range(_HALVINGS):
        middle = (near + far) / 2
        left, right = change(near, middle), change(middle, far)
        near, far = torch.where(left > right, near, middle), torch.where(left > right, middle, far)
        largest = left.maximum(right).where(inside(middle, tolerance=0), 0)
        kept = largest.argsort(descending=True)[: max(len(largest) // 2, _KEPT)]
        near, far = near[:, kept], far[:, kept]
    return bool(largest.max() < _VISIBLE)


def _across_breaks(problem: Statement, expression: sympy.Expr) -> Iterator[tuple[Tensor, Tensor]]:
    """The ends of segments that start on either side of each break, however narrow that is."""
    search, d = Search(problem), problem.domain.dimension
    levels = [level for level in breaks_in(expression) if level.has(*problem.domain.x)]
    known = {*problem.domain.x, *problem.parameters}
    for level in sorted((level for level in levels if level.free_symbols <= known), key=str):
        for point in (search.failure(sign * level, ">= 0") for sign in (1, -1)):
            if point is not None:
                shares = search.scattered(_FANNED)
                shares[d:] = to_unit(problem, point[None, d:].numpy()).T
                far = search.cube.points(shares)
                yield point[:, None].expand_as(far), far


def _keeps_smooth(program: Program, node: list) -> bool:
    if node[0] == "pow":
        exponent = program.numbers.get(node[2], -1.0)
        return exponent >= 0 and exponent.is_integer()
    return node[0] in _ALWAYS_SMOOTH
