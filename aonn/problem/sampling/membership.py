"""Whether points lie in the domain, exactly or up to the rounding of their coordinates."""

import itertools
from collections.abc import Iterator

import sympy
import torch
from torch import Tensor

from aonn.geometry.domains import Domain
from aonn.geometry.solids.base import LARGEST_SLACK, OUTSIDE
from aonn.problem.sampling.solids import Solids
from aonn.problem.statement.statement import Statement, named
from aonn.symbolic.expressions import Expressions
from aonn.symbolic.graph import Program

# Six significant digits are off by up to 5e-6, in a point and again in a parameter of the shape.
ROUNDING = 1e-5
# They bring a point within 1e-14 of where it was, which double precision still tells apart.
_HALVINGS = 30


def slack_of(problem: Statement, level: sympy.Expr) -> sympy.Expr:
    """How far the rounding of a point that `Membership` allows may change a level."""
    domain = problem.domain
    return sympy.Add(
        *(
            abs(level.diff(x))
            * sympy.Min(ROUNDING * sympy.Max(abs(a), abs(b)), LARGEST_SLACK * (b - a))
            for x, a, b in zip(domain.x, domain.lower, domain.upper, strict=True)
        )
    )


class _Surface:
    """The outer boundary or that of one hole, with `levels` that are positive on the inner side."""

    def __init__(self, problem: Statement, shape: Domain, levels: Expressions) -> None:
        self._problem = problem
        self._box, self._levels = Program([*shape.lower, *shape.upper]), Program(levels)

    def corners(self, points: Tensor) -> tuple[Tensor, ...]:
        return self._box(named(self._problem, points)).chunk(2)

    def levels(self, points: Tensor) -> Tensor:
        return self._levels(named(self._problem, points))

    def slack(self, points: Tensor, tolerance: float) -> Tensor:
        """(d, n): how far rounding may have moved each coordinate, in that axis's own unit."""
        lower, upper = self.corners(points)
        magnitude = torch.maximum(lower.abs(), upper.abs())
        return torch.minimum(tolerance * magnitude, LARGEST_SLACK * (upper - lower))

    def neighbours(self, points: Tensor, tolerance: float) -> Iterator[Tensor]:
        """The points moved by their slack, in enough directions to enter an acute corner."""
        slack = self.slack(points, tolerance)
        dimension = len(slack)
        steps = (-1, -0.5, 0, 0.5, 1) if dimension == 2 else (-1, 0, 1)
        for direction in itertools.product(steps, repeat=dimension):
            if max(map(abs, direction)) == 1:
                moved = points[:dimension] + slack * points.new_tensor(direction)[:, None]
                yield torch.cat([moved, points[dimension:]])

    def admits(self, points: Tensor, tolerance: float) -> Tensor:
        """Whether each point, or a neighbour of it, is on the inner side."""
        admitted = (self.levels(points) >= 0).all(0)
        doubtful = (~admitted).nonzero()[:, 0]
        if len(doubtful):
            nearby = self.neighbours(points[:, doubtful], tolerance)
            admitted[doubtful] = torch.stack([(self.levels(p) >= 0).all(0) for p in nearby]).any(0)
        return admitted


class Membership:
    """Tests whether points (d + D, n) lie in the closed domain.

    A point counts if moving each coordinate by `tolerance` times the largest magnitude of that
    coordinate on the boundary takes it inside. So no unit matters, nor the scale of a level.
    With `tolerance=0` the test is exact, and cheapest.
    """

    def __init__(self, problem: Statement) -> None:
        domain = problem.domain
        self._solids = None if domain.symbolic else Solids(problem)
        if self._solids:
            self._whole = _Surface(problem, domain, ())
            return
        # Not the holes' smooth exterior levels: those add lengths along axes of different units.
        exteriors = [
            sympy.Max(*(-level for level in hole.levels()), evaluate=False) for hole in domain.holes
        ]
        outer = domain.outer.levels()
        self._whole = _Surface(problem, domain, (*outer, *exteriors))
        self._surfaces = [_Surface(problem, domain.outer, outer)]
        for hole, level in zip(domain.holes, exteriors, strict=True):
            self._surfaces.append(_Surface(problem, hole, (level,)))

    def __call__(self, points: Tensor, tolerance: float = ROUNDING) -> Tensor:
        if self._solids and tolerance == 0:
            return self._solids.ask(points, lambda solid, x: solid.contains(x))
        if self._solids:
            return self._solids.ask(points, lambda solid, x: solid.side(x, tolerance) != OUTSIDE)
        lower, upper = self._whole.corners(points)
        x = points[: len(lower)]
        inside = ((x >= lower) & (x <= upper)).all(0) & (self._whole.levels(points) >= 0).all(0)
        if tolerance == 0 or inside.all():
            return inside
        slack = self._whole.slack(points, tolerance)
        in_box = ((x >= lower - slack) & (x <= upper + slack)).all(0)
        doubtful = (in_box & ~inside).nonzero()[:, 0]
        nearest = self.clamped(points[:, doubtful])
        admitted = [surface.admits(nearest, tolerance) for surface in self._surfaces]
        inside[doubtful] = torch.stack(admitted).all(0)
        return inside

    def clamped(self, points: Tensor) -> Tensor:
        """The nearest points of the box around the domain."""
        lower, upper = self._whole.corners(points)
        return torch.cat([points[: len(lower)].clamp(lower, upper), points[len(lower) :]])

    def nudged(self, points: Tensor) -> Tensor:
        """Points on the boundary, up to rounding, moved only just into the open domain.

        Data such as sqrt(x1) or x1 log(x1) has a value there.
        """

        def is_interior(candidates: Tensor) -> Tensor:
            if self._solids:
                lower, upper = self._whole.corners(candidates)
                x = candidates[: len(lower)]
                return ((x > lower) & (x < upper)).all(0) & self(candidates, tolerance=0)
            in_box = (self.clamped(candidates) == candidates).all(0)
            return in_box & (self._whole.levels(candidates) > 0).all(0)

        inner = outer = points
        for neighbour in self._whole.neighbours(points, ROUNDING):
            inner = torch.where(is_interior(neighbour), neighbour, inner)
        for _ in range(_HALVINGS):
            middle = (inner + outer) / 2
            entered = is_interior(middle)
            inner, outer = torch.where(entered, middle, inner), torch.where(entered, outer, middle)
        return inner
