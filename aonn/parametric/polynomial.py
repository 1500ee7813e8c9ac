"""Piecewise polynomials in the parameters, through snapshots on a sparse grid.

An index has a node for each axis. It brings one point and one Newton polynomial, so the grid grows
a point at a time and keeps all that it has (Chkifa, Cohen and Schwab, 2014). A place is a point of
the unit cube of the parameters.
"""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import dataclass, replace

import numpy as np
import torch
from torch import Tensor

from aonn.parametric import hierarchy

# A surplus may be small by chance or by symmetry. It counts as at least this share of what it would
# be if it had fallen as its parents' did.
_BY_CHANCE = 0.6
_BEST_DECAY = 0.3  # Its children's are taken to fall as it fell, but not below this share of it.
# A kink that follows no axis may miss one parent of a node and pass through another. So any one
# parent asks for its halves, with this share of its promise.
_FOR_HALVES = 0.4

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
        return np.all((places >= self.low) & (places <= self.high), axis=-1)

    def split(self, axis: int, place: float, gap: float = 0.0) -> tuple[Range, Range]:
        """The parts below and above a `place` of one axis. Each stops a `gap` short of it."""
        below = (*self.high[:axis], place - gap, *self.high[axis + 1 :])
        above = (*self.low[:axis], place + gap, *self.low[axis + 1 :])
        return Range(self.low, below), Range(above, self.high)


@dataclass(frozen=True, eq=False)
class Polynomial:
    """The sum of the Newton polynomials of the `indices` (N, D) times their `surpluses` (N, M).

    Each axis has a `chain` of so many Leja points. The longest has no further nodes.
    """

    range: Range
    indices: np.ndarray
    surpluses: np.ndarray
    chain: int = hierarchy.LONGEST_CHAIN

    @classmethod
    def constant(cls, within: Range, values: np.ndarray) -> Polynomial:
        return cls(within, np.zeros((1, len(within.low)), dtype=int), values.reshape(1, -1))

    def basis(self, places: Tensor) -> Tensor:
        """(m, N), at `places` (m, D)."""
        values = places.new_ones((places.shape[0], len(self.indices)))
        for axis in np.flatnonzero(self.indices.any(0)).tolist():
            shares = (places[:, axis] - self.range.low[axis]) / float(self.range.widths[axis])
            numbers, columns = np.unique(self.indices[:, axis], return_inverse=True)
            table = hierarchy.polynomials(shares, numbers, self.chain)
            values = values * table[:, torch.tensor(columns, device=places.device)]
        return values

    def __call__(self, places: np.ndarray) -> np.ndarray:
        """(m, M), at `places` (m, D)."""
        return self.basis(torch.from_numpy(places)).numpy() @ self.surpluses


class SparseGrid:
    """Grows a `polynomial` along some `axes`, from the values (M,) at the middle of a range.

    Ask for the `next_indices`, find the values at their `places`, and `add` them.
    """

    def __init__(
        self,
        within: Range,
        axes: Sequence[int],
        middle: np.ndarray,
        chain: int = hierarchy.LONGEST_CHAIN,
    ) -> None:
        self.polynomial = replace(Polynomial.constant(within, middle), chain=chain)
        self._axes, self._chain = axes, chain
        first = (0,) * len(within.low)
        self.errors: dict[Index, float] = {first: np.inf}
        self._promise: dict[Index, float] = {}  # What each index that may come next should gain.
        self._weights: dict[Index, float] = {first: np.inf}  # What each promises its children.
        self._decays = {first: 1.0}  # Each one's error over its parents' least.
        self._asked: dict[Index, float] = {}  # The promises of single parents.
        self._open_above(first)

    def _parents(self, index: Index) -> list[Index]:
        axes = (axis for axis in self._axes if index[axis])
        return [_with(index, axis, hierarchy.parent(index[axis], self._chain)) for axis in axes]

    def _open_above(self, index: Index) -> None:
        for axis in self._axes:
            for number in hierarchy.children(index[axis], self._chain):
                child = _with(index, axis, number)
                if number >= self._chain:
                    self._ask(child, _FOR_HALVES * self._weights[index])
                weights = [self._weights.get(own, -1.0) for own in self._parents(child)]
                if min(weights) >= 0:
                    self._promise[child] = max(min(weights), self._asked.get(child, 0.0))

    def _ask(self, index: Index, promise: float) -> None:
        """For an index, and for the ancestors that it still lacks."""
        if promise > self._asked.get(index, 0.0):
            self._asked[index] = promise
            if index in self._promise:
                self._promise[index] = max(promise, self._promise[index])
            for parent in self._parents(index):
                if parent not in self.errors:
                    self._ask(parent, promise)

    @property
    def promise(self) -> float:
        """The largest error at the rim of the grid, which is about that of the polynomial."""
        return max(self._promise.values(), default=0.0)

    def next_indices(self, above: float) -> list[Index]:
        """Those whose errors are expected to be at least `above`, the most promising first."""
        chosen = [index for index, promise in self._promise.items() if promise >= above]
        return sorted(chosen, key=self._promise.__getitem__, reverse=True)

    def next_around(self, places: np.ndarray, share: float) -> list[Index]:
        """For each of the `places` (m, D), those that matter there within a `share` of the most."""
        if not self._promise:
            return []
        rim = replace(self.polynomial, indices=np.array(list(self._promise)))
        reaches = rim.basis(torch.from_numpy(places)).numpy() != 0
        promises = np.where(reaches, list(self._promise.values()), -1)
        chosen = (reaches & (promises >= share * promises.max(1, keepdims=True))).any(0)
        return [index for index, is_chosen in zip(self._promise, chosen, strict=True) if is_chosen]

    def places(self, indices: Sequence[Index]) -> np.ndarray:
        shares = [[hierarchy.node(own, self._chain).point for own in index] for index in indices]
        return self.polynomial.range.at(np.array(shares))

    def add(self, indices: Sequence[Index], surpluses: np.ndarray, errors: np.ndarray) -> None:
        """The `surpluses` (m, M) are the values less the polynomial's; `errors` are their sizes."""
        known = self.polynomial
        self.polynomial = replace(
            known,
            indices=np.vstack([known.indices, indices]),
            surpluses=np.vstack([known.surpluses, surpluses]),
        )
        for index, error in zip(indices, errors.tolist(), strict=True):
            parent = min(self._parents(index), key=self.errors.__getitem__)
            inherited = min(self.errors[parent], 1.0)
            counted = max(error, _BY_CHANCE * self._decays[parent] * inherited)
            self.errors[index] = error
            self._decays[index] = min(error / inherited, 1.0) if inherited else 1.0
            self._weights[index] = counted * max(self._decays[index], _BEST_DECAY)
            del self._promise[index]
        for index in indices:
            self._open_above(index)


def _with(index: Index, axis: int, number: int) -> Index:
    return (*index[:axis], number, *index[axis + 1 :])
