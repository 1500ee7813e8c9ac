"""An index of boxes, which finds those that hold a point."""

from collections.abc import Iterator

import numpy as np

_ENTRIES = 16  # The most cells that a box lies in, on average.
_PAIRS = 2**19  # Of a point and a box, given out at once.


def runs(counts: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """Each index as often as its count says, and beside it 0, 1, ... up to that count."""
    owners = np.repeat(np.arange(len(counts)), counts)
    return owners, np.arange(len(owners)) - (counts.cumsum() - counts)[owners]


class Columns:
    """Boxes from `low` to `high` (k, axes), sorted into the cells of a regular grid."""

    def __init__(self, low: np.ndarray, high: np.ndarray) -> None:
        self._low, self._high = low, high
        self._origin, self._widths = low.min(0), high.max(0) - low.min(0)
        self._count = 2 * int(len(low) ** (1 / low.shape[1]))
        while True:
            first = self._cells(low)
            spans = self._cells(high) - first + 1
            if spans.prod(1).sum() <= _ENTRIES * len(low):
                break
            self._count //= 2
        boxes, steps = runs(spans.prod(1))
        cells = np.zeros_like(boxes)
        for axis in range(low.shape[1]):
            steps, own = np.divmod(steps, spans[boxes, axis])
            cells = cells * self._count + first[boxes, axis] + own
        self._boxes = boxes[np.argsort(cells)]
        self._sizes = np.bincount(cells, minlength=self._count ** low.shape[1])
        self._starts = self._sizes.cumsum() - self._sizes

    def _cells(self, points: np.ndarray) -> np.ndarray:
        unit = (points - self._origin) / self._widths
        return (unit * self._count).clip(0, self._count - 1).astype(int)

    def pairs(self, points: np.ndarray) -> Iterator[tuple[np.ndarray, np.ndarray]]:
        """In batches, the indices of finite points (n, axes) and of boxes that hold them."""
        cells = np.ravel_multi_index(tuple(self._cells(points).T), (self._count,) * points.shape[1])
        counts = self._sizes[cells]
        for rows in np.array_split(np.arange(len(points)), 1 + counts.sum() // _PAIRS):
            owners, steps = runs(counts[rows])
            own = rows[owners]
            boxes, at = self._boxes[self._starts[cells[own]] + steps], points[own]
            held = np.all((at >= self._low[boxes]) & (at <= self._high[boxes]), axis=1)
            yield own[held], boxes[held]
