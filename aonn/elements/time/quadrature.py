"""Points in space at some nodes in time, with the interface of a `Quadrature`.

Arrays have the shape (m, n, q), for m parameters, n nodes in time and q points in space.
"""

from __future__ import annotations

import math
from collections.abc import Iterator, Mapping
from typing import Any, NamedTuple

import numpy as np

from aonn.elements.discrete.placed import AnyGeometry, AnyQuadrature
from aonn.elements.forms.layout import RATE, Jet
from aonn.elements.time.space import Clock, TimeSpace

# The nodes of a term. The first two have the weight 1.
AT_START, AT_END = slice(0, 1), slice(-1, None)
RUNNING, ALWAYS = slice(1, None), slice(None)


class TimeGeometry(NamedTuple):
    """The `inner` one in space, and the `shares` (m, n, 1) of the time that belong to the nodes."""

    x: np.ndarray
    weights_in_space: np.ndarray
    normal: np.ndarray
    clock: tuple[np.ndarray]
    shares: np.ndarray
    inner: AnyGeometry
    steps: Clock

    @property
    def weights(self) -> np.ndarray:
        """They are not kept, as they would be the largest of a geometry's arrays by far."""
        return self.weights_in_space * self.shares

    def taken(self, rows: np.ndarray) -> TimeGeometry:
        def of(array: np.ndarray) -> np.ndarray:
            return array if not array.size or array.shape[-3] == 1 else array[..., rows, :, :]

        x, weights, normal, times, shares = map(of, (*self[:3], *self.clock, self.shares))
        inner, steps = self.inner.taken(rows), self.steps.taken(rows)
        return TimeGeometry(x, weights, normal, (times,), shares, inner, steps)

    def batches(self) -> Iterator[tuple[slice, AnyGeometry]]:
        """Rows of the parameters that have one geometry in space."""
        if (count := self.inner.x.shape[1]) == 1:
            yield slice(None), self.inner
        else:
            yield from ((slice(k, k + 1), self.inner.taken(np.array([k]))) for k in range(count))


class TimeQuadrature:
    """The `inner` one in space, at some `nodes`."""

    def __init__(self, space: TimeSpace, inner: AnyQuadrature, nodes: slice) -> None:
        self.space, self.inner, self.nodes = space, inner, nodes
        self.indices = np.arange(space.nodes)[nodes]
        self.shape = len(self.indices), math.prod(inner.shape)
        self.is_spread = inner.is_spread or nodes == RUNNING

    def _flat(self, array: np.ndarray) -> np.ndarray:
        """(..., 1, q), from the inner one's last two axes."""
        leading = array.shape[:-2]
        own = np.broadcast_to(array, (*leading, *self.inner.shape))
        return own.reshape(*leading, 1, self.shape[1]).copy()

    def unfolded(self, array: np.ndarray) -> np.ndarray:
        """(k, cells, points), from values (..., q) that may be constant in space."""
        own = array.reshape(-1, array.shape[-1])
        return own[:, :, None] if own.shape[1] == 1 else own.reshape(-1, *self.inner.shape)

    def geometry(self, inner: AnyGeometry, clock: Clock) -> TimeGeometry:
        shares = clock.weights[:, RUNNING, None] if self.nodes == RUNNING else np.ones((1, 1, 1))
        x, weights, normal = map(self._flat, (inner.x, inner.weights, inner.normal))
        times = (clock.times[:, self.nodes, None].copy(),)
        return TimeGeometry(x, weights, normal, times, shares, inner, clock)

    def homes(self, geometry: TimeGeometry) -> np.ndarray:
        return self._flat(self.inner.homes(geometry.inner))

    def gather(
        self, geometry: TimeGeometry, values: np.ndarray, total: np.ndarray, joined: np.ufunc
    ) -> None:
        """Each value counts for its cell, and for its step."""
        if len(geometry.x):
            in_space = joined.reduce(values, 0).reshape(self.inner.shape)
            self.inner.gather(geometry.inner, in_space, total, joined)
        steps = (self.indices - 1).clip(0) // self.space.stages
        joined.at(total, len(self.space.mesh) + steps, joined.reduce(values, 1))

    def resting(self, touches: np.ndarray) -> np.ndarray:
        """A node that touches at all counts as one at least."""
        inner = self.inner.resting(touches.reshape(-1, *self.inner.shape))
        return np.maximum(inner.reshape(len(touches), -1), touches.any(2)).sum(1)

    def basis(
        self, geometry: TimeGeometry, jet: Jet, row: int, items: np.ndarray, points: np.ndarray
    ) -> tuple[np.ndarray, np.ndarray]:
        in_space = np.divmod(points, self.inner.shape[1])
        entries, factors = self.inner.basis(geometry.inner, jet, row, *in_space)
        return self.space.width * self.indices[items, None] + entries, factors

    def jets(
        self, geometry: TimeGeometry, vectors: np.ndarray, wanted: Mapping[str, Jet]
    ) -> dict[str, np.ndarray]:
        rates = [name for name, jet in wanted.items() if jet.axis == RATE]
        plain = dict(wanted) | {name: Jet(wanted[name].field, None) for name in rates}
        found = self._jets(
            geometry, self.space.by_node(vectors)[:, ALWAYS if rates else self.nodes], plain
        )
        if not rates:
            return found
        lengths = geometry.steps.lengths
        return {
            name: self.space.rates(own, lengths) if name in rates else own[:, RUNNING]
            for name, own in found.items()
        }

    def _jets(
        self, geometry: TimeGeometry, sections: np.ndarray, wanted: Mapping[str, Jet]
    ) -> dict[str, np.ndarray]:
        batches = [
            self.inner.jets(inner, sections[rows].reshape(-1, self.space.width), wanted)
            for rows, inner in (geometry.batches() if wanted else ())
        ]
        joined = {k: _stacked([own[k] for own in batches]) for k in wanted}
        return {name: own.reshape(*sections.shape[:2], -1) for name, own in joined.items()}

    def add_loads(
        self, geometry: TimeGeometry, factors: Mapping[Jet, np.ndarray], total: np.ndarray
    ) -> None:
        shape, sections = (len(total), *self.shape), self.space.by_node(total)
        weighted = {jet: geometry.shares * own for jet, own in factors.items()}
        for jet in [jet for jet in weighted if jet.axis == RATE]:
            value, own = Jet(jet.field, None), np.broadcast_to(weighted.pop(jet), shape)
            passed_on = self.space.from_rates(own, geometry.steps.lengths)
            weighted[value] = weighted.get(value, 0) + passed_on[:, RUNNING]
            self._add(geometry, {value: passed_on[:, AT_START]}, sections[:, AT_START])
        self._add(geometry, weighted, sections[:, self.nodes])

    def _add(
        self, geometry: TimeGeometry, factors: Mapping[Jet, np.ndarray], sections: np.ndarray
    ) -> None:
        """To a view (m, nodes, width)."""
        spread = {
            jet: np.broadcast_to(own, (*sections.shape[:2], own.shape[2]))
            for jet, own in factors.items()
        }
        for rows, inner in geometry.batches() if factors else ():
            own = sections[rows]
            flat = own.reshape(-1, self.space.width)
            self.inner.add_loads(
                inner, {k: self.unfolded(v[rows]) for k, v in spread.items()}, flat
            )
            if not np.may_share_memory(flat, own):
                own[:] = flat.reshape(own.shape)

    def add_matrices(
        self,
        geometry: TimeGeometry,
        factors: Mapping[tuple[Jet, Jet], np.ndarray],
        total: Any,
    ) -> None:
        """To the `total` of a system's `empty_block`."""
        total.add(self, geometry, factors)


def in_space(pair: tuple[Jet, Jet], factor: np.ndarray) -> tuple[tuple[Jet, Jet], np.ndarray]:
    """Any rate comes second, as a value. Two equal jets are halved later, but a rate is no such."""
    first, second = sorted(pair, key=lambda jet: jet.axis == RATE)
    if second.axis != RATE:
        return pair, factor
    value = Jet(second.field, None)
    return (first, value), factor * (2 if first == value else 1)


def _stacked(batches: list[np.ndarray]) -> np.ndarray:
    return batches[0] if len(batches) == 1 else np.concatenate(batches)
