"""The elements of a space at each node in time: the start, and then the stages of every step."""

from __future__ import annotations

from functools import cached_property
from typing import NamedTuple

import numpy as np
from scipy import sparse
from scipy.sparse.linalg import LinearOperator

from aonn.elements.mesh.space import Space
from aonn.elements.time.radau import radau
from aonn.elements.time.steps import Steps

# Of a step, or of the span if that is less. Data is read so much earlier, in case it jumps there.
_HAIR_OF_STEP, _HAIR_OF_SPAN = 1e-3, 1e-10
_ROUNDING = 1e-14


class Clock(NamedTuple):
    """The nodes' `times` and `weights` (m, nodes), and the `lengths` (m, steps). m may be 1.

    The start has the weight 1.
    """

    times: np.ndarray
    weights: np.ndarray
    lengths: np.ndarray

    def taken(self, rows: np.ndarray) -> Clock:
        return self if len(self.times) == 1 else Clock(*(own[rows] for own in self))


class TimeSpace:
    """A vector holds the fields of a `section` at one node after another, and then the border.

    `evolving` (fields,) says which are continuous in time. `spans` are those within one node.
    """

    def __init__(self, section: Space, steps: Steps, stages: int, evolving: np.ndarray) -> None:
        self.section, self.steps, self.evolving = section, steps, evolving
        self.stages, self.method = stages, radau(stages)
        self.mesh, self.orders, self.spans = section.mesh, section.orders, section.spans
        self.numbers = section.numbers
        self.nodes, self.width = 1 + stages * len(steps), section.border.start
        self.extra, self.size = section.extra, self.nodes * self.width + section.extra
        self.border = slice(self.size - self.extra, self.size)

    def by_node(self, vectors: np.ndarray) -> np.ndarray:
        """A view (m, nodes, width) of `vectors` (m, size)."""
        return vectors[:, : self.border.start].reshape(len(vectors), self.nodes, self.width)

    def clock(self, mu: np.ndarray) -> Clock:
        return self._clock(mu) if self.steps.program.names else self._fixed_clock

    @cached_property
    def _fixed_clock(self) -> Clock:
        return self._clock(np.zeros((1, len(self.steps.problem.parameters))))

    def _clock(self, mu: np.ndarray) -> Clock:
        edges = self.steps.times(mu)
        lengths = np.diff(edges)[:, :, None]
        hairs = np.minimum(_HAIR_OF_STEP * lengths, _HAIR_OF_SPAN * lengths.sum(1, keepdims=True))
        times = edges[:, :-1, None] + (lengths - hairs) * self.method.places
        times = np.hstack([edges[:, :1] + hairs[:, 0], times.reshape(len(edges), -1)])
        weights = (lengths * self.method.weights).reshape(len(edges), -1)
        return Clock(times, np.insert(weights, 0, 1, 1), lengths[:, :, 0])

    def rates(self, values: np.ndarray, lengths: np.ndarray) -> np.ndarray:
        """(m, nodes - 1, n): the derivatives at the stages, of `values` (m, nodes, n)."""
        (m, _, n), slopes = values.shape, self.method.slopes
        rates = slopes[:, 1:] @ values[:, 1:].reshape(m, -1, self.stages, n)
        rates += slopes[:, :1] * values[:, : -1 : self.stages, None]
        rates /= lengths[:, :, None, None]
        return rates.reshape(m, -1, n)

    def from_rates(self, loads: np.ndarray, lengths: np.ndarray) -> np.ndarray:
        """The transpose of `rates`."""
        (m, _, n), slopes = loads.shape, self.method.slopes
        own = loads.reshape(m, -1, self.stages, n) / lengths[:, :, None, None]
        total = np.zeros((m, self.nodes, n))
        total[:, 1:] = (slopes[:, 1:].T @ own).reshape(m, -1, n)
        total[:, : -1 : self.stages] += slopes[:, 0] @ own
        return total

    def lower(self) -> TimeSpace:
        """With one order less in space, and one stage less."""
        return TimeSpace(self.section.lower(), self.steps, self.stages - 1, self.evolving)

    def _weights(self, places: np.ndarray, *, continuous: bool) -> sparse.csr_array:
        """From its nodes to `places` among the edges. An edge belongs to the step before it."""
        edges, table = (
            self.steps.edges,
            self.method.continuous if continuous else self.method.broken,
        )
        steps = (np.searchsorted(edges, places * (1 - _ROUNDING)) - 1).clip(0, len(self.steps) - 1)
        within = (places - edges[steps]) / np.diff(edges)[steps]
        weights = np.vander(within, len(table), increasing=True) @ table
        columns = self.stages * steps[:, None] + np.arange(len(table))
        starts = len(table) * np.arange(len(places) + 1)
        return sparse.csr_array(
            (weights.ravel(), columns.ravel(), starts), (len(places), self.nodes)
        )

    def _along_time(
        self, places: np.ndarray, sections: np.ndarray, spans: list[slice]
    ) -> np.ndarray:
        """(places, width), from `sections` (nodes, width) whose fields have these `spans`."""
        weights = {own: self._weights(places, continuous=own) for own in (False, True)}
        pairs = zip(spans, self.evolving.tolist(), strict=True)
        return np.hstack([weights[evolves] @ sections[:, span] for span, evolves in pairs])

    def at(self, vector: np.ndarray, places: np.ndarray) -> np.ndarray:
        """The section's vectors at some `places` among the edges."""
        fields = self._along_time(places, self.by_node(vector[None])[0], self.spans)
        return np.hstack([fields, np.tile(vector[self.border], (len(places), 1))])

    def interpolation(self, other: TimeSpace) -> LinearOperator:
        """What takes vectors of an `other` space on the same coarse mesh to this one."""
        in_space = self.section.interpolation(other.section)[: self.width, : other.width]
        edges = self.steps.edges
        places = (edges[:-1, None] + np.diff(edges)[:, None] * self.method.places).ravel()

        def taken(columns: np.ndarray) -> np.ndarray:
            vectors = columns.reshape(other.size, -1).T
            found = np.empty((len(vectors), self.size))
            found[:, self.border] = vectors[:, other.border]
            for given, own in zip(other.by_node(vectors), self.by_node(found), strict=True):
                moved = (in_space @ given.T).T
                own[0], own[1:] = moved[0], other._along_time(places, moved, self.spans)
            return found.T

        return LinearOperator((self.size, other.size), taken, matmat=taken, dtype=float)
