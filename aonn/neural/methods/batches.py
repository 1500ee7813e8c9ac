"""Which of the points each iteration trains on.

Early steps are limited by nonlinearity, not by the sample, so batches start small and grow. Each
is drawn afresh, which keeps the networks from fitting its gaps, and with more points where the
residual is large. Weights undo that preference, so the loss is still the mean over the domain.
"""

import math
from typing import NamedTuple

import torch
from torch import Tensor

from aonn.neural.methods.settings import SampleSettings
from aonn.runtime.distributed import from_leader

_GROWTH_POWER = 5
_UNIFORM_SHARE = 0.3
_GOLDEN = (math.sqrt(5) - 1) / 2


class Batch(NamedTuple):
    """Indices into the sample, and a factor on the residuals at each."""

    points: slice | Tensor
    factors: Tensor


def ramp(iteration: int, iterations: int) -> float:
    """Near 0 for most of a run, and 1 at its last iteration."""
    return (iteration / (iterations - 1)) ** _GROWTH_POWER if iterations > 1 else 1.0


def batch_size(settings: SampleSettings, progress: float) -> int:
    last = min(settings.last_batch or settings.points, settings.points)
    first = min(settings.first_batch or last, last)
    return round(first * (last / first) ** progress)


def window(points: int, length: int, draw: int) -> slice:
    """A stretch of a sample of so many `points`, which moves with each `draw`."""
    length = min(points, length)
    start = round((points - length) * (draw * _GOLDEN % 1))
    return slice(start, start + length)


def curve_positions(points: Tensor) -> Tensor:
    """Each point's position along Morton's space-filling curve through the first few axes."""
    axes = points[:6]
    low, high = axes.amin(1, keepdim=True), axes.amax(1, keepdim=True)
    cells = ((axes - low) / (high - low) * 1023.9).long()
    positions = torch.zeros_like(cells[0])
    for bit in reversed(range(10)):
        for row in cells:
            positions = 2 * positions + (row >> bit) % 2
    return positions


def select(candidates: slice, sizes: Tensor, positions: Tensor, count: int, draw: int) -> Batch:
    """About `count` candidates, with chances that grow with their residuals' `sizes`.

    Taking them at even steps along a space-filling curve keeps the batch evenly spread. One
    rounding can change which are taken, so all ranks get the leader's batch.
    """
    chances = _UNIFORM_SHARE + (1 - _UNIFORM_SHARE) * (sizes / sizes.mean()).nan_to_num(0, 0, 0)
    for _ in range(4):
        chances = (chances * count / chances.sum()).clamp(max=1)
    order = positions[candidates].argsort(stable=True)
    # On CUDA the order of a cumulative sum, and so its rounding, changes from call to call.
    passed = (chances[order].cpu().cumsum(0) + draw * math.sqrt(2) % 1).floor()
    chosen = order[passed.diff(prepend=passed.new_zeros(1)) > 0]
    factors = (len(chosen) / len(sizes) / chances[chosen]).sqrt()
    return Batch(from_leader(chosen + candidates.start), from_leader(factors))
