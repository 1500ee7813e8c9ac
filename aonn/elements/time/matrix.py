"""The fields' block of Newton's matrix in time, kept as sparse matrices in space.

In the states y and the adjoints p it is [[Q, K^T], [K, R]]. K holds the state equations, and is
block bidiagonal. Q is the curvature in the states, and -R that of the eliminated controls.
"""

from __future__ import annotations

from collections.abc import Mapping
from functools import cached_property
from typing import Any, NamedTuple

import numpy as np
from scipy import sparse

from aonn.elements.discrete.magnitudes import Magnitudes
from aonn.elements.discrete.sparse_solvers import Singular
from aonn.elements.forms.layout import RATE, Jet
from aonn.elements.time.blocks import Blocks
from aonn.elements.time.direct import Direct
from aonn.elements.time.explicit import Explicit, few_controls
from aonn.elements.time.operators import Entries, Operator, Stack
from aonn.elements.time.quadrature import (
    AT_END,
    AT_START,
    RUNNING,
    TimeGeometry,
    TimeQuadrature,
    in_space,
)
from aonn.elements.time.reduced import Reduced
from aonn.elements.time.space import Clock, TimeSpace
from aonn.elements.time.sweeps import sweeps_for

# On a line, all nodes are factorised together if one has so few unknowns, or all have so few.
_SLIM, _SMALL = 100, 10_000
_NODES = RUNNING, AT_START, AT_END
# The block of a pair of jets, by how many of them are adjoints.
_OF_VALUES, _OF_RATES = ("curvature", "equations", "response"), ("of_rates", "capacity")


class _Group(NamedTuple):
    """Terms of one of the `Blocks`, at one of the `_NODES`, that all vary in time or none does."""

    block: str
    nodes: int
    varies: bool


class TimeMatrix:
    """It collects the terms at one parameter. `free` (nodes, n) says which states are unknown."""

    def __init__(
        self, space: TimeSpace, clock: Clock, free: np.ndarray, kept_factors: dict[Any, Any]
    ) -> None:
        self._space, self._clock, self._free, self._kept = space, clock, free, kept_factors
        self._states, self._half = len(space.spans) // 2, space.width // 2
        self._entries: dict[_Group, list[Entries]] = {}

    def _block_of(self, pair: tuple[Jet, Jet]) -> str:
        has_rate = any(jet.axis == RATE for jet in pair)
        adjoints = sum(jet.field >= self._states for jet in pair)
        return (_OF_RATES if has_rate else _OF_VALUES)[adjoints]

    def add(
        self,
        quadrature: TimeQuadrature,
        geometry: TimeGeometry,
        factors: Mapping[tuple[Jet, Jet], np.ndarray],
    ) -> None:
        groups: dict[_Group, dict[tuple[Jet, Jet], np.ndarray]] = {}
        for pair, factor in factors.items():
            first, second = sorted(pair, key=lambda jet: jet.field < self._states)
            block, (jets, own) = self._block_of(pair), in_space((first, second), factor)
            own = quadrature.unfolded(np.atleast_1d(own))
            own = own[:1] if len(own) > 1 and (own == own[:1]).all() else own
            groups.setdefault(_Group(block, _NODES.index(quadrature.nodes), len(own) > 1), {})[
                jets
            ] = own
        for group, own_factors in groups.items():
            for fields, blocks in quadrature.inner.blocks(geometry.inner, own_factors):
                (used,) = np.nonzero(blocks.any((0, 2, 3)))
                rows, columns = (
                    quadrature.inner.entries(geometry.inner, own)[used] % self._half
                    for own in fields
                )
                rows, columns = np.broadcast_arrays(rows[:, :, None], columns[:, None])
                values = blocks[:, used].reshape(len(blocks), -1)
                if not np.isfinite(values.sum()):
                    raise Singular
                if len(used):
                    entries = Entries(rows.ravel(), columns.ravel(), values)
                    self._entries.setdefault(group, []).append(entries)

    @cached_property
    def _blocks(self) -> Blocks:
        stacks: dict[str, list[Stack]] = {name: [] for name in Blocks.OPERATORS}
        while self._entries:
            group, entries = self._entries.popitem()
            stacks[group.block].append(Stack(_NODES[group.nodes], self._half, entries))
        operators = {
            k: Operator(own, self._clock.weights[0], self._half) for k, own in stacks.items()
        }
        return Blocks(self._space, self._clock, self._free, **operators)

    def magnitudes(self) -> Magnitudes:
        """Those of the terms' means over the time, for the fields' means."""
        blocks, duration = self._blocks, self._clock.lengths.sum()

        def mean(operator: Operator) -> sparse.csr_array:
            own = (s.magnitudes() for s in operator.stacks if s.nodes == RUNNING)
            at_end = (s.magnitudes() / duration for s in operator.stacks if s.nodes == AT_END)
            return sum([*own, *at_end], sparse.csr_array((self._half,) * 2))

        equations = mean(blocks.equations) + mean(blocks.capacity) / duration
        curvature, response = (
            own + own.T for own in map(mean, (blocks.curvature, blocks.response))
        )
        whole = sparse.block_array([[curvature, equations.T], [equations, response]], format="csr")
        columns = np.column_stack([whole[span].sum(0) for span in self._space.spans])
        return _MeanMagnitudes(self._space, columns)

    def inverse(self, *, bordered: bool, pressed: bool) -> Direct | Explicit | Reduced:
        blocks, space = self._blocks, self._space
        is_slim = space.width <= _SLIM or space.size <= _SMALL or pressed
        is_direct = space.mesh.dimension == 1 and is_slim
        has_many_loads = (pressed and not bordered) if is_direct else (pressed or bordered)
        if has_many_loads and (entries := few_controls(blocks)) is not None:
            return Explicit(blocks, sweeps_for(blocks, self._kept), entries)
        return (
            Direct(blocks) if is_direct else Reduced(blocks, self._kept, exact=bordered or pressed)
        )

    def descends(self) -> bool:
        return Reduced(self._blocks, self._kept, exact=True).descends()


class _MeanMagnitudes(Magnitudes):
    def __init__(self, space: TimeSpace, columns: np.ndarray) -> None:
        super().__init__(space.spans, columns)
        self._space = space

    def mattering(self, vectors: np.ndarray) -> np.ndarray:
        return super().mattering(np.abs(self._space.by_node(vectors)[:, RUNNING]).mean(1))
