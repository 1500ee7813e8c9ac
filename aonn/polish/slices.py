"""At which parameters to solve, and how to carry the results to all others."""

from typing import NamedTuple

import torch
from torch import Tensor

from aonn.networks.correction import similarity
from aonn.polish.galerkin import Slice

_REACHES = (1.5, 2.2, 3.3, 6.0)  # In units of the distance between neighbours.
_SMOOTHINGS = (1e-6, 1e-4, 1e-3, 1e-2, 1e-1, 1.0, 10.0)
_LEAST_SHARE = 0.1
_NEIGHBOURS = 3
_POWER = 0.4  # Of a miss, in the urgency of a gap. It is low, or noise would draw all slices.
_TINY = 1e-300


class Fit(NamedTuple):
    """An interpolant, and how much each slice's control would miss if that slice were left out."""

    reach: float
    amplitudes: Tensor
    misses: Tensor


def spread(inputs: Tensor, chosen: list[int], fit: Fit | None, count: int) -> list[int]:
    """`count` more of the candidates' `inputs`, each in the widest gap that is left.

    A gap counts for more where the `fit` to those `chosen` before is poor.
    """
    distances = torch.cdist(inputs, inputs[chosen])
    gaps, nearest = distances.topk(min(_NEIGHBOURS, len(chosen)), largest=False)
    gaps = gaps[:, 0]
    urgency = 1.0 if fit is None else (fit.misses[nearest].mean(1) + _TINY) ** _POWER
    added, columns = [], inputs.T.contiguous()
    for _ in range(count):
        added.append(int((gaps * urgency).argmax()))
        gaps = gaps.minimum((columns - columns[:, added[-1], None]).square().sum(0).sqrt())
    return added


def interpolate(inputs: Tensor, solved: Slice) -> Fit:
    """The smooth fit to the `solved` slices that best predicts each from all the others."""
    values = solved.coefficients
    if len(inputs) == 1:
        return Fit(1.0, values, torch.zeros_like(solved.effect))

    def squares(coefficients: Tensor) -> Tensor:
        return (coefficients @ solved.mass * coefficients).sum(2).abs() + _TINY

    # A miss counts by what it does to the control, and a little by what it does to the fields.
    sizes, effects = squares(values), solved.effect.square()
    least = _LEAST_SHARE**2 * (effects.mean() + _TINY**0.5)
    costs = effects[:, None] / sizes + least / sizes.mean(0)
    spacing = float(torch.cdist(inputs, inputs).topk(2, largest=False).values[:, 1].mean())
    fits = []
    for reach in (max(spacing, 1e-6) * factor for factor in _REACHES):
        eigenvalues, vectors = torch.linalg.eigh(similarity(inputs, inputs, reach))
        projected = vectors.T @ values.flatten(1)
        for smoothing in _SMOOTHINGS:
            scaled = vectors / (eigenvalues + smoothing)
            amplitudes = (scaled @ projected).view_as(values)
            # Rippa's formula for the errors of leaving one out.
            errors = amplitudes / (scaled * vectors).sum(1)[:, None, None]
            fits.append(Fit(reach, amplitudes, (costs * squares(errors)).mean(1).sqrt()))
    return min(fits, key=lambda fit: float(fit.misses.norm()))
