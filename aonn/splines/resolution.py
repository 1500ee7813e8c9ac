"""What a space of splines cannot see. Two such spaces agree, and both are wrong."""

import numpy as np
import torch
from torch import Tensor

from aonn.problem.sampling.points import at_origin
from aonn.problem.sampling.thickness import Crossings, gaps_and_walls
from aonn.splines.galerkin.system import System
from aonn.splines.spaces import features_on_cube
from aonn.symbolic.bsplines import DEGREE, Space

# Cells across a piece. With fewer in a gap, one spline reaches both sides and ties them together.
# With less of one in a wall or a ridge, the Gauss points miss it.
_IN_A_GAP, _IN_A_WALL = 0.99 * DEGREE, 0.25
# A face matters where it is this many times as long as it is near to the next, and where that
# stretch is this share of the domain. A round hole and the tip of a notch are neither.
_SLENDER, _LONG = 8.0, 0.01

_GAP = "the domain has a slit or a notch that is too thin for the splines; widen it"
_WALL = "the domain has a wall or a neck that is too thin for the splines; widen it"
_RIDGE = "the data has a curved, slanted or moving ridge that is too thin for the splines; widen it"


def hides_features(system: System, space: Space, mu: np.ndarray) -> bool:
    """Whether a narrow feature of the data at `mu` (D,) could lie between its Gauss points."""
    return any(
        2 * width < _IN_A_WALL * np.diff(edges)[np.searchsorted(edges[1:-1], place)]
        for edges, details in zip(space.edges, features_on_cube(system, mu).details, strict=True)
        for place, width in details
    )


class ThinPieces:
    """Those of the domain and of the data at the parameters `mu` (D,)."""

    def __init__(self, system: System, mu: np.ndarray) -> None:
        self._system, problem = system, system.problem
        lower, upper = torch.from_numpy(system.corners(mu[None]))
        self._size = float((upper - lower)[: problem.domain.space.dimension].max())
        plain = problem.domain.outer.is_box and not problem.domain.holes
        self._crossings = () if plain else gaps_and_walls(problem, mu)
        ridges = problem.features.in_space(mu).ridges
        self._ridges = at_origin(problem, mu[None]).repeat(2, 1, len(ridges))
        for k, (point, axis, width) in enumerate(ridges):
            for end, sign in zip(self._ridges, (-1, 1), strict=True):
                unit = point + sign * width * (np.arange(len(point)) == axis)
                end[: len(point), k] = torch.lerp(lower[:, 0], upper[:, 0], torch.from_numpy(unit))

    def obstacle(self, space: Space) -> str | None:
        """Why `space` cannot be trusted, if it cannot."""
        needs = (_IN_A_GAP, _GAP), (_IN_A_WALL, _WALL)
        for crossings, (cells, obstacle) in zip(self._crossings, needs, strict=False):
            missed = self._cells_between(space, crossings.starts, crossings.stops) < cells
            if self._matters(Crossings(*(column[..., missed] for column in crossings))):
                return obstacle
        missed = self._cells_between(space, *self._ridges) < _IN_A_WALL
        return _RIDGE if self._system.inside(self._ridges.mean(0)[:, missed]).any() else None

    def _cells_between(self, space: Space, starts: Tensor, stops: Tensor) -> Tensor:
        """(n,), along the axis that has most. A repeated break counts as a cell."""

        def passed(points: Tensor) -> np.ndarray:
            pairs = zip(self._system.chart.on_cube(points)[0].numpy(), space.breaks, strict=True)
            return np.stack([np.interp(x, breaks, np.arange(len(breaks))) for x, breaks in pairs])

        return torch.from_numpy(np.abs(passed(stops) - passed(starts)).max(0))

    def _matters(self, missed: Crossings) -> bool:
        along = self._system.problem.domain.space.dimension - 1
        distances = (missed.stops - missed.starts).norm(dim=0)
        for face in missed.faces.unique():
            areas, own = missed.areas[missed.faces == face], distances[missed.faces == face]
            least = max(_SLENDER * float(areas @ own / areas.sum()), _LONG * self._size)
            if areas.sum() >= least**along:
                return True
        return False
