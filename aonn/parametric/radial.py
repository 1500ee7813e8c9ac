"""Radial functions through scattered snapshots, and where the next snapshots should go."""

import math
from typing import NamedTuple

import numpy as np
import torch
from scipy.spatial import KDTree
from torch import Tensor

from aonn.parametric.interpolant import RadialKernel

# (power, reach in units of the distance between neighbours). Wide ones suit smooth dependence on
# the parameters. The narrow one acts like a spline, and suits kinks.
_KERNELS = ((-1, 2.0), (-1, 5.0), (-1, 16.0), (3, 0.5))
_SMOOTHED_SHARES = (0.0, 0.1, 0.3, 0.5, 0.7, 0.9, 0.97)  # Of the eigenvalues, from the smallest.
_LEAST_SMOOTHING = 1e-14  # Against the largest eigenvalue.
_SKETCH = 24  # Random combinations of a field's coefficients, by which kernels are compared.
_NEIGHBOURS = 3
_POWER = 0.4  # Of a miss, in the urgency of a gap. It is low, or noise would draw all snapshots.
_TINY = 1e-300


class Data(NamedTuple):
    """What is interpolated: `values` (m, terms, M) at `inputs` (m, F).

    The squared miss of a snapshot is the sum of `prices` (m, unknowns) times the sums of `masses`
    (m, unknowns, M) times its squared errors.
    """

    inputs: Tensor
    values: Tensor
    masses: Tensor
    prices: Tensor


class Fit(NamedTuple):
    """An interpolant, and how much each snapshot would miss if it were left out."""

    kernel: RadialKernel
    choice: int
    amplitudes: Tensor
    misses: Tensor
    score: float


def spread(candidates: np.ndarray, taken: np.ndarray, misses: np.ndarray, count: int) -> list[int]:
    """`count` of the `candidates` (n, F), each in the widest gap that is left between the `taken`.

    A gap counts for more where the `misses` around it are large.
    """
    distances, nearest = KDTree(taken).query(candidates, range(1, min(_NEIGHBOURS, len(taken)) + 1))
    gaps, urgency = distances[:, 0], (misses[nearest].mean(1) + _TINY) ** _POWER
    added, columns = [], candidates.T.copy()
    for _ in range(count):
        added.append(int((gaps * urgency).argmax()))
        gaps = gaps.clip(max=np.linalg.norm(columns - columns[:, added[-1], None], axis=0))
    return added


def interpolate(data: Data, choice: int | None = None) -> Fit:
    """The smooth fit that best predicts each snapshot from all the others.

    `choice` is that of an earlier fit whose kind of kernel is to be kept.
    """
    inputs, values, masses, prices = data
    unknowns = masses.shape[1]
    generator = torch.Generator("cpu").manual_seed(0)
    mixing = torch.randn(masses.shape[2], _SKETCH, generator=generator, device="cpu").to(values)
    sketch = ((values[:, :unknowns] * masses.mean(0).sqrt()) @ mixing).flatten(1)
    spacing = float(torch.cdist(inputs, inputs).topk(2, largest=False).values[:, 1].mean())

    best = None
    for k in range(len(_KERNELS)) if choice is None else [choice]:
        kernel = RadialKernel(max(spacing, 1e-6) * _KERNELS[k][1], _KERNELS[k][0])
        eigenvalues, vectors = torch.linalg.eigh(kernel(inputs, inputs))
        sizes, projected = eigenvalues.abs(), vectors.T @ sketch
        quantiles = sizes.quantile(sizes.new_tensor(_SMOOTHED_SHARES))
        smoothings = quantiles * quantiles.new_tensor([share > 0 for share in _SMOOTHED_SHARES])
        for smoothing in smoothings + _LEAST_SMOOTHING * sizes.max():
            scaled = vectors / (eigenvalues + smoothing.copysign(eigenvalues))
            # Rippa's formula for the errors of leaving one out.
            diagonal = (scaled * vectors).sum(1)
            errors = (scaled @ projected / diagonal[:, None]).view(len(inputs), unknowns, -1)
            score = float((prices * errors.square().sum(2)).sum())
            score = math.inf if math.isnan(score) else score
            if best is None or score < best[0]:
                best = score, kernel, k, scaled, vectors, diagonal
    assert best is not None
    score, kernel, k, scaled, vectors, diagonal = best
    amplitudes = (scaled @ (vectors.T @ values.flatten(1))).view_as(values)
    errors = amplitudes[:, :unknowns] / diagonal[:, None, None]
    misses = (prices * (masses * errors.square()).sum(2)).sum(1).sqrt()
    return Fit(kernel, k, amplitudes, misses, score)
