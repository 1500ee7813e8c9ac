"""Finding peaks of the data that are too narrow for any sample to hit.

Interval arithmetic bounds the data on every cell of a grid. Cells whose bounds reach far beyond
what a sample saw are halved again and again, until they hit the peak or their bounds fall.
"""

import itertools
from typing import NamedTuple

import numpy as np
import torch
from torch import Tensor

from aonn.problem.sampling.points import named
from aonn.splines.galerkin.system import System
from aonn.symbolic.enclosure import enclose

_FIRST_CELLS = {1: 1024, 2: 48, 3: 14, 4: 7}
_HALVINGS = 26
_MOST_CELLS = 256  # That are halved at each depth, the most suspect first.
_MOST_PEAKS = 12
_USUAL = 0.01  # The usual range of the data leaves out this share of a sample at each end.
_EXCESS = 2.0  # A peak lies this many of the usual ranges beyond it.
_OFFSETS = 2.0 ** -np.arange(1.0, 36, 0.5)


class Peak(NamedTuple):
    """The centre (d,) and the half widths (d,) on the unit cube."""

    centre: np.ndarray
    widths: np.ndarray


class _Data:
    """The system's data at one parameter, as functions on the unit cube."""

    def __init__(self, system: System, mu: np.ndarray) -> None:
        self._system, self._mu = system, mu

    def points(self, unit: Tensor) -> Tensor:
        return self._system.in_space(unit, self._mu[None])

    def inside(self, unit: Tensor) -> Tensor:
        return self._system.inside(self.points(unit), tolerance=0)

    def __call__(self, unit: Tensor) -> Tensor:
        return self._system.data(named(self._system.problem, self.points(unit)))

    def bounds(self, centres: Tensor, half: float) -> tuple[Tensor, Tensor]:
        ends = (named(self._system.problem, self.points(centres + h)) for h in (-half, half))
        return enclose(self._system.data, *ends)


def find_peaks(system: System, mu: np.ndarray) -> list[Peak]:
    """The narrow peaks and pits of all sources, targets, coefficients and bounds at `mu` (D,)."""
    problem, d = system.problem, system.problem.domain.dimension
    if not system.data.names & {x.name for x in problem.domain.x}:
        return []
    data, half = _Data(system, mu), 0.5 / _FIRST_CELLS[d]
    axis = (2 * np.arange(_FIRST_CELLS[d]) + 1) * half
    centres = torch.from_numpy(np.stack(np.meshgrid(*[axis] * d)).reshape(d, -1))
    seen = data(centres[:, data.inside(centres)])
    if not seen.shape[1]:
        return []
    low, high = seen.nanquantile(seen.new_tensor([_USUAL, 1 - _USUAL]), 1, keepdim=True)
    low, high = low - _EXCESS * (high - low), high + _EXCESS * (high - low)

    def excess(below: Tensor, above: Tensor) -> Tensor:
        return torch.maximum(low - below, above - high).nan_to_num(0).clamp(min=0)

    children = centres.new_tensor(list(itertools.product((-0.5, 0.5), repeat=d))).T
    hits = []
    for _ in range(_HALVINGS):
        suspicion = excess(*data.bounds(centres, half))
        ranks = (suspicion / suspicion.amax(1, keepdim=True)).nan_to_num(0).amax(0)
        order = ranks.argsort(descending=True, stable=True)[:_MOST_CELLS]
        centres = centres[:, order[ranks[order] > 0]]
        if not centres.shape[1]:
            break
        hits.append(centres[:, data.inside(centres)])
        centres = (centres[:, :, None] + half * children[:, None]).flatten(1)
        half /= 2
    if not hits:
        return []
    found = torch.cat(hits, 1)
    values = data(found)
    heights = excess(values, values)
    peaks = [_peaks_of(data, row, found, heights[row]) for row in range(len(heights))]
    return list(itertools.chain(*peaks))


def _peaks_of(data: _Data, row: int, found: Tensor, heights: Tensor) -> list[Peak]:
    """The highest of the points that were `found`, then the highest away from it, and so on."""
    peaks: list[Peak] = []
    d = len(found)
    while len(peaks) < _MOST_PEAKS and len(heights) and heights.max() > 0:
        top = found[:, heights.argmax(), None]
        steps = np.einsum("ij,s,k->ijsk", np.eye(d), [-1, 1], _OFFSETS)
        values = data(torch.cat([top, top + torch.from_numpy(steps).flatten(1)], 1))[row]
        changes = (values[1:] - values[0]).abs().nan_to_num(0, 0, 0).view(d, 2, -1)
        fallen = (changes > changes.max() / 2).numpy()
        # To each side, the nearest offset at which half of the fall has happened.
        reach = np.where(fallen, _OFFSETS, _OFFSETS[0]).min(2)
        centre = top[:, 0].numpy() + (reach[:, 1] - reach[:, 0]) / 2
        peaks.append(Peak(centre, reach.mean(1)))
        near = (np.abs(found.numpy().T - centre) <= 6 * reach.mean(1)).all(1)
        heights = torch.where(torch.from_numpy(near), 0, heights)
    return peaks
