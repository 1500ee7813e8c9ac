"""Polynomials in the parameters, through snapshots on a sparse grid of Leja points.

Each multi-index brings one point and one Newton polynomial, so the grid grows a point at a time
and keeps all that it has (Chkifa, Cohen and Schwab, 2014). A place is a point of the unit cube of
the parameters.
"""

from __future__ import annotations

import functools
from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np
import torch
from torch import Tensor

HIGHEST_DEGREE = 40
_CANDIDATES = 4001  # Equally spaced, among which each Leja point is sought.
# A surplus may be small by chance or by symmetry. It counts as at least this share of its parents'.
_LEAST_DECAY = 0.05

Index = tuple[int, ...]


@dataclass(frozen=True)
class Range:
    """A box in the unit cube of the parameters."""

    low: tuple[float, ...]
    high: tuple[float, ...]

    @classmethod
    def whole(cls, count: int) -> Range:
        return cls((0.0,) * count, (1.0,) * count)

    @property
    def widths(self) -> np.ndarray:
        return np.subtract(self.high, self.low)

    @property
    def middle(self) -> np.ndarray:
        return self.at(np.full(len(self.low), 0.5))

    def at(self, shares: np.ndarray) -> np.ndarray:
        """The places (..., D) that lie these `shares` of the way from `low` to `high`."""
        return (self.low + self.widths * shares).clip(self.low, self.high)

    def holds(self, places: np.ndarray) -> np.ndarray:
        return ((places >= self.low) & (places <= self.high)).all(-1)

    def distance(self, place: np.ndarray) -> float:
        return float(np.linalg.norm(place - place.clip(self.low, self.high)))

    def split(self, axis: int, place: float, gap: float = 0.0) -> tuple[Range, Range]:
        """The parts below and above a `place` of one axis. Each stops a `gap` short of it."""
        below = (*self.high[:axis], place - gap, *self.high[axis + 1 :])
        above = (*self.low[:axis], place + gap, *self.low[axis + 1 :])
        return Range(self.low, below), Range(above, self.high)


@functools.cache
def _leja() -> tuple[np.ndarray, np.ndarray]:
    """Points of [0, 1], and the ratios that make each Newton polynomial 1 at its own point."""
    line, points = np.linspace(0, 1, _CANDIDATES), [0.5]
    products, peaks = np.ones(_CANDIDATES), [1.0]
    while len(points) <= HIGHEST_DEGREE:
        products *= line - points[-1]
        best = np.abs(products).argmax()
        points.append(line[best])
        peaks.append(products[best])
    return np.array(points), np.divide(peaks[:-1], peaks[1:])


def newton_basis(places: Tensor, within: Range, indices: np.ndarray) -> Tensor:
    """(m, N): the polynomials of the `indices` (N, D), at `places` (m, D)."""
    points, ratios = _leja()
    values = places.new_ones((places.shape[0], len(indices)))
    for axis, degrees in enumerate(indices.T):
        if highest := int(degrees.max()):
            share = (places[:, axis] - within.low[axis]) / float(within.widths[axis])
            table = [torch.ones_like(share)]
            for point, ratio in zip(points[:highest].tolist(), ratios.tolist(), strict=False):
                table.append(table[-1] * (share - point) * ratio)
            values = values * torch.stack(table, 1)[:, torch.tensor(degrees, device=share.device)]
    return values


@dataclass(frozen=True, eq=False)
class Polynomial:
    """The sum of the Newton polynomials of the `indices` (N, D) times their `surpluses` (N, M)."""

    range: Range
    indices: np.ndarray
    surpluses: np.ndarray

    @classmethod
    def constant(cls, within: Range, values: np.ndarray) -> Polynomial:
        return cls(within, np.zeros((1, len(within.low)), dtype=int), values.reshape(1, -1))

    def __call__(self, places: np.ndarray) -> np.ndarray:
        """(m, M), at `places` (m, D)."""
        basis = newton_basis(torch.from_numpy(places), self.range, self.indices)
        return (basis @ torch.from_numpy(self.surpluses)).numpy()


class SparseGrid:
    """Grows a `polynomial` along some `axes`, from the values (M,) at the middle of a range.

    Ask for the `next_indices`, find the values at their `places`, and `add` them.
    """

    def __init__(self, within: Range, axes: Sequence[int], middle: np.ndarray) -> None:
        self.polynomial, self._axes = Polynomial.constant(within, middle), axes
        first = (0,) * len(within.low)
        self.errors: dict[Index, float] = {first: np.inf}
        self._promise: dict[Index, float] = {}  # What each index that may come next should gain.
        self._weights: dict[Index, float] = {first: np.inf}
        self._open_above(first)

    def _parents(self, index: Index) -> list[Index]:
        return [_moved(index, axis, -1) for axis in self._axes if index[axis]]

    def _open_above(self, index: Index) -> None:
        for child in (_moved(index, axis, 1) for axis in self._axes):
            parents = self._parents(child)
            if max(child) <= HIGHEST_DEGREE and all(own in self._weights for own in parents):
                self._promise[child] = min(self._weights[own] for own in parents)

    @property
    def promise(self) -> float:
        """The largest error at the rim of the grid, which is about that of the polynomial."""
        return max(self._promise.values(), default=0.0)

    def next_indices(self, above: float) -> list[Index]:
        """Those whose parents all had errors of at least `above`, the most promising first."""
        chosen = [index for index, promise in self._promise.items() if promise >= above]
        return sorted(chosen, key=self._promise.__getitem__, reverse=True)

    def places(self, indices: Sequence[Index]) -> np.ndarray:
        return self.polynomial.range.at(_leja()[0][np.array(indices)])

    def add(self, indices: Sequence[Index], surpluses: np.ndarray, errors: np.ndarray) -> None:
        """The `surpluses` (m, M) are the values less the polynomial's; `errors` are their sizes."""
        known = self.polynomial
        self.polynomial = Polynomial(
            known.range,
            np.vstack([known.indices, indices]),
            np.vstack([known.surpluses, surpluses]),
        )
        for index, error in zip(indices, errors.tolist(), strict=True):
            inherited = min(self.errors[parent] for parent in self._parents(index))
            self.errors[index] = error
            self._weights[index] = max(error, _LEAST_DECAY * min(inherited, 1.0))
            del self._promise[index]
        for index in indices:
            self._open_above(index)


def _moved(index: Index, axis: int, step: int) -> Index:
    return (*index[:axis], index[axis] + step, *index[axis + 1 :])
