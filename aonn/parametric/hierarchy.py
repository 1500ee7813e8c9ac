"""The nested nodes of a sparse grid along one axis, from 0 to 1, and their Newton polynomials.

The first nodes are a chain of Leja points, whose polynomials span the whole axis. That suits smooth
solutions. After them each interval may be halved, again and again, with a polynomial that lives on
that interval alone. That closes in on kinks and narrow features.
"""

import functools
from typing import NamedTuple

import numpy as np
import torch
from torch import Tensor

LONGEST_CHAIN = 41
_CANDIDATES = 4001  # Equally spaced, among which each Leja point is sought.
_TILT = 1e-9  # It decides between two points that are equally good, in the same way everywhere.
_NARROWEST = 1e-9


class Node(NamedTuple):
    """Its polynomial is 1 at the `point`, and 0 at its `ancestors` and outside `low` to `high`."""

    point: float
    ancestors: tuple[float, ...]
    low: float = -np.inf
    high: float = np.inf


@functools.cache
def _leja() -> tuple[float, ...]:
    line, points = np.linspace(0, 1, _CANDIDATES), [0.5]
    products = 1 - _TILT * line
    while len(points) < LONGEST_CHAIN:
        products *= line - points[-1]
        points.append(float(line[np.abs(products).argmax()]))
    return tuple(points)


def parent(number: int, chain: int) -> int:
    """Nodes are numbered along the `chain`, then by its intervals, then by their halves."""
    if number < 2 * chain - 1:
        return min(number, chain) - 1
    return chain + (number - (2 * chain - 1)) // 2


def children(number: int, chain: int) -> range:
    if number < chain - 1:
        return range(number + 1, number + 2)
    if number == chain - 1:
        return range(chain, 2 * chain - 1 if chain < LONGEST_CHAIN else chain)
    own, first = node(number, chain), 2 * chain - 1 + 2 * (number - chain)
    return range(first, first + 2 * (own.high - own.low > _NARROWEST))


@functools.lru_cache(maxsize=2**16)
def node(number: int, chain: int) -> Node:
    if number < chain:
        return Node(_leja()[number], _leja()[:number])
    above = node(parent(number, chain), chain)
    if number < 2 * chain - 1:
        low, high = sorted(_leja()[:chain])[number - chain :][:2]
    elif number % 2:
        low, high = above.low, above.point
    else:
        low, high = above.point, above.high
    return Node((low + high) / 2, (*above.ancestors, above.point), low, high)


def polynomials(shares: Tensor, numbers: np.ndarray, chain: int) -> Tensor:
    """(m, nodes): those of the nodes with these `numbers`, at `shares` (m,) of the axis."""
    nodes = [node(number, chain) for number in numbers.tolist()]
    # Each is a product of factors 1 + slope * (share - point), some of which have no slope.
    slopes = np.zeros((max(len(own.ancestors) for own in nodes), len(nodes)))
    for column, own in zip(slopes.T, nodes, strict=True):
        column[: len(own.ancestors)] = 1 / (own.point - np.array(own.ancestors))
    point, low, high = shares.new_tensor([(own.point, own.low, own.high) for own in nodes]).T
    is_inside = (shares[:, None] > low) & (shares[:, None] <= high)
    offsets = torch.where(is_inside, shares[:, None] - point, 0)
    values = is_inside.to(shares.dtype)
    for slope in shares.new_tensor(slopes):
        values = values * (1 + slope * offsets)
    return values
