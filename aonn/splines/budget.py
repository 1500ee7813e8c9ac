"""How a polish divides a fixed number of points between cells and slices."""

import math
from typing import NamedTuple

from aonn.parametric.grid import MOST_ON_A_GRID
from aonn.splines.galerkin.system import System

OPERATIONS_PER_POINT = 150_000  # What a point costs, by and large.
MOST_SLICES = 1500
_MOST_ON_A_LINE = 150
_LINE_POWER = 0.26  # Along one parameter, this power of the points is enough slices.
_LEAST_PER_PARAMETER = 4  # Slices, beyond the first.
_MOST_POINTS = {1: 1024, 2: 36_864, 3: 32_768, 4: 20_736}  # On a slice, by dimension.
# With this many points, the kinks of a residual need them more than the splines need cells.
_PLENTY, _ORDER_WITH_PLENTY = 20_000, 6
_LEAST_CELLS = 3  # Along an axis.
_ROOM_TO_GROW = 4  # A slice gets at least this many times the points of those fewest cells.
_FINER_IN_SPACE = 2.3  # Points along an axis of space, for each slice along a parameter.
_ROUGH_SHARE = 0.12  # Of the points, for which a rough first pass is planned.
_LEAST_FOR_ROUGH = 1_000_000  # Points. With fewer, its space is too coarse to learn from.
# The rough pass leaves its slices more accurate than its space, and finer cells also quieten the
# noise between slices. So their number along an axis grows only by this power of the cells' growth.
_SLICES_POWER = 0.7
_PLANNED_SHARE = 0.8  # Of the points that it leaves, for which the second pass is planned.
_WORTH_REFINING = 1.15  # The least growth along an axis for which all slices are solved again.


class Resolution(NamedTuple):
    """The `cells` of a space in all, and the Gauss points along one."""

    cells: float
    order: int


def gauss_order(system: System) -> int:
    """Gauss points along a cell: the fewer, the more dimensions there are to pay for."""
    d, count = system.problem.domain.dimension, len(system.problem.parameters)
    return 8 if d == 1 else 4 if d + count <= 3 else 3


def scalar_cost(system: System) -> float:
    """What a point costs, against one of a problem with a scalar state."""
    return (len(system.labels) / 2) ** 1.5


class Budget:
    """`total` points of a scalar problem. Any other affords fewer."""

    def __init__(self, system: System, total: int) -> None:
        self._system, self._total = system, total
        self._d, self._parameters = system.problem.domain.dimension, len(system.problem.parameters)
        self._least_slices = 1 + _LEAST_PER_PARAMETER * self._parameters

    def _points(self, share: float = 1) -> int:
        return int(round(share * self._total) / scalar_cost(self._system))

    def split(self, share: float = 1) -> tuple[int, int]:
        """Slices, and points on each, for a `share` of the budget."""
        d, D, total = self._d, self._parameters, self._points(share)
        count = min(round((total / _FINER_IN_SPACE**d) ** (D / (d + D))), MOST_SLICES)
        if D == 1:
            # Along one parameter few slices do, unless they are so cheap that points are left over.
            left_over = min(total // _MOST_POINTS[d], _MOST_ON_A_LINE)
            count = min(count, max(round(total**_LINE_POWER), left_over))
        least_points = _ROOM_TO_GROW * (_LEAST_CELLS * gauss_order(self._system)) ** d
        count = max(min(count, total // least_points), 1)
        return count, min(total // count, _MOST_POINTS[d])

    def _resolution(self, points: float) -> Resolution:
        plenty = self._d == 2 and points >= _PLENTY
        order = _ORDER_WITH_PLENTY if plenty else gauss_order(self._system)
        return Resolution(min(points, _MOST_POINTS[self._d]) / order**self._d, order)

    def first_pass(self) -> tuple[int, Resolution] | None:
        """The slices to plan for, and their resolution. None if the budget is too small.

        The noise of a rough quadrature passes for bends in the parameters, and attracts slices.
        That risk is worth taking only if the budget is large, yet cells and slices compete for it.
        """
        compete = self._parameters and self.split()[1] < _MOST_POINTS[self._d]
        for share in (_ROUGH_SHARE, 1) if compete and self._total >= _LEAST_FOR_ROUGH else (1,):
            count, points = self.split(share)
            resolution = self._resolution(points)
            if resolution.cells >= _LEAST_CELLS**self._d and count >= self._least_slices:
                return count, resolution
        return None

    def second_pass(self, first: Resolution, slices: int) -> Resolution | None:
        """What is left after so many `slices` affords, if that is worth solving them again."""
        points = self.points_of(first)
        axes = self._d + _SLICES_POWER * min(self._parameters, MOST_ON_A_GRID)
        growth = (_PLANNED_SHARE * max(self._points() / (slices * points) - 1, 0)) ** (1 / axes)
        finer = self._resolution(points * growth**self._d)
        worthwhile = finer.cells >= _WORTH_REFINING**self._d * first.cells
        return finer if self._parameters and worthwhile else None

    def points_of(self, resolution: Resolution) -> int:
        return math.ceil(resolution.cells) * resolution.order**self._d

    def room(self, resolution: Resolution, spent: int = 0) -> int:
        """The slices that are affordable once so many points are `spent`."""
        count = min((self._points() - spent) // self.points_of(resolution), MOST_SLICES)
        return count if spent else max(count, self._least_slices)
