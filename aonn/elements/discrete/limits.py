"""Inequalities at some vectors: linearised for a step, or as a penalty in the Lagrangian."""

from __future__ import annotations

import itertools
from dataclasses import dataclass
from typing import NamedTuple, Protocol

import numpy as np
import torch

from aonn.elements.discrete.placed import Hessian, Placed
from aonn.elements.forms.layout import Jet

_ZERO = np.zeros(())


class Rows(NamedTuple):
    """Of a sparse matrix: for each of k rows its `entries` of a vector, and their `factors`."""

    entries: np.ndarray
    factors: np.ndarray


def applied(rows: list[Rows], vectors: np.ndarray) -> np.ndarray:
    """(m, k): the `rows` times each of the `vectors` (m, size)."""
    return np.hstack([np.einsum("mkb,kb->mk", vectors[:, own], factors) for own, factors in rows])


class Linear(Protocol):
    """Functions of m vectors at (n, q) points. Their `values` (m, n, q) must not be positive."""

    @property
    def values(self) -> np.ndarray: ...

    def after(self, steps: np.ndarray) -> np.ndarray:
        """The `values` after `steps` (m, size), to first order."""

    def rows(self, row: int, items: np.ndarray, points: np.ndarray) -> Rows:
        """The derivatives of some of the `values` for one of the m vectors."""


@dataclass(frozen=True)
class Box:
    """The bounds (m, k) of the scalars, which have these `entries` of a vector."""

    entries: slice
    lower: np.ndarray
    upper: np.ndarray

    def taken(self, rows: np.ndarray) -> Box:
        return Box(self.entries, self.lower[rows], self.upper[rows])

    @property
    def is_bounded(self) -> bool:
        return bool(np.isfinite([self.lower, self.upper]).any())

    def clipped(self, vectors: np.ndarray) -> np.ndarray:
        """(m, k): the scalars."""
        return vectors[:, self.entries].clip(self.lower, self.upper)


class LinearBox:
    """Its items are the scalars, each with two points: its lower bound, and its upper."""

    _SIGNS = np.array([-1.0, 1.0])

    def __init__(self, box: Box, vectors: np.ndarray) -> None:
        self._entries, scalars = box.entries, vectors[:, box.entries]
        self.values = np.stack([box.lower - scalars, scalars - box.upper], 2)

    def after(self, steps: np.ndarray) -> np.ndarray:
        return self.values + steps[:, self._entries, None] * self._SIGNS

    def rows(self, row: int, items: np.ndarray, points: np.ndarray) -> Rows:
        return Rows(self._entries.start + items[:, None], self._SIGNS[points, None])


class LinearLimit:
    """`slopes` has the derivatives of its `values` by each jet."""

    def __init__(self, limit: Placed, vectors: np.ndarray) -> None:
        self.limit, known = limit, limit.values(vectors)
        self._shape = len(vectors), *limit.quadrature.shape
        self.values = limit.integrand.value(known)[0].expand(self._shape).numpy()
        self.slopes = limit.slopes(known)

    def along(self, steps: np.ndarray, start: np.ndarray = _ZERO) -> np.ndarray:
        """The change of the `values`, added to a `start`."""
        jets = self.limit.integrand.jets
        for name, change in self.limit.jets(steps, jets).items():
            # One pass, as these arrays are the largest of a run in time.
            terms = start, self.slopes[jets[name]], change
            start = torch.addcmul(*map(torch.from_numpy, terms)).numpy()
        return start

    def after(self, steps: np.ndarray) -> np.ndarray:
        return self.along(steps, self.values)

    def rows(self, row: int, items: np.ndarray, points: np.ndarray) -> Rows:
        limit, count = self.limit, len(items)
        entries, factors = [np.zeros((count, 1), dtype=int)], [np.zeros((count, 1))]
        for jet, slope in self.slopes.items():
            if (entry := limit.entry(jet)) is None:
                own, basis = limit.quadrature.basis(limit.geometry, jet, row, items, points)
            else:
                own, basis = np.full((count, 1), entry), np.ones((count, 1))
            entries.append(own)
            factors.append(basis * np.broadcast_to(slope, self._shape)[row, items, points, None])
        return Rows(np.hstack(entries), np.hstack(factors))


@dataclass(frozen=True)
class Penalty:
    """The augmented Lagrangian of a `limit` g <= 0 at one parameter (Rockafellar, 1974).

    Its force at each point is max(0, multiplier + stiffness g).
    """

    limit: Placed
    stiffness: float
    multipliers: np.ndarray | float = 0.0

    def _pressing(self, linear: LinearLimit) -> np.ndarray:
        return self.multipliers + self.stiffness * linear.values

    def forces(self, vectors: np.ndarray) -> np.ndarray:
        return self._pressing(LinearLimit(self.limit, vectors)).clip(0)

    def add_residual(self, vectors: np.ndarray, total: np.ndarray, near: np.ndarray | None) -> None:
        """It acts at the points at which it does at the vectors `near`, if those are given."""
        linear = LinearLimit(self.limit, vectors)
        acts = self._pressing(linear if near is None else LinearLimit(self.limit, near)) > 0
        forces = np.where(acts, self._pressing(linear), 0)
        self.limit.add_loads({jet: forces * own for jet, own in linear.slopes.items()}, total)

    def add_hessian(self, vectors: np.ndarray, total: Hessian) -> None:
        linear = LinearLimit(self.limit, vectors)
        forces = self._pressing(linear).clip(0)
        stiffness = self.stiffness * (forces > 0)
        factors: dict[tuple[Jet, Jet], np.ndarray] = {
            (a, b): stiffness * linear.slopes[a] * linear.slopes[b]
            for a, b in itertools.combinations_with_replacement(linear.slopes, 2)
        }
        for pair, second in self.limit.integrand.hessian(self.limit.values(vectors)).items():
            factors[pair] = factors[pair] + forces * second.numpy()
        self.limit.add_hessian(factors, total)
